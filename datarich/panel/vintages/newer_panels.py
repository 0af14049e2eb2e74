"""Take a panel's series from a newer panel, or from the data that a panel file names."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.dialect import Dialect
from datarich.datafiles.loading import DataFile, file_name, load_table
from datarich.datafiles.table import Table
from datarich.errors import PanelError, UnusedDataWarning, notify, some
from datarich.panel.build import sources_of
from datarich.panel.origins import ColumnValues, TimeSeries
from datarich.panel.panel import Panel, is_update, timeline_of, volatility_from
from datarich.panel.reading.information_tables import information_sources
from datarich.panel.reading.raw_values import at
from datarich.panel.reading.sample import LAST
from datarich.panel.spec.panel_file import read_description
from datarich.panel.spec.volatility import Volatility, volatility_of
from datarich.panel.timeline import ADJECTIVES, Timeline, last_days, periods_at
from datarich.panel.transforms import periods_lost, removes_mean
from datarich.panel.vintages.merge import without_blank_ends
from datarich.panel.vintages.newer_columns import Match, Wanted, newer_cells
from datarich.panel.vintages.raw_series import HeldSeries, SeriesValues, series_in
from datarich.panel.vintages.undated_rows import Pair, shift_of_rows

Newer = dict[HeldSeries, SeriesValues]


def in_panel(series: Sequence[HeldSeries], panel: Panel, newer: Panel, prefilter: bool) -> Newer:
    """Return the values that a `newer` panel has of the `series` of `panel`."""
    sample, later = timeline_of(panel), timeline_of(newer)
    if (sample.frequency, sample.dated) != (later.frequency, later.dated):
        raise PanelError(
            f"{newer.name} runs from {later}, and {panel.name} from {sample}. Give it the same "
            "frequency and kind of dates."
        )
    _note_unused(panel, newer.name, newer.series, volatility_from(newer, sample.first))
    theirs = {one.name: one for one in series_in(newer)}
    found = {}
    for one in series:
        if other := theirs.get(one.name):
            values = other.values(one.origin.aggregate if one.origin else "mean")
            _refuse_other_transforms(one, other.steps, values.how, prefilter, panel.name)
            _refuse_guessed_frequency(one, other, values, newer.name)
            found[one] = values
    if is_update(newer):  # it may keep later values, which do not count in it
        day = _last_day(newer)
        found = {one: values.map(lambda x: x.until(day)) for one, values in found.items()}
    shift = 0 if sample.dated else _shift(found, newer)
    for one, values in found.items():
        held = one.values()
        values = values.named_as(held.program)
        columns = {
            x: _with_gaps(own, held.columns.get(x), shift) for x, own in values.columns.items()
        }
        found[one] = replace(values, columns=columns)
    return found


def _last_day(update: Panel) -> int:
    """Return the number of the last day that an update's data reach."""
    last_month = max(update._parts.last_month or 0, update._parts.estimated.sample.in_months().last)
    return int(last_days(np.array(last_month), "M"))


def _shift(found: Newer, newer: Panel) -> int:
    """Return what takes the row numbers of a newer panel with no dates to the fit's."""
    pairs, earlier = [], Dialect()
    later = timeline_of(newer)
    for one, values in found.items():
        held = one.values()
        own = held.as_one_column(one.rows(one.sample.last)).columns[""]
        theirs = values.as_one_column(later.between(1, later.last)).columns[""]
        pairs.append(Pair(own[later.frequency].known(), theirs[later.frequency].known()))
        earlier = replace(Wanted(one, held, "", None).dialect, first_period=1)
    numbering = newer._parts.blocks[0].numbering or earlier.numbering
    return shift_of_rows(pairs, numbering, earlier, newer.name, False) if numbering else 0


def _with_gaps(column: ColumnValues, held: ColumnValues | None, shift: int) -> ColumnValues:
    """Make a blank cell of each gap, since a panel does not say which rows were absent.

    A column that has several frequencies has its gaps at the highest. Days have no fixed calendar,
    so their gaps are the days that the `held` column has.
    """

    def filled_out(frequency: str, cells: TimeSeries) -> TimeSeries:
        periods = cells.periods
        if frequency == "D":
            periods = np.union1d(periods, held["D"].periods) if held else periods
        elif frequency == column.frequencies[0]:
            periods = np.arange(periods[0], periods[-1] + 1)
            for lower in column.frequencies[1:]:
                given = np.isin(periods_at(periods, frequency, lower), column[lower].periods)
                periods = periods[~given]
            periods = np.union1d(periods, cells.periods)
        return TimeSeries(periods + shift, cells.at(periods))

    return without_blank_ends(column.map(filled_out))


