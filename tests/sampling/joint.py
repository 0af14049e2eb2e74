"""Geweke's (2004) test: alternating a sweep with fresh data must leave the prior invariant.

A chain starts from the prior, so each parameter's normal score is standard normal in every sweep.
The statistics are the scores' first two moments, in units of their Monte Carlo errors.

False alarms. A run has at most 120 statistics, and the largest of 120 standard normals exceeds
`LIMIT` once in 130 runs. An estimated ESS makes the tails heavier. `tests/test_chance.py` measures
them with every parameter at an ESS of 40, the least that any test accepts: about 1 run in 20 then
fails. The runs are long enough for their least ESS to be 2.5 times its floor or more. So a run
fails less than 1 time in 10, and a test, confirmed as in `tests/chance.py`, less than 1 in 1,000.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from datarich.kernels import densities
from datarich.modes.mixture import mixture_of
from datarich.sampling import diagnostics
from datarich.sampling.tuning import Tuning
from datarich.statespace.volatility import draw_latent
from tests.chance import trials
from tests.dense import space_at
from tests.dense_factors import factors_of, loadings_by_name, own_covariance
from tests.shared_errors import scales_by_hand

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


def simulate_given_factors(posterior, values, latent, rng):
    """Data (period, series) given the panel's factors, from the manual's equations.

    `values` are by name. Factors that are missing are drawn too.
    """
    space, found = space_at(posterior, values), factors_of(posterior.panel)
    (B, gamma), (sd, correlation) = (
        loadings_by_name(posterior, values),
        own_covariance(posterior, values),
    )
    (T, R), ar, law = space.states, space.error_ar, found.dynamics
    given_s, given_h = np.hsplit(found.factors, [gamma.shape[1]])
    ks, kh, periods = given_s.shape[1], given_h.shape[1], len(given_s)
    of_shocks, of_errors = scales_by_hand(posterior, values, latent, periods)

    def normals(covariance, *shape):
        return rng.standard_normal((*shape, len(covariance))) @ np.linalg.cholesky(covariance).T

    state = normals(linalg.solve_discrete_lyapunov(T, R @ R.T))
    common = gamma @ (np.eye(ks + kh) - B.T @ B)[:ks, :ks] @ gamma.T
    error = sd * normals((common + correlation) / (1 - np.outer(ar, ar)))
    surprises, own = normals(np.eye(len(B)) - B @ B.T, periods), normals(correlation, periods)
    h, data = rng.standard_normal(kh), np.empty((periods, len(sd)))
    for t in range(periods):
        s = np.where(np.isnan(given_s[t]), rng.standard_normal(ks), given_s[t])
        shocks = B @ np.append(s, h) + surprises[t]
        error = ar * error + sd * (gamma @ (s - B.T[:ks] @ shocks) + of_errors[t] * own[t])
        now = space.transition @ state + space.impact @ (of_shocks[t] * shocks)
        data[t], state = (
            space.loadings @ (space.level + space.design @ now) + error,
            now[space.lagged],
        )
        if kh and np.isnan(given_h[t:]).all():
            h = law.transition @ h + law.impact @ s + law.residual_root @ rng.standard_normal(kh)
        else:
            h = np.where(np.isnan(given_h[t]), rng.standard_normal(kh), given_h[t])
    return data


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
    shifts[2:, : len(others[:6])] = 0.5 * sd[others[:6]]
    return Tuning(mixture, np.array([linalg.block_diag(root, turns) for root in roots]), shifts)


def chain_given_factors(posterior, sweeper, periods, steps, sweeps, tuning_rng, seed):
    """The normal scores of the parameters, and of each unit's Student's scale in some `periods`."""
    layout = sweeper.layout
    from_prior = np.column_stack([prior.draw(tuning_rng, 400) for prior in layout.priors])
    tuning = invented_modes(sweeper, from_prior, len(steps), tuning_rng)
    # A step size for each mode is given. With NUTS, a single one asks for the long trajectories.
    tuning = replace(tuning, rugged=sweeper.sampler == "nuts" and len(steps) == 1)
    rng = np.random.default_rng(seed)
    values, draws, levels = rng.choice(from_prior), [], []
    state = sweeper.first_state(values, draw_latent(values[layout.degrees], layout.periods, rng))
    for _ in range(sweeps):
        by_name = dict(zip(layout.names, state.values, strict=True))
        complete = simulate_given_factors(posterior, by_name, state.latent, rng)
        state = sweep_on(complete, sweeper, state, tuning, steps, rng).state
        draws.append(state.values)
        half = state.values[layout.degrees] / 2
        levels.append(special.gammainc(half, half / state.latent[periods] ** 2).ravel())
    scores = normal_scores(draws, [prior.quantile(LEVELS) for prior in layout.priors])
    return np.hstack([scores, special.ndtri(np.clip(levels, 1e-12, 1 - 1e-12))])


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
