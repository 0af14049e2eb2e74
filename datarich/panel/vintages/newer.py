"""Merge newer data into the raw values that a panel holds, and say what was taken from them.

    find each series' columns → put the held values on their base → merge → compute the series again

The modules that it calls each have one of these steps.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.dialect import Dialect
from datarich.dynare.description import Observation
from datarich.errors import PanelError, UnusedDataWarning, notify, some
from datarich.panel.blocks import Block, missing_like, padded
from datarich.panel.origins import Origin
from datarich.panel.panel import Panel, stated_by, timeline_of
from datarich.panel.parts import Changes
from datarich.panel.pipeline import Pipeline
from datarich.panel.reading.raw_values import at
from datarich.panel.spec.panel_file import bundled_panels, data_files
from datarich.panel.timeline import Timeline, last_days
from datarich.panel.transforms import Array
from datarich.panel.vintages.base_changes import OtherBaseError
from datarich.panel.vintages.newer_files import in_files
from datarich.panel.vintages.newer_panels import in_panel, in_panel_file
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues, series_in
from datarich.panel.vintages.series_merge import SeriesMerge, last_period, merge_series
from datarich.panel.vintages.vintage import Vintage, counted, vintage_of


class PanelMerge(NamedTuple):
    """A panel's raw values before and after newer data.

    before : the panel's own vintage, but on the newer base of any series that has one
    after : the update's vintage
    kept : the same, with any later values from the fit's own files
    changes, last_month : as in `Parts`
    """

    before: Vintage
    after: Vintage
    kept: list[Block]
    changes: dict[str, Changes]
    last_month: int

    @property
    def periods(self) -> int:
        return len(self.after[0].raw) - self.after[0].lead


def merge_newer(
    panel: Panel, newer: Any, options: Observation | None = None, truncate: bool = False
) -> PanelMerge:
    """Merge a newer panel, panel file, or data files into a panel's raw values.

    `options` are the model file's. With `truncate`, each column that the data have ends where it
    does in them, which gives the vintage of an earlier time.
    """
    sample = timeline_of(panel)
    pipelines = _pipelines(panel, options)
    prefilter = bool(options and options.prefilter)
    found = _newer_values(list(pipelines), panel, newer, prefilter)
    last_month = _last_month(panel, list(pipelines), found)
    last = max(sample.last, last_month // sample.months)
    essential = {name for name, one in panel.series.items() if one.role != "information"}
    merged, unused = {}, {}
    for series, values in found.items():
        with at(f'the newer data, series "{series.name}"'):
            try:
                merged[series] = merge_series(series, values, pipelines[series], truncate)
            except OtherBaseError as error:
                if series.name in essential:
                    raise PanelError(
                        f"{error}. Convert the newer values to the fit's base, or estimate again."
                    ) from None
                unused[series.name] = str(error)
    _give_notices(merged, unused)
    for series in pipelines:
        merged.setdefault(series, SeriesMerge(series.values()))

    before, kept = vintage_of(panel), []
    for k, block in enumerate(panel._parts.blocks):
        own = {series: x for series, x in merged.items() if series.block is block}
        if rebased := {series: x.rebased for series, x in own.items() if x.rebased}:
            block = _with_values(block, rebased, sample, sample.last)
            before[k] = _on_new_base(before[k], block)
        kept.append(_with_values(block, {s: x.values for s, x in own.items()}, sample, last))
    after = counted(kept, sample, last_month)
    _note_empty_periods(after, sample)
    changes = {series.name: _changes(merged[series], sample, last_month) for series in pipelines}
    return PanelMerge(before, after, kept, changes, last_month)


def _pipelines(panel: Panel, options: Observation | None) -> dict[HeldSeries, Pipeline]:
    """Return the fitted transforms of each series that is in use."""
    if [x.names for x in panel._parts.blocks] != [x.names for x in panel._parts.estimated.blocks]:
        raise PanelError(
            f"{panel.name} is a selection from an update, and cannot take newer data. Select the "
            "series first, and then update."
        )
    assumed = None
    if options and stated_by(panel).from_varobs:
        assumed = Dialect(sheet=options.sheet, range=options.range)
    fitted = dict(zip(panel._parts.blocks, panel._parts.estimated.fitted, strict=True))
    return {
        series: fitted[series.block].pipelines[series.name]
        for series in series_in(panel, assumed)
        if series.name in fitted[series.block].pipelines
    }


def _newer_values(
    series: Sequence[HeldSeries], panel: Panel, newer: Any, prefilter: bool
) -> dict[HeldSeries, SeriesValues]:
    """Read what newer data have of each series, from the first period that it needs."""
    if isinstance(newer, list | tuple) and len(newer) == 1:
        [newer] = newer
    if isinstance(newer, Panel):
        found = in_panel(series, panel, newer, prefilter)
    elif isinstance(newer, str | os.PathLike) and (
        newer in bundled_panels() or Path(newer).suffix.lower() == ".toml"
    ):
        found = in_panel_file(series, panel, newer, prefilter)
    else:
        files, wanted = data_files(newer, "the newer data", Path())
        if wanted or not files:
            raise PanelError("the newer data must be a panel, a panel file, or some data files.")
        found = in_files(series, files, panel.name)
    usable, in_part = {}, []
    for one, values in found.items():
        held = one.values()
        values = values.named_as(held.program)
        needed = values.within(one.sample.between(one.first, 2**40))
        if not (values.has_all_columns or values.program == held.program):
            in_part.append(one.name)
        elif needed.last_month() is not None or values.last_month() is None:
            usable[one] = needed
    if in_part:
        message = (
            f"the newer data have only some of the columns of {some(in_part, 6)}, and {panel.name} "
            "has not kept the others. To update such a series, give all its columns at once."
        )
        if not usable:
            raise PanelError(message)
        notify(message, UnusedDataWarning)
    if not usable:
        raise PanelError(
            f"the newer data have none of {panel.name}'s series, such as "
            f"{some((one.name for one in series), 4)}, from {timeline_of(panel).label(0)} on."
        )
    if absent := [x.name for x in series if x not in usable and x.name not in in_part]:
        notify(f"the newer data lack {some(absent, 6)}, whose values stay as in {panel.name}.")
    return usable


def _last_month(
    panel: Panel, series: Sequence[HeldSeries], found: dict[HeldSeries, SeriesValues]
) -> int:
    """Return the number of the last month that counts in an update: the last that newer data reach.

    If they have no months of some series, then the months that the panel holds of it count too, up
    to the end of the period after the estimation.
    """
    sample, estimated = timeline_of(panel), panel._parts.estimated.sample
    ends = [panel._parts.last_month, *(x.last_month() for x in found.values())]
    unfinished = sample.between(estimated.last, estimated.last + 1)
    for one in series:
        columns = found[one].columns.values() if one in found else ()
        if all(x == sample.frequency for column in columns for x in column.frequencies):
            in_parts = one.values().map(lambda x: x.without(sample.frequency))
            ends.append(in_parts.within(unfinished).last_month())
    last_month = max((x for x in ends if x is not None), default=sample.first * sample.months)
    if last_month // sample.months > sample.last + limits.PERIODS_AHEAD:
        raise PanelError(
            f"the newer data run far past {panel.name}'s sample, {sample}. Check their dates."
        )
    return last_month


def _with_values(
    block: Block, values: dict[HeldSeries, SeriesValues], sample: Timeline, last: int
) -> Block:
    """Compute some of a block's series from their columns, on a sample up to the period `last`."""
    rows = sample.between(sample.first - block.lead, last)
    kept = rows.between(rows.first, last_period(values.values(), rows))
    raw = padded(block.raw, len(rows))
    months = np.empty((0, len(block.names))) if block.months is None else block.months
    months = padded(months, len(kept) * sample.months)
    origins = list(block.origins)
    for series, own in values.items():
        j = series.index
        with at(f'the newer data, series "{series.name}"'):
            raw[:, j] = _unless_rounding(own.by_period(rows), raw[:, j])
        months[:, j] = _unless_rounding(own.by_month(kept), months[:, j])
        if origins:
            origins[j] = _with_columns(origins[j], own, rows)
    filled = np.flatnonzero(~np.isnan(months).all(axis=1))
    return replace(
        block,
        raw=raw,
        months=months[: filled[-1] + 1] if len(filled) else None,
        origins=tuple(origins),
    )


