import pickle

import numpy as np
import pytest

from datarich.errors import ModelError
from datarich.model import load_model, parse_model
from datarich.model.model import linearise

GROWTH = """
var c k y a p; varexo e u v; parameters alpha beta delta rho scale;
alpha = 0.33; beta = 0.98; delta = 0.05; rho = 0.8; scale = 1.2;
model;
1/c = beta/c(+1)*(alpha*y(+1)/k + 1 - delta)*exp(u);
y = scale*a*k(-1)^alpha;
c + k = y*(y/STEADY_STATE(y))^(rho/10) + (1 - delta)*k(-1);
log(a) = rho*log(a(-2)) + e + v(-1);
PRICES
end;
shocks; var e; stderr 0.1; var u; stderr 0.2; var v = 0.09; corr e, u = 0.3; var v, e = 0.01; end;
"""
STATIONARY = GROWTH.replace("PRICES", "p = EXPECTATION(-1)(c(+1)/y);")
GUESS = "initval; c = 1; k = 10; y = 2; a = 1; p = 1; end;"
FORMULAS = """steady_state_model;
a = 1; y = 2; k = alpha*y/(1/beta - 1 + delta); scale = y/k^alpha; c = y - delta*k; p = c/y;
end;"""
MODELS = {
    "numerical": STATIONARY + GUESS,
    "formulas": STATIONARY + FORMULAS,
    "loglinear": STATIONARY + GUESS + "stoch_simul(order=1, loglinear);",
    "unit root": GROWTH.replace("PRICES", "p = p(-1) + a - 1;") + GUESS,
}
FREE = ["alpha", "beta", "delta", "rho", "stderr_e", "stderr_u", "corr_e_u", "corr_u_v"]
CONCEPTS = ["100*(log(y) - log(y(-1)))", "beta*c(+2)/k + e", "c/STEADY_STATE(c)"]


def check_pullback(lin, theta):
    at, rng = lin.evaluate(theta), np.random.default_rng(0)
    bars = [rng.normal(size=block.shape) for block in at[:6]]

    def total(point):
        return sum((x * bar).sum() for x, bar in zip(lin.evaluate(point), bars, strict=False))

    steps = 1e-6 * np.eye(len(theta))
    expected = [(total(theta + step) - total(theta - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(lin.pullback(at, *bars), expected, rtol=2e-6, atol=1e-6)


@pytest.fixture(params=MODELS)
def moved(request):
    model = parse_model(MODELS[request.param])
    return model, np.array([0.36, 0.97, 0.06, 0.5, 0.3, 0.1, -0.2, 0.4])


def test_the_pullback_matches_central_differences(moved):
    model, theta = moved
    check_pullback(linearise(model, FREE, CONCEPTS), theta)


def test_the_fast_path_follows_the_steady_state(moved):
    model, theta = moved
    fast = linearise(model, FREE, CONCEPTS).evaluate(theta)
    afresh = linearise(model.with_parameters(dict(zip(FREE, theta, strict=True))), (), CONCEPTS)
    for ours, expected in zip(fast[:6], afresh.evaluate(np.zeros(0)), strict=False):
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-12)
        assert ours.flags.c_contiguous
    alpha, beta, delta = theta[:3]
    assert fast.steady[2] / fast.steady[1] == pytest.approx((1 / beta - 1 + delta) / alpha)


def test_evaluate_has_no_memory_and_survives_pickling(moved):
    model, theta = moved
    lin = linearise(model, FREE)
    other = pickle.loads(pickle.dumps(lin))
    lin.evaluate(theta * 0.9)
    assert np.array_equal(lin.evaluate(theta).values, other.evaluate(theta).values)


def test_the_pullback_of_a_bundled_model():
    model = load_model("bgg_gk")
    theta = np.array([model.parameters[name] for name in model.priors])
    check_pullback(linearise(model, list(model.priors), ["4*pi", "kappa*Y(-1)"]), theta)


UNARY = "exp log log10 sqrt cbrt abs sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfc"


@pytest.mark.parametrize(
    "formula",
    [f"{name}(x)" for name in UNARY.split()]
    + ["acosh(1 + x)", "normcdf(x, b, x)", "normpdf(b, x, x)", "x^x", "b^x", "b/x", "-x*sign(x)"]
    + ["max(x, b)", "max(x, 2*b)", "min(x, b)", "min(2*b, x)", "x*(x > b)"]
    + ["norminv(x, b, x)", "logncdf(x, b, x)", "lognpdf(x, b, x)"],
)
def test_each_function_has_exact_derivatives(formula):
    model = parse_model("var x; varexo e; parameters a b; a = 0.4; b = 0.3; model; x = a + e; end;")
    lin = linearise(model, ["a", "b"], [formula])
    up, at, down = (lin.evaluate(np.array([0.4 + step, 0.3])) for step in (1e-6, 0, -1e-6))
    assert at.Z[0, 0] == pytest.approx((up.level[0] - down.level[0]) / 2e-6, abs=1e-8)
    check_pullback(lin, np.array([0.4, 0.3]))


def test_loglinear_responses_are_shares_of_the_steady_state():
    levels, logs = (parse_model(MODELS[name]).solve() for name in ("numerical", "loglinear"))
    expected = levels.irf(8) / levels.steady_state.to_xarray()
    np.testing.assert_allclose(logs.irf(8), expected, atol=1e-12)
    np.testing.assert_allclose(logs.steady_state, levels.steady_state)


def test_concepts_are_linearised_on_the_current_variables():
    model = parse_model(MODELS["formulas"])
    lin = linearise(
        model, (), ["100*(log(y) - log(y(-1)))", "4 * (y)", "4.0*y", "(4*y)^2", "4*y^2"]
    )
    c = lin.evaluate(np.zeros(0))
    assert [lin.variables[j] for j in lin.concept_variables[0]] == ["y", "y(-1)"]
    np.testing.assert_allclose(c.Z[0, lin.concept_variables[0]], [50, -50])
    np.testing.assert_allclose(c.level, [0, 8, 8, 64, 16])


@pytest.mark.parametrize(
    ("concept", "cause"),
    [("Y", 'Did you mean "y"'), ("4*", "stops short"), ("beta", "none of"), ("f(y)", "never run")],
)
def test_a_bad_concept_is_refused(concept, cause):
    with pytest.raises(ModelError, match=cause):
        linearise(parse_model(MODELS["formulas"]), (), [concept])


@pytest.mark.parametrize(
    ("name", "free", "value", "cause"),
    [
        ("formulas", "corr_e_u", 0.999, "positive semi-definite"),
        ("formulas", "beta", 1.2, "does not solve"),
        ("numerical", "beta", 1.2, "no steady state"),
    ],
)
def test_an_impossible_point_is_explained(name, free, value, cause):
    lin = linearise(parse_model(MODELS[name]), [free])
    assert lin.evaluate(np.array([value])) is None
    assert cause in lin.explain(np.array([value]))
