"""The standard report of one or several fits."""

import os
from pathlib import Path
from typing import Any

from datarich.results.choices import listed
from datarich.results.comparison import as_fits
from datarich.results.findings import main_findings
from datarich.results.page import Report, check_target


def report(
    fits: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    export: str | os.PathLike[str] | None = None,
) -> Path:
    """Write the results of one fit, or of several side by side, as one offline HTML file.

    The folder `export` gets every table as CSV and LaTeX, and every figure as PDF and PNG.
    """
    check_target(path, export)
    fits = as_fits(fits)
    models = list(dict.fromkeys(fit.model.name for fit in fits.values()))
    page = Report(title or listed(list(fits)), f"Bayesian estimation of {listed(models)}.")
    page.verdicts(fits)
    page.section("Main findings")
    page.points(main_findings(fits))
    page.results(fits)
    return page.save(path, export)
