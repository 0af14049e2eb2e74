"""Measurement errors: how large and persistent they are, and whether they behave as assumed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from datarich.analysis.bands import Band, tails
from datarich.analysis.draws import Array, Draws, Source, blocks, joint_draws, once, random_draws
from datarich.analysis.error_parts import (
    common_innovations,
    error_moments,
    names_sharing,
    separable_cells,
)
from datarich.analysis.histories import error_paths, fitted_values
from datarich.analysis.selection import SeriesNames, choose
from datarich.analysis.unconverged import mark, marks_unconverged
from datarich.errors import whole
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.panel.series import in_likelihood
from datarich.statespace.system import scales_of

LEAST_PERIODS = 12
# A floor on the share of a statistic's variance that belongs to its posterior mean. The estimate of
# that share is noisy, and dividing by a small one would raise false alarms.
LEAST_INFORMATION = 0.5


@marks_unconverged
def measurement_errors(
    source: Source, series: SeriesNames = None, *, level: float = 0.9
) -> xr.Dataset:
    """Estimate each series' measurement error, e(t) = ψ e(t−1) + σ u(t).

    Returns a Dataset, whose arrays have no `statistic` at fixed parameters:

    path : the smoothed error, (series, time, statistic)
    persistence, innovation_sd, sd : ψ, σ and the stationary sd, each (series, statistic). σ is that
        of the whole innovation, at a scale of one. Under shared = true it includes the part that is
        common with the factors, which the parameter `error_sd[...]` does not
    share : var(error) / (var(error) + var(fitted)) over the periods with data, (series, statistic)
    common_share : the share of the error's variance that is common with the information series'
        factors, (series, statistic). It is zero for a series whose error does not load on them
    correlation : of the errors' innovations, (series, other, statistic). `other` has those of the
        `series` whose errors load on the factors or are in an `error_group`, and with none there is
        no `correlation`. It is NaN for a series with no error, or outside the likelihood

    Under Student's t, `sd`, `common_share` and `correlation` allow for the tails' extra variance.
    """
    draws = joint_draws(source)
    band = Band(draws, level, history=True)
    panel = draws.posterior.panel
    names, rows = choose(series, panel.series, "series")
    seen = panel.data.notna().to_numpy().T
    # A report asks for the same series several times, so each one's band and shares are kept.
    kept: dict[int, tuple[Array, Array]] = once(source, ("errors", tails(level)), dict)
    new = np.array([row for row in rows if row not in kept], dtype=np.int64)
    for part in blocks(len(new), len(draws) * len(panel.data)):
        errors = error_paths(draws, new[part])
        where = seen[new[part]]
        own = errors.var(axis=-1, where=where)
        total = own + fitted_values(draws, new[part]).var(axis=-1, where=where)
        by_series = (own / np.where(total > 0, total, np.nan)).T
        for row, path, share in zip(new[part], band.of(errors), by_series, strict=True):
            kept[row] = path, share
    paths, shares = zip(*(kept[row] for row in rows), strict=True)
    _, ar, sd = draws.measurement(rows)
    moments = once(source, "error moments", lambda: error_moments(draws.space))
    labels = {"series": names}
    results = [
        band.label(np.stack(paths), {**labels, "time": panel.data.index}, "path"),
        band(ar, labels, "persistence"),
        band(sd, labels, "innovation_sd"),
        band(moments.sd[:, rows] / np.sqrt(1 - ar**2), labels, "sd"),
        band(np.stack(shares, axis=1), labels, "share"),
        band(moments.common_share[:, rows], labels, "common_share"),
    ]
    if np.isin(rows, draws.space.grouped).any():
        results.append(_correlations(band, moments.correlation, names, rows))
    roles = {"role": ("series", [panel.series[name].role for name in names])}
    return xr.Dataset({result.name: result for result in results}, roles, band.attrs)


def _correlations(band: Band, of_grouped: Array, names: list[str], rows: Indices) -> xr.DataArray:
    """Summarise the correlations of the series at `rows` with those of them that are grouped.

    The other pairs' are zero in every draw, so the work does not grow with their number.
    """
    space, series = band.draws.space, band.draws.posterior.panel.series
    asked, places = np.nonzero(rows[:, None] == space.grouped)
    among = band.of(of_grouped[:, places[:, None], places])
    summary = np.zeros((len(rows), *among.shape[1:]))
    summary[asked] = among
    summary[[not in_likelihood(series[x]) or series[x].error_sd == 0 for x in names]] = np.nan
    return band.label(summary, {"series": names, "other": [names[i] for i in asked]}, "correlation")


@dataclass(frozen=True, eq=False)
class ErrorTests:
    """The tests of the measurement errors' innovations, which `error_tests` returns.

    In both tables of tests, `adjusted_p` is the `p_value` after Holm's correction, and `flagged`
    says that it is below the tests' size.
    """

    serial: pd.DataFrame
    """By series: the first `autocorrelation`, and the Ljung-Box `statistic` and its p-values."""
    pairs: pd.DataFrame
    """By pair of series, least p-value first: their `correlation`, over how many `periods`."""
    correlation: pd.DataFrame
    """The matrix of correlations. It is NaN for a pair that shares too few periods."""

    @property
    def attrs(self) -> dict[str, str]:
        """The tables' `attrs`, in which `method` says how the tests were made."""
        return dict(self.serial.attrs)


