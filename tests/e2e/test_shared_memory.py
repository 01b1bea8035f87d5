"""Domains on the broker's machine share memory with it. That changes no result, and no misuse harms the broker."""

import json
import os
import signal
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from devsbridge.v1 import simulation_service_pb2 as wire

from .conftest import is_running
from .memory_peer import SLOT_BYTES, MemoryPeer
from .proxy import Proxy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares memory")

DESCRIPTION = wire.JoinRequest(description=wire.Description())
PASSIVE = wire.JoinRequest(report=wire.Report())
WAITING = 'until = 10\ndomains.waiter = { engine = "python", model = "models.py:Clock" }\n'


def mappings(process_id):
    return Path(f"/proc/{process_id}/maps").read_text().count("memfd:devsbridge")


def domains_of(process):
    threads = Path(f"/proc/{process.pid}/task").glob("*/children")
    children = [child for thread in threads for child in thread.read_text().split()]
    return [child for child in children if b"guardian" not in Path(f"/proc/{child}/cmdline").read_bytes()]


def start_paused(workspace, file, *options, env=None):
    process = workspace.start_devsbridge("run", file, "--out", "out", "--paused", *options, env=env)
    workspace.wait_until(lambda: workspace.devsbridge("sessions", "pause", "out").code == 0)
    return process


@pytest.fixture
def mixed(workspace, root, binary, chain):
    """An experiment with a domain each in Python, Rust and CD++."""
    extra = f"""
        [domains.ticker]
        command = {json.dumps([str(binary.parent / "examples/ticker")])}
        [domains.queue]
        engine = "cdpp"
        model = {json.dumps(str(root / "examples/queue/queue.ma"))}
    """
    return chain(extra=extra)


@pytest.fixture
def strained(workspace):
    workspace.write("memory_models.py", Path(__file__).with_name("memory_models.py").read_text())


@pytest.fixture
def peer(workspace, broker):
    """Has had its Setup, as the one domain of a session that has been started."""
    session = broker.detach(workspace.write("outside.toml", "domains.outsider.external = true"))
    with closing(MemoryPeer(broker, session, "outsider")) as peer:
        peer.session = session
        yield peer


@pytest.mark.parametrize(
    ("options", "env", "each"),
    [((), {}, 1), (("--transport=unix",), {}, 0), ((), {"DEVSBRIDGE_SHARED_MEMORY": "off"}, 0)],
)
def test_a_local_run_shares_memory_unless_told_not_to(workspace, mixed, options, env, each):
    process = start_paused(workspace, mixed, *options, env=env)
    assert [mappings(domain) for domain in domains_of(process)] == [each] * 4
    assert mappings(process.pid) == each * 4


@pytest.mark.parametrize(("switch", "count"), [("on", 2), ("off", 0)])
def test_a_standing_broker_shares_memory_with_its_machine_and_gives_it_back(workspace, broker, chain, switch, count):
    broker.kill()
    broker.start("--shared-memory", switch)
    broker.start_worker("--slots", "2")
    session = broker.detach(chain(), "--paused")
    assert broker.command("sessions", "pause", session).code == 0
    assert mappings(broker.process.pid) == count
    broker.command("sessions", "resume", session)
    broker.wait_for(session, "DONE")
    workspace.wait_until(lambda: mappings(broker.process.pid) == 0)


def test_memory_is_shared_anew_after_the_broker_was_killed(workspace, broker, chain):
    broker.start_worker("--slots", "2")
    session = broker.detach(chain(), "--pause-at", "4")
    workspace.wait_until(lambda: broker.ask("sessions", "inspect", session)["events"] >= 7)
    broker.kill()
    broker.start()
    workspace.wait_until(lambda: mappings(broker.process.pid) == 2)
    broker.command("sessions", "resume", session)
    broker.wait_for(session, "DONE")
    assert broker.command("sessions", "fetch", session, "--out", "out").rows == workspace.run(chain()).rows


def test_a_proxy_on_the_same_machine_is_not_bypassed(workspace, broker, binary):
    session = broker.detach(workspace.write("outside.toml", "domains.ticker.external = true"), "--paused")
    with closing(Proxy()) as proxy:
        proxy.port = int(broker.address.rpartition(":")[2])
        env = {**broker.env, "DEVSBRIDGE_BROKER": proxy.url, "DEVSBRIDGE_DOMAIN": "ticker"}
        domain = workspace.start(binary.parent / "examples/ticker", env=env)
        assert broker.command("sessions", "pause", session).code == 0
        assert (mappings(domain.pid), mappings(broker.process.pid)) == (0, 0)


