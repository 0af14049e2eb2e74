"""The macro language's values and operators.

A value is a bool, a float, a str, a list (an array) or a tuple.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from datarich.language import size_limits


class MacroProblem(Exception):
    """A macro expression cannot be evaluated. The caller adds the place."""


_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow,
    "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge,
}  # fmt: skip
_TYPES = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_MATH = "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _MATH.split()},
    **{f"is{name}": lambda x, kind=kind: type(x) is kind for name, kind in _TYPES.items()},
    "ln": math.log,
    "mod": math.fmod,
    "max": max,
    "min": min,
    "sum": sum,
    "length": len,
    "empty": lambda x: len(x) == 0,
    "isempty": lambda x: len(x) == 0,
    "sign": lambda x: int(x > 0) - int(x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normcdf": lambda x, mean=0.0, sd=1.0: math.erfc((mean - x) / sd / math.sqrt(2)) / 2,
    "normpdf": lambda x, mean=0.0, sd=1.0: (
        math.exp(-(((x - mean) / sd) ** 2) / 2) / sd / math.sqrt(2 * math.pi)
    ),
}


def check_length(length: float) -> None:
    """Raise a `MacroProblem` if an array or string of this length is over the limit."""
    if not length <= size_limits.MACRO_ITEMS:
        raise MacroProblem(
            f"this array or string is over the limit of {size_limits.MACRO_ITEMS:,} items. "
            "Check its bounds."
        )


def count_items(value: Any) -> int:
    """Count the items of a value at all depths. Raise a `MacroProblem` if it is over a limit."""
    count = 0
    level = [value]
    for _ in range(size_limits.MACRO_NESTING):
        nested = [item for item in level if isinstance(item, list | tuple | str)]
        count += sum(map(len, nested))
        check_length(count)
        level = [item for group in nested if not isinstance(group, str) for item in group]
        if not level:
            return count
    raise MacroProblem(f"arrays are nested deeper than the limit of {size_limits.MACRO_NESTING}.")


def from_python(value: Any) -> Any:
    """Convert a value that the user has given in `defines` to a macro value."""
    if isinstance(value, bool | str):
        return value
    if isinstance(value, tuple):
        return tuple(map(from_python, value))
    if isinstance(value, list | range):
        return list(map(from_python, value))
    return float(value)


def show(value: Any) -> str:
    """Return the text that @{...} inserts for a value."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    inside = ", ".join(map(show, value))
    return f"[{inside}]" if isinstance(value, list) else f"({inside})"


def truth(value: Any) -> bool:
    """Return whether a condition holds. Only a boolean or a number can be a condition."""
    if not isinstance(value, bool | float):
        raise MacroProblem(f"a condition must be true, false or a number, not {show(value)[:40]}.")
    return bool(value)


def make_range(first: float, step: float, last: float) -> list[float]:
    """Return first:step:last, which includes `last` even if rounding falls just short of it."""
    count = (last - first) / step + 1e-10
    check_length(count + 1)
    return [first + k * step for k in range(math.floor(count) + 1)]


def subscript(value: Any, indices: list[Any]) -> Any:
    """Return `value[indices]`, counting from 1. An index may itself be an array."""
    flat = [k for index in indices for k in (index if isinstance(index, list) else [index])]
    for k in flat:
        if not (k == int(k) and 1 <= k <= len(value)):
            raise MacroProblem(f"the index {show(k)} is not one of 1 to {len(value)}.")
    items = [value[int(k) - 1] for k in flat]
    if isinstance(value, str):
        return "".join(items)
    return items[0] if len(items) == 1 else items


def unary(sign: str, value: Any) -> Any:
    """Apply a unary operator, or a cast such as `(string)`."""
    match sign.strip("() \t"):
        case "-":
            return 0.0 - value  # a float, and never −0
        case "+":
            return value + 0.0
        case "!":
            return not truth(value)
        case "string":
            return show(value)
        case "array" | "tuple" as kind:
            return _TYPES[kind](value if isinstance(value, list | tuple) else [value])
        case kind:
            if isinstance(value, list | tuple):
                (value,) = value
            number = float({"true": 1, "false": 0}.get(value, value))
            return bool(number) if kind == "bool" else number


def binary(sign: str, a: Any, b: Any) -> Any:
    """Apply a binary operator. Raise a `TypeError` if it does not suit the operands.

    On arrays, + concatenates, * and ^ are Cartesian products, and -, | and & are set operations.
    """
    if sign == "==":
        return _typed(a) == _typed(b)
    if sign == "!=":
        return _typed(a) != _typed(b)
    if sign == "in":
        return _typed(a) in map(_typed, b)
    if not isinstance(a, list):
        if isinstance(a, str | tuple) != isinstance(b, str | tuple) or isinstance(b, list):
            raise TypeError
        return _ARITHMETIC[sign](a, b)
    if sign == "^":
        result = a
        check_length(len(a) ** min(b, 50) * b * b)
        for _ in range(int(b) - 1):
            result = binary("*", result, a)
        return result
    if not isinstance(b, list):
        raise TypeError
    if sign == "+":
        return a + b
    if sign == "*":
        check_length(len(a) * len(b))
        return [(*_as_tuple(x), *_as_tuple(y)) for x in a for y in b]
    in_a, in_b = set(map(repr, a)), set(map(repr, b))
    if sign == "-":
        return [x for x in a if repr(x) not in in_b]
    if sign == "|":
        return a + [x for x in b if repr(x) not in in_a]
    if sign == "&":
        return [x for x in b if repr(x) in in_a]
    raise TypeError


def _typed(value: Any) -> Any:
    """Pair a value with its type for comparison, so that true does not equal 1."""
    return type(value), [*map(_typed, value)] if isinstance(value, list | tuple) else value


def _as_tuple(value: Any) -> tuple:
    return value if isinstance(value, tuple) else (value,)
