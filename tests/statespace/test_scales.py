"""Dated scales and given Student's scales, against one dense Gaussian density."""

import numpy as np
import pytest
from scipy import signal, stats

import datarich as dr
from datarich.errors import EstimationError
from datarich.posterior.posterior import density_of
from datarich.statespace.error_groups import fill_errors, fill_together
from tests.dense import SMALL_MODEL, Dense, differences, frame_of, space_at
from tests.dense_factors import DenseFactors
from tests.shared_errors import problem, scales_by_hand
from tests.statespace.problems import every_scaled_problem, scaled_problem

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")


@every_scaled_problem
def test_the_likelihood_and_the_smoother(seed, kind):
    posterior, values, latent = scaled_problem(seed, kind)
    dense = DenseFactors(posterior, values, latent)
    assert posterior.log_likelihood(values, latent) == pytest.approx(
        dense.log_likelihood(), abs=1e-7
    )
    mean = posterior.smooth(values, scales=latent).innovations
    np.testing.assert_allclose(mean, dense.conditional(dense.shocks)[0], atol=1e-7)


@every_scaled_problem
def test_the_score(seed, kind):
    posterior, values, latent = scaled_problem(seed, kind, presample=3 * (seed % 2))
    x = np.array([values[name] for name in posterior.names])
    expected = differences(posterior, x, 1e-4, latent)
    np.testing.assert_allclose(posterior.score(x, latent), expected, rtol=1e-5, atol=1e-5)


def test_the_gradient_through_collapsed_series():
    posterior, values, latent = scaled_problem(3, "all")
    x = np.array([values[name] for name in posterior.names])
    likelihood = density_of(posterior).likelihood_at(x)
    assert likelihood.is_collapsed.sum() > 10
    found = likelihood.with_gradient(x[likelihood.moving], likelihood.collapse(x, latent=latent))[
        1
    ].parameters
    np.testing.assert_allclose(found, posterior.score(x, latent)[likelihood.moving], atol=1e-7)


def test_a_presample_only_conditions():
    posterior, values, latent = scaled_problem(1, "all", presample=5)
    expected = DenseFactors(posterior, values, latent).log_likelihood(5)
    assert posterior.log_likelihood(values, latent) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("start", ["lik_init=2", "diffuse_filter"])
