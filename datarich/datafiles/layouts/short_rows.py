"""Tell the short rows that only end early from those that may have lost a cell on the way."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles.cells import Grid, is_number, read_column

LOST_CELL = (
    "the row has fewer cells than the others, so its values may be in the wrong columns. Put back "
    "the cell that it lost. If only its last values are missing, add an empty cell for each."
)
_FEWEST_FOR_A_RANGE = 8


def shifted_periods(grid: Grid, rows: Sequence[int], dates: Sequence[int] = ()) -> list[int]:
    """Return the positions among `rows`, which follow in time, of those that may lack a cell.

    Some programs leave out a row's last cells if they are empty. So short rows are ordinary before
    a series starts, after it ends, and where it is less frequent than the rows. There a row is
    suspect only if its last number looks like one of the next column. `dates` are the columns of
    dates.
    """
    lengths = np.array([len(grid.rows[row]) for row in rows])

    def last_number(position: int) -> int:
        columns = (x for x in reversed(range(lengths[position])) if x not in dates)
        return next((x for x in columns if is_number(grid.text(rows[position], x))), -1)

    @cache
    def numbers(column: int) -> NDArray[np.float64]:
        readings = read_column([grid.text(row, column) for row in rows]).values
        return next(iter(readings.values()), np.full(len(rows), np.nan))

    @cache
    def extent(column: int, shortest: int) -> tuple[float, float]:
        values = numbers(column)[(lengths >= shortest) & ~np.isnan(numbers(column))]
        enough = len(values) >= _FEWEST_FOR_A_RANGE
        return (values.min(), values.max()) if enough else (np.nan, np.nan)

    def belongs_to_next(position: int, column: int) -> bool:
        value = numbers(column)[position]
        return bool(
            _excess(value, *extent(column, column + 2)) > 1
            and _excess(value, *extent(column + 1, column + 2)) < 0.25
        )

    found = []
    for length in np.unique(lengths)[:-1]:
        longer = np.flatnonzero(lengths > length)
        between = lengths[longer[0] : longer[-1] + 1] <= length
        habitual = between.sum() > 1 and between.mean() >= 1 / 3
        short = np.flatnonzero(lengths == length)
        for position, after in zip(short.tolist(), np.searchsorted(longer, short), strict=True):
            beside = longer[max(after - 1, 0) : after + 1].tolist()
            adjacent = [abs(other - position) == 1 for other in beside]
            inside = len(beside) == 2 and not habitual
            if not (inside or any(adjacent)):
                continue
            last = last_number(position)
            if last < 0:
                continue
            further = [last_number(other) > last for other in beside]
            gap = inside and (all(further) or (any(further) and all(adjacent)))
            if gap or (any(further) and any(adjacent) and belongs_to_next(position, last)):
                found.append(position)
    return sorted(found)


def _excess(value: float, low: float, high: float) -> float:
    """Return how far a value lies outside a range, in widths of that range."""
    return max(low - value, value - high) / max(high - low, 1e-12)


def shifted_series(grid: Grid, rows: Sequence[int], width: int) -> set[int]:
    """Return those of `rows` that may have lost a cell, where each is a series `width` long.

    A series may end early. It is suspect if no other does, or if the file keeps its empty cells.
    """
    short = {row for row in rows if len(grid.rows[row]) < width}
    padded = any(not grid.text(row, len(grid.rows[row][:width]) - 1) for row in rows)
    alone = len(short) == 1 and len(rows) > 2
    return short if len(short) < len(rows) and (padded or alone) else set()
