"""Find a panel's columns in newer data files, which are read as the panel's own were.

A column is found by its name. Where there is reason to doubt that it is the fit's series, as when
its country differs, it is taken only if it repeats the old values.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeVar

from datarich.datafiles.cells import name_key
from datarich.datafiles.dialect import Dialect, OtherSeriesError
from datarich.datafiles.layouts.across import ACROSS, SECTION
from datarich.datafiles.layouts.long_form import LONG_FORM
from datarich.datafiles.loading import DataFile, load_table
from datarich.datafiles.naming import inline_table, spellings
from datarich.datafiles.table import Table, column_names, details_of, find_columns
from datarich.errors import DataError, PanelError, UnusedDataWarning, notify, some
from datarich.panel.origins import ColumnValues
from datarich.panel.reading.column_lookup import Catalog, choose_column
from datarich.panel.reading.source_columns import keys_of
from datarich.panel.spec import sources
from datarich.panel.vintages.newer_columns import Match, Wanted, newer_cells, to_load
from datarich.panel.vintages.overlap import disagree, repeats
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues

Item = TypeVar("Item")
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_DEFAULT_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad|planilha|лист) ?\d", re.I)
_GIVE_PANEL_FILE = "Give its panel file, with the newer data in it, in place of the data files."


@dataclass(frozen=True, eq=False)
class _Found(Match):
    """A match in a `file`. Any `doubt` is the error if it does not repeat the old values."""

    file: DataFile
    doubt: str = ""

    @property
    def cells(self) -> tuple[object, ...]:
        """What tells the newer column from all others, however its file was read."""
        labels = self.table.labels.get(self.column, {})
        dialect = details_of(self.table).dialect
        return (
            self.file,
            dialect.sheet,
            dialect.range,
            self.table.frequency,
            self.column,
            *labels.items(),
        )

    @property
    def same_file_name(self) -> bool:
        name = self.wanted.dialect.file
        return bool(name) and name == details_of(self.table).dialect.file


def in_files(
    series: Sequence[HeldSeries], files: Sequence[DataFile], place: str
) -> dict[HeldSeries, SeriesValues]:
    """Return the newer values of each series that has any column in the files.

    `place` is the panel's name.
    """
    wanted = [column for one in series for column in _wanted(one)]
    by_dialect = _grouped(wanted, to_load)
    by_file = [_in_file(file, by_dialect, place) for file in files]
    found = [one for _, own in by_file for one in own]
    met = {one.wanted for one in found}
    if unknown := [x.name for x in wanted if x not in met and not x.series.origin]:
        raise PanelError(
            f"{place} does not record which columns its series came from, and the newer data have "
            f"none named {some(unknown)}. {_GIVE_PANEL_FILE}"
        )
    for table in (table for table, own in by_file if not own):
        _no_columns(table, list(dict.fromkeys(x.name for x in wanted if x not in met)), place)
    for claims in _grouped(found, lambda x: x.cells).values():
        _settle_claims(claims, found, place)
    cells = dict(zip(found, newer_cells(found), strict=True))
    found = _without_doubts(cells)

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
    file: DataFile, by_dialect: dict[Dialect, list[Wanted]], place: str
) -> tuple[Table, list[_Found]]:
    """Read a file in each way that the fit read any of its own, and find that way's columns.

    Return one of its tables too, for messages.
    """
    found: list[_Found] = []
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
        own = [x for column in wanted if (x := _find(column, table, file, place))]
        found += own
        for notice in notices if own else ():
            warnings.warn(notice.message, stacklevel=2)
    # That a file cannot be read in one way is no fault, if it is the file of other series.
    for failure, wanted in failures:
        has_them = any(x.name in Catalog([[table]]) for table in tables for x in wanted)
        if not found or (has_them and not isinstance(failure, OtherSeriesError)):
            raise failure
    return tables[0], found


def _no_columns(table: Table, lacking: Sequence[str], place: str) -> None:
    """Refuse a file that has no wanted column, if it may have been meant for those `lacking`."""
    cause = f"{table.name} has none of the columns that {place} read"
    if lacking:
        raise PanelError(
            f"{cause}, such as {some(lacking, 4)}. It has {some(column_names(table), 4)}. Rename "
            "them, or leave this file out."
        )
    notify(f"{cause}, and is not used.", UnusedDataWarning)


def _load(file: DataFile, dialect: Dialect, wanted: Sequence[Wanted]) -> Table:
    """Read a file as the fit's was.

    The fit's `range` may not suit it. So that applies only if the whole file has no dates, or does
    not make clear which columns are the wanted ones.
    """
    file = replace(file, earlier=dialect, wanted=tuple(x.name for x in wanted))
    frequency = wanted[0].series.sample.frequency
    if not dialect.range or file.range:
        return load_table(file, frequency)
    whole = replace(file, earlier=replace(dialect, range=None))
    with suppress(DataError):
        if _is_clear(table := load_table(whole, frequency), file.wanted):
            return table
    with suppress(DataError):
        part = load_table(file, frequency)
        if part.layout == dialect.layout and any(x in Catalog([[part]]) for x in file.wanted):
            return part
    return load_table(whole, frequency)


def _is_clear(table: Table, names: Sequence[str]) -> bool:
    """Say whether a table has dates, and has each of these names just once if at all."""
    found = [columns for name in names if (columns := find_columns(table, name))]
    if not (table.frequency and found) or any(len(columns) > 1 for columns in found):
        return False
    return not any(x in table.unreadable or f"{x}.1" in table.frame for [x] in found)


def _find(wanted: Wanted, first: Table, file: DataFile, place: str) -> _Found | None:
    """Find a column among a file's tables. Of several by its name, prefer those with its keys."""
    tables = sorted((first, *first.others), key=lambda x: x.frequency != wanted.frequency)
    for table in tables:
        columns = find_columns(table, wanted.name)
        if columns := [x for x in columns if not _by_heading_alone(wanted, table, x)]:
            doubts = {x: _doubt(wanted, table, x, file, place) for x in columns}
            likely = [x for x in columns if not doubts[x]] or columns
            if wanted.record and doubts[likely[0]]:
                likely = likely[:1]
            column = choose_column(wanted.name, table, likely)
            return _Found(wanted, table, column, file, doubts[column])
    return None


