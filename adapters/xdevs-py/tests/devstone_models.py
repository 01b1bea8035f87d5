"""xDEVS's own DEVStone models, with their atomics dealt out to several domains."""

import json
from pathlib import Path

from xdevs.examples.devstone.devstone import DEVStone, Seeder
from xdevs.models import Atomic, Coupled, Port


def atomics(model):
    return [model] if isinstance(model, Atomic) else [atomic for part in model.components for atomic in atomics(part)]


def receivers(port):
    """The atomics that a value on this port reaches."""
    owner = port.parent
    if port in owner.in_ports:
        if isinstance(owner, Atomic):
            return [owner]
        targets = owner.eic.get(port, ())
    else:
        targets = [*owner.parent.ic.get(port, ()), *owner.parent.eoc.get(port, ())]
    return [atomic for target in targets for atomic in receivers(target)]


def flattened(kind, width, depth):
    """The atomics, seeder included, and the couplings between them by index."""
    found = atomics(DEVStone("top", kind, width, depth, 0, 0, test=True))
    place = {atomic: index for index, atomic in enumerate(found)}
    return found, [(place[atomic], place[other]) for atomic in found for other in receivers(atomic.o_out)]


def links(kind, width, depth, shares):
    crossings = {(source, target % shares) for source, target in flattened(kind, width, depth)[1]}
    return [f"d{a % shares}.from{a} -> d{share}.from{a}" for a, share in sorted(crossings) if a % shares != share]


class Counter(Seeder):
    """Writes down the counts of its neighbours when the run ends."""

    def __init__(self, counted, file):
        super().__init__("counter")
        self.counted, self.file = counted, file

    def exit(self):
        rows = [(1, atomic.n_internals, atomic.n_externals, atomic.n_events) for atomic in self.counted]
        Path(self.file).write_text(json.dumps(rows))


class Share(Coupled):
    """Every `shares`-th atomic, with a port for each sender whose values cross the border."""

    def __init__(self, kind, width, depth, shares, share):
        super().__init__()
        found, couplings = flattened(kind, width, depth)
        own = found[share::shares]
        for atomic in own:
            self.add_component(atomic)
        self.add_component(Counter([atomic for atomic in own if not isinstance(atomic, Seeder)], f"{share}.counts"))
        for source, target in couplings:
            sends, receives, name = source % shares == share, target % shares == share, f"from{source}"
            if sends and not receives and name not in self.output:
                self.add_out_port(Port(int, name))
            if receives and not sends and name not in self.input:
                self.add_in_port(Port(int, name))
            if sends or receives:
                start = found[source].o_out if sends else self.input[name]
                self.add_coupling(start, found[target].i_in if receives else self.output[name])
