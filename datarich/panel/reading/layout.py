"""Where in a grid the header, the dates and the data are, among titles and notes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from datarich.errors import DataError, notify
from datarich.panel.reading.cells import Grid, as_text, is_missing, is_number, name_key
from datarich.panel.reading.dates import EXAMPLES, Dates, read_dates
from datarich.panel.reading.labels import MONTHS, ROMAN, is_date, readings

_YEAR = re.compile(r"years?|yr|jahr|ann[ée]e|a[ñn]o|anno")
_QUARTER = re.compile(r"quarters?|qtr|qrt|q|quartal|trimestre|period|per")
_MONTH = re.compile(r"months?|mon|mo|m|monat|mois|mes|period|per")
_DATE = re.compile(
    r"(\w+[ _]|sas)?(dates?|time|period|quarter|month)|datetime|datum|fecha|data|qtr|obs|t|index"
    rf"|yq|yyyy\w*|unnamed: 0|{_YEAR.pattern}"
)
_COMMENT = ("#", "%", "//")
_PROBED = 30


@dataclass(frozen=True)
class Layout:
    header: int
    body: list[int]
    date_columns: tuple[int, ...]
    dates: Dates | None


def find_layout(grid: Grid) -> Layout:
    """Find the table in a grid."""
    filled = [row for row in range(len(grid.rows)) if _holds_something(grid, row)]
    # A header may be commented out, as NumPy writes it, but data that are stay out.
    live = [row for row in filled if not _is_comment(grid, row)]
    if not live:
        raise DataError(f"{grid.place}: it is empty. Give a row of names, then rows of numbers.")
    columns = _date_columns(grid, live)
    if columns:
        labels = {row: grid.text(row, columns[0]) for row in live}
        dated = [row for row in live if is_date(labels[row])]
        start = next((row for row in dated if _numbers(grid, row, columns)), dated[0])
        # Dated rows with no numbers yet belong to the data; a dated title does not.
        for row in reversed(live[: live.index(start)]):
            if not is_date(labels[row]) or _words(grid, row, columns):
                break
            start = row
        header = _header(grid, filled, start, columns)
        body = _dated_rows(grid, [row for row in live if row > header], labels, columns, header)
        dates = _read(grid, body, labels)
        _check_one_calendar(grid, body, columns, dates)
        return Layout(header, body, columns, dates)
    return _without_written_dates(grid, filled, live)


def _holds_something(grid: Grid, row: int) -> bool:
    return any(map(as_text, grid.rows[row]))


def _is_comment(grid: Grid, row: int) -> bool:
    first = grid.text(row, 0)
    return first.startswith(_COMMENT) and not is_missing(first) and first != "#"


def _texts(grid: Grid, row: int, skip: tuple[int, ...] = ()) -> Iterable[str]:
    texts = (as_text(cell) for column, cell in enumerate(grid.rows[row]) if column not in skip)
    return (text for text in texts if not is_missing(text))


def _numbers(grid: Grid, row: int, skip: tuple[int, ...] = ()) -> bool:
    return any(map(is_number, _texts(grid, row, skip)))


def _words(grid: Grid, row: int, skip: tuple[int, ...] = ()) -> bool:
    return not all(map(is_number, _texts(grid, row, skip)))


def _mostly_numbers(grid: Grid, row: int, skip: tuple[int, ...] = ()) -> bool:
    kinds = [is_number(text) for text in _texts(grid, row, skip)]
    return any(kinds) and 2 * sum(kinds) >= len(kinds)


def _date_columns(grid: Grid, live: list[int]) -> tuple[int, ...]:
    """The columns of dates that no one could take for numbers."""
    probes = [row for row in live[:: max(1, len(live) // _PROBED)] if _numbers(grid, row)]
    found = []
    for column in range(max((len(grid.rows[row]) for row in probes), default=0)):
        dates = [text for row in probes if is_date(text := grid.text(row, column))]
        # A column that repeats one date, such as the vintage, does not date the rows.
        if 2 * len(dates) >= len(probes) and (len(set(dates)) > 1 or column == 0):
            found.append((len(set(dates)) == 1, column))
    varying = tuple(column for constant, column in found if not constant)
    return varying or tuple(column for _, column in found)


def _header(grid: Grid, filled: list[int], start: int, dates: tuple[int, ...]) -> int:
    """The row above the data that names the most columns; of several, the likeliest."""
    below = [row for row in filled if row >= start]
    used = {
        column
        for row in below[:: max(1, len(below) // 10)]
        for column, cell in enumerate(grid.rows[row])
        if column not in dates and as_text(cell)
    }

    def names_dates(row: int) -> bool:
        return bool(_DATE.fullmatch(name_key(grid.text(row, dates[0] if dates else 0))))

    def count(row: int) -> int:
        names = [grid.text(row, column) for column in used]
        return sum(
            bool(name) and not is_date(name) and (names_dates(row) or not is_number(name))
            for name in names
        )

    counts = {row: count(row) for row in [row for row in filled if row < start][-200:]}
    if not any(counts.values()):
        raise DataError(
            f"{grid.at(start)}: the data start with no header above them. Add a row that names "
            "each column."
        )
    wide = [row for row, n in counts.items() if n >= 0.75 * max(counts.values())]
    wide = [row for row in wide if not _is_comment(grid, row)] or wide[-1:]
    if named := [row for row in wide if names_dates(row)]:
        return named[0]
    # Titles are set off by a blank row or end in a colon; units and codes follow the names.
    wide = [row for row in wide if not grid.text(row, 0).endswith(":")] or wide
    if len(used) == 1 and not dates:
        return wide[-1]
    blanks = set(range(wide[-1])) - set(filled)
    return next(row for row in wide if row > max(blanks, default=-1))


def _dated_rows(
    grid: Grid, rows: list[int], labels: dict[int, str], columns: tuple[int, ...], header: int
) -> list[int]:
    """The rows of data. Another row is passed over only if it cannot be a misdated one."""
    dated = [row for row in rows if readings(labels[row])]
    valued = [row for row in dated if _numbers(grid, row, columns)]
    if not valued:
        raise DataError(f"{grid.place}: there are no numbers beside the dates. Check the file.")
    body = [r for r in dated if r <= valued[-1] or _numbers_or_gaps(grid, r, columns, labels)]
    for row in sorted(set(rows) - set(dated)):
        inside, label = body[0] < row < body[-1], labels[row]
        if inside and _words(grid, row, columns) and not _numbers(grid, row, columns):
            if list(_texts(grid, row)) != list(_texts(grid, header)):
                notify(f"{grid.at(row)}: this row of text among the data is passed over.")
        elif not _mostly_numbers(grid, row, columns):
            continue
        elif inside or not label or re.match(r"\W*[a-zA-Z]{0,3}\W*\d", label):
            cause = f'"{label}" is not a date' if label else "the row has numbers but no date"
            raise DataError(f"{grid.at(row)}: {cause}. Write it as {EXAMPLES}, or delete the row.")
        elif row > body[-1]:
            notify(f'{grid.at(row)}: the row "{label}" below the data is passed over.')
    return body


def _numbers_or_gaps(
    grid: Grid, row: int, columns: tuple[int, ...], labels: dict[int, str]
) -> bool:
    """Whether a dated row after the last number is data, and not a dated note."""
    return not _words(grid, row, columns) or len(grid.rows[row]) == len(grid.rows[row - 1])


def _read(grid: Grid, body: list[int], labels: dict[int, str]) -> Dates:
    return read_dates([labels[row] for row in body], lambda i: grid.at(body[i]))


def _check_one_calendar(
    grid: Grid, body: list[int], columns: tuple[int, ...], dates: Dates
) -> None:
    """Series pasted side by side, each with its own dates, must not be read by the first's."""
    for column in columns[1:]:
        rows = [i for i, row in enumerate(body) if grid.text(row, column)]
        other = _read(grid, [body[i] for i in rows], {row: grid.text(row, column) for row in body})
        for i, position in enumerate(rows):
            if other.ordinals[i] != dates.ordinals[position]:
                raise DataError(
                    f"{grid.at(body[position])}: columns {columns[0] + 1} and {column + 1} both "
                    f"hold dates, and differ: {dates.label(position)} and {other.label(i)}. Keep "
                    "one date column, with each value in the row of its date."
                )


