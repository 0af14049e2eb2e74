"""One sweep of the Metropolis-within-Gibbs sampler.

1. Draw the states and shocks with the simulation smoother.
2. Draw each series' loadings, persistence and error size given them.
3. With the states integrated out, take a Metropolis-Hastings step: NUTS, or a random walk on θ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.sampling.arrangement import Collapsed, interior_gaps
from datarich.sampling.jumps import NO_JUMPS, Jumps, jump
from datarich.sampling.likelihood import Failure, Likelihood
from datarich.sampling.nuts import Trajectory
from datarich.sampling.posterior import Posterior
from datarich.sampling.rotation import RotatedTarget, rotating
from datarich.sampling.series_step import SeriesStep
from datarich.sampling.target import Target

_DEPTH = 9
# Rotations that the data say nothing about never turn back, and are not worth waiting for.
_ROTATED_DEPTH = 5

STATS = {
    "lp": float,
    "log_likelihood": float,
    "acceptance_rate": float,
    "step_size": float,
    # The rest are NUTS's alone.
    "diverging": bool,
    "left_support": bool,
    "n_steps": int,
    "tree_depth": int,
    "jumps": int,
}


@dataclass(frozen=True)
class Tuning:
    """What warm-up learns. factor · factor' is the covariance of the unconstrained block."""

    factor: Matrix
    jumps: Jumps = NO_JUMPS


class Outcome(NamedTuple):
    values: Vector
    filled: Vector
    lesson: Vector  # for warm-up: the position of step 3 and, under NUTS, the gradient there
    stats: tuple[float, ...]  # in the order of STATS


class Sweeper:
    """The steps of one sampler on one posterior.

    A gap in a collapsed series would need its error in the state, which would undo the collapse.
    Such cells are drawn after step 2 instead, as `filled`, and count as data in steps 3 and 1.
    """

    def __init__(self, posterior: Posterior, sampler: str) -> None:
        self.posterior, self.sampler = posterior, sampler
        self.layout = layout = posterior._layout
        # A likelihood that conditions on a presample has no conjugate step.
        conjugate = layout.used[:, 1] & (layout.presample == 0)
        self.collapse = posterior._collapsible & conjugate
        seen = np.isfinite(layout.data)
        self.gaps = interior_gaps(seen) & self.collapse[:, None]
        self.rotating = rotating(layout.families, self.collapse) if sampler == "nuts" else []
        apart = [family.series for family in self.rotating]
        self.likelihood = Likelihood(layout, seen | self.gaps, self.collapse, apart)
        self.series = SeriesStep(layout)
        self._any_conjugate = conjugate[layout.rows].any()

        self.block: Indices = self.likelihood.moving
        if sampler == "rwmh":
            others = layout.deep + np.flatnonzero(~conjugate[layout.rows])
            self.block = np.concatenate([np.arange(layout.deep), others])
        self._last: tuple[Vector, Vector, Collapsed] | None = None

    def collapsed(self, values: Vector, filled: Vector) -> Collapsed:
        # Step 1 asks for the collapse that the last step 3 used.
        if self._last is not None and self._last[0] is values and self._last[1] is filled:
            return self._last[2]
        data = self.layout.data
        if len(filled):
            data = data.copy()
            data[self.gaps] = filled
        return self.likelihood.collapse(values, data)

    def draw_series(
        self, values: Vector, filled: Vector, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        """Steps 1 and 2."""
        if not self._any_conjugate and not len(filled):
            return values, filled
        system = self.likelihood.system(
            values[self.likelihood.moving], self.collapsed(values, filled)
        )
        path = Failure.UNSOLVED if system is None else self.likelihood.smooth(system, rng)
        if isinstance(path, Failure):
            return values, filled
        values = self.series.draw(values, path.concepts, rng)
        if len(filled):
            filled = self.series.fill(values, path.concepts, self.gaps, rng)
        return values, filled

    def sweep(
        self, values: Vector, filled: Vector, tuning: Tuning, step: float, rng: np.random.Generator
    ) -> Outcome:
        values, filled = self.draw_series(values, filled, rng)
        target = self.target(values, filled)
        if isinstance(target, Target) and self.sampler == "rwmh":
            move = _random_walk_move(target, tuning, step, rng)
        else:
            move = _hamiltonian_move(target, tuning, step, rng)
        position, log_density, lesson, (acceptance, *rest) = move
        values = target.values_at(position)
        if isinstance(target, Target):
            self._last = values, filled, target.collapsed
        log_likelihood = target.log_likelihood(position, log_density)
        lp = log_likelihood + self.layout.log_prior(values)
        return Outcome(values, filled, lesson, (lp, log_likelihood, acceptance, step, *rest))

    def target(self, values: Vector, filled: Vector) -> Target | RotatedTarget:
        """The density of step 3."""
        target = Target(self.likelihood, self.block, values, self.collapsed(values, filled))
        if not self.rotating:
            return target
        return RotatedTarget(target, self.rotating, self.likelihood.arrangement.rows_apart)


_Move = tuple[Vector, float, Vector, tuple[float, ...]]


def _hamiltonian_move(
    target: Target | RotatedTarget, tuning: Tuning, step: float, rng: np.random.Generator
) -> _Move:
    position, jumps = target.position, 0
    if isinstance(target, Target):
        position, jumps = jump(target.value, position, tuning.jumps, rng)
    log_density, gradient = target.with_gradient(position)
    if not len(position) or log_density == -math.inf:
        return position, log_density, np.zeros(2 * len(position)), (1.0, 0, 0, 0, 0, jumps)
    path = Trajectory(target.with_gradient, tuning.factor, step, rng, target.move)
    end = path.run(
        position, log_density, gradient, _DEPTH if isinstance(target, Target) else _ROTATED_DEPTH
    )
    lesson = end.position, end.gradient
    stats = path.acceptance, path.diverged, path.left_support, path.steps, path.depth, jumps
    return end.position, end.log_density, np.concatenate(lesson), stats


def _random_walk_move(
    target: Target, tuning: Tuning, step: float, rng: np.random.Generator
) -> _Move:
    position = target.position
    proposal = position + step * (tuning.factor @ rng.standard_normal(len(position)))
    log_density, proposed = target.value(position), target.value(proposal)
    acceptance = math.exp(min(proposed - log_density, 0.0)) if proposed > -math.inf else 0.0
    if rng.random() < acceptance:
        position, log_density = proposal, proposed
    return position, log_density, position, (acceptance,)
