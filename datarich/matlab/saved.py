"""Read the content of data files as MATLAB's `load`, `csvread` and `xlsread` do."""

import re
import struct
import zlib
from io import BytesIO
from typing import Any

import numpy as np

from datarich.errors import DataError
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
from datarich.workbook import Workbook, cell_range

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
    """Return the smallest rectangle that holds a sheet's or a range's numbers, as xlsread does.

    Its other cells are NaN. `sheet` is a name, or a number from 1.
    """

    def check_unpacked(size: int, _outside_sheets: int) -> None:
        if size > size_limits.MATLAB_BYTES:
            raise OverLimit(_TOO_LARGE)

    try:
        book = Workbook(content, "xlsread", check_unpacked)
        if isinstance(sheet, int) and sheet <= len(book.tabs):
            sheet = book.tabs[sheet - 1]
        if sheet not in book.tabs:
            raise Unfollowed(f"the workbook has no sheet {sheet!r}")
        found = book.read(str(sheet), lambda rows, columns: check_size(columns / 10, rows))
    except DataError as error:
        raise Unfollowed(str(error).removesuffix(".")) from None
    numbers = [[x if isinstance(x, float) else np.nan for x in row] for row in found.rows]
    margins = ((found.top, 0), (found.left, 0))
    table = np.pad(np.atleast_2d(numbers), margins, constant_values=np.nan)
    if cells:
        table = table[cell_range(cells)]
    down, across = np.nonzero(~np.isnan(table))
    return table[down.min() : down.max() + 1, across.min() : across.max() + 1]
