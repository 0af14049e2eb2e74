from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from datarich.errors import ModelError, SolutionError
from datarich.kernels import doubling
from datarich.model import bundled_models, load_model, parse_model
from datarich.model.solvers import decision_rule

REFERENCE = Path(__file__).parents[1] / "reference" / "irf"


def linear(variables, equations):
    return parse_model(
        f"var {variables}; varexo e; model(linear); {equations} end; shocks; var e = 1; end;"
    )


def test_there_is_a_reference_for_each_of_the_nine_models():
    names = sorted(path.name.removesuffix(".irf.csv.gz") for path in REFERENCE.iterdir())
    assert names == bundled_models()
    assert len(names) == 9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "method"), [("bgg_gk", "doubling"), *product(bundled_models(), ["auto", "qz"])]
)
def test_responses_are_dynares(name, method):
    table = pd.read_csv(REFERENCE / f"{name}.irf.csv.gz", index_col=[0, 1, 2])["value"]
    ours = load_model(name).solve(method).irf(int(table.index.levels[2].max())).to_series()
    gaps = (ours[table.index] - table).abs()
    peaks = table.abs().groupby(level=[0, 1]).transform("max").clip(lower=1)
    assert (gaps <= (1e-8 if name == "bgg_gk" else 1e-7 * peaks)).all()


def test_the_solvers_agree_on_determinacy_over_widened_priors():
    model, rng = load_model("bgg_gk"), np.random.default_rng(1)
    lin = model.linearise(list(model.priors))
    draws = np.column_stack([prior.draw(rng, 2000) for prior in model.priors.values()])
    for k, name in enumerate(model.priors):
        if name == "mu_pi":
            draws[:, k] = rng.uniform(0.3, 2.5, len(draws))
        elif name.startswith("rho"):
            draws[:, k] *= 1.12
    unique = undecided = 0
    for theta in draws:
        c = lin.evaluate(theta)
        status, G, H = doubling.solve(c.A, c.B, c.C, c.D, lin.lagged, lin.forward)
        reference = decision_rule(c, lin, "qz")
        undecided += status == doubling.UNDECIDED
        if status != doubling.UNDECIDED:
            assert (status == doubling.UNIQUE) == (reference is not None)
        if status == doubling.UNIQUE:
            unique += 1
            ours, theirs = np.hstack([G, H]), np.hstack(reference)
            assert np.abs(ours - theirs).max() < 1e-7 * np.abs(theirs).max()
    assert 400 < unique < 1600
    assert undecided < 20


@pytest.mark.parametrize("method", ["auto", "qz"])
@pytest.mark.parametrize(
    ("variables", "equations", "expected"),
    [
        ("y", "y = 2*e;", [2, 0, 0, 0]),
        ("y", "y = y(-1) + e;", [1, 1, 1, 1]),
        ("y", "y = 0.5*y(+1) + e;", [1, 0, 0, 0]),
        ("y", "y = 0.5*y(-3) + e;", [1, 0, 0, 0.5]),
        ("y", "y = e(-2) + e(+1);", [0, 0, 1, 0]),
        ("y x", "y = x(+3); x = 0.5*x(-1) + e;", [1 / 8, 1 / 16, 1 / 32, 1 / 64]),
        ("y x", "y = 0.5*y(+1) + x; x = e(-2);", [0.25, 0.5, 1, 0]),
        ("y x", "y = EXPECTATION(-2)(x(+1)); x = 0.5*x(-1) + e;", [0, 0, 1 / 8, 1 / 16]),
        ("y x", "y = diff(x); x = x(-1) + e;", [1, 0, 0, 0]),
        ("y x", "1e9*y = x; 1e-9*x = 0.5e-9*x(-1) + e;", [1, 0.5, 0.25, 0.125]),
    ],
)
def test_closed_forms(variables, equations, expected, method):
    responses = linear(variables, equations).solve(method).irf(4)
    np.testing.assert_allclose(responses.sel(shock="e", variable="y"), expected, atol=1e-12)


def test_the_complex_schur_form_takes_over_when_the_real_one_fails(monkeypatch):
    model, ordqz = load_model("bgg_gk"), linalg.ordqz

    def only_complex(*arguments, output, **options):
        if output == "real":
            raise ValueError("reordering failed")
        return ordqz(*arguments, output=output, **options)

    monkeypatch.setattr(linalg, "ordqz", only_complex)
    np.testing.assert_allclose(model.solve("qz").irf(), model.solve("doubling").irf(), atol=1e-9)


def test_a_root_is_stable_up_to_dynares_criterion():
    assert linear("y", "y = 1.0000009*y(-1) + e;").solve().transition[0, 0] > 1
    with pytest.raises(SolutionError):
        linear("y", "y = 1.0000011*y(-1) + e;").solve()


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("a = 1.2*a(-1) + e; b = 0.5*b(+1) + a;", r"no stable.*2 root.* for 1 .*involved: a \("),
        ("a = 0.9*a(-1) + e; b = 2*b(+1) + a;", r"indeterminacy.*0 root.* for 1 .*involved: b \("),
        ("a = 1.2*a(-1) + e; b = 2*b(+1);", "rank condition"),
        ("[name='one'] a = b + e; [name='two'] 2*a = 2*b;", "do not determine.*'one'"),
        ("a(+1) = b(+1) + e; a = b;", "do not determine"),
    ],
)
def test_a_failure_is_explained(equations, message):
    with pytest.raises(SolutionError, match=message):
        linear("a b", equations).solve()


def test_an_explosive_shock_is_found_in_a_large_model():
    with pytest.raises(SolutionError, match=r"involved: G \(root modulus 1.05\)"):
        load_model("bgg_gk").with_parameters({"rho_G": 1.05}).solve()


def test_bad_arguments_are_refused():
    model = linear("y", "y = e;")
    with pytest.raises(ModelError, match="not a solver"):
        model.solve("klein")
    with pytest.raises(ModelError, match="whole number"):
        model.solve().irf(0)
