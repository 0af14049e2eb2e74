"""What changes over the sample: the slopes of trends, and the shocks' sizes, as nodes."""

import math
import random
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from datarich.dynare.description import Description, Scale
from datarich.kernels import tape as op
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.language.graph import ONE, PARAMETER, VARIABLE, ZERO, Graph

Terms = list[tuple[int, int, int]]
_ROUNDING = 1e-12


class Gathered(NamedTuple):
    """A matrix whose entries (row, column, slot) are among a tape's values."""

    entries: Indices
    shape: tuple[int, int]

    def of(self, values: Vector) -> Matrix:
        out = np.zeros(self.shape)
        out[self.entries[:, 0], self.entries[:, 1]] = values[self.entries[:, 2]]
        return out

    def add_to(self, adjoints: Vector, bar: Matrix) -> None:
        rows, columns, slots = self.entries.T
        np.add.at(adjoints, slots, bar.reshape(self.shape)[rows, columns])


class ConceptTrends(NamedTuple):
    """What `observation_trends` adds to each concept: its `slopes` times t, and its `shifts`.

    A shift comes from leads and lags: y − y(−1) has no slope, and the slope of y as its shift.
    The concepts in `curved` are not linear in a variable with a trend, so theirs is no line.
    """

    slopes: Terms
    shifts: dict[int, int]
    curved: list[int]


def concept_trends(
    description: Description,
    graph: Graph,
    expectations: Mapping[str, int],
    concepts: Sequence[int],
    detrended: Collection[int],
) -> ConceptTrends:
    """A variable brings its trend to every expression. Under `loglinear` its log has the trend.

    The concepts at the positions `detrended` are taken without theirs.
    """
    trends = ConceptTrends([], {}, [])
    if not description.trends:
        return trends
    lines = {name: _Line(slope, ZERO, True) for name, slope in description.trends.items()}
    logged = description.variables if description.loglinear else ()
    for name, definition in expectations.items():
        lines[name] = _line(graph, definition, lines, logged)
    for row, concept in enumerate(concepts):
        if row in detrended:
            continue
        slope, shift, straight = _line(graph, concept, lines, logged)
        if not straight:
            trends.curved.append(row)
            continue
        if not abs(_at_random(graph, slope, 0)) < _ROUNDING:
            trends.slopes.append((row, 0, slope))
        trends.shifts[row] = shift
    return trends


def own_trends(description: Description, concepts: Sequence[str]) -> ConceptTrends:
    """As in earlier releases' fits: only a concept that is the very variable has its trend."""
    spelling = "log({})" if description.loglinear else "{}"
    slopes = {spelling.format(name): node for name, node in description.trends.items()}
    texts = ("".join(text.split()) for text in concepts)
    return ConceptTrends([(i, 0, slopes[x]) for i, x in enumerate(texts) if x in slopes], {}, [])


class _Line(NamedTuple):
    slope: int
    shift: int
    straight: bool


def _line(graph: Graph, root: int, lines: Mapping[str, _Line], logged: Sequence[str]) -> _Line:
    """An expression's trend, from the `lines` of its variables."""
    slope, shift, straight = ZERO, ZERO, True
    for (kind, name, lead), weight in graph.derivatives(root).items():
        own = lines.get(name) if kind == VARIABLE else None
        if own is None or own == (ZERO, ZERO, True):
            continue
        if name in logged:
            weight = graph.multiply(weight, graph.leaf(kind, name, lead))
        here, there = (_at_random(graph, weight, point) for point in (0, 1))
        steady = not graph.moves[weight] or math.isclose(here, there, rel_tol=_ROUNDING)
        straight = straight and own.straight and steady
        ahead = graph.add(own.shift, graph.multiply(graph.constant(lead), own.slope))
        slope = graph.add(slope, graph.multiply(weight, own.slope))
        shift = graph.add(shift, graph.multiply(weight, ahead))
    return _Line(slope, shift, straight)


def _at_random(graph: Graph, node: int, point: int) -> float:
    """A node's value at one of some fixed random points, which differ in all but the parameters.

    That tells whether it is zero, or constant, where the graph does not simplify it.
    """

    def value(kind: int, name: str, lead: int) -> int:
        seed = name if kind == PARAMETER else f"{name} {lead} {point}"
        return graph.constant(random.Random(seed).uniform(0.5, 1.0))

    result = graph.value(graph.rewrite([node], value, static=True)[0])
    return math.nan if result is None else result


class Schedule:
    """The distinct sets of scales in `heteroskedastic_shocks`, and the rows in which each holds.

    With shocks L ε that are scaled by S, the model is as if ε were mixed by L⁻¹ S L.
    """

    def __init__(self, scales: Sequence[Scale]) -> None:
        self._edges = sorted({x.first for x in scales} | {x.last + 1 for x in scales})
        self.sets: list[dict[str, tuple[float, bool]]] = []
        self._numbers = [-1]
        for row, _ in pairwise([*self._edges, 0]):
            own = {x.shock: (x.value, x.relative) for x in scales if x.first <= row <= x.last}
            self.sets += [own] if own and own not in self.sets else []
            self._numbers.append(self.sets.index(own) if own else -1)

    def sets_at(self, first_row: int, periods: int) -> Indices:
        """Each period's set, or −1. As in Dynare, the first period is drawn with the start."""
        rows = first_row + np.arange(periods)
        numbers = np.array(self._numbers)[np.searchsorted(self._edges, rows, side="right")]
        numbers[:1] = -1
        return numbers

    def mix_terms(
        self, graph: Graph, shocks: Sequence[str], factor: Sequence[Mapping[int, int]]
    ) -> Terms:
        """Each set's mix, one below another. `factor` is L for shocks of size one."""
        terms = []
        for number, scales in enumerate(self.sets):
            rows: list[dict[int, int]] = []
            for i, (shock, own) in enumerate(zip(shocks, factor, strict=True)):
                value, relative = scales.get(shock, (1.0, True))
                size = ONE if relative else graph.leaf(PARAMETER, f"stderr_{shock}")
                scale = graph.divide(graph.constant(value), graph.apply(op.ABS, size))
                row = {j: graph.multiply(scale, entry) for j, entry in own.items()}
                for k in own.keys() - {i}:
                    for j, entry in rows[k].items():
                        row[j] = graph.subtract(row.get(j, ZERO), graph.multiply(own[k], entry))
                rows.append({j: graph.apply(op.PIVOT_DIVIDE, x, own[i]) for j, x in row.items()})
                terms += [(number * len(shocks) + i, j, x) for j, x in rows[i].items()]
        return terms
