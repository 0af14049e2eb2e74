"""The standard report on some fits, and the class for writing a report of your own."""

import os
from pathlib import Path
from typing import Any

from datarich.analysis.unconverged import verdict_on
from datarich.reports.headlines import main_findings
from datarich.reports.page import Page, check_target
from datarich.results.comparison import as_fits, one_fit
from datarich.results.protocol import Result, kind_of
from datarich.results.wording import listed


class Report(Page):
    """A report of your own. Add its parts from the top down, and then `save` it as HTML.

    All text is plain text, never markup. `fits` is whatever the figures of `dr.plot` take.
    """

    def verdicts(self, fits: Any) -> None:
        """Add each fit's or mode's convergence verdict, and the findings of its checks."""
        for label, fit in as_fits(fits, modes=True).items():
            verdict = verdict_on(fit)
            self._add("verdict", label=label, converged=verdict.converged, text=verdict.message)
            for finding in fit.findings:
                accepted = ", accepted" if finding.severity == "error" else ""
                heading = f"{label}: finding ({finding.kind}{accepted})"
                text = finding.message[:1].upper() + finding.message[1:]
                self._add("verdict", label=heading, converged=False, text=text)

    def modes(self, fits: Any) -> None:
        """Add a section that gives each fit's modes, their masses and what sets them apart."""
        from datarich.reports.sections import add_modes

        add_modes(self, as_fits(fits))

    def information(self, fits: Any) -> None:
        """Add sections on what the information series reveal, foretell, and share with errors.

        Nothing is added unless a fit has information series with feedback.
        """
        from datarich.reports.sections import add_information

        add_information(self, as_fits(fits, modes=True))

    def scales(self, fits: Any) -> None:
        """Add a section on the periods in which shocks or measurement errors were scaled up.

        Nothing is added unless a fit's panel has a [volatility] table.
        """
        from datarich.reports.sections import add_scales

        add_scales(self, as_fits(fits, modes=True))

    def measurement_errors(self, fits: Any) -> None:
        """Add a section on the measurement errors: their sizes, their paths, and tests of them."""
        from datarich.reports.sections import add_measurement_errors

        add_measurement_errors(self, as_fits(fits, modes=True))

    def nowcast(self, fit: Any, newer: Any, *, since: Any = None, **options: Any) -> list[str]:
        """Add the forecast given `newer` data, and the news behind it. Return its main points.

        `since` is older data to compare with, in place of the fit's own. The `options` are `target`
        and `period`, as for `fit.news`, and those of `fit.forecast`.
        """
        from datarich.reports.nowcast_sections import add_nowcast
        from datarich.results.nowcast import nowcast

        label, fit = one_fit(fit, modes=True)
        found = nowcast(fit, newer, since, **options)
        add_nowcast(self, label, found)
        return found.headlines()

    def results(self, fits: Any) -> None:
        """Add the standard sections of `dr.report`, without its verdicts and main findings."""
        from datarich.reports.sections import add_results

        add_results(self, as_fits(fits, modes=True))


def report(
    fits: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    export: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write the results of one fit, or of several side by side, as one offline HTML file.

    A mode can stand for a fit. The folder `export` gets every table as CSV and LaTeX, and every
    figure as PDF and PNG. An earlier report or export is replaced. A file that you made or changed
    needs `overwrite`.
    """
    check_target(path, export, overwrite)
    fits = as_fits(fits, modes=True)
    models = list(dict.fromkeys(fit.model.name for fit in fits.values()))
    methods = list(dict.fromkeys(map(_method_name, fits.values())))
    subtitle = f"{listed(methods)} of {listed(models)}."
    page = Report(title or listed(list(fits)), subtitle[0].upper() + subtitle[1:])
    page.verdicts(fits)
    page.section("Main findings")
    page.points(main_findings(fits))
    page.results(fits)
    return page.save(path, export, overwrite=overwrite)


def _method_name(fit: Result) -> str:
    """Name how a fit or mode was made, in words that can stand before "of the model"."""
    kind = kind_of(fit)
    return "maximum likelihood estimation" if kind == "maximum likelihood" else kind
