"""A program joins a session by itself, in any start order."""

import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from sdk_models import Sink, Ticker

from devsbridge import BrokerError, Client, Domain, Error, Experiment, SessionError, SessionState, join

PROGRAM = "import devsbridge, sdk_models; print('ready', flush=True); print(devsbridge.join(sdk_models.Ticker).count)"


@pytest.fixture
def closed_port():
    """A port that is this test's own, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder


@pytest.fixture
def launch(environment):
    processes = []

    def launch(address, token, **more):
        settings = {"DEVSBRIDGE_BROKER": address, "DEVSBRIDGE_TOKEN": token, "DEVSBRIDGE_DOMAIN": "a", **more}
        inherited = {name: value for name, value in environment.items() if name.lower() != "no_proxy"}
        options = {"cwd": Path(__file__).parent, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(subprocess.Popen([sys.executable, "-c", PROGRAM], env=inherited | settings, **options))
        assert processes[-1].stdout.readline() == "ready\n"
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def address_of(holder):
    return f"127.0.0.1:{holder.getsockname()[1]}"


def wait_for_events(session):
    next(session.watch())


def test_a_program_may_start_before_the_broker_and_the_session(broker, start_broker, launch, closed_port):
    address = address_of(closed_port)
    program = launch(address, broker.token)
    time.sleep(0.3)
    closed_port.close()
    start_broker(address)
    time.sleep(0.3)
    with Client(address, broker.token) as client:
        client.create(Experiment(domains={"a": Domain(params={"period": 2})}, until=10)).start()
        assert program.communicate(timeout=20) == ("5\n", "")


def test_a_proxy_setting_does_not_capture_loopback(broker, client, launch, closed_port):
    proxy = f"http://{address_of(closed_port)}"
    with client.create(Experiment(domains={"a": Domain()}, until=3)) as session:
        session.start()
        program = launch(
            broker.address, broker.token, DEVSBRIDGE_SESSION=session.id, http_proxy=proxy, grpc_proxy=proxy
        )
        assert program.communicate(timeout=20) == ("3\n", "")


def test_ctrl_c_ends_a_waiting_program(broker, client, launch):
    with client.create(Experiment(domains={"a": Domain()})) as session:
        program = launch(broker.address, session.tokens["a"])
        time.sleep(0.3)
        program.send_signal(signal.SIGINT)
        assert program.communicate(timeout=5)[1].endswith("KeyboardInterrupt\n")


def test_a_class_is_made_from_the_params(simulate):
    assert [event.time for event in simulate({"a": Ticker}, params={"period": 2}, until=5).events] == [2, 4]


def test_patience_runs_out(closed_port):
    with pytest.raises(BrokerError, match="no connection to the broker"):
        join(Sink(), broker=address_of(closed_port), token="any", patience=0.2)


def test_a_wrong_token_is_refused(broker):
    with pytest.raises(BrokerError) as refusal:
        join(Sink(), broker=broker.address, token="wrong", domain="a")
    assert refusal.value.code == "UNAUTHENTICATED"


def test_a_stop_ends_an_endless_run(broker, client, threads):
    with client.create(Experiment(domains={"a": Domain()})) as session:
        joined = threads.submit(join, Ticker(), broker=broker.address, token=session.tokens["a"])
        session.start()
        wait_for_events(session)
        assert session.stop().state is SessionState.ABORTED
        with pytest.raises(SessionError, match="ABORTED"):
            joined.result(10)


def test_a_broker_that_stays_away_ends_the_run(start_broker, threads):
    broker = start_broker()
    with Client(broker.address, broker.token) as client:
        session = client.create(Experiment(domains={"a": Domain()}))
        joined = threads.submit(join, Ticker(), broker=broker.address, token=session.tokens["a"], patience=0.5)
        session.start()
        wait_for_events(session)
    broker.process.kill()
    with pytest.raises(BrokerError, match="no connection to the broker"):
        joined.result(10)


@pytest.mark.parametrize("address", ["ftp://127.0.0.1:1", "127.0.0.1:port", ":1"])
def test_an_unusable_address_is_refused(address):
    with pytest.raises(Error, match="is not a broker's address"):
        Client(address, "any")
