"""The Metropolis-Hastings moves within a mode: NUTS, a long trajectory, and the random walk."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from datarich.kernels.jit import Vector
from datarich.modes.search import Differentiable
from datarich.modes.target import Target
from datarich.sampling.nuts import DIVERGENCE, Trajectory
from datarich.sampling.rotation import RotatedTarget
from datarich.sampling.tuning import Tuning

_DEPTH = 9
# Rotations that the data say nothing about never turn back, and are not worth waiting for.
_ROTATED_DEPTH = 5
_LONG = 3.0, 8.0  # the least and most time of a long trajectory. A standard normal's period is 2π
_MOST_STEPS = 64


class Move(NamedTuple):
    """Where a move ended, and how it went. The random walk leaves the defaults as they are."""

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


def long_move(
    target: Differentiable,
    tuning: Tuning,
    step: float,
    points: int,
    rng: np.random.Generator,
    durations: tuple[float, float] = _LONG,
) -> Move:
    """Take a plain Hamiltonian move of random length, on a posterior that is sampled as one mode.

    NUTS stops when most directions have turned, and then goes back about half way. The few slow
    directions of a rugged posterior need the whole of a longer trajectory.
    """
    position = target.position
    log_density, gradient = target.with_gradient(position)
    if log_density == -math.inf:
        return Move([position] * points, [np.zeros(len(position))] * points, log_density, 1.0)
    momentum = rng.standard_normal(len(position))
    kinetic = 0.5 * float(momentum @ momentum)
    stay = Move([position] * points, [gradient] * points, log_density, 0.0, kinetic_energy=kinetic)
    step *= rng.uniform(0.85, 1.15)
    count = min(math.ceil(rng.uniform(*durations) / step), _MOST_STEPS)

    # The velocity is the covariance times the momentum, so a step needs one product with it.
    velocity = tuning.factors[0] @ momentum
    push = blas.dsymv(step / 2, tuning.first_covariance, gradient)
    path, acceptances = [], 0.0
    for done in range(1, count + 1):
        kinetic += step / 2 * float(gradient @ (velocity + push / 2))
        velocity = velocity + push
        position = target.move(position, step * velocity)
        log_density, gradient = target.with_gradient(position)
        stopped = stay._replace(n_steps=done, acceptance_rate=acceptances / max(done - 1, 1))
        if log_density == -math.inf:
            return stopped._replace(left_support=True)
        push = blas.dsymv(step / 2, tuning.first_covariance, gradient)
        kinetic += step / 2 * float(gradient @ (velocity + push / 2))
        velocity = velocity + push
        log_ratio = (log_density - kinetic) - (stay.log_density - stay.kinetic_energy)
        if not log_ratio > -DIVERGENCE:
            return stopped._replace(diverging=True)
        acceptances += math.exp(min(log_ratio, 0.0))
        path.append((position, gradient))
    stay = stay._replace(n_steps=count, acceptance_rate=acceptances / count)
    if -rng.standard_exponential() > log_ratio:
        return stay
    kept = [path[count - 1 - j * count // points] for j in range(points)]
    return stay._replace(
        positions=[position for position, _ in kept],
        gradients=[gradient for _, gradient in kept],
        log_density=log_density,
        kinetic_energy=kinetic,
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
