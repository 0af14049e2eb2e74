"""A variable brings its trend and its log to every expression, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import datarich as dr
from datarich import analysis
from datarich.errors import EstimationError, ModelError
from tests.dense import differences, frame_of

PRIORS = """shocks; var e; stderr 0.5; var u; stderr 0.3; end;
estimated_params; rho, beta_pdf, 0.6, 0.1; g, normal_pdf, 0.2, 0.1; m, normal_pdf, 1, 0.1; end;"""
HEAD = "var y c; varexo e u; parameters rho g m; rho = 0.6; g = 0.2; m = 1;"
# In both, y or its log is an AR(1) around m, and c or its log is white noise.
LINEAR = f"{HEAD} model(linear); y = (1 - rho)*m + rho*y(-1) + e; c = u; end; {PRIORS}"
LOGLINEAR = f"""{HEAD} model; log(y) = (1 - rho)*m + rho*log(y(-1)) + e; log(c) = u; end;
steady_state_model; y = exp(m); c = 1; end; {PRIORS}"""
TRENDS = "observation_trends; y (g); c (g^2); end;"
RHO, G, M, PERIODS = 0.7, 0.3, 1.2, 16
VALUES = {"rho": RHO, "g": G, "m": M}
X = np.random.default_rng(0).standard_normal(PERIODS)


def model_of(loglinear, more=""):
    return dr.parse_model(
        f"{LOGLINEAR}{more} estimation(loglinear);" if loglinear else LINEAR + more
    )


def posterior_of(model, concept, data=X, **entry):
    series = {"x": {"concept": concept, "error_ar": 0, "error_sd": 0.4} | entry}
    return dr.Posterior(model, dr.Panel.from_frame(frame_of(data, "x"), series))


def moments(now, before, of_c, g=G):
    """Of now·y + before·y(−1) + of_c·c and its error, in the rows 1, 2 and so on."""
    time = np.arange(PERIODS + 1)
    weights = now * np.eye(PERIODS, PERIODS + 1, 1) + before * np.eye(PERIODS, PERIODS + 1)
    of_y = 0.25 * RHO ** np.abs(time[:, None] - time) / (1 - RHO**2)
    noise = (0.09 * of_c**2 + 0.16) * np.eye(PERIODS)
    return weights @ (M + g * time) + of_c * g**2 * time[1:], weights @ of_y @ weights.T + noise


@pytest.mark.parametrize(
    ("loglinear", "concept", "weights"),
    [
        (False, "4*y", (4, 0, 0)),
        (False, "(y)", (1, 0, 0)),
        (False, "y(-1)", (0, 1, 0)),
        (False, "y - y(-1)", (1, -1, 0)),
        (False, "y - c", (1, 0, -1)),
        (False, "rho*y - 2*c", (RHO, 0, -2)),
        (True, "log(y)", (1, 0, 0)),
        (True, "4*log(y/y(-1))", (4, -4, 0)),
        (True, "log(y/c)", (1, 0, -1)),
    ],
)
def test_an_expression_has_its_variables_trends(loglinear, concept, weights):
    posterior = posterior_of(model_of(loglinear, TRENDS), concept)
    expected = stats.multivariate_normal.logpdf(X, *moments(*weights))
    assert posterior.log_likelihood(VALUES) == pytest.approx(expected, rel=1e-10)
    x = np.array([RHO, G, M])
    np.testing.assert_allclose(posterior.score(x), differences(posterior, x), rtol=1e-6, atol=1e-5)


def test_an_expectation_has_the_trend_of_what_is_expected():
    space = posterior_of(model_of(False, TRENDS), "EXPECTATION(-1)(2*y(+1))").state_space(VALUES)
    means = (space.level + space.trend(3))[:, 0]
    np.testing.assert_allclose(means, 2 * (M + G * np.arange(2, 5)))


def test_an_information_series_has_the_trends_of_lags_and_sums():
    posterior = posterior_of(model_of(False, TRENDS), ["y + c"], lags=1)
    loadings = {"loading[x,y + c]": 0.5, "loading[x,y(-1) + c(-1)]": 2.0}
    space, time = posterior.state_space(VALUES | loadings), np.arange(1, 4)
    expected = 2.5 * M + (G + G**2) * (0.5 * time + 2 * (time - 1))
    np.testing.assert_allclose((space.level + space.trend(3)) @ space.loadings[0], expected)


def test_a_demeaned_series_has_the_trend_less_its_mean_over_the_same_cells():
    seen = np.arange(PERIODS) >= 6
    data = np.where(seen, X, np.nan)
    posterior = posterior_of(model_of(False, TRENDS), "4*y", data, transform=["demean"])
    mean, covariance = moments(4, 0, 0)
    gaps = (X - mean)[seen]
    expected = stats.multivariate_normal.logpdf(gaps - gaps.mean(), cov=covariance[6:, 6:])
    assert posterior.log_likelihood(VALUES) == pytest.approx(expected, rel=1e-10)
    ahead = analysis.forecast(analysis.at(posterior, VALUES), 60, draws=10)["series_mean"]
    assert ahead[0, -1] == pytest.approx(4 * G * (PERIODS + 59 - np.flatnonzero(seen).mean()))


def test_a_trend_that_is_no_line_or_is_taken_out_is_refused():
    model = model_of(False, TRENDS)
    with pytest.raises(EstimationError, match=r'"y\*c" is not linear'):
        posterior_of(model, "y*c")
    with pytest.raises(EstimationError, match='"hp" takes out the trend'):
        posterior_of(model, "4*y", transform=["hp"])
    assert not posterior_of(model, "y - y(-1)", transform=["hp"]).state_space(VALUES).slope.any()


@pytest.mark.parametrize(
    ("concept", "weights"),
    [("y", (1, 0, 0)), ("log(y)", (1, 0, 0)), ("4*(y - y(-1))", (4, -4, 0)), ("y-c", (1, 0, -1))],
)
def test_a_variable_is_its_log_in_a_concept(concept, weights):
    posterior = posterior_of(model_of(True), concept, np.exp(X), transform=["log"])
    expected = stats.multivariate_normal.logpdf(X, *moments(*weights, g=0))
    assert posterior.log_likelihood(VALUES) == pytest.approx(expected, rel=1e-10)


def test_all_states_are_logs_too():
    panel = dr.Panel.from_frame(frame_of(np.c_[X, X[::-1]], "ab"), {"a": "log(y)", "b": {}})
    assert dr.Posterior(model_of(True), panel).concepts == ("log(y)",)


@pytest.mark.parametrize("concept", ["c/y", "400*(y - 1)", "log(y) - c", "y/STEADY_STATE(y)"])
def test_an_expression_that_may_mean_levels_is_refused(concept):
    with pytest.raises(EstimationError, match=r'series "x".*ambiguous.*exp\(log'):
        posterior_of(model_of(True), concept, np.exp(X), transform=["log"])
    with pytest.raises(ModelError, match="ambiguous"):
        analysis.impulse_responses(model_of(True).solve(), 3, variables=concept)


def test_a_log_is_not_matched_to_levels_nor_anchored_twice():
    with pytest.raises(EstimationError, match='Add "log" to its transform'):
        posterior_of(model_of(True), "y", np.exp(X))
    frame = pd.DataFrame({"a": np.exp(X), "b": np.exp(X[::-1])})
    panel = dr.Panel.from_frame(frame, {"a": "y", "b": "log(y)"}, {"transform": ["log"]})
    with pytest.raises(EstimationError, match=r'Write both as "log\(y\)"'):
        dr.Posterior(model_of(True), panel)


def test_a_variable_is_its_log_in_responses_and_moments():
    solution, names = model_of(True).solve(), ["y", "4*y", "log(y)", "exp(log(y))"]
    responses = analysis.impulse_responses(solution, 3, variables=names, shocks="e")
    expected = np.outer([1, 4, 1, np.e], 0.5 * 0.6 ** np.arange(3))
    np.testing.assert_allclose(responses.squeeze(), expected)
    means = analysis.moments(solution, variables=names)["mean"]
    np.testing.assert_allclose(means, [1, 4, 1, np.e])


def test_two_spellings_are_one_concept():
    frame, model = frame_of(np.c_[X, X[::-1]], "ab"), model_of(False)
    same, other = (
        dr.Posterior(model, dr.Panel.from_frame(frame, {"a": "4*y", "b": text}))
        for text in ("4*y", "y*4")
    )
    assert other.concepts == ("4*y",) and other.priors == same.priors
    assert posterior_of(model, ["y(+1)", "y"], lags=1).concepts == ("y(+1)", "y", "y(-1)")


@pytest.mark.parametrize(
    "entry",
    [
        {},
        {"transform": ["standardize"]},
        {"concept": ["y"], "transform": ["standardize"]},
        {"concept": ["y"], "transform": ["diff"]},
        {"concept": ["y"], "transform": ["linear_trend"]},
    ],
)
@pytest.mark.parametrize("count", [1, 17])
def test_stationary_information_series_load_on_states_without_their_trends(entry, count):
    """Beside an anchor that has the trend. Seventeen series are collapsed."""
    names = [f"z{i}" for i in range(count)]
    data = np.c_[X, np.random.default_rng(1).standard_normal((PERIODS, count))]
    errors = {"error_ar": 0, "error_sd": 0.4}
    series = {"x": {"concept": "y"}} | {
        x: entry | {"lags": 1, "errors": "independent"} for x in names
    }
    panel = dr.Panel.from_frame(frame_of(data, ["x", *names]), series, errors)
    posterior = dr.Posterior(model_of(False, TRENDS), panel)
    values = VALUES | {f"loading[{x},{y}]": w for x in names for y, w in (("y", 2), ("y(-1)", -1))}

    time, now, before = np.arange(PERIODS + 1), *(np.eye(PERIODS, PERIODS + 1, k) for k in (1, 0))
    weights = np.vstack([now, *[2 * now - before] * count])
    of_y = 0.25 * RHO ** np.abs(time[:, None] - time) / (1 - RHO**2)
    covariance = weights @ of_y @ weights.T + 0.16 * np.eye(len(weights))
    level = 0.0 if panel.series["z0"].demeaned else M
    gaps = panel.data.to_numpy().T.ravel() - np.r_[M + G * time[1:], [level] * PERIODS * count]
    seen = np.isfinite(gaps)
    expected = stats.multivariate_normal.logpdf(gaps[seen], cov=covariance[np.ix_(seen, seen)])
    assert posterior.log_likelihood(values) == pytest.approx(expected, rel=1e-10)


def test_a_standardised_series_that_has_its_concept_s_trend_is_refused():
    model, data = model_of(False, TRENDS), X + 5 * np.arange(PERIODS)
    with pytest.raises(EstimationError, match='"demean" in place of "standardize"'):
        posterior_of(model, ["y"], data, transform=["standardize"])
    space = posterior_of(model, ["y"], data, transform=["demean"]).state_space(
        VALUES | {"loading[x,y]": 1}
    )
    assert space.slope == pytest.approx([G])


@pytest.mark.parametrize("steps", [[], ["demean"]])
@pytest.mark.parametrize("anchor", ["y", "y - y(-1)"])
def test_default_priors_do_not_scale_with_a_trend(steps, anchor):
    """The noise has no slope of its own, so they are the priors of the noise with no trends."""
    time = np.arange(1.0, PERIODS + 1)
    noise = np.random.default_rng(2).standard_normal((PERIODS, 4))
    noise = 3 + signal.detrend(noise, axis=0) * [1, 2, 3, 4]
    series = {"a": anchor, "b": {"concept": "y", "loading": "free"}, "c": ["y"], "d": {}}

    def priors(more, data):
        panel = dr.Panel.from_frame(frame_of(data, "abcd"), series, {"transform": steps})
        return dr.Posterior(model_of(False, more), panel).priors

    slopes = [0.2 if anchor == "y" else 0, 0.6, -1, 0]
    plain, trended = priors("", noise), priors(TRENDS, noise + np.outer(time, slopes))
    assert list(plain) == list(trended)
    for name, prior in plain.items():
        assert trended[name].quantile(0.9) == pytest.approx(prior.quantile(0.9)), name
