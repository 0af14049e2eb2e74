"""The sections of a report on a nowcast."""

import pandas as pd

from datarich import plot
from datarich.reports import summaries
from datarich.reports.page import Page
from datarich.results.nowcast import Nowcast

_LARGEST, _MOST_RELEASES = 12, 1000
_HEADS = {"kind": "Kind", "before": "Was", "value": "Is", "expected": "Cell expected"}
_HEADS |= {"actual": "Cell now", "impact": "Impact"}


def add_nowcast(page: Page, label: str, found: Nowcast) -> None:
    later, titles = {label: found.later}, found.titles
    page.section("The nowcast")
    page.points(found.headlines())
    page.figure(plot.forecast(later, found.forecast), name="nowcast")
    page.table(*summaries.forecasts(label, found.later, found.forecast, True), name="nowcast")
    page.text(
        "The parameters, means, trends and components are those of the estimation. A period whose "
        "first months are known counts: the others are guessed from an autoregression, and the "
        "variance of that guess is added to the cell's error."
    )
    if not (count := len(found.releases)):
        return
    page.section("What the newer data changed")
    page.figure(plot.news(found.releases, titles=titles), name="news by series")
    page.figure(plot.news(found.shocks, titles=titles), name="news by shock")
    meaning = (
        "Was and Is are as in the data file. A cell is the series' value for the whole period, in "
        "the panel's units, and a new value moves the forecast by its cell's gap from what was "
        "expected."
    )
    caption = f"The releases with the largest impacts. {meaning}"
    page.table(_shown(found, _LARGEST), caption, name="largest releases", digits=3)
    if count > _LARGEST:
        caption = f"All {count:,} releases."
        if count > _MOST_RELEASES:
            caption = f"{_MOST_RELEASES:,} of {count:,} releases. datarich nowcast --csv gives all."
        page.table(_shown(found, _MOST_RELEASES), caption, name="releases", digits=3, folded=True)


def _shown(found: Nowcast, count: int) -> pd.DataFrame:
    table = found.largest(count).set_index(["series", "date"]).rename_axis(["Series", "Date"])
    return table.rename(columns=_HEADS).dropna(axis=1, how="all")
