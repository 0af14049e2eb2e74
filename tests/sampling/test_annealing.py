"""Annealing bounds a mode's mass, which is known here in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from datarich.sampling.annealing import log_mass_bounds
from datarich.sampling.tuning import first_tuning

SIZE, SHAPE, LOG_CONSTANT = 6, 3.0, -40.0


class LogGammas:
    """The logs of independent gamma variables, cut off where the first passes `edge`."""

    move = staticmethod(np.add)

    def __init__(self, edge, rng):
        self.edge, self.position = edge, np.full(SIZE, np.inf)
        while not self.position[0] < edge:
            self.position = np.log(rng.gamma(SHAPE, size=SIZE))

    def with_gradient(self, x):
        value = np.sum(SHAPE * x - np.exp(x) - special.gammaln(SHAPE)) + LOG_CONSTANT
        return (value if x[0] < self.edge else -np.inf), SHAPE - np.exp(x)

    def value(self, x):
        return self.with_gradient(x)[0]


def normals(*centres):
    """A tuning whose modes are both off centre and too narrow."""
    precisions = np.array([5.0 * np.eye(SIZE)] * len(centres))
    places = np.outer(centres, np.ones(SIZE))
    return first_tuning(np.arange(SIZE), places, precisions, np.zeros(len(centres)), 0)


@pytest.mark.parametrize("edge", [np.inf, 1.0])
def test_both_bounds_are_near_the_integral(edge):
    rng = np.random.default_rng(0)
    bounds = [log_mass_bounds(LogGammas(edge, rng), normals(1.3), 0, 0.4, rng) for _ in range(8)]
    exact = LOG_CONSTANT + stats.gamma.logcdf(np.exp(edge), SHAPE)
    assert np.mean(bounds, axis=0) == pytest.approx([exact, exact], abs=0.3)


def test_the_modes_shares_add_up_to_the_whole():
    rng, tuning = np.random.default_rng(0), normals(0.7, 1.2)
    log_masses = [
        np.mean([log_mass_bounds(LogGammas(np.inf, rng), tuning, k, 0.4, rng) for _ in range(5)])
        for k in range(2)
    ]
    assert special.logsumexp(log_masses) == pytest.approx(LOG_CONSTANT, abs=0.2)


def test_a_normal_density_outside_the_support_bounds_nothing():
    rng = np.random.default_rng(0)
    bounds = log_mass_bounds(LogGammas(1.0, rng), normals(9.0), 0, 0.4, rng)
    assert bounds.tolist() == [-np.inf, np.inf]
