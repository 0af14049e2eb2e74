"""Correlations between series that have missing cells."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LEAST_OVERLAP = 12
TRENDING = 0.9  # the `trend_share` from which a series is said to have a trend


def pairwise_correlations(first: Array, second: Array) -> tuple[Array, Array]:
    """Between two sets of columns, over the periods each pair shares, and how many those are.

    A correlation over too few periods is given as zero.
    """
    a, b = ((~np.isnan(x)).astype(float) for x in (first, second))
    x, y = (
        np.nan_to_num(values - np.nansum(values, axis=0) / np.maximum(seen.sum(axis=0), 1))
        for values, seen in ((first, a), (second, b))
    )
    count, own, other = _shared(a, b), _shared(x, b), _shared(y, a).T
    with np.errstate(all="ignore"):
        spread = (_shared(x**2, b) - own**2 / count) * (_shared(y**2, a).T - other**2 / count)
        result = (x.T @ y - own * other / count) / np.sqrt(spread)
    return np.where((count >= LEAST_OVERLAP) & (np.abs(result) < 1.001), result, 0.0), count


def _shared(terms: Array, seen: Array) -> Array:
    """Sum each column of `terms` over the periods in which each column of `seen` is one."""
    gappy = ~seen.all(axis=0)
    result = np.repeat(terms.sum(axis=0)[:, None], seen.shape[1], axis=1)
    result[:, gappy] = terms.T @ seen[:, gappy]
    return result


def trend_share(series: Array) -> float:
    """The share of a series' variance that a straight line in time explains."""
    time = np.arange(len(series), dtype=float)
    return pairwise_correlations(series[:, None], time[:, None])[0].item() ** 2
