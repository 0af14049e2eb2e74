import arviz as az
import numpy as np
import pytest
from scipy import signal

from datarich.sampling import diagnostics


def autoregression(ar, shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal((shape[0], shape[1] + 200, shape[2]))
    return signal.lfilter([1], [1, -ar], noise, axis=1)[:, 200:]


@pytest.mark.parametrize("ar", [-0.4, 0, 0.6, 0.97])
@pytest.mark.parametrize("length", [200, 501])
def test_rhat_and_ess_match_arviz(ar, length):
    draws = autoregression(ar, (4, length, 3))
    draws[..., 1] = np.round(draws[..., 1])  # ties, as a random walk leaves them
    draws[0, :, 2] += 0.5
    pairs = {diagnostics.rhat: az.rhat, diagnostics.bulk_ess: az.ess}
    pairs[diagnostics.tail_ess] = lambda x: az.ess(x, method="tail", prob=(0.05, 0.95))
    for ours, theirs in pairs.items():
        expected = [float(theirs(draws[..., j])) for j in range(3)]
        np.testing.assert_allclose(ours(draws), expected, rtol=1e-3)


def test_geweke_is_standard_normal_at_convergence_and_sees_a_drift():
    draws = autoregression(0.7, (4, 1000, 400))
    assert diagnostics.geweke(draws).std() == pytest.approx(1, abs=0.12)
    draws[:, :100] += 1.5
    assert diagnostics.geweke(draws).min() > 3


def test_a_stuck_chain_is_not_called_converged():
    stuck = np.ones((4, 500, 1))
    assert diagnostics.bulk_ess(stuck)[0] == 1
    assert not diagnostics.rhat(stuck)[0] <= diagnostics.MOST_RHAT
