"""Findings stop a run unless they are accepted, and its result keeps them."""

import json
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import datarich as dr
from datarich import analysis
from datarich.analysis.checks.anchors import lost_anchors
from datarich.errors import ConvergenceWarning, EstimationError, FindingWarning
from tests.small_cases import printed

TEXT = """var y; varexo e; parameters rho; rho = 0.7;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 2; end;
varobs y;
"""
MODEL = dr.parse_model(TEXT)
DATES = pd.period_range("1980Q1", periods=160, freq="Q", name="date")
BRIEF = {"chains": 2, "warmup": 20, "draws": 20, "seed": 1, "workers": 1, "progress": False}


def autoregression(rng, extreme=()):
    shocks = rng.standard_normal(210)
    shocks[190 : 190 + len(extreme)] = extreme
    return signal.lfilter([1], [1, -0.7], shocks)[50:]


def frame(change=lambda y: y, extreme=()):
    return pd.DataFrame({"y": change(autoregression(np.random.default_rng(0), extreme))}, DATES)


def kinds(findings):
    return [(x.kind, x.severity) for x in findings if x.severity != "note"]


SPOILT = {
    "too large": ("scale", frame(lambda y: 100 * y)),
    "too small": ("scale", frame(lambda y: y / 100)),
    "a mean": ("mean", frame(lambda y: y + 30)),
    "a trend": ("mean", frame(lambda y: y + 0.5 * np.arange(160))),
    "extreme periods": ("outliers", frame(extreme=(-25, 20))),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_a_spoiling_finding_stops_a_run_and_its_lines_mend_it(tmp_path, fault):
    kind, data = SPOILT[fault]
    panel = dr.Panel.from_frame(data, {"y": "y"})
    with pytest.raises(EstimationError, match=f"--accept {kind} "):
        dr.find_mode(MODEL, panel, accept=sorted({"scale", "mean", "outliers"} - {kind}))
    with pytest.raises(EstimationError, match=f"--accept {kind} ") as stop:
        dr.estimate(MODEL, panel, out=tmp_path / "fit.nc", **BRIEF)
    assert not list(tmp_path.iterdir())

    line = re.search(r'(transform|concept|periods) = (\[.*?\]|".*?")', str(stop.value))
    keys = tomllib.loads(line[0])
    table = keys if kind == "outliers" else None
    series = {"concept": "y"} | ({} if table else keys)
    mended = dr.Panel.from_frame(data, {"y": series}, volatility=table)
    assert dr.check(MODEL, mended, cheap=True).ok


def test_an_accepted_finding_is_kept_by_every_result(tmp_path):
    data, path = SPOILT["too large"][1], tmp_path / "fit.nc"
    with pytest.warns(FindingWarning, match="percent against fractions") as caught:
        fit = dr.estimate(MODEL, data, accept="scale", out=path, **BRIEF)
    assert sum(x.category is FindingWarning for x in caught) == 1
    assert kinds(fit.findings) == [("scale", "error")] and fit.findings[0].names == ("y",)
    # The choice was made when the run began.
    longer = dr.estimate(MODEL, data, out=path, resume=True, **BRIEF | {"draws": 24})
    assert longer.findings[0][:3] == fit.findings[0][:3]
    assert dr.load_fit(path).findings == longer.findings
    assert fit.update(data).findings == fit.findings

    mode = dr.find_mode(MODEL, data, accept=["scale"], starts=1, progress=False)
    mode.save(tmp_path / "mode.json")
    assert json.loads((tmp_path / "mode.json").read_text())["findings"][0]["kind"] == "scale"
    assert dr.load_mode(tmp_path / "mode.json").findings == mode.findings == fit.findings


def test_sound_data_have_no_findings():
    assert dr.estimate(MODEL, frame(), **BRIEF).findings == ()


@pytest.mark.parametrize("accept", ["scael", ["scale", "units"], True])
def test_accept_takes_only_kinds_of_finding(accept):
    with pytest.raises(EstimationError, match="is no kind of finding"):
        dr.find_mode(MODEL, frame(), accept=accept)


def test_constant_variances_can_be_stated():
    panel = dr.varobs_panel(MODEL, SPOILT["extreme periods"][1], volatility=False)
    mode = dr.find_mode(MODEL, panel, starts=1, progress=False)
    assert kinds(mode.findings) == [("outliers", "warning")]


def test_the_outliers_of_one_sensor_stop_nothing():
    data = frame().assign(a=frame(extreme=[30])["y"], b=frame(extreme=[40])["y"])
    for names, severity in (("ya", "warning"), ("yab", "error"), ("ay", "error")):
        panel = dr.Panel.from_frame(data, dict.fromkeys(names, "y"))
        assert kinds(dr.check(MODEL, panel, cheap=True).findings) == [("outliers", severity)]


def test_maximum_likelihood_is_judged_at_its_estimates():
    """Starting values say nothing of the units, but a calibrated size does."""
    data, priors = SPOILT["too large"][1], re.search("estimated_params;.*end;", TEXT)[0]
    rows = "estimated_params; rho, 0.5, -1, 1; {} end;"
    free = dr.parse_model(TEXT.replace(priors, rows.format("stderr e, 1, 0, 1000;")))
    mode = dr.find_mode(free, data, starts=1, progress=False)
    assert mode.findings == () and mode.values["stderr_e"] == pytest.approx(100, rel=0.15)
    held = dr.parse_model(TEXT.replace(priors, rows.format("")))
    with pytest.raises(EstimationError, match="as volatile as the model makes it at these values"):
        dr.find_mode(held, data, starts=1, progress=False)


def checked(text, data, series=None):
    model = dr.parse_model(text)
    panel = dr.Panel.from_frame(data, series) if series else dr.varobs_panel(model, data)
    return kinds(dr.check(model, panel, cheap=True).findings)


def test_a_placeholder_calibration_does_not_excuse_the_units():
    in_fractions = TEXT.replace("inv_gamma_pdf, 1, 2", "gamma_pdf, 0.01, 0.005")
    assert checked(in_fractions, frame(), {"y": "y"}) == [("scale", "error")]
    assert checked(in_fractions, frame(lambda y: y / 100), {"y": "y"}) == []


def test_a_calibration_is_judged_at_its_own_values():
    model = dr.parse_model(TEXT.replace("inv_gamma_pdf, 1, 2", "gamma_pdf, 0.01, 0.005"))
    assert dr.find_mode(model, frame(), calibration=True).findings == ()
    with pytest.raises(EstimationError, match="--accept scale"):
        dr.find_mode(model, frame(lambda y: y / 100), calibration=True)


def test_exact_series_may_be_far_out_in_the_tail_of_their_shocks_prior():
    """With no measurement error to take the blame, the shock's size follows the data."""
    text = TEXT.replace("pdf, 1, 2", "pdf, 0.1, 2").replace("stderr 1;", "stderr 0.1;")
    data = frame(lambda y: 1.5 * y)
    assert checked(text, data) == [("scale", "warning")]
    assert checked(text, data, {"y": "y"}) == [("scale", "error")]
    mode = dr.find_mode(dr.parse_model(text), data, starts=1, progress=False)
    assert mode.values["stderr_e"] == pytest.approx(1.5, rel=0.15)


def test_a_uniform_prior_on_a_size_allows_small_data():
    text = TEXT.replace("stderr e, inv_gamma_pdf, 1, 2", "stderr e, uniform_pdf, , , 0, 5")
    data = frame(lambda y: y / 100)
    assert checked(text.replace("stderr 1;", "stderr 0.01;"), data) == []
    assert checked(text, data) == [("scale", "warning")]
    mode = dr.find_mode(dr.parse_model(text), data, progress=False)
    assert mode.values["stderr_e"] == pytest.approx(0.01, rel=0.15)


def test_a_free_loading_does_not_excuse_a_mean():
    data = frame().assign(z=2 * frame()["y"] + np.random.default_rng(1).standard_normal(160))
    assert checked(TEXT, data, dict.fromkeys("yz", "y")) == []
    assert checked(TEXT, data.assign(z=data["z"] + 20), dict.fromkeys("yz", "y")) == [
        ("mean", "error")
    ]


@pytest.mark.parametrize("options", ["", "estimation(prefilter=1);"])
@pytest.mark.parametrize(("slope", "found"), [(0.5, 0), (0, 1), (2, 1)])
def test_the_data_must_have_the_model_s_trend(options, slope, found):
    text, data = f"{TEXT} observation_trends; y (0.5); end; {options}", frame()
    data["y"] += slope * np.arange(1, 161)
    assert checked(text, data) == [("mean", "error")] * found


@pytest.mark.parametrize("fault", [None, *SPOILT])
def test_a_series_with_one_value_a_year_is_checked_too(fault):
    kind, data = SPOILT[fault] if fault else (None, frame())
    if kind == "outliers":
        data = frame(extreme=(0, 0, 0, 40))
    sparse = data.where(pd.Series(DATES.quarter == 4, DATES), axis=0)
    assert checked(TEXT, sparse, {"y": "y"}) == ([(kind, "error")] if fault else [])


def test_the_level_of_a_unit_root_is_free():
    model = dr.parse_model("""var y trend; varexo e u;
    model(linear); y = trend + u; trend = 2*trend(-1) - trend(-2) + e; end;
    shocks; var e = 1/1600; var u = 1; end; varobs y; estimation(diffuse_filter);""")
    assert dr.check(model, dr.varobs_panel(model, frame(lambda y: y + 700)), cheap=True).ok


def test_a_shock_that_a_constant_series_switches_on_and_off():
    """It is 50 times the usual shock, and on only where its series is missing."""
    text = TEXT.replace("var y; varexo e;", "var y on; varexo e u;").replace(
        "varobs y", "varobs y on"
    )
    text = text.replace("+ e;", "+ e + 50*u; on = u;").replace("shocks;", "shocks; var u = 1;")
    model, data = dr.parse_model(text), frame(extreme=(-45, 40)).assign(on=0.0)
    data.iloc[140:142, 1] = np.nan
    assert dr.check(model, dr.varobs_panel(model, data), cheap=True).ok
    too_early = data.assign(on=data["on"].shift(-20, fill_value=0.0))
    checks = dr.check(model, dr.varobs_panel(model, too_early), cheap=True)
    assert kinds(checks.findings) == [("outliers", "error")]


def with_sensors(seed, share_of_y, anchor_noise):
    """Four sensors of a mixture of y and an unrelated process."""
    rng = np.random.default_rng(seed)
    y, other = autoregression(rng), autoregression(rng)
    measured = share_of_y * y + (1 - share_of_y) * other
    columns = {"anchor": y + anchor_noise * rng.standard_normal(160)}
    columns |= {name: measured + 0.3 * rng.standard_normal(160) for name in "abcd"}
    return dr.Panel.from_frame(pd.DataFrame(columns, DATES), dict.fromkeys(columns, "y"))


@pytest.mark.parametrize("seed", range(3))
def test_a_lost_anchor_is_told_from_a_noisy_one(seed):
    with pytest.warns(FindingWarning, match='lost its anchor "anchor"'):
        lost = dr.find_mode(MODEL, with_sensors(seed, 0, 0.3), progress=False)
    assert [x[:3] for x in lost.findings] == [("lost anchor", "warning", ("anchor",))]
    path = lost.smoothed_variables("y").to_numpy()[0]
    correlation = pd.Series(path).corr(pd.Series(lost.panel.data["anchor"].values), "spearman")
    assert f"that series is {correlation:.2f}." in lost.findings[0].message

    noisy = dr.find_mode(MODEL, with_sensors(seed, 1, 3), progress=False)
    assert noisy.measurement_errors("anchor")["share"].item() > 0.7
    assert lost_anchors(noisy) == ()


@pytest.fixture(scope="module")
def unconverged():
    data = frame().assign(z=frame()["y"] + np.random.default_rng(1).standard_normal(160))
    return dr.estimate(MODEL, dr.Panel.from_frame(data, {"y": "y", "z": "y"}), **BRIEF)


def test_every_result_of_an_unconverged_fit_says_so(unconverged):
    arguments = {"shock_contribution": ["e"], "simulate": [{"e": [1.0]}]}
    for name in (
        *("impulse_responses", "moments", "variance_decomposition", "variance_shares"),
        *("smoothed_variables", "smoothed_shocks", "smoothed_concepts", "fitted_series"),
        *("historical_decomposition", "measurement_errors", "error_tests"),
        *("summary", "prior_posterior", "modes", "smoothed", "forecast", *arguments),
    ):
        with pytest.warns(ConvergenceWarning, match="NOT CONVERGED"):
            attrs = getattr(unconverged, name)(*arguments.get(name, ())).attrs
        assert attrs["converged"] is False and attrs["band"].count("NOT CONVERGED") == 1, name
    assert "NOT CONVERGED" in dr.to_latex(unconverged.summary(), caption="Estimates")
    assert "NOT CONVERGED" in dr.plot.smoothed_shocks(unconverged).caption
    with warnings.catch_warnings(action="error"):
        exact = analysis.smoothed_shocks(
            analysis.at(unconverged.posterior, unconverged.draws[0, 0])
        )
    assert "converged" not in exact.attrs


def test_exit_statuses(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(TEXT)
    frame().to_csv("sound.csv")
    SPOILT["too large"][1].to_csv("large.csv")
    estimate = [
        "estimate",
        "m.mod",
        "--warmup",
        "20",
        "--chains",
        "2",
        "--workers",
        "1",
        "--overwrite",
        "--out",
        "fit.nc",
    ]
    printed(capsys, *estimate, "--data", "sound.csv", "--max-draws", 20, status=3)
    assert not dr.load_fit("fit.nc").convergence.converged
    large = *estimate, "--data", "large.csv", "--draws", 20
    assert "--accept scale" in printed(capsys, *large, status=2).err
    assert (
        "--accept scale" in printed(capsys, "check", "m.mod", "--data", "large.csv", status=2).err
    )
    printed(capsys, *large, "--accept", "scale")
    assert "percent against fractions" in printed(capsys, "forecast", "fit.nc").err

    mode = ["mode", "m.mod", "--data", "sound.csv", "--starts", "1", "--set", "rho=0.2"]
    assert "cannot hold rho" in printed(capsys, *mode, status=2).err
    assert "cannot hold rho" in printed(capsys, *large, "--set", "rho=0.2", status=2).err
    assert re.search(r"rho +0\.20", printed(capsys, *mode, "--calibration").out)


def test_a_report_opens_with_a_lost_anchor_and_calls_no_narrowing_a_gain(tmp_path):
    panel = with_sensors(0, 0, 0.3)
    panels = {"A": panel.select(["anchor"]), "B": panel}
    fits = {label: dr.estimate(MODEL, own, **BRIEF) for label, own in panels.items()}
    with pytest.warns(FindingWarning, match="no gain"):
        ratios = dr.compare(fits).band_ratios()
    assert ratios.loc[("variable", "y"), "B"] < 1 and "no gain" in ratios.attrs["band"]
    page = dr.report(fits, tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("B: finding (lost anchor)") < page.index("Main findings")
    assert "A: finding" not in page and "times as wide" not in page
