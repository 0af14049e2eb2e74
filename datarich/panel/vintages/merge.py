"""The one rule by which a column's newer values join those that a panel holds.

A value that is given is new or revised. A cell that is blank or absent changes nothing, except that
a blank cell with values both before and after it in its file withdraws the old value.
"""

from typing import NamedTuple

import numpy as np

from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.timeline import HIGHEST_FIRST, Periods, periods_at


class ColumnMerge(NamedTuple):
    """A column after a merge, and what changed. Each of `withdrawn` is a frequency and a period."""

    values: ColumnValues
    new: int
    revised: int
    withdrawn: list[tuple[str, int]]


def without_blank_ends(column: ColumnValues) -> ColumnValues:
    """Drop the blank cells before a file's first value and after its last. The rest withdraw."""

    def trimmed(_: str, cells: TimeSeries) -> TimeSeries:
        known = ~np.isnan(cells.values)
        started = np.logical_or.accumulate(known)
        return cells.where(started & np.logical_or.accumulate(known[::-1])[::-1])

    return column.map(trimmed)


def merge(held: ColumnValues, newer: ColumnValues, how: str) -> ColumnMerge:
    """Lay newer values over the `held` ones.

    `newer` must be `without_blank_ends`, so that each of its blank cells is a withdrawal. The two
    may differ in frequency. Months are then compared with quarters by `how`.
    """
    new = revised = 0
    withdrawn: list[tuple[str, int]] = []
    for position, frequency in enumerate(newer.frequencies):
        given = newer[frequency]
        before = held.aggregated(frequency, how).at(given.periods)
        blank, had = np.isnan(given.values), ~np.isnan(before)
        # A file that has been saved again may differ in its last digits.
        changed = ~blank & ~np.isclose(given.values, before, rtol=1e-13, atol=0)
        gone = given.periods[blank & had]
        own = held[frequency].overlaid(given.where(changed))
        held = _withdraw(ColumnValues({**held.by_frequency, frequency: own}), frequency, gone)
        held = _without_outdated(held, frequency, given.known(), given.periods[changed], how)

        # A period that comes with its months has been counted by them.
        higher = ColumnValues({x: newer[x] for x in newer.frequencies[:position]})
        counted = changed & ~np.isin(given.periods, higher.listed(frequency))
        new += int((counted & ~had).sum())
        revised += int((counted & had).sum())
        withdrawn += [(frequency, period) for period in gone.tolist()]
    return ColumnMerge(held, new, revised, withdrawn)


def _withdraw(held: ColumnValues, frequency: str, periods: Periods) -> ColumnValues:
    """Remove some periods at every frequency: a quarter with its months, or a month's quarter."""

    def remaining(own: str, cells: TimeSeries) -> TimeSeries:
        lower = max(own, frequency, key=HIGHEST_FIRST.index)
        gone = periods_at(periods, frequency, lower)
        return cells.where(~np.isin(periods_at(cells.periods, own, lower), gone))

    return held.map(remaining)


def _without_outdated(
    held: ColumnValues, frequency: str, given: TimeSeries, changed: Periods, how: str
) -> ColumnValues:
    """Remove a quarter's own value once newer months give the quarter. Likewise for any frequency.

    They do if they are `given` in full, or if some have `changed` and the rest are held.
    """

    def current(own: str, cells: TimeSeries) -> TimeSeries:
        if HIGHEST_FIRST.index(own) <= HIGHEST_FIRST.index(frequency):
            return cells
        in_full = ColumnValues({frequency: given}).aggregated(own, how).periods
        complete = ColumnValues({frequency: held[frequency]}).aggregated(own, how).periods
        touched = np.intersect1d(complete, periods_at(changed, frequency, own))
        return cells.where(~np.isin(cells.periods, np.append(in_full, touched)))

    return held.map(current)
