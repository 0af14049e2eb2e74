"""Build a panel's parts from its description: read the series, and fit transforms and factors."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from datarich.datafiles import limits
from datarich.datafiles.loading import DataFile, load_table
from datarich.datafiles.table import Table, column_names, details_of, note_other_frequencies
from datarich.errors import PanelError, did_you_mean
from datarich.panel.blocks import FittedBlock, fit_block
from datarich.panel.factors.correlated_errors import routed, routing_of
from datarich.panel.parts import Parts
from datarich.panel.reading.alignment import Aligner
from datarich.panel.reading.column_lookup import Catalog
from datarich.panel.reading.information_tables import (
    Chosen,
    block_series,
    choose_columns,
    information_block,
    note_text_column,
)
from datarich.panel.reading.raw_values import Source, at, read_block
from datarich.panel.reading.sample import (
    LAST,
    choose_sample,
    frequency_of,
    note_cut_ends,
    refuse_open_frequency,
)
from datarich.panel.series import declared_series
from datarich.panel.spec import sources
from datarich.panel.spec.panel_file import Description, Entry
from datarich.panel.spec.stated_settings import stated_in
from datarich.panel.spec.volatility import volatility_of
from datarich.panel.timeline import (
    locate_spans,
)
from datarich.panel.transforms import Vector


def build_parts(description: Description) -> Parts:
    """Read a description's data, and fit its transforms, components and factors."""
    place = description.place
    parts = with_routes(_read_series(description), place)
    where = f"{place}, [information]" if description.information else place
    return replace(parts, factors=parts.fit_factors(where, strict=True))


def with_routes(parts: Parts, place: str) -> Parts:
    """Put each information series in the factors or in the likelihood, as these data require.

    A stored panel may have no record of its routing. Its series then stay where they are.
    """
    if not parts.stated.routing:
        return parts
    components = {name for block in parts.blocks for name in block.components}
    series, routing = routed(parts.series, parts.columns, components, parts.stated.routing, place)
    return replace(parts, series=series, stated=replace(parts.stated, routing=routing))


def _read_series(description: Description) -> Parts:
    """Read and transform the series, before any is put in the factors or in an error group."""
    place, defaults = description.place, description.defaults
    load = cache(partial(load_table, frequency=frequency_of(description, ())))
    entries, declared, choices = sources_of(description, load)
    series = declared_series(entries, defaults, place)
    where = f"{place}, [information]"
    used = {found for source in declared.values() for found in source.columns.values()}
    used.update(found for chosen in choices for found, _ in chosen.values())
    # The anchors and sensors set the sample, however far an information file runs.
    setting = list(declared.values()) or [
        Source([], {name: found}, "mean", steps)
        for chosen in choices
        for name, (found, steps) in chosen.items()
    ]
    with at(place):
        refuse_open_frequency(description, used)
        sample = choose_sample(description, setting)
    limits.check_panel(place, len(sample), len(declared))

    for name, entry in entries.items():
        own_place = f'{place}, series "{name}": `missing`'
        spans = locate_spans(entry.get("missing", ()), sample, own_place)
        declared[name] = replace(declared[name], missing=spans)
    volatility = volatility_of(description.volatility, sample, place)

    aligner = Aligner(tables={table for table, _ in used})
    open_end = description.sample is None or description.sample[1] == LAST
    blocks = [read_block(declared, sample, aligner, place, open_end)] if declared else []
    if open_end:
        note_cut_ends(setting, sample, aligner)
    fitted: list[FittedBlock] = []
    columns: dict[str, Vector] = {}
    if declared:
        own_fit, columns = fit_block(blocks[0], sample, place, optional=False, series=series)
        fitted.append(own_fit)
    in_each_table = []
    for entry, chosen in zip(description.information, choices, strict=True):
        block = information_block(entry, chosen, columns, sample, aligner, where, open_end)
        own_fit, more = fit_block(block, sample, where, optional=True, robust=bool(volatility))
        blocks.append(block)
        fitted.append(own_fit)
        columns |= more
        added = [s for s in block_series(entry, defaults, block, where) if s.name in columns]
        in_each_table.append((entry, added))
        series += added
    aligner.report()
    if not columns:
        raise PanelError(f"{place}: no series has values from {sample}. Change the sample.")
    routing = routing_of(series, entries, in_each_table)
    stated = stated_in(description, setting, sample, open_end, routing)
    return Parts(sample, series, columns, blocks, fitted, stated, volatility=volatility)


def sources_of(
    description: Description, load: Callable[[DataFile], Table]
) -> tuple[dict[str, Entry], dict[str, Source], list[Chosen]]:
    """Find the columns that a description names, in the files that `load` reads.

    Return its [series] entries, the source of each, and the columns of each [information] table.
    """
    place = description.place
    catalog = _catalog(description, load)
    entries = description.series
    if not entries and not description.information:
        entries = _every_column(catalog)
    limits.check_panel(place, 1, len(entries))
    declared = {}
    for name, entry in entries.items():
        with at(f'{place}, series "{name}"'):
            files = entry.get("data", ())
            own = Catalog([[load(file) for file in files]]) if files else catalog
            declared[name] = _source(name, description.defaults | entry, own)

    where = f"{place}, [information]"
    used = {found for source in declared.values() for found in source.columns.values()}
    choices: list[Chosen] = []
    for entry in description.information:
        with at(where):
            tables = [load(file) for file in entry.get("data", ())] or catalog.tables
        choices.append(choose_columns(entry, tables, used, where))
    return entries, declared, choices


def _catalog(description: Description, load: Callable[[DataFile], Table]) -> Catalog:
    """Load the panel's own data files. It needs none if every entry names a file for itself."""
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
    """Write the entries of a panel that lists none: each column anchors the variable so named."""
    entries = {}
    for table in catalog.tables:
        note_other_frequencies(table)
        for name in column_names(table):
            if name in details_of(table).text_columns:
                note_text_column(table, name)
            else:
                entries[name] = {"concept": name}
    return entries


def _source(name: str, settings: Entry, catalog: Catalog) -> Source:
    """Parse a series' `source`, and find its columns."""
    text = settings.get("source", name)
    whole = text in catalog or "source" not in settings
    try:
        program = [("column", text)] if whole else sources.parse(text)
    except PanelError as error:
        # A mistyped name with spaces in it is read as arithmetic.
        known = (column for table in catalog.tables for column in column_names(table))
        hint = "" if "`" in text else did_you_mean(text[:200], known)
        raise PanelError(f"{error}{hint}") from None
    columns = {column: catalog.find(column) for column in sources.columns_of(program)}
    return Source(
        program, columns, settings.get("aggregate", "mean"), settings.get("transform", ())
    )
