"""What every result starts from: the solved model, and its history, at each of many draws."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from datarich.errors import DatarichWarning, FitError, SolutionError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model, Solution
from datarich.model.solvers import decision_rule, explain_failure
from datarich.sampling.posterior import Posterior, Values
from datarich.sampling.sample import Sample

Array = np.ndarray
Shared = TypeVar("Shared")

# Draws are thinned until a result's working array holds at most this many numbers (120 MB).
BUDGET = 15_000_000
LEAST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Point:
    """A posterior at fixed parameter values, as `at` gives it."""

    posterior: Posterior
    values: Vector
    draws: int | None = None
    seed: int = 0


Source = Sample | Point | Solution


def at(posterior: Posterior, values: Values, draws: int | None = None, seed: int = 0) -> Point:
    """Fix the parameters, to get any result without estimating.

    Histories are then smoothed means. With `draws`, they are that many draws of the states, and
    bands show the uncertainty that is left when the parameters are known.
    """
    if not isinstance(posterior, Posterior):
        raise FitError("`at` takes a Posterior: at(Posterior(model, panel), values).")
    count = None if draws is None else whole("draws", draws, 2, 100_000)
    return Point(*posterior._resolve(values), count, whole("seed", seed, 0, 2**63 - 1))


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A user's count, checked."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise FitError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


class Rules(NamedTuple):
    """The model's half of a `StateSpace`, with a first axis for the draw."""

    transition: Array
    impact: Array
    steady: Array  # in logs if the model is loglinear, so that y can be added to it
    shock_factor: Array
    design: Array
    level: Array
    lagged: Indices

    def take(self, chosen: Indices | slice) -> "Rules":
        return Rules(*(array[chosen] for array in self[:-1]), self.lagged)  # type: ignore[arg-type, call-arg]

    @property
    def states(self) -> tuple[Array, Array]:
        """T and R in s(t) = T s(t−1) + R ε(t), where s holds the lagged variables."""
        return self.transition[:, self.lagged], self.impact[:, self.lagged]


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays with a first axis for the draw. Fixed parameters are a single draw, with no band."""

    model: Model
    free: tuple[str, ...]  # the model's parameters, which come first in `values`
    values: Matrix
    rules: Rules
    kind: str = "fixed"  # or "joint", or "states" for state draws at fixed parameters
    observed: Posterior | None = None
    table: Array | None = None  # (draw, series, ψ σ and loadings)
    initial: Array | None = None
    innovations: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def posterior(self) -> Posterior:
        if self.observed is None:
            raise FitError(
                "this result needs data, and a Solution has none. Pass a fit, or "
                "analysis.at(Posterior(model, panel), values)."
            )
        return self.observed

    @property
    def measurement(self) -> tuple[Array, Array, Array]:
        """The loadings (draw, series, concept), then ψ and σ (draw, series)."""
        assert self.posterior and self.table is not None
        return self.table[..., 2:], self.table[..., 0], self.table[..., 1]

    @property
    def history(self) -> tuple[Array, Array]:
        """The initial state (draw, lagged) and the innovations (draw, period, shock)."""
        assert self.posterior and self.initial is not None and self.innovations is not None
        return self.initial, self.innovations

    @cached_property
    def paths(self) -> Array:
        """Deviations from the steady state, (draw, period, variable)."""
        return propagate(self.rules, *self.history)

    @cached_property
    def concepts(self) -> Array:
        """The concepts as the series measure them, (draw, period, concept)."""
        return self.paths @ self.rules.design.mT + self.rules.level[:, None]

    @property
    def shocks(self) -> Array:
        """The shocks in the model's units, (draw, period, shock)."""
        return self.history[1] @ self.rules.shock_factor.mT

    def take(self, chosen: Indices | slice) -> "Draws":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: x[chosen] for name, x in values.items() if isinstance(x, np.ndarray)}
        return replace(self, rules=self.rules.take(chosen), **arrays)  # type: ignore[arg-type]

    def at_most(self, count: int) -> "Draws":
        return self if len(self) <= count else self.take(spread(len(self), count))

    def within_budget(self, numbers_a_draw: int) -> "Draws":
        return self.at_most(affordable(numbers_a_draw))


