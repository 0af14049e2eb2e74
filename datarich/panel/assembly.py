"""A description and its data files → the parts of a panel."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.dates import read_stamp
from datarich.datafiles.loading import DataFile, load_table
from datarich.datafiles.table import Table, note_other_frequencies
from datarich.errors import PanelError, did_you_mean, notify
from datarich.panel.catalog import Catalog, Found, Gatherer
from datarich.panel.factors.correlated_errors import routed, routing_of
from datarich.panel.factors.innovations import InnovationFactors, surprises_of
from datarich.panel.gathering import Source, at, gather
from datarich.panel.information import Chosen, block_series, choose_columns, information_block
from datarich.panel.recipe import Block, cook
from datarich.panel.series import Series, declared_series
from datarich.panel.spec import sources
from datarich.panel.spec.panel_file import Description, Entry
from datarich.panel.spec.stated import Stated, stated_in
from datarich.panel.spec.volatility import Volatility, volatility_of
from datarich.panel.timeline import (
    ADJECTIVES,
    FREQUENCIES,
    Timeline,
    align,
    has_quarterly_values,
    locate_spans,
    span,
)
from datarich.panel.transforms import Vector, periods_lost

# As the end of `sample`: the last period in which an anchor or a sensor has a value.
LAST = "last"


@dataclass(frozen=True)
class Parts:
    """A panel of newer data has the `base` to which its transforms were fitted.

    `imputation_variances` gives the variance, by period, of the guesses among a series' cells.
    """

    sample: Timeline
    series: list[Series]
    columns: dict[str, Vector]
    blocks: list[Block]
    surprises: InnovationFactors | None
    volatility: Volatility = field(default_factory=Volatility)
    base: "Parts | None" = None
    imputation_variances: dict[str, Vector] = field(default_factory=dict)
    stated: Stated | None = None


def assemble(description: Description) -> Parts:
    """Read a description's data, and make its series and its factors."""
    place = description.place
    parts = with_routes(read_series(description), place)
    where = f"{place}, [information]" if description.information else place
    robust = bool(parts.volatility)
    return replace(
        parts, surprises=surprises_of(parts.series, parts.columns, where, robust, strict=True)
    )


def with_routes(parts: Parts, place: str) -> Parts:
    """With each information series in the factors or in the likelihood, as these data require.

    In a panel that an earlier release stored, they stay where they are.
    """
    if not (parts.stated and parts.stated.routing):
        return parts
    components = {name for block in parts.blocks for name in block.components}
    series, routing = routed(parts.series, parts.columns, components, parts.stated.routing, place)
    return replace(parts, series=series, stated=replace(parts.stated, routing=routing))


def read_series(description: Description) -> Parts:
    """The series as they are written, before any is put in the factors or in an error group."""
    place, defaults = description.place, description.defaults
    load = cache(partial(load_table, frequency=_frequency(description, None)))
    catalog = _catalog(description, load)
    entries = description.series or ({} if description.information else _every_column(catalog))
    limits.check_panel(place, 1, len(entries))
    series = declared_series(entries, defaults, place)
    declared = {}
    for name, entry in entries.items():
        with at(f'{place}, series "{name}"'):
            files = entry.get("data", ())
            own = Catalog([[load(file) for file in files]]) if files else catalog
            declared[name] = _source(name, defaults | entry, own)

    where = f"{place}, [information]"
    used = {found for source in declared.values() for found in source.columns.values()}
    choices: list[Chosen] = []
    for entry in description.information:
        with at(where):
            tables = [load(file) for file in entry.get("data", ())] or catalog.tables
        choices.append(choose_columns(entry, tables, used, where))
    # The anchors and sensors set the sample, however far an information file runs.
    setting = list(declared.values()) or [
        Source([], {name: found}, "mean", steps)
        for chosen in choices
        for name, (found, steps) in chosen.items()
    ]
    with at(place):
        in_tables = (found for chosen in choices for found, _ in chosen.values())
        _refuse_open_frequency(description, {*used, *in_tables})
        sample = _sample(description, setting)
    limits.check_panel(place, len(sample), len(declared))

    for name, entry in entries.items():
        own_place = f'{place}, series "{name}": `missing`'
        spans = locate_spans(entry.get("missing", ()), sample, own_place)
        declared[name] = replace(declared[name], missing=spans)
    volatility = volatility_of(description.volatility, sample, place)

    gatherer, robust = Gatherer(), bool(volatility)
    open_end = description.sample is None or description.sample[1] == LAST
    blocks = [gather(declared, sample, gatherer, place, open_end)] if declared else []
    if open_end:
        _note_cut_ends(setting, sample, gatherer)
    columns = cook(blocks[0], sample, place, optional=False, series=series) if declared else {}
    in_each_table = []
    for entry, chosen in zip(description.information, choices, strict=True):
        block = information_block(entry, chosen, columns, sample, gatherer, where, open_end)
        blocks.append(block)
        columns |= cook(block, sample, where, optional=True, robust=robust)
        added = [s for s in block_series(entry, defaults, block, where) if s.name in columns]
        in_each_table.append((entry, added))
        series += added
    gatherer.report()
    if not columns:
        raise PanelError(f"{place}: no series has values from {sample}. Change the sample.")
    routing = routing_of(series, entries, in_each_table)
    stated = stated_in(description, setting, sample, open_end, routing)
    return Parts(sample, series, columns, blocks, None, volatility, stated=stated)


