"""A fit and a mode of rannenberg_nofriction, made before the file had `internal_habit`."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import datarich as dr
from datarich.errors import FitError
from datarich.storage.differences import differences

STORED = Path(__file__).parents[1] / "stored" / "earlier_file"
AGAIN = {"draws": 8, "resume": True, "workers": 1, "progress": False}
TODAY = dr.load_model("rannenberg_nofriction")


@pytest.fixture(scope="module")
def fit():
    return dr.load_fit(STORED / "fit.nc")


def test_the_fit_extends_and_keeps_its_model(fit, tmp_path):
    longer = dr.estimate(TODAY, fit.panel, out=shutil.copy(STORED / "fit.nc", tmp_path), **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :5], fit.draws)
    assert longer.draws.shape[1] == 8 and longer.model.text == fit.model.text != TODAY.text
    today = dr.Posterior(TODAY, fit.panel)
    densities = [today.log_likelihood(x) + today.log_prior(x) for x in longer.draws[0]]
    assert densities == pytest.approx(longer.stats["lp"][0])


def test_the_mode_opens_and_keeps_its_model(fit):
    assert dr.load_mode(STORED / "mode.json").model.text == fit.model.text


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (TODAY.with_parameters({"internal_habit": 1}), "internal_habit is 1, and was 0"),
        (TODAY.with_parameters({"h": 0.5}), "h is 0.5, and was 0.6"),
        (dr.load_model("rannenberg_gk"), "its text has"),
    ],
)
def test_another_model_is_refused(fit, tmp_path, model, cause):
    with pytest.raises(FitError, match=cause):
        dr.estimate(model, fit.panel, out=shutil.copy(STORED / "fit.nc", tmp_path), **AGAIN)


@pytest.mark.parametrize(
    "edit",
    [
        ("stoch_simul(", "estimated_params;\nrho_a, beta_pdf, 0.8, 0.1;\nend;\nstoch_simul("),
        ("Q/eta_i", "Q*eta_i"),
    ],
)
def test_an_edited_copy_is_the_same_model_only_with_the_same_edit(fit, edit):
    def causes(saved, now):
        return differences(saved, fit.panel, now, fit.panel)

    earlier, today = (dr.parse_model(m.text.replace(*edit)) for m in (fit.model, TODAY))
    assert causes(earlier, today) == causes(today, earlier) == []
    assert causes(earlier, TODAY) and causes(fit.model, today)


def test_a_file_that_works_the_new_parameter_out_is_another_model():
    """It is 0 at the calibration, and not at other values of the estimated parameters."""
    today, block = dr.load_model("hsu_nofa"), "steady_state_model;"
    text = today.text.replace("(1 - lagged_inflation)*infl + lagged_inflation*infl(-1)", "infl")
    earlier = dr.parse_model(re.sub(r"(?m)^\s*lagged_inflation\b.*", "", text))
    line = f"lagged_inflation = theta - {today.parameters['theta']};"
    edited = dr.parse_model(today.text.replace(block, f"{block}\n{line}"))
    panel = dr.load_panel("hirakata")
    assert not differences(earlier, panel, today, panel)
    assert differences(earlier, panel, edited, panel)
