"""Writes models with many links, each of which carries one event."""

from pathlib import Path

_MODELS = """
import math
from devsbridge import Atomic

class Sender(Atomic):
    def __init__(self, ports):
        self.outputs, self.left = {f"p{at}": int for at in range(ports)}, 1

    def time_advance(self):
        return self.left

    def output(self):
        return [(port, 1) for port in self.outputs]

    def internal(self):
        self.left = math.inf

class Receiver(Atomic):
    def __init__(self, ports):
        self.inputs = {f"p{at}": int for at in range(ports)}

    def time_advance(self):
        return math.inf

    def external(self, elapsed, inputs):
        if len(list(inputs)) != len(self.inputs):
            raise ValueError("an event is missing")
"""


def write_toml(folder: Path, links: int) -> Path:
    """Two Python domains, with a pair of ports for each link."""
    (folder / "linked.py").write_text(_MODELS)
    lines = ["links = [", *(f'"Sender.p{at} -> Receiver.p{at}",' for at in range(links)), "]"]
    for name in ("Sender", "Receiver"):
        lines += [f"[domains.{name}]", 'engine = "python"', f'model = "linked.py:{name}"', f"params.ports = {links}"]
    return _write(folder / f"links{links}.toml", lines)


def write_ma(folder: Path, links: int) -> Path:
    """One job from a generator, which is then stopped, to as many queues."""
    lines = ["[top]", "components : jobs@Generator", "link : out@q0 stop@jobs"]
    for at in range(links):
        lines += [f"components : q{at}@Queue", f"link : out@jobs in@q{at}"]
    lines += ["[jobs]", "distribution : constant", "value : 10"]
    for at in range(links):
        lines += [f"[q{at}]", "preparation : 00:00:01:000"]
    return _write(folder / f"links{links}.ma", lines)


def _write(path: Path, lines: list[str]) -> Path:
    path.write_text("\n".join(lines) + "\n")
    return path
