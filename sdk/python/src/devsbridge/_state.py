"""Copies the state of any Python object, and puts it back into the very objects that it came from.

A deep copy would make new objects. A closure over `self`, a sentinel compared with `is` and the caller's own reference
to the model would then all point at the old ones. Going back in place keeps them right, and needs no recursion.
"""

import array
import copy
import enum
import functools
import gc
import logging
import random
import struct
import sys
import types
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from typing import Any

from devsbridge._errors import ModelError

_Undo = list[tuple[Callable[[Any, Any], object], Any, Any]]
# Notes how to put an object's own contents back, and returns the objects that it holds.
_Saver = Callable[[Any, _Undo], Iterable[Any]]

_CONSTANTS = frozenset({type(None), bool, int, float, str, bytes, type})
_POINTER = struct.calcsize("P")


class _Unset:
    """Stands for an empty slot. A class, since it must still be itself in another process."""


class StateCopy:
    """The state of `roots` and of all that they hold, except the objects in `skip`.

    Classes, modules and loggers are not state. Raises `ModelError` if something cannot be copied, such as a lock, an
    open file or a generator.
    """

    def __init__(self, *roots: object, skip: Iterable[object] = ()) -> None:
        self._undo: _Undo = []
        self._opaque: dict[int, object] = {}
        self._places: list[tuple[Any, Any, int]] = []
        self._known: dict[int, Any] = {}
        undo, seen = self._undo, {id(item): item for item in skip}
        skipped, opaque, found = len(seen), [], list(roots)
        while found:
            level, found = [item for item in found if type(item) not in _CONSTANTS], []
            for item in level:
                if (key := id(item)) in seen:
                    continue
                seen[key] = item
                cls: type = type(item)
                if saver := _saver(cls) or (any(item is root for root in roots) and _saver(cls, True)):
                    found.extend(saver(item, undo))
                else:
                    opaque.append(item)
        if opaque:
            self._copy_opaque(opaque, roots, list(seen.values())[skipped:], seen)

    def restore(self) -> None:
        """Puts the state back. May be called any number of times."""
        for put_back, target, contents in self._undo:
            put_back(target, contents)
        if self._opaque:
            fresh = copy.deepcopy(self._opaque, self._known.copy())
            for holder, place, key in self._places:
                holder[place] = fresh[key]

    def __getstate__(self) -> tuple[Any, ...]:
        return self._undo, self._opaque, self._places, list(self._known.values())

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._undo, self._opaque, self._places, known = state
        # The objects have other addresses in another process.
        self._known = {id(item): item for item in known}

    def _copy_opaque(self, opaque: list[Any], roots: Iterable[Any], walked: list[Any], seen: dict[int, Any]) -> None:
        """What cannot be changed from outside, such as an iterator, is replaced by a deep copy wherever it is held."""
        for item in opaque:
            del seen[id(item)]
        # As the memo of a deep copy, this keeps an iterator on the model's own list.
        memo = seen.copy()
        for item in opaque:
            try:
                duplicate = copy.deepcopy(item, memo)
            except Exception as error:
                raise ModelError(f"{_whereabouts(item, walked)} cannot be copied ({error})") from None
            if duplicate is not item:
                self._opaque[id(item)] = duplicate
        if not self._opaque:
            return
        self._known, fixed = seen, list(roots)
        for holder in walked:
            cls: type = type(holder)
            if id(holder) not in seen:
                continue
            if cls is dict or cls is list:
                places = holder.items() if cls is dict else enumerate(holder)
                self._places += [(holder, place, id(item)) for place, item in places if id(item) in self._opaque]
                fixed += holder if cls is dict else ()
            elif saver := _saver(cls, True):
                fixed += saver(holder, [])
        for item in fixed:
            if id(item) in self._opaque:
                raise ModelError(
                    f"{_whereabouts(item, walked)} can be copied only as an attribute or in a list or dict"
                )


def _whereabouts(item: object, walked: list[Any]) -> str:
    names = (name for holder in walked if type(holder) is dict for name, value in holder.items() if value is item)
    name = next((name for name in names if isinstance(name, str)), None)
    return f"the {type(item).__name__} " + (f"in `{name}`" if name else "that it holds")


@functools.lru_cache(maxsize=4096)
def _saver(cls: type, is_root: bool = False) -> _Saver | None:
    """None for a class whose state is hidden, or that has its own way to be copied. A root cannot be replaced."""
    if issubclass(cls, (type, types.ModuleType, enum.Enum, logging.Logger, *weakref.ProxyTypes)):
        return _save_nothing
    savers = _SAVERS | _numpy_savers()
    base = next(base for base in cls.__mro__ if base in savers)
    if cls is base:
        return savers[base]
    slots = [
        member
        for owner in cls.__mro__
        if "__slots__" in vars(owner)
        for member in vars(owner).values()
        if isinstance(member, types.MemberDescriptorType)
    ]
    if base is object:
        # The test by which `copy` itself tells that an object holds more than its attributes.
        pointers = len(slots) + (cls.__dictoffset__ > 0) + (cls.__weakrefoffset__ > 0)
        if cls.__basicsize__ > object.__basicsize__ + pointers * _POINTER:
            # What is hashed by value, such as a date, does not change.
            return None if cls.__hash__ in (None, object.__hash__) else _save_nothing
        # Such a class, a data frame for one, knows better than a walk through its attributes.
        if not is_root and hasattr(cls, "__deepcopy__"):
            return None
        if not slots and cls.__dictoffset__:
            return _save_attributes
    parts = [savers[base]]
    if slots:
        parts.append(functools.partial(_save_slots, slots))
    if cls.__dictoffset__:
        parts.append(_save_attributes)
    return lambda item, undo: [held for part in parts for held in part(item, undo)]


