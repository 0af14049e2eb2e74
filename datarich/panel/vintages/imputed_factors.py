"""Estimate the factors and leading components of incomplete periods, calibrated by a replay.

A *replay* computes them again over the fitted sample, with only as much known of each period as is
known of the new one. Each estimate is then scaled to be the true value plus an uncorrelated error,
which is what the likelihood takes it for.
"""

import numpy as np

from datarich.panel.blocks import missing_like
from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.factors.leading import RIDGE, lagged, present
from datarich.panel.factors.winsorising import outlying_cells
from datarich.panel.transforms import Array, Mask, Vector

# An imputed factor is divided by its slope on the true one, but by no less than this.
_LEAST_SLOPE = 0.02
_LEAST_MEAN_SQUARE = 1e-10


class ImputedFactors:
    """The factors s and leading components h of a vintage, as its periods are imputed in order.

    factors : (period, count), which start as what the fitted map gives
    variances : (period, count), those of the errors of imputation
    """

    def __init__(
        self, fitted: InnovationFactors, factors: Array, estimated: Array, unscaled: Mask
    ) -> None:
        """`estimated` is the map's result on the fitted sample. `unscaled` is as in `ordinary`."""
        count = factors.shape[1] - fitted.leading
        self._s, self._h = slice(count), slice(count, None)
        self._transition = fitted.dynamics.transition if fitted.dynamics else np.empty((0, 0))
        self._estimated, self._unscaled = estimated, unscaled
        self._truth = ordinary(estimated, unscaled)
        self.factors, self.variances = factors.copy(), np.zeros(factors.shape)
        # The slopes of each result on what the map gave, and of h on its forecast.
        self._gains = np.ones(factors.shape)
        self._on_forecast = np.zeros((len(factors), fitted.leading))
        self._replayed_estimates: dict[int, Array] = {}

    def impute_factors(self, t: int, replayed: Array) -> None:
        """Scale up s(t), which missing data shrink toward zero, by its slope on the true s."""
        s = self._s
        if np.isnan(self.factors[t, s]).all():
            return
        truth = self._truth[:, s]
        imputed = missing_like(replayed[:, s], truth)
        squares = np.nansum(missing_like(truth, imputed) ** 2, axis=0).clip(1e-300)
        slopes = np.maximum(np.nansum(imputed * truth, axis=0) / squares, _LEAST_SLOPE)
        self.variances[t, s] = mean_square(imputed / slopes - truth, self._unscaled)
        self.factors[t, s] = np.nan if np.isnan(imputed).all() else self.factors[t, s] / slopes
        self._gains[t, s] = 1 / slopes

    def impute_leading(self, t: int, replayed: Array) -> None:
        """Estimate h(t) by a regression on its forecast Φ h(t−1) and on what the map gave.

        An estimate m whose mean square error is V is the posterior mean, under a standard normal
        prior, given the value m / (1 − V) with an error of variance V / (1 − V).
        """
        h = self._h
        if np.isnan(self.factors[t, h]).all():
            return
        forecast, forecasts = self._forecasts(t)
        regressors = np.stack([forecasts, replayed[:, h]], axis=-1)  # (period, component, 2)
        truth = self._truth[:, h]
        usable = ~np.isnan(truth + regressors.sum(axis=-1))
        if usable.sum(axis=0).min() <= regressors.shape[-1]:
            self.factors[t, h] = np.nan
            return
        slopes = np.array(
            [np.linalg.lstsq(regressors[x, j], truth[x, j])[0] for j, x in enumerate(usable.T)]
        )
        self._replayed_estimates[t] = estimates = (regressors * slopes).sum(axis=-1)
        error = mean_square(estimates - truth, self._unscaled)
        error = error.clip(_LEAST_MEAN_SQUARE, 1 - _LEAST_SLOPE)
        self._on_forecast[t], self._gains[t, h] = slopes.T / (1 - error)
        self.factors[t, h] *= self._gains[t, h]
        self.factors[t, h] += self._on_forecast[t] * forecast
        self.variances[t, h] = error / (1 - error)

    def _forecasts(self, t: int) -> tuple[Vector, Array]:
        """Return Φ times the estimate of h(t−1), and its replay. With no h(t−1), both are zero."""
        h = self._h
        before = self.factors[t - 1, h] / (1 + self.variances[t - 1, h])
        replayed = lagged(self._replayed_estimates.get(t - 1, self._estimated[:, h]))
        if t == 0 or np.isnan(before).any():
            return np.zeros(before.shape), np.zeros(replayed.shape)
        return self._transition @ before, replayed @ self._transition.T - self._overfit()

    def _overfit(self) -> Array:
        """Return how far each fitted period's own h has drawn its forecast toward itself.

        Without that, a forecast is the leave-one-out one, and no better than a new period's.
        """
        now = self._estimated[:, self._h]
        past = lagged(now)
        # The lags have unit second moments, so the leverages need no inverse.
        leverages = (past**2).sum(axis=1, keepdims=True) / (present(now).sum() - 1 + RIDGE)
        return leverages / (1 - leverages) * (now - past @ self._transition.T)

    def pullback(self, weights: Array) -> Array:
        """Turn weights on `factors` into weights on what the map gave."""
        h = self._h
        weights = np.where(np.isnan(self.factors), 0.0, weights)
        for t in sorted(self._replayed_estimates.keys() - {0}, reverse=True):
            carried = (weights[t, h] * self._on_forecast[t]) @ self._transition
            weights[t - 1, h] += carried / (1 + self.variances[t - 1, h])
        return weights * self._gains


def ordinary(x: Array, unscaled: Mask) -> Array:
    """Return x (period, column) with NaN for outliers, and in periods that are not `unscaled`."""
    return np.where(outlying_cells(x) | ~unscaled[:, None], np.nan, x)


def mean_square(errors: Array, unscaled: Mask) -> Vector:
    """Return each column's mean square over its `ordinary` values, or 0 if it has none."""
    squares = ordinary(errors, unscaled) ** 2
    return np.nansum(squares, axis=0) / np.maximum((~np.isnan(squares)).sum(axis=0), 1)
