"""Geweke's test, as in `joint.py`, with dated scales and Student's t."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of
from datarich.sampling.gibbs import scale_step
from datarich.sampling.student_search import search_for
from datarich.sampling.sweep import Sweeper, sweeper_for
from tests.dense import frame_of
from tests.running.runs import MEAN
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
    "anchor": {"concept": "y"},
    "late": {"concept": "b"},
    "one": {"concept": "y", "error_group": "pair"},
    "two": {"concept": "b", "error_group": "pair"},
    **{f"information{i}": {"concept": ["a", "y"], **INDEPENDENT} for i in range(3)},
}
SEEN = np.ones((7, 7), dtype=bool)
SEEN[[1, 3], 0] = SEEN[:2, 1] = SEEN[0, 2] = SEEN[-2:, 3] = SEEN[[3, 4], 4] = SEEN[-1, 5] = False
VOLATILITY = {"periods": ["1990Q4", "1991Q1"], "shocks": "student", "errors": "student"}
LIGHT = dr.Prior("gamma", 1.5, 0.7, lower=1)


def chain(sampler, has_factors, sweeps, seed):
    """The normal scores of the parameters, and of each unit's scale in two periods."""
    rng = np.random.default_rng(0)
    frame = frame_of(np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan), SERIES)
    panel = dr.Panel.from_frame(frame, SERIES, DEFAULTS, volatility=VOLATILITY)
    priors = {f"{x}_scale[{t}]": LIGHT for x in ("shock", "error") for t in VOLATILITY["periods"]}
    if has_factors:
        factors = 1.5 * rng.standard_normal((7, 2))
        factors[[0, 4]] = np.nan
        panel = with_factors(panel, factors, shared=False)
        priors["signal[scale]"] = dr.Prior("gamma", 2, 0.5)
    posterior = dr.Posterior(parse_model(MODEL), panel, priors)
    sweeper = Sweeper(density_of(posterior).layout, np.arange(7) > 3, sampler)
    return chain_given_factors(posterior, sweeper, [2, 3], [0.3, 0.35], sweeps, rng, seed)


@pytest.mark.parametrize(
    ("sampler", "sweeps", "has_factors"), [("nuts", 1500, False), ("nuts", 1500, True)]
)
def test_the_sweep_leaves_the_joint_distribution_alone(sampler, sweeps, has_factors):
    assert_the_prior_is_kept(partial(chain, sampler, has_factors), sweeps, least_ess=40)


def forget_the_factors(monkeypatch):
    start = scale_step._Conditional.__init__
    monkeypatch.setattr(scale_step._Conditional, "__init__", lambda *given: start(*given[:3]))


def take_a_group_for_one_error(monkeypatch):
    start = scale_step._Conditional.__init__
    monkeypatch.setattr(
        scale_step._Conditional, "__init__", lambda self, d, *rest: start(self, d.clip(0, 1), *rest)
    )


@pytest.mark.parametrize("fault", [forget_the_factors, take_a_group_for_one_error])
def test_a_broken_conditional_is_caught(fault, monkeypatch):
    fault(monkeypatch)
    assert_the_prior_is_lost(partial(chain, "rwmh", True), 1000)


def test_a_jump_has_the_scores_own_density():
    """Against a change of variables from scipy's gamma density, by differences."""
    scores, degrees = np.array([[-2.0, 0.3], [1.1, -0.7]]), np.array([2.5, 9.0])
    latent, log_prior = scale_step.unstandardised(scores, degrees)
    np.testing.assert_allclose(scale_step.standardised(latent, degrees), scores)
    low, high = (scale_step.unstandardised(scores + h, degrees)[0] ** -2 for h in (-1e-6, 1e-6))
    cdf = stats.gamma(degrees / 2, scale=2 / degrees).cdf
    assert log_prior == pytest.approx(np.log((cdf(high) - cdf(low)) / 2e-6).sum(), abs=1e-6)


def test_a_mode_is_weighed_with_its_scales_integrated_out():
    """Where the shock is seen, that is Student's density, averaged over the prior of ν."""
    values = stats.t.rvs(3, size=60, random_state=0)
    panel = dr.Panel.from_frame(
        frame_of(values[:, None], ["y"]), defaults={"error_sd": 0}, volatility={"shocks": "student"}
    )
    posterior = dr.Posterior(parse_model(MEAN.format("m", 0)), panel)
    search, point = search_for(posterior, sweeper_for(posterior, "nuts")), np.array([0.2, 6.0])
    found = search.integrated(point, search.latent, 8, np.random.default_rng(0)).log_density
    degrees = posterior.priors["shock_dof[e]"].quantile((np.arange(2000) + 0.5) / 2000)
    each = stats.t.logpdf(values[:, None] - 0.2, degrees).sum(axis=0)
    # The search has the mean in units of its prior's sd.
    exact = special.logsumexp(each) - np.log(2000) + stats.norm.logpdf(0.2 / 2)
    assert found == pytest.approx(exact, abs=0.05)
