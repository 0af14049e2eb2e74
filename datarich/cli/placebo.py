"""Test what a fit's information series changed, against the same series moved in time.

This estimates the panel once without them, and once for each placebo, with the fit's own settings.
"""

from argparse import ArgumentParser, Namespace

from datarich.cli import options as shared
from datarich.cli.console import show, show_table
from datarich.cli.status import exit_status, gave_up
from datarich.errors import FitError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT.nc", help="a fit that has information series")
    shared.add_names(parser, "--shifts", "the periods to move them by, such as 20,40")
    parser.add_argument("--without", metavar="FIT.nc", help="the fit without them, if you have it")
    parser.add_argument("--out", metavar="DIR", help="keep the new fits here, with a report")
    shared.add_sampling(parser)
    shared.add_accept(parser)


def execute(options: Namespace) -> int:
    from datarich.estimation.placebo import captioned_tables, placebo
    from datarich.files import as_path
    from datarich.outputs import check_outputs, is_report
    from datarich.reports.document import Report

    given = shared.given(options, "shifts", "without", "out", "accept", *shared.SAMPLING)
    if not all(x.isdecimal() for x in given.get("shifts", ())):
        raise FitError(
            f"--shifts takes whole numbers, as in 20,40, not {','.join(given['shifts'])}."
        )
    if "shifts" in given:
        given["shifts"] = [int(x) for x in given["shifts"]]
    report = None if options.out is None else as_path(options.out) / "report.html"
    if report is not None:
        check_outputs([report], bool(options.overwrite), is_report)
    elif options.overwrite:
        raise FitError("--overwrite is for the files in --out. Give that, or leave it out.")
    result = placebo(options.fit, **given)
    for table, caption in captioned_tables(result):
        show(f"{caption}\n")
        show_table(table, 2)
        show()
    show(result.message)
    if report is not None:
        page = Report(f"Placebo test of {result.fits['actual'].name}")
        result.add_to(page)
        show(f"The report is {page.save(report, overwrite=bool(options.overwrite))}")
    return exit_status(any(map(gave_up, result.fits.values())))
