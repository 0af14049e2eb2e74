"""A fit and a mode answer the same questions."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import datarich as dr
from datarich.analysis.unconverged import verdict_on, warn_of_unconverged
from datarich.errors import ConvergenceWarning
from datarich.results import protocol
from datarich.results.comparison import with_draws, without_draws
from tests.results.fits import central_values, small_fit


@pytest.fixture(scope="module")
def fit():
    return small_fit()


@pytest.fixture(scope="module")
def mode(fit):
    return dr.find_mode(fit.model, fit.panel, starts=1, seed=3)


def test_each_says_what_it_is(fit, mode):
    both = {"fit": fit, "mode": mode}
    assert (with_draws(both), without_draws(both)) == ({"fit": fit}, {"mode": mode})
    assert protocol.kind_of(fit) == "Bayesian estimation"
    assert protocol.kind_of(mode) == "posterior mode"
    assert protocol.method_of(fit)["Draws"].startswith("2 × 1,000, after")
    assert protocol.method_of(mode) == {"Values": "posterior mode, seed 3"}
    assert protocol.method_of(replace(mode, kind="calibration")) == {"Values": "calibration"}


def test_estimates_and_shocks(fit, mode):
    for result, expected in ((fit, central_values(fit.posterior)), (mode, mode.values)):
        estimates = protocol.estimates_of(result)
        assert list(estimates) == list(result.posterior.names)
        np.testing.assert_allclose(list(estimates.values()), expected, rtol=1e-3)
    smoothed = fit.smoothed_shocks().sel(statistic="mean")
    np.testing.assert_allclose(protocol.shock_paths(fit).mean(axis=0), smoothed.T, atol=1e-9)
    np.testing.assert_allclose(protocol.shock_paths(mode), [mode.smoothed_shocks().T], atol=1e-9)


def test_a_summary_can_be_read_with_no_notice(fit, mode):
    stuck = replace(fit, draws=fit.draws * np.array([1, 1.1])[:, None, None])
    for result in (stuck, replace(mode, converged=False)):
        assert not verdict_on(result).converged
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            table = protocol.summary_of(result)
        with pytest.warns(ConvergenceWarning):
            pd.testing.assert_frame_equal(table, result.summary())
        assert "converged" not in table.attrs


def test_only_an_estimation_can_fail_to_converge(fit, mode):
    point = dr.analysis.at(mode.posterior, mode.values)
    sources = {"a": fit, "b": replace(mode, converged=False), "c": point, "d": fit.model.solve()}
    with pytest.warns(ConvergenceWarning, match="small: NOT CONVERGED"):
        assert warn_of_unconverged(sources) == ["b"]


def test_the_error_tests_are_computed_once(fit):
    tests = protocol.error_tests_of(fit)
    assert tests is protocol.error_tests_of(fit)
    pd.testing.assert_frame_equal(tests.serial, fit.error_tests().serial)
