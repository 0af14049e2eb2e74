"""Merge newer data into the raw values that a panel holds, and say what was taken from them.

    find each series' columns → put the held values on their base → merge → compute the series again

The modules that it calls each have one of these steps.
"""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datarich.datafiles import limits
from datarich.errors import PanelError, UnusedDataWarning, notify, some
from datarich.panel.blocks import Block, missing_like, padded
from datarich.panel.origins import ColumnValues, Origin, TimeSeries
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.parts import Changes
from datarich.panel.pipeline import Pipeline
from datarich.panel.reading.raw_values import at
from datarich.panel.spec.panel_file import bundled_panels, data_files
from datarich.panel.timeline import Timeline, last_days
from datarich.panel.transforms import Array
from datarich.panel.vintages.base_changes import Link, OtherBaseError, link_to_newer
from datarich.panel.vintages.merge import merge
from datarich.panel.vintages.newer_files import in_files
from datarich.panel.vintages.newer_panels import in_panel, in_panel_file
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues, series_in
from datarich.panel.vintages.vintage import Vintage, counted, vintage_of


class Merger(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class _MergedSeries:
    """One series after the merge.

    rebased : its old values on the newer base, if that is another
    links : how its columns' bases changed
    withdrawn : the dates of the values that were withdrawn
    """

    values: SeriesValues
    new: int = 0
    revised: int = 0
    withdrawn: Sequence[str] = ()
    rebased: SeriesValues | None = None
    links: Sequence[Link] = ()


def merge_newer(panel: Panel, newer: Any, prefilter: bool = False, older: bool = False) -> Merger:
    """Merge a newer panel, panel file, or data files into a panel's raw values.

    `prefilter` is the model file's option. With `older`, the data are of an earlier time that is
    to be compared with: each of their columns ends where it does in them.
    """
    sample = timeline_of(panel)
    pipelines = _pipelines(panel)
    found = _newer_values(list(pipelines), panel, newer, prefilter)
    last_month = _last_month(panel, found.values(), [one.values() for one in pipelines])
    last = max(sample.last, last_month // sample.months)
    essential = {name for name, one in panel.series.items() if one.role != "information"}
    merged, unused = {}, {}
    for series, values in found.items():
        with at(f'the newer data, series "{series.name}"'):
            try:
                merged[series] = _merged(series, values, pipelines[series], older)
            except OtherBaseError as error:
                if series.name in essential:
                    raise PanelError(f"{error}. Convert them, or estimate again.") from None
                unused[series.name] = str(error)
    _give_notices(merged, unused)
    for series in pipelines:
        merged.setdefault(series, _MergedSeries(series.values()))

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
    return Merger(before, after, kept, changes, last_month)


def _pipelines(panel: Panel) -> dict[HeldSeries, Pipeline]:
    """Return the fitted transforms of each series that is in use."""
    fitted = dict(zip(panel._parts.blocks, panel._parts.estimated.fitted, strict=True))
    return {
        series: fitted[series.block].pipelines[series.name]
        for series in series_in(panel)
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
            raise PanelError("the newer data are a panel, a panel file, or data files. Give one.")
        found = in_files(series, files, panel.name)
    # Some of a series' columns are of no use alone, unless the panel has kept the others.
    found = {s: x for s, x in found.items() if x.has_all_columns or x.program == s.values().program}
    names = [one.name for one in series]
    if not found:
        raise PanelError(
            f"the newer data have none of {panel.name}'s series, such as {some(names, 4)}."
        )
    if absent := [one.name for one in series if one not in found]:
        notify(f"the newer data lack {some(absent, 6)}, whose values stay as in {panel.name}.")
    return {one: x.within(one.sample.between(one.first, 2**40)) for one, x in found.items()}


def _last_month(
    panel: Panel, found: Collection[SeriesValues], held: Collection[SeriesValues]
) -> int:
    """Return the number of the last month that counts in an update: the last that newer data reach.

    Data with no months of their own say nothing of that. So with those alone, the months that are
    `held` of the period after the estimation count too.
    """
    sample, estimated = timeline_of(panel), panel._parts.estimated.sample
    ends = [x.last_month() for x in found]
    frequencies = {
        x for one in found for column in one.columns.values() for x in column.frequencies
    }
    if frequencies <= {sample.frequency}:
        unfinished = sample.between(estimated.last, estimated.last + 1)
        ends += [x.within(unfinished).last_month() for x in held]
    ends.append(panel._parts.last_month)
    last_month = max((x for x in ends if x is not None), default=sample.first * sample.months)
    if last_month // sample.months > sample.last + limits.PERIODS_AHEAD:
        raise PanelError(
            f"the newer data run far past {panel.name}'s sample, {sample}. Check their dates."
        )
    return last_month


def _last_period(values: Iterable[SeriesValues], least: Timeline) -> int:
    """Return the number of the last period that has a value, or of `least`'s if that is later."""
    months = (one.last_month() for one in values)
    return max([least.last, *(month // least.months for month in months if month is not None)])


def _merged(
    series: HeldSeries, newer: SeriesValues, pipeline: Pipeline, older: bool
) -> _MergedSeries:
    """Merge one series column by column, or as a whole if it has no columns in common."""
    sample, held = series.sample, series.values(newer.how)
    if newer.program != held.program:
        rows = series.rows(_last_period([held, newer], sample))
        held, newer = held.as_one_column(rows), newer.as_one_column(rows)
        held = held.map(lambda column: column.map(lambda _, cells: cells.known()))
    result = _MergedSeries(held)
    for name, column in newer.columns.items():

        def is_immaterial(operation: np.ufunc, name: str = name) -> bool:
            return _is_immaterial(series, held, pipeline, name, operation)

        old = compared = held.columns[name]
        if link := link_to_newer(old, column, held.how, sample, is_immaterial):
            old, compared = link.apply(old), link.as_at_first().apply(old)
            rebased = (result.rebased or held).with_column(name, compared)
            result = replace(result, rebased=rebased, links=[*result.links, link])
        # A value counts as revised only by what the change of base does not explain.
        counts = merge(compared, column, held.how)
        values = merge(old, column, held.how).values if link else counts.values
        if older and (latest := column.latest()):
            values = values.until(latest.day)
        dates = [sample.name_of(period, frequency) for frequency, period in counts.withdrawn]
        result = replace(
            result,
            values=result.values.with_column(name, values),
            new=result.new + counts.new,
            revised=result.revised + counts.revised,
            withdrawn=[*result.withdrawn, *dates],
        )
    return result


def _is_immaterial(
    series: HeldSeries, held: SeriesValues, pipeline: Pipeline, name: str, operation: np.ufunc
) -> bool:
    """Say whether the transformed series stays the same if a column is multiplied or added to."""
    rows = series.rows(series.sample.last)
    column: ColumnValues = held.columns[name]
    size = max(np.abs(column[x].values).max() for x in column.frequencies)
    amount = 2.0 if operation is np.multiply else size
    other = column.map(lambda _, x: TimeSeries(x.periods, operation(x.values, amount)))
    try:
        moved = pipeline.apply(held.with_column(name, other).by_period(rows))
    except PanelError:
        return False
    usual = pipeline.apply(held.by_period(rows))
    return np.allclose(moved, usual, rtol=0, atol=1e-6 * np.nanstd(usual), equal_nan=True)


def _with_values(
    block: Block, values: dict[HeldSeries, SeriesValues], sample: Timeline, last: int
) -> Block:
    """Compute some of a block's series from their columns, on a sample up to the period `last`."""
    rows = sample.between(sample.first - block.lead, last)
    kept = rows.between(rows.first, _last_period(values.values(), rows))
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
    """Keep a series' columns in its `origin`, unless the block's `rows` and months say as much."""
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


def _changes(merged: _MergedSeries, sample: Timeline, last_month: int) -> Changes:
    """Count what was taken, and date the last value that all the series' columns have reached."""
    end = int(last_days(np.array(max(last_month, sample.in_months().last)), "M"))
    ends = [column.until(end).latest() for column in merged.values.columns.values()]
    latest = min(filter(None, ends), default=None)
    label = sample.name_of(latest.period, latest.frequency) if latest else ""
    return Changes(merged.new, merged.revised, len(merged.withdrawn), label)


def _give_notices(merged: dict[HeldSeries, _MergedSeries], unused: dict[str, str]) -> None:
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
            "to it, which leaves their transforms as they were."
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
