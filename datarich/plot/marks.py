"""The three kinds of figure that most others are: lines with bands, bars, and intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from datarich.errors import FitError
from datarich.plot import canvas
from datarich.plot.canvas import COLOURS, FILLS, GREY, INK, PALE, Chart, styled

MARKERS = "osD^vP"
MOST_ROWS = 200
DATA_STYLE: dict[str, Any] = {"color": INK, "linewidth": 0.8}
_HATCHES = ("", "////", "....", "xxxx")
_BOX = (Path.MOVETO, Path.LINETO, Path.LINETO, Path.LINETO, Path.CLOSEPOLY)


def lines(
    values: Any,
    *,
    title: str = "",
    titles: Mapping[str, str] | None = None,
    columns: int | None = None,
    xlabel: str = "",
    ylabel: str = "",
    caption: str = "",
) -> Chart:
    """Lines in a grid of panels.

    `values` maps each line's label to a DataFrame with a column a panel, or to a DataArray on
    (panel, x) that may have the dimension `statistic` for a band. It may also be just one of those.
    `title` heads the figure, and `titles` renames the panels.
    """
    labelled = values if isinstance(values, Mapping) else {"": values}
    labels: dict[str, Any] = {"title": title, "xlabel": xlabel, "ylabel": ylabel}
    return line_grid(labelled, titles or {}, caption, columns=columns, **labels)


@styled
def line_grid(
    values: Mapping[str, Any],
    titles: Mapping[str, str],
    caption: str,
    *,
    order: Sequence[str] | None = None,
    data: Mapping[str, pd.Series] | None = None,
    columns: int | None = None,
    from_zero: bool = False,
    **labels: Any,
) -> Chart:
    """`lines`, with the panels in a given `order` and with `data` drawn over them."""
    paths = {label: _by_panel(value) for label, value in values.items()}
    names = list(dict.fromkeys(name for own in paths.values() for name in own))
    names = names if order is None else [name for name in order if name in names]
    legend = {
        str(label): Line2D([], [], **canvas.line_style(i))
        for i, label in enumerate(paths)
        if paths[label] and (len(paths) > 1 or (data and label))
    }
    if data:
        legend["Data"] = Line2D([], [], **DATA_STYLE)
    shape = grid_shape(len(names), columns)
    heads = [str(titles.get(name, name)) for name in names]
    figure, axes = canvas.panels(heads, *shape, legend=legend, **labels)
    for ax, name in zip(axes, names, strict=True):
        indexes: list[pd.Index] = []
        for i, own in enumerate(paths.values()):
            if name in own:
                draw_path(ax, own[name], canvas.line_style(i), outlined=bool(indexes))
                indexes.append(own[name].index)
        if data and name in data:
            draw_data(ax, data[name], DATA_STYLE)
        if from_zero:
            ax.update_datalim([(1, 0)], updatex=False)
        canvas.mark_time(ax, indexes)
        canvas.mark_zero(ax)
    figure.caption = caption
    return figure


def grid_shape(count: int, columns: int | None = None) -> tuple[int, float]:
    """The number of columns, and a panel's height in inches."""
    if columns is not None and columns < 1:
        raise FitError(f"columns must be at least 1, not {columns}.")
    columns = max(1, min(columns or (2 if count in (2, 4) else 3), count))
    return columns, {1: 2.7 if count == 1 else 1.8, 2: 1.6, 3: 1.15}.get(columns, 1.0)


def draw_path(
    ax: Axes, path: pd.DataFrame, style: Mapping[str, Any], outlined: bool = False
) -> None:
    """A mean and its band. A band that lies over another is outlined, so that both can be seen."""
    x, colour = canvas.positions(path.index), style["color"]
    if "lower" in path:
        face, edge = (colour, 0.06 if outlined else 0.22), (colour, 0.7 * outlined)
        lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
        ax.fill_between(x, lower, upper, facecolor=face, edgecolor=edge, lw=0.45)
    ax.plot(x, path["mean"].to_numpy(), marker="o" if len(x) == 1 else "", **style)


