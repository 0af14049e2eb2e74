"""The search for modes: climbs from dispersed points, and where chains start around their peaks.

These posteriors have many local modes, as a series can be explained by its concept or by its
error. Nothing here needs a positive definite Hessian.
"""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from datarich.errors import EstimationError, SolutionError
from datarich.kernels import densities
from datarich.kernels.jit import Matrix, Vector
from datarich.modes.local_modes import LocalMode, within
from datarich.modes.mixture import REACH
from datarich.posterior.default_priors import file_starts, innovation_sd, never_solved
from datarich.posterior.posterior import density_of
from datarich.sampling.rotation import RotatedTarget
from datarich.sampling.sweep import Sweeper
from datarich.sampling.target import Target
from datarich.statespace.likelihood import Failure, Likelihood

_CLIMB_STEPS = 400
_TRIES = 300
_SHARE = 0.4  # of the parameters, that one kind of start draws again from their priors
_SPREAD = 3.0  # posterior standard deviations, by which the other kind moves every parameter
_HOPELESS = 4 * REACH  # a top so far below the highest is not worth measuring


class _Known(Exception):
    """A climb has come to a peak that is already known."""


class _Climbed(Target):
    """The density that a climb goes up. With signals, that allows for their volume."""

    def log_volume(self, position: Vector, gradient: Vector | None = None) -> float:
        layout = self._likelihood.layout
        if not layout.factor_equation:
            return 0.0
        at = layout.factor_loadings.start - len(layout.names)
        (scale,), _, _, (stretch,) = densities.constrain(self._priors[[at]], position[[at]])
        value, slope = layout.factor_equation.log_volume(scale, layout.shocks)
        if gradient is not None:
            gradient[at] += slope * stretch
        return value

    def value(self, position: Vector) -> float:
        value = super().value(position)
        return value + self.log_volume(position) if value > -math.inf else value

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        value, gradient = super().with_gradient(position)
        return value + self.log_volume(position, gradient) if value > -math.inf else value, gradient


