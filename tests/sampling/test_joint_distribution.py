"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior invariant."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import datarich as dr
from datarich.kernels import densities
from datarich.model import parse_model
from datarich.sampling import diagnostics, jumps
from datarich.sampling.likelihood import Likelihood
from datarich.sampling.series_step import SeriesStep
from datarich.sampling.sweep import Sweeper, Tuning
from tests.dense import frame_of, simulate

MODEL = """
var y a b; varexo e u; parameters rho lead level;
rho = 0.5; lead = 0.4; level = 0;
model(linear); y = lead*y(+1) + a + b + level; a = rho*a(-1) + e; b = 0.3*b(-1) + u; end;
shocks; var e; stderr 0.5; var u; stderr 0.4; end;
estimated_params;
rho, beta_pdf, 0.5, 0.2; lead, beta_pdf, 0.3, 0.1; level, normal_pdf, 0, 0.1;
stderr e, inv_gamma_pdf, 0.5, 0.2;
end;
"""
DEFAULTS = {
    "error_ar": {"prior": "normal", "mean": 0.2, "sd": 0.6},
    "error_sd": {"prior": "inv_gamma", "mean": 1, "sd": 0.4},
    "loading": {"prior": "normal", "mean": 0.5, "sd": 0.4},
}
SERIES = {
    "anchor": {"concept": "y"},
    "gappy": {"concept": "y"},
    "unconjugate": {
        "concept": "y",
        "loading": {"prior": "gamma", "mean": 0.6, "sd": 0.3},
        "error_ar": {"prior": "beta", "mean": 0.5, "sd": 0.2},
        "error_sd": {"prior": "gamma", "mean": 1, "sd": 0.3},
    },
    "exact": {"concept": "b", "error_sd": 0, "loading": {"prior": "gamma", "mean": 1, "sd": 0.3}},
    **{f"information{i}": {"concept": ["a", "y"], **DEFAULTS} for i in range(5)},
}
SEEN = np.ones((6, len(SERIES)), dtype=bool)
SEEN[[1, 3], 1] = SEEN[:2, 2] = SEEN[2:, 3] = SEEN[[2, 3], 4] = SEEN[0, 5] = SEEN[-1, 6] = False


def z_scores(sampler, sweeps):
    """For each parameter's first two normal-score moments, the distance from the prior's."""
    rng = np.random.default_rng(0)
    data = np.where(SEEN, rng.standard_normal(SEEN.shape), np.nan)
    panel = dr.Panel.from_frame(frame_of(data, SERIES), SERIES, DEFAULTS)
    posterior = dr.Posterior(parse_model(MODEL), panel)
    priors, layout = list(posterior.priors.values()), posterior._layout
    collapsible = np.array([name.startswith("information") for name in SERIES])

    def sweeper_on(data):
        changed = dataclasses.replace(layout, data=np.ascontiguousarray(data.T))
        changed.__dict__.update(used=layout.used, prior_table=layout.prior_table)
        return Sweeper(SimpleNamespace(_layout=changed, _collapsible=collapsible), sampler)

    block = sweeper_on(data).block
    from_prior = np.column_stack([prior.draw(rng, 400) for prior in priors])
    positions = np.array([densities.unconstrain(layout.prior_table, x) for x in from_prior])
    positions = positions[:, block]
    factor = np.diag(positions.std(axis=0))
    # Repeated draws look slow, so every block gets a jump. A poor fit must still be exact.
    slow = np.repeat(positions[:100], 4, axis=0)[None]
    fitted = jumps.fit_jumps(slow, rng.standard_normal(slow.shape), factor)
    tuning = Tuning(factor, jumps.Jumps(*(part[:1] for part in fitted)))

    values, draws = from_prior[0], np.empty((sweeps, len(priors)))
    for sweep in range(sweeps):
        complete = simulate(posterior.state_space(values), len(SEEN), rng)
        sweeper = sweeper_on(np.where(SEEN, complete, np.nan))
        assert sweeper.gaps.sum() == 2
        outcome = sweeper.sweep(values, complete.T[sweeper.gaps], tuning, 0.5, rng)
        draws[sweep] = values = outcome.values

    grid = np.linspace(1e-6, 1 - 1e-6, 4001)
    shares = [np.interp(x, p.quantile(grid), grid) for x, p in zip(draws.T, priors, strict=True)]
    scores = stats.norm.ppf(shares).T
    moments = np.hstack([scores, scores**2 - 1])
    size = diagnostics.mean_ess(moments[None])
    return moments.mean(axis=0) / (moments.std(axis=0) / np.sqrt(size)), size


# Of 70 standard normals, the largest exceeds this once in 200 runs.
LIMIT = 4.0


@pytest.mark.parametrize(("sampler", "sweeps"), [("rwmh", 8000), ("nuts", 4000)])
def test_the_sweep_leaves_the_joint_distribution_alone(sampler, sweeps):
    z, size = z_scores(sampler, sweeps)
    assert size.min() > 50
    assert np.abs(z).max() < LIMIT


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
    smooth = Likelihood.smooth
    monkeypatch.setattr(Likelihood, "smooth", lambda self, system, rng: smooth(self, system, None))


def ignore_the_jump_density(monkeypatch):
    features = jumps._features
    monkeypatch.setattr(jumps, "_features", lambda *given: (np.zeros(2), features(*given)[1]))


@pytest.mark.parametrize(
    ("fault", "sampler", "sweeps"),
    [
        (drop_the_corrections, "rwmh", 2000),
        (miscount_the_observations, "rwmh", 2000),
        (use_the_smoothed_mean, "rwmh", 2000),
        (ignore_the_jump_density, "nuts", 4000),
    ],
)
def test_a_broken_conditional_is_caught(fault, sampler, sweeps, monkeypatch):
    fault(monkeypatch)
    assert np.abs(z_scores(sampler, sweeps)[0]).max() > LIMIT
