"""Fan charts of forecasts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from datarich.analysis.forecasting.units import is_differenced, lacks_band
from datarich.errors import FitError
from datarich.panel.original_units import OriginalUnits
from datarich.panel.panel import imputation_variances_in
from datarich.plot import canvas
from datarich.plot.canvas import COLOURS, PALE, Chart, styled
from datarich.plot.marks import DATA_STYLE, draw_data, grid_shape
from datarich.results.comparison import one_fit
from datarich.results.what_to_show import choose, point
from datarich.results.wording import Names, long_names, sentences


@styled
def forecast(
    fit: Any, result: Any = None, *, series: Names = None, variables: Names = None
) -> Chart:
    """Draw fan charts of the forecasts of series, or of `variables` if those are named.

    `result` is what `fit.forecast` returned. Without it, the default forecast is computed.
    """
    label, fit = one_fit(fit, modes=True)
    fits = {label: fit}
    if series is not None and variables is not None:
        raise FitError("draw the forecasts of series or of variables, not both at once.")
    if variables is None:
        kind, dim, asked = "series", "series", series
    else:
        kind, dim, asked = "variables", "variable", variables
    names, left_out = choose(fits, kind, asked, 12)
    if result is None:
        result = fit.forecast(**{kind: names})
    held = list(result.get_index(dim)) if dim in result.dims else []
    if asked is None:
        names = [name for name in names if name in held] or held[:12]
        if len(names) == len(held) and len(names) != 12:
            left_out = ""
    if missing := [name for name in names if name not in held]:
        raise FitError(f'this forecast does not hold "{missing[0]}". Ask fit.forecast for it.')
    quantiles = result[f"{dim}_quantiles"].sortby("quantile")
    ahead = result.indexes["time"]
    ends = quantiles["quantile"].to_numpy()
    titles = long_names(fits, kind, names)
    if variables is not None:
        past = point(fit.smoothed_variables(names)).to_pandas().T
    elif result.attrs.get("units") == "original":
        titles |= {x: f"{titles[x]} (in levels)" for x in names if is_differenced(fit.panel, x)}
        titles |= {x: f"{titles[x]}: mean, no band" for x in names if lacks_band(fit.panel, x)}
        periods = fit.panel.data.index
        values = {name: OriginalUnits(fit.panel, name, len(periods)).values for name in names}
        past = pd.DataFrame(values, periods)
    else:
        # An imputed value is not drawn as data.
        past = fit.panel.data.mask(imputation_variances_in(fit.panel) > 0)
    past = past[names].iloc[-max(2 * len(ahead), 16) :]

    count = len(ends) // 2  # the number of bands, and the position of the median
    shades = [
        1 - share * (1 - np.array(to_rgb(COLOURS[0]))) for share in np.linspace(0.18, 0.55, count)
    ]
    has_band = bool(quantiles.sel({dim: names}).where(result["future"]).notnull().any())
    legend: dict[str, Any] = {
        "Data" if variables is None else "Smoothed mean": Line2D([], [], **DATA_STYLE),
        "Median" if has_band else "Mean": Line2D([], [], color=COLOURS[0]),
    }
    if has_band:
        for i in reversed(range(count)):
            legend[f"{100 * (ends[-1 - i] - ends[i]):.4g}%"] = Patch(color=shades[i], linewidth=0)
    heads = list(titles.values())
    figure, axes = canvas.panels(heads, *grid_shape(len(names)), title=label, legend=legend)
    before = past.loc[past.index < ahead[0]].iloc[-1:]
    for ax, name in zip(axes, names, strict=True):
        # The fan opens from the last known value.
        fan = quantiles.sel({dim: name}).transpose("time", "quantile").to_numpy()
        fan = np.vstack([np.repeat(before[[name]].to_numpy(), len(ends), axis=1), fan])
        x = canvas.positions(before.index.append(ahead))
        for i in range(count):
            ax.fill_between(x, fan[:, i], fan[:, -1 - i], color=shades[i], linewidth=0)
        # A series with no band has no median either, and its mean is drawn.
        mean = np.append(before[name], result[f"{dim}_mean"].sel({dim: name}))
        ax.plot(x, np.where(np.isnan(fan[:, count]), mean, fan[:, count]), color=COLOURS[0])
        draw_data(ax, past[name], DATA_STYLE)
        ax.axvline(canvas.positions(past.index)[-1], color=PALE, linewidth=0.6, zorder=0.5)
        canvas.mark_time(ax, [past.index.union(ahead)])
        canvas.mark_zero(ax)
    figure.caption = sentences(
        f"{label}: forecasts to {ahead[-1]}, from data that end in {past.index[-1]}.",
        result[f"{dim}_quantiles"].attrs.get("note", ""),
        result.attrs.get("band", ""),
        left_out,
    )
    return figure
