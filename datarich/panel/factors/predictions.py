"""Each series' prediction from its own lag and the lagged principal components of all.

The error of that prediction is the series' *innovation*.
"""

from dataclasses import dataclass, replace

import numpy as np

from datarich.panel.factors.components import (
    Matrix,
    RobustComponents,
    most_components,
    weighted_components,
)
from datarich.panel.factors.correlations import LEAST_OVERLAP
from datarich.panel.factors.weights import duplicate_weights
from datarich.panel.factors.winsorising import DAMPED, WHOLE, Scaler
from datarich.panel.transforms import Vector

PREDICTORS = 16  # the most lagged components
PERIODS_A_FACTOR = 6
RIDGE = 20.0  # in periods, on the largest component. Smaller ones are shrunk more


@dataclass(frozen=True, eq=False)
class Predictions:
    """The fitted regressions that predict each standardised series.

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

    def pullback(self, values: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """Turn weights on the standardised innovations of `values` into weights on `values`.

        The first result counts only a value's effect on its own period's innovation. The second
        also counts its effect on the next period's predictions.
        """
        direct = self.predictors.scaler.pullback(values, WHOLE, weights)
        on_next = np.vstack([weights[1:], np.zeros(weights.shape[1])])
        return direct, direct - self._through_next(values, on_next)

    def onto_innovations(self, values: Matrix, weights: Matrix) -> Matrix:
        """Turn weights on `values` into weights on their innovations, in the series' units.

        An innovation moves its own value, and through the predictions all later ones.
        """
        sd = np.where(np.isnan(self.errors(values, values)), 0.0, self.predictors.scaler.sd)
        weights = weights.copy()
        for t in range(len(values) - 1, 0, -1):
            before = slice(t - 1, t)
            weights[before] += self._through_next(values[before], weights[[t]] * sd[t])
        return weights

    def _through_next(self, values: Matrix, weights: Matrix) -> Matrix:
        """Turn weights on the standardised predictions made from `values` into weights on them."""
        coefficients = np.nan_to_num(self.coefficients)
        through_lag = self.predictors.scaler.pullback(values, WHOLE, weights * coefficients[:, 1])
        return through_lag + self.predictors.pullback(values, WHOLE, weights @ coefficients[:, 2:])


def long_enough(values: Vector) -> bool:
    """Say whether a series has enough pairs of consecutive values to estimate its innovations."""
    return len(_consecutive(values)) >= LEAST_OVERLAP


def _consecutive(values: Vector) -> np.ndarray:
    """Return the periods t for which the series has a value in both t and t + 1."""
    seen = ~np.isnan(values)
    return np.flatnonzero(seen[:-1] & seen[1:])


def fit_predictions(values: Matrix, robust: bool) -> tuple[Predictions | None, Matrix]:
    """Fit ridge regressions to (periods, series). Return them, and the errors that they leave.

    If the series give no principal component, there is no fit and every error is NaN.
    """
    scaler = Scaler.fit(values, robust)
    damped = scaler.apply(values, DAMPED)
    multipliers = duplicate_weights(damped)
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
