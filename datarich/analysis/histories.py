"""Smoothed histories: the variables, shocks, concepts and fitted series, given all the data."""

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band, labelled, quantiles, tails
from datarich.analysis.draws import Array, Draws, Source, blocks, joint_draws
from datarich.analysis.selection import Names, SeriesNames, choose
from datarich.analysis.unconverged import marks_unconverged
from datarich.kernels.jit import Indices
from datarich.panel import Panel
from datarich.panel.panel import imputation_variances_in
from datarich.posterior import StateSpace
from datarich.statespace import error_groups
from datarich.statespace.system import details_of, scales_of, shared_loadings


@marks_unconverged
def smoothed_variables(
    source: Source, variables: Names = None, *, level: float = 0.9
) -> xr.DataArray:
    """Smooth the model's variables, with the steady state included.

    Returns a DataArray (variable, time, statistic), with no `statistic` at fixed parameters.
    """
    draws = joint_draws(source)
    names, rows = choose(variables, draws.model.variables, "variable")
    values = draws.paths[..., rows] + draws.space.origin[:, None, rows]
    coords = {"variable": names, "time": draws.posterior.panel.data.index}
    return Band(draws, level, history=True)(values.mT, coords, "smoothed_variable")


@marks_unconverged
def smoothed_shocks(source: Source, shocks: Names = None, *, level: float = 0.9) -> xr.DataArray:
    """Smooth the shocks, in the model's units.

    Returns a DataArray (shock, time, statistic), with no `statistic` at fixed parameters.
    """
    draws = joint_draws(source)
    names, rows = choose(shocks, draws.model.shocks, "shock")
    coords = {"shock": names, "time": draws.posterior.panel.data.index}
    return Band(draws, level, history=True)(draws.shocks[..., rows].mT, coords, "smoothed_shock")


def single_concepts(draws: Draws) -> dict[int, int]:
    """Map each anchor's and sensor's position to that of the concept which it measures."""
    used = details_of(draws.space).loaded
    return {
        i: int(used[i].argmax())
        for i, series in enumerate(draws.posterior.panel.series.values())
        if series.role != "information" and used[i].any()
    }


@marks_unconverged
def smoothed_concepts(source: Source, *, level: float = 0.9) -> xr.Dataset:
    """Smooth each concept, and set it beside the anchors and sensors that measure it.

    Returns a Dataset of:

    concept_path : (concept, time, statistic), with no `statistic` at fixed parameters
    data : (series, time), as the panel has them
    measured : (series, time), the data in their concept's units: divided by the mean loading. It is
        NaN if the loading's band covers zero

    The coordinates `measures`, `role` and `loading` give each series' concept, role and mean
    loading.
    """
    draws = joint_draws(source)
    posterior = draws.posterior
    band = Band(draws, level, history=True)
    concept_of = single_concepts(draws)
    rows = np.array(list(concept_of), dtype=np.int64)
    own = np.array(list(concept_of.values()), dtype=np.int64)
    columns = list(dict.fromkeys(concept_of.values()))
    # One concept may be measured both as a level and as a deviation from it.
    texts = [posterior.concepts[j] for j in columns]
    series = list(posterior.panel.series.values())
    deviations = {j for i, j in concept_of.items() if series[i].demeaned}
    labels = {
        j: f"{text} (deviation)" if texts.count(text) > 1 and j in deviations else text
        for j, text in zip(columns, texts, strict=True)
    }
    # Demeaned series with different gaps take different means from one trend, so each has a path.
    repeated = {j for j in columns if list(labels.values()).count(labels[j]) > 1}
    labels |= {
        j: f"{labels[j]} of {series[i].name}" for i, j in concept_of.items() if j in repeated
    }
    loadings = draws.space.loadings[:, rows, own]
    frame = posterior.panel.data.iloc[:, rows]
    ends = quantiles(loadings, tails(level))
    divisor = np.where(ends.prod(axis=-1) > 0, loadings.mean(axis=0), np.nan)
    cells = {"series": list(frame.columns), "time": frame.index}
    paths = {"concept": list(labels.values()), "time": frame.index}
    return xr.Dataset(
        {
            "concept_path": band(draws.concepts[..., columns].mT, paths, "concept_path"),
            "measured": labelled((frame.to_numpy() / divisor).T, cells),
            "data": labelled(frame.to_numpy().T, cells),
        },
        {
            "measures": ("series", [labels[j] for j in own]),
            "role": ("series", [posterior.panel.series[name].role for name in frame.columns]),
            "loading": ("series", loadings.mean(axis=0)),
        },
        band.attrs,
    )


