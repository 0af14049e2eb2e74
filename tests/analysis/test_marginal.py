import numpy as np
import pytest

from datarich import analysis
from tests.analysis.conjugate import EXACT, conjugate_sample


@pytest.mark.parametrize("method", ["bridge", "harmonic"])
def test_the_closed_form(method):
    result = analysis.marginal_likelihood(conjugate_sample(1, 2000), method)
    assert abs(result.value - EXACT) < 3 * result.error < 0.1
    assert result.reliable and "Dynare's figure" in str(result)
    assert result.determinacy == pytest.approx(0.8, abs=0.04)
    assert abs(result.renormalised - (EXACT - np.log(0.8))) < 4 * result.renormalised_error < 0.15


def test_the_error_is_honest_for_autocorrelated_chains():
    samples = [conjugate_sample(seed, 600, persistence=0.8) for seed in range(16)]
    for method in ("bridge", "harmonic"):
        results = [analysis.marginal_likelihood(x, method, seed=i) for i, x in enumerate(samples)]
        z = np.array([(x.value - EXACT) / x.error for x in results])
        assert 0.55 < np.sqrt(np.mean(z**2)) < 1.5


def test_too_few_draws_and_chains_that_disagree_are_not_reliable():
    short = analysis.marginal_likelihood(conjugate_sample(0, 10))
    assert np.isnan(short.value) and not short.reliable and "at least 40" in short.note
    apart = conjugate_sample(0, 200)
    apart.draws[0, :, 0] += 0.5
    assert "R-hat" in analysis.marginal_likelihood(apart).note
