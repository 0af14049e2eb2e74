"""What may be replaced, what needs `overwrite`, and what a replaced file keeps."""

import os
import re
import shutil
import stat

import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, FitError
from datarich.files import replacing
from datarich.outputs import check_result

posix = pytest.mark.skipif(os.name != "posix", reason="needs Unix permissions")


def table(value):
    return pd.DataFrame({"x": [value, 2.0]})


def page(value):
    report = dr.Report(f"Value {value}")
    report.table(table(value), name="series")
    report.figure(dr.plot.lines(table(value)), name="path")
    return report


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


WRITERS = {
    "r.html": lambda value, path, **options: page(value).save(path, **options),
    "t.csv": lambda value, path, **options: dr.to_csv(table(value), path, **options),
    "t.tex": lambda value, path, **options: dr.to_latex(table(value), path, **options),
}


@pytest.mark.parametrize(("name", "write"), WRITERS.items())
def test_only_an_empty_or_unchanged_file_is_replaced_unasked(tmp_path, name, write):
    (path := tmp_path / name).touch()
    write(1.25, path)
    write(3.75, path)
    own = path.read_bytes()
    assert b"3.75" in own
    for mine in (b"mine", own.replace(b"3.75", b"3.8"), own + b"A note.", own[: own.rfind(b"<!")]):
        path.write_bytes(mine)
        with pytest.raises(FitError, match=f"{name}: this file exists.*overwrite=True"):
            write(5.25, path)
        assert path.read_bytes() == mine
    write(5.25, path, overwrite=True)
    assert b"5.25" in path.read_bytes()


@posix
@pytest.mark.parametrize(("name", "write"), WRITERS.items())
def test_a_replaced_file_keeps_its_permissions(tmp_path, name, write):
    write(1.0, path := tmp_path / name)
    for value, mode in enumerate((0o600, 0o664)):
        path.chmod(mode)
        write(value, path)
        assert mode_of(path) == mode
    path.chmod(0o440)
    with pytest.raises(FitError, match="overwrite"):
        write(7.0, path)
    write(7.0, path, overwrite=True)
    assert mode_of(path) == 0o440


@posix
def test_the_draft_of_a_private_file_is_private(tmp_path):
    (private := tmp_path / "fit.nc").touch(0o600)
    for path in (private, tmp_path / "fit.nc.checkpoint"):
        with replacing(path, like=private) as draft:
            draft.write_text("secret")
            assert mode_of(draft) == 0o600
        assert mode_of(path) == 0o600


def test_a_report_of_an_earlier_release_is_recognised(tmp_path):
    text = page(1.0).save(path := tmp_path / "r.html").read_text(encoding="utf-8")
    earlier = re.sub('<meta name="generator".*\n|\n<!-- SHA.*\n', "", text)
    assert earlier.endswith("</html>")
    path.write_text(earlier, encoding="utf-8")
    assert "Value 2.0" in page(2.0).save(path).read_text(encoding="utf-8")


def test_an_export_is_replaced_even_after_its_folder_has_moved(tmp_path):
    page(1.25).save(tmp_path / "a" / "r.html", tmp_path / "a")
    before = contents(moved := shutil.move(tmp_path / "a", tmp_path / "b"))
    page(3.75).save(moved / "r.html", moved)
    after = contents(moved)
    assert after.keys() == before.keys() and all(after[name] != before[name] for name in before)


@pytest.mark.parametrize("name", ["series.csv", "series.tex", "path.pdf", "path.png"])
def test_one_edited_file_stops_the_whole_export_and_its_page(tmp_path, name):
    page(1.0).save(tmp_path / "r.html", tmp_path)
    (tmp_path / name).write_text("edited")
    before = contents(tmp_path)
    with pytest.raises(FitError, match=f"{name}.*--overwrite"):
        page(3.0).save(tmp_path / "r.html", tmp_path)
    assert contents(tmp_path) == before


def test_an_export_never_loses_data(tmp_path):
    for value, backup in ((8.0, "series.csv.bak"), (9.0, "series.csv.bak2")):
        data = dr.to_csv(table(value), tmp_path / "series.csv", overwrite=True)
        with pytest.raises(FitError, match=r"series\.csv"):
            page(1.25).save(tmp_path / "r.html", tmp_path)
        with pytest.warns(DatarichWarning, match=backup):
            page(1.25).save(tmp_path / "r.html", tmp_path, overwrite=True)
        assert (tmp_path / backup).read_text() == data
        assert "1.25" in (tmp_path / "series.csv").read_text()


@pytest.mark.parametrize("name", ["model.mod", "panel.toml", "data.CSV", "data.xlsx"])
def test_no_result_or_page_takes_the_place_of_an_input(tmp_path, name):
    (path := tmp_path / name).write_text("mine")
    with pytest.raises(FitError, match="never replaces"):
        check_result(path, overwrite=True)
    with pytest.raises(FitError, match="not an HTML file"):
        dr.Report("Title").save(path, overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}
