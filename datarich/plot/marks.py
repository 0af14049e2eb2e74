"""The three kinds of figure that most others are built on: lines, bars, and intervals."""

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
    """Draw your own lines in a grid of panels, in the style of the other figures.

    `values` is one DataFrame or DataArray, or a mapping from each line's label to one. A DataFrame
    has a column for each panel. A DataArray is on (panel, x), and gets a band if it also has the
    dimension `statistic`. `title` heads the figure, and `titles` renames the panels.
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
    """Draw the figure of `lines`, with its panels in a given `order` and `data` over the lines.

    `from_zero` keeps zero in view. The `labels` are `title`, `xlabel` and `ylabel`.
    """
    paths = {label: _by_panel(value) for label, value in values.items()}
    names = list(dict.fromkeys(name for own in paths.values() for name in own))
    if order is not None:
        names = [name for name in order if name in names]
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
    """Choose a grid for `count` panels. Return its columns, and a panel's height in inches."""
    if columns is None:
        columns = 2 if count in (2, 4) else 3
    elif columns < 1:
        raise FitError(f"columns must be at least 1, not {columns}.")
    columns = max(1, min(columns, count))
    if count == 1:
        return columns, 2.7
    return columns, {1: 1.8, 2: 1.6, 3: 1.15}.get(columns, 1.0)


def draw_path(
    ax: Axes, path: pd.DataFrame, style: Mapping[str, Any], outlined: bool = False
) -> None:
    """Draw the column `mean` of `path`, and a band from `lower` to `upper` if it has those.

    An `outlined` band is nearly transparent, so that another one can be seen beneath it.
    """
    x = canvas.positions(path.index)
    if "lower" in path:
        colour = style["color"]
        if outlined:
            face, edge = (colour, 0.06), (colour, 0.7)
        else:
            face, edge = (colour, 0.22), (colour, 0.0)
        lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
        ax.fill_between(x, lower, upper, facecolor=face, edgecolor=edge, lw=0.45)
    ax.plot(x, path["mean"].to_numpy(), marker="o" if len(x) == 1 else "", **style)


def draw_data(ax: Axes, series: pd.Series, style: Mapping[str, Any]) -> None:
    """Draw a series as a line. A value between two missing ones would not show, and gets a dot."""
    x, y = canvas.positions(series.index), series.to_numpy(dtype=float)
    seen = np.pad(np.isfinite(y), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    ax.plot(x, y, marker="." if alone.any() else "", markersize=3, markevery=list(alone), **style)


def _by_panel(value: Any) -> dict[Any, pd.DataFrame]:
    """Split one of the `values` of `lines` into a frame for each panel, as `draw_path` takes it."""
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
        value = value.expand_dims(panel=[""])
        dims = ["panel", *dims]
    if "statistic" not in value.dims:
        value = value.expand_dims(statistic=["mean"])
    value = value.transpose(*dims, "statistic")
    names, x, statistics = (value.get_index(dim) for dim in value.dims)
    return {n: pd.DataFrame(v, x, statistics) for n, v in zip(names, value.values, strict=True)}


def fill_styles(names: Sequence[str], neutral: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
    """Give each part of a stacked bar a colour and hatching. The `neutral` parts are grey."""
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
    """Draw a stacked bar for each row of `parts`, centred at its entry of `places`.

    Positive parts are stacked on one side of `base`, and negative parts on the other.
    """
    above, below = np.full((2, len(places)), base, dtype=float)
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
        above += size.clip(min=0)
        below += size.clip(max=0)
    ax.autoscale_view()


def bars(
    frame: pd.DataFrame, *, xlabel: str = "", stacked: bool = False, caption: str = ""
) -> Chart:
    """Draw your own horizontal bars, with a group for each row and a colour for each column.

    A row's bars stand side by side, unless they are `stacked`.
    """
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
    """Draw a panel of horizontal bars for each frame. All share their rows and their scale."""
    rows = next(iter(frames.values())).index
    legend = {_joined(name): Patch(**style) for name, style in styles.items()}
    if len(legend) == 1:
        legend = {}
    row_height = 0.24 if stacked else 0.1 + 0.12 * len(styles)
    figure, axes = _row_panels(list(frames), rows, row_height, legend, xlabel)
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
    if high > low:
        for ax in axes:
            ax.set_xlim(min(1.02 * low, 0), max(1.02 * high, 0))
    figure.caption = caption
    return figure


def as_frame(values: Any) -> pd.DataFrame:
    """Convert a result to a frame with a column for each statistic, or `mean` if it has no band."""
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
    """Draw points with intervals, with a row for each of `rows` and a colour for each label.

    `values[panel][label]` is a frame with the column `mean`, and `lower` and `upper` for intervals.
    `rows` maps the frames' index to the text shown. A vertical line marks `reference`. The colours
    start at the position `first`, so that a fit keeps its colour if earlier ones are not drawn.
    """
    labels = list(dict.fromkeys(label for own in values.values() for label in own))
    styles: dict[str, dict[str, Any]] = {
        label: {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}
        | {"markersize": 3.8, "linestyle": ""}
        for i, label in enumerate(labels, first)
    }
    legend = {label: Line2D([], [], **style) for label, style in styles.items()}
    if len(labels) + first <= 1:
        legend = {}
    row_height = max(0.18, 0.04 + 0.085 * len(labels))
    figure, axes = _row_panels(list(values), list(rows.values()), row_height, legend, xlabel)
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
    titles: list[str], rows: Any, row_height: float, legend: Mapping[str, Any], xlabel: str
) -> tuple[Chart, list[Axes]]:
    """Make panels that have the same rows, which are labelled at the left of the grid."""
    if not 0 < len(rows) <= MOST_ROWS:
        raise FitError(f"a figure holds 1 to {MOST_ROWS} rows, not {len(rows):,}.")
    labels, margin = canvas.row_labels([_joined(row) for row in rows])
    columns = 2 if len(titles) == 4 else 3
    height = row_height * len(rows)
    figure, axes = canvas.panels(
        titles, columns, height, legend=legend, xlabel=xlabel, margin=margin, gap=0.3
    )
    for i, ax in enumerate(axes):
        canvas.label_rows(ax, labels, show=i % columns == 0)
    return figure, axes


def _joined(label: Any) -> str:
    """Turn a label into text. The levels of a MultiIndex are joined with commas."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
