import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich import analysis
from datarich.errors import FitError
from datarich.model import parse_model
from tests.analysis.samples import sample_near
from tests.dense import SMALL_MODEL, Dense, random_problem


def test_a_path_of_shocks_adds_up_responses():
    model = parse_model(SMALL_MODEL)
    solution, shocks = model.solve(), {"e_r": [0.6, 0, -0.3], "e_a": 0.8}
    responses = solution.irf(6).to_numpy()
    expected = solution.steady_state.to_numpy()[:, None] + responses[0] + 2 * responses[2]
    expected[:, 2:] -= responses[2, :, :4]
    np.testing.assert_allclose(analysis.simulate(solution, shocks, 6), expected, atol=1e-12)
    # The shocks are given, so neither their sizes nor their correlation matters.
    other = model.with_parameters({"stderr_e_r": 0, "corr_e_a_e_g": 0.5}).solve()
    np.testing.assert_allclose(analysis.simulate(other, shocks, 6), expected, atol=1e-12)


def test_paths_are_placed_by_their_index():
    solution, dates = (
        parse_model(SMALL_MODEL).solve(),
        pd.period_range("2008Q1", "2008Q3", freq="Q"),
    )
    dated = {"e_r": pd.Series([0.6], dates[2:]), "e_a": pd.Series([0.8, 0.1], dates[:2])}
    expected = analysis.simulate(solution, {"e_r": [0, 0, 0.6], "e_a": [0.8, 0.1]})
    np.testing.assert_allclose(analysis.simulate(solution, dated), expected)
    with pytest.raises(FitError, match="follow one another"):
        analysis.simulate(solution, pd.DataFrame({"e_r": [0.6, 0.6]}, [1, 5]))


def test_dates_and_bands():
    sample = sample_near(*random_problem(0, []), 20)
    shocks = pd.DataFrame({"e_a": [1.0, 0]}, pd.period_range("2008Q3", periods=2, freq="Q"))
    result = analysis.simulate(sample, shocks, 3, variables="a")
    assert str(result.indexes["time"][-1]) == "2009Q1"
    persistence = sample.state_parameters[:, sample.posterior.names.index("rho_a")]
    np.testing.assert_allclose(result[0, :, 0], [1, persistence.mean(), np.mean(persistence**2)])


def test_a_loglinear_model_is_simulated_in_logs():
    text = """var x; varexo e; model; log(x) = 1 + 0.5*log(x(-1)) + e; end;
    initval; x = 7; end; shocks; var e; stderr 1; end; stoch_simul(order=1, loglinear);"""
    result = analysis.simulate(parse_model(text).solve(), {"e": [1, 0]})
    np.testing.assert_allclose(result[0], [3, 2.5])


def test_simulated_panels_have_the_likelihood_s_distribution():
    posterior, values = random_problem(4, ["lags"], periods=3)
    system, rng = posterior.state_space(values), np.random.default_rng(0)
    dense = Dense(system, posterior.panel.data.to_numpy())
    panels = [analysis.simulate_panel(posterior, values, seed=rng).data for _ in range(500)]
    gaps = (np.array(panels) - system.loadings @ system.level).reshape(500, -1)
    white = np.linalg.solve(np.linalg.cholesky(dense.covariance), gaps.T)
    assert np.abs(white.mean(axis=1)).max() < 4 / 500**0.5
    assert np.abs(np.cov(white) - np.eye(21)).max() < 5.5 / 500**0.5


def test_a_simulated_panel_is_like_the_original():
    posterior, values = random_problem(5, ["gaps"])
    result = analysis.simulate_panel(posterior, values, seed=1)
    assert result.data.isna().equals(posterior.panel.data.isna())
    assert dr.Posterior(posterior.model, result.panel).names == posterior.names
    assert dr.Panel.from_json(result.panel.to_json()).data.equals(result.data)
    assert result.panel.until("1992Q4").data.equals(result.data[:12])
    gap = result.data["x1"] - 4 * result.variables["pi"] - result.errors["x1"]
    assert gap.abs().max() < 1e-12
    a = result.variables["a"]
    np.testing.assert_allclose((a - values["rho_a"] * a.shift())[1:], result.shocks["e_a"][1:])
    assert analysis.simulate_panel(posterior, values, 7, seed=1).data.count().sum() == 35


@pytest.mark.parametrize(
    ("shocks", "periods"),
    [({"e_x": [1]}, 4), ({"e_r": [np.nan]}, 4), ({"e_r": [1, 1]}, 1), ([1], 4)],
)
def test_bad_shocks(shocks, periods):
    with pytest.raises(FitError):
        analysis.simulate(parse_model(SMALL_MODEL).solve(), shocks, periods)
