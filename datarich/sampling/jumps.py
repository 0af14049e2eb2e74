"""Jumps between modes.

The sampler's state is a point x and a mode k, with density π(x) r_k(x); see `modes.mixture`.
A jump holds the point's place z within its mode, and draws k again from among its images
x_j = μ_j + L_j z, whose weights are π(x_j) r_j(x_j) |det L_j|. So it costs one likelihood for each
other mode. Choosing among the others first, and then accepting by Metropolis-Hastings, moves more
often than a plain draw would (Liu, 1996).
"""

import math
from collections.abc import Callable

import numpy as np

from datarich.kernels.jit import Vector
from datarich.modes.mixture import Mixture


def draw_mode(mixture: Mixture, position: Vector, rng: np.random.Generator) -> int:
    """Draw the mode k given the point x. That is needed after any move of x that ignored k."""
    if len(mixture) == 1:
        return 0
    return _choose(mixture.log_shares(position[None])[0], rng)


def jump(
    log_density: Callable[[int, Vector], float],
    mixture: Mixture,
    mode: int,
    position: Vector,
    rng: np.random.Generator,
) -> tuple[int, Vector]:
    """Return the mode and position after a jump. `log_density(j, x)` is log π at j's image x."""
    images = mixture.images(mode, position)
    images[mode] = position
    logs = np.array([log_density(j, image) for j, image in enumerate(images)])
    logs += np.diag(mixture.log_shares(images)) + mixture.log_volumes
    modes = np.arange(len(mixture))
    others = np.where(modes == mode, -math.inf, logs)
    if others.max() > -math.inf:
        proposed = _choose(others, rng)
        ratio = np.logaddexp.reduce(others) - np.logaddexp.reduce(logs[modes != proposed])
        if -rng.standard_exponential() < ratio:
            mode = proposed
    return mode, images[mode]


def _choose(log_weights: Vector, rng: np.random.Generator) -> int:
    """Draw an index with these weights, by the Gumbel-max trick."""
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
