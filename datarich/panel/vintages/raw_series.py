"""A series before its transforms, as arithmetic on columns that can be merged one by one."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from datarich.datafiles.dialect import Dialect
from datarich.errors import PanelError
from datarich.panel.blocks import Block
from datarich.panel.origins import EMPTY, ColumnValues, Origin, TimeSeries
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.spec import sources
from datarich.panel.timeline import Periods, Timeline, periods_at
from datarich.panel.transforms import Vector, periods_lost

Program = tuple[tuple[str, str], ...]
# The program of a series whose columns were not kept, and which stands as a column itself.
WHOLE_SERIES: Program = (("column", ""),)


@dataclass(frozen=True, eq=False)
class SeriesValues:
    """A `program` of arithmetic on `columns`, each of which is first aggregated by `how`."""

    program: Program
    columns: Mapping[str, ColumnValues]
    how: str

    @property
    def has_all_columns(self) -> bool:
        """False for newer data that give only some of the columns."""
        return all(name in self.columns for name in sources.columns_of(list(self.program)))

    def named_as(self, program: Program) -> "SeriesValues":
        """Rename the columns to those of another program, if it does the same arithmetic."""
        pairs = zip(
            sources.columns_of(list(self.program)), sources.columns_of(list(program)), strict=False
        )
        names = dict(pairs)
        renamed = tuple(
            (x, names.get(text, text) if x == "column" else text) for x, text in self.program
        )
        if renamed != program:
            return self
        return SeriesValues(program, {names[x]: own for x, own in self.columns.items()}, self.how)

    def with_column(self, name: str, values: ColumnValues) -> "SeriesValues":
        return replace(self, columns={**self.columns, name: values})

    def map(self, change: Callable[[ColumnValues], ColumnValues]) -> "SeriesValues":
        """Apply `change` to each column."""
        return replace(self, columns={name: change(x) for name, x in self.columns.items()})

    def within(self, span: Timeline) -> "SeriesValues":
        """Keep the cells that fall in the periods of `span`."""
        return self.map(lambda column: column.within(span))

    def last_month(self) -> int | None:
        """Return the number of the last month that any column's values reach."""
        ends = (column.latest() for column in self.columns.values())
        return max((end.month for end in ends if end), default=None)

    def by_period(self, timeline: Timeline) -> Vector:
        """Compute the series in each period. It is NaN unless every column is complete there."""
        columns = {name: x.on(timeline, self.how) for name, x in self.columns.items()}
        return sources.evaluate(list(self.program), columns, timeline.label)

    def by_month(self, timeline: Timeline) -> Vector:
        """Compute the series in each month of a timeline, if its periods are made up of those.

        They are not if they are single months, or are arithmetic on sums.
        """
        monthly = timeline.in_months()
        if timeline.months > 1 and (self.how != "sum" or len(self.program) == 1):
            with suppress(PanelError):
                return self.by_period(monthly)
        return np.full(len(monthly), np.nan)

    def as_one_column(self, timeline: Timeline) -> "SeriesValues":
        """Do the arithmetic. A cell of the result is blank if each column has a cell there."""
        monthly = timeline.in_months()
        months = _series_on(monthly, self.by_month(timeline))
        months = months.where(np.isin(months.periods, self._listed("M")))
        periods = _series_on(timeline, self.by_period(timeline))
        periods = periods.where(np.isin(periods.periods, self._listed(timeline.frequency)))
        column = _one_column(periods, months, timeline, self.how)
        return SeriesValues(WHOLE_SERIES, {"": column}, self.how)

    def _listed(self, frequency: str) -> Periods:
        """Return the periods in which every column has a cell, even a blank one."""
        each = (x.listed(frequency) for x in self.columns.values())
        return reduce(np.intersect1d, each)


def _series_on(timeline: Timeline, values: Vector) -> TimeSeries:
    return TimeSeries(timeline.first + np.arange(len(values)), values)


def _one_column(periods: TimeSeries, months: TimeSeries, like: Timeline, how: str) -> ColumnValues:
    """Join a series' periods and months. A period is kept only if it says more than its months."""
    known = months.known()
    if not len(known.periods):
        return ColumnValues({like.frequency: periods})
    from_months = ColumnValues({"M": known}).aggregated(like.frequency, how).at(periods.periods)
    implied = np.isclose(periods.values, from_months, rtol=1e-13, atol=0, equal_nan=True)
    implied &= np.isin(periods.periods, periods_at(known.periods, "M", like.frequency))
    return ColumnValues({"M": months, like.frequency: periods.where(~implied)})


@dataclass(frozen=True, eq=False)
class HeldSeries:
    """A series as a panel holds it: column `index` of a block. `sample` is the panel's.

    `assumed` is how its file was read, if its `origin` does not say.
    """

    block: Block
    index: int
    sample: Timeline
    assumed: Dialect

    @property
    def name(self) -> str:
        return self.block.names[self.index]

    @property
    def steps(self) -> tuple[str, ...]:
        """The names of its transforms."""
        return self.block.steps[self.index]

    @property
    def origin(self) -> Origin | None:
        """How it was read. None if the panel does not record that."""
        return self.block.origins[self.index] if self.block.origins else None

    @property
    def first(self) -> int:
        """The number of the first period whose raw value its transforms need."""
        return self.sample.first - periods_lost(self.steps)

    def rows(self, last: int) -> Timeline:
        """Return the periods of the block's rows, were its sample to end in the period `last`."""
        return self.sample.between(self.sample.first - self.block.lead, last)

    def values(self, how: str = "mean") -> SeriesValues:
        """Return its columns, with no blank cell. `how` stands in if its `origin` is not known."""
        origin = self.origin
        how = origin.aggregate if origin else how
        if origin and origin.values:
            return SeriesValues(origin.program, origin.values, how)
        rows, months = self.rows(self.sample.last), self.block.months
        periods = _series_on(rows, self.block.raw[:, self.index]).known()
        by_month = EMPTY if months is None else _series_on(rows.in_months(), months[:, self.index])
        program = origin.program if origin and len(origin.program) == 1 else WHOLE_SERIES
        column = _one_column(periods, by_month.known(), rows, how)
        return SeriesValues(program, {program[0][1]: column}, how)


def series_in(panel: Panel, assumed: Dialect | None = None) -> list[HeldSeries]:
    """List the series of a panel's blocks, with those behind any principal components."""
    blocks, sample = panel._parts.blocks, timeline_of(panel)
    return [
        HeldSeries(block, j, sample, assumed or Dialect())
        for block in blocks
        for j in range(len(block.names))
    ]
