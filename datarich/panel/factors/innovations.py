"""What information series with correlated errors have to say: their common surprises.

1. A series' surprise is what its own last value and the panel's last components leave unexplained.
2. The *factors* z are the principal components of those surprises, scaled to a variance of one.

z is white noise whatever the model's states do, and owes nothing to the model. Under [volatility]
both steps are fitted to tamed data, and an extreme period gives z only its direction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import PanelError, some
from datarich.panel.factors.components import (
    Components,
    Matrix,
    most_components,
    weighted_components,
)
from datarich.panel.factors.correlations import LEAST_OVERLAP, pairwise_correlations
from datarich.panel.factors.winsorising import Scaler
from datarich.panel.series import Series
from datarich.panel.transforms import Vector

USUAL_FACTORS, PREDICTORS = 12, 16
PERIODS_A_FACTOR = 6
RIDGE = 20.0  # in periods, on the largest component. Smaller ones are shrunk more
_CHUNK, _ROUNDS, _LEAST_ALIKE = 500, 30, 1e-3


@dataclass(frozen=True, eq=False)
class InnovationFactors:
    """The factors of the series `names`.

    factors : (periods, count), with NaN in a period that has none
    sizes : (count,), what each explains beyond the first component left out, as shares
    correlations : (names, count), of each series' surprise with each factor
    imputation_variances : like `factors`, of the noise in those that rest on guesses, if any do
    """

    names: tuple[str, ...]
    factors: Matrix
    sizes: Vector
    correlations: Matrix
    imputation_variances: Matrix | None = None

    def padded(self, periods: int) -> "InnovationFactors":
        """With no factors in the later periods."""
        more = (0, periods - len(self.factors)), (0, 0)
        imputation_variances = (
            None if self.imputation_variances is None else np.pad(self.imputation_variances, more)
        )
        return replace(
            self,
            factors=np.pad(self.factors, more, constant_values=np.nan),
            imputation_variances=imputation_variances,
        )


@dataclass(frozen=True, eq=False)
class _Forecasts:
    """Step 1 as it was fitted. A series' `coefficients` are on 1, its own past and `predictors`."""

    scaler: Scaler
    predictors: Components
    coefficients: Matrix

    def errors(self, now: Matrix, past: Matrix, components: Matrix | None = None) -> Matrix:
        """Of each period of `now`, given the period before in `past`. Both are standardised."""
        components = self.predictors.of(past) if components is None else components
        (constant, own), rest = self.coefficients.T[:2], self.coefficients.T[2:]
        expected = constant + own * past + np.nan_to_num(components) @ rest
        return now - np.vstack([np.full(now.shape[1], np.nan), expected[:-1]])


