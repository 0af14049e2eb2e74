"""The columns of a panel's data files, found by name and brought to its periods."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles.naming import OWN_NAME, inline_table, telling_keys
from datarich.datafiles.numbering import Numbering, offset
from datarich.datafiles.table import Table, details_of, refuse_empty_start
from datarich.errors import (
    DataError,
    IncompletePeriodWarning,
    PanelError,
    did_you_mean,
    notify,
    some,
)
from datarich.panel.recipe import Block
from datarich.panel.timeline import Timeline, align, periods_of_rows, span
from datarich.panel.transforms import Vector

Found = tuple[Table, str]
Mask = NDArray[np.bool_]


class Named(NamedTuple):
    """A column that was found by asking for it, and not taken with the rest of its table."""

    table: Table
    column: str


class Catalog:
    """Tables by level: those of a panel file come after those of the file it extends."""

    def __init__(self, levels: Sequence[Sequence[Table]]) -> None:
        self.tables = [table for level in levels for table in level]
        self._levels = [level for level, tables in enumerate(levels) for _ in tables]
        self._found: dict[str, Found] = {}

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> Found:
        """The column of a name, label or code. Case and spacing count only where they must."""
        if name not in self._found:
            self._found[name] = self._search(name)
        return self._found[name]

    def _matches(self, name: str) -> list[tuple[int, Table, str]]:
        """In each file, at the best frequency that has any. Names go before labels."""
        matches = []
        for level, first in zip(self._levels, self.tables, strict=True):
            table = next((x for x in (first, *first.others) if x.answering(name)), first)
            matches += [(level, table, column) for column in table.answering(name)]
        exact = [match for match in matches if match[2] == name]
        return exact or [match for match in matches if match[1].named(name)] or matches

    def _search(self, name: str) -> Found:
        if not (matches := self._matches(name)):
            tables = [table for first in self.tables for table in (first, *first.others)]
            known = list(dict.fromkeys(column for table in tables for column in table.names))
            labels = {x for table in tables for own in table.labels.values() for x in own.values()}
            hint = did_you_mean(name, known) or did_you_mean(name, sorted(labels))
            files = " or ".join(table.name for table in self.tables)
            short = (textwrap.shorten(column, 60, placeholder=" ...") for column in known[:12])
            hint = hint or f" The columns are {some([*short, *known[12:]], 12)}."
            raise PanelError(f'column "{name}" is not in {files}.{hint}')
        level, table, column = matches[-1]
        rivals = [twin for _, other, twin in matches if other is table]
        if len(rivals) > 1 and not table.named(name) and not _all_equal(table, rivals):
            raise _ambiguous(name, table, rivals)
        if column in table.unreadable:
            raise DataError(table.unreadable[column])
        for other_level, other, twin in matches[:-1]:
            if twin in other.frame and other.frame[twin].equals(table.frame[column]):
                continue
            if other_level == level:
                raise PanelError(
                    f'column "{name}" is ambiguous: "{twin}" in {other.name} and "{column}" in '
                    f"{table.name} differ. Rename or remove one."
                )
            notify(f'column "{column}" is taken from {table.name}, in place of {other.name}.')
        return Named(table, column)


def _all_equal(table: Table, columns: list[str]) -> bool:
    frame = table.frame
    return all(x in frame for x in columns) and all(
        frame[x].equals(frame[columns[0]]) for x in columns
    )


def _ambiguous(name: str, table: Table, columns: list[str]) -> PanelError:
    labels = [table.labels[column] for column in columns]
    keys = telling_keys(labels) + [OWN_NAME] * (len({x.get(OWN_NAME) for x in labels}) > 1)
    fix = "Name one of them."
    if keys and (full := next((x for x in labels if all(key in x for key in keys)), None)):
        options = dict(details_of(table).options)
        options["where"] = {**options.get("where", {}), **{key: full[key] for key in keys}}
        fix = f"Name one of them, or choose as in data = {inline_table(options.items())}."
    return PanelError(
        f'"{name}" is ambiguous: {table.name} has {len(columns):,} such series, {some(columns)}. '
        f"{fix}"
    )


def placed(place: str, own: Numbering, panel: Numbering | None, *, newer: bool) -> int:
    """By how many periods some data with no dates start after a panel's first table."""
    if (shift := offset(own, panel, newer=newer)) is None:
        raise PanelError(
            f"{place} has {own}, and the panel's first data {panel or 'are not numbered'}. With no "
            "dates, their rows cannot be matched. Give both the same rows, numbered alike, or date "
            'each, as in { path = "...", start = "1947Q3" }.'
        )
    return shift