def _unless_rounding(new: Array, old: Array) -> Array:
    """Keep each old value to the bit, if computing it again has changed only its last digits."""
    return np.where(np.isclose(new, old, rtol=1e-13, atol=0), old, new)


def _with_columns(origin: Origin, values: SeriesValues, rows: Timeline) -> Origin:
    """Keep a series' columns in its `origin`, unless the block already stores the same values."""
    if values.program != origin.program:
        return origin.with_values({})
    column, *_ = values.columns.values()
    in_block = len(origin.program) == 1 and column.fits_in_block(rows)
    return origin.with_values({} if in_block else values.columns)


def _on_new_base(old: Block, rebased: Block) -> Block:
    """Return the values of `rebased` in the cells that the vintage `old` has."""
    assert old.months is not None
    months = old.months if rebased.months is None else padded(rebased.months, len(old.months))
    return replace(old, raw=rebased.raw, months=missing_like(months, old.months))


def _changes(merged: SeriesMerge, sample: Timeline, last_month: int) -> Changes:
    """Count what was taken, and date the last value that all the series' columns have reached."""
    end = int(last_days(np.array(max(last_month, sample.in_months().last)), "M"))
    ends = [column.until(end).latest() for column in merged.values.columns.values()]
    latest = min(filter(None, ends), default=None)
    label = sample.name_of(latest.period, latest.frequency) if latest else ""
    return Changes(merged.new, merged.revised, len(merged.withdrawn), label)


