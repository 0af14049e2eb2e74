"""Name the series of a table, and find one by any label or code that tells it from the others."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from datarich.datafiles.cells import is_number, name_key
from datarich.datafiles.layouts.plain import FREQUENCY_NAME, VALUE_NAME

Labels = Mapping[str, str]
OWN_NAME = "name"  # the key under which the header's word for a series is among its labels
_CODE = r"[^\s()\[\]]*[A-Z\d][^\s()\[\]]+"
_WITH_CODE = re.compile(rf"([\w.@-]+): ?(.+)|(.+?) ?[(\[]({_CODE})[)\]]|\[({_CODE})\] ?(.+)")
# As the Bank of England heads a column. A short label, as "Log GDPC1", may be another series.
_ENDS_IN_CODE = re.compile(r".{60,} ([A-Z][A-Z\d]{5,})")
_LONGEST = 500


@lru_cache(maxsize=4096)
def spellings(label: str) -> frozenset[str]:
    """Return the keys that match a label: the whole, and each half of one like "DE: Germany"."""
    found = _WITH_CODE.fullmatch(label) if len(label) < _LONGEST else None
    found = found or _ENDS_IN_CODE.fullmatch(label)
    return frozenset(map(name_key, filter(None, [label, *(found.groups() if found else ())])))


class Index:
    """Finds series by their labels. Several labels may be joined by dots, commas or spaces."""

    def __init__(self, labels: Mapping[str, Labels]) -> None:
        self._order = {name: i for i, name in enumerate(labels)}
        self._names: dict[str, set[str]] = defaultdict(set)
        for name, own in labels.items():
            for key, label in own.items():
                # A model's Q or M must not find whichever series has that frequency.
                if len(label) > 1 or not FREQUENCY_NAME.fullmatch(key):
                    for spelling in spellings(label):
                        self._names[spelling].add(name)

    def find(self, text: str) -> list[str]:
        """Return the names of the series that `text` matches, in the table's order."""
        key = name_key(text)
        found = self._names.get(key) or (self._joined(key) if len(key) < _LONGEST else set())
        return sorted(found, key=self._order.__getitem__)

    def _joined(self, key: str) -> set[str]:
        """Return the series that have a label for every piece of `key`, however it is cut."""
        cuts = [(cut.start(), cut.end()) for cut in re.finditer(r"[.,:|] ?| ", key)]
        reached: dict[int, set[str] | None] = {0: None}
        for end, after in [*cuts, (len(key), -1)]:
            found: set[str] = set()
            for start, so_far in reached.items():
                names = self._names.get(key[start:end], set())
                found |= names if so_far is None else names & so_far
            if found:
                reached[after] = found
        return reached.get(-1) or set()


def distinguishing_keys(labels: Sequence[Labels]) -> list[str]:
    """Return a few keys that tell these series apart, as far as any do.

    Keys are added greedily. Among equally good ones, short codes are preferred.
    """
    keys = [key for key in dict.fromkeys(key for own in labels for key in own) if key != OWN_NAME]
    columns = {key: [own.get(key, "") for own in labels] for key in keys[:100]}
    columns = {key: texts for key, texts in columns.items() if len(set(texts)) > 1}
    flaws = {
        key: ("" in texts, any(map(is_number, texts[:20])), sum(map(len, texts)))
        for key, texts in columns.items()
    }
    chosen: list[str] = []
    distinguished = 1
    while columns.keys() - chosen and distinguished < len(labels):
        counts = {
            key: len(set(zip(texts, *(columns[x] for x in chosen), strict=True)))
            for key, texts in columns.items()
        }
        best = min(counts, key=lambda key: (-counts[key], flaws[key]))
        if counts[best] == distinguished:
            break
        chosen.append(best)
        distinguished = counts[best]
    return sorted(chosen, key=keys.index)


def varying_keys(labels: Sequence[Labels]) -> list[str]:
    """Return the keys under which the labels of these series differ."""
    keys = dict.fromkeys(key for own in labels for key in own if key != OWN_NAME)
    return [key for key in keys if any(own.get(key) != labels[0].get(key) for own in labels)]


def described(name: str, labels: Labels, most: int = 90) -> str:
    """Return the labels of a series, other than its name, on a line of at `most` characters."""
    said = (x for key, x in labels.items() if key != OWN_NAME and x not in ("", name))
    text = "; ".join(dict.fromkeys(said))
    return text if len(text) <= most else text[: most - 3] + "..."


def distinct_names(labels: Sequence[Labels]) -> tuple[list[str], dict[str, list[str]]]:
    """Return a distinct name for each series, and the groups that no label tells apart.

    The members of such a group are named "x", "x.1" and so on. The second result maps each of those
    names to its group.
    """
    groups: dict[str, list[int]] = defaultdict(list)
    for i, own in enumerate(labels):
        groups[own.get(OWN_NAME, "")].append(i)
    names = [""] * len(labels)
    for base, members in groups.items():
        keys = distinguishing_keys([labels[i] for i in members]) if len(members) > 1 else []
        suffix = [] if keys and VALUE_NAME.fullmatch(base) else [base]
        for i in members:
            parts = [*(labels[i].get(key, "") for key in keys), *suffix]
            words = (
                x for x in reversed(list(labels[i].values())) if len(x) > 1 and not is_number(x)
            )
            names[i] = ".".join(filter(None, parts)) or base or next(words, "value")
    taken = set(names)
    counts = Counter[str]()
    twins: dict[str, list[str]] = defaultdict(list)
    for i, name in enumerate(list(names)):
        while twins[name] and names[i] in taken:
            counts[name] += 1
            names[i] = f"{name}.{counts[name]}"
        taken.add(names[i])
        twins[name].append(names[i])
    return names, {name: group for group in twins.values() if len(group) > 1 for name in group}


def inline_table(pairs: Iterable[tuple[str, Any]]) -> str:
    """Write keys and values as a TOML inline table. A list of one item is written as that item."""
    return _inline(pairs).as_string()


def _inline(pairs: Iterable[tuple[str, Any]]) -> InlineTable:
    table = tomlkit.inline_table()
    for key, value in pairs:
        if isinstance(value, Mapping):
            table[key] = _inline(value.items())
        elif isinstance(value, str):
            table[key] = value
        else:
            table[key] = value[0] if len(value) == 1 else list(value)
    return table
