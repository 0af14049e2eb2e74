from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.filters.hp_filter import hpfilter

from datarich.errors import DatarichWarning, IncompletePeriodWarning, PanelError
from datarich.panel import Panel
from tests.panel.samples import clean_frame, random_frame

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = clean_frame()
GDP = CLEAN["GDP"]
SAMPLE = ["1998Q1", "2002Q2"]


def series(frame=CLEAN, sample=None, frequency=None, **entry):
    entry = {"source": frame.columns[0], "concept": "x"} | entry
    return Panel.from_frame(frame, {"x": entry}, sample=sample, frequency=frequency).data["x"]


quarterly = partial(series, frequency="quarterly")


def within(x):
    return x[SAMPLE[0] : SAMPLE[1]]


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (["log", "diff", "percent", "annualize"], within(400 * np.log(GDP).diff())),
        (["diff", "diff"], within(GDP.diff().diff())),
        (["growth"], within(GDP.pct_change())),
        (["reciprocal"], within(1 / GDP)),
        (["demean"], within(GDP) - within(GDP).mean()),
        (["demean", "diff"], within(GDP.diff())),
        (["standardize"], (within(GDP) - within(GDP).mean()) / within(GDP).std()),
        (["diff", "hp"], hpfilter(within(GDP.diff()), 1600)[0]),
    ],
)
def test_differences_reach_before_the_sample_and_fits_do_not(steps, expected):
    assert_allclose(series(sample=SAMPLE, transform=steps), expected, atol=1e-9)


@pytest.mark.parametrize(("frequency", "smoothing", "a_year"), [("M", 129600, 12), ("Y", 6.25, 1)])
def test_other_frequencies(frequency, smoothing, a_year):
    frame = clean_frame(frequency)
    result = series(frame, [str(p) for p in frame.index[[0, -1]]], transform=["hp", "annualize"])
    assert result.index.equals(frame.index)
    assert_allclose(result, a_year * hpfilter(frame["GDP"], smoothing)[0], atol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_trends_with_late_starts_ragged_ends_and_gaps(seed):
    rng = np.random.default_rng(seed)
    frame = random_frame(60, "a", seed).cumsum()
    seen = rng.random(60) > 0.2
    seen[: rng.integers(10)] = seen[60 - rng.integers(10) :] = False
    frame[~seen] = np.nan
    x, time, sample = frame["a"].to_numpy(), np.arange(60), list(frame.index[[0, -1]])

    line = np.polyval(np.polyfit(time[seen], x[seen], 1), time)
    assert_allclose(series(frame, sample, transform=["linear_trend"]), x - line, atol=1e-10)
    rows = np.vstack([np.eye(60)[seen], 40 * np.diff(np.eye(60), 2, axis=0)])
    trend = np.linalg.lstsq(rows, np.append(x[seen], np.zeros(58)))[0]
    assert_allclose(series(frame, sample, transform=["hp"]), x - trend, atol=1e-8)


@pytest.mark.parametrize(
    ("steps", "demeaned"),
    [
        ([], False),
        (["log", "diff"], False),
        (["demean", "diff"], False),
        (["linear_trend", "diff"], True),
        (["log", "hp", "percent"], True),
        (["diff", "standardize"], True),
    ],
)
def test_which_series_are_deviations(steps, demeaned):
    panel = Panel.from_frame(CLEAN, {"GDP": {"concept": "Y", "transform": steps}})
    assert panel.series["GDP"].demeaned is demeaned


@pytest.mark.parametrize(
    ("values", "steps", "message"),
    [
        ([1, 2, 0, 4], ["log"], "positive.*1980Q3 is 0"),
        ([1, 2, 0, 4], ["reciprocal"], "1980Q3"),
        ([1, 2, 0, 4], ["growth"], "1980Q3"),
        ([3, 3, np.nan, 3], [], "constant"),
        ([0.1, 0.1, 0.1, 0.1], ["standardize"], "constant"),
        ([0.1, 0.2, 0.3, 0.4], ["diff"], "constant"),
        ([0.1, 0.2, 0.3, 0.4], ["hp"], "straight line"),
        ([np.nan] * 4, [], "no values"),
        ([1, np.nan, np.nan, 2], ["hp"], "only 2 of the 3"),
    ],
)
def test_series_that_cannot_be_transformed(values, steps, message):
    with pytest.raises(PanelError, match=f'series "x".*{message}'):
        series(random_frame(4, "a").assign(a=values), transform=steps)


def test_a_bad_value_outside_the_sample_does_no_harm():
    frame = CLEAN.assign(GDP=GDP.where(GDP.index != "1997Q3", -1))
    assert_allclose(series(frame, SAMPLE, transform=["log", "diff"]), within(np.log(GDP).diff()))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("GDP / jobs * 2", GDP / CLEAN["jobs"] * 2),
        ("gdp - jobs - 1e1", GDP - CLEAN["jobs"] - 10),
        ("-rate^2 + 2^-1*4", -(CLEAN["rate"] ** 2) + 2),
        ("rate**0 + GDP * 2^3^.5", 1 + GDP * 2**3**0.5 + 0 * CLEAN["rate"]),
        ("100*(log(GDP) - LOG (`S&P 500`))", 100 * np.log(GDP / CLEAN["jobs"])),
        ("sqrt(abs(rate))^3", CLEAN["rate"].abs() ** 1.5),
        ("S&P 500", CLEAN["jobs"]),
        ("(" * 5000 + "GDP" + ")" * 5000, GDP),
        ("-(" * 5000 + "GDP" + ")" * 5000, GDP),
    ],
    ids=range(9),
)
def test_sources(source, expected):
    frame = CLEAN.assign(**{"S&P 500": CLEAN["jobs"]})
    assert_allclose(series(frame, source=source), expected)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("GPD", 'column "GPD" is not in the DataFrame'),
        ("rates * 2", 'Did you mean "rate"'),
        ("GDP jobs", 'unexpected "jobs"'),
        ("(GDP", "ends too soon"),
        ("GDP)", "closes a bracket"),
        ("GDP * )", r'unexpected "\)"'),
        ("GDP; jobs", 'unexpected ";"'),
        ("lgo(GDP) +", 'not a function. Did you mean "log"'),
        pytest.param("-(" * 20_000, "ends too soon", id="deep"),
        pytest.param("GDP+" * 10**6, "limit is 100,000", id="long"),
        ("1 + 2", "no column"),
        ("GDP(-1)", "not a function"),
        ("__import__('os').getcwd()", "not a function"),
        ("GDP / (jobs - jobs)", "1997Q2.*division by zero"),
        ("log(-GDP)", "positive"),
    ],
)
def test_bad_sources(source, message):
    with pytest.raises(PanelError, match=message):
        series(source=source)


