"""Forecasts, which the simulation smoother draws as missing data, given any conditions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from datarich.analysis.bands import labelled, quantiles, tails
from datarich.analysis.draws import Array, Draws, Source, affordable, joint_draws, parameter_draws
from datarich.analysis.forecasting.conditions import LONGEST, extended, trends_of_conditions
from datarich.analysis.forecasting.mean_errors import mean_error_effects
from datarich.analysis.forecasting.units import (
    as_fit_errors,
    is_original,
    lacks_band,
    units_in_words,
    variables_in_words,
)
from datarich.analysis.histories import fill_errors, with_groups
from datarich.analysis.selection import Names, SeriesNames, choose
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import EstimationError, FitError, whole
from datarich.kernels.jit import Indices
from datarich.panel.original_units import OriginalUnits
from datarich.panel.panel import Panel, imputation_variances_in
from datarich.posterior.filtering import smooth_shifted
from datarich.posterior.posterior import Posterior
from datarich.statespace.system import scales_of, with_details

LONGEST_RAGGED_END = 8
LARGE_PANEL = 64  # series; beyond it a path costs several times as much, and fewer are drawn
_PAIRS_IN_A_BLOCK = 50


@marks_unconverged
def forecast(
    source: Source,
    horizon: int = 8,
    *,
    conditions: pd.DataFrame | Mapping[str, Any] | None = None,
    series: SeriesNames = None,
    variables: Names = None,
    levels: Sequence[float] = (0.5, 0.7, 0.9),
    draws: int | None = None,
    seed: int = 0,
    units: str = "transformed",
) -> xr.Dataset:
    """Simulate the predictive distribution of the series and the variables.

    Returns a Dataset of these arrays, and of the same four for variables (`variable_mean` and so
    on):

    series_mean, series_sd : (series, time)
    series_quantiles : (series, time, quantile), at the median and at both ends of each of `levels`
    series_draws : (draw, series, time)

    Time runs from the ragged end, where the series' observed cells come back as they are. The
    coordinate `future` marks the periods after the sample.

    `conditions` gives future values by name: {"R": {"2010Q3": 0.1}}, {"R": [0.1, None, 0.2]} or a
    DataFrame. A name is a series if the panel has one, and otherwise a model variable.

    With units="original", the series and the conditions on them are as in the data file: the
    transforms are undone on each path. A series from which a trend was taken out then has only a
    mean: its sd, quantiles and draws are NaN. Variables are always in the model's units.
    `attrs["units"]` is this argument, and `attrs["note"]` says it in words.
    """
    parameters = parameter_draws(source)
    panel, model = parameters.posterior.panel, parameters.model
    horizon = whole("horizon", horizon, 0, LONGEST)
    original = is_original(units)
    longer = extended(parameters.posterior, horizon, conditions, original)
    if series is None:
        series = [name for name, one in panel.series.items() if one.role != "information"] or None
    series_names, rows = choose(series, panel.series, "series")
    variable_names, columns = choose(variables, model.variables, "variable")
    given_levels: Any = [levels] if np.ndim(levels) == 0 else levels
    ends = [tails(level, "each of levels") for level in given_levels]
    probabilities = sorted({0.5, *(p for pair in ends for p in pair)})

    end = len(panel.data)
    exact = panel.data.notna().to_numpy() & (imputation_variances_in(panel) == 0)
    # The most periods that any of these series lacks at the sample's end.
    ragged = int(exact[::-1, rows].argmax(axis=0).max())
    shown = slice(end - min(ragged, LONGEST_RAGGED_END), end + horizon)
    if shown.start == shown.stop:
        raise FitError("the panel has no ragged end, so there is nothing to forecast at horizon 0.")
    size = (len(rows) + len(columns)) * (shown.stop - shown.start) + 4 * len(longer.panel.data)
    usual = usual_paths(panel)
    count = min(usual, affordable(size)) if draws is None else whole("draws", draws, 2, 100_000)
    pairs = (count + 1) // 2
    parameters = parameters.take(draws_for(len(parameters), pairs))
    rng = np.random.default_rng(whole("seed", seed, 0, 2**63 - 1))
    periods = len(longer.panel.data)
    if parameters.posterior.scale_names:
        joint_draws(source)  # which refuses a point with no scales
        scales = scales_of(parameters.space).forecast(periods, rng)
        parameters = replace(parameters, space=with_details(parameters.space, scales=scales))
    try:
        with as_fit_errors():
            restorers = []
            if original:
                restorers = [OriginalUnits(panel, name, periods) for name in series_names]
            paths = _paths(parameters, longer, rows, columns, shown, rng, restorers)
            of_series, of_variables = zip(*paths, strict=True)
    except EstimationError as error:
        raise FitError(f"the model cannot meet these conditions. {error}") from None

    time = longer.panel.data.index[shown]
    results = {}
    for dim, names, parts in (
        ("series", series_names, of_series),
        ("variable", variable_names, of_variables),
    ):
        values = np.concatenate(parts)
        cells = {dim: names, "time": time}
        results[f"{dim}_mean"] = labelled(values.mean(axis=0), cells)
        if dim == "series" and original:
            unknown = ~np.isclose(values, values[0], rtol=1e-9, atol=0).all(axis=0)
            values[:, unknown & [[lacks_band(panel, name)] for name in names]] = np.nan
        results[f"{dim}_sd"] = labelled(values.std(axis=0), cells)
        results[f"{dim}_quantiles"] = labelled(
            quantiles(values, probabilities), {**cells, "quantile": probabilities}
        )
        results[f"{dim}_draws"] = labelled(values, {"draw": np.arange(len(values)), **cells})
    over = "at fixed parameters" if parameters.kind == "fixed" else "over the parameters' posterior"
    band = (
        f"Pointwise quantiles of {2 * pairs:,} paths, which draw the states, the future shocks and "
        f"the measurement errors {over}."
    )
    if longer.panel.data.count().sum() > panel.data.count().sum():
        band += " The conditions update the states and the shocks, but not the parameters."
    if parameters.posterior.scale_names:
        band += " Future scales are drawn from Student's t, whatever the conditions."
    future = {"future": ("time", np.arange(shown.start, shown.stop) >= end)}
    note = units_in_words(panel, series_names, original)
    result = xr.Dataset(results, future, {"band": band, "units": units, "note": note})
    for name, array in result.data_vars.items():
        own = note if str(name).startswith("series") else variables_in_words(model)
        array.attrs |= {"band": band, "note": own}
    return result


def usual_paths(panel: Panel) -> int:
    """Return how many paths a forecast draws by default."""
    return 1000 if len(panel.series) <= LARGE_PANEL else 500


def draws_for(draws: int, pairs: int) -> Indices:
    """Return, for each antithetic pair of paths, which of the parameters' `draws` it uses."""
    return np.arange(pairs) * draws // pairs


