import math

import numpy as np
import pytest
from scipy import integrate, linalg

import datarich as dr
from datarich import analysis
from datarich.analysis.bands import quantiles
from datarich.errors import FitError, ModelError
from datarich.model import parse_model
from tests.analysis.samples import sample_near
from tests.dense import SMALL_MODEL, Dense, random_problem

TRENDS = """
var walk growth cycle level twice gap idle season;
varexo e u;
model(linear);
walk = walk(-1) + e;
growth = walk - walk(-1);
cycle = 0.9*cycle(-1) + u;
level = 0.5*level(-1) + 0.5*walk + cycle;
twice = twice(-1) + walk;
gap = level - walk;
idle = idle(-1);
season = -season(-1) + u;
end;
shocks; var e; stderr 2; var u; stderr 1; end;
"""


def hp_moment(density, smoothing, lag=0):
    def integrand(w):
        strength = 16 * smoothing * np.sin(w / 2) ** 4
        return (strength / (1 + strength)) ** 2 * density(w) * np.cos(lag * w) / np.pi

    return integrate.quad(integrand, 0, np.pi, points=[0.03, 0.2], epsabs=1e-12, limit=200)[0]


def test_moments_match_scipy():
    solution = dr.load_model("bgg_gk").solve()
    transition = np.zeros((30, 30))
    transition[:, solution.lagged] = solution.transition
    covariance = linalg.solve_discrete_lyapunov(transition, solution.impact @ solution.impact.T)
    sd, result = np.sqrt(np.diag(covariance)), analysis.moments(solution, lags=2)
    np.testing.assert_allclose(result["sd"], sd, rtol=1e-8)
    np.testing.assert_allclose(result["correlation"], covariance / np.outer(sd, sd), atol=1e-8)
    second = np.diag(transition @ transition @ covariance) / sd**2
    np.testing.assert_allclose(result["autocorrelation"].sel(lag=2), second, atol=1e-8)
    own = linalg.solve_discrete_lyapunov(transition, np.outer(*[solution.impact[:, 3]] * 2))
    shares = analysis.variance_decomposition(solution).sel(component="e_F")
    np.testing.assert_allclose(shares, np.diag(own) / sd**2, atol=1e-8)


@pytest.mark.parametrize("smoothing", [6.25, 1600, 129_600])
def test_hp_moments_match_the_spectrum_with_unit_roots(smoothing):
    solution = parse_model(TRENDS).solve()
    result = analysis.moments(solution, hp=smoothing)
    densities = {
        "cycle": lambda w: 1 / (1.81 - 1.8 * np.cos(w)),
        "walk": lambda w: 4 / (2 * np.sin(w / 2)) ** 2,
        "twice": lambda w: 4 / (2 * np.sin(w / 2)) ** 4,
    }
    for name, density in densities.items():
        own, variance = result.sel(variable=name), hp_moment(density, smoothing)
        assert float(own["sd"]) ** 2 == pytest.approx(variance, rel=1e-7)
        third = hp_moment(density, smoothing, 3) / variance
        assert float(own["autocorrelation"].sel(lag=3)) == pytest.approx(third, abs=1e-7)
    assert result["sd"].sel(variable="season") == math.inf
    parts = [
        hp_moment(lambda w, f=densities[name]: f(w) / (1.25 - np.cos(w)), smoothing) * weight
        for name, weight in (("walk", 0.25), ("cycle", 1))
    ]
    shares = analysis.variance_decomposition(solution, variables="level", hp=smoothing)
    np.testing.assert_allclose(shares[0], np.divide(parts, sum(parts)), atol=1e-7)


def test_a_unit_root_spoils_only_what_it_reaches():
    solution = parse_model(TRENDS).solve()
    result = analysis.moments(solution)
    sd = result["sd"].to_series()
    assert list(sd.index[np.isinf(sd)]) == ["walk", "level", "twice", "season"]
    assert sd["growth"] == pytest.approx(2) and sd["idle"] == 0
    # gap = (cycle − 0.5 e) / (1 − 0.5 L), though both of its terms have a unit root.
    assert sd["gap"] ** 2 == pytest.approx(1 / 0.75 + 1.45 / (0.55 * 0.75 * 0.19))
    assert result["correlation"].sel(variable=["walk", "idle"]).isnull().all()
    shares = analysis.variance_decomposition(solution, [1, math.inf], variables="level")[0]
    np.testing.assert_allclose(shares, [[0.5, np.nan], [0.5, np.nan]])