def _without_written_dates(grid: Grid, filled: list[int], live: list[int]) -> Layout:
    """A table dated by numbers, or by year and quarter columns, or not dated at all."""
    for row in live[:_PROBED]:
        if sum(map(is_date, _texts(grid, row))) > max(2, len(grid.rows[row]) / 2):
            raise DataError(
                f"{grid.at(row)}: the dates run along a row. Transpose the table, so that each "
                "series is a column."
            )
    numeric = [row for row in live if _numbers(grid, row)]
    if not numeric:
        raise DataError(
            f"{grid.place}: there are no numbers in it. Give a row of names, then rows of "
            "numbers, parted by commas, semicolons or tabs."
        )
    # A title may hold a number too, so the data start at the first such row under some names.
    full = min(2, sum(1 for _ in _texts(grid, numeric[len(numeric) // 2])))
    starts = (r for r in numeric if r > filled[0] and sum(map(is_number, _texts(grid, r))) >= full)
    start = next(starts, numeric[0])
    if start > numeric[0] and not _words(grid, numeric[0]) and numeric[0] == filled[0]:
        start = numeric[0] if not _words(grid, live[live.index(start) - 1]) else start
    header = _header(grid, filled, start, ())
    rows = [row for row in live if row > header]
    names = [name_key(grid.text(header, column)) for column in range(len(grid.rows[header]))]
    if split := _year_and_part(grid, names, rows):
        columns, labels = split
        body = _dated_rows(grid, rows, labels, columns, header)
        return Layout(header, body, columns, _read(grid, body, labels))

    data = [row for row in rows if _numbers(grid, row) or not _words(grid, row)]
    while len(data) > 1 and _words(grid, data[-1]) and not is_number(grid.text(data[-1], 0)):
        if sum(map(is_number, _texts(grid, data[-1]))) >= full and not _words(grid, data[-1], (0,)):
            break
        data.pop()
    counters: tuple[int, ...] = ()
    first = next(column for column in range(len(names)) if any(grid.text(r, column) for r in rows))
    for column, name in enumerate(names):
        named = bool(_DATE.fullmatch(name)) or (column == first and name in ("", "0", "#"))
        if not named and column != first:
            continue
        labels = {row: grid.text(row, column) for row in rows}
        if named and _counts([labels[row] for row in data]):
            counters += (column,)
        elif found := _numeric_dates(grid, header, labels, column, name):
            return Layout(header, found[0], (*counters, column), found[1])
    _check_undated(grid, header, data, first, set(filled))
    body = [row for row in rows if data[0] <= row <= data[-1]]
    return Layout(header, body, counters, None)


def _year_and_part(
    grid: Grid, names: list[str], rows: list[int]
) -> tuple[tuple[int, int], dict[int, str]] | None:
    """Join a year column and a quarter or month column into labels."""
    year = next((i for i, name in enumerate(names) if _YEAR.fullmatch(name)), None)
    parts = [
        i for i, name in enumerate(names) if _MONTH.fullmatch(name) or _QUARTER.fullmatch(name)
    ]
    if year is None:
        return None
    for part in sorted(parts, key=lambda i: not _MONTH.fullmatch(names[i])):
        quarterly, monthly = _QUARTER.fullmatch(names[part]), _MONTH.fullmatch(names[part])
        joint = " " if quarterly and monthly else " Q" if quarterly else " M"
        labels, current = {}, ""
        for row in rows:
            text, written = grid.text(row, part).removesuffix(".0"), grid.text(row, year)
            # The year is often written only beside its first quarter.
            current = written.removesuffix(".0") or current
            spelled = text.lower() in MONTHS or text.lower() in ROMAN or not text.isdigit()
            labels[row] = f"{current}{' ' if spelled else joint}{text}" if text else written
            if not text and is_number(written):
                labels[row] += joint + "?"
        if 2 * sum(map(is_date, labels.values())) > len(rows):
            return (year, part), labels
    return None


def _counts(labels: list[str]) -> bool:
    """Whether a column numbers the rows 1, 2, 3 and so on."""
    if not labels[0].isdecimal() or len(labels[0]) > 3:
        return False
    return labels == [str(int(labels[0]) + step) for step in range(len(labels))]


def _numeric_dates(
    grid: Grid, header: int, labels: dict[int, str], column: int, name: str
) -> tuple[list[int], Dates] | None:
    """Dates such as 1985.25. Under a name that may be a series', only perfectly regular ones."""
    surely = bool(_DATE.fullmatch(name)) and name not in ("t", "index", "data", "yr")
    surely = surely and (column == 0 or name in ("date", "year"))
    if not surely and 2 * sum(bool(readings(label)) for label in labels.values()) <= len(labels):
        return None
    try:
        if not any(map(readings, labels.values())):
            row = next((row for row in labels if _numbers(grid, row)), header + 1)
            _read(grid, [row], labels)
        body = _dated_rows(grid, list(labels), labels, (column,), header)
        dates = _read(grid, body, labels)
    except DataError:
        if surely:
            raise
        return None
    if dates.frequency == "D" and len(labels[body[0]]) < 5:
        if surely:
            raise DataError(
                f'{grid.at(body[0])}: "{labels[body[0]]}" is not a date. Write it as {EXAMPLES}.'
            )
        return None
    return (body, dates) if surely or (not dates.rank and len(body) > 3) else None


def _check_undated(grid: Grid, header: int, data: list[int], first: int, filled: set[int]) -> None:
    """With no dates, a row's position is its date, so nothing about it may be in doubt."""
    labels = [grid.text(row, first) for row in data]
    if not any(map(is_number, labels)) and any(re.search(r"\d", label) for label in labels):
        raise DataError(f'{grid.at(data[0])}: "{labels[0]}" is not a date. Write it as {EXAMPLES}.')
    for row in range(data[0], data[-1]):
        if row not in filled and (len(grid.rows[row]) > 1 or len(grid.rows[header]) == 1):
            raise DataError(
                f"{grid.at(row)}: in a table with no dates, an empty row is ambiguous. Delete it, "
                "or write NA in its cells if it is a period with no data."
            )
