"""The stopping rule: the targets that a run must meet, and how many more draws it needs."""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Vector
from datarich.sampling import diagnostics
from datarich.sampling.diagnostics import LEAST_ESS, MOST_RHAT
from datarich.sampling.settings import Settings, choose_settings

WEIGHTY = 0.01  # the mass from which a mode must be weighed
LEAST_CROSSINGS = 20
MOST_DIVERGING = 0.01  # as a share of the moves
_FEW_CROSSINGS = 6  # with fewer crossings, the chains do not tell whether a mode is weighty
_MOST_NUMBERS = 50_000_000  # stored by a run that stops by itself: 400 MB


class Weights(NamedTuple):
    """How well the draws measure the mass of each mode. Each array is by mode."""

    mass: Vector  # its share of the draws
    expected: Vector  # its mass as the search or warm-up estimated it, with no move between modes
    crossings: Indices  # how often a chain entered or left it
    ess: Vector  # the effective sample size of its indicator

    @property
    def rarely_crossed(self) -> np.ndarray:
        """Which modes the chains hardly entered or hardly left."""
        return (self.crossings < _FEW_CROSSINGS) & (self.mass < 1 - WEIGHTY)

    @property
    def shortfall(self) -> Vector:
        """The factor by which each mode needs more draws. The heaviest mode needs none."""
        crossings = np.maximum(self.crossings, 1)
        to_weigh = np.maximum(LEAST_CROSSINGS / crossings, LEAST_ESS / self.ess)
        # A few more visits may show that a mode is lighter than was expected.
        to_tell = np.where(
            self.rarely_crossed & (self.expected >= WEIGHTY), _FEW_CROSSINGS / crossings, 0.0
        )
        need = np.where(self.mass >= WEIGHTY, to_weigh, to_tell)
        # The heaviest mode's mass is what the others leave.
        need[np.argmax(self.mass)] = 0
        return need


def weigh(labels: Indices, expected: Vector) -> Weights:
    """Measure the modes' masses. `labels` gives each draw's mode, (chain, draw)."""
    inside = (labels[..., None] == np.arange(len(expected))).astype(float)
    crossings = np.count_nonzero(np.diff(inside, axis=1), axis=(0, 1))
    ess = np.nan_to_num(diagnostics.mean_ess(inside), nan=1.0)
    return Weights(inside.mean(axis=(0, 1)), expected, crossings, ess)


class Standing(NamedTuple):
    """A run's diagnostics, and how they compare with the targets.

    The first three are by parameter, and are NaN with too few draws.
    """

    rhat: Vector
    ess: Vector
    ess_tail: Vector
    weights: Weights
    diverging: float  # the share of moves

    @property
    def shortfall(self) -> Vector:
        """Roughly the factor by which each parameter needs more draws."""
        need = np.maximum(
            (self.rhat - 1) / (MOST_RHAT - 1), LEAST_ESS / np.minimum(self.ess, self.ess_tail)
        )
        return np.nan_to_num(need, nan=np.inf, posinf=np.inf)

    @property
    def diverges(self) -> bool:
        return self.diverging > MOST_DIVERGING

    @property
    def need(self) -> float:
        """Roughly the factor by which the run needs more draws, divergences aside."""
        return float(max(self.shortfall.max(initial=0), self.weights.shortfall.max()))

    @property
    def converged(self) -> bool:
        return self.need <= 1 and not self.diverges

    def is_hopeless(self, settings: Settings, length: int) -> bool:
        """Return whether the run diverges, or needs more than both its own and the default cap."""
        cap = max(settings.cap, choose_settings(settings.sampler, seed=0).cap)
        return self.diverges or self.need * length > cap


def by_parameter(draws: np.ndarray) -> tuple[Vector, Vector, Vector]:
    """Return each parameter's R-hat, bulk ESS and tail ESS."""
    return diagnostics.rhat(draws), diagnostics.bulk_ess(draws), diagnostics.tail_ess(draws)


def standing(draws: np.ndarray, weights: Weights, diverging: np.ndarray | float) -> Standing:
    """Diagnose draws (chain, draw, parameter). `diverging` marks the moves that diverged."""
    return Standing(*by_parameter(draws), weights, float(np.mean(diverging)))


def most_draws(settings: Settings, numbers_a_sweep: int) -> int:
    """Return the most draws a chain may take, by the cap and by the memory that they fill."""
    return min(settings.cap, max(_MOST_NUMBERS // numbers_a_sweep, 500))


def next_check(length: int, need: float) -> int:
    """Return a chain's length at the next check. `need` is noisy, and more often too high."""
    return math.ceil(length * min(max(need, 1.15), 1.5))
