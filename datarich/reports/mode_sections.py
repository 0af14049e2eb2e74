"""The parts of a report that a mode has in place of a fit's."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from datarich.reports.page import Page
from datarich.reports.summaries import elsewhere, prior_words, without_blanks
from datarich.results.mode import Mode
from datarich.results.what_to_show import choose
from datarich.results.wording import long_names, parameter_group, sentences

_MOST_COLUMNS = 60
_CAPTIONS = {
    "posterior mode": "the posterior mode, in the parameters' own units.",
    "maximum likelihood": "the maximum of the likelihood.",
    "calibration": "the parameters that an estimation would move, at the calibration.",
}


def add_estimates(page: Page, label: str, mode: Mode) -> None:
    """The values and their standard errors, and any other maxima."""
    if len(mode.values):
        caption = sentences(
            f"{label}: {_CAPTIONS[mode.kind]}",
            "Standard errors come from the curvature there." * int(mode.standard_errors.any()),
        )
        page.table(_estimates(label, mode), caption, name=f"estimates {label}")
    if calibrated := dict(_calibrated(mode)):
        titles = long_names({label: mode}, "parameters", calibrated)
        rows = [(titles[name] * (titles[name] != name), x) for name, x in calibrated.items()]
        table = pd.DataFrame(rows, pd.Index(calibrated, name="Parameter"), ["Description", "Value"])
        caption, folded = f"{label}: the calibrated parameters.", bool(len(mode.values))
        page.table(without_blanks(table), caption, name=f"calibration {label}", folded=folded)
    if len(mode.maxima) > 1:
        heads = {
            "log_posterior": "Log posterior"
            if mode.kind != "maximum likelihood"
            else "Log-likelihood",
            "log_marginal_likelihood": "Log mass (Laplace)",
            "climbs": "Climbs",
            "description": "What sets it apart",
        }
        table = mode.maxima.dropna(axis=1, how="all").rename(columns=heads).rename_axis("Maximum")
        caption = f"{label}: the local maxima that the search found. This page shows the first."
        page.table(table, caption, name=f"maxima {label}", digits=2)


def add_smoothed(page: Page, label: str, mode: Mode) -> None:
    """A mode has one history, so the numbers behind its figures fit in tables."""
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
    parts = mode.historical_decomposition(series=series)[0]
    caption = f"{label}: the decomposition of {series} in numbers."
    _by_period(page, parts, caption, f"decomposition of {series} {label}")


def _by_period(page: Page, result: Any, caption: str, name: str) -> None:
    table = result.to_pandas().T.rename(index=str).rename_axis(index="Period", columns=None)
    page.table(table, caption, name=name, digits=4, folded=True)


def _estimates(label: str, mode: Mode) -> pd.DataFrame:
    groups = [parameter_group(name) for name in mode.values.index]
    names = sorted(mode.values.index, key=lambda name: groups.index(parameter_group(name)))
    titles, summary = long_names({label: mode}, "parameters", names), mode.summary().loc[names]
    columns: Mapping[str, object] = {
        "Description": [titles[name] * (titles[name] != name) for name in names],
        "Prior": [prior_words(mode.posterior.priors[name]) for name in names],
        "Value": summary["value"].to_numpy(),
        "Standard error": summary["se"].to_numpy(),
        "Remark": summary["remark"].to_numpy(),
    }
    rows = [(parameter_group(name), name) for name in names]
    table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(rows, names=[None, "Parameter"]))
    return without_blanks(table.dropna(axis=1, how="all"))


def _calibrated(mode: Mode) -> Iterator[tuple[str, float]]:
    """The other parameters. Those that the steady state sets move with the estimated ones."""
    from datarich.analysis.draws import quietly

    with quietly():
        model = mode.model.with_parameters(mode.values[list(mode.model.priors)].to_dict())
    for name, value in model.parameters.items():
        if name not in mode.values and not pd.isna(value):
            yield name, value
