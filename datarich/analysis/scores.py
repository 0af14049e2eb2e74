"""How well forecasts did: their errors and log predictive densities."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from datarich.analysis.bands import labelled
from datarich.analysis.conditions import read_cells
from datarich.analysis.covariances import stationary_states
from datarich.analysis.draws import LEAST_DRAWS, Array, Draws, Source, blocks, joint_draws, whole
from datarich.analysis.histories import error_paths
from datarich.analysis.selection import choose, read_out
from datarich.errors import FitError
from datarich.kernels.jit import Indices

# The filter starts from a drawn state this many periods before the end. Any start is exact on
# average over the draws, and an earlier one leaves less to the simulation.
FILTERED_PERIODS = 12


def log_scores(
    source: Source, outcomes: pd.DataFrame | Mapping[str, Any], *, draws: int | None = None
) -> xr.Dataset:
    """Score the forecasts against `outcomes`, the series' later values in the panel's units.

    By (series, time): the predictive `mean` and `sd`, the `error` (outcome less mean) and the
    `log_score`. `joint_log_score` is the log density of all of a period's outcomes together. Every
    forecast is made from the panel's end.
    """
    known = joint_draws(source)
    panel, end = known.posterior.panel, len(known.posterior.panel.data)
    # The filter's cost grows with the cube of its state.
    usual = max(LEAST_DRAWS, 3 * 10**8 // (len(panel.series) + len(known.rules.lagged)) ** 3)
    known = known.at_most(usual if draws is None else whole("draws", draws, 1, 10**9))
    cells = list(read_cells(panel, outcomes, "outcomes"))
    if not cells or min(t for _, t, _ in cells) < end:
        raise FitError(
            f"outcomes must hold values, and only of periods after {panel.data.index[-1]}, where "
            f"{panel.name} ends. Cut the earlier rows."
        )
    names, rows = choose([name for name, _, _ in cells], panel.series, "series")
    realised = np.full((max(t for _, t, _ in cells) + 1 - end, len(names)), np.nan)
    for name, t, value in cells:
        realised[t - end, names.index(name)] = value

    mean, variance = np.empty((2, len(known), *realised.shape))
    joint = np.empty((len(known), len(realised)))
    for block in blocks(len(known), 2 * (len(panel.series) + len(known.rules.lagged)) ** 2):
        predictions = _predictions(known.take(block), rows)
        for h, (centre, covariance) in zip(range(len(realised)), predictions, strict=False):
            mean[block, h], variance[block, h] = centre, np.einsum("dii->di", covariance)
            seen = ~np.isnan(realised[h])
            joint[block, h] = _log_density(
                (realised[h] - centre)[:, seen], covariance[:, seen][..., seen]
            )
    each = -0.5 * ((realised - mean) ** 2 / variance + np.log(2 * np.pi * variance))

    def average(log_density: Array) -> Array:
        return special.logsumexp(log_density, axis=0) - np.log(len(known))

    sample = panel._parts.sample
    time = sample.between(sample.last + 1, sample.last + len(realised)).index
    tables = {
        "mean": mean.mean(axis=0),
        "sd": np.sqrt(variance.mean(axis=0) + mean.var(axis=0)),
        "error": realised - mean.mean(axis=0),
        "log_score": np.where(np.isnan(realised), np.nan, average(np.nan_to_num(each))),
    }
    results = {name: labelled(x.T, {"series": names, "time": time}) for name, x in tables.items()}
    together = np.where(np.isnan(realised).all(axis=1), np.nan, average(joint))
    results["joint_log_score"] = labelled(together, {"time": time})
    band = (
        "The exact normal predictive density at fixed parameters."
        if known.kind == "fixed"
        else f"The predictive density is a mixture of {len(known):,} normal ones, one a draw."
    )
    return xr.Dataset(results, {"horizon": ("time", np.arange(1, len(time) + 1))}, {"band": band})


def _log_density(gap: Array, covariance: Array) -> Array:
    square = np.vecdot(gap, np.linalg.solve(covariance, gap[..., None])[..., 0])
    return -0.5 * (square + np.linalg.slogdet(2 * np.pi * covariance)[1])


def _predictions(draws: Draws, rows: Indices) -> Iterator[tuple[Array, Array]]:
    """The mean and covariance of the series `rows` at each horizon, by a plain Kalman filter.

    Its state is (s, x): the lagged variables and the series' errors. One step is
    (s, error, data) = ahead · (s, error)(t−1) + noise.
    """
    readout, data = read_out(draws, None, True, history=True), draws.posterior.panel.data.to_numpy()
    (T, R), ar, sd = readout.rules.states, readout.error_ar, readout.error_sd
    count, n, m = len(draws), T.shape[1], ar.shape[1]
    persistence, size = ar[..., None] * np.eye(m), sd[..., None] * np.eye(m)
    ahead = np.block(
        [
            [T, np.zeros((count, n, m))],
            [np.zeros((count, m, n)), persistence],
            [readout.past, persistence],
        ]
    )
    impact = np.block(
        [[R, np.zeros((count, n, m))], [np.zeros_like(readout.now), size], [readout.now, size]]
    )
    noise, state = impact @ impact.mT, slice(n + m)
    mean, covariance = np.zeros((count, n + m, 1)), np.zeros((count, n + m, n + m))
    start = 0 if draws.kind == "fixed" else max(len(data) - FILTERED_PERIODS, 0)
    if start:
        mean[:, :n, 0] = draws.paths[:, start - 1, draws.rules.lagged]
        mean[:, n:, 0] = error_paths(draws, np.arange(m))[..., start - 1]
    else:
        covariance[:, :n, :n] = stationary_states(T, R)
        covariance[:, n:, n:] = size**2 / (1 - persistence**2)
    for t in range(start, 10**9):
        mean, covariance = ahead @ mean, ahead @ covariance @ ahead.mT + noise
        if t >= len(data):
            own = n + m + rows
            yield readout.level[:, rows] + mean[:, own, 0], covariance[:, own][..., own]
        else:
            seen = np.flatnonzero(~np.isnan(data[t]))
            cross = covariance[:, n + m + seen]
            gain = np.linalg.solve(cross[..., n + m + seen], cross).mT
            gap = (data[t, seen] - readout.level[:, seen])[..., None] - mean[:, n + m + seen]
            mean, covariance = mean + gain @ gap, covariance - gain @ cross
        mean, covariance = mean[:, state], (covariance + covariance.mT)[:, state, state] / 2
