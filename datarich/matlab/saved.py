"""Read the content of data files as MATLAB's `load`, `csvread` and `xlsread` do."""

import re
import struct
import zipfile
import zlib
from io import BytesIO
from typing import Any

import numpy as np

from datarich.language import size_limits
from datarich.matlab.values import (
    PARTIAL,
    Array,
    Cell,
    OverLimit,
    Unfollowed,
    check_size,
    names_of,
    objects,
    unknown,
)

_OCTAVE = re.compile(
    r"# name: (\w+)\n# type: (?:scalar|matrix)\n(?:# (?:rows|columns).*\n)*+([^#]*+)"
)
_COMPRESSED = 15  # miCOMPRESSED, the type of a compressed element of a .mat file
_TOO_LARGE = f"it unpacks to more than the limit of {size_limits.MATLAB_BYTES // 10**6} MB"


def read_saved(content: bytes, name: str) -> dict[str, Any] | Array:
    """Return what `load` reads: variables by name, or one matrix from a text of numbers."""
    if name.lower().endswith(".mat") or content.startswith(b"# "):
        return read_variables(content, name)
    return read_numbers(content)


def read_variables(content: bytes, name: str) -> dict[str, Any]:
    """Return the variables of a .mat file, or of a file in Octave's text format."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"# "):
        text = content.decode("latin-1").replace("\r", "")
        return {found[1]: read_numbers(found[2].encode()) for found in _OCTAVE.finditer(text)}
    try:
        _check_unpacked(content)
        small = [x for x, shape, _ in whosmat(BytesIO(content)) if np.prod(shape) <= 10**7]
        stored = loadmat(BytesIO(content), variable_names=small)
        return {
            x: _from_scipy(value, name) for x, value in stored.items() if not x.startswith("__")
        }
    except OverLimit:
        raise
    except Exception as error:  # SciPy has no one class for a file that it cannot read
        raise Unfollowed(f"{name} cannot be read ({error}). Save it with -v7") from None


def _check_unpacked(content: bytes) -> None:
    """Raise `OverLimit` if a .mat file would be too large once it is decompressed."""
    # The header has 128 bytes, of which the last two give the byte order.
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    position = 128
    unpacked = 0
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, position)
        if kind == _COMPRESSED:
            packed = content[position + 8 : position + 8 + size]
            unpacked += len(zlib.decompressobj().decompress(packed, size_limits.MATLAB_BYTES + 1))
            if unpacked > size_limits.MATLAB_BYTES:
                raise OverLimit(_TOO_LARGE)
        position += 8 + size


def _from_scipy(x: Any, name: str) -> Any:
    """Convert a variable that SciPy has read from the file `name` to the interpreter's form."""
    other = unknown(f"{name} holds it in a form that is not read")
    if not isinstance(x, np.ndarray) or x.ndim > 2 or x.size > size_limits.MATLAB_CELLS:
        return other
    if x.dtype.kind == "U":
        return "".join(x.flat) if x.size < 2 else names_of(row.rstrip() for row in x.flat)
    if x.dtype.names and type(x) is np.ndarray and x.size == 1:
        return {field: _from_scipy(x[field].item(), name) for field in x.dtype.names}
    if x.dtype.names:
        return {PARTIAL: other}
    if x.dtype == object:
        return Cell(objects(_from_scipy(item, name) for item in x.flat).reshape(x.shape))
    return np.atleast_2d(x).astype(float) if x.dtype.kind in "biuf" else other


def read_numbers(content: bytes, skipped_rows: int = 0, skipped_columns: int = 0) -> Array:
    """Return the matrix in a text that holds only numbers, in rows of equal length."""
    lines = re.sub(r"%.*", "", content.decode("latin-1")).splitlines()[skipped_rows:]
    rows = [re.split(r"\s*[,;]\s*|\s+", x.strip())[skipped_columns:] for x in lines if x.strip()]
    check_size(sum(map(len, rows)))
    return np.atleast_2d(np.array(rows, dtype=float))


def read_sheet(content: bytes, sheet: str | int, cells: str) -> Array:
    """Return the smallest block that holds all the numbers of a sheet or range.

    As in `xlsread`, its other cells are NaN, and sheets are counted from 1.
    """
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_workbook(zipfile.ZipFile(BytesIO(content)))
        book = CalamineWorkbook.from_filelike(BytesIO(content))
        name = book.sheet_names[sheet - 1] if isinstance(sheet, int) else sheet
        worksheet = book.get_sheet_by_name(name, load_merged_cells=False)
        rows = worksheet.to_python(skip_empty_area=False)
    except (OverLimit, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the compiled reader is no Exception
        raise Unfollowed(f"the workbook or its sheet cannot be read ({error})") from None
    table = np.array([[x if type(x) in (int, float) else np.nan for x in row] for row in rows])
    if cells:
        table = table[cell_range(cells)]
    down, across = np.nonzero(~np.isnan(table))
    return table[down.min() : down.max() + 1, across.min() : across.max() + 1].astype(float)


def _check_workbook(archive: zipfile.ZipFile) -> None:
    """Raise `OverLimit` if a workbook unpacks to too many bytes, or spans too many cells."""
    if sum(entry.file_size for entry in archive.infolist()) > size_limits.MATLAB_BYTES:
        raise OverLimit(_TOO_LARGE)
    for entry in archive.namelist():
        found = re.findall(rb'<c [^>]*?r="([A-Z]+)(\d+)"[^>]*[^/]>', archive.read(entry))
        if found:
            width = max(column_number(x.decode()) for x in {letters for letters, _ in found})
            check_size(width / 10, max(int(row[:10]) for _, row in found))


def column_number(letters: str) -> int:
    """Return the number of a spreadsheet's column: 1 for "A", and 27 for "AA"."""
    return sum((ord(x) - 64) * 26**i for i, x in enumerate(reversed(letters[:8].upper())))


def cell_range(text: str) -> tuple[slice, slice]:
    """Return the rows and columns of "B2:D90" or "B:D". Raise `ValueError` for any other text."""
    found = re.fullmatch(
        r"([A-Za-z]{1,3})(\d{0,8}):([A-Za-z]{1,3})(\d{0,8})", re.sub(r"[\s$]", "", text)
    )
    if not found or bool(found[2]) != bool(found[4]):
        raise ValueError(text)
    left, right = sorted(map(column_number, found.group(1, 3)))
    top, bottom = sorted(map(int, found.group(2, 4))) if found[2] else (1, None)
    if top < 1:
        raise ValueError(text)
    return slice(top - 1, bottom), slice(left - 1, right)