def _by_heading_alone(wanted: Wanted, table: Table, column: str) -> bool:
    """Say whether a column is only under a heading of the wanted name.

    Where dates run along a row, the row of a series that has no value yet looks like a heading.
    """
    labels = dict(table.labels.get(column, {}))
    name = name_key(wanted.name)
    if name not in spellings(labels.pop(SECTION, "")):
        return False
    in_fit = dict(wanted.record.keys).get(SECTION, "") if wanted.record else ""
    return not any(name in spellings(x) for x in (in_fit, *labels.values()))


def _doubt(wanted: Wanted, table: Table, column: str, file: DataFile, place: str) -> str:
    """Word any reason to doubt that a newer column is the fit's, and how to overrule it."""
    if wanted.series.origin is None:
        return (
            f'{place} does not record which columns its series came from, and "{column}" in '
            f"{table.name} does not repeat its values. {_GIVE_PANEL_FILE}"
        )
    keys = {name_key(key): (key, label) for key, label in keys_of(table, column)}
    stated = set(map(name_key, file.where))

    def if_the_same(**options: object) -> str:
        line = inline_table([("path", file.written or "..."), *options.items()])
        return f"If it is the same series, say so, as in {line}."

    if wanted.record is None:
        if not keys or file.where or table.layout not in (LONG_FORM, ACROSS):
            return ""
        return (
            f'{place} does not record the keys of its series, and "{column}" in {table.name} does '
            f"not repeat its values. {if_the_same(where=dict(list(keys.values())[:4]))}"
        )
    labels = {x for label in table.labels.get(column, {}).values() for x in _spellings(label)}
    for key, label in wanted.record.keys:
        if name_key(key) in keys.keys() - stated and labels.isdisjoint(_spellings(label)):
            key, own = keys[name_key(key)]
            return (
                f'{table.name}: "{wanted.name}" has the {key} "{own}", and the fit\'s has '
                f'"{label}". Give the file that has that. {if_the_same(where={key: own})}'
            )
    sheet, usual = details_of(table).dialect.sheet, wanted.dialect.sheet
    other_sheet = sheet and usual and name_key(sheet) != name_key(usual)
    if other_sheet and not file.sheet and not _DEFAULT_SHEET.fullmatch(sheet or ""):
        return (
            f'{table.name}: the fit read "{wanted.name}" from the sheet "{usual}". Give the '
            f"workbook that has that. {if_the_same(sheet=sheet)}"
        )
    return ""


