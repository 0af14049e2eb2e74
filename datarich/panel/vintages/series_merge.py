"""Merge the newer values of one series into those that a panel holds, column by column."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from datarich.errors import PanelError
from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.pipeline import Pipeline
from datarich.panel.timeline import Periods, Timeline, periods_at
from datarich.panel.vintages.base_changes import Link, OtherBaseError, link_to_newer
from datarich.panel.vintages.merge import merge
from datarich.panel.vintages.overlap import overlap_of
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues

# A shift in a column is a revision after all, if it moves the transformed series by fewer sds.
_SLIGHT = 0.5


@dataclass(frozen=True, eq=False)
class SeriesMerge:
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


def last_period(values: Iterable[SeriesValues], least: Timeline) -> int:
    """Return the number of the last period that has a value, or of `least`'s if that is later."""
    months = (one.last_month() for one in values)
    return max([least.last, *(month // least.months for month in months if month is not None)])


def merge_series(
    series: HeldSeries, newer: SeriesValues, pipeline: Pipeline, truncate: bool
) -> SeriesMerge:
    """Merge one series column by column, or as a whole if it has no columns in common.

    `pipeline` has its fitted transforms, and `truncate` is as for `merge_newer`.
    """
    sample, held = series.sample, series.values(newer.how)
    if newer.program != held.program:
        rows = series.rows(last_period([held, newer], sample))
        given, held = newer, held.as_one_column(rows)
        _refuse_late_columns(held, given, rows)
        newer = given.as_one_column(rows)
        held = held.map(lambda column: column.map(lambda _, cells: cells.known()))
    result, shifted = SeriesMerge(held), {}
    for name, column in newer.columns.items():

        def is_invariant(operation: np.ufunc, name: str = name) -> bool:
            return _is_invariant(series, held, pipeline, name, operation)

        old = compared = held.columns[name]
        try:
            link = link_to_newer(old, column, held.how, sample, is_invariant)
        except OtherBaseError as error:
            link, shifted[name] = None, error
        if link:
            old, compared = link.apply(old), link.constant().apply(old)
            rebased = (result.rebased or held).with_column(name, compared)
            result = replace(result, rebased=rebased, links=[*result.links, link])
        # A value counts as revised only by what the change of base does not explain.
        counts = merge(compared, column, held.how)
        values = merge(old, column, held.how).values if link else counts.values
        if truncate and (latest := column.latest()):
            values = values.until(latest.day)
        dates = [sample.name_of(period, frequency) for frequency, period in counts.withdrawn]
        result = replace(
            result,
            values=result.values.with_column(name, values),
            new=result.new + counts.new,
            revised=result.revised + counts.revised,
            withdrawn=[*result.withdrawn, *dates],
        )
    for name, refusal in shifted.items():
        both = overlap_of(held.columns[name], newer.columns[name], held.how)
        assert both is not None
        periods = np.unique(periods_at(both.periods, both.frequency, sample.frequency))
        if not _moves_slightly(series, pipeline, held, result.values, periods):
            raise refusal
    return result


def _moves_slightly(
    series: HeldSeries, pipeline: Pipeline, old: SeriesValues, new: SeriesValues, periods: Periods
) -> bool:
    """Say whether a merge barely changes the transformed series in some `periods`.

    The median change is compared with `_SLIGHT`, and the first two with twice that. It is slight
    when population is revised a little, or when both columns of a ratio are rebased.
    """
    rows = series.rows(series.sample.last)
    before, after = (pipeline.apply(x.by_period(rows)) for x in (old, new))
    changes = np.abs(after - before)[np.isin(np.arange(rows.first, rows.last + 1), periods)]
    changes = changes[~np.isnan(changes)] / np.nanstd(before)
    return bool(len(changes) and np.median(changes) < _SLIGHT and changes[:2].max() < 2 * _SLIGHT)


def _refuse_late_columns(held: SeriesValues, newer: SeriesValues, rows: Timeline) -> None:
    """Refuse a new period that one column gives, if another starts too late to give it too.

    That column's earlier values may have come in an earlier update, but they were not kept.
    """
    lacking = np.isnan(held.by_period(rows)) & np.isnan(newer.by_period(rows))
    complete = {name: ~np.isnan(x.on(rows, newer.how)) for name, x in newer.columns.items()}
    lacking &= np.any(list(complete.values()), axis=0)
    lacking[: np.flatnonzero(~np.isnan(held.by_period(rows))).max(initial=-1) + 1] = False
    for name, column in newer.columns.items():
        for frequency in column.frequencies[:1]:
            start = column[frequency].periods[:1]
            # The last period that it does not have from its beginning.
            missed = int(periods_at(start - 1, frequency, rows.frequency)[0]) - rows.first
            if (late := (lacking & ~complete[name])[: max(missed + 1, 0)]).any():
                raise PanelError(
                    f'its column "{name}" starts too late to give '
                    f"{rows.label(int(late.argmax()))}, and the fit has not kept the values of "
                    "each column. Give them all from that period's start."
                )


def _is_invariant(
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
