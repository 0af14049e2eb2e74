"""Files of each format version. Every later release must open them and go on with them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import linalg, stats

import datarich as dr
from datarich.errors import DatarichWarning
from datarich.posterior.posterior import restore_posterior
from datarich.sampling import choose_settings
from datarich.storage.checkpoint import read_checkpoint
from datarich.storage.run_identity import define, rebuild
from tests.analysis.forecasting.vintages import known_in
from tests.dense import SMALL_MODEL, frame_of

STORED = Path(__file__).parents[1] / "stored"
AGAIN = {"resume": True, "workers": 1, "progress": False}


def assert_sound(fit):
    """The stored densities are those of the stored model, panel and priors at the stored draws."""
    posterior = fit.posterior
    for draw, lp in zip(np.vstack(fit.draws), fit.stats["lp"].ravel(), strict=True):
        assert posterior.log_likelihood(draw) + posterior.log_prior(draw) == pytest.approx(lp)
    # The series pi has no measurement error.
    np.testing.assert_allclose(fit.smoothed()["pi"] - fit.panel.data["pi"].values, 0, atol=1e-8)


@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_fit(tmp_path, version):
    path = shutil.copy(STORED / f"version_{version}.nc", tmp_path)
    fit = dr.load_fit(path)
    assert (fit.name, fit.settings.seed, fit.draws.shape) == ("small", 7, (2, 8, 7))
    assert_sound(fit)
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(tree.load()["posterior"]["loading[y2]"], fit.draws[..., -1])
    longer = dr.estimate(fit.model, fit.panel, out=path, draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :8], fit.draws)
    assert longer.draws.shape[1] == 12
    assert_sound(longer)
    assert ("no record of its modes" in fit.convergence.message) == (version == 1)
    assert longer.modes()["mass"].tolist() == [1]


@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_checkpoint(tmp_path, version):
    path = Path(shutil.copy(STORED / f"version_{version}.nc.checkpoint", tmp_path))
    posterior, run, _ = read_checkpoint(path)
    assert run.draws.count(0) + run.draws.count(1) == 11
    fit = dr.estimate(posterior.model, posterior.panel, out=path.with_suffix(""), **AGAIN)
    # The two files are of one run. Its later draws depend on the processor, but not these.
    finished = dr.load_fit(STORED / f"version_{version}.nc")
    np.testing.assert_array_equal(fit.draws[:, :3], finished.draws[:, :3])
    assert fit.settings == finished.settings and fit.draws.shape == finished.draws.shape
    assert_sound(fit)


@pytest.mark.parametrize("suffix", ["", ".checkpoint"])
def test_the_stored_run_with_a_panel_of_format_2(tmp_path, suffix):
    """It has an error group, and series with correlated errors."""
    fit = dr.load_fit(STORED / "panel_2.nc")
    assert {"error_corr[y,y2]", "signal[scale]"} <= set(fit.posterior.names)
    assert fit.followers.shape == (16, len(fit.posterior.follower_priors)) and fit.followers.all()
    assert_sound(fit)
    shutil.copy(STORED / f"panel_2.nc{suffix}", tmp_path)
    longer = dr.estimate(fit.model, fit.panel, out=tmp_path / "panel_2.nc", draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :3], fit.draws[:, :3])
    assert_sound(longer)


@pytest.mark.parametrize("suffix", ["", ".checkpoint"])
def test_the_stored_run_of_version_3(tmp_path, suffix):
    """Its panel has monthly data, a `missing` span, dated scales and Student's t."""
    fit = dr.load_fit(STORED / "version_3.nc")
    assert {"shock_scale[2001Q1]", "error_dof[cpi]"} <= set(fit.posterior.names)
    assert fit.panel.data["gdp"]["1999Q1":"1999Q2"].isna().all()
    shutil.copy(STORED / f"version_3.nc{suffix}", tmp_path)
    longer = dr.estimate(fit.model, fit.panel, out=tmp_path / "version_3.nc", draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :3], fit.draws[:, :3])
    for one in (fit, longer):
        lps = one.stats["lp"][one.states.chain, one.states.draw]
        for x, scales, lp in zip(one.state_parameters, one.state_scales, lps, strict=True):
            density = one.posterior.log_likelihood(x, scales) + one.posterior.log_prior(x)
            assert density == pytest.approx(lp)


@pytest.mark.parametrize("suffix", ["", ".checkpoint"])
def test_the_stored_run_of_version_4(tmp_path, suffix):
    """Its data are 100 times too large, which was accepted, and its model file says prefilter."""
    fit = dr.load_fit(STORED / "version_4.nc")
    assert [x[:3] for x in fit.findings] == [("scale", "error", ("y",))]
    assert dr.load_mode(STORED / "mode_2.json").findings == fit.findings
    assert fit.panel.volatility.constant and fit.panel.series["y"].demeaned
    shutil.copy(STORED / f"version_4.nc{suffix}", tmp_path)
    longer = dr.estimate(fit.model, fit.panel, out=tmp_path / "version_4.nc", draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[0, :8], fit.draws[0])
    y = fit.panel.data["y"].to_numpy()
    for draw, stored in zip(longer.draws[0], longer.stats["log_likelihood"][0], strict=True):
        rho, sd = draw
        first = stats.norm.logpdf(y[0], 0, sd / np.sqrt(1 - rho**2))
        assert first + stats.norm.logpdf(y[1:], rho * y[:-1], sd).sum() == pytest.approx(stored)


