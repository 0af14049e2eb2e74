"""A DataFrame as a grid of cells, so that it meets the same checks as a file."""

import datetime
import numbers
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from datarich.errors import DataError, notify
from datarich.panel import limits
from datarich.panel.reading.cells import Cell, Grid, as_text
from datarich.panel.reading.dates import read_dates
from datarich.panel.reading.locating import find_layout
from datarich.panel.reading.rows import Layout

PLACE = "the DataFrame"


def frame_grid(frame: pd.DataFrame) -> tuple[Grid, Layout]:
    """The cells of a DataFrame, dated by its index or else by a column."""
    limits.check_table(PLACE, *frame.shape)
    if frame.empty:
        raise DataError(f"{PLACE}: it is empty. Give one column for each series.")
    if frame.columns.nlevels > 1:
        raise DataError(f"{PLACE}: its columns have several levels. Give each one plain name.")
    index = frame.index
    counting = pd.api.types.is_integer_dtype(index) and index.min() < 1000
    levels = [] if counting else [index.get_level_values(i) for i in range(index.nlevels)]
    names = ["date"] if len(levels) == 1 else [str(level.name or "") for level in levels]
    columns = [*map(_cells, levels), *(_cells(column) for _, column in frame.items())]
    rows: list[Sequence[Cell]] = [[*names, *map(str, frame.columns)], *zip(*columns, strict=True)]
    grid = Grid(PLACE, rows, range(len(rows)))
    body = list(range(1, len(rows)))
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        labels = [as_text(row[0]) for row in rows[1:]]
        return grid, Layout(0, body, (0,), read_dates(labels, lambda row: grid.at(row + 1)))
    if counting and all(map(pd.api.types.is_float_dtype, frame.dtypes)):
        first = frame.iloc[:, 0].to_numpy(float, na_value=np.nan)
        if not (first >= 1000).all():
            return grid, _undated(index, Layout(0, body, (), None))
    # The search for the header must not take a name such as "0" for a number.
    masked = [f"_{name}" if name[:1].isdigit() else name for name in map(str, rows[0])]
    layout = find_layout(replace(grid, rows=[masked, *rows[1:]]))
    return grid, _undated(index, layout) if counting and layout.dates is None else layout


def _undated(index: pd.Index, layout: Layout) -> Layout:
    if (np.diff(index) != 1).any():
        notify(
            f"{PLACE}: it has no dates, and its index skips or goes back. The rows are taken as "
            "periods in a row, oldest first."
        )
    return layout


def _cells(column: pd.Series | pd.Index) -> list[Cell]:
    if column.dtype.kind in "fiu":
        values = column.to_numpy(float, na_value=np.nan)
        cells: list[Cell] = values.tolist()
        for row in np.flatnonzero(np.isnan(values)):
            cells[row] = "NA"
        return cells
    return [_cell(value) for value in column]


def _cell(value: object) -> Cell:
    if value is None or value is pd.NA or value is pd.NaT:
        return "NA"
    if isinstance(value, pd.Period) and value.freqstr[0] not in "YQM":
        value = value.end_time
    if isinstance(value, datetime.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return str(value)
