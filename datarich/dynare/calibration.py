"""The values in force at one point of a file: parameters, helpers, initval and shocks."""

import copy
import math
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from datarich.dynare.expressions import Scope
from datarich.dynare.graph import Graph
from datarich.dynare.language.source import Span
from datarich.dynare.language.syntax import Tree, parse_expression
from datarich.errors import ModelError

_CONSTANTS = {"pi": math.pi, "eps": sys.float_info.epsilon, "true": 1.0, "false": 0.0}
_ELEMENT = re.compile(r"(M_\.params|oo_\.steady_state|oo_\.dr\.ys)\(([1-9]\d*)\)")


class Value(NamedTuple):
    """A number, or NaN and the reason. `inputs` are the parameters that it came from."""

    number: float
    reason: str = ""
    inputs: frozenset[str] = frozenset()
    node: int | None = None  # its formula, where the calibration keeps a trace


def unknown(reason: str) -> Value:
    return Value(math.nan, reason)


@dataclass
class Calibration:
    """As in Dynare, a parameter and MATLAB's variable of the same name are two things."""

    kinds: Mapping[str, str]
    parameters: dict[str, Value] = field(default_factory=dict)
    helpers: dict[str, Value] = field(default_factory=dict)
    initval: dict[str, Value] = field(default_factory=dict)
    # By pair of names in sorted order, for shocks and for measurement errors.
    covariances: dict[tuple[str, str], Value] = field(default_factory=dict)
    # After a `steady` command: the value that it gave a variable or a parameter, if any.
    after_steady: Callable[[str], Value | None] | None = None
    # A graph in which to keep each value's formula in the parameters.
    trace: Graph | None = None

    def snapshot(self) -> "Calibration":
        other = copy.copy(self)
        other.parameters, other.helpers = dict(self.parameters), dict(self.helpers)
        other.initval, other.covariances = dict(self.initval), dict(self.covariances)
        return other

    def covariance(self, a: str, b: str) -> Value:
        return self.covariances.get((min(a, b), max(a, b)), Value(0.0))

    def set_covariance(self, a: str, b: str, value: Value) -> None:
        self.covariances[min(a, b), max(a, b)] = value

    def declared(self, kind: str) -> list[str]:
        return [name for name, found in self.kinds.items() if found == kind]

    def look_up(self, name: str, matlab: bool = False) -> Value | None:
        if element := _ELEMENT.fullmatch(name):
            names = self.declared("parameters" if element[1] == "M_.params" else "var")
            return self.look_up(names[k - 1]) if (k := int(element[2])) <= len(names) else None
        kind = self.kinds.get(name)
        if matlab or kind is None:
            constant = Value(_CONSTANTS[name]) if name in _CONSTANTS else None
            value = self.helpers.get(name, constant)
            return value._replace(inputs=value.inputs | {name}) if value and kind else value
        if (
            kind in ("var", "parameters")
            and self.after_steady
            and (solved := self.after_steady(name))
        ):
            return solved
        if kind != "parameters":
            return self.initval.get(name, Value(0.0))
        value = self.parameters.get(name, unknown(f'"{name}" has no value yet at that point'))
        return value._replace(inputs=value.inputs | {name})

    def evaluate(self, span: Span, matlab: bool = False) -> Value:
        """Work out plain arithmetic. Anything that only MATLAB could work out is unknown."""
        graph = Graph()
        used: list[Value] = []
        lacking: list[str] = []

        def resolve(name: str) -> int | None:
            value = self.look_up(name, matlab)
            if value is None:
                lacking.append(name)
                return None
            used.append(value)
            return graph.constant(value.number)

        beyond = unknown(f"{span.place} needs MATLAB ({shorten(span.text)})")
        try:
            tree = parse_expression(span)
        except ModelError:
            if matlab or re.search(r"['\[:{@]", span.text):
                return beyond
            raise
        try:
            node = Scope(graph, resolve, ()).build(tree, span)
        except ModelError:
            if lacking and re.search(rf"\b{re.escape(lacking[-1])}\b(?!\s*\()", span.text):
                return unknown(f'{span.place} uses "{lacking[-1]}", which has no value there')
            return beyond
        number = graph.nodes[node][1]
        inputs = frozenset().union(*(value.inputs for value in used))
        reason = ""
        if math.isnan(number):
            first = next((value.reason for value in used if value.reason), None)
            reason = first or f"{span.place} gives no real number ({shorten(span.text)})"
        return Value(number, reason, inputs, self._formula(tree, span))

    def _formula(self, tree: Tree, span: Span) -> int | None:
        if (graph := self.trace) is None:
            return None

        def resolve(name: str) -> int | None:
            value = self.look_up(name, matlab=True)
            if value and value.node is None and not (value.reason or value.inputs):
                return graph.constant(value.number)
            return value.node if value else None

        try:
            return Scope(graph, resolve, ()).build(tree, span)
        except ModelError:
            return None


def shorten(text: str, width: int = 50) -> str:
    text = " ".join(text[: 20 * width].split())
    return text if len(text) <= width else text[: width - 3] + "..."
