"""What the model implies by itself: impulse responses, moments and variance decompositions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band
from datarich.analysis.covariances import filter_weights, moving_average
from datarich.analysis.draws import Array, Draws, Source, blocks, once, parameter_draws
from datarich.analysis.error_parts import error_moments
from datarich.analysis.selection import ERROR, Names, Readout, SeriesNames, choose, read_out
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, whole
from datarich.model.over_time import has_usual_size
from datarich.statespace.system import scales_of

LONGEST = 10_000


def responses(readout: Readout, shocks: slice | Array = slice(None)) -> Iterator[Array]:
    """Yield the impulse responses (draw, name, shock) at each horizon from impact, without end."""
    T, R = readout.space.states
    sized = has_usual_size(readout.space.shock_factor)[..., None, shocks]
    yield readout.now[..., shocks] * sized
    state = R[..., shocks] * sized
    while True:
        yield readout.past @ state
        state = T @ state


@marks_unconverged
def impulse_responses(
    source: Source,
    horizons: int = 40,
    *,
    variables: Names = None,
    shocks: Names = None,
    series: SeriesNames = None,
    level: float = 0.9,
) -> xr.DataArray:
    """Compute the responses to a shock of one standard deviation. Horizon 1 is impact.

    Returns a DataArray (shock, variable or series, horizon, statistic), with no `statistic` at
    fixed parameters. Under Student's t, the shock is one unit of its scale. The shock is a
    surprise, also where leading components foretell a part of it.
    """
    draws = parameter_draws(source)
    count = whole("horizons", horizons, 1, LONGEST)
    band = Band(draws, level)
    readout = read_out(draws, variables, series, history=False)
    names, columns = choose(shocks, draws.model.shocks, "shock")
    steps = islice(responses(readout, columns), count)
    summary = np.stack([band.of(step.mT) for step in steps], axis=2)
    coords = {"shock": names, readout.dim: readout.names, "horizon": np.arange(1, count + 1)}
    return band.label(summary, coords, "impulse_response")


@marks_unconverged
def moments(
    source: Source,
    variables: Names = None,
    *,
    series: SeriesNames = None,
    hp: float | None = None,
    lags: int = 5,
    level: float = 0.9,
) -> xr.Dataset:
    """Compute the theoretical moments of the variables or series.

    Returns a Dataset of `mean` and `sd` by name, `correlation` by (name, other), and
    `autocorrelation` by (name, lag). Each has a last dimension `statistic`, except at fixed
    parameters.

    With `hp`, second moments are those of the HP cycle with that λ. Whatever has a unit root has an
    infinite sd, and NaN correlations. Series include their measurement error. The shocks count as
    white noise, whatever leading components foretell of them.
    """
    draws = parameter_draws(source)
    weights = filter_weights(hp)
    lags = whole("lags", lags, 0, 1000)
    count = len(read_out(draws.at_most(1), variables, series, history=False).names)
    draws = draws.within_budget(2 * count * (count + lags))
    band = Band(draws, level)
    readout = _with_student_variances(draws, variables, series)
    matrix = np.empty((len(draws), count, count))
    own = np.empty((len(draws), count, 1 + lags))
    unbounded = np.empty((len(draws), count), dtype=bool)
    for block in _blocks(draws, readout, len(weights) + lags):
        average = moving_average(readout, block, weights, lags)
        matrix[block], own[block] = average.covariances()
        unbounded[block] = average.unbounded.any(axis=-1)
    sd = np.sqrt(_without_rounding_error(own[..., 0]))
    divisor = np.where(unbounded | (sd == 0), np.nan, sd)
    matrix /= divisor[:, :, None]
    matrix /= divisor[:, None, :]
    rows = {readout.dim: readout.names}
    results = [
        band(readout.level, rows, "mean"),
        band(np.where(unbounded, np.inf, sd), rows, "sd"),
        band(matrix, rows | {"other": readout.names}, "correlation"),
        band(
            own[..., 1:] / divisor[..., None] ** 2,
            {**rows, "lag": np.arange(1, lags + 1)},
            "autocorrelation",
        ),
    ]
    return xr.Dataset({result.name: result for result in results}, attrs=band.attrs)


@marks_unconverged
def variance_decomposition(
    source: Source,
    horizons: float | Sequence[float] | None = None,
    *,
    variables: Names = None,
    series: SeriesNames = None,
    hp: float | None = None,
    level: float = 0.9,
) -> xr.DataArray:
    """Compute each shock's share of the unconditional variance, or of forecast errors' variances.

    Returns a DataArray (variable or series, component, statistic), with no `statistic` at fixed
    parameters. The components are the shocks and, for a series, its measurement error.

    With `horizons`, the shares are of the forecast errors, and `horizon` is a third dimension.
    Horizon 1 is impact, and math.inf the unconditional variance. Correlated shocks are made
    orthogonal in the order of their declaration. A share of a zero or an infinite variance is NaN.
    The shocks count as white noise, whatever leading components foretell of them.
    """
    if hp is not None and horizons is not None:
        raise FitError("the HP filter is two-sided, so it has no forecast errors. Drop `horizons`.")
    draws = parameter_draws(source)
    band = Band(draws, level)
    readout = _with_student_variances(draws, variables, series)
    components = list(draws.model.shocks)
    if readout.dim == "series":
        components.append(ERROR)
    coords: dict[str, object] = {readout.dim: readout.names, "component": components}

    def summary(variances: Array) -> Array:
        total = _without_rounding_error(variances.sum(axis=-1))[..., None]
        return band.of(variances[..., : len(components)] / np.where(total > 0, total, np.nan))

    def unconditional() -> Array:
        if hp is not None or readout.dim == "series" or readout.space is not draws.space:
            return summary(_unconditional(draws, readout, hp))
        # The states' covariances are nearly all the work, so the other variables come free.
        every = read_out(draws, None, None, history=False)
        variances = once(source, "variances", lambda: _unconditional(draws, every, None))
        return summary(variances[:, readout.positions])

    if horizons is None:
        return band.label(unconditional(), coords, "variance_share")
    given = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    wanted = [h if h == math.inf else whole("a horizon", h, 1, LONGEST) for h in given]
    if not wanted:
        raise FitError("`horizons` is empty. Give some, such as [1, 4, 8], or leave it out.")
    found = {math.inf: unconditional()} if math.inf in wanted else {}
    last = max((h for h in wanted if h < math.inf), default=0)
    variances = np.zeros(())
    for horizon, step in zip(range(1, int(last) + 1), responses(readout), strict=False):
        error = readout.error_sd * readout.error_ar ** (horizon - 1)
        variances = variances + np.concatenate([step, error[..., None]], axis=-1) ** 2
        if horizon in wanted:
            found[horizon] = summary(variances)
    wanted = list(dict.fromkeys(wanted))
    coords["horizon"] = wanted
    return band.label(np.stack([found[h] for h in wanted], axis=2), coords, "variance_share")


def _with_student_variances(draws: Draws, variables: Names, series: SeriesNames) -> Readout:
    """Return the readout, with its innovations scaled to the variances of any Student's t."""
    readout = read_out(draws, variables, series, history=False)
    scales = scales_of(draws.space)
    if not scales.degrees.size:
        return readout
    shocks = scales.shock_sd_ratios()
    space, sd = replace(readout.space, impact=readout.space.impact * shocks), readout.error_sd
    if readout.dim == "series":
        errors = error_moments(draws.space)
        space = replace(space, error_sd=errors.sd, error_correlation=errors.correlation)
        sd = errors.sd[:, readout.positions]
    return replace(readout, space=space, now=readout.now * shocks, error_sd=sd)


def _unconditional(draws: Draws, readout: Readout, hp: float | None) -> Array:
    """Return the variance due to each shock and then to the error, (draw, name, component)."""
    weights = filter_weights(hp)
    parts = []
    for block in _blocks(draws, readout, len(weights)):
        average = moving_average(readout, block, weights)
        shocks = np.where(average.unbounded, np.nan, average.by_shock())
        parts.append(np.concatenate([shocks, average.error_covariance()[..., None]], axis=-1))
    return np.concatenate(parts)


def _blocks(draws: Draws, readout: Readout, terms: int) -> list[slice]:
    """Split the draws into blocks whose moving averages of so many `terms` fit in memory."""
    return blocks(len(draws), readout.now[0].size * terms + 8 * len(readout.space.lagged) ** 2)


def _without_rounding_error(variances: Array) -> Array:
    """Set to zero each variance (draw, name) that is only rounding error beside the largest."""
    largest = np.nan_to_num(variances).max(axis=1, keepdims=True)
    return np.where(variances <= np.minimum(1e-24 * np.maximum(largest, 1), 1e-20), 0.0, variances)
