"""Assign each draw to a mode, and find the draws that no known mode explains."""

import numpy as np
from scipy.special import logsumexp

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix
from datarich.modes.local_modes import LocalMode, laplace_mixture, within
from datarich.modes.mixture import Mixture
from datarich.posterior.parameters import ParameterLayout

_RESTARTS = 3  # draws of each chain from which the search restarts at a check


def every_mode(block: Indices, tuned: Mixture, local_modes: list[LocalMode]) -> Mixture:
    """Return the modes that warm-up kept, followed by any of some weight that it never had."""
    untuned = [mode for mode in within(local_modes) if not mode.tuned]
    if not untuned:
        return tuned
    others = laplace_mixture(block, untuned)
    tuned_masses = [mode.log_mass for mode in local_modes if mode.tuned]
    if not tuned_masses:
        return others
    log_masses = np.append(
        tuned.log_masses + logsumexp(tuned_masses), [mode.log_mass for mode in untuned]
    )
    return Mixture(
        block,
        np.concatenate([tuned.centres, others.centres]),
        np.concatenate([tuned.roots, others.roots]),
        log_masses - logsumexp(log_masses),
    )


def _positions(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Matrix:
    priors = layout.prior_table[mixture.block]
    rows = draws.take(mixture.block, axis=1)
    return np.array([densities.unconstrain(priors, row) for row in rows])


def label(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Indices:
    """Return, for each of a chain's draws, the mode that has the largest share of it."""
    if len(mixture) == 1:
        return np.zeros(len(draws), dtype=np.int64)
    return mixture.log_shares(_positions(layout, mixture, draws)).argmax(axis=1)


def farthest_draws(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Matrix:
    """Return the parameters that lie farthest from every mode, in each third of a chain."""
    distances = mixture.squared_distances(_positions(layout, mixture, draws)).min(axis=1)
    stretches = np.array_split(np.arange(len(draws)), min(_RESTARTS, len(draws)))
    return draws[[rows[distances[rows].argmax()] for rows in stretches], : len(layout.names)]