class Search:
    """The search runs on the uncollapsed series alone. The others join by least squares.

    Any `latent` scales stay fixed, by default at 1.
    """

    def __init__(self, sweeper: Sweeper, latent: Matrix | None = None) -> None:
        self._sweeper, self._layout = sweeper, (layout := sweeper.layout)
        ones = np.ones((layout.data.shape[1], len(layout.variances.unit_names)))
        self.latent: Matrix = ones if latent is None else latent
        seen, scaled = (
            np.isfinite(layout.data) & ~sweeper.collapse[:, None],
            (self.latent != 1).any(axis=1),
        )
        self._likelihood = Likelihood(layout, seen, sweeper.collapse, latent_in=scaled)
        self._collapsed = self._likelihood.collapse(np.zeros(len(layout.names)), latent=self.latent)

    def target(self, values: Vector) -> _Climbed:
        return _Climbed(self._likelihood, self._likelihood.moving, values, self._collapsed)

    def centre(self) -> Vector:
        """The model file's starting values, and moderate errors."""
        layout, model = self._layout, self._sweeper.posterior.model
        values = np.array([prior.quantile(0.5) for prior in layout.priors], dtype=float)
        starts = file_starts(model)
        wanted: list[Any] = [starts[name] for name in model.priors]
        for row, column in zip(layout.rows, layout.columns, strict=True):
            if column < 2:
                wanted.append(0.5 * innovation_sd(layout.data[row]) if column else 0.5)
            elif not layout.used[row, 1] and not values[len(wanted)]:
                # With no loading, an error-free series would be singular.
                wanted.append(layout.priors[len(wanted)].quantile(0.7))
            else:
                wanted.append(values[len(wanted)])
        wanted += values[len(wanted) :].tolist()
        wanted = [starts.get(name, x) for name, x in zip(layout.names, wanted, strict=True)]
        low, high = layout.prior_table[:, 5:7].T
        return np.where((low < wanted) & (wanted < high), wanted, values)

    def dispersed(
        self, around: Vector, share: float, rng: np.random.Generator, edge: float = 0.1
    ) -> Vector:
        """A point of positive density, with a share of the parameters drawn from their priors."""
        failures: Counter[Failure] = Counter()
        moving, priors, examples = self._likelihood.moving, self._layout.priors, {}
        for attempt in range(_TRIES):
            values = around.copy()
            # Alternate between drawing closer to `around` and drawing everything.
            chance = share * (1 - attempt / 100) if attempt < 100 else float(attempt > 100)
            for j in moving[rng.random(len(moving)) < chance]:
                values[j] = priors[j].quantile(rng.uniform(edge, 1 - edge))
            result = self._likelihood.value(values[moving], self._collapsed)
            if not isinstance(result, Failure):
                return values
            failures[result] += 1
            examples[result] = values
        posterior = self._sweeper.posterior
        for failure in (Failure.SINGULAR, Failure.UNIT_ROOT):
            if failure in examples:
                raise EstimationError(density_of(posterior).explain(failure, examples[failure]))
        theta = around[: self._layout.deep]
        raise SolutionError(never_solved(posterior.model, self._layout.linearisation, theta))

    def fit_series(self, values: Vector, which: np.ndarray, rng: np.random.Generator) -> Vector:
        """Set the parameters marked in `which` by least squares on draws of the states.

        One draw of a weakly measured state could give its loadings the wrong sign, and a chain
        would never leave that.
        """
        for _ in range(2 if which.any() else 0):
            system = self._likelihood.system(values[self._likelihood.moving], self._collapsed)
            paths = [self._likelihood.smooth(system, rng) for _ in range(8)] if system else []
            drawn = [path.concepts for path in paths if not isinstance(path, Failure)]
            if drawn:
                fitted = [self._sweeper.series.least_squares(values, x, self.latent) for x in drawn]
                values = np.where(which, np.mean(fitted, axis=0), values)
        return values

    def from_prior(self, share: float, rng: np.random.Generator) -> Vector:
        """A first start. The series' parameters are set by OLS."""
        values = self.dispersed(self.centre(), share, rng)
        return self.fit_series(
            values, np.isin(np.arange(len(values)), self._likelihood.moving), rng
        )

    def near(self, known: list[LocalMode], rng: np.random.Generator) -> tuple[Vector, LocalMode]:
        """A later start, and the peak that it was thrown from.

        A neighbouring mode differs in several parameters at once, so many are moved. Moving them
        independently breaks the ties that would pull them straight back.
        """
        local_modes = within(known)
        log_masses = np.array([peak.log_mass for peak in local_modes])
        peak = local_modes[np.argmax(log_masses / 2 + rng.gumbel(size=len(local_modes)))]
        if rng.random() < 0.5:
            target, sd = self.target(peak.values), np.sqrt(np.diag(np.linalg.inv(peak.precision)))
            for _ in range(10):
                position = peak.position + _SPREAD * sd * rng.standard_normal(len(sd))
                if target.value(position) > -math.inf:
                    return target.values_at(position), peak
        return self.dispersed(peak.values, _SHARE, rng, edge=0.02), peak

    def climb(
        self, values: Vector, guide: LocalMode | None, known: list[LocalMode]
    ) -> LocalMode | None:
        """The peak above a point, unless it is `known` or far below those.

        The curvature of a `guide` makes a climb several times shorter.
        """
        precision = None if guide is None else guide.precision
        highest, before = max((peak.height for peak in known), default=-math.inf), -math.inf
        with suppress(_Known):
            # Climbing again, under the curvature just found, finishes a climb that stalled.
            for _ in range(4):
                target = self.target(values)
                height, position = _uphill(target, precision, known)
                if not height > highest - _HOPELESS:
                    return None
                values = target.values_at(position)
                if precision is not None and height < before + 0.05:
                    break
                precision, before = curvature(self.target(values)), height
            assert precision is not None
            log_mass = height - target.log_volume(position) - 0.5 * np.linalg.slogdet(precision)[1]
            return LocalMode(values, position, precision, height, log_mass)
        return None

    def resume_from(self, known: Mapping[str, float], rng: np.random.Generator) -> Vector:
        """Start from an earlier fit's draw. Series that it lacks start from OLS."""
        low, high = self._layout.prior_table[:, 5:7].T
        earlier = np.array([known.get(name, np.nan) for name in self._layout.names])
        usable = (low < earlier) & (earlier < high)
        values = self.dispersed(np.where(usable, earlier, self.centre()), 0.0, rng)
        return self.fit_series(values, ~usable, rng)

    def scatter(self, mode: Vector, precision: Matrix, rng: np.random.Generator) -> Vector:
        """A point around a mode, more dispersed than the posterior, with all the series fitted."""
        target = self.target(mode)
        position, top = target.position, target.value(target.position)
        factor = np.linalg.cholesky(np.linalg.inv(precision))
        for spread in 1.5 * 0.9 ** np.arange(60):
            point = position + spread * (factor @ rng.standard_normal(len(position)))
            if target.value(point) > top - 10 - 2 * len(position):
                mode = target.values_at(point)
                break
        return self.with_collapsed(mode, rng)

    def with_collapsed(self, values: Vector, rng: np.random.Generator) -> Vector:
        return self.fit_series(values, np.isin(np.arange(len(values)), self._sweeper.others), rng)

    def ascend(self, values: Vector, precision: Matrix | None = None) -> Vector:
        """One climb, which need not reach the top."""
        target = self.target(values)
        return target.values_at(_uphill(target, precision, [])[1])


def _uphill(
    target: Target, precision: Matrix | None, known: list[LocalMode]
) -> tuple[float, Vector]:
    """The highest log density that L-BFGS reaches, and its position."""
    from scipy.optimize import minimize

    start = target.position
    factor = (
        np.eye(len(start)) if precision is None else np.linalg.cholesky(np.linalg.inv(precision))
    )
    best: list[Any] = [target.value(start), start]

    def objective(white: Vector) -> tuple[float, Vector]:
        position = start + factor @ white
        value, gradient = target.with_gradient(position)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            # A finite penalty lets the line search back away from the edge.
            return 100 + abs(best[0]) - best[0], np.zeros(len(position))
        if value > best[0]:
            best[:] = value, position
            # Near a peak, a normal density is never more than APART² / 2 below it.
            if any(0 < x.height + 0.1 - value < 10 and x.holds(position) for x in known):
                raise _Known
        return -value, -gradient @ factor

    if len(start) and best[0] > -math.inf:
        options = {"maxfun": _CLIMB_STEPS, "maxcor": 20, "ftol": 1e-8, "gtol": 1e-2}
        minimize(objective, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return best[0], best[1]


def curvature(target: Target | RotatedTarget) -> Matrix:
    """Minus the Hessian at the target's position, made positive definite, for the first metric."""
    position, step = target.position, 1e-4
    centre, hessian = target.with_gradient(position)[1], np.eye(len(position))
    for j, direction in enumerate(np.eye(len(position))):
        for sign in (1, -1):
            value, gradient = target.with_gradient(target.move(position, sign * step * direction))
            if math.isfinite(value) and np.isfinite(gradient).all():
                hessian[j] = (centre - gradient) / (sign * step)
                break
    roots, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    return (vectors * np.maximum(np.abs(roots), 0.5)) @ vectors.T
