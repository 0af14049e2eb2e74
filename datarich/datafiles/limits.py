"""The limits on the size of data files and panels. Up to them, reading fits in 2 GB of memory."""

from datarich.errors import DataError

MEGABYTE = 1_000_000
FILE_BYTES = 150 * MEGABYTE
UNPACKED_BYTES = 400 * MEGABYTE
NON_SHEET_BYTES = 50 * MEGABYTE  # styles and shared text, which are held in memory whole
PANEL_FILE_BYTES = 10 * MEGABYTE
ROWS = 1_000_000
DATES = 100_000  # or the rows of a table that has none
SERIES = 10_000
COLUMNS = SERIES + 100  # room for dates and notes
SERIES_IN_FILE = 200_000  # in long form, before `where` chooses
CELLS = 8_000_000
PERIODS = 10_000
SCALED_PERIODS = 60  # periods whose shocks [volatility] scales
PERIODS_AHEAD = 400  # beyond the end of a sample
LAGS = 12
FACTORS = 100


def check_table(place: str, rows: int, columns: int, most_rows: int = ROWS) -> None:
    """Refuse a table that is past the limits."""
    for count, limit, unit in (
        (rows, most_rows, "rows"),
        (columns, COLUMNS, "columns"),
        (rows * columns, CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                f"{place}: the table is too large, with at least {count:,} {unit} against a limit "
                f"of {limit:,}. Keep only the data you need, and delete stray cells far from them."
            )


def check_workbook(place: str, unpacked: int, outside_sheets: int) -> None:
    """Refuse a workbook that unpacks to too many bytes, in all or outside its sheets."""
    for size, limit in ((unpacked, UNPACKED_BYTES), (outside_sheets, NON_SHEET_BYTES)):
        if size > limit:
            raise DataError(
                f"{place}: the workbook is too large. Its contents unpack to {size // MEGABYTE:,} "
                f"MB, against a limit of {limit // MEGABYTE} MB. Save the sheet you need as CSV."
            )


def check_panel(place: str, periods: int, series: int) -> None:
    """Refuse a panel that is past the limits."""
    for count, limit, unit in (
        (periods, PERIODS, "periods"),
        (series, SERIES, "series"),
        (periods * series, CELLS, "cells"),
    ):
        if count > limit:
            raise DataError(
                f"{place}: the panel is too large, with {count:,} {unit} against a limit of "
                f"{limit:,}. Shorten the sample or use fewer series."
            )
