"""Modes against closed forms, statsmodels, and Dynare 5.3 with mode_compute=4."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import datarich as dr
from datarich.errors import DatarichWarning, EstimationError
from tests.cli.problem import problem
from tests.small_cases import case

Y = 1 + np.random.default_rng(0).standard_normal(50)
N = len(Y)


def noise(rows, mean="a", data=Y, **options):
    """The mode of y = mean + e."""
    text = f"""var y; varexo e; parameters a b; a = 0.4; b = 0.3;
        model; y = {mean} + e; end; shocks; var e; stderr 1; end; varobs y;"""
    model = dr.parse_model(text + f"estimated_params; {rows} end;" * bool(rows))
    return dr.find_mode(model, pd.DataFrame({"y": data}), progress=False, **options)


def evidence(prior_mean, prior_sd):
    """Of Y, if its mean has a normal prior."""
    return stats.multivariate_normal(np.full(N, prior_mean), np.eye(N) + prior_sd**2).logpdf(Y)


def test_the_mean_and_size_of_white_noise():
    mode = noise("a, 0; stderr e, 2;")
    assert (mode.kind, mode.converged) == ("maximum likelihood", True)
    np.testing.assert_allclose(mode.values, [Y.mean(), Y.std()], rtol=1e-8)
    np.testing.assert_allclose(mode.standard_errors, Y.std() / np.sqrt([N, 2 * N]), rtol=1e-6)
    assert mode.log_posterior == pytest.approx(stats.norm(Y.mean(), Y.std()).logpdf(Y).sum())
    assert mode.log_marginal_likelihood is None and "no prior" in mode.message


def test_laplace_is_exact_for_a_normal_posterior():
    mode, precision = noise("a, normal_pdf, 0.5, 0.2;"), N + 25
    assert mode.kind == "posterior mode"
    assert mode.values["a"] == pytest.approx((Y.sum() + 0.5 * 25) / precision, rel=1e-9)
    assert mode.standard_errors["a"] == pytest.approx(precision**-0.5, rel=1e-7)
    assert mode.log_marginal_likelihood == pytest.approx(evidence(0.5, 0.2), abs=1e-6)


@pytest.mark.parametrize(("low", "high", "side"), [(-9, 0.2, "upper"), (1.2, 9, "lower")])
def test_and_for_one_that_a_bound_cuts_off(low, high, side):
    rows = f"a, {(low + high) / 2}, {low}, {high}, normal_pdf, 0.5, 0.3; b, normal_pdf, 0, 0.1;"
    with pytest.warns(DatarichWarning, match="on a bound of a"):
        mode = noise(rows, "a + b")
    covariance = np.linalg.inv(N + np.diag([0.3**-2, 0.1**-2]))
    centre = covariance @ (Y.sum() + np.array([0.5 / 0.3**2, 0]))
    kept = np.diff(stats.norm(centre[0], covariance[0, 0] ** 0.5).cdf([low, high]))[0]
    prior = np.diff(stats.norm(0.5, 0.3).cdf([low, high]))[0]
    expected = evidence(0.5, math.hypot(0.3, 0.1)) + math.log(kept / prior)
    assert mode.log_marginal_likelihood == pytest.approx(expected, abs=1e-6)
    assert mode.values["a"] == (high if side == "upper" else low)
    assert mode.remarks == {"a": f"on its {side} bound"} and mode.converged
    np.testing.assert_allclose(mode.standard_errors, [np.nan, (N + 100) ** -0.5], rtol=1e-6)


def test_the_density_has_no_jacobian():
    """With a gamma prior of shape 4 and rate 2, the mode solves 2 s³ + (N − 3) s² = Σ y²."""
    mode = noise("stderr e, gamma_pdf, 2, 1;", "0")
    root = optimize.brentq(lambda s: 2 * s**3 + (N - 3) * s**2 - Y @ Y, 0.1, 9)
    assert mode.values["stderr_e"] == pytest.approx(root, rel=1e-8)


def test_an_autoregression_matches_statsmodels():
    data = case("maximum_likelihood")[1]["robs"].to_numpy()
    mode = noise("a, 0.5; b, 0.5, -1, 1; stderr e, 1;", "a + b*y(-1)", data)
    peer = SARIMAX(data, order=(1, 0, 0), trend="c").fit(
        method="nm", xtol=1e-9, ftol=1e-12, maxiter=5000, cov_type="approx", disp=False
    )
    size = peer.params[2] ** 0.5
    assert mode.log_likelihood == pytest.approx(peer.llf, abs=1e-7)
    np.testing.assert_allclose(mode.values, [*peer.params[:2], size], rtol=1e-6)
    np.testing.assert_allclose(mode.standard_errors, peer.bse / [1, 1, 2 * size], rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_case_with_no_priors_matches_dynare(seed):
    mode = dr.find_mode(*case("maximum_likelihood"), seed=seed, progress=False)
    table = mode.summary().loc[["phi", "rg", "stderr_eg", "stderr_em"]]
    assert mode.log_likelihood == pytest.approx(-135.08697078, abs=1e-6)
    np.testing.assert_allclose(table["value"], [1.240266, 0.817174, 0.237774, 0.200843], rtol=2e-5)
    np.testing.assert_allclose(table["se"], [0.129398, 0.028316, 0.032192, 0.013686], rtol=2e-4)


def test_a_posterior_mode_matches_dynare():
    mode = dr.find_mode(*case("shock_groups"), progress=False)
    table = mode.summary().loc[["phi", "rg", "pbar", "stderr_eg"]]
    assert mode.log_posterior == pytest.approx(-128.42372518, abs=1e-6)
    assert mode.log_marginal_likelihood == pytest.approx(-141.51436, abs=1e-4)
    np.testing.assert_allclose(table["value"], [1.323617, 0.812625, 0.683638, 0.24896], rtol=2e-5)
    np.testing.assert_allclose(table["se"], [0.119966, 0.027518, 0.032043, 0.031295], rtol=2e-4)


def test_a_panel_with_free_loadings_and_errors_is_at_its_mode():
    mode = dr.find_mode(*problem(), starts=3, progress=False)
    posterior, x = mode.posterior, mode.values.to_numpy()

    def height(x):
        return posterior.log_likelihood(x) + posterior.log_prior(x)

    steps = np.diag(0.01 * mode.standard_errors)
    slopes = [height(x + a) - height(x - a) for a in steps]
    bends = [
        [
            height(x + a + b) - height(x + a - b) - height(x - a + b) + height(x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    assert "loading[y2]" in mode.values and np.abs(slopes).max() < 1e-5
    errors = np.sqrt(np.diag(steps @ np.linalg.inv(-np.array(bends) / 4) @ steps))
    np.testing.assert_allclose(mode.standard_errors, errors, rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_other_starts_find_the_higher_of_two_modes(seed):
    rows = "a, -1, -9, 9, normal_pdf, 0.3, 1;"
    assert noise(rows, "a^2", starts=1).values["a"] < 0
    mode = noise(rows, "a^2", seed=seed)

    def depth(a):
        return N * (a**2 - Y.mean()) ** 2 / 2 + (a - 0.3) ** 2 / 2

    upper, lower = (optimize.minimize_scalar(depth, (a / 2, a, 2 * a)) for a in (1, -1))
    assert mode.values["a"] == pytest.approx(upper.x, abs=1e-6)
    assert -np.diff(mode.maxima["log_posterior"]) == pytest.approx([lower.fun - upper.fun])
    assert "not the one from the starting values" in mode.message


def test_parameters_that_offset_each_other_get_no_standard_error():
    with pytest.warns(DatarichWarning, match="flat in a and b"):
        mode = noise("a, 0.1; b, 0.1; stderr e, 1;", "a + b")
    assert mode.values["a"] + mode.values["b"] == pytest.approx(Y.mean())
    expected = [np.nan, np.nan, Y.std() / math.sqrt(2 * N)]
    np.testing.assert_allclose(mode.standard_errors, expected, rtol=1e-5)


def test_a_likelihood_with_no_maximum_is_not_called_converged():
    data = 0.5 ** np.arange(20.0) * 1e-9 + 1
    mode = noise("a, 0.5; stderr e, 1;", "a*y(-1)", data, starts=2, accept=["scale", "mean"])
    assert not mode.converged and mode.message.startswith("NOT CONVERGED")


@pytest.mark.parametrize("rows", ["", "a, 2, 0, 3, normal_pdf, 1, 1;", "a, 2;"])
def test_a_calibration_is_smoothed_at_the_files_values(rows):
    mode = noise(rows, calibration=bool(rows))
    assert mode.kind == "calibration" and mode.log_marginal_likelihood is None
    assert mode.log_likelihood == pytest.approx(stats.norm(0.4).logpdf(Y).sum())
    np.testing.assert_allclose(mode.smoothed_shocks()[0], Y - 0.4, atol=1e-10)
    np.testing.assert_allclose(mode.forecast(2, draws=4)["series_mean"], 0.4)


def test_rows_without_priors_are_checked_but_not_sampled():
    model, data = case("maximum_likelihood")
    assert dr.check(model, dr.varobs_panel(model, data)).ok
    with pytest.raises(EstimationError, match=r"no prior for phi.*`datarich mode`"):
        dr.estimate(model, data)


@pytest.mark.parametrize("options", [{"starts": 0}, {"seed": -1}, {"starts": 1.5}])
def test_bad_options_are_named(options):
    with pytest.raises(EstimationError, match=next(iter(options))):
        noise("a, 0;", **options)
