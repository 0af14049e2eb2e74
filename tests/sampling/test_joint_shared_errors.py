"""Geweke's test, as in `joint.py`, with error groups and factors that load on the shocks.

The errors do not load on the factors, since a group whose errors do has no step of its own.
"""

from functools import partial

import numpy as np
import pytest

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of
from datarich.sampling.gibbs import group_step
from datarich.sampling.sweep import Sweeper
from tests.dense import frame_of
from tests.sampling.joint import (
    DEFAULTS,
    LEVELS,
    MODEL,
    UNCONJUGATE,
    assert_the_prior_is_kept,
    assert_the_prior_is_lost,
    invented_modes,
    normal_scores,
    simulate_given_factors,
    sweep_on,
)
from tests.shared_errors import with_factors

GROUPED = {
    "anchor": {"concept": "y", "error_group": "three"},
    "fixed": {"concept": "b", "error_sd": 0.8, "error_group": "two"},
    "unconjugate": UNCONJUGATE | {"error_group": "three"},
    "alone": {"concept": "y"},
    "white": {"concept": "b", "error_ar": 0, "error_group": "two"},
    "several": {"concept": ["a", "y"], "error_group": "three", **DEFAULTS},
}
SEEN = np.ones((7, 6), dtype=bool)
SEEN[[1, 3], 0] = SEEN[:2, 2] = SEEN[-1, 4] = False


@pytest.fixture
def repeat_the_covariance_draw(monkeypatch):
    """With six innovations it takes one proposal in nine, and under rwmh nothing else moves it."""
    once = group_step.GroupStep._draw_covariance

    def repeated(step, values, errors, rng):
        for _ in range(8):
            values = once(step, values, errors, rng)
        return values

    monkeypatch.setattr(group_step.GroupStep, "_draw_covariance", repeated)


def chain(sampler, sweeps, seed):
    """The parameters' normal scores."""
    rng = np.random.default_rng(0)
    data = np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan)
    panel = dr.Panel.from_frame(frame_of(data, GROUPED), GROUPED, DEFAULTS)
    factors = rng.standard_normal((7, 2))
    factors[[0, 4]] = np.nan
    posterior = dr.Posterior(parse_model(MODEL), with_factors(panel, factors, shared=False))
    layout = density_of(posterior).layout
    priors = layout.priors
    sweeper = Sweeper(layout, np.zeros(6, bool), sampler)

    def is_definite(correlations):
        return np.linalg.eigvalsh(layout.groups.matrix(correlations))[:, 0] > 0

    from_prior = np.column_stack([prior.draw(rng, 30_000) for prior in priors])
    from_prior = from_prior[is_definite(from_prior[:, layout.correlations])]
    tuning = invented_modes(sweeper, from_prior, 2 if sampler == "nuts" else 1, rng)
    steps = [0.3, 0.35] if sampler == "nuts" else [0.5]
    rng = np.random.default_rng(seed)
    state = sweeper.first_state(rng.choice(from_prior))
    draws = np.empty((sweeps, len(priors)))
    for number in range(sweeps):
        values = dict(zip(posterior.names, state.values, strict=True))
        complete = simulate_given_factors(posterior, values, state.latent, rng)
        state = sweep_on(complete, sweeper, state, tuning, steps, rng).state
        draws[number] = state.values

    # Correlations are cut to a positive definite matrix, so their priors' quantiles are not theirs.
    quantiles = np.array([prior.quantile(LEVELS) for prior in priors])
    pairs = np.column_stack([prior.draw(rng, 100_000) for prior in priors[layout.correlations]])
    quantiles[layout.correlations] = np.quantile(pairs[is_definite(pairs)], LEVELS, axis=0).T
    return normal_scores(draws, quantiles)


# Under rwmh the slowest parameter needs some 130 sweeps for each effective draw.
@pytest.mark.parametrize(("sampler", "sweeps"), [("rwmh", 14_000), ("nuts", 2500)])
@pytest.mark.usefixtures("repeat_the_covariance_draw")
def test_the_sweep_leaves_the_joint_distribution_alone(sampler, sweeps):
    assert_the_prior_is_kept(partial(chain, sampler), sweeps, least_ess=40)


def weaken_the_corrections(monkeypatch):
    accepted = group_step._accepted
    monkeypatch.setattr(
        group_step,
        "_accepted",
        lambda old, new, x, rng: accepted(old, new, x / 2, rng),
    )


def test_a_broken_conditional_is_caught(monkeypatch):
    weaken_the_corrections(monkeypatch)
    assert_the_prior_is_lost(partial(chain, "rwmh"), 3000)