def _mirrored(drawn: Array, mean: Array) -> list[Array]:
    return [drawn, 2 * mean - drawn]


def _paths(
    parameters: Draws,
    longer: Posterior,
    rows: Indices,
    columns: Indices,
    shown: slice,
    rng: np.random.Generator,
    restorers: Sequence[OriginalUnits],
) -> Iterator[tuple[Array, Array]]:
    """Yield paths of the series and of the variables, each (draw, name, period), block by block.

    Paths come in antithetic pairs, mirrored about the mean, so their mean has no simulation error
    given the parameters. `restorers`, if any, take the series to their original units.
    """
    panel = parameters.posterior.panel
    needs_mean_errors = bool(restorers) and not all(
        lacks_band(panel, name) for name in panel.data.columns[rows]
    )
    count = len(rows)
    rows = with_groups(parameters.space, rows)
    data = longer.panel.data.to_numpy().T[rows]
    exact = ~np.isnan(data) & (imputation_variances_in(longer.panel).T[rows] == 0)
    # An error's future depends on its past only through its last value, or its group's last ones.
    seen = exact[:, : shown.start + 1].copy()
    grouped = np.isin(rows, parameters.space.grouped)
    seen[grouped] = seen[grouped].all(axis=0)
    start = int(np.where(seen.any(axis=1), shown.start - seen[:, ::-1].argmax(axis=1), 0).min())
    # A level is built up from the last one in the data, which a condition may leave far behind.
    start = min([start, *(restorer.first_needed(shown.start) for restorer in restorers)])
    inner = slice(shown.start - start, shown.stop - start)
    data = data[:, start:]
    mean = None
    (means_rng,) = rng.spawn(1)
    for first in range(0, len(parameters), _PAIRS_IN_A_BLOCK):
        pairs = parameters.take(slice(first, first + _PAIRS_IN_A_BLOCK))
        block = pairs.take(np.arange(len(pairs)).repeat(2))
        loadings = block.space.loadings[:, rows]
        trends = trends_of_conditions(parameters.posterior, longer, pairs.values)
        concepts, variables, shared = [], [], []
        for values, latent, trend in zip(
            pairs.values, scales_of(pairs.space).latent, trends, strict=True
        ):
            if mean is None or parameters.kind != "fixed" or latent.size:
                mean = smooth_shifted(longer, values, latent, trend)
            drawn = smooth_shifted(longer, values, latent, trend, rng)
            concepts += _mirrored(drawn.path.concepts[start:], mean.path.concepts[start:])
            variables += _mirrored(*(x.path.variables[shown, columns] for x in (drawn, mean)))
            shared += _mirrored(drawn.errors[:, start:], mean.errors[:, start:])
        errors = np.stack(shared)
        fitted = loadings @ np.stack(concepts)[..., : loadings.shape[-1]].mT
        if needs_mean_errors:
            effects = mean_error_effects(pairs, longer, rows, means_rng)
            for paths, effect in zip((fitted, errors), effects, strict=True):
                paths[::2] += effect[..., start:]
                paths[1::2] -= effect[..., start:]
        noise = rng.standard_normal(fitted[::2].shape).repeat(2, axis=0)
        noise[1::2] *= -1
        values = fitted + fill_errors(block.space, longer.panel, rows, data - fitted, noise, errors)
        values = np.where(exact[:, start:], data, values)[:, :count]
        for i, restorer in enumerate(restorers):
            values[:, i] = restorer.restore(values[:, i], start)
        yield values[..., inner], np.stack(variables).mT + block.space.origin[:, columns, None]
