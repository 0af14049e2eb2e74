"""Each period's density given the others, against a dense Gaussian density."""

import numpy as np
import pytest
from scipy import stats

import datarich as dr
from datarich.panel.replaced_data import with_data
from datarich.posterior.leave_one_out import counted_periods, left_out_densities
from tests.dense import FEATURES, Dense, random_problem
from tests.shared_errors import own_data
from tests.statespace.problems import (
    PROBLEMS,
    every_scaled_problem,
    scaled_dense,
    scaled_problem,
    varying_problem,
)


def dense_densities(dense, data):
    """By the textbook formulas for one part of a normal vector given the rest."""
    period, S, found = np.nonzero(np.isfinite(data))[0], dense.covariance, {}
    for t in np.unique(period):
        own, rest = period == t, period != t
        gain = np.linalg.solve(S[np.ix_(rest, rest)], S[np.ix_(rest, own)]).T
        left = S[np.ix_(own, own)] - gain @ S[np.ix_(rest, own)]
        found[t] = stats.multivariate_normal.logpdf(dense.gap[own], gain @ dense.gap[rest], left)
    return found


def assert_dense(posterior, values, dense, latent=None):
    x = np.array([values[name] for name in posterior.names])
    expected = dense_densities(dense, own_data(posterior)[0])
    expected = {t: value for t, value in expected.items() if t >= posterior.panel.presample}
    assert list(counted_periods(posterior)) == list(expected)
    found = left_out_densities(posterior, x, latent)
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


@pytest.mark.parametrize(
    "features",
    [*([x] for x in FEATURES), ["information", "late", "ragged"], FEATURES],
    ids="-".join,
)
def test_with_every_kind_of_series_and_gap(features):
    posterior, values = random_problem(len(features), features, periods=16)
    dense = Dense(posterior.state_space(values), posterior.panel.data.to_numpy())
    assert_dense(posterior, values, dense)


@every_scaled_problem
def test_with_scales_groups_factors_and_a_presample(seed, kind):
    posterior, values, latent = scaled_problem(seed, kind, presample=3 * (seed % 2))
    assert_dense(posterior, values, scaled_dense(posterior, values, latent), latent)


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
