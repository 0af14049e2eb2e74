"""Estimate a model, and save the fit.

Give a PANEL, or --data with the series that the model file's varobs names. The run saves itself as
it goes: after an interrupt, repeat the command with --resume. The exit status is 3 if the run stops
by itself without converging.
"""

import sys
import warnings
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_table
from datarich.cli.status import exit_status, gave_up
from datarich.errors import ConvergenceWarning

if TYPE_CHECKING:
    from datarich.results.fit import Fit

_MOST_OF_SERIES = 30


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_problem(parser)
    parser.add_argument("--out", required=True, metavar="FIT.nc", help="the file for the fit")
    shared.add_sampling(parser)
    parser.add_argument(
        "--max-draws", type=int, metavar="N", help="with no --draws, stop here if not converged"
    )
    shared.add_accept(parser)
    parser.add_argument("--start", metavar="FIT.nc", help="start from an earlier fit's draws")


def execute(options: Namespace) -> int:
    from datarich.estimation.estimate import estimate

    model = shared.model_of(options)
    panel = shared.panel_of(options, model)
    shared.refuse_to_set_estimated(options, model)
    if sys.stdout.isatty():
        # The verdict ends the output, and need not also come before it.
        warnings.simplefilter("ignore", ConvergenceWarning)
    given = shared.given(options, *shared.SAMPLING, "max_draws", "accept", "start", "out")
    fit = estimate(model, panel, **given)
    say(f"The fit is in {options.out}.")
    settings = fit.settings
    show(f"{model.name} on {fit.name}: sampler {settings.sampler}, seed {settings.seed}.\n")
    _show_parameters(fit)
    show(f"\n{fit.convergence.message}")
    return exit_status(gave_up(fit))


def _show_parameters(fit: "Fit") -> None:
    """Print the model's parameters or, if none is estimated, the first few of the series'."""
    table = fit.summary()
    count = len(fit.model.priors) or _MOST_OF_SERIES
    show_table(table.head(count), {"ess": 0, "ess_tail": 0, "geweke": 2})
    if (hidden := len(table) - count) > 0:
        show(
            f"Not shown: {hidden:,}{'' if fit.model.priors else ' more'} of the series' "
            "parameters. They are in fit.summary() and in the report (datarich report)."
        )
