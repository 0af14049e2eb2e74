"""A guess at a period's value from its first months, by an AR(3) in the monthly changes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from datarich.panel.factors.winsorising import FARTHEST, centre_and_spread
from datarich.panel.transforms import Vector

Array = NDArray[np.float64]
LAGS, LEAST_MONTHS = 3, 24


def month_weights(how: str, length: int) -> Vector:
    """What each month counts in its period's value."""
    return (
        np.eye(length)[-1] if how == "last" else np.full(length, 1 / length if how == "mean" else 1)
    )


def aggregated(months: Array, how: str) -> Array:
    """Over the last axis. "last" needs only the last month."""
    return months[..., -1] if how == "last" else months @ month_weights(how, months.shape[-1])


@dataclass(frozen=True)
class MonthlyModel:
    """Changes lose their `centre`, and are cut at `farthest`, so that outliers do not last."""

    logged: bool
    centre: float
    farthest: float
    coefficients: Vector  # of a constant, and of the changes from the oldest to the latest

    @staticmethod
    def fit(months: Vector, logged: bool) -> "MonthlyModel | None":
        """None if there are too few months."""
        logged = logged and not (months <= 0).any()
        changes = np.diff(np.log(months) if logged else months)
        if (~np.isnan(changes)).sum() < LEAST_MONTHS + LAGS:
            return None
        centre, usual = (x.item() for x in centre_and_spread(changes[:, None]))
        cut = np.clip(changes - centre, -FARTHEST * usual, FARTHEST * usual)
        rows = np.lib.stride_tricks.sliding_window_view(cut, LAGS + 1)
        rows = rows[~np.isnan(rows).any(axis=1)]
        past = np.column_stack([np.ones(len(rows)), rows[:, :-1] / usual])
        found = np.linalg.lstsq(past, rows[:, -1], rcond=1e-8)[0] / np.r_[1, [usual] * LAGS]
        return MonthlyModel(logged, centre, FARTHEST * usual, found)

    def guesses(self, months: Array, how: str) -> Array:
        """From months (periods, length), each period's value given its first 0, 1, ... months."""
        length = months.shape[1]
        with np.errstate(all="ignore"):
            levels = np.log(months) if self.logged else months
        history = np.append(np.full(LAGS + 1, np.nan), levels)
        paths = np.lib.stride_tricks.sliding_window_view(history, LAGS + 1 + length)[::length]
        paths = np.tile(paths, (length, 1, 1))
        for month in range(length):
            unknown = paths[: month + 1, :, month : month + LAGS + 2]
            cut = np.clip(np.diff(unknown[..., :-1]) - self.centre, -self.farthest, self.farthest)
            change = self.coefficients[0] + np.nan_to_num(cut) @ self.coefficients[1:]
            unknown[..., -1] = unknown[..., -2] + self.centre + change
        filled = paths[..., LAGS + 1 :]
        return aggregated(np.exp(filled) if self.logged else filled, how)
