"""Which values of data files the code has used, and an extract that holds those alone.

Values are never changed in place, so one that came from a file is known by its identity.
"""

import json
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from datarich.dynare.matlab.values import PARTIAL, Cell, Unfollowed, Value, objects, unknown

# An extract is these bytes, and then JSON.
_MARK = b"datarich_extract "


class Extracts:
    """What was asked of each data file, such as a sheet and a range, and what that gave.

    Unless it is `watching`, it keeps no record of what is used.
    """

    def __init__(self, watching: bool = True) -> None:
        self._watching = watching
        self._results: dict[str, dict[str, Any]] = {}
        # By identity: a value, so that it stays alive, and the values that it was made from.
        self._watched: dict[int, list[Any]] = {}
        self._used: set[int] = set()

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
                self._watched |= {id(x): [x] for x in _with_fields(results[request])}
        if isinstance(result := results[request], Exception):
            raise type(result)(*result.args)
        return result

    def use(self, value: Any) -> Any:
        """Note that the code has looked at a value. A structure's fields count one by one."""
        waiting = [value]
        while waiting:
            if (key := id(waiting.pop())) in self._watched and key not in self._used:
                self._used.add(key)
                waiting += [x for source in self._watched[key][1:] for x in _with_fields(source)]
        return value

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
        if self._watched and (others := [x for x in sources if x is not value and x is not None]):
            self._watched.setdefault(id(value), [value]).extend(others)
            self._used.discard(id(value))
        return value

    def extract(self, key: str) -> bytes:
        """In place of a file. If nothing was read from it, this says only that it exists."""
        results = {
            request: _encode(self._used_part(result))
            for request, result in self._results.get(key, {}).items()
        }
        return _MARK + json.dumps(results, separators=(",", ":"), sort_keys=True).encode()

    def _used_part(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {
                name: self._used_part(x)
                for name, x in value.items()
                if name == PARTIAL or id(x) in self._used
            }
        if isinstance(value, np.ndarray) and id(value) not in self._used:
            return unknown("it was not used when the model was read, and so was not kept")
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
