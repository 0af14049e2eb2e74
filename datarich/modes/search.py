"""The search for modes: dispersed starting points, and a local optimisation from each.

These posteriors have many local modes, as a series can be explained by its concept or by its
error. Nothing here needs a positive definite Hessian.
"""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from typing import Protocol

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import LEAST_MODE_DISTANCE, LOG_MASS_RANGE, covariance_of
from datarich.modes.target import Target
from datarich.statespace.collapse import Collapsed
from datarich.statespace.likelihood import Likelihood
from datarich.statespace.stages.stage import Failure

TRIES = 300  # to find a starting point of positive density
_SHARE = 0.4  # of the parameters, that a start near a mode draws again from their priors
_SPREAD = 3.0  # posterior standard deviations, by which another kind of start moves every parameter
_EVALUATIONS = 400  # in one run of L-BFGS
_HOPELESS = 4 * LOG_MASS_RANGE  # a mode so far below the highest is not worth its Hessian


class NoStart(Exception):
    """No point with a likelihood was found. `examples` has a point for each kind of failure."""

    def __init__(self, examples: dict[Failure, Vector]) -> None:
        self.examples = examples


class _KnownMode(Exception):
    """An optimisation has come to a mode that is already known."""

    def __init__(self, mode: LocalMode) -> None:
        self.mode = mode


class Differentiable(Protocol):
    """A log density whose curvature can be measured."""

    position: Vector

    def with_gradient(self, position: Vector) -> tuple[float, Vector]: ...

    def move(self, position: Vector, displacement: Vector) -> Vector: ...


class _MarginalTarget(Target):
    """The target, with the factors' loadings integrated out approximately.

    Those loadings are a scale τ times standard normals a. The joint mode of (τ, a) is degenerate,
    so the log of a's posterior volume is added. With no factors, or at given scales, this is the
    plain target.
    """

    def log_volume(self, position: Vector, gradient: Vector | None = None) -> float:
        """Return the added term, and add its gradient to `gradient`."""
        layout = self._layout
        if not layout.factor_equation:
            return 0.0
        total = 0.0
        for block in layout.factor_equation.blocks:
            of_scale = layout.factor_parameters.start + block.start
            at = int(self._block.searchsorted(of_scale))
            if self._block[at] != of_scale:
                continue
            (scale,), _, _, (stretch,) = densities.constrain(self._priors[[at]], position[[at]])
            value, slope = layout.factor_equation.log_volume(block, scale)
            total += value
            if gradient is not None:
                gradient[at] += slope * stretch
        return total

    def value(self, position: Vector) -> float:
        value = super().value(position)
        if value > -math.inf:
            value += self.log_volume(position)
        return value

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        value, gradient = super().with_gradient(position)
        if value > -math.inf:
            value += self.log_volume(position, gradient)
        return value, gradient


