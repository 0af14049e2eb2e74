"""Trends, changing variances and the two other starts, against dense algebra and statsmodels."""

import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import datarich as dr
from datarich import analysis
from datarich.errors import EstimationError
from datarich.posterior.filtering import predictions
from datarich.posterior.posterior import density_of
from tests.dense import Dense, differences, frame_of
from tests.statespace.problems import LEVELS, PAIR, PROBLEMS, SERIES, varying_problem

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")


@pytest.mark.parametrize("presample", [0, 1, 4])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_score_matches_differences(kind, presample):
    posterior, x = varying_problem(kind, presample, presample=presample)
    np.testing.assert_allclose(posterior.score(x), differences(posterior, x), rtol=1e-6, atol=1e-4)


def dense_of(kind, posterior, x):
    """Written from the model file's numbers, on the plain model's state space."""
    space, values = posterior.state_space(x), dict(zip(posterior.names, x, strict=True))
    data, first = posterior.panel.data.to_numpy(), posterior.model.observation.first_obs
    if kind in ("trends", "all"):
        slopes = {"y": values["drift"] / 10, "r": 0.02 * values["kappa"]}
        growth = space.loadings @ [slopes.get(name, 0) for name in posterior.concepts]
        data = data - np.outer(first + np.arange(len(data)), growth)
    dense, n, k = Dense(space, data), len(space.lagged), 3
    L = space.shock_factor
    for t in range(1, len(data)) if kind in ("scales", "all") else ():
        row = first + t
        size = 1.5 / values["stderr_e_r"] if 6 <= row <= 9 else 1
        mix = np.linalg.solve(L, np.diag([3 if row <= 6 else row != 12, 1, size]) @ L)
        dense.prior[n + t * k : n + (t + 1) * k, n + t * k : n + (t + 1) * k] = mix @ mix.T
    if kind in ("wide", "all"):
        count = len(space.impact)
        dense.prior = linalg.block_diag(10 * np.eye(count), dense.prior[n + k :, n + k :])
        dense.variables = [np.eye(count, len(dense.prior))]
        for t in range(len(data) - 1):
            dense.variables.append(space.transition @ dense.variables[-1][space.lagged])
            dense.variables[-1][:, count + t * k : count + (t + 1) * k] += space.impact
    seen = np.isfinite(data).ravel()
    dense.rows = np.vstack([space.loadings @ space.design @ y for y in dense.variables])[seen]
    dense.covariance = dense.rows @ dense.prior @ dense.rows.T + dense.errors[np.ix_(seen, seen)]
    return dense


@pytest.mark.parametrize("kind", ["trends", "scales", "wide", "all"])
def test_the_likelihood_and_the_smoother_are_those_of_one_large_normal(kind):
    posterior, x = varying_problem(kind)
    dense = dense_of(kind, posterior, x)
    assert posterior.log_likelihood(x) == pytest.approx(dense.log_likelihood(), abs=1e-7)
    path, point = posterior.smooth(x), analysis.at(posterior, x)
    np.testing.assert_allclose(path.variables, dense.variables @ dense.conditional()[0], atol=1e-7)
    fitted = analysis.fitted_series(point, "x2")
    seen = np.isfinite(fitted["data"].values)
    np.testing.assert_allclose(
        fitted["fitted"].values[seen], fitted["data"].values[seen], atol=1e-7
    )


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_decomposition_adds_up_to_the_data(kind):
    posterior, x = varying_problem(kind, gaps=False)
    parts = analysis.historical_decomposition(analysis.at(posterior, x), series=True)
    np.testing.assert_allclose(parts.sum("component").T, posterior.panel.data, atol=1e-6)


def test_collapsed_series_lose_their_trends_too():
    series = SERIES | {f"z{i}": {"concept": ["y", "r"], "errors": "independent"} for i in range(18)}
    posterior, x = varying_problem("trends", series=series, gaps=False)
    assert density_of(posterior).collapsible.any()
    expected = dense_of("trends", posterior, x).log_likelihood()
    assert posterior.log_likelihood(x) == pytest.approx(expected, abs=1e-6)


def test_a_demeaned_trend_keeps_its_centre_in_a_forecast():
    text = """var y; varexo e; parameters g; g = 0.5; model; y = e; end; shocks; var e = 1; end;
    observation_trends; y (g); end; varobs y; estimation(prefilter=1);"""
    model = dr.parse_model(text)
    posterior = dr.Posterior(model, dr.varobs_panel(model, frame_of(np.arange(9.0), "y")))
    assert posterior.log_likelihood({}) == pytest.approx(
        stats.norm.logpdf(np.arange(-4, 5) / 2).sum()
    )
    ahead = analysis.forecast(analysis.at(posterior, {}), 3, draws=10)["series_mean"]
    np.testing.assert_allclose(ahead[0], [2.5, 3, 3.5])


def test_a_trend_cannot_be_taken_out_twice():
    with pytest.raises(EstimationError, match='"hp" takes out the trend'):
        varying_problem("trends", series={"x0": {"concept": "y", "transform": ["hp"]}, "x1": "r"})


