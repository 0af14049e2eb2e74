"""Modes with factors, against Laplace's method written out on the public density."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import datarich as dr
from datarich.errors import ConvergenceWarning
from datarich.estimation import find_mode as module
from datarich.statespace.factors import SCALE_NAMES
from tests.dense import SMALL_MODEL
from tests.shared_errors import MODEL, informative


def is_normal(name):
    return name.startswith(("signal[", "leading[", "shared[")) and name not in SCALE_NAMES


def integrated(mode, changes=0.0):
    """The log posterior with the normals integrated out, and their mode, after those changes."""
    posterior, values = mode.posterior, mode.values.to_numpy().copy()
    normal = np.array([is_normal(name) for name in posterior.names])
    values[~normal] += changes

    def slope(a):
        values[normal] = a
        return posterior.score(values)[normal] - a

    a = optimize.root(slope, values[normal], tol=1e-12).x
    hessian = np.array([slope(a + step) - slope(a - step) for step in 1e-3 * np.eye(len(a))]) / 2e-3
    values[normal] = a
    joint = posterior.log_likelihood(values) + posterior.log_prior(values)
    return joint - np.linalg.slogdet(-hessian / math.tau).logabsdet / 2, a


def small_mode(panel, model=MODEL, **options):
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        return dr.find_mode(model, panel, **{"starts": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def panel():
    return informative(0, count=12, factors=2, leading=1, shared=True)[0]


@pytest.fixture(scope="module")
def mode(panel):
    return small_mode(panel, starts=3)


def test_the_normals_are_at_their_mode_and_integrated_out(mode):
    height, normals = integrated(mode)
    assert mode.converged
    assert mode.log_posterior == pytest.approx(height, abs=1e-3)
    assert mode.maxima["log_posterior"].tolist() == pytest.approx([height], abs=1e-3)
    assert mode.maxima["climbs"].tolist() == [3]
    np.testing.assert_allclose(mode.values[mode.values.index.map(is_normal)], normals, atol=1e-3)


def test_the_mode_and_its_covariance_are_the_marginal_densitys(mode):
    listed = mode.summary().index
    covariance = mode.covariance.loc[listed, listed].to_numpy()
    free = np.isfinite(np.diag(covariance))
    root = np.linalg.cholesky(covariance[np.ix_(free, free)])
    centre, _ = integrated(mode)
    for column in root.T:
        step = np.zeros(len(listed))
        step[free] = 0.05 * column
        up, down = integrated(mode, step)[0], integrated(mode, -step)[0]
        assert abs(up - down) / 0.1 < 0.01  # the distance to the maximum, in standard errors
        assert (2 * centre - up - down) / 0.05**2 == pytest.approx(1, abs=0.03)


def with_noise(seed):
    """The modes with information series that are white noise, and without them."""
    _, world = informative(0, count=12, factors=2, leading=1)
    series, fixed = {x: x for x in world.data}, {"error_ar": 0, "error_sd": 0.7}
    noise = pd.DataFrame(np.random.default_rng(seed).standard_normal((120, 6)), world.data.index)
    table = {"data": noise.add_prefix("n"), "factors": 2, "leading": 1, "shared": True}
    placebo = small_mode(dr.Panel.from_frame(world.data, series, fixed, information=table))
    return placebo, small_mode(dr.Panel.from_frame(world.data, series, fixed))


@pytest.mark.parametrize("seed", [3, 8, 14])
def test_a_scale_leaves_zero_if_the_density_is_higher_close_by(seed):
    placebo, plain = with_noise(seed)
    assert placebo.converged
    assert placebo.log_marginal_likelihood is not None
    assert placebo.log_posterior > plain.log_posterior + 3 * math.log(2 / math.tau**0.5) + 1e-3


def test_with_every_scale_at_zero_it_is_the_mode_without_the_information_series():
    placebo, plain = with_noise(2)
    assert placebo.converged
    assert not placebo.values[list(SCALE_NAMES)].any()
    assert "signal[scale] is 0" in placebo.message
    pd.testing.assert_frame_equal(placebo.summary()[:-3], plain.summary(), rtol=1e-3)
    at_zero = 3 * math.log(2 / math.sqrt(math.tau))
    assert placebo.log_posterior == pytest.approx(plain.log_posterior + at_zero, abs=1e-6)
    assert placebo.log_marginal_likelihood < plain.log_marginal_likelihood


def test_a_calibration_still_finds_the_scales(panel):
    mode = small_mode(panel, calibration=True)
    assert mode.kind == "calibration"
    assert mode.values["kappa"] == 0.2
    centre, _ = integrated(mode)
    assert mode.log_posterior == pytest.approx(centre, abs=1e-3)
    step = 0.05 * mode.summary()["se"].where(lambda se: se.index == "signal[scale]", 0).to_numpy()
    assert max(integrated(mode, step)[0], integrated(mode, -step)[0]) < centre


def test_rows_with_no_priors_get_a_mode_and_those_that_offset_each_other_no_standard_error(panel):
    text = SMALL_MODEL.split("estimated_params")[0].replace("kappa*(y", "kappa*rho_g*(y")
    text = text.replace("rho_g*g(-1)", "0.5*g(-1)")
    rows = "estimated_params; kappa, 0.4, 0.01, 5; rho_g, 0.5, 0.01, 5; rho_a, 0.8, 0, 0.99; end;"
    with pytest.warns(ConvergenceWarning, match="flat in kappa and rho_g"):
        mode = dr.find_mode(dr.parse_model(text + rows), panel, starts=3, progress=False)
    assert mode.log_marginal_likelihood is None
    assert len(mode.maxima) == 1
    assert 0 < mode.standard_errors["rho_a"] < 0.2


def test_the_normals_do_not_count_toward_the_limit(panel, monkeypatch):
    monkeypatch.setattr(module, "MOST_PARAMETERS", 9)
    with pytest.raises(dr.errors.EstimationError, match="there are 10 parameters"):
        small_mode(panel)


def test_tables_and_files_list_the_scales_and_not_the_normals(mode, tmp_path):
    assert list(mode.summary().index) == [*MODEL.priors, *SCALE_NAMES]
    assert "15 loadings are integrated out" in mode.message
    mode.save(tmp_path / "mode.json")
    stored = json.loads((tmp_path / "mode.json").read_text(encoding="ascii"))
    assert list(stored["covariance"]) == list(mode.summary().index)
    loaded = dr.load_mode(tmp_path / "mode.json")
    assert loaded.message == mode.message
    pd.testing.assert_frame_equal(loaded.covariance, mode.covariance)
    assert loaded.forecast(4).equals(mode.forecast(4))
    np.testing.assert_allclose(loaded.smoothed_shocks(), mode.smoothed_shocks())
