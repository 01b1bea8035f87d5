"""`devsbridge run`, from the start of its process to its end."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from workloads import BenchmarkError

_POLL_SECONDS = 0.005


@dataclass(frozen=True)
class Run:
    """A model and how to run it. Only a CD++ model has partitions. Without `until` it runs to its end."""

    model: Path
    partitions: int = 0
    until: str = "inf"


@dataclass(frozen=True)
class Timing:
    """The wall time that a run took, and the simulated time that it reached."""

    seconds: float
    end_time: float


def time_run(binaries: Path, run: Run) -> Timing:
    """Waits on the process itself, since polling would be too coarse for a run of a tenth of a second."""
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        with _running(binaries, run, out) as process:
            process.wait()
            seconds = time.perf_counter() - start
        return Timing(seconds, json.loads(Path(out, "summary.json").read_text())["end_time"])


def peak_rss_bytes(binaries: Path, run: Run) -> int:
    """The sum of each process's own peak, which is at least their joint one. Watching costs time, so none is taken."""
    peaks: dict[int, int] = {}
    with tempfile.TemporaryDirectory() as out, _running(binaries, run, out) as process:
        while process.poll() is None:
            peaks.update(_peaks(process.pid))
            time.sleep(_POLL_SECONDS)
    if len(peaks) <= run.partitions:
        raise BenchmarkError("cannot see the memory of the partitions; that needs Linux's /proc")
    return sum(peaks.values())


@contextmanager
def _running(binaries: Path, run: Run, out: str) -> Iterator[subprocess.Popen[bytes]]:
    options = ["--until", run.until, "--out", out, *([f"--partitions={run.partitions}"] if run.partitions else [])]
    command = [str(binaries / "devsbridge"), "run", str(run.model), *options]
    with tempfile.TemporaryFile() as stderr:
        try:
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=stderr)
        except OSError as error:
            raise BenchmarkError(f"cannot start {command[0]}: {error.strerror}") from error
        try:
            yield process
        finally:
            process.kill()
        if process.wait():
            stderr.seek(0)
            raise BenchmarkError(f"{run.model.name} failed\n{stderr.read().decode(errors='replace')}".rstrip())


def _peaks(pid: int) -> Iterator[tuple[int, int]]:
    """The peak so far of a process and of each below it. Any of them may end while it is being read."""
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                yield pid, int(line.split()[1]) * 1024
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from _peaks(int(child))
