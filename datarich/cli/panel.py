"""Show a panel's series, or print its transformed data."""

from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import show, show_csv, show_table


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("panel", metavar="PANEL", help="a .toml file or a bundled panel's name")
    shared.add_data(parser, "use this in place of the panel's data files (repeatable)")
    shared.add_csv(parser, "the transformed data")


def execute(options: Namespace) -> None:
    import pandas as pd

    from datarich.panel import load_panel

    panel = load_panel(options.panel, shared.data_of(options))
    data, series = panel.data, panel.series.values()
    if options.csv:
        # "date" is a header that the readers know, so the output can be read back.
        show_csv(data.rename_axis("date") if panel.dated else data.reset_index(drop=True))
        return
    periods = f"{panel.frequency} periods" if panel.dated else "undated rows"
    span = f"{data.index[0]} to {data.index[-1]}"
    show(f"{panel.name}: {len(series)} series, {len(data)} {periods}, {span}.\n")
    columns = {
        "role": [one.role for one in series],
        "concept": [", ".join(one.concepts) or "all states" for one in series],
        "first": [str(data[name].first_valid_index()) for name in data],
        "last": [str(data[name].last_valid_index()) for name in data],
        "missing": data.isna().sum(),
        "mean": data.mean().round(10),
        "sd": data.std(),
        "transform": [", ".join(one.transform) for one in series],
    }
    show_table(pd.DataFrame(columns, data.columns).rename_axis("series"))
