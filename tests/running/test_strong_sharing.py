"""Factors that say nothing give a strong mode if errors are correlated, and a run must find it."""

import numpy as np
import pytest

import datarich as dr
from datarich.model import parse_model
from datarich.running import run
from datarich.sampling import annealing, strong_sharing, warmup
from datarich.sampling.convergence import BOTH_KINDS, MANY_MAXIMA
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint
from tests.chance import trials
from tests.dense import frame_of
from tests.shared_errors import noisy_panel

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")

MODEL = parse_model(
    "var y; varexo e; parameters rho; rho = 0.01; model(linear); y = rho*y(-1) + e; end;"
    "shocks; var e; stderr 1; end; estimated_params; rho, normal_pdf, 0, 0.01; end;"
)
SERIES = {f"x{j}": {"concept": "y", "loading": 1} for j in range(6)}
SETTINGS = {"chains": 2, "warmup": 80, "draws": 60, "workers": 1, "accept": ["scale", "mean"]}


def panel_with(common_sd, periods=100, **keys):
    """Six series whose errors have a part in common, and factors that are unrelated to them."""
    rng = np.random.default_rng(0)
    common = np.hypot(1, common_sd) * rng.standard_normal((periods, 1))
    data = frame_of(common + rng.standard_normal((periods, 6)), SERIES)
    table = {"data": noisy_panel(data.index, 12, rng, holes=False), "factors": 4, "shared": True}
    return dr.Panel.from_frame(
        data, SERIES, {"error_ar": 0, "error_sd": 1}, information=table, **keys
    )


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """With 24 loadings of errors, no mode would count as strong."""
    monkeypatch.setattr(strong_sharing, "_MOST_DETERMINED", 18)
    monkeypatch.setattr(strong_sharing, "_LAPLACE_ERROR", 1.0)
    monkeypatch.setattr(annealing, "_TEMPERATURES", 150)


@pytest.fixture
def annealed(monkeypatch):
    """The bounds of each annealing, by chain."""
    found, close = [], warmup.close_annealing
    monkeypatch.setattr(warmup, "close_annealing", lambda *x: found.append(x[-1]) or close(*x))
    return found


def kappas(fit):
    return fit.draws[..., fit.posterior.names.index("shared[scale]")].mean(axis=1)


def test_a_strong_mode_that_dominates_is_sampled_alone(annealed):
    """The two kinds differ by 14 log points. Bridge sampling checks the heavier one's mass."""
    for trial in trials():
        with trial:
            settings = SETTINGS | {"draws": 600 * trial.length, "seed": trial.seed}
            fit = dr.estimate(MODEL, panel_with(1.6), **settings)
            assert kappas(fit).min() > 0.8
            assert list(fit.modes()["description"]) == [MANY_MAXIMA]
            assert annealed[-1].mean(axis=1).max() == pytest.approx(
                fit.marginal_likelihood().value, abs=2
            )


def test_a_strong_mode_of_no_weight_is_dropped(monkeypatch):
    """In so small a problem a light mode does not hold its chains, so its bounds are lowered."""
    close, sizes = warmup.close_annealing, []

    def lowered(sweeper, chains, bounds):
        strong = strong_sharing.strong_modes(sweeper.layout, chains.tuning.mixture)
        after = close(sweeper, chains, bounds - 20 * strong[chains.held, None])
        sizes.append((len(strong), len(after.tuning.mixture)))
        return after

    monkeypatch.setattr(warmup, "close_annealing", lowered)
    for trial in trials():
        with trial:
            fit = dr.estimate(MODEL, panel_with(1.35), seed=trial.seed, **SETTINGS)
            assert sizes[-1:] == [(2, 1)]
            assert kappas(fit).max() < 0.3 and fit.stats["tree_depth"].any()


def test_two_kinds_of_some_weight_are_both_kept_and_named():
    """Here the chains can cross, but not often enough in so few draws."""
    for trial in trials():
        with trial:
            fit = dr.estimate(MODEL, panel_with(1.38), seed=trial.seed, **SETTINGS | {"draws": 10})
            assert 0.02 < fit.modes()["expected_mass"].max() < 0.99
            assert BOTH_KINDS in fit.convergence.message
            assert "`error_group`" in fit.convergence.message


def test_a_run_resumes_from_the_middle_of_annealing(monkeypatch, tmp_path):
    settings, record = SETTINGS | {"seed": 1, "out": tmp_path / "fit.nc"}, run.Run.record

    def interrupting(self, key, result):
        if self.place.phase == run.Phase.ANNEAL and self.pieces:
            raise KeyboardInterrupt
        record(self, key, result)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.Run, "record", interrupting)
        dr.estimate(MODEL, panel_with(1.5), **settings)
    assert read_checkpoint(checkpoint_of(settings["out"]))[1].progress()[:2] == (
        "weighing modes",
        1,
    )
    resumed = dr.estimate(MODEL, panel_with(1.5), resume=True, **settings)
    whole = dr.estimate(MODEL, panel_with(1.5), **settings | {"out": None})
    np.testing.assert_array_equal(resumed.draws, whole.draws)


@pytest.mark.parametrize(
    ("bounds", "masses"),
    [
        ([[0, 0], [-12, -6], [0, 0]], [1, 0, 1]),
        ([[0, 0], [-12, -3], [0, 0]], [1, 0.04, 1]),  # in doubt, so the chains must visit it
        ([[0, 0], [1, -6], [0, 0]], [1, 0.04, 1]),  # the bounds contradict each other
        ([[-6, -5], [0, 4], [-6, -5]], [0.02, 1, np.exp(-6)]),  # the weak modes add up
        ([[-7, -6], [0, 4], [-7, -6]], [0, 1, 0]),
        ([[0, 0], [-30, -30], [-2, 25]], [1, 0, np.exp(-2)]),  # a chain has strayed
        ([[0, 0], [-30, -30], [-9, -9]], [1, 0, 0]),
    ],
)
def test_a_mode_is_dropped_only_if_its_bounds_leave_no_doubt(bounds, masses):
    log_masses = strong_sharing.weigh(np.array([False, True, False]), np.array(bounds, float))
    assert np.exp(log_masses) == pytest.approx(masses)


def test_under_students_t_independent_errors_leave_no_second_mode_to_wait_for():
    panel = panel_with(0.0, volatility={"shocks": "student"})
    fit = dr.estimate(MODEL, panel, seed=1, **SETTINGS)
    assert fit.modes()["expected_mass"].max() > 0.99


def test_a_trial_keeps_one_kind():
    panel = panel_with(1.6)
    first = dr.estimate(MODEL, panel, seed=1, **SETTINGS)
    fit = dr.estimate(MODEL, panel, seed=1, start=first, **SETTINGS | {"warmup": 40})
    assert list(fit.modes()["description"]) == [MANY_MAXIMA]


def test_a_placebo_that_fails_names_the_cause():
    settings = SETTINGS | {"seed": 1}
    fit = dr.estimate(MODEL, panel_with(2.5), **settings)
    result = dr.placebo(fit, 30, workers=1)
    assert result.faults and "with `error_group`" in result.message
