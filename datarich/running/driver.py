"""Take a run to its end on a pool of workers."""

import pickle
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import replace
from typing import Any

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Matrix
from datarich.modes.mixture import Mixture
from datarich.modes.search import Search
from datarich.posterior.posterior import Posterior, density_of
from datarich.running import tasks
from datarich.running.run import Run, scale_stride
from datarich.sampling.sample import Sample, StateDraws
from datarich.sampling.sweep import STATS, Sweeper

STATE_DRAWS = 1000
_MOST_STATE_NUMBERS = 25_000_000  # 200 MB
_MOST_FOLLOWER_NUMBERS = 5_000_000  # each takes a short chain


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
        sweeper = Sweeper(posterior, settings.sampler)
        _rehearse(sweeper)
        on_progress(run)
        running: dict[Future[Any], int] = {}
        while (work := run.pending(sweeper)) or run.next_stage(sweeper):
            for key in sorted(work.keys() - running.values()):
                running[future := pool.submit(tasks.perform, problem, *work[key])] = key
                if future.done():
                    break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                run.record(running.pop(future), future.result())
            on_progress(run)
        points, stats, mixture = run.draws.stacked(), run.stats.stacked(), run.mixture(sweeper)
        labels = run.labels(sweeper, mixture)
        scales = [np.concatenate(parts) for _, parts in sorted(run.scales.items())]
        drawn = _draw_states(posterior, problem, points, scales, pool)
    named: dict[str, np.ndarray] = {
        name: stats[..., j].astype(STATS[name])
        for j, name in zip(range(stats.shape[2]), STATS, strict=False)
    }
    # Modes are numbered from the one with most draws.
    order = np.lexsort((-mixture.log_masses, -np.bincount(labels.ravel(), minlength=len(mixture))))
    named["mode"], draws = np.argsort(order)[labels], points[..., : len(posterior.names)]
    return Sample(posterior, settings, draws, named, _modes=mixture.take(order), **drawn)


def add_no_feedback_series(sample: Sample, posterior: Posterior, pool: Executor) -> Sample:
    """The sample's draws under a posterior that differs from its own only in its followers."""
    settings = sample.settings
    problem = tasks.Problem(pickle.dumps(posterior), settings.sampler, settings.seed)
    points = np.concatenate([sample.draws, sample.sampler_state["filled"]], axis=2)
    kept = (sample.sampler_state.get(f"scales/{chain}") for chain in range(settings.chains))
    drawn = _draw_states(posterior, problem, points, [x for x in kept if x is not None], pool)
    return replace(sample, posterior=posterior, name="", **drawn)


def _rehearse(sweeper: Sweeper) -> None:
    """Call each kernel once, so that a hopeless problem fails here and workers need not compile."""
    search, rng = Search(sweeper), np.random.default_rng(0)
    values = search.dispersed(search.centre(), 0.0, rng)
    target = search.target(values)
    target.with_gradient(target.position)
    sweeper.draw_series(values, sweeper.first_filled(search.latent), rng)
    sweeper.posterior.log_prior(values)
    density_of(sweeper.posterior).errors_are_proper(values)
    pair = Mixture(np.arange(1), np.zeros((2, 1)), np.ones((2, 1, 1)), np.zeros(2))
    pair.log_share(0, np.zeros(1), np.zeros(1))


def _draw_states(
    posterior: Posterior,
    problem: tasks.Problem,
    points: np.ndarray,
    scales: list[Matrix],
    pool: Executor,
) -> dict[str, Any]:
    """States are drawn last, and for few of the draws, so that memory does not grow with a run.

    `scales` are each chain's, if it has any. The result holds fields of `Sample`.
    """
    model, (chains, length, _) = posterior.model, points.shape
    size = len(posterior.panel.data) * (len(model.variables) + 2 * len(model.shocks))
    following = _MOST_FOLLOWER_NUMBERS // max(len(posterior.follower_priors), 1)
    wanted = min(STATE_DRAWS, max(min(_MOST_STATE_NUMBERS // size, following), 100))
    stride = scale_stride(length) if scales else 1
    places = -(-length // stride)
    each = min(max(wanted // chains, 1), places)
    chain = np.repeat(np.arange(chains), each)
    draw = np.tile((np.arange(1, each + 1) * places) // each - 1, chains) * stride
    latent = np.array(
        [scales[c][d // stride] if scales else () for c, d in zip(chain, draw, strict=True)]
    )
    batches = np.array_split(np.arange(len(chain)), -(-len(chain) // 50))
    chosen = (np.hstack([points[chain[b], draw[b]], latent[b]]) for b in batches)
    futures = [
        pool.submit(tasks.perform, problem, tasks.states, chain[b], draw[b], own)
        for b, own in zip(batches, chosen, strict=True)
    ]
    whole: list[np.ndarray] = []
    for batch in batches:
        parts = futures.pop(0).result()
        whole = whole or [np.empty((len(chain), *part.shape[1:])) for part in parts]
        for array, part in zip(whole, parts, strict=True):
            array[batch] = part
    latent = latent.reshape(len(chain), len(posterior.panel.data), -1)
    states = StateDraws(chain, draw, *whole[:-1])
    return {"states": states, "followers": whole[-1], "state_scales": latent}
