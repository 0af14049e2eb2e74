"""Interpret expressions under Dynare's `loglinear` option, where a variable stands for its log.

Inside `log(...)` a variable is its level, so `log(y)` and `y` mean the same. A weighted sum of
variables is that sum of their logs. In any other expression a variable could be its log or its
level, so the expression is refused.
"""

import re
from collections.abc import Callable, Collection

from datarich.dynare.concepts import read_concept
from datarich.errors import ModelError
from datarich.language.graph import PARAMETER, VARIABLE, ZERO
from datarich.language.source import Source, Span, tidy
from datarich.language.syntax import Tree, fold, parse_expression
from datarich.model.model import Model, description_of

_LOGARITHMS = ("log", "ln", "log10", "log2")
_DATED_NAME = re.compile(r"(?<![\w.])([A-Za-z_]\w*)(?:\s*\(\s*([-+]?\s*\d+)\s*\))?")


def replace_variables(text: str, names: Collection[str], spell: Callable[[str, int], str]) -> str:
    """Replace each of `names` in an expression, with its lead or lag, by `spell(name, lead)`."""

    def replacement(match: re.Match[str]) -> str:
        if match[1] not in names:
            return match[0]
        return spell(match[1], int("".join((match[2] or "0").split())))

    return _DATED_NAME.sub(replacement, text)


def variables_in(text: str, model: Model) -> list[str]:
    """Return the model's variables that appear in an expression, in order of appearance."""
    names = (match[1] for match in _DATED_NAME.finditer(text))
    return [name for name in dict.fromkeys(names) if name in model.variables]


def with_logs(text: str, model: Model) -> str:
    """Write out the logs that `loglinear` implies, since a `Linearisation` takes levels."""
    if not model.loglinear:
        return text
    is_sum = _is_weighted_sum(text, model)
    bare = _outside_logs(text, model.variables)
    if not bare:
        return text
    if not is_sum:
        name = min(bare)
        raise ModelError(
            f'"{text}" is ambiguous: {model.name} says loglinear, so {name} may be its log or its '
            f'level. Write "log({name})" for the log, and "exp(log({name}))" for the level. Inside '
            "log(...), every variable is its level."
        )
    return replace_variables(
        text, model.variables, lambda name, lead: f"log({name}({lead}))" if lead else f"log({name})"
    )


def _outside_logs(text: str, variables: Collection[str]) -> set[str]:
    """Return the variables that appear in an expression outside any logarithm."""

    def gather(part: Tree, inner: list[set[str]]) -> set[str]:
        if part.kind in ("name", "call") and part.text in variables:
            return {part.text}
        if part.kind == "call" and part.text.lower() in _LOGARITHMS:
            return set()
        return set().union(*inner)

    span = Span(Source(f'concept "{text}"', tidy(text)), 0, tidy(text))
    return fold(parse_expression(span), gather)


def _is_weighted_sum(text: str, model: Model) -> bool:
    """Return whether an expression is linear in the variables and has no constant term."""
    description = description_of(model)
    graph = description.graph.copy()
    expectations: dict[str, int] = {}
    roots = [read_concept(text, description, graph, expectations), *expectations.values()]
    weights = [node for root in roots for node in graph.derivatives(root).values()]
    constants = graph.rewrite(roots, lambda kind, *_: None if kind == PARAMETER else ZERO)
    return not graph.names(weights, VARIABLE) and set(constants) == {ZERO}
