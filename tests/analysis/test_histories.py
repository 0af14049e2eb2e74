import numpy as np
import pytest

import datarich as dr
from datarich import analysis
from datarich.analysis.draws import joint_draws
from datarich.analysis.histories import error_paths
from datarich.errors import FitError
from tests.analysis.samples import sample_near, statsmodels_smoother
from tests.dense import FEATURES, random_problem
from tests.dense_factors import DenseFactors
from tests.statespace.problems import PANELS, made


def lehman():
    model = dr.load_model("bgg_gk")
    posterior = dr.Posterior(model, dr.load_panel("case_b"))
    return posterior, {name: model.parameters.get(name, 0.7) for name in posterior.names}


def correlated():
    posterior, values = random_problem(7, ["gaps"])
    model = posterior.model.with_parameters({"corr_e_a_e_r": -0.6})
    return dr.Posterior(model, posterior.panel), values


PROBLEMS = {name: lambda name=name: random_problem(6, [name]) for name in FEATURES}
PROBLEMS |= {"lehman": lehman, "correlated": correlated}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_smoothed_means_and_decompositions_match_statsmodels(problem):
    posterior, values = PROBLEMS[problem]()
    system, point = posterior.state_space(values), analysis.at(posterior, values)
    data, n = posterior.panel.data.to_numpy(), len(posterior.model.variables)
    variables, errors, innovations = statsmodels_smoother(system, data)[1]
    shocks, close = system.shock_factor @ innovations, {"atol": 1e-6, "rtol": 0}
    levels = (variables + system.steady_state[:, None])[:n]
    np.testing.assert_allclose(analysis.smoothed_variables(point), levels, **close)
    np.testing.assert_allclose(analysis.smoothed_shocks(point), shocks, **close)
    np.testing.assert_allclose(analysis.measurement_errors(point)["path"], errors, **close)

    parts = analysis.historical_decomposition(point)
    np.testing.assert_allclose(parts.sum("component"), levels, **close)
    for j, shock in enumerate(posterior.model.shocks):
        response, expected = (system.impact @ np.linalg.inv(system.shock_factor))[:, j], 0 * levels
        for lag in range(len(data)):
            expected[:, lag:] += np.outer(response[:n], shocks[j, : len(data) - lag])
            response = system.transition @ response[system.lagged]
        np.testing.assert_allclose(parts.sel(component=shock), expected, **close)
    total = analysis.historical_decomposition(point, series=True).sum("component").to_numpy()
    assert np.nanmax(np.abs(total - data.T)) < 1e-8


@pytest.fixture(scope="module")
def sample():
    return sample_near(*random_problem(8, ["gaps", "lags", "exact", "information"], 40), 60)


def test_a_sample_s_means_add_up(sample):
    data = sample.posterior.panel.data.to_numpy().T
    parts = analysis.historical_decomposition(sample, series=True, groups={"real": ["e_a", "e_g"]})
    names = ["steady state", "real", "e_r", "initial condition", "measurement error"]
    assert list(parts["component"]) == names
    assert np.nanmax(np.abs(parts.sel(statistic="mean").sum("component").to_numpy() - data)) < 1e-8
    both = analysis.shock_contribution(sample, ["e_a", "e_g"], series=True)
    np.testing.assert_allclose(both, parts.sel(component="real"), atol=1e-12)
    fitted = analysis.fitted_series(sample)["fitted"].sel(statistic="mean")
    np.testing.assert_allclose(fitted, parts[:, :-1, :, 0].sum("component"), atol=1e-10)
    total = analysis.historical_decomposition(sample).sel(statistic="mean").sum("component")
    np.testing.assert_allclose(total, sample.states.variables.mean(axis=0).T, atol=1e-10)
    assert "joint posterior draws" in parts.attrs["band"]


def test_bands_pair_each_history_with_its_own_parameters(sample):
    for result, drawn in (
        (analysis.smoothed_variables(sample), sample.states.variables),
        (analysis.smoothed_shocks(sample), sample.states.shocks),
    ):
        expected = np.quantile(drawn, 0.95, axis=0).T
        np.testing.assert_allclose(result.sel(statistic="upper"), expected, atol=1e-10)


