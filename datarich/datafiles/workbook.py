"""Excel workbooks: their sheets and cells."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from xml.etree import ElementTree

from datarich.datafiles import limits
from datarich.datafiles.cells import Cell, Grid, name_key
from datarich.errors import DataError, did_you_mean, notify
from datarich.matlab.saved import column_number

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)[^<>]*(?<!/)>""")
_ROW_NUMBER = re.compile(rb"""<row\s[^<>]*?\br=["'](\d+)""")
_FAILED = re.compile(rb">(#(?:DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!))<")
# In an xls file, the record DATEMODE and the start of PRECISION, which follows it.
_FROM_1904 = (
    re.compile(rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"),
    re.compile(rb"""date1904=["'](?:1|true)"""),
)
_NOT_CALCULATED = re.compile(rb"<c\s(?![^<>]*t=\"str\")[^<>]*><f[^<]*</f>(?:<v ?/>|<v></v>|</c>)")


def is_workbook(content: bytes) -> bool:
    """By content, since downloads often carry the wrong extension."""
    return content.startswith((_ZIP, _OLE))


class Workbook:
    """An xlsx or xls file, whose sheets are read on demand."""

    def __init__(self, content: bytes, place: str) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.place = place
        with self._reading():
            self._archive = zipfile.ZipFile(io.BytesIO(content)) if content[:4] == _ZIP else None
            self._parts = _sheet_parts(self._archive, place) if self._archive else {}
            flags = self._archive.read("xl/workbook.xml") if self._archive else content
            self._from_1904 = bool(_FROM_1904[bool(self._archive)].search(flags))
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        self.sheets = [s.name for s in sheets]
        self.visible = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]

    def find(self, sheet: str) -> str:
        """The workbook's own spelling of a sheet's name, or the name of a sheet's number."""
        for name in sorted(self.sheets, key=lambda name: name != sheet):
            if name_key(name) == name_key(sheet):
                return name
        if sheet.isdecimal() and 1 <= int(sheet[:9]) <= len(self.sheets):
            return self.sheets[int(sheet) - 1]
        listed = ", ".join(f'"{name}"' for name in self.sheets)
        hint = did_you_mean(sheet, self.sheets)
        raise DataError(f'{self.place}: there is no sheet "{sheet}", only {listed}.{hint}')

    def grid(self, sheet: str) -> Grid:
        place = f'{self.place}, sheet "{sheet}"'
        with self._reading():
            if self._archive:
                _survey(self._archive, self._parts[sheet], place)
            cells = self._book.get_sheet_by_name(sheet, load_merged_cells=False)
            limits.check_table(place, cells.height, cells.width)
            rows: list[Sequence[Cell]] = [
                [cell if type(cell) is float else _plain(cell) for cell in row]
                for row in cells.to_python()
            ]
        top, left = cells.start or (0, 0)
        numbers = range(top + 1, top + 1 + len(rows))
        return Grid(place, rows, numbers, left=left, from_1904=self._from_1904)

    @contextmanager
    def _reading(self) -> Iterator[None]:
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


def _plain(cell: object) -> Cell:
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    return float(cell) if type(cell) is int else str(cell)


def _sheet_parts(archive: zipfile.ZipFile, place: str) -> dict[str, str]:
    """Where each sheet is in the archive. Refuses one that unpacks to too much."""
    whole = sum(entry.file_size for entry in archive.infolist())
    sheets = sum(e.file_size for e in archive.infolist() if e.filename.startswith("xl/worksheets/"))
    for size, limit in ((whole, limits.UNPACKED_BYTES), (whole - sheets, limits.NON_SHEET_BYTES)):
        if size > limit:
            raise DataError(
                f"{place}: the workbook is too large. Its contents unpack to "
                f"{size // limits.MEGABYTE:,} MB, against a limit of {limit // limits.MEGABYTE} "
                "MB. Save the sheet you need as CSV."
            )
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


def _survey(archive: zipfile.ZipFile, part: str, place: str) -> None:
    """Look through a sheet's XML for what the reader would choke on or pass over.

    It allocates the whole rectangle around the filled cells, and gives an empty cell for a failed
    formula or for one with no stored result.
    """
    height = width = 0
    failure, tail = None, b""
    with archive.open(part) as stream:
        while block := stream.read(4 * limits.MEGABYTE):
            text, tail = tail + block, block[-2000:]
            if cells := _FILLED_CELL.findall(text):
                height = max(height, *map(int, {row[:10] for _, row in cells}))
                width = max(width, *(column_number(x.decode()) for x in {x for x, _ in cells}))
            elif b"</c>" in text:
                # Some writers give no cell an address, and its place follows from its order.
                rows = [int(row[:10]) for row in _ROW_NUMBER.findall(text)]
                height = max([height + (not rows) * block.count(b"<row"), *rows])
                width = max(width, *(row.count(b"<c") for row in text.split(b"<row")))
            limits.check_table(place, height, width)
            failure = failure or _FAILED.search(text)
            if b"</f>" in text and _NOT_CALCULATED.search(text):
                raise DataError(
                    f"{place}: some formulas have no stored result. Open the workbook in a "
                    "spreadsheet and save it, so that they are calculated."
                )
    if failure:
        notify(f"{place}: spreadsheet errors such as {failure[1].decode()} are read as missing.")
