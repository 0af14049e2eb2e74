import numpy as np
from statsmodels.stats.multitest import multipletests

import datarich as dr
from datarich import analysis
from datarich.analysis.measurement import holm
from datarich.panel.replaced_data import with_data
from tests.analysis.samples import small_posterior

SERIES = dict(zip("abcdefgh", ["y", "4*pi", "r", "y", "4*pi", "y", "r", "r"], strict=True))


def simulated(seed, change=None):
    """A point at the true values. `change` may spoil the errors, which are (period, series)."""
    posterior, values = small_posterior(SERIES)
    truth = analysis.simulate_panel(posterior, values, seed=seed)
    errors = truth.errors.to_numpy().copy()
    signal = truth.data.to_numpy() - errors
    if change:
        change(errors)
    errors[:20, 7] = errors[50, 0] = np.nan
    posterior = dr.Posterior(posterior.model, with_data(truth.panel, signal + errors))
    return analysis.at(posterior, values, 100, seed), truth


def test_sizes_and_shares():
    point, truth = simulated(0)
    result = analysis.measurement_errors(point, level=0.99)
    np.testing.assert_allclose(result["sd"], 0.4 / np.sqrt(0.75))
    errors, signal = truth.errors.var(), (truth.data - truth.errors).var()
    share, band = (errors / (errors + signal))[1:7], result["share"][1:7].to_pandas()
    assert share.between(band["lower"], band["upper"]).all()
    assert (band["upper"] - band["lower"]).max() < 0.25


def test_size():
    tests = [analysis.error_tests(simulated(seed)[0]) for seed in range(40)]
    for tables in ([x.serial for x in tests], [x.pairs for x in tests]):
        assert sum(table["flagged"].any() for table in tables) <= 5
        assert 0.02 < np.mean([table["p_value"] < 0.05 for table in tables]) < 0.08
    expected = multipletests(tests[0].pairs["p_value"], method="holm")[1]
    np.testing.assert_allclose(tests[0].pairs["adjusted_p"], expected)


def test_power():
    def spoil(errors):
        errors[:, 6] = 0.7 * (errors[:, 6] + errors[:, 5])
        errors[4:, 3] += errors[:-4, 3].copy()

    tests = [analysis.error_tests(simulated(seed, spoil)[0]) for seed in range(10)]
    assert sum(x.serial.loc["d", "flagged"] for x in tests) >= 6
    assert sum(x.pairs.index[0] == ("f", "g") and x.pairs["flagged"].iloc[0] for x in tests) >= 9
    assert all(x.correlation.loc["g", "f"] > 0.2 for x in tests)


def test_a_panel_with_no_errors_has_nothing_to_test():
    series = {name: {"concept": name, "error_sd": 0} for name in ("y", "r")}
    point = analysis.at(*small_posterior(series))
    tests = analysis.error_tests(point)
    assert tests.serial.empty and tests.pairs.empty
    np.testing.assert_allclose(analysis.measurement_errors(point)["share"], 0, atol=1e-12)


def test_holm_s_adjustment_is_that_of_statsmodels():
    p_values = np.round(np.random.default_rng(0).random(40) ** 6, 3)  # with ties
    np.testing.assert_array_equal(holm(p_values), multipletests(p_values, method="holm")[1])
