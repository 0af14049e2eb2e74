"""Rotations of the loadings of collapsed series, which NUTS samples together with θ.

Many series pin down the product of loadings and states, but not each alone, so a Gibbs step moves
slowly. Here the loadings Λ of each large family move together, to Λ M.

M is an invertible matrix of the concepts' size, so the step costs the same for any number of
series: the collapsed rows are multiplied by M, and the prior needs only moments of Λ. A leapfrog
step multiplies M by the Cayley transform of its displacement X. That is reversible and preserves
the group's Haar measure, under which the density has the factor |det M| for each series (Liu and
Sabatti, 2000). Gradients are in X at zero. M acts on loadings divided by their priors' scales.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.target import Target
from datarich.posterior.families import Family
from datarich.priors import POOLED_DEGREES
from datarich.statespace.filter_rows import FilterRows

_MOST_ENTRIES = 1000


def rotating(families: list[Family], collapse: np.ndarray) -> list[Family]:
    """Choose what to rotate: each family's collapsed members, if they outnumber its concepts."""
    chosen = []
    entries = 0
    for family in families:
        kept = collapse[family.series]
        size = len(family.concepts)
        if kept.sum() > size + 2 and entries + size**2 <= _MOST_ENTRIES:
            members = replace(
                family,
                series=family.series[kept],
                positions=family.positions[kept],
                means=family.means[kept],
                scales=family.scales[kept],
            )
            chosen.append(members)
            entries += size**2
    return chosen


class _Rotation(NamedTuple):
    """What is fixed about one family during a move."""

    family: Family
    entries: slice  # M's, in the position
    cells: Indices  # of the filter's flattened weights, (rows now and lagged, concepts)
    units: Vector  # by concept, the mean scale of its loadings' priors
    weights: Matrix  # at those cells, over `units`
    squares: np.ndarray  # Λ'Λ if pooled; otherwise one weighted Λ'Λ for each column of M
    pulls: Matrix  # the linear term from the priors' means


class RotatedTarget:
    """A `Target` whose position is followed by each family's M, which starts at the identity.

    `rows` keeps each family's rows apart. This takes over `target`, and changes its weights.
    """

    def __init__(self, target: Target, families: list[Family], rows: FilterRows) -> None:
        self._target = target
        self._size = len(target.position)
        self._values = target.values
        given = target.collapsed
        target.collapsed = given._replace(weights=given.weights.copy())
        self._weights = target.collapsed.weights.ravel()
        width = given.weights.shape[1]
        self._rotations = []
        parts = [target.position]
        for family, own_rows in zip(families, rows.rows_apart, strict=True):
            if target.joint_priors:
                # The target adds what pooling changes, over collapsed and other series alike.
                family = replace(family, pooled=False)
            size = len(family.concepts)
            start = sum(map(len, parts))
            parts.append(np.eye(size).ravel())
            starts = np.concatenate([own_rows * width, own_rows * width + rows.width])
            cells = starts[:, None] + family.concepts
            units = family.scales.mean(axis=0)
            loadings, scales = self._values[family.positions] / units, family.scales / units
            if family.pooled:
                squares = (loadings / scales).T @ (loadings / scales)
            else:
                squares = np.array([(loadings.T / s**2) @ loadings for s in scales.T])
            pulls = loadings.T @ (family.means / units / scales**2)
            entries = slice(start, start + size**2)
            weights = self._weights[cells] / units
            self._rotations.append(
                _Rotation(family, entries, cells, units, weights, squares, pulls)
            )
        self.position: Vector = np.concatenate(parts)

    def _matrices(self, position: Vector) -> list[tuple[_Rotation, Matrix]]:
        return [
            (rotation, position[rotation.entries].reshape(len(rotation.units), -1))
            for rotation in self._rotations
        ]

    def move(self, position: Vector, displacement: Vector) -> Vector:
        """Add the displacement to the block, and multiply each M by its part's Cayley transform."""
        moved = position + displacement
        for rotation, M in self._matrices(position):
            half = 0.5 * displacement[rotation.entries].reshape(M.shape)
            identity = np.eye(len(M))
            moved[rotation.entries] = (
                M @ np.linalg.solve(identity - half, identity + half)
            ).ravel()
        return moved

    def _log_prior(self, rotation: _Rotation, M: Matrix) -> tuple[float, Matrix]:
        """Return the log prior of Λ M plus the log Jacobian, and its gradient in X."""
        count = len(rotation.family.series)
        identity = np.eye(len(M))
        if rotation.family.pooled:
            squares = M.T @ rotation.squares @ M
            scatter = squares + POOLED_DEGREES * identity
            degrees = rotation.family.degrees
            value = -0.5 * degrees * np.linalg.slogdet(scatter)[1]
            gradient = -degrees * np.linalg.solve(scatter, squares)
        else:
            pushed = np.einsum("jab,bj->aj", rotation.squares, M)
            value = np.sum(M * (rotation.pulls - 0.5 * pushed))
            gradient = M.T @ (rotation.pulls - pushed)
        return float(value + count * np.linalg.slogdet(M)[1]), gradient + count * identity

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        """Return the log density, and its gradient in the block and in each X."""
        if not np.abs(position).max() < 1e50:
            return -math.inf, position
        matrices = self._matrices(position)
        for rotation, M in matrices:
            self._weights[rotation.cells] = rotation.weights @ M * rotation.units
        self._show_loadings(position)
        value, gradient, weights_bar = self._target.with_all_gradients(position[: self._size])
        if value == -math.inf:
            return value, position
        parts = [gradient]
        for rotation, M in matrices:
            log_prior, slope = self._log_prior(rotation, M)
            slope += (
                self._weights[rotation.cells].T
                @ weights_bar.ravel()[rotation.cells]
                * rotation.units
                / rotation.units[:, None]
            )
            if self._target.joint_priors:
                values, at = self._target.values, rotation.family.positions
                _, pull = self._target.ties(values)
                slope += (values[at] / rotation.units).T @ (pull[at] * rotation.units)
            value += log_prior
            parts.append(slope.ravel())
        return value, np.concatenate(parts)

    def _show_loadings(self, position: Vector) -> None:
        """Give the target the rotated loadings, if its prior depends on them."""
        if self._target.joint_priors:
            self._target.values = self.values_at(position)

    def values_at(self, position: Vector) -> Vector:
        """Return the whole parameter vector, with the loadings rotated."""
        values = self._target.values_at(position[: self._size])
        for rotation, M in self._matrices(position):
            at = rotation.family.positions
            values[at] = (self._values[at] / rotation.units) @ M * rotation.units
        return values

    def log_likelihood(self, position: Vector, log_density: float) -> float:
        """Return the likelihood's part of a log density that is already computed."""
        log_density -= sum(self._log_prior(*pair)[0] for pair in self._matrices(position))
        self._show_loadings(position)
        return self._target.log_likelihood(position[: self._size], log_density)