def _catalog(description: Description, load: Callable[[DataFile], Table]) -> Catalog:
    entries = [*description.series.values(), *description.information]
    lacking = description.awaited or not description.data
    if lacking and not (entries and all("data" in entry for entry in entries)):
        if description.wanted is None:
            cause = 'it names no data. Add a line such as data = "file.csv", above any [table].'
        else:
            cause = (
                "it reads a data file that does not come with it. "
                f"{description.wanted.get('note', 'Find that file.')} Then give its path, with "
                f'--data FILE or load_panel("{description.name}", data=FILE).'
            )
        raise PanelError(f"{description.place}: {cause}")
    return Catalog([[load(file) for file in level] for level in description.data])


def _every_column(catalog: Catalog) -> dict[str, Entry]:
    """With no series listed, each column is the anchor of the variable of its name."""
    entries = {}
    for table in catalog.tables:
        note_other_frequencies(table)
        for name in table.names:
            if name in table.text_columns:
                notify(f'{table.name}: left out "{name}", which is not a named column of numbers.')
            else:
                entries[name] = {"concept": name}
    return entries


def _source(name: str, settings: Entry, catalog: Catalog) -> Source:
    text = settings.get("source", name)
    whole = text in catalog or "source" not in settings
    try:
        program = [("column", text)] if whole else sources.parse(text)
    except PanelError as error:
        # A mistyped name with spaces in it is read as arithmetic.
        known = (column for table in catalog.tables for column in table.names)
        hint = "" if "`" in text else did_you_mean(text[:200], known)
        raise PanelError(f"{error}{hint}") from None
    columns = {column: catalog.find(column) for column in sources.columns_of(program)}
    return Source(
        program, columns, settings.get("aggregate", "mean"), settings.get("transform", ())
    )


def _refuse_open_frequency(description: Description, columns: Collection[Found]) -> None:
    """Monthly and daily data suit a monthly model and a quarterly one alike."""
    own = {table.frequency for table, _ in columns}
    if description.frequency or _units_of_sample(description) & {"M", "Q"}:
        return
    if own and own <= {"M", "D"} and not any(has_quarterly_values(*found) for found in columns):
        kinds = " or ".join(ADJECTIVES[code] for code in "MD" if code in own)
        raise PanelError(
            f"all its data are {kinds}, and it does not say how long a period of the model is. "
            'Add frequency = "monthly", or frequency = "quarterly" to aggregate the data to '
            "quarters. In a panel file, that line goes above any [table]."
        )


def _units_of_sample(description: Description) -> set[str]:
    """Whether its ends are written as days, months, quarters or years."""
    return {stamp.unit for stamp in map(read_stamp, description.sample or ()) if stamp}


def _frequency(description: Description, tables: Sequence[Table] | None) -> str:
    """Quarterly, unless the panel says otherwise or its data and sample leave no doubt."""
    if description.frequency:
        return FREQUENCIES[description.frequency]
    own = {table.frequency for table in tables or ()}
    units = _units_of_sample(description)
    if own <= {"M", "D"} and "M" in units and "Q" not in units:
        return "M"
    return "Y" if own == {"Y"} and "Q" not in units else "Q"


def _sample(description: Description, setting: Sequence[Source]) -> Timeline:
    tables = list(dict.fromkeys(table for s in setting for table, _ in s.columns.values()))
    if not tables:
        raise PanelError("there is no series. Check `data` and `exclude`.")
    dated = any(table.frequency for table in tables)
    blank = Timeline(_frequency(description, tables), dated, 0, 0)
    spans = [span(table, blank) for table in tables]
    if not dated and len({len(rows) for rows in spans}) > 1:
        raise PanelError(
            "the data files have no dates and differ in length, so their rows cannot be matched. "
            'Date each, as in { path = "...", start = "1947Q3" }.'
        )
    covered = blank.between(min(s.first for s in spans), max(s.last for s in spans))
    if description.sample is None:
        return _with_values(setting, covered)
    first, last = description.sample
    end = _with_values(setting, covered).last if last == LAST else blank.locate(last, last=True)
    sample = blank.between(blank.locate(first, last=False), end)
    if sample.last < sample.first:
        raise PanelError(f"the sample ends ({last}) before it starts ({first}). Swap its ends.")
    if sample.first < covered.first or sample.last > covered.last:
        raise PanelError(
            f"the sample, {sample}, reaches outside the data, which run from {covered}. Change "
            "`sample`."
        )
    return sample


def _with_values(setting: Sequence[Source], covered: Timeline) -> Timeline:
    """From the first period in which some series has a value, to the last."""
    anywhere = np.zeros(len(covered), bool)
    for source in setting:
        values = [
            align(*found, covered, source.aggregate).values for found in source.columns.values()
        ]
        seen = np.isnan(values).sum(axis=0) == 0
        for _ in range(periods_lost(source.steps)):
            seen = np.append(False, seen[1:] & seen[:-1])
        anywhere |= seen
        if anywhere[0] and anywhere[-1]:
            break
    if not anywhere.any():
        return covered
    first, last = covered.first + np.flatnonzero(anywhere)[[0, -1]]
    return covered.between(int(first), int(last))


def _note_cut_ends(setting: Sequence[Source], sample: Timeline, gatherer: Gatherer) -> None:
    """Have a part of a period reported even where it fell off the end of the sample."""
    for source in setting:
        wider = sample.between(sample.first - periods_lost(source.steps) - 1, sample.last + 1)
        for table, column in source.columns.values():
            if table.frequency not in (None, sample.frequency):
                gatherer.values((table, column), wider, source.aggregate)
