"""The local modes that the search has found, each with its Laplace approximation."""

from dataclasses import dataclass, field, replace

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.mixture import (
    LEAST_MODE_DISTANCE,
    LOG_MASS_RANGE,
    Mixture,
    covariance_of,
    mixture_of,
)

# Light modes are remembered too, so that an optimisation that heads for one can be cut short.
_MOST_REMEMBERED = 24


@dataclass(frozen=True, eq=False)
class LocalMode:
    """A local maximum of a log density, and the normal density that approximates it there."""

    values: Vector  # the whole parameter vector
    position: Vector  # the parameters that were optimised, unconstrained
    precision: Matrix  # minus the Hessian in those, made positive definite
    log_density: float
    log_mass: float  # by Laplace's approximation, up to a constant that the modes share
    tuned: bool = field(default=False, kw_only=True)  # whether warm-up has tuned the sampler for it

    def holds(self, position: Vector, radius: float = LEAST_MODE_DISTANCE) -> bool:
        """Return whether a position lies within `radius` standard deviations of this mode."""
        gap = position - self.position
        return bool(gap @ self.precision @ gap < radius**2)


def distinct(modes: list[LocalMode]) -> list[LocalMode]:
    """Drop the duplicates of each mode but the highest, and sort the rest by falling mass."""
    kept: list[LocalMode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_density):
        for j, other in enumerate(kept):
            if other.holds(mode.position) or mode.holds(other.position):
                kept[j] = replace(other, tuned=other.tuned or mode.tuned)
                break
        else:
            kept.append(mode)
    return sorted(kept, key=lambda mode: -mode.log_mass)[:_MOST_REMEMBERED]


def within(modes: list[LocalMode], reach: float = LOG_MASS_RANGE) -> list[LocalMode]:
    """Return those of the `distinct` modes whose log mass is within `reach` of the first's.

    Laplace's approximation errs more with more parameters, so beyond 100 the reach grows too. One
    that has little more curvature than a standard normal prior, as a loading that the data say
    nothing of, is nearly normal and does not count.
    """
    if not modes:
        return []
    count = np.count_nonzero(modes[0].precision.diagonal() > 2)
    least = modes[0].log_mass - reach * max(count / 100, 1)
    return [mode for mode in modes if mode.log_mass >= least]


def choose(modes: list[LocalMode], rng: np.random.Generator) -> LocalMode:
    """Draw one of the `distinct` modes that count, by the square root of its mass."""
    candidates = within(modes)
    log_masses = np.array([mode.log_mass for mode in candidates])
    return candidates[np.argmax(log_masses / 2 + rng.gumbel(size=len(candidates)))]


def laplace_mixture(block: Indices, modes: list[LocalMode]) -> Mixture:
    """Return the mixture of the modes' Laplace approximations, for the parameters `block`."""
    return mixture_of(
        block,
        np.array([mode.position for mode in modes]),
        covariance_of([mode.precision for mode in modes]),
        np.array([mode.log_mass for mode in modes]),
    )
