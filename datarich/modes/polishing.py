"""From near a maximum to the maximum, by Newton's method in the parameters' own units.

A parameter is *pinned* if the density rises towards a point that it cannot pass: one of its bounds,
or the edge of the region in which the model has a solution and a likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from datarich.kernels.jit import Matrix, Vector
from datarich.modes.objective import Objective

_STEP = 2e-4  # of the differences, in units of `scale`
_MOST_STEPS = 40
# What a Newton step would still gain: at which it stops, and at which a maximum counts as found.
_POLISHED, _CONVERGED = 1e-14, 1e-6
_FLAT = 1e-7  # the least eigenvalue, in units of `scale`, that differences tell from zero
_NEAR = 1e-5  # prior standard deviations. A root of 1 is refused, and so is one within 5.5e-7 of it


@dataclass(frozen=True, eq=False)
class Top:
    """A point, and the shape of the density around it."""

    x: Vector
    height: float
    scale: Vector  # each parameter's standard deviation given the others, or its size if less
    gradient: Vector  # in units of `scale`
    precision: Matrix  # minus the Hessian, in units of `scale`, and not yet symmetric
    pinned: np.ndarray  # −1 from below, 1 from above, and otherwise 0
    at_edge: np.ndarray  # which are pinned by an edge, and not by a bound

    @cached_property
    def _spectrum(self) -> tuple[Vector, Matrix, float]:
        """Of the parameters that are not pinned; and below what an eigenvalue is only noise."""
        free = self.pinned == 0
        block = self.precision[np.ix_(free, free)]
        roots, own = np.linalg.eigh((block + block.T) / 2)
        vectors = np.zeros((len(free), len(roots)))
        vectors[free] = own
        return roots, vectors, max(_FLAT, 10 * np.abs(block - block.T).max(initial=0))

    @property
    def newton_step(self) -> Vector:
        """In units of `scale`. It goes uphill, whatever the curvature's sign."""
        roots, vectors, noise = self._spectrum
        return vectors @ (self.gradient @ vectors / np.maximum(np.abs(roots), noise))

    @property
    def way_out(self) -> Vector | None:
        """If this is a saddle, the direction in which the density curves upwards most."""
        roots, vectors, noise = self._spectrum
        if not len(roots) or roots[0] > -100 * noise:
            return None
        return vectors[:, 0] * math.copysign(1, self.gradient @ vectors[:, 0])

    @property
    def shortfall(self) -> float:
        """What a Newton step would gain."""
        return float(self.gradient @ self.newton_step / 2)

    @property
    def converged(self) -> bool:
        return self.shortfall < _CONVERGED and self.way_out is None

    @property
    def flat(self) -> np.ndarray:
        """Which parameters take part in a direction with no downward curvature."""
        roots, vectors, noise = self._spectrum
        return np.sum(vectors[:, roots < noise] ** 2, axis=1) > 1e-6

    @property
    def covariance(self) -> Matrix:
        """The inverse of minus the Hessian, given the pinned. NaN for those, and for the flat."""
        roots, vectors, noise = self._spectrum
        curved = vectors[:, roots >= noise] / np.sqrt(roots[roots >= noise])
        curved *= np.where(self.flat | (self.pinned != 0), np.nan, self.scale)[:, None]
        return curved @ curved.T if curved.size else np.full(self.precision.shape, np.nan)

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the integral of the density; NaN where it does not apply.

        Inwards from a bound, with the free parameters integrated out, the log density falls by
        g t + c t² / 2. That is integrated over t > 0, for each parameter on a bound in turn.
        """
        if self.at_edge.any() or self.flat.any() or not self.converged:
            return math.nan
        roots, vectors, _ = self._spectrum
        widths = np.log(self.scale).sum() + np.log(2 * math.pi / roots).sum() / 2
        for j in np.flatnonzero(self.pinned):
            curvature = self.precision[j, j] - np.sum((self.precision[j] @ vectors) ** 2 / roots)
            widths += _log_width(self.gradient[j] * self.pinned[j], curvature)
        return self.height + float(widths)

    def distance_to(self, x: Vector) -> float:
        """In standard deviations. A ridge has no length."""
        gap = (x - self.x) / self.scale
        roots, vectors, _ = self._spectrum
        return math.sqrt(np.abs(roots) @ (gap @ vectors) ** 2 + np.sum((gap * self.pinned) ** 2))


def _log_width(slope: float, curvature: float) -> float:
    """log ∫ exp(−slope t − curvature t² / 2) dt over t > 0. A steep slope needs no curvature."""
    if curvature > _FLAT:
        root = math.sqrt(2 * curvature)
        return math.log(math.sqrt(math.pi) / root * special.erfcx(slope / root))
    return -math.log(slope) if slope > 3 * math.sqrt(abs(curvature) + _FLAT) else math.nan


def polish(objective: Objective, x: Vector) -> Top:
    """The maximum near `x`, as nearly as rounding allows."""
    top = _survey(objective, x, objective.spread / 100)
    for _ in range(_MOST_STEPS):
        x = _advance(objective, top)
        before, top = top, _survey(objective, x, top.scale)
        stalled = top.height < before.height + 1e-9 and top.shortfall > before.shortfall / 4
        same = np.array_equal(top.pinned, before.pinned)
        if same and (stalled or (top.shortfall < _POLISHED and top.converged)):
            break
    return top


def _survey(objective: Objective, x: Vector, scale: Vector) -> Top:
    """Central differences of the exact gradient, or one-sided ones at a bound or an edge."""
    height, gradient = objective(x)
    hessian, pinned, scale = np.zeros((len(x), len(x))), np.zeros(len(x), int), scale.copy()
    size = np.maximum(objective.spread, np.abs(x))
    for j, unit in enumerate(np.eye(len(x))):
        # The step is taken again until it suits the curvature that it finds.
        for _ in range(5):
            step = _STEP * scale[j]
            sides = [objective(x + sign * step * unit) for sign in (-1, 1)]
            below, above = (value > -math.inf for value, _ in sides)
            lower, upper = (slope if value > -math.inf else gradient for value, slope in sides)
            hessian[j] = (upper - lower) / (step * max(below + above, 1))
            used, scale[j] = scale[j], 1 / math.sqrt(max(abs(hessian[j, j]), size[j] ** -2))
            if 0.1 < used / scale[j] < 10:
                break
        # The slope is read a step inside, since that of a shock's size vanishes at zero.
        if not below and (upper[j] < 0 or not above):
            pinned[j] = -1
        elif not above and lower[j] > 0:
            pinned[j] = 1
    gaps = np.abs(x - np.where(pinned < 0, objective.low, objective.high))
    at_edge = (pinned != 0) & (gaps >= _NEAR * objective.spread)
    precision = -hessian * np.outer(scale, scale)
    return Top(x, height, scale, gradient * scale, precision, pinned, at_edge)


def _advance(objective: Objective, top: Top) -> Vector:
    """The pinned on their bounds, and the others a step further up."""
    x, height = top.x, top.height
    # Near the top, rounding hides a gain that the gradient still shows.
    slack = 1e-11 * max(abs(height), 100)
    bounds = np.where(top.pinned < 0, objective.low, objective.high)
    for j in np.flatnonzero((top.pinned != 0) & (np.abs(bounds - x) < 10 * _STEP * top.scale)):
        trial = np.where(np.arange(len(x)) == j, bounds, x)
        if (value := objective(trial)[0]) > height - slack:
            x, height = trial, value
    ways = [top.newton_step]
    if (out := top.way_out) is not None:
        ways += [out, -out]
    found = [_along(objective, x, way * top.scale, height - slack) for way in ways]
    return max(found, key=lambda pair: pair[0])[1]


def _along(objective: Objective, x: Vector, step: Vector, least: float) -> tuple[float, Vector]:
    """The highest point above `least` among the step's halvings and doublings, kept in the box."""

    def at(length: float) -> tuple[float, Vector]:
        point = np.clip(x + length * step, objective.low, objective.high)
        return objective(point)[0], point

    for halvings in range(40):
        if (best := at(0.5**halvings))[0] > least:
            break
    else:
        return least, x
    for doublings in range(1, 1 if halvings else 20):
        if (further := at(2.0**doublings))[0] < best[0] + 1e-6:
            break
        best = further
    return best
