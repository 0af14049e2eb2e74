"""Where chains start: climbs from dispersed points, and the modes that they find.

These posteriors have many local modes, as a series can be explained by its concept or by its
error, and a chain seldom leaves a poor one. Nothing here needs a positive definite Hessian.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from datarich.errors import EstimationError, SolutionError
from datarich.kernels.jit import Matrix, Vector
from datarich.sampling.defaults import central_values, innovation_sd, why_unsolved
from datarich.sampling.likelihood import Failure, Likelihood
from datarich.sampling.rotation import RotatedTarget
from datarich.sampling.sweep import Sweeper
from datarich.sampling.target import Target

_CLIMB_STEPS = 400
_TRIES = 300


class Mode(NamedTuple):
    values: Vector
    log_density: float


class Search:
    """The search runs on the uncollapsed series alone. The others join by least squares."""

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper, self._layout = sweeper, sweeper.layout
        seen = np.isfinite(self._layout.data) & ~sweeper.collapse[:, None]
        self._likelihood = Likelihood(self._layout, seen, sweeper.collapse)
        self._collapsed = self._likelihood.collapse(np.zeros(len(self._layout.names)))

    def target(self, values: Vector) -> Target:
        return Target(self._likelihood, self._likelihood.moving, values, self._collapsed)

    def centre(self) -> Vector:
        """The model file's starting values, and moderate errors."""
        layout, model = self._layout, self._sweeper.posterior.model
        values = np.array([prior.quantile(0.5) for prior in layout.priors], dtype=float)
        own = dict(zip(model.priors, central_values(model), strict=True)) | dict(
            model.initial_values
        )
        wanted = [own[name] for name in model.priors]
        for row, column in zip(layout.rows, layout.columns, strict=True):
            if column < 2:
                wanted.append(0.5 * innovation_sd(layout.data[row]) if column else 0.5)
            elif not layout.used[row, 1] and not values[len(wanted)]:
                # With no loading, an error-free series would be singular.
                wanted.append(layout.priors[len(wanted)].quantile(0.7))
            else:
                wanted.append(values[len(wanted)])
        low, high = layout.prior_table[:, 5:7].T
        return np.where((low < wanted) & (wanted < high), wanted, values)

    def dispersed(self, around: Vector, share: float, rng: np.random.Generator) -> Vector:
        """A point of positive density, with a share of the parameters drawn from their priors."""
        failures: Counter[Failure] = Counter()
        moving, priors, examples = self._likelihood.moving, self._layout.priors, {}
        for attempt in range(_TRIES):
            values = around.copy()
            # Alternate between drawing closer to `around` and drawing everything.
            chance = share * (1 - attempt / 100) if attempt < 100 else float(attempt > 100)
            for j in moving[rng.random(len(moving)) < chance]:
                values[j] = priors[j].quantile(rng.uniform(0.1, 0.9))
            result = self._likelihood.value(values[moving], self._collapsed)
            if not isinstance(result, Failure):
                return values
            failures[result] += 1
            examples[result] = values
        posterior = self._sweeper.posterior
        for failure in (Failure.SINGULAR, Failure.UNIT_ROOT):
            if failure in examples:
                raise EstimationError(posterior._explain(failure, examples[failure]))
        theta = around[: self._layout.deep]
        raise SolutionError(why_unsolved(posterior.model, self._layout.linearisation, theta))

    def fit_series(self, values: Vector, which: np.ndarray, rng: np.random.Generator) -> Vector:
        """Set the parameters marked in `which` by least squares on a draw of the states."""
        for _ in range(2 if which.any() else 0):
            system = self._likelihood.system(values[self._likelihood.moving], self._collapsed)
            path = Failure.UNSOLVED if system is None else self._likelihood.smooth(system, rng)
            if not isinstance(path, Failure):
                fitted = self._sweeper.series.least_squares(values, path.concepts)
                values = np.where(which, fitted, values)
        return values

    def climb(self, around: Vector | None, share: float, rng: np.random.Generator) -> Mode:
        """Disperse, then go uphill by L-BFGS. Without `around`, the series start from OLS."""
        from scipy.optimize import minimize

        values = self.dispersed(self.centre() if around is None else around, share, rng)
        if around is None:
            explicit = np.isin(np.arange(len(values)), self._likelihood.moving)
            values = self.fit_series(values, explicit, rng)
        target = self.target(values)
        best: list[Any] = [target.value(target.position), target.position]

        def objective(position: Vector) -> tuple[float, Vector]:
            value, gradient = target.with_gradient(position)
            if not (math.isfinite(value) and np.isfinite(gradient).all()):
                # A finite penalty lets the line search back away from the edge.
                return 100 + abs(best[0]) - best[0], np.zeros(len(position))
            if value > best[0]:
                best[:] = value, position.copy()
            return -value, -gradient

        if len(target.position):
            options = {"maxfun": _CLIMB_STEPS, "maxcor": 30, "ftol": 1e-8}
            minimize(objective, target.position, jac=True, method="L-BFGS-B", options=options)
        return Mode(target.values_at(best[1]), best[0])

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
        collapsed = ~np.isin(np.arange(len(mode)), self._likelihood.moving)
        return self.fit_series(mode, collapsed, rng)


def distinct_modes(search: Search, climbs: list[Mode], reach: float = 6.0) -> list[Mode]:
    """The different modes within `reach` log points of the best, best first."""
    kept: list[Mode] = []
    places: list[Vector] = []
    for mode in sorted(climbs, key=lambda mode: -mode.log_density):
        place = search.target(mode.values).position
        if kept and mode.log_density < kept[0].log_density - reach:
            break
        if all(np.abs(place - other).max(initial=0) > 0.5 for other in places):
            kept.append(mode)
            places.append(place)
    return kept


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
