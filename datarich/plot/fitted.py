"""Figures of the series against what they measure, and of their measurement errors."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from datarich.analysis.error_parts import names_sharing
from datarich.errors import FitError, did_you_mean
from datarich.language.canonical import canonical
from datarich.plot import canvas
from datarich.plot.canvas import COLOURS, FONT, INK, WIDTH, Chart, styled
from datarich.plot.marks import as_frame, draw_data, draw_path, grid_shape, intervals
from datarich.plot.time_paths import overlay
from datarich.results.comparison import as_fits, band_words, one_fit
from datarich.results.protocol import error_tests_of
from datarich.results.what_to_show import choose
from datarich.results.wording import Names, known, long_names, own_names, sentences

_SERIES_A_PANEL = 4
_MOST_IN_HEAT_MAP = 30


@styled
def smoothed_concepts(fit: Any, concepts: Names = None) -> Chart:
    """Draw each smoothed concept of one fit against the anchors and sensors that measure it.

    A sensor is divided by its loading, which puts it in the concept's units.
    """
    label, fit = one_fit(fit, modes=True)
    result = fit.smoothed_concepts()
    every = list(result.indexes["concept"])
    if not every:
        raise FitError(f"{label} has no anchor or sensor. Draw its fitted_series instead.")
    if concepts is None:
        names = every[:18]
    else:
        asked = [concepts] if isinstance(concepts, str) else concepts
        spellings = {canonical(name): name for name in every}
        names = [spellings.get(canonical(name), name) for name in asked]
    for name in names:
        if name not in every:
            raise FitError(f'no series of {label} measures "{name}".{did_you_mean(name, every)}')
    measured = result["measured"].to_pandas()
    measures = result["measures"].to_series()
    drawable = measures[measured.notna().any(axis=1)]
    own = {name: list(drawable.index[drawable == name]) for name in names}
    rows = min(_SERIES_A_PANEL, max(map(len, own.values()), default=0))
    titles = long_names({label: fit}, "series")
    line = Line2D([], [], color=COLOURS[0])
    legend: dict[str, Any]
    if "statistic" in result.dims:
        band = Patch(color=COLOURS[0], alpha=0.22, linewidth=0)
        legend = {"The concept, with its band": (band, line)}
        loading = "posterior mean loading"
    else:
        legend = {"The concept": line}
        loading = "loading"
    columns, height = grid_shape(len(names))
    heads = [_concept_title(fit, name) for name in names]
    figure, axes = canvas.panels(
        heads, columns, height, title=label, legend=legend, foot=0.34 + 0.135 * rows
    )
    room = axes[0].get_position().width * WIDTH + 0.25
    for ax, name in zip(axes, names, strict=True):
        path = as_frame(result["concept_path"].sel(concept=name))
        draw_path(ax, path, {"color": COLOURS[0], "linewidth": 1.5})
        handles = []
        for i, series in enumerate(own[name][:rows]):
            style = canvas.line_style(i)
            style.update(linewidth=0.9, color=style["color"] if i else INK)
            draw_data(ax, measured.loc[series], style)
            handles.append(Line2D([], [], **style))
        labels = [
            canvas.shortened(titles[series], room / 0.86 - 0.1) for series in own[name][:rows]
        ]
        place = {"loc": "upper left", "bbox_to_anchor": (-0.3 / room, -0.2 / height)}
        canvas.add_legend(ax, handles, labels, fontsize=0.84 * FONT, labelspacing=0.25, **place)
        canvas.mark_time(ax, [path.index])
        canvas.mark_zero(ax)
    hidden = int(measures.isin(names).sum()) - sum(len(some[:rows]) for some in own.values())
    notes = [
        f"{label}: each concept given all the data, against the series that measure it. A "
        f"sensor is divided by its {loading}, which puts it in the concept's units.",
        result.attrs.get("band", ""),
    ]
    if hidden > 0:
        notes.append(
            f"Not drawn: {hidden} series beyond {_SERIES_A_PANEL} a panel, or with a loading whose "
            "band covers zero."
        )
    if concepts is None and len(names) < len(every):
        notes.append(
            f"Shown: the first {len(names)} of {len(every)} concepts. In Python, the argument "
            "concepts= picks others."
        )
    figure.caption = sentences(*notes)
    return figure


def _concept_title(fit: Any, concept: str) -> str:
    """Title a concept. A multiple of one variable takes that variable's long name."""
    factor, _, name = canonical(concept).rpartition("*")
    text = fit.model.long_names.get(name, name)
    if text == name or (factor and not factor.replace(".", "").isdigit()):
        return concept
    return f"{text} × {factor}" if factor else text


