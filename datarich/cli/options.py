"""Define the arguments that several commands share, and load the files that they name."""

import os
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from datarich.errors import DataError, EstimationError

if TYPE_CHECKING:
    from datarich.model import Model
    from datarich.panel import Panel

SAMPLING = (
    *("draws", "warmup", "chains", "seed", "sampler"),
    *("resume", "overwrite", "workers", "scheduler"),
)


def assignment(text: str) -> tuple[str, str]:
    """Parse NAME=VALUE into the name and the value."""
    name, sign, value = text.partition("=")
    if not (name.strip() and sign):
        raise ArgumentTypeError(f'write NAME=VALUE, not "{text}"')
    return name.strip(), value.strip()


def add_names(parser: ArgumentParser, flag: str, help: str) -> None:
    """Add an option that takes names with commas between them, and may be repeated."""

    def names(text: str) -> list[str]:
        return [name.strip() for name in text.split(",") if name.strip()]

    parser.add_argument(flag, type=names, action="extend", metavar="A,B", help=help)


def add_csv(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("--csv", action="store_true", help=f"print only {what}, as CSV")


def add_model(parser: ArgumentParser) -> None:
    """Add the model, and the options that change how its file is read."""
    parser.add_argument("model", metavar="MODEL", help="a .mod file or a bundled model's name")
    pairs: dict[str, Any] = {"type": assignment, "action": "append", "metavar": "NAME=VALUE"}
    parser.add_argument("--set", help="change a parameter, or stderr_SHOCK (repeatable)", **pairs)
    parser.add_argument("-D", "--define", help="set a macro variable (repeatable)", **pairs)
    parser.add_argument(
        "--estimation",
        type=int,
        metavar="N",
        help="use the file's Nth estimation command (default: 1)",
    )
    add_names(parser, "--ignore", "go on without these unsupported commands or options of the file")


def data_file(text: str) -> Any:
    """Parse a data file's path, or a table of its path and options as in a panel file."""
    if not text.lstrip().startswith("{") or os.path.exists(text):
        return text
    try:
        return tomllib.loads(f"data = {text}")["data"]
    except (ValueError, RecursionError):
        example = '{ path = "a.xlsx", sheet = "SA" }'
        raise ArgumentTypeError(f"write a path, or a table as '{example}', not {text}") from None


def add_data(parser: ArgumentParser, help: str, required: bool = False) -> None:
    parser.add_argument(
        "--data", type=data_file, action="append", required=required, metavar="FILE", help=help
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of that workbook")


def add_newer(parser: ArgumentParser, required: bool) -> None:
    """Add a fit, and newer data for it."""
    parser.add_argument("fit", metavar="FIT.nc", help="a file that estimate, mode or update wrote")
    help = (
        "a data file with columns that the fit read (repeatable), or a panel file. For options, "
        """write '{ path = "...", where = { geo = "DE" } }'"""
    )
    add_data(parser, help, required)


def add_problem(parser: ArgumentParser) -> None:
    """Add the model, and the panel or the data to estimate it on."""
    add_model(parser)
    parser.add_argument(
        "panel", metavar="PANEL", nargs="?", help="a .toml file or a bundled panel's name"
    )
    add_data(parser, "the data for the model's varobs; or, with PANEL, in place of its data files")


def add_accept(parser: ArgumentParser) -> None:
    add_names(parser, "--accept", "go on despite findings of these kinds: scale, mean, outliers")


def add_sampling(parser: ArgumentParser) -> None:
    """Add the sampler's options. None has a default, so a resumed run can tell what was given."""
    for name, help in {
        "draws": "draws per chain (default: until converged)",
        "warmup": "warm-up iterations per chain",
        "chains": "number of chains (default: 4)",
        "seed": "the same seed gives the same draws",
    }.items():
        parser.add_argument(f"--{name}", type=int, metavar="N", help=help)
    parser.add_argument(
        "--sampler",
        choices=["nuts", "rwmh"],
        help="the No-U-Turn sampler (default), or random-walk Metropolis-Hastings",
    )
    for name, help in {
        "resume": "go on with a stopped run, or extend a finished one to more --draws",
        "overwrite": "replace an existing fit, unfinished run or study",
    }.items():
        parser.add_argument(f"--{name}", action="store_true", default=None, help=help)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that the user gave, as keyword arguments."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def model_of(options: Namespace) -> "Model":
    """Load the model, with the user's macro variables and parameter values."""
    from datarich.model import load_model

    defines = {name: _macro_value(text) for name, text in options.define or ()}
    model = load_model(
        options.model, defines, estimation=options.estimation, ignore=options.ignore or ()
    )
    return model.with_parameters(dict(options.set)) if options.set else model


def refuse_to_set_estimated(options: Namespace, model: "Model", other_way: str = "") -> None:
    """Refuse --set on an estimated parameter, whose calibrated value would be ignored.

    `other_way` is added to the advice.
    """
    estimated = {*model.priors, *model.without_prior}
    if names := [name for name, _ in options.set or () if name in estimated]:
        raise EstimationError(
            f"--set cannot hold {', '.join(names)} at a value, since the estimated_params of "
            f"{model.name} has it estimated. Remove its row there{other_way}."
        )


def _macro_value(text: str) -> object:
    """Parse the value of -D as a number, true, false or an array, or else as a string.

    A string may have its quotes or not.
    """
    import json

    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        try:
            return float(text)
        except ValueError:
            return text
    return text if value is None else value


def data_of(options: Namespace) -> list[Any] | None:
    """Return the files of --data, with any --sheet, as a panel file would list them."""
    if options.sheet is None:
        return options.data
    if len(options.data or ()) != 1:
        raise DataError("--sheet goes with one --data workbook. Give that, or leave --sheet out.")
    [file] = options.data
    return [(file if isinstance(file, dict) else {"path": file}) | {"sheet": options.sheet}]


def panel_of(options: Namespace, model: "Model") -> "Panel":
    """Load the panel file, or else build the panel that the model file describes."""
    from datarich.panel.from_model.varobs import panel_for, varobs_panel
    from datarich.panel.spec.panel_file import is_data_file

    data = data_of(options)
    if options.panel is not None:
        if is_data_file(options.panel):
            raise DataError(f"{options.panel} is a data file, not a panel. Put --data before it.")
        return panel_for(model, options.panel, data)
    return varobs_panel(model, data[0] if data and len(data) == 1 else data)


def fit_of(options: Namespace, modes: bool = False) -> Any:
    """Load the fit, and repeat its findings and any warning that it did not converge.

    With `modes`, for work that needs no draws, the file may hold a mode.
    """
    from datarich.analysis.checks.findings import announce
    from datarich.analysis.unconverged import warn_of_unconverged
    from datarich.results.comparison import one_fit

    _, fit = one_fit(options.fit, modes)
    announce(fit.findings)
    warn_of_unconverged(fit)
    return fit
