"""Signals, threads, child processes and event loops work around a domain as they do in any Python program."""

import asyncio
import os
import signal
import socket
import socketserver
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest
from sdk_models import Sink, Ticker

from devsbridge import Domain, Experiment, InputEvent, SessionState, _connection, join


@pytest.fixture
def waiting(broker, client):
    """A running session with one domain that waits for inputs, and the arguments of `join` for it."""
    with client.create(Experiment(domains={"a": Domain()}, keep_open=True)) as session:
        session.start()
        yield session, {"broker": broker.address, "token": session.tokens["a"]}


def signal_soon(number):
    """By then the domain has stopped looking for signals by itself."""
    threading.Timer(0.5, os.kill, (os.getpid(), number)).start()


def test_a_signal_handler_runs_while_the_domain_waits_and_the_run_goes_on(waiting):
    session, place = waiting
    earlier = signal.signal(signal.SIGUSR1, lambda *_: session.insert(InputEvent("a.in", 7, time=1), last=True))
    try:
        signal_soon(signal.SIGUSR1)
        assert join(Sink(), **place).values == [7]
    finally:
        signal.signal(signal.SIGUSR1, earlier)


def test_what_a_signal_handler_raises_comes_out_of_join(waiting):
    session, place = waiting
    earlier = signal.signal(signal.SIGUSR1, lambda *_: sys.exit(4))
    try:
        signal_soon(signal.SIGUSR1)
        with pytest.raises(SystemExit, match="4"):
            join(Sink(), **place)
    finally:
        signal.signal(signal.SIGUSR1, earlier)
    assert session.wait().failure.domain == "a"


def test_an_asyncio_loop_around_join_still_gets_its_signals(waiting):
    session, place = waiting

    async def main():
        signalled = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, signalled.set)
        signal_soon(signal.SIGUSR1)
        threading.Timer(1, session.insert, [InputEvent("a.in", 7, time=1)], {"last": True}).start()
        values = join(Sink(), **place).values
        await asyncio.wait_for(signalled.wait(), 10)
        return values

    assert asyncio.run(main()) == [7]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_waiting_domain_is_not_woken(waiting, environment):
    session, place = waiting
    code = f"import devsbridge, sdk_models; devsbridge.join(sdk_models.Sink(), **{place})"
    with subprocess.Popen([sys.executable, "-c", code], env=environment, cwd=Path(__file__).parent) as program:

        def wakings():
            return Path(f"/proc/{program.pid}/status").read_text().partition("\nvoluntary_ctxt_switches:")[2].split()[0]

        def sleeps_through_a_second():
            before = wakings()
            time.sleep(1)
            return wakings() == before

        while session.status().domains["a"].state not in ("PASSIVE", "WAITING"):
            time.sleep(0.05)
        has_slept = any(sleeps_through_a_second() for _ in range(5))
        session.insert(InputEvent("a.in", 7, time=1), last=True)
    assert (has_slept, program.returncode) == (True, 0)


def test_a_model_may_fork_and_use_multiprocessing(run, tmp_path):
    (tmp_path / "forking.py").write_text("""
import multiprocessing, os, sys, sdk_models

class Model(sdk_models.Ticker):
    def internal(self):
        if (child := os.fork()) == 0:
            sys.exit(3)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            self.count += os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) + sum(pool.map(abs, [-10, -20]))
""")
    result = run('until = 3\n[domains.a]\nengine = "python"\nmodel = "forking.py:Model"')
    assert [value for *_, value in result.events] == [0, 33, 66], result.stderr


def test_a_step_may_itself_join_a_session(broker, client, simulate):
    class Outer(Ticker):
        def internal(self):
            with client.create(Experiment(domains={"inner": Domain()}, until=4)) as session:
                session.start()
                self.count += join(Ticker(), broker=broker.address, token=session.tokens["inner"]).count

    assert [event.value for event in simulate({"a": Outer()}, until=3).events] == [0, 4, 8]


class Tunnel(socketserver.StreamRequestHandler):
    """An HTTP proxy that leads every CONNECT to the test's broker."""

    def handle(self):
        self.server.requests.append(b"".join(iter(self.rfile.readline, b"\r\n")).decode().lower())
        host, _, port = self.server.broker.removeprefix("http://").rpartition(":")
        with socket.create_connection((host, int(port))) as broker:
            self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
            threading.Thread(target=self.copy, args=(broker, self.connection), daemon=True).start()
            self.copy(self.connection, broker)

    def copy(self, source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                self.server.chunks += 1
                target.sendall(data)


@pytest.fixture
def proxy(broker, monkeypatch):
    """Makes the test's broker a distant one, under a name that only the proxy knows."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as proxy:
        proxy.broker, proxy.requests, proxy.chunks, proxy.daemon_threads = broker.address, [], 0, True
        threading.Thread(target=proxy.handle_request, daemon=True).start()
        monkeypatch.setenv("grpc_proxy", f"http://ada:pw@127.0.0.1:{proxy.server_address[1]}")
        monkeypatch.setenv("no_grpc_proxy", "elsewhere.invalid, 192.0.2.0/24")
        yield proxy


def join_from_afar(client, model):
    with client.create(Experiment(domains={"a": Domain()}, until=1)) as session:
        session.start()
        join(model, broker="broker.invalid:7411", token=session.tokens["a"], patience=0)
        assert session.wait().state is SessionState.DONE


def test_a_distant_broker_is_reached_through_the_proxy_of_the_environment(client, proxy):
    join_from_afar(client, Ticker())
    [request] = proxy.requests
    assert request.startswith("connect broker.invalid:7411 ")
    assert "proxy-authorization: basic ywrhonb3" in request


def test_pings_go_to_a_distant_broker_during_a_long_step(client, proxy, monkeypatch):
    class Slow(Ticker):
        def internal(self):
            before, deadline = proxy.chunks, time.monotonic() + 30
            while proxy.chunks < before + 4:
                assert time.monotonic() < deadline, "the connection is idle"
                time.sleep(0.05)

    monkeypatch.setattr(_connection.Connection, "ping_milliseconds", 1000)
    join_from_afar(client, Slow())
