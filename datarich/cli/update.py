"""Bring a fit up to newer data, with no new estimation, and save it.

It prints how many values of each series were new, revised and withdrawn. The commands forecast,
nowcast, report and update itself read what it saves.
"""

from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_csv, show_table


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_newer(parser, required=True)
    parser.add_argument("--out", required=True, metavar="NEW.nc", help="the file for the result")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the seed of the new state draws"
    )
    shared.add_csv(parser, "the counts of new, revised and withdrawn values")


def execute(options: Namespace) -> None:
    from datarich.files import as_path
    from datarich.outputs import check_result
    from datarich.results.nowcast import describe_changes

    check_result(as_path(options.out), options.overwrite)
    fit = shared.fit_of(options, modes=True)
    later = fit.update(shared.data_of(options), seed=options.seed)
    later.save(options.out, options.overwrite)
    changes = later.panel.changes
    if options.csv:
        show_csv(changes)
    else:
        show_table(changes)
        show(f"\n{describe_changes(later.panel)}")
    say(f"The update is in {options.out}.")