def draw_data(ax: Axes, series: pd.Series, style: Mapping[str, Any]) -> None:
    """A line, with a dot for each value that has no neighbour and would not show."""
    x, y = canvas.positions(series.index), series.to_numpy(dtype=float)
    seen = np.pad(np.isfinite(y), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    ax.plot(x, y, marker="." if alone.any() else "", markersize=3, markevery=list(alone), **style)


def _by_panel(value: Any) -> dict[Any, pd.DataFrame]:
    """Each panel's mean, with `lower` and `upper` if it has a band."""
    if value is None:
        return {}
    if isinstance(value, pd.Series):
        value = value.to_frame(value.name or "")
    if isinstance(value, pd.DataFrame):
        return {name: column.to_frame("mean") for name, column in value.items()}
    dims = [dim for dim in getattr(value, "dims", ()) if dim != "statistic"]
    if not isinstance(value, xr.DataArray) or len(dims) not in (1, 2):
        raise FitError(
            "a line must be a DataFrame, or a DataArray on (panel, x) with or without `statistic`"
            + (f", not on {tuple(dims)}. Select along the others." if dims else ".")
        )
    if len(dims) == 1:
        value, dims = value.expand_dims(panel=[""]), ["panel", *dims]
    if "statistic" not in value.dims:
        value = value.expand_dims(statistic=["mean"])
    value = value.transpose(*dims, "statistic")
    names, x, statistics = (value.get_index(dim) for dim in value.dims)
    return {n: pd.DataFrame(v, x, statistics) for n, v in zip(names, value.values, strict=True)}


def fill_styles(names: Sequence[str], neutral: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """A colour for each part of a stack. The `neutral` parts are grey."""
    styles = {}
    for i, name in enumerate(name for name in names if name not in neutral):
        hatch = _HATCHES[i // len(FILLS) % len(_HATCHES)]
        styles[name] = {"facecolor": FILLS[i % len(FILLS)], "hatch": hatch}
    for name, grey in zip(neutral, ("#666666", "#a5a5a5", "#dddddd"), strict=False):
        styles[name] = {"facecolor": grey}
    return {name: styles[name] | {"edgecolor": "white", "linewidth": 0} for name in names}


def draw_stack(
    ax: Axes,
    places: np.ndarray,
    thickness: float,
    parts: pd.DataFrame,
    styles: Mapping[str, Mapping[str, Any]],
    horizontal: bool = False,
    base: float = 0.0,
) -> None:
    """Bars of a row each, with positive parts stacked one way and negative ones the other."""
    above, below = np.full(len(places), base), np.full(len(places), base)
    near, far = places - thickness / 2, places + thickness / 2
    for name, column in parts.items():
        size = np.nan_to_num(column.to_numpy(dtype=float))
        start = np.where(size >= 0, above, below)
        corners = [(near, start), (near, start + size), (far, start + size), (far, start)]
        points = np.transpose([*corners, corners[0]], (2, 0, 1))[size != 0].reshape(-1, 2)
        # One outline for all of a part's bars is written far faster than one for each.
        bars = PolyCollection([], **styles[name])
        if len(points):
            codes: Any = np.tile(_BOX, len(points) // len(_BOX))
            bars.set_verts_and_codes([points[:, ::-1] if horizontal else points], [codes])
        ax.add_collection(bars)
        above, below = above + size.clip(min=0), below + size.clip(max=0)
    ax.autoscale_view()


def bars(
    frame: pd.DataFrame, *, xlabel: str = "", stacked: bool = False, caption: str = ""
) -> Chart:
    """Horizontal bars: a group for each row of `frame`, and a colour for each column."""
    frame = pd.DataFrame(frame)
    if any(kind.kind not in "iuf" for kind in frame.dtypes) or not frame.columns.is_unique:
        raise FitError("bars need columns of numbers, each with a name of its own.")
    names = list(frame.columns)
    styles = fill_styles(names)
    if not stacked and len(names) <= len(COLOURS):
        styles = {name: {"facecolor": COLOURS[i], "linewidth": 0} for i, name in enumerate(names)}
    return bar_panels({"": frame}, styles, xlabel, caption, stacked)


@styled
def bar_panels(
    frames: Mapping[str, pd.DataFrame],
    styles: Mapping[str, Mapping[str, Any]],
    xlabel: str,
    caption: str,
    stacked: bool = True,
) -> Chart:
    """A panel for each frame, with the same rows and scale."""
    rows = next(iter(frames.values())).index
    legend = {_joined(name): Patch(**style) for name, style in styles.items()}
    each = 0.24 if stacked else 0.1 + 0.12 * len(styles)
    figure, axes = _row_panels(list(frames), rows, each, legend if len(styles) > 1 else {}, xlabel)
    places = np.arange(len(rows), dtype=float)
    for ax, frame in zip(axes, frames.values(), strict=True):
        if stacked:
            draw_stack(ax, places, 0.75, frame, styles, horizontal=True)
        else:
            step = 0.8 / frame.shape[1]
            for i in range(frame.shape[1]):
                middle = places - 0.4 + (i + 0.5) * step
                draw_stack(ax, middle, 0.9 * step, frame.iloc[:, [i]], styles, horizontal=True)
        ax.axvline(0, color=GREY, linewidth=0.6)
    low, high = min(ax.dataLim.x0 for ax in axes), max(ax.dataLim.x1 for ax in axes)
    for ax in axes if high > low else ():
        ax.set_xlim(min(1.02 * low, 0), max(1.02 * high, 0))
    figure.caption = caption
    return figure


def as_frame(values: Any) -> pd.DataFrame:
    """A result with a column for each statistic. One with no band has only a `mean`."""
    table = values.to_pandas()
    return table if "statistic" in values.dims else table.to_frame("mean")


@styled
def intervals(
    values: Mapping[str, Mapping[str, pd.DataFrame]],
    rows: Mapping[Any, str],
    caption: str,
    *,
    xlabel: str = "",
    reference: float | None = None,
    first: int = 0,
) -> Chart:
    """Points with intervals: values[panel][label] has `mean`, `lower` and `upper` for its rows."""
    labels = list(dict.fromkeys(label for own in values.values() for label in own))
    styles: dict[str, dict[str, Any]] = {
        label: {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}
        | {"markersize": 3.8, "linestyle": ""}
        for i, label in enumerate(labels, first)
    }
    legend = {label: Line2D([], [], **style) for label, style in styles.items()}
    each = max(0.18, 0.04 + 0.085 * len(labels))
    shown = legend if len(labels) + first > 1 else {}
    figure, axes = _row_panels(list(values), list(rows.values()), each, shown, xlabel)
    for ax, own in zip(axes, values.values(), strict=True):
        shaded = [
            [(0, y - 0.5), (1, y - 0.5), (1, y + 0.5), (0, y + 0.5)] for y in range(len(rows))
        ]
        stripes = PolyCollection(shaded[::2], facecolor="#f3f3f3", linewidth=0, zorder=0)
        stripes.set_transform(ax.get_yaxis_transform())
        ax.add_collection(stripes, autolim=False)
        for label, frame in own.items():
            frame = frame.reindex(list(rows)).replace([np.inf, -np.inf], np.nan)
            y = np.arange(len(rows)) + 0.75 * ((labels.index(label) + 0.5) / len(labels) - 0.5)
            if "lower" in frame:
                ax.hlines(y, frame["lower"], frame["upper"], color=styles[label]["color"], lw=1.3)
            ax.plot(frame["mean"].to_numpy(), y, **styles[label])
        if reference is not None:
            ax.axvline(reference, color=GREY if reference else PALE, linewidth=0.8, zorder=0.5)
    figure.caption = caption
    return figure


def _row_panels(
    titles: list[str], rows: Any, each: float, legend: Mapping[str, Any], xlabel: str
) -> tuple[Chart, list[Axes]]:
    if not 0 < len(rows) <= MOST_ROWS:
        raise FitError(f"a figure holds 1 to {MOST_ROWS} rows, not {len(rows):,}.")
    labels, margin = canvas.row_labels([_joined(row) for row in rows])
    columns = 2 if len(titles) == 4 else 3
    figure, axes = canvas.panels(
        titles, columns, each * len(rows), legend=legend, xlabel=xlabel, margin=margin, gap=0.3
    )
    for i, ax in enumerate(axes):
        canvas.label_rows(ax, labels, show=i % columns == 0)
    return figure, axes


def _joined(label: Any) -> str:
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
