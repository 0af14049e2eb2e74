"""The factors through which information series with correlated errors enter the likelihood.

1. A series' *innovation* is its residual on its own lag and the lagged principal components of all.
2. The *factors* z are the principal components of the innovations, scaled to a variance of one.

z is white noise whatever the model's states do, and does not depend on the model. Under
[volatility] both steps are fitted to winsorised data, and an extreme period gives z only its
direction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import PanelError, some
from datarich.panel.factors.components import (
    Matrix,
    RobustComponents,
    most_components,
    weighted_components,
)
from datarich.panel.factors.correlations import LEAST_OVERLAP, pairwise_correlations
from datarich.panel.factors.leading import LeadingDynamics
from datarich.panel.factors.winsorising import DAMPED, DIRECTION, WHOLE, Scaler
from datarich.panel.series import Series, in_factors
from datarich.panel.transforms import Vector

USUAL_FACTORS = 12
PREDICTORS = 16  # the most lagged components in step 1
PERIODS_A_FACTOR = 6
RIDGE = 20.0  # in periods, on the largest component. Smaller ones are shrunk more
_CHUNK = 500  # series whose correlations are held at once
_ROUNDS = 30
_LEAST_ALIKE = 1e-3


@dataclass(frozen=True, eq=False)
class Predictions:
    """Step 1 as it was fitted: the regressions that predict each standardised series.

    predictors : the series' standardisation, and the principal components whose lags are regressors
    coefficients : (series, 2 + components), on a constant, the series' own lag and the lagged
        components. The row of a series with too few values is NaN
    """

    predictors: RobustComponents
    coefficients: Matrix

    def errors(self, now: Matrix, past: Matrix, components: Matrix | None = None) -> Matrix:
        """Return the error in predicting each period of `now` from the period before in `past`.

        Both are (periods, series), before standardising, and the errors are standardised.
        `components` are those of `past`, if the caller has them.
        """
        if components is None:
            components = self.predictors.apply(past, WHOLE)
        now = self.predictors.scaler.apply(now, WHOLE)
        past = self.predictors.scaler.apply(past, WHOLE)
        constant, on_lag = self.coefficients[:, 0], self.coefficients[:, 1]
        on_components = self.coefficients[:, 2:]
        expected = constant + on_lag * past + np.nan_to_num(components) @ on_components.T
        return now - np.vstack([np.full(now.shape[1], np.nan), expected[:-1]])


@dataclass(frozen=True, eq=False)
class FactorMap:
    """Both steps as they were fitted, to apply to other data.

    Its methods take arrays (periods, series), whose columns are the panel's `series` in this order.
    """

    series: tuple[str, ...]
    predictions: Predictions
    components: RobustComponents

    def innovations(self, values: Matrix) -> Matrix:
        """Return the innovations (periods, series), in the units of the series."""
        return self.predictions.errors(values, values) * self.predictions.predictors.scaler.sd

    def factors(self, now: Matrix, past: Matrix) -> Matrix:
        """Return the factors (periods, count) of `now`, with each lag taken from `past`."""
        return self.components.apply(self.predictions.errors(now, past), DIRECTION)

    def pullback(self, values: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """Turn weights on the factors (periods, count) into weights on `values`.

        The first result counts only a value's effect on its own period's innovation. The second
        also counts its effect on the next period's predictions.
        """
        predictors = self.predictions.predictors
        coefficients = np.nan_to_num(self.predictions.coefficients)
        errors = self.predictions.errors(values, values)
        on_errors = self.components.pullback(errors, DIRECTION, weights)
        on_next = np.vstack([on_errors[1:], np.zeros(on_errors.shape[1])])
        direct = predictors.scaler.pullback(values, WHOLE, on_errors)
        through_lag = predictors.scaler.pullback(values, WHOLE, on_next * coefficients[:, 1])
        through_components = predictors.pullback(values, WHOLE, on_next @ coefficients[:, 2:])
        return direct, direct - through_lag - through_components


@dataclass(frozen=True, eq=False)
class InnovationFactors:
    """The factors of the innovations of the series `names`.

    factors : (periods, count), with NaN in a period that has none
    sizes : (count,), what each explains beyond the first component left out, as shares
    correlations : (names, count), of each series' innovation with each factor
    imputation_variances : (periods, count), the variance of the error in a factor that rests on
        imputed values. None unless the panel is an update
    fitted : the map that gave these factors. An update has none, since its base has it
    """

    names: tuple[str, ...]
    factors: Matrix
    sizes: Vector
    correlations: Matrix
    imputation_variances: Matrix | None = None
    fitted: FactorMap | None = None
    shared: bool = False
    dynamics: LeadingDynamics | None = None

    @property
    def leading(self) -> int:
        """How many of the last columns of `factors` are leading components."""
        return len(self.dynamics.transition) if self.dynamics else 0

    def padded(self, periods: int) -> "InnovationFactors":
        """Lengthen the factors to `periods` periods. They are missing in the new ones."""
        more = (0, periods - len(self.factors)), (0, 0)
        factors = np.pad(self.factors, more, constant_values=np.nan)
        variances = self.imputation_variances
        if variances is not None:
            variances = np.pad(variances, more)
        return replace(self, factors=factors, imputation_variances=variances)


def long_enough(values: Vector) -> bool:
    """Say whether a series has enough pairs of consecutive values to estimate its innovations."""
    return len(_consecutive(values)) >= LEAST_OVERLAP


def _consecutive(values: Vector) -> np.ndarray:
    """Return the periods t for which the series has a value in both t and t + 1."""
    seen = ~np.isnan(values)
    return np.flatnonzero(seen[:-1] & seen[1:])


def fit_factors(
    series: Sequence[Series],
    columns: Mapping[str, Vector],
    place: str,
    robust: bool = False,
    *,
    strict: bool = False,
) -> InnovationFactors | None:
    """Fit the factors of a panel's series. Return None if no series enters through them.

    If the series ask for more `factors` than they can give, `strict` refuses. Otherwise they get
    as many as there are.
    """
    chosen = [one for one in series if in_factors(one)]
    if not chosen:
        return None
    asked = _count_asked(chosen, place)
    values = np.column_stack([columns[one.name] for one in chosen])
    predictions, errors = _fit_predictions(values, robust)
    scaler = Scaler.fit(errors, robust, least=1e-6)
    damped = scaler.apply(errors, DAMPED)
    usable = ~np.isnan(damped).all(axis=0)
    if predictions is None or not usable.any():
        raise PanelError(
            f"{place}: no series with correlated errors has {LEAST_OVERLAP} values that follow "
            "another and differ from a forecast, so there are no factors. Lengthen the sample, "
            "leave those series out, or set feedback = false under [information]."
        )
    innovations = damped[:, usable]
    levels = predictions.predictors.scaler.apply(values, DAMPED)[:, usable]
    multipliers = np.ones(len(chosen))
    multipliers[usable] = _duplicate_weights(innovations, levels)
    weighted = innovations * multipliers[usable]

    periods = int((~np.isnan(damped)).any(axis=1).sum())
    most = most_components(weighted)
    if strict and asked > most:
        raise PanelError(
            f"{place}: `factors` is {asked}, but {usable.sum():,} series over {periods} "
            f"periods give at most {most}. Lower it, or leave it out."
        )
    count = min(asked or min(USUAL_FACTORS, periods // PERIODS_A_FACTOR), most)
    components, scores = weighted_components(damped, multipliers, count)
    factors = components.apply(scaler.apply(errors, DIRECTION)) if robust else scores
    spread = np.sqrt(np.nanmean(factors**2, axis=0))
    components = replace(components, scales=components.scales * spread)
    correlations = pairwise_correlations(innovations, scores)[0]
    sizes = _sizes(weighted, scores / np.sqrt(np.nanmean(scores**2, axis=0)), correlations)
    names = tuple(one.name for one in chosen)
    return InnovationFactors(
        names=tuple(names[i] for i in np.flatnonzero(usable).tolist()),
        factors=factors / spread,
        sizes=sizes,
        correlations=correlations,
        fitted=FactorMap(names, predictions, RobustComponents(scaler, components)),
    )


def _count_asked(series: Sequence[Series], place: str) -> int:
    """Return the number of factors that the series ask for, or 0 for the default."""
    asked = sorted({one.factors for one in series} - {0})
    if len(asked) > 1:
        raise PanelError(
            f"{place}: the tables with correlated errors share their factors, but ask for "
            f"{some(map(str, asked))} of them. Give `factors` in one table."
        )
    return asked[0] if asked else 0


def _sizes(weighted: Matrix, factors: Matrix, correlations: Matrix) -> Vector:
    """Measure each factor by the variance that it explains beyond the first component left out.

    This follows Tipping and Bishop (1999). The last factor and the next component are all but
    tied, so a small change in the data swaps them. With a size near zero, that changes nothing.
    """
    explained = np.nansum(weighted**2, axis=0) @ correlations**2
    left = weighted - factors @ correlations.T * np.sqrt(np.nanmean(weighted**2, axis=0))
    sizes = np.maximum(explained - np.linalg.norm(np.nan_to_num(left), 2) ** 2, explained / 1000)
    return sizes / sizes.sum()


def _fit_predictions(values: Matrix, robust: bool) -> tuple[Predictions | None, Matrix]:
    """Fit step 1 to (periods, series) by ridge regression. Return it, and the errors it leaves.

    If the series give no principal component, there is no fit and every error is NaN.
    """
    scaler = Scaler.fit(values, robust)
    damped = scaler.apply(values, DAMPED)
    multipliers = _duplicate_weights(damped)
    weighted = damped * multipliers
    weighted = weighted[:, ~np.isnan(weighted).all(axis=0)]
    count = min(PREDICTORS, len(values) // PERIODS_A_FACTOR, most_components(weighted))
    if not count:
        return None, np.full(values.shape, np.nan)
    components, scores = weighted_components(damped, multipliers, count)
    scores = np.nan_to_num(scores)
    # Each component is scaled to its size, so that one penalty shrinks the smaller ones more.
    sizes = np.linalg.norm(np.nan_to_num(weighted).T @ scores, axis=0)
    sizes = sizes / sizes.max()
    scores *= sizes
    components = replace(components, scales=components.scales / sizes)

    penalty = np.diag(np.append([0.0, 1e-9], np.full(count, RIDGE)))
    coefficients = np.full((values.shape[1], 2 + count), np.nan)
    for i, own in enumerate(damped.T):
        if long_enough(own):
            rows = _consecutive(own)
            past = np.column_stack([np.ones(len(rows)), own[rows], scores[rows]])
            coefficients[i] = np.linalg.solve(past.T @ past + penalty, past.T @ own[rows + 1])
    predictions = Predictions(RobustComponents(scaler, components), coefficients)
    return predictions, predictions.errors(values, values, None if robust else scores)


def _duplicate_weights(*versions: Matrix) -> Vector:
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
