"""What happened, given the data: smoothed variables, shocks, concepts and fitted series."""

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


@marks_unconverged
def smoothed_variables(
    source: Source, variables: Names = None, *, level: float = 0.9
) -> xr.DataArray:
    """The model's variables by (variable, time), with the steady state included."""
    draws = joint_draws(source)
    names, rows = choose(variables, draws.model.variables, "variable")
    values = draws.paths[..., rows] + draws.space.origin[:, None, rows]
    coords = {"variable": names, "time": draws.posterior.panel.data.index}
    return Band(draws, level, history=True)(values.mT, coords, "smoothed_variable")


@marks_unconverged
def smoothed_shocks(source: Source, shocks: Names = None, *, level: float = 0.9) -> xr.DataArray:
    """The shocks by (shock, time), in the model's units."""
    draws = joint_draws(source)
    names, rows = choose(shocks, draws.model.shocks, "shock")
    coords = {"shock": names, "time": draws.posterior.panel.data.index}
    return Band(draws, level, history=True)(draws.shocks[..., rows].mT, coords, "smoothed_shock")


def single_concepts(draws: Draws) -> dict[int, int]:
    """The concept's position for each anchor and sensor, by the series' position."""
    used = draws.space.loaded
    return {
        i: int(used[i].argmax())
        for i, series in enumerate(draws.posterior.panel.series.values())
        if series.role != "information" and used[i].any()
    }


@marks_unconverged
def smoothed_concepts(source: Source, *, level: float = 0.9) -> xr.Dataset:
    """Each concept's path beside the anchors and sensors that measure it.

    `measured` is a series in its concept's units: the `data` over the mean loading. It is NaN if
    the loading's band covers zero. The coordinate `measures` names each series' concept.
    """
    draws = joint_draws(source)
    posterior, band = draws.posterior, Band(draws, level, history=True)
    owner = single_concepts(draws)
    rows, own = (np.array(list(x), dtype=np.int64) for x in (owner, owner.values()))
    columns = list(dict.fromkeys(owner.values()))
    # One concept may be measured both as a level and as a deviation from it.
    texts = [posterior.concepts[j] for j in columns]
    series = list(posterior.panel.series.values())
    deviations = {j for i, j in owner.items() if series[i].demeaned}
    labels = {
        j: f"{text} (deviation)" if texts.count(text) > 1 and j in deviations else text
        for j, text in zip(columns, texts, strict=True)
    }
    # Demeaned series with different gaps have the trend less different means.
    repeated = {j for j in columns if list(labels.values()).count(labels[j]) > 1}
    labels |= {j: f"{labels[j]} of {series[i].name}" for i, j in owner.items() if j in repeated}
    loadings, frame = draws.space.loadings[:, rows, own], posterior.panel.data.iloc[:, rows]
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
    """The series less their errors, (draw, series, period)."""
    return draws.space.loadings[:, rows] @ draws.concepts.mT


@marks_unconverged
def fitted_series(source: Source, series: SeriesNames = None, *, level: float = 0.9) -> xr.Dataset:
    """Each series' `data`, and what the model makes of it: `fitted` is the data less the error."""
    draws = joint_draws(source)
    band, frame = Band(draws, level, history=True), draws.posterior.panel.data
    names, rows = choose(series, frame.columns, "series")
    parts = blocks(len(rows), len(draws) * len(frame))
    summary = np.concatenate([band.of(fitted_values(draws, rows[part])) for part in parts])
    cells = {"series": names, "time": frame.index}
    data, fitted = labelled(frame.to_numpy().T[rows], cells), band.label(summary, cells, "fitted")
    return xr.Dataset({"data": data, "fitted": fitted}, attrs=band.attrs)


def error_paths(draws: Draws, rows: Indices) -> Array:
    """The measurement errors (draw, series, period), also where the data are missing."""
    count, rows = len(rows), with_groups(draws.space, rows)
    errors = draws.posterior.panel.data.to_numpy().T[rows] - fitted_values(draws, rows)
    # Each series has its own stream, so its band does not depend on what else was asked for.
    noise = np.zeros(errors.shape)
    unsure = np.isnan(errors[0]) | (imputation_variances_in(draws.posterior.panel).T[rows] > 0)
    for i in np.flatnonzero(unsure.any(axis=1) & (draws.kind != "fixed")):
        noise[:, i] = np.random.default_rng(rows[i]).standard_normal(noise[:, i].shape)
    return fill_errors(draws.space, draws.posterior.panel, rows, errors, noise)[:, :count]


def with_groups(space: StateSpace, rows: Indices) -> Indices:
    """`rows`, and then any other series whose errors tell of theirs."""
    tied = np.isin(rows, space.grouped).any()
    return np.concatenate([rows, np.setdiff1d(space.grouped, rows)]) if tied else rows


def fill_errors(
    space: StateSpace, panel: Panel, rows: Indices, errors: Array, noise: Array
) -> Array:
    """Fill the NaN and the guesses of the errors (draw, series, period) of series `with_groups`.

    The periods are the panel's last. `noise` is standard normal for a draw, and zero for the mean.
    """
    ar, sd, last = space.error_ar[:, rows], space.error_sd[:, rows], np.s_[..., -errors.shape[-1] :]
    scales = np.broadcast_to(space.error_scales(rows, len(panel.data))[last], errors.shape)
    imputation_variances, at = (
        imputation_variances_in(panel).T[rows][last],
        np.nonzero(space.grouped[:, None] == rows)[1],
    )
    filled = error_groups.fill_errors(errors, ar, sd, noise, scales, imputation_variances)
    if np.isnan(errors[0, at]).any() or imputation_variances[at].any():
        for d, covariance in enumerate(space.error_covariance):
            filled[d, at] = error_groups.fill_together(
                errors[d, at],
                ar[d, at],
                covariance,
                noise[d, at],
                scales[d, at],
                imputation_variances[at],
            )
    return filled
