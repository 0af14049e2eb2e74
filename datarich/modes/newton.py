"""Newton's method in the parameters' own units, which takes a mode to the limit of rounding.

It also gives the Hessian for standard errors. A parameter is *pinned* if the density rises towards
a point that it cannot pass: one of its bounds, or the edge of the region in which the model has a
solution and a likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.target import Target
from datarich.posterior.density import PosteriorDensity

# In prior standard deviations: how far the box stays from a bound that is itself not allowed.
_MARGIN = 1e-10
_MOST_STEPS = 40
# What a Newton step would still gain: at which the method stops, and at which it has converged.
_EXACT, _CONVERGED = 1e-14, 1e-6
_FLAT = 1e-7  # the least eigenvalue, in units of `scale`, that differences tell from zero
_NEAR = 1e-5  # prior standard deviations. A root of 1 is refused, and so is one within 5.5e-7 of it


class BoundedDensity(Protocol):
    """A log density with its gradient, between bounds, as `Box` is."""

    low: Vector
    high: Vector
    spread: Vector
    step: float
    resolution: float

    def __call__(self, x: Vector) -> tuple[float, Vector]: ...


class Box:
    """A target in own units, between the bounds `low` and `high` of the parameters `block`.

    `spread` is the width of each parameter's prior, as a standard deviation.
    """

    step = 2e-4  # of the differences, in units of `Expansion.scale`
    resolution = _FLAT

    def __init__(self, target: Target, density: PosteriorDensity, block: Indices) -> None:
        self.target = target
        self._density = density
        priors = [density.layout.priors[j] for j in block]
        self.spread = np.array([np.ptp(prior.quantile([0.16, 0.84])) / 2 for prior in priors])
        bounds = np.reshape([prior.support for prior in priors], (-1, 2))
        with np.errstate(all="ignore"):
            at_bounds = np.reshape([prior.logpdf(prior.support) for prior in priors], (-1, 2))
        allowed = np.isfinite(at_bounds) & (bounds != density.limits[block])
        inside = bounds + np.outer(_MARGIN * self.spread, [1, -1])
        self.low, self.high = np.where(allowed, bounds, inside).T

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density and its gradient; or −inf and zeros, where the density is zero."""
        inside = ((self.low <= x) & (x <= self.high) & np.isfinite(x)).all()
        if inside and self._density.error_parameters_are_valid(self.target.values_with(x)):
            value, gradient = self.target.in_own_units(x)
            if math.isfinite(value) and np.isfinite(gradient).all():
                return value, gradient
        return -math.inf, np.zeros(len(x))

    def clip(self, x: Vector) -> Vector:
        """Return the nearest point of the box."""
        return np.clip(x, self.low, self.high)

    def interior(self, x: Vector) -> Vector:
        """Move parameters a little off their bounds, which have no unconstrained coordinates."""
        room = 1e-3 * self.spread
        x = np.where(x <= self.low, self.low + room, x)
        return np.where(x >= self.high, self.high - room, x)

    def poles(self, x: Vector) -> list[int]:
        """Return which parameters lie where their prior is infinite, as a gamma's can be at 0."""
        _, slope = self.target.own_prior(x)
        outward = np.select([x == self.high, x == self.low], [slope, -slope])
        return np.flatnonzero(outward * _MARGIN * self.spread > 1e-3).tolist()


class _Spectrum(NamedTuple):
    """The eigenvalues and eigenvectors of the precision of the parameters that are not pinned."""

    roots: Vector
    vectors: Matrix  # as columns, with zeros in the rows of the pinned
    noise: float  # below this, the differences cannot tell an eigenvalue from zero


@dataclass(frozen=True, eq=False)
class Expansion:
    """The log density to second order around the point `x`."""

    x: Vector
    log_density: float
    scale: Vector  # each parameter's standard deviation given the others, or its size if less
    gradient: Vector  # in units of `scale`
    precision: Matrix  # minus the Hessian, in units of `scale`, and not yet symmetric
    pinned: np.ndarray  # −1 from below, 1 from above, and otherwise 0
    at_edge: np.ndarray  # which are pinned by an edge, and not by a bound
    resolution: float  # the least eigenvalue of `precision` that can be told from zero

    @cached_property
    def _spectrum(self) -> _Spectrum:
        free = self.pinned == 0
        block = self.precision[np.ix_(free, free)]
        roots, own = np.linalg.eigh((block + block.T) / 2)
        vectors = np.zeros((len(free), len(roots)))
        vectors[free] = own
        noise = max(self.resolution, 10 * np.abs(block - block.T).max(initial=0))
        return _Spectrum(roots, vectors, noise)

    @property
    def newton_step(self) -> Vector:
        """Newton's step, in units of `scale`. It goes uphill whatever the curvature's sign."""
        roots, vectors, noise = self._spectrum
        return vectors @ (self.gradient @ vectors / np.maximum(np.abs(roots), noise))

    @property
    def saddle_direction(self) -> Vector | None:
        """The direction in which the density curves upwards most, or None if there is none."""
        roots, vectors, noise = self._spectrum
        if not len(roots) or roots[0] > -min(100 * noise, 0.05 + noise):
            return None
        return vectors[:, 0] * math.copysign(1, self.gradient @ vectors[:, 0])

    @property
    def expected_gain(self) -> float:
        """What Newton's step would add to the log density, if that were quadratic."""
        return float(self.gradient @ self.newton_step / 2)

    @property
    def converged(self) -> bool:
        """Whether this is a local maximum."""
        return self.expected_gain < _CONVERGED and self.saddle_direction is None

    @property
    def flat(self) -> np.ndarray:
        """Which parameters take part in a direction with no downward curvature."""
        roots, vectors, noise = self._spectrum
        return np.sum(vectors[:, roots < noise] ** 2, axis=1) > 1e-6

    @property
    def covariance(self) -> Matrix:
        """The inverse of minus the Hessian in own units, with the pinned parameters held fixed.

        It is NaN for those, and for the flat ones.
        """
        roots, vectors, noise = self._spectrum
        curved = vectors[:, roots >= noise] / np.sqrt(roots[roots >= noise])
        if not curved.size:
            return np.full(self.precision.shape, np.nan)
        curved *= np.where(self.flat | (self.pinned != 0), np.nan, self.scale)[:, None]
        return curved @ curved.T

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to the log integral of the density; NaN where it does not apply.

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
        return self.log_density + float(widths)


