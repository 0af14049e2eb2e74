"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior invariant.

A chain starts from the prior, so each parameter's normal score is standard normal in every sweep.
The statistics are the scores' first two moments, in units of their Monte Carlo errors.

False alarms. A run has at most 120 statistics, and the largest of 120 standard normals exceeds
`LIMIT` once in 130 runs. An estimated ESS makes the tails heavier. `tests/test_chance.py` measures
them with every parameter at an ESS of 40, the least that any test accepts: about 1 run in 20 then
fails. The runs are long enough for their least ESS to be 2.5 times its floor or more. So a run
fails less than 1 time in 10, and a test, confirmed as in `tests/chance.py`, less than 1 in 1,000.
"""

import dataclasses

import numpy as np
from scipy import linalg, special

from datarich.kernels import densities
from datarich.modes.mixture import mixture_of
from datarich.sampling import diagnostics
from datarich.sampling.tuning import Tuning
from datarich.statespace.factors import FactorEquation
from tests.chance import trials
from tests.dense import space_at

LIMIT = 4.0
_SCORES = np.linspace(-6, 6, 1201)
LEVELS = special.ndtr(_SCORES)

MODEL = """
var y a b; varexo e u; parameters rho lead level;
rho = 0.5; lead = 0.4; level = 0;
model(linear); y = lead*y(+1) + a + b + level; a = rho*a(-1) + e; b = 0.3*b(-1) + u; end;
shocks; var e; stderr 0.5; var u; stderr 0.4; end;
estimated_params;
rho, beta_pdf, 0.5, 0.2; lead, beta_pdf, 0.3, 0.1; level, normal_pdf, 0, 0.1;
stderr e, inv_gamma_pdf, 0.5, 0.2;
end;
"""
DEFAULTS = {
    "error_ar": {"prior": "normal", "mean": 0.2, "sd": 0.6},
    "error_sd": {"prior": "inv_gamma", "mean": 1, "sd": 0.4},
    "loading": {"prior": "normal", "mean": 0.5, "sd": 0.4},
}
INDEPENDENT = DEFAULTS | {"errors": "independent"}
UNCONJUGATE = {
    "concept": "y",
    "loading": {"prior": "gamma", "mean": 0.6, "sd": 0.3},
    "error_ar": {"prior": "beta", "mean": 0.5, "sd": 0.2},
    "error_sd": {"prior": "gamma", "mean": 1, "sd": 0.3},
}


def with_factors(layout, factors, priors=None):
    """The layout with two given factors, (period, 2), that load on the shocks."""
    equation = FactorEquation(factors, np.array([0.7, 0.3]), 0)
    added = equation.priors(["e", "u"]) | (priors or {})
    return dataclasses.replace(
        layout,
        names=(*layout.names, *added),
        priors=(*layout.priors, *added.values()),
        factor_equation=equation,
    )


def space_with_factors(posterior, layout, values):
    """The state space at `values`, which end with those that `with_factors` added, if any."""
    space = space_at(posterior, values[: len(posterior.names)])
    if not layout.factor_equation:
        return space
    loadings = layout.factor_equation.covariances(values[None, layout.factor_parameters])[0]
    return dataclasses.replace(space, signal=loadings)


def sweep_on(complete, sweeper, state, tuning, steps, rng):
    """One sweep on fresh data, (period, series), whose missing cells are the chain's gaps."""
    state = state._replace(gaps=complete.T[sweeper.gaps])
    return sweeper.with_data(complete.T).sweep(state, tuning, steps, rng)


def invented_modes(sweeper, from_prior, count, rng):
    """Modes of unequal shape that share out the prior. A poor fit must still be exact."""
    table = sweeper.layout.prior_table
    positions = np.array([densities.unconstrain(table, x) for x in from_prior[:400]])
    centre, sd = positions.mean(axis=0), positions.std(axis=0)
    block, others = sweeper.block, sweeper.collapsed_parameters
    centres = centre[block] + 0.25 * sd[block] * rng.standard_normal((count, len(block)))
    spreads = sd[block] * np.array([[1.0], [0.9], [1.1]])[:count]
    roots = np.array([np.diag(row) for row in spreads * rng.uniform(0.85, 1.15, spreads.shape)])
    mixture = mixture_of(block, centres, roots**2, np.log([0.5, 0.3, 0.2])[:count])
    turns = 0.25 * np.eye(8 * bool(sweeper.rotating))
    shifts = np.zeros((count, sweeper.shifted_size))
    shifts[1:, len(others) :] = 0.1 * rng.standard_normal(shifts[1:, len(others) :].shape)
    shifts[2:, :6] = 0.5 * sd[others[:6]]
    return Tuning(mixture, np.array([linalg.block_diag(root, turns) for root in roots]), shifts)


def normal_scores(draws, quantiles):
    """Of draws (sweep, parameter), given each parameter's quantiles at `LEVELS`."""
    pairs = zip(np.transpose(draws), quantiles, strict=True)
    return np.column_stack([np.interp(x, own, _SCORES) for x, own in pairs])


def z_scores(scores):
    """The distances of the means, and then of the mean squares, from the prior's; and each ESS.

    The moments are divided by the prior's sds. The chain's own are too small just when its mean
    square is, which would make false alarms some ten times as frequent.
    """
    moments = np.hstack([scores, (scores**2 - 1) / np.sqrt(2)])
    size = diagnostics.mean_ess(moments[None])
    return moments.mean(axis=0) * np.sqrt(size), size


def assert_the_prior_is_kept(chain, sweeps, least_ess):
    """`chain(sweeps, seed)` gives normal scores. With a low ESS, no fault would show."""
    for trial in trials():
        with trial:
            z, size = z_scores(chain(sweeps * trial.length, trial.seed))
            assert size.min() > least_ess * trial.length, f"the least ESS is {size.min():.0f}"
            assert np.abs(z).max() < LIMIT, f"the largest |z| is {np.abs(z).max():.2f}"


def assert_the_prior_is_lost(chain, sweeps):
    """A planted fault must show in a z-score, in fewer sweeps than a sound sampler is given."""
    for trial in trials():
        with trial:
            z, _ = z_scores(chain(sweeps * trial.length, trial.seed))
            assert np.abs(z).max() > LIMIT, f"the largest |z| is only {np.abs(z).max():.2f}"
