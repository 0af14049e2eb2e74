"""A line of MATLAB that could set a value is followed, or leaves that value unknown."""

import numpy as np
import pytest

import datarich as dr
from datarich.errors import EstimationError, ModelError
from datarich.model.model import refuse
from tests.dense import frame_of

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")

MODEL = """var y; varexo e; parameters rho size; rho = 0.7; size = 1;
model(linear); y = rho*y(-1) + size*e; end; shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; end; varobs y;
"""


def root(model):
    return model.solve().transition[0, 0]


@pytest.mark.parametrize(
    "line",
    [
        "evalc('set_param_value(''rho'', 0.2)');",
        "printed = evalc('set_param_value(''rho'', 0.2)');",
        "[~, x] = evalc('0.1*2');\nrho = x;",
        "arrayfun(@(v) set_param_value('rho', v), [0.1 0.2]);",
        "cellfun(@(name) set_param_value(name, 0.2), {'size', 'rho'});",
        "cellfun(@set_param_value, {'size', 'rho'}, {2, 0.2});",
        "x = arrayfun(@(a, b) a/b, [1 2; 3 4], [1 10; 1 1]);\nrho = x(1, 2);",
        "x = arrayfun(@(a) [a a/5], 1:2, 'UniformOutput', false);\nv = x{1};\nrho = v(2);",
    ],
)
def test_a_call_that_sets_a_parameter_is_followed(line):
    assert root(dr.parse_model(f"{MODEL}{line}\nstoch_simul;")) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("calibrate(0.2);", "calibrate"),
        ("calibrate 0.2", "calibrate"),
        ("calibrate;", "calibrate"),
        ("calibrate(0.2 $);", "calibrate"),
        ("ok = calibrate(0.2);", "calibrate"),
        ("ok = calibrate();", "calibrate"),
        ("ok = calibrate;", "calibrate"),
        ("[ok, why] = calibrate;\nif ~ok, disp(why); end", "calibrate"),
        ("result.ok = calibrate(0.2);", "calibrate"),
        ("ok(2) = calibrate(0.2);", "calibrate"),
        ("ok = tools.calibrate(0.2);", "tools"),
        ("best = fminsearch(@calibrate, 0.2);", "calibrate"),
        ("best = fminsearch(fgetl(1), 0.2);", "fminsearch"),
        ("ok = feval(fgetl(1), 0.2);", "feval"),
        ("feval('calibrate', 0.2);", "calibrate"),
        ("arrayfun(@calibrate, 0.2);", "calibrate"),
        ("tools.calibrate(0.2);", "tools"),
        ("f = rand;\nf(0.2);", "f"),
        ("if rho > 0.5, calibrate(0.2); end", "calibrate"),
        ("set_param_value('rh', 0.2);", "set_param_value"),
        ("eval(fgetl(1));", "eval"),
        ("printed = evalc(fgetl(1));", "evalc"),
        ("eval('error(''no'')', 'set_param_value(''rho'', 0.2)');", "eval"),
        ("load results", "results"),
        ("load('results', '-regexp', 'M')", "load"),
        ("estimation;\ncalibrate(0.2);", "calibrate"),
    ],
)
def test_a_call_that_is_skipped_is_refused_until_it_is_ignored(line, name):
    text = f"{MODEL}{line}\nstoch_simul;"
    with pytest.raises(ModelError, match=f'"rho" has no value: .*pass --ignore {name}\\.'):
        dr.parse_model(text).solve()
    assert root(dr.parse_model(text, ignore=[name])) == pytest.approx(0.7)


@pytest.mark.parametrize(
    "line",
    [
        "h = figure(1); plot(x, 'b'); xlabel('t'); set(gca, 'FontSize', 9); saveas(h, 'a.png');",
        "f = fopen('a', 'w'); fprintf(f, '%f', rho); fclose(f); xlswrite('a', 1); save a",
        "skipline(); dyntable(options_, 'a', 1); system('ls');\n!ls",
        "rho\noo_.dr.ghx(1, :)\nmean(rand(3))\nx = quantile(1:3, 0.5);\nx",
        "first = y(1); last = y_e(2); all = table1(:, 1); z = y_(1, 1);",
        "load m_mode",
        "h = figure; kept = oo_; response = y_e; all.first = y_e(1); best = xparam1;",
        "stoch_simul;\ncalibrate(0.2);",
        "estimation;\nset_parameters(xparam1);",
    ],
)
def test_reporting_sets_nothing(line):
    assert root(dr.parse_model(f"{MODEL}{line}\nstoch_simul;")) == pytest.approx(0.7)


