"""The step size of the Metropolis-Hastings move, and its adaptation in warm-up."""

import math

import numpy as np

from datarich.kernels.jit import Indices, Matrix

# NUTS aims higher each time that a run goes back to warm-up for its divergences.
_ACCEPTANCE = {"nuts": (0.8, 0.93, 0.98), "rwmh": (0.234,)}
_LEAST_SWEEPS = 10  # to settle the step size of one among several modes


def first_step(sampler: str, dimension: int) -> float:
    """Return a step size that suits a normal posterior whose covariance is known."""
    dimension = max(dimension, 1)
    return 0.8 * dimension**-0.25 if sampler == "nuts" else 2.38 / math.sqrt(dimension)


def wanted_acceptance(sampler: str, caution: int) -> float:
    """Return the acceptance rate to aim at, after `caution` new warm-ups for divergences."""
    return _ACCEPTANCE[sampler][caution]


def next_step(step: float, excess_acceptance: float, sweeps_in_window: int) -> float:
    """Take a Robbins-Monro move of the log step size toward the wanted acceptance rate."""
    gain = 1.5 / (sweeps_in_window + 3) ** 0.6
    return min(step * math.exp(gain * excess_acceptance), 10.0)


def settled_steps(before: Matrix, modes: Indices, steps: Matrix) -> Matrix:
    """Return the step sizes (chain, mode) after a window, from its `modes` and `steps`.

    Those two are (chain, sweep), and only their second half counts. The chains share their median,
    which is less noisy, unless one needs a far shorter step. A mode that they hardly visited keeps
    its steps from `before`.
    """
    half = steps.shape[1] // 2
    settled = before.copy()
    for mode in range(before.shape[1]):
        there = modes[:, half:] == mode
        chains = np.flatnonzero(there.sum(axis=1) >= min(_LEAST_SWEEPS, there.shape[1]))
        if len(chains):
            own = np.exp(np.log(steps[chains, half:]).mean(axis=1, where=there[chains]))
            shared = np.median(own)
            settled[:, mode] = shared
            settled[chains, mode] = np.where(own < 0.6 * shared, own, shared)
    return settled
