"""The posterior with the factors' loadings integrated out by Laplace's method, and its maximum.

Those loadings are scales times standard normals a: see `statespace.factors`. Let x be the scales
and every other parameter, f(x, a) the joint log density, and H minus its Hessian in a. Then

    L(x) = f(x, a*) + V(x, a*),    V = −½ log det(H / 2π),    where a*(x) maximises f

(Tierney and Kadane, 1986). H and the derivatives of the log volume V come from differences of the
exact gradient of f. For n normals, L costs about n gradients of f, and its gradient 2n more.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.newton import Box, Expansion, expand, refine
from datarich.modes.target import Target
from datarich.posterior.density import PosteriorDensity
from datarich.statespace.factors import SCALE_NAMES
from datarich.statespace.layout import SystemLayout

# Steps of the differences, in standard deviations: for H, and for V's derivatives. Those are third
# and fourth derivatives of f, which shorter steps would lose in rounding.
_FOR_H, _IN_A, _IN_X = 1e-4, 0.1, 1e-2
# The numbers of probes for the traces in V's Hessian. The first serves the search. For standard
# errors the others follow in turn, until none changes by more than a share _SETTLED.
_PROBES, _SETTLED = (8, 32, 128), 0.1
_MOST_STEPS, _MOST_HALVINGS, _MOST_STALLS = 30, 8, 8
# What a Newton step would still gain: at which V's whole Hessian is worth its cost, and at which
# the local approximation takes the last step.
_CLOSE, _LAST = 0.3, 0.01
_ROUNDING = 3e-3  # of L, from that of H's differences


def scales_and_normals(layout: SystemLayout) -> tuple[Indices, Indices]:
    """Return where a parameter vector has the scales of the factors' loadings, and the normals."""
    every = np.arange(len(layout.names))[layout.factor_parameters]
    blocks = layout.factor_equation.blocks if layout.factor_equation else []
    starts = np.array([block.start for block in blocks], dtype=np.int64)
    return every[starts], np.delete(every, starts)


def not_integrated(names: Sequence[str]) -> list[str]:
    """Leave the normals out of the parameters' names. This needs no model that can be solved."""
    blocks = tuple(name.removesuffix("scale]") for name in SCALE_NAMES)
    return [name for name in names if name in SCALE_NAMES or not name.startswith(blocks)]


def joint_density(
    density: PosteriorDensity, values: Vector, outer: Indices
) -> Callable[[Vector], tuple[float, Vector]]:
    """Return f with its gradient, on the parameters `outer` and then a. The rest keep `values`."""
    _, normals = scales_and_normals(density.layout)
    order = np.argsort(np.append(outer, normals))
    back, block = np.argsort(order), np.union1d(outer, normals)
    likelihood = density.uncollapsed_likelihood
    collapsed = likelihood.collapse(values)
    box = Box(Target(likelihood, block, values, collapsed, joint_priors=True), density, block)

    def joint(point: Vector) -> tuple[float, Vector]:
        value, gradient = box(point[order])
        return value, gradient[back]

    return joint


def log_integral(density: PosteriorDensity, values: Vector) -> float:
    """Return what integrating the normals out adds to the joint log density at `values`."""
    _, normals = scales_and_normals(density.layout)
    if not len(normals):
        return 0.0
    joint = joint_density(density, values, normals[:0])
    integral = Laplace.at(joint, np.zeros(0), values[normals])
    return integral.log_density - joint(values[normals])[0] if integral else -math.inf