def _give_notices(merged: dict[HeldSeries, SeriesMerge], unused: dict[str, str]) -> None:
    """Tell of withdrawals, of changes of base, and of the information series that are `unused`."""
    if withdrawn := [
        f"{s.name} ({some(x.withdrawn, 3)})" for s, x in merged.items() if x.withdrawn
    ]:
        notify(
            f"the newer data withdraw values of {some(withdrawn, 6)}: those cells are blank, "
            "between others that are not. To keep an old value, fill its cell or leave out its row."
        )
    if linked := [f"{s.name} ({link})" for s, x in merged.items() for link in x.links]:
        notify(
            f"the newer data have another base for {some(linked, 6)}. The older values are linked "
            "to it, so their transformed values are unchanged."
        )
    if unused:
        name, cause = next(iter(unused.items()))
        notify(
            f'the newer values of {some(unused, 6)} are not used. For "{name}", {cause}.',
            UnusedDataWarning,
        )


def _note_empty_periods(after: Vintage, sample: Timeline) -> None:
    """Give a notice if the newer data leave out whole periods after the `sample` that was held."""
    empty = np.ones(len(after[0].raw) - after[0].lead, dtype=bool)
    for block in after:
        empty &= np.isnan(block.raw[block.lead :]).all(axis=1)
        if block.months is not None:
            known = np.flatnonzero(~np.isnan(block.months).all(axis=1)) // sample.months
            empty &= ~np.isin(np.arange(len(empty)), known - block.lead)
    if periods := [
        sample.label(t) for t in np.flatnonzero(empty[:-1]).tolist() if t >= len(sample)
    ]:
        notify(
            f"no series has a value in {some(periods)}, between the fit's data and the newer. If "
            "there are any, give newer data that start there."
        )
