"""Where a series came from: its source, the columns that this reads, and their own values.

A panel keeps these so that newer data are read in the same way, and are merged column by column.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from datarich.datafiles.dialect import Dialect
from datarich.panel.timeline import (
    HIGHEST_FIRST,
    Periods,
    Timeline,
    aggregate,
    last_days,
    periods_at,
)
from datarich.panel.transforms import Mask, Vector


class TimeSeries(NamedTuple):
    """Values at one frequency, by the numbers of their periods in rising order."""

    periods: Periods
    values: Vector

    def where(self, kept: Mask) -> "TimeSeries":
        return TimeSeries(self.periods[kept], self.values[kept])

    def known(self) -> "TimeSeries":
        """Drop the blank cells."""
        return self.where(~np.isnan(self.values))

    def at(self, periods: Periods) -> Vector:
        """Return the values in some periods, with NaN where there is none."""
        if not len(self.periods):
            return np.full(len(periods), np.nan)
        nearest = np.searchsorted(self.periods[:-1], periods)
        return np.where(self.periods[nearest] == periods, self.values[nearest], np.nan)

    def overlaid(self, other: "TimeSeries") -> "TimeSeries":
        """Add the cells of `other`, which replace any of the same periods."""
        periods, first = np.unique(np.append(other.periods, self.periods), return_index=True)
        return TimeSeries(periods, np.append(other.values, self.values)[first])


class Latest(NamedTuple):
    """The `period` of a column's last value, at its `frequency`, and that period's last `day`."""

    day: int
    period: int
    frequency: str

    @property
    def month(self) -> int:
        """The number of the month in which the period ends."""
        return int(periods_at(np.array(self.day), "D", "M"))


EMPTY = TimeSeries(np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class ColumnValues:
    """A column's values at the frequency in which they were given: D, M, Q or Y.

    There are several frequencies if, say, a monthly column was later given by quarter. A period's
    own value then overrides the aggregate of its months. In newer data, NaN is a blank cell.
    """

    by_frequency: Mapping[str, TimeSeries]

    def __getitem__(self, frequency: str) -> TimeSeries:
        return self.by_frequency.get(frequency, EMPTY)

    @property
    def frequencies(self) -> list[str]:
        """The frequencies that have any cell, the highest first."""
        return [x for x in HIGHEST_FIRST if len(self[x].periods)]

    def map(self, change: Callable[[str, TimeSeries], TimeSeries]) -> "ColumnValues":
        """Apply `change` to each frequency and its values."""
        return ColumnValues({x: change(x, self[x]) for x in self.frequencies})

    def without(self, frequency: str) -> "ColumnValues":
        """Drop the cells at one frequency."""
        return ColumnValues({x: self[x] for x in self.frequencies if x != frequency})

    def within(self, span: Timeline) -> "ColumnValues":
        """Keep the cells that fall in the periods of `span`."""

        def cut(frequency: str, own: TimeSeries) -> TimeSeries:
            periods = periods_at(own.periods, frequency, span.frequency)
            return own.where((span.first <= periods) & (periods <= span.last))

        return self.map(cut)

    def aggregated(self, frequency: str, how: str) -> TimeSeries:
        """Return the values of the complete periods at a frequency, by "mean", "sum" or "last"."""
        result = EMPTY
        for own in self.frequencies:
            if HIGHEST_FIRST.index(own) <= HIGHEST_FIRST.index(frequency):
                periods, values = aggregate(*self[own].known(), own, frequency, how)
                result = result.overlaid(TimeSeries(periods, values).known())
        return result

    def on(self, timeline: Timeline, how: str) -> Vector:
        """Return a value for each period of a timeline, with NaN for an incomplete one."""
        periods = np.arange(timeline.first, timeline.last + 1)
        return self.aggregated(timeline.frequency, how).at(periods)

    def listed(self, frequency: str) -> Periods:
        """Return the periods, at a frequency, that have any cell at that or a higher one."""
        rank = HIGHEST_FIRST.index
        own = (x for x in self.frequencies if rank(x) <= rank(frequency))
        each = (periods_at(self[x].periods, x, frequency) for x in own)
        return np.unique(np.concatenate([EMPTY.periods, *each]))

    def fits_in_block(self, rows: Timeline) -> bool:
        """Say whether a block's months, and its raw values in these `rows`, can hold the column."""
        by_period = self[rows.frequency].periods
        return set(self.frequencies) <= {"M", rows.frequency} and not (by_period > rows.last).any()

    def until(self, day: int) -> "ColumnValues":
        """Keep the cells whose periods have ended by the day of this number."""
        return self.map(lambda x, cells: cells.where(last_days(cells.periods, x) <= day))

    def latest(self) -> Latest | None:
        """Date the value whose period ends last, if there is any value."""
        ends = []
        for frequency in self.frequencies:
            for period in self[frequency].known().periods[-1:]:
                ends.append(Latest(int(last_days(period, frequency)), int(period), frequency))
        return max(ends, default=None)


@dataclass(frozen=True, eq=False)
class SourceColumn:
    """A column that a series' source reads.

    name : as the source has it
    frequency : that of its values, which may be lower than that of its file's rows
    keys : the labels that say which series it is, such as ("geo", "DE")
    dialect : how its file was read
    has_namesake : whether another of the panel's files has a different column, which neither its
        name, its keys nor its frequency tell from this one
    values : None if the series is just this column, and the block's `raw` and `months` have it all
    """

    name: str
    frequency: str
    keys: tuple[tuple[str, str], ...]
    dialect: Dialect
    has_namesake: bool = False
    values: ColumnValues | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """How a series is read: its parsed `source`, and how months are aggregated to a period.

    `columns` is empty in a panel that was stored before they were kept.
    """

    program: tuple[tuple[str, str], ...]
    aggregate: str
    columns: tuple[SourceColumn, ...] = ()

    def with_values(self, values: Mapping[str, ColumnValues]) -> "Origin":
        """Return it with other values for its columns, by name. A column not named keeps none."""
        columns = tuple(replace(x, values=values.get(x.name)) for x in self.columns)
        return replace(self, columns=columns)

    @property
    def values(self) -> dict[str, ColumnValues]:
        """The values that its columns keep, by name. Either all have them, or none."""
        return {x.name: x.values for x in self.columns if x.values is not None}
