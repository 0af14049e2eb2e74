"""Series that might join a panel, prepared to be screened against a fit."""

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
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.pipeline import fit_pipeline
from datarich.panel.reading.alignment import Aligner
from datarich.panel.reading.information_tables import undefined_code
from datarich.panel.spec import keys
from datarich.panel.spec.panel_file import data_files
from datarich.panel.spec.sources import quote


@dataclass(frozen=True, eq=False)
class Candidates:
    """The usable columns of a file, on a panel's sample and with their means removed.

    A [series] entry with a column's `source` and `transform` gives exactly that column of `frame`.
    """

    frame: pd.DataFrame
    """The transformed columns, on the panel's periods."""
    sources: Mapping[str, str]
    """Each column's name as the key `source` takes it, in back ticks where it needs them."""
    transforms: Mapping[str, tuple[str, ...]]
    """The names of the transforms that were applied to each column."""
    left_out: Mapping[str, str]
    """The reason why each other column of the file cannot be used."""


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
    sample = timeline_of(like)
    table = load_table(files[0], sample.frequency)
    note_other_frequencies(table)
    aligner = Aligner(like._parts.blocks)
    rows = aligner.span(table, sample)
    if rows.last < sample.first or rows.first > sample.last:
        raise PanelError(f"{table.name} runs from {rows}, outside the sample, {sample}. Check it.")
    limits.check_panel(table.name, len(sample), table.frame.shape[1])

    columns: dict[str, transforms.Vector] = {}
    all_steps = {}
    left_out = dict(table.unreadable)
    for column in table.frame.columns:
        try:
            steps = _steps(table, column, plain)
            lead = transforms.periods_lost(steps)
            window = sample.between(sample.first - lead, sample.last)
            raw = aligner.unambiguous_values(
                (table, column), window, "mean", np.ones(len(window), bool)
            )
            _, columns[column] = fit_pipeline(raw, steps, lead, sample.frequency, window.label)
            all_steps[column] = steps
        except DataError as error:
            left_out[column] = str(error)
    aligner.report()
    if not columns:
        reasons = some((f'"{name}": {reason}' for name, reason in left_out.items()), 1)
        raise PanelError(f"{table.name}: no column can be screened. {reasons}")
    frame = pd.DataFrame(columns, sample.index)
    return Candidates(frame, {name: quote(name) for name in columns}, all_steps, left_out)


def _steps(table: Table, column: str, plain: tuple[str, ...]) -> tuple[str, ...]:
    """Choose a column's transforms: `plain` if any, or else its code's. They end demeaned."""
    steps = plain
    if table.codes and not plain:
        if table.codes[column] not in transforms.FRED_CODES:
            raise PanelError(f"{undefined_code(table.codes[column])}.")
        steps = transforms.FRED_CODES[table.codes[column]]
    return steps if transforms.removes_mean(steps) else (*steps, "demean")
