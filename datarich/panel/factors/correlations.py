"""Correlations between series that have missing values."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LEAST_OVERLAP = 12
TRENDING = 0.9  # the `trend_share` from which a series is said to have a trend


def pairwise_correlations(first: Array, second: Array) -> tuple[Array, Array]:
    """Correlate each column of `first` with each of `second`, over the periods that both have.

    Return the correlations and the numbers of those periods, each (first's columns, second's).
    A correlation over fewer than `LEAST_OVERLAP` periods is given as zero.
    """
    x, x_seen = _centred(first)
    y, y_seen = _centred(second)
    count = _shared(x_seen, y_seen)
    x_sums, y_sums = _shared(x, y_seen), _shared(y, x_seen).T
    with np.errstate(all="ignore"):
        x_squares = _shared(x**2, y_seen) - x_sums**2 / count
        y_squares = _shared(y**2, x_seen).T - y_sums**2 / count
        result = (x.T @ y - x_sums * y_sums / count) / np.sqrt(x_squares * y_squares)
    return np.where((count >= LEAST_OVERLAP) & (np.abs(result) < 1.001), result, 0.0), count


def _centred(values: Array) -> tuple[Array, Array]:
    """Return the demeaned columns with 0 for NaN, and 1 wherever there is a value."""
    seen = (~np.isnan(values)).astype(float)
    means = np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1)
    return np.nan_to_num(values - means), seen


def _shared(terms: Array, seen: Array) -> Array:
    """Sum each column of `terms` over the periods in which each column of `seen` is one."""
    gappy = ~seen.all(axis=0)
    result = np.repeat(terms.sum(axis=0)[:, None], seen.shape[1], axis=1)
    result[:, gappy] = terms.T @ seen[:, gappy]
    return result


def trend_share(series: Array) -> float:
    """Return the share of a series' variance that a straight line in time explains."""
    time = np.arange(len(series), dtype=float)
    return pairwise_correlations(series[:, None], time[:, None])[0].item() ** 2
