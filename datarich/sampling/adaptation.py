"""Warm-up: the windows, the step size and the metric."""

import math
from itertools import pairwise

import numpy as np

from datarich.kernels.jit import Indices, Matrix
from datarich.modes.mixture import symmetric_power

# NUTS aims higher each time that a run goes back to warm-up for its divergences.
_ACCEPTANCE = {"nuts": (0.8, 0.93, 0.98), "rwmh": (0.234,)}
_LEAST_SWEEPS = 10  # to settle the step size of one among several modes


def windows(warmup: int) -> list[int]:
    """The lengths of the warm-up windows. The metric is refitted after all but the last."""
    shares = (0, 0.1, 0.3, 0.87, 1) if warmup >= 50 else (0, 1)
    edges = [round(share * warmup) for share in shares]
    return [stop - start for start, stop in pairwise(edges) if stop > start]


def glimpses(sampler: str, dimension: int) -> int:
    """How many points of each move teach the metric, whose noise grows with its entries."""
    return min(dimension**2 // 8000 + 1, 8) if sampler == "nuts" else 1


def first_step(sampler: str, dimension: int) -> float:
    """A step size that suits a normal posterior under the right metric."""
    dimension = max(dimension, 1)
    return 0.8 * dimension**-0.25 if sampler == "nuts" else 2.38 / math.sqrt(dimension)


def wanted_acceptance(sampler: str, caution: int) -> float:
    return _ACCEPTANCE[sampler][caution]


def next_step(step: float, excess_acceptance: float, sweeps_in_window: int) -> float:
    """A Robbins-Monro move of the log step size toward the wanted acceptance rate."""
    gain = 1.5 / (sweeps_in_window + 3) ** 0.6
    return min(step * math.exp(gain * excess_acceptance), 10.0)


def settled_steps(before: Matrix, modes: Indices, steps: Matrix) -> Matrix:
    """Step sizes by chain and mode, from a window's modes and steps, both (chain, sweep).

    The chains share their median, which is less noisy, unless one needs a far shorter step. A mode
    that they hardly visited keeps its steps from `before`.
    """
    half, settled = steps.shape[1] // 2, before.copy()
    for mode in range(before.shape[1]):
        there = modes[:, half:] == mode
        chains = np.flatnonzero(there.sum(axis=1) >= min(_LEAST_SWEEPS, there.shape[1]))
        if len(chains):
            own = np.exp(np.log(steps[chains, half:]).mean(axis=1, where=there[chains]))
            settled[:, mode] = shared = np.median(own)
            settled[chains, mode] = np.where(own < 0.6 * shared, own, shared)
    return settled


def _shrunk_covariance(draws: np.ndarray, weight: float) -> Matrix:
    """Within chains, so that chains in different modes do not stretch it; shrunk to I."""
    chains, length, dimension = draws.shape
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(chains * length, dimension)
    return (centred.T @ centred + weight * np.eye(dimension)) / (len(centred) + weight)


def refit_metric(factor: Matrix, positions: np.ndarray, gradients: np.ndarray) -> Matrix:
    """A new dense factor from a window's draws, (chain, draw, parameter), shrunk to the old one.

    With gradients, the covariance is the geometric mean of the draws' and the inverse of the
    gradients'. For a normal posterior their sampling errors cancel, so few draws are enough.
    """
    white = positions @ np.linalg.inv(factor).T
    if not gradients.size:
        # A random walk needs about one sweep per parameter for an independent draw.
        return factor @ np.linalg.cholesky(_shrunk_covariance(white, 3 * len(factor) ** 2 + 20))
    spread, curvature = _shrunk_covariance(white, 20), _shrunk_covariance(gradients @ factor, 20)
    root = symmetric_power(curvature, 0.5)
    return factor @ symmetric_power(curvature, -0.5) @ symmetric_power(root @ spread @ root, 0.25)
