from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import datarich as dr
from datarich.errors import ModelError, SolutionError
from datarich.kernels import doubling
from datarich.model import bundled_models, load_model, parse_model
from datarich.model.factoring import least_cover
from datarich.model.model import linearise
from datarich.model.solvers import decision_rule
from tests.dense import Dense, frame_of, random_problem

REFERENCE = Path(__file__).parents[1] / "reference" / "irf"


def linear(variables, equations):
    return parse_model(
        f"var {variables}; varexo e; model(linear); {equations} end; shocks; var e = 1; end;"
    )


def test_there_is_a_reference_for_each_bundled_model():
    names = sorted(path.name.removesuffix(".irf.csv.gz") for path in REFERENCE.iterdir())
    assert names == bundled_models()
    assert len(names) == 10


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


def verdict(lin, theta):
    """Whether doubling finds a unique solution, and whether QZ does. Doubling's must be QZ's."""
    c = lin.evaluate(theta)
    ours, reference = (decision_rule(c, lin, method) for method in ("doubling", "qz"))
    if ours is not None:
        assert reference is not None
        gap = np.hstack(ours) - np.hstack(reference)
        assert np.abs(gap).max() <= 1e-7 * np.abs(np.hstack(reference)).max()
    assert (decision_rule(c, lin) is None) == (reference is None)
    return ours is not None, reference is not None


def test_the_solvers_agree_on_determinacy_over_widened_priors():
    model, rng = load_model("bgg_gk"), np.random.default_rng(1)
    lin = linearise(model, list(model.priors))
    draws = np.column_stack([prior.draw(rng, 2000) for prior in model.priors.values()])
    for k, name in enumerate(model.priors):
        if name == "mu_pi":
            draws[:, k] = rng.uniform(0.3, 2.5, len(draws))
        elif name.startswith("rho"):
            draws[:, k] *= 1.12
    counts = Counter(verdict(lin, theta) for theta in draws)
    assert 400 < counts[True, True] < 1600
    assert counts[False, True] < 20


def random_model(rng):
    """Sparse, with identities, AR(1) shocks, unit roots and equations on very different scales."""
    n = int(rng.integers(2, 9))
    names, equations = [f"y{i}" for i in range(n)], []
    for i in range(n):
        kind = rng.choice(["process", "identity", "any", "any", "no own term"])
        terms = [] if kind == "no own term" else [f"y{i}"]
        if kind == "process":
            terms.append(f"{-rng.choice([0, 0.5, 0.9, 0.999, 1, 1.05])}*y{i}(-1)")
        for j in rng.integers(n, size=0 if kind == "process" else rng.integers(1, 5)):
            lead = 0 if kind == "identity" else rng.choice([-2, -1, -1, 0, 0, 1, 1, 2])
            terms.append(f"{rng.normal(0, 0.7):.6f}*y{j}({lead})")
        if kind == "no own term":
            terms.append(f"y{i}({rng.choice([-1, 1])})")
        scale = 10.0 ** rng.choice([0, 0, 0, -6, 6])
        equations.append(f"{scale}*({' + '.join(terms)} + {rng.integers(2)}*e) = 0;")
    return linear(" ".join(names), " ".join(equations))


def test_the_solvers_agree_on_random_models():
    rng = np.random.default_rng(0)
    counts = Counter(verdict(linearise(random_model(rng)), np.zeros(0)) for _ in range(600))
    assert min(counts[True, True], counts[False, False]) > 100


@pytest.mark.parametrize("name", bundled_models())
def test_the_solvers_agree_around_each_bundled_model(name):
    model, rng = load_model(name), np.random.default_rng(0)
    free = [x for x in model.parameters if x.startswith("rho") or x in model.priors]
    lin, own = linearise(model, free), np.array([model.parameters[x] for x in free])
    points = own * rng.uniform(0.7, 1.1, (40, len(free)))
    solved = [x for x in points if lin.evaluate(x) is not None]
    assert len([verdict(lin, x) for x in solved]) > 10


RBC = """
var out con hrs inv cap ret tfp dout; varexo shock; parameters share disc dep rho risk;
share = 0.36; disc = 0.985; dep = 0.02; rho = 0.9; risk = 1.5;
model(linear);
#rental = 1/disc - 1 + dep;
#iy = dep*share/rental;
out = tfp + share*cap(-1) + (1-share)*hrs;
hrs = out - risk*con;
ret = rental*(out - cap(-1));
con = con(+1) - ret(+1)/risk;
out = (1-iy)*con + iy*inv;
cap = (1-dep)*cap(-1) + dep*inv;
tfp = rho*tfp(-1) + shock;
dout = out - out(-1);
end;
shocks; var shock; stderr 0.8; end;
estimated_params; risk, gamma_pdf, 1.5, 0.5; rho, beta_pdf, 0.8, 0.1; end;
"""


def test_a_textbook_model_on_which_the_plain_iteration_diverges_keeps_its_whole_prior():
    rng, model = np.random.default_rng(0), parse_model(RBC)
    data = rng.standard_normal((30, 1))
    panel = dr.Panel.from_frame(frame_of(data, ["dout"]), defaults={"error_sd": 0})
    posterior = dr.Posterior(model, panel)
    for x in np.column_stack([prior.draw(rng, 200) for prior in model.priors.values()]):
        solution = model.with_parameters(dict(zip(model.priors, x, strict=True))).solve("qz")
        system = replace(
            posterior.state_space(x), transition=solution.transition, impact=solution.impact
        )
        expected = Dense(system, data).log_likelihood()
        assert posterior.log_likelihood(x) == pytest.approx(expected, abs=1e-7)
        assert np.isfinite([posterior.log_prior(x), *posterior.score(x)]).all()
    assert "100.0% of the prior has a unique stable solution" in str(dr.check(model, panel))


def test_the_likelihood_and_score_are_the_same_when_qz_decides(monkeypatch):
    posterior, values = random_problem(0, ["lags", "gaps"])
    expected = [posterior.log_likelihood(values), *posterior.score(values)]
    monkeypatch.setattr(doubling, "solve", lambda *_: (False, None))
    found = [posterior.log_likelihood(values), *posterior.score(values)]
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_the_cover_is_as_small_as_the_rank():
    rng = np.random.default_rng(0)
    for _ in range(200):
        a = rng.normal(size=rng.integers(1, 9, 2))
        a *= rng.random(a.shape) < 0.25
        rows, columns = least_cover([(i, j, 0) for i, j in np.argwhere(a)], *a.shape)
        assert len(rows) + len(columns) == np.linalg.matrix_rank(a)
        assert not np.delete(np.delete(a, rows, 0), columns, 1).any()


@pytest.mark.parametrize("method", ["auto", "qz"])
@pytest.mark.parametrize(
    ("variables", "equations", "expected"),
    [
        ("y", "y = 2*e;", [2, 0, 0, 0]),
        ("y", "y = y(-1) + e;", [1, 1, 1, 1]),
        ("y", "y = 2*y(-1) - y(-2) + e;", [1, 2, 3, 4]),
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
