"""The table of the periods that were out of the ordinary."""

from typing import Any

from datarich.panel.panel import named_periods
from datarich.plot.outliers import scale_table
from datarich.reports.summaries import Table

_LARGEST = 15
_HEADS = {"median": "Median", "lower": "5%", "upper": "95%"}


def scale_summary(label: str, fit: Any) -> Table:
    """Every dated scale or, under Student's t, the largest scales."""
    table = scale_table(label, fit).rename_axis(["Kind", "Of", "Period"])
    lead = f"{label}: what multiplied the innovations' usual sizes."
    if fit.posterior.scale_names:
        table = table.nlargest(_LARGEST, "median")
        caption = f"{lead} These are the {len(table)} largest scales, and fit.scales() has all."
    else:
        named = fit.panel.data.index[named_periods(fit.panel)]
        table = (
            table[table.index.isin(named, "Period")].groupby(["Kind", "Period"], sort=False).max()
        )
        caption = f"{lead} In a named period, all shocks share one scale, and all errors another."
    return table.rename(index=str, columns=_HEADS), caption
