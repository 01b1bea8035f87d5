"""A standing broker, driven through the command line."""

import json
import os
import re
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from workloads import BenchmarkError

_TIME_LIMIT_SECONDS = 120


@dataclass(frozen=True)
class StandingBroker:
    """One `devsbridge serve`."""

    program: Path
    pid: int
    url: str
    token: str

    def command(self, *arguments: str | Path) -> str:
        """What a command prints, run as the administrator."""
        environment = {**os.environ, "DEVSBRIDGE_BROKER": self.url, "DEVSBRIDGE_TOKEN": self.token}
        words = [self.program, *arguments]
        done = subprocess.run(words, env=environment, capture_output=True, timeout=_TIME_LIMIT_SECONDS, check=False)
        if done.returncode:
            raise BenchmarkError(f"devsbridge {arguments[0]} failed\n{done.stderr.decode()}".rstrip())
        return done.stdout.decode().strip()

    def sessions(self) -> list[dict[str, Any]]:
        """All that it holds."""
        sessions: list[dict[str, Any]] = json.loads(self.command("sessions", "list", "--json"))
        return sessions

    def peak_rss_bytes(self) -> int | None:
        """Of the broker's own process, without the domains that it has started. Only Linux tells."""
        status = Path(f"/proc/{self.pid}/status")
        peak = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
        return int(peak[1]) * 1024 if peak else None


@contextmanager
def serve(binaries: Path, data: Path, *options: str) -> Iterator[StandingBroker]:
    """A broker on a free port, which is killed afterwards."""
    program, token = binaries / "devsbridge", secrets.token_hex()
    environment = {**os.environ, "DEVSBRIDGE_TOKEN": token, "DEVSBRIDGE_LOG": "error"}
    words: list[str | Path] = [program, "serve", "--listen", "127.0.0.1:0", "--data", data, *options]
    with subprocess.Popen(words, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            greeting = process.stdout.readline() if process.stdout else ""
            if not greeting:
                raise BenchmarkError("the broker did not start")
            yield StandingBroker(program, process.pid, greeting.split()[-1], token)
        finally:
            process.kill()