def error_tests(source: Source, *, lags: int = 4, size: float = 0.05) -> ErrorTests:
    """Test that the errors' innovations are uncorrelated over time and between series.

    Returns an `ErrorTests`, with the tables `serial`, `pairs` and `correlation`.

    A correlation is computed in each joint draw. If the model is right, it has its usual variance,
    which is the variance within the posterior plus that of the posterior mean. So the mean is
    judged against the difference, as in a score test. Each family is adjusted by Holm's method.

    Only what the model assumes is tested. So pairs in one `error_group` are left out, and so are
    information series with correlated errors or no feedback. An error that two series of one
    concept share passes for the concept, and is seldom found: estimate it, with `error_group`.
    Of an error that loads on the factors, only its own part is tested, in periods that have them.
    """
    lags = whole("lags", lags, 1, 100)
    tails(size, "size")
    draws = random_draws(source, 300)
    panel = draws.posterior.panel
    frame = panel.data
    seen = frame.notna().to_numpy().T
    usable = seen[:, 1:] & seen[:, :-1] & separable_cells(panel)[:, 1:]
    enough = usable.sum(axis=1) >= max(LEAST_PERIODS, 2 * lags)
    series = list(panel.series.values())
    enough &= [in_likelihood(one) for one in series]
    rows = np.flatnonzero(draws.space.error_sd.any(axis=0) & enough)
    groups = np.array([series[i].error_group for i in rows], dtype=str)
    names = frame.columns[rows].rename("series")
    usable = usable[rows]
    draws = draws.within_budget(len(rows) * max(len(frame), len(rows) // 4))
    innovations = _innovations(draws, rows, usable)

    serial = pd.DataFrame(_serial(innovations, usable, lags), names)
    correlation, periods, p_values = _between(innovations, usable)
    apart = (groups[:, None] != groups) | (groups == "")
    i, j = np.nonzero(np.triu((periods >= LEAST_PERIODS) & apart, 1))
    pairs = pd.DataFrame(
        {"correlation": correlation[i, j], "periods": periods[i, j], "p_value": p_values[i, j]},
        pd.MultiIndex.from_arrays([names[i], names[j]], names=["series", "other"]),
    ).sort_values("p_value", kind="stable")
    for table in (serial, pairs):
        table["adjusted_p"] = holm(table["p_value"].to_numpy())
        table["flagged"] = table["adjusted_p"] < size
    matrix = pd.DataFrame(correlation, names, names.rename("other"))
    method = (
        f"Correlations of the errors' innovations, averaged over {len(draws):,} draws of the "
        f"states, with a Ljung-Box test of {lags} lags by series and a test of each pair. Each "
        f"family is adjusted by Holm's method, for a {100 * size:g}% chance of any false alarm."
    )
    if names_sharing(panel):
        method += " The part of each innovation that is common with the factors is taken out first."
    for table in (serial, pairs, matrix):
        table.attrs = {"method": method, "band": method}
        mark(table, source)
    return ErrorTests(serial, pairs, matrix)


def _innovations(draws: Draws, rows: Indices, usable: Array) -> Array:
    """Return the errors' own innovations (draw, series, period), from the second period.

    Each series is centred and scaled to unit length, and is zero where it is not `usable`.
    """
    data = draws.posterior.panel.data.to_numpy().T
    ar = draws.space.error_ar
    result = np.empty((len(draws), *usable.shape))
    for part in blocks(len(rows), len(draws) * usable.shape[1]):
        own, where = rows[part], usable[part]
        errors = np.nan_to_num(data[own]) - fitted_values(draws, own)
        new = errors[..., 1:] - ar[:, own, None] * errors[..., :-1]
        new -= common_innovations(draws, own)[..., 1:]
        new /= scales_of(draws.space).of_errors(own, data.shape[1])[..., 1:]
        new = (new - new.mean(axis=-1, where=where, keepdims=True)) * where
        result[:, part] = new / np.linalg.norm(new, axis=-1, keepdims=True)
    return result


def _serial(innovations: Array, usable: Array, lags: int) -> dict[str, Vector]:
    """Return the columns of Ljung and Box's test, with a row for each series.

    statsmodels' test takes neither gaps nor a series that is known only through draws.
    """

    def products(x: Array) -> Array:
        return np.stack([np.vecdot(x[..., k:], x[..., :-k]) for k in range(1, lags + 1)], axis=-1)

    count = usable.sum(axis=1, keepdims=True)
    pairs = np.maximum(products(usable.astype(float)), 1)
    correlations = products(innovations)
    # Centring makes each correlation's mean slightly negative.
    scores = (correlations + pairs / count / (count - 1)) * np.sqrt(count * (count + 2) / pairs)
    mean = scores.mean(axis=0)
    within = np.einsum("dik,dil->ikl", scores - mean, scores - mean) / len(scores)
    within_posterior, directions = np.linalg.eigh(within)
    turned = (mean[:, None] @ directions)[:, 0]
    statistic = np.sum(turned**2 / np.maximum(1 - within_posterior, LEAST_INFORMATION), axis=-1)
    return {
        "autocorrelation": correlations[..., 0].mean(axis=0),
        "statistic": statistic,
        "p_value": special.chdtrc(lags, statistic),
    }


def _between(innovations: Array, usable: Array) -> tuple[Matrix, Array, Matrix]:
    """Test each pair of series for correlation, by Fisher's z over the periods that they share.

    Returns three matrices (series, series): the mean correlation over the draws, the number of
    shared periods, and the p-value.
    """
    mask = usable.astype(float)
    periods = mask @ mask.T
    total, scores, squares = np.zeros((3, *periods.shape))
    for one in innovations:
        lengths = one**2 @ mask.T
        correlation = one @ one.T / np.sqrt(np.maximum(lengths * lengths.T, 1e-300))
        score = np.arctanh(np.clip(correlation, -1 + 1e-12, 1 - 1e-12))
        total += correlation
        scores += score
        squares += score**2
    count = len(innovations)
    freedom = np.maximum(periods - 3, 1)
    within_posterior = (squares / count - (scores / count) ** 2) * freedom
    z = scores / count * np.sqrt(freedom / np.maximum(1 - within_posterior, LEAST_INFORMATION))
    correlation = np.where(periods >= LEAST_PERIODS, total / count, np.nan)
    return correlation, periods.astype(np.int64), 2 * special.ndtr(-np.abs(z))


def holm(p_values: Array) -> Array:
    """Adjust p-values by Holm's method. statsmodels runs a slow garbage collection to do so."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
