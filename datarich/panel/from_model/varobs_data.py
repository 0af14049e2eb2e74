"""The data file that a model file names, and the rows of it that `estimation` asks for."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from datarich.datafiles.loading import DataFile, load_table
from datarich.datafiles.table import Table, column_names, find_columns
from datarich.errors import DataError, EstimationError, notify
from datarich.model import Model
from datarich.model.model import data_folders
from datarich.panel.spec.panel_file import data_files

_SUFFIXES = (".csv", ".xlsx", ".xls", ".mat", ".m")


def named_files(model: Model) -> list[Path]:
    """List the files that `datafile` may mean, beside the model or in a folder on its path."""
    name = (model.observation.datafile or "").replace("\\", "/")
    # A network path is never looked at, since that would contact another machine.
    if not name or name.startswith("//"):
        return []
    for folder in data_folders(model):
        if os.path.isfile(folder / name):
            return [folder / name]
        spellings = (folder / f"{name}{suffix}" for suffix in _SUFFIXES)
        if found := [path for path in spellings if os.path.isfile(path)]:
            return found
    return []


def datafile_stem(model: Model) -> str:
    """Return the name in `datafile` with no folder or suffix, or "" if the model names none."""
    path = PureWindowsPath(model.observation.datafile or "")  # which takes either slash
    return path.stem if path.suffix.lower() in _SUFFIXES else path.name


def named_file(model: Model) -> Path:
    """Find the file that `datafile` names. If it has no suffix, all files that fit must agree."""
    name = model.observation.datafile
    found = named_files(model)
    if not found:
        missing = (
            f' Its datafile, "{name}", is not beside it as CSV, Excel, .mat or .m.' if name else ""
        )
        raise EstimationError(f"{model.name} needs data.{missing} Give a PANEL, or --data FILE.")
    if len(found) == 1:
        return found[0]
    readings = {path: _observed_values(model, path) for path in found}
    readable = {path: values for path, values in readings.items() if values is not None}
    first = next(iter(readable), found[0])
    for path, values in readable.items():
        same = values.shape == readable[first].shape
        if not (same and np.allclose(values, readable[first], rtol=1e-6, atol=0, equal_nan=True)):
            raise DataError(
                f'{model.name}: its datafile, "{name}", may be {first.name} or {path.name}, whose '
                "values differ. Add the suffix in the model file, or give --data FILE."
            )
    return first


def _observed_values(model: Model, path: Path) -> NDArray[np.float64] | None:
    """Read the `varobs` columns. Return None if the file lacks them, as a script may."""
    try:
        table = open_data(model, path)[1]
    except DataError:
        return None
    columns = [
        [x] if x in column_names(table) else find_columns(table, x)
        for x in model.observation.varobs
    ]
    if not all(own and own[0] in table.frame for own in columns):
        return None
    return table.frame[[own[0] for own in columns]].to_numpy(dtype=float)


def open_data(model: Model, data: Any) -> tuple[DataFile, Table]:
    """Open data with the model file's sheet, range and first date, where the user gives none.

    Return the file with those options, and its table.
    """
    files, wanted = data_files(data, "`data`", Path())
    if wanted or len(files) != 1:
        raise DataError("with no panel file, the data must be one file or one DataFrame.")
    observed = model.observation
    file = replace(with_sheet_of(model, files[0]), wanted=observed.varobs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the panel reads the file again, and gives its notices
        table = load_table(file)
        start = calendar_period(observed.initial_period)
        if table.frequency is None and start:
            file = replace(file, start=start)
            table = load_table(file)
    if table.frequency == "D":
        raise DataError(
            f"{table.name} is daily or weekly. To make each row a period, remove its dates. To "
            "average it, use a panel file."
        )
    return file, table


def with_sheet_of(model: Model, file: DataFile) -> DataFile:
    """Give a workbook the model's `xls_sheet` and `xls_range`, if no other sheet is named."""
    observed = model.observation
    workbook = isinstance(file.source, Path) and file.source.suffix.lower().startswith(".xls")
    if workbook and file.sheet in (None, observed.sheet):
        file = replace(file, sheet=observed.sheet, range=file.range or observed.range)
    if observed.range and not file.range:
        notify(f"{model.name}: xls_range={observed.range} is not used on these data.")
    return file


def calendar_period(date: str | None) -> str | None:
    """Spell one of Dynare's dates as pandas does. Return None if it is not a calendar date."""
    found = re.fullmatch(r"([12]\d{3})(?:[YA]|(Q\d)|M(\d+))", (date or "").upper())
    if not found:
        return None
    year, quarter, month = found.groups()
    if month:
        return f"{year}-{month:0>2}"
    return f"{year}{quarter or ''}"


def _row(model: Model, table: Table, date: str) -> int:
    """Return a date's row, counted from 1. To Dynare, rows with no dates are 1Y, 2Y and so on."""
    index = table.frame.index
    period = calendar_period(date)
    if table.frequency is None and not period and date[-1] in "YyAa":
        return int(date[:-1])
    if period and isinstance(index, pd.PeriodIndex) and period in index.astype(str):
        return index.astype(str).tolist().index(period) + 1
    has = f"runs from {index[0]} to {index[-1]}" if table.frequency else "has no dates"
    fix = (
        "Change that option" if table.frequency else 'Date its first row, as in "set_time(1990Q1);"'
    )
    raise DataError(f"{table.name} {has}, and {model.name} asks for {date}. {fix}.")


def sample_of(model: Model, table: Table) -> list[str]:
    """Return the first and last periods of a table that the options of `estimation` ask for."""
    observed = model.observation
    rows = len(table.frame)
    first = _row(model, table, observed.first_date) if observed.first_date else observed.first_obs
    last = rows if observed.nobs is None else first + observed.nobs - 1
    if observed.last_date:
        dated = _row(model, table, observed.last_date)
        if observed.nobs and dated != last:
            raise DataError(f"{model.name}: first_obs, last_obs and nobs disagree. Drop one.")
        last = dated
    if not 1 <= first <= last <= rows:
        asked = f"first_obs={observed.first_date or first}"
        if observed.nobs:
            asked += f" and nobs={observed.nobs}"
        if observed.last_date:
            asked += f" and last_obs={observed.last_date}"
        raise DataError(
            f"{table.name} has {rows} rows, too few for {model.name}'s {asked}. Change these "
            "options of `estimation`, or give the data that they were written for."
        )
    return [str(period) for period in table.frame.index[[first - 1, last - 1]]]
