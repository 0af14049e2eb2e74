"""Which mode each draw belongs to."""

import numpy as np
from scipy.special import logsumexp

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix
from datarich.modes.local_modes import LocalMode, laplace_mixture, within
from datarich.modes.mixture import Mixture
from datarich.posterior.parameters import ParameterLayout

_STRAYS = 3  # of a chain, to climb from at each check


def every_mode(block: Indices, tuned: Mixture, local_modes: list[LocalMode]) -> Mixture:
    """The modes that warm-up kept, and the peaks of some weight that it was never given."""
    rest = [peak for peak in within(local_modes) if not peak.tuned]
    if not rest:
        return tuned
    others, given = (
        laplace_mixture(block, rest),
        [peak.log_mass for peak in local_modes if peak.tuned],
    )
    if not given:
        return others
    log_masses = np.append(tuned.log_masses + logsumexp(given), [peak.log_mass for peak in rest])
    return Mixture(
        block,
        np.concatenate([tuned.centres, others.centres]),
        np.concatenate([tuned.roots, others.roots]),
        log_masses - logsumexp(log_masses),
    )


def _positions(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Matrix:
    priors, rows = layout.prior_table[mixture.block], draws.take(mixture.block, axis=1)
    return np.array([densities.unconstrain(priors, row) for row in rows])


def label(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Indices:
    """The mode that has the largest share of each of a chain's draws."""
    if len(mixture) == 1:
        return np.zeros(len(draws), dtype=np.int64)
    return mixture.log_shares(_positions(layout, mixture, draws)).argmax(axis=1)


def strays(layout: ParameterLayout, mixture: Mixture, draws: Matrix) -> Matrix:
    """The draw that lies farthest from every mode, in each of a few stretches of a chain."""
    distances = mixture.squared_distances(_positions(layout, mixture, draws)).min(axis=1)
    stretches = np.array_split(np.arange(len(draws)), min(_STRAYS, len(draws)))
    return draws[[rows[distances[rows].argmax()] for rows in stretches], : len(layout.names)]
