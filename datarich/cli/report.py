"""Write one fit's results, or several fits' side by side, as an offline HTML file."""

from argparse import ArgumentParser, Namespace

from datarich.cli.console import say, show


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "fits", nargs="+", metavar="FIT.nc", help="files that estimate, mode or update wrote"
    )
    parser.add_argument("--out", required=True, metavar="REPORT.html", help="the file to write")
    parser.add_argument("--title", metavar="TEXT", help="the report's title")
    parser.add_argument(
        "--export",
        metavar="DIR",
        help="also write each table as CSV and LaTeX, and each figure as PDF and PNG",
    )
    add_overwrite(parser)


def add_overwrite(parser: ArgumentParser) -> None:
    """Add --overwrite to a command that writes a page and its exported files."""
    parser.add_argument(
        "--overwrite", action="store_true", help="also replace files that you made or changed"
    )


def execute(options: Namespace) -> None:
    from datarich.analysis.unconverged import verdict_on
    from datarich.reports.document import report
    from datarich.reports.page import check_target
    from datarich.results.comparison import as_fits

    check_target(options.out, options.export, options.overwrite)
    fits = as_fits(options.fits, modes=True)
    say("Building the report.")
    path = report(
        fits, options.out, title=options.title, export=options.export, overwrite=options.overwrite
    )
    for label, fit in fits.items():
        show(f"{label}: {verdict_on(fit).message}")
        for finding in fit.findings:
            show(f"{label}: {finding.message}")
    exported = f", and its tables and figures in {options.export}" if options.export else ""
    show(f"The report is in {path}{exported}.")
