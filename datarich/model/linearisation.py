"""The model's first-order coefficients as a function of some of its parameters."""

from collections.abc import Collection, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from datarich.dynare.concepts import read_concept
from datarich.dynare.description import Description
from datarich.dynare.shocks import cholesky
from datarich.errors import SolutionError
from datarich.kernels import tape as op
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.newton import TOLERANCE, newton, through_steady_state
from datarich.language.graph import PARAMETER, VARIABLE, ZERO, Graph
from datarich.model.factors import factor_model
from datarich.model.flattening import Program, table
from datarich.model.leads_and_lags import Layout, Leaf
from datarich.model.over_time import (
    ConceptTrends,
    Gathered,
    Schedule,
    Terms,
    concept_trends,
    own_trends,
)
from datarich.model.steady_stage import follow_file
from datarich.model.steady_state import FROM_FILE, StaticModel, require_values, worst_equations


class Coefficients(NamedTuple):
    """See Linearisation. Shocks in the model's units are `shock_factor @ eps`."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    Z: Matrix
    level: Vector
    steady: Vector
    shock_factor: Matrix
    values: Vector  # of the tape, for the reverse pass


class Linearisation:
    """`A y[lagged](t−1) + B y(t) + C E y[forward](t+1) + D eps(t) = 0`, eps ~ N(0, I).

    y is in deviations from `steady`, or in log deviations if the file says `loglinear`.
    The concepts equal level + Z y(t). Here a variable in a concept always means its level: see
    `logs.with_logs`. `slopes`, `curved` and `mixes` are those of `over_time`, whose shifts are in
    the level. The concepts at the positions `detrended` have neither slope nor shift.
    `trends_in_expressions` is false only for the fits of earlier releases.
    """

    def __init__(
        self,
        description: Description,
        parameters: Mapping[str, float],
        free: Sequence[str] = (),
        concepts: Sequence[str] = (),
        given: Collection[str] = (),
        trends_in_expressions: bool = True,
        detrended: Collection[int] = (),
    ) -> None:
        description, parameters, self.stage = follow_file(description, parameters, free, given)
        self.file, self.free, self.concepts = description.file, tuple(free), tuple(concepts)
        self.declared = len(description.variables)
        graph, expectations = description.graph.copy(), dict(description.expectations)
        nodes = [read_concept(text, description, graph, expectations) for text in concepts]
        static = StaticModel(description, graph, expectations)
        self.schedule = Schedule(description.scales)
        if trends_in_expressions:
            trends = concept_trends(description, graph, expectations, nodes, detrended)
        else:
            trends = own_trends(description, concepts)
        self.curved = trends.curved
        layout, terms = _terms(static, expectations, nodes, trends, self.schedule, parameters)
        self.variables = tuple(layout.variables)
        self.equations = [residual.label for residual in description.dynamic]
        self.equations += [f"the definition of {x}" for x in self.variables[self.declared :]]
        self.lagged, self.forward = _columns(terms["A"]), _columns(terms["C"])
        self.concept_variables = [
            _columns([term for term in terms["Z"] if term[0] == row]) for row in range(len(nodes))
        ]
        unpacked = dict(terms)
        for name, columns in (("A", self.lagged), ("C", self.forward)):
            packed = {column: k for k, column in enumerate(columns.tolist())}
            terms[name] = [(i, packed[j], node) for i, j, node in terms[name]]
        n, k, r = len(self.variables), len(description.shocks), len(nodes)
        shapes = [(n, len(self.lagged)), (n, n), (n, len(self.forward)), (n, k), (r, n)]
        self._shapes = [*shapes, (r, 1), (n, 1), (k, k)]
        self._shapes += [(r, 1), (k * len(self.schedule.sets), k)]
        fields = [*Coefficients._fields[:8], "slopes", "mixes"]
        slots = self._compile(static, [terms[x] for x in fields], parameters)
        entries = {x: [(i, j, slots[node]) for i, j, node in unpacked[x]] for x in unpacked}
        self.factoring, self.core = factor_model(entries, n, k, r)
        self.slopes = Gathered(table(entries["slopes"], 3), self._shapes[8])
        self.mixes = Gathered(table(entries["mixes"], 3), self._shapes[9])

    def _compile(
        self, static: StaticModel, blocks: list[Terms], parameters: Mapping[str, float]
    ) -> Mapping[int, int]:
        """Make the tape. Return each node's slot among its values."""
        graph, description = static.graph, static.description
        ends = list(accumulate((rows * columns for rows, columns in self._shapes), initial=0))
        self._parts, self._size = [slice(*pair) for pair in pairwise(ends)], ends[-1]
        cells = [
            (start + i * width + j, node)
            for block, start, (_, width) in zip(blocks, ends, self._shapes, strict=False)
            for i, j, node in block
        ]
        outputs = [node for _, node in cells]
        moving = [*self.free, *(x + FROM_FILE for x in (self.stage.names if self.stage else ()))]
        self._staged = slice(len(self.free), len(moving))
        require_values(description, graph, [*outputs, *static.residuals], parameters, moving)
        self._follows = bool(static.unknowns and self.free) and not set(moving).isdisjoint(
            graph.names(static.residuals, PARAMETER)
        )
        checked = static.residuals if description.closed_form and description.check_formulas else []
        roots = [*outputs, *checked, *(static.roots if static.unknowns else ())]
        inputs = [*(graph.leaf(PARAMETER, name) for name in moving), *static.unknowns]
        program = Program(graph, roots, inputs, parameters)
        self._start, self._labels = program.values, static.labels
        self._tape = program.tape(graph.below([*outputs, *checked]))
        self._entries = table(((cell, program.slots[node]) for cell, node in cells), 2)
        self._seeded = self._entries[self._entries[:, 0] < ends[6]]
        self._checked = program.locate(checked)
        self.loglinear = description.loglinear
        if static.unknowns:
            self._system = static.system(program)
            try:
                start = static.solve(parameters)
            except SolutionError:
                if not self._follows:
                    raise
                start = static.guess(parameters)
            self._start[self._system.unknowns] = start
        return program.slots

    def _run(self, theta: Vector) -> tuple[str, Vector]:
        """The step that failed, if one did, and the tape's values."""
        values = self._start.copy()
        values[: len(self.free)] = theta
        if self.stage:
            if (staged := self.stage.evaluate(values[: len(self.free)])) is None:
                return "file", values
            values[self._staged] = staged
        failure = "newton" if self._follows and not newton(*self._system, values) else ""
        op.forward(self._tape, values)
        if not op.all_finite(self._entries, values):
            failure = failure or "finite"
        if len(self._checked) and not np.abs(values[self._checked]).max() <= TOLERANCE:
            failure = "formulas"
        return failure, values

    def tape_values(self, theta: Vector) -> Vector | None:
        """All that `evaluate` works out, in the tape's order."""
        failure, values = self._run(theta)
        return None if failure else values

    def coefficients(self, values: Vector) -> Coefficients:
        """The tape's values as matrices."""
        out, parts, shapes = np.zeros(self._size), self._parts, self._shapes
        out[self._entries[:, 0]] = values[self._entries[:, 1]]
        return Coefficients(
            out[parts[0]].reshape(shapes[0]),
            out[parts[1]].reshape(shapes[1]),
            out[parts[2]].reshape(shapes[2]),
            out[parts[3]].reshape(shapes[3]),
            out[parts[4]].reshape(shapes[4]),
            out[parts[5]],
            out[parts[6]],
            out[parts[7]].reshape(shapes[7]),
            values,
        )

    def mixes_at(self, values: Vector) -> np.ndarray:
        """(set, shock, shock), from the tape's values."""
        shocks = self.mixes.shape[1]
        return self.mixes.of(values).reshape(len(self.schedule.sets), shocks, shocks)

    def evaluate(self, theta: Vector) -> Coefficients | None:
        """The coefficients at `theta`, in the order of `free`. `explain` says why None."""
        values = self.tape_values(theta)
        return None if values is None else self.coefficients(values)

    def pullback(
        self,
        at: Coefficients,
        A_bar: Matrix,
        B_bar: Matrix,
        C_bar: Matrix,
        D_bar: Matrix,
        Z_bar: Matrix,
        level_bar: Vector,
    ) -> Vector:
        """The gradient with respect to theta, given those with respect to the coefficients."""
        seeds = np.concatenate((A_bar, B_bar, C_bar, D_bar, Z_bar, level_bar), axis=None)
        if len(seeds) != self._parts[5].stop:
            raise ValueError("each gradient must have the shape of its coefficients")
        cells, slots = self._seeded.T
        adjoints = np.bincount(slots, seeds[cells], len(at.values)).astype(float)
        return self.tape_pullback(at.values, adjoints)

    def tape_pullback(self, values: Vector, adjoints: Vector) -> Vector:
        """The gradient with respect to theta, given that with respect to the tape's values."""
        op.backward(self._tape, values, adjoints)
        if self._follows:
            through_steady_state(*self._system, values, adjoints)
        gradient = adjoints[: len(self.free)]
        if self.stage:
            gradient += self.stage.pullback(values[: len(self.free)], adjoints[self._staged])
        return gradient

    def explain(self, theta: Vector) -> str:
        """Why `evaluate` gives None."""
        failure, values = self._run(theta)
        c = self.coefficients(values)
        if not failure:
            return "the model can be linearised at these values."
        if failure == "file" and self.stage:
            return f"no steady state was found at these values: {self.stage.cause}."
        if failure == "newton":
            worst = worst_equations(self._labels, c.values[self._system.residuals])
            return f"no steady state was found at these values. The largest residuals:\n{worst}"
        declared = list(zip(self.variables, c.steady[: self.declared], strict=False))
        if bad := [name for name, value in declared if not np.isfinite(value)]:
            return (
                f"the steady state of {', '.join(bad[:8])} is not a finite real number. Check the "
                "formulas for a division by zero, or a root or log of a negative number."
            )
        if failure == "formulas":
            worst = worst_equations(self._labels, c.values[self._checked])
            return (
                f"{'the steady-state code' if self.stage else 'steady_state_model'} does not solve "
                f"the model. The largest residuals:\n{worst}\n"
                "Correct the block or these equations."
            )
        if not np.isfinite(c.shock_factor).all():
            return (
                "the shocks' covariance matrix is not positive semi-definite. Check that the "
                "correlations are between -1 and 1, and consistent with each other."
            )
        if self.loglinear and (bad := [name for name, value in declared if value <= 0]):
            return (
                f"loglinear needs a positive steady state, and that of {', '.join(bad[:8])} is "
                "not. Redefine these variables, or drop the option."
            )
        if not np.isfinite(self.mixes.of(values)).all():
            return (
                "heteroskedastic_shocks gives `values` to a shock whose usual size is zero. Give "
                "it a size, and `scales` of zero in the other periods."
            )
        rows = ~np.isfinite(np.hstack([c.A, c.B, c.C, c.D])).all(axis=1)
        places = [self.equations[i] for i in np.flatnonzero(rows)[:3]]
        rows = ~np.isfinite(np.column_stack([c.Z, c.level, self.slopes.of(values)])).all(axis=1)
        places += [f'the concept "{self.concepts[i]}"' for i in np.flatnonzero(rows)[:3]]
        return (
            f"there is no finite value or derivative at the steady state in {'; '.join(places)}. "
            "Look for a division by zero, or a root or log of a number that is not positive."
        )