def in_panel_file(
    series: Sequence[HeldSeries], panel: Panel, path: str | os.PathLike[str], prefilter: bool
) -> Newer:
    """Read the `series` of `panel` as a panel file says. Nothing is fitted to those values."""
    description = read_description(path)
    sample, place = timeline_of(panel), description.place
    if description.frequency not in (None, panel.frequency):
        raise PanelError(
            f"{place} is {description.frequency}, and {panel.name} is {panel.frequency}. Give it "
            "the same frequency."
        )
    dialects = {x.dialect for one in series if one.origin for x in one.origin.columns}

    @cache
    def load(file: DataFile) -> Table:
        return load_table(replace(file, earlier=_conventions(file, dialects)), sample.frequency)

    entries, declared, choices = sources_of(description, load)
    for entry, chosen in zip(description.information, choices, strict=True):
        declared = information_sources(entry, chosen) | declared
    listed = [name for name in declared if name in entries]
    _note_unused(panel, place, listed, volatility_of(description.volatility, sample, place))

    matches = []
    for one in series:
        if source := declared.get(one.name):
            _refuse_other_transforms(one, source.steps, source.aggregate, prefilter, panel.name)
            held = one.values(source.aggregate)
            for name, (table, column) in source.columns.items():
                own = held.columns.get(name if tuple(source.program) == held.program else "")
                comparable = own if len(source.program) == 1 or name in held.columns else None
                matches.append(Match(Wanted(one, held, name, comparable), table, column))
    found: Newer = {}
    with at(place):
        window = _stated_window(description.sample, sample)
    for match, cells in zip(matches, newer_cells(matches), strict=True):
        one = match.wanted.series
        source = declared[one.name]
        if (latest := cells.latest()) and latest.month > window.in_months().last:
            notify(
                f"{place}: its `sample` ends in {window.label(len(window) - 1)}, so the later "
                "values of its data are not used.",
                UnusedDataWarning,
            )
        cells = cells.within(window.between(window.first - periods_lost(one.steps), window.last))
        values = found.get(one, SeriesValues(tuple(source.program), {}, source.aggregate))
        found[one] = values.with_column(match.wanted.name, cells)
    return found


def _conventions(file: DataFile, dialects: Collection[Dialect]) -> Dialect:
    """Return the conventions, but not the options, of the fit's file of this name or only file."""
    same = [x for x in dialects if x.file == file_name(file)] or dialects
    own = {replace(x, file="", sheet=None, range=None, where=(), encoding=None) for x in same}
    return own.pop() if len(own) == 1 else Dialect()


def _stated_window(ends: tuple[object, object] | None, like: Timeline) -> Timeline:
    """Return the periods of a panel file's `sample`. An end that it leaves open is far off."""
    far = 10 * limits.PERIODS
    first, last = ends or (None, LAST)
    return like.between(
        -far if first is None else like.locate(first, last=False),
        far if last == LAST else like.locate(last, last=True),
    )


def _note_unused(panel: Panel, place: str, names: Collection[str], volatility: Volatility) -> None:
    """Say what a newer panel has beyond the values of the fit's series."""
    if more := [name for name in names if name not in panel.series]:
        notify(
            f"{place}: {some(more, 6)} are not in {panel.name}, and are not used.",
            UnusedDataWarning,
        )
    if volatility != volatility_from(panel, timeline_of(panel).first):
        notify(f"{place}: its [volatility] is not used. That of {panel.name} is, with its draws.")


def _refuse_other_transforms(
    series: HeldSeries, steps: tuple[str, ...], how: str, prefilter: bool, place: str
) -> None:
    """Refuse a series that a newer panel transforms by other `steps`, or aggregates otherwise.

    Under a model's `prefilter`, the newer panel need not say that a series is demeaned.
    """

    def in_effect(steps: tuple[str, ...]) -> tuple[str, ...]:
        return (*steps, "demean") if prefilter and not removes_mean(steps) else steps

    other_aggregate = series.origin and series.origin.aggregate != how
    if other_aggregate or in_effect(steps) != in_effect(series.steps):
        what = "another `aggregate`" if other_aggregate else "other transforms"
        raise PanelError(
            f'series "{series.name}" has {what} in the newer panel than in {place}. Make them the '
            "same, or estimate again."
        )


def _refuse_guessed_frequency(
    series: HeldSeries, other: HeldSeries, values: SeriesValues, place: str
) -> None:
    """Refuse a series that a newer panel took for quarterly from one date, if the fit's is not."""
    frequencies: Mapping[str, str] = {
        x.name: x.frequency for x in (series.origin.columns if series.origin else ())
    }
    for column in other.origin.columns if other.origin else ():
        expected = frequencies.get(column.name, column.frequency)
        own = values.columns.get(column.name)
        lone = own and len(own[column.frequency].periods) == 1 and column.dialect.date_unit == "D"
        if lone and expected != column.frequency:
            raise PanelError(
                f'{place} has one value of "{column.name}", which it read as '
                f"{ADJECTIVES[column.frequency]}, and the fit's were {ADJECTIVES[expected]}. Give "
                "the data file itself, in place of a panel."
            )
