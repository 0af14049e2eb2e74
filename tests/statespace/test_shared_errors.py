"""Error groups and the factors' signals, against one dense Gaussian density."""

import numpy as np
import pytest
from scipy import linalg

import datarich as dr
from datarich.errors import EstimationError
from datarich.panel.panel import factors_in
from datarich.statespace.error_groups import ErrorGroups, fill_together
from tests.dense import Dense, space_at
from tests.dense_factors import DenseFactors
from tests.shared_errors import MODEL, problem

CORRELATED = {"errors": "correlated", "shared": True, "factors": 4}
KINDS = {
    "groups": {"groups": True},
    "signals": {"information": CORRELATED},
    "both": {"groups": True, "information": CORRELATED | {"lags": 1}},
}
FEATURES = [(), ("gaps", "late", "ragged"), ("white", "lags"), ("exact", "gaps"), ("information",)]
every_problem = pytest.mark.parametrize(
    ("seed", "features", "kind"),
    [(seed, features, kind) for seed, features in enumerate(FEATURES) for kind in KINDS],
)


@every_problem
def test_the_likelihood_and_the_smoother(seed, features, kind):
    posterior, values = problem(seed, features, **KINDS[kind])
    dense = DenseFactors(posterior, values)
    assert posterior.log_likelihood(values) == pytest.approx(dense.log_likelihood(), abs=1e-7)
    mean = posterior.smooth(values).innovations
    np.testing.assert_allclose(mean, dense.conditional(dense.shocks)[0], atol=1e-7)


@every_problem
def test_the_score(seed, features, kind):
    posterior, values = problem(seed, features, presample=3 * (seed % 2), **KINDS[kind])
    x, at = np.array([values[name] for name in posterior.names]), posterior.log_likelihood
    slopes = [(at(x + step) - at(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(posterior.score(x), slopes, rtol=1e-4, atol=1e-4)


def test_a_presample_only_conditions():
    posterior, values = problem(1, ["gaps"], presample=5, **KINDS["both"])
    expected = DenseFactors(posterior, values).log_likelihood(5)
    assert posterior.log_likelihood(values) == pytest.approx(expected, abs=1e-7)


def test_draws_of_the_shocks_have_the_dense_covariance():
    posterior, values = problem(2, ["gaps"], periods=24, **KINDS["both"])
    rng = np.random.default_rng(0)
    draws = np.array([posterior.smooth(values, rng).innovations.ravel() for _ in range(3000)])
    dense = DenseFactors(posterior, values)
    mean, covariance = dense.conditional(dense.shocks)
    white = (draws - mean.ravel()) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    assert np.abs(white.T @ white / 3000 - np.eye(72)).max() < 5.5 / 3000**0.5


def test_the_signal_is_as_documented():
    posterior, values = problem(0, information=CORRELATED | {"leading": 2})
    blocks = [
        [[values[f"{x}[scale]"] * values[f"{x}[{s},{j}]"] for j in columns] for s in MODEL.shocks]
        for x, columns in (("signal", "1234"), ("leading", "12"))
    ]
    A = np.hstack(blocks) * np.sqrt(factors_in(posterior.panel).sizes)
    expected = A @ np.linalg.inv(linalg.sqrtm(np.eye(6) + A.T @ A))
    np.testing.assert_allclose(space_at(posterior, values).signal, expected[:, :4], atol=1e-12)


@pytest.mark.parametrize(
    "table", [CORRELATED, {"feedback": False}, {"errors": "correlated", "feedback": False}]
)
def test_with_nothing_to_say_the_likelihood_is_the_smaller_panel_s(table):
    (small, own), (large, values) = problem(3, ["gaps"]), problem(3, ["gaps"], information=table)
    values |= {name: 0.0 for name in values if name.endswith("[scale]")}
    assert large.log_likelihood(values) == pytest.approx(small.log_likelihood(own), abs=1e-9)
    assert {name: large.priors[name] for name in small.names} == small.priors
    assert {"error_ar[i0]", "error_sd[i6]", "loading[i3,a]"} <= set(large.follower_priors)


def test_impossible_correlations_have_no_density():
    posterior, values = problem(0, ["information"], groups=True)
    values |= {"error_corr[x0,x3]": 0.9, "error_corr[x0,z0]": 0.9, "error_corr[x3,z0]": -0.9}
    assert posterior.log_likelihood(values) == posterior.log_prior(values) == -np.inf
    with pytest.raises(EstimationError, match="positive definite"):
        posterior.smooth(values)


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_the_prior_of_the_correlations_integrates_to_one(size):
    groups = ErrorGroups(np.arange(size), (range(size),))
    points = np.random.default_rng(0).uniform(-1, 1, (100_000, size * (size - 1) // 2))
    share = np.mean(np.linalg.eigvalsh(groups.matrix(points))[:, 0] > 0)
    assert np.exp(groups.log_share) == pytest.approx(share, rel=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_missing_errors_are_drawn_from_their_conditional(seed):
    posterior, values = problem(seed, ["information"], groups=True, periods=14)
    space, rng = space_at(posterior, values), np.random.default_rng(seed)
    cells = (np.arange(14) * len(space.error_sd) + space.grouped[:, None]).ravel()
    whole = Dense(space, posterior.panel.data.to_numpy()).errors[np.ix_(cells, cells)]
    errors = np.where(rng.random((5, 14)) < 0.4, np.nan, rng.standard_normal((5, 14)))
    gone = np.isnan(errors).ravel()
    gain = np.linalg.solve(whole[~gone][:, ~gone], whole[~gone][:, gone]).T

    def filled(noise):
        given = space.error_ar[space.grouped], space.error_covariance, noise.reshape(5, 14)
        return fill_together(errors, *given).ravel()[gone]

    mean = filled(np.zeros(70))
    root = np.array([filled(unit) - mean for unit in np.eye(70)])
    np.testing.assert_allclose(mean, gain @ errors.ravel()[~gone], atol=1e-9)
    np.testing.assert_allclose(
        root.T @ root, (whole[gone] - gain @ whole[~gone])[:, gone], atol=1e-9
    )


def test_followers_alone_cannot_be_estimated():
    panel = problem(0, **KINDS["signals"])[0].panel
    with pytest.raises(EstimationError, match="Add anchors"):
        dr.Posterior(MODEL, panel.select([f"i{j}" for j in range(7)]))


@pytest.mark.parametrize("own", [{"rho_a": 0.2, "stderr_e_a": 5}, {"stderr_e_a": 0}, {"rho_a": 1}])
def test_default_priors_ignore_the_file_s_values_for_estimated_parameters(own):
    posterior = problem(0, ["information", "lags"], information={"feedback": False})[0]
    other = dr.Posterior(MODEL.with_parameters(own), posterior.panel)
    assert (other.priors, other.follower_priors) == (posterior.priors, posterior.follower_priors)
