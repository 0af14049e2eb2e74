"""Invented numbers in the layouts of real publishers."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichError, PanelError
from datarich.panel import read_table

CASES = Path(__file__).parents[1] / "cases" / "files"
WITH_ANSWERS = sorted(path.parent.name for path in CASES.glob("*/expected.csv"))


def assert_expected(folder):
    data = dr.load_panel(folder / "panel.toml").data
    expected = pd.read_csv(folder / "expected.csv", index_col=0, dtype={"date": str})
    assert list(map(str, data.index)) == list(expected.index)
    assert list(data) == list(expected)
    np.testing.assert_allclose(data, expected, atol=1e-11)


@pytest.mark.parametrize("name", [name for name in WITH_ANSWERS if name != "oecd_long_annual"])
def test_a_case_gives_its_answer(name):
    assert_expected(CASES / name)


def test_two_countries_are_refused_with_a_line_that_settles_it(tmp_path):
    folder = shutil.copytree(CASES / "oecd_long_annual", tmp_path / "case")
    with pytest.raises(PanelError, match="AAA, BBB") as caught:
        dr.load_panel(folder / "panel.toml")
    line = re.search(r"data = \{.*\}", str(caught.value))[0]
    text = (folder / "panel.toml").read_text().replace('data = "data.csv"', line)
    (folder / "panel.toml").write_text(text)
    assert_expected(folder)


def test_an_annual_column_is_not_a_first_quarter(tmp_path):
    shutil.copy(CASES / "annual_in_quarterly_file" / "qa.csv", tmp_path)
    text = 'data = "qa.csv"\n[series.Q]\nconcept = "y"\n'
    (tmp_path / "p.toml").write_text(text)
    assert dr.load_panel(tmp_path / "p.toml").data["Q"].notna().all()
    (tmp_path / "p.toml").write_text(text + '[series.A]\nconcept = "y"\n')
    with pytest.raises(DatarichError, match=r'"A".*one value every 12 months'):
        dr.load_panel(tmp_path / "p.toml")


def test_day_numbers_follow_the_workbooks_date_system():
    assert str(read_table(CASES / "serial_1904" / "a.xlsx").frame.index[0]) == "1990Q1"
