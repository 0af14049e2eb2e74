"""What a fit's file holds for ArviZ: leave-one-out densities, and posterior predictive samples."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from datarich.analysis.draws import Array, blocks, draws_at, spread
from datarich.analysis.forecasting.updating import on_panel
from datarich.errors import SolutionError
from datarich.kernels.jit import Indices
from datarich.panel.panel import estimated_panel, is_update
from datarich.posterior.leave_one_out import counted_periods, left_out_densities
from datarich.sampling.sample import Sample

_MOST_DENSITIES, _MOST_SAMPLES = 1000, 200  # draws, of all chains together
_MOST_NUMBERS = 2_000_000  # in those samples


class ByDraw(NamedTuple):
    """An array of `values` (chain, draw, time, ...), with the labels of its first three axes."""

    values: Array
    chains: Indices
    draws: Indices
    time: pd.Index


def _state_draws(fit: Sample, most: int) -> tuple[Array, Indices, Indices]:
    """Choose about `most` state draws, as many from each chain.

    Returns their positions (chain, draw), and then the labels of the chains and of the draws.
    """
    chains = np.unique(fit.states.chain)
    each = [np.flatnonzero(fit.states.chain == chain) for chain in chains]
    count = min(*map(len, each), max(most // len(chains), 1))
    table = np.array([own[spread(len(own), count)] for own in each])
    return table, chains, fit.states.draw[table[0]]


def period_densities(fit: Sample) -> ByDraw:
    """Return the log density of each period in the likelihood, given the others, at some draws.

    Under Student's t they are all NaN. A draw's scales were fitted to the very period that is left
    out, so densities given those scales would overstate how well the model predicts it.
    """
    posterior = fit.posterior
    if is_update(fit.panel):
        posterior = on_panel(posterior, estimated_panel(fit.panel))
    count, length, _ = fit.draws.shape
    chains = np.arange(count)
    draws = spread(length, max(_MOST_DENSITIES // count, 1))
    index = posterior.panel.data.index[counted_periods(posterior)]
    values = np.full((count, len(draws), len(index)), np.nan)
    if not posterior.scale_names:
        points = fit.draws[:, draws]
        for at in np.ndindex(values.shape[:2]):
            values[at] = left_out_densities(posterior, np.array(points[at]), None)
    return ByDraw(values, chains, draws, index)


def replicated_data(fit: Sample) -> ByDraw:
    """Simulate panels (chain, draw, time, series) from the posterior predictive distribution.

    Each starts from a drawn initial state, with new shocks and errors, and has the data's missing
    cells. Panels are NaN in a block of draws at which the model has no solution.
    """
    posterior, data = fit.posterior, fit.panel.data
    rng = np.random.default_rng(fit.settings.seed)
    table, chains, draws = _state_draws(fit, min(_MOST_SAMPLES, _MOST_NUMBERS // data.size))
    chosen = table.ravel()
    values = np.full((table.size, *data.shape), np.nan, np.float32)
    for part in blocks(len(chosen), 4 * (data.size + len(data) * len(fit.model.variables))):
        own = chosen[part]
        points = fit.draws[fit.states.chain[own], fit.states.draw[own]]
        no_feedback = fit.followers[own] if posterior.follower_priors else None
        try:
            space = draws_at(posterior, points, "joint", no_feedback).space
        except SolutionError:
            continue
        values[part] = space.simulate(len(data), rng, fit.states.initial[own]).data
    values[:, data.isna().to_numpy()] = np.nan
    return ByDraw(values.reshape(*table.shape, *data.shape), chains, draws, data.index)
