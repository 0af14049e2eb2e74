"""Each statement and option is honoured, harmless, or refused by the job that it affects."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import datarich as dr
from datarich.errors import DataError, DatarichError
from datarich.language import keywords
from tests.dense import frame_of

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")

MODEL = """var y x; varexo e u; parameters a; a = 0.5;
model; y = a*y(-1) + e; x = u; end; shocks; var e = 1; var u = 1; end;
estimated_params; a, 0.5, beta_pdf, 0.5, 0.2; end; varobs y x;
"""
DATA = np.random.default_rng(0).standard_normal((12, 2))


def first_refusal(model):
    """The first job that stops."""
    jobs = {
        "solution": model.solve,
        "sample": lambda: dr.varobs_panel(model, frame_of(DATA, "yx")),
        "likelihood": lambda: dr.Posterior(model, jobs["sample"]()),
        "prior": lambda: jobs["likelihood"]().log_prior([0.5]),
    }
    for job, do in jobs.items():
        try:
            do()
        except DatarichError as error:
            return job, str(error)
    return None, ""


def test_the_classes_are_apart():
    for kind in ("OPTIONS", "STATEMENTS"):
        classes = [
            set(getattr(keywords, f"{x}_{kind}")) for x in ("HONOURED", "HARMLESS", "REFUSED")
        ]
        assert not any(a & b for a, b in combinations(classes, 2))


@pytest.mark.parametrize(
    ("text", "name", "job"),
    [
        ("estimation(order=2);", "order", "likelihood"),
        ("estimation(dsge_var=1);", "dsge_var", "likelihood"),
        ("estimation(lik_init=4);", "lik_init", "likelihood"),
        ("estimation(next_years_option);", "next_years_option", "likelihood"),
        ("estimation(endogenous_prior);", "endogenous_prior", "prior"),
        ("options_.endogenous_prior = 1;\nestimation;", "endogenous_prior", "prior"),
        ("estimation(first_obs=[1:3]);", "first_obs", "sample"),
        ("options_.nobs = mystery(1);\nestimation;", "nobs", "sample"),
        ("filter_initial_state; y(0) = 1; end; estimation;", "filter_initial_state", "likelihood"),
        ("a.prior(shape=beta, mean=0.5, stdev=0.1);\nestimation;", "prior", "prior"),
        ("stoch_simul(partial_information);", "partial_information", "solution"),
    ],
)
def test_a_refusal_names_its_way_out(text, name, job):
    stopped, message = first_refusal(dr.parse_model(MODEL + text))
    assert stopped == job and f"--ignore {name}" in message
    model = dr.parse_model(MODEL + text, ignore=[name])
    assert first_refusal(model) == (None, "") and len(model.overridden) == 1


@pytest.mark.parametrize(
    "text",
    [
        "stoch_simul(order=2, irf=0); estimation(order=1, mh_jscale=0.3, tex, nograph) y;",
        "options_.endogenous_prior = 0;\nestimation;",
        "estimation; estimation(order=2);",
    ],
)
def test_what_changes_nothing_stops_nothing(text):
    assert first_refusal(dr.parse_model(MODEL + text)) == (None, "")


def test_each_job_has_the_calibration_in_force_at_its_command():
    model = dr.parse_model(MODEL + "stoch_simul; shocks; var u = 4; end; estimation;")
    posterior = dr.Posterior(model, dr.varobs_panel(model, frame_of(DATA, "yx")))
    assert (model.parameters["stderr_u"], posterior.model.parameters["stderr_u"]) == (1, 2)


def beside(folder, commands):
    (folder / "m.mod").write_text(MODEL + commands)
    return dr.load_model(folder / "m.mod")


def test_a_mode_file_gives_the_start(tmp_path):
    savemat(
        tmp_path / "old.mat", {"xparam1": [[0.8]], "parameter_names": np.array([["a"]], object)}
    )
    model = beside(tmp_path, "estimation(mode_file=old);")
    posterior = dr.Posterior(model, dr.varobs_panel(model, frame_of(DATA, "yx")))
    assert posterior.initial_values == {"a": 0.8}
    with pytest.warns(match="mode_file lost is not beside the model"):
        beside(tmp_path, "estimation(mode_file=lost);")


def test_the_solved_calibration_is_not_mixed_with_estimates(tmp_path):
    savemat(tmp_path / "old.mat", {"xparam1": [[3.0], [0.8]]})
    (tmp_path / "m.mod").write_text("""var y; varexo e; parameters a;
    model; y = a*y(-1) + e; end; shocks; var e; stderr 2; end; varobs y;
    estimated_params; stderr e, 1, inv_gamma_pdf, 1, 2; a, 0.4, beta_pdf, 0.5, 0.2; end;
    estimation(mode_file=old);
    M_ = set_all_parameters(xparam1, estim_params_, M_);
    stoch_simul(order=1);""")
    model = dr.load_model(tmp_path / "m.mod")
    assert dict(model.parameters) == {"a": 0.4, "stderr_e": 2}
    posterior = dr.Posterior(model, dr.varobs_panel(model, frame_of(DATA, "yx")))
    assert posterior.initial_values == {"a": 0.8, "stderr_e": 3}


@pytest.mark.parametrize(
    "commands",
    [
        "estimation(datafile=script, first_obs=3, nobs=[6]);",
        "estimation(datafile='saved.mat', first_obs=1+2, nobs=6);",
        "n = 6;\noptions_.nobs = n; options_.first_obs = 3;\nestimation(datafile=saved);",
        "estimation(datafile=book, xls_sheet=second, xls_range=C2:D10, first_obs=3);",
        "data(file='dated.csv', first_obs=1990Q3, last_obs=1991Q4); estimation;",
        "data(file='dated.csv', first_obs=1990Q3, nobs=6); estimation;",
        "set_time(1990Q1); data(file='saved.mat', first_obs=1990Q3, nobs=6); estimation;",
    ],
)
def test_ways_to_name_the_same_rows(tmp_path, commands):
    frame = pd.DataFrame(DATA, pd.period_range("1990Q1", periods=12, freq="Q"), ["y", "x"])
    frame.to_csv(tmp_path / "dated.csv")
    savemat(tmp_path / "saved.mat", {"y": DATA[:, :1], "x": DATA[:, 1:].T, "note": "text"})
    rows = "\n".join(f"{2 * y!r} {x!r}" for y, x in DATA.tolist())
    (tmp_path / "script.m").write_text(f"raw = [{rows}];\ny = raw(:, 1)/2;\nx = raw(:, end);")
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        (-frame).to_excel(book, sheet_name="first", index=False)
        frame.to_excel(book, sheet_name="second", index=False, startrow=1, startcol=2)
    np.testing.assert_allclose(dr.varobs_panel(beside(tmp_path, commands)).data, DATA[2:8])


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("y = (1:9)'; x = mystery(y);", r'"x" is no series: line 1 .*mystery'),
        ("y = (1:9)'; x = (1:8)';", '"x" has 8 values, and the other series have 9'),
        ("y = (1:9)'; x = [y y];", "not one vector"),
        ("y = (1:9)'; x = zeros(1e9, 1);", "limit of 2,000,000"),
    ],
)
def test_a_data_script_that_gives_no_series(tmp_path, script, cause):
    (tmp_path / "d.m").write_text(script)
    with pytest.raises(DataError, match=cause):
        dr.varobs_panel(beside(tmp_path, "estimation(datafile=d);"))


def test_a_constant_series_that_is_seen_at_times_switches_a_shock_off():
    data = DATA.copy()
    data[:, 1] = np.where(np.arange(12) % 3, np.nan, 0.0)
    model = dr.parse_model(MODEL.replace("+ e;", "+ e + u;"))
    posterior = dr.Posterior(model, dr.varobs_panel(model, frame_of(data, "yx")))
    shocks = posterior.smooth([0.5]).innovations[:, 1]
    assert np.abs(shocks[::3]).max() < 1e-12 < np.abs(shocks[1::3]).min()
