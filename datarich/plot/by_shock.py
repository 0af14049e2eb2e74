"""Figures of historical decompositions, variance decompositions and theoretical moments."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from datarich import analysis
from datarich.analysis.selection import STEADY
from datarich.analysis.shock_groups import OTHER, groups_for
from datarich.errors import FitError
from datarich.plot import canvas
from datarich.plot.canvas import FILLS, INK, Chart, styled
from datarich.plot.marks import (
    as_frame,
    bar_panels,
    draw_data,
    draw_stack,
    fill_styles,
    intervals,
    line_grid,
)
from datarich.results.comparison import as_fits, band_words
from datarich.results.what_to_show import choose, idle_shocks, point, ranked_shocks
from datarich.results.wording import Fits, Names, known, long_names, own_names, sentences

Groups = Mapping[str, Sequence[str]] | None

# The components that are no named shock. They come last, and are grey.
_NEUTRAL = (OTHER, "initial condition", "measurement error")


def historical_decomposition(
    fits: Any,
    variable: str | None = None,
    *,
    series: str | None = None,
    groups: Groups = None,
    bands: bool = False,
) -> Chart:
    """Draw the historical decomposition of a variable or `series`, as stacked bars for each fit.

    With `bands`, each component has a panel of its own, with a line and band for each fit. `groups`
    maps a group's name to its shocks. The default is the model file's groups, and {} gives single
    shocks.
    """
    fits = as_fits(fits, modes=True)
    if variable is not None and series is not None:
        raise FitError("decompose a variable or a series, not both at once.")
    if series is None:
        kind, asked = "variables", variable
    else:
        kind, asked = "series", series
    names, _ = choose(fits, kind, asked, 1)
    if len(names) > 1:
        raise FitError(f"this figure decomposes one of the {kind}. Draw it for each in turn.")
    title = long_names(fits, kind, names)[names[0]]
    if (
        groups is None
        and bands
        and not any(fit.model.shock_groups for fit in fits.values())
        and len(known(fits, "shocks")) - len(idle_shocks(fits)) > len(FILLS)
    ):
        groups = {OTHER: ranked_shocks(fits)[len(FILLS) :]}
    results = {}
    for label, fit in fits.items():
        if own_names(fit, kind, names):
            own: dict[str, Any] = {kind: names, "groups": _own_groups(fits, fit, groups)}
            results[label] = analysis.historical_decomposition(fit, **own)[0]
    members = _members(fits, groups)
    if bands:
        parts = {label: results.get(label) for label in fits}
        shown = _components(fits, [result.indexes["component"] for result in results.values()])
        caption = sentences(
            f"{title}: each component of its history.", band_words(results), members
        )
        return line_grid(parts, _titles(fits, shown), caption, order=shown, title=title)
    means = {label: point(result).to_pandas().T for label, result in results.items()}
    data = {label: fits[label].panel.data[series] for label in means} if series else {}
    if any("statistic" in result.dims for result in results.values()):
        how = "means over the joint posterior draws of parameters and states"
    else:
        how = "smoothed means at fixed parameters"
    return _stacked_history(fits, title, means, data, sentences(f"They are {how}.", members))


@styled
def _stacked_history(
    fits: Fits, title: str, means: dict[str, pd.DataFrame], data: dict[str, pd.Series], note: str
) -> Chart:
    """Draw a panel of stacked bars for each fit's `means`, which are (period, component).

    The line over them is the fit's `data`, or if there are none, the sum of the components.
    """
    steady = {label: frame[STEADY].iloc[0] for label, frame in means.items()}
    totals = data or {label: frame.sum(axis=1) for label, frame in means.items()}
    frames, styles, merged = _stacks(fits, means)
    legend: dict[str, Any] = {name: Patch(**style) for name, style in styles.items()}
    line: dict[str, Any] = {"color": INK, "linewidth": 1.2}
    legend["Data" if data else "Smoothed variable"] = Line2D([], [], **line)
    heads = [f"{label}: {title}" if len(fits) > 1 else title for label in frames]
    figure, axes = canvas.panels(heads, 1, 2.4 if len(heads) == 1 else 1.8, legend=legend)
    for ax, (label, frame) in zip(axes, frames.items(), strict=True):
        x = canvas.positions(frame.index)
        step = float(np.median(np.diff(x))) if len(x) > 1 else 1.0
        draw_stack(ax, x, step * (0.85 if len(x) < 200 else 1), frame, styles, base=steady[label])
        draw_data(
            ax, totals[label], line | {"path_effects": [withStroke(linewidth=2.2, foreground="w")]}
        )
        canvas.mark_time(ax, [frame.index], pad=step)
    if len({fits[label].model.name for label in frames}) == 1:
        limits = np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set_ylim(limits.min(), limits.max())
    total = "the data" if data else "the variable's smoothed mean"
    figure.caption = sentences(
        f"{title}, split into its sources. Bars start from the steady state and add up to {total}.",
        note,
        merged,
    )
    return figure


def variance_decomposition(
    fits: Any, variables: Names = None, *, horizon: float | None = None
) -> Chart:
    """Draw each shock's share of the unconditional variance, as a stacked bar for each variable.

    With `horizon`, it is the variance of the forecast error so many periods ahead. A solved model
    can stand for a fit.
    """

    def shares(fit: Any, names: list[str]) -> Any:
        if horizon is None:
            return analysis.variance_decomposition(fit, variables=names)
        return analysis.variance_decomposition(fit, [horizon], variables=names).isel(horizon=0)

    unconditional = horizon is None or math.isinf(horizon)
    what = "unconditional" if unconditional else f"{horizon}-period forecast-error"
    lead = f"Each shock's share of the {what} variance."
    return _shares(as_fits(fits, solutions=True), variables, shares, lead)


def variance_shares(
    fits: Any, variables: Names = None, *, window: Any = None, groups: Groups = None
) -> Chart:
    """Draw each shock's share of the sample variance of each smoothed variable.

    `window` is the first and last period, and by default the whole sample. `groups` are as for
    `historical_decomposition`.
    """
    fits = as_fits(fits, modes=True)

    def shares(fit: Any, names: list[str]) -> Any:
        own = _own_groups(fits, fit, groups)
        return analysis.variance_shares(fit, names, window=window, groups=own)

    when = "the sample" if window is None else " to ".join(map(str, window))
    lead = (
        f"Each component's share of the variance over {when}: its covariance with the variable "
        "over the variable's variance. A component that offsets the others has a negative share."
    )
    return _shares(fits, variables, shares, sentences(lead, _members(fits, groups)))


def _shares(fits: Fits, asked: Names, compute: Callable[[Any, list[str]], Any], lead: str) -> Chart:
    """Draw a panel of stacked bars for each fit, from the shares of `compute(fit, variables)`."""
    names, left_out = choose(fits, "variables", asked, 16)
    own = {label: own_names(fit, "variables", names) for label, fit in fits.items()}
    results = {label: compute(fits[label], some) for label, some in own.items() if some}
    rows = long_names(fits, "variables", names)
    means = {
        label: 100 * point(result).to_pandas().reindex(names).rename(index=rows)
        for label, result in results.items()
    }
    frames, styles, merged = _stacks(fits, means)
    notes = [lead]
    if any("statistic" in result.dims for result in results.values()):
        notes.append("Shares are computed for each posterior draw, and averaged.")
    if any(frame.isna().all(axis=1).any() for frame in means.values()):
        notes.append("A row is empty where the variable is absent, constant or has a unit root.")
    caption = sentences(*notes, merged, left_out)
    return bar_panels(frames, styles, "Percent of the variance", caption)


def moments(fits: Any, variables: Names = None, *, hp: float | None = None) -> Chart:
    """Draw each variable's theoretical standard deviation and first autocorrelation.

    With `hp`, they are those of the Hodrick-Prescott cycle with that smoothing parameter. A solved
    model can stand for a fit.
    """
    fits = as_fits(fits, solutions=True)
    names, left_out = choose(fits, "variables", variables, 16)
    own = {label: own_names(fit, "variables", names) for label, fit in fits.items()}
    results = {
        label: analysis.moments(fits[label], some, hp=hp, lags=1)
        for label, some in own.items()
        if some
    }

    values = {
        "Standard deviation": {label: as_frame(m["sd"]) for label, m in results.items()},
        "First autocorrelation": {
            label: as_frame(m["autocorrelation"].sel(lag=1)) for label, m in results.items()
        },
    }
    lead = "The model's theoretical moments" + (f", HP-filtered with {hp:g}." if hp else ".")
    caption = sentences(lead, band_words(results), left_out)
    return intervals(values, long_names(fits, "variables", names), caption, reference=0)


def _own_groups(fits: Fits, fit: Any, groups: Groups) -> Groups:
    """Restrict the groups to the shocks that `fit` has. A shock that no fit has is refused."""
    if groups is None:
        return None
    own = {g: own_names(fit, "shocks", known(fits, "shocks", some)) for g, some in groups.items()}
    return {group: shocks for group, shocks in own.items() if shocks}


def _members(fits: Fits, groups: Groups) -> str:
    """List the members of the model files' shock groups in a sentence, if those groups are used."""
    if groups is not None:
        return ""
    parts = dict.fromkeys(
        f"{name} is {' + '.join(shocks or ())}"
        for fit in fits.values()
        for name, shocks in groups_for(fit.model, None).items()
    )
    return f"The model file groups the shocks: {'; '.join(parts)}." if parts else ""


