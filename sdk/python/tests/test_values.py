"""Values cross the broker unchanged, or are refused with the port named."""

import enum
import itertools
import math
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, TypedDict

import numpy
import pytest
from sdk_models import Sink, Source

from devsbridge import Codec, InputEvent, Json, SessionState


class Colour(enum.Enum):
    RED = "red"


class Level(enum.IntEnum):
    HIGH = 2


class Point(NamedTuple):
    x: int
    y: int


class Reading(TypedDict):
    where: Point


@dataclass(frozen=True, slots=True)
class Order:
    colour: Colour
    route: list[Point]
    parent: "Order | None" = None
    tags: frozenset[str] = frozenset()
    extra: dict[str, tuple[bytes, Level]] = field(default_factory=dict)


class Parcel:
    serials = itertools.count()

    def __init__(self, origin: Point, weight=1):
        self._origin = origin
        self.stops: list[Point] = [origin]
        self.weight, self.serial = weight, next(self.serials)

    def __repr__(self):
        return f"Parcel({vars(self)})"


class Express(Parcel):
    pass


LOOP = []
LOOP.append(LOOP)
KNOT = Parcel(Point(0, 0))
KNOT.weight = KNOT
ORDER = Order(Colour.RED, [Point(1, 2)], Order(Colour.RED, []), frozenset("a"), {"k": (b"\xff", Level.HIGH)})


@pytest.fixture
def send(simulate):
    def send(values, sent_as=object, taken_as=None):
        sink = Sink(taken_as or sent_as)
        result = simulate({"a": Source(values, sent_as), "b": sink}, links=["a.out -> b.in"])
        result.values = sink.values
        return result

    return send


@pytest.mark.parametrize(
    ("port_type", "values"),
    [
        (object, [None, False, 0, 0.0, "", b"", [], {}, {"a": [1, 2.0, None, "é", True]}]),
        (bool, [True, False, None]),
        (int, [-(2**63), 2**63 - 1]),
        (float, [0.1 + 0.2, -0.0, 5e-324, math.inf, math.nan]),
        (str, ['a,"b"\n\0', "😀"]),
        (bytes, [bytes(range(256))]),
        (Json, [1, "a", [1.5], None]),
        (Colour, [Colour.RED]),
        (Level, [Level.HIGH]),
        (tuple, [(1, "a")]),
        (tuple[Point, ...], [(Point(1, 2),), ()]),
        (Reading, [{"where": Point(0, 1)}]),
        (Order, [ORDER, None]),
        (Parcel, [Parcel(Point(3, 4), 2.5)]),
        (Parcel, [Parcel(Point(0, 0), [(1, {2}), b"a", {"$type": Colour.RED}, {"in": Parcel(Point(1, 1))}])]),
        (int | Point, [1, Point(1, 2)]),
        (numpy.float32, [numpy.float32(0.1)]),
        (list[numpy.int16], [[numpy.int16(7)]]),
        (Codec(str, Decimal), [Decimal("1.10")]),
    ],
)
def test_a_value_comes_back_as_it_was_sent(send, port_type, values):
    result = send(values, port_type)
    assert result.failure is None
    assert repr(result.values) == repr(values)


def test_numpy_scalars_cross_as_the_numbers_that_they_equal(send):
    values = [numpy.int64(3), numpy.float32(0.5), numpy.bool_(True), {"a": numpy.uint8(1)}]
    assert repr(send(values).values) == "[3, 0.5, True, {'a': 1}]"


def test_an_object_is_plain_json_to_others(send):
    result = send([Order(Colour.RED, [Point(1, 2)], tags=frozenset("cab"))], Order, object)
    plain = {"colour": "red", "route": [{"x": 1, "y": 2}], "parent": None, "tags": ["a", "b", "c"], "extra": {}}
    assert result.values == [plain] == [event.value for event in result.events]


def test_the_constructor_fills_in_what_another_engine_leaves_out(send):
    [parcel] = send([{"origin": {"x": 1, "y": 2}, "weight": 3}], object, Parcel).values
    assert repr((parcel.stops, parcel.weight)) == repr(([Point(1, 2)], 3))


def test_a_value_of_64_mib_arrives_whole(send):
    value = bytes(range(256)) * (1 << 18)
    result = send([value], bytes)
    whole = result.values == [value] and result.events[0].value == value
    assert whole, result.failure


def test_a_value_over_the_limit_is_refused_with_the_limit(send):
    assert "on port `out` is over the limit of" in send([bytes(300 << 20)], bytes).failure.message


@pytest.mark.parametrize(
    ("port_type", "value", "reason"),
    [
        (int, 2**63, "does not fit in 64 bits"),
        pytest.param(object, [10**5000], "does not fit in 64 bits", id="enormous"),
        (Json, {1: "a"}, "has a key that is not a string"),
        (Json, {"a": [math.nan]}, "at `a[0]`: the float nan has no form in JSON"),
        (str, "\ud800", "lone surrogate"),
        (object, {"\udc00": 1}, "lone surrogate"),
        (Json, (1, 2), "no type is declared"),
        (Json, [b"a"], "no type is declared"),
        (object, LOOP, "holds itself"),
        (int, 1.5, "expected int, not the float 1.5"),
        (float, 2**53 + 1, "expected float"),
        (Express, Parcel(Point(0, 0)), "would come back as Express"),
        (type("Twice", (), {}), type("Twice", (), {})(), "is of another class Twice than the declared one"),
        (Parcel, Parcel(Point(0, 0), weight=iter([])), "at `weight`"),
        (list[int] | str, (1,), "no type of the union fits"),
        (object, type("Nameless", (), {})(), "cannot find the class Nameless by its name"),
        (Parcel, KNOT, "at `weight`: the Parcel holds itself"),
        (itertools.count, itertools.count(), "give it a codec"),
        (Codec(lambda value: 1 / value, float), 0, "ZeroDivisionError"),
    ],
)
def test_a_value_that_cannot_cross_is_refused(send, port_type, value, reason):
    result = send(["fine", value] if port_type is object else [value], port_type)
    assert "port `out`" in result.failure.message
    assert reason in result.failure.message
    assert (result.failure.domain, result.events) == ("a", [])


@pytest.mark.parametrize(
    ("port_type", "value", "reason"),
    [
        (Order, 3, "expected a JSON object for Order"),
        (Order, {"colour": "red", "rout": []}, "did you mean `route`?"),
        (Order, {"colour": "red"}, "route"),
        (Order, {"colour": "blue", "route": []}, "choose from 'red'"),
        (Order, {"colour": "red", "route": [{"x": "1", "y": 2}]}, "at `route[0].x`: expected int"),
        (numpy.float32, 0.1, "cannot hold"),
        (Parcel, {"weight": {"$type": "Decimal", "value": "1"}}, "defines no class 'Decimal'"),
        (Parcel, {"weight": {"$type": "Parcel", "value": {"origin": None}}}, "must have all its fields"),
    ],
)
def test_a_value_that_cannot_be_decoded_names_its_link(send, port_type, value, reason):
    result = send([value], object, port_type)
    assert result.status.state is SessionState.ERROR
    assert reason in result.failure.message
    assert "a.out" in result.failure.message


def test_the_client_refuses_a_value_that_cannot_cross(simulate):
    with pytest.raises(ValueError, match=r"port `b\.in`.*64 bits"):
        simulate({"b": Sink()}, events=[InputEvent("b.in", 2**64, time=1)])
