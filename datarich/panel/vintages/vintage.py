"""A vintage: the raw values of a panel's series, as they were known at some time.

It is a list of blocks like the panel's own. A period whose months are all known has its value.
"""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.loading import load_table
from datarich.errors import IncompletePeriodWarning, PanelError, UnusedDataWarning, notify, some
from datarich.panel.blocks import Block, missing_like, padded
from datarich.panel.build import read_series
from datarich.panel.panel import Panel, timeline_of, volatility_from
from datarich.panel.reading.alignment import Aligner, row_offset
from datarich.panel.reading.column_lookup import Catalog
from datarich.panel.reading.raw_values import Source, at, read_block
from datarich.panel.spec import sources
from datarich.panel.spec.panel_file import bundled_panels, data_files, read_description
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Array, Vector, removes_mean
from datarich.panel.vintages.monthly_imputation import aggregated

Vintage = list[Block]


class _Newer(NamedTuple):
    """One series in newer data, by period and by month from the period numbered `first`."""

    raw: Vector
    months: Vector
    first: int
    steps: tuple[str, ...]

    def periods(self, length: int) -> int:
        """Count the periods, of `length` months, up to the last that has any value."""
        last_period = np.flatnonzero(~np.isnan(self.raw)).max(initial=-1)
        last_month = np.flatnonzero(~np.isnan(self.months)).max(initial=-1)
        return 1 + int(max(last_period, last_month // length))


_Found = dict[str, _Newer]


def months_of(block: Block, length: int) -> Array:
    """Arrange a block's months as (row of `raw`, month, series). A period has `length` months."""
    months = np.empty((0, len(block.names))) if block.months is None else block.months
    return padded(months, len(block.raw) * length).reshape(len(block.raw), length, -1)


def lengthened(vintage: Vintage, periods: int) -> Vintage:
    """Extend a vintage's raw values with NaN, to a sample of `periods` periods."""
    return [replace(block, raw=padded(block.raw, block.lead + periods)) for block in vintage]


def vintage_of(panel: Panel) -> Vintage:
    """Return the raw values on which a panel's likelihood rests.

    The months after a series' last complete period are among them only if the panel is an update.
    """
    if panel._parts.base:
        return panel._parts.blocks
    length = timeline_of(panel).months
    vintage = []
    for block in panel._parts.blocks:
        ended = ~np.logical_or.accumulate(~np.isnan(block.raw[::-1]), axis=0)[::-1]
        months = np.where(ended[:, None], np.nan, months_of(block, length))
        vintage.append(replace(block, months=months.reshape(-1, len(block.names))))
    return vintage


def masked(vintage: Vintage, like: Vintage, length: int) -> Vintage:
    """Keep only those values of `vintage` that `like` has too. The two must be equally long."""
    result = []
    for block, other in zip(vintage, like, strict=True):
        months = missing_like(months_of(block, length), months_of(other, length))
        raw = missing_like(block.raw, other.raw)
        result.append(replace(block, raw=raw, months=months.reshape(-1, len(block.names))))
    return result


def newer_vintage(panel: Panel, newer: Any, prefilter: bool = False) -> Vintage:
    """Read the panel's series from a newer panel, panel file, or data files.

    A series keeps its own values from before the newer ones begin, or all of them if it is absent.
    Under a model's `prefilter`, the newer panel need not say that a series is demeaned.
    """
    sample = timeline_of(panel)
    if isinstance(newer, str | os.PathLike) and (
        newer in bundled_panels() or Path(newer).suffix.lower() == ".toml"
    ):
        newer = _read_panel_file(newer, panel)
    found = _in_panel(panel, newer) if isinstance(newer, Panel) else _in_files(panel, newer)
    held = vintage_of(panel)
    names = [name for block in held for name in block.names]
    if absent := [name for name in names if name not in found]:
        if len(absent) == len(names):
            raise PanelError(
                f"the newer data have none of {panel.name}'s series, such as {some(names, 4)}."
            )
        notify(f"the newer data lack {some(absent, 6)}, whose values stay as in {panel.name}.")
    ends = (one.first + one.periods(sample.months) for one in found.values())
    periods = max(len(sample), max(ends) - sample.first)
    if periods > len(sample) + limits.PERIODS_AHEAD:
        raise PanelError(
            f"the newer data run far past {panel.name}'s sample, {sample}. Check their dates."
        )
    _refuse_other_transforms(held, found, prefilter, panel.name)
    return [_merged(block, found, sample) for block in lengthened(held, periods)]


def _read_panel_file(name_or_path: str | os.PathLike[str], panel: Panel) -> Panel:
    """Read only the series of a panel file. Its settings for their errors are not checked."""
    description = read_description(name_or_path)
    description = replace(description, frequency=description.frequency or panel.frequency)
    with warnings.catch_warnings(action="ignore", category=IncompletePeriodWarning):
        return Panel(description.name, 0, read_series(description))


def _refuse_other_transforms(held: Vintage, found: _Found, prefilter: bool, place: str) -> None:
    """Refuse a series whose transforms in the newer panel are not those that were fitted."""

    def in_effect(steps: tuple[str, ...]) -> tuple[str, ...]:
        return (*steps, "demean") if prefilter and not removes_mean(steps) else steps

    for block in held:
        for name, steps in zip(block.names, block.steps, strict=True):
            if name in found and in_effect(found[name].steps) != in_effect(steps):
                raise PanelError(
                    f'series "{name}" has other transforms in the newer panel than in {place}. '
                    "Make them the same, or estimate again."
                )


def _merged(block: Block, found: _Found, sample: Timeline) -> Block:
    """Lay newer values over a block's, from each series' first newer value on."""
    raw, months = block.raw.copy(), months_of(block, sample.months).copy()
    for j, name in enumerate(block.names):
        if name not in found:
            continue
        newer = found[name]
        count = newer.periods(sample.months)
        by_month = padded(newer.months, count * sample.months).reshape(count, sample.months)
        values = padded(newer.raw, count)
        seen = np.flatnonzero(~np.isnan(values))
        if block.origins and len(seen):
            later = slice(seen[-1] + 1, None)
            values[later] = aggregated(by_month[later], block.origins[j].aggregate)
        shift = newer.first - (sample.first - block.lead)
        start = max(int(seen[0]) + shift if len(seen) else shift, 0)
        for own, new in ((raw[:, j], values), (months[..., j], by_month)):
            new = padded(new[start - shift :], max(len(own) - start, 0))
            # A file that has been saved again may differ in its last digits.
            own[start:] = np.where(
                np.isclose(new, own[start:], rtol=1e-13, atol=0), own[start:], new
            )
    return replace(block, raw=raw, months=months.reshape(-1, len(block.names)))


def _in_blocks(blocks: Sequence[Block], first: int) -> _Found:
    """Take the series out of blocks whose sample starts in the period numbered `first`."""
    return {
        name: _Newer(
            block.raw[:, j],
            np.zeros(0) if block.months is None else block.months[:, j],
            first - block.lead,
            block.steps[j],
        )
        for block in blocks
        for j, name in enumerate(block.names)
    }


def _in_panel(panel: Panel, newer: Panel) -> _Found:
    """Find a panel's series in a newer panel."""
    sample, later = timeline_of(panel), timeline_of(newer)
    if (sample.frequency, sample.dated) != (later.frequency, later.dated):
        raise PanelError(
            f"{newer.name} runs from {later}, and {panel.name} from {sample}. Give it the same "
            "frequency and kind of dates."
        )
    if more := [name for name in newer.series if name not in panel.series]:
        notify(
            f"{newer.name}: {some(more, 6)} are not in {panel.name}, and are not used.",
            UnusedDataWarning,
        )
    if volatility_from(newer, sample.first) != volatility_from(panel, sample.first):
        notify(
            f"{newer.name}: its [volatility] is not used. That of {panel.name} is, with its draws."
        )
    names = {name for block in panel._parts.blocks for name in block.names}
    first = later.first
    if numbering := newer._parts.blocks[0].numbering:
        first += row_offset(newer.name, numbering, panel._parts.blocks[0].numbering, newer=True)
    return {x: own for x, own in _in_blocks(newer._parts.blocks, first).items() if x in names}


def _in_files(panel: Panel, data: Any) -> _Found:
    """Read a panel's series from newer data files, as they were read from its own."""
    files, wanted = data_files(data, "the newer data", Path())
    if wanted or not files:
        raise PanelError("the newer data are a panel, a panel file, or data files. Give one.")
    sample = timeline_of(panel)
    chosen = dict(_sources(panel, Catalog([[load_table(x, sample.frequency) for x in files]])))
    tables = {table for source in chosen.values() for table, _ in source.columns.values()}
    aligner = Aligner(panel._parts.blocks, newer=True)
    last = max((aligner.span(table, sample).last for table in tables), default=sample.first - 1)
    if last < sample.first:
        return {}
    block = read_block(chosen, sample.between(sample.first, last), aligner, panel.name, False)
    with warnings.catch_warnings(action="ignore", category=IncompletePeriodWarning):
        aligner.report()
    return _in_blocks([block], sample.first)


def _sources(panel: Panel, catalog: Catalog) -> Iterator[tuple[str, Source]]:
    """Yield the name and the source of each series whose columns are all in the catalog."""
    taken: dict[Any, tuple[str, Vector]] = {}
    for block in panel._parts.estimated.blocks:
        if not block.origins:
            raise PanelError(
                f"{panel.name} does not record which columns its series came from. Give its panel "
                "file, with the newer data in it, in place of the data files."
            )
        spans = block.missing or [()] * len(block.names)
        for name, origin, steps, raw, missing in zip(
            block.names, block.origins, block.steps, block.raw.T, spans, strict=True
        ):
            columns = sources.columns_of(list(origin.program))
            if not all(column in catalog for column in columns):
                continue
            own = raw[block.lead :]
            other, values = taken.setdefault(origin, (name, own))
            gap = np.nanmax(np.abs(values - own), initial=0)
            if gap > 1e-3 * np.nanmax(np.abs(own), initial=0):
                raise PanelError(
                    f'"{other}" and "{name}" of {panel.name} came from columns of one name in '
                    "different files. Give its panel file, with the newer data in it."
                )
            with at(f'{panel.name}, series "{name}"'):
                found = {column: catalog.find(column) for column in columns}
            yield name, Source(list(origin.program), found, origin.aggregate, steps, missing)
