"""Read the `model` and `steady_state_model` blocks into the graph."""

import re
from collections import ChainMap
from collections.abc import Mapping

from datarich.language.source import Span
from datarich.language.statements import Statement
from datarich.language.syntax import Tree, parse_equation
from datarich.model.calibration import Calibration, shorten
from datarich.model.description import Residual
from datarich.model.expressions import Scope
from datarich.model.graph import PARAMETER, SHOCK, VARIABLE, ZERO, Graph

# A deterministic shock stays at its initval value, so it is a shock that never moves.
LEAVES = {"var": VARIABLE, "varexo": SHOCK, "varexo_det": SHOCK, "parameters": PARAMETER}


def expectation(graph: Graph, expectations: dict[str, int], node: int, lead: int) -> int:
    """E[node | t + lead] as a dated variable, which is added to `expectations`."""
    definition = graph.shift(node, -lead)
    name = next((key for key, found in expectations.items() if found == definition), None)
    name = name or f"EXPECTATION#{len(expectations) + 1}"
    expectations[name] = definition
    return graph.leaf(VARIABLE, name, lead)


class EquationReader:
    def __init__(self, kinds: Mapping[str, str]) -> None:
        self.kinds = kinds
        self.graph = Graph()
        self.dynamic: list[Residual] = []
        self.static: list[Residual] = []
        self.expectations: dict[str, int] = {}
        self.locals: dict[str, int] = {}
        self.formulas: dict[str, int] | None = None
        self.first_block: Span | None = None
        # Why steady_state_model cannot be used, if it calls a MATLAB function.
        self.unusable = ""

    def _declared(self, name: str) -> int | None:
        return self.graph.leaf(LEAVES[self.kinds[name]], name) if name in self.kinds else None

    def read_model(self, block: Statement) -> None:
        self.first_block = self.first_block or block.span
        scope = Scope(
            self.graph,
            lambda name: self.locals[name] if name in self.locals else self._declared(name),
            ChainMap(self.kinds, self.locals),  # type: ignore[arg-type]
            lambda node, lead: expectation(self.graph, self.expectations, node, lead),
        )
        for item in block.items:
            if item.text.startswith("#"):
                name, tree, span = _assignment(item.cut(1))
                if name in self.kinds or name in self.locals:
                    raise span.error(f'"{name}" is already in use. Give this local another name.')
                self.locals[name] = scope.build(tree, span)
                continue
            tags, left, right = parse_equation(item)
            node = self.graph.subtract(
                scope.build(left, item), ZERO if right is None else scope.build(right, item)
            )
            # The first-order solution is that of the regime in which no constraint binds.
            if "bind" in tags:
                continue
            name = f"'{tags['name']}'" if "name" in tags else ""
            number = len(self.static if "static" in tags else self.dynamic) + 1
            text = shorten(re.sub(r"^\[.*\]", "", item.text, flags=re.DOTALL))
            residual = Residual(node, f"equation {number} {name or f'`{text}`'} ({item.place})")
            if "static" not in tags:
                self.dynamic.append(residual)
            if "dynamic" not in tags:
                self.static.append(residual)

    def read_steady_state(self, block: Statement, calibration: Calibration) -> None:
        formulas = self.formulas = self.formulas or {}

        def resolve(name: str) -> int | None:
            if name in formulas:
                return formulas[name]
            if name in self.kinds:
                return self._declared(name)
            value = calibration.look_up(name)
            return None if value is None or value.reason else self.graph.constant(value.number)

        unknown = "has no value at this point of steady_state_model. Assign it on an earlier line."
        scope = Scope(self.graph, resolve, ChainMap(self.kinds, formulas), None, unknown)  # type: ignore[arg-type]
        for item in block.items:
            if item.text.startswith("["):
                raise item.error(
                    "this calls a MATLAB function, which is never run. Write its formulas out, or "
                    "replace the block by starting values in initval."
                )
            name, tree, span = _assignment(item)
            formulas[name] = scope.build(tree, span)

    def move_predetermined(self, names: set[str]) -> None:
        """Date these stocks at the end of the period, as Dynare does."""

        def earlier(kind: int, name: str, lead: int) -> int | None:
            return self.graph.leaf(kind, name, lead - 1) if name in names else None

        for residuals in (self.dynamic, self.static):
            nodes = self.graph.rewrite([residual.node for residual in residuals], earlier)
            residuals[:] = [r._replace(node=n) for r, n in zip(residuals, nodes, strict=True)]
        nodes = self.graph.rewrite(list(self.expectations.values()), earlier)
        self.expectations = dict(zip(self.expectations, nodes, strict=True))


def _assignment(span: Span) -> tuple[str, Tree, Span]:
    _, left, right = parse_equation(span)
    if left.kind != "name" or right is None:
        raise span.error('this must be an assignment, "name = expression;".')
    return left.text, right, span
