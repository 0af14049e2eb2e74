"""Bring the columns of data files to a panel's periods, and collect the notices that this gives."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from datarich.datafiles.numbering import offset
from datarich.datafiles.table import Table, details_of, refuse_empty_start
from datarich.errors import (
    DataError,
    IncompletePeriodWarning,
    PanelError,
    notify,
    some,
)
from datarich.panel.blocks import Block
from datarich.panel.reading.column_lookup import Found, Named
from datarich.panel.timeline import Timeline, align, periods_of_rows, span
from datarich.panel.transforms import Mask, Vector

_MOST_REMARKS = 5


class Aligner:
    """Brings columns to a timeline, and collects what the user should know into a few notices.

    Tables with no dates are placed by their row numbers, against `numbering`. That comes from the
    blocks of the `panel` for which these are further data, or else from the first such table.
    `tables` are all those that the panel reads.
    """

    def __init__(self, panel: Sequence[Block] = (), tables: Collection[Table] = ()) -> None:
        self.tables = tables
        self.numbering = panel[0].numbering if panel else None
        self._named: set[Found] = set()
        self._first: Table | None = None
        self._further = bool(panel)
        self._partial: dict[str, dict[str, list[str]]] = defaultdict(dict)
        self._as_given: dict[str, dict[str, None]] = defaultdict(dict)
        self._remarks: dict[str, None] = {}
        self._aggregated: set[Found] = set()

    def values(self, found: Found, timeline: Timeline, how: str, skip: int = 0) -> Vector:
        """Aggregate a column to a timeline by `how`. The first `skip` periods are left missing."""
        table, column = found
        aligned = align(table, column, self._in_own_periods(table, timeline), how)
        aligned.values[:skip] = np.nan
        periods = [timeline.label(int(i)) for i in np.flatnonzero(aligned.partial) if i >= skip]
        if periods:
            self._partial[table.name][column] = periods
        if aligned.sparse:
            self._remarks[
                f'{table.name}: "{column}" has one value every {aligned.sparse} months. Each is '
                "used as the value of its own row's period alone."
            ] = None
        if aligned.as_given:
            self._as_given[table.name][column] = None
        elif table.frequency in ("M", "D") and timeline.frequency != "M":
            self._aggregated.add(found)
        if column in table.remarks:
            self._remarks[table.remarks[column]] = None
        return aligned.values

    def unambiguous_values(
        self, found: Found, timeline: Timeline, how: str, needed: Mask, skip: int = 0
    ) -> Vector:
        """Return `values`, but refuse an ambiguous cell where `needed`, and drop one elsewhere."""
        table, column = found
        own = self._in_own_periods(table, timeline)
        if (
            details_of(table).empty_start
            and not table.frame[column].dropna().index.isin(own.index).all()
        ):
            refuse_empty_start(table)  # a part of its rows is chosen by their numbers
        values = self.values(found, timeline, how, skip)
        return self.without_ambiguous(values, found, own, needed)

    def expect(self, columns: Iterable[Found]) -> None:
        """Note which columns are used together: whoever names "x" and "x.1" knows of both."""
        self._named.update(found for found in columns if isinstance(found, Named))

    def without_ambiguous(
        self, values: Vector, found: Found, timeline: Timeline, needed: Mask | None = None
    ) -> Vector:
        """Set `values` to NaN where the column has an ambiguous cell, or refuse it if `needed`."""
        table, column = found
        for ambiguity in details_of(table).ambiguities.get(column, ()):
            if any((table, other) in self._named for other in ambiguity.settled_by):
                continue
            positions = periods_of_rows(table, ambiguity.rows, timeline) - timeline.first
            inside = np.flatnonzero((positions >= 0) & (positions < len(timeline)))
            if needed is not None:
                used = inside[needed[positions[inside]]]
                if len(used):
                    raise DataError(ambiguity.message(table.frame.index, int(used[0])))
            values[positions[inside]] = np.nan
        return values

    def span(self, table: Table, like: Timeline) -> Timeline:
        """Return the panel's periods that a table's rows touch."""
        rows = span(table, like)
        shift = self.shift(table)
        return rows.between(rows.first + shift, rows.last + shift)

    def shift(self, table: Table) -> int:
        """Count the periods by which a table with no dates starts after the panel's first."""
        own = details_of(table).dialect.numbering
        if table.frequency is not None or own is None:
            return 0
        if not self._further and self._first is None:
            self._first = table
            self.numbering = own
        elif table is not self._first:
            for one in (table, self._first or table):
                refuse_empty_start(one)
        if (shift := offset(own, self.numbering)) is None:
            raise PanelError(
                f"{table.name} has {own}, and the panel's first data "
                f"{self.numbering or 'are not numbered'}. With no dates, their rows cannot be "
                "matched. Give both the same rows, numbered alike, or date each, as in "
                '{ path = "...", start = "1947Q3" }.'
            )
        return shift

    def _in_own_periods(self, table: Table, timeline: Timeline) -> Timeline:
        shift = self.shift(table)
        return timeline.between(timeline.first - shift, timeline.last - shift)

    def is_aggregated(self, found: Found) -> bool:
        """Say whether a column that has been aligned was aggregated from months or days."""
        return found in self._aggregated

    def report(self) -> None:
        """Give the notices that have been collected."""
        for file, columns in self._partial.items():
            periods = sorted({period for periods in columns.values() for period in periods})
            notify(
                f"{file}: the data for {some(periods)} are incomplete in {some(columns)}. A part "
                "of a period counts only in a nowcast, so those cells are missing.",
                IncompletePeriodWarning,
            )
        for file, names in self._as_given.items():
            notify(
                f"{file}: there is just one value a period in {some(names)}; it is used as it is."
            )
        report_remarks(self._remarks)


def report_remarks(remarks: Iterable[str]) -> None:
    """Give a notice for each of the first few remarks on how columns were read."""
    distinct = list(dict.fromkeys(remarks))
    for remark in distinct[:_MOST_REMARKS]:
        notify(remark)
    if len(distinct) > _MOST_REMARKS:
        notify(f"{len(distinct) - _MOST_REMARKS} more columns have remarks like these.")
