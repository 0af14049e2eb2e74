"""Which values of data files the code has used, and an extract that holds those alone.

Values are never changed in place, so one that came from a file is known by its identity.
"""

import json
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from datarich.matlab.values import (
    PARTIAL,
    Cell,
    Raised,
    Unfollowed,
    Value,
    alike,
    objects,
    unknown,
)

# An extract is these bytes, and then JSON.
_MARK = b"datarich_extract "
_NOT_KEPT = unknown("it was not used when the model was read, and so was not kept")


class Extracts:
    """What was asked of each data file, such as a sheet and a range, and what that gave.

    Unless it is `watching`, it keeps no record of what is used.
    """

    def __init__(self, watching: bool = True) -> None:
        self._watching = watching
        self._results: dict[str, dict[str, Any]] = {}
        # By identity: each value, so that it stays alive, and those that its use would count too.
        self._watched: dict[int, Any] = {}
        self._sources: dict[int, list[Any]] = {}
        self._used: set[int] = set()
        self._looked_at: set[int] = set()
        self._deferred: list[Any] | None = None

    @property
    def has_values(self) -> bool:
        return bool(self._watched)

    def read(self, key: str, content: bytes, request: str, reader: Callable[[bytes], Any]) -> Any:
        """What `reader` gives for a file, or gave before the file was cut to an extract."""
        results = self._results.setdefault(key, {})
        if request not in results:
            try:
                results[request] = (
                    _decode(json.loads(content.removeprefix(_MARK))[request])
                    if content.startswith(_MARK)
                    else reader(content)
                )
            except (Unfollowed, ValueError, LookupError) as problem:
                # Only our own message is kept, since Python's may quote the file.
                ours = isinstance(problem, Unfollowed)
                results[request] = Unfollowed(str(problem)) if ours else ValueError()
            if self._watching:
                self._watched |= {id(x): x for x in _with_fields(results[request])}
        if isinstance(result := results[request], Exception):
            raise type(result)(*result.args)
        return result

    def use(self, value: Any) -> Any:
        """Note that the code has looked at a value. A structure's fields count one by one."""
        if id(value) not in self._watched:
            return value
        if self._deferred is not None:
            self._deferred.append(value)
            self._looked_at.add(id(value))
            return value
        waiting = [value]
        while waiting:
            self._used.add(key := id(waiting.pop()))
            waiting += self._sources.pop(key, ())
        return value

    @contextmanager
    def deferred(self) -> Iterator[list[Any]]:
        """List the values that the code looks at. They count as used only if it raises an error."""
        looked_at: list[Any] = []
        try:
            with self.listing_in(looked_at):
                yield looked_at
        except Raised:
            for value in looked_at:
                self.use(value)
            raise

    @contextmanager
    def listing_in(self, looked_at: list[Any] | None) -> Iterator[None]:
        """With None, every look counts as a use, even within `deferred`."""
        outer, self._deferred = self._deferred, looked_at
        try:
            yield
        finally:
            self._deferred = outer

    def use_whole(self, value: Any) -> None:
        for x in _with_fields(value) if self._watched else ():
            self.use(x)

    def use_fields(self, structure: Any, names: Collection[str]) -> None:
        if isinstance(self.use(structure), dict):
            for name in structure.keys() & names:
                self.use_whole(structure[name])

    def use_variables(self, key: str, names: Collection[str]) -> None:
        for result in self._results.get(key, {}).values():
            self.use_fields(result, names)

    def derived(self, value: Any, *sources: Any) -> Any:
        """Note that a value has taken the place of others, so that to use it is to use them."""
        if self._watched:
            self.link(value, [x for s in sources if s is not value for x in _with_fields(s)])
        return value

    def link(self, value: Any, sources: list[Any]) -> None:
        """To use the value is to use these, though not their fields."""
        if value is not None and (watched := [x for x in sources if id(x) in self._watched]):
            self._watched[id(value)] = value
            self._sources.setdefault(id(value), []).extend(watched)

    def extract(self, key: str) -> bytes:
        """In place of a file. If nothing was read from it, this says only that it exists."""
        results = {
            request: _encode(self._used_part(result))
            for request, result in self._results.get(key, {}).items()
        }
        return _MARK + json.dumps(results, separators=(",", ":"), sort_keys=True).encode()

    def _used_part(self, value: Any) -> Any:
        if isinstance(value, dict):
            kept = {}
            for name, x in value.items():
                if name == PARTIAL or id(x) in self._used:
                    kept[name] = self._used_part(x)
                elif id(x) in self._looked_at or alike(x, _NOT_KEPT):
                    # The name stays, or the line that looks at it would seem to call a function.
                    kept[name] = _NOT_KEPT
            return kept
        if isinstance(value, np.ndarray) and id(value) not in self._used:
            return _NOT_KEPT
        return value


def _with_fields(value: Any) -> Iterator[Any]:
    """A value, and if it is a structure, its fields at every depth."""
    waiting, seen = [value], set()
    while waiting:
        if id(x := waiting.pop()) not in seen:
            seen.add(id(x))
            yield x
            waiting += x.values() if isinstance(x, dict) else ()


def _encode(value: Any) -> list[Any]:
    match value:
        case np.ndarray():
            return ["numbers", value.shape, value.ravel().tolist()]
        case Cell(items, names):
            return ["cell", items.shape, [*map(_encode, items.flat)], names]
        case dict():
            return ["structure", [[name, _encode(x)] for name, x in value.items()]]
        case Value():
            return ["unknown", value.reason]
        case Unfollowed():
            return ["unreadable", str(value)]
        case ValueError():
            return ["unreadable"]
    return ["text", value]


def _decode(stored: Any) -> Any:
    match stored:
        case ["numbers", [rows, columns], numbers]:
            return np.array(numbers, dtype=float).reshape(rows, columns)
        case ["cell", [rows, columns], items, names]:
            return Cell(objects(map(_decode, items)).reshape(rows, columns), bool(names))
        case ["structure", fields]:
            return {str(name): _decode(x) for name, x in fields}
        case ["unknown", reason]:
            return unknown(str(reason))
        case ["text", text]:
            return str(text)
        case ["unreadable", reason]:
            raise Unfollowed(str(reason))
    raise ValueError
