"""Read a model's text, and keep track of the file and line that each part came from."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from datarich.errors import ModelError
from datarich.files import find_encoding
from datarich.language import size_limits

_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff\x1a\f\v]")


def read_text(path: Path) -> str:
    """Decode a model file. Outside comments and labels it is ASCII, so a code page is harmless."""
    try:
        with path.open("rb") as file:
            raw = file.read(size_limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise ModelError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(raw) > size_limits.FILE_BYTES:
        raise too_large(str(path))
    text = raw.decode(find_encoding(raw)[0], errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ModelError(f"{path}: this is not a text file. Give a Dynare .mod file.")
    return text.rstrip("\0")


def too_large(name: str) -> ModelError:
    return ModelError(
        f"{name}: the model's text is over the limit of {size_limits.FILE_BYTES / 1e6:g} MB. "
        "Check that this is the model file, and that no macro loop runs away."
    )


def tidy(text: str) -> str:
    """Convert all line ends to "\\n", and all unusual spaces to plain ones."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _ODD_SPACE.sub(" ", text)


def shorten(text: str, width: int = 50) -> str:
    """Put a text on one line of at most `width` characters, for a message."""
    text = " ".join(text[: 20 * width].split())
    return text if len(text) <= width else text[: width - 3] + "..."


def located(file: str, line: int, column: int, shown: str, message: str) -> ModelError:
    """Build an error that shows its line, with a caret under the column."""
    first = max(0, column - 70)
    excerpt = "".join(c if c.isprintable() else " " for c in shown[first : first + 110]).rstrip()
    return ModelError(
        f"{file}, line {line}, column {column}: {message}\n"
        f"    {excerpt}\n    {' ' * (column - 1 - first)}^"
    )


@dataclass(frozen=True)
class Source:
    """A text after macro expansion. `origins` has each line's file and number, if lines moved."""

    name: str
    text: str
    origins: Sequence[tuple[str, int]] = ()

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def _origin(self, offset: int) -> tuple[str, int, int]:
        """Return the file and line number of a position, and the position where its line starts."""
        index = bisect_right(self._line_starts, offset) - 1
        file, line = self.origins[index] if index < len(self.origins) else (self.name, index + 1)
        return file, line, self._line_starts[index]

    def line(self, offset: int) -> int:
        return self._origin(offset)[1]

    def place(self, offset: int) -> str:
        """Name a position, as in "line 12", with the file's name if it is an included one."""
        file, line, _ = self._origin(offset)
        return f"line {line}" if file == self.name else f"line {line} of {file}"

    def error(self, offset: int, message: str) -> ModelError:
        file, line, start = self._origin(offset)
        shown = self.text[start : offset + 200].partition("\n")[0]
        return located(file, line, offset - start + 1, shown, message)


@dataclass(frozen=True)
class Span:
    """A stretch of a source that begins at position `start`, with its comments blanked."""

    source: Source
    start: int
    text: str

    def cut(self, first: int, last: int | None = None) -> "Span":
        """Return a part of this span, without the space around it."""
        part = self.text[first:last]
        text = part.lstrip()
        return Span(self.source, self.start + first + len(part) - len(text), text.rstrip())

    def split(self, separators: str = ",") -> list["Span"]:
        """Split at the separators that are outside brackets and quotes."""
        parts = []
        depth = first = 0
        for match in re.finditer(rf"{QUOTED}|[][(){{}}{separators}]", self.text):
            mark = match[0]
            if mark in "([{":
                depth += 1
            elif mark in ")]}":
                depth -= 1
            if depth <= 0 and mark in separators:
                parts.append(self.cut(first, match.start()))
                first = match.end()
        return [*parts, self.cut(first)]

    @property
    def place(self) -> str:
        return self.source.place(self.start)

    def error(self, message: str, at: int = 0) -> ModelError:
        return self.source.error(self.start + at, message)


# A quote straight after a name or a bracket is MATLAB's transpose.
QUOTED = r"""(?<![\w)\]}.'])'(?:[^'\n]++|'')*+'|"[^"\n]*"|\$[^$\n]*\$"""
