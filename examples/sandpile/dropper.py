"""The hand above the sand pile: a plain xDEVS model, which knows nothing of CD++ or devsbridge."""

from xdevs.models import Atomic, Port


class Dropper(Atomic):
    """Drops a grain every `period` seconds, which must leave an avalanche time to end, until it has none left."""

    def __init__(self, grains: int = 20, period: float = 1.0) -> None:
        super().__init__("dropper")
        self.left = grains
        self.period = period
        self.grains = Port(int, "grains")
        self.add_out_port(self.grains)

    def initialize(self) -> None:
        self._wait()

    def lambdaf(self) -> None:
        self.grains.add(1)

    def deltint(self) -> None:
        self.left -= 1
        self._wait()

    def deltext(self, e: float) -> None:
        self.continuef(e)

    def exit(self) -> None:
        print(f"{self.left} grains are left")

    def _wait(self) -> None:
        if self.left > 0:
            self.hold_in("holding", self.period)
        else:
            self.passivate()
