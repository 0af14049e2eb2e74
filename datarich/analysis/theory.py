"""What the model implies by itself: impulse responses, moments and variance decompositions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band
from datarich.analysis.covariances import filter_weights, moving_average
from datarich.analysis.draws import Array, Draws, Source, blocks, once, parameter_draws
from datarich.analysis.selection import ERROR, Names, Readout, SeriesNames, choose, read_out
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, whole

LONGEST = 10_000


def responses(readout: Readout, shocks: slice | Array = slice(None)) -> Iterator[Array]:
    """The responses (draw, name, shock) on impact, a period later, and so on without end."""
    T, R = readout.space.states
    yield readout.now[..., shocks]
    state = R[..., shocks]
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
    """Responses to one standard deviation, by (shock, variable, horizon). Horizon 1 is impact.

    Under Student's t they are to one unit of its scale.
    """
    draws, count = parameter_draws(source), whole("horizons", horizons, 1, LONGEST)
    band, readout = Band(draws, level), read_out(draws, variables, series, history=False)
    names, columns = choose(shocks, draws.model.shocks, "shock")
    steps = zip(range(count), responses(readout, columns), strict=False)
    summary = np.stack([band.of(step.mT) for _, step in steps], axis=2)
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
    """The theoretical `mean`, `sd`, `correlation` and `autocorrelation`.

    With `hp`, second moments are those of the HP cycle with that λ. Where a unit root reaches, the
    sd is infinite and the correlations are NaN. Series include their measurement error.
    """
    draws, weights = parameter_draws(source), filter_weights(hp)
    lags = whole("lags", lags, 0, 1000)
    count = len(read_out(draws.at_most(1), variables, series, history=False).names)
    draws = draws.within_budget(2 * count * (count + lags))
    band, readout = Band(draws, level), _with_tails(draws, variables, series)
    matrix, own = np.empty((len(draws), count, count)), np.empty((len(draws), count, 1 + lags))
    unbounded = np.empty((len(draws), count), dtype=bool)
    for block in _blocks(draws, readout, len(weights) + lags):
        average = moving_average(readout, block, weights, lags)
        matrix[block], own[block] = average.covariances()
        unbounded[block] = average.unbounded.any(axis=-1)
    sd = np.sqrt(_without_dust(own[..., 0]))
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
    """Each shock's share of the variance, or with `horizons` of the forecast error's variance.

    Horizon 1 is impact, and math.inf the unconditional variance. Correlated shocks are made
    orthogonal in the order of their declaration. A share of no variance, or of an infinite one, is
    NaN.
    """
    if hp is not None and horizons is not None:
        raise FitError("the HP filter is two-sided, so it has no forecast errors. Drop `horizons`.")
    draws = parameter_draws(source)
    band, readout = Band(draws, level), _with_tails(draws, variables, series)
    components = [*draws.model.shocks, *[ERROR] * (readout.dim == "series")]
    coords: dict[str, object] = {readout.dim: readout.names, "component": components}

    def summary(variances: Array) -> Array:
        total = _without_dust(variances.sum(axis=-1))[..., None]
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
    last, variances = max((h for h in wanted if h < math.inf), default=0), np.zeros(())
    for horizon, step in zip(range(1, int(last) + 1), responses(readout), strict=False):
        error = readout.error_sd * readout.error_ar ** (horizon - 1)
        variances = variances + np.concatenate([step, error[..., None]], axis=-1) ** 2
        if horizon in wanted:
            found[horizon] = summary(variances)
    coords["horizon"] = wanted = list(dict.fromkeys(wanted))
    return band.label(np.stack([found[h] for h in wanted], axis=2), coords, "variance_share")


def _with_tails(draws: Draws, variables: Names, series: SeriesNames) -> Readout:
    """With normal innovations that have the variances of any Student's t."""
    readout = read_out(draws, variables, series, history=False)
    if not draws.space.degrees.size:
        return readout
    (shocks, errors), space = draws.space.tail_factors, readout.space
    space = replace(space, impact=space.impact * shocks, error_sd=draws.space.error_sd * errors)
    sd = space.error_sd[:, readout.positions] if readout.dim == "series" else readout.error_sd
    return replace(readout, space=space, now=readout.now * shocks, error_sd=sd)


def _unconditional(draws: Draws, readout: Readout, hp: float | None) -> Array:
    """(draw, name, shocks and then the error)."""
    weights, parts = filter_weights(hp), []
    for block in _blocks(draws, readout, len(weights)):
        average = moving_average(readout, block, weights)
        shocks = np.where(average.unbounded, np.nan, average.by_shock())
        parts.append(np.concatenate([shocks, average.error_covariance()[..., None]], axis=-1))
    return np.concatenate(parts)


def _blocks(draws: Draws, readout: Readout, terms: int) -> list[slice]:
    return blocks(len(draws), readout.now[0].size * terms + 8 * len(readout.space.lagged) ** 2)


def _without_dust(variances: Array) -> Array:
    """Zero for a variance (draw, name) that is only the rounding error of the others."""
    largest = np.nan_to_num(variances).max(axis=1, keepdims=True)
    return np.where(variances <= np.minimum(1e-24 * np.maximum(largest, 1), 1e-20), 0.0, variances)
