"""The sections of a report on a nowcast."""

import pandas as pd

from datarich import plot
from datarich.reports import summaries
from datarich.reports.page import Page
from datarich.results.nowcast import Nowcast

_LARGEST = 12
_MOST_RELEASES = 1000
_HEADS = {
    "kind": "Kind",
    "before": "Old value",
    "value": "New value",
    "expected": "Expected",
    "actual": "Actual",
    "impact": "Impact",
}


def add_nowcast(page: Page, label: str, found: Nowcast) -> None:
    """Add a section on the nowcast, and one on the news if the newer data changed any value."""
    titles = found.titles
    page.section("The nowcast")
    page.points(found.headlines())
    page.figure(plot.forecast({label: found.later}, found.forecast), name="nowcast")
    table, caption = summaries.forecasts(label, found.later, found.forecast, ragged=True)
    page.table(table, caption, name="nowcast")
    page.text(
        "The parameters, means, trends and components are those of the estimation. A period of "
        "which some months are known counts: the other months are imputed from an autoregression, "
        "and the imputation variance is added to that of the measurement error."
    )
    count = len(found.releases)
    if count == 0:
        return
    page.section("What the newer data changed")
    page.figure(plot.news(found.releases, titles=titles), name="news by series")
    page.figure(plot.news(found.shocks, titles=titles), name="news by shock")
    meaning = (
        "Old and new values are as in the data file. Expected and Actual are the series' value for "
        "the whole period, in the panel's units. The gap between them is the news that moves the "
        "forecast."
    )
    caption = f"The releases with the largest impacts. {meaning}"
    page.table(_shown(found, _LARGEST), caption, name="largest releases", digits=3)
    if count > _LARGEST:
        caption = f"All {count:,} releases."
        if count > _MOST_RELEASES:
            caption = f"{_MOST_RELEASES:,} of {count:,} releases. datarich nowcast --csv gives all."
        page.table(_shown(found, _MOST_RELEASES), caption, name="releases", digits=3, folded=True)


def _shown(found: Nowcast, count: int) -> pd.DataFrame:
    """Tabulate the `count` releases with the largest impacts."""
    table = found.largest(count).set_index(["series", "date"]).rename_axis(["Series", "Date"])
    return table.rename(columns=_HEADS).dropna(axis=1, how="all")
