"""The sections of the standard report."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from datarich import plot
from datarich.analysis.error_parts import names_sharing
from datarich.analysis.information import has_leading_components
from datarich.errors import DatarichError, FitError
from datarich.reports import information_findings, parameter_tables, summaries
from datarich.reports.mode_sections import add_decomposition, add_estimates, add_smoothed
from datarich.reports.page import Page
from datarich.results.comparison import compare, with_draws, without_draws
from datarich.results.fit import Fit
from datarich.results.mode_table import MEANING, modes_table
from datarich.results.protocol import error_tests_of
from datarich.results.what_to_show import choose, is_large, long_run, ranked_series, ranked_shocks
from datarich.results.wording import Fits, known, listed, long_names, sentences

_DIGITS = {"ESS": 0, "Tail ESS": 0, "R-hat": 3, "Geweke": 2}
_DIGITS |= {"Autocorr.": 2, "Adjusted p": 3, "Correlation": 2}
_SHARE_DIGITS = dict.fromkeys(["Mean", "5%", "95%", "Value"], 2) | {"Adjusted p": 3}
# Beyond this, a marginal likelihood by bridge sampling is too noisy to be worth the wait.
_MOST_FOR_EVIDENCE = 300


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause Python's cycle collector within this block, and leave it as it was found.

    The figures are some 400,000 objects that all stay alive, and scanning them again and again
    takes a tenth of a report's time. Arrays are still freed, by their reference counts.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def add_results(page: Page, fits: Fits) -> None:
    """Add all the standard sections, for fits and modes alike."""
    page.section("Model and data")
    _table(page, "estimations", summaries.estimations(fits))
    _table(page, "series", summaries.series(fits), folded=len(known(fits, "series")) > 25)
    page.section("Parameters")
    for label, mode in without_draws(fits).items():
        add_estimates(page, label, mode)
    sampled = with_draws(fits)
    if sampled:
        _parameters(page, sampled)
        add_modes(page, sampled)
    if len(sampled) > 1:
        _differences(page, sampled)
    _responses(page, fits)
    page.section("Smoothed history")
    for group in _by_time_axis(fits):
        _history(page, group)
    page.section("Historical decompositions")
    for group in _by_time_axis(fits):
        _decompositions(page, group)
    add_scales(page, fits)
    _variances(page, fits)
    add_information(page, fits)
    add_measurement_errors(page, fits)
    _forecasts(page, fits)
    if sampled:
        page.section("Convergence")
        _figure(page, "convergence", plot.convergence, sampled)
    for label, fit in sampled.items():
        _figure(page, f"traces {label}", plot.traces, {label: fit})


def add_modes(page: Page, fits: Fits) -> None:
    """Add the section on the modes of each posterior, with a table where there are several."""
    page.section("Modes of the posterior")
    page.text(MEANING)
    for label, fit in fits.items():
        table, caption = modes_table(label, fit)
        if len(table) > 1:
            page.table(table, caption, name=f"modes {label}", digits=1)
        else:
            page.text(caption)


def add_information(page: Page, fits: Fits) -> None:
    """Add the sections on the information series, if any fit has some with feedback."""
    informed = {
        label: fit
        for label, fit in fits.items()
        if any(one.role == "information" and one.feedback for one in fit.panel.series.values())
    }
    if informed:
        page.section("What the information series say")
        page.text(
            "Before you rely on what these series changed, run datarich placebo on the fit. It "
            "shows what they change when they are moved in time, and so carry no information."
        )
    for label, fit in informed.items():
        try:
            table = summaries.information_sources(label, fit)
        except FitError as error:
            page.text(f"There is no table of information sources for {label}: {error}")
        else:
            _table(page, f"information sources {label}", table, digits=2)
    _shared_errors(page, informed)
    _foretold_shocks(page, informed)


def _shared_errors(page: Page, fits: Fits) -> None:
    """Add the section on the errors that load on the factors, and say which errors do not."""
    if any(names_sharing(fit.panel) for fit in fits.values()):
        page.section("Errors shared with the information series")
        page.text(information_findings.SHARED_MEANING)
    for label, fit in fits.items():
        if found := sentences(*information_findings.plainly_shared(label, fit)):
            page.text(f"{label}. {found}" if len(fits) > 1 else found)
        if names_sharing(fit.panel):
            table = information_findings.shared_errors(label, fit)
            _table(page, f"shared errors {label}", table, digits=_SHARE_DIGITS)
        if assumption := information_findings.assumed_unrelated(label, fit):
            page.text(assumption)


def _foretold_shocks(page: Page, fits: Fits) -> None:
    """Add the section on what the leading components foretold, if any fit has some."""
    fits = _with_leading_components(fits)
    if fits:
        page.section("Shocks that the information series foretold")
        page.text(information_findings.FORETOLD_MEANING)
    for label, fit in fits.items():
        if found := information_findings.foretold_verdict(label, fit):
            page.text(f"{label}. {found}" if len(fits) > 1 else found)
        table = information_findings.foretold_shocks(label, fit)
        _table(page, f"foretold shocks {label}", table, digits=_SHARE_DIGITS)


def _with_leading_components(fits: Fits) -> Fits:
    return {label: fit for label, fit in fits.items() if has_leading_components(fit.panel)}


def add_scales(page: Page, fits: Fits) -> None:
    """Add the section on the scales of shocks and errors, if any panel lets variances change."""
    scaled = {label: fit for label, fit in fits.items() if fit.panel.volatility}
    if scaled:
        page.section("Periods out of the ordinary")
    for label, fit in scaled.items():
        if fit.posterior.scale_names:
            _figure(page, f"scales {label}", plot.scales, {label: fit})
        _table(page, f"scales {label}", summaries.scales(label, fit), digits=1)


def add_measurement_errors(page: Page, fits: Fits) -> None:
    """Add the section on the measurement errors' sizes, paths and tests."""
    page.section("Measurement error")
    for group in _by_time_axis(fits):
        _errors(page, group)


