"""The no-U-turn sampler, with multinomial draws along the trajectory (Betancourt, 2017).

Momenta are kept in whitened coordinates: the position moves by `factor @ momentum`, where
factor · factor' estimates the posterior covariance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector

Density = Callable[[Vector], tuple[float, Vector]]

DIVERGENCE = 1000.0


class Point(NamedTuple):
    """A point of a trajectory."""

    position: Vector
    momentum: Vector
    force: Vector  # the whitened gradient
    gradient: Vector
    log_density: float


class _Tree(NamedTuple):
    """Consecutive points, from `near` the start to `far`, of which one is `chosen`."""

    near: Point
    far: Point
    chosen: Point
    log_weight: float
    momentum_sum: Vector


def _turns(first: _Tree, second: _Tree, total: Vector, single: bool) -> bool:
    """Return whether two adjoining trees make a U-turn, as a whole or where they meet.

    `total` is the sum of all their momenta, and `single` says that each has only one point.
    """
    if total @ first.near.momentum <= 0 or total @ second.far.momentum <= 0:
        return True
    if single:
        return False
    for tree, outer, across in (
        (first, first.near.momentum, second.near.momentum),
        (second, second.far.momentum, first.far.momentum),
    ):
        total = tree.momentum_sum + across
        if total @ outer <= 0 or total @ across <= 0:
            return True
    return False


class Trajectory:
    """One NUTS move. After `run`, the attributes describe it.

    `move` adds a displacement to a position, for coordinates in which that is not a plain sum.
    """

    def __init__(
        self,
        density: Density,
        factor: Matrix,
        step: float,
        rng: np.random.Generator,
        move: Callable[[Vector, Vector], Vector] = np.add,
    ) -> None:
        self._density = density
        self._factor = factor
        self._step = step
        self._rng = rng
        self._move = move
        self._acceptance_sum = self._start_energy = 0.0
        self.steps = self.depth = 0
        self._points: list[_Tree] = []  # each point of the trajectory
        self.diverged = False
        self.left_support = False  # met a point of zero density, such as an indeterminate model

    @property
    def acceptance(self) -> float:
        """The mean acceptance probability. A step out of the support counts only if it is first."""
        inside = self.steps - 1 if self.left_support else self.steps
        return self._acceptance_sum / max(inside, 1)

    def run(self, position: Vector, log_density: float, gradient: Vector, most_depth: int) -> Point:
        """Double the trajectory up to `most_depth` times, until it turns. Return the next draw."""
        rng = self._rng
        momentum = rng.standard_normal(len(position))
        start = Point(position, momentum, gradient @ self._factor, gradient, log_density)
        self._start_energy = 0.5 * float(momentum @ momentum) - log_density
        ends = [start, start]  # backward and forward in time
        chosen = start
        log_weight = 0.0
        total = momentum
        while self.depth < most_depth:
            forward = int(rng.random() < 0.5)
            tree = self._grow(ends[forward], self._step if forward else -self._step, self.depth)
            if tree is None:
                break
            self.depth += 1
            if rng.random() < math.exp(min(tree.log_weight - log_weight, 0.0)):
                chosen = tree.chosen
            before = _Tree(ends[1 - forward], ends[forward], chosen, log_weight, total)
            ends[forward] = tree.far
            total = total + tree.momentum_sum
            log_weight = _log_sum(log_weight, tree.log_weight)
            if _turns(before, tree, total, self.depth == 1):
                break
        return chosen

    def _grow(self, start: Point, step: float, depth: int) -> _Tree | None:
        """Return 2^depth more points, or None if they turn, diverge or leave the support."""
        if depth == 0:
            return self._leapfrog(start, step)
        first = self._grow(start, step, depth - 1)
        if first is None:
            return None
        second = self._grow(first.far, step, depth - 1)
        if second is None:
            return None
        total = first.momentum_sum + second.momentum_sum
        if _turns(first, second, total, depth == 1):
            return None
        log_weight = _log_sum(first.log_weight, second.log_weight)
        later = self._rng.random() < math.exp(second.log_weight - log_weight)
        chosen = second.chosen if later else first.chosen
        return _Tree(first.near, second.far, chosen, log_weight, total)

    def _leapfrog(self, start: Point, step: float) -> _Tree | None:
        self.steps += 1
        momentum = start.momentum + (0.5 * step) * start.force
        position = self._move(start.position, self._factor @ (step * momentum))
        log_density, gradient = self._density(position)
        if log_density == -math.inf:
            self.left_support = True
            return None
        force = gradient @ self._factor
        momentum += (0.5 * step) * force
        log_weight = self._start_energy + log_density - 0.5 * float(momentum @ momentum)
        if not log_weight > -DIVERGENCE:
            self.diverged = True
            return None
        self._acceptance_sum += math.exp(min(log_weight, 0.0))
        point = Point(position, momentum, force, gradient, log_density)
        self._points.append(_Tree(point, point, point, log_weight, momentum))
        return self._points[-1]

    def sample_points(self, end: Point, count: int) -> list[Point]:
        """Return `count` points: `end`, and a systematic sample of the trajectory by its weights.

        The others are only nearly draws from the posterior, but good enough to estimate a metric.
        """
        if count == 1 or not self._points:
            return [end] * count
        log_weights = np.array([tree.log_weight for tree in self._points])
        total = np.cumsum(np.exp(log_weights - log_weights.max()))
        places = (np.arange(count - 1) + self._rng.random()) / (count - 1) * total[-1]
        return [end, *(self._points[j].chosen for j in np.searchsorted(total, places))]


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
