"""Step 3's density where loadings with a pooled prior belong to series that are not collapsed."""

import numpy as np
import pytest

from datarich.kernels import densities
from datarich.posterior.posterior import density_of
from datarich.sampling.sweep import Sweeper
from tests.dense import random_problem


@pytest.mark.parametrize("kept_apart", [2, 20], ids=["some collapsed", "none collapsed"])
def test_the_target_has_the_pooled_prior(kept_apart):
    posterior, named = random_problem(0, ["information"])
    density = density_of(posterior)
    collapsible = density.collapsible.copy()
    collapsible[np.flatnonzero(collapsible)[:kept_apart]] = False
    sweeper = Sweeper(density.layout, collapsible, "nuts")
    assert bool(sweeper.rotating) == collapsible.any()
    start = np.array([named[name] for name in posterior.names])
    target = sweeper.target(sweeper.first_state(start))
    size = len(sweeper.block)
    priors = density.layout.prior_table[sweeper.block]

    def expected(position):
        values = target.values_at(position)
        stretch = densities.constrain(priors, position[:size])[3]
        log_jacobian = np.log(np.abs(stretch)).sum()
        rest = position[size:]
        for family in sweeper.rotating:
            count = len(family.concepts)
            entries, rest = np.split(rest, [count**2])
            log_jacobian += len(family.series) * np.linalg.slogdet(entries.reshape(count, -1))[1]
        return posterior.log_likelihood(values) + posterior.log_prior(values) + log_jacobian

    rng = np.random.default_rng(0)
    here = target.position
    there = target.move(here, 0.1 * rng.standard_normal(len(here)))
    value, gradient = target.with_gradient(there)
    change = value - target.with_gradient(here)[0]
    assert change == pytest.approx(expected(there) - expected(here), abs=1e-7)
    assert target.log_likelihood(there, value) == pytest.approx(
        posterior.log_likelihood(target.values_at(there)), abs=1e-7
    )
    step = 1e-6 * rng.standard_normal(len(here))
    difference = expected(target.move(there, step)) - expected(target.move(there, -step))
    assert gradient @ step == pytest.approx(difference / 2, rel=1e-5)
