"""Every analysis, with error groups and with series that are outside the likelihood."""

import numpy as np
import pytest
from scipy import stats

import datarich as dr
from datarich import analysis
from datarich.analysis.checks.shared_errors import shared_errors
from datarich.errors import FitError
from tests.dense import Dense, frame_of, space_at
from tests.dense_factors import DenseFactors
from tests.shared_errors import MODEL, informative, problem

CORRELATED = {"errors": "correlated", "shared": True, "factors": 3}


def ahead(posterior, values, horizon):
    """The dense mean and covariance of every cell given the data, to `horizon` periods on."""
    dense = DenseFactors(posterior, values, later=horizon)
    mean, covariance = dense.conditional(dense.series)
    return mean + dense.level, covariance.reshape(2 * mean.shape)


@pytest.fixture(scope="module")
def both():
    return problem(4, ["gaps", "ragged"], groups=True, information=CORRELATED)


def test_forecasts_and_their_scores(both):
    point, (mean, covariance) = analysis.at(*both), ahead(*both, 3)
    result = analysis.forecast(point, 3, series=["x3", "x2"], draws=4000)
    count = result.sizes["time"]
    np.testing.assert_allclose(result["series_mean"].T, mean[-count:, [3, 2]], atol=1e-7)
    np.testing.assert_allclose(
        result["series_sd"][0, -1], covariance[-1, 3, -1, 3] ** 0.5, rtol=0.06
    )
    outcomes = {"x0": [0.3], "x3": [-0.2], "x4": [1.0]}
    score = analysis.log_scores(point, outcomes)["joint_log_score"].item()
    own = [0, 3, 4]
    law = stats.multivariate_normal(mean[-3, own], covariance[-3, :, -3][np.ix_(own, own)])
    assert score == pytest.approx(law.logpdf([0.3, -0.2, 1.0]), abs=1e-7)
    with pytest.raises(FitError, match="Score anchors and sensors"):
        analysis.log_scores(point, {"i0": [0.0]})


def test_a_missing_error_learns_from_its_group(both):
    point = analysis.at(*both)
    error = analysis.measurement_errors(point, "x3")["path"][0]
    fitted = analysis.fitted_series(point, "x3")["fitted"][0]
    assert both[0].panel.data["x3"].isna().sum() > 3
    np.testing.assert_allclose(error + fitted, ahead(*both, 0)[0][:, 3], atol=1e-7)


@pytest.mark.parametrize("hp", [None, 1600])
def test_moments_are_those_of_a_long_simulation(hp):
    from statsmodels.tsa.filters.hp_filter import hpfilter

    posterior, values = problem(5, groups=True)
    values |= {"error_corr[x0,x3]": -0.8, "error_sd[x0]": 2, "error_sd[x3]": 2}
    data = analysis.simulate_panel(posterior, values, 40_000, seed=0).data
    data = data.apply(lambda x: hpfilter(x.to_numpy(), hp)[0]) if hp else data
    names = ["x3", "x2", "x0", "x1"]
    moments = analysis.moments(analysis.at(posterior, values), series=names, hp=hp)
    np.testing.assert_allclose(moments["correlation"], data[names].corr(), atol=0.03)
    if hp is None:
        dense = Dense(space_at(posterior, values), np.zeros((1, 5))).covariance
        exact = dense[0, 3] / np.sqrt(dense[0, 0] * dense[3, 3])
        assert moments["correlation"].sel(series="x0", other="x3") == pytest.approx(exact)


def test_only_what_the_model_assumes_is_tested(both):
    pairs = analysis.error_tests(analysis.at(*both)).pairs.index
    assert len(pairs) == 8 and ("x0", "x3") not in pairs and ("x0", "x1") in pairs


def test_a_correlation_is_identified():
    checks = dr.check(MODEL, problem(0, ["information"], groups=True)[0].panel)
    assert "identification" in checks.made
    assert not [x for x in checks.findings if x.kind == "identification" and x.severity != "note"]


def test_independent_series_carry_news_by_their_loadings():
    posterior, values = problem(0, ["information"])
    space = space_at(posterior, values)
    impact = space.loadings[5] @ space.design @ space.impact
    sources = analysis.information_sources(analysis.at(posterior, values))
    expected = impact / np.sqrt(impact @ impact + space.error_sd[5] ** 2)
    np.testing.assert_allclose(sources["correlation"].sel(series="z0"), expected)
    with pytest.raises(FitError, match="no information series"):
        analysis.information_sources(analysis.at(*problem(0)))


@pytest.mark.parametrize("seed", range(16))
def test_plainly_correlated_errors_are_named(seed):
    panel, world = informative(seed, errors="independent")
    rng, x = np.random.default_rng(seed), panel.data.iloc[:, 3:]
    noise = rng.standard_normal(x.shape)
    apart = world.variables[["y", "r", "a", "g"]].to_numpy() @ rng.standard_normal((4, 30)) + noise
    in_pairs = apart + 2 * rng.standard_normal((120, 15)).repeat(2, axis=1)

    def found(values, **keys):
        table = {"data": frame_of(values, x.columns), "errors": "independent"} | keys
        own = dr.Panel.from_frame(
            world.data.set_axis(table["data"].index), {"y": "y"}, information=table
        )
        return [finding.message for finding in shared_errors(dr.Posterior(MODEL, own))]

    assert (
        found(apart)
        == found(in_pairs, errors="correlated")
        == found(in_pairs, feedback=False)
        == []
    )
    assert 'errors = "correlated"' in found(in_pairs)[0]
    assert found(in_pairs, components=4) == found(in_pairs)
