"""The state space of a fit has every series' loadings, or is refused."""

import numpy as np
import pytest

import datarich as dr
from datarich.errors import EstimationError
from tests.dense import frame_of

MODEL = dr.parse_model("""var y; varexo e; parameters rho; rho = 0;
model(linear); y = rho*y(-1) + e; end; shocks; var e; stderr 1; end;
estimated_params; rho, normal_pdf, 0, 0.1; end;""")
NOISE = np.random.default_rng(0).standard_normal((80, 2))
DATA = frame_of(np.c_[NOISE[:, 0], NOISE @ [1, 0.3]], "ya")
SERIES = {"y": {"concept": "y", "error_sd": 0}}
QUICK = {"chains": 2, "warmup": 20, "draws": 30, "seed": 1, "workers": 1, "progress": False}


def test_a_series_with_no_feedback_has_the_loading_of_its_regression():
    panel = dr.Panel.from_frame(DATA, SERIES, information={"feedback": False})
    fit, mode = dr.estimate(MODEL, panel, **QUICK), dr.find_mode(MODEL, panel, progress=False)
    slope = np.polyfit(panel.data["y"], panel.data["a"], 1)[0]
    for result, values in ((fit, fit.state_parameters), (mode, mode.values)):
        with pytest.raises(EstimationError, match=r"fit\.followers"):
            result.posterior.state_space(values)
        space = result.posterior.state_space(values, result.followers)
        assert space.loadings[..., 1, :].sum(axis=-1).mean() == pytest.approx(slope, abs=0.03)


def test_the_same_call_serves_a_fit_with_no_such_series(tmp_path):
    fit = dr.estimate(MODEL, dr.Panel.from_frame(DATA, SERIES), out=tmp_path / "fit.nc", **QUICK)
    for one in (fit, dr.load_fit(tmp_path / "fit.nc")):
        space = one.posterior.state_space(one.state_parameters, one.followers)
        variances = space.variances(space.loadings @ space.design)[:, 0]
        np.testing.assert_allclose(variances, 1 / (1 - one.state_parameters[:, 0] ** 2))
