"""Forecast from the end of a fit's sample, with or without conditions on future values.

Series are in the panel's units, after its transforms, unless --units is original.
"""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import TYPE_CHECKING, Any

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_csv, show_table
from datarich.errors import FitError

if TYPE_CHECKING:
    import pandas as pd

    from datarich.panel import Panel

Condition = tuple[str, list[float | None]]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="a file that estimate, mode or update wrote")
    add_paths(parser, horizon=8)
    parser.add_argument(
        "--condition",
        type=_condition,
        action="append",
        metavar="NAME=VALUES",
        help="future values of a series or a variable: R=0.1,,0.2 from the first future period, "
        "with the second left free, or R@2011Q1=0.1,0.2 from that period (repeatable)",
    )
    parser.add_argument(
        "--conditions-file",
        metavar="FILE",
        help="a data file of future values, with a column for each name",
    )
    shared.add_names(parser, "--variables", "these model variables")
    shared.add_csv(parser, "the table")


def add_paths(parser: ArgumentParser, horizon: int) -> None:
    """Add the options that every forecast takes. `horizon` is the default number of periods."""
    ahead = f"periods ahead (default: {horizon})"
    parser.add_argument("--horizon", type=int, default=horizon, metavar="N", help=ahead)
    shared.add_names(parser, "--series", "these series (default: all but information series)")
    parser.add_argument(
        "--units",
        choices=["transformed", "original"],
        help="the units of series and of conditions on them: after the panel's transforms "
        "(default), or as in the data file",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the seed of the simulated paths"
    )


def execute(options: Namespace) -> None:
    import pandas as pd

    fit = shared.fit_of(options, modes=True)
    result = fit.forecast(
        options.horizon,
        conditions=_conditions(options, fit.panel),
        levels=(0.7, 0.9),
        **shared.given(options, "series", "variables", "seed", "units"),
    )
    kinds = []
    if options.series or not options.variables:
        kinds.append("series")
    if options.variables:
        kinds.append("variable")
    tables, note = forecast_tables(result, kinds)
    if options.csv:
        show_csv(pd.concat(tables, names=["kind", "name", "period"]))
        say(note)
        return
    for table in tables.values():
        show_table(table)
        show()
    show(note)
    show(result.attrs["band"])


def forecast_tables(result: Any, kinds: list[str]) -> tuple[dict[str, "pd.DataFrame"], str]:
    """Return a forecast's table for each of `kinds`, and a note on their units.

    A kind is "series" or "variable".
    """
    tables = {kind: _table(result, kind).rename_axis([kind, "period"]) for kind in kinds}
    return tables, " ".join(result[f"{kind}_mean"].attrs["note"] for kind in kinds)


def _table(result: Any, kind: str) -> "pd.DataFrame":
    """Return the mean, the sd and the quantiles, with a row for each name and period."""
    table = result[[f"{kind}_mean", f"{kind}_sd"]].to_dataframe([kind, "time"])
    table = table[[f"{kind}_mean", f"{kind}_sd"]].set_axis(["mean", "sd"], axis=1)
    for probability in result["quantile"].values:
        values = result[f"{kind}_quantiles"].sel(quantile=probability).transpose(kind, "time")
        table[f"q{round(100 * probability):02}"] = values.values.ravel()
    # A value that is given comes back with rounding noise.
    return table.round(10)


def _condition(text: str) -> Condition:
    """Parse NAME=0.1,,0.2 into the name and its values, with None for a period left free."""
    name, _, values = text.rpartition("=")
    try:
        path = [float(value) if value.strip() else None for value in values.split(",")]
    except ValueError:
        path = []
    numbers = [value for value in path if value is not None]
    if not name.strip() or not numbers or not all(map(math.isfinite, numbers)):
        raise ArgumentTypeError(f'write NAME=0.1,0.2 or NAME@2011Q1=0.1, not "{text}"')
    return name.strip(), path


def _conditions(options: Namespace, panel: "Panel") -> dict[str, dict[Any, float]]:
    """Gather the values of --condition and --conditions-file, by name and then by period."""
    from datarich.analysis.selection import position_of
    from datarich.datafiles.table import whole_frame
    from datarich.panel import read_table

    paths: list[tuple[str, int, list[float | None]]] = []
    index = panel.data.index
    for text, values in options.condition or ():
        name, at, period = text.rpartition("@")
        if at and text not in panel.series:
            paths.append((name.strip(), position_of(panel, period.strip()), values))
        else:
            paths.append((text, len(index), values))
    if options.conditions_file:
        from datarich.analysis.forecasting.conditions import read_cells

        table = read_table(options.conditions_file)
        frame = whole_frame(table)
        frame = frame if table.frequency else frame.reset_index(drop=True)
        paths += [(name, t, [x]) for name, t, x in read_cells(panel, frame, table.name)]
    conditions: dict[str, dict[Any, float]] = {}
    for name, first, values in paths:
        for t, value in enumerate(values, first):
            if value is None:
                continue
            when = index[0] + t
            if when in conditions.setdefault(name, {}):
                raise FitError(f'"{name}" is given two values in {when}. Keep one.')
            conditions[name][when] = value
    return conditions
