"""The numbers in a data file at one frequency, and how a series is found among them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from datarich.datafiles.ambiguities import Ambiguity
from datarich.datafiles.cells import name_key
from datarich.datafiles.choosing import FREQUENCY_WORDS
from datarich.datafiles.naming import Index
from datarich.datafiles.numbering import EMPTY_ROW
from datarich.errors import DataError, notify, some

WORDS = {code: word for word, code in FREQUENCY_WORDS.items()}


@dataclass(frozen=True, eq=False)
class FileDetails:
    """What a panel needs to know of how a table's file was written."""

    stamped: bool = False  # its dates are days, which do not show that a column is less frequent
    options: tuple[tuple[str, Any], ...] = ()  # that name its file in a panel file
    ambiguities: Mapping[str, Sequence[Ambiguity]] = field(default_factory=dict)  # by column
    first_number: int | None = None  # with no dates: what its index or its file calls period 1
    empty_start: str | None = None  # the place of an empty row, which may be its first period


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers in a data file.

    `frame` is in time order, on a PeriodIndex, or on a RangeIndex from 1 if there are no dates.
    `codes` are the FRED transformation codes as written, where the file has a row of them.
    `unreadable` says why each other column is not in `frame`, and `text_columns` lists those that
    hold no number at all. `remarks` are for whoever uses a column. `labels` are what the file says
    of each series, by key, and `layout` how it is laid out. `others` are the file's tables at other
    frequencies.
    """

    name: str
    frame: pd.DataFrame
    codes: Mapping[str, int | str] = field(default_factory=dict)
    unreadable: Mapping[str, str] = field(default_factory=dict)
    text_columns: frozenset[str] = frozenset()
    remarks: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    layout: str = "a vector for each series"
    others: tuple["Table", ...] = ()
    _spare: frozenset[str] = frozenset()
    _details: FileDetails = field(default_factory=FileDetails)

    @property
    def frequency(self) -> str | None:
        """One of D (daily or weekly), M, Q and Y, or None with no dates."""
        index = self.frame.index
        return index.freqstr[0] if isinstance(index, pd.PeriodIndex) else None

    @property
    def stem(self) -> str:
        """Its file's name, with no folder or suffix. A DataFrame has none."""
        path = dict(self._details.options).get("path", "...")
        return "" if path == "..." else PureWindowsPath(path).stem  # which takes either slash

    @property
    def names(self) -> list[str]:
        """Every column, readable or not."""
        return [*self.frame.columns, *self.unreadable]

    @property
    def series(self) -> list[str]:
        """The readable columns, less those that only repeat a table of another frequency."""
        return [name for name in self.frame if name not in self._spare]

    def named(self, name: str) -> list[str]:
        """The columns of a name, in any letter case and spacing."""
        return self._by_key.get(name_key(name), [])

    def answering(self, text: str) -> list[str]:
        """The columns of a name, or else those that have it as a label or a code."""
        if found := self.named(text):
            return found
        found = self._index.find(text)
        return [name for name in found if name not in self.text_columns] or found

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for name in self.names:
            found[name_key(name)].append(name)
        return found

    @cached_property
    def _index(self) -> Index:
        return Index(self.labels)


def whole_frame(table: Table) -> pd.DataFrame:
    """For whoever uses every number of a table, so that none may be unreadable or ambiguous."""
    for name, flaw in table.unreadable.items():
        if name not in table.text_columns:
            raise DataError(flaw)
    for ambiguities in table._details.ambiguities.values():
        raise DataError(ambiguities[0].message(table.frame.index))
    refuse_empty_start(table)
    return table.frame


def details_of(table: Table) -> FileDetails:
    return table._details


def refuse_empty_start(table: Table) -> None:
    """For whoever counts a table's periods from its first."""
    if table._details.empty_start:
        raise DataError(f"{table._details.empty_start}: {EMPTY_ROW}")


def note_other_frequencies(table: Table) -> None:
    """For whoever takes all of a table: what its file has only at another frequency."""
    for other in table.others:
        names = [x for x in other.series if not table.answering(x)]
        if names and other.frequency:
            word = WORDS[other.frequency]
            notify(
                f"{table.name}: left out the {word} series {some(names)}. To read them, give "
                f'where = {{ frequency = "{word}" }}.'
            )
        elif names:
            notify(f"{table.name}: left out {some(names)}, which have no dates of their own.")
