"""The weight of each series in the principal components, and of each component in the prior."""

import numpy as np

from datarich.panel.factors.components import Matrix
from datarich.panel.factors.correlations import pairwise_correlations
from datarich.panel.transforms import Vector

_CHUNK = 500  # series whose correlations are held at once
_ROUNDS = 30
_LEAST_ALIKE = 1e-3


def duplicate_weights(*versions: Matrix) -> Vector:
    """Weight the series so that near-duplicates count as one (after Boivin and Ng, 2006).

    Each of the `versions` is (periods, series), and a pair's largest correlation in any counts.
    Its eighth power counts a correlation of 0.99 as 0.92 of a copy, and one of 0.7 as 0.06. The
    squared weights tend to those at which each series and its copies weigh one in all, so copies
    share their original's weight and take none from its neighbours.
    """
    from scipy import sparse

    count = versions[0].shape[1]
    parts = []
    for start in range(0, count, _CHUNK):
        squares = [pairwise_correlations(x[:, start : start + _CHUNK], x)[0] ** 2 for x in versions]
        alike = np.square(np.max(squares, axis=0) ** 2)
        parts.append(sparse.csr_array(np.where(alike > _LEAST_ALIKE, alike, 0)))
    copies = sparse.vstack(parts)
    shares = np.ones(count)
    for _ in range(_ROUNDS):
        shares /= np.maximum(copies @ shares, shares)
    return np.sqrt(shares)


def sizes_of(x: Matrix, multipliers: Vector, scores: Matrix) -> Vector:
    """Measure each factor by the variance that it explains beyond the first component left out.

    `scores` are the components of x (periods, series) times `multipliers`.

    This follows Tipping and Bishop (1999). The last factor and the next component are all but
    tied, so a small change in the data swaps them. With a size near zero, that changes nothing.
    """
    weighted = x * multipliers
    correlations = pairwise_correlations(x, scores)[0]
    factors = scores / np.sqrt(np.nanmean(scores**2, axis=0))
    explained = np.nansum(weighted**2, axis=0) @ correlations**2
    left = weighted - factors @ correlations.T * np.sqrt(np.nanmean(weighted**2, axis=0))
    sizes = np.maximum(explained - np.linalg.norm(np.nan_to_num(left), 2) ** 2, explained / 1000)
    return sizes / sizes.sum()
