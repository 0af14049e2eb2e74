"""Whole runs, against posteriors that are known.

False alarms are under 1 in 1,000, by `tests/chance.py`. A moment is allowed 2.5 Monte Carlo errors
or more, and each of Case A's many means over three, so a run fails a few times in 100 at most.
The verdict on chains in different modes held on 30 seeds of 30.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import datarich as dr
from datarich.running import tasks
from datarich.running.run import Phase, Run
from datarich.sampling import diagnostics
from datarich.sampling.convergence import assess, summarise
from datarich.sampling.nuts import Trajectory
from datarich.sampling.settings import choose_settings
from datarich.sampling.sweep import sweeper_for
from datarich.storage.run_arrays import from_arrays, to_arrays
from tests.chance import trials
from tests.dense import Dense, random_problem
from tests.outside import shared_file
from tests.running.runs import MEAN, one_series, sample_of


def test_nuts_samples_a_normal_cut_by_a_wall():
    def density(x):
        return (-0.5 * x @ x if x[0] > -0.5 else -np.inf), -x

    cut = stats.truncnorm(-0.5, np.inf)
    for trial in trials():
        with trial:
            rng, position, draws = np.random.default_rng(trial.seed), np.ones(3), []
            for _ in range(6000 * trial.length):
                path = Trajectory(density, np.diag([1, 0.7, 1.3]), 0.6, rng)
                draws.append(position := path.run(position, *density(position), 8).position)
                assert not path.diverged
            np.testing.assert_allclose(np.mean(draws, axis=0), [cut.mean(), 0, 0], atol=0.06)
            np.testing.assert_allclose(np.std(draws, axis=0), [cut.std(), 1, 1], atol=0.06)


def test_a_step_that_is_far_too_long_is_a_divergence():
    path = Trajectory(lambda x: (-0.5 * x @ x, -x), np.eye(2), 50.0, np.random.default_rng(0))
    path.run(np.ones(2), -1.0, -np.ones(2), 8)
    assert path.diverged


@pytest.mark.parametrize("sampler", ["nuts", "rwmh"])
def test_a_run_stops_by_itself_at_the_conjugate_posterior(sampler):
    data = np.random.default_rng(0).normal(1.5, 1, 20)
    for trial in trials():
        with trial:
            sample = sample_of(
                one_series(MEAN.format("m", 0), data),
                seed=trial.seed,
                sampler=sampler,
                warmup=200,
                chains=2,
            )
            row, precision = summarise(sample).loc["m"], 20 + 1 / 4
            assert assess(sample).converged
            assert row["mean"] == pytest.approx(
                data.sum() / precision, abs=4 * row.sd / np.sqrt(row.ess)
            )
            assert row.sd == pytest.approx(precision**-0.5, rel=0.12)


def test_chains_in_different_modes_are_reported_at_the_cap():
    posterior = one_series(MEAN.format("m^2", 0), np.random.default_rng(0).normal(4, 1, 20))
    for trial in trials():
        with trial:
            sample = sample_of(posterior, seed=trial.seed, sampler="rwmh", warmup=200, cap=500)
            verdict = assess(sample)
            assert sample.draws.shape == (4, 500, 1)
            assert not verdict.converged and verdict.short == ("m",)
            assert "settled in different modes: m is near" in verdict.message


def test_the_edge_of_determinacy_is_a_rejection():
    text = """
    var y; varexo e; parameters phi; phi = 1.5;
    model(linear); phi*y = y(+1) + e; end;
    shocks; var e; stderr 1; end;
    estimated_params; phi, normal_pdf, 1, 0.5; end;
    """
    data = np.random.default_rng(0).standard_normal(20)
    grid = np.linspace(1, 4, 3001)
    density = stats.norm.pdf(grid, 1, 0.5) * stats.norm.pdf(data[:, None], 0, 1 / grid).prod(axis=0)
    for trial in trials():
        with trial:
            sample = sample_of(
                one_series(text, data), seed=trial.seed, draws=1500 * trial.length, chains=2
            )
            assert sample.draws.min() > 1 and sample.stats["left_support"].any()
            assert sample.draws.mean() == pytest.approx(grid @ density / density.sum(), abs=0.015)


@pytest.mark.parametrize("sampler", ["nuts", "rwmh"])
def test_slicing_and_restoring_change_no_draw(sampler, monkeypatch):
    posterior, _ = random_problem(0, ["gaps", "information"], periods=14)
    settings = choose_settings(sampler, chains=2, warmup=50, draws=6, seed=3)
    whole = sample_of(posterior, Run(settings))

    monkeypatch.setattr(tasks, "SLICE_SECONDS", 0)
    saved = {}

    def save(run):
        arrays = to_arrays(run, posterior.names)
        saved[run.place.phase] = {name: part.copy() for name, part in arrays.items()}

    sample_of(posterior, Run(dataclasses.replace(settings, draws=3)), save)
    assert set(saved) == set(Phase) - {Phase.ANNEAL}  # for which see test_strong_sharing.py
    for arrays in saved.values():
        resumed = sample_of(posterior, from_arrays(settings, arrays, posterior.names))
        np.testing.assert_array_equal(resumed.draws, whole.draws)
        np.testing.assert_array_equal(resumed.states.variables, whole.states.variables)


def test_stored_statistics_and_states_belong_to_their_draws():
    posterior, _ = random_problem(1, ["late", "exact"])
    sample = sample_of(posterior, seed=1, warmup=20, draws=5, chains=2)
    x = sample.draws[1, 3]
    expected = posterior.log_likelihood(x) + posterior.log_prior(x)
    assert sample.stats["lp"][1, 3] == pytest.approx(expected)
    # x3 is y without an error, so a state draw fits it with its own draw's loading only.
    loading = sample.state_parameters[:, posterior.names.index("loading[x3]")]
    fitted = loading[:, None] * sample.states.variables[..., 0]
    assert np.nanmax(np.abs(fitted - posterior.panel.data.x3.to_numpy())) < 1e-9
    assert np.ptp(loading) > 0


def test_stored_densities_leave_out_the_filled_gaps():
    posterior, _ = random_problem(0, ["gaps", "information"], periods=14)
    assert sweeper_for(posterior, "nuts").gaps.sum() > 10
    sample = sample_of(posterior, seed=1, warmup=10, draws=3, chains=1)
    data = posterior.panel.data.to_numpy()
    for j, x in enumerate(sample.draws[0]):
        seen = Dense(posterior.state_space(x), data).log_likelihood()
        assert sample.stats["log_likelihood"][0, j] == pytest.approx(seen)
        assert sample.stats["lp"][0, j] == pytest.approx(seen + posterior.log_prior(x))


def test_a_size_with_a_normal_prior_is_never_negative():
    text = """
    var y; varexo e u; model(linear); y = e + u; end;
    shocks; var e; stderr 1; var u; stderr 0.1; end;
    estimated_params; stderr u, normal_pdf, 0.1, 0.5; end;
    """
    data = np.random.default_rng(0).standard_normal(20)
    posterior = one_series(text, data)
    assert posterior.log_prior([-0.1]) == -np.inf
    assert posterior.log_prior([0.3]) == pytest.approx(
        stats.truncnorm.logpdf(0.3, -0.2, np.inf, 0.1, 0.5)
    )
    grid = np.linspace(0, 3, 3001)
    likelihood = stats.norm.pdf(data[:, None], 0, np.hypot(1, grid)).prod(axis=0)
    density = stats.norm.pdf(grid, 0.1, 0.5) * likelihood
    for trial in trials():
        with trial:
            draws = sample_of(posterior, seed=trial.seed, draws=1000 * trial.length, chains=2).draws
            assert draws.min() > 0
            assert draws.mean() == pytest.approx(grid @ density / density.sum(), abs=0.025)


def test_case_a_agrees_with_the_reference_posterior():
    reference = pd.read_csv(shared_file("reference/lehman_posterior_a.csv"), index_col=0)
    panel = dr.load_panel("authors_a", data=shared_file("data/outside/US_CaseB.xls"))
    posterior = dr.Posterior(dr.load_model("bgg_gk"), panel)
    for trial in trials():
        with trial:
            sample = sample_of(posterior, seed=trial.seed, draws=300 * trial.length)
            gap = (summarise(sample)["mean"] - reference["mean"]) / reference.sd
            assert gap.abs().max(skipna=False) < 0.25
            assert diagnostics.rhat(sample.draws).max() < 1.05
            bank = sample.states.variables[..., sample.posterior.model.variables.index("gamF")]
            worst = panel.data.index[np.argsort(bank.mean(axis=0))[:2]]
            assert sorted(map(str, worst)) == ["2008Q3", "2008Q4"]
