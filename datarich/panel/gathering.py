"""From the columns of data files to a block of untransformed values, by period and by month."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from datarich.errors import DataError, PanelError
from datarich.panel.catalog import Found, Gatherer
from datarich.panel.recipe import Block, Origin, hidden_rows
from datarich.panel.spec import sources
from datarich.panel.timeline import Spans, Timeline, align
from datarich.panel.transforms import Vector, periods_lost, reached

# A sample that ends by itself keeps the months of so many later periods, for a nowcast.
LATER_PERIODS = 4


@dataclass(frozen=True)
class Source:
    """How one series comes from columns."""

    program: sources.Program
    columns: Mapping[str, Found]
    aggregate: str
    steps: tuple[str, ...]
    missing: Spans = ()


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put a place before the cause of an error."""
    try:
        yield
    except DataError as error:
        raise type(error)(f"{place}: {error}") from None


def gather(
    chosen: Mapping[str, Source], sample: Timeline, gatherer: Gatherer, place: str, open_end: bool
) -> Block:
    lead = max(periods_lost(source.steps) for source in chosen.values())
    window, raw, months = sample.between(sample.first - lead, sample.last), [], []
    gatherer.expect(found for source in chosen.values() for found in source.columns.values())
    for name, source in chosen.items():
        with at(f'{place}, series "{name}"'):
            skip = lead - periods_lost(source.steps)
            hidden = hidden_rows(source.missing, sample.first, len(sample), lead)
            needed = reached(~hidden & (np.arange(len(window)) >= lead), source.steps)
            columns = {
                column: gatherer.sure_values(found, window, source.aggregate, needed, skip)
                for column, found in source.columns.items()
            }
            raw.append(sources.evaluate(source.program, columns, window.label))
        later = window.between(window.first, window.last + LATER_PERIODS * open_end)
        months.append(_months(source, later, gatherer))
        months[-1][: skip * window.months] = np.nan
    table = np.column_stack(months)
    rows = np.flatnonzero(~np.isnan(table).all(axis=1))
    own = list(chosen.values())
    return Block(
        tuple(chosen),
        tuple(source.steps for source in own),
        np.column_stack(raw),
        lead,
        missing=tuple(x.missing for x in own) if any(x.missing for x in own) else (),
        origins=tuple(Origin(tuple(x.program), x.aggregate) for x in own),
        months=table[: rows[-1] + 1] if len(rows) else None,
        numbering=gatherer.numbering,
    )


def _months(source: Source, window: Timeline, gatherer: Gatherer) -> Vector:
    """NaN unless each column is monthly or more frequent, and the months make up the period."""
    monthly = window.in_months()
    frequent = all(map(gatherer.is_aggregated, source.columns.values()))
    if frequent and (source.aggregate != "sum" or len(source.program) == 1):
        with suppress(PanelError):
            columns = {}
            for column, found in source.columns.items():
                values = align(*found, monthly, source.aggregate).values
                columns[column] = gatherer.without_ambiguous(values, found, monthly)
            return sources.evaluate(source.program, columns, monthly.label)
    return np.full(len(monthly), np.nan)
