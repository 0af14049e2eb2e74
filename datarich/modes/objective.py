"""What is maximised: likelihood times prior, with no Jacobian, as a function on a box."""

import math

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Vector
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.likelihood import Failure

# In prior standard deviations: how far the box stays from a bound that is itself not allowed.
_MARGIN = 1e-10


class Objective:
    """The log posterior kernel of the parameters `free`, with the others at their `values`.

    `low` and `high` are the box, and `spread` is each prior's width, as a standard deviation.
    """

    def __init__(self, posterior: Posterior, values: Vector, free: Indices) -> None:
        self.posterior, self._values, self._free = posterior, values, free
        layout = density_of(posterior).layout
        self.priors = [layout.priors[j] for j in free]
        self.spread = np.array([np.ptp(p.quantile([0.16, 0.84])) / 2 for p in self.priors])
        self._table = layout.prior_table[free]
        ends, limits = self._table[:, 5:7], density_of(posterior).limits[free]
        with np.errstate(all="ignore"):
            density = np.reshape([p.logpdf(p.support) for p in self.priors], (-1, 2))
        allowed = np.isfinite(density) & (ends != limits)
        self.low, self.high = (ends + ~allowed * np.outer(_MARGIN * self.spread, [1, -1])).T
        # With no bounds, `constrain` is affine, and so gives the prior's slope in own units.
        self._unbounded = self._table.copy()
        self._unbounded[:, 5:7] = -math.inf, math.inf

    def whole(self, x: Vector) -> Vector:
        """The posterior's parameter vector."""
        values = self._values.copy()
        values[self._free] = x
        return values

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """The value and its exact gradient. The value is −inf wherever the density is zero."""
        posterior, values, nothing = self.posterior, self.whole(x), (-math.inf, np.zeros(len(x)))
        inside = ((self.low <= x) & (x <= self.high) & np.isfinite(x)).all()
        if not (inside and density_of(posterior).errors_are_proper(values)):
            return nothing
        likelihood, layout = (
            density_of(posterior).uncollapsed_likelihood,
            density_of(posterior).layout,
        )
        result = likelihood.with_gradient(values, likelihood.collapse(values))
        if isinstance(result, Failure):
            return nothing
        value, score = result[:2]
        for family in layout.families:
            if family.pooled:
                scaled = values[family.positions] / family.scales
                pull = family.degrees * np.linalg.solve(family.scatter(values), scaled.T).T
                score[family.positions] += (scaled - pull) / family.scales
        value += densities.log_prior(self._table, x) + layout.log_ties(values)
        gradient = score[self._free] + self._prior_slope(x)
        return (value, gradient) if np.isfinite([value, *gradient]).all() else nothing

    def _prior_slope(self, x: Vector) -> Vector:
        shift, scale = self._table[:, 3:5].T
        return densities.constrain(self._unbounded, (x - shift) / scale)[2] / scale

    def at_poles(self, x: Vector) -> np.ndarray:
        """Which parameters lie where their prior rises without limit, as a gamma's can at zero."""
        outward = (x == self.high) * 1.0 - (x == self.low)
        return outward * self._prior_slope(x) * _MARGIN * self.spread > 1e-3

    def position_of(self, x: Vector) -> Vector:
        """In coordinates with no bounds. A point on a bound is moved a little inside."""
        room = 1e-3 * self.spread
        x = np.where(x <= self.low, self.low + room, np.where(x >= self.high, self.high - room, x))
        return densities.unconstrain(self._table, x)

    def point_at(self, position: Vector) -> tuple[Vector, Vector]:
        """The inverse of `position_of`, and its derivative."""
        x, _, _, stretch = densities.constrain(self._table, position)
        return np.clip(x, self.low, self.high), stretch
