"""A station of a ring in plain xDEVS. Hop n carries the number n, and arrives at time n.

As a program, this runs the ring in xDEVS alone, and prints how many hops it made and the seconds that they took.

xdevs_ring.py DOMAINS STEPS
"""

# xDEVS leaves the methods of its models without annotations.
# mypy: disable-error-code="no-untyped-call"

import json
import sys
import time

from xdevs.models import Atomic, Coupled, Port
from xdevs.sim import Coordinator


class Station(Atomic):
    """Does as little as it can, since any work of its own would hide the cost of a split."""

    def __init__(self, holds_token: bool, name: str = "station") -> None:
        super().__init__(name)
        self.received: Port[int] = Port(int, "received")
        self.sent: Port[int] = Port(int, "sent")
        self.add_in_port(self.received)
        self.add_out_port(self.sent)
        self.holds_token = holds_token
        self.number = 0

    def initialize(self) -> None:
        if self.holds_token:
            self.hold_in("active", 1)

    def lambdaf(self) -> None:
        self.sent.add(self.number + 1)

    def deltint(self) -> None:
        self.passivate()

    def deltext(self, e: float) -> None:
        self.number = self.received.get()
        self.hold_in("active", 1)

    def exit(self) -> None:
        pass


def pass_token(domains: int, steps: int) -> dict[str, float]:
    """The ring is flat and has no transducer, and `simulate` is the coordinator's plainest loop."""
    ring = Coupled("ring")
    stations = [Station(index == 0, f"d{index}") for index in range(domains)]
    for station in stations:
        ring.add_component(station)
    for index, station in enumerate(stations):
        ring.add_coupling(stations[index - 1].sent, station.received)
    coordinator = Coordinator(ring)
    coordinator.initialize()
    start = time.monotonic()
    coordinator.simulate(num_iters=steps)
    seconds = time.monotonic() - start
    is_on_time = coordinator.time_last == steps
    return {"events": stations[steps % domains].number if is_on_time else 0, "seconds": seconds}


if __name__ == "__main__":
    _, domains, steps = sys.argv
    print(json.dumps(pass_token(int(domains), int(steps))))
