"""NUTS on Λ → Λ M, for each large family of collapsed series, together with θ.

M is an invertible matrix of the concepts' size, so the step costs the same for any number of
series: the collapsed rows are multiplied by M, and the prior needs only moments of Λ. A leapfrog
step multiplies M by the Cayley transform of its displacement X. That is reversible and preserves
the group's Haar measure, under which the density has the factor |det M| for each series (Liu and
Sabatti, 2000). Gradients are in X at zero. M acts on loadings divided by their priors' scales.
"""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.families import Family
from datarich.priors import POOLED_DEGREES
from datarich.sampling.target import Target

_MOST_ENTRIES = 1000


def rotating(families: list[Family], collapse: np.ndarray) -> list[Family]:
    """The families' collapsed members, where they outnumber their concepts."""
    chosen, entries = [], 0
    for family in families:
        kept, size = collapse[family.series], len(family.concepts)
        if kept.sum() > size + 2 and entries + size**2 <= _MOST_ENTRIES:
            positions, means, scales = family.positions, family.means, family.scales
            parts = positions[kept], means[kept], scales[kept]
            chosen.append(Family(family.series[kept], family.concepts, *parts, family.pooled))
            entries += size**2
    return chosen


class _Turn(NamedTuple):
    """What is fixed about one family during a move."""

    family: Family
    entries: slice  # M's, in the position
    cells: Indices  # of the filter's flattened weights, (rows now and lagged, concepts)
    units: Vector
    weights: Matrix  # at those cells, over `units`
    squares: np.ndarray  # Λ'Λ if pooled; otherwise one weighted Λ'Λ for each column of M
    pulls: Matrix  # the linear term from the priors' means


class RotatedTarget:
    """A `Target` whose position goes on with each family's M, which starts at the identity."""

    def __init__(self, target: Target, families: list[Family], rows: list[Indices]) -> None:
        self._target, self._size = target, len(target.position)
        self._values, given = target.values, target.collapsed
        target.collapsed = given._replace(weights=given.weights.copy())
        self._weights, width = target.collapsed.weights.ravel(), given.weights.shape[1]
        self._turns, parts = [], [target.position]
        for family, own_rows in zip(families, rows, strict=True):
            size, start = len(family.concepts), sum(map(len, parts))
            parts.append(np.eye(size).ravel())
            starts = np.concatenate([own_rows * width, own_rows * width + width // 2])
            cells, units = starts[:, None] + family.concepts, family.scales.mean(axis=0)
            loadings, scales = self._values[family.positions] / units, family.scales / units
            if family.pooled:
                squares = (loadings / scales).T @ (loadings / scales)
            else:
                squares = np.array([(loadings.T / s**2) @ loadings for s in scales.T])
            pulls = loadings.T @ (family.means / units / scales**2)
            entries, weights = slice(start, start + size**2), self._weights[cells] / units
            self._turns.append(_Turn(family, entries, cells, units, weights, squares, pulls))
        self.position: Vector = np.concatenate(parts)

    def _matrices(self, position: Vector) -> list[tuple[_Turn, Matrix]]:
        return [(turn, position[turn.entries].reshape(len(turn.units), -1)) for turn in self._turns]

    def move(self, position: Vector, displacement: Vector) -> Vector:
        moved = position + displacement
        for turn, M in self._matrices(position):
            half, identity = 0.5 * displacement[turn.entries].reshape(M.shape), np.eye(len(M))
            moved[turn.entries] = (M @ np.linalg.solve(identity - half, identity + half)).ravel()
        return moved

    def _log_prior(self, turn: _Turn, M: Matrix) -> tuple[float, Matrix]:
        """With the Jacobian; and its gradient in X."""
        count, identity = len(turn.family.series), np.eye(len(M))
        if turn.family.pooled:
            squares = M.T @ turn.squares @ M
            scatter, degrees = squares + POOLED_DEGREES * identity, turn.family.degrees
            value = -0.5 * degrees * np.linalg.slogdet(scatter)[1]
            gradient = -degrees * np.linalg.solve(scatter, squares)
        else:
            pushed = np.einsum("jab,bj->aj", turn.squares, M)
            value, gradient = np.sum(M * (turn.pulls - 0.5 * pushed)), M.T @ (turn.pulls - pushed)
        return float(value + count * np.linalg.slogdet(M)[1]), gradient + count * identity

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        if not np.abs(position).max() < 1e50:
            return -math.inf, position
        matrices = self._matrices(position)
        for turn, M in matrices:
            self._weights[turn.cells] = turn.weights @ M * turn.units
        value, gradient, weights_bar = self._target.with_all_gradients(position[: self._size])
        if value == -math.inf:
            return value, position
        parts = [gradient]
        for turn, M in matrices:
            log_prior, slope = self._log_prior(turn, M)
            slope += (
                self._weights[turn.cells].T
                @ weights_bar.ravel()[turn.cells]
                * turn.units
                / turn.units[:, None]
            )
            value += log_prior
            parts.append(slope.ravel())
        return value, np.concatenate(parts)

    def values_at(self, position: Vector) -> Vector:
        values = self._target.values_at(position[: self._size])
        for turn, M in self._matrices(position):
            at = turn.family.positions
            values[at] = (self._values[at] / turn.units) @ M * turn.units
        return values

    def log_likelihood(self, position: Vector, log_density: float) -> float:
        log_density -= sum(self._log_prior(*pair)[0] for pair in self._matrices(position))
        return self._target.log_likelihood(position[: self._size], log_density)
