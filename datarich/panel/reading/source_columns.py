"""Describe a table's column as a panel keeps it: its frequency, its keys and its own values."""

import re
from collections.abc import Iterable

import numpy as np

from datarich.datafiles.cells import is_number
from datarich.datafiles.date_labels import is_date
from datarich.datafiles.layouts.long_form import ATTRIBUTE, LONG_FORM
from datarich.datafiles.layouts.plain import FREQUENCY_NAME
from datarich.datafiles.naming import OWN_NAME
from datarich.datafiles.table import Table, columns_named, details_of
from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.timeline import Periods, periods_at

# Words in the key of a label, or in a title, that changes from one release to the next.
_OF_A_RELEASE = re.compile(
    r"release|vintage|publi|revis|real.?time|extract|download|update|mise à jour|stand\b",
    re.IGNORECASE,
)


def is_title(key: str) -> bool:
    """Say whether a label under this key is a line of text from above its table."""
    return bool(re.fullmatch(r"title( \d+)?", key))


def keys_of(table: Table, column: str) -> tuple[tuple[str, str], ...]:
    """Return the labels that say which series a column is, as against those that describe it.

    Flags, dates, the frequency and notes on the release are left out. So are numbers, except in
    long form, where they are codes.
    """
    return tuple(
        (key, label)
        for key, label in table.labels.get(column, {}).items()
        if key != OWN_NAME
        and not (_OF_A_RELEASE.search(key) or ATTRIBUTE.search(key) or FREQUENCY_NAME.match(key))
        and not (is_date(label) or (is_title(key) and _OF_A_RELEASE.search(label)))
        and (table.layout == LONG_FORM or not is_number(label))
    )


def has_namesake(table: Table, column: str, tables: Iterable[Table]) -> bool:
    """Say whether one of the other `tables` has a column that could be taken for this one."""
    for other in tables:
        if other is not table and other.frequency == table.frequency:
            for twin in columns_named(other, column):
                differs = twin in other.frame and not other.frame[twin].equals(table.frame[column])
                if differs and keys_of(other, twin) == keys_of(table, column):
                    return True
    return False


def cells_of(table: Table, column: str, frequency: str, shift: int = 0) -> ColumnValues:
    """Return a column's cells at a `frequency` whose periods each hold at most one of its values.

    Ambiguous cells are left out. Blank ones are kept only in newer data. With no dates, row 1 is
    the period 1 + `shift`.
    """
    details = details_of(table)
    values = table.frame[column].to_numpy()
    rows = details.listed.get(column, np.flatnonzero(~np.isnan(values)))
    # Two columns of one name are not ambiguous to a user who has asked for both.
    ambiguous = [x.rows for x in details.ambiguities.get(column, ()) if not x.settled_by]
    rows = np.setdiff1d(rows, np.concatenate([rows[:0], *ambiguous]))
    cells = TimeSeries(periods_of(table, rows, frequency, shift), values[rows])
    listed = np.unique(cells.periods)
    return ColumnValues({frequency: TimeSeries(listed, cells.known().at(listed))})


def periods_of(table: Table, rows: Periods, frequency: str, shift: int = 0) -> Periods:
    """Return the period in which each of a table's `rows` falls, as `cells_of` places them."""
    index = table.frame.index
    if table.frequency is None:
        return np.asarray(index.to_numpy()[rows] + shift)
    return periods_at(index.asi8[rows], table.frequency, frequency)
