"""A fit whose stored `lp` is not today's still opens, and nothing solves its model."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, FitError
from datarich.kernels import prebuild
from datarich.posterior.posterior import Posterior
from datarich.posterior.stored import refusal_of
from datarich.storage import definition
from datarich.storage.checkpoint import read_checkpoint
from tests.storage.files import AGAIN, STORED, edited_copy

EDITS = {
    "the log posterior at one of its draws": {"lp": 0.01},
    "the log posterior at one": {"text": ("kappa*y", "1.1*kappa*y")},
    "its model is refused today": {"text": ("varexo", "trend_var t; varexo")},
    "its model and panel are refused today": {"text": ("varexo", "estimation(order=2); varexo")},
    "its parameters are not": {"text": ("estimated_params;", "estimated_params; beta, 0.9;")},
}


@pytest.mark.parametrize(("cause", "edit"), EDITS.items())
def test_all_that_is_stored_opens_and_the_rest_is_refused(tmp_path, monkeypatch, cause, edit):
    monkeypatch.setattr(prebuild, "is_built", lambda: True)
    sound, path = dr.load_fit(STORED / "panel_2.nc"), edited_copy("panel_2.nc", tmp_path, **edit)
    with pytest.warns(DatarichWarning, match=cause):
        opened = dr.load_fit(path)
    for fit in (opened, pickle.loads(pickle.dumps(opened))):
        pd.testing.assert_frame_equal(fit.summary(), sound.summary())
        pd.testing.assert_frame_equal(fit.prior_posterior(), sound.prior_posterior())
        pd.testing.assert_frame_equal(fit.panel.data, sound.panel.data)
        assert fit.smoothed().equals(sound.smoothed()) and repr(fit) == repr(sound)
        for solve in (
            lambda fit: fit.posterior.log_likelihood(fit.draws[0, 0]),
            lambda fit: fit.impulse_responses(4),
            lambda fit: fit.moments(),
            lambda fit: fit.historical_decomposition(["y"]),
            lambda fit: fit.forecast(2),
            lambda fit: fit.update(fit.panel),
            lambda fit: fit.save(tmp_path / "again.nc"),
            lambda _: dr.estimate(sound.model, sound.panel, out=path, draws=12, **AGAIN),
        ):
            with pytest.raises(FitError, match=rf"panel_2\.nc: {cause}.*estimate afresh"):
                solve(fit)


def test_its_draws_may_still_start_a_new_run(tmp_path):
    old = dr.load_fit(edited_copy("version_2.nc", tmp_path, lp=1))
    fit = dr.estimate(old.model, old.panel, start=old, chains=1, warmup=2, draws=2, progress=False)
    assert fit.posterior.names == old.posterior.names


@pytest.mark.parametrize("name", ["version_1_gaps.nc", "version_3.nc", "update_3.nc"])
def test_gaps_scales_and_updates_are_checked_too(tmp_path, name):
    assert "the log posterior" in refusal_of(dr.load_fit(edited_copy(name, tmp_path, 1)).posterior)


def test_with_no_compiled_kernels_the_check_waits_for_the_first_solution(tmp_path, monkeypatch):
    paths = STORED / "version_4.nc", edited_copy("version_4.nc", tmp_path, lp=1)
    with monkeypatch.context() as patch:
        patch.setattr(prebuild, "is_built", lambda: False)
        patch.setattr(definition, "restore_posterior", lambda *_: pytest.fail("it was built"))
        sound, changed = map(dr.load_fit, paths)
        assert changed.summary().equals(sound.summary())
    assert np.isfinite(sound.impulse_responses(2)).all()
    assert vars(sound.posterior).keys() >= vars(Posterior(sound.model, sound.panel)).keys()
    with pytest.raises(FitError, match="estimate afresh"):
        changed.impulse_responses(2)


@pytest.mark.parametrize("name", ["version_3.nc.checkpoint", "version_4.nc.checkpoint"])
@pytest.mark.parametrize("unreadable", [False, True])
def test_a_checkpoint_that_fails_the_check_is_not_resumed(tmp_path, name, unreadable):
    path = Path(shutil.copy(STORED / name, tmp_path))
    sound, run, _ = read_checkpoint(path)
    with np.load(path) as stored:
        arrays = dict(stored)
    if unreadable:
        header = json.loads(arrays["header"].tobytes())
        header["model"] = header["model"].replace("varexo", "trend_var t; varexo")
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    else:
        arrays["stats/0"][:, 0] += 0.01
    with open(path, "wb") as file:
        np.savez(file, **arrays)
    np.testing.assert_array_equal(read_checkpoint(path)[1].draws[0], run.draws[0])
    with pytest.raises(FitError, match=r"cannot resume.*estimate afresh"):
        dr.estimate(sound.model, sound.panel, out=path.with_suffix(""), **AGAIN)
