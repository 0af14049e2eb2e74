"""Tables as CSV and LaTeX, and laid out for a page. A name is always text, never a command."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from datarich.datafiles.cells import FORMULA
from datarich.errors import FitError
from datarich.files import as_path
from datarich.outputs import write_outputs

Digits = int | Mapping[str, int] | None

_ROWS_ON_A_PAGE = 45
_LINE, _SHORT_TEXT = 88, 16  # characters
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
}
_SIGNS = {
    **{"×": "times", "∞": "infty", "≤": "leq", "≥": "geq", "≈": "approx", "≠": "neq", "±": "pm"},
    **{"→": "rightarrow", "∆": "Delta", "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta"},
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)),
    **{chr(0x3B1 + i): name for i, name in enumerate(_GREEK.split()) if name != "o"},
}
_LATEX |= {sign: f"$\\{name}$" for sign, name in _SIGNS.items()}
_LATEX |= {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)}
# Beyond these, pdflatex stops at a letter that its standard fonts lack.
_PDFLATEX = re.compile(r"[ -~¡-ſ–—‘’“”…€]*")


@dataclass(frozen=True)
class Grid:
    """A table as text. A row of one cell in a wider table heads the rows below it."""

    spanners: list[list[tuple[str, int]]]  # upper header rows: (text, columns spanned)
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


def printable(text: object) -> str:
    """Return the text on one line, with a space for each control character."""
    return "".join(
        " " if unicodedata.category(character) in ("Cc", "Cs", "Cn", "Zl", "Zp") else character
        for character in str(text)
    )


def number(value: float, digits: int | None = None) -> str:
    """Format a number with `digits` decimals, and a true minus sign. NaN gives an empty text.

    With no `digits`, it has three decimals, or two significant digits if that is more.
    """
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if digits is None and (0 < abs(value) < 0.00095 or abs(value) >= 1e9):
        text = f"{value:.2g}"
    elif digits is None and 0 < abs(value) < 0.01:
        text = f"{value:.4f}".removesuffix("0")
    else:
        text = f"{value:z.{3 if digits is None else digits}f}"
    return text.replace("-", "−")


def lay_out(table: Any, digits: Digits = None) -> Grid:
    """Turn a pandas or xarray table into a grid of text.

    An outer row level with no name becomes headings. Named levels become columns.
    """
    frame = _as_frame(table)
    grouped = frame.index.nlevels > 1 and frame.index.names[0] is None
    first_stub = 1 if grouped else 0
    stubs = _stub_names(frame)[first_stub:]
    columns = [_levels(label, frame.columns) for label in frame.columns]
    spanners = []
    for level in range(1, frame.columns.nlevels):
        runs = groupby(label[:level] for label in columns)
        spans = [(printable(key[-1]), len(list(run))) for key, run in runs]
        if stubs:
            spans.insert(0, ("", len(stubs)))
        spanners.append(spans)
    places = [digits.get(c[-1]) if isinstance(digits, Mapping) else digits for c in columns]
    rows = []
    heading = None
    for label, *cells in frame.itertuples(name=None):
        labels = [printable(part) for part in _levels(label, frame.index)] if stubs else []
        if grouped and labels[0] != heading:
            heading = labels[0]
            rows.append([heading])
        rows.append(
            labels[first_stub:] + [_cell(*pair) for pair in zip(cells, places, strict=True)]
        )
    numeric = [False] * len(stubs) + [kind.kind in "iuf" for kind in frame.dtypes]
    header = [printable(name) for name in (*stubs, *(label[-1] for label in columns))]
    return Grid(spanners, header, rows, numeric)


def to_csv(
    table: Any, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False
) -> str:
    """Return a pandas or xarray table as CSV text, in full precision, and write it to any `path`.

    Text that a spreadsheet would run as a formula gets a leading '. A table that this wrote earlier
    is replaced. A file that you made or changed needs `overwrite`.
    """
    frame = _as_frame(table)
    stubs = _stub_names(frame)
    out = io.StringIO()
    writer = csv.writer(out, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    columns = [_levels(label, frame.columns) for label in frame.columns]
    names = [": ".join(str(part) for part in label if part != "") for label in columns]
    writer.writerow([_csv_cell(name) for name in (*stubs, *names)])
    for label, *cells in frame.itertuples(name=None):
        labels = _levels(label, frame.index) if stubs else ()
        writer.writerow([_csv_cell(cell) for cell in (*labels, *cells)])
    return _written(out.getvalue(), path, overwrite)


def to_latex(
    table: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    caption: str = "",
    digits: Digits = None,
    overwrite: bool = False,
) -> str:
    """Return a pandas or xarray table as LaTeX for `\\input`, and write it to any `path`.

    It needs the package booktabs, and a long table needs longtable too.

    `digits` is the number of decimals, for all columns or by column name. `overwrite` is as for
    `to_csv`. If the table comes from a fit that has not converged, its caption says so.
    """
    if getattr(table, "attrs", {}).get("converged") is False and "NOT CONVERGED" not in caption:
        caption = f"{caption} (NOT CONVERGED, and so provisional.)".strip()
    grid = lay_out(table, digits)
    width = len(grid.header)
    head = [r"\toprule"]
    for spans in grid.spanners:
        head.append(_row([rf"\multicolumn{{{n}}}{{c}}{{{_escape(text)}}}" for text, n in spans]))
        ends = np.cumsum([n for _, n in spans])
        pairs = zip(spans, ends, strict=True)
        head += [rf"\cmidrule(lr){{{end - n + 1}-{end}}}" for (text, n), end in pairs if text]
    head += [_row([_escape(name) for name in grid.header]), r"\midrule"]
    body = [
        _row([_escape(cell) for cell in row])
        if len(row) == width
        else _row([rf"\multicolumn{{{width}}}{{l}}{{\textit{{{_escape(row[0])}}}}}"])
        for row in grid.rows
    ]
    body.append(r"\bottomrule")
    align, size = _fitted(grid)
    title = [rf"\caption{{{_escape(caption)}}}"] if caption else []
    if len(grid.rows) > _ROWS_ON_A_PAGE:
        first = [line + r" \\" for line in title] + head + [r"\endfirsthead"]
        lines = [rf"\begin{{longtable}}{{{align}}}", *first, *head, r"\endhead", *body]
        lines.append(r"\end{longtable}")
        if size:
            lines = [r"\begingroup", *size, *lines, r"\endgroup"]
        lines.insert(0, r"% needs \usepackage{booktabs,longtable}")
    else:
        lines = [r"% needs \usepackage{booktabs}", r"\begin{table}", r"\centering", *title, *size]
        lines += [rf"\begin{{tabular}}{{{align}}}", *head, *body, r"\end{tabular}", r"\end{table}"]
    if not all(map(_PDFLATEX.fullmatch, lines)):
        lines.insert(1, r"% and XeLaTeX or LuaLaTeX, with fontspec and a font that has its letters")
    return _written("\n".join(lines) + "\n", path, overwrite)


def _fitted(grid: Grid) -> tuple[str, list[str]]:
    """Return the columns' formats, and any commands for smaller type, to fit a line of 16 cm."""
    rows = [grid.header, *(row for row in grid.rows if len(row) == len(grid.header))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = ["r" if numeric else "l" for numeric in grid.numeric]
    if sum(widths) + 2 * len(widths) <= _LINE:
        return "".join(formats), []
    long = [i for i, width in enumerate(widths) if width > _SHORT_TEXT and formats[i] == "l"]
    # Small type and narrow gaps fit about a fifth more on a line, and the smallest a third.
    taken = 1.7 * len(widths) + sum(width for i, width in enumerate(widths) if i not in long)
    small = taken + 2 * _SHORT_TEXT * len(long) <= 1.2 * _LINE
    line = _LINE * (1.2 if small else 1.35)
    needed = sum(widths[i] for i in long)
    if taken + needed > line:
        for i in long:
            share = max((line - taken) * widths[i] / needed, _SHORT_TEXT) / line
            formats[i] = rf"p{{{share:.2f}\linewidth}}"
    return "".join(formats), [r"\footnotesize" if small else r"\scriptsize", r"\tabcolsep=3pt"]


def _as_frame(table: Any) -> pd.DataFrame:
    """Convert a user's table to a DataFrame. An array of over two dimensions gets long form."""
    if isinstance(table, xr.Dataset):
        return table.to_dataframe()
    if isinstance(table, xr.DataArray):
        table = table.to_pandas() if table.ndim in (1, 2) else table.to_dataframe("value")
    if isinstance(table, pd.Series):
        return table.to_frame(table.name or "value")
    if not isinstance(table, pd.DataFrame):
        raise FitError(f"a table must be a pandas or xarray object, not {type(table).__name__}.")
    return table


def _stub_names(frame: pd.DataFrame) -> list[str]:
    """Return the headers of the row labels. Bare row numbers are not labels, and give none."""
    index = frame.index
    if index.name is None and isinstance(index, pd.RangeIndex) and index.start == 0:
        return []
    return ["" if name is None else str(name) for name in index.names]


def _levels(label: Any, index: pd.Index) -> tuple[Any, ...]:
    """Return a label as a tuple, with a part for each level of its index."""
    return label if index.nlevels > 1 else (label,)


def _cell(value: Any, digits: int | None) -> str:
    """Format a value of any type for a reader."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return number(int(value), 0)
    if isinstance(value, Real):
        return number(float(value), digits)
    return "" if value is None or value is pd.NA or value is pd.NaT else printable(value)


def _csv_cell(value: Any) -> str | float | int:
    """Keep a number as it is, and make anything else a text that no spreadsheet would run."""
    if isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value):
        return int(value) if isinstance(value, Integral) else float(value)
    text = _cell(value, None)
    return "'" + text if FORMULA.match(text) else text


def _escape(text: str) -> str:
    """Escape a text for LaTeX, and keep its hyphens from joining into dashes."""
    escaped = "".join(_LATEX.get(character, character) for character in printable(text))
    return re.sub("-(?=-)", "-{}", escaped)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _written(text: str, path: str | os.PathLike[str] | None, overwrite: bool) -> str:
    """Write the text to `path`, if there is one, and return it."""
    if path is not None:
        write_outputs({as_path(path): text.encode()}, "table", overwrite)
    return text
