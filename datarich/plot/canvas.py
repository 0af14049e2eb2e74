"""The style of every figure, its grid of panels, and its axes and labels.

Margins are worked out in inches from the labels' widths. A layout engine would draw each figure
several times, which a report of several hundred panels cannot afford.
"""

import io
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator

from datarich.errors import FitError
from datarich.results.tables import printable

WIDTH = 8.6  # inches
FONT = 8.5  # points
LINE = FONT * 1.25 / 72  # the height of a line of text, in inches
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

# It comes with matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew letters.
_MAIN_FONT = "DejaVu Sans"
# matplotlib takes a letter that the main font lacks from the first of these that has it.
_FALLBACK_FONTS = (
    *("Yu Gothic", "Meiryo", "Microsoft YaHei", "Malgun Gothic"),  # Windows
    *("Nirmala UI", "Leelawadee UI", "Ebrima"),
    *("Arial Unicode MS", "Hiragino Sans", "PingFang SC", "Apple SD Gothic Neo"),  # macOS
    *("IPAexGothic", "IPAGothic", "TakaoGothic", "VL Gothic", "NanumGothic"),  # Linux
    *("Noto Sans CJK JP", "Noto Sans JP", "Noto Sans SC", "Noto Sans KR", "Source Han Sans"),
    *("WenQuanYi Micro Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Bengali", "Noto Sans Thai", "FreeSerif"),
)
# matplotlib logs a warning about a font that is not installed, or not in the weight asked for.
_INSTALLED = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}

