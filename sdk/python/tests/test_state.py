"""A copy of the state goes back into the objects that it came from."""

import array
import datetime
import decimal
import enum
import functools
import itertools
import logging
import pathlib
import queue
import random
import re
import threading
import weakref
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass
from types import MappingProxyType, SimpleNamespace

import numpy
import pytest

from devsbridge import ModelError, StateCopy


@dataclass(slots=True)
class Slotted:
    items: list


class Colour(enum.Enum):
    RED = 1


class Plain:
    pass


class OwnWay:
    def __init__(self, count):
        self.count, self.lock = count, threading.Lock()

    def __deepcopy__(self, memo):
        return OwnWay(self.count)

    def __repr__(self):
        return f"OwnWay({self.count})"


@pytest.mark.parametrize(
    ("value", "change"),
    [
        ([1, [2]], lambda it: it[1].append(it.pop(0))),
        ({"a": 1, "b": 2}, lambda it: it.update(a=it.pop("a"))),
        (([1],), lambda it: it[0].clear()),
        ({1, 2}, set.pop),
        (deque([1, 2], maxlen=2), lambda it: it.append(3)),
        (OrderedDict(a=[1], b=2), lambda it: (it.move_to_end("a"), it["a"].clear())),
        (Counter("aab"), lambda it: it.update("bc")),
        (defaultdict(list), lambda it: it["a"].append(1)),
        (bytearray(b"ab"), lambda it: it.extend(b"c")),
        (array.array("i", [1]), lambda it: it.append(2)),
        (Slotted([1]), lambda it: (it.items.clear(), setattr(it, "items", None))),
        (MappingProxyType({"a": [1]}), lambda it: it["a"].clear()),
        (functools.partial(print, [1]), lambda it: it.args[0].clear()),
        (numpy.arange(4), lambda it: it.fill(9)),
        (numpy.array([[1], None], dtype=object), lambda it: it[0].clear()),
        (OwnWay(1), lambda it: setattr(it, "count", 2)),
    ],
)
def test_a_change_is_undone_again_and_again(value, change):
    model, before = SimpleNamespace(value=value), repr(value)
    saved = StateCopy(model)
    for _ in range(3):
        change(model.value)
        model.extra = 1
        assert repr(model.value) != before
        saved.restore()
        assert repr(model) == f"namespace(value={before})"


@pytest.mark.parametrize(
    "draw",
    [random.Random(1).random, random.Random(1).betavariate, numpy.random.default_rng(1).random],
    ids=["built in", "in Python", "numpy"],
)
def test_a_generator_behind_a_bound_method_goes_back(draw):
    arguments = (2, 3) if draw.__name__ == "betavariate" else ()
    saved, first = StateCopy(draw), draw(*arguments)
    saved.restore()
    assert draw(*arguments) == first


def test_identities_are_kept():
    model, sentinel, count = Plain(), object(), 0

    def step():
        nonlocal count
        count += 1
        model.last = count

    model.step, model.marker, model.proxy = step, sentinel, weakref.proxy(model)
    saved = StateCopy(model)
    model.step()
    model.__class__, model.__dict__ = OwnWay, {}
    saved.restore()
    assert (type(model), count, model.marker, hasattr(model, "last")) == (Plain, 0, sentinel, False)
    model.step()
    assert model.last == model.proxy.last == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_an_iterator_is_replaced_and_stays_on_the_models_own_list():
    model = SimpleNamespace(ids=itertools.count(), items=[1])
    model.cursor = iter(model.items)
    saved = StateCopy(model)
    for _ in range(2):
        model.items.append(2)
        assert (next(model.ids), list(model.cursor)) == (0, [1, 2])
        saved.restore()


def test_what_does_not_change_is_left_as_it_is():
    values = (datetime.date.min, decimal.Decimal(1), Colour.RED, re.compile("a"), logging.getLogger(), re, range(2))
    values += (pathlib.Path("a"), numpy.float32(1), numpy.sin, functools.cache(abs), len, list[int], 1j)
    model = SimpleNamespace(values=values)
    StateCopy(model).restore()
    assert model.values is values


def test_depth_is_no_limit():
    innermost = chain = []
    for _ in range(50_000):
        chain = [chain]
    saved = StateCopy(chain)
    innermost.append(1)
    saved.restore()
    assert innermost == []


def test_what_is_skipped_is_neither_copied_nor_restored():
    model = SimpleNamespace(lock=threading.Lock(), log=[])
    saved = StateCopy(model, skip=[model.lock, model.log])
    model.log.append(1)
    saved.restore()
    assert model.log == [1]


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (queue.Queue(), "the lock in `mutex` cannot be copied"),
        ((iter([1]),), "the list_iterator that it holds can be copied only as an attribute"),
    ],
)
def test_what_cannot_be_copied_is_named(value, reason):
    with pytest.raises(ModelError, match=reason):
        StateCopy(SimpleNamespace(value=value))
