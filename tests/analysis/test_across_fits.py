import numpy as np
import pytest

import datarich as dr
from datarich import analysis
from datarich.analysis.across_fits import data_difference
from datarich.errors import FitError
from datarich.panel.replaced_data import with_data
from tests.analysis.conjugate import EXACT, conjugate_sample
from tests.analysis.samples import sample_near, sample_of
from tests.dense import random_problem


@pytest.fixture(scope="module")
def fits():
    posterior, values = random_problem(17, ["exact"], 30)
    fewer = dr.Posterior(
        posterior.model, posterior.panel.until("1995Q4").select(["x0", "x1", "x2"])
    )
    return {
        "A": sample_near(fewer, values, 200, 0.04),
        "B": sample_near(posterior, values, 200, 0.02),
    }


def test_posteriors_side_by_side(fits):
    table = analysis.compare_posteriors(fits)
    assert list(table.index[:7]) == list(fits["A"].posterior.model.priors)
    assert table.loc["phi", ("B", "upper")] == pytest.approx(
        np.quantile(fits["B"].draws[..., 1], 0.95)
    )
    assert table.loc["loading[x3]", "A"].isna().all() and table["B"].notna().all().all()


def test_band_ratios(fits):
    ratios = analysis.band_ratios(fits)["B"]
    assert ratios["parameter"].median() == pytest.approx(0.5, abs=0.03)
    assert ratios["response"].between(0.4, 0.6).all()
    a, b = (
        np.ptp(np.quantile(x.states.shocks[:, :24, 0], [0.05, 0.95], 0), 0) for x in fits.values()
    )
    assert ratios["shock", "e_a"] == pytest.approx(b.mean() / a.mean())
    # x2 measures r exactly in both, so there is no band to narrow.
    assert ("variable", "r") not in ratios.index
    assert analysis.band_ratios({"A": fits["A"]}).empty


def test_only_fits_of_the_same_data_get_a_bayes_factor(fits):
    wide = conjugate_sample(2, 600)
    priors = {"forward": dr.Prior("uniform", p3=0, p4=2.5)}
    turned = wide.posterior.panel.select(["y", "x"])
    wider = sample_of(dr.Posterior(wide.posterior.model, turned, priors), wide.draws, 2)
    table = analysis.compare_marginal_likelihoods({"wide": wide, "A": fits["A"], "wider": wider})
    assert list(table["group"]) == [1, 2, 1]
    assert table.loc["wide", "log_marginal_likelihood"] == pytest.approx(EXACT, abs=0.1)
    # The two priors differ only beyond determinacy, which Dynare's figure holds against the wider.
    assert table.loc["wider", "log_marginal_likelihood"] == pytest.approx(
        EXACT + np.log(0.5), abs=0.1
    )
    assert table.loc["wider", "determinacy"] == pytest.approx(0.4, abs=0.04)
    assert -table["log_bayes_factor"].min() < 4 * table["bayes_factor_error"].max() < 0.2
    assert np.isnan(table.loc["A", "log_bayes_factor"]) and "sample" in table.loc["A", "note"]


def test_the_reason_names_the_series(fits):
    panel = fits["B"].posterior.panel
    assert data_difference(panel, panel.select(["x0", "x1", "x2"])) == "it adds the series x3, x4"
    rescaled = with_data(panel, panel.data.to_numpy() * [1, 1, 100, 1, 1])
    assert data_difference(rescaled, panel) == "it has other values for x2"
    with pytest.raises(FitError, match="by label"):
        analysis.compare_posteriors(list(fits.values()))
