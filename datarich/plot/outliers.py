"""The heat map of the scales of shocks and measurement errors, which shows outlying periods."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from datarich import analysis
from datarich.analysis.selection import SeriesNames
from datarich.plot import canvas
from datarich.plot.canvas import GREY, Chart, styled
from datarich.results.comparison import one_fit
from datarich.results.wording import long_names, sentences

_MOST_SERIES = 25


def scale_table(label: str, fit: Any, series: SeriesNames = None) -> pd.DataFrame:
    """Tabulate each scale's `median`, with `lower` and `upper` if it has a band.

    The rows are (kind, long name, period), where the kind is "Shock" or "Error".
    """
    found = analysis.scales(fit, series)
    parts = {}
    for kind, dim, key in (("Shock", "shock", "shocks"), ("Error", "series", "series")):
        values = found[f"{kind.lower()}_scale"]
        if "statistic" not in values.dims:
            values = values.expand_dims(statistic=["median"], axis=-1)
        titles = long_names({label: fit}, key)
        for name in values.indexes[dim]:
            parts[kind, titles[name]] = values.sel({dim: name}).to_pandas()
    return pd.concat(parts).filter(["median", "lower", "upper"])


@styled
def scales(fit: Any, series: SeriesNames = None) -> Chart:
    """Draw a heat map of each shock's and measurement error's scale, by period.

    A scale multiplies an innovation's standard deviation. It differs from 1 only if the panel has
    a [volatility] table.
    """
    label, fit = one_fit(fit, modes=True)
    table = scale_table(label, fit, series)["median"]
    table = table.unstack().reindex(table.index.droplevel(-1).unique())
    is_scaled_kind = table.ne(1).any(axis=1).groupby(level=0).transform("any")
    if series is None and is_scaled_kind.any():
        table = table[is_scaled_kind]
    kinds = table.index.get_level_values(0)
    largest = table.max(axis=1)[kinds == "Error"]
    left_out = ""
    if series is None and len(largest) > _MOST_SERIES:
        table = table.drop(largest.sort_values(ascending=False, kind="stable").index[_MOST_SERIES:])
        left_out = f"Shown: the {_MOST_SERIES} of {len(largest):,} series with the largest scales."
    labels, margin = canvas.row_labels([name for _, name in table.index])
    height = max(0.19 * len(table), 1.2)
    figure, (ax,) = canvas.panels([""], 1, height, title=label, margin=margin, gap=0.3)
    box = ax.get_position()
    ax.set_position((box.x0, box.y0, box.width - 0.08, box.height))
    x = canvas.positions(table.columns)
    half = (x[1] - x[0]) / 2
    top = max(table.max().max(), 3)
    mesh = ax.pcolormesh(
        np.append(x - half, x[-1] + half),
        np.arange(len(table) + 1) - 0.5,
        table.to_numpy().clip(min=1),
        cmap="Greys",
        norm=LogNorm(1, top),
        rasterized=True,
    )
    if kinds.nunique() > 1:
        ax.axhline(len(fit.model.shocks) - 0.5, color=GREY, linewidth=0.8)
        rows = "Above the line are the economy's shocks, and below it the measurement errors."
    elif kinds[0] == "Shock":
        rows = "Only shocks have scales."
    else:
        rows = "Only measurement errors have scales."
    canvas.label_rows(ax, labels)
    canvas.mark_time(ax, [table.columns], half)
    bar = figure.colorbar(mesh, figure.add_axes((box.x1 - 0.06, box.y0, 0.015, box.height)))
    ticks = [tick for tick in (1, 2, 3, 5, 10, 20, 50, 100, 1000) if tick <= top]
    bar.set_ticks(ticks, labels=list(map(str, ticks)))
    bar.minorticks_off()
    figure.caption = sentences(
        f"{label}: the posterior median of the scale that multiplies each innovation's sd.",
        rows,
        "White is 1 or less.",
        left_out,
    )
    return figure
