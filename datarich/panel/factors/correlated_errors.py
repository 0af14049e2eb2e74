"""How information series get correlated errors: through the factors, or as an error group.

The factors (`innovations.py`) suit many long series, whose own equations then have no feedback to
the states. The other series stay in the likelihood, where an error group correlates their errors.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from datarich.errors import PanelError, UnusedDataWarning, notify, some
from datarich.panel.factors.correlations import LEAST_OVERLAP
from datarich.panel.factors.duplicates import refuse_grouped_copies, settle_duplicates
from datarich.panel.factors.predictions import long_enough
from datarich.panel.series import FACTOR_KEYS, Series, in_factors
from datarich.panel.transforms import Vector

GROUP = "information series"
FEWEST_FOR_FACTORS = 3  # under [series]
LARGEST_GROUP = 20  # which has 190 correlations
_EQUATION_KEYS = ("loading", "error_ar", "error_sd")


@dataclass(frozen=True)
class Routing:
    """What decides whether each series enters through the factors or stays in the likelihood.

    It is kept so that `select` and `until` can decide again on part of a panel.

    declared : the [series] entries with correlated errors
    stating : those of them that state their own loading or error
    tables : the series with correlated errors of each table that does not ask for the factors
    copies : the series that were taken from the factors, as near-duplicates of another
    """

    declared: tuple[str, ...]
    stating: tuple[str, ...]
    tables: tuple[tuple[str, ...], ...]
    copies: tuple[str, ...] = ()


def routing_of(
    series: Sequence[Series],
    entries: Mapping[str, Mapping[str, Any]],
    tables: Sequence[tuple[Mapping[str, Any], Sequence[Series]]],
) -> Routing:
    """Record the routing from the [series] entries, and each [information] table with its series.

    A value under [defaults] is meant for all series alike, so it is no series' own.
    """
    declared = [x.name for x in series if x.name in entries and x.errors == "correlated"]
    stating = [x for x in declared if any(entries[x].get(k) is not None for k in _EQUATION_KEYS)]
    by_default = [own for entry, own in tables if entry.keys().isdisjoint({"errors", *FACTOR_KEYS})]
    names = tuple(tuple(one.name for one in own if in_factors(one)) for own in by_default)
    return Routing(tuple(declared), tuple(stating), names)


def routed(
    series: Sequence[Series],
    columns: Mapping[str, Vector],
    components: Collection[str],
    routing: Routing,
    place: str,
) -> tuple[list[Series], Routing]:
    """Put each series in the factors or in the likelihood, wherever it was before.

    Return the series, and the routing with its `copies` brought up to date.
    """
    series = _as_written(series, routing)
    series = _keep_in_likelihood(series, _staying(columns, routing), place)
    short = [one.name for one in series if in_factors(one) and not long_enough(columns[one.name])]
    if short:
        notify(
            f"{place}: the factors leave out {some(short)}, with fewer than {LEAST_OVERLAP} pairs "
            "of consecutive observations. Such a series is fitted to the states, and tells them "
            "nothing unless it is listed under [series].",
            UnusedDataWarning,
        )
    refuse_grouped_copies(columns, series, place)
    settled = settle_duplicates(columns, series, components, place)
    copies = [a.name for a, b in zip(series, settled, strict=True) if a.feedback != b.feedback]
    return settled, replace(routing, copies=tuple(copies))


def _as_written(series: Sequence[Series], routing: Routing) -> list[Series]:
    """Undo an earlier routing, so that the series are as the panel file describes them."""
    correlated = set(routing.declared).union(*routing.tables)
    result = []
    for one in series:
        if one.name in correlated:
            one = replace(one, errors="correlated", error_group="")
        result.append(replace(one, feedback=True) if one.name in routing.copies else one)
    return result


def _staying(columns: Mapping[str, Vector], routing: Routing) -> set[str]:
    """Name the series that stay in the likelihood. A table's do if all of them are too short."""
    staying = columns.keys() & set(routing.declared)
    for_factors = {x for x in staying if x not in routing.stating and long_enough(columns[x])}
    if len(for_factors) >= FEWEST_FOR_FACTORS:
        staying -= for_factors
    for table in routing.tables:
        names = columns.keys() & set(table)
        if not any(long_enough(columns[name]) for name in names):
            staying |= names
    return staying


def _keep_in_likelihood(series: Sequence[Series], staying: set[str], place: str) -> list[Series]:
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
