"""Series that might join a panel, made ready to be screened against a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datarich.datafiles import limits
from datarich.datafiles.loading import load_table
from datarich.datafiles.table import Table, note_other_frequencies
from datarich.errors import DataError, PanelError, some
from datarich.panel import transforms
from datarich.panel.catalog import Gatherer
from datarich.panel.information import undefined_code
from datarich.panel.panel import Panel
from datarich.panel.spec import keys
from datarich.panel.spec.panel_file import data_files
from datarich.panel.spec.sources import quote
from datarich.panel.timeline import FREQUENCIES, Timeline


@dataclass(frozen=True, eq=False)
class Candidates:
    """The usable columns of a file, on a panel's sample and with their means removed.

    A [series] entry with a column's `source` and `transform` gives exactly that column of `frame`.
    `left_out` has the reason for every other column.
    """

    frame: pd.DataFrame
    sources: Mapping[str, str]
    transforms: Mapping[str, tuple[str, ...]]
    left_out: Mapping[str, str]


def load_candidates(source: Any, like: Panel, transform: Sequence[str] | None = None) -> Candidates:
    """Bring every column of a data file to the frequency and the sample of `like`.

    `source` is a path, a mapping such as {"path": ..., "sheet": ...} or a DataFrame. Columns are
    transformed by `transform`, or else by their FRED codes if the file has them. They are
    then demeaned, unless the transform has done that.
    """
    files, _ = data_files(source, "candidates", Path())
    if len(files) != 1:
        raise PanelError("candidates: give one data file, by its path or as a DataFrame.")
    plain = keys.checked({"transform": transform}, keys.DEFAULTS, "candidates").get("transform", ())
    sample = _sample_of(like)
    table = load_table(files[0], sample.frequency)
    note_other_frequencies(table)
    gatherer = Gatherer(like._parts.blocks)
    rows = gatherer.span(table, sample)
    if rows.last < sample.first or rows.first > sample.last:
        raise PanelError(f"{table.name} runs from {rows}, outside the sample, {sample}. Check it.")
    limits.check_panel(table.name, len(sample), table.frame.shape[1])

    columns, all_steps, left_out = {}, {}, dict(table.unreadable)
    for column in table.frame.columns:
        try:
            steps = _steps(table, column, plain)
            lead = transforms.periods_lost(steps)
            window = sample.between(sample.first - lead, sample.last)
            raw = gatherer.sure_values((table, column), window, "mean", np.ones(len(window), bool))
            columns[column] = transforms.transform(raw, steps, lead, sample.frequency, window.label)
            all_steps[column] = steps
        except DataError as error:
            left_out[column] = str(error)
    gatherer.report()
    if not columns:
        reasons = some((f'"{name}": {reason}' for name, reason in left_out.items()), 1)
        raise PanelError(f"{table.name}: no column can be screened. {reasons}")
    frame = pd.DataFrame(columns, sample.index)
    return Candidates(frame, {name: quote(name) for name in columns}, all_steps, left_out)


def _sample_of(panel: Panel) -> Timeline:
    index = panel.data.index
    numbers = index.asi8 if panel.dated else index
    return Timeline(FREQUENCIES[panel.frequency], panel.dated, int(numbers[0]), int(numbers[-1]))


def _steps(table: Table, column: str, plain: tuple[str, ...]) -> tuple[str, ...]:
    steps = plain
    if table.codes and not plain:
        if table.codes[column] not in transforms.FRED_CODES:
            raise PanelError(f"{undefined_code(table.codes[column])}.")
        steps = transforms.FRED_CODES[table.codes[column]]
    return steps if transforms.removes_mean(steps) else (*steps, "demean")
