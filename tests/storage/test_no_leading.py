"""A result from before shared errors and leading components keeps its model."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import datarich as dr
from datarich.errors import FitError
from datarich.panel.panel import factors_in
from datarich.panel.replaced_data import with_data
from datarich.posterior.stored import refusal_of
from tests.storage.files import AGAIN, STORED

FOLDER = STORED / "no_leading"


def resumed(folder, draws, lines=""):
    (folder / "now.toml").write_text((FOLDER / "p.toml").read_text() + lines)
    model, panel = dr.load_model(folder / "m.mod"), dr.load_panel(folder / "now.toml")
    return dr.estimate(model, panel, out=folder / "fit.nc", draws=draws, **AGAIN)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FOLDER, tmp_path / "run")


def test_its_unchanged_files_extend_the_run_again_and_again(folder):
    fit = dr.load_fit(folder / "fit.nc")
    with xr.open_dataset(folder / "fit.nc") as root:
        assert json.loads(root.attrs["panel"])["format_version"] == 5
    for draws, lines in ((10, ""), (12, ""), (14, "shared = false")):
        longer = resumed(folder, draws, lines)
        assert longer.posterior.names == fit.posterior.names and longer.draws.shape[1] == draws
        assert_array_equal(longer.draws[:, :8], fit.draws)
    assert resumed(folder, 16, "shared = false\nleading = 0").draws.shape[1] == 16
    assert refusal_of(dr.load_fit(folder / "fit.nc").posterior) == ""


@pytest.mark.parametrize(("line", "key"), [("shared = true", "shared"), ("leading = 2", "leading")])
def test_other_values_make_another_run(folder, line, key):
    with pytest.raises(FitError, match=f"has changed in {key}\\."):
        resumed(folder, 10, line)


def test_its_factors_are_those_of_todays_default(folder):
    stored, stated = dr.load_fit(FOLDER / "fit.nc").panel, dr.load_panel(folder / "p.toml")
    assert stored.series == stated.series
    assert_allclose(factors_in(stored).factors, factors_in(stated).factors, atol=1e-10)


@pytest.mark.parametrize("name", ["panel_2.nc", "version_5.nc", "no_leading/fit.nc"])
def test_its_panel_keeps_the_model_whenever_the_factors_are_fitted_again(name):
    panel = dr.Panel.from_json(dr.load_fit(STORED / name).panel.to_json())
    fewer = [x for x in panel.series if x != factors_in(panel).names[0]]
    shorter, other = panel.until(panel.data.index[-2]), with_data(panel, -panel.data.to_numpy())
    for one in (panel, shorter, panel.select(fewer), other):
        assert (factors_in(one).shared, factors_in(one).leading) == (False, 0)


def test_an_update_keeps_the_model():
    newer = pd.read_csv(FOLDER / "d.csv", index_col=0)
    newer.loc["2008Q1"] = [0.1, 0.2, 0.3, np.nan]
    found = factors_in(dr.load_fit(FOLDER / "fit.nc").update(newer).panel)
    assert (found.shared, found.factors.shape) == (False, (33, 2))
    assert found.imputation_variances[-1].all()
