import io
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pandas as pd
import psutil
import pytest

import datarich as dr
from datarich.cli import estimate, main, run
from tests.cli.problem import MODEL, PANEL, QUICK, frame, launch, problem, same_draws, write_files

FLAGS = "--draws 20 --warmup 30 --chains 2 --seed 7 --workers 1"


@pytest.fixture(scope="module")
def fit():
    return dr.estimate(*problem(), **QUICK)


@pytest.fixture
def command(fit, tmp_path, monkeypatch, capsys):
    """Run a command line among the small problem's files, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path)
    fit.save("fit.nc")

    def call(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return call


def csv(printed):
    return pd.read_csv(
        io.StringIO(printed.out),
    )


def test_help_loads_no_numerical_library():
    script = "import sys, datarich.cli as c; c.main([]); print('numpy' in sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert out.endswith("False\n") and "estimate" in out


def test_solve(command):
    out = command("solve small.mod").out
    assert "unique stable solution" in out and "largest root is 0.7." in out and "steady" in out
    table = csv(command("solve small.mod --csv --set rho=0.5 --horizon 3 --shocks e"))
    responses = table.pivot(index="horizon", columns="variable", values="response")
    np.testing.assert_allclose(responses["y"], [1, 0.5, 0.25])
    np.testing.assert_allclose(responses["pi"], 0.3 / (1 - 0.9 * 0.5) * responses["y"])


def test_macro_variables(command, tmp_path):
    (tmp_path / "macro.mod").write_text(MODEL.replace("rho = 0.7", "rho = @{RHO}"))
    assert "largest root is 0.25." in command("solve macro.mod -D RHO=.25").out


def test_panel(command, tmp_path):
    assert "3 series, 40 quarterly periods, 1990Q1 to 1999Q4" in command("panel small.toml").out
    (2 * frame()).to_csv("other.csv", index_label="date")
    (tmp_path / "again.csv").write_text(command("panel small.toml --csv --data other.csv").out)
    np.testing.assert_array_equal(dr.load_panel("small.toml", "again.csv").data, 2 * frame())


def test_names_stay_text(command, tmp_path):
    odd = '[series."=1+1\\u001b[2J"]\nsource = "y2"\nconcept = "pi"\n'
    (tmp_path / "odd.toml").write_text(PANEL + odd)
    assert csv(command("panel odd.toml --csv")).columns[-1].startswith("'=1+1")
    assert "\x1b" not in "".join(command("panel odd.toml"))


def test_check(command, tmp_path):
    assert "no problem found" in command("check small.mod small.toml").out
    (tmp_path / "exact.toml").write_text(PANEL.replace("error_ar", "error_sd") + "error_sd = 0")
    assert "stochastically singular" in command("check small.mod exact.toml", 2).out


def test_estimate(command, fit):
    printed = command(f"estimate small.mod --out new/a.nc small.toml {FLAGS}")
    assert same_draws(dr.load_fit("new/a.nc"), fit)
    assert "stderr_e " in printed.out and "NOT CONVERGED" in printed.out
    assert "\nloading[y2]" not in printed.out and "Not shown: 4 of the series'" in printed.out
    assert "sampling" in printed.err and printed.err.count("notice: small: NOT CONVERGED") == 1
    command("estimate small.mod small.toml --out new/a.nc --resume --draws 25 --workers 1")
    np.testing.assert_array_equal(dr.load_fit("new/a.nc").draws[:, :20], fit.draws)


def test_estimate_shows_the_series_parameters_if_the_model_has_none(command, tmp_path, monkeypatch):
    summary = dr.Fit.summary
    monkeypatch.setattr(dr.Fit, "summary", lambda fit: summary(fit).assign(ess_tail=1234.56))
    monkeypatch.setattr(estimate, "_MOST_OF_SERIES", 3)
    (tmp_path / "fixed.mod").write_text(MODEL.partition("estimated_params")[0])
    out = command(f"estimate fixed.mod small.toml --out a.nc {FLAGS}").out
    assert out.count(" 1235\n") == 3 and "Not shown: 1 more of the series'" in out


def test_estimate_with_no_panel(command, tmp_path):
    frame().to_csv("plain.csv", index=False)
    command(f"estimate small.mod --data plain.csv --out a.nc --start fit.nc {FLAGS}")
    (tmp_path / "own.mod").write_text(MODEL + "estimation(datafile=plain, mh_replic=9);")
    err = command(f"estimate own.mod --out b.nc --start fit.nc {FLAGS}").err
    assert "own sampler and output: mh_replic=9" in err
    assert same_draws(dr.load_fit("a.nc"), dr.load_fit("b.nc"))
    assert list(dr.load_fit("a.nc").panel.series) == ["y", "pi"]


def test_report(command, tmp_path):
    (tmp_path / "r.html").write_text("my page")
    out = command("report fit.nc --out r.html --title Mine --overwrite").out
    assert "NOT CONVERGED" in out and "Mine" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_report_opens_with_the_findings(command, tmp_path):
    (100 * frame()).to_csv("cents.csv", index_label="date")
    command(f"estimate small.mod --data cents.csv --out a.nc --accept scale,mean {FLAGS}")
    message = dr.load_fit("a.nc").findings[0].message
    assert message in command("report a.nc --out r.html").out
    opening = (tmp_path / "r.html").read_text(encoding="utf-8").partition("Main findings")[0]
    assert "finding (scale, accepted)" in opening


def test_screen(command, tmp_path):
    noise = np.random.default_rng(0).standard_normal((2, 40))
    candidates = {"noise": noise[0], "good": frame()["y2"] + 0.8 * noise[1]}
    pd.DataFrame(candidates, frame().index).to_csv("more.csv", index_label="date")
    assert list(csv(command("screen fit.nc more.csv --csv"))["series"]) == [
        "good",
        "noise",
    ]
    pasted = command("screen fit.nc more.csv").out.partition("paste into the panel file:")[2]
    (tmp_path / "more.toml").write_text(
        PANEL.replace('"data.csv"', '["data.csv", "more.csv"]') + pasted
    )
    assert list(dr.load_panel("more.toml").series) == ["y", "pi", "y2", "good"]


def test_forecast(command, fit, tmp_path):
    assert "2001Q4" in command("forecast fit.nc").out
    conditions = {"pi": [1.0, None, -2.0], "y": {"2000Q2": 0.5}}
    expected = fit.forecast(3, conditions=conditions)["series_mean"].values.ravel()
    (tmp_path / "path.csv").write_text("date,pi,y\n2000Q1,1,\n2000Q2,,0.5\n2000Q3,-2,\n")
    (tmp_path / "rows.csv").write_text("pi,y\n1,\n,0.5\n-2,\n")
    for given in (
        "--condition pi=1,,-2 --condition y@2000Q2=0.5",
        "--conditions-file path.csv",
        "--conditions-file rows.csv",
    ):
        table = csv(command(f"forecast fit.nc --horizon 3 --csv {given}"))
        np.testing.assert_allclose(table["mean"], expected, atol=1e-9)
        assert (table["q05"] <= table["q50"]).all() and (table["q50"] <= table["q95"]).all()


def test_fetch(command, tmp_path):
    class Reply(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"observation_date,GDP\n2000-01-01,1.5\n2000-04-01,2\n")

    with HTTPServer(("127.0.0.1", 0), Reply) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        command(f"fetch GDP --out f.csv --url http://127.0.0.1:{server.server_port}/ --retries 0")
    assert "2000-04-01,2" in (tmp_path / "f.csv").read_text()


def test_run(command, tmp_path, monkeypatch):
    assert "lehman" in command("run").out
    (tmp_path / "_tool.py").write_text("SCALE = 10\n")
    (tmp_path / "toy.py").write_text(
        '"""A toy."""\nimport datarich as dr, _tool\n'
        "def scaled(x):\n    return _tool.SCALE * x\n"
        "def run(out, data=None, seed=1, workers=None):\n"
        "    print(out.is_dir(), dr.parallel_map(scaled, [0, seed], workers=workers))\n"
    )
    monkeypatch.setattr(run, "bundled_folder", lambda _: tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert command("run").out == "toy  A toy.\n"
    assert command("run toy --seed 3 --workers 2").out == "True [0, 30]\n"
    assert "toy does not take --draws" in command("run toy --draws 3", 2).err


@pytest.mark.parametrize(("flags", "status"), [("", 3), ("--draws 20", 0)])
def test_run_exits_with_3_if_a_fit_gave_up(command, tmp_path, monkeypatch, flags, status):
    (tmp_path / "toy.py").write_text(
        "import datarich as dr, _saved_fits\n"
        "def run(out, draws=None):\n"
        "    short = {'draws': draws} if draws else {'max_draws': 20}\n"
        "    short |= {'warmup': 30, 'chains': 2, 'seed': 7, 'workers': 1}\n"
        "    fit = dr.estimate('small.mod', 'small.toml', out=out / 'a.nc', **short)\n"
        "    return _saved_fits.unconverged([fit])\n"
    )
    monkeypatch.syspath_prepend(run.bundled_folder("experiments"))
    monkeypatch.setattr(run, "bundled_folder", lambda _: tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    command(f"run toy {flags}", status)
    assert not dr.load_fit("out/toy/a.nc").convergence.converged


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run sharma --out .", "report.html"),
        ("run lehman --out .", "case_b.nc.checkpoint"),
        ("run information --out .", "copies_3.nc"),
        ("run measurement_error --out .", "small_nk.mod"),
        ("report missing.nc --out index.html", "index.html"),
        ("nowcast missing.nc --data data.csv --out index.html", "index.html"),
        ("panel data.csv --init missing.mod", "data.toml"),
    ],
)
def test_a_file_of_the_user_s_is_refused_before_any_work(command, tmp_path, line, name):
    (tmp_path / name).write_text("mine")
    before = set(tmp_path.iterdir())
    error = command(line, 2).err
    assert name in error and "--overwrite" in error
    assert (tmp_path / name).read_text() == "mine" and set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("run sharma --out .", "report.html", "<!DOCTYPE"),
        ("nowcast fit.nc --data data.csv --out index.html", "index.html", "<!DOCTYPE"),
        ("panel data.csv --init small.mod", "data.toml", "#"),
    ],
)
def test_overwrite(command, tmp_path, line, name, start):
    (tmp_path / name).write_text("mine")
    command(f"{line} --overwrite")
    assert (tmp_path / name).read_text(encoding="utf-8").startswith(start)


def test_run_keeps_its_workers_until_it_ends(command, tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(
        "import datarich as dr, psutil\n"
        "def run(out):\n"
        "    dr.parallel_map(abs, [0, 1], workers=2)\n"
        "    raise dr.DatarichError(f'{len(psutil.Process().children())} children')\n"
    )
    monkeypatch.setattr(run, "bundled_folder", lambda _: tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    others = psutil.Process().children()
    assert f"{len(others) + 2} children" in command("run toy", 2).err
    assert psutil.Process().children() == others


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve none.mod", "no such file"),
        ("solve small.mod --set rh=1", 'Did you mean "rho"'),
        ("solve small.mod --set rho=high", "finite number"),
        ("solve small.mod --set rho=1.5", "no stable solution"),
        ("solve small.mod --set rho", "NAME=VALUE"),
        ("solve small.mod --horizon 0", "whole number"),
        ("panel small.toml --sheet one", "--data"),
        ("estimate small.mod --out a.nc", "--data"),
        ("estimate small.mod data.csv --out a.nc", "Put --data before it"),
        ("estimate small.mod small.toml --out fit.nc", "--overwrite"),
        ("estimate small.mod small.toml --out a.nc --chains 0", "chains must"),
        ("estimate small.mod small.toml --out a.nc --start data.csv", "not a datarich fit"),
        ("estimate small.mod small.toml --out data.csv/a.nc", "cannot be written"),
        ("report data.csv --out r.html", "not a datarich fit"),
        ("report fit.nc --out data.csv", "data.csv"),
        ("forecast fit.nc --condition p=1", '"p"'),
        ("forecast fit.nc --condition pi=one", "NAME=0.1"),
        ("forecast fit.nc --condition pi=1 --condition pi@2000Q1=2", "two values"),
        ("run lehman --accept scales", 'Did you mean "scale"'),
        ("run calibration --accept scale", "does not take --accept"),
        ("run information --data a.csv --data b.csv", "takes one --data"),
        ("run --draws 5", "--draws needs an experiment"),
        ("panel data.csv --overwrite", "--init"),
        ("nowcast fit.nc --data data.csv --overwrite", "--out"),
        ("nowcast fit.nc --data data.csv --csv --horizon 4", "--horizon is for the forecast"),
        ("report fit.nc --out fit.nc --overwrite", "not an HTML file"),
        ("run lehmann", 'Did you mean "lehman"'),
    ],
)
def test_bad_input_exits_with_2(command, line, message):
    printed = command(line, 2)
    assert message in printed.err and printed.out == ""


def test_an_ascii_console(command):
    line = "estimate small.mod small.toml --out fit.nc --resume"
    process = launch(*line.split(), environment={"PYTHONIOENCODING": "ascii"})
    out, _ = process.communicate()
    assert process.returncode == 0 and "2 x 20 draws" in out and "<= 1.01" in out
