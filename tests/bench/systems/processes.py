"""Runs programs side by side, and leaves none of them behind."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

from workloads import BenchmarkError

Command = Sequence[str | Path]

_TIME_LIMIT_SECONDS = 600
# Long enough that watching takes nothing from the programs, which time themselves.
_POLL_SECONDS = 0.1


def run(command: Command) -> str:
    """What one program prints."""
    return run_together([command])[0]


def run_together(
    commands: Sequence[Command], environment: Mapping[str, str] | None = None, most_seconds: float = _TIME_LIMIT_SECONDS
) -> list[str]:
    """What each program prints. The first to fail ends them all, since the others would wait for it."""
    with ExitStack() as stack:
        programs = [_Program(command, environment, stack) for command in commands]
        deadline = time.monotonic() + most_seconds
        while running := [program for program in programs if not program.has_succeeded()]:
            if time.monotonic() > deadline:
                raise BenchmarkError(f"{running[0].name} did not end within {most_seconds} s")
            time.sleep(_POLL_SECONDS)
        return [_text(program.stdout) for program in programs]


class _Program:
    def __init__(self, command: Command, environment: Mapping[str, str] | None, stack: ExitStack) -> None:
        self.name = Path(command[0]).name
        # Files, because a pipe that nobody reads would block a talkative program.
        self.stdout = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._stderr = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                command, stdout=self.stdout, stderr=self._stderr, env=environment, start_new_session=True
            )
        except OSError as error:
            raise BenchmarkError(f"cannot start {command[0]}: {error.strerror}") from error
        stack.callback(self._end)

    def has_succeeded(self) -> bool:
        status = self._process.poll()
        if status:
            raise BenchmarkError(f"{self.name} ended with status {status}\n{_text(self._stderr)}".rstrip())
        return status == 0

    def _end(self) -> None:
        if self._process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _text(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")
