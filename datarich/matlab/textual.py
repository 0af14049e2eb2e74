"""MATLAB's functions of strings, cell arrays and structures."""

import posixpath
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from datarich.matlab.values import (
    EMPTY,
    PARTIAL,
    Array,
    Cell,
    Handle,
    MatlabError,
    Unfollowed,
    Value,
    check_size,
    count,
    handles_in,
    is_traced,
    known,
    names_of,
    objects,
    scalar,
    text,
    texts,
)

_CONVERSION = re.compile(r"%%|%[-+ 0#]*\d{0,2}(?:\.\d{0,2})?[dfegsiuEG]")


def _numbers(x: Any) -> Array:
    """Return known numbers. Traced ones are refused, since the result would lose their formulas."""
    if is_traced(x):
        raise Unfollowed("")
    return known(x)


def _on_each_string(function: Callable[[str], str]) -> Callable[[Any], Any]:
    """Make a function of one string apply to a cell array of them too."""

    def mapped(x: Any) -> Any:
        if not isinstance(x, Cell):
            return function(text(x))
        return Cell(
            objects(function(text(item)) for item in x.items.flat).reshape(x.items.shape), x.names
        )

    return mapped


def _string_comparison(test: Callable[[str, str], bool]) -> Callable[[Any, Any], Array]:
    """Make a function like `strcmp`, which broadcasts over cells and is false for non-strings."""

    def compared(a: Any, b: Any) -> Array:
        left, right = (x.items if isinstance(x, Cell) else objects([x]) for x in (a, b))
        check_size(*np.broadcast_shapes(left.shape, right.shape))
        pairs = np.broadcast(left, right)
        found = [_is_text(x) and _is_text(y) and test(x, y) for x, y in pairs]
        return np.array(found, dtype=bool).reshape(pairs.shape)

    return compared


def _is_text(x: Any) -> Any:
    """Return whether a value is a string. Raise `Unfollowed` if it is unknown."""
    if isinstance(x, Value):
        raise Unfollowed(x.reason)
    return isinstance(x, str)


def _strmatch(wanted: Any, among: Any, exact: str = "") -> Array:
    name = text(wanted).rstrip()
    found = [x.rstrip() == name if exact else x.startswith(name) for x in texts(among)]
    return np.flatnonzero(found)[:, None] + 1.0


def _ismember(wanted: Any, among: Any) -> tuple[Array, Array]:
    """Return whether each of `wanted` is in `among`, and its first position there or 0."""

    def listed(x: Any) -> list[Any]:
        return texts(x) if isinstance(among, Cell | str) else _numbers(x).ravel("F").tolist()

    first = {x: k for k, x in reversed(list(enumerate(listed(among), 1)))}
    shape = (1, 1) if isinstance(wanted, str) else getattr(wanted, "items", wanted).shape
    at = np.array([first.get(x, 0) for x in listed(wanted)], dtype=float).reshape(shape, order="F")
    return at > 0, at


def _num2str(x: Any, form: Any = None) -> str:
    if isinstance(x, str):
        return x
    if isinstance(form, str):
        return sprintf(form, x)
    number = _numbers(x).item()
    if number.is_integer() and form is None:
        return str(int(number))
    digits = max(int(np.floor(np.log10(abs(number)))), 0) + 5 if form is None else count(form)
    return f"{number:.{min(digits, 99)}g}"


def sprintf(form: Any, *arguments: Any) -> str:
    """Format as MATLAB does: arrays are flattened, and the format repeats until all are used."""
    form = text(form).replace("\\n", "\n").replace("\\t", "\t")
    items = [y for x in arguments for y in ([x] if isinstance(x, str) else _numbers(x).ravel("F"))]
    check_size(
        len(items), len(form) + max((len(x) for x in items if isinstance(x, str)), default=9)
    )
    items.reverse()

    def fill(field: re.Match[str]) -> str:
        conversion = field[0]
        if conversion == "%%":
            return "%"
        if not items:
            return ""
        item = items.pop()
        if isinstance(item, str):
            return item
        if conversion[-1] in "dius" and not item.is_integer():
            return f"{item:e}"
        if conversion[-1] == "s":
            return chr(int(item))
        return conversion.replace("u", "d") % item

    result = ""
    while True:
        before = len(items)
        result += _CONVERSION.sub(fill, form)
        if not items or len(items) == before:
            return result


def _strcat(*parts: Any) -> Any:
    columns = [texts(x) if isinstance(x, Cell) else [text(x).rstrip()] for x in parts]
    length = max(map(len, columns))
    check_size(length, sum(max(map(len, column), default=0) for column in columns))
    rows = [
        "".join(x) for x in zip(*(c * length if len(c) == 1 else c for c in columns), strict=True)
    ]
    return Cell(objects(rows)) if any(isinstance(x, Cell) for x in parts) else rows[0]