@dataclass(frozen=True, eq=False)
class FactorMap:
    """Both steps as they were fitted, to take of other data (periods, series)."""

    _first: _Forecasts
    _scaler: Scaler
    _components: Components

    def surprises(self, now: Matrix, past: Matrix) -> Matrix:
        """In the series' own units."""
        scaler = self._first.scaler
        return self._first.errors(scaler.of(now, 0), scaler.of(past, 0)) * scaler.sd

    def factors(self, now: Matrix, past: Matrix) -> Matrix:
        errors = self.surprises(now, past) / self._first.scaler.sd
        return self._components.of(self._scaler.of(errors, 1))

    def pullback(self, values: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """From weights on the factors to those on each cell: as a surprise alone, and in all."""
        first, coefficients = self._first, np.nan_to_num(self._first.coefficients)
        errors = self.surprises(values, values) / first.scaler.sd
        direct = self._components.pullback(self._scaler.of(errors, 1), weights)
        direct = self._scaler.pullback(errors, 1, direct)
        later = np.vstack([direct[1:], np.zeros(direct.shape[1])])
        through = first.predictors.pullback(first.scaler.of(values, 0), later @ coefficients[:, 2:])
        total = direct - later * coefficients[:, 1] - through
        return first.scaler.pullback(values, 0, direct), first.scaler.pullback(values, 0, total)


def signalling(series: Sequence[Series]) -> list[Series]:
    return [one for one in series if one.errors == "correlated" and one.feedback]


def long_enough(values: Vector) -> bool:
    """Whether a series has enough values that follow another for its surprises to be estimated."""
    return int(np.sum(~np.isnan(values[1:] + values[:-1]))) >= LEAST_OVERLAP


def surprises_of(
    series: Sequence[Series],
    columns: Mapping[str, Vector],
    place: str,
    robust: bool = False,
    *,
    strict: bool = False,
) -> InnovationFactors | None:
    """Of a panel's series, if any have correlated errors. `strict` refuses too many `factors`."""
    chosen = signalling(series)
    return fit_surprises(chosen, columns, place, robust, strict)[0] if chosen else None


def fit_surprises(
    chosen: Sequence[Series], columns: Mapping[str, Vector], place: str, robust: bool, strict: bool
) -> tuple[InnovationFactors, FactorMap]:
    asked = sorted({one.factors for one in chosen} - {0})
    if len(asked) > 1:
        raise PanelError(
            f"{place}: the tables with correlated errors share their factors, but ask for "
            f"{some(map(str, asked))} of them. Give `factors` in one table."
        )
    values = np.column_stack([columns[one.name] for one in chosen])
    errors, first = _forecast_errors(values, robust)
    scaler = Scaler.fit(errors, robust, least=1e-6)
    every = scaler.of(errors, 2)
    usable = ~np.isnan(every).all(axis=0)
    innovations, periods = every[:, usable], int((~np.isnan(every)).any(axis=1).sum())
    if first is None or not usable.any():
        raise PanelError(
            f"{place}: no series with correlated errors has {LEAST_OVERLAP} values that follow "
            "another and differ from a forecast, so there are no factors. Lengthen the sample, "
            "leave those series out, or set feedback = false under [information]."
        )
    stretch = np.ones(usable.size)
    stretch[usable] = _weights(innovations, first.scaler.of(values, 2)[:, usable])
    weighted = innovations * stretch[usable]
    most = most_components(weighted)
    if strict and asked and asked[0] > most:
        raise PanelError(
            f"{place}: `factors` is {asked[0]}, but {usable.sum():,} series over {periods} "
            f"periods give at most {most}. Lower it, or leave it out."
        )
    count = min(asked[0] if asked else min(USUAL_FACTORS, periods // PERIODS_A_FACTOR), most)
    calm, fitted = weighted_components(every, stretch, count)
    factors = fitted.of(scaler.of(errors, 1)) if robust else calm
    spread = np.sqrt(np.nanmean(factors**2, axis=0))
    correlations = pairwise_correlations(innovations, calm)[0]
    sizes = _sizes(weighted, calm / np.sqrt(np.nanmean(calm**2, axis=0)), correlations)
    names = tuple(chosen[i].name for i in np.flatnonzero(usable).tolist())
    whole = FactorMap(first, scaler, replace(fitted, scales=fitted.scales * spread))
    return InnovationFactors(names, factors / spread, sizes, correlations), whole


def _sizes(weighted: Matrix, factors: Matrix, correlations: Matrix) -> Vector:
    """As in Tipping and Bishop (1999), a component counts by how far it stands above the rest.

    The last factor and the next component are all but tied, so a small change in the data swaps
    them. With a size near zero, that changes nothing.
    """
    explained = np.nansum(weighted**2, axis=0) @ correlations**2
    left = weighted - factors @ correlations.T * np.sqrt(np.nanmean(weighted**2, axis=0))
    sizes = np.maximum(explained - np.linalg.norm(np.nan_to_num(left), 2) ** 2, explained / 1000)
    return sizes / sizes.sum()


def _forecast_errors(values: Matrix, robust: bool) -> tuple[Matrix, _Forecasts | None]:
    """Step 1, for (periods, series). A series with too few values has none."""
    scaler = Scaler.fit(values, robust)
    calm = scaler.of(values, 2)
    weighted = calm * (stretch := _weights(calm))
    weighted = weighted[:, ~np.isnan(weighted).all(axis=0)]
    count = min(PREDICTORS, len(values) // PERIODS_A_FACTOR, most_components(weighted))
    if not count:
        return np.full(values.shape, np.nan), None
    components, fitted = weighted_components(calm, stretch, count)
    components = np.nan_to_num(components)
    sizes = np.linalg.norm(np.nan_to_num(weighted).T @ components, axis=0)
    components *= (sizes := sizes / sizes.max())
    penalty = np.diag([0.0, 1e-9, *[RIDGE] * count])
    coefficients = np.full((values.shape[1], 2 + count), np.nan)
    for own, found in zip(calm.T, coefficients, strict=True):
        if long_enough(own):
            rows = np.flatnonzero(~np.isnan(own[1:] + own[:-1]))
            past = np.column_stack([np.ones(len(rows)), own[rows], components[rows]])
            found[:] = np.linalg.solve(past.T @ past + penalty, past.T @ own[rows + 1])
    first = _Forecasts(scaler, replace(fitted, scales=fitted.scales / sizes), coefficients)
    whole = scaler.of(values, 0)
    return first.errors(whole, whole, None if robust else components), first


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
