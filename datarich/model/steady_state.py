"""The static model, and its steady state at the model's own values."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from datarich.dynare.description import Description
from datarich.errors import ModelError, SolutionError, notify, some
from datarich.kernels.jit import Indices, Vector
from datarich.kernels.newton import TOLERANCE
from datarich.language.graph import PARAMETER, SHOCK, VARIABLE, ZERO, Graph
from datarich.model.flattening import Program
from datarich.model.root_search import System, build_system, find_root

# Added to a name, for the parameter that holds what a steady-state file made of it.
FROM_FILE = "#file"


class StaticModel:
    """The model without its dates.

    `unknowns` are the leaves that must be solved for. There are none when the file gives
    formulas, or when the steady state is zero whatever the parameters.
    """

    def __init__(self, description: Description, graph: Graph, expectations: Mapping[str, int]):
        self.description, self.graph = description, graph
        self._expectations = expectations
        self._levels: dict[str, int] = {}
        starts = {name: self._start(name) for name in description.variables}
        self.unknowns: list[int] = []
        equations = [residual.node for residual in description.static]
        nodes = graph.rewrite(
            list(description.formulas.values()),
            lambda kind, name, _: None if kind == PARAMETER else self._start(name),
            static=True,
        )
        levels = starts | dict(zip(description.formulas, nodes, strict=True))
        self._set_levels(levels)
        if not description.closed_form and any(
            node != ZERO for node in [*map(levels.get, starts), *self.at_rest(equations)]
        ):
            leaves = {name: graph.leaf(VARIABLE, name) for name in description.variables}
            self._set_levels(levels | leaves)
            self.unknowns = list(leaves.values())
        self.residuals = self.at_rest(equations)
        position = {name: j for j, name in enumerate(description.variables)}
        self.jacobian = [
            (i, position[name], node)
            for i, residual in enumerate(self.residuals if self.unknowns else ())
            for (_, name, _), node in graph.derivatives(residual).items()
        ]

    def _start(self, name: str) -> int:
        return self.graph.constant(self.description.initval.get(name, 0.0))

    def _set_levels(self, levels: dict[str, int]) -> None:
        self._levels = levels
        for name, definition in self._expectations.items():
            levels[name] = self.at_rest([definition])[0]

    def level(self, kind: int, name: str, lead: int = 0) -> int | None:
        """The node of a leaf in the steady state. None for a parameter that stays as it is."""
        return self._start(name) if kind == SHOCK else self._levels.get(name)

    def at_rest(self, nodes: Sequence[int]) -> list[int]:
        """Expressions evaluated in the steady state."""
        return self.graph.rewrite(nodes, self.level, static=True)

    @property
    def roots(self) -> list[int]:
        return [*self.residuals, *(node for _, _, node in self.jacobian)]

    def system(self, program: Program) -> System:
        return build_system(self.graph, program, self.unknowns, self.residuals, self.jacobian)

    def guess(self, parameters: Mapping[str, float]) -> Vector:
        known = {**self.description.initval, **evaluate_formulas(self.description, parameters)}
        start = np.array([known.get(name, 0.0) for name in self.description.variables])
        return np.nan_to_num(start, posinf=0, neginf=0)

    def _copies(self) -> Vector:
        """How many variables stand for each unknown, once leads and lags are of one period."""
        leads = {name: {-1, 1} for name in self.description.variables}
        for node in self.graph.below((r.node for r in self.description.dynamic), moving=True):
            kind, name, lead = self.graph.nodes[node]
            if kind == VARIABLE and name in leads:
                leads[name].add(lead)
        return np.array([max(found) - min(found) - 1.0 for found in leads.values()])

    def solve(self, parameters: Mapping[str, float]) -> Vector:
        """The unknowns' values, searched for from initval."""
        description = self.description
        program = Program(self.graph, self.roots, self.unknowns, parameters)
        system = self.system(program)
        outcome, point = find_root(system, program.values, self.guess(parameters), self._copies())
        if outcome == "many":
            notify(
                f"{description.file}: the steady state is not unique, as happens with a unit root, "
                "and we took one near initval. To choose, give exact values there."
            )
        if outcome != "none":
            return point
        lost = [name for name in description.variables if name in description.missing]
        advice = description.steady_state_advice or (
            f"The starting value of {lost[0]} is unknown: {description.missing[lost[0]]}."
            if lost
            else "Check these equations, give closer values in initval, or write a "
            "steady_state_model block."
        )
        residuals, jacobian = system.evaluate(program.values, point)
        if np.abs(residuals).max() < TOLERANCE:
            terms = np.nan_to_num(np.abs(jacobian) @ np.abs(point))
            residuals = residuals / np.maximum(terms, 1e-300)
            advice = f"These are relative, as the terms fade to nothing there. {advice}"
        worst = worst_equations(self.labels, residuals)
        raise SolutionError(
            f"{description.file}: no steady state was found from initval. The largest residuals "
            f"at the best point:\n{worst}\n{advice}"
        )

    @property
    def labels(self) -> list[str]:
        return [residual.label for residual in self.description.static]


def evaluate_formulas(description: Description, values: Mapping[str, float]) -> dict[str, float]:
    """What steady_state_model gives its variables and parameters."""
    graph, known = description.graph.copy(), {**description.initval, **values}
    nodes = graph.rewrite(
        list(description.formulas.values()),
        lambda kind, name, lead: graph.constant(known.get(name, 0.0)),
    )
    return dict(zip(description.formulas, (graph.nodes[node][1] for node in nodes), strict=True))


def worst_equations(labels: Sequence[str], residuals: Vector) -> str:
    sizes = np.nan_to_num(np.abs(residuals), nan=np.inf)
    order: Indices = np.argsort(-sizes, kind="stable")[:5]
    return "\n".join(
        f"    {residuals[i]:10.3g}  {labels[i]}" for i in order if sizes[i] > 1e-10 or i == order[0]
    )


def require_values(
    description: Description,
    graph: Graph,
    roots: Sequence[int],
    parameters: Mapping[str, float],
    free: Collection[str] = (),
) -> None:
    """Refuse a model that needs a value which the file does not give."""
    needed = set(graph.names(roots, PARAMETER)) - set(free)
    lacking = [name for name, value in parameters.items() if name in needed and math.isnan(value)]
    lacking += [name for name in description.shocks if name in description.missing]
    refuse_lacking(description, lacking)


def refuse_lacking(description: Description, lacking: Sequence[str]) -> None:
    if lacking:
        first, *rest = (name.removesuffix(FROM_FILE) for name in lacking)
        others = f" Nor do {some(rest, 11)}." if rest else ""
        raise ModelError(
            f'{description.file}: "{first}" has no value: '
            f"{description.missing.get(lacking[0], 'it was set to NaN')}.{others} "
            "Assign a number in the file, or use with_parameters."
        )
