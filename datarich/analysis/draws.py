"""What every result starts from: the solved model, and its history, at each of many draws."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import DatarichWarning, FitError, whole
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model, Solution
from datarich.posterior.evaluations import latent_scales, no_feedback_medians
from datarich.posterior.posterior import Posterior, Values, given_no_feedback, resolve
from datarich.sampling.gibbs.no_feedback import draw_no_feedback
from datarich.sampling.sample import Sample
from datarich.statespace.system import StateSpace, solve_each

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
    followers: Vector | None = None
    latent: Matrix | None = None


Source = Sample | Point | Solution


def at(
    posterior: Posterior,
    values: Values,
    draws: int | None = None,
    seed: int = 0,
    *,
    scales: ArrayLike | None = None,
) -> Point:
    """Fix the parameters, to get any result without estimating.

    Histories are then smoothed means. With `draws`, they are that many draws of the states, and
    bands show the uncertainty that is left when the parameters are known. A follower's parameters
    that `values` does not give are at their means given the states. Under Student's t, a history
    needs `scales` too, as `Posterior` takes them.
    """
    if not isinstance(posterior, Posterior):
        raise FitError("`at` takes a Posterior: at(Posterior(model, panel), values).")
    count = None if draws is None else whole("draws", draws, 2, 100_000)
    seed, followers = whole("seed", seed, 0, 2**63 - 1), given_no_feedback(posterior, values)
    posterior, x = resolve(posterior, values)
    latent = None if scales is None else latent_scales(posterior, scales)
    if np.isnan(followers).any():
        rng, given = np.random.default_rng(seed), unscaled(posterior) if latent is None else latent
        paths = (posterior.smooth(x, rng, given).concepts for _ in range(LEAST_DRAWS))
        means = draw_no_feedback(posterior, paths, rng).mean(axis=0)
        followers = np.where(np.isnan(followers), means, followers)
    return Point(posterior, x, count, seed, followers, latent)


def unscaled(posterior: Posterior) -> Matrix:
    """Latent scales that are all 1."""
    return np.ones((len(posterior.panel.data), len(posterior.scale_names)))


@dataclass(frozen=True, eq=False)
class Draws:
    """Arrays with a first axis for the draw. Fixed parameters are a single draw, with no band."""

    model: Model
    free: tuple[str, ...]  # the model's parameters, which come first in `values`
    values: Matrix
    space: StateSpace
    kind: str = "fixed"  # or "joint", or "states" for state draws at fixed parameters
    observed: Posterior | None = None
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

    def measurement(self, rows: Indices) -> tuple[Array, Array, Array]:
        """Some series' loadings (draw, series, concept), then their ψ and σ (draw, series)."""
        space = self.space
        return space.loadings[:, rows], space.error_ar[:, rows], space.error_sd[:, rows]

    @property
    def history(self) -> tuple[Array, Array]:
        """The initial state (draw, lagged) and the innovations (draw, period, shock)."""
        assert self.posterior and self.initial is not None and self.innovations is not None
        return self.initial, self.innovations

    @cached_property
    def paths(self) -> Array:
        """Deviations from the steady state, (draw, period, variable)."""
        return self.space.propagate(*self.history)

    @cached_property
    def concepts(self) -> Array:
        """The concepts as the series measure them, (draw, period, concept)."""
        return self.space.concepts(self.paths)

    @property
    def shocks(self) -> Array:
        """The shocks in the model's units, (draw, period, shock)."""
        return self.history[1] @ self.space.shock_factor.mT

    def take(self, chosen: Indices | slice) -> "Draws":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: x[chosen] for name, x in values.items() if isinstance(x, np.ndarray)}
        return replace(self, space=self.space.take(chosen), **arrays)  # type: ignore[arg-type]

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


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back the notices that loading the model has already given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DatarichWarning)
        yield


def solve_at(
    model: Model, free: Sequence[str], thetas: Matrix, concepts: Sequence[str] = ()
) -> StateSpace:
    """Solve the model at each row of `thetas`, which holds the `free` parameters."""
    with quietly():
        return solve_each(model.linearise(free, concepts), thetas, f"{model.name}: ")


def draws_at(
    posterior: Posterior,
    values: Matrix,
    kind: str,
    followers: Array | None = None,
    latent: Array | None = None,
) -> Draws:
    """The state space at each row of `values`, with no history."""
    followers = no_feedback_medians(posterior) if followers is None else followers
    model, space = posterior.model, posterior.state_space(values, followers)
    if latent is not None and posterior.scale_names:
        space = replace(space, latent=np.broadcast_to(latent, (len(values), *latent.shape[-2:])))
    return Draws(model, tuple(model.priors), values, space, kind, posterior)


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
        return draws_at(
            source.posterior, np.array([source.values]), "fixed", source.followers, source.latent
        )
    return joint_draws(source)


def joint_draws(source: Source) -> Draws:
    """The draws of parameters, each with the history that was drawn given it."""
    return once(source, "draws", lambda: _gather(source))


def fewer_draws(source: Source, count: int) -> Draws:
    """As `joint_draws`, for a result that needs at most `count`. They are not kept."""
    return _gather(source, count)


def _gather(source: Source, limit: float = np.inf) -> Draws:
    if isinstance(source, Solution):
        none = np.zeros((1, 0))
        return Draws(source.model, (), none, solve_at(source.model, (), none))
    posterior = source.posterior
    first = source.draws[0, 0] if isinstance(source, Sample) else source.values
    one = posterior.state_space(first, no_feedback_medians(posterior))
    paths_size = len(one.impact) * len(posterior.panel.data)
    most = affordable(one.loadings.size + 2 * len(one.error_ar) + one.transition.size + paths_size)
    most = int(min(most, limit))
    if isinstance(source, Sample):
        if not len(source.states.chain):
            raise FitError("this fit holds no state draws. Estimate it again, with more draws.")
        kept = spread(len(source.states.chain), most)
        followers = source.followers[kept] if posterior.follower_priors else None
        latent = source.state_scales[kept] if posterior.scale_names else None
        draws = draws_at(posterior, source.state_parameters[kept], "joint", followers, latent)
        initial, innovations = source.states.initial[kept], source.states.innovations[kept]
        return replace(draws, initial=initial, innovations=innovations)
    count = min(source.draws or 1, most)
    rng = np.random.default_rng(source.seed) if source.draws else None
    paths = [posterior.smooth(source.values, rng, source.latent)[:2] for _ in range(count)]
    initial, innovations = map(np.stack, zip(*paths, strict=True))
    kind = "states" if rng else "fixed"
    draws = draws_at(
        posterior, np.tile(source.values, (count, 1)), kind, source.followers, source.latent
    )
    return replace(draws, initial=initial, innovations=innovations)


def random_draws(source: Source, count: int) -> Draws:
    """As `joint_draws`, for a result that needs the states' uncertainty and not just their mean."""
    if isinstance(source, Point) and source.draws is None:
        source = replace(source, draws=count)
    return joint_draws(source)
