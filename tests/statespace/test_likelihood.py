import json

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.model import parse_model
from tests.dense import FEATURES, SMALL_MODEL, Dense, frame_of, random_problem
from tests.outside import shared_file

CASES = [[feature] for feature in FEATURES] + [FEATURES, FEATURES[:-1], ["late", "information"]]
each_case = pytest.mark.parametrize("features", CASES, ids="+".join)


def dense_log_likelihood(posterior, values, periods=None):
    data = posterior.panel.data.to_numpy()[:periods]
    return Dense(posterior.state_space(values), data).log_likelihood()


def differences(function, x, step=1e-5):
    """Five-point central differences."""
    out = np.empty(len(x))
    for j in range(len(x)):
        h = step * np.eye(len(x))[j]
        near, far = function(x + h) - function(x - h), function(x + 2 * h) - function(x - 2 * h)
        out[j] = (8 * near - far) / (12 * step)
    return out


@each_case
@pytest.mark.parametrize("seed", range(4))
def test_likelihood_is_the_dense_gaussian_density(features, seed):
    posterior, values = random_problem(seed, features)
    expected = dense_log_likelihood(posterior, values)
    assert posterior.log_likelihood(values) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("periods", [2, 3, 4, 5, 8, 9, 17, 64, 130])
def test_every_shape_of_the_tree(periods):
    posterior, values = random_problem(periods, [], periods)
    expected = dense_log_likelihood(posterior, values)
    assert posterior.log_likelihood(values) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("size", [1e-2, 1e-4, 1e-7, 0])
def test_tiny_errors_cost_no_digits(size):
    posterior, values = random_problem(0, ["exact"])
    panel = dr.Panel.from_frame(
        posterior.panel.data[["x1", "x2", "x3"]], {"x1": "4*pi", "x2": "r", "x3": "y"}
    )
    posterior = dr.Posterior(posterior.model, panel)
    values = {n: size if "error_sd" in n else values.get(n, 0.9) for n in posterior.names}
    expected = dense_log_likelihood(posterior, values)
    assert posterior.log_likelihood(values) == pytest.approx(expected, abs=1e-7)


@each_case
@pytest.mark.parametrize("seed", range(2))
def test_score_matches_differences(features, seed):
    posterior, values = random_problem(seed, features, periods=23)
    x = np.array([values[name] for name in posterior.names])
    expected = differences(posterior.log_likelihood, x)
    np.testing.assert_allclose(posterior.score(values), expected, rtol=1e-5, atol=1e-6)


def exact_posterior(text, concepts, periods=30, **panel_keys):
    data = np.random.default_rng(1).standard_normal((periods, len(concepts)))
    series = {f"x{i}": {"concept": c, "error_sd": 0} for i, c in enumerate(concepts)}
    panel = dr.Panel.from_frame(frame_of(data, series), series, **panel_keys)
    return dr.Posterior(parse_model(text), panel)


def check_against_dense_and_differences(posterior, expected):
    x = np.array([posterior.model.parameters[name] for name in posterior.names])
    assert posterior.log_likelihood({}) == pytest.approx(expected, abs=1e-7)
    np.testing.assert_allclose(
        posterior.score(x), differences(posterior.log_likelihood, x, 1e-4), rtol=1e-5, atol=1e-6
    )


MOVING_AVERAGE = """
var y u; varexo e; parameters b; b = 2.5;
model(linear); u = e; y = u + b*u(-1); end;
shocks; var e; stderr 1; end;
estimated_params; b, normal_pdf, 2, 1; end;
"""


@pytest.mark.parametrize(
    ("text", "concepts"),
    [
        (SMALL_MODEL, ["y(-1)", "r"]),  # known a period ahead
        (SMALL_MODEL, ["y - y(-1)", "pi", "r"]),  # a unit root in the moving average
        (MOVING_AVERAGE, ["y"]),  # not invertible
    ],
)
def test_error_free_series_that_defeat_a_steady_state_filter(text, concepts):
    posterior = exact_posterior(text, concepts, periods=70)
    check_against_dense_and_differences(posterior, dense_log_likelihood(posterior, {}))


def test_presample_conditions_on_the_first_periods():
    posterior = exact_posterior(SMALL_MODEL, ["y", "r"], presample=4)
    expected = dense_log_likelihood(posterior, {}) - dense_log_likelihood(posterior, {}, 4)
    check_against_dense_and_differences(posterior, expected)


