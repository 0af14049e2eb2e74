"""Place newer rows that have no dates: where they repeat the old ones, or else by their numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from datarich.datafiles.dialect import Dialect, Numbering
from datarich.datafiles.numbering import FROM_THE_START
from datarich.errors import PanelError
from datarich.panel.origins import TimeSeries
from datarich.panel.vintages.overlap import LOG_ODDS, alike, log_odds_of_a_match

_MOST_COLUMNS = 12  # that are compared
_LEAST_CHANGES = 8
_LEAST_CORRELATION = 0.9


class Pair(NamedTuple):
    """One column: the values that the panel holds by period, and the newer ones by row from 1."""

    held: TimeSeries
    newer: TimeSeries


def shift_of_rows(
    pairs: Sequence[Pair], own: Numbering, earlier: Dialect, place: str, dated: bool
) -> int:
    """Return the number that takes a newer table's rows to the panel's periods, when added.

    `own` is its numbering, `earlier` describes the fit's file, and `dated` is of the panel.
    """
    pairs = [x for x in pairs if len(x.held.periods) and len(x.newer.periods)][:_MOST_COLUMNS]
    if (shift := _where_they_repeat(pairs)) is not None:
        return shift
    if fit := earlier.numbering:
        shifts = [earlier.first_period - 1]
        if own.first is not None and fit.first is not None:
            shifts.insert(0, shifts[0] + own.first - fit.first)
            if own.first not in FROM_THE_START:
                return shifts[0]
        # A whole file whose every value was revised a little, as by a new seasonal adjustment.
        for shift in shifts:
            before, here, after = (_correlation(pairs, shift + step) for step in (-1, 0, 1))
            if here > max(_LEAST_CORRELATION, before, after):
                return shift
    fix = ', or date the first, as in { path = "...", start = "2025Q4" }' if dated else ""
    raise PanelError(
        f"{place}: its rows have no dates, and do not repeat the fit's, so it is not clear which "
        f"periods they are. Give the old rows before the new ones{fix}."
    )


def _where_they_repeat(pairs: Sequence[Pair]) -> int | None:
    """Return the one shift at which most of the overlap is unchanged, if there is just one."""
    if not pairs:
        return None
    lowest = min(int(x.held.periods[0] - x.newer.periods[-1]) for x in pairs)
    count = max(int(x.held.periods[-1] - x.newer.periods[0]) for x in pairs) - lowest + 1
    compared, matched, log_odds = np.zeros((3, count))
    for held, newer in pairs:
        odds = log_odds_of_a_match(held)
        for row, value in zip(newer.periods, newer.values, strict=True):
            shifts = held.periods - row - lowest
            same = shifts[alike(held.values, value)]
            compared[shifts] += 1
            matched[same] += 1
            log_odds[same] += odds
    log_odds[2 * matched <= compared] = 0.0
    best = int(log_odds.argmax())
    second = np.delete(log_odds, best).max(initial=0.0)
    return lowest + best if log_odds[best] - second > LOG_ODDS + math.log(count) else None


def _correlation(pairs: Sequence[Pair], shift: int) -> float:
    """Return the median, over the columns, of the correlation between old and newer changes."""
    found = []
    for held, newer in pairs:
        old, new = np.diff(held.at(newer.periods + shift)), np.diff(newer.values)
        old, new = old[~np.isnan(old)], new[~np.isnan(old)]
        if len(old) >= _LEAST_CHANGES and old.std() and new.std():
            found.append(np.corrcoef(old, new)[0, 1])
    return float(np.median(found)) if found else 0.0
