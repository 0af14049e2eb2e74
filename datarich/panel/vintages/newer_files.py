"""Find a panel's columns in newer data files, which are read as the panel's own were."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from typing import TypeVar

from datarich.datafiles.dialect import Dialect, OtherFileError, RangeError
from datarich.datafiles.loading import DataFile, load_table
from datarich.datafiles.table import Table, column_names, details_of, find_columns
from datarich.errors import DataError, PanelError, UnusedDataWarning, notify, some
from datarich.panel.origins import ColumnValues
from datarich.panel.reading.column_lookup import Catalog, choose_column
from datarich.panel.spec import sources
from datarich.panel.vintages.identity import (
    GIVE_PANEL_FILE,
    Candidate,
    by_heading_alone,
    confirmed,
    mismatch_error,
    resolve_conflict,
)
from datarich.panel.vintages.newer_columns import Wanted, newer_cells, reading_dialect
from datarich.panel.vintages.overlap import disagree
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues

Item = TypeVar("Item")


def in_files(
    series: Sequence[HeldSeries], files: Sequence[DataFile], panel: str
) -> dict[HeldSeries, SeriesValues]:
    """Return the newer values of each series that has any column in the files.

    `panel` is the panel's name.
    """
    wanted = [column for one in series for column in _wanted(one)]
    by_dialect = _grouped(wanted, reading_dialect)
    by_file = [_in_file(file, by_dialect, panel) for file in files]
    found = [one for _, own in by_file for one in own]
    met = {one.wanted for one in found}
    if unknown := [x.name for x in wanted if x not in met and not x.series.origin]:
        raise PanelError(
            f"{panel} does not record which columns its series came from, and the newer data have "
            f"none named {some(unknown)}. {GIVE_PANEL_FILE}"
        )
    for table in (table for table, own in by_file if not own):
        _no_columns(table, list(dict.fromkeys(x.name for x in wanted if x not in met)), panel)
    by_column = _grouped(found, lambda x: x.place).values()
    resolved = [x for same_column in by_column for x in resolve_conflict(same_column, panel)]
    order = {column: position for position, column in enumerate(wanted)}
    found = sorted(resolved, key=lambda x: order[x.wanted])
    cells = dict(zip(found, newer_cells(found), strict=True))
    found = confirmed(cells)

    result: dict[HeldSeries, SeriesValues] = {}
    for column, own in _grouped(found, lambda x: x.wanted).items():
        origin = column.series.origin
        program = origin.program if origin else (("column", column.name),)
        values = result.get(column.series, SeriesValues(program, {}, column.values.how))
        result[column.series] = values.with_column(column.name, _joined(own, cells))
    return result


def _grouped(items: Iterable[Item], key: Callable[[Item], object]) -> dict:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _wanted(series: HeldSeries) -> Iterator[Wanted]:
    """Yield a series' columns. If its source is not known, try a column of its own name."""
    values = series.values()
    if series.origin is None:
        yield Wanted(series, values, series.name, values.columns[""])
        return
    for name in sources.columns_of(list(series.origin.program)):
        yield Wanted(series, values, name, values.columns.get(name))


def _in_file(
    file: DataFile, by_dialect: dict[Dialect, list[Wanted]], panel: str
) -> tuple[Table, list[Candidate]]:
    """Read a file in each way that the fit read any of its own, and find that way's columns.

    Return one of its tables too, for messages.
    """
    found: list[Candidate] = []
    tables: list[Table] = []
    failures: list[tuple[DataError, list[Wanted]]] = []
    for dialect, wanted in by_dialect.items():
        with warnings.catch_warnings(record=True, action="always") as notices:
            try:
                table = _load(file, dialect, wanted)
            except DataError as error:
                failures.append((error, wanted))
                continue
        tables.append(table)
        own = [x for column in wanted if (x := _find(column, table, file, panel))]
        found += own
        for notice in notices if own else ():
            warnings.warn(notice.message, stacklevel=2)
    # That gdp.csv cannot be read as the fit's monthly file was is no fault. It is one if the file
    # has that one's columns, or is a workbook whose sheet for them could not be read.
    sheets = {details_of(table).dialect.sheet for table in tables}
    for failure, wanted in failures:
        has_them = any(x.name in Catalog([[table]]) for table in tables for x in wanted)
        on_their_sheet = wanted[0].dialect.sheet and sheets.isdisjoint(
            [None, wanted[0].dialect.sheet]
        )
        if not found or ((has_them or on_their_sheet) and not isinstance(failure, OtherFileError)):
            raise failure
    return tables[0], found


