"""Impute the months that a period lacks, by an AR(3) in the monthly changes."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from datarich.panel.factors.winsorising import FARTHEST, centre_and_spread
from datarich.panel.transforms import Array, Mask, Vector

LAGS = 3
LEAST_MONTHS = 24
_REACH = 24  # how many months before or after a gap a known month may lie


def month_weights(how: str, length: int) -> Vector:
    """Return the weight of each of a period's `length` months in its "mean", "sum" or "last"."""
    if how == "last":
        return np.eye(length)[-1]
    if how == "mean":
        return np.full(length, 1 / length)
    return np.ones(length)


@dataclass(frozen=True, eq=False)
class Window:
    """The months from which one period is imputed, and which of them are `known`.

    They run from a few before the period's first gap to its end, or on to the next known month if
    the period ends in a gap.

    offsets : each month's distance from the period's first
    gap : the position of the month after the last known one before that first gap
    """

    offsets: np.ndarray
    known: Mask
    gap: int

    @staticmethod
    def around(months: Array, row: int) -> "Window | None":
        """Return that of an incomplete row of `months`, or None if no earlier month is known."""
        length = months.shape[1]
        known = np.flatnonzero(~np.isnan(months).ravel()) - row * length
        first_gap = int(np.isnan(months[row]).argmax())
        earlier = known[(known >= -_REACH) & (known < first_gap)]
        if not len(earlier):
            return None
        later = known[(length - 1 <= known) & (known < length + _REACH)]
        offsets = np.arange(min(earlier[-1] - LAGS, 0), later[0] + 1 if len(later) else length)
        return Window(offsets, np.isin(offsets, known), int(earlier[-1] + 1 - offsets[0]))

    def cut_from(self, months: Array, rows: np.ndarray) -> Array:
        """Return this window around each of some `rows`, with NaN for its unknown months."""
        positions = rows[:, None] * months.shape[1] + self.offsets
        inside = self.known & (positions >= 0) & (positions < months.size)
        return np.where(inside, months.ravel()[positions.clip(0, months.size - 1)], np.nan)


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

    def impute(self, months: Array, rows: np.ndarray, window: Window, how: str) -> Vector:
        """Impute the value of each of some `rows` of `months` (row, month), from a window on it.

        The months from the gap on are forecast, as x̂. With Σ the covariance of those forecasts'
        errors, the ones that are known (k) then correct the rest: x̂ + Σ[:, k] Σ[k, k]⁻¹ (x − x̂)[k].
        That is their mean under the autoregression, given all the window's months.
        """
        with np.errstate(all="ignore"):
            given = window.cut_from(np.log(months) if self.logged else months, rows)
        path = given.copy()
        for month in range(window.gap, path.shape[1]):
            changes = np.diff(path[:, month - LAGS - 1 : month]) - self.median
            lags = np.nan_to_num(np.clip(changes, -self.limit, self.limit))
            change = self.coefficients[0] + lags @ self.coefficients[1:]
            path[:, month] = path[:, month - 1] + self.median + change
        if (known := window.known[window.gap :]).any():
            covariance = self._error_covariance(len(known))
            gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
            path[:, window.gap :] += (given - path)[:, window.gap :][:, known] @ gain
        own = path[:, (window.offsets >= 0) & (window.offsets < months.shape[1])]
        weights = month_weights(how, months.shape[1])
        return np.asarray(
            (np.exp(own) if self.logged else own)[:, weights > 0] @ weights[weights > 0]
        )

    def _error_covariance(self, horizon: int) -> Array:
        """Return the covariance of the level's errors 1 to `horizon` months ahead, up to scale."""
        responses = np.zeros(LAGS + horizon)  # of the changes to an innovation, after LAGS zeros
        responses[LAGS] = 1.0
        for month in range(LAGS + 1, len(responses)):
            responses[month] = responses[month - LAGS : month] @ self.coefficients[1:]
        ages = np.subtract.outer(np.arange(horizon), np.arange(horizon))
        effects = np.tril(np.cumsum(responses[LAGS:])[np.abs(ages)])
        return effects @ effects.T