class Gatherer:
    """Aligns columns, and gathers what the user should know into a few notices.

    Tables with no dates are placed by their row numbers. `numbering` is that of the first of them,
    or that of the `panel` for which these are further data. `newer` data may run past its own.
    """

    def __init__(self, panel: Sequence[Block] = (), *, newer: bool = False) -> None:
        self.numbering = panel[0].numbering if panel else None
        self._named: set[Found] = set()
        self._first: Table | None = None
        self._further, self._newer = bool(panel), newer
        self._partial: dict[str, dict[str, list[str]]] = defaultdict(dict)
        self._as_given: dict[str, dict[str, None]] = defaultdict(dict)
        self._remarks: dict[str, None] = {}
        self._aggregated: set[Found] = set()

    def values(self, found: Found, timeline: Timeline, how: str, skip: int = 0) -> Vector:
        """A column on a timeline, of which the first `skip` periods are not needed."""
        table, column = found
        aligned = align(table, column, self._in_own_periods(table, timeline), how)
        aligned.values[:skip] = np.nan
        if periods := [
            timeline.label(int(i)) for i in np.flatnonzero(aligned.partial) if i >= skip
        ]:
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

    def sure_values(
        self, found: Found, timeline: Timeline, how: str, needed: Mask, skip: int = 0
    ) -> Vector:
        """As `values`. An ambiguous cell is refused where `needed`, and left out elsewhere."""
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
        """A column's values on a timeline, less the periods in which it has an ambiguous cell."""
        table, column = found
        for ambiguity in details_of(table).ambiguities.get(column, ()):
            if any((table, other) in self._named for other in ambiguity.settled_by):
                continue
            positions = periods_of_rows(table, ambiguity.rows, timeline) - timeline.first
            inside = np.flatnonzero((positions >= 0) & (positions < len(timeline)))
            if needed is not None and len(used := inside[needed[positions[inside]]]):
                raise DataError(ambiguity.message(table.frame.index, int(used[0])))
            values[positions[inside]] = np.nan
        return values

    def span(self, table: Table, like: Timeline) -> Timeline:
        """The panel's periods that a table's rows touch."""
        rows, shift = span(table, like), self._shift(table)
        return rows.between(rows.first + shift, rows.last + shift)

    def _shift(self, table: Table) -> int:
        """By how many periods a table with no dates starts after the panel's first table."""
        if table.frequency is not None:
            return 0
        own = Numbering(details_of(table).first_number, len(table.frame))
        if not self._further and self._first is None:
            self._first, self.numbering = table, own
        elif table is not self._first:
            for one in (table, self._first or table):
                refuse_empty_start(one)
        return placed(table.name, own, self.numbering, newer=self._newer)

    def _in_own_periods(self, table: Table, timeline: Timeline) -> Timeline:
        shift = self._shift(table)
        return timeline.between(timeline.first - shift, timeline.last - shift)

    def is_aggregated(self, found: Found) -> bool:
        """Whether a column that has been gathered had values by month or by day."""
        return found in self._aggregated

    def report(self) -> None:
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
        for remark in list(self._remarks)[:5]:
            notify(remark)
        if len(self._remarks) > 5:
            notify(f"{len(self._remarks) - 5} more columns have remarks like these.")
