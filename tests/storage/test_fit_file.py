import os
import pickle
from dataclasses import replace

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import datarich as dr
from datarich.errors import FitError
from datarich.model import parse_model
from datarich.posterior import default_priors
from datarich.sampling.sample import StateDraws, sampler_state_of
from datarich.sampling.settings import choose_settings
from datarich.storage import netcdf
from tests.cli.problem import MODEL, QUICK, SERIES, frame, problem, same_draws


@pytest.fixture(scope="module")
def fit():
    return dr.estimate(*problem(), **QUICK)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(path := tmp_path / "mes données" / "café 1.nc")
    return path


def made_up_fit(model, panel):
    """Random numbers in a fit's shape."""
    posterior, rng = dr.Posterior(model, panel), np.random.default_rng(0)
    draws = rng.random((2, 8, len(posterior.names)))
    sizes = [len(model.shocks), len(model.variables), len(model.shocks)]
    paths = [rng.random((2, len(panel.data), size)) for size in sizes]
    states = StateDraws(np.arange(2), np.arange(2), rng.random((2, 1)), *paths)
    settings = choose_settings(chains=2, draws=8, seed=2**63 - 1)
    return dr.Fit(posterior, settings, draws, {"lp": draws[..., 0]}, states)


def assert_round_trip_and_arviz_names(fit, path, renamed=()):
    arviz = pytest.importorskip("arviz")
    fit.save(path)
    loaded = dr.load_fit(path)
    assert same_draws(loaded, fit) and loaded.settings == fit.settings
    assert loaded.posterior.priors == fit.posterior.priors
    pd.testing.assert_frame_equal(loaded.panel.data, fit.panel.data)
    means = arviz.summary(arviz.from_netcdf(path), kind="stats", round_to="none")["mean"]
    names = [dict(renamed).get(name, name) for name in fit.posterior.names]
    assert sorted(means.index) == sorted(names)
    np.testing.assert_allclose(means[names].astype(float), fit.draws.mean(axis=(0, 1)))
    with xr.open_datatree(path) as tree:
        observed = tree["observed_data"].to_dataset()
        if "series" in observed.dims:
            data = observed["observed"].to_pandas()
        else:
            data = pd.DataFrame({x.attrs["series"]: x.values for x in observed.values()})
    assert list(data) == list(fit.panel.series)
    np.testing.assert_array_equal(data, fit.panel.data)


def test_a_fit_comes_back_whole(fit, tmp_path):
    assert_round_trip_and_arviz_names(replace(fit, name="Cas é"), tmp_path / "a.nc")
    loaded = dr.load_fit(tmp_path / "a.nc")
    assert loaded.name == "Cas é" and loaded.model.text == fit.model.text
    assert sampler_state_of(loaded).keys() == sampler_state_of(fit).keys()
    for key, array in sampler_state_of(fit).items():
        np.testing.assert_array_equal(sampler_state_of(loaded)[key], array, strict=True)
    draw = fit.draws[0, 0]
    assert loaded.posterior.log_likelihood(draw) == fit.posterior.log_likelihood(draw)


def test_xarray_opens_it_as_it_is(fit, path):
    with xr.open_datatree(path) as tree:
        assert all(not group.children for group in tree.children.values())
        assert list(tree["posterior"].data_vars) == fit.posterior.names
        for group in ("posterior", "sample_stats"):
            assert {x.dims for x in tree[group].data_vars.values()} == {("chain", "draw")}
        assert tree["sample_stats"]["diverging"].dtype == bool
        assert tree["observed_data"]["y2"].sel(time="1990-04-01") == frame()["y2"]["1990Q2"]
        stored = tree["states"]["variable_path"].sel(variable="pi")
        np.testing.assert_array_equal(stored, fit.smoothed()["pi"])
        assert (tree.attrs["format_version"], tree.attrs["seed"]) == (5, 7)
        assert all(isinstance(x, str | np.number) for x in tree.attrs.values())


def test_the_route_for_a_folder_that_netcdf_cannot_reach_on_windows(fit, tmp_path, monkeypatch):
    opened, usual = [], netCDF4.Dataset
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "_WINDOWS", True)
        patch.setattr(netCDF4, "Dataset", lambda x, *a, **k: opened.append(x) or usual(x, *a, **k))
        fit.save(path := tmp_path / "データ" / "a.nc")
    assert opened and all(name.isascii() for name in opened)
    assert same_draws(dr.load_fit(path), fit)
    with xr.open_datatree(path) as tree:
        np.testing.assert_array_equal(tree["posterior"]["rho"], fit.draws[..., 0])


