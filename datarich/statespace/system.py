"""The state space in the model's own variables: what the analysis computes everything from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from datarich.errors import SolutionError
from datarich.kernels.jit import Indices
from datarich.model.linearisation import Linearisation
from datarich.model.solvers import decision_rule, why_unsolved
from datarich.statespace.error_groups import stationary_covariance
from datarich.statespace.unit_roots import (
    Array,
    beyond_rounding,
    covariance,
    permanent_effects,
    split_off,
)
from datarich.statespace.volatility import Scales, constant_volatility

# The fields of a `StateSpace` that have a first axis for the draw, where there are several.
_BY_DRAW = (
    *("transition", "impact", "steady_state", "shock_factor", "design", "level", "slope"),
    *("loadings", "error_ar", "error_sd", "error_correlation", "signal", "_units"),
    *("_leading", "_shared"),
)


class History(NamedTuple):
    """A simulated sample. Each array is (..., period, name)."""

    innovations: Array
    variables: Array
    errors: Array
    data: Array


@dataclass(frozen=True, eq=False)
class Details:
    """What the package needs to know of a state space beyond its public matrices."""

    scales: Scales
    logged: int  # how many of the first variables are in logs
    trend_origins: Array  # by concept: the time that multiplies its trend's slope in period 0
    loaded: Array  # (series, concept): the loadings that can differ from zero
    # Under lik_init=2 a history starts from y in its first period, not from the state before it.
    starts_in_period_1: bool = False


@dataclass(frozen=True)
class StateSpace:
    """The solved model and the panel's measurement equations, at one parameter vector or several.

        y(t) = transition · y[lagged](t−1) + impact · ε(t)          ε(t) ~ N(0, I)
        f(t) = level + trend(t) + design · y(t)
        x(t) = loadings · f(t) + e(t)
        e(t) = error_ar e(t−1) + error_sd u(t)                      u(t) has unit variances

    x holds the series, f the concepts, and e the measurement errors. y holds the model's variables
    as deviations from the steady state: the declared ones, and then any auxiliary ones. y and e
    start from their stationary distributions, and a unit root starts at zero. Where variances
    change over time, ε and u are first multiplied by that period's scales.

    For several parameter vectors, each array of numbers has a first axis for the draw.
    """

    transition: Array
    """The effect of the lagged variables on y, (variable, lagged variable)."""
    impact: Array
    """The effect of the orthogonal shocks ε on y, (variable, shock)."""
    lagged: Indices
    """The positions in y of the variables that appear with a lag."""
    steady_state: Array
    """The steady state of each variable, in levels."""
    shock_factor: Array
    """The shocks in the model's own units are this matrix times ε."""
    design: Array
    """The concepts in terms of y, (concept, variable)."""
    level: Array
    """The steady state of each concept, or zero for one whose series are demeaned."""
    slope: Array
    """How much each concept grows in a period, from `observation_trends`."""
    _details: Details = field(repr=False)
    _units: Array = field(repr=False)  # of the variables: see `model.equilibration`
    loadings: Array
    """The loadings λ, (series, concept)."""
    error_ar: Array
    """The persistence ψ of each series' measurement error."""
    error_sd: Array
    """The standard deviation of the innovation of each series' measurement error.

    It includes any part that is shared with the factors. The parameter `error_sd[...]` does not."""
    grouped: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    """The positions of the series whose errors are correlated: by `error_group`, or by sharing."""
    error_correlation: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The correlation matrix of u for the `grouped` series."""
    signal: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The covariance of ε with the factors of the same period's innovations, (shock, factor)."""
    _leading: Array = field(default_factory=lambda: np.zeros((0, 0)), repr=False)
    _shared: Array = field(default_factory=lambda: np.zeros((0, 0)), repr=False)

    def take(self, chosen: Indices | slice | int) -> "StateSpace":
        """Return some of the draws, or with an integer one of them."""
        scales = self._details.scales
        scales = replace(scales, **{x: getattr(scales, x)[chosen] for x in Scales.ARRAYS})
        arrays = {name: getattr(self, name)[chosen] for name in _BY_DRAW}
        return replace(self, _details=replace(self._details, scales=scales), **arrays)

    @property
    def origin(self) -> Array:
        """What y is a deviation from: the steady state, or its log under `loglinear`."""
        logs, levels = np.split(self.steady_state, [self._details.logged], axis=-1)
        return np.concatenate([np.log(logs), levels], axis=-1)

    @property
    def states(self) -> tuple[Array, Array]:
        """T and R in s(t) = T s(t−1) + R ε(t), where s holds the lagged variables."""
        return self.transition[..., self.lagged, :], self.impact[..., self.lagged, :]

    @property
    def error_covariance(self) -> Array:
        """The covariance matrix of the innovations of the `grouped` series' errors."""
        sd = self.error_sd[..., self.grouped]
        return self.error_correlation * sd[..., :, None] * sd[..., None, :]

    def trend(self, periods: int) -> Array:
        """Return the concepts' trends in the first `periods`, (..., period, concept)."""
        times = self._details.trend_origins + np.arange(periods)[:, None]
        return self.slope[..., None, :] * times

    def concepts(self, paths: Array) -> Array:
        """Return the concepts f (..., period, concept), from y (..., period, variable)."""
        return self.level[..., None, :] + self.trend(paths.shape[-2]) + paths @ self.design.mT

    def variances(self, rows: Array) -> Array:
        """Return the variance of each row of `rows` · y(t): infinite if a unit root reaches it."""
        T, R = self.states
        past, now = rows @ self.transition, rows @ self.impact
        stable_T, stable_R = split_off(T, R, state_units(self))
        reached = reached_for_ever(self, past, term_sizes(self, rows), R, R)
        variances = np.vecdot(past @ covariance(stable_T, stable_R), past) + np.vecdot(now, now)
        return np.where(reached.any(axis=-1), np.inf, np.abs(variances))

    def transfer(self, z: Array) -> Array:
        """Return the transfer function from ε to the series at each z = e^(iω), for one draw.

        The result is (z, series, shock).
        """
        T, R = self.states
        rows = self.loadings @ self.design
        past = np.linalg.solve(z[:, None, None] * np.eye(len(T)) - T, R[None])
        return rows @ self.impact + rows @ self.transition @ past

    def propagate(self, initial: Array, innovations: Array) -> Array:
        """Return y (..., period, variable), from a `Path`'s `initial` and its `innovations`."""
        paths, state, first = innovations @ self.impact.mT, initial, 0
        if self._details.starts_in_period_1:
            paths[..., 0, :] = initial
            state, first = initial[..., self.lagged], 1
        for now in np.moveaxis(paths, -2, 0)[first:]:
            now += (self.transition @ state[..., None])[..., 0]
            state = now[..., self.lagged]
        return paths

    def simulate(
        self, periods: int, rng: np.random.Generator, start: Array | None = None
    ) -> History:
        """Simulate a sample for each draw: its `innovations`, `variables`, `errors` and `data`.

        `start` is as a `Path`'s `initial`. By default it is drawn from the stationary distribution.
        """
        T, R = self.states
        stable_T, stable_R = split_off(T, R, state_units(self))
        roots, vectors = np.linalg.eigh(covariance(stable_T, stable_R))
        # The symmetric root is unique, so a seed gives the same data whatever the vectors' signs.
        root = (vectors * np.sqrt(np.maximum(roots, 0))[..., None, :]) @ vectors.mT
        initial = (root @ rng.standard_normal((*roots.shape, 1)))[..., 0]
        innovations = rng.standard_normal((*self.level.shape[:-1], periods, R.shape[-1]))
        scales = self._details.scales
        scales = replace(scales, latent=scales.latent[..., :0, :]).forecast(periods, rng)
        innovations *= scales.of_shocks(periods)
        innovations = scales.volatility.scheduled.apply(scales.scheduled, innovations)
        errors = self._simulate_errors(periods, scales, rng)
        if start is None:
            paths = with_details(self, starts_in_period_1=False).propagate(initial, innovations)
        else:
            paths = self.propagate(start, innovations)
        return History(innovations, paths, errors, self.concepts(paths) @ self.loadings.mT + errors)

    def _simulate_errors(self, periods: int, by_period: Scales, rng: np.random.Generator) -> Array:
        """Return the measurement errors, (..., period, series)."""
        ar, grouped, count = self.error_ar, self.grouped, self.error_ar.shape[-1]
        noise = rng.standard_normal((*self.level.shape[:-1], periods, count))
        errors, scales = noise.copy(), by_period.of_errors(np.arange(count), periods).mT
        errors[..., 1:, :] *= scales[..., 1:, :]
        errors[..., 0, :] *= np.sqrt(scales[..., 0, :] ** 2 + ar**2 / (1 - ar**2))
        if len(grouped):
            # Scales multiply only the errors' own parts.
            common, scales = common_correlation(self), scales[..., grouped]
            own = self.error_correlation - common
            first = stationary_covariance(ar[..., grouped], self.error_correlation)
            first = first + own * (scales[..., :1, :].mT * scales[..., :1, :] - 1)
            errors[..., :1, grouped] = noise[..., :1, grouped] @ np.linalg.cholesky(first).mT
            later = noise[..., 1:, grouped] @ np.linalg.cholesky(own).mT * scales[..., 1:, :]
            if self._shared.size:
                impacts = _common_impacts(self)
                later += rng.standard_normal((*later.shape[:-1], impacts.shape[-1])) @ impacts.mT
            errors[..., 1:, grouped] = later
        errors *= self.error_sd[..., None, :]
        for t in range(1, periods):
            errors[..., t, :] += ar * errors[..., t - 1, :]
        return errors


