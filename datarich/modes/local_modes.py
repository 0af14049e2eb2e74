"""The local maxima that the search has found, each with its Laplace approximation."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.mixture import APART, REACH, Mixture, mixture_of

# Lower peaks are remembered too, so that a climb that heads for one can be cut short.
_MOST_REMEMBERED = 24


class LocalMode(NamedTuple):
    """`position` and `precision` are those of the search's target, which is unconstrained."""

    values: Vector
    position: Vector
    precision: Matrix
    height: float
    log_mass: float
    tuned: bool = False  # whether warm-up has been given it

    def holds(self, position: Vector) -> bool:
        gap = position - self.position
        return bool(gap @ self.precision @ gap < APART**2)


def distinct(local_modes: list[LocalMode]) -> list[LocalMode]:
    """Heaviest first. Of peaks that are one, the highest stands for them all."""
    kept: list[LocalMode] = []
    for peak in sorted(local_modes, key=lambda peak: -peak.height):
        same = (j for j, x in enumerate(kept) if x.holds(peak.position) or peak.holds(x.position))
        if (twin := next(same, None)) is None:
            kept.append(peak)
        elif peak.tuned:
            kept[twin] = kept[twin]._replace(tuned=True)
    return sorted(kept, key=lambda peak: -peak.log_mass)[:_MOST_REMEMBERED]


def within(local_modes: list[LocalMode], reach: float = REACH) -> list[LocalMode]:
    """Those of `distinct` peaks whose log mass is within `reach` of the first's.

    Laplace's approximation errs more as parameters grow in number, so beyond 100 the reach does.
    """
    least = (
        local_modes[0].log_mass - reach * max(len(local_modes[0].position) / 100, 1)
        if local_modes
        else 0
    )
    return [peak for peak in local_modes if peak.log_mass >= least]


def laplace_mixture(block: Indices, local_modes: list[LocalMode]) -> Mixture:
    _, positions, precisions, _, log_masses, _ = map(np.array, zip(*local_modes, strict=True))
    return mixture_of(block, positions, np.linalg.inv(precisions), log_masses)
