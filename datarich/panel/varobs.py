"""The panel that a model file describes by itself, with `varobs` and `estimation`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from datarich.errors import DataError, EstimationError, notify
from datarich.model import Model
from datarich.panel import Panel, limits
from datarich.panel.panel_file import data_files
from datarich.panel.reading.table import Table, load_table, read_bytes
from datarich.panel.timeline import ADJECTIVES


def varobs_panel(model: Model, data: Any) -> Panel:
    """The model's observed variables as Dynare takes them, from a data file or a DataFrame.

    Each variable of `varobs` is read from the column of its name, and each row is a period.
    `first_obs`, `nobs`, `presample`, `prefilter`, `loglinear` and `logdata` apply. A variable has
    white-noise measurement error if the file declares one, and none otherwise.
    """
    if not isinstance(model, Model):
        raise EstimationError("varobs_panel takes a model from load_model, and then its data.")
    observed = model.observation
    if not observed.varobs:
        raise EstimationError(
            f"{model.name} has no varobs line, so it does not say which variables are observed. "
            'Add one, as in "varobs y pi r;", or give a panel file.'
        )
    path = data.get("path") if isinstance(data, Mapping) else data
    name = Path(path).stem if isinstance(path, str | os.PathLike) else model.name
    if isinstance(data, str | os.PathLike) and Path(data).suffix.lower() in (".mat", ".m"):
        data = _matlab_frame(Path(data).expanduser(), observed.varobs)
    table = _only_table(data)
    steps = ["log"] * (observed.loglinear and not observed.logdata) + [
        "demean"
    ] * observed.prefilter
    series = {
        variable: {
            "concept": f"log({variable})" if observed.loglinear else variable,
            "long_name": model.long_names[variable],
            "transform": steps,
            "error_ar": 0,
            "error_sd": observed.errors.get(variable, 0),
        }
        for variable in observed.varobs
    }
    panel = Panel.from_frame(
        data,
        series,
        sample=_sample(model, table),
        name=name,
        frequency=ADJECTIVES[table.frequency] if table.frequency else None,
        presample=observed.presample,
    )
    _note_not_honoured(model)
    if unobserved := [variable for variable in observed.errors if variable not in series]:
        notify(
            f"{model.name}: the measurement error of {', '.join(unobserved)} is not used, since "
            "varobs does not list it."
        )
    if observed.ignored:
        notify(
            f"{model.name}: not used, since they steer Dynare's own sampler and output: "
            f"{', '.join(observed.ignored)}."
        )
    return panel


def note_replaced_options(model: Model, panel: Panel) -> None:
    """Say what a model file asks of its data that a panel of the user's own overrules."""
    observed = model.observation
    declared = {variable: observed.errors.get(variable, 0) for variable in observed.varobs}
    errors = {name: series.error_sd for name, series in panel.series.items()}
    if _centres(errors) == _centres(declared) and panel.presample == observed.presample:
        return
    asked = {
        "first_obs": observed.first_obs > 1,
        "nobs": observed.nobs,
        "presample": observed.presample != panel.presample and observed.presample,
        "prefilter": observed.prefilter,
        "measurement errors": observed.errors,
    }
    if overruled := [option for option, present in asked.items() if present]:
        notify(
            f"{panel.name} sets the sample and the errors, so these of {model.name} are not used: "
            f"{', '.join(overruled)}."
        )
    _note_not_honoured(model)


def _centres(errors: Mapping[str, Any]) -> dict[str, Any]:
    """A panel cuts an error's prior at zero, so priors are compared by their means."""
    return {name: getattr(error, "mean", error) for name, error in errors.items()}


def _note_not_honoured(model: Model) -> None:
    if options := model.observation.not_honoured:
        notify(
            f"{model.name}: not honoured: {', '.join(options)}. The results may differ from "
            "Dynare's. datarich uses a first-order solution and the exact likelihood from a "
            "stationary start."
        )


def _only_table(data: Any) -> Table:
    files, wanted = data_files(data, "`data`", Path())
    if wanted or len(files) != 1:
        raise DataError("with no panel file, the data must be one file or one DataFrame.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the panel reads the file again, and gives its notices
        table = load_table(files[0])
    if table.frequency == "D":
        raise DataError(
            f"{table.name} is daily or weekly. To make each row a period, remove its dates. To "
            "average it, use a panel file."
        )
    return table


def _sample(model: Model, table: Table) -> list[str]:
    first, count, rows = model.observation.first_obs, model.observation.nobs, len(table.frame)
    last = rows if count is None else first + count - 1
    if not first <= last <= rows:
        asked = f"first_obs={first}" + (f" and nobs={count}" if count else "")
        raise DataError(
            f"{table.name} has {rows} rows, too few for {model.name}'s {asked}. Change these "
            "options of `estimation`, or give the data that they were written for."
        )
    return [str(period) for period in table.frame.index[[first - 1, last - 1]]]


def _matlab_frame(path: Path, names: tuple[str, ...]) -> pd.DataFrame:
    """The vectors of a .mat file, which is how many Dynare users keep their data."""
    from io import BytesIO

    from scipy.io import loadmat, whosmat

    if path.suffix.lower() == ".m":
        raise DataError(f"{path.name}: datarich runs no MATLAB. Save the series as CSV or .mat.")
    content = read_bytes(path, limits.FILE_BYTES)
    try:
        shapes = {name: shape for name, shape, _ in whosmat(BytesIO(content))}
        wanted = [n for n in names if n in shapes and np.prod(shapes[n]) <= limits.PERIODS]
        stored = loadmat(BytesIO(content), variable_names=wanted)
    except Exception as error:  # SciPy has no one class for a file that it cannot read
        raise DataError(
            f"{path.name}: this .mat file cannot be read ({error}). Save it with -v7, or as CSV."
        ) from None
    columns: dict[str, np.ndarray] = {}
    for name in names:
        values = np.squeeze(stored.get(name, ()))
        length = len(next(iter(columns.values()), np.atleast_1d(values)))
        if name not in stored or values.dtype.kind not in "fiu" or values.shape != (length,):
            raise DataError(
                f'{path.name}: it has no vector "{name}" of numbers as long as the others, and of '
                f"at most {limits.PERIODS:,}. Save one for each variable of varobs."
            )
        columns[name] = values.astype(float)
    return pd.DataFrame(columns)
