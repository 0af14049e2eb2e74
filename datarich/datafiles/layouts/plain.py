"""What every layout comes to: some dates as they are written, and the cells of each series."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from datarich.datafiles.cells import Cell, Grid, as_text

Labels = dict[str, str]
VALUE_NAME = re.compile(
    r"obs[ _]?value(:.*)?|observation value|(data[ _]?)?value|valeur|wert|valor|valore|v4_\d+",
    re.IGNORECASE,
)
FREQUENCY_NAME = re.compile(r"(time )?(freq|fréq|periodicit).*", re.IGNORECASE)
_TITLES = 30


@dataclass(frozen=True, eq=False)
class Strip:
    """One series. `name` is the header's word for it, if there is one.

    `labels` are all else that the file says of it, such as {"geo": "DE"}. `at` names a cell's
    place. `rows` says which of its table's dates the cells belong to, unless it has them all.
    `shifted` lists the cells that are in a row which may have lost one.
    """

    name: str
    labels: Labels
    cells: Sequence[Cell]
    at: Callable[[int], str]
    rows: Sequence[int] | None = None
    code: str | None = None  # FRED's, for a transformation
    nameless: bool = False  # `name` only says where it is
    spare: bool = False  # another reading of cells that a series has: found, but never listed
    shifted: Sequence[int] = ()


@dataclass(frozen=True)
class Count:
    """The numbers of rows that have no dates. `named` is false for a bare index."""

    numbers: Sequence[int]
    named: bool
    in_index: bool = False  # of a DataFrame


@dataclass(frozen=True)
class Plain:
    """`at` names a date's place. The `titles` above the table are labels of all its series.

    With no dates, it may have a `count`, or an empty row before its first, at `empty_start`.
    """

    layout: str
    dates: list[str] | None
    at: Callable[[int], str]
    strips: list[Strip]
    titles: Labels = field(default_factory=dict)
    count: Count | None = None
    empty_start: str | None = None


def titles_in(grid: Grid, rows: Sequence[int]) -> Labels:
    """Lines such as "Table 1", and pairs such as "Unit:", "Percent"."""
    titles: Labels = {}
    for row in rows[-_TITLES:]:
        texts = [text for cell in grid.rows[row][:_TITLES] if (text := as_text(cell))]
        if 0 < len(texts) < 3:
            titles[free_key(texts[0] if len(texts) == 2 else "title", titles)] = texts[-1]
    return titles


def free_key(text: str, taken: Iterable[str]) -> str:
    taken, text = set(taken), text.rstrip(": ") or "label"
    return next(x for n in range(1, 10**6) if (x := text + f" {n}" * (n > 1)) not in taken)


def spread(names: list[str], labels: list[Labels], keys: Sequence[str]) -> None:
    """Give a label that spans several series to them all, as far as that tells them apart."""

    def distinct() -> int:
        pairs = zip(names, labels, strict=True)
        return len({(name, *map(own.get, keys)) for name, own in pairs})

    for key in keys:
        if (before := distinct()) == len(names):
            return
        filled, last = [], ""
        for own in labels:
            last = own.get(key, last)
            if last and key not in own:
                own[key] = last
                filled.append(own)
        if distinct() <= before:
            for own in filled:
                del own[key]


def continued(tables: list[Plain]) -> list[Plain]:
    """Join each table to the one before, if it is no more than the same series at other dates."""
    joined = tables[:1]
    for table in tables[1:]:
        last = joined[-1]
        dates, more = last.dates or [], table.dates or []
        fresh = set(table.titles.values()) - set(last.titles.values())
        if (
            set(dates).isdisjoint(more)
            and all("continued" in title.lower() for title in fresh)
            and [(x.name, x.labels) for x in last.strips]
            == [(x.name, x.labels) for x in table.strips]
        ):
            strips = [
                _both(a, b, len(dates)) for a, b in zip(last.strips, table.strips, strict=True)
            ]
            at = _either(last.at, table.at, len(dates))
            joined[-1] = replace(last, dates=dates + more, at=at, strips=strips)
        else:
            joined.append(table)
    return joined


def _both(first: Strip, second: Strip, shift: int) -> Strip:
    rows = [*rows_of(first), *(shift + row for row in rows_of(second))]
    at = _either(first.at, second.at, len(first.cells))
    shifted = [*first.shifted, *(len(first.cells) + cell for cell in second.shifted)]
    return replace(first, cells=[*first.cells, *second.cells], rows=rows, at=at, shifted=shifted)


def _either(
    first: Callable[[int], str], second: Callable[[int], str], n: int
) -> Callable[[int], str]:
    return lambda i: first(i) if i < n else second(i - n)


def rows_of(strip: Strip) -> Sequence[int]:
    return range(len(strip.cells)) if strip.rows is None else strip.rows


def places(grid: Grid, rows: Sequence[int]) -> Callable[[int], str]:
    return lambda i: grid.at(rows[i])
