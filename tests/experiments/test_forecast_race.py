import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import datarich as dr
from datarich.bundled import bundled_folder
from tests.experiments.scripts import TINY, page_in, pretend, script

race = script("forecast_race")
ORIGIN = pd.Period("2007Q4")


@pytest.fixture(scope="module")
def known():
    return dr.load_panel("case_a").until(ORIGIN).data


@pytest.fixture(scope="module")
def whole():
    return race.with_trends("case_a")


def test_outcomes_continue_the_origins_own_trends(known, whole):
    outcomes, past, future = race.outcomes_after(known, whole), whole[:ORIGIN], whole["2008":"2008"]
    assert list(outcomes.index) == list(future.index)
    line = np.polyfit(np.arange(len(past)), past["Y"], 1)
    trend = sm.tsa.filters.hpfilter(past["R"].to_numpy(), 1600)[1]
    expected = {
        "L": past["L"].mean(),
        "Y": np.polyval(line, len(past) + np.arange(4)),
        "R": trend[-1] + (trend[-1] - trend[-2]) * np.arange(1, 5),
    }
    for name, path in expected.items():
        np.testing.assert_allclose(outcomes[name], future[name] - path, atol=1e-7)
    assert whole.loc["2008Q4", "R"] == pytest.approx((0.97 + 0.39 + 0.16) / 3)


def test_later_data_do_not_reach_a_fit():
    folder, files = bundled_folder("panels") / "data", []
    for name in ("us_quarterly.csv", "us_monthly.csv"):
        frame = pd.read_csv(folder / name, index_col=0)
        later = frame.index >= "2008"
        frame[later] *= np.random.default_rng(0).uniform(1, 2, frame[later].shape)
        files.append(frame)
    true, changed = dr.load_panel("case_b"), dr.load_panel("case_b", files)
    assert ((true.data - changed.data)[:ORIGIN].abs().max() > 1e-3).all()
    pd.testing.assert_frame_equal(true.until(ORIGIN).data, changed.until(ORIGIN).data)


def test_the_benchmark_matches_statsmodels(known, whole):
    outcomes = race.outcomes_after(known, whole)[["Y"]]
    errors, each, joint = race.autoregressions(known[["Y"]], outcomes)
    n = len(known)
    forecast = sm.tsa.AutoReg(known["Y"].to_numpy(), 1).fit().get_prediction(n, n + 3)
    gap, variance = outcomes["Y"] - forecast.predicted_mean, forecast.se_mean**2 * (n - 1) / (n - 2)
    np.testing.assert_allclose(errors[:, 0], gap)
    np.testing.assert_allclose(joint, -0.5 * (gap**2 / variance + np.log(2 * np.pi * variance)))
    np.testing.assert_allclose(each[:, 0], joint)


def test_the_standard_error_matches_statsmodels():
    values = np.random.default_rng(1).standard_normal(20).cumsum()
    options = {"maxlags": 2, "use_correction": True}
    fit = sm.OLS(values, np.ones(20)).fit(cov_type="HAC", cov_kwds=options)
    assert race.newey_west(values, 2) == pytest.approx(fit.bse[0])


def test_origins_around_a_gap_are_not_neighbours():
    values = np.array([1.0, 1.0, -2.0])
    assert race.newey_west(values, 1, np.array([0, 1, 5])) == pytest.approx((7 / 6) ** 0.5)


def finding_from(scores):
    """What the page must say of one horizon's rows of forecasts.csv, if they have two origins."""
    is_joint = scores["series"] == "All together"
    squares = scores[~is_joint].assign(square=scores["error"] ** 2)
    mse = squares.pivot_table("square", "series", "forecaster")
    a, b, ar = (mse[name] for name in ("Case A", "Case B", "AR(1)"))
    joint = scores[is_joint].pivot_table("log_score", "origin", "forecaster")
    first, second = joint["Case B"] - joint["Case A"]
    # Two neighbours have a Bartlett weight of 1/2, which halves the usual variance of their mean.
    error, means = abs(first - second) / 8**0.5, joint.mean()
    return (
        f"Case B has a lower RMSE than Case A in {sum(b < a)} of 10 series. Case A beats the AR(1) "
        f"in {sum(a < ar)} and Case B in {sum(b < ar)}. Mean joint log scores are "
        f"{means['Case A']:.2f} for Case A, {means['Case B']:.2f} for Case B and "
        f"{means['AR(1)']:.2f} for the AR(1). Case B less Case A is {(first + second) / 2:+.2f}, "
        f"with a standard error of {error:.2f}."
    ).replace("-", "−")


def test_a_short_run(tmp_path):
    race.run(tmp_path, replications=2, **TINY)
    assert "0 of the 4 fits meet the convergence targets" in page_in(tmp_path)
    scores = pd.read_csv(tmp_path / "forecasts.csv")
    assert list(scores["origin"].unique()) == ["1999Q4", "2009Q2"]
    assert len(scores) == 2 * 3 * 4 * 11 and np.isfinite(scores["log_score"]).all()
    assert race.rmse_table(scores, 1).loc["Y"].between(0.01, 3).all()
    assert "lower RMSE" not in page_in(tmp_path) and "<img" not in page_in(tmp_path)

    race.run(tmp_path, replications=3, resume=True, workers=1)
    pretend(tmp_path, ["2004q3_case_a"])
    race.run(tmp_path, resume=True)
    assert "Origin 2004Q3, Case A" in page_in(tmp_path)
    # The origin that fell short is left out, so the findings are those of the first two.
    for horizon, ahead in ((1, "1 quarter ahead"), (4, "4 quarters ahead")):
        assert f"{ahead}, {finding_from(scores[scores['horizon'] == horizon])}" in page_in(tmp_path)