def test_scales_are_the_model_files_own_with_any_start(start):
    posterior, values, _ = scaled_problem(0, "dated")
    text = (
        SMALL_MODEL.replace("g = rho_g*g(-1)", "g = g(-1)") if "diffuse" in start else SMALL_MODEL
    )
    block = "".join(f"var {x}; periods 13:14; scales 3;" for x in posterior.model.shocks)
    theirs = (
        f"{text} heteroskedastic_shocks; {block} end; estimation({start}, heteroskedastic_filter);"
    )
    values |= {
        x: 1 + 2 * (x[-7:-1] in ("1993Q1", "1993Q2") and x[0] == "s")
        for x in values
        if "_scale" in x
    }
    ours = dr.Posterior(dr.parse_model(f"{text} estimation({start});"), posterior.panel)
    plain = dr.Posterior(dr.parse_model(theirs), problem(0, periods=28)[0].panel)
    expected = plain.log_likelihood({name: values[name] for name in plain.names})
    assert ours.log_likelihood(values) == pytest.approx(expected, abs=1e-7)
    x = np.array([values[name] for name in ours.names])
    np.testing.assert_allclose(ours.score(x), differences(ours, x), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", [1, 2])
def test_draws_of_the_shocks_have_the_dense_covariance(seed):
    posterior, values, latent = scaled_problem(seed, "all")
    rng, scales = np.random.default_rng(0), scales_by_hand(posterior, values, latent, 28)[0]
    draws = [posterior.smooth(values, rng, latent).innovations / scales for _ in range(1500)]
    dense = DenseFactors(posterior, values, latent)
    mean, covariance = dense.conditional(dense.shocks / scales[..., None])
    sizes, axes = np.linalg.eigh(covariance)
    white = (np.reshape(draws, (1500, 84)) - mean.ravel()) @ (axes / np.sqrt(np.abs(sizes)))[
        :, sizes > 1e-8
    ]
    assert np.abs(white.T @ white / 1500 - np.eye(white.shape[1])).max() < 5.5 / 1500**0.5


@pytest.mark.parametrize("together", [False, True])
def test_missing_and_imputed_errors_are_drawn_from_their_conditional(together):
    posterior, values = problem(0, ["information"], groups=True, periods=14)
    if not together:
        values |= {name: 0.0 for name in values if name.startswith("error_corr")}
    space, rng = space_at(posterior, values), np.random.default_rng(0)
    rows, count = space.grouped, len(space.error_sd)
    scales, cells = (
        np.exp(rng.standard_normal((14, count))),
        (np.arange(14) * count + rows[:, None]).ravel(),
    )
    whole = Dense(space, posterior.panel.data.to_numpy(), errors=scales).errors[
        np.ix_(cells, cells)
    ]
    errors = np.where(rng.random((5, 14)) < 0.4, np.nan, rng.standard_normal((5, 14)))
    imputation_variances, seen = (
        rng.random((5, 14)) * (rng.random((5, 14)) < 0.3),
        np.isfinite(errors).ravel(),
    )
    gain = np.linalg.solve(
        (whole + np.diag(imputation_variances.ravel()))[seen][:, seen], whole[seen]
    ).T

    def filled(noise):
        rest = noise.reshape(5, 14), scales.T[rows], imputation_variances
        if together:
            return fill_together(
                errors, space.error_ar[rows], space.error_covariance, *rest
            ).ravel()
        return fill_errors(errors, space.error_ar[rows], space.error_sd[rows], *rest).ravel()

    mean = filled(np.zeros(70))
    root = np.array([filled(unit) - mean for unit in np.eye(70)])
    np.testing.assert_allclose(mean, gain @ errors.ravel()[seen], atol=1e-9)
    np.testing.assert_allclose(root.T @ root, whole - gain @ whole[seen], atol=1e-9)


def test_simulated_innovations_are_students_times_their_dated_scales():
    posterior, values, _ = scaled_problem(1, "all")
    values |= {name: 4.0 for name in values if "_dof[" in name}
    space = space_at(posterior, np.tile([values[name] for name in posterior.names], (4000, 1)))
    history = space.simulate(28, np.random.default_rng(0))
    shocks, errors = scales_by_hand(posterior, values, np.ones((28, 99)), 28)
    new = (history.errors[:, 1:] - space.error_ar[:, None] * history.errors[:, :-1]) / errors[1:]
    for x in ((history.innovations / shocks)[:, 12, 0], *(new[:, 12] / space.error_sd).T):
        assert stats.kstest(x, stats.t(4).cdf).pvalue > 1e-3


def test_students_likelihood_needs_its_scales():
    posterior, values, latent = scaled_problem(0, "shocks")
    with pytest.raises(EstimationError, match="no closed form"):
        posterior.log_likelihood(values)
    with pytest.raises(EstimationError, match=r"each of the 3 posterior.scale_names"):
        posterior.log_likelihood(values, -latent)
    with pytest.raises(EstimationError, match="no closed form"):
        dr.find_mode(posterior.model, posterior.panel)


@pytest.mark.parametrize("volatility", [{"periods": ["2010Q1", "2010Q2"]}, {"shocks": "student"}])
def test_the_slow_return_from_an_outlier_does_not_inflate_a_default_prior(volatility):
    shocks = np.random.default_rng(0).standard_normal(160)
    shocks[80:82] = 30
    frame = frame_of(signal.lfilter([1], [1, -0.9], shocks)[:, None], ["y"])
    panel = dr.Panel.from_frame(frame, volatility=volatility)
    assert dr.Posterior(dr.parse_model(SMALL_MODEL), panel).priors[
        "error_sd[y]"
    ].mean == pytest.approx(0.5, 0.2)
