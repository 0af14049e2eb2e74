"""A posterior with strongly shared errors is sampled as one mode, by long trajectories."""

import numpy as np
import pytest

import datarich as dr
from datarich.modes.local_modes import LocalMode
from datarich.sampling import strong_sharing, warmup
from datarich.sampling.convergence import MANY_MAXIMA
from datarich.sampling.moves import long_move
from datarich.sampling.sweep import sweeper_for
from datarich.sampling.tuning import first_tuning
from tests.shared_errors import MODEL, informative, problem

pytestmark = pytest.mark.filterwarnings("ignore::datarich.errors.DatarichWarning")


class Normal:
    """A correlated normal target, cut off where its first coordinate passes `edge`."""

    covariance = np.array([[4.0, 1.5], [1.5, 1.0]])
    move = staticmethod(np.add)

    def __init__(self, edge):
        self.position, self.edge = np.zeros(2), edge

    def with_gradient(self, x):
        gradient = -np.linalg.solve(self.covariance, x)
        return (x @ gradient / 2 if x[0] < self.edge else -np.inf), gradient


@pytest.mark.parametrize(("edge", "mean", "square"), [(np.inf, 0, 4), (2.0, -0.5752, 2.8496)])
def test_long_moves_keep_a_normal_density_under_a_wrong_metric(edge, mean, square):
    """The step is so long that a fault in the kinetic energy would show."""
    precision = np.array([[[0.6, -0.5], [-0.5, 2.0]]])
    tuning = first_tuning(np.arange(2), np.zeros((1, 2)), precision, np.zeros(1), 0)
    target, rng, draws = Normal(edge), np.random.default_rng(0), []
    for _ in range(12_000):
        target.position = long_move(target, tuning, 1.2, 1, rng).positions[0]
        draws.append(target.position[0])
    assert np.mean(draws) == pytest.approx(mean, abs=0.15)
    assert np.mean(np.square(draws)) == pytest.approx(square, rel=0.12)


def test_it_takes_many_loadings_that_the_data_determine(monkeypatch):
    posterior, values = problem(0, information={"factors": 4, "shared": True}, periods=100)
    sweeper = sweeper_for(posterior, "nuts")

    def is_rugged(scale):
        x = np.array([(values | {"shared[scale]": scale})[name] for name in posterior.names])
        return warmup.is_rugged(sweeper, [LocalMode(x, x, np.eye(len(x)), 0.0, 0.0)])

    assert not is_rugged(100.0)  # there are only 20 loadings
    monkeypatch.setattr(strong_sharing, "_MOST_DETERMINED", 10)
    assert is_rugged(2.0) and not is_rugged(0.1)


def test_half_of_the_chains_start_at_the_maxima_whatever_the_start(monkeypatch):
    posterior, values = problem(0, information={"factors": 4, "shared": True})
    x = np.array([values[name] for name in posterior.names])
    modes = [LocalMode(x, x, np.eye(len(x)), 0.0, log_mass) for log_mass in (0.0, -1.0, -30.0)]
    monkeypatch.setattr(strong_sharing, "_MOST_DETERMINED", -1)
    sweeper, earlier = sweeper_for(posterior, "nuts"), [{"kappa": 0.2}]
    assert warmup.origins(sweeper, 4, modes, [], go_on=False) == modes[:2] * 2
    assert warmup.origins(sweeper, 4, modes, earlier, go_on=False) == earlier * 2 + modes[:2]
    assert warmup.origins(sweeper, 4, modes, earlier, go_on=True) == earlier * 4


def test_a_run_has_one_mode_agrees_with_nuts_and_extends(monkeypatch, tmp_path):
    panel, _ = informative(0, periods=60, count=12, factors=2, leading=1, shared=True)
    settings = {"chains": 2, "warmup": 80, "seed": 0, "workers": 1, "accept": ["scale", "mean"]}
    usual = dr.estimate(MODEL, panel, draws=250, **settings)
    monkeypatch.setattr(strong_sharing, "_MOST_DETERMINED", -1)
    first = dr.estimate(MODEL, panel, draws=100, out=tmp_path / "fit.nc", **settings)
    fit = dr.estimate(MODEL, panel, draws=250, out=tmp_path / "fit.nc", resume=True, **settings)

    np.testing.assert_array_equal(fit.draws[:, :100], first.draws)
    assert usual.stats["tree_depth"].any() and not fit.stats["tree_depth"].any()
    assert list(dr.load_fit(tmp_path / "fit.nc").modes()["description"]) == [MANY_MAXIMA]
    assert MANY_MAXIMA in fit.convergence.message and MANY_MAXIMA not in usual.convergence.message
    a, b = (x.summary().loc[x.posterior.names] for x in (usual, fit))
    errors = np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
    assert ((a["mean"] - b["mean"]).abs() / errors).max() < 4.5
