"""Tell a change of base from a revision, by the overlap of a column's old and newer values.

Gaps are measured in the column's own units, as multiples of the robust sd of its changes from one
period to the next. A positive column is also measured in logs, and the smaller multiple counts:
logs suit an index that grows, and levels a rate that may be near zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from datarich.datafiles.dates import MONTHS_IN
from datarich.errors import PanelError
from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.timeline import HIGHEST_FIRST, Periods, Timeline
from datarich.panel.transforms import Vector
from datarich.panel.vintages.overlap import Overlap, overlap_of

LEAST_OVERLAP = 3  # values by which a change of base can be judged
_AT_THE_JOIN = 5  # the first values of the overlap, which meet the older history
_LEAST_CHANGES = 8  # that give an sd
# The gaps, in sds, that count as more than a revision.
_STEADY_GAP = 2.0  # if it is much the same in every period
_EXACT_RATIO_GAP = 0.25  # if the new values are the old times one number
_ANY_GAP = 5.0
_JUMP = 6.0  # from the last old value to the first new one
_LEAST_RATIO = 0.005  # the smallest change of base, as a share


class OtherBaseError(PanelError):
    """Newer values are on another base or of another series, and cannot be joined to the old."""


@dataclass(frozen=True)
class Link:
    """What takes old values to the new base: `operation` multiplies them, or adds to them.

    `amounts` are the ratios or the differences in the overlap, at `times` that count months.
    """

    operation: np.ufunc
    times: Vector
    amounts: Vector

    def apply(self, held: ColumnValues) -> ColumnValues:
        """Convert each value by the amount at the overlap's nearer end, or one interpolated."""

        def converted(frequency: str, cells: TimeSeries) -> TimeSeries:
            amounts = np.interp(_times(cells.periods, frequency), self.times, self.amounts)
            return TimeSeries(cells.periods, self.operation(cells.values, amounts))

        return held.map(converted)

    def constant(self) -> "Link":
        """Keep only the first amount. The old values then keep all their own movements."""
        return Link(self.operation, self.times[:1], self.amounts[:1])

    def __str__(self) -> str:
        return f"{'times' if self.operation is np.multiply else 'plus'} {self.amounts[0]:.4g}"


def _times(periods: Periods, frequency: str) -> Vector:
    """Return the middle of each period, in months since 1970."""
    return (periods + 0.5) * MONTHS_IN.get(frequency, 12 / 365.25)


class _Yardstick(NamedTuple):
    """Levels or logs, and the median and the robust sd of a column's changes in them."""

    of: Callable[[Vector], Vector]
    drift: float
    sd: float


def _yardsticks(history: TimeSeries, newer: Vector, lag: int = 1) -> list[_Yardstick]:
    """Describe the changes over `lag` periods. Return nothing if there are too few to say."""
    positive = (history.values > 0).all() and (newer > 0).all()
    functions: list[Callable[[Vector], Vector]] = [np.asarray, np.log] if positive else [np.asarray]
    yardsticks = []
    for function in functions:
        changes = function(history.values) - function(history.at(history.periods - lag))
        changes = changes[~np.isnan(changes)]
        if len(changes) < _LEAST_CHANGES:
            return []
        drift = float(np.median(changes))
        # From high quantiles, since a policy rate may not change at all in most periods.
        sd = max(np.quantile(np.abs(changes - drift), [0.9, 0.99]) / [1.645, 10.0]) or changes.std()
        if not sd:
            return []
        yardsticks.append(_Yardstick(function, drift, float(sd)))
    return yardsticks


