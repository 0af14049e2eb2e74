"""Each period's density given the others, against a dense Gaussian density."""

import numpy as np
import pytest

import datarich as dr
from datarich.panel.replaced_data import with_data
from datarich.posterior.leave_one_out import counted_periods, left_out_densities
from tests.dense import FEATURES, random_problem
from tests.dense_factors import DenseFactors
from tests.statespace.problems import (
    PANELS,
    PROBLEMS,
    every_scaled_problem,
    made,
    scaled_problem,
    varying_problem,
)


def assert_dense(posterior, values, latent=None):
    x, dense = (
        np.array([values[x] for x in posterior.names]),
        DenseFactors(posterior, values, latent),
    )
    # A square root of the covariance serves as well as the rows, and is smaller.
    dense.rows = np.linalg.qr(dense.rows.T, mode="r").T
    periods = np.unique(dense.periods[~dense.is_factor])
    expected = {
        t: dense.log_density(dense.is_factor | (dense.periods != t))
        for t in periods[periods >= posterior.panel.presample]
    }
    assert list(counted_periods(posterior)) == list(expected)
    found = left_out_densities(posterior, x, latent)
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


@pytest.mark.parametrize(
    "features",
    [*([x] for x in FEATURES), ["information", "late", "ragged"], FEATURES],
    ids="-".join,
)
def test_with_every_kind_of_series_and_gap(features):
    assert_dense(*random_problem(len(features), features, periods=16))


@every_scaled_problem
def test_with_scales_groups_factors_and_a_presample(seed, kind):
    assert_dense(*scaled_problem(seed, kind, presample=3 * (seed % 2)))


@pytest.mark.parametrize("ends_early", [0, 5])
@pytest.mark.parametrize("panel", PANELS)
def test_with_shared_errors_and_leading_components(panel, ends_early):
    assert_dense(*made(panel, "both", ends_early))


@pytest.mark.parametrize("kind", PROBLEMS)
def test_with_any_start_it_is_the_likelihood_less_that_without_the_period(kind):
    posterior, x = varying_problem(kind)
    found = dict(
        zip(counted_periods(posterior), left_out_densities(posterior, x, None), strict=True)
    )
    assert np.isfinite(list(found.values())).all()
    # Dynare's diffuse likelihood has a constant that depends on the first cells.
    for t in (*[0, 1] * ("diffuse" not in kind), 6, 7, 12, 19):
        data = posterior.panel.data.to_numpy().copy()
        data[t] = np.nan
        without = dr.Posterior(posterior.model, with_data(posterior.panel, data))
        expected = posterior.log_likelihood(x) - without.log_likelihood(x)
        assert found[t] == pytest.approx(expected, abs=1e-6)
