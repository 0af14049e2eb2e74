"""Forecast evaluation: errors and log predictive densities."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from datarich.analysis.bands import labelled
from datarich.analysis.draws import LEAST_DRAWS, Array, Source, joint_draws, parameter_draws
from datarich.analysis.forecasting.conditions import read_cells
from datarich.analysis.selection import choose
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, some, whole
from datarich.panel.panel import timeline_of
from datarich.panel.series import in_likelihood
from datarich.posterior.filtering import predictions
from datarich.statespace.system import scales_of

SCALE_DRAWS = 1000


@marks_unconverged
def log_scores(
    source: Source, outcomes: pd.DataFrame | Mapping[str, Any], *, draws: int | None = None
) -> xr.Dataset:
    """Score the forecasts against `outcomes`, the series' later values in the panel's units.

    Every forecast is made from the panel's end. Returns a Dataset, with a coordinate `horizon`, of:

    mean, sd : those of the predictive density, (series, time)
    error : the outcome less the mean, (series, time)
    log_score : the log predictive density of the outcome, (series, time)
    joint_log_score : that of all of a period's outcomes together, (time)
    """
    parameters = parameter_draws(source)
    panel = parameters.posterior.panel
    end = len(panel.data)
    cells = list(read_cells(panel, outcomes, "outcomes"))
    if not cells or min(t for _, t, _ in cells) < end:
        raise FitError(
            f"outcomes must hold values, and only of periods after {panel.data.index[-1]}, where "
            f"{panel.name} ends. Cut the earlier rows."
        )
    names, rows = choose([name for name, _, _ in cells], panel.series, "series")
    if outside := [name for name in names if not in_likelihood(panel.series[name])]:
        raise FitError(
            f"outcomes: the model has no density for {some(outside)}. An information series with "
            "correlated errors or no feedback is not itself in the likelihood. Score anchors and "
            "sensors, and leave those columns out, or use `forecast`."
        )
    realised = np.full((max(t for _, t, _ in cells) + 1 - end, len(names)), np.nan)
    for name, t, value in cells:
        realised[t - end, names.index(name)] = value

    # The filter's cost grows with the cube of its state.
    usual = max(LEAST_DRAWS, 3 * 10**8 // (len(rows) + len(parameters.space.lagged)) ** 3)
    count = usual if draws is None else whole("draws", draws, 1, 10**9)
    parameters = parameters.at_most(count)
    student = bool(parameters.posterior.scale_names)
    if student:
        joint_draws(source)  # which refuses a point with no scales
        if draws is None:
            count = max(len(parameters), min(count, SCALE_DRAWS))
        parameters = parameters.take(np.arange(count) * len(parameters) // count)
    latent = (
        scales_of(parameters.space).forecast(end + len(realised), np.random.default_rng(0)).latent
    )
    mean, variance = np.empty((2, len(parameters), *realised.shape))
    joint = np.empty((len(parameters), len(realised)))
    seen = ~np.isnan(realised)
    ahead = predictions(parameters.posterior, parameters.values, latent, rows, len(realised))
    for i, (centre, covariance) in enumerate(ahead):
        mean[i] = centre
        variance[i] = np.einsum("hii->hi", covariance)
        # A missing outcome becomes an independent zero whose density is one.
        covariance = np.where(
            seen[:, None] & seen[..., None], covariance, np.eye(len(rows)) / math.tau
        )
        joint[i] = _log_density(np.nan_to_num(realised - centre), covariance)
    each = -0.5 * ((realised - mean) ** 2 / variance + np.log(2 * np.pi * variance))

    def average(log_density: Array) -> Array:
        return special.logsumexp(log_density, axis=0) - np.log(len(parameters))

    sample = timeline_of(panel)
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
    if parameters.kind == "fixed" and not student:
        band = "The exact normal predictive density at fixed parameters."
    else:
        band = (
            f"The predictive density is a mixture of {len(parameters):,} normal ones, one a draw."
        )
    if student:
        band += " Each has future scales of its own, from Student's t."
    return xr.Dataset(results, {"horizon": ("time", np.arange(1, len(time) + 1))}, {"band": band})


def _log_density(gap: Array, covariance: Array) -> Array:
    """Return the normal log density of each period's errors `gap`, (period, series)."""
    square = np.vecdot(gap, np.linalg.solve(covariance, gap[..., None])[..., 0])
    return -0.5 * (square + np.linalg.slogdet(2 * np.pi * covariance)[1])
