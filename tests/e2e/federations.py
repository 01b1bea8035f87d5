"""Experiments in which any lost, doubled or reordered event changes the rest of the results."""

import json
import math
import shutil
from pathlib import Path

UNTIL = 200

CELLS = """[top]
components : grid
in : in
out : out
link : in in@grid
link : out@grid out

[grid]
type : cell
dim : (4,3)
delay : transport
defaultDelayTime : 0
border : wrapped
neighbors : grid(-1,0) grid(0,-1) grid(0,0) grid(1,0)
initialValue : 1
localTransition : mix
in : in
out : out
link : in in@grid(0,0)
link : out@grid(3,1) out
portInTransition : in@grid(0,0) take

[mix]
rule : { remainder((0,0) * 3 + (-1,0) * 5 + (0,-1) * 7 + (1,0) + randInt(9), 997) } 1000 { t }

[take]
rule : { remainder((0,0) + portValue(thisPort), 997) } 1000 { t }
"""


def _python(model, control, **params):
    return {"engine": "python", "model": f"recovery_models.py:{model}", "params": {"control": str(control), **params}}


def _pair(**keys):
    return {"engine": "xdevs-py", "model": "recovery_models.py:Pair", **keys}


def _single(control, model="Mixer"):
    return {"a": _python(model, control)}, []


def _ring(control):
    domains = {"a": {**_python("Mixer", control), "preview": True}, "b": _pair(preview=True)}
    domains["c"] = _python("Mixer", control)
    return domains, ["a.out -> b.in", "b.out -> c.in", "c.out -> a.in", "a.out -> c.in"]


def _pipeline(control):
    """Its last stage is the slowest, so inputs pile up before it."""
    domains = {"a": _python("Mixer", control), "b": _pair(), "c": _python("Mixer", control, pause=0.001)}
    return domains, ["a.out -> b.in", "b.out -> c.in", "a.out -> c.in"]


def _engines(control):
    domains = {
        "a": _python("Mixer", control),
        "b": _pair(),
        "cpu": {"engine": "xdevs-rs", "model": "xdevs::gpt::Processor", "params": {"time": 0.25}},
        # These die with the broker, and could not be caught up if they speculated.
        "cells": {"engine": "cdpp", "model": "cells.ma", "partitions": 2, "scheme": "conservative"},
    }
    links = ["a.out -> b.in", "b.out -> cpu.input_req", "cpu.output_res -> a.in"]
    return domains, [*links, "pacer.out -> cells.in", "cells.out -> a.in"]


_SHAPES = {"single": _single, "ring": _ring, "pipeline": _pipeline, "engines": _engines}


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(member)}" for key, member in value.items()) + " }"
    return json.dumps(value)


class Federation:
    """An experiment file with its models, in a folder of its own. A pacer drives the domain `a`."""

    def __init__(self, workspace, shape, *, restarts=0, model=None, **settings):
        self._workspace = workspace
        self.control = workspace.path / "control"
        self.control.mkdir(exist_ok=True)
        domains, links = _SHAPES[shape](self.control, *filter(None, [model]))
        # A pacer that does not speculate is the straggler that makes the others roll back.
        domains = {"pacer": _python("Pacer", self.control, snapshots="scheme" not in settings), **domains}
        self.engines = {name: domain["engine"] for name, domain in domains.items() if domain["engine"] != "cdpp"}
        self._keys = {
            "until": UNTIL,
            "trace": True,
            "links": ["pacer.out -> a.in", *links],
            "domains": {name: {**domain, "restarts": restarts} for name, domain in domains.items()},
        }
        workspace.write("model/cells.ma", CELLS)
        shutil.copy(Path(__file__).with_name("recovery_models.py"), workspace.path / "model")
        self.file = self._write("experiment.toml", settings)
        self.open_gate()

    def open_gate(self, time=math.inf):
        self.gate = time
        (self.control / "next-gate").write_text(str(time))
        (self.control / "next-gate").replace(self.control / "gate")

    def undisturbed(self, events=()):
        """The bytes of events.csv from a local, conservative run, with (time, value) events for `a`."""
        self._workspace.write("inserted.ev", "".join(f"{time} a.in {value}\n" for time, value in events))
        result = self._workspace.run(self._write("undisturbed.toml", {}), "--events", "inserted.ev")
        assert result.code == 0, result.stderr
        for witness in self.control.glob("*.first-steps"):
            witness.unlink()
        return (result.out / "events.csv").read_bytes()

    def first_steps(self, domain):
        """For each life of a Mixer, how many steps its state had behind it at its first transition."""
        return [int(line) for line in (self.control / f"{domain}.first-steps").read_text().split()]

    def _write(self, name, settings):
        text = "".join(f"{key} = {_toml(value)}\n" for key, value in (self._keys | settings).items())
        return self._workspace.write(f"model/{name}", text)
