"""An [information] table: every column of a file as a standardised information series."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from datarich.datafiles import limits
from datarich.datafiles.table import (
    Table,
    column_names,
    columns_named,
    details_of,
    find_columns,
    note_other_frequencies,
)
from datarich.errors import DataError, PanelError, UnusedDataWarning, did_you_mean, notify, some
from datarich.panel.blocks import Block
from datarich.panel.reading.alignment import Aligner
from datarich.panel.reading.column_lookup import Found
from datarich.panel.reading.raw_values import Source, at, read_block
from datarich.panel.series import FACTOR_KEYS, Series, information_series
from datarich.panel.timeline import Timeline, locate_spans
from datarich.panel.transforms import FRED_CODES

Chosen = dict[str, tuple[Found, tuple[str, ...]]]


def choose_columns(
    entry: Mapping[str, Any], tables: Sequence[Table], used: Collection[Found], place: str
) -> Chosen:
    """Choose a table's columns. Return each with the names of its transforms, by series name."""
    excluded = set(used)
    for name in entry.get("exclude", ()):
        found = [(table, column) for table in tables for column in find_columns(table, name)]
        if not found:
            files = " or ".join(table.name for table in tables)
            hint = did_you_mean(name, (name for table in tables for name in column_names(table)))
            raise PanelError(f'{place}: `exclude` names "{name}", which is not in {files}.{hint}')
        exact = [(table, column) for table, column in found if column == name]
        by_name = [(table, column) for table, column in found if columns_named(table, name)]
        excluded.update(exact or by_name or found)
    chosen: Chosen = {}
    for table in tables:
        note_other_frequencies(table)
        for column in column_names(table):
            if (table, column) in excluded:
                continue
            if column in details_of(table).text_columns:
                note_text_column(table, column)
                continue
            if column in table.unreadable:
                raise DataError(f"{table.unreadable[column]} Or add the column to `exclude`.")
            code = table.codes.get(column, 1)
            if "transform" not in entry and code not in FRED_CODES:
                notify(
                    f'{table.name}: left out "{column}", as {undefined_code(code)}.',
                    UnusedDataWarning,
                )
                continue
            name = entry.get("prefix", "") + column
            if name in chosen:
                (other, _), _ = chosen[name]
                raise PanelError(
                    f'{place}: "{column}" is in both {other.name} and {table.name}. '
                    "Give each file its own [[information]] table."
                )
            steps = entry["transform"] if "transform" in entry else FRED_CODES[code]
            chosen[name] = (table, column), (*steps, "standardize")
    return chosen


def note_text_column(table: Table, column: str) -> None:
    """Say that a column is left out of a panel that takes every column."""
    notify(
        f'{table.name}: left out "{column}", which is not a named column of numbers.',
        UnusedDataWarning,
    )


def undefined_code(code: int | str) -> str:
    """Word the reason for leaving out a column whose code is not one of FRED's."""
    return f'its transformation code "{code}" is undefined (FRED\'s codes are 1 to 7)'


def information_sources(entry: Mapping[str, Any], chosen: Chosen) -> dict[str, Source]:
    """Return the source of each chosen column, by series name."""
    how = entry.get("aggregate", "mean")
    return {
        name: Source([("column", column)], {column: (table, column)}, how, steps)
        for name, ((table, column), steps) in chosen.items()
    }


def information_block(
    entry: Mapping[str, Any],
    chosen: Chosen,
    taken: Collection[str],
    sample: Timeline,
    aligner: Aligner,
    place: str,
    open_end: bool,
) -> Block:
    """Read the chosen columns over the sample, less those whose names are `taken`."""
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
            "them in `exclude` to say so, or set a `prefix` to keep both.",
            UnusedDataWarning,
        )
        chosen = {name: item for name, item in chosen.items() if name not in taken}
    if not chosen:
        raise PanelError(f"{place}: no column is left. Check `data` and `exclude`.")
    limits.check_panel(place, len(sample), len(chosen) + len(taken))
    for table in {table for (table, _), _ in chosen.values()}:
        with at(place):
            rows = aligner.span(table, sample)
        if rows.last < sample.first or rows.first > sample.last:
            raise PanelError(
                f"{place}: {table.name} runs from {rows}, outside the sample, {sample}. Change one."
            )
    missing = locate_spans(entry.get("missing", ()), sample, f"{place}: `missing`")
    own = {
        name: replace(x, missing=missing) for name, x in information_sources(entry, chosen).items()
    }
    return replace(read_block(own, sample, aligner, place, open_end), components=components)


def block_series(
    entry: Mapping[str, Any], defaults: Mapping[str, Any], block: Block, place: str
) -> list[Series]:
    """Describe a block's series. Of [defaults] only `error_ar` applies: it alone has no units."""
    feedback = entry.get("feedback", True)
    exact = entry.get("error_sd") == 0
    # Series with no feedback make no factors, and those with no errors have none to correlate.
    usual = "correlated" if feedback and not exact else "independent"
    settings = {"error_ar": defaults.get("error_ar"), "errors": usual, **entry}
    correlated = settings["errors"] == "correlated"
    stated = [key for key in FACTOR_KEYS if key in entry]
    if stated and not (correlated and feedback):
        raise PanelError(
            f"{place}: `{stated[0]}` is for series that have correlated errors and feedback, and "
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