def _columns(terms: Terms) -> Indices:
    return np.array(sorted({column for _, column, _ in terms}), dtype=np.int64)


def _terms(
    static: StaticModel,
    expectations: Mapping[str, int],
    concepts: Sequence[int],
    trends: ConceptTrends,
    schedule: Schedule,
    parameters: Mapping[str, float],
) -> tuple[Layout, dict[str, Terms]]:
    """Each field of Coefficients as (row, column, node), with nodes in the steady state."""
    graph, description = static.graph, static.description
    names = [*description.variables, *expectations]
    layout = Layout(description.file, names, description.shocks, graph.constant(-1))
    logged = set(description.variables if description.loglinear else ())

    def slopes(root: int) -> list[tuple[Leaf, int]]:
        return [
            (
                leaf,
                graph.multiply(node, _if_positive(graph, leaf[1])) if leaf[1] in logged else node,
            )
            for leaf, node in graph.derivatives(root).items()
        ]

    equations = [residual.node for residual in description.dynamic]
    equations += [graph.subtract(graph.leaf(VARIABLE, x), node) for x, node in expectations.items()]
    for row, equation in enumerate(equations):
        for leaf, node in slopes(equation):
            layout.add(row, leaf, node)
    terms = layout.terms
    terms["Z"] = [
        (row, layout.column(leaf), node)
        for row, concept in enumerate(concepts)
        for leaf, node in slopes(concept)
        if not layout.is_zero(leaf)
    ]
    terms["level"] = [
        (row, 0, graph.add(concept, trends.shifts.get(row, ZERO)))
        for row, concept in enumerate(concepts)
    ]
    terms["steady"] = [(row, 0, graph.leaf(*leaf)) for row, leaf in enumerate(layout.holds)]
    pairs = {pair: name for name in parameters if (pair := description.correlation(name))}
    factor = cholesky(graph, description.shocks, pairs)
    terms |= {
        "slopes": trends.slopes,
        "mixes": schedule.mix_terms(graph, description.shocks, factor),
    }
    for name, own in zip(description.shocks, factor, strict=True):
        size = graph.apply(op.ABS, graph.leaf(PARAMETER, f"stderr_{name}"))
        own |= {j: graph.multiply(size, entry) for j, entry in own.items()}
    terms["shock_factor"] = [(i, j, x) for i, row in enumerate(factor) for j, x in row.items()]
    products: dict[tuple[int, int], int] = {}
    for i, shock, node in terms["D"]:
        for j, entry in factor[shock].items():
            products[i, j] = graph.add(products.get((i, j), ZERO), graph.multiply(node, entry))
    terms["D"] = [(i, j, node) for (i, j), node in products.items()]
    nodes = iter(static.at_rest([node for block in terms.values() for _, _, node in block]))
    return layout, {
        name: [(i, j, next(nodes)) for i, j, _ in block] for name, block in terms.items()
    }


def _if_positive(graph: Graph, name: str) -> int:
    """A variable's level, which is NaN unless it has a logarithm."""
    level = graph.leaf(VARIABLE, name)
    return graph.divide(level, graph.apply(op.LESS, ZERO, level))