@dataclass(frozen=True, eq=False)
class Laplace:
    """L at one point x. Arrays over all the parameters have x first, and then a.

    joint : f, on such an array
    point : x and a*(x)
    slope : the gradient of f there
    columns : the columns of f's Hessian that belong to a
    whitener : W = H^(−1/2)
    """

    joint: Callable[[Vector], tuple[float, Vector]]
    point: Vector
    log_density: float
    log_volume: float
    slope: Vector
    columns: Matrix
    whitener: Matrix

    @classmethod
    def at(
        cls,
        joint: Callable[[Vector], tuple[float, Vector]],
        x: Vector,
        normals: Vector,
        whitener: Matrix | None = None,
    ) -> "Laplace | None":
        """Integrate at `x`, given guesses at a* and W. Return None if f has no maximum in a."""
        from scipy.optimize import minimize

        root = np.eye(len(normals)) if whitener is None else whitener
        first, _ = joint(np.append(x, normals))
        if first == -math.inf:
            return None

        def loss(white: Vector) -> tuple[float, Vector]:
            value, gradient = joint(np.append(x, normals + root @ white))
            return (first - value if value > -math.inf else 100.0), -gradient[len(x) :] @ root

        options = {"maxcor": 20, "ftol": 1e-10, "gtol": 1e-5}
        end = minimize(loss, np.zeros(len(normals)), jac=True, method="L-BFGS-B", options=options)
        point = np.append(x, normals + root @ end.x)
        value, slope = joint(point)
        steps = _FOR_H * np.eye(len(point))[len(x) :]
        columns = np.transpose([joint(point + step)[1] - slope for step in steps]) / _FOR_H
        roots, vectors = np.linalg.eigh(-(columns[len(x) :] + columns[len(x) :].T) / 2)
        if roots[0] <= 0:
            return None
        volume = -float(np.log(roots / math.tau).sum()) / 2
        root = (vectors / np.sqrt(roots)) @ vectors.T
        return cls(joint, point, value + volume, volume, slope, columns, root)

    @property
    def x(self) -> Vector:
        return self.point[: -len(self.whitener)]

    def moved(self, x: Vector) -> "Laplace | None":
        """Integrate at another point."""
        return Laplace.at(self.joint, x, self.predicted(x)[len(x) :], self.whitener)

    def predicted(self, x: Vector) -> Vector:
        """Return x and, to first order, a*(x)."""
        return np.append(x, (self.point + self.tangent @ (x - self.x))[len(x) :])

    @cached_property
    def tangent(self) -> Matrix:
        """The derivative of (x, a*) in x."""
        count = len(self.x)
        return np.vstack([np.eye(count), self.whitener @ self.whitener @ self.columns[:count].T])

    def _in_a(self, directions: Matrix) -> Matrix:
        return np.pad(directions, ((0, 0), (len(self.x), 0)))

    @cached_property
    def volume_gradient(self) -> Vector:
        """The gradient of V in x and a.

        It is half the sum, over the columns w of W, of the second derivative of f's gradient along
        w, since d log det H = tr(W' dH W).
        """
        steps = _IN_A * self._in_a(self.whitener)
        changes = [self.joint(self.point + step)[1] - self.slope for step in [*steps, *-steps]]
        return np.sum(changes, axis=0) / (2 * _IN_A**2)

    @property
    def volume_slope(self) -> Vector:
        """The gradient of V(x, a*(x))."""
        return self.volume_gradient @ self.tangent

    def volume_hessian(self, which: Indices, scale: Vector, number: int) -> Matrix:
        """Return the Hessian of V(x, a*(x)) in x[`which`]. `scale` sets the steps in x.

        With subscripts for derivatives along the `tangent`, and Dᵢ = W' Hᵢ W, entry (i, j) is

            ½ tr(Dᵢ Dⱼ) − ½ tr(W' Hᵢⱼ W) + u' (∂f/∂a)ᵢⱼ,    where u = H⁻¹ ∂V/∂a

        The last term is for the curvature of a*. The traces are Hutchinson's (1989) estimates, from
        a `number` of probes that each hold a part of the normals, with random signs. With a probe
        for each normal they are exact.
        """
        count, root = len(self.x), self.whitener
        rng, number = np.random.default_rng(0), min(len(root), number)
        parts = np.equal.outer(np.arange(number), rng.permutation(len(root)) % number)
        probes = _IN_A * self._in_a((parts * rng.choice([-1, 1], len(root))) @ root)
        u = np.append(np.zeros(count), root @ root @ self.volume_gradient[count:])

        def measure(point: Vector) -> tuple[Vector, Vector] | None:
            """Return the gradient of u' ∂f/∂a − ½ tr(W' H W), and W' H W times the probes."""
            value, centre = self.joint(point)
            if value == -math.inf:
                return None
            up, down = (
                np.array([self.joint(point + sign * p)[1] for p in [*probes, _IN_A * u]])
                for sign in (1, -1)
            )
            first = (up - down) / (2 * _IN_A)
            second = (up + down - 2 * centre) / _IN_A**2
            gradient = (first[-1] + second[:-1].sum(axis=0) / 2) @ self.tangent[:, which]
            return gradient, (first[:-1, count:] @ root).ravel()

        base = measure(self.point)
        assert base
        rows, changes = np.zeros((len(which), len(which))), np.zeros((len(which), len(base[1])))
        for i, j in enumerate(which):
            for step in _IN_X * scale[j], -_IN_X * scale[j]:
                if there := measure(self.point + step * self.tangent[:, j]):
                    rows[i], changes[i] = (there[0] - base[0]) / step, (there[1] - base[1]) / step
                    break
        return (rows + rows.T + changes @ changes.T) / 2


@dataclass(eq=False)
class _Nearby:
    """L near the point of `centre`, with a* taken as linear and V as quadratic in x."""

    centre: Laplace
    volume_hessian: Matrix
    low: Vector
    high: Vector
    spread: Vector
    step: float = 2e-3  # longer than a `Box`'s, since the factors' rows add to the rounding
    resolution: float = 5e-4  # V's Hessian is from long and one-sided differences

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        centre, move = self.centre, x - self.centre.x
        value, gradient = centre.joint(centre.predicted(x))
        if value == -math.inf:
            return value, np.zeros(len(x))
        slope, bend = centre.volume_slope, self.volume_hessian @ move
        value += centre.log_volume + float((slope + bend / 2) @ move)
        return value, gradient @ centre.tangent + slope + bend


class Maximum(NamedTuple):
    """Where Newton's method ended: the expansion of L in x, and the last integral on the way."""

    expansion: Expansion
    last: Laplace


