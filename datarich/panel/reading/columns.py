"""The columns of a table: their names, their decimal mark and their transformation codes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.errors import DataError, notify
from datarich.panel.reading.cells import Cell, Column, Grid, is_number, name_key
from datarich.panel.reading.rows import Layout

_CODE_ROWS = ("transform", "tcode", "tcodes", "transformation")
_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)


def any_number(cells: Sequence[Cell]) -> bool:
    """Whether any cell holds a digit, so that "$5" is a flaw and not a note."""
    return any(not isinstance(c, str) or c.strip(" $€£-+")[:1].isdigit() for c in cells)


def header_names(grid: Grid, layout: Layout) -> list[str]:
    """The header's names, once it is sure that the rows line up under them."""
    width = len(grid.rows[layout.header])
    names = [grid.text(layout.header, column) for column in range(width)]
    names[0] = names[0].removeprefix("#").removeprefix("% ").strip()
    lengths = Counter(len(grid.rows[row]) for row in layout.body)
    if grid.guessed_encoding and not "".join(names).isascii():
        odd = next(name for name in names if not name.isascii())
        notify(
            f'{grid.place}: the file is not UTF-8, and is read as {grid.guessed_encoding}. If "'
            f'{odd}" looks wrong, give its `encoding`.'
        )
    for row in layout.body:
        if any(grid.text(row, column) for column in range(width, len(grid.rows[row]))):
            raise DataError(
                f"{grid.at(row)}: the row has {len(grid.rows[row])} cells and the header {width}. "
                "Name every column, and put quotes around a number that holds the delimiter."
            )
    named = max((column + 1 for column, name in enumerate(names) if name), default=0)
    if short := [row for row in layout.body if len(grid.rows[row]) < named]:
        if len(short) == len(layout.body):
            raise DataError(
                f"{grid.at(layout.header)}: the header has {named} names, but no row has more "
                f"than {max(lengths)} cells. Put quotes around a name that holds the delimiter."
            )
        if grid.delimiter == " ":
            raise DataError(
                f"{grid.at(short[0])}: the row has fewer cells than the header, and spaces do not "
                "show which is absent. Write NA for a missing value."
            )
        notify(
            f"{grid.at(short[0])}: the row has fewer cells than the header ({len(short)} in all "
            "do). The last columns are read as missing there; check that the file is whole."
        )
    return names + [""] * (max(lengths) - width)


def column_values(
    grid: Grid,
    body: list[int],
    position: int,
    name: str,
    column: Column,
    marks: set[str],
    decimal: str | None,
) -> tuple[NDArray[np.float64], str | None]:
    """A column's values under the right decimal mark, and any remark on them."""
    if column.bad_row is not None:
        row = body[column.bad_row]
        text = grid.text(row, position)
        cause = "is not written like the other numbers" if is_number(text) else "is not a number"
        raise DataError(
            f'{grid.at(row)}, column "{name}": "{text[:60]}" {cause}. Correct it, or leave the '
            "cell empty if the value is missing."
        )
    if column.proves:
        if decimal and decimal != column.proves:
            raise DataError(
                f'{grid.place}, column "{name}": its decimal mark is "{column.proves}", but '
                f'`decimal` says "{decimal}". Correct one of them.'
            )
        return column.values[column.proves], column.remark
    differ = np.flatnonzero(np.abs(column.values["."] - column.values[","]) > 0)
    if len(marks) == 1 or not differ.size:
        return column.values[min(marks, default=".")], column.remark
    row = body[differ[0]]
    text = grid.text(row, position)
    usual = {",": ".", ";": ","}.get(grid.delimiter or "")
    if not marks and "." in text and grid.delimiter != ";":
        return column.values["."], column.remark
    if not marks and "," in text and usual:
        value = column.values[usual][differ[0]]
        return column.values[
            usual
        ], f'"{text}" is read as {value:g}; if that is wrong, set `decimal`'
    raise DataError(
        f'{grid.at(row)}, column "{name}": "{text}" is ambiguous, as its mark may be a decimal '
        'mark or a thousands separator. Say which, as in { path = "...", decimal = "," }.'
    )


def sentinel_remark(values: NDArray[np.float64]) -> str | None:
    """Point out a number that statistical offices write for a missing value."""
    lowest = np.fmin.reduce(values)
    if lowest in _SENTINELS and (values[values > lowest] > lowest / 2).all():
        return (
            f"{lowest:g} is read as a number; if it marks missing values, leave those cells empty"
        )
    return None


def transformation_codes(
    grid: Grid, layout: Layout, positions: dict[str, int]
) -> dict[str, int | str]:
    """The row of transformation codes in a FRED-MD or FRED-QD file."""
    body = set(layout.body)
    for row in range(layout.header + 1, len(grid.rows)):
        label = grid.text(row, layout.date_columns[0] if layout.date_columns else 0)
        if row not in body and name_key(label).rstrip(": ") in _CODE_ROWS:
            texts = {name: grid.text(row, position) for name, position in positions.items()}
            whole = {
                name: text.replace(",", ".").removesuffix(".0") for name, text in texts.items()
            }
            return {
                name: int(text) if text.isdecimal() and len(text) < 5 else texts[name]
                for name, text in whole.items()
            }
    return {}