def fitted_values(draws: Draws, rows: Indices) -> Array:
    """Return the series at `rows` less their measurement errors, (draw, series, period)."""
    return draws.space.loadings[:, rows] @ draws.concepts.mT


@marks_unconverged
def fitted_series(source: Source, series: SeriesNames = None, *, level: float = 0.9) -> xr.Dataset:
    """Set each series beside its fitted value, which is the series less its measurement error.

    Returns a Dataset of `data` (series, time) and `fitted` (series, time, statistic). There is no
    `statistic` at fixed parameters.
    """
    draws = joint_draws(source)
    band = Band(draws, level, history=True)
    frame = draws.posterior.panel.data
    names, rows = choose(series, frame.columns, "series")
    parts = blocks(len(rows), len(draws) * len(frame))
    summary = np.concatenate([band.of(fitted_values(draws, rows[part])) for part in parts])
    cells = {"series": names, "time": frame.index}
    data = labelled(frame.to_numpy().T[rows], cells)
    fitted = band.label(summary, cells, "fitted")
    return xr.Dataset({"data": data, "fitted": fitted}, attrs=band.attrs)


def error_paths(draws: Draws, rows: Indices) -> Array:
    """Return the measurement errors (draw, series, period), also where the data are missing."""
    count, space, panel = len(rows), draws.space, draws.posterior.panel
    rows = with_groups(space, rows)
    errors = panel.data.to_numpy().T[rows] - fitted_values(draws, rows)
    unobserved = np.isnan(errors[0]) | (imputation_variances_in(panel).T[rows] > 0)
    noise = np.zeros(errors.shape)
    if draws.kind != "fixed":
        # Each series has its own stream, so its band does not depend on what else was asked for.
        for i in np.flatnonzero(unobserved.any(axis=1)):
            noise[:, i] = np.random.default_rng(rows[i]).standard_normal(noise[:, i].shape)
    needs_smoother = shared_loadings(space).size and unobserved[np.isin(rows, space.grouped)].any()
    shared = draws.shared_errors if needs_smoother else errors[:, :0]
    return fill_errors(space, panel, rows, errors, noise, shared)[:, :count]


def with_groups(space: StateSpace, rows: Indices) -> Indices:
    """Return `rows`, followed by the other series in error groups if any of `rows` is in one.

    Their errors are correlated, so they are needed to fill the gaps in each other. If errors are
    shared, the smoother does that.
    """
    if shared_loadings(space).size or not np.isin(rows, space.grouped).any():
        return rows
    return np.concatenate([rows, np.setdiff1d(space.grouped, rows)])


def fill_errors(
    space: StateSpace, panel: Panel, rows: Indices, errors: Array, noise: Array, shared: Array
) -> Array:
    """Draw the measurement errors of the missing and the imputed cells, given the other errors.

    rows : the series, as `with_groups` returns them
    errors : (draw, series, period), over the panel's last periods, and NaN where data are missing
    noise : of the same shape. It is standard normal for a draw, and zero for the conditional mean
    shared : the `errors` of a `PanelPath` for each draw, which fill the cells of their series
    """
    ar, sd = space.error_ar[:, rows], space.error_sd[:, rows]
    periods = errors.shape[-1]
    scales = np.broadcast_to(
        scales_of(space).of_errors(rows, len(panel.data))[..., -periods:], errors.shape
    )
    imputation_variances = imputation_variances_in(panel).T[rows, -periods:]
    places, grouped = np.nonzero(space.grouped[:, None] == rows)
    filled = error_groups.fill_errors(errors, ar, sd, noise, scales, imputation_variances)
    unobserved = np.isnan(errors[0, grouped]) | (imputation_variances[grouped] > 0)
    if shared.size:
        filled[:, grouped] = np.where(unobserved, shared[:, places, -periods:], errors[:, grouped])
    elif unobserved.any():
        for d, covariance in enumerate(space.error_covariance):
            filled[d, grouped] = error_groups.fill_together(
                errors[d, grouped],
                ar[d, grouped],
                covariance,
                noise[d, grouped],
                scales[d, grouped],
                imputation_variances[grouped],
            )
    return filled