def _no_columns(table: Table, lacking: Sequence[str], panel: str) -> None:
    """Refuse a file that has no wanted column, if it may have been meant for those `lacking`."""
    cause = f"{table.name} has none of the columns that {panel} read"
    if lacking:
        raise PanelError(
            f"{cause}, such as {some(lacking, 4)}. It has {some(column_names(table), 4)}. Rename "
            "them, or leave this file out."
        )
    notify(f"{cause}, and is not used.", UnusedDataWarning)


def _load(file: DataFile, dialect: Dialect, wanted: Sequence[Wanted]) -> Table:
    """Read a file as the fit's was.

    The fit's `range` may not suit it. So that applies only if the panel or the whole file has no
    dates, or the file does not make clear which columns are the wanted ones.
    """
    file = replace(file, earlier=dialect, wanted=tuple(x.name for x in wanted))
    frequency = wanted[0].series.sample.frequency
    if not dialect.range or file.range:
        return load_table(file, frequency)
    whole = replace(file, earlier=replace(dialect, range=None))
    with suppress(DataError):
        if wanted[0].series.sample.dated and _is_clear(
            table := load_table(whole, frequency), file.wanted
        ):
            return table
    try:
        part = load_table(file, frequency)
    except RangeError:
        raise
    except DataError:
        pass
    else:
        if dialect.layout in (part.layout, "") and any(x in Catalog([[part]]) for x in file.wanted):
            return part
    return load_table(whole, frequency)


def _is_clear(table: Table, names: Sequence[str]) -> bool:
    """Say whether a table has dates, and has each of these names just once if at all."""
    found = [columns for name in names if (columns := find_columns(table, name))]
    if not (table.frequency and found) or any(len(columns) > 1 for columns in found):
        return False
    return not any(x in table.unreadable or f"{x}.1" in table.frame for [x] in found)


def _find(wanted: Wanted, first: Table, file: DataFile, panel: str) -> Candidate | None:
    """Find a column among a file's tables. Of several by its name, prefer those with its keys."""
    tables = sorted((first, *first.others), key=lambda x: x.frequency != wanted.frequency)
    for table in tables:
        columns = find_columns(table, wanted.name)
        if columns := [x for x in columns if not by_heading_alone(wanted, table, x)]:
            errors = {x: mismatch_error(wanted, table, x, file, panel) for x in columns}
            likely = [x for x in columns if not errors[x]] or columns
            if wanted.record and errors[likely[0]]:
                likely = likely[:1]
            column = choose_column(wanted.name, table, likely)
            return Candidate(wanted, table, column, file, errors[column])
    return None


def _joined(found: list[Candidate], cells: dict[Candidate, ColumnValues]) -> ColumnValues:
    """Join what several files have of one column.

    If they disagree, only those at the fit's frequency are used, and these must agree.
    """
    wanted = found[0].wanted

    def conflicts(among: list[Candidate]) -> list[tuple[Candidate, Candidate]]:
        pairs = combinations(among, 2)
        return [(a, b) for a, b in pairs if disagree(cells[a], cells[b], wanted.values.how)]

    usual = [x for x in found if cells[x].frequencies == [wanted.frequency]]
    if usual and conflicts(found) and not conflicts(usual):
        others = some(x.table.name for x in found if x not in usual)
        notify(
            f'"{wanted.name}" is taken from {usual[0].table.name}, which has it at the fit\'s '
            f"frequency, and not from {others}.",
            UnusedDataWarning,
        )
        found = usual
    for a, b in conflicts(found):
        raise PanelError(
            f'the newer data: "{wanted.name}" is in both {a.table.name} and {b.table.name}, with '
            "different values for one period. Remove it from one, or update with each in turn."
        )
    joined = ColumnValues({})
    for column in (cells[x] for x in found):
        own = {
            x: column[x].overlaid(joined[x]).overlaid(column[x].known()) for x in column.frequencies
        }
        joined = ColumnValues({**joined.by_frequency, **own})
    return joined
