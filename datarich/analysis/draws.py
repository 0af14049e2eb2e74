"""The input to every analysis: the solved model and its smoothed history, at each of many draws.

A source is a sample from the posterior, a posterior at fixed parameters, or a model's solution.
This module turns each into `Draws`, so that the analyses treat them all alike.
"""

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import DatarichWarning, FitError, whole
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model, Solution
from datarich.model.model import linearise
from datarich.posterior.filtering import smooth_shifted
from datarich.posterior.posterior import Posterior, Values, density_of, given_no_feedback, resolve
from datarich.sampling.gibbs.no_feedback import draw_no_feedback
from datarich.sampling.sample import Sample
from datarich.statespace.system import StateSpace, scales_of, solve_each, with_latent_scales

Array = np.ndarray
Shared = TypeVar("Shared")
DrawKind = Literal["joint", "states", "fixed"]

# Draws are thinned until a result's working array holds at most this many numbers (120 MB).
BUDGET = 15_000_000
LEAST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Point:
    """A posterior at fixed parameter values, which `at` returns. Pass it to any analysis."""

    posterior: Posterior
    """The model, the panel and the priors."""
    values: Vector
    """The parameters' values, in the order of `posterior.names`."""
    draws: int | None = None
    """How many histories to draw with the simulation smoother. None gives smoothed means."""
    seed: int = 0
    """The seed of those draws."""
    followers: Vector | None = None
    """The parameters of the series with no feedback, as `posterior.follower_priors` orders them."""
    latent: Matrix | None = None
    """The latent scales of Student's t, (period, `posterior.scale_names`), if any were given."""


Source = Sample | Point | Solution


def at(
    posterior: Posterior,
    values: Values,
    draws: int | None = None,
    seed: int = 0,
    *,
    scales: ArrayLike | None = None,
) -> Point:
    """Fix the parameters, and return a source that any analysis takes in place of a fit.

    Histories are then smoothed means. With `draws`, they are that many draws of the states, and
    bands show the uncertainty that is left when the parameters are known.

    If `values` does not give a parameter of a series with no feedback, it is set to its mean given
    the states. Under Student's t, a history needs `scales` too, as `Posterior` takes them.
    """
    if not isinstance(posterior, Posterior):
        raise FitError("`at` takes a Posterior: at(Posterior(model, panel), values).")
    count = None if draws is None else whole("draws", draws, 2, 100_000)
    seed = whole("seed", seed, 0, 2**63 - 1)
    no_feedback = given_no_feedback(posterior, values)
    posterior, x = resolve(posterior, values)
    latent = None if scales is None else density_of(posterior).latent_scales(scales)
    if np.isnan(no_feedback).any():
        rng = np.random.default_rng(seed)
        given = unscaled(posterior) if latent is None else latent
        paths = (posterior.smooth(x, rng, given).concepts for _ in range(LEAST_DRAWS))
        means = draw_no_feedback(posterior, paths, rng).mean(axis=0)
        no_feedback = np.where(np.isnan(no_feedback), means, no_feedback)
    return Point(posterior, x, count, seed, no_feedback, latent)


def unscaled(posterior: Posterior) -> Matrix:
    """Return latent scales that are all 1, (period, `posterior.scale_names`)."""
    return np.ones((len(posterior.panel.data), len(posterior.scale_names)))


