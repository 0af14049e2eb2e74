"""The tables that a report gives for a mode, which has point estimates and no draws."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from datarich.analysis.draws import quietly
from datarich.reports.page import Page
from datarich.reports.parameter_tables import description, grouped_index, prior_words
from datarich.reports.summaries import elsewhere, without_blanks
from datarich.results.mode import Mode
from datarich.results.what_to_show import choose
from datarich.results.wording import long_names, sentences

_MOST_COLUMNS = 60
_CAPTIONS = {
    "posterior mode": "the posterior mode, in the parameters' own units.",
    "maximum likelihood": "the maximum of the likelihood.",
    "calibration": "the parameters that an estimation would move, at the calibration.",
}


def add_estimates(page: Page, label: str, mode: Mode) -> None:
    """Add the estimates and their standard errors, the calibration, and any other local maxima."""
    if len(mode.values):
        caption = f"{label}: {_CAPTIONS[mode.kind]}"
        if mode.standard_errors.any():
            caption += " Standard errors come from the Hessian there."
        if len(mode.summary()) < len(mode.values):
            caption += " The factors' loadings are integrated out, all but their scales."
        page.table(_estimates(label, mode), caption, name=f"estimates {label}")
    if calibrated := dict(_calibrated(mode)):
        titles = long_names({label: mode}, "parameters", calibrated)
        rows = [(description(name, titles[name]), x) for name, x in calibrated.items()]
        table = pd.DataFrame(rows, pd.Index(calibrated, name="Parameter"), ["Description", "Value"])
        caption = f"{label}: the calibrated parameters."
        folded = len(mode.values) > 0
        page.table(without_blanks(table), caption, name=f"calibration {label}", folded=folded)
    if len(mode.maxima) > 1:
        objective = "Log-likelihood" if mode.kind == "maximum likelihood" else "Log posterior"
        heads = {
            "log_posterior": objective,
            "log_marginal_likelihood": "Log mass (Laplace)",
            "climbs": "Optimisations",
            "description": "What sets it apart",
        }
        table = mode.maxima.dropna(axis=1, how="all").rename(columns=heads).rename_axis("Maximum")
        caption = f"{label}: the local maxima that the search found. This page shows the first."
        page.table(table, caption, name=f"maxima {label}", digits=2)


def add_smoothed(page: Page, label: str, mode: Mode) -> None:
    """Add tables of the smoothed shocks and variables, which at a mode have no bands."""
    for kind, smoothed in (
        ("shocks", mode.smoothed_shocks),
        ("variables", mode.smoothed_variables),
    ):
        names, left_out = choose({label: mode}, kind, None, _MOST_COLUMNS)
        caption = sentences(
            f"{label}: the smoothed {kind} in numbers.",
            elsewhere(left_out, f"mode.smoothed_{kind}()"),
        )
        _by_period(page, smoothed(names), caption, f"smoothed {kind} {label}")


def add_decomposition(page: Page, label: str, mode: Mode, series: str) -> None:
    """Add the table of one series' historical decomposition."""
    parts = mode.historical_decomposition(series=series)[0]
    caption = f"{label}: the decomposition of {series} in numbers."
    _by_period(page, parts, caption, f"decomposition of {series} {label}")


def _by_period(page: Page, result: Any, caption: str, name: str) -> None:
    """Add a result on (name, time) as a folded table with a row for each period."""
    table = result.to_pandas().T.rename(index=str).rename_axis(index="Period", columns=None)
    page.table(table, caption, name=name, digits=4, folded=True)


def _estimates(label: str, mode: Mode) -> pd.DataFrame:
    """Tabulate each estimated parameter's prior, value and standard error, by group."""
    index = grouped_index(list(mode.summary().index))
    names = list(index.get_level_values("Parameter"))
    titles = long_names({label: mode}, "parameters", names)
    summary = mode.summary().loc[names]
    columns: Mapping[str, object] = {
        "Description": [description(name, titles[name]) for name in names],
        "Prior": [prior_words(mode.posterior.priors[name]) for name in names],
        "Value": summary["value"].to_numpy(),
        "Standard error": summary["se"].to_numpy(),
        "Remark": summary["remark"].to_numpy(),
    }
    return without_blanks(pd.DataFrame(columns, index).dropna(axis=1, how="all"))


def _calibrated(mode: Mode) -> Iterator[tuple[str, float]]:
    """Yield the name and value of each parameter that is not estimated.

    One that the steady state sets depends on the estimated ones, and is given at the mode.
    """
    with quietly():
        model = mode.model.with_parameters(mode.values[list(mode.model.priors)].to_dict())
    for name, value in model.parameters.items():
        if name not in mode.values and not pd.isna(value):
            yield name, value
