"""Shared errors and leading components, against one dense Gaussian density."""

import numpy as np
import pytest

from datarich.panel.panel import factors_in
from datarich.posterior.posterior import density_of
from datarich.statespace.smoother import smooth_everything
from tests.dense import differences, space_at
from tests.dense_factors import DenseFactors
from tests.shared_errors import BOTH, TABLES, problem
from tests.statespace.problems import PANELS, made

every_problem = pytest.mark.parametrize(
    ("panel", "table", "ends_early"),
    [(x, "both", early) for x in PANELS for early in (0, 5)]
    + [(x, table, 5) for x in ("holes", "scales") for table in list(TABLES)[1:]],
)


@every_problem
def test_the_likelihood_and_the_smoother(panel, table, ends_early):
    posterior, values, latent = made(panel, table, ends_early)
    dense = DenseFactors(posterior, values, latent)
    expected = dense.log_likelihood(posterior.panel.presample)
    assert posterior.log_likelihood(values, latent) == pytest.approx(expected, abs=1e-7)
    path = posterior.smooth(values, None, latent)
    np.testing.assert_allclose(path.innovations, dense.conditional(dense.shocks)[0], atol=1e-7)
    np.testing.assert_allclose(path.variables, dense.conditional(dense.variables)[0], atol=1e-7)


@every_problem
def test_the_score(panel, table, ends_early):
    posterior, values, latent = made(panel, table, ends_early)
    x = np.array([values[name] for name in posterior.names])
    expected = differences(posterior, x, scales=latent)
    np.testing.assert_allclose(posterior.score(x, latent), expected, rtol=1e-5, atol=1e-5)


def test_draws_of_the_shocks_errors_and_factors_have_the_dense_covariance():
    posterior, values, latent = made("scales", "both", 5)
    x, rng = np.array([values[name] for name in posterior.names]), np.random.default_rng(0)
    system = density_of(posterior).likelihood_with_errors(x).system_at(x, latent)
    drawn = [smooth_everything(system, rng) for _ in range(3000)]
    draws = np.array([np.hstack([x.path.innovations, x.errors, x.factors[:, :3]]) for x in drawn])
    dense = DenseFactors(posterior, values, latent)
    parts = dense.shocks, dense.errors[:, :5], dense.factors[:, :3]
    mean, covariance = dense.conditional(np.concatenate(parts, axis=1)[-7:])
    variances, axes = np.linalg.eigh(covariance)
    gaps = (draws[:, -7:] - mean).reshape(3000, -1) @ axes
    free = variances > 1e-9
    white = gaps[:, free] / np.sqrt(variances[free])
    assert np.abs(white.T @ white / 3000 - np.eye(free.sum())).max() < 5.5 / 3000**0.5
    assert np.abs(gaps[:, ~free]).max() < 1e-3


def test_no_state_is_added_for_a_series_with_no_gaps():
    posterior, values = problem(0, periods=30, information=BOTH)
    plain, own = problem(0, periods=30)
    sizes = []
    for one, given in ((posterior, values), (plain, own)):
        x = np.array([given[name] for name in one.names])
        sizes.append(len(density_of(one).likelihood_at(x).system_at(x).arrays.T))
    assert sizes[0] == sizes[1]


def test_the_state_space_has_the_errors_whole_covariance():
    posterior, values, _ = made("late starts and groups", "shared errors", 0)
    space, dense = space_at(posterior, values), DenseFactors(posterior, values)
    new = (dense.errors[5] - space.error_ar[:, None] * dense.errors[4])[space.grouped]
    np.testing.assert_allclose(space.error_covariance, new @ new.T, atol=1e-12)
    assert len(space.grouped) == 7


@pytest.mark.parametrize("name", ["shared[scale]", "error_ar[x1]", "error_sd[x0]", "error_sd[x1]"])
@pytest.mark.parametrize("panel", ["complete", "holes"])
def test_a_parameter_of_zero_is_no_special_case(name, panel):
    posterior, values, _ = made(panel, "both", 0)
    values |= {name: 0.0}
    expected = DenseFactors(posterior, values).log_likelihood()
    assert posterior.log_likelihood(values) == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(posterior.score(values)).all()


def test_a_series_with_no_error_has_no_loading_on_the_factors():
    posterior, _, _ = made("white and exact", "both", 0)
    sharing = {x[7:].split(",")[0] for x in posterior.names if x.startswith("shared[")}
    assert sharing == {"scale]", "x0", "x1", "x4"}
    assert factors_in(posterior.panel).shared
