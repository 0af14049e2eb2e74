"""Factors with every start, the model file's scales and trends, and samples of extreme shapes."""

import numpy as np
import pytest

import datarich as dr
from datarich.panel.panel import with_cells
from datarich.posterior.filtering import smooth_shifted
from datarich.posterior.posterior import density_of
from datarich.posterior.presamples import log_likelihoods
from tests.dense import SMALL_MODEL, differences, frame_of, space_at
from tests.dense_factors import DenseFactors, assert_normal
from tests.shared_errors import MODEL, values_for, with_factors
from tests.statespace.problems import PROBLEMS, SERIES, STUDENT, made

UNSEEN_ROOT = SMALL_MODEL.replace("var y", "var p y").replace("a = rho", "p = p(-1) + y; a = rho")
KINDS = PROBLEMS | {"unobserved unit root": (UNSEEN_ROOT, SERIES)}
LATER = {"periods": ["1990Q1", "1993Q2"]} | STUDENT


def given_factors(model, series, periods, last, gaps=True, **options):
    """A posterior whose factors end in period `last`, with values and latent scales."""
    rng = np.random.default_rng(periods)
    data, factors = (rng.standard_normal((periods, n)) for n in (len(series), 4))
    factors[last + 1 :] = np.nan
    if gaps:
        data[[0, 7], 1] = data[-2:, 0] = data[3] = factors[[0, 4], :2] = factors[6, 2:] = np.nan
    data = np.pad(data, ((model.observation.first_obs - 1, 0), (0, 0)))
    panel = dr.Posterior(
        model, dr.Panel.from_frame(frame_of(data, series), series, **options)
    ).panel
    posterior = dr.Posterior(model, with_factors(panel, *np.hsplit(factors, 2)))
    latent = np.exp(0.5 * rng.standard_normal((periods, len(posterior.scale_names))))
    return posterior, values_for(posterior, rng), latent


def dense_of(text, posterior, values, latent):
    """With the trends and the scales written from the model file's numbers."""
    space, data = space_at(posterior, values), posterior.panel.data.to_numpy()
    rows = posterior.model.observation.first_obs + np.arange(len(data))
    slopes, sizes = {}, np.ones((len(data), len(posterior.model.shocks)))
    if "y (drift/10)" in text:
        slopes = {"y": values["drift"] / 10, "r": 0.02 * values["kappa"]}
    if "c (share)" in text:
        slopes, sizes[3:7, 1] = {"c": values["share"]}, 2
    if "scales 3, 0" in text:
        sizes[rows <= 6, 0], sizes[rows == 12, 0] = 3, 0
        sizes[(rows >= 6) & (rows <= 9), 2] = 1.5 / values["stderr_e_r"]
    # As in Dynare, the first period is never scaled.
    L = space.shock_factor
    scheduled = {t: np.linalg.solve(L, x[:, None] * L) for t, x in enumerate(sizes) if t}
    growth = space.loadings @ [slopes.get(name, 0) for name in posterior.concepts]
    data = data - np.outer(rows, growth)
    return DenseFactors(posterior, values, latent, data=data, scheduled=scheduled)


def assert_dense(posterior, values, latent, dense, score=True):
    x = np.array([values[name] for name in posterior.names])
    expected = dense.log_likelihood(posterior.panel.presample)
    assert posterior.log_likelihood(x, latent) == pytest.approx(expected, abs=1e-7)
    if score:
        slopes = differences(posterior, x, scales=latent)
        np.testing.assert_allclose(posterior.score(x, latent), slopes, rtol=1e-5, atol=1e-5)
    found, grouped = smooth_shifted(posterior, x, latent), space_at(posterior, x).grouped
    first = int(posterior.model.observation.start == "wide")  # whose first y is its start
    moved = [i for i, name in enumerate(posterior.model.variables) if name != "p"]
    for ours, quantity in (
        (posterior.smooth(x, None, latent).innovations, dense.shocks),
        (found.path.innovations, dense.shocks),
        (found.path.variables[first:, moved], dense.variables[first:, moved]),
        (found.errors.T, dense.errors[:, grouped]),
        (found.factors[:-1], dense.factors[:-1]),
    ):
        if ours.size:
            np.testing.assert_allclose(ours, dense.conditional(quantity)[0], atol=1e-7)


@pytest.mark.parametrize(("last", "volatility"), [(15, None), (7, None), (0, None), (9, LATER)])
@pytest.mark.parametrize("kind", KINDS)
def test_with_any_start_trends_and_stated_scales(kind, last, volatility):
    text, series = KINDS[kind]
    if volatility and "first_obs=3" in text:
        volatility = volatility | {"periods": ["1990Q3", "1993Q4"]}
    # A flat prior has no normalisation, but a presample takes it away.
    options = {"presample": 3 * ("diffuse" in kind), "volatility": volatility}
    posterior, values, latent = given_factors(dr.parse_model(text), series, 16, last, **options)
    assert_dense(posterior, values, latent, dense_of(text, posterior, values, latent))