def fitted_series(fits: Any, series: Names = None) -> Chart:
    """Draw each series against its fitted values: the loadings times the smoothed concepts."""
    fits = as_fits(fits, modes=True)
    data: dict[str, Any] = {}
    differ = False
    asked = None if series is None else known(fits, "series", series)
    for fit in fits.values():
        for name, column in fit.panel.data[own_names(fit, "series", asked)].items():
            if name not in data:
                data[name] = column
            elif not data[name].equals(column):
                differ = True
    lead = sentences(
        "The data, and the part that the model explains: the loadings times the concepts. The gap "
        "between them is the measurement error.",
        "Where the fits' data differ, the first fit's are drawn." if differ else "",
    )

    def fitted(fit: Any, names: list[str]) -> Any:
        return fit.fitted_series(names)["fitted"]

    return overlay(fits, "series", series, fitted, lead, most=24, data=data)


def measurement_errors(fits: Any, series: Names = None) -> Chart:
    """Draw each series' smoothed measurement error, with a line and band for each fit."""

    def path(fit: Any, names: list[str]) -> Any:
        return fit.measurement_errors(names)["path"]

    lead = "The measurement errors, in the units of their series."
    return overlay(as_fits(fits, modes=True), "series", series, path, lead, most=24)


def error_sizes(fits: Any, series: Names = None) -> Chart:
    """Draw each measurement error's share of its series' variance, and its AR(1) coefficient.

    Where errors load on the factors, a third panel has the share of each that is common with them.
    """
    fits = as_fits(fits, modes=True)
    names, left_out = choose(fits, "series", series, 40)
    own = {label: own_names(fit, "series", names) for label, fit in fits.items()}
    errors = {label: fits[label].measurement_errors(some) for label, some in own.items() if some}
    values = {
        title: {label: as_frame(result[name]) for label, result in errors.items()}
        for title, name in (("Share of the variance", "share"), ("Persistence", "persistence"))
    }
    lead = "The measurement errors: their share of each series' variance, and their persistence."
    common = {
        label: as_frame(result["common_share"].sel(series=sharing))
        for label, result in errors.items()
        if (sharing := [x for x in names_sharing(fits[label].panel) if x in own[label]])
    }
    if common:
        values["Common with the factors"] = common
        lead += " The third panel is the share of the error that is common with the factors."
    caption = sentences(lead, band_words(errors), left_out)
    return intervals(values, long_names(fits, "series", names), caption, reference=0)


@styled
def error_correlations(fit: Any) -> Chart:
    """Draw a heat map of the correlations between the innovations of the measurement errors.

    The model takes them to be zero. A dot marks a pair for which `fit.error_tests()` rejects that.
    Any part that is common with the factors is taken out first.
    """
    label, fit = one_fit(fit, modes=True)
    tests = error_tests_of(fit)
    every = list(tests.correlation.index)
    if len(every) < 2:
        raise FitError(f"{label} has fewer than two series with a measurement error.")
    pairs = tests.pairs.head(50_000)
    strongest = list(dict.fromkeys(name for pair in pairs.index for name in pair))
    kept = set(list(dict.fromkeys([*strongest, *every]))[:_MOST_IN_HEAT_MAP])
    names = [name for name in every if name in kept]
    count = len(names)
    titles = long_names({label: fit}, "series", names)
    labels, margin = canvas.row_labels([f"{titles[n]} ({i})" for i, n in enumerate(names, 1)], 2.9)
    side = min(4.6, max(1.6, 0.22 * count))
    figure, (ax,) = canvas.panels(
        [""], 1, side, title=f"{label}: correlations of the errors", margin=margin, gap=0.3
    )
    box = ax.get_position()
    left = max(box.x0, (1 - (side - margin + 0.8) / WIDTH) / 2)
    ax.set_position((left, box.y0, side / WIDTH, box.height))
    values = tests.correlation.loc[names, names].to_numpy(dtype=float, copy=True)
    np.fill_diagonal(values, np.nan)
    edges = np.arange(count + 1) - 0.5
    cells = ax.pcolormesh(edges, edges, values, cmap="RdBu_r", vmin=-1, vmax=1)
    flagged = [pair for pair in pairs.index[pairs["flagged"]] if kept.issuperset(pair)]
    dots = np.reshape([[names.index(name) for name in pair] for pair in flagged], (-1, 2))
    first, second = dots.T
    for x, y in ((first, second), (second, first)):
        ax.plot(x, y, "o", markersize=3.5, color=INK, markeredgecolor="white", markeredgewidth=0.6)
    canvas.label_rows(ax, labels)
    ax.set_xticks(range(count), [str(i + 1) for i in range(count)], fontsize=FONT - 2)
    scale = figure.add_axes((left + (side + 0.2) / WIDTH, box.y0, 0.12 / WIDTH, box.height))
    figure.colorbar(cells, cax=scale, ticks=[-1, -0.5, 0, 0.5, 1])
    left_out = ""
    if count < len(every):
        left_out = (
            f"Shown: the {count} of {len(every):,} series in the most correlated pairs. In Python, "
            "fit.error_tests() has all."
        )
    figure.caption = sentences(
        f"{label}: the model takes these correlations to be zero, and a dot marks a pair for "
        "which the test rejects that.",
        tests.pairs.attrs.get("method", ""),
        left_out,
    )
    return figure