@pytest.mark.usefixtures("strained")
def test_messages_too_long_for_the_memory_keep_their_order(workspace):
    lengths = [1, 3 * SLOT_BYTES, 2, *range(SLOT_BYTES - 260, SLOT_BYTES - 140, 7), SLOT_BYTES, 3]
    text = f"""
        links = ["a.out -> b.in", "b.out -> a.in"]
        [domains.a]
        engine = "python"
        model = "memory_models.py:Resizer"
        params = {{ starts = true, lengths = {lengths} }}
        [domains.b]
        engine = "python"
        model = "memory_models.py:Resizer"
        params = {{ starts = false, lengths = {lengths[::-1]} }}
    """
    file = workspace.write("sizes.toml", text)
    shared = workspace.run(file).rows
    assert [len(row[-1]) for row in shared[::2]] == lengths
    assert shared == workspace.run(file, "--transport=tcp").rows


def test_a_run_that_is_short_of_descriptors_keeps_some_domains_on_grpc(workspace, binary):
    command = 'ulimit -n 156 && exec "$0" bench ring --domains 32 --steps 100 --transport shared-memory --json'
    result = workspace.finish(workspace.start("sh", "-c", command, binary))
    assert result.code == 0, result.stderr
    assert json.loads(result.stdout)["events"] == 100


def test_waiting_domains_use_no_processor(workspace, mixed):
    def switches():
        threads = [thread for domain in domains for thread in Path(f"/proc/{domain}/task").iterdir()]
        return [line for thread in threads for line in (thread / "status").read_text().splitlines() if "ctxt" in line]

    def stay_asleep():
        before = switches()
        time.sleep(1)
        return switches() == before

    domains = domains_of(start_paused(workspace, mixed))
    assert len(domains) == 4
    workspace.wait_until(stay_asleep)


def test_nothing_is_left_after_kill_9(workspace, mixed):
    process = start_paused(workspace, mixed)
    domains = domains_of(process)
    files = [link.readlink() for domain in domains for link in Path(f"/proc/{domain}/map_files").iterdir()]
    # Memory with no name goes with the last process that maps it.
    assert [str(file) for file in files if "memfd" in str(file) or "/dev/shm" in str(file)] == [
        "/memfd:devsbridge (deleted)"
    ] * 4
    process.kill()
    workspace.wait_until(lambda: not workspace.any_running(domains))


def test_a_domain_that_is_killed_while_it_waits_fails_the_run_by_name(workspace, chain):
    chain()
    process = start_paused(workspace, workspace.write("waiting.toml", WAITING))
    [domain] = domains_of(process)
    os.kill(int(domain), signal.SIGKILL)
    result = workspace.finish(process)
    assert (result.code, result.summary["error"]["domain"]) == (1, "waiter")
    assert not is_running(domain)


@pytest.mark.usefixtures("strained")
@pytest.mark.parametrize("fill", [0, 255, '"random"'])
def test_a_model_that_overwrites_the_memory_fails_the_run_by_name(workspace, chain, fill):
    relay = f'engine = "python"\nmodel = "memory_models.py:Scribbler"\nparams.fill = {fill}'
    result = workspace.run(chain(top='until = 10\nscheme = "lockstep"', relay=relay))
    assert (result.code, result.summary["error"]["domain"]) == (1, "relay")
    assert "the shared memory has been overwritten" in result.stderr


@pytest.mark.parametrize(
    ("number", "contents", "length", "cause"),
    [
        (7, DESCRIPTION.SerializeToString(), None, "it holds message 7 where 1 was due"),
        (1, b"", 2**64 - 1, f"it claims to hold a message of {2**64 - 1} bytes"),
        (1, b"", SLOT_BYTES, f"it claims to hold a message of {SLOT_BYTES} bytes"),
        (1, b"\xff" * 40, None, "its message could not be read"),
    ],
    ids=["number", "huge", "long", "contents"],
)
def test_nonsense_fails_its_own_run_and_no_other(broker, root, peer, number, contents, length, cause):
    peer.write(number, contents, length)
    broker.wait_for(peer.session, "ERROR")
    error = broker.ask("sessions", "inspect", peer.session)["error"]
    assert error["domain"] == "outsider"
    assert cause in error["message"]
    assert broker.run(root / "examples/queue/queue.ma", "--until", "10").code == 0


def test_a_peer_can_neither_shrink_the_memory_nor_block_the_broker(broker, peer):
    with pytest.raises(PermissionError):
        os.ftruncate(peer.file, 0)
    for bell in (peer.own_bell, peer.broker_bell):
        os.set_blocking(bell, True)
    with open(f"/proc/self/fd/{peer.own_bell}", "wb", buffering=0) as pipe:
        os.set_blocking(pipe.fileno(), False)
        while pipe.write(bytes(4096)):
            pass
    peer.write(1, DESCRIPTION.SerializeToString())
    broker.workspace.wait_until(lambda: peer.last_message()[0] == 2)
    assert peer.last_message()[1].HasField("start")
    peer.write(2, PASSIVE.SerializeToString())
    broker.wait_for(peer.session, "DONE")


def test_a_message_in_the_memory_waits_for_an_earlier_one_on_the_call(broker, peer):
    peer.write(2, PASSIVE.SerializeToString())
    assert broker.ask("sessions", "inspect", peer.session)["status"] == "INIT"
    peer.send(DESCRIPTION)
    broker.wait_for(peer.session, "DONE")
