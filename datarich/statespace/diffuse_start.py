"""Smoothing and prediction from a diffuse start, by filters that know only proper ones.

A flat prior on δ is N(μ, I) with a flat prior on μ. So μ is found first, and then the filter runs
on the data less the path that leaves from μ. `kernels.diffuse` has the letters.
"""

from typing import Any, NamedTuple

import numpy as np

from datarich.kernels import smoothing, tree_filter
from datarich.kernels.jit import Indices, Matrix

Arrays = tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Matrix, Matrix, Indices]  # of the filters


class FlatStart(NamedTuple):
    """As rows of the initial state: μ's mean, its covariance's root, and what no series shows."""

    mean: Matrix
    spreads: Matrix
    unseen: Matrix

    def draw(self, rng: np.random.Generator) -> Matrix:
        return self.mean + rng.standard_normal(len(self.spreads)) @ self.spreads


def find_start(
    arrays: tuple[Any, ...], diffuse: tuple[int, float], periods: int
) -> FlatStart | None:
    """Given the first periods. None if they are singular, which the next filter then finds too."""
    T, R, *rest, segments = arrays
    segments = segments[segments[:, 0] < periods]
    segments[-1, 1], segments[:, 4] = periods - segments[-1, 0], 1
    arrays = T, R, *rest, segments, *diffuse, False
    status, _, found = tree_filter.log_likelihood(*arrays)
    if status:
        return None
    K, (sizes, axes) = R[: T.shape[1], -diffuse[0] :], np.linalg.eigh(found[1])
    root = (axes * np.sqrt(np.maximum(sizes, 0))) @ axes.T
    return FlatStart(found[0] @ K.T, root @ K.T, found[2] @ K.T)


def less_path(arrays: Arrays, start: Matrix | None) -> Arrays:
    """The filter's arrays for the data less the path that leaves from `start` with no shocks."""
    if start is None:
        return arrays
    T, R, basis, weights, noise, values, scales, segments = arrays
    rows, none = tree_filter.combine(weights, basis, segments), np.zeros((len(values), R.shape[1]))
    path = smoothing.simulate(T, R, rows, segments, start, none, values.shape[1])
    return T, R, basis, weights, noise, values - path, scales, segments
