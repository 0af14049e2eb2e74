"""Take the cells of the columns that were found in newer data, at their frequency and periods."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.dates import MONTHS_IN
from datarich.datafiles.dialect import Dialect, Numbering
from datarich.datafiles.table import Table, details_of
from datarich.errors import DataError, PanelError
from datarich.panel.origins import ColumnValues, SourceColumn
from datarich.panel.reading.alignment import report_remarks
from datarich.panel.reading.raw_values import at
from datarich.panel.reading.source_columns import cells_of, periods_of
from datarich.panel.timeline import (
    ADJECTIVES,
    HIGHEST_FIRST,
    frequency_in_panel,
    periods_at,
    span,
)
from datarich.panel.transforms import rows_needed
from datarich.panel.vintages.merge import without_blank_ends
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues
from datarich.panel.vintages.undated_rows import Pair, shift_of_rows


@dataclass(frozen=True, eq=False)
class Wanted:
    """A column of which a series wants newer values.

    values : those that the panel holds of the series
    held : those that it holds of this column, if it has kept them
    """

    series: HeldSeries
    values: SeriesValues
    name: str
    held: ColumnValues | None

    @cached_property
    def record(self) -> SourceColumn | None:
        """How the fit read the column. None if it did not record that."""
        columns = self.series.origin.columns if self.series.origin else ()
        return next((x for x in columns if x.name == self.name), None)

    @cached_property
    def frequency(self) -> str | None:
        """The frequency of the column's values in the fit, if that is known."""
        if self.record:
            return self.record.frequency
        highest = [x.frequencies[0] for x in self.values.columns.values() if x.frequencies]
        if "M" in highest or (highest and self.series.origin and self.held):
            return min(highest, key=HIGHEST_FIRST.index)
        return None if self.series.sample.dated else self.series.sample.frequency

    @cached_property
    def dialect(self) -> Dialect:
        """How the fit read the column's file, as far as it recorded that."""
        if self.record:
            return self.record.dialect
        whole = None if self.series.sample.dated else Numbering(None, len(self.series.sample))
        return replace(self.series.assumed, numbering=self.series.block.numbering or whole)


@dataclass(frozen=True, eq=False)
class Match:
    """The `column` of a newer `table` that has been found for a `wanted` one."""

    wanted: Wanted
    table: Table
    column: str


def newer_cells(matches: Sequence[Match]) -> list[ColumnValues]:
    """Return the cells of each match. The blank ones that are left are withdrawals."""
    by_table: dict[Table, list[Match]] = defaultdict(list)
    for match in matches:
        by_table[match.table].append(match)
    found = {}
    for table, own in by_table.items():
        shift = _shift(table, own)
        names = {match.column for match in own}
        for match in own:
            with at(f'the newer data, series "{match.wanted.series.name}"'):
                frequency = _frequency(match)
                _refuse_ambiguous(match, frequency, shift, names)
                found[match] = without_blank_ends(cells_of(table, match.column, frequency, shift))
                _refuse_other_months(match, found[match])
    report_remarks(x.table.remarks[x.column] for x in matches if x.column in x.table.remarks)
    return [found[match] for match in matches]


def _shift(table: Table, matches: Sequence[Match]) -> int:
    """Return the offset from row numbers to periods. For a dated table, check it and return 0."""
    sample = matches[0].wanted.series.sample
    numbering = details_of(table).dialect.numbering
    if table.frequency or numbering is None:
        span(table, sample)
        return 0
    pairs = []
    for match in matches:
        if (held := match.wanted.held) and match.wanted.frequency != "D":
            frequency = _frequency(match)
            newer = cells_of(table, match.column, frequency)[frequency].known()
            pairs.append(Pair(held.aggregated(frequency, match.wanted.values.how), newer))
    return shift_of_rows(pairs, numbering, matches[0].wanted.dialect, table.name, sample.dated)


def _frequency(match: Match) -> str:
    """Return the frequency of a newer column's values: the fit's, unless they show another."""
    table, wanted = match.table, match.wanted
    sample, expected = wanted.series.sample, wanted.frequency
    if table.frequency is None:
        return expected or sample.frequency
    shown = frequency_in_panel(table, match.column, sample)
    if expected is None or HIGHEST_FIRST.index(expected) <= HIGHEST_FIRST.index(shown):
        return shown
    rows = np.flatnonzero(table.frame[match.column].notna())
    periods = periods_of(table, rows, expected)
    if not np.diff(periods).all():
        return shown
    # One value a period, as in the fit, among rows that are more frequent.
    if len(rows) == 1 and table.frequency not in (
        wanted.dialect.frequency,
        wanted.dialect.date_unit,
    ):
        in_period = periods_of(table, np.arange(len(table.frame)), expected) == periods[0]
        if in_period.sum() * MONTHS_IN.get(table.frequency, 0) < MONTHS_IN[expected]:
            raise PanelError(
                f'{table.name} has one value of "{match.column}", dated '
                f"{table.frame.index[rows[0]]}, and the fit's were {ADJECTIVES[expected]}. If it "
                f"is the value of all of {sample.name_of(periods[0], expected)}, date it so. If it "
                "is of a part, give the other parts too."
            )
    return expected


def _refuse_other_months(match: Match, newer: ColumnValues) -> None:
    """In a monthly panel, refuse a quarterly column that has moved within its quarters."""
    held, sample = match.wanted.held, match.wanted.series.sample
    if not (held and sample.dated and sample.frequency == "M" and len(held["M"].periods) > 3):
        return
    usual, *others = np.unique(held["M"].periods % 3)
    months = newer["M"].known().periods
    if not others and len(moved := months[months % 3 != usual]):
        raise PanelError(
            f'{match.table.name} has a value of "{match.column}" in {sample.name_of(moved[0], "M")}'
            f", and the fit has each in the {('first', 'second', 'third')[usual]} month of its "
            "quarter. Date them alike."
        )


def _refuse_ambiguous(match: Match, frequency: str, shift: int, names: Collection[str]) -> None:
    """Refuse an ambiguous cell that the series would use. `names` are all the columns in use."""
    table, series = match.table, match.wanted.series
    block, sample = series.block, series.sample
    for ambiguity in details_of(table).ambiguities.get(match.column, ()):
        if any(name in names for name in ambiguity.settled_by):
            continue
        hidden = block.hidden(series.index, sample.first, len(sample) + limits.PERIODS_AHEAD)
        needed = rows_needed(~hidden & (np.arange(len(hidden)) >= block.lead), series.steps)
        periods = periods_of(table, ambiguity.rows, frequency, shift)
        rows = periods_at(periods, frequency, sample.frequency) - (sample.first - block.lead)
        if (used := np.isin(rows, np.flatnonzero(needed))).any():
            raise DataError(ambiguity.message(table.frame.index, int(used.argmax())))


def reading_dialect(wanted: Wanted) -> Dialect:
    """Return the fit's dialect with no file name or row numbers, so columns can share a reading."""
    return replace(
        wanted.dialect, file="", frequency=wanted.frequency, numbering=None, first_period=1
    )
