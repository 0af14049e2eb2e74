"""Results under shared errors and leading components, against one dense Gaussian density."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from datarich import analysis
from datarich.analysis.draws import joint_draws
from datarich.analysis.error_parts import common_innovations, separable_cells
from datarich.analysis.information import _adjusted_p_values, _tail_of_squared_length
from datarich.errors import FitError
from datarich.panel.panel import factors_in
from datarich.panel.replaced_data import with_data
from datarich.posterior.leave_one_out import counted_periods, left_out_densities
from datarich.posterior.posterior import with_series
from datarich.results.wording import long_names, parameter_group
from tests.dense_factors import DenseFactors, loadings_by_name, own_covariance
from tests.results.fits import fit_at
from tests.shared_errors import BOTH, TABLES, own_data, problem
from tests.statespace.problems import DATED, STUDENT

NAMES = [f"x{i}" for i in range(5)]


def covariances(posterior, values, degrees=np.inf):
    """Of the common parts of the errors' innovations, and of the whole innovations."""
    (B, gamma), (sd, own) = loadings_by_name(posterior, values), own_covariance(posterior, values)
    B = B[:, : gamma.shape[1]]
    common = gamma @ (np.eye(B.shape[1]) - B.T @ B) @ gamma.T
    return [(x * np.outer(sd, sd))[:5, :5] for x in (common, common + own / (1 - 2 / degrees))]


