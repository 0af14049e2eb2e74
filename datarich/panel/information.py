"""An [information] table: every column of a file as a standardised information series."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from datarich.datafiles import limits
from datarich.datafiles.table import Table, note_other_frequencies
from datarich.errors import DataError, PanelError, did_you_mean, notify, some
from datarich.panel.catalog import Found, Gatherer
from datarich.panel.gathering import Source, at, gather
from datarich.panel.recipe import Block
from datarich.panel.series import Series, information_series
from datarich.panel.timeline import Timeline, locate_spans
from datarich.panel.transforms import FRED_CODES

Chosen = dict[str, tuple[Found, tuple[str, ...]]]


def choose_columns(
    entry: Mapping[str, Any], tables: Sequence[Table], used: Collection[Found], place: str
) -> Chosen:
    """The columns that an entry brings in, each with its transforms, by series name."""
    excluded = set(used)
    for name in entry.get("exclude", ()):
        found = [(table, column) for table in tables for column in table.answering(name)]
        if not found:
            files = " or ".join(table.name for table in tables)
            hint = did_you_mean(name, (name for table in tables for name in table.names))
            raise PanelError(f'{place}: `exclude` names "{name}", which is not in {files}.{hint}')
        excluded.update(
            [x for x in found if x[1] == name] or [x for x in found if x[0].named(name)] or found
        )
    chosen: Chosen = {}
    for table in tables:
        note_other_frequencies(table)
        for column in table.names:
            if (table, column) in excluded:
                continue
            if column in table.text_columns:
                notify(
                    f'{table.name}: left out "{column}", which is not a named column of numbers.'
                )
                continue
            if column in table.unreadable:
                raise DataError(f"{table.unreadable[column]} Or add the column to `exclude`.")
            code = table.codes.get(column, 1)
            if "transform" not in entry and code not in FRED_CODES:
                notify(f'{table.name}: left out "{column}", as {undefined_code(code)}.')
                continue
            name = entry.get("prefix", "") + column
            if name in chosen:
                raise PanelError(
                    f'{place}: "{column}" is in both {chosen[name][0][0].name} and {table.name}. '
                    "Give each file its own [[information]] table."
                )
            steps = entry["transform"] if "transform" in entry else FRED_CODES[code]
            chosen[name] = (table, column), (*steps, "standardize")
    return chosen


def undefined_code(code: int | str) -> str:
    return f'its transformation code "{code}" is undefined (FRED\'s codes are 1 to 7)'


def information_block(
    entry: Mapping[str, Any],
    chosen: Chosen,
    taken: Collection[str],
    sample: Timeline,
    gatherer: Gatherer,
    place: str,
    open_end: bool,
) -> Block:
    """The chosen columns over the sample, less those whose names are `taken`."""
    count = entry.get("components", 0)
    components = tuple(f"{entry.get('prefix', '')}PC{i + 1}" for i in range(count))
    if clashes := [name for name in components if name in taken]:
        raise PanelError(
            f"{place}: the panel already has a series named {clashes[0]}. Name these components "
            'apart, as in prefix = "md_".'
        )
    if clashes := [name for name in chosen if name in taken]:
        notify(
            f"{place}: left out {some(clashes)}, as the panel already has series so named. List "
            "them in `exclude` to say so, or set a `prefix` to keep both."
        )
        chosen = {name: item for name, item in chosen.items() if name not in taken}
    if not chosen:
        raise PanelError(f"{place}: no column is left. Check `data` and `exclude`.")
    limits.check_panel(place, len(sample), len(chosen) + len(taken))
    for table in {table for (table, _), _ in chosen.values()}:
        with at(place):
            rows = gatherer.span(table, sample)
        if rows.last < sample.first or rows.first > sample.last:
            raise PanelError(
                f"{place}: {table.name} runs from {rows}, outside the sample, {sample}. Change one."
            )
    how = entry.get("aggregate", "mean")
    missing = locate_spans(entry.get("missing", ()), sample, f"{place}: `missing`")
    own = {
        name: Source([("column", found[1])], {found[1]: found}, how, steps, missing)
        for name, (found, steps) in chosen.items()
    }
    return replace(gather(own, sample, gatherer, place, open_end), components=components)


def block_series(
    entry: Mapping[str, Any], defaults: Mapping[str, Any], block: Block, place: str
) -> list[Series]:
    """Describe a block's series. Of [defaults] only `error_ar` applies: it alone has no units."""
    feedback, exact = entry.get("feedback", True), entry.get("error_sd") == 0
    # Series with no feedback make no factors, and those with no errors have none to correlate.
    usual = "correlated" if feedback and not exact else "independent"
    settings = {"error_ar": defaults.get("error_ar"), "errors": usual, **entry}
    correlated = settings["errors"] == "correlated"
    if "factors" in entry and not (correlated and feedback):
        raise PanelError(
            f"{place}: `factors` is for series that have correlated errors and feedback, and "
            "these make no factors. Remove it."
        )
    if (correlated or not feedback) and exact:
        raise PanelError(
            f"{place}: these series are fitted to the states, so they need errors. Remove "
            "error_sd = 0."
        )
    if block.components:
        own = {
            name: {"transform": ("standardize",), "long_name": f"Principal component {i + 1}"}
            for i, name in enumerate(block.components)
        }
    else:
        own = {name: {"transform": s} for name, s in zip(block.names, block.steps, strict=True)}
    return [information_series(name, settings | more, place) for name, more in own.items()]
