"""Take a run to its end on a pool of workers."""

import math
import pickle
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace
from typing import Any

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Matrix
from datarich.modes.mixture import Mixture
from datarich.posterior.posterior import Posterior, density_of
from datarich.running import tasks
from datarich.running.rows import scale_stride
from datarich.running.run import Run
from datarich.sampling.sample import Sample, StateDraws, sampler_state_of, with_sampler_state
from datarich.sampling.sampler_search import SamplerSearch
from datarich.sampling.sweep import Sweeper, named_stats, sweeper_for

STATE_DRAWS = 1000
_STATES_A_PIECE = 50
_MOST_STATE_NUMBERS = 25_000_000  # 200 MB
_MOST_NO_FEEDBACK_NUMBERS = 5_000_000  # each takes a short chain


def advance(
    posterior: Posterior, run: Run, pool: Executor, on_progress: Callable[[Run], None]
) -> Sample:
    """Finish `run`, in place. It can be saved during `on_progress`, and at no other moment."""
    if not posterior.names:
        raise EstimationError(
            f"{posterior.model.name} and {posterior.panel.name} have no free parameter. Add an "
            "estimated_params block to the model, or give a series' parameter a prior."
        )
    settings = run.settings
    problem = tasks.Problem(pickle.dumps(posterior), settings.sampler, settings.seed)
    with tasks.one_thread():
        sweeper = sweeper_for(posterior, settings.sampler)
        _rehearse(posterior, sweeper)
        on_progress(run)
        running: dict[Future[Any], int] = {}
        while (work := run.pending(sweeper)) or run.next_stage(sweeper):
            for key in sorted(work.keys() - running.values()):
                future = pool.submit(tasks.perform, problem, *work[key])
                running[future] = key
                if future.done():  # a pool of one works at once, and its result should be saved
                    break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                run.record(running.pop(future), future.result())
            on_progress(run)
        mixture = run.mixture(sweeper)
        labels = run.labels(sweeper, mixture)
        rows = run.draws.stacked()
        scales = [np.concatenate(parts) for _, parts in sorted(run.scales.items())]
        drawn = _draw_states(posterior, problem, rows, scales, pool)
    # Modes are numbered from the one with most draws.
    order = np.lexsort((-mixture.log_masses, -np.bincount(labels.ravel(), minlength=len(mixture))))
    stats = named_stats(settings.sampler, run.stats.stacked())
    stats["mode"] = np.argsort(order)[labels]
    sample = Sample(posterior, settings, rows[..., : len(posterior.names)], stats, **drawn)
    return with_sampler_state(sample, {}, mixture.take(order))


def add_no_feedback_series(sample: Sample, posterior: Posterior, pool: Executor) -> Sample:
    """Reuse a sample's draws for a posterior that differs only in its series with no feedback."""
    settings = sample.settings
    problem = tasks.Problem(pickle.dumps(posterior), settings.sampler, settings.seed)
    stored = sampler_state_of(sample)
    rows = np.concatenate([sample.draws, stored["filled"]], axis=2)
    names = [f"scales/{chain}" for chain in range(settings.chains)]
    scales = [stored[name] for name in names if name in stored]
    drawn = _draw_states(posterior, problem, rows, scales, pool)
    return replace(sample, posterior=posterior, name="", **drawn)


def _rehearse(posterior: Posterior, sweeper: Sweeper) -> None:
    """Call each kernel once, so that a hopeless problem fails here and workers need not compile."""
    search = SamplerSearch(posterior, sweeper)
    rng = np.random.default_rng(0)
    values = search.first_start(search.centre(), 0.0, rng)
    target = search.target(values)
    target.with_gradient(target.position)
    sweeper.draw_series(sweeper.first_state(values), rng)
    posterior.log_prior(values)
    density_of(posterior).error_parameters_are_valid(values)
    pair = Mixture(np.arange(1), np.zeros((2, 1)), np.ones((2, 1, 1)), np.zeros(2))
    pair.log_share(0, np.zeros(1), np.zeros(1))


def _draws_for_states(
    posterior: Posterior, chains: int, length: int, stride: int
) -> tuple[Indices, Indices]:
    """Choose the draws that get a state draw, and return the chain and the number of each.

    They are evenly spaced, at multiples of `stride`, and fewer than usual if they would be large.
    """
    model = posterior.model
    size = len(posterior.panel.data) * (len(model.variables) + 2 * len(model.shocks))
    affordable = min(
        _MOST_STATE_NUMBERS // size,
        _MOST_NO_FEEDBACK_NUMBERS // max(len(posterior.follower_priors), 1),
    )
    wanted = min(STATE_DRAWS, max(affordable, 100))
    candidates = math.ceil(length / stride)
    each = min(max(wanted // chains, 1), candidates)
    numbers = (np.arange(1, each + 1) * candidates // each - 1) * stride
    return np.repeat(np.arange(chains), each), np.tile(numbers, chains)


def _draw_states(
    posterior: Posterior,
    problem: tasks.Problem,
    rows: np.ndarray,
    scales: list[Matrix],
    pool: Executor,
) -> dict[str, Any]:
    """Return a `Sample`'s `states`, `followers` and `state_scales`, by name.

    `rows` has the parameters and the gaps, (chain, draw, column), and `scales` has each chain's
    latent scales if there are any. States are drawn last, and for few of the draws, so that memory
    does not grow with a run.
    """
    chains, length, _ = rows.shape
    stride = scale_stride(length) if scales else 1
    chain, draw = _draws_for_states(posterior, chains, length, stride)
    count = len(chain)
    if scales:
        latent = np.array([scales[c][d // stride] for c, d in zip(chain, draw, strict=True)])
    else:
        latent = np.zeros((count, 0))
    batches = np.array_split(np.arange(count), math.ceil(count / _STATES_A_PIECE))
    futures = []
    for batch in batches:
        points = np.hstack([rows[chain[batch], draw[batch]], latent[batch]])
        arguments = chain[batch], draw[batch], points
        futures.append(pool.submit(tasks.perform, problem, tasks.draw_states, *arguments))
    # Each result is copied into place and dropped, so that the draws are never held twice.
    whole: list[np.ndarray] = []
    for batch in batches:
        smoothed = futures.pop(0).result()
        parts = [*smoothed.states, smoothed.no_feedback]
        if not whole:
            whole = [np.empty((count, *part.shape[1:]), part.dtype) for part in parts]
        for array, part in zip(whole, parts, strict=True):
            array[batch] = part
    *states, no_feedback = whole
    return {
        "states": StateDraws(*states),
        "followers": no_feedback,
        "state_scales": latent.reshape(count, len(posterior.panel.data), -1),
    }
