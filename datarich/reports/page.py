"""A page of sections, text, tables and figures, saved as one HTML file that works offline."""

import base64
import io
import os
import re
import warnings
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from datarich import __version__, outputs
from datarich.errors import FitError, notify
from datarich.files import as_path, check_writable, replacing
from datarich.results.tables import Digits, lay_out, to_csv, to_latex
from datarich.results.wording import sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EXPORT = "export"  # the name of this writer in a folder's list of checksums


@dataclass(frozen=True)
class _Section:
    """A heading, and the blocks below it in the form that page.html reads."""

    title: str
    anchor: str
    blocks: list[dict[str, Any]] = field(default_factory=list)


class Page:
    """The part of a report that does not depend on fits: it collects content, and saves it."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._sections = [_Section("", "top")]
        self._tables: dict[str, dict[str, str]] = {}
        self._figures: dict[str, Figure] = {}

    def __repr__(self) -> str:
        return f'<Report "{self._title}": {len(self._tables)} tables, {len(self._figures)} figures>'

    def section(self, title: str) -> None:
        """Start a section, which the table of contents lists."""
        self._sections.append(_Section(title, f"section-{len(self._sections)}"))

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add("text", text=text)

    def points(self, points: list[str]) -> None:
        """Add a bulleted list."""
        self._add("points", points=[points] if isinstance(points, str) else list(points))

    def table(
        self,
        table: Any,
        caption: str = "",
        *,
        name: str | None = None,
        digits: Digits = None,
        folded: bool = False,
    ) -> None:
        """Add a pandas or xarray object as a table, with links that download it as CSV and LaTeX.

        `name` is the stem of its files, and by default comes from the caption.

        `digits` is the number of decimals, for all columns or by column name. If the outer level
        of the rows has no name, its labels become headings. A `folded` table opens on a click.
        """
        stem = self._stem(name or caption or "table", self._tables)
        texts = {"csv": to_csv(table), "tex": to_latex(table, caption=caption, digits=digits)}
        self._tables[stem] = texts
        links = {kind: _encoded(text.encode()) for kind, text in texts.items()}
        self._add(
            "table",
            grid=lay_out(table, digits),
            caption=caption,
            name=stem,
            links=links,
            folded=folded,
        )

    def figure(self, figure: "Figure", caption: str = "", *, name: str | None = None) -> None:
        """Add a matplotlib figure. One from `dr.plot` has its own caption, which follows yours.

        `name` is the stem of its exported files, and by default comes from the caption.
        """
        # Imported here, so that a command loads matplotlib only when it draws.
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        from datarich.plot.canvas import Chart

        if not isinstance(figure, Figure):
            raise FitError(f"expected a matplotlib figure, not a {type(figure).__name__}.")
        own = getattr(figure, "caption", "")
        stem = self._stem(name or caption or own or "figure", self._figures)
        self._figures[stem] = figure
        with rc_context({"svg.fonttype": "none", "svg.hashsalt": stem}), warnings.catch_warnings():
            if isinstance(figure, Chart):
                # Text stays text, so the browser supplies any letter that matplotlib warns is
                # missing from its fonts. That warning has no class of its own.
                warnings.simplefilter("ignore", UserWarning)
            image = _saved(figure, format="svg", dpi=150, metadata={"Date": None})
        # A thousandth of a point cannot be seen, and the digits are a third of the file.
        drawing = re.sub(rb'\sd="[^"<>]*"(?=[^<>]*>)', _rounded, image)
        described = sentences(caption, own).split(". ")[0]
        self._add("figure", image=_encoded(drawing), lead=caption, caption=own, alt=described)

    def save(
        self,
        path: str | os.PathLike[str],
        export: str | os.PathLike[str] | None = None,
        *,
        overwrite: bool = False,
    ) -> Path:
        """Write the page to `path`, and return that path.

        The folder `export` gets every table as CSV and LaTeX, and every figure as PDF and PNG.
        An earlier report or export is replaced. A file that you made or changed needs `overwrite`.
        """
        path = check_target(path, export, overwrite)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        html = environment.from_string(template).render(
            title=self._title, subtitle=self._subtitle, sections=self._sections, version=__version__
        )
        if export is not None:
            self._export(as_path(export), overwrite)
        with replacing(path) as draft:
            draft.write_bytes(outputs.with_checksum(html.encode(errors="replace")))
        return path

    def _export(self, folder: Path, overwrite: bool) -> None:
        """Write every table and figure into `folder`, or none if one of them is refused."""
        contents = {
            folder / f"{stem}.{kind}": text.encode()
            for stem, texts in self._tables.items()
            for kind, text in texts.items()
        }
        for stem, figure in self._figures.items():
            # With no date, the same figure is the same file.
            pdf = _saved(figure, format="pdf", metadata={"CreationDate": None})
            contents[folder / f"{stem}.pdf"] = pdf
            contents[folder / f"{stem}.png"] = _saved(figure, format="png", dpi=200)
        is_own = outputs.written_by(_EXPORT)
        outputs.check_outputs(contents, overwrite, is_own)
        # The user did not choose these names, and a CSV file may be the data that were estimated.
        for path in contents:
            if path.suffix == ".csv" and outputs.holds_work(path, is_own):
                notify(f"{path} is replaced. What it held is in {outputs.keep_copy(path)}.")
        outputs.write_outputs(contents, _EXPORT, overwrite)

    def _add(self, kind: str, **content: Any) -> None:
        self._sections[-1].blocks.append({"kind": kind, **content})

    @staticmethod
    def _stem(wanted: str, taken: dict[str, Any]) -> str:
        """Turn text into a file name that is safe on every system, and is not among `taken`."""
        first = stem = re.sub(r"[^a-z0-9]+", "_", wanted.lower())[:60].strip("_") or "item"
        count = 1
        while stem in taken:
            count += 1
            stem = f"{first}_{count}"
        return stem


def check_target(
    path: str | os.PathLike[str], export: str | os.PathLike[str] | None, overwrite: bool
) -> Path:
    """Check that a page and its export may be written. A page never replaces a fit or data."""
    path = as_path(path)
    is_html = Path(os.path.realpath(path)).suffix.lower() in (".html", ".htm")
    if not is_html and outputs.holds_work(path, outputs.is_report):
        raise FitError(f"{path} exists and is not an HTML file. Choose a name that ends in .html.")
    if export is not None and (as_path(export).is_file() or as_path(export) == path):
        raise FitError(f"{export} is a file. Name a folder for the tables and figures.")
    outputs.check_outputs([path], overwrite, outputs.is_report)
    if export is not None:
        check_writable(as_path(export) / outputs.CHECKSUMS)
    return path


def _saved(figure: "Figure", **options: Any) -> bytes:
    """Return the file that `figure.savefig` writes."""
    image = io.BytesIO()
    figure.savefig(image, **options)
    return image.getvalue()


def _rounded(outline: re.Match[bytes]) -> bytes:
    """Cut the coordinates of an SVG path to two decimals."""
    return re.sub(rb"(?<=\.\d\d)\d+", b"", outline[0]).replace(b" \n", b" ")


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")
