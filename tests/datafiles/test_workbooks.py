import zipfile

import openpyxl
import pytest

from datarich.errors import DataError, DatarichWarning
from datarich.panel import read_table
from tests.panel.samples import assert_same, clean_frame

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = clean_frame()


def workbook(folder, *sheets, cells=None):
    book = openpyxl.Workbook()
    book.active.title = "README"
    book.active.append(["Downloaded", "2024-01-05"])
    for name in sheets:
        sheet = book.create_sheet(name)
        sheet["B2"] = "A title"
        sheet.append([None, "observation_date", *CLEAN])
        for period, row in CLEAN.iterrows():
            sheet.append([None, period.start_time, *row.astype(object).where(row.notna(), "#N/A")])
        for cell, value in (cells or {}).items():
            sheet[cell] = value
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_the_only_sheet_of_data_is_found_whatever_the_extension(tmp_path):
    path = workbook(tmp_path, "Quarterly").rename(tmp_path / "book.csv")
    assert_same(read_table(path).frame, CLEAN)


def test_the_line_to_paste_names_the_data_and_not_a_list_of_contents(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, "Data1"))
    for row in [["series", "count"], *([name, 40] for name in "abcde")]:
        book.worksheets[0].append(row)
    book.worksheets[0].delete_rows(1)
    book.save(path)
    with pytest.raises(DataError, match='sheet = "Data1"'):
        read_table(path)


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path, "Raw data", "Revised")
    with pytest.raises(DataError, match=r'more than one sheet.*"Raw data", "Revised"'):
        read_table(path)
    with pytest.raises(DataError, match='Did you mean "Revised"'):
        read_table(path, "Revized")
    assert_same(read_table(path, "raw  DATA").frame, CLEAN)


def test_messages_give_the_row_as_the_spreadsheet_shows_it(tmp_path):
    with pytest.warns(DatarichWarning, match='sheet "Q", row 6, column "GDP": "True"'):
        read_table(workbook(tmp_path, "Q", cells={"C6": True}))


def test_failed_and_uncalculated_formulas_are_not_passed_over(tmp_path):
    with pytest.warns(DatarichWarning, match="#REF!"):
        read_table(workbook(tmp_path, "Q", cells={"C6": "#REF!"}))
    with pytest.raises(DataError, match="no stored result"):
        read_table(workbook(tmp_path, "Q", cells={"C6": "=C5*2"}))


def test_a_huge_sparse_sheet_is_refused(tmp_path):
    with pytest.raises(DataError, match="too large"):
        read_table(workbook(tmp_path, "Q", cells={"XFD1048576": 1}))


def test_a_zip_bomb_is_refused(tmp_path):
    path = workbook(tmp_path, "Q")
    archive = zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("xl/filler.xml", "w") as part:
        for _ in range(60):
            part.write(b" " * 1_000_000)
    with pytest.raises(DataError, match="unpack to 60 MB"):
        read_table(path)


def test_damaged_and_foreign_files(tmp_path):
    path = workbook(tmp_path, "Q")
    for content in (path.read_bytes()[:2000], b"\xd0\xcf\x11\xe0" + b"x" * 2000):
        path.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            read_table(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data.csv", "x\n1\n")
    with pytest.raises(DataError, match="Unpack it"):
        read_table(path)
