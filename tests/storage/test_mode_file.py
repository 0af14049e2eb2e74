import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, FitError
from tests.cli.problem import MODEL, SERIES, frame

STORED = Path(__file__).parents[1] / "stored" / "mode_1.json"


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.summary(), other.summary(), check_exact=True)
    pd.testing.assert_frame_equal(one.covariance, other.covariance, check_exact=True)
    pd.testing.assert_frame_equal(one.maxima, other.maxima, check_exact=True)
    np.testing.assert_array_equal(one.fitted_series()["fitted"], other.fitted_series()["fitted"])
    assert (one.message, one.kind, one.seed) == (other.message, other.kind, other.seed)


def changed(folder, change):
    document = json.loads(STORED.read_text())
    change(document)
    (folder / "m.json").write_text(json.dumps(document))
    return folder / "m.json"


@pytest.mark.filterwarnings("error::datarich.errors.DatarichWarning")
def test_the_stored_mode_has_dynares_values():
    """It is that of the case maximum_likelihood."""
    mode = dr.load_mode(STORED)
    assert mode.kind == "maximum likelihood" and mode.converged
    assert mode.log_likelihood == pytest.approx(-135.08697078, abs=1e-6)
    assert mode.values["phi"] == pytest.approx(1.240266, rel=2e-5)
    assert mode.standard_errors["phi"] == pytest.approx(0.129398, rel=2e-4)
    np.testing.assert_allclose(mode.smoothed_variables("pobs")[0], mode.panel.data["pobs"])


@pytest.mark.parametrize("calibration", [False, True])
def test_a_mode_comes_back_as_it_was(tmp_path, calibration):
    information = {"data": (frame()[["y2"]] ** 3).add_suffix("_cubed"), "feedback": False}
    panel = dr.Panel.from_frame(frame(), SERIES, information=information)
    mode = dr.find_mode(dr.parse_model(MODEL), panel, calibration=calibration, starts=2)
    mode.save(tmp_path / "m.json")
    assert len(mode.followers) == 3
    loaded = dr.load_mode(tmp_path / "m.json")
    assert_same(mode, loaded)
    np.testing.assert_array_equal(mode.followers, loaded.followers)
    with pytest.raises(FitError, match=r"m\.json: this file exists"):
        mode.save(tmp_path / "m.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_another_program_may_sort_and_indent_it(tmp_path, encoding):
    text = json.dumps(json.loads(STORED.read_text()), indent=8, sort_keys=True)
    (tmp_path / "m.json").write_text(text, encoding, newline="\r\n")
    assert_same(dr.load_mode(STORED), dr.load_mode(tmp_path / "m.json"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: x.update(format_version=4), "newer datarich"),
        (lambda x: x.update(format="other"), "not a datarich mode"),
        (lambda x: x.update(kind="best"), '"kind" cannot be "best"'),
        (lambda x: x.update(converged="false"), '"converged" cannot be'),
        (lambda x: x.update(panel="{}"), "stored panel is damaged"),
        (lambda x: x["values"].pop("phi"), "it lacks 'phi'"),
        (lambda x: x["values"].update(phi=None), "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, words):
    with pytest.raises(FitError, match=rf"m\.json: .*{words}"):
        dr.load_mode(changed(tmp_path, change))


def test_a_changed_value_is_noticed(tmp_path):
    with pytest.warns(DatarichWarning, match=r"was -135\.0870 when it was written"):
        mode = dr.load_mode(changed(tmp_path, lambda x: x["values"].update(phi=2)))
    assert mode.summary().loc["phi", "value"] == 2 and "-135.0870" in mode.message
    with pytest.raises(FitError, match="estimate afresh"):
        mode.impulse_responses(4)


def test_the_wrong_file_is_named_for_what_it_is(tmp_path):
    (tmp_path / "cut.json").write_bytes(STORED.read_bytes()[:900])
    for load, path, words in (
        (dr.load_mode, tmp_path / "cut.json", "cut short"),
        (dr.load_mode, tmp_path / "none.json", "no such file"),
        (dr.load_mode, STORED.with_name("version_2.nc"), "A fit needs load_fit"),
        (dr.load_fit, STORED, "this is a mode"),
    ):
        with pytest.raises(FitError, match=words):
            load(path)
