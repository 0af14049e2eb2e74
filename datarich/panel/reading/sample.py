"""Decide a panel's frequency and sample, from its description and its data."""

from collections.abc import Collection, Sequence

import numpy as np

from datarich.datafiles.dates import read_stamp
from datarich.datafiles.table import Table
from datarich.errors import PanelError
from datarich.panel.reading.alignment import Aligner
from datarich.panel.reading.column_lookup import Found
from datarich.panel.reading.raw_values import Source
from datarich.panel.spec.panel_file import Description
from datarich.panel.timeline import (
    ADJECTIVES,
    FREQUENCIES,
    Timeline,
    align,
    frequency_of_values,
    span,
)
from datarich.panel.transforms import periods_lost, rows_with_results

# As the end of `sample`: the last period in which an anchor or a sensor has a value.
LAST = "last"


def refuse_open_frequency(description: Description, columns: Collection[Found]) -> None:
    """Refuse monthly or daily data with no stated frequency: they suit a quarterly model too."""
    own = {table.frequency for table, _ in columns}
    if description.frequency or _units_of_sample(description) & {"M", "Q"}:
        return
    if own and own <= {"M", "D"} and all(frequency_of_values(*x) != "Q" for x in columns):
        kinds = " or ".join(ADJECTIVES[code] for code in "MD" if code in own)
        raise PanelError(
            f"all its data are {kinds}, and it does not say how long a period of the model is. "
            'Add frequency = "monthly", or frequency = "quarterly" to aggregate the data to '
            "quarters. In a panel file, that line goes above any [table]."
        )


def _units_of_sample(description: Description) -> set[str]:
    """Return the units in which the sample's ends are written: days, months, quarters or years."""
    return {stamp.unit for stamp in map(read_stamp, description.sample or ()) if stamp}


def frequency_of(description: Description, tables: Sequence[Table]) -> str:
    """Return "Q", unless the panel states a frequency, or its data and sample imply "M" or "Y"."""
    if description.frequency:
        return FREQUENCIES[description.frequency]
    own = {table.frequency for table in tables}
    units = _units_of_sample(description)
    if own <= {"M", "D"} and "M" in units and "Q" not in units:
        return "M"
    return "Y" if own == {"Y"} and "Q" not in units else "Q"


def choose_sample(description: Description, setting: Sequence[Source]) -> Timeline:
    """Return the stated sample, checked, or else the periods that the series `setting` cover."""
    tables = list(dict.fromkeys(table for s in setting for table, _ in s.columns.values()))
    if not tables:
        raise PanelError("there is no series. Check `data` and `exclude`.")
    dated = any(table.frequency for table in tables)
    blank = Timeline(frequency_of(description, tables), dated, 0, 0)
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
    """Return the periods from the first value of any transformed series to the last."""
    anywhere = np.zeros(len(covered), bool)
    for source in setting:
        values = [
            align(*found, covered, source.aggregate).values for found in source.columns.values()
        ]
        anywhere |= rows_with_results(np.isnan(values).sum(axis=0) == 0, source.steps)
        if anywhere[0] and anywhere[-1]:
            break
    if not anywhere.any():
        return covered
    first, last = covered.first + np.flatnonzero(anywhere)[[0, -1]]
    return covered.between(int(first), int(last))


def note_cut_ends(setting: Sequence[Source], sample: Timeline, aligner: Aligner) -> None:
    """Have the aligner report an incomplete period that lies just outside the sample."""
    for source in setting:
        wider = sample.between(sample.first - periods_lost(source.steps) - 1, sample.last + 1)
        for table, column in source.columns.values():
            if table.frequency not in (None, sample.frequency):
                aligner.values((table, column), wider, source.aggregate)
