import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

import datarich as dr
from datarich import analysis
from datarich.errors import FitError
from tests.small_cases import case

MODEL = (
    """var y; varexo e; model(linear); y = 0.6*y(-1) + e; end; shocks; var e; stderr 0.01; end;"""
)
LEVELS = pd.Series(
    100 * np.exp(np.cumsum(np.random.default_rng(1).normal(0.005, 0.01, 41))),
    pd.period_range("2000Q1", periods=41, freq="Q"),
    name="y",
)
X, AHEAD = LEVELS.to_numpy(), np.arange(1, 5)
LAST, GROWTH = X[-1], np.diff(np.log(X))
TREND = hpfilter(np.log(X), 1600)[1]
# From paths (draw, period) of the transformed series, to its levels.
INVERSES = {
    "log diff percent annualize demean": lambda z: (
        LAST * np.exp(np.cumsum(z / 400 + GROWTH.mean(), 1))
    ),
    "growth": lambda z: LAST * np.cumprod(1 + z, 1),
    "diff diff": lambda z: LAST + np.cumsum(LAST - X[-2] + np.cumsum(z, 1), 1),
    "standardize": lambda z: X.mean() + z * X.std(ddof=1),
    "reciprocal percent demean": lambda z: 100 / (z + np.mean(100 / X)),
    "linear_trend": lambda z: z + np.polyval(np.polyfit(range(41), X, 1), 40 + AHEAD),
    "log hp": lambda z: np.exp(z + TREND[-1] + (TREND[-1] - TREND[-2]) * AHEAD),
}


def point(steps, shock=0.01):
    series = {"y": {"concept": "y", "transform": steps.split(), "error_sd": 0}}
    panel = dr.Panel.from_frame(LEVELS.to_frame(), series)
    return analysis.at(dr.Posterior(dr.parse_model(MODEL), panel), {"stderr_e": shock})


def paths(source, **options):
    result = analysis.forecast(source, 4, draws=10, **options)
    return result["series_draws"].sel(series="y").transpose(..., "time").to_numpy()


def test_the_prefiltered_case_matches_dynare():
    mode = dr.find_mode(*case("prefilter_forecast"), calibration=True)
    result = mode.forecast(8, units="original", draws=4)
    expected = [[0.12273, 0.023482], [4.665394, 4.697566], [5.367595, 5.965073]]
    np.testing.assert_allclose(result["series_mean"][:, [0, 7]], expected, atol=1e-6)
    assert "demeaned" not in result.attrs["note"]
    assert "yobs, pobs, robs are demeaned" in mode.forecast(draws=4).attrs["note"]
    history = dr.plot.forecast(mode, result, series="pobs").axes[0].lines
    raw = case("prefilter_forecast")[1]["pobs"].to_numpy()[-16:]
    assert any(np.array_equal(line.get_ydata(), raw) for line in history)


@pytest.mark.parametrize("steps", ["growth", "diff diff"])
def test_each_path_has_its_transforms_undone(steps):
    source = point(steps)
    expected = INVERSES[steps](paths(source))
    np.testing.assert_allclose(paths(source, units="original"), expected, rtol=1e-9)


@pytest.mark.parametrize("steps", INVERSES)
def test_conditions_are_in_the_same_units(steps):
    source, given = point(steps, shock=1e-9), np.array([[0.01, -0.02, 0, 0]])
    levels = INVERSES[steps](given)[0, :2]
    expected = INVERSES[steps](np.array([[0.01, -0.02, -0.012, -0.0072]]))
    found = analysis.forecast(source, 4, conditions={"y": list(levels)}, units="original", draws=10)
    np.testing.assert_allclose(found["series_mean"], expected, rtol=1e-7)


@pytest.mark.parametrize("steps", ["demean", "diff demean"])
def test_a_band_allows_for_the_error_of_the_mean(steps):
    """The error of the forecast x̄ + ρʰ (x − x̄) is a linear map of an AR(1), past and future."""
    source = point(steps, shock=1)
    count = len(source.posterior.panel.data.dropna())
    times = np.arange(count + 20)
    covariance = 0.6 ** np.abs(times[:, None] - times) / (1 - 0.6**2)
    decay = 0.6 ** np.arange(1, 21)[:, None]
    errors = np.eye(len(times))[count:] - decay * (times == count - 1)
    known_mean, errors = errors, errors - (1 - decay) * (times < count) / count
    if "diff" in steps:
        known_mean, errors = known_mean.cumsum(axis=0), errors.cumsum(axis=0)
    plain, exact = (np.diag(x @ covariance @ x.T) for x in (known_mean, errors))
    # The same seed gives the same future shocks, so the paths differ by the mean's part alone.
    own, transformed = (
        analysis.forecast(source, 20, draws=2000, units=units)["series_draws"].to_numpy()[:, 0]
        for units in ("original", "transformed")
    )
    added = own - (transformed.cumsum(axis=1) if "diff" in steps else transformed)
    np.testing.assert_allclose(added.var(axis=0), exact - plain, rtol=0.2)


@pytest.mark.parametrize("steps", ["linear_trend", "log hp"])
def test_a_series_less_a_trend_has_a_mean_and_no_band(steps):
    panel = point(steps).posterior.panel
    mode = dr.find_mode(dr.parse_model(MODEL), panel, calibration=True, accept=["scale"])
    result = mode.forecast(4, units="original", draws=10)
    expected = INVERSES[steps](paths(mode)).mean(axis=0)
    np.testing.assert_allclose(result["series_mean"][0], expected, rtol=1e-9)
    assert all(result[f"series_{x}"].isnull().all() for x in ("sd", "quantiles", "draws"))
    assert result["variable_sd"].notnull().all() and "no band or sd, for y" in result.attrs["note"]
    figure = dr.plot.forecast(mode, result)
    assert "no band" in figure.caption
    assert [x.get_text() for x in figure.legends[0].get_texts()] == ["Data", "Mean"]
    drawn = [line.get_ydata()[1:] for line in figure.axes[0].lines]
    assert any(np.array_equal(x, result["series_mean"][0]) for x in drawn)


def test_a_level_is_built_up_from_the_last_one_known():
    data = LEVELS.where(np.arange(41) < 39)
    series = {"y": {"concept": "y", "transform": ["diff"], "error_sd": 0}}
    panel = dr.Panel.from_frame(data.to_frame(), series, sample=["2000Q2", "2010Q1"])
    source = analysis.at(dr.Posterior(dr.parse_model(MODEL), panel), {})
    result = analysis.forecast(source, 1, draws=2, units="original")
    expected = X[38] + (X[38] - X[37]) * np.cumsum(0.6 ** np.arange(1, 4))
    np.testing.assert_allclose(result["series_mean"][0], expected)
    assert "y is in levels" in result.attrs["note"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": "orignal"}, 'Did you mean "original"'),
        ({"conditions": {"y": [None, 120]}}, r'"y": 120 in 2010Q3 .* values just before it'),
        ({"conditions": {"y": [-1]}}, '-1 in 2010Q2 .* "log" is undefined'),
        ({"conditions": {"y": {"2009Q1": 120}}}, "2009Q1"),
    ],
)
def test_what_cannot_be_converted_is_refused(options, words):
    with pytest.raises(FitError, match=words):
        paths(point("log diff"), **{"units": "original"} | options)
