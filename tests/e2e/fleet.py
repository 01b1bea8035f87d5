"""A standing broker with workers and one watched run, any part of which a test can kill and start again."""

import itertools
import os
import signal
from contextlib import suppress
from pathlib import Path

import grpc

from devsbridge.v1.session_pb2 import DomainState

from .lab import ADMIN_TOKEN, PATIENCE, Lab, state
from .proxy import Proxy

_ENV = {"DEVSBRIDGE_TOKEN": ADMIN_TOKEN}


class Fleet(Lab):
    """Clients reach the broker through a proxy. So it keeps its address, with no race for a port that it has freed."""

    def __init__(self, workspace, binary, proxy=None):
        super().__init__(workspace, binary)
        self.proxy = proxy or Proxy()
        self.url, self.workers = self.proxy.url, {}
        self.address, self._runs = self.url.removeprefix("http://"), itertools.count()

    def __exit__(self, *_):
        try:
            super().__exit__()
        finally:
            self.proxy.close()

    def start_broker(self, *options, host="127.0.0.1", prefix=()):
        command = (*prefix, self.binary, "serve", f"--listen={host}:0", "--data", self.data, *options)
        broker = self.broker = self.start(*command, env=_ENV)
        self.workspace.wait_until(lambda: "\n" in broker.out.read_text() or broker.poll() is not None)
        assert broker.poll() is None, broker.log.read_text()
        self.proxy.port = int(broker.out.read_text().splitlines()[0].rpartition(":")[2])
        self.connect()

    def end_broker(self, how=signal.SIGKILL):
        """Returns its exit status."""
        assert self.broker.poll() is None, "the broker had ended by itself"
        self.broker.send_signal(how)
        status = self.broker.wait(PATIENCE)
        self.proxy.port = None
        return status

    def start_worker(self, engine, *options, url=None, prefix=()):
        folder = self.workspace.path / f"work-{len(self.processes)}"
        options += ("--broker", url or self.url, "--engine", engine, "--slots=4", "--drain=1s", "--work-dir", folder)
        self.workers[engine] = self.start(*prefix, self.binary, "worker", *options, env=_ENV)
        self.workers[engine].folder = folder

    def begin(self, federation):
        """Starts `run --broker`, and a worker for each engine that has none yet."""
        for engine in sorted(set(federation.engines.values()) - set(self.workers)):
            self.start_worker(engine)
        earlier = self._sessions()
        self._out = f"remote-{next(self._runs)}"
        options = ("--broker", self.url, "--out", self._out)
        self._run = self.workspace.start_devsbridge("run", federation.file, *options, env=_ENV)
        self.workspace.wait_until(lambda: self._run.poll() is not None or self._sessions() != earlier)
        assert self._sessions() != earlier, self._run.communicate()[1]
        [self.session_id] = self._sessions() - earlier

    def finish(self):
        return self.workspace.finish(self._run, self._out)

    def results(self):
        """The bytes of events.csv, once the run is done."""
        result = self.finish()
        assert result.code == 0, result.stderr
        return (result.out / "events.csv").read_bytes()

    def session(self):
        while True:
            try:
                return self.admin.get(self.session_id)
            except grpc.RpcError as error:
                # The test's own connection is cut with the others.
                if error.code() is not grpc.StatusCode.UNAVAILABLE or self.broker.poll() is not None:
                    raise
                self.connect()

    def wait_for(self, condition):
        """Waits until the session is RUNNING and meets the condition, and fails if it ends first."""

        def is_met():
            session = self.session()
            assert state(session) in ("IDLE", "INIT", "RUNNING"), session
            return state(session) == "RUNNING" and condition(session)

        self.workspace.wait_until(is_met)

    def wait_for_time(self, time):
        self.wait_for(lambda session: session.progress.time >= time)

    def wait_for_domain(self, name, *states):
        wanted = [DomainState.Value(f"DOMAIN_STATE_{word}") for word in states]
        self.wait_for(lambda session: any(it.name == name and it.state in wanted for it in session.domains))

    def launches(self):
        return {domain.name: domain.launch for domain in self.session().domains}

    def wait_for_relaunch(self, names, before):
        self.wait_for(lambda session: all(it.launch > before[it.name] for it in session.domains if it.name in names))

    def domain_processes(self, engine):
        """By domain, the id of each living process that the engine's worker has started."""
        found = {}
        for children in Path(f"/proc/{self.workers[engine].pid}/task").glob("*/children"):
            with suppress(FileNotFoundError, ProcessLookupError):
                for child in children.read_text().split():
                    for entry in Path(f"/proc/{child}/environ").read_bytes().split(b"\0"):
                        if entry.startswith(b"DEVSBRIDGE_DOMAIN="):
                            found[entry.partition(b"=")[2].decode()] = int(child)
        return found

    def kill_domain(self, federation, name):
        os.kill(self.domain_processes(federation.engines[name])[name], signal.SIGKILL)

    def _sessions(self):
        return {session.id for session in self.admin.call("ListSessions").sessions}


def is_alive(pid):
    """A process that has lost its parent may stay a zombie, where nothing reaps it."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