def _log_width(slope: float, curvature: float) -> float:
    """Return log ∫ exp(−slope t − curvature t² / 2) dt over t > 0.

    With no curvature it is NaN, unless the slope is steep enough for that not to matter.
    """
    if curvature > _FLAT:
        root = math.sqrt(2 * curvature)
        return math.log(math.sqrt(math.pi) / root * special.erfcx(slope / root))
    if slope > 3 * math.sqrt(abs(curvature) + _FLAT):
        return -math.log(slope)
    return math.nan


def refine(box: BoundedDensity, x: Vector) -> Expansion:
    """Take Newton steps from `x` until they gain no more. Return the expansion where they end."""
    now = expand(box, x, box.spread / 100)
    for _ in range(_MOST_STEPS):
        before = now
        now = expand(box, _step(box, before), before.scale)
        stalled = (
            now.log_density < before.log_density + 1e-9
            and now.expected_gain > before.expected_gain / 4
        )
        exact = now.expected_gain < _EXACT and now.converged
        if np.array_equal(now.pinned, before.pinned) and (stalled or exact):
            break
    return now


def expand(box: BoundedDensity, x: Vector, scale: Vector) -> Expansion:
    """Take central differences of the exact gradient, or one-sided ones at a bound or an edge.

    `scale` is a first estimate of `Expansion.scale`, which sets the steps.
    """
    log_density, gradient = box(x)
    hessian = np.zeros((len(x), len(x)))
    pinned = np.zeros(len(x), int)
    scale = scale.copy()
    size = np.maximum(box.spread, np.abs(x))
    for j, unit in enumerate(np.eye(len(x))):
        # The step is taken again until it suits the curvature that it finds.
        for _ in range(5):
            used = scale[j]
            step = box.step * used
            sides = [box(x + sign * step * unit) for sign in (-1, 1)]
            below, above = (value > -math.inf for value, _ in sides)
            lower, upper = (slope if value > -math.inf else gradient for value, slope in sides)
            hessian[j] = (upper - lower) / (2 * step if below and above else step)
            scale[j] = 1 / math.sqrt(max(abs(hessian[j, j]), size[j] ** -2))
            if 0.1 < used / scale[j] < 10:
                break
        # The slope is read a step inside, since that of a shock's size vanishes at zero.
        if not below and (upper[j] < 0 or not above):
            pinned[j] = -1
        elif not above and lower[j] > 0:
            pinned[j] = 1
    gaps = np.abs(x - np.where(pinned < 0, box.low, box.high))
    at_edge = (pinned != 0) & (gaps >= _NEAR * box.spread)
    precision = -hessian * np.outer(scale, scale)
    return Expansion(
        x, log_density, scale, gradient * scale, precision, pinned, at_edge, box.resolution
    )


def _step(box: BoundedDensity, now: Expansion) -> Vector:
    """Return the next point: the pinned parameters on their bounds, and the others a step up."""
    x, log_density = now.x, now.log_density
    # Near the mode, rounding hides a gain that the gradient still shows.
    slack = 1e-11 * max(abs(log_density), 100)
    bounds = np.where(now.pinned < 0, box.low, box.high)
    for j in np.flatnonzero((now.pinned != 0) & (np.abs(bounds - x) < 10 * box.step * now.scale)):
        trial = x.copy()
        trial[j] = bounds[j]
        value, _ = box(trial)
        if value > log_density - slack:
            x, log_density = trial, value
    directions = [now.newton_step]
    if (upwards := now.saddle_direction) is not None:
        directions += [upwards, -upwards]
    ends = [_line_search(box, x, way * now.scale, log_density - slack) for way in directions]
    return max(ends, key=lambda end: end.log_density).x


class _Trial(NamedTuple):
    log_density: float
    x: Vector


def _line_search(box: BoundedDensity, x: Vector, step: Vector, least: float) -> _Trial:
    """Halve the step until the log density is above `least`, or double it while that gains.

    Each trial is clipped to the box. If none is above `least`, the result is `x`.
    """

    def at(length: float) -> _Trial:
        point = np.clip(x + length * step, box.low, box.high)
        return _Trial(box(point)[0], point)

    for halvings in range(40):
        best = at(0.5**halvings)
        if best.log_density > least:
            break
    else:
        return _Trial(least, x)
    if halvings == 0:
        for doublings in range(1, 20):
            further = at(2.0**doublings)
            if further.log_density < best.log_density + 1e-6:
                break
            best = further
    return best