_STYLE: dict[Any, Any] = {
    "font.family": ["sans-serif", *(font for font in _FALLBACK_FONTS if font in _INSTALLED)],
    "font.sans-serif": [_MAIN_FONT, "Helvetica", "Arial"],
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
# A decorator for the functions that draw, so that a user's own settings cannot make labels collide.
styled = rc_context(_STYLE)


class Chart(Figure):
    """A matplotlib figure with a `caption`, which a notebook shows without pyplot."""

    caption = ""
    """What the figure shows, and how its bands were made."""

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save as matplotlib does. A PDF embeds its fonts as TrueType (Type 42) if they allow."""
        # Journals refuse matplotlib's default Type 3 fonts, so they are a last resort.
        may_be_pdf = options.get("format") in (None, "pdf")
        font_type = 42 if may_be_pdf and _is_all_truetype(self) else 3
        with rc_context({**_STYLE, "pdf.fonttype": font_type}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def _is_all_truetype(figure: Figure) -> bool:
    """Say whether every letter comes from a TrueType font. Others are faulty as Type 42."""
    letters = {ord(letter) for text in figure.findobj(Text) for letter in text.get_text()}
    for family in (_MAIN_FONT, *_STYLE["font.family"][1:]):
        font = font_manager.get_font(font_manager.findfont(family))
        drawn = {letter for letter in letters if font.get_char_index(letter)}
        profile = font.get_sfnt_table("maxp")  # which has version 1 in a TrueType font
        if drawn and (profile is None or profile["version"][0] != 1):
            return False
        letters -= drawn
    return True


def line_style(position: int) -> dict[str, Any]:
    """Return the colour and dashes of the line at this position in a legend."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def plain(text: object) -> str:
    """Escape text, so that matplotlib does not read it as mathematics."""
    return "\n".join(printable(line) for line in str(text).split("\n")).replace("$", r"\$")


@lru_cache(maxsize=4096)
def _character_width(character: str) -> float:
    """Measure a character in inches. It stands between two bars, so that a space has a width."""
    if ord(character) > 0x2000:  # symbols and East Asian letters, which are about square
        return FONT / 72
    font = font_manager.FontProperties(family=_MAIN_FONT, size=FONT)
    pair, bars = (
        text_to_path.get_text_width_height_descent(text, font, False)[0]
        for text in (f"|{character}|", "||")
    )
    return 1.04 * (pair - bars) / 72


def width_of(text: str) -> float:
    """Return the width of the text's longest line, in inches."""
    return max(sum(map(_character_width, line)) for line in text.split("\n"))


def shortened(text: object, room: float) -> str:
    """Cut text to one line of `room` inches. The end stays, since names often differ there."""
    whole = shown = printable(text)
    keep = min(len(whole), int(room * 40))
    while keep > 1 and width_of(shown) > room:
        keep -= 1
        shown = whole[: keep - keep // 3] + "…" + whole[len(whole) - keep // 3 :]
    return shown


def wrapped(text: object, room: float) -> str:
    """Break text into at most two lines of `room` inches, and shorten what does not fit."""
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
    """Make a figure with a grid of empty panels, one for each title. Return it and its axes.

    `title`, `xlabel` and `ylabel` belong to the whole figure, and `legend` maps labels to handles.
    Sizes are in inches: a panel's `height`, the `gap` to its left and the `foot` below it, and a
    further `margin` to the left of the grid.
    """
    if not 0 < len(titles) <= MOST_PANELS:
        raise FitError(f"a figure holds 1 to {MOST_PANELS} panels, not {len(titles)}.")
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    if ylabel:
        margin += 1.5 * LINE
    width = (WIDTH - margin - 0.25) / columns - gap
    if width < 0.5:
        raise FitError(f"{columns} columns leave no room for a panel. Use fewer.")
    texts = [wrapped(text, width + 0.2) for text in titles]
    head = 0.1 + LINE * max(len(text.splitlines()) for text in texts)
    labels = [shortened(label, 3.4) for label in legend or ()]
    most_across = max(1, int((WIDTH - 0.3) / (max(map(width_of, labels), default=0) + 0.55)))
    legend_rows = math.ceil(len(labels) / most_across)
    banner = 1.9 * LINE if title else 0.0
    top = banner + 0.04
    if labels:
        top += 0.08 + 1.3 * LINE * legend_rows
    total = top + rows * (head + height + foot)
    if xlabel:
        total += 1.4 * LINE

    figure = Chart((WIDTH, total))
    axes = []
    for i, text in enumerate(texts):
        left = margin + gap + i % columns * (width + gap)
        bottom = total - top - (i // columns + 1) * (head + height + foot) + foot
        frame = left / WIDTH, bottom / total, width / WIDTH, height / total
        ax = figure.add_axes(frame)
        ax.set_title(plain(text), loc="left", y=1, pad=4, fontsize=FONT)
        _set_ticks(ax, width, height)
        axes.append(ax)
    if title:
        text = plain(shortened(title, 0.72 * WIDTH))
        heading = figure.suptitle(text, y=1 - 0.05 / total, fontsize=FONT + 1.5, weight="bold")
        if title.isascii():
            heading.set_fontfamily("sans-serif")  # many of the fallback fonts have no bold
    if xlabel:
        middle = (margin + gap + WIDTH - 0.25) / 2 / WIDTH
        figure.text(middle, 0.07 / total, plain(shortened(xlabel, 6)), ha="center", va="bottom")
    if ylabel:
        text = plain(shortened(ylabel, total - 0.2))
        figure.text(0.06 / WIDTH, 0.5, text, rotation=90, ha="left", va="center")
    if legend:
        across = math.ceil(len(labels) / legend_rows)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 1 - banner / total)}
        add_legend(figure, list(legend.values()), labels, ncols=across, **place)
    return figure, axes


def _set_ticks(ax: Axes, width: float, height: float) -> None:
    """Give a panel of this size, in inches, as many ticks as have room for their labels."""
    ax.tick_params(labelsize=FONT - 1, length=2.5, width=0.6, pad=2, color=GREY, labelcolor=INK)
    ax.xaxis.set_major_locator(_RoundTicks(max(2, int(width / 0.5))))
    ax.yaxis.set_major_locator(_RoundTicks(int(3.5 + height * 2)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(_tick_label))
    # With the labels' places fixed, matplotlib does not measure the ticks to find them.
    ax.xaxis.set_label_coords(0.5, -0.22 / height)
    ax.yaxis.set_label_coords(-0.45 / width, 0.5)


class _RoundTicks(MaxNLocator):
    """Places ticks at round numbers, and none beyond the limits, where they only cost time."""

    def __init__(self, most_intervals: int, integer: bool = False) -> None:
        super().__init__(most_intervals, steps=[1, 2, 5, 10], integer=integer)

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        slack = 1e-10 * (high - low)
        ticks = np.asarray(super().tick_values(vmin, vmax))
        return ticks[(low - slack <= ticks) & (ticks <= high + slack)]


def add_legend(owner: Chart | Axes, handles: list[Any], labels: list[str], **options: Any) -> None:
    """Add a legend with plain-text labels. The `options` are those of matplotlib's `legend`."""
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
    """Format a tick in full, with no offset or common factor on the axis."""
    text = f"{round(value, 14):.7g}"
    if 0 < abs(value) < 1e-4 or abs(value) >= 1e6:
        text = text.replace("e-0", "e-").replace("e+0", "e")
    return "0" if text == "-0" else text.replace("-", "−")


def positions(index: pd.Index) -> np.ndarray:
    """Convert an index to coordinates. A period is at its start, in years: 2008Q3 is 2008.5."""
    if isinstance(index, pd.PeriodIndex):
        index = index.asfreq("D", "start")
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        year, month, day = index.year.to_numpy(), index.month.to_numpy(), index.day.to_numpy()
        return year + (month - 1) / 12 + (day - 1) / 366
    if index.dtype.kind not in "iuf":
        raise FitError(f"the horizontal axis needs numbers or dates, not {index[0]!r}.")
    return np.asarray(index, dtype=float)


def mark_time(ax: Axes, indexes: Sequence[pd.Index], pad: float = 0.0) -> None:
    """Fit the horizontal axis to the periods or horizons in `indexes`, with `pad` at each end."""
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
        bins = max(2, min(int(room / (0.42 if high > 999 else 0.28)), 12))
        ax.xaxis.set_major_locator(_RoundTicks(bins, integer=True))


def mark_zero(ax: Axes) -> None:
    """Draw a line at zero if that is in view. A path constant up to rounding is shown as flat."""
    low, high = ax.dataLim.intervaly
    if max(abs(low), abs(high)) < 1e-11:
        ax.set_ylim(-1, 1)
    elif high - low < 1e-9 * abs(high):
        ax.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))
    slack = 0.05 * (high - low) + 1e-11
    if low - slack <= 0 <= high + slack:
        ax.axhline(0, color=PALE, linewidth=0.6, zorder=0.5)


def label_rows(ax: Axes, labels: Sequence[str], show: bool = True) -> None:
    """Lay out the vertical axis as a row for each label, from the top down."""
    ax.set_ylim(len(labels) - 0.5, -0.5)
    if show:
        ax.set_yticks(range(len(labels)), [plain(label) for label in labels])
    else:
        ax.set_yticks([])
    ax.tick_params(axis="y", length=0, labelsize=FONT, pad=4)
    ax.spines["left"].set_visible(False)


def row_labels(labels: Sequence[object], room: float = 3.0) -> tuple[list[str], float]:
    """Shorten labels to `room` inches. Return them, and the width of the longest."""
    shown = [shortened(label, room) for label in labels]
    return shown, max(map(width_of, shown), default=0)
