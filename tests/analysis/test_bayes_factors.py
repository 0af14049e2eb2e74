"""Bayes factors against quadrature over the one parameter, with densities written out by hand."""

import numpy as np
import pytest
from scipy import special, stats

import datarich as dr
from datarich import analysis
from datarich.model import parse_model
from datarich.posterior.prior_mass import determinacy_mass
from tests.analysis.samples import sample_of
from tests.dense import frame_of

MODEL = """var y z; varexo e;
model(linear); z = {rho}*z(-1) + e/{unit}; y = {unit}*z; end;
shocks; var e; stderr 1; end;
estimated_params; stderr e, uniform_pdf, , , 0.5, 2; end;
varobs y; estimation({start});
"""
WALK = 3 + np.cumsum(np.random.default_rng(0).standard_normal(40))
LATE = np.where(np.arange(40) < 25, np.nan, WALK)
GRID = 0.5 + 1.5 * (np.arange(1500) + 0.5) / 1500


def fit_of(rho, unit, start, data=WALK, presample=0, priors=None):
    """Draws by the inverse of the posterior's distribution function on a grid."""
    model = parse_model(MODEL.format(rho=rho, unit=unit, start=start))
    frame = frame_of(data[:, None], "y")
    sample = frame.index[0], frame.index[-1]
    panel = dr.Panel.from_frame(frame, None, {"error_sd": 0}, sample, presample=presample)
    posterior = dr.Posterior(model, panel, priors)
    masses = special.softmax([posterior.log_likelihood([x]) for x in GRID])
    draws = np.interp(np.random.default_rng(1).random((2, 500, 1)), masses.cumsum(), GRID)
    return sample_of(posterior, draws, states=2)


def given_the_first(count, rho):
    """log p(the later periods | the first `count`), which is the same under any start."""
    logs = stats.norm.logpdf((WALK[1:] - rho * WALK[:-1])[count - 1 :, None], scale=GRID).sum(
        axis=0
    )
    return special.logsumexp(logs) - np.log(len(GRID))


# Under lik_init=2, the first y says nothing of the first z, which only the second y shows.
@pytest.mark.parametrize(("start", "count"), [("diffuse_filter", 1), ("lik_init=2", 2)])
def test_the_units_of_a_state_do_not_move_a_bayes_factor(start, count):
    fits = {"1": fit_of(1, 1, start), "100": fit_of(1, 100, start), "AR": fit_of(0.9, 1, "")}
    table = analysis.compare_marginal_likelihoods(fits)
    dynare, factor = table["log_marginal_likelihood"], table["log_bayes_factor"]
    if start == "diffuse_filter":
        assert abs(dynare["1"] - dynare["100"]) == pytest.approx(np.log(100), abs=0.05)
    assert factor["1"] - factor["100"] == pytest.approx(0, abs=0.05)
    exact = given_the_first(count, 1) - given_the_first(count, 0.9)
    assert factor["1"] - factor["AR"] == pytest.approx(exact, abs=0.05)
    assert table["reliable"].all() and table["note"].str.contains("as given").all()


def test_a_presample_that_covers_the_start_needs_no_more():
    fits = {x: fit_of(1, x, "diffuse_filter", presample=2) for x in (1, 100)}
    table = analysis.compare_marginal_likelihoods(fits)
    assert table["log_bayes_factor"].min() > -0.05 and (table["note"] == "").all()


def test_variants_of_one_model_are_compared_under_the_start_that_they_share():
    wider = {"stderr_e": dr.Prior("uniform", p3=0.5, p4=6.5)}
    base, variant = (fit_of(1, 1, "diffuse_filter", LATE, priors=x) for x in (None, wider))
    table = analysis.compare_marginal_likelihoods({"base": base, "variant": variant})
    assert table.loc["variant", "log_bayes_factor"] == pytest.approx(np.log(1.5 / 6), abs=0.05)
    other = fit_of(1, 100, "diffuse_filter", LATE)
    table = analysis.compare_marginal_likelihoods({"base": base, "other units": other})
    assert table["log_bayes_factor"].isna().all()


def test_a_start_that_is_never_forgotten_gives_no_bayes_factor():
    fits = {"walk": fit_of(1, 1, "diffuse_filter", LATE), "AR": fit_of(0.9, 1, "", LATE)}
    table = analysis.compare_marginal_likelihoods(fits)
    assert table["log_bayes_factor"].isna().all() and not table["reliable"].any()
    assert "arbitrary" in table.loc["walk", "note"] and "No other fit" in table.loc["AR", "note"]
    assert table["log_marginal_likelihood"].notna().all()


def test_stated_priors_of_correlations_are_cut_to_correlation_matrices():
    series = {name: {"concept": "y", "error_group": "g"} for name in "abc"}
    data = frame_of(np.random.default_rng(0).standard_normal((20, 3)), "abc")
    model = parse_model(MODEL.format(rho=0.5, unit=1, start=""))
    panel, rng = dr.Panel.from_frame(data, series), np.random.default_rng(0)
    assert determinacy_mass(dr.Posterior(model, panel), rng)[0] == 1
    nearly_uniform = {"error_corr[a,b]": dr.Prior("normal", 0, 1000)}
    mass, error = determinacy_mass(dr.Posterior(model, panel, nearly_uniform), rng)
    # Correlation matrices of order 3 fill π²/2 of the cube's 8.
    assert abs(np.log(mass / (np.pi**2 / 16))) < 4 * error < 0.08