def with_factors(
    space: StateSpace, B: Array, gamma: Array, sharing: Indices, grouped: Indices
) -> StateSpace:
    """Add the equations of `statespace.factors` to a stack whose errors have only their own parts.

    B : (draw, shock, factor), for s and then for h
    gamma : (draw, series, factor of s), for the series at the positions `sharing`
    grouped : those that the stack has in groups, and then the rest of `sharing`
    """
    signal, leading = np.split(B, [gamma.shape[-1]], axis=-1)
    space = replace(space, signal=signal, _leading=leading)
    if not len(sharing):
        return space
    count = len(space.grouped)
    shared = np.zeros((len(B), len(grouped), gamma.shape[-1]))
    shared[:, np.nonzero(sharing[:, None] == grouped)[1]] = gamma
    covariance = np.tile(np.eye(len(grouped)), (len(B), 1, 1))
    covariance[:, :count, :count] = space.error_correlation
    covariance += common_correlation(replace(space, _shared=shared))
    ratios = np.sqrt(np.einsum("dii->di", covariance))
    error_sd = space.error_sd.copy()
    error_sd[:, grouped] *= ratios
    return replace(
        space,
        error_sd=error_sd,
        grouped=grouped,
        error_correlation=covariance / (ratios[:, :, None] * ratios[:, None]),
        _shared=shared / ratios[:, :, None],
    )