@pytest.mark.parametrize("kind", ["all", "diffuse and more"])
def test_draws_with_other_starts_have_the_dense_covariance(kind):
    text, series = KINDS[kind]
    posterior, values, latent = given_factors(dr.parse_model(text), series, 9, 5)
    x, rng = np.array([values[name] for name in posterior.names]), np.random.default_rng(0)
    draws = np.array([posterior.smooth(x, rng).innovations for _ in range(1000)])
    dense = dense_of(text, posterior, values, latent)
    assert_normal(draws, *dense.conditional(dense.shocks))


@pytest.mark.parametrize(("periods", "last"), [(1, 0), (2, 0), (2, 1), (2, -1)])
@pytest.mark.parametrize("start", ["", "estimation(lik_init=2);"])
def test_a_sample_of_one_or_two_periods(start, periods, last):
    fixed = {"error_sd": dr.Prior("gamma", 1, 0.3)}
    series = {"x0": "y", "x1": "4*pi", "x3": {"concept": "y", "loading": 0.7}}
    made = given_factors(
        dr.parse_model(SMALL_MODEL + start), series, periods, last, gaps=False, defaults=fixed
    )
    assert_dense(*made, DenseFactors(*made))


def test_only_64_sensors_share_and_the_rest_are_collapsed():
    series = {f"x{i}": ["y", "4*pi", "r"][i % 3] for i in range(70)}
    posterior, values, latent = given_factors(MODEL, series, 6, 3, gaps=False)
    density, x = density_of(posterior), np.array([values[name] for name in posterior.names])
    assert density.layout.sharing.tolist() == [True] * 64 + [False] * 6
    assert density.likelihood_at(x).is_collapsed.tolist() == [False] * 64 + [True] * 6
    assert_dense(posterior, values, latent, DenseFactors(posterior, values), score=False)
    step = 1e-5 * np.random.default_rng(0).standard_normal(len(x))
    change = posterior.log_likelihood(x + step) - posterior.log_likelihood(x - step)
    assert 2 * posterior.score(x) @ step == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("last", [15, 12])
@pytest.mark.parametrize("volatility", [None, LATER])
def test_imputed_series_and_factors(last, volatility):
    posterior, values, latent = given_factors(MODEL, SERIES, 16, last, volatility=volatility)
    panel = posterior.panel
    factors, of_series = panel._parts.factors.factors, np.zeros((16, 4))
    of_series[-1, 1:] = of_series[10, 3] = 0.3
    of_factors = np.zeros((16, 4))
    of_factors[[2, last - 1, last]] = 0.2, 0.5, 0.1, 0.7
    panel = with_cells(panel, panel.data.to_numpy(), of_series, factors=(factors, of_factors))
    posterior = dr.Posterior(MODEL, panel)
    assert_dense(posterior, values, latent, DenseFactors(posterior, values, latent))


@pytest.mark.parametrize("presample", [1, 2, 24, 25, 26, 28])
def test_a_bayes_factor_s_presample_may_end_before_or_after_the_factors(presample):
    posterior, values, _ = made("holes", "both", 5)
    x = np.array([[values[name] for name in posterior.names]])
    expected = DenseFactors(posterior, values).log_likelihood(presample)
    assert log_likelihoods(posterior, x, presample)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("kind", ["wide", "diffuse"])
def test_a_bayes_factor_s_presample_with_other_starts(kind):
    text, series = KINDS[kind]
    posterior, values, _ = given_factors(dr.parse_model(text), series, 16, 9)
    x = np.array([[values[name] for name in posterior.names]])
    expected = DenseFactors(posterior, values).log_likelihood(4)
    assert log_likelihoods(posterior, x, 4)[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("panel", ["late starts and groups", "white and exact", "dated"])
def test_simulated_shocks_and_errors_have_the_dense_covariance(panel):
    """A simulation takes h for white, as the dense model does within the sample."""
    posterior, values, _ = made(panel, "both", 0)
    space, dense = space_at(posterior, values), DenseFactors(posterior, values)
    many = space_at(posterior, np.array([[values[name] for name in posterior.names]]))
    history = many.take(np.zeros(20_000, int)).simulate(4, np.random.default_rng(0))
    count = len(space.error_sd) - 7  # the information series come last
    draws = np.concatenate([history.innovations, history.errors[..., :count]], axis=-1)
    rows = np.concatenate([dense.shocks, dense.errors[:, :count]], axis=1)[:4]
    rows = rows.reshape(-1, rows.shape[-1])
    assert_normal(draws, 0, rows @ rows.T)
