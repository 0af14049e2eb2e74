"""A series' `source`: arithmetic on columns. It is parsed and interpreted, never executed."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError, did_you_mean
from datarich.panel.transforms import Vector

# A program in postfix order: ("column", name), ("number", text) or ("apply", operation).
Program = list[tuple[str, str]]

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|[-+*/^()])|(?P<other>\S))"
)
_FUNCTIONS: dict[str, np.ufunc] = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_OPERATIONS: dict[str, np.ufunc] = _FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "^": 4}


def quote(column: str) -> str:
    """A column's name as a source writes it."""
    return column if re.fullmatch(r"[^\W\d]\w*", column) else f"`{column}`"


def parse(source: str) -> Program:
    """Put a source in postfix order, by the shunting-yard method."""

    def fail(cause: str) -> PanelError:
        return PanelError(
            f'the source "{source[:200]}" {cause}. Use columns, numbers, + - * / ^, brackets and '
            f"{', '.join(_FUNCTIONS)}; put an odd name in `back ticks`."
        )

    source = unicodedata.normalize("NFC", source).replace("−", "-").replace("×", "*")
    program: Program = []
    waiting: list[str] = []
    wants_value = True
    for token in _TOKEN.finditer(source):
        kind = token.lastgroup or ""
        text = "^" if token[kind] == "**" else token[kind]
        if wants_value and kind == "name" and source[token.end() :].lstrip().startswith("("):
            if text.lower() not in _FUNCTIONS:
                hint = did_you_mean(text, _FUNCTIONS).rstrip("?")
                raise fail(f'calls "{text}", which is not a function{"." + hint if hint else ""}')
            waiting.append(text.lower())
        elif wants_value and kind in ("number", "name", "quoted"):
            program.append(("number" if kind == "number" else "column", text))
            wants_value = False
        elif wants_value and kind == "symbol" and text in "(-+":
            waiting += {"(": ["("], "-": ["negate"], "+": []}[text]
        elif not wants_value and kind == "symbol" and text != "(":
            # Powers group to the right, and the rest to the left.
            binding = _BINDING.get(text, 0) + (text == "^")
            while waiting and waiting[-1] != "(" and _BINDING.get(waiting[-1], 9) >= binding:
                program.append(("apply", waiting.pop()))
            if text != ")":
                waiting.append(text)
                wants_value = True
            elif not waiting:
                raise fail("closes a bracket that it did not open")
            else:
                waiting.pop()
        else:
            raise fail(f'has an unexpected "{text}"')
    if wants_value or "(" in waiting:
        raise fail("ends too soon")
    program += [("apply", operation) for operation in reversed(waiting)]
    if not columns_of(program):
        raise fail("names no column")
    return program


def columns_of(program: Program) -> list[str]:
    return list(dict.fromkeys(text for kind, text in program if kind == "column"))


def evaluate(
    program: Program, columns: Mapping[str, Vector], label: Callable[[int], str]
) -> Vector:
    """Run a program. The result is missing wherever one of its columns is."""
    present = ~np.isnan([columns[name] for name in columns_of(program)]).any(axis=0)
    stack: list[Vector] = []
    for kind, text in program:
        if kind != "apply":
            stack.append(columns[text] if kind == "column" else np.full(present.shape, float(text)))
            continue
        operation = _OPERATIONS[text]
        arguments = [stack.pop() for _ in range(operation.nin)][::-1]
        with np.errstate(all="ignore"):
            stack.append(operation(*arguments))
        _check(present & ~np.isfinite(stack[-1]), text, arguments, label)
    return np.where(present, stack[0], np.nan)


def _check(
    wrong: NDArray[np.bool_], name: str, arguments: Sequence[Vector], label: Callable[[int], str]
) -> None:
    if wrong.any():
        at = int(wrong.argmax())
        values = [f"{argument[at]:g}" for argument in arguments]
        written = f" {name} ".join(values) if len(values) == 2 else f"{name}({values[0]})"
        cause = {"/": ", a division by zero", "log": ", as the log needs positive values"}
        raise PanelError(
            f"in {label(at)} its source needs {written}, which is undefined{cause.get(name, '')}. "
            "Correct the data, or change the source or the sample."
        )
