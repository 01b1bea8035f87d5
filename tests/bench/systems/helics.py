"""HELICS, on the library in the `helics` wheel: its broker and its federates each a process, or all in one."""

import json
import os
import random
import socket
import sys
import uuid
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from systems import processes
from workloads import BenchmarkError, Workload

NETWORK_CORES = ("tcp", "zmq")
PROCESS_CORES = ("ipc", *NETWORK_CORES)
INPROC = "inproc"

# federate.c says what these mean.
Style = Literal["values", "messages", "callbacks"]

_LOOPBACK = "127.0.0.1"
# Below the range from which Linux and macOS give ports to outgoing connections.
_PORTS = range(20_000, 30_000)
_LOG_LEVEL = "--loglevel=error"
# Where Linux keeps the queues of the IPC core.
_SHARED_MEMORY = Path("/dev/shm")
# A run takes about a second, and HELICS can hang.
_TIME_LIMIT_SECONDS = 60


@dataclass(frozen=True)
class Mode:
    """A type of core, and how the federates use it."""

    core: str
    style: Style = "values"

    def __str__(self) -> str:
        return f"HELICS {self.core}" if self.style == "values" else f"HELICS {self.core}, {self.style}"


class Helics:
    """The installed wheel, and a program of federates."""

    def __init__(self, federate: processes.Command) -> None:
        self._broker = _installation() / "bin" / "helics_broker"
        self._federate = federate

    @classmethod
    def in_c(cls, scratch: Path) -> "Helics":
        """Compiles the federate against the wheel's library."""
        install, federate = _installation(), scratch / "federate"
        library = install / "lib64" if (install / "lib64").is_dir() else install / "lib"
        compiler = [os.environ.get("CC", "cc"), "-std=c11", "-O2", "-pthread", "-Wall", "-Wextra", "-Werror"]
        linking = ["-isystem", str(install / "include"), f"-L{library}", f"-Wl,-rpath,{library}", "-lhelics"]
        processes.run([*compiler, Path(__file__).with_name("federate.c"), "-o", federate, *linking])
        return cls([federate])

    @classmethod
    def in_python(cls) -> "Helics":
        """This federate has only the ring."""
        return cls([sys.executable, Path(__file__).resolve().parents[1] / "rings/helics_federate.py"])

    def event_seconds(self, workload: Workload, mode: Mode) -> float:
        """Runs the workload once. The time is that from entering execution to the last event."""
        queue = f"devsbridge_bench_{uuid.uuid4().hex}"
        # HELICS takes settings from the environment, a broker's address among them.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("HELICS_")}
        try:
            outputs = processes.run_together(self._commands(workload, mode, queue), environment, _TIME_LIMIT_SECONDS)
        finally:
            # A process that was killed has left its queue behind.
            for left_behind in _SHARED_MEMORY.glob(f"{queue}*"):
                left_behind.unlink()
        # HELICS logs to standard output too.
        results = [json.loads(line) for output in outputs for line in output.splitlines() if line.startswith("{")]
        workload.verify(str(mode), sum(result["events"] for result in results))
        seconds = max(result["left"] for result in results) - min(result["entered"] for result in results)
        return float(seconds) / workload.events

    def _commands(self, workload: Workload, mode: Mode, queue: str) -> list[processes.Command]:
        def federate(index: int | str, options: str) -> processes.Command:
            size = [str(workload.domains), str(workload.steps)]
            return [
                *self._federate,
                workload.shape,
                mode.style,
                str(index),
                *size,
                mode.core,
                f"{_LOG_LEVEL} {options}",
            ]

        count, indices = f"--federates={workload.domains}", range(workload.domains)
        if mode.core == INPROC:
            return [federate("all", f"--autobroker {count}")]
        if mode.core == "ipc":
            listening = [f"--local_interface={queue}"]
            dialling = [f"--local_interface={queue}_{index} --broker_address={queue}" for index in indices]
        else:
            # The broker listens on two ports, and hands each core up to two of those that follow.
            port = _free_ports(2 * (workload.domains + 1))
            listening = [f"--local_interface={_LOOPBACK}", f"--port={port}", f"--portstart={port + 2}"]
            dialling = [f"--local_interface={_LOOPBACK} --broker_address={_LOOPBACK} --brokerport={port}"] * len(
                indices
            )
        broker: processes.Command = [self._broker, f"--coretype={mode.core}", count, _LOG_LEVEL, *listening]
        return [broker, *(federate(index, f"--federates=1 {dialling[index]}") for index in indices)]


def _wheel() -> metadata.Distribution:
    try:
        return metadata.distribution("helics")
    except metadata.PackageNotFoundError as error:
        raise BenchmarkError("HELICS is missing: pip install -r tests/bench/requirements.txt") from error


def _installation() -> Path:
    return Path(str(_wheel().locate_file("helics/install")))


def _free_ports(count: int) -> int:
    """The first of so many free ports in a row."""
    for first in random.sample(_PORTS[:-count], 100):
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + count):
                held.enter_context(socket.socket()).bind((_LOOPBACK, port))
            return first
    raise BenchmarkError(f"found no {count} free ports in a row for HELICS")