def _by_time_axis(fits: Fits) -> list[Fits]:
    """Split the fits into the dated and the undated, whose histories cannot share an axis."""
    dated = {label: fit for label, fit in fits.items() if fit.panel.dated}
    undated = {label: fit for label, fit in fits.items() if not fit.panel.dated}
    return [group for group in (dated, undated) if group]


def _table(
    page: Page, name: str, table: summaries.Table, digits: Any = _DIGITS, folded: bool = False
) -> None:
    """Add a table, unless it has no rows."""
    if len(table.frame):
        page.table(table.frame, table.caption, name=name, digits=digits, folded=folded)


def _figure(
    page: Page, name: str, draw: Callable[..., Any], *args: Any, note: str = "", **options: Any
) -> None:
    """Add the figure `draw(*args, **options)`, or the reason why it cannot be drawn.

    The `note` ends its caption.
    """
    try:
        figure = draw(*args, **options)
    except DatarichError as error:
        page.text(f"There is no figure of {name}: {error}")
    else:
        figure.caption = sentences(figure.caption, note)
        page.figure(figure, name=name)


def _parameters(page: Page, fits: Fits) -> None:
    """Add the tables and figures of priors and posteriors."""
    _table(page, "model parameters", parameter_tables.model_parameters(fits))
    _table(page, "series parameters", parameter_tables.series_parameters(fits), folded=True)
    _figure(page, "priors and posteriors", plot.priors, fits)
    if len(fits) > 1:
        _figure(page, "posteriors side by side", plot.posteriors, fits)
    else:
        _marginal_likelihood(page, *fits.values())


def _marginal_likelihood(page: Page, fit: Fit) -> None:
    """Add a lone fit's marginal likelihood, if it has converged and is small enough."""
    if not fit.convergence.converged or len(fit.posterior.names) > _MOST_FOR_EVIDENCE:
        return
    try:
        result = fit.marginal_likelihood()
    except DatarichError as error:
        page.text(f"No marginal likelihood is given: {error}")
        return
    page.text(str(result))


def _differences(page: Page, fits: Fits) -> None:
    """Add the section that compares the fits' band widths and marginal likelihoods."""
    page.section("What differs between the fits")
    _figure(page, "band ratios", plot.band_ratios, fits)
    _table(page, "band ratios", summaries.band_ratios(fits), digits=2, folded=True)
    try:
        table = compare(fits).marginal_likelihoods()
    except DatarichError as error:
        page.text(f"The marginal likelihoods are not compared: {error}")
        return
    if table["log_marginal_likelihood"].isna().all():
        for label, note in list(table["note"].items())[1:]:
            page.text(f"No marginal likelihood is given for {label}. {note}")
        return
    heads = {
        "group": "Data set",
        "log_bayes_factor": "Log Bayes factor",
        "bayes_factor_error": "Its error",
        "determinacy": "Prior mass on determinacy",
        "log_marginal_likelihood": "Log marginal likelihood (Dynare's)",
        "error": "Monte Carlo error",
        "reliable": "Reliable",
        "note": "Note",
    }
    caption = sentences(
        "Bayes factors, against the best fit of the same data.", table.attrs["band"]
    )
    shown = table[list(heads)].rename(columns=heads).rename_axis("Fit")
    _table(page, "marginal likelihoods", summaries.Table(shown, caption), digits=2)
    if table["log_bayes_factor"].notna().any():
        _figure(page, "marginal likelihoods", plot.marginal_likelihoods, fits)


def _responses(page: Page, fits: Fits) -> None:
    """Add the section on impulse responses, with a figure for each of the main shocks."""
    page.section("Impulse responses")
    if _with_leading_components(fits):
        page.text("Each response is to a shock that comes as a surprise, with no part foretold.")
    shocks, no_shocks = choose(fits, "shocks", None, 8)
    variables, no_variables = choose(fits, "variables", None, 8)
    if no_shocks or no_variables:
        page.text(
            summaries.elsewhere(sentences(no_variables, no_shocks), "fit.impulse_responses()")
        )
    for shock in shocks:
        having = {label: fit for label, fit in fits.items() if shock in fit.model.shocks}
        shared = set(variables) & set(known(having, "variables"))
        own = variables if shared else choose(having, "variables", None, 8)[0]
        _figure(page, f"responses to {shock}", plot.impulse_responses, fits, shock, own)