FUNCTIONS = {
    "sets": "set_param_value('rho', x); d = (x - 0.9)^2 + 1;",
    "sets_global": "global M_\nif nargin == 1, M_.params(1) = x; end\nd = 0;",
    "sets_later": "d = x + sets(x);",
    "sets_and_solves": "set_param_value('rho', x); d = rand;",
    "sets_nothing": "global M_\nfor k = 1:numel(x), s.last = k; end\nd = (x - M_.params(1))^2;",
    "fails": "v = 1; d = v(2); set_param_value('rho', x);",
    "looks_up": "v = 1; d = v(x);",
    "recurs": "if x > 0, d = recurs(x - 1); else, d = sets(x); end",
}


def with_functions(folder, lines, **options):
    for name, body in FUNCTIONS.items():
        (folder / f"{name}.m").write_text(f"function d = {name}(x, other)\n{body}\n")
    (folder / "m.mod").write_text(f"{MODEL}{lines}\nstoch_simul;")
    return dr.load_model(folder / "m.mod", **options)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("best = fminsearch(@sets, 0.5);", "fminsearch"),
        ("fminsearch(@sets, 0.5);", "fminsearch"),
        ("best = fminsearch('sets(x) + 1', 0.5);", "fminsearch"),
        ("best = csminwel('sets', 0.5, 1, [], 1e-6, 100);", "csminwel"),
        ("f = @(x) x^2 + sets(x); disp(2*fminbnd(f, 0, 1))", "fminbnd"),
        ("if fminunc(@sets_global, 0.5) > 0, disp(1); end", "fminunc"),
        ("problem.objective = @sets_later; best = fmincon(problem);", "fmincon"),
        ("best = fminsearch(@sin, 1, optimset('OutputFcn', @sets));", "fminsearch"),
        ("best = fminsearch(@fails, 0.5);", "fminsearch"),
        ("best = fminsearch(@recurs, 0.5);", "fminsearch"),
        ("best = 2*anneal(@sets, 0.5);", "anneal"),
        ("best = 2*anneal('sets', 0.5);", "anneal"),
        ("best = fzero(@sets, rand);", "fzero"),
        ("best = fzero(@sets_and_solves, 0.7);", "fzero"),
        ("best = fsolve(@sets, 0.5);", "fsolve"),
        ("all = arrayfun(@sets, rand(2));", "arrayfun"),
        ("x = rand + sets(0.2);", "sets"),
        ("x = rand > 0.5 && sets(0.2);", "sets"),
        ("x = oo_.mean(sets(0.2));", "sets"),
        ("x = fails(0.2);", "fails"),
    ],
)
def test_a_function_that_a_skipped_call_would_run_may_set_a_value(tmp_path, line, name):
    model = with_functions(tmp_path, line)
    for one in (model, dr.Model.from_json(model.to_json())):
        with pytest.raises(ModelError, match=f'"rho" has no value: .*pass --ignore {name}'):
            one.solve()
    assert with_functions(tmp_path, line, ignore=[name]).parameters["size"] == 1


@pytest.mark.parametrize(
    "line",
    [
        "best = fminsearch(@sets_nothing, 0.5); best = csminwel('sets_nothing', 0.5);",
        "area = integral(@(x) exp(-x.^2), 0, 1); fplot(@sin); best = fminbnd('x^2', 0, 1);",
        "arrayfun(@(x) disp(x), rand(2)); x = rand + sets_nothing(1);",
        "x = looks_up(2);",
        "f = @sets; disp(func2str(f)); title('sets');",
        "best = fminsearch(@sets, 0.5);\nrho = 0.7;",
    ],
)
def test_only_what_that_function_could_set_is_lost(tmp_path, line):
    assert with_functions(tmp_path, line).solve().irf(2).values.ravel() == pytest.approx([1, 0.7])


def test_a_value_from_a_driver_script_loses_only_what_it_goes_into():
    model = dr.parse_model(f"{MODEL}scale = given;\nsize = 2*scale;\nstoch_simul;")
    with pytest.raises(ModelError, match='"size" has no value'):
        model.solve()
    assert root(model.with_parameters({"size": 1})) == pytest.approx(0.7)
    text = f"{MODEL}load settings\nlabel = given;\nstoch_simul;"
    assert root(dr.parse_model(text, ignore=["settings"])) == pytest.approx(0.7)


def test_one_missing_function_does_not_hide_the_next():
    with pytest.raises(ModelError, match="pass --ignore calibrate"):
        dr.parse_model(f"ok = prepare(1);\n{MODEL}ok = calibrate(0.2);\nstoch_simul;").solve()


