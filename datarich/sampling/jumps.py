"""Jumps between modes.

The sampler's state is a point x and a mode k, with density π(x) r_k(x); see `mixture`. A jump
holds the point's place z within its mode, and draws k again from among its images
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
    """k given x. It is due after any move that knew nothing of k."""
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
    """The new mode and position. `log_density` gives log π at a mode's image."""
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
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
