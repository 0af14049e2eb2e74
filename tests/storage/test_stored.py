"""Files of each format version. Every later release must open them and go on with them."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import datarich as dr
from datarich.errors import DatarichWarning
from datarich.posterior.posterior import restore_posterior
from datarich.posterior.stored import refusal_of
from datarich.storage import checkpoint, fit_file, mode_file
from datarich.storage.checkpoint import read_checkpoint
from tests.analysis.forecasting.vintages import known_in
from tests.dense import SMALL_MODEL, frame_of
from tests.storage.files import AGAIN, STORED, reopened


def label(path):
    return path.relative_to(STORED).as_posix()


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


@pytest.mark.parametrize("suffix", ["", ".checkpoint"])
def test_the_stored_run_of_version_5(tmp_path, suffix):
    """Its panel is of format 4, with fitted transforms and factors, and it has Student's t."""
    fit = dr.load_fit(STORED / "version_5.nc")
    shutil.copy(STORED / f"version_5.nc{suffix}", tmp_path)
    longer = dr.estimate(fit.model, fit.panel, out=tmp_path / "version_5.nc", draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :3], fit.draws[:, :3])
    assert longer.draws.shape[1] == 12
    assert refusal_of(dr.load_fit(tmp_path / "version_5.nc").posterior) == ""


@pytest.mark.parametrize("name", ["version_5.nc", "mode_3.json"])
def test_stored_transforms_go_on_as_they_were_fitted(name):
    """The fit's panel has factors, and the mode's has a principal component and an HP trend."""
    result = dr.load_fit(STORED / name) if name.endswith(".nc") else dr.load_mode(STORED / name)
    newer = known_in("2003-09")
    logs = np.log(newer[0]["gdp"]["1995Q1":])
    fitted = len(result.panel.data)
    trend = np.polyval(np.polyfit(np.arange(fitted), logs[:fitted], 1), np.arange(len(logs)))
    data = result.update(newer).panel.data
    np.testing.assert_allclose(data[:fitted], result.panel.data, atol=1e-9)
    assert data.iloc[fitted].notna().all()
    gdp = data["gdp"].dropna()
    assert len(gdp) > fitted
    np.testing.assert_allclose(gdp, 100 * (logs - trend), atol=1e-9)


def test_a_stored_update_keeps_how_its_columns_were_read(tmp_path):
    """Its panel is of format 5. It read Germany's output per head, from one country of two."""
    mode = dr.load_mode(STORED / "panel_5.json")
    assert mode.panel.changes.loc["gdp"].tolist() == [2, 0, 0, "2010-01"]
    rows = ["date,item,OBS_VALUE,geo", "1.2.2010,people,80,DE", "1.2.2010,people,8,AT"]
    rows += ["1.3.2010,people,80,DE", "1.3.2010,people,8,AT"]
    (tmp_path / "new.csv").write_text("\n".join(rows))
    assert mode.update(tmp_path / "new.csv").panel.data["gdp"].iloc[-1] == pytest.approx(1 / 80)


@pytest.mark.parametrize("name", ["version_1.nc", "version_1_gaps.nc", "version_2.nc"])
def test_a_fit_with_no_record_of_its_columns_takes_data_that_repeat_its_own(name):
    fit = dr.load_fit(STORED / name)
    old = fit.panel.data
    newer = old.reindex([*old.index, old.index[-1] + 1]).astype(float)
    newer.iloc[-1] = old.mean()
    np.testing.assert_array_equal(fit.update(newer).panel.data, newer)
    with pytest.raises(dr.DatarichError, match=r"Give its panel file|rows have no dates"):
        fit.update(newer[-1:].reset_index(drop=True) if not fit.panel.dated else newer[-1:])


def test_there_is_a_stored_file_of_every_version():
    fits, checkpoints, modes = set(), set(), set()
    for path in STORED.rglob("*.nc"):
        with xr.open_dataset(path) as root:
            fits.add(root.attrs["format_version"])
    for path in STORED.rglob("*.checkpoint"):
        with np.load(path) as arrays:
            checkpoints.add(json.loads(arrays["header"].tobytes())["format_version"])
    for path in STORED.rglob("*.json"):
        modes.add(json.loads(path.read_bytes())["format_version"])
    for versions, module in ((fits, fit_file), (checkpoints, checkpoint), (modes, mode_file)):
        assert versions == set(range(1, module.VERSION + 1))


