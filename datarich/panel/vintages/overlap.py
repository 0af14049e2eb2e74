"""Compare a column's newer values with the old ones, in the periods that both have."""

import math
from typing import NamedTuple

import numpy as np

from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.timeline import HIGHEST_FIRST, Periods
from datarich.panel.transforms import Mask, Vector

_ROUNDING = 5e-6  # of a file that was saved with six significant digits
# Values repeat the old ones if the odds against a coincidence are at least this.
LOG_ODDS = math.log(1e4)


class Overlap(NamedTuple):
    """The `old` and the `new` values of the `periods` that have both, at one `frequency`."""

    frequency: str
    periods: Periods
    old: Vector
    new: Vector


def overlap_of(held: ColumnValues, newer: ColumnValues, how: str) -> Overlap | None:
    """Return the overlap at the highest frequency that has one. Months are aggregated by `how`."""
    for frequency in sorted({*held.frequencies, *newer.frequencies}, key=HIGHEST_FIRST.index):
        new = newer.aggregated(frequency, how)
        old = held.aggregated(frequency, how).at(new.periods)
        if (both := ~np.isnan(old)).any():
            return Overlap(frequency, new.periods[both], old[both], new.values[both])
    return None


def alike(old: Vector, new: Vector) -> Mask:
    """Mark the values that are the same but for rounding."""
    return np.abs(new - old) <= _ROUNDING * np.abs(old)


def disagree(a: ColumnValues, b: ColumnValues, how: str) -> bool:
    """Say whether two columns have different values for any period."""
    both = overlap_of(a, b, how)
    return both is not None and not alike(both.old, both.new).all()


def log_odds_of_a_match(series: TimeSeries) -> float:
    """Return the log of the odds against a given one of a series' values coming up by chance.

    The chance is that of two of its own values being equal, so it is high for a rounded series.
    """
    counts = np.unique(series.values, return_counts=True)[1]
    pairs = len(series.values) * (len(series.values) - 1)
    return math.log((pairs + 2) / (counts @ (counts - 1) + 2))


def repeats(held: ColumnValues, newer: ColumnValues, how: str) -> bool:
    """Say whether most of the overlap is unchanged, and too much of it to be a coincidence."""
    both = overlap_of(held, newer, how)
    if both is None:
        return False
    same = alike(both.old, both.new)
    odds = same.sum() * log_odds_of_a_match(held.aggregated(both.frequency, how))
    return bool(same.mean() > 0.5 and odds > LOG_ODDS)
