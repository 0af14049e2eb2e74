"""The figure of the news that revised a forecast."""

from collections.abc import Mapping

import pandas as pd

from datarich.errors import FitError
from datarich.plot.canvas import Chart
from datarich.plot.marks import bar_panels, fill_styles
from datarich.results.tables import number
from datarich.results.wording import sentences

KINDS = {"new": "New values", "revised": "Data revisions", "withdrawn": "Values withdrawn"}
_MOST_ROWS = 15


def news(table: pd.DataFrame, *, titles: Mapping[str, str] | None = None) -> Chart:
    """Draw how newer data revised a forecast, as a bar for each series or each shock.

    `table` is what `fit.news` returned, and `titles` renames its series or shocks.
    """
    if not isinstance(table, pd.DataFrame) or "impact" not in table or "after" not in table.attrs:
        raise FitError("this figure takes the table that fit.news returns.")
    if not len(table):
        raise FitError("the newer data have no value that the fit lacks, so there is no news.")
    titles = titles or {}
    about = table.attrs
    by_release = "series" in table
    if by_release:
        parts = table.pivot_table("impact", "series", "kind", aggfunc="sum", fill_value=0.0)
        parts = parts.filter(KINDS).rename(columns=KINDS)
        parts = parts.loc[parts.abs().sum(axis=1).sort_values(ascending=False).index]
    else:
        parts = table[["impact"]]
    shown = parts.rename(index=titles)
    if len(shown) > _MOST_ROWS + 1:
        rest = shown[_MOST_ROWS:].sum().rename(f"{len(shown) - _MOST_ROWS:,} others")
        shown = pd.concat([shown[:_MOST_ROWS], rest.to_frame().T])
    shown = pd.concat([shown, parts.sum().rename("Total").to_frame().T])
    target = f"{titles.get(about['target'], about['target'])} in {about['period']}"
    caption = sentences(
        f"How the newer data moved the mean forecast of {target}, from {number(about['before'], 3)}"
        f" to {number(about['after'], 3)}, by {'series' if by_release else 'structural shock'}.",
        "The impacts add up to that change. A series is in the panel's units, after its "
        "transforms, and a variable in the model's.",
        about.get("band", ""),
    )
    return bar_panels({"": shown}, fill_styles(list(shown.columns)), f"Impact on {target}", caption)