def correlations(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.parametrize("table", TABLES)
def test_common_shares_and_correlations(table):
    posterior, values = problem(1, ["late"], groups=True, information=TABLES[table])
    errors = analysis.measurement_errors(analysis.at(posterior, values))
    common, whole = covariances(posterior, values)
    np.testing.assert_allclose(errors["common_share"][:5], np.diag(common) / np.diag(whole))
    np.testing.assert_allclose(errors["innovation_sd"][:5], np.diag(whole) ** 0.5)
    others = [NAMES.index(x) for x in errors.indexes["other"]]
    assert len(others) == (5 if table in ("both", "shared errors") else 4)
    np.testing.assert_allclose(errors["correlation"][:5], correlations(whole)[:, others])
    assert errors["correlation"][5:].isnull().all() and not errors["common_share"][5:].any()


def test_correlations_follow_the_names_asked_for():
    posterior, values = problem(3, ["exact"], information=BOTH)
    fit = fit_at(posterior, values)
    every, some = (fit.measurement_errors(x)["correlation"] for x in (None, ["x4", "i0", "x0"]))
    assert some.dims == ("series", "other", "statistic") and list(some["other"]) == ["x4", "x0"]
    assert some.equals(every.sel(series=some["series"], other=some["other"]))
    assert "correlation" not in fit.measurement_errors("i0")
    exact = [x for x in NAMES if posterior.panel.series[x].error_sd == 0]
    assert exact and every.sel(series=exact).isnull().all()


def test_students_t_enlarges_only_the_own_part():
    volatility = {"errors": "student"}
    posterior, values = problem(2, groups=True, information=BOTH, volatility=volatility)
    values |= {name: 3.0 for name in values if "_dof[" in name}
    point = analysis.at(posterior, values, scales=np.ones((36, len(posterior.scale_names))))
    common, whole = covariances(posterior, values, degrees=3)
    errors = analysis.measurement_errors(point, NAMES)
    ar = errors["persistence"].to_numpy()
    np.testing.assert_allclose(errors["common_share"], np.diag(common) / np.diag(whole))
    np.testing.assert_allclose(errors["correlation"], correlations(whole))
    np.testing.assert_allclose(errors["sd"] ** 2, np.diag(whole) / (1 - ar**2))

    # With these scales, the dense normal errors have the variances of Student's t.
    dense = DenseFactors(posterior, values, np.full_like(point.latent, 3**0.5))
    fitted = (dense.series - dense.errors)[0, :5]
    new = dense.errors[9, :5] - ar[:, None] * dense.errors[8, :5]
    of_errors = new @ new.T / (1 - np.outer(ar, ar))
    total = fitted @ fitted.T + of_errors
    moments = analysis.moments(point, series=NAMES)
    np.testing.assert_allclose(moments["correlation"], correlations(total))
    np.testing.assert_allclose(moments["sd"] ** 2, np.diag(total))
    shares = analysis.variance_decomposition(point, series=NAMES)[:, -1]
    np.testing.assert_allclose(shares, np.diag(of_errors) / np.diag(total))


def test_the_common_innovations_are_those_of_the_shocks_before_their_scales():
    posterior, values = problem(5, information=BOTH, volatility=DATED | STUDENT, ends_early=5)
    latent = np.exp(np.random.default_rng(0).normal(0, 0.5, (36, len(posterior.scale_names))))
    dense, (B, gamma) = DenseFactors(posterior, values, latent), loadings_by_name(posterior, values)
    scales = np.linalg.norm(dense.shocks, axis=-1, keepdims=True)
    remainder = dense.factors[:, :3] - B.T[:3] @ (dense.shocks / scales)
    sd = own_covariance(posterior, values)[0]
    expected = dense.conditional(sd[:, None] * gamma @ remainder)[0].T
    draws = joint_draws(analysis.at(posterior, values, scales=latent))
    known = separable_cells(posterior.panel)
    assert known[5:].all() and list(np.flatnonzero(~known[0])) == [0, 12, 13, *range(31, 36)]
    found = common_innovations(draws, np.arange(12))[0]
    np.testing.assert_allclose(found[known], expected[known], atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_tests_of_errors_leave_out_what_is_shared(seed):
    posterior, values = problem(seed, information=BOTH, periods=80, ends_early=10)
    values |= {"shared[scale]": 2.0}
    # Data from the model, given the factors.
    blank = DenseFactors(posterior, values, data=np.full((80, 12), np.nan))
    mean, covariance = blank.conditional(blank.series[:, :5])
    drawn = np.random.default_rng(seed).multivariate_normal(mean.ravel(), covariance, method="eigh")
    data = posterior.panel.data.to_numpy(copy=True)
    data[:, :5] = drawn.reshape(80, 5) + blank.level[:5]
    posterior = with_series(posterior, with_data(posterior.panel, data))
    tests = analysis.error_tests(analysis.at(posterior, values, draws=100))
    assert not tests.pairs["flagged"].any() and not tests.serial["flagged"].any()
    assert (tests.pairs["periods"] == 67).all()
    unshared = analysis.at(posterior, values | {"shared[scale]": 0.0}, draws=100)
    assert analysis.error_tests(unshared).pairs["flagged"].any()


def test_each_periods_density_given_the_others():
    posterior, values = problem(1, ["gaps"], information=BOTH, periods=30, ends_early=4)
    x = np.array([values[name] for name in posterior.names])
    found = left_out_densities(posterior, x, None)
    found = dict(zip(counted_periods(posterior), found, strict=True))
    whole = DenseFactors(posterior, values).log_likelihood()
    for t in (0, 1, 11, 25, 26, 29):
        data = own_data(posterior)[0]
        data[t] = np.nan
        expected = whole - DenseFactors(posterior, values, data=data).log_likelihood()
        assert found[t] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("table", ["both", "leading alone"])
def test_the_foretold_share_is_the_r_squared_on_last_periods_components(table):
    posterior, values = problem(0, information=TABLES[table])
    dense = DenseFactors(posterior, values)
    shock, past = dense.shocks[5], dense.factors[4, -2:]
    explained = shock @ np.linalg.pinv(past) @ past
    shares = analysis.shock_predictability(analysis.at(posterior, values))
    np.testing.assert_allclose(shares, np.sum(explained**2, axis=1) / np.sum(shock**2, axis=1))
    assert shares.dims == ("shock",) and "adjusted_p" not in shares.coords


def test_a_panel_without_a_block_says_so():
    with pytest.raises(FitError, match=r"no leading components.*Add an \[information\] table"):
        analysis.shock_predictability(analysis.at(*problem(0)))
    with pytest.raises(FitError, match="Write leading = 8"):
        analysis.shock_predictability(analysis.at(*problem(0, information=TABLES["neither"])))
    alone = TABLES["leading alone"]
    with pytest.raises(FitError, match="factors = 0"):
        analysis.information_sources(analysis.at(*problem(0, information=alone)))
    point = analysis.at(*problem(0, ["information"], information=alone))
    sources = analysis.information_sources(point)
    assert "revealed" not in sources and "i0" not in sources["series"] and "z0" in sources["series"]


def test_the_test_of_known_shocks_has_its_size_and_finds_the_foretold_one():
    fit = fit_at(*problem(0, information=BOTH, periods=150), states=2)
    past, rng = np.nan_to_num(factors_in(fit.panel).factors[:-1, 3]), np.random.default_rng(0)

    def p_values(share):
        shocks = rng.standard_normal((150, 3))
        shocks[1:] *= (1 + np.abs(past[:, None])) / 2  # which is no predictability
        shocks[1:, 1] = share**0.5 * past + (1 - share) ** 0.5 * shocks[1:, 1]
        return _adjusted_p_values(replace(joint_draws(fit), innovations=np.stack([shocks, shocks])))

    false_alarms = sum(p_values(0).min() < 0.2 for _ in range(200))
    assert stats.binomtest(false_alarms, 200, 0.19).pvalue > 0.001
    assert all(p_values(0.3)[1] < 0.01 for _ in range(10))


def test_a_shock_that_the_draws_leave_open_is_not_called_foretold():
    fit = fit_at(*problem(0, information=BOTH, periods=150), states=100)
    past, rng = np.nan_to_num(factors_in(fit.panel).factors[:-1, 3:]), np.random.default_rng(0)
    shocks = np.zeros((100, 150, 3))
    # The first two have the same mean loading. It is uncertain in the second, and the third is off.
    shocks[:, 1:, 0] = 0.4 * past[:, 0] + rng.standard_normal(149)
    shocks[:, 1:, 1] = shocks[:, 1:, 0] + rng.normal(0, 0.4, (100, 2)) @ past.T
    known, uncertain, off = _adjusted_p_values(replace(joint_draws(fit), innovations=shocks))
    assert known < 0.01 and uncertain > 0.2 and np.isnan(off)


def test_the_tail_of_a_squared_length():
    assert _tail_of_squared_length(9, 2 * np.eye(3)) == pytest.approx(stats.chi2.sf(4.5, 3))
    # Two equal pairs of weights give a sum of two exponentials.
    exact = (4 * np.exp(-25 / 8) - np.exp(-25 / 2)) / 3
    assert _tail_of_squared_length(25, np.diag([4, 4, 1, 1])) == pytest.approx(exact, rel=0.03)


def test_a_simulation_refuses_impossible_correlations_of_the_own_parts():
    posterior, values = problem(0, groups=True, information=BOTH)
    values |= {"shared[scale]": 5.0, "error_corr[x0,x3]": 1.01}
    values |= dict.fromkeys(posterior.follower_priors, 0.5)
    with pytest.raises(FitError, match="positive definite"):
        analysis.simulate_panel(posterior, values)


def test_the_factors_parameters_have_long_names():
    fits = {"C": fit_at(*problem(0, information=BOTH))}
    titles = long_names(fits, "parameters")
    assert titles["leading[e_a,2]"] == "Leading: component 2 on e_a"
    assert titles["shared[x1,3]"] == "Shared: factor 3 on the error in x1"
    for kind in ("signal", "leading", "shared"):
        assert titles[f"{kind}[scale]"].startswith(f"{kind.title()} scale: how much")
        assert parameter_group(f"{kind}[scale]") != "Model"
    assert "own part" in analysis.compare_posteriors(fits).attrs["band"]