def link_to_newer(
    held: ColumnValues,
    newer: ColumnValues,
    how: str,
    like: Timeline,
    is_invariant: Callable[[np.ufunc], bool],
) -> Link | None:
    """Return what takes a column's `held` values to the base of the `newer`, if that is another.

    `is_invariant` says whether the transformed series stays the same if the column is multiplied
    by a number (np.multiply), or has one added (np.add). Only then can its base change. An error
    gives the cause, and the caller adds the place.
    """
    both = overlap_of(held, newer, how)
    if both is None:
        _refuse_jump(held, newer, how, like)
        return None
    if np.array_equal(both.old, both.new):
        return None
    history = held.aggregated(both.frequency, how)
    lag = int(np.median(np.diff(history.periods))) if len(history.periods) > 1 else 1
    if not (yardsticks := _yardsticks(history, both.new, lag)):
        return None
    if len(both.periods) < LEAST_OVERLAP:
        if _gap(both.old[:1], both.new[:1], yardsticks) > _ANY_GAP:
            raise _jump(both.old[0], both.new[0], like.name_of(both.periods[0], both.frequency))
        return None

    operations = [x for x in (np.multiply, np.add) if is_invariant(x)]
    if how == "sum":  # what is added to a month is not what is added to its quarter
        operations = [x for x in operations if x is np.multiply]
    # Where the series is invariant to its base, only the join of old and new is judged.
    judged = slice(_AT_THE_JOIN if operations else None)
    old, new = both.old[judged], both.new[judged]
    gap, has_join = _gap(old, new, yardsticks), history.periods[0] < both.periods[0]
    steady = _steady_operations(old, new, gap)
    if not _changes_disagree(both, yardsticks):
        for operation in operations:
            if operation in steady and (link := _link(both, operation)):
                return link
        if (not steady and gap <= _ANY_GAP) or (operations and not has_join):
            return None
    first, last = (like.name_of(x, both.frequency) for x in both.periods[[0, -1]])
    example = int(np.argsort(np.abs(new - old))[len(old) // 2])
    raise OtherBaseError(
        f"from {first} to {last} its newer values differ from the fit's by more than a revision, "
        f"as when a series is rebased or is another series "
        f"(now {new[example]:g}, was {old[example]:g})"
    )


def _gap(old: Vector, new: Vector, yardsticks: list[_Yardstick]) -> float:
    """Return the median distance between old and new values, in sds."""
    return min(float(np.median(np.abs(x.of(new) - x.of(old)))) / x.sd for x in yardsticks)


def _is_steady(amounts: Vector, times: float) -> bool:
    """Say whether the median of some amounts is so many `times` as large as their variation."""
    middle = np.median(amounts)
    return bool(abs(middle) > times * np.quantile(np.abs(amounts - middle), 0.9))


def _steady_operations(old: Vector, new: Vector, gap: float) -> list[np.ufunc]:
    """List the operations by which the new values are a change of base from the old."""
    found: list[np.ufunc] = []
    shares = new[old != 0] / old[old != 0] - 1
    if len(shares) >= LEAST_OVERLAP:
        exact = _is_steady(shares, 20) and abs(np.median(shares)) > _LEAST_RATIO
        if _is_steady(shares, 3) and gap > (_EXACT_RATIO_GAP if exact else _STEADY_GAP):
            found.append(np.multiply)
    if _is_steady(new - old, 3) and gap > _STEADY_GAP:
        found.append(np.add)
    return found


def _changes_disagree(both: Overlap, yardsticks: list[_Yardstick]) -> bool:
    """Say whether most of the newer changes differ from the old ones by more than an sd."""
    if len(both.periods) <= _LEAST_CHANGES:
        return False
    return all(
        np.median(np.abs(np.diff(x.of(both.new) - x.of(both.old)))) > x.sd for x in yardsticks
    )


def _link(both: Overlap, operation: np.ufunc) -> Link | None:
    """Measure a link on the overlap. There is none by ratios unless they are all positive."""
    times = _times(both.periods, both.frequency)
    if operation is np.add:
        return Link(operation, times, both.new - both.old)
    return Link(operation, times, both.new / both.old) if (both.new * both.old > 0).all() else None


def _refuse_jump(held: ColumnValues, newer: ColumnValues, how: str, like: Timeline) -> None:
    """With no overlap, refuse a first newer value that is far from the old value before it."""
    if not (held.frequencies and newer.frequencies):
        return
    frequency = max(held.frequencies[0], newer.frequencies[0], key=HIGHEST_FIRST.index)
    history, later = held.aggregated(frequency, how), newer.aggregated(frequency, how)
    if not len(later.periods):
        return
    before = history.where(history.periods < later.periods[0])
    if not len(before.periods):
        return
    old, new = before.values[-1:], later.values[:1]
    yardsticks = _yardsticks(history, new, int(later.periods[0] - before.periods[-1]))
    if yardsticks and all(abs(x.of(new) - x.of(old) - x.drift) > _JUMP * x.sd for x in yardsticks):
        raise _jump(old[0], new[0], like.name_of(later.periods[0], frequency))


def _jump(old: float, new: float, date: str) -> PanelError:
    """Word the error for a jump. It stops an update even for an information series.

    The jump may be true, as in a crisis, and a longer download settles that.
    """
    return PanelError(
        f"it jumps from the fit's {old:g} to {new:g} in {date}, as when a series is rebased, and "
        "too few of the newer values overlap with the fit's to tell. Download it again with the "
        f"fit's last {LEAST_OVERLAP} or more periods. Do not copy those from the old file, which "
        "would hide a change of base."
    )
