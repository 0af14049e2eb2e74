"""The state space: what a model and a panel say of the data, at given parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from datarich.errors import SolutionError
from datarich.kernels.jit import Indices
from datarich.model import Linearisation
from datarich.model.solvers import decision_rule, why_unsolved
from datarich.statespace.error_groups import stationary_covariance
from datarich.statespace.unit_roots import Array, covariance, split_off
from datarich.statespace.volatility import Variances, draw_latent

_BY_DRAW = (
    "transition impact steady_state shock_factor design level loadings error_ar error_sd "
    "error_correlation signal slope mixes dated degrees latent"
)


class History(NamedTuple):
    """A simulated sample. Arrays are (..., period, name)."""

    innovations: Array
    variables: Array
    errors: Array
    data: Array


@dataclass(frozen=True)
class StateSpace:
    """The model and the panel at one parameter vector, or with a first axis for several.

        y(t) = transition · y[lagged](t−1) + impact · ε(t)      ε ~ N(0, I)
        f(t) = level + slope (clock + t) + design · y(t)
        x(t) = loadings · f(t) + e(t)       e(t) = error_ar e(t−1) + error_sd u(t)

    y is in deviations from `steady_state`: the declared variables, then auxiliary ones. The first
    `logged` of them are in logs. The shocks in the model's own units are shock_factor · ε.
    `loaded` marks the loadings (series, concept) that can differ from zero.

    u has unit variances. Those of the series `grouped` have the matrix `error_correlation`.
    `signal` (shock, factor) is the covariance of ε with the factors of information series that have
    correlated errors.

    y and e start from their stationary distributions, and a unit root starts at zero. If the start
    is `wide`, a history gives y in its first period, and not the state before it. `schedule` takes
    a number of periods, and gives for each the one of the `mixes` that multiplies ε, or −1.

    With `volatility`, ε and u are first multiplied by scales: see `posterior.variances`. `latent`
    has those of the periods for which they are known, and later ones are 1.
    """

    transition: Array
    impact: Array
    lagged: Indices
    steady_state: Array
    shock_factor: Array
    design: Array
    level: Array
    loadings: Array
    error_ar: Array
    error_sd: Array
    logged: int = 0
    loaded: Array = field(default_factory=lambda: np.zeros((0, 0), dtype=bool))
    grouped: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    error_correlation: Array = field(default_factory=lambda: np.zeros((0, 0)))
    signal: Array = field(default_factory=lambda: np.zeros((0, 0)))
    slope: Array = field(default_factory=lambda: np.zeros(1))
    clock: Array = field(default_factory=lambda: np.zeros(1))
    mixes: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    schedule: Callable[[int], Indices] | None = None
    wide: bool = False
    volatility: Variances | None = None
    dated: Array = field(default_factory=lambda: np.zeros(0))
    degrees: Array = field(default_factory=lambda: np.zeros(0))
    latent: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @staticmethod
    def stack(spaces: Sequence["StateSpace"]) -> "StateSpace":
        """Several as one, with a first axis for the draw."""
        arrays: Any = {x: np.stack([getattr(one, x) for one in spaces]) for x in _BY_DRAW.split()}
        return replace(spaces[0], **arrays)

    def take(self, chosen: Indices | slice | int) -> "StateSpace":
        """Some of the draws of a stack."""
        return replace(self, **{x: getattr(self, x)[chosen] for x in _BY_DRAW.split()})

    @property
    def origin(self) -> Array:
        """What y is added to: the steady state, in logs where y is."""
        logs, levels = np.split(self.steady_state, [self.logged], axis=-1)
        return np.concatenate([np.log(logs), levels], axis=-1)

    @property
    def states(self) -> tuple[Array, Array]:
        """T and R in s(t) = T s(t−1) + R ε(t), where s holds the lagged variables."""
        return self.transition[..., self.lagged, :], self.impact[..., self.lagged, :]

    @property
    def error_covariance(self) -> Array:
        """Of the innovations of the `grouped` errors."""
        sd = self.error_sd[..., self.grouped]
        return self.error_correlation * sd[..., :, None] * sd[..., None, :]

    def shock_scales(self, periods: int) -> Array:
        """(..., period, shock), or one that broadcasts so."""
        if not self.volatility:
            return np.ones((1, 1))
        return self.volatility.of_shocks(self.dated, self.latent, periods)

    def error_scales(self, series: Indices, periods: int) -> Array:
        """(..., series, period), or one that broadcasts so."""
        if not self.volatility:
            return np.ones((len(series), periods))
        return self.volatility.of_errors(self.dated, self.latent, series, periods)

    def with_latent(self, periods: int, rng: np.random.Generator) -> "StateSpace":
        """With the latent scales of later periods, up to `periods`, drawn from their prior."""
        later = draw_latent(self.degrees, max(periods - self.latent.shape[-2], 0), rng)
        return replace(self, latent=np.concatenate([self.latent, later], axis=-2))

    @property
    def tail_factors(self) -> tuple[Array, Array]:
        """√(ν / (ν − 2)), an sd over its scale: for the shocks (..., 1, shock), and the errors."""
        if not (self.volatility and self.degrees.size):
            return np.ones(1), np.ones(self.error_sd.shape)
        sizes, count = np.sqrt(self.degrees / (self.degrees - 2)), self.volatility.shock_units
        errors = np.where(self.volatility.units >= 0, sizes[..., self.volatility.units], 1.0)
        return sizes[..., None, :count] if count else np.ones(1), errors

    def trend(self, periods: int) -> Array:
        """The concepts' trends, (..., period, concept)."""
        return self.slope[..., None, :] * (self.clock + np.arange(periods)[:, None])

    def concepts(self, paths: Array) -> Array:
        """f (..., period, concept), from y (..., period, variable)."""
        return self.level[..., None, :] + self.trend(paths.shape[-2]) + paths @ self.design.mT

    def variances(self, rows: Array) -> Array:
        """Of rows · y(t). It is infinite where a unit root reaches."""
        (T, R), past, now = self.states, rows @ self.transition, rows @ self.impact
        *stable, reached = split_off(T, R, past, R)
        variances = np.vecdot(past @ covariance(*stable), past) + np.vecdot(now, now)
        return np.where(reached.any(axis=-1), np.inf, np.abs(variances))

    def transfer(self, z: Array) -> Array:
        """The series' response to ε at each z = e^(iω), (z, series, shock). For one draw only."""
        (T, R), rows = self.states, self.loadings @ self.design
        past = np.linalg.solve(z[:, None, None] * np.eye(len(T)) - T, R[None])
        return rows @ self.impact + rows @ self.transition @ past

    def propagate(self, initial: Array, innovations: Array) -> Array:
        """y (..., period, variable), from s before the first period and ε (..., period, shock)."""
        paths, state = innovations @ self.impact.mT, initial
        if self.wide:
            paths[..., 0, :], state = initial, initial[..., self.lagged]
        for now in np.moveaxis(paths, -2, 0)[self.wide :]:
            now += (self.transition @ state[..., None])[..., 0]
            state = now[..., self.lagged]
        return paths

    def simulate(
        self, periods: int, rng: np.random.Generator, start: Array | None = None
    ) -> History:
        """A sample, or one for each draw. `start` is as a history has it, and by default drawn."""
        (T, R), ar, sd, draws = self.states, self.error_ar, self.error_sd, self.level.shape[:-1]
        roots, vectors = np.linalg.eigh(covariance(*split_off(T, R, T, R)[:2]))
        # The symmetric root is unique, so a seed gives the same data whatever the vectors' signs.
        root = (vectors * np.sqrt(np.maximum(roots, 0))[..., None, :]) @ vectors.mT
        initial = (root @ rng.standard_normal((*roots.shape, 1)))[..., 0]
        innovations = rng.standard_normal((*draws, periods, R.shape[-1]))
        scaled = replace(self, latent=self.latent[..., :0, :]).with_latent(periods, rng)
        innovations *= scaled.shock_scales(periods)
        if self.schedule:
            innovations = mixed(innovations, self.mixes, self.schedule(periods))
        noise = rng.standard_normal((*draws, periods, sd.shape[-1]))
        errors, scales = noise.copy(), scaled.error_scales(np.arange(ar.shape[-1]), periods).mT
        errors[..., 1:, :] *= scales[..., 1:, :]
        errors[..., 0, :] *= np.sqrt(scales[..., 0, :] ** 2 + ar**2 / (1 - ar**2))
        if len(own := self.grouped):
            now, scales = self.error_correlation, scales[..., own]
            first = stationary_covariance(ar[..., own], now)
            first = first + now * (scales[..., :1, :].mT * scales[..., :1, :] - 1)
            errors[..., :1, own] = noise[..., :1, own] @ np.linalg.cholesky(first).mT
            later = noise[..., 1:, own] @ np.linalg.cholesky(now).mT
            errors[..., 1:, own] = later * scales[..., 1:, :]
        errors *= sd[..., None, :]
        for t in range(1, periods):
            errors[..., t, :] += ar * errors[..., t - 1, :]
        if start is None:
            paths = replace(self, wide=False).propagate(initial, innovations)
        else:
            paths = self.propagate(start, innovations)
        return History(innovations, paths, errors, self.concepts(paths) @ self.loadings.mT + errors)


