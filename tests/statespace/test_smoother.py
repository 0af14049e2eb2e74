import numpy as np
import pytest

from tests.dense import FEATURES, Dense, random_problem

CASES = [[feature] for feature in FEATURES] + [FEATURES]


class UnitNoise:
    """A generator whose normals are all zero but one, to read off a linear map exactly."""

    def __init__(self, position):
        self.position, self.used = position, 0

    def standard_normal(self, shape):
        size = int(np.prod(shape))
        self.used += size
        return (np.arange(self.used - size, self.used) == self.position).reshape(shape) * 1.0


def flat(path):
    return np.concatenate([path.initial, path.innovations.ravel()])


@pytest.mark.parametrize("features", CASES, ids="+".join)
def test_draws_have_the_exact_conditional_moments(features):
    posterior, values = random_problem(3, features, periods=12)
    dense = Dense(posterior.state_space(values), posterior.panel.data.to_numpy())
    mean, covariance = dense.conditional()

    smoothed = posterior.smooth(values)
    np.testing.assert_allclose(flat(smoothed), mean, atol=1e-8)
    np.testing.assert_allclose(smoothed.variables, np.array(dense.variables) @ mean, atol=1e-8)

    silent = UnitNoise(-1)
    np.testing.assert_allclose(flat(posterior.smooth(values, silent)), mean, atol=1e-8)
    factor = np.array([flat(posterior.smooth(values, UnitNoise(j))) for j in range(silent.used)])
    np.testing.assert_allclose((factor - mean).T @ (factor - mean), covariance, atol=1e-7)


def test_a_draw_reproduces_an_error_free_series():
    posterior, values = random_problem(0, ["exact", "gaps"])
    path = posterior.smooth(values, np.random.default_rng(0))
    fitted = path.concepts @ posterior.state_space(values).loadings.T
    assert np.nanmax(np.abs(fitted - posterior.panel.data.to_numpy())[:, 2:4]) < 1e-10