def test_series_moments_and_forecast_errors_match_the_dense_covariance():
    posterior, values = random_problem(1, ["lags"], periods=6)
    system, point = posterior.state_space(values), analysis.at(posterior, values)
    dense, n = Dense(system, posterior.panel.data.to_numpy()), len(system.error_ar)
    result, sd = analysis.moments(point, series=True), np.sqrt(np.diag(dense.covariance)[:n])
    np.testing.assert_allclose(result["mean"], system.loadings @ system.level)
    np.testing.assert_allclose(result["correlation"], dense.covariance[:n, :n] / np.outer(sd, sd))
    later = np.diag(dense.covariance[:n, 2 * n : 3 * n]) / sd**2
    np.testing.assert_allclose(result["autocorrelation"].sel(lag=2), later)

    shares = analysis.variance_decomposition(point, [3, 2000, math.inf], series=True)
    shocks = np.sum(dense.rows[2 * n : 3 * n, len(system.lagged) :].reshape(n, -1, 3) ** 2, axis=1)
    parts = np.column_stack(
        [shocks, system.error_sd**2 * np.polyval([1, 1, 1], system.error_ar**2)]
    )
    np.testing.assert_allclose(
        shares.sel(horizon=3), parts / parts.sum(axis=1)[:, None], atol=1e-12
    )
    np.testing.assert_allclose(shares[..., 1], shares[..., 2], atol=1e-10)


def test_filtered_series_include_their_error():
    posterior, values = random_problem(2, [])
    point = analysis.at(posterior, values)
    ar, sd = values["error_ar[x0]"], values["error_sd[x0]"]
    error = hp_moment(lambda w: sd**2 / (1 + ar**2 - 2 * ar * np.cos(w)), 1600)
    series, concept = (
        analysis.moments(point, hp=1600, **x) for x in ({"series": "x0"}, {"variables": "y"})
    )
    assert series["sd"].item() ** 2 == pytest.approx(concept["sd"].item() ** 2 + error)


def test_bands_of_responses_are_quantiles_over_the_draws():
    posterior, values = random_problem(3, [])
    sample, model = sample_near(posterior, values, 40, spread=0.1), posterior.model
    solved = [
        model.with_parameters(dict(zip(model.priors, x, strict=False)))
        for x in sample.state_parameters
    ]
    each = np.array([one.solve().irf(8) for one in solved])
    result = analysis.impulse_responses(sample, 8, level=0.8)
    expected = [each.mean(axis=0), *np.quantile(each, [0.1, 0.5, 0.9], axis=0)]
    np.testing.assert_allclose(result, np.stack(expected, axis=-1), atol=1e-12)
    assert result.dims == ("shock", "variable", "horizon", "statistic")
    assert "80% band" in result.attrs["band"] and "40 posterior draws" in result.attrs["band"]


def test_expressions():
    solution = parse_model(SMALL_MODEL).solve()
    result = analysis.impulse_responses(solution, 6, variables=["y", "y - y(-1)", "4*pi"])
    plain = solution.irf(6)
    np.testing.assert_allclose(result[:, 0], plain[:, 0])
    np.testing.assert_allclose(result[:, 1], np.diff(plain[:, 0], prepend=0), atol=1e-12)
    assert analysis.moments(solution, "4*pi")["mean"].item() == pytest.approx(2)


def test_a_model_with_no_states():
    text = "var x; varexo e; model(linear); x = 3*e; end; shocks; var e; stderr 1; end;"
    result = analysis.moments(parse_model(text).solve(), lags=1)
    assert (result["sd"].item(), result["autocorrelation"].item()) == (3, 0)


def test_quantiles_keep_infinity_and_nan():
    values = np.array([[1, np.inf, 1], [2, np.inf, np.nan], [4, np.inf, 3]])
    np.testing.assert_equal(quantiles(values, [0.75]), [[3], [np.inf], [np.nan]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: analysis.moments(s, "Pi"), 'Did you mean "pi"'),
        (lambda s: analysis.moments(s, "2*zz"), "zz"),
        (lambda s: analysis.moments(s.model), "Call .solve"),
        (lambda s: analysis.moments(s, hp=True), "1600"),
        (lambda s: analysis.moments(s, level=90), "between 0 and 1"),
        (lambda s: analysis.moments(s, series=True), "needs data"),
        (lambda s: analysis.smoothed_shocks(s), "needs data"),
        (lambda s: analysis.impulse_responses(s, 0), "whole number"),
        (lambda s: analysis.impulse_responses(s, shocks=[]), "name of a shock"),
        (lambda s: analysis.variance_decomposition(s, [4], hp=1600), "two-sided"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((FitError, ModelError), match=message):
        call(parse_model(SMALL_MODEL).solve())
