import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich import analysis
from datarich.errors import FitError
from tests.analysis.samples import sample_of

TRENDED = """var y; varexo e; parameters g; g = 0.5;
model(linear); y = 0.7*y(-1) + e; end;
shocks; var e; stderr 0.5; end;
estimated_params; g, normal_pdf, 0.5, 0.1; end;
varobs y; observation_trends; y (g); end;
"""
TIMES = np.arange(1, 41)
FRAME = pd.DataFrame(
    {"gdp": 0.5 * TIMES + 0.6 * np.sin(TIMES), "other": np.cos(TIMES**2)},
    pd.period_range("2000Q1", periods=40, freq="Q"),
)


def test_a_condition_on_a_variable_with_a_trend_holds_in_every_draw():
    panel = dr.Panel.from_frame(FRAME, {"gdp": {"concept": "y", "error_sd": 0}})
    slopes = np.array([0.48, 0.51])
    fit = sample_of(dr.Posterior(dr.parse_model(TRENDED), panel), slopes[None, :, None], 2)
    result = analysis.forecast(fit, 2, conditions={"y": [None, 1.0]}, draws=4)
    np.testing.assert_allclose(result["variable_draws"][:, 0, 1], 1)
    np.testing.assert_allclose(result["series_draws"][:, 0, 1], 1 + 42 * slopes.repeat(2))
    last = FRAME["gdp"].iloc[-1] - 40 * slopes.mean()
    assert result["variable_mean"][0, 0].item() == pytest.approx(0.7 * (last + 1) / (1 + 0.7**2))
    assert "no observation trend" in result["variable_mean"].attrs["note"]


def test_a_series_that_only_follows_the_states_is_neither_conditioned_on_nor_scored():
    model = dr.parse_model(TRENDED.partition("varobs")[0])
    series, information = {"gdp": {"concept": "y", "error_sd": 0}}, {"feedback": False}
    panel = dr.Panel.from_frame(FRAME, series, information=information)
    point = analysis.at(dr.Posterior(model, panel), {})
    with pytest.raises(FitError, match="other cannot move the forecast"):
        analysis.forecast(point, conditions={"gdp": [20.0], "other": [1.0]})
    with pytest.raises(FitError, match="no density for other"):
        analysis.log_scores(point, {"gdp": [20.0], "other": [1.0]})