def affordable(numbers_a_draw: int) -> int:
    return max(LEAST_DRAWS, BUDGET // max(numbers_a_draw, 1))


def spread(total: int, count: int) -> Indices:
    """Up to `count` positions, evenly spaced."""
    count = min(total, count)
    return np.arange(count) * total // count


def blocks(total: int, numbers_each: int) -> list[slice]:
    """Slices that are worked on in turn, small enough to stay out of the memory budget's way."""
    step = max(1, BUDGET // 10 // max(numbers_each, 1))
    return [slice(start, start + step) for start in range(0, total, step)]


def propagate(rules: Rules, initial: Array, innovations: Array) -> Array:
    """y(t) for every t, (draw, period, variable)."""
    paths = innovations @ rules.impact.mT
    state = initial
    for t in range(paths.shape[1]):
        paths[:, t] += (rules.transition @ state[..., None])[..., 0]
        state = paths[:, t, rules.lagged]
    return paths


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the notices that loading the model has already given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DatarichWarning)
        yield


def solve_each(
    model: Model, free: Sequence[str], thetas: Matrix, concepts: Sequence[str] = ()
) -> Rules:
    """Solve the model at each row of `thetas`, which holds the `free` parameters."""
    with quietly():
        linearisation = model.linearise(free, concepts)
    solved: list[tuple[Array, ...]] = []
    for i, theta in enumerate(np.ascontiguousarray(thetas)):
        if i and np.array_equal(theta, thetas[i - 1]):
            solved.append(solved[-1])
            continue
        c = linearisation.evaluate(theta)
        if c is None:
            raise SolutionError(f"{model.name}: {linearisation.explain(theta)}")
        rule = decision_rule(c, linearisation)
        if rule is None:
            raise SolutionError(f"{model.name}: {explain_failure(c, linearisation)}")
        steady = c.steady.copy()
        if model.loglinear:
            steady[: len(model.variables)] = np.log(steady[: len(model.variables)])
        solved.append((*rule, steady, c.shock_factor.copy(), c.Z.copy(), c.level.copy()))
    return Rules(*map(np.stack, zip(*solved, strict=True)), linearisation.lagged)  # type: ignore[arg-type, call-arg]


def draws_at(posterior: Posterior, values: Matrix, kind: str) -> Draws:
    """The state space form at each row of `values`, with no history."""
    layout, free = posterior._layout, tuple(posterior.model.priors)
    rules = solve_each(posterior.model, free, values[:, : len(free)], posterior.concepts)
    rules = rules._replace(level=rules.level * layout.has_level)
    table = np.repeat(layout.fixed[None], len(values), axis=0)
    table[:, layout.rows, layout.columns] = values[:, layout.deep :]
    return Draws(posterior.model, free, values, rules, kind, posterior, table)


_CACHE: "WeakKeyDictionary[Any, dict[Any, Any]]" = WeakKeyDictionary()


def cache_of(source: Source) -> dict[Any, Any]:
    """Work that several results share. It is freed with its source."""
    if not isinstance(source, Source):
        hint = " Call .solve() on it." if isinstance(source, Model) else ""
        raise FitError(
            "expected a fit, a Solution or analysis.at(posterior, values), "
            f"not a {type(source).__name__}.{hint}"
        )
    return _CACHE.setdefault(source, {})


def once(source: Source, key: Hashable, compute: Callable[[], Shared]) -> Shared:
    """`compute()`, kept with the source under `key`. The caller must not change it."""
    cache = cache_of(source)
    if key not in cache:
        cache[key] = compute()
    return cache[key]


def parameter_draws(source: Source) -> Draws:
    """The draws for a result that depends on the parameters alone."""
    if isinstance(source, Point):
        return draws_at(source.posterior, source.values[None], "fixed")
    return joint_draws(source)


def joint_draws(source: Source) -> Draws:
    """The draws of parameters, each with the history that was drawn given it."""
    return once(source, "draws", lambda: _gather(source))


def _gather(source: Source) -> Draws:
    if isinstance(source, Solution):
        none = np.zeros((1, 0))
        return Draws(source.model, (), none, solve_each(source.model, (), none))
    posterior = source.posterior
    layout, periods = posterior._layout, len(posterior.panel.data)
    variables, lagged = len(layout.linearisation.variables), len(layout.linearisation.lagged)
    most = affordable(layout.fixed.size + variables * (lagged + periods))
    if isinstance(source, Sample):
        if not len(source.states.chain):
            raise FitError("this fit holds no state draws. Estimate it again, with more draws.")
        kept = spread(len(source.states.chain), most)
        draws = draws_at(posterior, source.state_parameters[kept], "joint")
        initial, innovations = source.states.initial[kept], source.states.innovations[kept]
        return replace(draws, initial=initial, innovations=innovations)
    count = min(source.draws or 1, most)
    rng = np.random.default_rng(source.seed) if source.draws else None
    paths = [posterior.smooth(source.values, rng)[:2] for _ in range(count)]
    initial, innovations = map(np.stack, zip(*paths, strict=True))
    draws = draws_at(posterior, np.tile(source.values, (count, 1)), "states" if rng else "fixed")
    return replace(draws, initial=initial, innovations=innovations)


def random_draws(source: Source, count: int) -> Draws:
    """As `joint_draws`, for a result that needs the states' uncertainty and not just their mean."""
    if isinstance(source, Point) and source.draws is None:
        source = replace(source, draws=count)
    return joint_draws(source)
