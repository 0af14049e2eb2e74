"""Turn the cells of a series into numbers, under the decimal mark that its file uses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles.cells import Cell, Column, as_text, is_number
from datarich.datafiles.layouts.plain import RawSeries
from datarich.errors import DataError


def any_number(cells: Sequence[Cell]) -> bool:
    """Return whether any cell starts with a digit, signs aside. So "$5" is a flaw, not a note."""
    return any(not isinstance(c, str) or c.strip(" $€£-+")[:1].isdigit() for c in cells)


def column_values(
    raw: RawSeries,
    name: str,
    column: Column,
    marks: set[str],
    decimal: str | None,
    delimiter: str | None,
) -> tuple[NDArray[np.float64], str | None]:
    """Return a column's values under the right decimal mark, and any remark on them.

    `marks` holds the user's `decimal` if there is one, and otherwise the marks that the file's
    columns prove. Raise DataError if a cell is not a number, or if the mark is ambiguous.
    """
    if column.bad_row is not None:
        text = as_text(raw.cells[column.bad_row])
        cause = "is not written like the other numbers" if is_number(text) else "is not a number"
        raise DataError(
            f'{raw.at(column.bad_row)}, column "{name}": "{text[:60]}" {cause}. Correct it, or '
            "leave the cell empty if the value is missing."
        )
    if column.proves:
        if decimal and decimal != column.proves:
            raise DataError(
                f'{raw.at(0)}, column "{name}": its decimal mark is "{column.proves}", but '
                f'`decimal` says "{decimal}". Correct one of them.'
            )
        return column.values[column.proves], column.remark
    differ = np.flatnonzero(np.abs(column.values["."] - column.values[","]) > 0)
    if len(marks) == 1 or not differ.size:
        return column.values[min(marks, default=".")], column.remark
    text = as_text(raw.cells[differ[0]])
    if not marks:
        grouped = _has_hundreds_beside(column, differ, "," if "." in text else ".")
        thousands_comma = "," in text and grouped
        decimal_point = "." in text and not grouped and delimiter != ";"
        if thousands_comma or decimal_point:
            return column.values["."], column.remark
    raise DataError(
        f'{raw.at(differ[0])}, column "{name}": "{text}" is ambiguous, as its mark may be a '
        'decimal mark or a thousands separator. Say which, as in { path = "...", decimal = "," }.'
    )


def _has_hundreds_beside(column: Column, marked: NDArray[np.int64], decimal: str) -> bool:
    """Return whether the unmarked numbers suggest that the others' mark separates thousands.

    For example, 987 beside "1,012" is nearer to 1012 than to 1.012. `marked` lists the rows that
    have the mark, and `decimal` is the other mark.
    """
    sizes = np.abs(column.values[decimal])
    plain = np.delete(sizes, marked)
    largest = np.fmax.reduce(plain, initial=0.0)
    return bool(largest >= 100 and largest > sizes[marked].min() / np.sqrt(1000))


def transformation_code(text: str) -> int | str:
    """Return a FRED transformation code as an integer, or as written if it is not one."""
    whole = text.replace(",", ".").removesuffix(".0")
    return int(whole) if whole.isdecimal() and len(whole) < 5 else text