WITH_PRICES = SMALL_MODEL.replace("var y", "var p y").replace(
    "g = rho_g", "p = p(-1) + pi - drift; g = rho_g"
)


@pytest.mark.parametrize("inflation", ["pi - drift", "p - p(-1)"])
def test_a_unit_root_that_reaches_no_series_changes_nothing(inflation):
    expected = dense_log_likelihood(exact_posterior(SMALL_MODEL, ["y", "pi - drift"]), {})
    check_against_dense_and_differences(exact_posterior(WITH_PRICES, ["y", inflation]), expected)


def test_a_unit_root_that_reaches_a_series_is_refused():
    with pytest.raises(dr.DatarichError, match='unit root that reaches the series "x1" of'):
        exact_posterior(WITH_PRICES.replace("+ pi - drift", "+ 9*y"), ["y", "p"]).log_likelihood({})


def test_swapped_arguments_are_refused():
    posterior, _ = random_problem(0, [])
    with pytest.raises(dr.DatarichError, match="takes a model"):
        dr.Posterior(posterior.panel, posterior.model)


@pytest.mark.parametrize("pair", [["r", "r(-1)"], ["3*pi", "pi(-4)"], ["pi", "0.3*pi"]])
def test_stochastic_singularity_names_the_series(pair):
    with pytest.raises(dr.DatarichError, match='singular: the series "x1", "x2" have no'):
        exact_posterior(SMALL_MODEL, ["y", *pair]).log_likelihood({})


def test_indeterminacy_has_no_prior_and_no_likelihood():
    posterior, values = random_problem(0, [])
    total = sum(prior.logpdf(values[name]) for name, prior in posterior.priors.items())
    assert posterior.log_prior(values) == pytest.approx(total)
    values["phi"] = 0.5
    assert posterior.log_prior(values) == posterior.log_likelihood(values) == -np.inf
    assert np.isnan(posterior.score(values)).all()


def test_a_mapping_may_change_a_calibrated_parameter():
    posterior, values = random_problem(0, [])
    other = dr.Posterior(posterior.model.with_parameters({"rho_g": 0.9}), posterior.panel)
    changed = posterior.log_likelihood(values | {"rho_g": 0.9})
    assert changed == other.log_likelihood(values) != posterior.log_likelihood(values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v | {"kapa": 1}, 'Did you mean "kappa"'),
        (lambda v: v | {"loading[x0]": 2}, r"fixes loading\[x0\] at 1"),
        (lambda v: v | {"phi": np.nan}, "phi has no finite value"),
        (lambda v: {"kappa": 0.2}, r"no value is given for error_ar\[x0\]"),
        (lambda v: [1, 2], "in the order of `names`"),
    ],
)
def test_bad_values_are_named(change, message):
    posterior, values = random_problem(0, [])
    with pytest.raises(dr.DatarichError, match=message):
        posterior.log_likelihood(change(values))


def test_a_change_of_units_moves_only_the_loading_and_the_error_size():
    posterior, values = random_problem(0, [])
    concepts = {name: one.concepts[0] for name, one in posterior.panel.series.items()}
    data = posterior.panel.data.assign(x3=lambda frame: 1000 * frame.x3)
    other = dr.Posterior(posterior.model, dr.Panel.from_frame(data, concepts))
    moved = values | {name: 1000 * values[name] for name in ("loading[x3]", "error_sd[x3]")}
    jacobian = np.log(1000)
    assert other.log_prior(moved) + 2 * jacobian == pytest.approx(posterior.log_prior(values))
    assert other.log_likelihood(moved) + len(data) * jacobian == pytest.approx(
        posterior.log_likelihood(values)
    )


@pytest.mark.parametrize(("count", "key"), [(11, "first 11 series"), (21, "all 21 series")])
def test_the_reference_likelihood(count, key):
    reference = json.loads(shared_file("reference/lehman_likelihood.json").read_text())
    data = pd.read_csv(shared_file("data/outside/lehman_transformed.csv"), index_col=0)
    data.index = pd.PeriodIndex(data.index, freq="Q")
    series = dict(list(reference["series"].items())[:count])
    posterior = dr.Posterior(dr.load_model("bgg_gk"), dr.Panel.from_frame(data, series))
    assert posterior.log_likelihood({}) == pytest.approx(reference["log_likelihood"][key], abs=1e-6)
