"""Geweke's test, as in `joint.py`, with shared errors and leading components."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of
from datarich.sampling.gibbs.scale_step import ScaleStep
from datarich.sampling.gibbs.series_step import SeriesStep
from datarich.sampling.sweep import Sweeper
from tests.dense import frame_of
from tests.sampling.joint import (
    DEFAULTS,
    INDEPENDENT,
    MODEL,
    assert_the_prior_is_kept,
    assert_the_prior_is_lost,
    chain_given_factors,
)
from tests.shared_errors import with_factors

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
STRONG = dr.Prior("gamma", 1.5, 0.4)


def chain(sampler, volatility, sweeps, seed):
    """s has a gap and ends a period early. h has a gap too, and is a state in the last three."""
    rng = np.random.default_rng(0)
    frame = frame_of(np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan), SERIES)
    panel = dr.Panel.from_frame(frame, SERIES, DEFAULTS, volatility=volatility)
    s, h = rng.standard_normal((7, 2)), np.array([[1.5, np.nan, -1, 2, *[np.nan] * 3]]).T
    s[[0, 3, 6]] = np.nan
    priors = {f"{x}[scale]": STRONG for x in ("signal", "leading", "shared")}
    if volatility:
        light = dr.Prior("gamma", 1.5, 0.7, lower=1)
        priors |= {"shock_scale[1991Q2]": light, "error_scale[1991Q2]": light}
    posterior = dr.Posterior(parse_model(MODEL), with_factors(panel, s, h), priors)
    sweeper = Sweeper(density_of(posterior).layout, np.arange(6) == 5, sampler)
    assert sweeper.layout.sharing.tolist() == [True] * 4 + [False] * 2
    return chain_given_factors(posterior, sweeper, [2, 5], sweeps, rng, seed)


@pytest.mark.parametrize("volatility", [None, STUDENT], ids=["normal", "student"])
def test_the_sweep_leaves_the_joint_distribution_alone(volatility):
    assert_the_prior_is_kept(partial(chain, "nuts", volatility), 1500, least_ess=40)


def take_shared_errors_for_independent(monkeypatch):
    start = SeriesStep.__init__
    monkeypatch.setattr(
        SeriesStep, "__init__", lambda self, x: start(self, replace(x, factor_equation=None))
    )


def forget_that_a_shock_moves_the_errors_own_parts(monkeypatch):
    given_shocks = ScaleStep._given_shocks
    monkeypatch.setattr(
        ScaleStep, "_given_shocks", lambda *given: [x[:, :3] for x in given_shocks(*given)]
    )


@pytest.mark.parametrize(
    ("fault", "volatility"),
    [
        (take_shared_errors_for_independent, None),
        (forget_that_a_shock_moves_the_errors_own_parts, STUDENT),
    ],
)
def test_a_broken_conditional_is_caught(fault, volatility, monkeypatch):
    fault(monkeypatch)
    assert_the_prior_is_lost(partial(chain, "nuts", volatility), 1000)