def test_error_bands_match_statsmodels_also_in_gaps():
    posterior, values = random_problem(9, ["gaps", "late", "ragged"], 24)
    system = posterior.state_space(values)
    result, (variables, _, _) = statsmodels_smoother(system, posterior.panel.data.to_numpy())
    sd = np.sqrt(np.einsum("iit->it", result.smoothed_state_cov))[len(variables) :][:5]
    path = analysis.measurement_errors(analysis.at(posterior, values, 4000), level=0.6827)["path"]
    np.testing.assert_allclose((path[..., 3] - path[..., 1]) / 2, sd, rtol=0.08)


def test_concepts_against_their_series(sample):
    result, data = analysis.smoothed_concepts(sample), sample.posterior.panel.data
    assert list(result["measures"][:5]) == ["y", "4*pi", "r", "y", "4*pi"]
    assert "z0" not in result["series"]
    # x3 has no error, so it is the concept times its loading.
    path = result["concept_path"].sel(concept="y", statistic="mean")
    assert np.nanmax(np.abs(result["measured"].sel(series="x3") - path)) < 0.01
    np.testing.assert_array_equal(result["measured"].sel(series="x1"), data["x1"])


@pytest.mark.parametrize("method", ["covariance", "variance"])
def test_shares_in_a_window(method):
    point = analysis.at(*random_problem(10, [], 40))
    parts = analysis.historical_decomposition(point, series="x0")[0, 1:].to_numpy()[:, 8:20]
    covariance = np.cov(parts)
    expected = covariance.sum(axis=1) if method == "covariance" else np.diag(covariance)
    shares = analysis.variance_shares(point, series="x0", window=("1992", "1994"), method=method)
    np.testing.assert_allclose(shares[0], expected / expected.sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": ("1980Q1", "1995Q1")}, "periods of the sample"),
        ({"window": ("soon", None)}, "not a period"),
        ({"window": "1995"}, "two periods"),
        ({"groups": {"a": "e_a", "b": ["e_a"]}}, "two groups"),
        ({"groups": {"e_r": "e_a"}}, "another component"),
        ({"variables": "y", "series": "x0"}, "not both"),
        ({"variables": "4*pi"}, "no variable"),
        ({"method": "shapley"}, "covariance"),
    ],
)
def test_bad_input(sample, options, message):
    with pytest.raises(FitError, match=message):
        analysis.variance_shares(sample, **options)


@pytest.mark.parametrize("ends_early", [0, 5])
@pytest.mark.parametrize("panel", PANELS)
def test_shared_errors_have_their_dense_means_also_in_gaps(panel, ends_early):
    posterior, values, latent = made(panel, "both", ends_early)
    dense, point = (
        DenseFactors(posterior, values, latent),
        analysis.at(posterior, values, scales=latent),
    )
    names = list(posterior.panel.series)[:-7][::-1]
    expected = dense.conditional(dense.errors[:, : len(names)])[0].T[::-1]
    alone = analysis.measurement_errors(point, names[0])["path"]
    np.testing.assert_allclose(alone, expected[:1], atol=1e-7)
    np.testing.assert_allclose(
        analysis.measurement_errors(point, names)["path"], expected, atol=1e-7
    )


def test_shared_errors_have_their_dense_bands_also_in_gaps():
    posterior, values, latent = made("scales", "both", 5)
    dense = DenseFactors(posterior, values, latent)
    mean, covariance = dense.conditional(dense.errors[:, :5])
    draws = joint_draws(analysis.at(posterior, values, 1000, scales=latent))
    scores = (error_paths(draws, np.arange(5)).mT - mean).reshape(1000, -1) / np.diag(
        covariance
    ) ** 0.5
    assert np.abs(scores.mean(axis=0)).max() < 4.5 / 1000**0.5
    assert np.abs(scores.var(axis=0) - 1).max() < 4.5 / 500**0.5