def mixed(innovations: Array, mixes: Array, chosen: Indices) -> Array:
    """ε (..., period, shock), times each period's mix if it has one."""
    when, result = chosen >= 0, innovations.copy()
    if when.any():
        own = mixes[..., chosen[when], :, :]
        result[..., when, :] = (own @ innovations[..., when, :, None])[..., 0]
    return result


def solved(linearisation: Linearisation, theta: Array) -> StateSpace | None:
    """The model's half, with no series; or None if it has no unique stable solution."""
    at = linearisation.evaluate(theta)
    rule = None if at is None else decision_rule(at, linearisation)
    if at is None or rule is None:
        return None
    none, logged = np.zeros((0, len(at.Z))), linearisation.declared * linearisation.loglinear
    parts = at.steady, at.shock_factor, at.Z, at.level, none, np.zeros(0), np.zeros(0)
    slope, mixes = linearisation.slopes.of(at.values)[:, 0], linearisation.mixes_at(at.values)
    return StateSpace(*rule, linearisation.lagged, *parts, logged, slope=slope, mixes=mixes)


def solve_each(linearisation: Linearisation, thetas: Array, place: str = "") -> StateSpace:
    """The stack of `solved` at each row of `thetas`. `place` begins the message if one fails."""
    spaces: list[StateSpace] = []
    for i, theta in enumerate(np.ascontiguousarray(thetas)):
        same = i and np.array_equal(theta, thetas[i - 1])
        if (space := spaces[-1] if same else solved(linearisation, theta)) is None:
            raise SolutionError(place + why_unsolved(linearisation, theta))
        spaces.append(space)
    return StateSpace.stack(spaces)
