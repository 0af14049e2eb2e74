import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import datarich as dr
from datarich import analysis
from datarich.errors import FitError
from datarich.panel.replaced_data import with_data
from tests.analysis.samples import sample_near, statsmodels_smoother
from tests.dense import FEATURES, random_problem


def padded(posterior, horizon):
    data = posterior.panel.data.to_numpy()
    return np.vstack([data, np.full((horizon, data.shape[1]), np.nan)])


def smoothed_series(system, data):
    result, (variables, errors, _) = statsmodels_smoother(system, data)
    design = result.design[..., 0]
    variance = np.einsum("ij,jkt,ik->it", design, result.smoothed_state_cov, design)
    mean = system.loadings @ (system.level[:, None] + system.design @ variables) + errors
    return mean, np.sqrt(np.maximum(variance, 0)), variables + system.steady_state[:, None]


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("conditional", [False, True])
def test_means_match_statsmodels(feature, conditional):
    posterior, values = random_problem(11, [feature, "ragged"], 24)
    data, conditions = padded(posterior, 5), None
    if conditional:
        conditions = {"x2": [0.3, None, 0.1], "x1": {"1997Q2": 4.0}}
        data = padded(posterior, 6)
        data[[24, 26, 29], [2, 2, 1]] = 0.3, 0.1, 4.0
    mean, _, variables = smoothed_series(posterior.state_space(values), data)
    point = analysis.at(posterior, values)
    result = analysis.forecast(point, 5, conditions=conditions, series=True, draws=4)
    ragged = int((~result["future"]).sum())
    assert ragged == posterior.panel.data.iloc[::-1].notna().to_numpy().argmax(axis=0).max() > 0
    shown = slice(24 - ragged, 29)
    np.testing.assert_allclose(result["series_mean"], mean[:, shown], atol=1e-6)
    np.testing.assert_allclose(result["variable_mean"], variables[:5, shown], atol=1e-6)


def test_the_fan_has_the_exact_width():
    posterior, values = random_problem(12, ["ragged", "gaps"], 20)
    data = padded(posterior, 4)
    data[22, 0] = 2.0
    mean, sd, _ = smoothed_series(posterior.state_space(values), data)
    point = analysis.at(posterior, values)
    result = analysis.forecast(point, 4, conditions={"x0": [None, None, 2]}, draws=4000)
    shown = slice(-result.sizes["time"], None)
    np.testing.assert_allclose(result["series_sd"], sd[:, shown], rtol=0.06, atol=1e-6)
    upper = result["series_quantiles"].sel(quantile=0.95) - mean[:, shown]
    np.testing.assert_allclose(upper, 1.645 * sd[:, shown], rtol=0.08, atol=1e-6)


def test_a_condition_on_a_variable_holds_in_every_draw():
    sample = sample_near(*random_problem(13, [], 20), 40)
    frame = pd.DataFrame({"r": [2.0, 2.0]}, pd.period_range("1995Q1", periods=2, freq="Q"))
    free, held = (analysis.forecast(sample, 3, conditions=x, draws=40) for x in (None, frame))
    np.testing.assert_allclose(held["variable_draws"].sel(variable="r")[:, :2], 2, atol=1e-8)
    # x2 measures r, with an error that stays uncertain.
    assert (held["series_sd"].sel(series="x2") > 0.1).all()
    assert (held["series_mean"] > free["series_mean"]).sel(series="x2").all()
    assert "conditions" in held.attrs["band"] and "conditions" not in free.attrs["band"]


@pytest.mark.parametrize("feature", ["gaps", "exact", "information"])
def test_log_scores_are_ratios_of_likelihoods(feature):
    posterior, values = random_problem(14, [feature, "ragged"], 24)
    outcomes = {"x0": [0.5, -1.0], "x2": [None, 0.7]}
    result = analysis.log_scores(analysis.at(posterior, values), outcomes)
    mean, sd, _ = smoothed_series(posterior.state_space(values), data := padded(posterior, 2))
    np.testing.assert_allclose(result["mean"], mean[[0, 2], 24:], atol=1e-6)
    expected = stats.norm.logpdf([[0.5, -1], [np.nan, 0.7]], mean[[0, 2], 24:], sd[[0, 2], 24:])
    np.testing.assert_allclose(result["log_score"], expected, atol=1e-6)
    data[25, [0, 2]] = -1.0, 0.7
    longer = dr.Posterior(posterior.model, with_data(posterior.panel, data))
    ratio = longer.log_likelihood(values) - posterior.log_likelihood(values)
    assert result["joint_log_score"][1].item() == pytest.approx(ratio, abs=1e-6)


def test_a_sample_s_score_is_the_mixture_over_its_parameters():
    posterior, values = random_problem(15, ["ragged"], 30)
    sample, outcomes = sample_near(posterior, values, 60, spread=0.1), {"x0": [1], "x1": [3]}
    points = [analysis.at(posterior, x) for x in sample.state_parameters]
    each = [analysis.log_scores(x, outcomes)["joint_log_score"].item() for x in points]
    result = analysis.log_scores(sample, outcomes)
    assert result["joint_log_score"].item() == pytest.approx(
        special.logsumexp(each, b=1 / 60), abs=0.01
    )
    fan = analysis.forecast(sample, 1, series=["x0", "x1"], draws=120)
    np.testing.assert_allclose(fan["series_mean"][:, -1], result["mean"][:, 0], atol=0.01)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"x9": [1]}, "no series or variable"),
        ({"x9": [None]}, "no series or variable"),
        ({"x0": {"1991Q1": 1}}, "already has a value"),
        ({"x0": {"1996": 1}}, "several periods"),
        ({"x0": {"1996Q1": 1, "1996:1": 2}}, "two values"),
        ({"x0": {"1970Q1": 1}}, "out of reach"),
        ({"x0": ["high"]}, "Give a number"),
        ({"x0": [np.inf]}, "finite"),
        ([1, 2], "mapping"),
        ({name: [1] * 6 for name in ("y", "pi", "r", "a")}, "cannot meet"),
    ],
)
def test_bad_conditions(conditions, message):
    point = analysis.at(*random_problem(16, [], 20))
    with pytest.raises(FitError, match=message):
        analysis.forecast(point, conditions=conditions, draws=2)


def test_outcomes_must_be_later():
    posterior, values = random_problem(16, [], 20)
    with pytest.raises(FitError, match="periods after 1994Q4"):
        analysis.log_scores(analysis.at(posterior, values), posterior.panel.data)
