"""The Metropolis-Hastings moves within a mode: NUTS, and the random walk."""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Vector
from datarich.modes.target import Target
from datarich.sampling.nuts import Trajectory
from datarich.sampling.rotation import RotatedTarget
from datarich.sampling.tuning import Tuning

_DEPTH = 9
# Rotations that the data say nothing about never turn back, and are not worth waiting for.
_ROTATED_DEPTH = 5


class Move(NamedTuple):
    """Where a move ended, and how it went. The fields with defaults are those of NUTS alone."""

    positions: list[Vector]  # the end, and then any other points of the trajectory
    gradients: list[Vector]  # at those positions. The random walk's is empty
    log_density: float  # at the end
    acceptance_rate: float
    diverging: bool = False
    left_support: bool = False
    n_steps: int = 0
    tree_depth: int = 0
    kinetic_energy: float = 0.0


def hamiltonian_move(
    target: Target | RotatedTarget,
    tuning: Tuning,
    mode: int,
    step: float,
    points: int,
    rng: np.random.Generator,
) -> Move:
    """Take a NUTS move on the mode's share of the target, and keep `points` of its trajectory."""

    def density(position: Vector) -> tuple[float, Vector]:
        value, gradient = target.with_gradient(position)
        if value > -math.inf:
            value += tuning.mixture.log_share(mode, position, gradient)
        return value, gradient

    position = target.position
    log_density, gradient = density(position)
    if not len(position) or log_density == -math.inf:
        return Move([position] * points, [np.zeros(len(position))] * points, log_density, 1.0)
    path = Trajectory(density, tuning.factors[mode], step, rng, target.move)
    depth = _DEPTH if isinstance(target, Target) else _ROTATED_DEPTH
    end = path.run(position, log_density, gradient, depth)
    kept = path.sample_points(end, points)
    return Move(
        positions=[point.position for point in kept],
        gradients=[point.gradient for point in kept],
        log_density=end.log_density,
        acceptance_rate=path.acceptance,
        diverging=path.diverged,
        left_support=path.left_support,
        n_steps=path.steps,
        tree_depth=path.depth,
        kinetic_energy=0.5 * float(end.momentum @ end.momentum),
    )


def random_walk_move(target: Target, tuning: Tuning, step: float, rng: np.random.Generator) -> Move:
    """Take a random-walk Metropolis move, whose proposal has the first mode's covariance."""
    position = target.position
    proposal = position + step * (tuning.factors[0] @ rng.standard_normal(len(position)))
    log_density, proposed = target.value(position), target.value(proposal)
    acceptance = math.exp(min(proposed - log_density, 0.0)) if proposed > -math.inf else 0.0
    if rng.random() < acceptance:
        position, log_density = proposal, proposed
    return Move([position], [np.zeros(0)], log_density, acceptance)
