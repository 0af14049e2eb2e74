"""Decide whether a column of newer data is the series that the fit read under that name.

Its name is not enough if its keys or its sheet differ from the fit's, or if the fit's files had
different columns of that name. It is then taken only if it repeats the old values.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from datarich.datafiles.cells import name_key
from datarich.datafiles.date_labels import MONTHS
from datarich.datafiles.layouts.across import ACROSS, SECTION
from datarich.datafiles.layouts.long_form import LONG_FORM
from datarich.datafiles.loading import DataFile
from datarich.datafiles.naming import inline_table, spellings
from datarich.datafiles.table import Table, details_of
from datarich.errors import PanelError
from datarich.panel.origins import ColumnValues
from datarich.panel.reading.source_columns import is_title, keys_of
from datarich.panel.vintages.newer_columns import Match, Wanted
from datarich.panel.vintages.overlap import disagree, repeats

_YEAR = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")
_DEFAULT_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad|planilha|лист) ?\d", re.I)
GIVE_PANEL_FILE = "Give its panel file, with the newer data in it, in place of the data files."


@dataclass(frozen=True, eq=False)
class Candidate(Match):
    """A match in a `file`. Any `error` is raised unless the column repeats the old values."""

    file: DataFile
    error: str = ""

    @property
    def place(self) -> tuple[object, ...]:
        """Where the column is among the newer data: the same however its file was read."""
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


def by_heading_alone(wanted: Wanted, table: Table, column: str) -> bool:
    """Say whether a column is only under a heading of the wanted name.

    Where dates run along a row, the row of a series that has no value yet looks like a heading.
    """
    labels = dict(table.labels.get(column, {}))
    name = name_key(wanted.name)
    if name not in spellings(labels.pop(SECTION, "")):
        return False
    in_fit = dict(wanted.record.keys).get(SECTION, "") if wanted.record else ""
    return not any(name in spellings(x) for x in (in_fit, *labels.values()))


def mismatch_error(wanted: Wanted, table: Table, column: str, file: DataFile, panel: str) -> str:
    """Word the error for a newer column that may be another series, or else return ""."""
    if wanted.series.origin is None:
        return (
            f'{panel} does not record which columns its series came from, and "{column}" in '
            f"{table.name} does not repeat its values. {GIVE_PANEL_FILE}"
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
            f'{panel} does not record the keys of its series, and "{column}" in {table.name} does '
            f"not repeat its values. {if_the_same(where=dict(list(keys.values())[:4]))}"
        )
    for key, label in wanted.record.keys:
        labels = table.labels.get(column, {}).values()
        has_it = any(_spellings(key, label) & _spellings(key, other) for other in labels)
        if name_key(key) in keys.keys() - stated and not has_it:
            key, own = keys[name_key(key)]
            return (
                f'{table.name}: "{wanted.name}" has the {key} "{own}", and the fit\'s has '
                f'"{label}". Give a file with the fit\'s {key}. {if_the_same(where={key: own})}'
            )
    sheet, usual = details_of(table).dialect.sheet, wanted.dialect.sheet
    other_sheet = sheet and usual and name_key(sheet) != name_key(usual)
    if other_sheet and not file.sheet and not _DEFAULT_SHEET.fullmatch(sheet or ""):
        return (
            f'{table.name}: the fit read "{wanted.name}" from the sheet "{usual}". Give the '
            f"workbook that has that. {if_the_same(sheet=sheet)}"
        )
    own_file = wanted.dialect.file and wanted.dialect.file == details_of(table).dialect.file
    own_sheet = usual and sheet == usual and not _DEFAULT_SHEET.fullmatch(usual)
    if wanted.record.has_namesake and not (own_file or own_sheet):
        return (
            f'the files of {panel} had different columns of one name, and "{column}" in '
            f'{table.name} does not repeat the values of "{wanted.series.name}". '
            f"{_tell_apart(wanted)}"
        )
    return ""


def _tell_apart(*wanted: Wanted) -> str:
    """Word the ways to show which of some columns of one name a newer one is."""
    names = " or ".join(dict.fromkeys(f'"{x.dialect.file}"' for x in wanted if x.dialect.file))
    rename = f", name the file {names} as the fit's was" if names else ""
    return f"Include some earlier rows{rename}, or give a panel file that names the newer data."


def _spellings(key: str, label: str) -> frozenset[str]:
    """Return a label's spellings, less what may change while its series stays the same.

    That is any year, such as the base year, and in a title any number or month.
    """
    if is_title(key):
        words = re.findall(r"[^\W\d_]{2,}", label.casefold())
        return frozenset([" ".join(word for word in words if word not in MONTHS)])
    return spellings(_YEAR.sub("", label))


def resolve_conflict(candidates: list[Candidate], panel: str) -> list[Candidate]:
    """Narrow down the `candidates` that are all one newer column, if they are for different series.

    It prefers those with no `error`, then those of the same frequency, then those from a file of
    the same name. If the rest still conflict, each gets an `error`.
    """
    if not _conflicting_pair(candidates):
        return candidates

    def preference(x: Candidate) -> tuple[bool, bool, bool]:
        return not x.error, x.table.frequency == x.wanted.frequency, x.same_file_name

    best = max(map(preference, candidates))
    kept = [x for x in candidates if preference(x) == best]
    if not (pair := _conflicting_pair(kept)):
        return kept
    first, second = (x.wanted for x in pair)
    error = (
        f'"{first.series.name}" and "{second.series.name}" of {panel} came from different columns '
        f'of one name, and "{kept[0].column}" in {kept[0].table.name} repeats neither. '
        f"{_tell_apart(first, second)}"
    )
    return [replace(x, error=x.error or error) for x in kept]


def _conflicting_pair(candidates: Sequence[Candidate]) -> tuple[Candidate, Candidate] | None:
    """Return two candidates that are for different columns of the fit's files, if there are any."""
    for first, second in combinations(candidates, 2):
        a, b = first.wanted, second.wanted
        if a.record and b.record and (a.dialect, a.record.keys) != (b.dialect, b.record.keys):
            if not (a.held and b.held) or disagree(a.held, b.held, a.values.how):
                return first, second
        elif a.values.how == b.values.how and a.held and b.held:
            if disagree(a.held, b.held, a.values.how):
                return first, second
        elif a.series.origin and b.series.origin and a.values.how == b.values.how:
            # With no columns kept, the series themselves must differ though their source does not.
            same_source = a.series.origin.program == b.series.origin.program
            whole = [x.values.columns[""] for x in (a, b) if "" in x.values.columns]
            if same_source and len(whole) == 2 and disagree(whole[0], whole[1], a.values.how):
                return first, second
    return None


def confirmed(cells: dict[Candidate, ColumnValues]) -> list[Candidate]:
    """Keep the candidates that have no `error`, or that repeat the old values. Refuse any other.

    One is just dropped if its series has a better one, if its column is another series', or if it
    is a namesake in what has proved to be another of the fit's files.
    """
    kept = [
        x
        for x, newer in cells.items()
        if not x.error or (x.wanted.held and repeats(x.wanted.held, newer, x.wanted.values.how))
    ]
    supplied, taken = {x.wanted for x in kept}, {x.place for x in kept}
    for one in cells:
        if one.wanted in supplied or one.place in taken:
            continue
        # As when fr.csv has "cpi" too, but the fit took that from de.csv and only "ip" from fr.csv.
        read_as = {x.wanted.dialect for x in kept if x.file is one.file}
        is_namesake = one.wanted.record and one.wanted.record.has_namesake
        if not (is_namesake and read_as and one.wanted.dialect not in read_as):
            raise PanelError(one.error)
    return kept
