"""Bring a fit up to newer data, with no new estimation, and say what each release changed.

With no --data, it nowcasts from the data that the fit has, as after update. A period counts even if
only some of its months are known. The news is in the panel's units.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from datarich.cli import options as shared
from datarich.cli.console import say, show, show_csv, show_table
from datarich.cli.forecast import add_paths, forecast_tables
from datarich.cli.report import add_overwrite
from datarich.errors import FitError

_SHOWN = 10  # releases
_HORIZON = 4


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_newer(parser, required=False)
    parser.add_argument(
        "--since",
        type=shared.data_file,
        action="append",
        metavar="OLDER",
        help="data to compare with, given in the same way (default: the fit's own)",
    )
    parser.add_argument(
        "--target", metavar="NAME", help="the series or variable to explain (default: the first)"
    )
    parser.add_argument(
        "--period", metavar="DATE", help="its period (default: the first that is not fully known)"
    )
    add_paths(parser, horizon=_HORIZON)
    parser.set_defaults(horizon=None)  # so that `execute` can tell whether it was given
    parser.add_argument("--out", metavar="PAGE.html", help="also write a page with the figures")
    parser.add_argument(
        "--export", metavar="DIR", help="also write the page's tables and figures as files"
    )
    add_overwrite(parser)
    shared.add_csv(parser, "every release with its impact")


def execute(options: Namespace) -> None:
    from datarich.reports.page import check_target
    from datarich.results.nowcast import nowcast

    of_forecast = shared.given(options, "horizon", "series", "units")
    if options.out is not None:
        check_target(options.out, options.export, options.overwrite)
    elif options.export is not None or options.overwrite:
        raise FitError("--export and --overwrite go with a page. Name the page too, with --out.")
    elif options.csv and of_forecast:
        raise FitError(
            f"--{next(iter(of_forecast))} is for the forecast, and --csv prints only the releases. "
            "Leave one of them out, or write the forecast to a page with --out."
        )
    fit = shared.fit_of(options, modes=True)
    asked = of_forecast | shared.given(options, "target", "period", "seed")
    asked.setdefault("horizon", _HORIZON)
    found = nowcast(fit, shared.data_of(options), options.since, levels=(0.7, 0.9), **asked)
    if options.csv:
        show_csv(found.releases.set_index(["series", "date"]))
        say(found.headlines()[0])
    else:
        _print(found)
    if options.out is not None:
        _write_page(fit, found, options)


def _print(found: Any) -> None:
    """Print the forecast, the largest releases, the news by shock and the headlines."""
    tables, note = forecast_tables(found.forecast, ["series"])
    show_table(tables["series"])
    show(f"\n{note}\n{found.forecast.attrs['band']}\n")
    if count := len(found.releases):
        show_table(found.largest(_SHOWN).set_index(["series", "date"]).dropna(axis=1, how="all"))
        if count > _SHOWN:
            show(f"Shown: the largest {_SHOWN} of {count:,}. --csv gives all.")
        show()
        show_table(found.shocks)
        show()
    show("\n".join(found.headlines()))


def _write_page(fit: Any, found: Any, options: Namespace) -> None:
    from datarich.panel.panel import estimated_panel
    from datarich.reports.document import Report
    from datarich.reports.nowcast_sections import add_nowcast

    index = estimated_panel(fit.panel).data.index
    page = Report(
        f"Nowcast from {fit.name}",
        f"The model {fit.model.name}, estimated on {index[0]} to {index[-1]}, on newer data.",
    )
    page.verdicts(fit)
    add_nowcast(page, fit.name, found)
    path = page.save(options.out, options.export, overwrite=options.overwrite)
    say(f"The page is in {path}.")