@pytest.mark.parametrize("how", ["mean", "sum", "last"])
def test_months_become_quarters_before_anything_else(how):
    frame = clean_frame("M")
    quarters = frame.groupby(frame.index.asfreq("Q")).agg(how)
    result = quarterly(frame, source="GDP / jobs", aggregate=how, transform=["log"])
    assert result.index.equals(quarters.index)
    assert_allclose(result, np.log(quarters["GDP"] / quarters["jobs"]))


def test_a_part_of_a_quarter_is_never_averaged():
    with pytest.warns(IncompletePeriodWarning, match="1997Q3, 1999Q1 are incomplete in rate"):
        result = quarterly(clean_frame("M")[:-1], source="rate")
    assert list(result.index[result.isna()].astype(str)) == ["1997Q3"]
    assert result.index[-1] == pd.Period("1998Q4")
    # The absent month is the first of its quarter, which "last" does not need.
    assert quarterly(clean_frame("M"), source="rate", aggregate="last").notna().all()


def test_a_quarterly_column_in_a_monthly_file():
    frame = clean_frame("M")
    frame.loc[frame.index.month % 3 != 1, "GDP"] = np.nan
    with pytest.warns(DatarichWarning, match="one value a period in GDP"):
        assert quarterly(frame).tolist() == frame["GDP"].dropna().tolist()
    frame = clean_frame("M", periods=60)
    with pytest.raises(PanelError, match="every 12 months"):
        quarterly(frame.assign(GDP=frame["GDP"][::12]))


@pytest.mark.parametrize("step", ["B", "W-WED"])
def test_days_and_weeks(step):
    days = pd.date_range("2001-01-01", "2002-02-10", freq=step)
    frame = pd.DataFrame({"a": np.random.default_rng(0).normal(size=len(days))}, days)
    with pytest.warns(IncompletePeriodWarning, match="2002Q1 are incomplete"):
        result = quarterly(frame)
    assert_allclose(result, frame["a"].groupby(days.to_period("Q")).mean()[:4])
