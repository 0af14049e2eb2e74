"""The pieces of work that go to a worker. Each depends on its arguments alone.

Every random stream comes from the seed and the piece's place in the run, so the draws do not
depend on the number of workers, on how the work is sliced, or on interruptions.
"""

import pickle
import threading
import time
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.local_modes import LocalMode, choose
from datarich.modes.search import curvature
from datarich.modes.target import Target
from datarich.posterior.posterior import Posterior
from datarich.sampling.annealing import log_mass_bounds
from datarich.sampling.gibbs.no_feedback import draw_no_feedback
from datarich.sampling.sample import StateDraws, history_of
from datarich.sampling.sampler_search import SamplerSearch
from datarich.sampling.state import ChainState
from datarich.sampling.step_size import next_step
from datarich.sampling.strong_sharing import high_scales
from datarich.sampling.student_search import search_for
from datarich.sampling.sweep import STATS, sweeper_for
from datarich.sampling.tuning import Tuning
from datarich.sampling.warmup import Chains, ChainStart, Origin, adaptation_row
from datarich.statespace.smoother import smooth
from datarich.statespace.stages.stage import Failure

SLICE_SECONDS = 0.7
# The purposes of random streams. Their numbers are part of what a seed means.
SEARCH, START, SWEEP, STATES, NO_FEEDBACK, ANNEALING = range(6)
_STARTS_A_PIECE = 4

_local = threading.local()


class Problem(NamedTuple):
    """A posterior in the form in which it travels between this package's own processes."""

    posterior: bytes  # pickled
    sampler: str
    seed: int

    def stream(self, purpose: int, chain: int, count: int = 0) -> np.random.Generator:
        """Return the random numbers for one place in the run."""
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(purpose, chain, count))
        )


class Prepared:
    """What a worker builds from a problem. That is slow, so it is kept from task to task."""

    def __init__(self, problem: Problem) -> None:
        self.posterior: Posterior = pickle.loads(problem.posterior)
        self.sweeper = sweeper_for(self.posterior, problem.sampler)

    @cached_property
    def search(self) -> SamplerSearch:
        return search_for(self.posterior, self.sweeper)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has its own BLAS, which must be loaded to be limited)

    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which BLAS uses one thread, which is faster here and repeats exactly."""
    return _blas().limit(limits=1)


def perform(problem: Problem, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run one of the tasks below on a worker."""
    with one_thread():
        key = problem.posterior, problem.sampler
        if getattr(_local, "key", None) != key:
            _local.prepared = Prepared(problem)
            _local.key = key
        return task(problem, _local.prepared, *arguments)


def first_optimisation(
    problem: Problem, prepared: Prepared, index: int, earlier: Mapping[str, float] | None
) -> list[LocalMode]:
    """Optimise from an `earlier` draw, or else from the model file's values or from the prior.

    The model file's values are for `index` 0. The list has one mode, or none.
    """
    search = prepared.search
    rng = problem.stream(SEARCH, index)
    if earlier:
        values = search.from_earlier(earlier, rng)
    else:
        values = search.from_prior(0.0 if index == 0 else 1.0, rng)
    mode = search.optimise(values)
    return [] if mode is None else [mode]


def optimise_near_modes(
    problem: Problem, prepared: Prepared, round: int, index: int, known: list[LocalMode]
) -> list[LocalMode]:
    """Restart the optimisation a few times around the known modes, and return any new ones."""
    search = prepared.search
    rng = problem.stream(SEARCH, index, round)
    found: list[LocalMode] = []
    for _ in range(_STARTS_A_PIECE):
        origin = choose(known, rng)
        mode = search.optimise(search.near(origin, rng), origin, known + found)
        if mode is not None and mode not in known + found:
            found.append(mode)
    return found


def optimise_with_strong_sharing(
    problem: Problem, prepared: Prepared, round: int, index: int, heaviest: LocalMode
) -> list[LocalMode]:
    """Optimise at high scales τ and κ, from the `heaviest` mode for `index` 0, or from the prior.

    Free scales would fall back, since the search's integral over the loadings is approximate.
    """
    search, rng = prepared.search, problem.stream(SEARCH, index, round)
    values = search.from_prior(1.0, rng) if index else heaviest.values
    mode = search.optimise_given(values, high_scales(prepared.sweeper.layout))
    return [] if mode is None else [mode]


def optimise_from_draws(
    problem: Problem, prepared: Prepared, draws: Matrix, known: list[LocalMode]
) -> list[LocalMode]:
    """Restart the optimisation at draws far from every known mode, and return any new modes."""
    found: list[LocalMode] = []
    for values in draws:
        mode = prepared.search.optimise(values, known[0], known + found)
        if mode is not None and mode not in known + found:
            found.append(mode)
    return found