def leading_loadings(space: StateSpace) -> Array:
    """Return the covariance of ε with last period's leading components, (..., shock, component)."""
    return space._leading


def shared_loadings(space: StateSpace) -> Array:
    """Return the loadings of the `grouped` errors' innovations on u = s − signal' ε.

    They are (..., grouped series, factor), for innovations of unit variance. The array is empty if
    no errors are shared.
    """
    return space._shared


def common_correlation(space: StateSpace) -> Array:
    """Return the part of `error_correlation` that is due to the factors.

    Its diagonal is the share of each innovation's variance that is common. The rest is the errors'
    own, and only that is multiplied by scales.
    """
    if not space._shared.size:
        return np.zeros(space.error_correlation.shape)
    through_shocks = space._shared @ space.signal.mT
    return space._shared @ space._shared.mT - through_shocks @ through_shocks.mT


def _common_impacts(space: StateSpace) -> Array:
    """Return a matrix (..., grouped series, factor) whose square is `common_correlation`."""
    squares, vectors = np.linalg.eigh(space.signal.mT @ space.signal)
    root = (vectors * np.sqrt(np.maximum(1 - squares, 0))[..., None, :]) @ vectors.mT
    return space._shared @ root


def details_of(space: StateSpace) -> Details:
    return space._details


