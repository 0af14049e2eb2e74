"""Rank the columns of a data file by how well they track a fit's states, without re-estimating."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from datarich.cli import options as shared
from datarich.cli.console import show, show_csv, show_table
from datarich.errors import FitError, UnusedDataWarning, notify

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="a file that estimate, mode or update wrote")
    parser.add_argument("candidates", metavar="CANDIDATES", help="a data file")
    shared.add_names(
        parser,
        "--transform",
        "transforms for every column, such as log,diff, in place of any FRED codes",
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    parser.add_argument(
        "--top",
        type=int,
        default=5,
        metavar="N",
        help="print panel lines for N series (default: 5)",
    )
    shared.add_csv(parser, "the ranking")


def execute(options: Namespace) -> None:
    if options.top < 0:
        raise FitError(f"--top must be 0 or more, not {options.top}.")
    fit = shared.fit_of(options, modes=True)
    table = fit.screen(options.candidates, **shared.given(options, "transform", "sheet"))
    for name, reason in table.attrs["left_out"].items():
        notify(f'left out "{name}": {reason}', UnusedDataWarning)
    if options.csv:
        show_csv(table)
        return
    show_table(table.drop(columns="lines"), 3)
    show("\nshare: how much of the series the states explain, beyond its own past.")
    show("echoes: a series of the panel whose measurement error it seems to share.")
    show(table.attrs["band"])
    best = table["lines"][table["related"] & (table["lines"] != "") & (table["echoes"] == "")]
    if best.empty:
        show("\nNo new series is clearly related to the model's states.")
    elif options.top:
        show("\nTo try one of the best, paste into the panel file:")
        for lines in best.iloc[: options.top]:
            show(f"\n{lines.strip()}")
        show("\n# Or, to add them all:")
        show(_all(options, table))


def _all(options: Namespace, table: "pd.DataFrame") -> str:
    """Return an [[information]] table that adds the whole file, commented out as an alternative."""

    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    path = text(Path(options.candidates).expanduser().absolute().as_posix())
    data = path if options.sheet is None else f"{{ path = {path}, sheet = {text(options.sheet)} }}"
    lines = ["[[information]]", f"data = {data}"]
    if options.transform:
        lines.append(f"transform = {text(options.transform)}")
    # A series that shares an anchor's error would pass it off as a shock.
    unfit = (table["lines"] == "") | (table["echoes"] != "")
    if left_out := [*table.index[unfit], *table.attrs["left_out"]]:
        lines.append(f"exclude = {text(left_out)}")
    return "\n".join(f"# {line}" for line in lines)
