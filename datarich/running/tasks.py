"""The pieces of work that go to a worker. Each depends on its arguments alone.

Every random stream comes from the seed and the piece's place in the run, so the draws do not
depend on the number of workers, on how the work is sliced, or on interruptions.
"""

import pickle
import threading
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.search import curvature
from datarich.modes.student_search import search_for
from datarich.sampling.adaptation import next_step
from datarich.sampling.gibbs.no_feedback import draw_no_feedback
from datarich.sampling.sample import history_of
from datarich.sampling.sweep import Sweeper
from datarich.sampling.tuning import Tuning
from datarich.statespace.likelihood import Failure

SLICE_SECONDS = 0.7
CLIMB, START, SWEEP, STATES, FOLLOWERS = range(5)
_CLIMBS_A_PIECE = 4

_local = threading.local()


class Problem(NamedTuple):
    """A posterior in the form in which it travels between this package's own processes."""

    posterior: bytes
    sampler: str
    seed: int

    def stream(self, purpose: int, chain: int, count: int = 0) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(purpose, chain, count))
        )


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has its own BLAS, which must be loaded to be limited)

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which BLAS uses one thread, which is faster here and repeats exactly."""
    return _blas().limit(limits=1)


def perform(problem: Problem, task: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task. A worker keeps the last problem's sweeper, which is slow to build."""
    with one_thread():
        if getattr(_local, "key", None) != problem[:2]:
            _local.sweeper = Sweeper(pickle.loads(problem.posterior), problem.sampler)
            _local.key = problem[:2]
        return task(problem, _local.sweeper, *arguments)


def first_climb(
    problem: Problem, sweeper: Sweeper, index: int, origin: Mapping[str, float] | None
) -> list[LocalMode]:
    """Climb from an earlier draw; or from the model file's values, and then from the prior."""
    search, rng = search_for(sweeper), problem.stream(CLIMB, index)
    values = search.resume_from(origin, rng) if origin else search.from_prior(index > 0, rng)
    return list(filter(None, [search.climb(values, None, [])]))


def later_climbs(
    problem: Problem, sweeper: Sweeper, round: int, index: int, known: list[LocalMode]
) -> list[LocalMode]:
    """The new peaks that a few climbs from around the known ones find."""
    search, rng, found = search_for(sweeper), problem.stream(CLIMB, index, round), list[LocalMode]()
    for _ in range(_CLIMBS_A_PIECE):
        found += filter(None, [search.climb(*search.near(known, rng), known + found)])
    return found


def scout(
    problem: Problem, sweeper: Sweeper, strays: Matrix, known: list[LocalMode]
) -> list[LocalMode]:
    """The new peaks above draws that lie far from every known mode."""
    search, found = search_for(sweeper), list[LocalMode]()
    for values in strays:
        found += filter(None, [search.climb(values, known[0], known + found)])
    return found


def start(
    problem: Problem,
    sweeper: Sweeper,
    chain: int,
    attempt: int,
    origin: LocalMode | Mapping[str, float],
) -> tuple[Vector, Matrix]:
    """A chain's first point, near a peak or at an earlier draw; and the curvature there."""
    search, rng = search_for(sweeper), problem.stream(START, chain, attempt)
    if isinstance(origin, LocalMode):
        precision = origin.precision
        values = search.scatter(origin.values, precision, rng)
    else:
        values = search.resume_from(origin, rng)
        precision = curvature(search.target(values))
    filled = sweeper.first_filled(search.latent)
    if sweeper.collapse.any() or sweeper.scales:
        # The search left collapsed series out, and they sharpen the posterior a great deal.
        for _ in range(20):
            values, filled = sweeper.draw_series(values, filled, rng)
    if sweeper.collapse.any():
        precision = curvature(sweeper.target(values, filled))
    else:
        within = np.searchsorted(sweeper.likelihood.moving, sweeper.block)
        precision = precision[np.ix_(within, within)]
    return np.concatenate([values, filled]), precision


def survey(problem: Problem, sweeper: Sweeper, point: Vector) -> Matrix:
    """The curvature at a point. A rotation has no fixed origin, so its metric comes from these."""
    return curvature(sweeper.target(*np.split(point, [len(sweeper.layout.names)])))


class Window(NamedTuple):
    """A chain's part in a window of warm-up."""

    first: int  # the number of its first sweep
    acceptance: float  # the rate that step sizes aim at
    held: int | None  # the mode that the chain stays in, if it is not free


def sweeps(
    problem: Problem,
    sweeper: Sweeper,
    chain: int,
    point: Vector,
    tuning: Tuning,
    steps: Vector,
    numbers: range,
    window: Window | None,
) -> tuple[Vector, Vector, Matrix, Matrix, np.ndarray]:
    """Do the sweeps `numbers`, or as many as fit in a slice of time.

    A point is the parameters followed by the filled gaps and any latent scales. Returns the last
    point, the modes' step sizes, and for each sweep a row, its statistics and those scales. A row
    is the rest of a point or, in a window of warm-up, the mode and then the fields of `Lessons`.
    """
    values, filled = np.split(point, [len(sweeper.layout.names)])
    rows, stats, scales, deadline = [], [], [], time.monotonic() + SLICE_SECONDS
    for number in numbers:
        rng, held = problem.stream(SWEEP, chain, number), window and window.held
        values, filled, mode, numbered, lesson = sweeper.sweep(
            values, filled, tuning, steps, rng, held
        )
        if window is None:
            gaps, latent = sweeper.split(filled)
            rows.append(np.concatenate([values, gaps]))
            scales.append(latent.ravel())
            if len(gaps):
                # The filled gaps are not data, so the stored densities leave them out.
                seen = sweeper.posterior.log_likelihood(values, latent)
                numbered = (seen + sweeper.layout.log_prior(values), seen, *numbered[2:])
        else:
            others = sweeper.other_position(values, filled) if len(steps) > 1 else np.zeros(0)
            rows.append(np.concatenate([[mode, lesson[0]], *lesson[1:], others]))
            excess = numbered[2] - window.acceptance
            steps[mode] = next_step(steps[mode], excess, number - window.first)
        stats.append(numbered)
        if time.monotonic() > deadline:
            break
    tables = np.array(rows), np.array(stats, dtype=float), np.array(scales, dtype=np.float32)
    return np.concatenate([values, filled]), steps, *tables


def states(
    problem: Problem, sweeper: Sweeper, chains: Indices, draws: Indices, points: Matrix
) -> tuple[np.ndarray, ...]:
    """A state draw given each stored point: the last four fields of `StateDraws`, and followers."""
    likelihood, results = sweeper.likelihood, []
    for chain, draw, point in zip(chains.tolist(), draws.tolist(), points, strict=True):
        values, filled = np.split(point, [len(sweeper.layout.names)])
        system = likelihood.system(values[likelihood.moving], sweeper.collapsed(values, filled))
        rng = problem.stream(STATES, chain, draw)
        path = Failure.UNSOLVED if system is None else likelihood.smooth(system, rng)
        if system is None or isinstance(path, Failure):
            raise EstimationError(
                f"the states cannot be drawn at draw {draw} of chain {chain}, because the series' "
                "covariance is all but singular there. Keep the error sizes away from zero."
            )
        results.append((*history_of(sweeper.posterior, system, path), path.concepts))
    *parts, concepts = (np.array(part) for part in zip(*results, strict=True))
    rng = problem.stream(FOLLOWERS, int(chains[0]), int(draws[0]))
    return *parts, draw_no_feedback(sweeper.posterior, concepts, rng)
