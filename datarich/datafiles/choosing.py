"""The option `where`: only the series that have certain labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from datarich.datafiles.cells import name_key
from datarich.datafiles.layouts.plain import Plain, Strip
from datarich.datafiles.naming import OWN_NAME, spellings
from datarich.errors import DataError, did_you_mean, some

Where = Mapping[str, Sequence[str]]
FREQUENCY_WORDS = {"annual": "Y", "quarterly": "Q", "monthly": "M", "daily": "D"}


def checked_where(where: Any) -> Where:
    """Each key with the list of labels that it may have."""
    if not isinstance(where, Mapping):
        raise DataError('`where` must be a table of labels, such as { geo = "DE" }.')
    lists = {str(key): x if isinstance(x, list | tuple) else [x] for key, x in where.items()}
    for key, values in lists.items():
        if not values or any(type(x) not in (str, int, float) for x in values):
            raise DataError(f"`where` must give {key} a label in quotes, or a list of them.")
    return {key: [str(x) for x in values] for key, values in lists.items()}


def labels_of(table: Plain, strip: Strip) -> dict[str, str]:
    labels = table.titles | strip.labels
    if OWN_NAME in labels:
        labels["Name"] = labels.pop(OWN_NAME)
    return labels | ({OWN_NAME: strip.name} if strip.name else {})


def frequencies_in(where: Where) -> set[str]:
    """Those that `frequency` asks for in words, which needs no such label in the file."""
    words = [name_key(x) for key in where if name_key(key) == "frequency" for x in where[key]]
    return {FREQUENCY_WORDS[x] for x in words} if set(words) <= FREQUENCY_WORDS.keys() else set()


def chosen(tables: list[Plain], where: Where, place: str) -> list[Plain]:
    for key, wanted in where.items():
        if name_key(key) != "frequency" or not frequencies_in(where):
            tables = _having(tables, key, wanted, f"{place}, `where`")
    return tables


def _having(tables: list[Plain], key: str, wanted: Sequence[str], place: str) -> list[Plain]:
    keys: dict[str, None] = {}
    values: dict[str, None] = {}
    kept, unmet, sought = [], {name_key(x): x for x in wanted}, set(map(name_key, wanted))
    for table in tables:
        strips = []
        for strip in table.strips:
            labels = labels_of(table, strip)
            keys |= dict.fromkeys(labels)
            own = [label for name, label in labels.items() if name_key(key) in spellings(name)]
            values |= dict.fromkeys(own)
            if met := {x for label in own for x in spellings(label) & sought}:
                strips.append(strip)
                unmet = {x: text for x, text in unmet.items() if x not in met}
        kept += [replace(table, strips=strips)] * bool(strips)
    if not values:
        hint = did_you_mean(key, keys) or f" The keys are {some([*keys, 'frequency'], 12)}."
        raise DataError(f'{place}: the series have no key "{key}".{hint}')
    for text in unmet.values():
        hint = did_you_mean(text, values) or f" Choose from {some(values, 12)}."
        raise DataError(f'{place}: no series has the {key} "{text}".{hint}')
    return kept