def _save_nothing(item: object, undo: _Undo) -> Iterable[Any]:
    return ()


def _save_attributes(item: object, undo: _Undo) -> Iterable[Any]:
    attributes = item.__dict__
    undo.append((_put_attributes, item, (type(item), attributes)))
    return (attributes,)


def _put_attributes(item: object, saved: tuple[type, dict[str, Any]]) -> None:
    if type(item) is not saved[0] or item.__dict__ is not saved[1]:
        object.__setattr__(item, "__class__", saved[0])
        object.__setattr__(item, "__dict__", saved[1])


def _save_slots(slots: list[Any], item: object, undo: _Undo) -> Iterable[Any]:
    values = [_slot_value(slot, item) for slot in slots]
    undo.append((_put_slots, item, (slots, values)))
    return values


def _slot_value(slot: Any, item: object) -> object:
    try:
        return slot.__get__(item)
    except (AttributeError, ValueError):
        return _Unset


def _put_slots(item: object, saved: tuple[list[Any], list[Any]]) -> None:
    for slot, value in zip(*saved, strict=True):
        if value is not _Unset:
            slot.__set__(item, value)
        elif _slot_value(slot, item) is not _Unset:
            slot.__delete__(item)


def _save_dict(item: dict[Any, Any], undo: _Undo) -> Iterable[Any]:
    contents = item.copy() if type(item) is dict else dict(dict.items(item))
    undo.append((_put_dict, item, contents))
    return [*contents, *contents.values()]


def _put_dict(item: dict[Any, Any], contents: dict[Any, Any]) -> None:
    # The base class's methods, here and below, because a subclass such as Counter gives them another meaning.
    dict.clear(item)
    dict.update(item, contents)


def _save_ordered(item: OrderedDict[Any, Any], undo: _Undo) -> Iterable[Any]:
    pairs = list(OrderedDict.items(item))
    undo.append((_put_ordered, item, pairs))
    return pairs


def _put_ordered(item: OrderedDict[Any, Any], pairs: list[tuple[Any, Any]]) -> None:
    OrderedDict.clear(item)
    for key, value in pairs:
        OrderedDict.__setitem__(item, key, value)


def _refill(base: Any, fill: Callable[[Any, Any], None], item: Any, contents: list[Any]) -> None:
    base.clear(item)
    fill(item, contents)


def _collection(base: Any, fill: Callable[[Any, Any], None]) -> _Saver:
    # A closure could not be written as bytes.
    put = functools.partial(_refill, base, fill)

    def save(item: Any, undo: _Undo) -> Iterable[Any]:
        contents = list(item if type(item) is base else base.__iter__(item))
        undo.append((put, item, contents))
        return () if _CONSTANTS.issuperset(map(type, contents)) else contents

    return save


def _flat(get: Callable[[Any], Any], put: Callable[[Any, Any], object]) -> _Saver:
    """For an object that holds no others."""

    def save(item: Any, undo: _Undo) -> Iterable[Any]:
        undo.append((put, item, get(item)))
        return ()

    return save


def _put_buffer(item: Any, contents: Any) -> None:
    item[:] = contents


def _put_state(item: Any, state: object) -> None:
    item.state = state


def _put_legacy_state(item: Any, state: object) -> None:
    item.set_state(state)


def _save_array(item: Any, undo: _Undo) -> Iterable[Any]:
    numpy = sys.modules["numpy"]
    plain = numpy.asarray(item)
    if plain.flags.writeable:
        undo.append((numpy.copyto, plain, plain.copy()))
    return plain.ravel().tolist() if plain.dtype.hasobject else ()


def _numpy_savers() -> dict[type, _Saver]:
    """numpy is not a dependency, and a model that holds one of its objects has imported it."""
    savers: dict[type, _Saver] = {}
    if numpy := sys.modules.get("numpy"):
        savers[numpy.ndarray] = _save_array
        savers[numpy.ufunc] = _save_nothing
    if generators := sys.modules.get("numpy.random"):
        savers[generators.RandomState] = _flat(lambda item: item.get_state(legacy=False), _put_legacy_state)
        savers[generators.Generator] = lambda item, _: (item.bit_generator,)
        savers[generators.BitGenerator] = _flat(lambda item: item.state, _put_state)
    return savers


_SAVERS: dict[type, _Saver] = {
    **dict.fromkeys((object, int, float, str, bytes), _save_nothing),
    **dict.fromkeys((tuple, frozenset), lambda item, _: item),
    dict: _save_dict,
    OrderedDict: _save_ordered,
    list: _collection(list, list.extend),
    deque: _collection(deque, deque.extend),
    set: _collection(set, set.update),
    bytearray: _flat(bytes, _put_buffer),
    array.array: _flat(copy.copy, _put_buffer),
    random.Random: _flat(random.Random.getstate, random.Random.setstate),
    types.CellType: functools.partial(_save_slots, [vars(types.CellType)["cell_contents"]]),
    types.FunctionType: lambda item, _: (item.__closure__, item.__defaults__, item.__kwdefaults__),
    types.MethodType: lambda item, _: (item.__self__, item.__func__),
    types.BuiltinMethodType: lambda item, _: (item.__self__,),
    types.MethodWrapperType: lambda item, _: (item.__self__,),
    types.MappingProxyType: lambda item, _: gc.get_referents(item),
    functools.partial: lambda item, _: (item.func, item.args, item.keywords),
}
