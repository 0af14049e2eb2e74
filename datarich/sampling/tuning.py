"""What step 3 knows of each mode, and how warm-up learns it from that mode's own draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.mixture import APART, REACH, Mixture, mixture_of
from datarich.sampling.adaptation import refit_metric
from datarich.sampling.diagnostics import mean_ess

_DOUBT = 3.0  # the sd of an earlier estimate of a mode's log mass
# In sds. Scales mix fast, so that this is about three standard errors of a window's means.
_CLEAR_IN_A_SCALE = 0.4


@dataclass(frozen=True)
class Tuning:
    """Each array has a first axis over the modes.

    factors : factor · factor' is the covariance that a move takes for its metric
    shifts : where the sweeper's `other_position` lies, beside the first mode's
    """

    mixture: Mixture
    factors: np.ndarray
    shifts: Matrix


class Lessons(NamedTuple):
    """One mode's draws in a window of warm-up. The first axes are (chain, sweep).

    Positions and gradients may have several rows for a sweep, of which the first is its draw.
    """

    log_density: Matrix  # of the mode's share of the posterior, unconstrained
    positions: np.ndarray
    gradients: np.ndarray  # none for the random walk
    others: np.ndarray  # the sweeper's `other_position`, if there are several modes


def first_tuning(
    block: Indices, centres: Matrix, precisions: np.ndarray, log_masses: Vector, others: int
) -> Tuning:
    """From each mode's curvature, which goes on with the rotations if there are any."""
    covariances, size = np.linalg.inv(precisions), len(block)
    mixture = mixture_of(block, centres, covariances[:, :size, :size], log_masses)
    return Tuning(mixture, np.linalg.cholesky(covariances), np.zeros((len(centres), others)))


def refit(
    tuning: Tuning,
    lessons: Sequence[Lessons],
    curvatures: Sequence[Sequence[Matrix]],
    latent: int = 0,
) -> tuple[Tuning, Indices]:
    """The next tuning, and which modes it keeps: those that still count, heaviest first.

    A metric with rotations comes from its mode's `curvatures`, and any other from the draws.
    The last `latent` of the `others` are those of Student's t. Densities that are given them
    cannot weigh the modes.
    """
    mixture = tuning.mixture
    factors = np.array(
        [refit_metric(root, *own[1:3]) for root, own in zip(mixture.roots, lessons, strict=True)]
    )
    covariances = factors @ factors.mT
    centres = np.array([own.positions.mean(axis=(0, 1)) for own in lessons])
    log_masses, shifts = mixture.log_masses, tuning.shifts
    if len(mixture) > 1:
        # A gradient's mean is zero, and its sampling error shows that of the draws' mean.
        slopes = np.array([own.gradients.mean(axis=(0, 1)) for own in lessons])
        centres += (covariances @ slopes[..., None])[..., 0]
        log_masses = log_masses if latent else _weigh(log_masses, lessons, centres, factors)
    if any(curvatures):
        earlier = np.linalg.inv(tuning.factors @ tuning.factors.mT)
        pooled = [
            np.mean([*new, old, old], axis=0) for new, old in zip(curvatures, earlier, strict=True)
        ]
        factors = np.linalg.cholesky(np.linalg.inv(pooled))
    kept, log_masses = _survivors(centres, covariances, log_masses)
    shifts = _shifts([lessons[k] for k in kept], latent) if len(kept) > 1 else 0 * shifts[:1]
    mixture = mixture_of(mixture.block, centres[kept], covariances[kept], log_masses)
    return Tuning(mixture, factors[kept], shifts), kept


def _weigh(
    earlier: Vector, lessons: Sequence[Lessons], centres: Matrix, factors: np.ndarray
) -> Vector:
    """Log masses, as the mean log density plus the entropy of a normal with the draws' spread.

    With thousands of collapsed parameters that is noisy, so it is combined with the `earlier` ones.
    """
    estimates, variances = np.linalg.slogdet(factors)[1], np.empty(len(earlier))
    for k, own in enumerate(lessons):
        # This is the same at every draw of a normal density, so it has little noise.
        products = np.sum(own.gradients * (own.positions - centres[k]), axis=2)
        tops = own.log_density - 0.5 * products.reshape(*own.log_density.shape, -1)[..., 0]
        estimates[k] += tops.mean() + np.log(own.others.std(axis=(0, 1)) + 1e-6).sum()
        variances[k] = 2 * tops.var() / np.nan_to_num(mean_ess(tops[..., None])[0], nan=1.0)
    best = np.argmax(estimates)
    news = (estimates - estimates[best]) - (earlier - earlier[best])
    return earlier + news * _DOUBT**2 / (_DOUBT**2 + variances + variances[best])


def _survivors(
    centres: Matrix, covariances: np.ndarray, log_masses: Vector
) -> tuple[Indices, Vector]:
    """Leave out a mode that is too light, and give one that has run into a heavier one to it."""
    kept: dict[int, float] = {}
    for k in np.argsort(-log_masses, kind="stable").tolist():
        for j in kept:
            gap = centres[k] - centres[j]
            if max(gap @ np.linalg.solve(covariances[i], gap) for i in (j, k)) < APART**2:
                kept[j] = np.logaddexp(kept[j], log_masses[k])
                break
        else:
            if log_masses[k] >= log_masses.max() - REACH:
                kept[k] = log_masses[k]
    return np.array(list(kept)), np.array(list(kept.values()))


def _shifts(lessons: Sequence[Lessons], latent: int) -> Matrix:
    """Only a clear difference counts, since the noise in many small ones would spoil each jump."""
    means = np.array([own.others.mean(axis=(0, 1)) for own in lessons])
    spreads = np.array([own.others.std(axis=(0, 1)) for own in lessons])
    clear = np.repeat([1.0, _CLEAR_IN_A_SCALE], [means.shape[1] - latent, latent])
    least = clear * (spreads + spreads[0]) / 2
    return np.where(np.abs(means - means[0]) > least, means - means[0], 0.0)
