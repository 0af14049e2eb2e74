import json
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.tsatools import detrend

from datarich.bundled import bundled_folder
from datarich.errors import PanelError
from datarich.panel import Panel, load_panel, read_table
from datarich.priors import Prior
from tests.outside import shared_file
from tests.panel.samples import assert_same, notices

pytestmark = pytest.mark.filterwarnings("error")


def test_case_b_against_pandas_and_statsmodels():
    folder = bundled_folder("panels") / "data"
    months = pd.read_csv(folder / "us_monthly.csv", index_col=0, parse_dates=True)
    x = pd.read_csv(folder / "us_quarterly.csv", index_col=0)
    x = x.join(months.groupby(months.index.to_period("Q").astype(str)).mean())
    prices = x.GDP / x.GDPC1
    real = prices * x.CNP16OV

    def hp(series):
        return hpfilter(series["1985Q2":"2010Q2"].dropna(), 1600)[0]

    def trend(series):
        return 100 * detrend(np.log(series["1985Q2":"2010Q2"]))

    def mean(series):
        return detrend(series["1985Q2":"2010Q2"], 0)

    expected = {
        "R": hp(x.FEDFUNDS),
        "Y": trend(x.GDP / real),
        "C": trend(x.PCEC / real),
        "I": trend(x.FPI / real),
        "pi": hp(400 * np.log(prices).diff()),
        "W": trend(x.COMPNFB / prices),
        "L": mean(100 * np.log(x.PRS85006023 * x.CE16OV / x.CNP16OV)),
        "RE": hp(x.BAA),
        "LevF": hp(-100 * np.log(x.EQTA)),
        "S": mean(x.CHARGEOFFS),
        "C2": trend(x.PCND / real),
        "I2": trend(x.GPDI / real),
        "pi2": hp(400 * np.log(x.PCECTPI).diff()),
        "pi3": hp(400 * np.log(x.CPILFESL).diff()),
        "L2": trend(x.CE16OV),
        "L3": trend(x.PAYEMS),
        "S2": mean(x.USNPTL),
    }
    panel = load_panel("case_b")
    assert list(panel.data) == list(expected)
    assert_allclose(panel.data, pd.DataFrame(expected).sort_index(), atol=1e-8)
    assert panel.data["LevF"].first_valid_index() == pd.Period("1988Q1")
    assert_same(load_panel("case_a").data, panel.data.iloc[:, :10])
    assert [s.loading for s in panel.series.values()] == [1] * 10 + [Prior("normal", 1, 1)] * 7
    assert {s.error_sd for s in panel.series.values()} == {Prior("inv_gamma", 0.2, 1, lower=0)}


def test_case_c_adds_fred_md_to_case_b(tmp_path):
    path = tmp_path / "raw.toml"
    path.write_text('extends = "case_c"\ninformation.components = 0')
    with notices() as messages:
        panel = load_panel(path)
    assert_same(panel.data.iloc[:, :17], load_panel("case_b").data)
    assert [s.role for s in panel.series.values()][17:] == ["information"] * 114
    assert_allclose(panel.data.iloc[:, 17:].std(), 1)
    assert any("PCEPI with the change in pi2" in message for message in messages)


def test_the_authors_panels_say_where_their_workbook_is():
    with pytest.raises(PanelError, match=r"US_CaseB.xls.*DSGE_Data_Rich_SV.*--data"):
        load_panel("authors_b")


@pytest.mark.parametrize(("name", "count"), [("authors_a", 11), ("authors_b", 21)])
def test_the_authors_panels_match_the_reference(name, count):
    panel = load_panel(name, data=shared_file("data/outside/US_CaseB.xls"))
    expected = pd.read_csv(shared_file("data/outside/lehman_transformed.csv"), index_col=0)
    assert list(panel.data.index.astype(str)) == list(expected.index)
    assert_allclose(panel.data, expected.iloc[:, :count], rtol=0, atol=1e-9)
    reference = json.loads(shared_file("reference/lehman_likelihood.json").read_text())["series"]
    concepts = [(name, (entry["concept"],)) for name, entry in reference.items()]
    assert [(s.name, s.concepts) for s in panel.series.values()] == concepts[:count]


@pytest.mark.parametrize(
    ("name", "sheet", "skipped", "first", "repaired"),
    [
        ("FRED-MD-2022-09.csv", None, 1, "1959-01", False),
        ("FRED-QD.csv", None, 2, "1959Q1", False),
        ("IR3TCD01USM156N.csv", None, 0, "1964-06", False),
        ("US_data_40.csv", None, 0, "1985Q2", True),
        ("lehman_raw.csv", None, 0, "1980Q1", False),
        ("smets_wouters_2007.csv", None, 0, "1", False),
        ("US_data.xlsx", "US_data (11 series)", 0, "1985Q2", True),
        ("US_data.xlsx", "Raw Data (33 series)", 0, "1985Q1", False),
        ("US_CaseB.xls", "Raw data", 7, "1947Q1", False),
    ],
)
def test_published_files_read_as_they_are(name, sheet, skipped, first, repaired):
    path = shared_file(f"data/outside/{name}")
    with notices() as messages:
        frame = read_table(path, sheet).frame
    options = {"skiprows": range(1, 1 + skipped), "index_col": None if first == "1" else 0}
    if sheet:
        # pandas relies on a default that python-calamine deprecates.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            expected = pd.read_excel(path, sheet, engine="calamine", **options)
    else:
        expected = pd.read_csv(path, **options)
    assert_allclose(frame, expected, rtol=1e-12)
    assert str(frame.index[0]) == first
    assert len(messages) == repaired


@pytest.mark.parametrize(("name", "count"), [("FRED-QD.csv", 244), ("FRED-MD-2022-09.csv", 127)])
def test_published_fred_files_as_information(name, count):
    path = shared_file(f"data/outside/{name}")
    with notices() as messages:
        panel = Panel.from_frame(path, sample=["1985Q2", "2010Q2"], information={})
    assert len(panel.series) == count
    assert sum("undefined" in message for message in messages) == (name == "FRED-QD.csv")


def test_a_panel_asks_for_one_more_file_and_keeps_the_others(tmp_path):
    with pytest.raises(PanelError, match=r"Download the CD rate.*--data FILE"):
        load_panel("hirakata_spreads")
    months = pd.period_range("1984-01", "2010-12", freq="M")
    rate = pd.DataFrame({"IR3TCD01USM156N": np.linspace(9, 1, len(months))}, months)
    rate.to_csv(tmp_path / "cd.csv", index_label="date")
    (tmp_path / "mine.toml").write_text('extends = "hirakata_spreads"\ndata = "cd.csv"')
    given = load_panel("hirakata_spreads", tmp_path / "cd.csv").data
    pd.testing.assert_frame_equal(given.iloc[:, :7], load_panel("hirakata").data)
    pd.testing.assert_frame_equal(given, load_panel(tmp_path / "mine.toml").data)
