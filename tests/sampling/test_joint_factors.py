"""Geweke's test, as in `joint.py`, with shared errors and leading components."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import linalg, special

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of
from datarich.sampling.gibbs.scale_step import ScaleStep
from datarich.sampling.gibbs.series_step import SeriesStep
from datarich.sampling.sweep import Sweeper
from datarich.statespace.smoother import smooth_everything
from datarich.statespace.volatility import draw_latent
from tests.dense import frame_of
from tests.dense_factors import loadings_by_name, own_covariance
from tests.sampling.joint import (
    DEFAULTS,
    INDEPENDENT,
    MODEL,
    assert_the_prior_is_kept,
    assert_the_prior_is_lost,
    chain_given_factors,
    simulate_given_factors,
)
from tests.shared_errors import scales_by_hand, values_for, with_factors

SERIES = {
    "gap": {"concept": "y"},
    "late": {"concept": "b"},
    "differenced": {"concept": "a"},
    "one": {"concept": "y", "error_group": "pair", "error_ar": 0},
    # These do not share. The first is in a group with one that does, and the other is collapsed.
    "two": {"concept": ["a", "b"], "error_group": "pair", **DEFAULTS},
    "information": {"concept": ["a", "y"], **INDEPENDENT},
}
SEEN = np.ones((7, 6), dtype=bool)
SEEN[[1, 3], 0] = SEEN[:2, 1] = SEEN[-1, 2] = SEEN[0, 3] = SEEN[3, 5] = False
STUDENT = {"periods": ["1991Q2"], "shocks": "student", "errors": "student"}
STRONG, LIGHT = dr.Prior("gamma", 1.5, 0.4), dr.Prior("gamma", 1.5, 0.7, lower=1)


def posterior_with(volatility, names=tuple(SERIES)):
    """s has a gap and ends a period early. h has a gap too, and is a state in the last three."""
    rng = np.random.default_rng(0)
    frame = frame_of(np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan), SERIES)
    series = {name: SERIES[name] for name in names}
    panel = dr.Panel.from_frame(frame, series, DEFAULTS, volatility=volatility)
    s, h = rng.standard_normal((7, 2)), np.array([[1.5, np.nan, -1, 2, *[np.nan] * 3]]).T
    s[[0, 3, 6]] = np.nan
    priors = {f"{x}[scale]": STRONG for x in ("signal", "leading", "shared")}
    if volatility:
        priors |= {"shock_scale[1991Q2]": LIGHT, "error_scale[1991Q2]": LIGHT}
    return dr.Posterior(parse_model(MODEL), with_factors(panel, s, h), priors)


def chain(sampler, volatility, sweeps, seed, steps=None):
    """The random walk is slow in many dimensions, so it gets two of the series."""
    posterior = posterior_with(volatility, list(SERIES)[: 6 if sampler == "nuts" else 2])
    collapsible = np.array([name == "information" for name in posterior.panel.series])
    sweeper = Sweeper(density_of(posterior).layout, collapsible, sampler)
    steps, rng = steps or ([0.3, 0.35] if sampler == "nuts" else [0.5]), np.random.default_rng(0)
    return chain_given_factors(posterior, sweeper, [5], steps, sweeps, rng, seed)


@pytest.mark.parametrize("volatility", [None, STUDENT], ids=["normal", "student"])
def test_the_sweep_leaves_the_joint_distribution_alone(volatility):
    assert_the_prior_is_kept(partial(chain, "nuts", volatility), 1200, least_ess=40)


def test_long_trajectories_leave_the_joint_distribution_alone():
    assert_the_prior_is_kept(partial(chain, "nuts", None, steps=[0.25]), 800, least_ess=40)


@pytest.mark.parametrize("volatility", [None, STUDENT], ids=["normal", "student"])
def test_the_random_walk_moves_all_that_has_no_gibbs_step(volatility):
    posterior = posterior_with(volatility)
    sweeper = Sweeper(density_of(posterior).layout, np.arange(6) == 5, "rwmh")
    walked = [posterior.names[j] for j in sweeper.block]
    assert walked == [x for x in posterior.names if "information" not in x and "_dof[" not in x]


def test_a_conjugate_step_for_shared_errors_is_caught(monkeypatch):
    """NUTS would move those parameters again, and so hide much of the fault."""
    start = SeriesStep.__init__
    monkeypatch.setattr(
        SeriesStep, "__init__", lambda self, x: start(self, replace(x, factor_equation=None))
    )
    assert_the_prior_is_lost(partial(chain, "rwmh", None), 1000)


def normals_behind(posterior, values, latent, drawn):
    """The standard normals that give a drawn history, (period, normal), from its second period."""
    (B, gamma), (sd, correlation) = (
        loadings_by_name(posterior, values),
        own_covariance(posterior, values),
    )
    of_shocks, of_errors = scales_by_hand(posterior, values, latent, 7)
    ar = [values.get(f"error_ar[{name}]", 0) for name in SERIES]
    shocks, z, errors = drawn.path.innovations / of_shocks, drawn.factors, drawn.errors
    common = (z - shocks @ B)[:, :2] @ gamma.T
    own = ((errors[1:] - ar * errors[:-1]) / sd - common[1:]) / of_errors[1:]
    root = np.linalg.cholesky(linalg.block_diag(np.eye(2) - B @ B.T, correlation))
    return np.linalg.solve(root, np.hstack([(shocks - z @ B.T)[1:], own]).T).T


def strongly_loaded(units):
    """A posterior whose `units` are Student's with ν = 3, and values by name and in order."""
    posterior = posterior_with({"periods": STUDENT["periods"]} | dict.fromkeys(units, "student"))
    given = values_for(posterior, np.random.default_rng(0)) | {"error_corr[one,two]": 0.8}
    given |= {"signal[scale]": 1.0, "leading[scale]": 1.0, "shared[scale]": 4.0}
    given |= {name: 3.0 for name in given if "_dof[" in name}
    return posterior, given, np.array([given[name] for name in posterior.names])


