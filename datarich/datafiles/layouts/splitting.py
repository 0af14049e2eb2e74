"""Split a grid that holds several tables, side by side or stacked, each with its own dates."""

from itertools import pairwise

from datarich.datafiles.cells import Grid, is_number, name_key
from datarich.datafiles.layouts.calendars import Calendar, agree, find_calendars
from datarich.datafiles.layouts.rows import (
    DATE_NAME,
    has_numbers,
    has_words,
    holds_something,
    is_comment,
    texts_in,
)


def side_by_side(grid: Grid, calendars: list[Calendar]) -> list[Grid]:
    """Return a grid for each column of dates that starts a table, or none if there is just one."""
    if len(calendars) < 2:
        return []
    width = max(map(len, grid.rows))
    dated = {calendar.column for calendar in calendars}

    def has_series(calendar: Calendar, end: int) -> bool:
        columns = (x for x in range(calendar.column + 1, end) if x not in dated)
        return any(is_number(grid.text(row, x)) for x in columns for row in calendar.labels)

    cuts = [0]
    current = calendars[0]
    for other in calendars[1:]:
        between = range(other.column - 1, current.column, -1)
        rows = [*current.labels, *other.labels]
        gap = next((x for x in between if not any(grid.text(row, x) for row in rows)), None)
        # Dates that repeat are those of long form, unless an empty column sets them apart.
        apart = (current.distinct and other.distinct) or gap == other.column - 1
        if not (apart and has_series(current, other.column) and has_series(other, width)):
            continue
        names = {grid.text(min(x.labels) - 1, x.column + 1) for x in (current, other)}
        if len(names) == 1 or not agree(current.labels, other.labels):
            cuts.append(other.column if gap is None else gap + 1)
            current = other
    if len(cuts) == 1:
        return []
    rows = list(range(len(grid.rows)))
    return [grid.part(rows, slice(a, b)) for a, b in pairwise([*cuts, width])]


def stacked(grid: Grid, calendars: list[Calendar]) -> list[Grid]:
    """Return a grid for each of several stacked tables, or none if there is just one.

    A table starts at a new header, or at a title after which the dates start again.
    """
    if grid.header is not None:
        return []
    if not calendars:
        return _under_one_header(grid)
    column, labels = calendars[0].column, calendars[0].labels
    rows = list(labels)
    header = next(
        (row for row in reversed(range(rows[0])) if has_words(grid, row, (column,))), None
    )
    if header is None:
        return []
    starts: list[tuple[int, list[int]]] = [(0, [])]  # each with the header that it borrows
    seen: set[str] = set()
    for last, row in pairwise(rows):
        seen.add(labels[last])
        gap = [x for x in range(last + 1, row) if holds_something(grid, x)]
        gap = [x for x in gap if not is_comment(grid, x)]
        if not gap or has_numbers(grid, gap[-1], (column,)):
            continue
        corners = ("", name_key(grid.text(header, column)))
        names = [
            x
            for x in gap
            if has_words(grid, x, (column,))
            and ((y := name_key(grid.text(x, column))) in corners or DATE_NAME.fullmatch(y))
            and 2 * len(list(texts_in(grid, x, (column,)))) > len(list(texts_in(grid, row))) - 1
        ]
        renamed = names and list(texts_in(grid, names[-1])) != list(texts_in(grid, header))
        if renamed or labels[row] in seen:
            starts.append((last + 1, [] if names else [header]))
            if names:
                header = names[-1]
            seen = set()
    if len(starts) == 1:
        return []
    parts = []
    for (start, borrowed), (end, _) in pairwise([*starts, (len(grid.rows), [])]):
        first = next(row for row in range(start, end) if row in labels)
        parts.append(grid.part([*range(start, first), *borrowed, *range(first, end)]))
    return parts


def _under_one_header(grid: Grid) -> list[Grid]:
    """Split at a repeated header, where dates are numbers of two kinds: 192607, then 1927."""
    numeric = [row for row in range(len(grid.rows)) if is_number(grid.text(row, 0))]
    ends = [last + 1 for last, row in pairwise(numeric) if _same_header(grid, numeric[0], row)]
    parts = [grid.part(range(a, b)) for a, b in pairwise([0, *ends, len(grid.rows)])]
    return parts if ends and all(map(find_calendars, parts)) else []


def _same_header(grid: Grid, first: int, second: int) -> bool:
    """Return whether the rows just above two rows are the same."""
    return first > 0 and grid.rows[first - 1] == grid.rows[second - 1]
