"""Impute a period's value from its first months, by an AR(3) in the monthly changes."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from datarich.panel.factors.winsorising import FARTHEST, centre_and_spread
from datarich.panel.transforms import Array, Vector

LAGS = 3
LEAST_MONTHS = 24


def month_weights(how: str, length: int) -> Vector:
    """Return the weight of each of a period's `length` months in its "mean", "sum" or "last"."""
    if how == "last":
        return np.eye(length)[-1]
    if how == "mean":
        return np.full(length, 1 / length)
    return np.ones(length)


def aggregated(months: Array, how: str) -> Array:
    """Aggregate months (..., month) to periods. "last" needs only the last month to be known."""
    if how == "last":
        return months[..., -1]
    return months @ month_weights(how, months.shape[-1])


@dataclass(frozen=True)
class MonthlyModel:
    """An autoregression for the monthly changes of a series, or of its log.

    The changes are measured from their `median` and winsorised at ± `limit`, so that an outlier is
    not carried forward. The `coefficients` are on a constant, and then on the lagged changes from
    the oldest to the latest.
    """

    logged: bool
    median: float
    limit: float
    coefficients: Vector

    @staticmethod
    def fit(months: Vector, logged: bool) -> "MonthlyModel | None":
        """Fit the model by least squares. Return None if there are too few months."""
        logged = logged and not (months <= 0).any()
        changes = np.diff(np.log(months) if logged else months)
        if (~np.isnan(changes)).sum() < LEAST_MONTHS + LAGS:
            return None
        median, sd = (x.item() for x in centre_and_spread(changes[:, None]))
        limit = FARTHEST * sd
        rows = sliding_window_view(np.clip(changes - median, -limit, limit), LAGS + 1)
        rows = rows[~np.isnan(rows).any(axis=1)]
        past = np.column_stack([np.ones(len(rows)), rows[:, :-1] / sd])
        coefficients = np.linalg.lstsq(past, rows[:, -1], rcond=1e-8)[0]
        coefficients[1:] /= sd
        return MonthlyModel(logged, median, limit, coefficients)

    def impute(self, months: Array, how: str) -> Array:
        """Impute each period's value from its first 0, 1, ... months, and all earlier periods.

        `months` is (period, month), and the result is (months known, period).
        """
        length = months.shape[1]
        with np.errstate(all="ignore"):
            levels = np.log(months) if self.logged else months
        history = np.append(np.full(LAGS + 1, np.nan), levels)
        # (months known, period, month): each period's months, after the LAGS + 1 before them.
        paths = np.tile(sliding_window_view(history, LAGS + 1 + length)[::length], (length, 1, 1))
        for month in range(length):
            # The paths that do not know this month, in a window that ends with it.
            window = paths[: month + 1, :, month : month + LAGS + 2]
            lags = np.clip(np.diff(window[..., :-1]) - self.median, -self.limit, self.limit)
            change = self.coefficients[0] + np.nan_to_num(lags) @ self.coefficients[1:]
            window[..., -1] = window[..., -2] + self.median + change
        filled = paths[..., LAGS + 1 :]
        return aggregated(np.exp(filled) if self.logged else filled, how)
