"""A Python program that owns its loop: it orders the valve open when the tank is low, and shut when it is high."""

import math

from devsbridge import attach

OPEN, SHUT = 4, 0

with attach(inputs={"level": int}, outputs={"order": int}) as cycles:
    low, high = cycles.setup.params["low"], cycles.setup.params["high"]
    order, due = SHUT, math.inf
    while cycle := cycles.start(due):
        if cycle.imminent:
            cycles.generate([("order", order)])
            due = math.inf
        for level in cycles.receive()["level"]:
            wanted = OPEN if level < low else SHUT if level > high else order
            if wanted != order:
                # With no delay: the order goes out at this same time, one microstep on.
                order, due = wanted, cycle.time
        cycles.end()
