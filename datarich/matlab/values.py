"""MATLAB's values.

An array of numbers has two axes. It holds floats or booleans, or else objects: floats and `Value`s.
A row of characters is a `str`, and a structure a `dict`. A bare `Value` is an unknown variable.
Nothing is changed in place, so a copy of a workspace is a copy of its dict.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from datarich.language import size_limits

Array = np.ndarray
EMPTY = np.zeros((0, 0))
# The key of a structure that may have more fields than we know. It holds the reason.
PARTIAL = ""


class Unfollowed(Exception):
    """MATLAB could go on here, but we cannot tell with what."""


class Raised(Exception):
    """An error that MATLAB would raise too, and that `try` catches."""

    def __init__(self, message: str, identifier: str = "") -> None:
        super().__init__(message)
        self.identifier = identifier


class OverLimit(Exception):
    """The code takes too many steps or too much memory."""


@dataclass(frozen=True, slots=True, eq=False)
class Value:
    """A number, or NaN and the reason. `inputs` are the parameters that it came from."""

    number: float
    reason: str = ""
    inputs: frozenset[str] = frozenset()
    node: int | None = None  # its formula, while a trace is kept

    # A dataclass's own comparison takes NaN to differ from itself from Python 3.13 on. A loop over
    # unknown values is run until nothing changes, and would then never end.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Value) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return None if math.isnan(self.number) else self.number, self.reason, self.inputs, self.node


def unknown(reason: str) -> Value:
    return Value(math.nan, reason)


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell array. A list of `names` also answers to (i, :), as a matrix of characters does."""

    items: Array
    names: bool = False


@dataclass(frozen=True, eq=False)
class Handle:
    """A function as a value. `call(arguments, outputs)` gives a list of values."""

    call: Callable[[list[Any], int], list[Any]]


class UnknownArguments(list[Value]):
    """The arguments of a call that we cannot see: as many as the function takes, all unknown."""


@dataclass(frozen=True, eq=False)
class Linked:
    """A variable whose content is kept elsewhere, as that of M_ is."""

    read: Callable[[], Any]
    write: Callable[[Any], None]


def handles_in(value: Any) -> list[Handle]:
    """The functions that a value is, or holds in its fields and cells."""
    waiting, seen = [value], {}
    while waiting:
        if id(x := waiting.pop()) not in seen:
            seen[id(x)] = x
            if isinstance(x, dict | Cell):
                waiting += x.values() if isinstance(x, dict) else x.items.flat
    return [x for x in seen.values() if isinstance(x, Handle)]


def check_size(*lengths: float) -> None:
    if not math.prod(max(length, 1) for length in lengths) <= size_limits.MATLAB_CELLS:
        raise OverLimit(f"an array is over the limit of {size_limits.MATLAB_CELLS:,} elements")


def objects(items: Iterable[Any]) -> Array:
    """A column of any values."""
    return np.fromiter(items, dtype=object).reshape(-1, 1)


def names_of(names: Iterable[str]) -> Cell:
    return Cell(objects(names), names=True)


def scalar(number: float | Value) -> Array:
    if isinstance(number, Value):
        return objects([number])
    return np.array([[number]], dtype=bool if isinstance(number, bool | np.bool_) else float)


def array(value: Any) -> Array:
    """A value as an array of numbers, which may hold `Value`s."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, str):
        return np.array([[*map(ord, value)]], dtype=float) if value else EMPTY
    if isinstance(value, Value):
        raise Unfollowed(value.reason)
    raise Unfollowed("")


def floats(value: Any) -> Array:
    """The numbers of an array, with NaN for those that are unknown."""
    x = array(value)
    if x.dtype != object:
        return x.astype(float, copy=False)
    return np.array([getattr(e, "number", e) for e in x.flat], dtype=float).reshape(x.shape)


def known(value: Any) -> Array:
    """As `floats`, where every number must be known."""
    x = array(value)
    for element in x.flat if x.dtype == object else ():
        if isinstance(element, Value) and element.reason:
            raise Unfollowed(element.reason)
    return floats(x)


def elements(value: Any) -> list[Value]:
    """The elements of an array, column by column."""
    return [x if isinstance(x, Value) else Value(float(x)) for x in array(value).ravel("F")]


def is_traced(value: Any) -> bool:
    return (
        isinstance(value, np.ndarray)
        and value.dtype == object
        and any(getattr(x, "node", None) is not None for x in value.flat)
    )


def whole_numbers(value: Any) -> Array:
    """Counts or positions. They cannot follow a parameter."""
    x = known(value)
    if is_traced(value) or not (np.abs(x) < 1e15).all():
        raise Unfollowed("")
    if (x != np.round(x)).any():
        raise Raised("a size or an index is not a whole number")
    return x.astype(np.int64)


def count(value: Any) -> int:
    return int(whole_numbers(value).item())


def text(value: Any) -> str:
    if isinstance(value, Cell) and value.items.size == 1:
        value = value.items.item()
    if isinstance(value, str):
        return value
    if array(value).size:
        raise Unfollowed("")
    return ""


def texts(value: Any) -> list[str]:
    return list(map(text, value.items.ravel("F"))) if isinstance(value, Cell) else [text(value)]


def shape_of(value: Any) -> tuple[int, int]:
    if isinstance(value, str):
        return int(bool(value)), len(value)
    if isinstance(value, dict | Handle):
        return 1, 1
    rows, columns = (value.items if isinstance(value, Cell) else array(value)).shape
    return rows, columns


def alike(a: Any, b: Any) -> bool:
    """Whether two values are surely the same. Cells and structures must be the very same."""
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a is not b:
        return a.shape == b.shape and bool((a == b).all())
    return a is b or (isinstance(a, str | Value) and type(a) is type(b) and a == b)


def either(a: Any, b: Any, reason: str, depth: int = 2) -> Any:
    """What is known of a value that is one of two."""
    if alike(a, b) or (isinstance(a, Value) and a.reason):
        return a
    if isinstance(a, Value) and isinstance(b, Value) and a.number == b.number and a.node == b.node:
        return a
    if isinstance(a, dict) and isinstance(b, dict) and depth:
        merged = {key: either(a.get(key), b.get(key), reason, depth - 1) for key in a | b}
        return merged if a.keys() == b.keys() else merged | {PARTIAL: unknown(reason)}
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and a.shape == b.shape:
        mixed = (either(x, y, reason) for x, y in zip(elements(a), elements(b), strict=True))
        return objects(mixed).reshape(a.shape, order="F")
    return unknown(reason)
