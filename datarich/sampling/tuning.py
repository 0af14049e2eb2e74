"""Each mode's centre, covariance and mass, and their estimation from the draws of warm-up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.mixture import (
    LEAST_MODE_DISTANCE,
    LOG_MASS_RANGE,
    Mixture,
    covariance_of,
    mixture_of,
    symmetric_power,
)
from datarich.sampling.diagnostics import mean_ess

_EARLIER_SD = 3.0  # of an earlier estimate of a mode's log mass
# In sds. Scales mix fast, so that this is about three standard errors of a window's means.
_CLEAR_IN_A_SCALE = 0.4


@dataclass(frozen=True)
class Tuning:
    """What step 3 of a sweep needs to know of the modes. Each array has a first axis over them.

    mixture : assigns each point to the modes, and maps one mode to another in a jump
    factors : factor · factor' is the covariance that a move takes for its metric
    shifts : the mean of `Sweeper.shifted_position` in each mode, less that in the first
    rugged : whether the one mode stands for many local maxima: see `strong_sharing`
    """

    mixture: Mixture
    factors: np.ndarray
    shifts: Matrix
    rugged: bool = False

    @cached_property
    def first_covariance(self) -> Matrix:
        """The first mode's metric, in the column order that BLAS takes with no copy."""
        return (self.factors[0] @ self.factors[0].T).T

    def take(self, modes: Indices) -> "Tuning":
        """Return the tuning of these modes alone. Their masses add up to one again."""
        mixture = self.mixture.take(modes)
        mixture = replace(mixture, log_masses=log_softmax(mixture.log_masses))
        shifts = self.shifts[modes]
        return Tuning(mixture, self.factors[modes], shifts - shifts[0], self.rugged)


class AdaptationDraws(NamedTuple):
    """One mode's draws in a window of warm-up.

    A sweep has `points_per_move` consecutive points, of which the first is its draw.
    """

    log_density: Matrix  # of the mode's share of the posterior, unconstrained, (chain, sweep)
    positions: np.ndarray  # (chain, point, parameter of the block)
    gradients: np.ndarray  # likewise, but empty for the random walk
    shifted: np.ndarray  # `Sweeper.shifted_position` by (chain, sweep), if there are several modes