def test_names_that_netcdf_forbids(tmp_path):
    names = [
        "M2/GDP",
        "time",
        "S&P 500, *",
        "-x",
        "e\u0301",
        "é",
        "M2_GDP",
        "x" * 300,
        "a\tb",
        "5%",
    ]
    model = parse_model(MODEL.replace("kappa", "chain").replace("rho", "loading"))
    rng = np.random.default_rng(0)
    series = dict.fromkeys(names, "y") | {"wide": ["y/2", "4*pi"]}
    data = pd.DataFrame(rng.random((12, len(series))), columns=[f"c{i}" for i in range(11)])
    entries = {n: {"source": c, "concept": series[n]} for n, c in zip(series, data, strict=True)}
    fit = made_up_fit(model, dr.Panel.from_frame(data, entries))
    renamed = {"chain": "chain_1", "loading": "loading_1"}
    assert_round_trip_and_arviz_names(fit, tmp_path / "odd.nc", renamed)


def test_variables_named_like_dimensions(tmp_path):
    model = parse_model(
        "var time draw; varexo chain; parameters rho; rho = 0.5;"
        "model(linear); time = rho*time(-1) + chain; draw = 2*time; end;"
        "shocks; var chain; stderr 1; end;"
    )
    panel = dr.Panel.from_frame(frame(), {"y": "time", "pi": "draw"})
    assert_round_trip_and_arviz_names(made_up_fit(model, panel), tmp_path / "dims.nc")


def test_a_large_posterior_is_stacked(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).random((30, 401))).add_prefix("x")
    panel = dr.Panel.from_frame(
        data, {name: {"concept": ["y", "pi"], "errors": "independent"} for name in data}
    )
    assert_round_trip_and_arviz_names(made_up_fit(problem()[0], panel), tmp_path / "wide.nc")
    with xr.open_datatree(tmp_path / "wide.nc") as tree:
        assert tree["posterior"]["loading"].shape == (2, 8, 802)


def test_later_defaults_do_not_change_an_old_fit(fit, path, monkeypatch):
    monkeypatch.setattr(default_priors, "innovation_sd", lambda _: 99.0)
    assert dr.Posterior(*problem()).priors != fit.posterior.priors
    assert dr.load_fit(path).posterior.priors == fit.posterior.priors


def test_missing_cells_and_changed_parameters_are_kept(tmp_path):
    data = frame().mask(np.random.default_rng(1).random((40, 3)) < 0.1)
    model = problem()[0].with_parameters({"beta": 0.8})
    assert_round_trip_and_arviz_names(
        made_up_fit(model, dr.Panel.from_frame(data, SERIES)), tmp_path / "gaps.nc"
    )
    assert dr.load_fit(tmp_path / "gaps.nc").model.parameters["beta"] == 0.8


def test_a_file_is_replaced_only_when_asked(fit, path):
    with pytest.raises(FitError, match="exists"):
        fit.save(path)
    with xr.open_datatree(path):
        replace(fit, name="second").save(path, overwrite=True)
    assert dr.load_fit(path).name == "second"
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("share", [0, 0.00002, 0.001, 0.3, 0.9, 0.9999])
def test_a_truncated_file(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(FitError, match="cut short"):
        dr.load_fit(path)


def test_a_changed_draw_is_noticed(fit, path):
    content = bytearray(path.read_bytes())
    content[content.index(fit.draws[0, 3, 0].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(FitError, match="damaged"):
        dr.load_fit(path)


def test_foreign_files(tmp_path):
    (tmp_path / "pickle.nc").write_bytes(pickle.dumps({"a": 1}))
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc")
    for name in ("pickle.nc", "other.nc"):
        with pytest.raises(FitError, match=f"{name}: this is not a datarich fit"):
            dr.load_fit(tmp_path / name)
    for absent in (tmp_path / "none.nc", tmp_path):
        with pytest.raises(FitError, match="no such file"):
            dr.load_fit(absent)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("format_version", 6, "version 6.*Upgrade"),
        ("model", "{", "damaged"),
        ("priors", "{}", "damaged"),
        ("chains", 3, "do not agree"),
    ],
)
def test_an_edited_or_newer_file(path, key, value, message):
    with netCDF4.Dataset(path, "r+") as root:
        root.setncattr(key, value)
    with pytest.raises(FitError, match=message):
        dr.load_fit(path)
