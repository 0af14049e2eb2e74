"""Files that version 1 wrote. Every later release must open them and go on with them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import datarich as dr
from datarich.sampling.checkpoint import read_checkpoint

STORED = Path(__file__).with_name("stored")
AGAIN = {"resume": True, "workers": 1, "progress": False}


def assert_sound(fit):
    """The stored densities are those of the stored model, panel and priors at the stored draws."""
    posterior = fit.posterior
    for draw, lp in zip(np.vstack(fit.draws), fit.stats["lp"].ravel(), strict=True):
        assert posterior.log_likelihood(draw) + posterior.log_prior(draw) == pytest.approx(lp)
    # The series pi has no measurement error.
    np.testing.assert_allclose(fit.smoothed()["pi"] - fit.panel.data["pi"].values, 0, atol=1e-8)


def test_the_stored_fit(tmp_path):
    path = shutil.copy(STORED / "version_1.nc", tmp_path)
    fit = dr.load_fit(path)
    assert (fit.name, fit.settings.seed, fit.draws.shape) == ("small", 7, (2, 8, 7))
    assert_sound(fit)
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(tree.load()["posterior"]["loading[y2]"], fit.draws[..., -1])
    longer = dr.estimate(fit.model, fit.panel, out=path, draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :8], fit.draws)
    assert longer.draws.shape[1] == 12
    assert_sound(longer)


def test_the_stored_checkpoint(tmp_path):
    path = Path(shutil.copy(STORED / "version_1.nc.checkpoint", tmp_path))
    posterior, run, _ = read_checkpoint(path)
    assert run.progress()[:3] == ("sampling", 11, 16)
    fit = dr.estimate(posterior.model, posterior.panel, out=path.with_suffix(""), **AGAIN)
    # The two files are of one run. Its later draws depend on the processor, but not these.
    finished = dr.load_fit(STORED / "version_1.nc")
    np.testing.assert_array_equal(fit.draws[:, :3], finished.draws[:, :3])
    assert fit.settings == finished.settings and fit.draws.shape == finished.draws.shape
    assert_sound(fit)