class Search:
    """Find local modes in the parameters `block`. The arguments are those of `Target`."""

    def __init__(
        self,
        likelihood: Likelihood,
        block: Indices,
        collapsed: Collapsed,
        *,
        jacobian: bool = True,
        joint_priors: bool = False,
    ) -> None:
        self.likelihood = likelihood
        self.block = block
        self.collapsed = collapsed
        self._options = {"jacobian": jacobian, "joint_priors": joint_priors}

    def target(self, values: Vector) -> _MarginalTarget:
        """Return the log density to maximise, with its `position` at `values`."""
        return _MarginalTarget(self.likelihood, self.block, values, self.collapsed, **self._options)

    def dispersed(
        self, around: Vector, share: float, rng: np.random.Generator, tail: float = 0.02
    ) -> Vector:
        """Return `around` with about a `share` of the block drawn again from the priors.

        Each prior's two tails of probability `tail` are left out. The point has a positive
        likelihood, or `NoStart` is raised.
        """
        likelihood, block = self.likelihood, self.block
        examples = {}
        for attempt in range(TRIES):
            # Failed attempts first close in on `around`, and then draw everything.
            chance = share * (1 - attempt / 100) if attempt <= 100 else 1.0
            values = around.copy()
            for j in block[rng.random(len(block)) < chance]:
                values[j] = likelihood.layout.priors[j].quantile(rng.uniform(tail, 1 - tail))
            result = likelihood.value(values[likelihood.moving], self.collapsed)
            if not isinstance(result, Failure):
                return values
            examples[result] = values
        raise NoStart(examples)

    def near(self, mode: LocalMode, rng: np.random.Generator) -> Vector:
        """Return a starting point from which a neighbour of `mode` may be found.

        A neighbouring mode differs in several parameters at once, so many are moved. Moving them
        independently breaks the correlations that would pull them straight back.
        """
        if rng.random() < 0.5:
            target = self.target(mode.values)
            sd = np.sqrt(np.diag(covariance_of(mode.precision)))
            for _ in range(10):
                position = mode.position + _SPREAD * sd * rng.standard_normal(len(sd))
                if target.value(position) > -math.inf:
                    return target.values_at(position)
        return self.dispersed(mode.values, _SHARE, rng)

    def optimise(
        self,
        values: Vector,
        guide: LocalMode | None = None,
        known: Sequence[LocalMode] = (),
        radius: float = LEAST_MODE_DISTANCE,
    ) -> LocalMode | None:
        """Return the mode that L-BFGS reaches from `values`, or None if it is far below `known`.

        Within `radius` standard deviations of a known mode it stops, and returns that very object.
        The curvature of a `guide` preconditions the first run, which shortens it near that mode.
        """
        precision = None if guide is None else guide.precision
        highest = max((mode.log_density for mode in known), default=-math.inf)
        before = -math.inf
        # Another run, under the curvature just found, finishes one that stalled.
        for _ in range(4):
            target = self.target(values)
            try:
                log_density, position = _maximise(target, precision, known, radius)
            except _KnownMode as stop:
                return stop.mode
            if not log_density > highest - _HOPELESS:
                return None
            values = target.values_at(position)
            if precision is not None and log_density < before + 0.05:
                break
            precision = curvature(self.target(values))
            before = log_density
        assert precision is not None
        log_determinant = np.linalg.slogdet(precision).logabsdet
        log_mass = log_density - target.log_volume(position) - 0.5 * log_determinant
        return LocalMode(values, position, precision, log_density, log_mass)

    def optimise_given(self, values: Vector, fixed: Mapping[int, float]) -> LocalMode | None:
        """Return the mode given the values of the parameters at some positions.

        Its mass is given them too. Its position and curvature cover the whole block, so that a
        chain can start there.
        """
        values, restricted = values.copy(), copy(self)
        values[list(fixed)] = list(fixed.values())
        restricted.block = np.setdiff1d(self.block, list(fixed))
        mode = restricted.optimise(values)
        if mode is None:
            return None
        target = self.target(mode.values)
        log_density = target.value(target.position)
        return LocalMode(
            mode.values, target.position, curvature(target), log_density, mode.log_mass
        )

    def improve(self, values: Vector, precision: Matrix | None = None) -> Vector:
        """Return the parameters after one run of L-BFGS, which need not reach the mode."""
        target = self.target(values)
        _, position = _maximise(target, precision)
        return target.values_at(position)


def _maximise(
    target: Target,
    precision: Matrix | None,
    known: Sequence[LocalMode] = (),
    radius: float = LEAST_MODE_DISTANCE,
) -> tuple[float, Vector]:
    """Run L-BFGS in coordinates that `precision` whitens. Return the best value and position."""
    from scipy.optimize import minimize

    start = target.position
    factor = np.linalg.cholesky(
        np.eye(len(start)) if precision is None else covariance_of(precision)
    )
    best_value, best_position = target.value(start), start

    def loss(white: Vector) -> tuple[float, Vector]:
        nonlocal best_value, best_position
        position = start + factor @ white
        value, gradient = target.with_gradient(position)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            # A finite penalty lets the line search back away from a point of zero density.
            return 100 + abs(best_value) - best_value, np.zeros(len(position))
        if value > best_value:
            best_value, best_position = value, position
            # Within d = LEAST_MODE_DISTANCE of its mode, a normal log density falls by d² / 2.
            for mode in known:
                if 0 < mode.log_density + 0.1 - value < 10 and mode.holds(position, radius):
                    raise _KnownMode(mode)
        return -value, -gradient @ factor

    if len(start) and best_value > -math.inf:
        options = {"maxfun": _EVALUATIONS, "maxcor": 20, "ftol": 1e-8, "gtol": 1e-2}
        minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return best_value, best_position


def curvature(target: Differentiable) -> Matrix:
    """Return minus the Hessian at the target's position, made positive definite.

    It comes from one-sided differences of the gradient, which is enough to precondition an
    optimisation or to start a sampler's metric. Eigenvalues lose their sign, and are at least 0.5.
    """
    position, step = target.position, 1e-4
    _, centre = target.with_gradient(position)
    hessian = np.eye(len(position))
    for j, direction in enumerate(np.eye(len(position))):
        for sign in (1, -1):
            value, gradient = target.with_gradient(target.move(position, sign * step * direction))
            if math.isfinite(value) and np.isfinite(gradient).all():
                hessian[j] = (centre - gradient) / (sign * step)
                break
    roots, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    # Any smaller share of the largest would be lost in rounding.
    least = max(0.5, 1e-13 * np.abs(roots).max(initial=0.0))
    return (vectors * np.maximum(np.abs(roots), least)) @ vectors.T
