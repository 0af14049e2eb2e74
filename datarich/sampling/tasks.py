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
from datarich.sampling.adaptation import next_step
from datarich.sampling.likelihood import Failure
from datarich.sampling.search import Search, curvature
from datarich.sampling.sweep import Sweeper, Tuning

SLICE_SECONDS = 0.7
CLIMB, START, SWEEP, STATES = range(4)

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


def climb(problem: Problem, sweeper: Sweeper, index: int, around: Vector | None) -> Vector:
    """A mode's parameters, followed by its log density.

    The first climb starts from the model file's values. Later ones start from the prior, or from
    the best mode so far with some of its parameters drawn again.
    """
    share = float(index > 0) if around is None else 0.4
    return np.append(*Search(sweeper).climb(around, share, problem.stream(CLIMB, index)))


def start(
    problem: Problem, sweeper: Sweeper, chain: int, origin: Vector | Mapping[str, float]
) -> tuple[Vector, Matrix]:
    """A chain's first point, near a mode or at an earlier fit's draw; and the curvature there."""
    search, rng = Search(sweeper), problem.stream(START, chain)
    if isinstance(origin, Mapping):
        values = search.resume_from(origin, rng)
        precision = curvature(search.target(values))
    else:
        precision = curvature(search.target(origin))
        values = search.scatter(origin, precision, rng)
    filled = np.nanmean(sweeper.layout.data, axis=1)[np.nonzero(sweeper.gaps)[0]]
    if sweeper.collapse.any():
        # The search left these series out, and they sharpen the posterior a great deal.
        for _ in range(20):
            values, filled = sweeper.draw_series(values, filled, rng)
        precision = curvature(sweeper.target(values, filled))
    else:
        precision = precision[np.ix_(sweeper.block, sweeper.block)]
    return np.concatenate([values, filled]), precision


def survey(problem: Problem, sweeper: Sweeper, point: Vector) -> Matrix:
    """The curvature at a point. A rotation has no fixed origin, so its metric comes from these."""
    return curvature(sweeper.target(*np.split(point, [len(sweeper.layout.names)])))


def sweeps(
    problem: Problem,
    sweeper: Sweeper,
    chain: int,
    point: Vector,
    tuning: Tuning,
    step: float,
    numbers: range,
    window_start: int | None,
) -> tuple[Vector, float, Matrix, Matrix]:
    """Do the sweeps `numbers`, or as many as fit in a slice of time.

    A point is the parameters followed by the filled gaps. Returns the last point, the step size,
    a row for each sweep and its statistics. A row is a point or, in a warm-up window, the sweep's
    lesson.
    """
    values, filled = np.split(point, [len(sweeper.layout.names)])
    rows, stats, deadline = [], [], time.monotonic() + SLICE_SECONDS
    for number in numbers:
        outcome = sweeper.sweep(values, filled, tuning, step, problem.stream(SWEEP, chain, number))
        values, filled = outcome.values, outcome.filled
        rows.append(np.concatenate(outcome[:2]) if window_start is None else outcome.lesson)
        stats.append(outcome.stats)
        if window_start is not None:
            step = next_step(problem.sampler, step, outcome.stats[2], number - window_start)
        if time.monotonic() > deadline:
            break
    return np.concatenate([values, filled]), step, np.array(rows), np.array(stats, dtype=float)


def states(
    problem: Problem, sweeper: Sweeper, chains: Indices, draws: Indices, points: Matrix
) -> tuple[np.ndarray, ...]:
    """A state draw given each stored point: the last four fields of `StateDraws`."""
    likelihood, model, results = sweeper.likelihood, sweeper.posterior.model, []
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
        at = sweeper.layout.linearisation.coefficients(system.model[0])
        steady = at.steady[: len(model.variables)]
        variables = path.variables[:, : len(steady)] + (
            np.log(steady) if model.loglinear else steady
        )
        shocks = path.innovations @ at.shock_factor.T
        results.append((path.initial, path.innovations, variables, shocks))
    return tuple(np.array(part) for part in zip(*results, strict=True))