def chain_of_scales(units, sweeps, seed):
    """The step of the scales alone, with the scores of the innovations that they multiply too.

    The scales' own distribution would hide a fault in how they depend on the history.
    """
    (posterior, given, values), rng = strongly_loaded(units), np.random.default_rng(seed)
    latent, scores = draw_latent(np.full(len(posterior.scale_names), 3.0), 7, rng), []
    likelihood = density_of(posterior).likelihood_with_errors(values)
    for _ in range(sweeps):
        data = simulate_given_factors(posterior, given, latent, rng)
        fresh = likelihood.with_data(np.where(SEEN, data, np.nan).T)
        drawn = smooth_everything(system := fresh.system_at(values, latent), rng)
        step = ScaleStep(fresh.layout, hold_degrees=True)
        _, latent = step.draw(values, latent, system, drawn, rng)
        of_scales = special.ndtri(special.gammainc(1.5, 1.5 / latent[1:] ** 2))
        both = np.hstack([of_scales, normals_behind(posterior, given, latent, drawn)])
        scores.append(both[[0, 1, 4, 5]].ravel())
    return np.array(scores)


@pytest.mark.parametrize("units", [("shocks",), ("errors",), ("shocks", "errors")], ids="+".join)
def test_the_step_of_the_scales_leaves_their_prior_alone(units):
    assert_the_prior_is_kept(partial(chain_of_scales, units), 1000, least_ess=60)


def test_a_step_of_the_scales_that_forgets_the_errors_is_caught(monkeypatch):
    given_shocks = ScaleStep._given_shocks
    monkeypatch.setattr(  # which keeps only the three shocks v
        ScaleStep, "_given_shocks", lambda *given: [x[:, :3] for x in given_shocks(*given)]
    )
    assert_the_prior_is_lost(partial(chain_of_scales, ("shocks", "errors")), 300)


def test_the_shocks_scales_are_drawn_given_the_errors_new_ones():
    """Geweke's test can hardly tell the new from the old, so this compares two log densities."""
    (posterior, given, values), rng = (
        strongly_loaded(("shocks", "errors")),
        np.random.default_rng(0),
    )
    old, new = np.exp(0.5 * rng.standard_normal((2, 7, len(posterior.scale_names))))
    system = density_of(posterior).likelihood_with_errors(values).system_at(values, old)
    drawn, step = smooth_everything(system, rng), ScaleStep(density_of(posterior).layout)
    residuals, slopes = step._given_shocks(values, old, new, system, drawn)
    shocks = drawn.shocks[:, :2] * old[:, :2] / new[:, :2]
    residuals -= np.vecdot(slopes, (shocks - drawn.shocks[:, :2])[:, None])
    found = np.sum(np.hstack([shocks, residuals]) ** 2, axis=1) - np.sum(drawn.factors**2, axis=1)
    expected = np.sum(normals_behind(posterior, given, new, drawn) ** 2, axis=1)
    np.testing.assert_allclose(found[1:], expected, rtol=1e-9)
