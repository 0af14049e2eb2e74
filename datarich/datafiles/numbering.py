"""Place rows that have no dates by their numbers, from a DataFrame's index or from a column."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles import limits
from datarich.datafiles.date_labels import YEARS
from datarich.datafiles.dialect import Numbering
from datarich.errors import DataError

EMPTY_ROW = (
    "in a table with no dates, an empty row is ambiguous. Delete it, or write NA in its cells if "
    "it is a period with no data."
)
FROM_THE_START = (None, 0, 1)  # the first number of a table that is no slice of another
_WHOLE = re.compile(r"-?[0-9]{1,9}(?:\.0+)?")


def whole_numbers(labels: Sequence[str]) -> list[int]:
    """Return the labels as integers, or an empty list unless every one is a whole number."""
    if not all(map(_WHOLE.fullmatch, labels)):
        return []
    return [int(label.partition(".")[0]) for label in labels]


def may_be_dates(lowest: int, highest: int) -> bool:
    """Return whether numbers in this range could be years, or dates such as 19852 or 198504."""
    return (lowest in YEARS and highest in YEARS) or (lowest >= 1000 and highest >= 10_000)


def moves_like_a_count(numbers: Sequence[int]) -> bool:
    """Return whether numbers often step by one, always step alike, or are a shuffled count."""
    steps = Counter(b - a for a, b in pairwise(numbers))
    by_one = 3 * max(steps[1], steps[-1]) >= steps.total()
    alike = len(steps) == 1 and 0 not in steps
    return by_one or alike or max(numbers) - min(numbers) + 1 == len(set(numbers)) == len(numbers)


def periods_of(
    numbers: Sequence[int], at: Callable[[int], str], *, named: bool, in_index: bool
) -> NDArray[np.int64]:
    """Return the period of each row, from 1. Refuse numbers that may not count periods.

    Only numbers that are `named`, as "obs" or "t", may reorder the rows. Unnamed ones are usually
    an index that pandas left behind, and do not show whether sorting put the rows right or wrong.
    `in_index` says that they come from a DataFrame's index, which changes the advice.
    """
    what = "the index" if in_index else "the column of row numbers"
    drop = "use .reset_index(drop=True)" if in_index else "delete that column"
    as_they_stand = f"If the rows are consecutive periods as they stand, oldest first, {drop}."
    given = np.array(numbers, dtype=np.int64)
    order = np.argsort(given, kind="stable")
    steps = np.diff(given[order])
    if not steps.all():
        row = int(order[1:][steps == 0].min())
        raise DataError(f"{at(row)}: {what} has {given[row]} for the second time. {as_they_stand}")
    if not named and (back := np.flatnonzero(np.diff(given) < 0)).size:
        row = int(back[0]) + 1
        sort = "use .sort_index()" if in_index else 'head that column "obs"'
        raise DataError(
            f"{at(row)}: {what} goes back from {given[row - 1]} to {given[row]}, and there are no "
            f"dates to say which row is older. If the numbers follow time, {sort}. {as_they_stand}"
        )
    counts = Counter(steps.tolist())
    sparse = counts[1] < max(counts.values(), default=0) or np.ptp(given) >= limits.DATES
    # As in 851, 852, 853, 854, 861, or once a row between the years has been dropped.
    jumps = np.flatnonzero(steps > 1)
    periodic = len(jumps) > 3 and not np.ptp(np.diff(jumps)) and not np.ptp(steps[jumps])
    if sparse or periodic:
        before, row = order[steps.argmax() :][:2].tolist()
        raise DataError(
            f"{at(row)}: {what} jumps from {given[before]} to {given[row]}, and skips so often "
            "that it may not count periods. If each number is a period, add the absent rows, with "
            f"NaN as their values. {as_they_stand}"
        )
    return given - given.min() + 1


def offset(own: Numbering, other: Numbering | None) -> int | None:
    """Return how many periods after `other` a table starts, or None if that is left open.

    `other` is None for a stored panel that does not record its numbering.
    """
    if other is None:
        return 0 if own.first in FROM_THE_START else None
    both_whole = own.first in FROM_THE_START and other.first in FROM_THE_START
    if own.periods == other.periods:
        # Tables of one length may be the same rows, of which one has been numbered afresh.
        unnumbered = own.first is None or other.first is None
        return 0 if own.first == other.first or both_whole or unnumbered else None
    if own.first is None or other.first is None:
        return None
    shift = own.first - other.first
    if shift and both_whole and shift + own.periods != other.periods:
        return None  # one may count from 0 and the other from 1, or one may have lost a row
    return shift