@dataclass(frozen=True, eq=False)
class Draws:
    """The state space at some draws of the parameters, with a history for each if it has data.

    Every array has a first axis for the draw. `kind` says what differs between the draws:

      - "joint": the parameters and the states, which are drawn from their joint posterior
      - "states": the states alone, at fixed parameters
      - "fixed": nothing. There is a single draw, whose history is the smoothed mean, and no band
    """

    model: Model
    free: tuple[str, ...]  # the model's parameters, which come first in `values`
    values: Matrix
    space: StateSpace
    kind: DrawKind = "fixed"
    observed: Posterior | None = None
    initial: Array | None = None
    innovations: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def posterior(self) -> Posterior:
        """The posterior that the draws belong to. Asking for a solution's raises an error."""
        if self.observed is None:
            raise FitError(
                "this result needs data, and a Solution has none. Pass a fit, or "
                "analysis.at(Posterior(model, panel), values)."
            )
        return self.observed

    def measurement(self, rows: Indices) -> tuple[Array, Array, Array]:
        """Return the measurement equations of the series at `rows`.

        The parts are the loadings (draw, series, concept), and then the errors' persistence ψ and
        innovation sd σ, each (draw, series).
        """
        space = self.space
        return space.loadings[:, rows], space.error_ar[:, rows], space.error_sd[:, rows]

    @property
    def history(self) -> tuple[Array, Array]:
        """The initial state (draw, lagged) and the innovations (draw, period, shock)."""
        assert self.posterior and self.initial is not None and self.innovations is not None
        return self.initial, self.innovations

    @cached_property
    def paths(self) -> Array:
        """The variables' deviations from the steady state, (draw, period, variable)."""
        return self.space.propagate(*self.history)

    @cached_property
    def concepts(self) -> Array:
        """The concepts as the series measure them, (draw, period, concept)."""
        return self.space.concepts(self.paths)

    @property
    def shocks(self) -> Array:
        """The shocks in the model's units, (draw, period, shock)."""
        _, innovations = self.history
        return innovations @ self.space.shock_factor.mT

    @cached_property
    def shared_errors(self) -> Array:
        """The errors of `space.grouped`, (draw, series, period), if any errors are shared.

        A history does not hold them, so the smoother runs again. Each is drawn at its draw's
        parameters, but not given its history.
        """
        rng = None if self.kind == "fixed" else np.random.default_rng(0)
        given = zip(self.values, scales_of(self.space).latent, strict=True)
        return np.array([smooth_shifted(self.posterior, *x, rng=rng).errors for x in given])

    def take(self, chosen: Indices | slice) -> "Draws":
        """Return the draws at the `chosen` positions."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: x[chosen] for name, x in values.items() if isinstance(x, np.ndarray)}
        return replace(self, space=self.space.take(chosen), **arrays)  # type: ignore[arg-type]

    def at_most(self, count: int) -> "Draws":
        """Thin the draws evenly to at most `count`."""
        return self if len(self) <= count else self.take(spread(len(self), count))

    def within_budget(self, numbers_a_draw: int) -> "Draws":
        """Thin the draws until an array with `numbers_a_draw` for each fits in `BUDGET`."""
        return self.at_most(affordable(numbers_a_draw))


def affordable(numbers_a_draw: int) -> int:
    """Return how many draws of this size fit in `BUDGET`, but at least `LEAST_DRAWS`."""
    return max(LEAST_DRAWS, BUDGET // max(numbers_a_draw, 1))


def spread(total: int, count: int) -> Indices:
    """Return up to `count` evenly spaced positions in `range(total)`."""
    count = min(total, count)
    return np.arange(count) * total // count


def blocks(total: int, numbers_each: int) -> list[slice]:
    """Split `range(total)` into slices, each of which needs at most a tenth of `BUDGET`."""
    step = max(1, BUDGET // 10 // max(numbers_each, 1))
    return [slice(start, start + step) for start in range(0, total, step)]


@contextmanager
def quietly() -> Iterator[None]:
    """Suppress the package's notices, which loading the model has already given."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DatarichWarning)
        yield


def solve_at(
    model: Model, free: Sequence[str], thetas: Matrix, concepts: Sequence[str] = ()
) -> StateSpace:
    """Solve the model at each row of `thetas`, which holds the `free` parameters."""
    with quietly():
        return solve_each(linearise(model, free, concepts), thetas, f"{model.name}: ")


def draws_at(
    posterior: Posterior,
    values: Matrix,
    kind: DrawKind,
    no_feedback: Array | None = None,
    latent: Array | None = None,
) -> Draws:
    """Build the state space at each row of `values`, with no history.

    no_feedback : the parameters of the series with no feedback. By default, their priors' medians
    latent : the latent scales (period, scale), or (draw, period, scale)
    """
    if no_feedback is None:
        no_feedback = density_of(posterior).no_feedback_medians
    model = posterior.model
    space = posterior.state_space(values, no_feedback)
    if latent is not None and posterior.scale_names:
        space = with_latent_scales(
            space, np.broadcast_to(latent, (len(values), *latent.shape[-2:]))
        )
    return Draws(model, tuple(model.priors), values, space, kind, posterior)