def _strrep(whole: Any, old: Any, new: Any) -> str:
    check_size(len(text(whole)) + text(whole).count(text(old)) * len(text(new)))
    return text(whole).replace(text(old), text(new)) if old else whole


def _char(*parts: Any) -> Any:
    check_size(sum(len(texts(x)) for x in parts))
    rows = [row for x in parts for row in texts(x)]
    return rows[0] if len(rows) == 1 else names_of(rows)


def _struct(*pairs: Any) -> dict[str, Any]:
    if any(isinstance(x, Cell) for x in pairs):
        raise Unfollowed("")
    return dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))


def _fields(x: Any) -> dict[str, Any]:
    """Return a structure whose fields are all known. Raise `Unfollowed` if it may have others."""
    if PARTIAL in x:
        raise Unfollowed(x[PARTIAL].reason)
    return x


def _isfield(x: Any, name: Any) -> Array:
    return scalar(isinstance(x, dict) and (text(name) in x or text(name) in _fields(x)))


def _isequal(a: Any, b: Any) -> Array:
    if isinstance(a, str | Cell) or isinstance(b, str | Cell):
        return scalar(type(a) is type(b) and texts(a) == texts(b))
    return scalar(np.array_equal(_numbers(a), _numbers(b)))


def _solver_options(*given: Any) -> dict[str, Any]:
    """Keep only the function handles among the options, which a skipped optimiser could call."""
    functions = {f"function {k}": x for k, x in enumerate(given) if handles_in(x)}
    return functions | {PARTIAL: Value(np.nan, "it is a solver's option")}


def _error(message: Any = "", *rest: Any) -> tuple[()]:
    """Raise MATLAB's `error(message)`, `error(identifier, message)` or `error(structure)`."""
    if isinstance(message, dict):
        raise MatlabError(text(message["message"]), text(message.get("identifier", "")))
    if rest and re.fullmatch(r"[\w-]+(:[\w-]+)+", text(message)):
        raise MatlabError(text(rest[0]), identifier=text(message))
    raise MatlabError(text(message))


def _cell(rows: Any, columns: Any = None) -> Cell:
    shape = count(rows), count(rows if columns is None else columns)
    check_size(*shape)
    return Cell(objects([EMPTY] * (shape[0] * shape[1])).reshape(shape))


TEXTUAL: dict[str, Callable[..., Any]] = {
    "deblank": _on_each_string(str.rstrip), "strtrim": _on_each_string(str.strip),
    "lower": _on_each_string(str.lower), "upper": _on_each_string(str.upper),
    "strcmp": _string_comparison(str.__eq__),
    "strcmpi": _string_comparison(lambda a, b: a.lower() == b.lower()),
    "startsWith": _string_comparison(str.startswith), "endsWith": _string_comparison(str.endswith),
    "contains": _string_comparison(str.__contains__), "strmatch": _strmatch, "ismember": _ismember,
    "num2str": _num2str, "sprintf": sprintf, "strcat": _strcat, "strrep": _strrep, "char": _char,
    "strvcat": _char, "struct": _struct, "isfield": _isfield, "isequal": _isequal, "cell": _cell,
    "error": _error, "rethrow": _error, "string": text, "dates": text,
    "int2str": lambda x: str(int(np.trunc(_numbers(x).item() + np.sign(known(x).item()) / 2))),
    "str2double": lambda x: scalar(float(text(x))),
    "cellstr": lambda x: Cell(objects(map(str.rstrip, texts(x)))),
    "fieldnames": lambda x: Cell(objects(_fields(x))),
    "getfield": lambda x, name: x[text(name)],
    "setfield": lambda x, name, value: x | {text(name): value},
    "num2cell": lambda x: Cell(objects(x.reshape(-1, 1, 1)).reshape(x.shape)),
    "deal": lambda *values, outputs: values * outputs if len(values) == 1 else values,
    "ischar": lambda x: scalar(isinstance(x, str)),
    "iscell": lambda x: scalar(isinstance(x, Cell)),
    "isstruct": lambda x: scalar(isinstance(x, dict)),
    "isnumeric": lambda x: scalar(isinstance(x, np.ndarray) and x.dtype != bool),
    "is_function_handle": lambda x: scalar(isinstance(x, Handle)),
    # The code runs in the model's folder, and as if under MATLAB.
    "isoctave": lambda: scalar(False),
    "pwd": lambda: ".",
    "filesep": lambda: "/",
    "fullfile": lambda *parts: posixpath.join(*map(text, parts)),
    # The solvers need no options, and a model's auxiliary variables are our own.
    "optimset": _solver_options, "optimoptions": _solver_options,
    "add_auxiliary_variables_to_steadystate": lambda steady, *_: steady,
}  # fmt: skip
