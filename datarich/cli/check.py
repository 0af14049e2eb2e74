"""Look for faults in a model and a panel before estimating.

It tests determinacy, unit roots, stochastic singularity, each series' scale, mean, sign and
outliers, and identification. The exit status is 2 if a fault would stop an estimation.
"""

from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import show
from datarich.errors import EstimationError


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_problem(parser)


def execute(options: Namespace) -> None:
    from datarich.analysis import check
    from datarich.analysis.checks.findings import ACCEPTABLE

    model = shared.model_of(options)
    checks = check(model, shared.panel_of(options, model))
    show(checks)
    if kinds := list(dict.fromkeys(x.kind for x in checks.findings if x.severity == "error")):
        message = f"{checks.title} cannot be estimated: {', '.join(kinds)}."
        if set(kinds) <= set(ACCEPTABLE):
            message += f" Mend that, or give estimate or mode --accept {','.join(kinds)}."
        raise EstimationError(message)
