"""Read the sheets and cells of Excel workbooks, for data files and for MATLAB's `xlsread`."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple
from xml.etree import ElementTree

from datarich.errors import DataError

SizeCheck = Callable[[int, int], None]

_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"
_BLOCK_BYTES = 4_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)[^<>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""<row\s[^<>]*?\br=["'](\d+)""")
_FAILED = re.compile(rb">(#(?:DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!))<")
# In an xls file, the record DATEMODE and the start of PRECISION, which follows it.
_XLS_FROM_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00")
_XLSX_FROM_1904 = re.compile(rb"""date1904=["'](?:1|true)""")
_NOT_CALCULATED = re.compile(rb"<c\s(?![^<>]*t=\"str\")[^<>]*><f[^<]*</f>(?:<v ?/>|<v></v>|</c>)")


def is_workbook(content: bytes) -> bool:
    """Tell a workbook by its content, since downloads often have the wrong extension."""
    return content.startswith((_ZIP, _OLE))


class Sheet(NamedTuple):
    """The smallest rectangle that holds a sheet's filled cells."""

    rows: list[Sequence[str | float]]
    top: int  # the number of empty rows above it
    left: int  # the number of empty columns to its left
    # The cells of these two kinds are empty in `rows`. They are found only in xlsx files.
    formula_error: str | None  # the first error such as #DIV/0!, if there is one
    uncalculated: bool  # whether a formula has no stored result


class Workbook:
    """An xlsx or xls file, whose sheets are read on demand.

    `place` names the file in messages. Before an xlsx file is unpacked, `check_unpacked` is called
    with the bytes that it holds in all and outside its sheets, and may raise to refuse it. A
    damaged file raises DataError.

    `tabs` names all the sheets, `sheets` those that hold cells and not a chart, and `visible` those
    of them that are not hidden. `from_1904` says whether its days are counted from 1904.
    """

    def __init__(self, content: bytes, place: str, check_unpacked: SizeCheck) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.place = place
        with self._reading():
            self._archive = None
            if content.startswith(_ZIP):
                self._archive = zipfile.ZipFile(io.BytesIO(content))
                check_unpacked(*_unpacked_sizes(self._archive))
                self._parts = _sheet_parts(self._archive, place)
                self.from_1904 = bool(_XLSX_FROM_1904.search(self._archive.read("xl/workbook.xml")))
            else:
                self.from_1904 = bool(_XLS_FROM_1904.search(content))
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.tabs = list(self._book.sheet_names)
        self.sheets = [s.name for s in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def read(self, sheet: str, check_size: SizeCheck) -> Sheet:
        """Read the sheet of that exact name.

        `check_size` is called with its numbers of rows and columns before they fill the memory, and
        may raise to refuse it.
        """
        formula_error, uncalculated = None, False
        with self._reading():
            if self._archive:
                formula_error, uncalculated = _survey(self._archive, self._parts[sheet], check_size)
            cells = self._book.get_sheet_by_name(sheet, load_merged_cells=False)
            check_size(cells.height, cells.width)
            rows: list[Sequence[str | float]] = [
                [cell if type(cell) is float else _plain(cell) for cell in row]
                for row in cells.to_python()
            ]
        top, left = cells.start or (0, 0)
        return Sheet(rows, top, left, formula_error, uncalculated)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn whatever a damaged file makes the libraries raise into one DataError."""
        from python_calamine import CalamineError

        damage = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError)
        try:
            yield
        except BaseException as error:
            # A panic in the compiled reader is no Exception, and its class cannot be imported.
            panic = type(error).__name__ == "PanicException"
            others = (KeyError, EOFError, OSError, RuntimeError, ValueError)
            if not (panic or isinstance(error, damage + others)):
                raise
            raise DataError(
                f"{self.place}: the workbook is damaged, cut short or locked with a password "
                f"({error}). Open it in a spreadsheet and save it again as xlsx or CSV."
            ) from None


def _plain(cell: object) -> str | float:
    """Convert a cell to a float or to text. A date becomes text such as 1985-04-01."""
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return float(cell) if type(cell) is int else str(cell)


def _unpacked_sizes(archive: zipfile.ZipFile) -> tuple[int, int]:
    """Return the bytes that an xlsx file unpacks to: in all, and outside its sheets."""
    entries = archive.infolist()
    whole = sum(entry.file_size for entry in entries)
    sheets = sum(x.file_size for x in entries if x.filename.startswith("xl/worksheets/"))
    return whole, whole - sheets


def _sheet_parts(archive: zipfile.ZipFile, place: str) -> dict[str, str]:
    """Return the path of each sheet within the archive, by the sheet's name."""
    if "xl/workbook.xml" not in archive.namelist():
        raise DataError(
            f"{place}: this is an archive or a spreadsheet of another kind, not an Excel "
            "workbook. Unpack it, or save the data as xlsx or CSV."
        )
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next((targets[v] for key, v in sheet.items() if key.endswith("}id")), "")
        parts[sheet.get("name", "")] = "xl/" + target.lstrip("/").removeprefix("xl/")
    return parts


def _survey(archive: zipfile.ZipFile, part: str, check_size: SizeCheck) -> tuple[str | None, bool]:
    """Check a sheet's size from its XML, and return its `formula_error` and `uncalculated`.

    calamine allocates the whole rectangle around the filled cells, and gives an empty cell for a
    failed formula or for one with no stored result. So these must be found beforehand.
    """
    height = width = 0
    formula_error = None
    uncalculated = False
    tail = b""
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK_BYTES):
            text = tail + block
            tail = block[-2000:]  # a cell may straddle two blocks
            if cells := _FILLED_CELL.findall(text):
                height = max(height, *map(int, {row[:10] for _, row in cells}))
                width = max(width, *(column_number(x.decode()) for x in {x for x, _ in cells}))
            elif b"</c>" in text:
                # Some writers give no cell an address, and its place follows from its order.
                rows = [int(row[:10]) for row in _ROW_NUMBER.findall(text)]
                height = max(height, *rows) if rows else height + block.count(b"<row")
                width = max(width, *(row.count(b"<c") for row in text.split(b"<row")))
            check_size(height, width)
            if formula_error is None and (failed := _FAILED.search(text)):
                formula_error = failed[1].decode()
            if b"</f>" in text and _NOT_CALCULATED.search(text):
                uncalculated = True
    return formula_error, uncalculated


def column_number(letters: str) -> int:
    """Return the number of the column that a spreadsheet heads with `letters`, where A is 1."""
    return sum((ord(x) - 64) * 26**i for i, x in enumerate(reversed(letters[:8].upper())))


def cell_range(text: str) -> tuple[slice, slice]:
    """Return the rows and the columns of "B2:D90" or "B:D". Raise ValueError for anything else."""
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
