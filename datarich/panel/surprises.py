"""What information series with correlated errors have to say: their common surprises.

1. A series' surprise is what its own last value and the panel's last components leave unexplained.
2. The *factors* z are the principal components of those surprises, scaled to a variance of one.

z is white noise whatever the model's states do, and owes nothing to the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import PanelError, some
from datarich.panel.components import Matrix, most_components, principal_components
from datarich.panel.correlations import LEAST_OVERLAP, pairwise_correlations
from datarich.panel.series import Series
from datarich.panel.transforms import Vector

USUAL_FACTORS, PREDICTORS = 12, 16
PERIODS_A_FACTOR = 6
RIDGE = 20.0  # in periods, on the largest component. Smaller ones are shrunk more
_CHUNK, _ROUNDS, _LEAST_ALIKE = 500, 30, 1e-3


@dataclass(frozen=True, eq=False)
class Surprises:
    """The factors of the series `names`.

    factors : (periods, count), with NaN in a period that has none
    sizes : (count,), what each explains beyond the first component left out, as shares
    correlations : (names, count), of each series' surprise with each factor
    """

    names: tuple[str, ...]
    factors: Matrix
    sizes: Vector
    correlations: Matrix

    def padded(self, periods: int) -> "Surprises":
        """With no factors in the later periods."""
        more = periods - len(self.factors)
        return replace(
            self, factors=np.pad(self.factors, ((0, more), (0, 0)), constant_values=np.nan)
        )


def surprises_of(
    series: Sequence[Series], columns: Mapping[str, Vector], place: str, *, strict: bool = False
) -> Surprises | None:
    """Of a panel's series, if any have correlated errors. `strict` refuses too many `factors`."""
    chosen = [one for one in series if one.errors == "correlated" and one.feedback]
    if not chosen:
        return None
    asked = sorted({one.factors for one in chosen} - {0})
    if len(asked) > 1:
        raise PanelError(
            f"{place}: the tables with correlated errors share their factors, but ask for "
            f"{some(map(str, asked))} of them. Give `factors` in one table."
        )
    values = np.column_stack([columns[one.name] for one in chosen])
    innovations = own_surprises(values)
    usable = ~np.isnan(innovations).all(axis=0)
    innovations, periods = innovations[:, usable], int((~np.isnan(innovations)).any(axis=1).sum())
    if not usable.any():
        raise PanelError(
            f"{place}: no series with correlated errors has {LEAST_OVERLAP} values that follow "
            "another and differ from a forecast. Lengthen the sample, or set feedback = false."
        )
    weighted = innovations * _weights(innovations, values[:, usable])
    most = most_components(weighted)
    if strict and asked and asked[0] > most:
        raise PanelError(
            f"{place}: `factors` is {asked[0]}, but {usable.sum():,} series over {periods} "
            f"periods give at most {most}. Lower it, or leave it out."
        )
    count = min(asked[0] if asked else min(USUAL_FACTORS, periods // PERIODS_A_FACTOR), most)
    factors = principal_components(list(weighted.T), count)
    seen = ~np.isnan(factors[:, 0])
    factors /= np.sqrt(np.mean(factors[seen] ** 2, axis=0))
    correlations = pairwise_correlations(innovations, factors)[0]
    names = tuple(chosen[i].name for i in np.flatnonzero(usable))
    return Surprises(names, factors, _sizes(weighted, factors, correlations), correlations)


def _sizes(weighted: Matrix, factors: Matrix, correlations: Matrix) -> Vector:
    """As in Tipping and Bishop (1999), a component counts by how far it stands above the rest.

    The last factor and the next component are all but tied, so a small change in the data swaps
    them. With a size near zero, that changes nothing.
    """
    explained = np.nansum(weighted**2, axis=0) @ correlations**2
    left = weighted - factors @ correlations.T * np.sqrt(np.nanmean(weighted**2, axis=0))
    sizes = np.maximum(explained - np.linalg.norm(np.nan_to_num(left), 2) ** 2, explained / 1000)
    return sizes / sizes.sum()


def own_surprises(values: Matrix) -> Matrix:
    """Step 1, for (periods, series). Each is standardised, or all NaN if it has too few."""
    values = _standardised(values)
    weighted = values * _weights(values)
    weighted = weighted[:, ~np.isnan(weighted).all(axis=0)]
    result = np.full(values.shape, np.nan)
    count = min(PREDICTORS, len(values) // PERIODS_A_FACTOR, most_components(weighted))
    if not count:
        return result
    components = np.nan_to_num(principal_components(list(weighted.T), count))
    sizes = np.linalg.norm(np.nan_to_num(weighted).T @ components, axis=0)
    components *= sizes / sizes.max()
    penalty = np.diag([0.0, 1e-9, *[RIDGE] * count])
    for own, new in zip(values.T, result.T, strict=True):
        rows = np.flatnonzero(~np.isnan(own[1:] + own[:-1]))
        if len(rows) >= LEAST_OVERLAP:
            past = np.column_stack([np.ones(len(rows)), own[rows], components[rows]])
            weights = np.linalg.solve(past.T @ past + penalty, past.T @ own[rows + 1])
            new[rows + 1] = own[rows + 1] - past @ weights
    return _standardised(result, least=1e-6)


def _standardised(values: Matrix, least: float = 0.0) -> Matrix:
    count = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    centred = values - np.nansum(values, axis=0) / count
    sd = np.sqrt(np.nansum(centred**2, axis=0) / count)
    return centred / np.where(sd > least, sd, np.nan)


def _weights(*views: Matrix) -> Vector:
    """Series that nearly repeat each other, in any view, count as one (after Boivin and Ng, 2006).

    The eighth power counts a correlation of 0.99 as 0.92 of a copy, and one of 0.7 as 0.06. The
    squared weights tend to those at which each series and its copies weigh one in all, so copies
    share their original's weight and take none from its neighbours.
    """
    from scipy import sparse

    parts = []
    for start in range(0, views[0].shape[1], _CHUNK):
        squares = [pairwise_correlations(x[:, start : start + _CHUNK], x)[0] ** 2 for x in views]
        alike = np.square(np.max(squares, axis=0) ** 2)
        parts.append(sparse.csr_array(np.where(alike > _LEAST_ALIKE, alike, 0)))
    copies, shares = sparse.vstack(parts), np.ones(views[0].shape[1])
    for _ in range(_ROUNDS):
        shares /= np.maximum(copies @ shares, shares)
    return np.sqrt(shares)