def _components(fits: Fits, indexes: Sequence[pd.Index]) -> list[str]:
    """List the shocks and groups, then the neutral parts. Constant components are left out."""
    still = {STEADY, *idle_shocks(fits)}
    every = dict.fromkeys(name for index in indexes for name in index if name not in still)
    return sorted(every, key=lambda name: _NEUTRAL.index(name) if name in _NEUTRAL else -1)


def _titles(fits: Fits, components: Sequence[str]) -> dict[str, str]:
    """Map each component to the text that a figure shows for it."""
    titles = long_names(fits, "shocks") | {name: name.capitalize() for name in _NEUTRAL}
    return {name: titles.get(name, name) for name in components}


def _stacks(
    fits: Fits, means: Mapping[str, pd.DataFrame]
) -> tuple[dict[str, pd.DataFrame], dict[str, dict[str, Any]], str]:
    """Prepare each fit's components for stacked bars. Shocks beyond the last colour are summed.

    Return the frames with their columns renamed to titles, each title's style, and a sentence for
    the caption, which is empty unless shocks were summed.
    """
    names = _components(fits, [frame.columns for frame in means.values()])
    frames = {label: frame.reindex(columns=names).fillna(0) for label, frame in means.items()}
    shocks = [name for name in names if name not in _NEUTRAL]
    note = ""
    if len(shocks) > len(FILLS):
        size = pd.concat(frames.values())[shocks].abs().sum()
        small = list(size.sort_values(ascending=False, kind="stable").index[len(FILLS) :])
        names = _components(
            fits, [pd.Index([*(name for name in names if name not in small), OTHER])]
        )
        frames = {
            label: frame.assign(**{OTHER: frame.filter([*small, OTHER]).sum(axis=1)})[names]
            for label, frame in frames.items()
        }
        note = f"The {len(small)} smallest of the {len(shocks)} shocks are summed as one."
    titles = _titles(fits, names)
    styles = fill_styles(names, _NEUTRAL)
    titled = {label: frame.rename(columns=titles) for label, frame in frames.items()}
    return titled, {titles[name]: style for name, style in styles.items()}, note
