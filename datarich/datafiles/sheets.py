"""Read a workbook's sheets as grids of cells, within the limits on a data file."""

from functools import partial

from datarich.datafiles import limits
from datarich.datafiles.cells import Grid, name_key
from datarich.errors import DataError, did_you_mean, notify
from datarich.workbook import Workbook


def open_workbook(content: bytes, place: str) -> Workbook:
    """Open an xlsx or xls file. `place` names it in messages."""
    return Workbook(content, place, partial(limits.check_workbook, place))


def find_sheet(book: Workbook, sheet: str) -> str:
    """Return the workbook's own name for a sheet that is given by name or by number, from 1."""
    for name in sorted(book.sheets, key=lambda name: name != sheet):
        if name_key(name) == name_key(sheet):
            return name
    if sheet.isdecimal() and 1 <= int(sheet[:9]) <= len(book.sheets):
        return book.sheets[int(sheet) - 1]
    listed = ", ".join(f'"{name}"' for name in book.sheets)
    hint = did_you_mean(sheet, book.sheets)
    raise DataError(f'{book.place}: there is no sheet "{sheet}", only {listed}.{hint}')


def sheet_grid(book: Workbook, name: str) -> Grid:
    """Return a sheet's cells. Refuse a sheet whose formulas have not been calculated."""
    place = f'{book.place}, sheet "{name}"'
    sheet = book.read(name, partial(limits.check_table, place))
    if sheet.uncalculated:
        raise DataError(
            f"{place}: some formulas have no stored result. Open the workbook in a "
            "spreadsheet and save it, so that they are calculated."
        )
    if sheet.formula_error:
        notify(f"{place}: spreadsheet errors such as {sheet.formula_error} are read as missing.")
    numbers = range(sheet.top + 1, sheet.top + 1 + len(sheet.rows))
    return Grid(place, sheet.rows, numbers, left=sheet.left, from_1904=book.from_1904)
