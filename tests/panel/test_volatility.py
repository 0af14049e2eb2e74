"""The keys `missing` and [volatility], an open end to `sample`, and components among outliers."""

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import PanelError
from datarich.panel.panel import factors_in, named_periods
from tests.shared_errors import noisy_panel

INDEX = pd.period_range("1990Q1", periods=132, freq="Q")
FRAME = pd.DataFrame(
    np.random.default_rng(0).standard_normal((132, 2)).cumsum(0), INDEX, ["a", "b"]
)
DATED = {"periods": ["2020Q1", "2020Q4"]}


def written(folder, text):
    FRAME.to_csv(folder / "d.csv")
    (folder / "p.toml").write_text(f'data = "d.csv"\n{text}')
    return dr.load_panel(folder / "p.toml")


def test_a_missing_span_is_left_out_of_the_cells_and_of_the_mean():
    spans = [["2009Q1", "2015Q4"], ["2020", "2021"]]
    entry = {"concept": "y", "transform": ["diff", "demean"], "missing": spans}
    found = dr.Panel.from_frame(FRAME, {"a": entry}, sample=["1990Q2", "last"]).data["a"]
    expected = FRAME["a"].diff()[1:]
    expected["2009":"2015"] = expected["2020":"2021"] = np.nan
    np.testing.assert_allclose(found, expected - expected.mean())


def test_an_open_end_is_the_last_value_of_any_series():
    frame = FRAME.copy()
    frame.iloc[-2:], frame.iloc[-4:, 0] = np.nan, np.nan
    index = dr.Panel.from_frame(frame, sample=["2000Q1", "last"]).data.index
    assert (str(index[0]), index[-1]) == ("2000Q1", INDEX[-3])


@pytest.mark.parametrize(
    ("periods", "count"),
    [('"2020Q2"', 1), ('["2020Q1", "2020Q4"]', 4), ('[["2008Q4", "2009Q1"], ["2020", "2020"]]', 6)],
)
def test_the_forms_of_periods_and_their_storage(tmp_path, periods, count):
    panel = written(tmp_path, f'[volatility]\nperiods = {periods}\nerrors = "student"')
    assert named_periods(panel).sum() == count
    again = dr.Panel.from_json(panel.to_json())
    assert again.volatility == panel.volatility
    assert (again.volatility.shocks, again.volatility.errors) == ("normal", "student")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[volatility]\nshocks = "studnet"', "student"),
        ('[volatility]\nperiod = "2020Q1"', "periods"),
        ('[volatility]\nperiods = ["2020Q4", "2020Q1"]', "2020Q4"),
        ('[volatility]\nperiods = ["2020Q1", "2020Q2", "2020Q3"]', "periods"),
        ('[volatility]\nperiods = ["1990Q1", "2020Q4"]', "more than"),
        ('[series.a]\nmissing = ["soon", "2020Q4"]', "soon"),
        ('[series.a]\nmissing = ["1990Q1", "2022Q4"]', '"a"'),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(PanelError, match=message):
        written(tmp_path, text)


def summaries(x, volatility, **table):
    information = {"data": x} | table
    panel = dr.Panel.from_frame(FRAME, {"a": "y"}, information=information, volatility=volatility)
    return factors_in(panel).factors if "factors" in table else panel.data.to_numpy()[:, 1:]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "table", [{"components": 2}, {"factors": 2, "leading": 0}, {"factors": 0, "leading": 2}]
)
@pytest.mark.parametrize("outlier", ["one series", "all series"])
def test_an_outlier_does_not_take_over_a_component(seed, table, outlier):
    rng = np.random.default_rng(seed)
    calm = noisy_panel(INDEX, 30, rng, holes=False)
    wild = calm.copy()
    if outlier == "one series":
        wild.iloc[[40, 121], :6] += 200 * rng.standard_normal((2, 6))
    else:
        wild.iloc[121:123] += 60 * rng.standard_normal((2, 30))
    ordinary = ~np.isin(np.arange(132), [0, 40, 41, 121, 122, 123])

    def least_correlation(volatility):
        spans = (summaries(x, volatility, **table)[ordinary] for x in (calm, wild))
        a, b = (np.linalg.qr(x - x.mean(axis=0))[0] for x in spans)
        return np.linalg.svd(a.T @ b, compute_uv=False).min()

    assert least_correlation(DATED) > 0.98
    assert least_correlation(DATED) > least_correlation(None)