@pytest.mark.parametrize("name", ["panel_6.nc", "panel_7.nc"])
def test_a_stored_run_keeps_its_shared_errors(name, tmp_path):
    """It has shared errors and leading components, from the files in `no_leading`."""
    fit = dr.load_fit(STORED / name)
    shorter = fit.panel.until(fit.panel.data.index[-2])
    assert "shared[y,2]" in dr.Posterior(fit.model, shorter).names
    assert {"shared[y,2]", "leading[e,3]"} <= set(fit.posterior.names)
    shutil.copy(STORED / name, tmp_path)
    longer = dr.estimate(fit.model, fit.panel, out=tmp_path / name, draws=12, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :8], fit.draws)
    assert refusal_of(dr.load_fit(tmp_path / name).posterior) == ""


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
    assert reopened(earlier).priors == earlier.priors
    assert reopened(earlier).concepts == earlier.concepts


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


def test_version_1_counted_the_drawn_gaps_in_lp(tmp_path):
    """Its fit passes the check all the same, and so do its extension and its update."""
    path = shutil.copy(STORED / "version_1_gaps.nc", tmp_path)
    fit = dr.load_fit(path)
    draw = fit.draws[0, -1]
    observed = fit.posterior.log_likelihood(draw) + fit.posterior.log_prior(draw)
    assert abs(observed - fit.stats["lp"][0, -1]) > 1
    fit.update(fit.panel).save(tmp_path / "update.nc")
    assert refusal_of(dr.load_fit(tmp_path / "update.nc").posterior) == ""
    longer = dr.estimate(fit.model, fit.panel, out=path, draws=6, **AGAIN)
    np.testing.assert_array_equal(longer.draws[:, :4], fit.draws)
    assert refusal_of(dr.load_fit(path).posterior) == ""


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.nc")), ids=label)
def test_a_fit_opens_with_all_its_contents(path):
    fit = dr.load_fit(path)
    with xr.open_datatree(path) as tree:
        attributes, groups = tree.attrs, {name: tree[name].to_dataset().load() for name in tree}
    for j, name in enumerate(fit.posterior.names):
        np.testing.assert_array_equal(fit.draws[..., j], groups["posterior"][name])
    assert len(groups["posterior"]) == len(fit.posterior.names)
    assert fit.stats.keys() == set(groups["sample_stats"].data_vars)
    for name, values in fit.stats.items():
        np.testing.assert_array_equal(values, groups["sample_stats"][name])
    for series in groups["observed_data"].values():
        np.testing.assert_array_equal(fit.panel.data[series.attrs["series"]], series)
    states = groups["states"]
    np.testing.assert_array_equal(fit.states.variables, states["variable_path"])
    np.testing.assert_array_equal(fit.states.innovations, states["innovation_path"])
    np.testing.assert_array_equal(fit.smoothed()[fit.model.shocks[0]], states["shock_path"][..., 0])
    for name, values in {"followers": fit.followers, "scales": fit.state_scales}.items():
        np.testing.assert_array_equal(values.ravel(), np.ravel(states.get(name, [])))
    assert fit.summary().index.tolist() == list(json.loads(attributes["priors"]))
    assert (fit.name, fit.settings.seed) == (attributes["name"], attributes["seed"])
    assert bool(refusal_of(fit.posterior)) == (path.parent.name == "options_left_out")


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.checkpoint")), ids=label)
def test_a_checkpoint_opens_with_its_draws(path):
    posterior, run, _ = read_checkpoint(path)
    assert refusal_of(posterior) == "" and run.draws
    with np.load(path) as arrays:
        for chain, parts in run.draws.items():
            np.testing.assert_array_equal(np.vstack(parts), arrays[f"draws/{chain}"])


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.json")), ids=label)
def test_a_mode_opens_with_all_its_contents(path):
    mode, document = dr.load_mode(path), json.loads(path.read_text(encoding="utf-8"))
    assert mode.values.to_dict() == document["values"]
    assert mode.maxima["log_posterior"].tolist() == document["maxima"]["log_posterior"]
    assert (mode.name, mode.kind, [*mode.notes]) == tuple(
        document[key] for key in ("name", "kind", "notes")
    )
    posterior, values = mode.posterior, mode.values.to_numpy()
    log_likelihood = posterior.log_likelihood(values)
    assert log_likelihood == pytest.approx(document["log_likelihood"])
    assert mode.log_posterior == pytest.approx(log_likelihood + posterior.log_prior(values))
