"""The optimiser under a curvature as extreme as that of a point far from any mode."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import ortho_group

from datarich.modes.mixture import covariance_of
from datarich.modes.search import _maximise


@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_curvature_still_preconditions(seed):
    vectors, roots = ortho_group.rvs(60, random_state=seed), np.geomspace(0.5, 1e12, 60)
    precision = (vectors * roots) @ vectors.T
    white = np.linalg.cholesky(covariance_of(precision)).T @ vectors * np.sqrt(roots)
    np.testing.assert_allclose(white @ white.T, np.eye(60), atol=0.01)

    def with_gradient(x):
        return -0.5 * roots @ (x @ vectors) ** 2, -precision @ x

    start = vectors @ roots**-0.5
    target = SimpleNamespace(
        position=start, value=lambda x: with_gradient(x)[0], with_gradient=with_gradient
    )
    assert target.value(start) == pytest.approx(-30)
    assert _maximise(target, precision)[0] > -1e-3