def _history(page: Page, fits: Fits) -> None:
    """Add the smoothed shocks and variables, and each fit's series against what they measure."""
    modes = without_draws(fits)
    _figure(page, "smoothed shocks", plot.smoothed_shocks, fits)
    _figure(page, "smoothed variables", plot.smoothed_variables, fits)
    for label, fit in fits.items():
        if label in modes:
            add_smoothed(page, label, modes[label])
        own = {label: fit}
        roles = [series.role for series in fit.panel.series.values()]
        count = roles.count("information")
        if count < len(roles):
            _figure(page, f"concepts {label}", plot.smoothed_concepts, own)
        if count:
            best = [n for n in ranked_series(own) if fit.panel.series[n].role == "information"]
            note = ""
            if count > 12:
                note = (
                    f"Shown: the 12 of {count:,} information series that the model fits best. In "
                    "Python, the argument series= picks others."
                )
            _figure(
                page, f"information series {label}", plot.fitted_series, own, best[:12], note=note
            )


def _decompositions(page: Page, fits: Fits) -> None:
    """Add the historical decompositions of the first series, and the main shock's contribution."""
    names = choose(fits, "series", None, 4)[0]
    count = len(known(fits, "series"))
    if count > len(names):
        page.text(
            f"Shown: {len(names)} of {count:,} series, anchors first. In Python, "
            "dr.plot.historical_decomposition(fits, variable) draws any variable, and series= any "
            "other series."
        )
    for name in names:
        _figure(page, f"decomposition of {name}", plot.historical_decomposition, fits, series=name)
        for label, mode in without_draws(fits).items():
            if name in mode.panel.series:
                add_decomposition(page, label, mode, name)
    options: dict[str, Any] = {"series": names[0], "bands": True}
    _figure(page, f"components of {names[0]}", plot.historical_decomposition, fits, **options)
    shock = ranked_shocks(fits)[0]
    note = (
        f"Of the shocks, {long_names(fits, 'shocks')[shock]} matters most for the measured "
        "variables. In Python, dr.plot.shock_contribution(fits, shock) draws any other."
    )
    _figure(page, f"contribution of {shock}", plot.shock_contribution, fits, shock, note=note)


def _variances(page: Page, fits: Fits) -> None:
    """Add the section on variance decompositions."""
    page.section("Variance decompositions")
    if _with_leading_components(fits):
        page.text("By convention, these treat the shocks as white noise, with no part foretold.")
    _figure(
        page, "variance decomposition", plot.variance_decomposition, fits, horizon=long_run(fits)
    )
    for label, fit in fits.items():
        table = summaries.variance_decomposition(label, fit)
        _table(page, f"variance decomposition {label}", table, digits=0, folded=True)


def _errors(page: Page, fits: Fits) -> None:
    """Add the figures and tables on the measurement errors of fits that share a time axis."""
    exact = [
        label
        for label, fit in fits.items()
        if all(series.error_sd == 0 for series in fit.panel.series.values())
    ]
    if exact:
        page.text(f"No series of {listed(exact)} has a measurement error.")
    if len(exact) == len(fits):
        return
    _figure(page, "error sizes", plot.error_sizes, fits)
    _figure(page, "error paths", plot.measurement_errors, fits)
    for label, fit in fits.items():
        if label not in exact:
            _table(page, f"measurement errors {label}", summaries.measurement_errors(label, fit))
        if len(error_tests_of(fit).pairs):
            _figure(page, f"error correlations {label}", plot.error_correlations, {label: fit})
            table = summaries.correlated_pairs(label, fit)
            _table(page, f"correlated errors {label}", table, folded=True)


def _forecasts(page: Page, fits: Fits) -> None:
    """Add the section on forecasts, with a fan chart and a table for each fit."""
    page.section("Forecasts")
    page.text(
        "These forecasts start from the end of the sample. The command datarich forecast, or "
        "fit.forecast() in Python, gives others, also conditional on future values."
    )
    for label, fit in fits.items():
        names = choose({label: fit}, "series", None, 9)[0]
        try:
            result = fit.forecast(series=names, draws=200 if is_large({label: fit}) else None)
        except DatarichError as error:
            page.text(f"There is no forecast from {label}: {error}")
            continue
        count = len(fit.panel.series)
        note = ""
        if count > len(names):
            note = f"Shown: {len(names)} of {count:,} series, anchors first."
        _figure(
            page, f"forecasts {label}", plot.forecast, {label: fit}, result, series=names, note=note
        )
        _table(page, f"forecasts {label}", summaries.forecasts(label, fit, result), folded=True)
