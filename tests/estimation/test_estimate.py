import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import io, linalg, stats

import datarich as dr
from datarich.errors import DataError, DatarichWarning, EstimationError
from datarich.estimation import estimate as estimation
from datarich.model import parse_model
from tests.cli.problem import MODEL, QUICK, SERIES, frame, problem, same_draws, write_files


@pytest.fixture(scope="module")
def fit():
    return dr.estimate(*problem(), **QUICK)


def test_the_seed_alone_sets_the_draws(fit):
    assert same_draws(dr.estimate(*problem(), **QUICK | {"workers": 2}), fit)
    assert not np.isin(dr.estimate(*problem(), **QUICK | {"seed": 8}).draws, fit.draws).any()


def test_paths_stand_for_the_model_and_the_panel(fit, tmp_path):
    model, panel = write_files(tmp_path)
    assert same_draws(dr.estimate(model, str(panel), **QUICK), fit)
    plain = dr.estimate(model, tmp_path / "data.csv", **QUICK)
    assert plain.posterior.names == ["rho", "kappa", "stderr_e"]


def test_a_script_needs_no_main_guard(fit, tmp_path):
    write_files(tmp_path)
    (tmp_path / "script.py").write_text(
        "import multiprocessing\nmultiprocessing.set_start_method('spawn')\n"
        "import datarich as dr\nprint('started')\n"
        f"dr.estimate('small.mod', 'small.toml', out='a.nc', **{QUICK | {'workers': 2}})\n"
        "def twice(x):\n    print('noise')\n    return 2 * x\n"
        "print(dr.parallel_map(twice, [1, 2], workers=2))\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == "started\n[2, 4]\n", done.stderr
    assert same_draws(dr.load_fit(tmp_path / "a.nc"), fit)


def test_progress_in_a_log_and_the_notice(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with pytest.warns(DatarichWarning, match="NOT CONVERGED"):
        dr.estimate(*problem(), **QUICK | {"progress": None})
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err and "\x1b" not in err
    assert "small: warming up" in err and "small: sampling" in err


def test_the_cheap_checks_come_first():
    exact = {name: {"concept": entry["concept"], "error_sd": 0} for name, entry in SERIES.items()}
    with pytest.raises(EstimationError, match="singular"):
        dr.estimate(problem()[0], dr.Panel.from_frame(frame(), exact), **QUICK)
    with pytest.raises(EstimationError, match=r'series "y" is .* times as volatile'):
        large = frame().assign(y=100 * frame()["y"])
        dr.estimate(problem()[0], dr.Panel.from_frame(large, SERIES), **QUICK)


def test_rows_without_priors_are_refused():
    model = parse_model(MODEL.replace("kappa, gamma_pdf, 0.3, 0.1", "kappa, 0.3, 0, 1"))
    with pytest.raises(EstimationError, match="no prior for kappa"):
        dr.estimate(model, frame(), **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must"),
        ({"workers": 0}, "workers must"),
        ({"sampler": "nut"}, "nuts"),
        ({"resume": True}, "needs `out`"),
        ({"client": object(), "workers": 2}, "only one"),
        ({"draws": 10**8, "chains": 1024}, "memory"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(EstimationError, match=message):
        dr.estimate(*problem(), **QUICK | options)


def test_start_from_a_fit_with_other_series(fit, tmp_path, monkeypatch):
    seen, advance = [], estimation.advance
    monkeypatch.setattr(estimation, "advance", lambda *a: seen.extend(a[1].starts) or advance(*a))
    fit.save(tmp_path / "old.nc")
    series = {"y": SERIES["y"], "pi": SERIES["pi"], "new": {"source": "y2", "concept": "y"}}
    panel = dr.Panel.from_frame(frame(), series)
    later = dr.estimate(fit.model, panel, start=tmp_path / "old.nc", **QUICK | {"chains": 4})
    starts = [start["rho"] for start in seen]
    assert len(set(starts)) == 4 and np.isin(starts, fit.draws[:, 10:, 0]).all()
    assert "loading[y2]" not in seen[0]
    assert later.summary()["mean"]["loading[new]"] == pytest.approx(2, abs=0.5)


def ar1(options, more=""):
    return parse_model(
        "var x; varexo e; parameters rho; rho = 0.6;"
        "model; log(x/2) = rho*log(x(-1)/2) + e; end; steady_state_model; x = 2; end;"
        f"shocks; var e; stderr 0.1; {more} end; estimated_params; rho, beta_pdf, 0.5, 0.2; end;"
        f"varobs x; estimation(datafile=data{options});"
    )


X = 2 * np.exp(0.1 * np.random.default_rng(0).standard_normal(20))


def density(gaps, sd, error=0.0):
    covariance = sd**2 / (1 - 0.6**2) * linalg.toeplitz(0.6 ** np.arange(len(gaps)))
    return stats.multivariate_normal(cov=covariance + error**2 * np.eye(len(gaps))).logpdf(gaps)


@pytest.mark.parametrize("dates", [None, "Q", "M"])
@pytest.mark.parametrize(
    ("options", "more", "expected"),
    [
        ("", "", density(X - 2, 0.2)),
        (", first_obs=3, nobs=10", "", density(X[2:12] - 2, 0.2)),
        (", first_obs=2, presample=4", "", density(X[1:] - 2, 0.2) - density(X[1:5] - 2, 0.2)),
        (", first_obs=5, prefilter=1", "", density(X[4:] - X[4:].mean(), 0.2)),
        (", loglinear", "", density(np.log(X / 2), 0.1)),
        (", loglinear, logdata", "", density(X - np.log(2), 0.1)),
        ("", "var x; stderr 0.3;", density(X - 2, 0.2, 0.3)),
    ],
)
def test_the_model_file_s_own_options(options, more, expected, dates):
    model, data = ar1(options, more), pd.DataFrame({"other": 1.0, "x": X})
    if dates:
        data.index = pd.period_range("2000-01", periods=len(X), freq=dates)
    posterior = dr.Posterior(model, dr.varobs_panel(model, data))
    assert posterior.names == ["rho"]
    assert posterior.log_likelihood({"rho": 0.6}) == pytest.approx(expected, rel=1e-10)


def test_an_estimated_error_is_white_noise():
    model = parse_model(MODEL.replace("stderr e, inv", "stderr y, inv"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        posterior = dr.Posterior(model, dr.varobs_panel(model, frame()))
    assert posterior.names == ["rho", "kappa", "error_sd[y]"]
    assert posterior.priors["error_sd[y]"].mean == 1


def test_options_that_do_not_apply_are_named():
    model, data = ar1(", mh_replic=9"), pd.DataFrame({"x": X})
    with pytest.warns(DatarichWarning) as caught:
        dr.varobs_panel(model, data)
    text = " ".join(str(notice.message) for notice in caught)
    assert "mh_replic=9" in text


def test_a_matlab_file(tmp_path):
    io.savemat(tmp_path / "data.mat", {"x": X[:, None], "note": "text"})
    np.testing.assert_array_equal(dr.varobs_panel(ar1(""), tmp_path / "data.mat").data["x"], X)
    with pytest.raises(DataError, match=r'"y" is not in data.mat'):
        dr.varobs_panel(problem()[0], tmp_path / "data.mat")
    (tmp_path / "data.mat").write_text("x = 1")
    with pytest.raises(DataError, match="cannot be read"):
        dr.varobs_panel(ar1(""), tmp_path / "data.mat")


def test_data_that_do_not_suit_the_file():
    with pytest.raises(DataError, match=r"20 rows, too few.*first_obs=15 and nobs=7"):
        dr.varobs_panel(ar1(", first_obs=15, nobs=7"), pd.DataFrame({"x": X}))
    with pytest.raises(DataError, match='"pi"'):
        dr.varobs_panel(problem()[0], frame().drop(columns="pi"))
    with pytest.raises(EstimationError, match="no varobs"):
        dr.varobs_panel(parse_model(MODEL.replace("varobs y pi;", "")), frame())
