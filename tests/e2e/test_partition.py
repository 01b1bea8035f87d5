"""The broker and two workers on hosts of their own, with the network between them partitioned and healed."""

import shutil
import subprocess
import time
from contextlib import closing

import pytest

from .federations import Federation
from .fleet import Fleet, is_alive
from .lab import PATIENCE
from .namespaces import Network
from .proxy import Proxy

# Each worker's host is named after its engine.
WORKERS = ("python", "xdevs-py")


@pytest.fixture
def network():
    if not shutil.which("ip"):
        pytest.skip("network namespaces need the `ip` command, from iproute2")
    with closing(Network()) as network:
        try:
            network.build("broker", *WORKERS)
        except subprocess.CalledProcessError as error:
            if "not permitted" in error.stderr or "Permission denied" in error.stderr:
                pytest.skip(f"no privilege to make network namespaces, which takes root: {error.stderr.strip()}")
            pytest.fail(f"{error.cmd}: {error.stderr}")
        yield network


@pytest.fixture
def fleet(network, workspace, binary):
    """The test and `run` reach the broker on its own loopback, which no partition touches."""
    workspace.env = {name: value for name, value in workspace.env.items() if not name.lower().endswith("_proxy")}
    with Fleet(workspace, binary, Proxy(lambda: network.enter("broker"))) as fleet:
        yield fleet


def start(network, fleet, federation, keepalive):
    """Runs up to time 50, and gives the results to expect."""
    expected = federation.undisturbed()
    fleet.start_broker(f"--keepalive={keepalive}s", host="0.0.0.0", prefix=network.on("broker"))
    for engine in WORKERS:
        url = f"http://{network.addresses['broker']}:{fleet.proxy.port}"
        fleet.start_worker(engine, url=url, prefix=network.on(engine))
    federation.open_gate(70)
    fleet.begin(federation)
    fleet.wait_for_time(50)
    return expected


def test_brief_partitions_only_hold_the_run_up(workspace, network, fleet):
    federation = Federation(workspace, "ring", reconnect_timeout=PATIENCE)
    expected = start(network, fleet, federation, keepalive=PATIENCE)
    for host, gate in zip((*WORKERS, "broker"), (110, 150, 190), strict=True):
        network.unplug(host)
        federation.open_gate(gate)
        time.sleep(1)
        # Every domain is needed to get past the last gate.
        assert fleet.session().progress.time <= gate - 40
        network.plug(host)
        fleet.wait_for_time(gate - 20)
    federation.open_gate()
    assert fleet.results() == expected


def test_domains_resume_after_a_partition_that_outlasts_the_keepalive(workspace, network, fleet):
    federation = Federation(workspace, "ring", reconnect_timeout=PATIENCE)
    expected = start(network, fleet, federation, keepalive=1)
    network.unplug("broker")
    federation.open_gate()
    for name in federation.engines:
        fleet.wait_for_domain(name, "ABSENT")
    network.plug("broker")
    assert fleet.results() == expected
    assert set(fleet.launches().values()) == {1}


def test_a_domain_that_is_cut_off_for_too_long_is_replaced(workspace, network, fleet):
    """Its first life still runs when the network heals, and must not come back into the session."""
    federation = Federation(workspace, "ring", restarts=10, reconnect_timeout=2, snapshot_interval=0.05)
    expected = start(network, fleet, federation, keepalive=1)
    before, first_life = fleet.launches(), fleet.domain_processes("xdevs-py")["b"]
    network.unplug("xdevs-py")
    federation.open_gate()
    fleet.wait_for_relaunch(["b"], before)
    assert is_alive(first_life)
    network.plug("xdevs-py")
    assert fleet.results() == expected
    workspace.wait_until(lambda: not is_alive(first_life))
