"""How information series get correlated errors: through the factors, or as an error group.

The factors (`surprises.py`) suit many long series, whose own equations then only follow the states.
The other series stay in the likelihood, where an error group lets their errors be correlated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from datarich.errors import PanelError, notify, some
from datarich.panel.correlations import LEAST_OVERLAP
from datarich.panel.series import Series
from datarich.panel.surprises import long_enough
from datarich.panel.transforms import Vector

GROUP = "information series"
FEWEST_FOR_FACTORS = 3  # under [series]
LARGEST_GROUP = 20  # which has 190 correlations
_EQUATION_KEYS = ("loading", "error_ar", "error_sd")


def declared_that_stay(
    series: Sequence[Series], entries: Mapping[str, Any], columns: Mapping[str, Vector]
) -> set[str]:
    """The [series] entries with correlated errors that stay in the likelihood.

    A value under [defaults] is meant for all series alike, so it keeps none of them there.
    """
    correlated = {one.name for one in series if one.errors == "correlated"}
    for_factors = {
        name
        for name in correlated
        if long_enough(columns[name]) and all(entries[name].get(x) is None for x in _EQUATION_KEYS)
    }
    return correlated - for_factors if len(for_factors) >= FEWEST_FOR_FACTORS else correlated


def table_columns_that_stay(
    series: Sequence[Series], entry: Mapping[str, Any], columns: Mapping[str, Vector], place: str
) -> set[str]:
    """All of a table's series if none is long enough for factors, and it did not ask for them."""
    correlated = [one.name for one in series if one.errors == "correlated" and one.feedback]
    short = [name for name in correlated if not long_enough(columns[name])]
    if short == correlated and entry.keys().isdisjoint({"errors", "factors"}):
        return set(short)
    if short:
        notify(
            f"{place}: the factors leave out {some(short)}, with fewer than {LEAST_OVERLAP} pairs "
            "of consecutive observations. Such a series is fitted to the states, and tells them "
            "nothing unless it is listed under [series]."
        )
    return set()


def keep_in_likelihood(series: Sequence[Series], staying: set[str], place: str) -> list[Series]:
    """Take the series `staying` from the factors, and make an error group of two or more."""
    if len(staying) > LARGEST_GROUP:
        names = [one.name for one in series if one.name in staying]
        raise PanelError(
            f"{place}: {len(names):,} information series ({some(names)}) state their loading or "
            "their error, or are too short for the factors. They would be one error group, which "
            f"takes at most {LARGEST_GROUP}. Remove those keys or lengthen the sample, give them "
            'smaller groups with `error_group`, or write errors = "independent" for them.'
        )
    group = GROUP if len(staying) > 1 else ""
    return [
        replace(one, errors="independent", error_group=group) if one.name in staying else one
        for one in series
    ]
