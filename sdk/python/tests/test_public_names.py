"""The public names and signatures of the Python packages are those in public_names.txt.

A line that goes or changes there breaks programs. After an addition, run this file as a script to write the list again.
"""

import dataclasses
import enum
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

LIST = Path(__file__).with_name("public_names.txt")
PACKAGES = ["devsbridge", "devsbridge_fmi", "devsbridge_pypdevs", "devsbridge_simpy", "devsbridge_xdevs"]
# Only the SDK calls their constructors.
MADE_BY_THE_SDK = {"Bag", "Cycles", "Failure", "Result", "Session", "Step"}
PROTOCOLS = {"__contains__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__"}


def signature(function):
    """Without annotations, which each version of Python prints in its own way."""
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def is_ours(cls):
    return cls.__module__.startswith("devsbridge")


def members(cls, exported):
    """What the class and its private bases define."""
    for owner in cls.__mro__:
        if not is_ours(owner) or (owner is not cls and owner in exported):
            continue
        for name in [*inspect.get_annotations(owner), *vars(owner)]:
            value = vars(owner).get(name)
            if inspect.isfunction(value) and (not name.startswith("_") or name in PROTOCOLS):
                yield name + signature(value) + (" abstract" if name in getattr(cls, "__abstractmethods__", ()) else "")
            elif not name.startswith("_"):
                yield name
        if "__init__" in vars(owner) and not dataclasses.is_dataclass(owner):
            yield from re.findall(r"\bself\.([a-z]\w*)(?=[^(\n]* = )", inspect.getsource(owner.__init__))


def describe(package):
    module = importlib.import_module(package)
    inner = [found.name for found in pkgutil.iter_modules(module.__path__)]
    yield from (f"{package}.{name} module" for name in inner if not name.startswith("_"))
    if "adapters" in inner:
        adapters = importlib.import_module(f"{package}.adapters")
        yield from (f"{package}.adapters.{name}{signature(getattr(adapters, name))}" for name in adapters.__all__)
    sdk = importlib.import_module("devsbridge")
    exported = [getattr(sdk, name) for name in sdk.__all__]
    for name in sorted(getattr(module, "__all__", [])):
        value, path = getattr(module, name), f"{package}.{name}"
        if not inspect.isclass(value):
            yield path + signature(value)
            continue
        bases = [base.__name__ for base in value.__bases__ if base in exported or not is_ours(base)]
        yield f"{path}: {', '.join(bases)}"
        if issubclass(value, enum.Enum):
            yield from (f"{path}.{member.name} = {member.value!r}" for member in value)
            continue
        if name not in MADE_BY_THE_SDK and {"__init__", "__new__"} & vars(value).keys():
            yield path + signature(value)
        yield from (f"{path}.{member}" for member in sorted(set(members(value, exported))))


@pytest.mark.parametrize("package", PACKAGES)
def test_the_public_names_are_those_listed(package):
    assert list(describe(package)) == [line for line in LIST.read_text().splitlines() if line.startswith(f"{package}.")]


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for package in PACKAGES for line in describe(package)))
