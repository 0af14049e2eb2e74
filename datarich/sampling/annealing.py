"""Bounds on a mode's mass, by annealed importance sampling (Neal, 2001) in both directions.

With p the mode's share of the posterior and q a normal density, a chain moves through the densities
p^β q^(1−β) as β goes from 0 to 1, and sums (log p − log q) dβ. In expectation that sum is at most
the log of p's integral. From a posterior draw, with β going back to 0, it is at least that
(Grosse, Ghahramani and Adams, 2015).
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from datarich.kernels.jit import Vector
from datarich.modes.target import Target
from datarich.sampling.moves import long_move
from datarich.sampling.tuning import Tuning

_TEMPERATURES = 500
_DURATIONS = 1.0, 2.0  # of a move. In π / 2, one gives an independent draw of a standard normal
_NORMAL_DRAWS = 200  # to measure how much of q lies where the posterior is not zero


class _Tempered:
    """The density p^β q^(1−β) of one mode, where q has that mode's centre and covariance."""

    def __init__(self, target: Target, tuning: Tuning, mode: int) -> None:
        self.position, self.move, self.beta = target.position, target.move, 1.0
        self._target, self._mixture, self._mode = target, tuning.mixture, mode
        whitener = tuning.mixture.whiteners[mode]
        self._precision = whitener.T @ whitener
        size = len(whitener)
        self._log_constant = -tuning.mixture.log_volumes[mode] - size / 2 * math.log(math.tau)

    def _log_normal(self, position: Vector) -> tuple[float, Vector]:
        gap = position - self._mixture.centres[self._mode]
        gradient = -self._precision @ gap
        return self._log_constant + float(gap @ gradient) / 2, gradient

    def log_ratio(self, position: Vector) -> float:
        """Return log p − log q."""
        share = self._mixture.log_share(self._mode, position, np.zeros(len(position)))
        return self._target.value(position) + share - self._log_normal(position)[0]

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        value, gradient = self._target.with_gradient(position)
        if value == -math.inf:
            return value, gradient
        value += self._mixture.log_share(self._mode, position, gradient)
        normal, slope = self._log_normal(position)
        return normal + self.beta * (value - normal), slope + self.beta * (gradient - slope)


def log_mass_bounds(
    target: Target, tuning: Tuning, mode: int, step: float, rng: np.random.Generator
) -> Vector:
    """Return a random lower and upper bound on the log of a mode's unnormalised mass.

    The target's `position` must be a draw from that mode. The bounds are infinite if the mode's
    normal density lies where the posterior is zero.
    """
    tempered, mixture = _Tempered(target, tuning, mode), tuning.mixture
    metric = replace(tuning, factors=tuning.factors[[mode]])

    def integral(start: Vector, betas: Vector) -> float:
        tempered.position, total = start, 0.0
        for before, tempered.beta in pairwise(betas.tolist()):
            total += abs(tempered.beta - before) * tempered.log_ratio(tempered.position)
            tempered.position = long_move(tempered, metric, step, 1, rng, _DURATIONS).positions[0]
        return total

    noise = rng.standard_normal((_NORMAL_DRAWS, len(target.position)))
    normal_draws = mixture.centres[mode] + noise @ mixture.roots[mode].T
    allowed = [x for x in normal_draws if target.value(x) > -math.inf]
    if not allowed:
        return np.array([-math.inf, math.inf])
    # The ratio varies most at both ends, so the steps are shortest there.
    betas = (1 - np.cos(np.linspace(0, math.pi, _TEMPERATURES))) / 2
    bounds = np.array([integral(allowed[0], betas), integral(target.position, betas[::-1])])
    # The chain never goes where p is zero, so it is as if q were cut off there.
    return bounds + math.log(len(allowed) / _NORMAL_DRAWS)
