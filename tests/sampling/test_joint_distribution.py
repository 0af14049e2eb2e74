"""Geweke's test of the sweep. `joint.py` has the method and its false-alarm rate."""

from functools import partial

import numpy as np
import pytest

import datarich as dr
from datarich.model import parse_model
from datarich.modes.mixture import Mixture
from datarich.posterior.posterior import density_of
from datarich.sampling import sweep
from datarich.sampling.gibbs.series_step import SeriesStep
from datarich.sampling.rotation import RotatedTarget
from tests.dense import frame_of, simulate
from tests.sampling.joint import (
    DEFAULTS,
    INDEPENDENT,
    LEVELS,
    MODEL,
    UNCONJUGATE,
    assert_the_prior_is_kept,
    assert_the_prior_is_lost,
    invented_modes,
    normal_scores,
    sweep_on,
)

SERIES = {
    "anchor": {"concept": "y"},
    "gappy": {"concept": "y"},
    "unconjugate": UNCONJUGATE,
    "exact": {"concept": "b", "error_sd": 0, "loading": {"prior": "gamma", "mean": 1, "sd": 0.3}},
    **{f"information{i}": {"concept": ["a", "y"], **INDEPENDENT} for i in range(5)},
    **{f"pooled{i}": {"concept": ["b", "y"], **INDEPENDENT} for i in range(5)},
}
POOLED = {
    f"loading[pooled{i},{concept}]": dr.Prior("pooled", 0, scale * (1 + i / 4))
    for i in range(5)
    for concept, scale in (("b", 0.5), ("y", 0.2))
}
SEEN = np.ones((6, len(SERIES)), dtype=bool)
SEEN[[1, 3], 1] = SEEN[:2, 2] = SEEN[2:, 3] = SEEN[[2, 3], 4] = SEEN[0, 5] = SEEN[-1, 6] = False


def chain(moves, sweeps, seed):
    """The parameters' normal scores. The problem and the tuning are the same for every seed."""
    rng = np.random.default_rng(0)
    data = np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan)
    panel = dr.Panel.from_frame(frame_of(data, SERIES), SERIES, DEFAULTS)
    posterior = dr.Posterior(parse_model(MODEL), panel, POOLED)
    priors, layout = list(posterior.priors.values()), density_of(posterior).layout
    collapsible = np.array([name[-1].isdigit() for name in SERIES])
    sweeper = sweep.Sweeper(layout, collapsible, "rwmh" if moves == "rwmh" else "nuts")
    if moves == "jumps":
        sweeper.rotating = []
    assert len(sweeper.rotating) == 2 * (moves == "rotations") and sweeper.gaps.sum() == 2

    from_prior = np.column_stack([prior.draw(rng, 400) for prior in priors])
    tuning = invented_modes(sweeper, from_prior, 1 if moves == "rwmh" else 3, rng)
    steps, modes = np.array([0.5, 0.6, 0.4]), set()

    rng = np.random.default_rng(seed)
    state = sweeper.first_state(rng.choice(from_prior))
    draws = np.empty((sweeps, len(priors)))
    for number in range(sweeps):
        complete = simulate(posterior.state_space(state.values), len(SEEN), rng)
        outcome = sweep_on(complete, sweeper, state, tuning, steps, rng)
        state = outcome.state
        draws[number] = state.values
        modes.add(outcome.mode)
    assert len(modes) == len(tuning.mixture)
    return normal_scores(draws, [prior.quantile(LEVELS) for prior in priors])


@pytest.mark.parametrize(
    ("moves", "sweeps"), [("rwmh", 6000), ("jumps", 3000), ("rotations", 3000)]
)
def test_the_sweep_leaves_the_joint_distribution_alone(moves, sweeps):
    assert_the_prior_is_kept(partial(chain, moves), sweeps, least_ess=50)


def drop_the_corrections(monkeypatch):
    update = SeriesStep._update
    monkeypatch.setattr(
        SeriesStep, "_update", lambda *given: update(*given[:-1], np.full_like(given[-1], -np.inf))
    )


def miscount_the_observations(monkeypatch):
    update = SeriesStep._update
    monkeypatch.setattr(
        SeriesStep, "_update", lambda *given: update(*given[:-2], 1.1 * given[-2], given[-1])
    )


def use_the_smoothed_mean(monkeypatch):
    smooth = sweep.smooth_everything
    monkeypatch.setattr(sweep, "smooth_everything", lambda system, _: smooth(system, None))


def forget_det_m(monkeypatch):
    monkeypatch.setattr(Mixture, "log_volumes", 0.0)


def skip_drawing_the_mode(monkeypatch):
    monkeypatch.setattr(sweep, "draw_mode", lambda *_: 1)


def forget_the_jacobian(monkeypatch):
    log_prior = RotatedTarget._log_prior

    def without(self, rotation, M):
        value, gradient = log_prior(self, rotation, M)
        return value - np.linalg.slogdet(M)[1], gradient - np.eye(len(M))

    monkeypatch.setattr(RotatedTarget, "_log_prior", without)


@pytest.mark.parametrize(
    ("fault", "moves", "sweeps"),
    [
        (drop_the_corrections, "rwmh", 2000),
        (miscount_the_observations, "rwmh", 2000),
        (use_the_smoothed_mean, "rwmh", 2000),
        (forget_det_m, "jumps", 1500),
        (skip_drawing_the_mode, "jumps", 1500),
        (forget_the_jacobian, "rotations", 1000),
    ],
)
def test_a_broken_conditional_is_caught(fault, moves, sweeps, monkeypatch):
    fault(monkeypatch)
    assert_the_prior_is_lost(partial(chain, moves), sweeps)
