from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

from datarich import DatarichError, Prior
from datarich.kernels import densities
from datarich.priors import table_row

DYNARE = pd.read_csv(Path(__file__).parent / "reference" / "prior_logpdf.csv")

CUT = [
    Prior("normal", 0, 1, lower=-1, upper=1),
    Prior("normal", 0.5, 0.25),
    Prior("normal", 0.5, 0.25, upper=0.6),
    Prior("beta", 0.5, 0.2, lower=0.3),
    Prior("gamma", 2, 0.5, p3=1, upper=2.2),
    Prior("inv_gamma", 0.1, 2, lower=0.01, upper=3),
    Prior("inv_gamma", 1.5, 0.2, p3=1),
    Prior("inv_gamma2", 0.5, 0.1),
    Prior("uniform", p3=0, p4=2, upper=1),
    Prior("weibull", 0.5, 0.2, lower=0.2),
]


def table_of(prior):
    row = table_row(prior, densities.KINDS[prior.shape])
    return np.array([row], dtype=float)


@pytest.mark.parametrize("row", list(DYNARE.itertuples()), ids=lambda row: f"{row.shape}-{row.x}")
def test_densities_match_dynare(row):
    given = [None if np.isnan(x) else x for x in (row.mean, row.sd, row.p3, row.p4)]
    prior = Prior(row.shape, *given)
    assert prior.logpdf(row.x) == pytest.approx(row.logpdf, abs=1e-8, rel=1e-8)
    compiled = densities.log_prior(table_of(prior), np.array([row.x]))
    assert compiled == pytest.approx(row.logpdf, abs=1e-8, rel=1e-8)


@pytest.mark.parametrize("prior", CUT, ids=lambda prior: prior.shape)
def test_a_cut_prior_is_renormalised_and_its_quantiles_agree(prior):
    def density(x):
        return np.exp(prior.logpdf(x))

    for share in (0.3, 1.0):
        mass = integrate.quad(density, prior.support[0], prior.quantile(share))[0]
        assert mass == pytest.approx(share, abs=1e-6)


@pytest.mark.parametrize("prior", CUT, ids=lambda prior: prior.shape)
def test_the_unconstrained_density_has_unit_mass_and_the_right_slope(prior):
    def at(u):
        return densities.constrain(table_of(prior), np.array([u]))

    assert integrate.quad(lambda u: np.exp(at(u)[1]), -30, 30, points=[0])[0] == pytest.approx(1)
    above, below, middle = at(0.3 + 1e-6), at(0.3 - 1e-6), at(0.3)
    assert middle[2][0] == pytest.approx((above[1] - below[1]) / 2e-6, rel=1e-6)
    assert middle[3][0] == pytest.approx((above[0] - below[0])[0] / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gama", 1, 1), 'Did you mean "gamma"'),
        (("beta", 0.5, 0.6), "no beta"),
        (("normal", 0, 0), "positive standard deviation"),
        (("gamma", -1, 1), "must be above 0"),
        (("beta", 0.5, 0.1, None, None, 2, 3), "no mass"),
    ],
)
def test_impossible_priors_are_refused(arguments, message):
    with pytest.raises(DatarichError, match=message):
        Prior(*arguments)