def with_details(space: StateSpace, **changes: Any) -> StateSpace:
    """Return the state space with some fields of its `Details` replaced."""
    return replace(space, _details=replace(space._details, **changes))


def state_units(space: StateSpace) -> Array:
    return space._units[..., space.lagged]


def term_sizes(space: StateSpace, rows: Array) -> Array:
    """Add up the sizes of the terms in each row of `rows` · y, with each variable at its unit."""
    return (np.abs(rows) @ space._units[..., None])[..., 0]


def reached_for_ever(
    space: StateSpace, past: Array, sizes: Array, states: Array, impulses: Array
) -> Array:
    """Return whether each column of `states` moves each row through a unit root, (row, column).

    past : the rows' coefficients on the lagged variables. `sizes` are their `term_sizes`.
    impulses : the changes in the state that led to `states`, against which rounding is judged
    """
    units = state_units(space)
    effects = permanent_effects(space.states[0], states, units, past)
    return beyond_rounding(effects, impulses, units, sizes)


def scales_of(space: StateSpace) -> Scales:
    return space._details.scales


def with_latent_scales(space: StateSpace, latent: Array) -> StateSpace:
    """Return the state space with these Student's scales, (..., period, name)."""
    return with_details(space, scales=replace(space._details.scales, latent=latent))


def stack(spaces: Sequence[StateSpace]) -> StateSpace:
    """Join several state spaces into one, with a first axis for the draw."""

    def stacked(things: Sequence[Any], names: Sequence[str]) -> Any:
        arrays = {name: np.stack([getattr(thing, name) for thing in things]) for name in names}
        return replace(things[0], **arrays)

    scales = stacked([scales_of(space) for space in spaces], Scales.ARRAYS)
    return with_details(stacked(spaces, _BY_DRAW), scales=scales)


def solved(linearisation: Linearisation, theta: Array) -> StateSpace | None:
    """Return the model's state space with no series, or None with no unique stable solution."""
    coefficients = linearisation.evaluate(theta)
    rule = None if coefficients is None else decision_rule(coefficients, linearisation)
    if coefficients is None or rule is None:
        return None
    transition, impact = rule
    no_loadings = np.zeros((0, len(coefficients.Z)))
    scales = Scales(
        constant_volatility(0, impact.shape[1]),
        scheduled=linearisation.shock_scalings_at(coefficients.values),
        dated=np.zeros(0),
        degrees=np.zeros(0),
        latent=np.zeros((0, 0)),
    )
    logged = linearisation.declared if linearisation.loglinear else 0
    return StateSpace(
        transition,
        impact,
        linearisation.lagged,
        coefficients.steady,
        coefficients.shock_factor,
        design=coefficients.Z,
        level=coefficients.level,
        slope=linearisation.slopes.of(coefficients.values)[:, 0],
        _details=Details(scales, logged, trend_origins=np.zeros(1), loaded=no_loadings != 0),
        _units=linearisation.units(coefficients.values),
        loadings=no_loadings,
        error_ar=np.zeros(0),
        error_sd=np.zeros(0),
    )


def solve_each(linearisation: Linearisation, thetas: Array, place: str = "") -> StateSpace:
    """Return the stack of `solved` at each row of `thetas`. `place` begins any error's message."""
    spaces: list[StateSpace] = []
    for i, theta in enumerate(np.ascontiguousarray(thetas)):
        repeated = i > 0 and np.array_equal(theta, thetas[i - 1])
        space = spaces[-1] if repeated else solved(linearisation, theta)
        if space is None:
            raise SolutionError(place + why_unsolved(linearisation, theta))
        spaces.append(space)
    return stack(spaces)
