"""Find the posterior mode or the maximum of the likelihood, or take the calibration.

Give a PANEL, or --data with the series that the model file's varobs names. Rows of estimated_params
with no prior ask for maximum likelihood. The commands report and forecast read what --out saves.
The exit status is 3 if the search does not converge.
"""

import warnings
from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_csv, show_table
from datarich.cli.status import exit_status
from datarich.errors import ConvergenceWarning, FitError


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_problem(parser)
    parser.add_argument("--out", metavar="MODE.json", help="the file for the result")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--calibration",
        action="store_true",
        help="keep the model's parameters as the file has them",
    )
    parser.add_argument(
        "--starts",
        type=int,
        metavar="N",
        help="the number of optimisations (default: until further ones find no higher mode)",
    )
    parser.add_argument(
        "--seed", type=int, metavar="N", help="the seed of their starting points (default: 0)"
    )
    shared.add_accept(parser)
    shared.add_csv(parser, "the table of parameters")


def execute(options: Namespace) -> int:
    from datarich.estimation.find_mode import find_mode
    from datarich.files import as_path
    from datarich.outputs import check_result

    if options.out is not None:
        check_result(as_path(options.out), options.overwrite)
    elif options.overwrite:
        raise FitError("--overwrite is for the file of --out. Give that, or leave it out.")
    model = shared.model_of(options)
    panel = shared.panel_of(options, model)
    if not options.calibration:
        shared.refuse_to_set_estimated(options, model, ", or hold them all with --calibration")
    # The notes end the output, and need not also come before it.
    warnings.simplefilter("ignore", ConvergenceWarning)
    given = shared.given(options, "calibration", "starts", "seed", "accept")
    mode = find_mode(model, panel, **given)
    if options.out is not None:
        mode.save(options.out, options.overwrite)
        say(f"The result is in {options.out}.")
    table = mode.summary()
    status = exit_status(not mode.converged)
    if options.csv:
        show_csv(table)
        for line in mode.message.splitlines():
            say(line)
        return status
    show(f"{mode.model.name} on {mode.name}: {mode.kind}.\n")
    if len(table):
        show_table(table.loc[:, ~(table.isna() | table.isin([""])).all()])
        show()
    show(mode.message)
    return status