def _spellings(label: str) -> frozenset[str]:
    """Return the spellings of a label with no year in it, since a base year may change."""
    return spellings(_YEAR.sub("", label))


def _settle_claims(claims: list[_Found], found: list[_Found], place: str) -> None:
    """Decide whose a newer column is, if series that differ all lay claim to it.

    A claim with no doubt goes first, then one of the same frequency, then one from a file of the
    same name. The others leave `found`. If several remain, each gets a doubt.
    """
    if not _rivals(claims):
        return

    def strength(x: _Found) -> tuple[bool, bool, bool]:
        return not x.doubt, x.table.frequency == x.wanted.frequency, x.same_file_name

    best = max(map(strength, claims))
    kept = [x for x in claims if strength(x) == best]
    found[:] = [x for x in found if x not in claims]
    if rivals := _rivals(kept):
        first, second = (x.wanted.series.name for x in rivals)
        doubt = (
            f'"{first}" and "{second}" of {place} came from different columns of one name, and '
            f'"{kept[0].column}" in {kept[0].table.name} repeats neither. Give it some of the old '
            "rows, or the name of the fit's file. Or give a panel file that names the newer data."
        )
        kept = [replace(x, doubt=x.doubt or doubt) for x in kept]
    found += kept


def _rivals(claims: Sequence[_Found]) -> tuple[_Found, _Found] | None:
    """Return two claims that are for different columns of the fit's files, if there are any."""
    for first, second in combinations(claims, 2):
        a, b = first.wanted, second.wanted
        if a.record and b.record and (a.dialect, a.record.keys) != (b.dialect, b.record.keys):
            if not (a.held and b.held) or disagree(a.held, b.held, a.values.how):
                return first, second
        elif a.values.how == b.values.how and a.held and b.held:
            if disagree(a.held, b.held, a.values.how):
                return first, second
        elif a.series.origin and b.series.origin and a.values.how == b.values.how:
            same_source = a.series.origin.program == b.series.origin.program
            if same_source and disagree(a.values.columns[""], b.values.columns[""], a.values.how):
                return first, second
    return None


def _without_doubts(cells: dict[_Found, ColumnValues]) -> list[_Found]:
    """Keep the matches that are in no doubt, or that repeat the old values. Refuse any other.

    A match is just dropped if its series has a better one, or its column is another series'.
    """
    kept = [
        x
        for x, newer in cells.items()
        if not x.doubt or (x.wanted.held and repeats(x.wanted.held, newer, x.wanted.values.how))
    ]
    settled = {x.wanted for x in kept} | {x.cells for x in kept}
    for one in cells:
        if one.wanted not in settled and one.cells not in settled:
            raise PanelError(one.doubt)
    return kept


def _joined(found: list[_Found], cells: dict[_Found, ColumnValues]) -> ColumnValues:
    """Join what several files have of one column.

    If they disagree, those at the fit's frequency go first, and then one with the fit's file name.
    """
    wanted = found[0].wanted

    def conflicts(among: list[_Found]) -> list[tuple[_Found, _Found]]:
        pairs = combinations(among, 2)
        return [(a, b) for a, b in pairs if disagree(cells[a], cells[b], wanted.values.how)]

    if conflicts(found):
        found = [x for x in found if cells[x].frequencies == [wanted.frequency]] or found
    if conflicts(found):
        found = [x for x in found if x.same_file_name] or found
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
