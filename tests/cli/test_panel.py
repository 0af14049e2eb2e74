"""`datarich panel` on a data file, and what it writes."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.cli import main
from datarich.panel import read_table
from tests.cli.problem import MODEL, PANEL, frame, write_files

CASES = Path(__file__).parents[1] / "cases" / "files"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path)

    def call(*arguments, status=0):
        code, printed = main(["panel", *map(str, arguments)]), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return call


def test_it_shows_the_layout_frequency_span_and_series(command):
    out = command(CASES / "eurostat_long" / "data.csv").out
    assert "2 series, 8 quarterly periods, 2001Q1 to 2002Q4" in out
    assert "Layout: long form" in out and "`where`: geo" in out and "\nBB " in out
    out = command(CASES / "eurostat_long" / "data.csv", "--where", "geo=AA").out
    assert "1 series" in out and "BB" not in out
    out = command(CASES / "ons_mixed" / "data.csv").out
    assert re.findall(r"(\w+) periods", out) == ["quarterly", "monthly", "annual"]
    assert "Jan" not in command(CASES / "bls_year_by_month" / "data.csv").out


def test_text_is_a_data_file_unless_it_is_written_as_a_panel(command):
    frame().to_csv("data.txt", sep="\t", index_label="date")
    assert "Layout" in command("data.txt").out
    Path("small.toml.txt").write_text(PANEL)
    assert "anchor" in command("small.toml.txt").out
    Path("small.toml.txt").write_text(PANEL + "[")
    assert "not valid TOML" in command("small.toml.txt", status=2).err


def test_advice_names_the_flag(command):
    with pd.ExcelWriter("two.xlsx") as book:
        for name in "AB":
            frame().rename(index=str).to_excel(book, sheet_name=name)
    assert "as --sheet." in command("two.xlsx", status=2).err
    assert "3 series" in command("two.xlsx", "--sheet", "B").out
    assert "is for a data file" in command("small.toml", "--range", "A1:B9", status=2).err
    assert "--init" in command("data.csv", "--out", "x.toml", status=2).err


def test_init_gives_the_data_that_the_model_file_asks_for(command):
    asked = "estimation(datafile=data, first_obs=5, nobs=30, presample=2, prefilter=1);"
    Path("small.mod").write_text(MODEL + asked)
    out = command("--init", "small.mod", "data.csv", "--out", "panels/mine.toml").out
    assert out == Path("panels/mine.toml").read_text()
    ours, dynare = dr.load_panel("panels/mine.toml"), dr.varobs_panel(dr.load_model("small.mod"))
    pd.testing.assert_frame_equal(ours.data, dynare.data)
    assert ours.presample == 2 and len(ours.data) == 30


def test_init_offers_the_other_series_and_replaces_nothing(command):
    command("--init", "small.mod", "data.csv")
    text = Path("data.toml").read_text()
    edited = re.sub(r"(?m)^# (?=\[series|source|concept|transform)", "", text)
    Path("data.toml").write_text(edited := edited.replace('concept = ""', 'concept = "y"'))
    assert dr.load_panel("data.toml").series["y2"].role == "sensor"
    assert "exists" in command("--init", "small.mod", "data.csv", status=2).err
    assert Path("data.toml").read_text() == edited


def test_init_keeps_odd_names_as_text_and_names_what_is_lacking(command):
    odd = frame().rename(columns={"pi": 'a"]\n[series.x]', "y2": "実質 GDP"})
    odd.to_csv("odd.csv", index_label="date")
    printed = command("--init", "small.mod", "odd.csv")
    assert list(tomllib.loads(printed.out)["series"]) == ["y"]
    assert "no one series named pi" in printed.err and "# [series.pi]" in printed.out


@pytest.mark.parametrize("dated", [True, False])
def test_csv_can_be_read_back(command, dated):
    data = frame().rename(columns={"y2": "-y"}) / 3
    data.iloc[7] = np.nan
    data.to_csv("in.csv", index=dated, index_label="date", na_rep="NA")
    Path("p.toml").write_text('data = "in.csv"\n[series.y]\n[series."-y"]\nsource = "`-y`"\n')
    for source in ("p.toml", "in.csv"):
        Path("out.csv").write_text(command(source, "--csv").out)
        back = read_table("out.csv").frame
        np.testing.assert_array_equal(back[["y", "-y"]], data[["y", "-y"]])
        assert back.index.equals(data.index) == dated


def test_a_panels_information_series_are_ranked_by_closeness_to_an_anchor(command):
    rows = command("case_c_full").out.partition("to an anchor or a sensor:\n\n")[2].splitlines()
    data = dr.load_panel("case_c_full").data
    closest = "PCEPI the change in pi2 " + f"{data['PCEPI'].corr(data['pi2'].diff()):.3f}"
    assert len(rows) == 1 + 114 and " ".join(rows[1].split()).startswith(closest)
    assert "to an anchor or a sensor" not in command("case_b").out
