"""Read the columns of data files into a block of raw values, by period and by month."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.table import details_of
from datarich.errors import DataError, PanelError
from datarich.panel.blocks import Block, hidden_rows, padded
from datarich.panel.origins import Origin, SourceColumn
from datarich.panel.reading.alignment import Aligner
from datarich.panel.reading.column_lookup import Found
from datarich.panel.reading.source_columns import cells_of, has_namesake, keys_of
from datarich.panel.spec import sources
from datarich.panel.timeline import Spans, Timeline, align, frequency_in_panel
from datarich.panel.transforms import Vector, periods_lost, rows_needed


@dataclass(frozen=True)
class Source:
    """How one series is read: a `program` of arithmetic on `columns`, after each is aggregated.

    `steps` names its transforms, and `missing` has the spans that count as not observed.
    """

    program: sources.Program
    columns: Mapping[str, Found]
    aggregate: str
    steps: tuple[str, ...]
    missing: Spans = ()


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` before the message of any data error that is raised inside."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"{place}: {error}") from None


def read_block(
    chosen: Mapping[str, Source], sample: Timeline, aligner: Aligner, place: str, open_end: bool
) -> Block:
    """Read series over the sample, and over the earlier periods that their differences need.

    With an `open_end`, the values that follow the sample are kept too, for a later update.
    """
    lead = max(periods_lost(source.steps) for source in chosen.values())
    window = sample.between(sample.first - lead, sample.last)
    raw, months, origins = [], [], []
    aligner.expect(found for source in chosen.values() for found in source.columns.values())
    for name, source in chosen.items():
        with at(f'{place}, series "{name}"'):
            skip = lead - periods_lost(source.steps)
            hidden = hidden_rows(source.missing, sample.first, len(sample), lead)
            needed = rows_needed(~hidden & (np.arange(len(window)) >= lead), source.steps)
            columns = {
                column: aligner.unambiguous_values(found, window, source.aggregate, needed, skip)
                for column, found in source.columns.items()
            }
            raw.append(sources.evaluate(source.program, columns, window.label))
        later = _with_later_periods(window, source, aligner) if open_end else window
        months.append(_months(source, later, aligner))
        months[-1][: skip * window.months] = np.nan
        origins.append(
            _origin(source, later.between(later.first + skip, later.last), sample, aligner)
        )
    longest = max(map(len, months))
    table = np.column_stack([padded(x, longest) for x in months])
    rows = np.flatnonzero(~np.isnan(table).all(axis=1))
    own = list(chosen.values())
    return Block(
        tuple(chosen),
        tuple(source.steps for source in own),
        np.column_stack(raw),
        lead,
        missing=tuple(x.missing for x in own) if any(x.missing for x in own) else (),
        origins=tuple(origins),
        months=table[: rows[-1] + 1] if len(rows) else None,
        numbering=aligner.numbering,
    )


def _with_later_periods(window: Timeline, source: Source, aligner: Aligner) -> Timeline:
    """Lengthen a timeline to the last row of a source's tables."""
    last = max(aligner.span(table, window).last for table, _ in source.columns.values())
    last = min(max(last, window.last), window.last + limits.PERIODS_AHEAD)
    return window.between(window.first, last)


def _origin(source: Source, kept: Timeline, sample: Timeline, aligner: Aligner) -> Origin:
    """Record how a series is read. Its columns' values are recorded for the periods `kept`."""
    columns = []
    for name, (table, column) in source.columns.items():
        frequency = frequency_in_panel(table, column, sample)
        shift = aligner.shift(table)
        dialect = details_of(table).dialect
        if shift:
            dialect = replace(dialect, first_period=1 + shift)
        cells = cells_of(table, column, frequency, shift).within(kept)
        values = None if len(source.program) == 1 and cells.fits_in_block(sample) else cells
        keys, namesake = keys_of(table, column), has_namesake(table, column, aligner.tables)
        columns.append(SourceColumn(name, frequency, keys, dialect, namesake, values))
    return Origin(tuple(source.program), source.aggregate, tuple(columns))


def _months(source: Source, window: Timeline, aligner: Aligner) -> Vector:
    """Return a series by month.

    It is NaN unless each column is monthly or more frequent, and the months make up the period.
    Arithmetic on the months of a sum does not.
    """
    monthly = window.in_months()
    frequent = all(map(aligner.is_aggregated, source.columns.values()))
    if frequent and (source.aggregate != "sum" or len(source.program) == 1):
        with suppress(PanelError):
            columns = {}
            for column, found in source.columns.items():
                values = align(*found, monthly, source.aggregate).values
                columns[column] = aligner.without_ambiguous(values, found, monthly)
            return sources.evaluate(source.program, columns, monthly.label)
    return np.full(len(monthly), np.nan)
