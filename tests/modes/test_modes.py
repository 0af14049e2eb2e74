"""Posteriors with two modes, whose masses are known in closed form or by quadrature.

False alarms are under 1 in 1,000, by `tests/chance.py`. A mass is allowed three Monte Carlo errors
or more, which a run exceeds under 1 time in 100. The verdicts were counted: of 15 to 30 seeds each,
one run failed, by a harmonic mean's error that was too large. Longer runs make that error smaller.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import datarich as dr
from datarich.model import parse_model
from datarich.modes.mixture import Mixture, mixture_of
from datarich.posterior.posterior import density_of
from datarich.running.run import Run
from datarich.sampling import jumps, stopping, sweep
from datarich.sampling.nuts import Trajectory
from datarich.sampling.settings import choose_settings
from tests.chance import trials
from tests.dense import frame_of
from tests.running.runs import MEAN, one_series

QUIETLY = {"workers": 1, "progress": False}
MASSES = np.array([0.9, 0.1])
CENTRES = np.array([[0.0, 0, 0], [9, -8, 3]])
COVARIANCES = np.array([[[1, 0.8, 0], [0.8, 1, 0], [0, 0, 2]], np.diag([0.04, 0.5, 0.1])])


def two_normals(x):
    """The log density of the mixture, and its gradient."""
    pulls = np.linalg.solve(COVARIANCES, (CENTRES - x)[..., None])[..., 0]
    squares = np.sum(pulls * (CENTRES - x), axis=1)
    logs = np.log(MASSES) - (squares + np.linalg.slogdet(COVARIANCES)[1]) / 2
    total = np.logaddexp.reduce(logs)
    return total, np.exp(logs - total) @ pulls


def share_of_the_light_mode(trial):
    """By step 3's moves, tuned with the wrong masses and with centres and shapes that are off."""
    mixture = mixture_of(
        np.arange(3), CENTRES + 0.05, COVARIANCES * [[[1.2]], [[0.9]]], np.zeros(2)
    )
    rng, position, light = np.random.default_rng(trial.seed), CENTRES[0], []
    for _ in range(3000 * trial.length):
        mode = jumps.draw_mode(mixture, position, rng)
        mode, position = jumps.jump(lambda _, x: two_normals(x)[0], mixture, mode, position, rng)

        def density(x, mode=mode):
            value, gradient = two_normals(x)
            return value + mixture.log_share(mode, x, gradient), gradient

        path = Trajectory(density, mixture.roots[mode], 0.9, rng)
        position = path.run(position, *density(position), 6).position
        light.append(position[0] > 6)
    return np.mean(light)


def test_modes_of_unequal_shape_get_their_masses(seed):
    for trial in trials(seed):
        with trial:
            assert share_of_the_light_mode(trial) == pytest.approx(0.1, abs=0.02)


def test_they_do_not_without_det_m(monkeypatch):
    monkeypatch.setattr(Mixture, "log_volumes", 0.0)
    for trial in trials():
        with trial:
            assert share_of_the_light_mode(trial) > 0.4


@pytest.mark.parametrize("size", [3, 50])
def test_the_shares_add_up_and_their_gradient_is_exact(size):
    rng = np.random.default_rng(size)
    roots = np.eye(size) + 0.3 * rng.standard_normal((3, size, size)) / size
    centres, x = 0.3 * rng.standard_normal((3, size)), rng.standard_normal(size)
    mixture = mixture_of(np.arange(size), centres, roots @ roots.mT, np.log([3, 2, 1]))
    np.testing.assert_allclose(mixture.roots @ mixture.roots.mT, roots @ roots.mT, atol=1e-10)
    shares, gradient, steps = mixture.log_shares(x[None])[0], np.zeros(size), 1e-5 * np.eye(size)
    assert np.exp(shares).sum() == pytest.approx(1)
    assert mixture.log_share(1, x, gradient) == pytest.approx(shares[1])
    differences = (mixture.log_shares(x + steps) - mixture.log_shares(x - steps))[:, 1] / 2e-5
    np.testing.assert_allclose(gradient, differences, atol=1e-7)


# The mean has two roots, and the slope at one is several times that at the other.
LOPSIDED = MEAN.format("exp(m) + exp(-4*m)", 1)
DATA = np.random.default_rng(0).normal(5, 1, 20)
GRID = np.linspace(-2, 3, 5001)


def by_quadrature(log_likelihood):
    """The mass below zero, and the log marginal likelihood."""
    logs = stats.norm.logpdf(GRID, 1, 2) + log_likelihood
    return special.softmax(logs)[GRID < 0].sum(), special.logsumexp(logs) + np.log(0.001)


LIGHT, EVIDENCE = by_quadrature(
    stats.norm.logpdf(DATA[:, None], np.exp(GRID) + np.exp(-4 * GRID)).sum(axis=0)
)


def lopsided_fit(**options):
    posterior = one_series(LOPSIDED, DATA)
    return dr.estimate(posterior.model, posterior.panel, **QUIETLY | options)


@cache
def default_fit(seed):
    return lopsided_fit(seed=seed)


@pytest.fixture(params=[1, 2, 3])
def seed(request):
    return request.param


def test_a_default_run_finds_and_weighs_both_modes(seed):
    for trial in trials(seed):
        with trial:
            fit = default_fit(trial.seed)
            modes = fit.modes()
            assert fit.convergence.converged and "2 modes, with" in fit.convergence.message
            assert modes["mass"].tolist() == [(fit.draws > 0).mean(), (fit.draws < 0).mean()]
            assert abs(modes["mass"][1] - LIGHT) < 3 * modes["mass_error"][1] < 0.04
            assert modes["expected_mass"][1] == pytest.approx(LIGHT, abs=0.03)
            assert modes["description"][1].startswith("Against mode 0: m is lower (m ")