def refine_marginal(
    box: Box,
    here: Laplace,
    scales: Indices,
    abandon: Callable[[Expansion], bool] = lambda now: False,
    hessian: Matrix | None = None,
    probes: int = _PROBES[0],
) -> Maximum | None:
    """Maximise L by Newton's method.

    box : the bounds of x
    here : where to start
    scales : where x has the scales of the loadings
    abandon : says after each step whether to go no further, and return None
    hessian : V's, if it is known. Otherwise it is at first measured only in the scales
    probes : how many measure it
    """
    count, scale, gain = len(here.x), box.spread / 10, math.inf
    is_whole, stalls = hessian is not None, 0
    hessian = np.zeros((count, count)) if hessian is None else hessian.copy()
    for number in range(_MOST_STEPS):
        if number or not is_whole:  # V's curvature changes quickly with the scales
            hessian[np.ix_(scales, scales)] = here.volume_hessian(scales, scale, probes)
        nearby = _Nearby(here, hessian, box.low, box.high, box.spread)
        now = expand(nearby, here.x, scale)
        scale, before, gain = now.scale, gain, now.expected_gain
        if abandon(now):
            return None
        # An old or rough Hessian may hold the steps back, or show a saddle where there is none.
        is_stalled = now.saddle_direction is not None or (number > 2 and gain > before / 2)
        if (is_stalled and gain < 10 * _CLOSE) or (not is_whole and gain < _CLOSE):
            stalls += is_stalled and gain < _CLOSE
            probes = max(probes, _PROBES[1]) if stalls > 1 else probes
            hessian[:], is_whole = here.volume_hessian(np.arange(count), scale, probes), True
            now = expand(nearby, here.x, scale)
        target = _newton_target(box, now)
        # L is even in each scale, so Newton's method would only creep up on a maximum at zero.
        vanishing = scales[(target < np.maximum(now.x / 10, scale / 100))[scales]]
        target[vanishing] = 0
        if (upwards := now.saddle_direction) is not None:
            # At a scale of zero there is no slope, and only one way is open.
            room = (box.clip(now.x + upwards * scale) - now.x) / scale @ upwards
            target = box.clip(target + upwards * scale * (1 if room > 1e-3 else -1))
        elif now.expected_gain < _LAST and not now.x[vanishing].any():
            end = refine(nearby, here.x)
            if np.array_equal(end.x[scales] == 0, now.x[scales] == 0):
                return Maximum(end, here)
        if stalls > _MOST_STALLS or not (higher := _line_search(here, target, now.expected_gain)):
            break
        here = higher
    return Maximum(now, nearby.centre)


def with_precise_curvature(box: Box, maximum: Maximum, scales: Indices) -> Maximum:
    """Return the maximum, refined again with a Hessian that is good enough for standard errors."""
    end, here = maximum
    here, hessian = here.moved(end.x) or here, None
    for number in _PROBES[1:]:
        before = np.diag(end.covariance)
        hessian = here.volume_hessian(np.arange(len(end.x)), end.scale, number)
        end = expand(_Nearby(here, hessian, box.low, box.high, box.spread), here.x, end.scale)
        after = np.diag(end.covariance)
        if number >= len(here.whitener) or np.allclose(
            np.sqrt(before), np.sqrt(after), rtol=_SETTLED, atol=0, equal_nan=True
        ):
            break
    return refine_marginal(box, here, scales, hessian=hessian, probes=number) or maximum


def log_mass(end: Expansion, scales: Indices) -> float:
    """Return `end.log_mass`, allowing for L being even in each of the `scales`.

    A maximum close to zero is much flatter than a normal density, and is cut off there. So L is
    taken as quadratic in the square of each scale that is not zero.
    """
    from scipy.integrate import quad

    def density(t: float, z: float) -> float:
        return math.exp(-((t**2 - z**2) ** 2) / (8 * z**2)) / math.sqrt(math.tau)

    distances = end.x[scales] / np.sqrt(np.diag(end.covariance)[scales])
    areas = [quad(density, max(z - 20, 0), z + 8, args=(z,))[0] for z in distances[distances > 0]]
    return end.log_mass + float(np.log(areas).sum())


def _newton_target(box: Box, now: Expansion) -> Vector:
    """Return where Newton's step ends, if it goes on along each bound that it meets."""
    x = now.x
    while True:
        step = now.newton_step * now.scale
        ends = np.where(step < 0, box.low, box.high)
        shares = np.divide(ends - x, step, out=np.full(len(x), math.inf), where=step != 0)
        if shares[j := shares.argmin()] >= 1:
            return np.clip(x + step, box.low, box.high)
        x = x + shares[j] * step
        x[j], pinned = ends[j], now.pinned.copy()
        pinned[j] = np.sign(step[j])
        gradient = now.gradient - now.precision @ (shares[j] * now.newton_step)
        now = replace(now, gradient=gradient, pinned=pinned)


def _line_search(here: Laplace, target: Vector, expected_gain: float) -> Laplace | None:
    """Halve the way to `target` until L gains enough, by Armijo's rule."""
    least = min(expected_gain, 1.0) / 4
    for _ in range(_MOST_HALVINGS):
        there = here.moved(target)
        if there and there.log_density > here.log_density + least - _ROUNDING:
            return there
        target, least = (here.x + target) / 2, least / 4
    return None
