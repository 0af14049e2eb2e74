"""Solve a model: its steady state, its roots and its impulse responses."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from datarich.cli import options as shared
from datarich.cli.console import show, show_csv, show_table

if TYPE_CHECKING:
    from datarich.model import Solution

_SHOWN = (1, 2, 3, 4, 8, 12, 20)


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument(
        "--horizon", type=int, default=40, metavar="N", help="the last horizon (default: 40)"
    )
    shared.add_names(parser, "--shocks", "only these shocks")
    shared.add_names(parser, "--variables", "only these variables")
    shared.add_csv(parser, "the impulse responses at every horizon")


def execute(options: Namespace) -> None:
    import numpy as np

    from datarich.analysis.selection import choose

    model = shared.model_of(options)
    shocks, _ = choose(options.shocks, model.shocks, "shock")
    variables, _ = choose(options.variables, model.variables, "variable")
    solution = model.solve()
    responses = solution.irf(options.horizon).sel(shock=shocks, variable=variables)
    if options.csv:
        show_csv(responses.to_dataframe("response"))
        return
    show(f"{model.name}: {len(model.variables)} variables, {len(model.shocks)} shocks.")
    show(_verdict(solution))
    steady = solution.steady_state[variables].round(12) + 0.0  # which turns -0.0 into 0.0
    table = steady.to_frame("steady state")
    if any(model.long_names[name] != name for name in variables):
        table["long name"] = [model.long_names[name] for name in variables]
    show()
    smallest = steady[steady != 0].abs().min() if steady.any() else 1.0
    show_table(table, min(max(6, 2 - int(np.floor(np.log10(smallest)))), 12))
    horizons = [*(h for h in _SHOWN if h < options.horizon), options.horizon]
    units = "log deviations" if model.loglinear else "deviations"
    for shock in shocks:
        path = responses.sel(shock=shock, horizon=horizons).to_pandas()
        largest = np.abs(path.to_numpy()).max(initial=0)
        if not largest:
            show(f"\n{shock} moves none of these variables at these horizons.")
            continue
        show(f"\nResponses to one standard deviation of {shock}, in {units}; horizon 1 is impact")
        show_table(path, max(4, 3 - int(np.floor(np.log10(largest)))))


def _verdict(solution: "Solution") -> str:
    """Describe the solution: its number of states, its largest root and any unit roots."""
    import numpy as np

    from datarich.kernels.stationary import LEAST_UNIT_ROOT

    moduli = np.abs(np.linalg.eigvals(solution.transition[solution.lagged]))
    verdict = "There is a unique stable solution: the Blanchard-Kahn conditions hold."
    if not len(moduli):
        return f"{verdict} It has no state."
    verdict += f" It has {len(moduli)} state(s), and its largest root is {moduli.max():.6g}."
    if units := int((moduli >= LEAST_UNIT_ROOT).sum()):
        verdict += f" It has {units} unit root(s), so some variables are not stationary."
    return verdict
