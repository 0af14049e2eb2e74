"""Decide which files may be replaced: those that datarich wrote and nobody has changed since.

Any other needs `overwrite`. A report ends in its own checksum. A table or a figure has no room for
one, so its checksum goes into a list in its folder.
"""

import hashlib
import os
import re
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from datarich.errors import FitError, some
from datarich.files import check_writable, replacing

CHECKSUMS = ".datarich-checksums"
# The suffixes of the files that an estimation reads: models, panels and data.
_INPUT_SUFFIXES = (
    *(".mod", ".dyn", ".inc", ".m", ".mat", ".toml", ".csv", ".tsv", ".txt", ".dat"),
    *(".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".dta", ".parquet", ".gz", ".zip"),
)
_DOCTYPE = b"<!DOCTYPE html>"
_GENERATOR = b'<meta name="generator" content="datarich">'
_END_OF_EARLIER_REPORTS = re.compile(
    rb"<footer>Made with datarich [^<]*</footer>\s*</main>\s*</body>\s*</html>\s*\Z"
)

Recognise = Callable[[Path], bool]


def check_outputs(paths: Iterable[Path], overwrite: bool, is_own: Recognise | None = None) -> None:
    """Refuse unless every file can be written, and no work would be lost by it.

    Without `overwrite`, a file may be replaced only if it is empty or `is_own` recognises it.
    """
    paths = list(paths)
    taken = [] if overwrite else [path for path in paths if holds_work(path, is_own)]
    if taken:
        first, *rest = taken
        why = ", and may be your own work" if is_own else ""
        others = f" The same goes for {some(path.name for path in rest)}." if rest else ""
        raise FitError(
            f"{first}: this file exists{why}.{others} Nothing was written. Choose another "
            "name, or pass --overwrite (overwrite=True)."
        )
    for path in paths:
        check_writable(path)


def check_result(path: Path, overwrite: bool) -> None:
    """Check the path for a fit or a mode, which never replaces a model, a panel or data."""
    if holds_work(path) and Path(os.path.realpath(path)).suffix.lower() in _INPUT_SUFFIXES:
        raise FitError(
            f"{path} has the name of a model, panel or data file, which a result never replaces. "
            "Choose a name that ends in .nc for a fit, or in .json for a mode."
        )
    check_outputs([path], overwrite)


def holds_work(path: Path, is_own: Recognise | None = None) -> bool:
    """Say whether replacing this file would lose something. A write-protected one is the user's."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return False
    try:
        return not (is_own and path.stat().st_mode & stat.S_IWUSR and is_own(path))
    except OSError:
        return True


def with_checksum(page: bytes) -> bytes:
    """Add to a report the last line by which `is_report` knows it."""
    return page + f"\n<!-- SHA-256 of the above: {hashlib.sha256(page).hexdigest()} -->\n".encode()


def is_report(path: Path) -> bool:
    """Say whether this is a report as datarich wrote it. Earlier releases wrote no checksum."""
    with open(path, "rb") as file:
        if file.read(len(_DOCTYPE)) != _DOCTYPE:
            return False
        content = _DOCTYPE + file.read()
    if _GENERATOR in content:
        return content == with_checksum(content.rpartition(b"\n<!--")[0])
    return bool(_END_OF_EARLIER_REPORTS.search(content))


def written_by(writer: str) -> Recognise:
    """Return a test for the unchanged files of one writer, such as "export", and of no other."""

    def is_own(path: Path) -> bool:
        return _entry(path, path.read_bytes(), writer) in _entries(path.parent)

    return is_own


def write_outputs(contents: Mapping[Path, bytes], writer: str, overwrite: bool) -> None:
    """Write files that the same `writer` may replace later. If any is refused, none is written.

    A file that already has the same content is no loss, whoever wrote it.
    """
    is_listed = written_by(writer)

    def is_own(path: Path) -> bool:
        return is_listed(path) or path.read_bytes() == contents[path]

    check_outputs(contents, overwrite, is_own)
    for path, content in contents.items():
        # Listed first, so that a kill in between leaves no file of unknown origin.
        record(path, content, writer)
        with replacing(path) as draft:
            draft.write_bytes(content)


def record(path: Path, content: bytes, writer: str) -> None:
    """List a file as `writer`'s. Lines are only added, so processes can share a list."""
    entry = _entry(path, content, writer)
    if entry not in _entries(path.parent):
        # Without its line, the file only needs `overwrite` the next time.
        with suppress(OSError), open(path.parent / CHECKSUMS, "ab") as file:
            file.write(entry + b"\n")


def keep_copy(path: Path) -> Path:
    """Copy a file to the first free name of NAME.bak, NAME.bak2 and so on, and return that."""
    backup, count = path.with_name(f"{path.name}.bak"), 1
    while os.path.lexists(backup):
        count += 1
        backup = path.with_name(f"{path.name}.bak{count}")
    with replacing(backup, like=path) as draft:
        draft.write_bytes(path.read_bytes())
    return backup


def _entry(path: Path, content: bytes, writer: str) -> bytes:
    return f"{hashlib.sha256(content).hexdigest()} {writer} {path.name!a}".encode()


def _entries(folder: Path) -> list[bytes]:
    try:
        return (folder / CHECKSUMS).read_bytes().splitlines()
    except OSError:
        return []
