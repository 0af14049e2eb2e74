"""Figures, panels, colours and labels.

Margins are worked out in inches from the labels' widths. A layout engine would draw each figure
several times, which a report of several hundred panels cannot afford.
"""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from datarich.errors import FitError
from datarich.plot.fonts import USUAL_FONT, embeds_as_truetype, fonts_for
from datarich.plot.ticks import QuickAxes
from datarich.results.tables import printable

WIDTH = 8.6  # inches
FONT = 8.5  # points
LINE = FONT * 1.25 / 72
MOST_PANELS = 120

INK, GREY, PALE = "#222222", "#777777", "#bbbbbb"
# Okabe and Ito's colours for lines, and Paul Tol's "muted" set for areas. Both were made for
# colour-blind readers. Lines differ in their dashes too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
DASHES = ("-", (0, (4, 1.3)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (8, 2)))
FILLS = (
    *("#88CCEE", "#332288", "#DDCC77", "#CC6677", "#117733"),
    *("#44AA99", "#882255", "#999933", "#AA4499"),
)

_STYLE: dict[Any, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": [USUAL_FONT, "Helvetica", "Arial"],
    "font.size": FONT,
    "text.usetex": False,
    "text.parse_math": True,
    "text.color": INK,
    "figure.facecolor": "white",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.facecolor": "white",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.labelsize": FONT,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
}
# Functions that draw wear this, so that a user's own settings cannot make labels collide.
styled = rc_context(_STYLE)


class Chart(Figure):
    """A matplotlib figure with a `caption`, which a notebook shows without pyplot."""

    caption = ""
    _lettered = False

    def draw(self, renderer: Any) -> None:
        if not self._lettered:
            self._lettered = True
            for text in _texts(self):
                if more := fonts_for(text.get_text()):
                    text.set_fontfamily([USUAL_FONT, *more, "sans-serif"])
        super().draw(renderer)

    def savefig(self, *args: Any, **options: Any) -> None:
        # Journals refuse matplotlib's default Type 3 fonts, so they are a last resort.
        usual = all(embeds_as_truetype(text.get_text()) for text in _texts(self))
        with rc_context({**_STYLE, "pdf.fonttype": 42 if usual else 3}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def _texts(artist: Artist) -> Iterator[Text]:
    """As `findobj`, which would make every tick that `QuickAxes` spares."""
    if isinstance(artist, Text):
        yield artist
    elif isinstance(artist, Axis):
        yield from (artist.label, *(tick.label1 for tick in artist.majorTicks))
    else:
        for child in artist.get_children():
            yield from _texts(child)


def line_style(position: int) -> dict[str, Any]:
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return "\n".join(printable(line) for line in str(text).split("\n")).replace("$", r"\$")


@lru_cache(maxsize=4096)
def _character_width(character: str) -> float:
    if ord(character) > 0x2000:
        return FONT / 72
    font = FontProperties(family=USUAL_FONT, size=FONT)
    pair, bars = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{character}|", "||")
    )
    return 1.04 * (pair - bars) / 72


def width_of(text: str) -> float:
    """In inches."""
    return max(sum(map(_character_width, line)) for line in text.split("\n"))


def shortened(text: object, room: float) -> str:
    """One line that fits. Names often differ only at the end, so the cut is in the middle."""
    whole = shown = printable(text)
    keep = min(len(whole), int(room * 40))
    while keep > 1 and width_of(shown) > room:
        keep -= 1
        shown = whole[: keep - keep // 3] + "…" + whole[len(whole) - keep // 3 :]
    return shown


def wrapped(text: object, room: float) -> str:
    """At most two lines that fit."""
    words = printable(text).split(" ")
    count = 1
    while count < len(words) and width_of(" ".join(words[: count + 1])) <= room:
        count += 1
    lines = [" ".join(words[:count]), " ".join(words[count:])]
    return "\n".join(shortened(line, room) for line in lines if line)


def panels(
    titles: Sequence[str],
    columns: int,
    height: float,
    *,
    title: str = "",
    legend: Mapping[str, Any] | None = None,
    xlabel: str = "",
    ylabel: str = "",
    margin: float = 0.0,
    gap: float = 0.58,
    foot: float = 0.3,
) -> tuple[Chart, list[Axes]]:
    """A titled grid. In inches: a panel's `height`, and the room to its left and below it."""
    if not 0 < len(titles) <= MOST_PANELS:
        raise FitError(f"a figure holds 1 to {MOST_PANELS} panels, not {len(titles)}.")
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    margin += 1.5 * LINE * bool(ylabel)
    width = (WIDTH - margin - 0.25) / columns - gap
    if width < 0.5:
        raise FitError(f"{columns} columns leave no room for a panel. Use fewer.")
    texts = [wrapped(text, width + 0.2) for text in titles]
    head = 0.1 + LINE * max(text.count("\n") + bool(text) for text in texts)
    labels = [shortened(label, 3.4) for label in legend or ()]
    across = max(1, int((WIDTH - 0.3) / (max(map(width_of, labels), default=0) + 0.55)))
    banner = 1.9 * LINE * bool(title)
    top = banner + 0.04 + (0.08 + 1.3 * LINE * math.ceil(len(labels) / across) if labels else 0)
    total = top + rows * (head + height + foot) + 1.4 * LINE * bool(xlabel)

    figure = Chart((WIDTH, total))
    axes = []
    for i, text in enumerate(texts):
        left = margin + gap + i % columns * (width + gap)
        bottom = total - top - (i // columns + 1) * (head + height + foot) + foot
        frame = left / WIDTH, bottom / total, width / WIDTH, height / total
        ax = figure.add_axes(frame, axes_class=QuickAxes)
        ax.set_title(plain(text), loc="left", y=1, pad=4, fontsize=FONT)
        ax.tick_params(labelsize=FONT - 1, length=2.5, width=0.6, pad=2, color=GREY, labelcolor=INK)
        for axis, bins in ((ax.xaxis, max(2, int(width / 0.5))), (ax.yaxis, int(3.5 + height * 2))):
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=2))
            axis.set_major_formatter(FuncFormatter(_tick_label))
        ax.xaxis.set_label_coords(0.5, -0.22 / height)
        ax.yaxis.set_label_coords(-0.45 / width, 0.5)
        axes.append(ax)
    if title:
        text = plain(shortened(title, 0.72 * WIDTH))
        figure.suptitle(text, y=1 - 0.05 / total, fontsize=FONT + 1.5, fontweight="bold")
    if xlabel:
        middle = (margin + gap + WIDTH - 0.25) / 2 / WIDTH
        figure.text(middle, 0.07 / total, plain(shortened(xlabel, 6)), ha="center", va="bottom")
    if ylabel:
        text = plain(shortened(ylabel, total - 0.2))
        figure.text(0.06 / WIDTH, 0.5, text, rotation=90, ha="left", va="center")
    if legend:
        across = math.ceil(len(labels) / math.ceil(len(labels) / across))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - banner / total)}
        add_legend(figure, list(legend.values()), labels, ncols=across, **place)
    return figure, axes


