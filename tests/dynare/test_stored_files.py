"""A stored model holds only what it used of other files, and needs no more."""

import base64
import json
import pickle

import numpy as np
import pytest
from scipy.io import savemat

import datarich as dr
from datarich.model.model import for_estimation

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")

MODEL = """var y; varexo e; parameters rho level; rho = 0.7; level = 0;
model; y = level + rho*y(-1) + e; end; shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end; varobs y;
"""
STEADY = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
params = M_.params; check = 0; rho = params(1); level = 0;
CODE
params(2) = level; ys = level/(1 - rho);
"""
SECRET = 123456.789


@pytest.fixture
def home(tmp_path):
    (home := tmp_path / "model").mkdir()
    (home / "credentials.m").write_text(f"key = {SECRET};")
    (home / "table.csv").write_text(f"{SECRET},0.2")
    fields = {"rho0": 0.2, "losses": SECRET, "names": np.array(["a", "rho"], dtype=object)}
    model = {"params": [[0.2], [0]], "param_names": [["rho"], ["level"]], "losses": SECRET}
    model["param_names"] = np.array(model["param_names"], dtype=object)
    savemat(tmp_path / "private.mat", fields | {"inner": fields, "saved": model})
    savemat(home / "m_mode.mat", {"xparam1": 0.3, "hh": SECRET})
    return home


def load(home, lines="", steady=None):
    (home / "m.mod").write_text(MODEL + lines)
    if steady is not None:
        (home / "m_steadystate.m").write_text(STEADY.replace("CODE", steady))
    return dr.load_model(home / "m.mod")


def files_of(model):
    stored = json.loads(model.to_json()).get("files", {})
    return {key: base64.b64decode(text) for key, text in stored.items()}


def rebuilt(model):
    """The model from its JSON, once that and its pickle are seen to hold no secret."""
    for content in (*files_of(model).values(), pickle.dumps(model)):
        assert str(SECRET).encode() not in content
        assert np.float64(SECRET).tobytes() not in content
    copy = dr.Model.from_json(model.to_json())
    assert copy.to_json() == model.to_json()
    return copy


@pytest.mark.parametrize(
    "lines",
    [
        "load('../private.mat', 'rho0');\nrho = rho0;",
        "load ../private\nrho = rho0;",
        "load ../private\nrho = inner.rho0;",
        "load ../private\nset_param_value(names{2}, eval(['rho' '0']));",
        "load ../private\nM_ = saved;\nshocks; var e = 1; end;",
        "load ../private\nif rand > 0.5, rho0 = 0.2; end\nrho = rho0;",
        "load ../private\nrho0(2) = 1;\nrho = rho0(1);",
        "load ../private\nf = @() rho0;\nclear rho0\nrho = f();",
        "load ../private\nif exist('names', 'var')\nrho = 0.2;\nend",
        "s = load('../private');\nif isfield(s, 'inner.x') || isfield(s, 'rho0')\nrho = 0.2;\nend",
        "s = load('../private'); s.more = 1; t = s.('inner');\nrho = getfield(t, 'rho0');",
        "x = csvread('table.csv', 0, 1); unused = csvread('table.csv');\nrho = x;",
        "if exist('../private.mat', 'file') && exist('credentials')\nrho = 0.2;\nend",
        "rho = 0.2; stoch_simul;\ncredentials\nload ../private\nrho = losses;",
    ],
)
def test_only_the_values_that_were_used_are_stored(home, lines):
    model = load(home, lines)
    for one in (model, rebuilt(model)):
        assert one.solve().transition[0, 0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    "lines",
    [
        "disp(losses); plot(y_e(1:2), 2*inner.losses); fprintf('%f', mean(losses(:)))",
        "losses\nmean(losses)\ninner.losses\ndisp(inner)",
        "other = mean(losses); first = losses(1); copy = losses; disp(other + first + copy)",
        "for k = 1:2, out.all(k) = saved.losses + losses; end\nsave out",
        "x = csvread('table.csv'); plot(x); total = sum(x);",
        "other = losses; other = 1;\nlevel = other;",
        "best = fminsearch(@(x) x^2, 1); title('credentials'); disp(losses)",
    ],
)
def test_a_value_that_is_shown_or_leads_nowhere_is_not_stored(home, lines):
    model = load(home, f"load ../private\nrho = rho0;\n{lines}")
    assert rebuilt(model).parameters == model.parameters
    assert model.parameters["rho"] == 0.2


@pytest.mark.parametrize(
    "lines",
    [
        "disp(rho0); a = 2*rho0; [b, c] = deal(a/2, 1); s.x(2) = b;\nrho = s.x(2);",
        "copy = inner; first = copy.rho0; M_.params(1) = first;",
        "is_small = rho0 < 1;\nif is_small\nrho = 0.2;\nend",
        "try, other = rho0(2); catch, set_param_value('rho', 0.2); end",
        "try, disp(rho0); other = 2*rho0; set_param_value('rho', 0.2); catch, rho0 = 1; end",
        "other = rho0 < 1 || evalc('set_param_value(''rho'', 0.9)');\nrho = 0.2;",
        "f.set = @(x) set_param_value('rho', x); f.set(rho0);",
        "rho = 0.2;\nrho0(1)",
        "rho = rho0;\nif rand > 0.5, rho0 = 0.2; end",
        "rho = fzero(@gap, 1);",
    ],
)
def test_a_value_that_reaches_the_model_by_any_route_is_stored(home, lines):
    (home / "gap.m").write_text("function d = gap(x)\nload ../private\nd = x - rho0;")
    model = rebuilt(load(home, f"load ../private\n{lines}"))
    assert model.solve().transition[0, 0] == pytest.approx(0.2)


def test_a_steady_state_file_stores_what_it_uses_and_not_what_it_shows(home):
    code = "load ../private\ndisp(losses); level = rho0;\nif rho < 0.6, plot(inner.losses); end"
    lines = "steady;\ndisp(oo_.steady_state)\nrho = oo_.steady_state(1);"
    assert rebuilt(load(home, lines, code)).parameters["rho"] == pytest.approx(0.2 / 0.3)


def test_of_a_workbook_only_the_range_is_stored(home):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append([SECRET])
    book.create_sheet("values").append([0.2, SECRET])
    book.save(home / "book.xlsx")
    model = load(home, "x = xlsread('book', 'values', 'A1:A1');\nrho = x;")
    assert not files_of(model)["book.xlsx"].startswith(b"PK")
    assert rebuilt(model).parameters["rho"] == 0.2


def test_of_a_mode_file_only_the_mode_is_stored(home):
    model = rebuilt(load(home, "estimation(mode_file=m_mode);"))
    assert for_estimation(model).initial_values == {"rho": 0.3}


def test_an_estimation_stores_nothing_that_comes_after_it(home):
    model = load(home, "estimation;\ncredentials\nlevel = key;\nstoch_simul;")
    assert model.parameters["level"] == SECRET
    assert rebuilt(for_estimation(model)).parameters["level"] == 0


@pytest.mark.parametrize(
    "code",
    [
        "% from my credentials\n%{\ncredentials\n%}",
        "disp('credentials'); if rho > 9, error('no credentials'); end",
        "credentials = 1; level = credentials(1) - 1;",
        "s.credentials = 0; level = s.credentials;",
        "level = fzero(@(credentials) credentials, 1);",
        "label = 'credentials'; eval('level = 0;');",
        "if exist('credentials', 'file') ~= 2, level = 1; end",
    ],
)
def test_a_word_in_a_steady_state_file_is_no_call(home, code):
    assert rebuilt(load(home, steady=code)).solve().steady_state["y"] == pytest.approx(0)


@pytest.mark.parametrize(
    "code",
    [
        "level = less_two(4);",
        "level = fzero(@less_two, 1);",
        "level = fzero('less_two', 1);",
        "eval(['level = ' 'less_two(4);']);",
        "names = {'less_two'}; chosen = names{1}; level = feval(chosen, 4);",
        "level = root_of('less_two');",
        "level = 10*rho0;",
    ],
)
def test_what_only_other_values_need_is_stored(home, code):
    (home / "less_two.m").write_text("function y = less_two(x)\ny = x - two;")
    (home / "two.m").write_text("function y = two\ny = 2;")
    (home / "root_of.m").write_text("function x = root_of(f)\nx = fzero(f, 1);")
    model = rebuilt(load(home, steady=f"load ../private\nif rho < 0.6\n{code}\nend"))
    assert model.solve().steady_state["y"] == 0
    assert model.with_parameters({"rho": 0.5}).solve().steady_state["y"] == pytest.approx(4)


def test_only_the_global_variables_that_are_named_are_kept(home):
    lines = "global rho0 other\nload ../private\nother = 123456 + 0.789;"
    model = rebuilt(load(home, lines, steady="global rho0\nlevel = 3*rho0;"))
    assert model.solve().steady_state["y"] == pytest.approx(2)


def test_an_old_model_sheds_what_it_did_not_use(home):
    files = {
        "../private.mat": (home.parent / "private.mat").read_bytes(),
        "credentials.m": (home / "credentials.m").read_bytes(),
        "m_steadystate.m": STEADY.replace("CODE", "level = 1; % credentials").encode(),
    }
    stored = {
        "name": "m",
        "text": f"{MODEL}load ../private\nrho = rho0;",
        "values": {},
        "reading": 2,
        "files": {key: base64.b64encode(content).decode() for key, content in files.items()},
    }
    model = rebuilt(dr.Model.from_json(json.dumps(stored)))
    assert model.solve().steady_state["y"] == pytest.approx(1 / 0.8)
    assert str(home.parent) not in model.to_json()
