import numpy as np
import pytest
from scipy import stats

import datarich as dr
from datarich.posterior.posterior import density_of
from datarich.sampling.sweep import sweeper_for
from tests.dense import random_problem


@pytest.fixture(scope="module")
def problem():
    posterior, values = random_problem(0, ["information", "late"])
    return posterior, np.array([values[name] for name in posterior.names])


def test_the_pooled_prior_is_a_chain_of_multivariate_t_densities(problem):
    posterior, x = problem
    priors, families = list(posterior.priors.values()), density_of(posterior).layout.families
    expected = sum(p.logpdf(v) for p, v in zip(priors, x, strict=True) if p.shape != "pooled")
    pooled = [family for family in families if family.pooled]
    assert len(pooled) == 3
    for family in pooled:
        scatter, degrees = 5 * np.eye(len(family.concepts)), 5
        for row in x[family.positions] / family.scales:
            expected += stats.multivariate_t(shape=scatter / degrees, df=degrees).logpdf(row)
            scatter, degrees = scatter + np.outer(row, row), degrees + 1
        expected -= np.log(family.scales).sum()
    assert posterior.log_prior(x) == pytest.approx(expected)


def test_a_pooled_margin_is_student_t():
    prior, peer = dr.Prior("pooled", 0, 2), stats.t(5, scale=2 * np.sqrt(3 / 5))
    assert peer.std() == pytest.approx(2)
    assert prior.logpdf(1.3) == pytest.approx(peer.logpdf(1.3))
    assert prior.quantile(0.9) == pytest.approx(peer.ppf(0.9))


def test_a_pooled_prior_on_one_loading_alone_is_refused(problem):
    with pytest.raises(dr.DatarichError, match="pooled prior is for all the loadings"):
        posterior, x = problem
        changed = {"loading[z0,y]": dr.Prior("normal", 0, 1)}
        dr.Posterior(posterior.model, posterior.panel, changed).log_prior(x)


def test_a_rotation_changes_the_density_as_the_posterior_says(problem):
    posterior, x = problem
    sweeper = sweeper_for(posterior, "nuts")
    target, (family,) = sweeper.target(sweeper.first_state(x)), sweeper.rotating
    step = np.zeros(len(target.position))
    step[-9:] = 0.1 * np.random.default_rng(0).standard_normal(9)
    moved = target.move(target.position, step)
    np.testing.assert_allclose(target.move(moved, -step), target.position, atol=1e-12)

    y, (value, gradient) = target.values_at(moved), target.with_gradient(moved)
    jacobian = len(family.series) * np.linalg.slogdet(moved[-9:].reshape(3, 3))[1]
    after, before = (posterior.log_likelihood(v) + posterior.log_prior(v) for v in (y, x))
    assert value - target.with_gradient(target.position)[0] == pytest.approx(
        after - before + jacobian
    )

    nudge = 1e-6 * np.random.default_rng(1).standard_normal(len(step))
    up, down = (target.with_gradient(target.move(moved, sign * nudge))[0] for sign in (1, -1))
    assert gradient @ nudge == pytest.approx((up - down) / 2, rel=1e-5)