def add_legend(owner: Chart | Axes, handles: list[Any], labels: list[str], **options: Any) -> None:
    spacing = {
        "handletextpad": 0.6,
        "columnspacing": 1.6,
        "labelspacing": 0.45,
        "borderaxespad": 0.1,
    }
    options = {"frameon": False, "fontsize": FONT, "handlelength": 2.2} | spacing | options
    box = owner.legend(handles, ["-"] * len(labels), **options)
    # Set afterwards, because matplotlib drops a label that starts with an underscore.
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def _tick_label(value: float, _: object = None) -> str:
    text = f"{round(value, 14) + 0:.7g}"
    if 0 < abs(value) < 1e-4 or abs(value) >= 1e6:
        text = text.replace("e-0", "e-").replace("e+0", "e")
    return "0" if text == "-0" else text.replace("-", "−")


def positions(index: pd.Index) -> np.ndarray:
    """Where labels fall on the horizontal axis. A period is its start: 2008Q3 is 2008.5."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        year, month, day = (part.to_numpy() for part in (index.year, index.month, index.day))
        return year + (month - 1) / 12 + (day - 1) / 366
    if index.dtype.kind not in "iuf":
        raise FitError(f"the horizontal axis needs numbers or dates, not {index[0]!r}.")
    return np.asarray(index, dtype=float)


def mark_time(ax: Axes, indexes: Sequence[pd.Index], pad: float = 0.0) -> None:
    """Limits and ticks for the periods, or horizons, in all these indexes."""
    dated = {isinstance(index, pd.PeriodIndex | pd.DatetimeIndex) for index in indexes}
    if len(dated) > 1:
        raise FitError("dated and undated results cannot share an axis. Draw them one by one.")
    places = np.concatenate([positions(index) for index in indexes])
    low, high = places.min(), places.max()
    if high > low:
        ax.set_xlim(low - pad, high + pad)
    room = ax.get_position().width * WIDTH
    if dated == {True} and high - low < 3:
        index = max(indexes, key=len)
        step = math.ceil(len(index) / max(1, int(room / 0.75)))
        shown = index[step // 2 :: step]
        ax.set_xticks(positions(shown), [str(period)[:10] for period in shown])
    elif dated == {True} or all(index.dtype.kind in "iu" for index in indexes):
        bins = max(2, min(int(room / (0.36 if high > 999 else 0.28)), 12))
        ax.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], integer=True))


def mark_zero(ax: Axes) -> None:
    """A line at zero if that is in view. Rounding noise is drawn as the zero it is."""
    low, high = ax.dataLim.intervaly
    if max(abs(low), abs(high)) < 1e-11:
        ax.set_ylim(-1, 1)
    elif high - low < 1e-9 * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    slack = 0.05 * (high - low) + 1e-11
    if low - slack <= 0 <= high + slack:
        ax.axhline(0, color=PALE, linewidth=0.6, zorder=0.5)


def label_rows(ax: Axes, labels: Sequence[str], show: bool = True) -> None:
    """Rows from the top down."""
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_yticks(range(len(labels)) if show else [], [plain(x) for x in labels] if show else [])
    ax.tick_params(axis="y", length=0, labelsize=FONT, pad=4)
    ax.spines["left"].set_visible(False)


def row_labels(labels: Sequence[object], room: float = 3.0) -> tuple[list[str], float]:
    """Labels cut to fit, and the margin that they need."""
    shown = [shortened(label, room) for label in labels]
    return shown, max(map(width_of, shown), default=0)
