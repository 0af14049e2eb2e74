"""Arguments that several commands share, and what they load."""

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
    name, sign, value = text.partition("=")
    if not (name.strip() and sign):
        raise ArgumentTypeError(f'write NAME=VALUE, not "{text}"')
    return name.strip(), value.strip()


def add_names(parser: ArgumentParser, flag: str, help: str) -> None:
    """An option that takes names with commas between them, and may be repeated."""

    def names(text: str) -> list[str]:
        return [name.strip() for name in text.split(",") if name.strip()]

    parser.add_argument(flag, type=names, action="extend", metavar="A,B", help=help)


def add_csv(parser: ArgumentParser, what: str) -> None:
    parser.add_argument("--csv", action="store_true", help=f"print only {what}, as CSV")


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .mod file or a bundled model's name")
    pairs: dict[str, Any] = {"type": assignment, "action": "append", "metavar": "NAME=VALUE"}
    parser.add_argument("--set", help="change a parameter, or stderr_SHOCK (repeatable)", **pairs)
    parser.add_argument("-D", "--define", help="set a macro variable (repeatable)", **pairs)
    parser.add_argument(
        "--estimation", type=int, metavar="N", help="which such command of the file (default: 1)"
    )
    add_names(parser, "--ignore", "go on without these, which the file asks for and are refused")


def add_data(parser: ArgumentParser, help: str) -> None:
    parser.add_argument("--data", action="append", metavar="FILE", help=help)
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of that workbook")


def add_problem(parser: ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "panel", metavar="PANEL", nargs="?", help="a .toml file or a bundled panel's name"
    )
    add_data(parser, "the data for the model's varobs; or, with PANEL, in place of its data files")


def add_accept(parser: ArgumentParser) -> None:
    add_names(parser, "--accept", "go on despite findings of these kinds: scale, mean, outliers")


def add_sampling(parser: ArgumentParser) -> None:
    """No option has a default here, so that a resumed run can tell what was asked for."""
    for name, help in {
        "draws": "draws a chain (default: until converged)",
        "warmup": "warm-up sweeps a chain",
        "chains": "number of chains (default: 4)",
        "seed": "the same seed gives the same draws",
    }.items():
        parser.add_argument(f"--{name}", type=int, metavar="N", help=help)
    parser.add_argument(
        "--sampler", choices=["nuts", "rwmh"], help="nuts (default), or the random walk"
    )
    for name, help in {
        "resume": "go on with a stopped run, or extend a finished one to more --draws",
        "overwrite": "replace an existing fit, unfinished run or study",
    }.items():
        parser.add_argument(f"--{name}", action="store_true", default=None, help=help)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def given(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def model_of(options: Namespace) -> "Model":
    from datarich.model import load_model

    defines = {name: _macro_value(text) for name, text in options.define or ()}
    model = load_model(
        options.model, defines, estimation=options.estimation, ignore=options.ignore or ()
    )
    return model.with_parameters(dict(options.set)) if options.set else model


def refuse_to_set_estimated(options: Namespace, model: "Model", other_way: str = "") -> None:
    """--set changes the calibration, which an estimation does not use for what it estimates."""
    estimated = {*model.priors, *model.without_prior}
    if names := [name for name, _ in options.set or () if name in estimated]:
        raise EstimationError(
            f"--set cannot hold {', '.join(names)} at a value, since the estimated_params of "
            f"{model.name} has it estimated. Remove its row there{other_way}."
        )


def _macro_value(text: str) -> object:
    """A number, true, false or an array, and otherwise a string, with or without its quotes."""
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
    if options.sheet is None:
        return options.data
    if len(options.data or ()) != 1:
        raise DataError("--sheet goes with one --data workbook. Give that, or leave --sheet out.")
    return [{"path": options.data[0], "sheet": options.sheet}]


def panel_of(options: Namespace, model: "Model") -> "Panel":
    """The panel file's panel, or else the one that the model file describes."""
    from datarich.panel.from_model.varobs import panel_for, varobs_panel
    from datarich.panel.spec.panel_file import is_data_file

    data = data_of(options)
    if options.panel is not None:
        if is_data_file(options.panel):
            raise DataError(f"{options.panel} is a data file, not a panel. Put --data before it.")
        return panel_for(model, options.panel, data)
    return varobs_panel(model, data[0] if data and len(data) == 1 else data)


def fit_of(options: Namespace, modes: bool = False) -> Any:
    """The fit in the file or, for work that needs no draws, the mode."""
    from datarich.analysis.checks.findings import announce
    from datarich.analysis.unconverged import warn_of_unconverged
    from datarich.results.comparison import one_fit

    fit = one_fit(options.fit, modes)[1]
    announce(fit.findings)
    warn_of_unconverged(fit)
    return fit