def test_an_estimation_needs_only_the_values_that_it_does_not_estimate():
    def posterior(lines):
        model = dr.parse_model(f"{MODEL}calibrate(0.2);\n{lines}\nestimation;")
        return dr.Posterior(model, dr.varobs_panel(model, frame_of(np.eye(8, 1), "y")))

    with pytest.raises(ModelError, match='"size" has no value'):
        posterior("")
    exact = -4 * np.log(2 * np.pi) - 0.5
    assert posterior("size = 1; shocks; var e = 1; end;").log_likelihood({"rho": 0}) == (
        pytest.approx(exact)
    )


def test_a_script_that_stops_at_an_error_loses_what_it_could_set(tmp_path):
    (tmp_path / "m.mod").write_text(f"{MODEL}report_it;\nstoch_simul;")
    (tmp_path / "report_it.m").write_text("v = 1; x = v(2); disp(x)")
    assert root(dr.load_model(tmp_path / "m.mod")) == pytest.approx(0.7)
    (tmp_path / "report_it.m").write_text("v = 1; x = v(2); M_.params(1) = 0.2;")
    with pytest.raises(ModelError, match=r'"rho" has no value.*beyond the end'):
        dr.load_model(tmp_path / "m.mod").solve()


def test_a_steady_state_file_is_held_to_the_same_rule(tmp_path):
    (tmp_path / "m.mod").write_text(MODEL)
    (tmp_path / "m_steadystate.m").write_text(
        "function [ys, check] = m_steadystate(ys, exo)\nglobal M_\ncalibrate(1); ys = 0; check = 0;"
    )
    with pytest.raises(ModelError, match="--ignore calibrate"):
        dr.load_model(tmp_path / "m.mod").solve()
    assert root(dr.load_model(tmp_path / "m.mod", ignore=["calibrate"])) == pytest.approx(0.7)


def test_a_steady_state_file_gets_the_global_variables_of_its_command(tmp_path):
    (tmp_path / "m_steadystate.m").write_text(
        "function [ys, params, check] = m_steadystate(ys, exo, M_, options_)\nglobal g\n"
        "if isempty(g), g = 0.9; end\nparams = [g; 1]; ys = 0; check = 0;"
    )
    (tmp_path / "m.mod").write_text(f"{MODEL}global g\ng = 0.2;\nstoch_simul;\ng = 0;\nestimation;")
    assert root(dr.load_model(tmp_path / "m.mod")) == pytest.approx(0.2)
    (tmp_path / "m.mod").write_text(f"{MODEL}global g\ng = rand;\nstoch_simul;")
    with pytest.raises(ModelError, match='"rho" has no value'):
        dr.load_model(tmp_path / "m.mod").solve()


def test_a_command_is_refused_if_another_may_be_run_in_its_place():
    once = f"{MODEL}if rand > 0.5\nrho = 0.2;\nstoch_simul;\n"
    assert root(dr.parse_model(f"{once}end")) == pytest.approx(0.2)
    with pytest.raises(ModelError, match=r"it or a later one is run.*--ignore if"):
        dr.parse_model(f"{once}else\nstoch_simul;\nend").solve()


def test_unknown_options_stop_an_estimation():
    text = f"{MODEL}options_ = saved.options;\nestimation;"
    with pytest.raises(EstimationError, match=r"options_ is not supported.*--ignore options_"):
        refuse(dr.parse_model(text), "likelihood")
    assert dr.parse_model(text, ignore=["options_"]).overridden == ("options_",)


def test_a_size_that_only_an_earlier_estimation_sets_is_unknown():
    text = (
        f"{MODEL}estimated_params; stderr e, inv_gamma_pdf, 1, 2; end; estimation;"
        "estimated_params_remove; stderr e; end;"
    )
    with pytest.raises(ModelError, match='"stderr_e" has no value: the estimation before'):
        dr.parse_model(f"{text} estimation;", estimation=2).solve()
    model = dr.parse_model(f"{text} shocks; var e = 1; end; estimation;", estimation=2)
    assert model.parameters["stderr_e"] == 1


def test_a_name_to_ignore_must_match_something():
    text = f"{MODEL}shocks; var y = 1; end; estimation(endogenous_prior, mh_replic=0);"
    with pytest.raises(ModelError, match=r'is to be ignored.*Did you mean "endogenous_prior"'):
        dr.parse_model(text, ignore=["endogenous_priors"])
    with pytest.raises(ModelError, match='"rho" is to be ignored'):
        dr.parse_model(text, ignore=["rho"])
    assert dr.parse_model(text, ignore=["mh_replic"]).observation.errors == {"y": 1}
    assert dr.parse_model(text, ignore=["stderr_y"]).observation.errors == {}