_CACHE: "WeakKeyDictionary[Any, dict[Any, Any]]" = WeakKeyDictionary()


def cache_of(source: Source) -> dict[Any, Any]:
    """Check a user's source, and return the cache that its analyses share.

    The cache is freed with the source.
    """
    if not isinstance(source, Source):
        hint = " Call .solve() on it." if isinstance(source, Model) else ""
        raise FitError(
            "expected a fit, a Solution or analysis.at(posterior, values), "
            f"not a {type(source).__name__}.{hint}"
        )
    return _CACHE.setdefault(source, {})


def once(source: Source, key: Hashable, compute: Callable[[], Shared]) -> Shared:
    """Return `compute()`, cached with the source under `key`. The caller must not change it."""
    cache = cache_of(source)
    if key not in cache:
        cache[key] = compute()
    return cache[key]


def parameter_draws(source: Source) -> Draws:
    """Return the draws for a result that depends on the parameters alone.

    Fixed parameters give a single draw, and the smoother is not run.
    """
    if isinstance(source, Point):
        return draws_at(
            source.posterior, np.array([source.values]), "fixed", source.followers, source.latent
        )
    return joint_draws(source)


def joint_draws(source: Source) -> Draws:
    """Return the draws of the parameters, each with the history that was drawn given it."""
    return once(source, "draws", lambda: _gather(source))


def fewer_draws(source: Source, count: int) -> Draws:
    """Return at most `count` of the `joint_draws`, without caching them."""
    return _gather(source, count)


def _gather(source: Source, limit: float = np.inf) -> Draws:
    """Turn any source into at most `limit` draws."""
    if isinstance(source, Solution):
        none = np.zeros((1, 0))
        return Draws(source.model, (), none, solve_at(source.model, (), none))
    if isinstance(source, Sample):
        return _of_sample(source, limit)
    return _of_point(source, limit)


def _most_draws(posterior: Posterior, values: Vector, limit: float) -> int:
    """Return how many state spaces like that at `values` fit in the budget, with their paths."""
    one = posterior.state_space(values, density_of(posterior).no_feedback_medians)
    paths_size = len(one.impact) * len(posterior.panel.data)
    most = affordable(one.loadings.size + 2 * len(one.error_ar) + one.transition.size + paths_size)
    return int(min(most, limit))


def _of_sample(sample: Sample, limit: float) -> Draws:
    """Pair the sample's stored histories with the parameters at which they were drawn."""
    posterior, states = sample.posterior, sample.states
    most = _most_draws(posterior, sample.draws[0, 0], limit)
    if not len(states.chain):
        raise FitError("this fit holds no state draws. Estimate it again, with more draws.")
    kept = spread(len(states.chain), most)
    no_feedback = sample.followers[kept] if posterior.follower_priors else None
    latent = sample.state_scales[kept] if posterior.scale_names else None
    draws = draws_at(posterior, sample.state_parameters[kept], "joint", no_feedback, latent)
    return replace(draws, initial=states.initial[kept], innovations=states.innovations[kept])


def _of_point(point: Point, limit: float) -> Draws:
    """Run the smoother at fixed parameters, or the simulation smoother if the point has `draws`."""
    posterior = point.posterior
    count = min(point.draws or 1, _most_draws(posterior, point.values, limit))
    rng = np.random.default_rng(point.seed) if point.draws else None
    paths = [posterior.smooth(point.values, rng, point.latent) for _ in range(count)]
    kind: DrawKind = "states" if point.draws else "fixed"
    values = np.tile(point.values, (count, 1))
    return replace(
        draws_at(posterior, values, kind, point.followers, point.latent),
        initial=np.stack([path.initial for path in paths]),
        innovations=np.stack([path.innovations for path in paths]),
    )


def random_draws(source: Source, count: int) -> Draws:
    """Return `joint_draws` for a result that needs the states' uncertainty, not just their mean.

    At fixed parameters with no draws of their own, `count` histories are drawn.
    """
    if isinstance(source, Point) and source.draws is None:
        source = replace(source, draws=count)
    return joint_draws(source)