def test_a_result_with_no_stored_findings_is_checked_when_they_are_asked_for(tmp_path):
    document = json.loads((STORED / "mode_2.json").read_text(encoding="utf-8"))
    del document["findings"]
    (tmp_path / "mode.json").write_text(json.dumps(document | {"format_version": 1}))
    assert [x[:3] for x in dr.load_mode(tmp_path / "mode.json").findings] == [
        ("scale", "error", ("y",))
    ]


def test_the_stored_update():
    """It counts the first month of 2003Q1, and is what the stored fit still makes of those data."""
    later, newer = dr.load_fit(STORED / "update_3.nc"), known_in("2003-01")
    again = dr.load_fit(STORED / "version_3.nc").update(newer)
    # The file's new period has scales of 1, where an update now draws them.
    again = replace(again, state_scales=later.state_scales)
    means = (one.forecast(2)["series_mean"] for one in (later, again))
    np.testing.assert_allclose(*means, atol=1e-6)
    assert later.forecast(1)["series_sd"].sel(series="cpi")[0] > 0
    assert later.news(known_in("2003-02"))["date"].tolist() == ["2003-02"]


def test_a_fit_keeps_the_states_that_its_model_s_own_values_gave():
    """With no shock to `a` at the file's values, version 1 did not count it among "all states"."""
    text = SMALL_MODEL.replace("inv_gamma_pdf, 0.8, 0.2", "uniform_pdf, , , 0, 2")
    model = dr.parse_model(text).with_parameters({"stderr_e_a": 0})
    panel = dr.Panel.from_frame(frame_of(np.eye(9, 2), "yx"), {"y": "y", "x": {}})
    assert "loading[x,a]" in dr.Posterior(model, panel).names
    earlier = restore_posterior(model, panel, {}, ("y", "r", "g"))
    assert rebuild(define(earlier, choose_settings()))[0].priors == earlier.priors


def test_a_version_1_fit_keeps_a_prior_that_lets_a_size_be_negative(tmp_path):
    path = shutil.copy(STORED / "version_1_signed.nc", tmp_path)
    with pytest.warns(DatarichWarning, match="lets stderr_u be negative"):
        fit = dr.load_fit(path)
        longer = dr.estimate(fit.model, fit.panel, out=path, draws=12, **AGAIN)
    assert fit.draws.min() < 0
    np.testing.assert_array_equal(longer.draws[:, :8], fit.draws)
    for draw, lp in zip(np.vstack(longer.draws), longer.stats["lp"].ravel(), strict=True):
        prior = stats.norm.logpdf(draw[0], 0.1, 0.5)
        assert longer.posterior.log_likelihood(draw) + prior == pytest.approx(lp)


@pytest.mark.parametrize("name", ["fit.nc", "fit.nc.checkpoint"])
def test_a_version_1_run_keeps_its_reading_of_the_model(tmp_path, name):
    """The file's trend, later calibration, `nobs` and cut prior were not honoured."""
    folder = STORED / "old_reading"
    shutil.copy(folder / name, tmp_path)
    with pytest.warns(DatarichWarning) as caught:
        fit, model = dr.load_fit(folder / "fit.nc"), dr.load_model(folder / "m.mod")
        longer = dr.estimate(model, folder / "d.csv", out=tmp_path / "fit.nc", draws=12, **AGAIN)
    notice = next(str(x.message) for x in caught if "keeps the reading" in str(x.message))
    for cause in ("endogenous_prior", "observation_trends", "nobs", "prior of rho", "value of b"):
        assert cause in notice
    np.testing.assert_array_equal(longer.draws[:, :3], fit.draws[:, :3])

    # That reading's density, written out: a = 0.5, b = 0.1, no trend, and all 30 rows.
    y, x = fit.panel.data.to_numpy().T
    assert len(y) == 30
    with pytest.warns(DatarichWarning, match="keeps the reading"):
        again = dr.load_fit(tmp_path / "fit.nc")
    for one in (fit, again):
        for rho, lp in zip(one.draws.ravel(), one.stats["lp"].ravel(), strict=True):
            impact = np.array([[1, 0.1], [0, 1]])
            start = linalg.solve_discrete_lyapunov(
                np.array([[rho, 0.05], [0, 0.5]]), impact @ impact.T
            )
            shocks = [y[1:] - rho * y[:-1] - 0.1 * x[1:], x[1:] - 0.5 * x[:-1]]
            density = stats.multivariate_normal.logpdf([y[0], x[0]], cov=start)
            density += stats.norm.logpdf(shocks).sum() + stats.norm.logpdf(rho, 0.2, 0.3)
            assert density == pytest.approx(lp)
