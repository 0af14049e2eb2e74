"""Metropolis-Hastings jumps between modes, along the directions in which NUTS is slow.

Either of two errors can carry the gap in an accounting identity, and NUTS seldom crosses from one
story to the other. Warm-up picks small blocks around the slowest parameters and fits a normal
mixture q to each. A jump draws the block afresh from q, and shifts the other parameters by the
change in their fitted mean given the block. The shift preserves volume, so the acceptance ratio
is that of an independence sampler.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector

_SIZE, _COMPONENTS, _MOST_BLOCKS = 4, 3, 8
_SLOW = 0.3  # the autocorrelation from which a parameter gets a block
_TRIES_PER_BLOCK, _MOST_TRIES = 3, 12


class Jumps(NamedTuple):
    """Each array has a first axis over blocks."""

    blocks: Indices  # (size,) parameters
    shares: Vector  # how often to try each block
    weights: Matrix  # (components,)
    means: np.ndarray  # (components, size)
    whiteners: np.ndarray  # (components, size, size), inverse Cholesky factors
    slopes: np.ndarray  # (components + size, parameters): the fitted mean, on `_features`


NO_JUMPS = Jumps(np.zeros(0, dtype=np.int64), *[np.zeros(0)] * 5)


def _features(
    points: Matrix, weights: Vector, means: Matrix, whiteners: np.ndarray
) -> tuple[Vector, Matrix]:
    """log q at each point; and its components' responsibilities, followed by the point."""
    white = whiteners @ (points.T - means[:, :, None])
    scales = weights * whiteners.diagonal(axis1=1, axis2=2).prod(axis=1)
    logs = np.log(scales) - 0.5 * (white * white).sum(axis=1).T
    total = np.logaddexp.reduce(logs, axis=1)
    return total, np.concatenate([np.exp(logs - total[:, None]), points], axis=1)


def _fit_mixture(points: Matrix) -> tuple[Vector, Matrix, np.ndarray]:
    """By EM, from slices along the first principal component."""
    count, spread = len(points), points.var(axis=0)
    standard = (points - points.mean(axis=0)) / np.sqrt(spread)
    ranks = (standard @ np.linalg.eigh(standard.T @ standard)[1][:, -1]).argsort().argsort()
    shares = np.eye(_COMPONENTS)[ranks * _COMPONENTS // count]
    for _ in range(30):
        sizes = shares.sum(axis=0) + 1
        weights, means = (
            sizes / sizes.sum(),
            (shares.T @ points + points.mean(axis=0)) / sizes[:, None],
        )
        gaps = points - means[:, None]
        scatter = (gaps * shares.T[:, :, None]).transpose(0, 2, 1) @ gaps + 0.5 * np.diag(spread)
        whiteners = np.linalg.inv(np.linalg.cholesky(1.1 * scatter / sizes[:, None, None]))
        shares = _features(points, weights, means, whiteners)[1][:, :_COMPONENTS]
    return weights, means, whiteners


def fit_jumps(positions: np.ndarray, gradients: np.ndarray, factor: Matrix) -> Jumps:
    """From warm-up draws and their gradients, both (chain, draw, parameter)."""
    dimension = positions.shape[2]
    if not dimension or positions[..., 0].size < 100 or positions.shape[1] < 25:
        return NO_JUMPS
    points, slopes = positions.reshape(-1, dimension), gradients.reshape(-1, dimension)
    if not np.ptp(points, axis=0).all():
        return NO_JUMPS
    # Pooling the variance makes a parameter slow if the chains disagree about it.
    slowness = 1 - np.mean(np.diff(positions, axis=1) ** 2, axis=(0, 1)) / (2 * points.var(axis=0))
    slowest = [j for j in np.argsort(-slowness)[:_MOST_BLOCKS] if slowness[j] > _SLOW]
    kinship = np.abs(np.atleast_2d(np.corrcoef(points.T)))
    precision = np.linalg.inv(factor @ factor.T)

    fitted = []
    for seed in slowest:
        block = np.argsort(-kinship[seed])[:_SIZE]
        rest = np.setdiff1d(np.arange(dimension), block)
        mixture = _fit_mixture(points[:, block])
        features = _features(points[:, block], *mixture)[1]
        features -= features.mean(axis=0)
        # A Newton step takes each draw near its conditional mean, which removes most noise.
        steps = np.linalg.solve(precision[np.ix_(rest, rest)], slopes[:, rest].T).T
        ridge = np.diag(np.concatenate([np.ones(_COMPONENTS), points[:, block].var(axis=0)]))
        slope = np.zeros((features.shape[1], dimension))
        slope[:, rest] = np.linalg.solve(
            features.T @ features + ridge, features.T @ (points[:, rest] + steps)
        )
        slope[_COMPONENTS:, block] = np.eye(len(block))
        fitted.append((block, min(slowness[seed], 0.9) ** 2, *mixture, slope))
    return (
        Jumps(*(np.array(part, order="C") for part in zip(*fitted, strict=True)))
        if fitted
        else NO_JUMPS
    )


def jump(
    log_density: Callable[[Vector], float], position: Vector, jumps: Jumps, rng: np.random.Generator
) -> tuple[Vector, int]:
    """Try a few jumps. Return the position, and how many were accepted."""
    tries = min(_TRIES_PER_BLOCK * len(jumps.blocks), _MOST_TRIES)
    if not tries:
        return position, 0
    current, accepted = log_density(position), 0
    for b in _choose(jumps.shares, rng.random(tries)):
        weights, means, whiteners = jumps.weights[b], jumps.means[b], jumps.whiteners[b]
        k, old = _choose(weights, rng.random()), position[jumps.blocks[b]]
        new = means[k] + np.linalg.solve(whiteners[k], rng.standard_normal(len(old)))
        log_q, features = _features(np.array([old, new]), weights, means, whiteners)
        proposal = position + (features[1] - features[0]) @ jumps.slopes[b]
        proposed = log_density(proposal)
        if (
            proposed > -math.inf
            and -rng.standard_exponential() < proposed - current + log_q[0] - log_q[1]
        ):
            position, current, accepted = proposal, proposed, accepted + 1
    return position, accepted


def _choose(weights: Vector, uniform: float | Vector) -> Indices:
    running = weights.cumsum()
    return np.asarray(running.searchsorted(uniform * running[-1]))