def points_per_move(sampler: str, dimension: int) -> int:
    """Return how many points of each trajectory estimate the metric: more, as it grows."""
    return min(dimension**2 // 8000 + 1, 8) if sampler == "nuts" else 1


def first_tuning(
    block: Indices, centres: Matrix, precisions: np.ndarray, log_masses: Vector, shifted_size: int
) -> Tuning:
    """Tune the sampler to each mode's Laplace approximation, with no shifts.

    A precision covers the block, and then the entries of any rotations.
    """
    covariances = covariance_of(precisions)
    size = len(block)
    mixture = mixture_of(block, centres, covariances[:, :size, :size], log_masses)
    return Tuning(mixture, np.linalg.cholesky(covariances), np.zeros((len(centres), shifted_size)))


def refit(
    tuning: Tuning,
    draws: Sequence[AdaptationDraws],
    curvatures: Sequence[Sequence[Matrix]],
    latent: int = 0,
    reweigh: bool = True,
) -> tuple[Tuning, Indices]:
    """Return the tuning after a window, and which modes it keeps, heaviest first.

    `draws` and `curvatures` are by mode. A metric with rotations comes from the curvatures, and any
    other from the draws. The last `latent` shifted coordinates are those of Student's t. Densities
    that are given the latent scales cannot weigh the modes. Then, or if `reweigh` is false, the
    modes keep their masses.
    """
    mixture = tuning.mixture
    factors = np.array(
        [_refit_factor(root, own) for root, own in zip(mixture.roots, draws, strict=True)]
    )
    covariances = factors @ factors.mT
    centres = np.array([own.positions.mean(axis=(0, 1)) for own in draws])
    log_masses = mixture.log_masses
    if len(mixture) > 1:
        # The gradient has mean zero, so it is a control variate for the mean of the draws.
        slopes = np.array([own.gradients.mean(axis=(0, 1)) for own in draws])
        centres += (covariances @ slopes[..., None])[..., 0]
        if reweigh and not latent:
            log_masses = _weigh(log_masses, draws, centres, factors)
    if any(curvatures):
        earlier = np.linalg.inv(tuning.factors @ tuning.factors.mT)
        pooled = [
            np.mean([*new, old, old], axis=0) for new, old in zip(curvatures, earlier, strict=True)
        ]
        factors = np.linalg.cholesky(covariance_of(pooled))
    kept, log_masses = _surviving_modes(centres, covariances, log_masses)
    if len(kept) > 1:
        shifts = _shifts([draws[k] for k in kept], latent)
    else:
        shifts = np.zeros_like(tuning.shifts[:1])
    mixture = mixture_of(mixture.block, centres[kept], covariances[kept], log_masses)
    return Tuning(mixture, factors[kept], shifts, tuning.rugged), kept


def _shrunk_covariance(draws: np.ndarray, weight: float) -> Matrix:
    """Return the covariance of draws (chain, draw, parameter), shrunk to I by `weight` draws.

    It is taken within chains, so that chains in different modes do not stretch it.
    """
    chains, length, dimension = draws.shape
    centred = (draws - draws.mean(axis=1, keepdims=True)).reshape(chains * length, dimension)
    return (centred.T @ centred + weight * np.eye(dimension)) / (len(centred) + weight)


def _refit_factor(factor: Matrix, draws: AdaptationDraws) -> Matrix:
    """Return a square root of the draws' covariance, shrunk to factor · factor'.

    With gradients, the covariance is the geometric mean of the draws' and the inverse of the
    gradients'. For a normal posterior their sampling errors cancel, so few draws are enough.
    """
    white = draws.positions @ np.linalg.inv(factor).T
    if not draws.gradients.size:
        # A random walk needs about one sweep per parameter for an independent draw.
        return factor @ np.linalg.cholesky(_shrunk_covariance(white, 3 * len(factor) ** 2 + 20))
    spread = _shrunk_covariance(white, 20)
    curvature = _shrunk_covariance(draws.gradients @ factor, 20)
    root = symmetric_power(curvature, 0.5)
    return factor @ symmetric_power(curvature, -0.5) @ symmetric_power(root @ spread @ root, 0.25)


def _weigh(
    earlier: Vector, draws: Sequence[AdaptationDraws], centres: Matrix, factors: np.ndarray
) -> Vector:
    """Estimate each log mass as the mean log density plus the entropy of a fitted normal.

    With thousands of collapsed parameters that is noisy, so it is combined with the `earlier` ones.
    """
    estimates = np.linalg.slogdet(factors).logabsdet
    variances = np.empty(len(earlier))
    for k, own in enumerate(draws):
        # For a normal density each draw gives the log density at the mode, with no noise.
        products = np.sum(own.gradients * (own.positions - centres[k]), axis=2)
        at_mode = own.log_density - 0.5 * products.reshape(*own.log_density.shape, -1)[..., 0]
        estimates[k] += at_mode.mean() + np.log(own.shifted.std(axis=(0, 1)) + 1e-6).sum()
        variances[k] = 2 * at_mode.var() / np.nan_to_num(mean_ess(at_mode[..., None])[0], nan=1.0)
    best = np.argmax(estimates)
    revisions = (estimates - estimates[best]) - (earlier - earlier[best])
    return earlier + revisions * _EARLIER_SD**2 / (_EARLIER_SD**2 + variances + variances[best])


def _surviving_modes(
    centres: Matrix, covariances: np.ndarray, log_masses: Vector
) -> tuple[Indices, Vector]:
    """Return the modes to keep, heaviest first, and their log masses.

    A mode that is too light is dropped. One that has run into a heavier one is merged with it.
    """
    kept: dict[int, float] = {}
    for k in np.argsort(-log_masses, kind="stable").tolist():
        for j in kept:
            gap = centres[k] - centres[j]
            if (
                max(gap @ np.linalg.solve(covariances[i], gap) for i in (j, k))
                < LEAST_MODE_DISTANCE**2
            ):
                kept[j] = np.logaddexp(kept[j], log_masses[k])
                break
        else:
            if log_masses[k] >= log_masses.max() - LOG_MASS_RANGE:
                kept[k] = log_masses[k]
    return np.array(list(kept)), np.array(list(kept.values()))


def _shifts(draws: Sequence[AdaptationDraws], latent: int) -> Matrix:
    """Estimate `Tuning.shifts`.

    Only a clear difference counts, since the noise in many small ones would spoil each jump.
    """
    means = np.array([own.shifted.mean(axis=(0, 1)) for own in draws])
    spreads = np.array([own.shifted.std(axis=(0, 1)) for own in draws])
    clear = np.repeat([1.0, _CLEAR_IN_A_SCALE], [means.shape[1] - latent, latent])
    least = clear * (spreads + spreads[0]) / 2
    return np.where(np.abs(means - means[0]) > least, means - means[0], 0.0)
