import re

import numpy as np
import pytest
from scipy import signal

import datarich as dr
from datarich.analysis.checks.outliers import EXTREME, innovations
from tests.small_cases import CASES, case, printed


def warnings_on(model, panel):
    panel = panel if isinstance(panel, dr.Panel) else dr.varobs_panel(model, panel)
    findings = dr.check(model, panel, cheap=True).findings
    return {x.kind: x.message for x in findings if x.severity != "note"}


def panel_file(folder, data):
    """It says just what the model's varobs says."""
    data.to_csv(folder / "d.csv")
    series = "".join(f'[series.{name}]\nconcept = "{name}"\n' for name in data)
    text = f'data = "d.csv"\n[defaults]\nerror_ar = 0\nerror_sd = 0\n{series}'
    (folder / "p.toml").write_text(text)
    return dr.load_panel(folder / "p.toml")


def test_the_case_names_its_quarters_and_not_the_units(capsys):
    text = printed(capsys, "check", CASES / "outliers_left_in" / "m.mod", status=2).out
    assert text.count("error (") == 1 and "outliers in 2020Q1, 2020Q2, 2020Q3, in" in text
    assert '[volatility]\n    periods = ["2020Q1", "2020Q3"]' in text
    assert not any(word in text for word in ("units", "percent", "transform", "(scale)"))


def test_each_remedy_works(tmp_path):
    model, data = case("outliers_left_in")
    assert warnings_on(model, data[data.index.year != 2020].reindex(data.index)) == {}
    assert (
        'missing = ["2020Q1", "2020Q3"]'
        in warnings_on(model, panel_file(tmp_path, data))["outliers"]
    )
    for remedy in ({"periods": ["2020Q1", "2020Q3"]}, {"shocks": "student"}):
        assert warnings_on(model, dr.varobs_panel(model, data, volatility=remedy)) == {}
    partly = dr.varobs_panel(model, data, volatility={"periods": "2020Q1"})
    assert 'periods = ["2020Q1", "2020Q3"]' in warnings_on(model, partly)["outliers"]


def test_outliers_do_not_hide_wrong_units():
    model, data = case("outliers_left_in")
    found = warnings_on(model, data.assign(yobs=100 * data["yobs"]))
    assert found.keys() == {"outliers", "scale"} and 'series "yobs"' in found["scale"]


@pytest.mark.parametrize("persistence", [0, 0.9, 1])
def test_a_surprise_is_the_innovation_whatever_the_outliers(persistence):
    shocks = np.random.default_rng(0).standard_normal(2000)
    assert (
        np.nanmax(np.abs(innovations(signal.lfilter([1], [1, -persistence], shocks)))) < EXTREME / 2
    )
    shocks[[700, 701, 1500]] = -40, 30, 20
    found = innovations(signal.lfilter([1], [1, -persistence], shocks))
    np.testing.assert_allclose(found[[700, 701, 1500]], [-40, 30, 20], rtol=0.1)


@pytest.mark.parametrize(
    ("kind", "change", "fix"),
    [
        ("scale", lambda y: 100 * y, "rescale its column"),
        ("mean", lambda y: y + 50, "prefilter=1"),
        ("mean", lambda y: y + np.arange(len(y)), "Detrend it in the data file"),
    ],
)
def test_only_a_panel_file_has_a_transform_to_change(tmp_path, kind, change, fix):
    model, data = case("shock_groups")
    data = data.assign(yobs=change(data["yobs"]))
    without, own = (warnings_on(model, x)[kind] for x in (data, panel_file(tmp_path, data)))
    assert fix in without and "transform" not in without
    assert re.search("write (transform|concept) = ", own) and fix not in own


def test_the_cure_for_a_singularity_with_no_panel_file():
    def two_shocks(text):
        return text.replace("var eu; stderr 0.15;", "")

    assert (
        '"var yobs; stderr 0.1;"' in warnings_on(*case("shock_groups", two_shocks))["singularity"]
    )
    error = "shocks; var yobs; stderr 0.1;"
    assert not warnings_on(*case("shock_groups", lambda x: two_shocks(x).replace("shocks;", error)))