def start_chain(
    problem: Problem, prepared: Prepared, chain: int, attempt: int, origin: Origin
) -> ChainStart:
    """Start a chain around a mode or at an earlier draw. `attempt` counts the run's warm-ups."""
    sweeper, search = prepared.sweeper, prepared.search
    rng = problem.stream(START, chain, attempt)
    if isinstance(origin, LocalMode):
        values = search.overdispersed(origin, rng)
        precision = origin.precision
    else:
        values = search.from_earlier(origin, rng)
        precision = curvature(search.target(values))
    state = sweeper.first_state(values, search.latent)
    if sweeper.collapse.any() or sweeper.scales:
        # The search left collapsed series out, and they sharpen the posterior a great deal.
        for _ in range(20):
            state = sweeper.draw_series(state, rng)
    if sweeper.collapse.any():
        precision = curvature(sweeper.target(state))
    else:
        within = np.searchsorted(sweeper.likelihood.moving, sweeper.block)
        precision = precision[np.ix_(within, within)]
    return ChainStart(state.packed(), precision)


def curvature_at(problem: Problem, prepared: Prepared, state: ChainState) -> Matrix:
    """Return the curvature of step 3's density at a state.

    A rotation has no fixed origin to measure draws from, so its metric comes from these.
    """
    return curvature(prepared.sweeper.target(state))


def anneal(
    problem: Problem, prepared: Prepared, chain: int, attempt: int, chains: Chains
) -> Vector:
    """Return bounds on the log mass of the mode that a chain is held in."""
    sweeper, mode = prepared.sweeper, int(chains.held[chain])
    target = sweeper.target(sweeper.unpack(chains.points[chain].copy()))
    assert isinstance(target, Target)
    rng = problem.stream(ANNEALING, chain, attempt)
    return log_mass_bounds(target, chains.tuning, mode, chains.steps[chain, mode], rng)


class Window(NamedTuple):
    """A chain's part in a window of warm-up."""

    first: int  # the number of its first sweep
    acceptance: float  # the rate that step sizes aim at
    held: int | None  # the mode that the chain stays in, if it is not free


class Swept(NamedTuple):
    """A chain after some sweeps. The last three fields have a row for each sweep."""

    state: ChainState
    steps: Vector  # the step size of each mode
    rows: Matrix  # the parameters and then the gaps; in warm-up, an `adaptation_row`
    stats: Matrix  # in the order of `STATS`
    latent: Matrix  # the latent scales, flat and in single precision. Empty in warm-up


def sweeps(
    problem: Problem,
    prepared: Prepared,
    chain: int,
    state: ChainState,
    tuning: Tuning,
    steps: Vector,
    numbers: range,
    window: Window | None,
) -> Swept:
    """Do the sweeps `numbers`, or as many as fit in a slice of time. Sampling has no `window`."""
    sweeper = prepared.sweeper
    held = None if window is None else window.held
    steps = steps.copy()
    rows, stats, latent = [], [], []
    deadline = time.monotonic() + SLICE_SECONDS
    for number in numbers:
        outcome = sweeper.sweep(state, tuning, steps, problem.stream(SWEEP, chain, number), held)
        state, named = outcome.state, outcome.stats
        if window is None:
            rows.append(np.concatenate([state.values, state.gaps]))
            latent.append(state.latent.ravel())
            if len(state.gaps):
                # The drawn gaps are not data, so the stored densities leave them out.
                log_likelihood = prepared.posterior.log_likelihood(state.values, state.latent)
                lp = log_likelihood + sweeper.layout.log_prior(state.values)
                named = named | {"lp": lp, "log_likelihood": log_likelihood}
        else:
            rows.append(adaptation_row(sweeper, outcome, len(steps)))
            excess = named["acceptance_rate"] - window.acceptance
            steps[outcome.mode] = next_step(steps[outcome.mode], excess, number - window.first)
        stats.append([named[name] for name in STATS[sweeper.sampler]])
        if time.monotonic() > deadline:
            break
    return Swept(state, steps, np.array(rows), np.array(stats, float), np.array(latent, np.float32))


class Smoothed(NamedTuple):
    """Draws of the states, and for each the parameters of the series with no feedback."""

    states: StateDraws
    no_feedback: Matrix


def draw_states(
    problem: Problem, prepared: Prepared, chains: Indices, draws: Indices, points: Matrix
) -> Smoothed:
    """Run the simulation smoother at stored draws. `points` has each one's `ChainState.packed`."""
    sweeper = prepared.sweeper
    likelihood = sweeper.likelihood
    histories, concepts = [], []
    for chain, draw, point in zip(chains.tolist(), draws.tolist(), points, strict=True):
        state = sweeper.unpack(point)
        system = likelihood.system(state.values[likelihood.moving], sweeper.collapsed(state))
        rng = problem.stream(STATES, chain, draw)
        path = smooth(system, rng)
        if system is None or isinstance(path, Failure):
            raise EstimationError(
                f"the states cannot be drawn at draw {draw} of chain {chain}, because the series' "
                "covariance is all but singular there. Keep the error sizes away from zero."
            )
        histories.append(history_of(prepared.posterior, system, path))
        concepts.append(path.concepts)
    states = StateDraws(chains, draws, *map(np.array, zip(*histories, strict=True)))
    rng = problem.stream(NO_FEEDBACK, int(chains[0]), int(draws[0]))
    return Smoothed(states, draw_no_feedback(prepared.posterior, np.array(concepts), rng))