def exact_diffuse(posterior, x, ahead=0):
    """statsmodels' smoother on the lagged variables and the errors, from Dynare's start."""
    space, data = posterior.state_space(x), posterior.panel.data.to_numpy()
    (n, k), p = space.impact.shape, len(space.error_sd)
    T = np.zeros((n, n))
    T[:, space.lagged] = space.transition
    roots = linalg.schur(T, sort=lambda a, b: np.hypot(a, b) > 1 - 1e-6)
    U = roots[1][:, : roots[2]]
    U = U @ np.linalg.inv(np.linalg.qr(U[space.lagged])[1])
    T, R = (
        linalg.block_diag(T, np.diag(space.error_ar)),
        linalg.block_diag(space.impact, np.diag(space.error_sd)),
    )
    U = np.vstack([U, np.zeros((p, U.shape[1]))])
    rest = linalg.null_space(U.T)
    stable = linalg.solve_discrete_lyapunov(rest.T @ T @ rest, rest.T @ R @ R.T @ rest)
    # In the coordinates [U, rest], the first states are diffuse.
    basis, d = np.hstack([U, rest]), U.shape[1]
    inverse, smoother = np.linalg.inv(basis), KalmanSmoother(p, n + p, k + p)
    smoother.bind(np.ascontiguousarray(np.vstack([data, np.full((ahead, p), np.nan)])))
    smoother["design"] = np.hstack([space.loadings @ space.design, np.eye(p)]) @ basis
    smoother["transition"], smoother["selection"] = inverse @ T @ basis, inverse @ R
    smoother["state_cov"], start = np.eye(k + p), Initialization(n + p)
    start.set((0, d), "diffuse")
    start.set((d, n + p), "known", stationary_cov=stable)
    smoother.initialize(start)
    return smoother.smooth(), basis[:n]


def seen_roots(seed, **options):
    """Without the price, whose unit root statsmodels would wait for to the end."""
    text = LEVELS.replace("p = p(-1) + gap", "p = gap")
    posterior, x = varying_problem("diffuse", seed, **options)
    return dr.Posterior(dr.parse_model(f"{text}estimation(diffuse_filter);"), posterior.panel), x


@pytest.mark.parametrize(("seed", "presample"), [(0, 0), (1, 0), (2, 1), (3, 5)])
def test_the_diffuse_likelihood_and_smoother_are_those_of_statsmodels(seed, presample):
    posterior, x = seen_roots(seed, presample=presample, series=PAIR | {"x2": "gap"})
    theirs, to_variables = exact_diffuse(posterior, x)
    assert posterior.log_likelihood(x) == pytest.approx(theirs.llf_obs[presample:].sum(), abs=1e-6)
    expected = (to_variables @ theirs.smoothed_state).T
    np.testing.assert_allclose(posterior.smooth(x).variables, expected, atol=1e-6)


def test_diffuse_draws_and_predictions_have_the_variances_of_statsmodels():
    posterior, x = seen_roots(4, periods=9, series=PAIR | {"x2": "gap"})
    theirs, to_variables = exact_diffuse(posterior, x, ahead=2)
    rng = np.random.default_rng(0)
    draws = np.array([posterior.smooth(x, rng).variables[0, 1:] for _ in range(600)])
    variances = np.diag(to_variables @ theirs.smoothed_state_cov[..., 0] @ to_variables.T)[1:]
    np.testing.assert_allclose(draws.var(axis=0), variances, rtol=0.2)
    ((means, covariances),) = predictions(posterior, x[None], np.ones((1, 11, 0)), np.arange(3), 2)
    design, states = theirs.design[..., 0], theirs.smoothed_state_cov[..., -2:].T
    np.testing.assert_allclose(means, (design @ theirs.smoothed_state[:, -2:]).T, atol=1e-6)
    np.testing.assert_allclose(covariances, design @ states @ design.T, atol=1e-6)


@pytest.mark.parametrize("level", [0, 1e3, 1e6])
def test_a_random_walk_has_the_likelihood_of_its_differences_at_any_level(level):
    text = "var y p; varexo e; model; y = y(-1) + e; p = p(-1) + e; end; shocks; var e = 4; end;"
    model, steps = dr.parse_model(f"{text} unit_root_vars y;"), np.sin(np.arange(30))
    panel = dr.Panel.from_frame(
        frame_of(level + steps.cumsum(), "y"), {"y": {"concept": "y", "error_sd": 0}}
    )
    posterior = dr.Posterior(model, panel)
    expected = stats.norm.logpdf(steps[1:], scale=2).sum() + stats.norm.logpdf(0)
    assert posterior.log_likelihood({}) == pytest.approx(expected, abs=1e-4)
    # Nothing says where p starts.
    assert posterior.smooth({}, np.random.default_rng(0)).initial[1] == pytest.approx(0, abs=1e-6)


def test_simulated_panels_have_the_scales_and_the_trends():
    posterior, x = varying_problem("all", gaps=False)
    rng = np.random.default_rng(0)
    worlds = [analysis.simulate_panel(posterior, x, seed=rng) for _ in range(60)]
    sizes = np.std([world.shocks["e_a"] for world in worlds], axis=0)
    assert sizes[11] == 0 and 2.3 < sizes[1:6].mean() / sizes[12:].mean() < 3.8
    world, slope = worlds[0], 0.02 * x[posterior.names.index("kappa")]
    np.testing.assert_allclose(world.data["x2"] - world.variables["r"], slope * np.arange(1, 21))