@pytest.mark.parametrize("method", ["bridge", "harmonic"])
def test_the_marginal_likelihood_counts_both_modes(seed, method):
    for trial in trials(seed):
        with trial:
            first = trial.length == 1
            fit = (
                default_fit(trial.seed)
                if first
                else lopsided_fit(seed=trial.seed, draws=400 * trial.length)
            )
            result = dr.analysis.marginal_likelihood(fit, method, seed=trial.seed)
            assert result.reliable and abs(result.value - EVIDENCE) < 3.5 * result.error < 0.2


def test_the_modes_are_saved_and_reported(tmp_path):
    fit = lopsided_fit(seed=1, draws=100, out=tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(dr.load_fit(tmp_path / "fit.nc").modes(), fit.modes())
    page = dr.Report("")
    page.modes({"A": fit})
    html = page.save(tmp_path / "page.html").read_text(encoding="utf-8")
    assert fit.modes()["description"][1] in html


def test_a_mode_that_is_never_visited_is_no_convergence():
    for trial in trials():
        with trial:
            fit = lopsided_fit(
                seed=trial.seed, sampler="rwmh", warmup=200, draws=8000 * trial.length, chains=1
            )
            assert (
                fit.draws.min() > 0 and not fit.convergence.short and not fit.convergence.converged
            )
            assert "never visited mode 1" in fit.convergence.message
            assert fit.modes()["mass_error"][1] == pytest.approx(LIGHT, abs=0.02)
            assert not dr.analysis.marginal_likelihood(fit).reliable


def test_a_run_that_cannot_cross_stops_early_and_says_why(monkeypatch):
    monkeypatch.setattr(sweep, "jump", lambda density, mixture, mode, x, rng: (mode, x))
    for trial in trials():
        with trial:
            fit = lopsided_fit(seed=trial.seed, warmup=100)
            assert fit.draws.shape[1] <= 600 and not fit.convergence.converged
            for words in (
                "entered or left it 0 times",
                "settled in different modes",
                "stopped early",
            ):
                assert words in fit.convergence.message


def test_a_mode_that_the_search_missed_is_found_by_the_chains(monkeypatch):
    """Here the barrier is low enough for NUTS to cross now and then."""
    close_round = Run._close_round

    def with_one_mode(run, sweeper, fruitful):
        run.local_modes = run.local_modes[:1]
        close_round(run, sweeper, fruitful)

    monkeypatch.setattr(Run, "_close_round", with_one_mode)
    posterior = one_series(MEAN.format("m^2", 0), DATA - DATA.mean() + 0.65)
    for trial in trials():
        with trial:
            fit = dr.estimate(posterior.model, posterior.panel, seed=trial.seed, **QUIETLY)
            assert fit.convergence.converged
            # Now and then a few draws are given a light mode of their own.
            heaviest = fit.modes()["mass"].nlargest(2).to_numpy()
            assert heaviest == pytest.approx([0.5, 0.5], abs=0.06)


def test_many_divergences_are_no_convergence(seed):
    for trial in trials(seed):
        with trial:
            fit = default_fit(trial.seed)
            for every, converged in ((200, True), (50, False)):
                diverging = np.arange(fit.draws[..., 0].size).reshape(4, -1) % every == 0
                verdict = replace(fit, stats={**fit.stats, "diverging": diverging}).convergence
                assert verdict.converged == converged and "NUTS moves diverged" in verdict.message


def test_modes_are_weighed_with_collapsed_series():
    """Their loadings on the shock have the same posterior at any m, so they leave the masses."""
    rng = np.random.default_rng(1)
    factor = rng.standard_normal(20)
    series = {"y": {"concept": "y", "error_sd": 0}, "f": {"concept": "f"}}
    series |= {f"z{i}": {"concept": ["f"], "errors": "independent"} for i in range(17)}
    data = np.column_stack([DATA, factor[:, None] + rng.standard_normal((20, 18))])
    text = LOPSIDED.replace("var y; varexo e;", "var y f; varexo e u;")
    text = text.replace("+ e;", "+ e; f = u;").replace("shocks;", "shocks; var u; stderr 1;")
    panel = dr.Panel.from_frame(frame_of(data, series), series)
    for trial in trials():
        with trial:
            fit = dr.estimate(
                parse_model(text),
                panel,
                seed=trial.seed,
                draws=500 * trial.length,
                warmup=150,
                **QUIETLY,
            )
            assert density_of(fit.posterior).collapsible.sum() == 17
            assert (fit.draws[..., 0] < 0).mean() == pytest.approx(LIGHT, abs=0.04)
            assert fit.modes()["crossings"][0] > 200 * trial.length


def test_a_rarely_visited_mode_takes_more_draws_and_does_not_end_the_run():
    draws, labels = np.random.default_rng(0).standard_normal((4, 600, 1)), np.zeros((4, 600), int)

    def standing(expected):
        return stopping.standing(draws, stopping.weigh(labels, np.array([0.97, expected])), 0.0)

    assert standing(0.005).converged
    assert not standing(0.03).converged and not standing(0.03).is_hopeless(choose_settings(), 600)
    labels[:3, 100] = 1
    assert standing(0.03).converged
