"""One sweep of the Metropolis-within-Gibbs sampler.

1. Draw the states and shocks with the simulation smoother.
2. Draw each series' loadings, persistence and error size given them. Under Student's t, first
   draw the latent scales and the degrees of freedom, and take these two steps several times.
3. With the states integrated out, take a Metropolis-Hastings step: a jump between modes and then
   NUTS, or else a random walk on θ.
"""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.posterior import Posterior, density_of
from datarich.sampling.adaptation import glimpses
from datarich.sampling.gibbs.scale_step import ScaleStep, standardised, unstandardised
from datarich.sampling.gibbs.series_step import SeriesStep
from datarich.sampling.jumps import draw_mode, jump
from datarich.sampling.nuts import Trajectory
from datarich.sampling.rotation import RotatedTarget, rotating
from datarich.sampling.target import Target
from datarich.sampling.tuning import Tuning
from datarich.statespace.filter_rows import Collapsed, interior_gaps
from datarich.statespace.likelihood import Failure, Likelihood

_DEPTH = 9
# Rotations that the data say nothing about never turn back, and are not worth waiting for.
_ROTATED_DEPTH = 5
# Scales and their shocks hold each other back, and a pass costs far less than step 3.
_STUDENT_PASSES = 3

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
    "energy": float,
}


class Outcome(NamedTuple):
    values: Vector
    filled: Vector
    mode: int
    stats: tuple[float, ...]  # in the order of STATS; densities take the filled gaps for data
    # For warm-up: step 3's log density; and positions and gradients along its move, the end first.
    lesson: tuple[float, Vector, Vector]


class Sweeper:
    """The steps of one sampler on one posterior.

    A gap in a collapsed series would need its error in the state, which would undo the collapse.
    Such cells are drawn after step 2 instead, as `filled`, and count as data in steps 3 and 1.
    `filled` goes on with any latent scales.
    """

    def __init__(self, posterior: Posterior, sampler: str) -> None:
        self.posterior, self.sampler = posterior, sampler
        self.layout = layout = density_of(posterior).layout
        # A likelihood that conditions on a presample has no conjugate step.
        self.collapse = density_of(posterior).collapsible & (layout.presample == 0)
        seen = np.isfinite(layout.data)
        self.gaps = interior_gaps(seen) & self.collapse[:, None]
        self.rotating = rotating(layout.families, self.collapse) if sampler == "nuts" else []
        apart = [family.series for family in self.rotating]
        self.likelihood = Likelihood(layout, seen | self.gaps, self.collapse, apart)
        self.series = SeriesStep(layout)
        self.scales = ScaleStep(layout) if layout.variances.unit_names else None
        conjugate, moving = self.series.drawn & (layout.presample == 0), self.likelihood.moving
        self._any_conjugate = conjugate.any()

        self.block: Indices = moving[~conjugate[moving]] if sampler == "rwmh" else moving
        self.others: Indices = np.setdiff1d(np.r_[layout.cells], moving)
        # What a jump shifts beside the block: those, any degrees of freedom, and the latent scales.
        self._carried: Indices = np.r_[self.others, layout.degrees]
        self._carried_priors = layout.prior_table[self._carried]
        self.carried = len(self._carried) + seen.shape[1] * len(layout.variances.unit_names)
        self._last: tuple[Vector, Vector, Collapsed] | None = None

    def split(self, filled: Vector) -> tuple[Vector, Matrix]:
        """The gaps' values, and the latent scales (period, unit)."""
        gaps, latent = np.split(filled, [np.count_nonzero(self.gaps)])
        return gaps, latent.reshape(self.gaps.shape[1], -1)

    def first_filled(self, latent: Matrix) -> Vector:
        return np.append(np.nanmean(self.layout.data, axis=1)[np.nonzero(self.gaps)[0]], latent)

    def collapsed(self, values: Vector, filled: Vector) -> Collapsed:
        # Step 1 asks for the collapse that the last step 3 used.
        if self._last is not None and self._last[0] is values and self._last[1] is filled:
            return self._last[2]
        data, (gaps, latent) = self.layout.data, self.split(filled)
        if len(gaps):
            data = data.copy()
            data[self.gaps] = gaps
        return self.likelihood.collapse(values, data, latent)

    def draw_series(
        self, values: Vector, filled: Vector, rng: np.random.Generator
    ) -> tuple[Vector, Vector]:
        """Steps 1 and 2."""
        if not self._any_conjugate and not len(filled):
            return values, filled
        likelihood, (gaps, latent) = self.likelihood, self.split(filled)
        system = likelihood.system(values[likelihood.moving], self.collapsed(values, filled))
        drawn = Failure.UNSOLVED if system is None else likelihood.smooth_standard(system, rng)
        if system is None or isinstance(drawn, Failure):
            return values, filled
        concepts, standard = drawn[0].concepts, drawn[1]
        if self.scales:
            values, latent = self.scales.draw(
                values, latent, concepts, standard, system.factor_rows, rng
            )
        if self._any_conjugate:
            values = self.series.draw(values, concepts, rng, latent)
        if len(gaps):
            gaps = self.series.fill(values, concepts, self.gaps, rng, latent)
        return values, np.append(gaps, latent)

    def sweep(
        self,
        values: Vector,
        filled: Vector,
        tuning: Tuning,
        steps: Vector,
        rng: np.random.Generator,
        held: int | None = None,
    ) -> Outcome:
        """`steps` has each mode's step size. A chain that is `held` in a mode samples its share."""
        for _ in range(_STUDENT_PASSES if self.scales and self.sampler == "nuts" else 1):
            values, filled = self.draw_series(values, filled, rng)
        plain = self._plain_target(values, filled)
        mode, jumped = held or 0, False
        if held is None and len(tuning.mixture) > 1:
            before = draw_mode(tuning.mixture, plain.position, rng)
            mode, plain, filled = self._jump(plain, filled, tuning, before, rng)
            jumped = mode != before
        target, size = self._rotated(plain), len(self.block)
        if self.sampler == "rwmh":
            move = _random_walk_move(plain, tuning, steps[mode], rng)
        else:
            count = 1 if held is None else glimpses(self.sampler, size)
            move = _hamiltonian_move(target, tuning, mode, steps[mode], count, rng)
        positions, log_density, gradients, (acceptance, *rest) = move
        position = positions[0]
        values = target.values_at(position)
        if target is plain:
            self._last = values, filled, plain.collapsed
        log_share = tuning.mixture.log_share(mode, position, np.zeros(size))
        log_likelihood = target.log_likelihood(position, log_density - log_share)
        lp = log_likelihood + self.layout.log_prior(values)
        log_density = log_likelihood + log_share + self._log_prior(values)
        if rest:  # which ends in the kinetic energy
            rest = [*rest[:-1], jumped, rest[-1] - log_density]
        stats = (lp, log_likelihood, acceptance, steps[mode], *rest)
        seen = (np.concatenate([x[:size] for x in part]) for part in (positions, gradients))
        return Outcome(values, filled, mode, stats, (log_density, next(seen), next(seen)))

    def target(self, values: Vector, filled: Vector) -> Target | RotatedTarget:
        """The density of step 3."""
        return self._rotated(self._plain_target(values, filled))

    def other_position(self, values: Vector, filled: Vector) -> Vector:
        """All that a jump carries along, unconstrained."""
        scores = standardised(self.split(filled)[1], values[self.layout.degrees])
        return np.append(densities.unconstrain(self._carried_priors, values[self._carried]), scores)

    def _with_others(
        self, values: Vector, filled: Vector, position: Vector
    ) -> tuple[Vector, Vector, float]:
        """The point at another `other_position`, and its log prior in those coordinates."""
        values, (gaps, latent), count = values.copy(), self.split(filled), len(self._carried)
        values[self._carried], log_prior, _, _ = densities.constrain(
            self._carried_priors, position[:count]
        )
        if log_prior == -math.inf:
            return values, filled, log_prior
        scores = position[count:].reshape(latent.shape)
        latent, log_prior = unstandardised(scores, values[self.layout.degrees])
        return values, np.append(gaps, latent), log_prior + self._log_prior(values)

    def _plain_target(self, values: Vector, filled: Vector) -> Target:
        return Target(self.likelihood, self.block, values, self.collapsed(values, filled))

    def _rotated(self, target: Target) -> Target | RotatedTarget:
        if not self.rotating:
            return target
        return RotatedTarget(target, self.rotating, self.likelihood.arrangement.rows_apart)

    def _log_prior(self, values: Vector) -> float:
        """Of all the parameters, unconstrained."""
        priors = self.layout.prior_table
        plain = densities.constrain(priors, densities.unconstrain(priors, values))[1]
        return plain + self.layout.log_ties(values)

    def _jump(
        self, target: Target, filled: Vector, tuning: Tuning, mode: int, rng: np.random.Generator
    ) -> tuple[int, Target, Vector]:
        """The `other_position` goes along, shifted by what sets the modes apart."""
        count = len(tuning.mixture)
        targets, fills, gains = [target] * count, [filled] * count, np.zeros(count)
        if len(shifted := np.flatnonzero((tuning.shifts != tuning.shifts[mode]).any(axis=1))):
            here = self.other_position(target.values, filled)
            log_prior = self._with_others(target.values, filled, here)[2]
        for j in shifted:
            moved = here + tuning.shifts[j] - tuning.shifts[mode]
            values, fills[j], gains[j] = self._with_others(target.values, filled, moved)
            gains[j] -= log_prior
            if gains[j] > -math.inf:
                targets[j] = self._plain_target(values, fills[j])
        mode, position = jump(
            lambda j, x: targets[j].value(x) + gains[j], tuning.mixture, mode, target.position, rng
        )
        targets[mode].position = position
        return mode, targets[mode], fills[mode]


_Move = tuple[list[Vector], float, list[Vector], tuple[float, ...]]


def _hamiltonian_move(
    target: Target | RotatedTarget,
    tuning: Tuning,
    mode: int,
    step: float,
    count: int,
    rng: np.random.Generator,
) -> _Move:
    def density(position: Vector) -> tuple[float, Vector]:
        value, gradient = target.with_gradient(position)
        if value > -math.inf:
            value += tuning.mixture.log_share(mode, position, gradient)
        return value, gradient

    position = target.position
    log_density, gradient = density(position)
    if not len(position) or log_density == -math.inf:
        return [position] * count, log_density, [0 * position] * count, (1.0, 0, 0, 0, 0, 0)
    path = Trajectory(density, tuning.factors[mode], step, rng, target.move)
    end = path.run(
        position, log_density, gradient, _DEPTH if isinstance(target, Target) else _ROTATED_DEPTH
    )
    kinetic = 0.5 * float(end.momentum @ end.momentum)
    stats = path.acceptance, path.diverged, path.left_support, path.steps, path.depth, kinetic
    points = path.glimpses(end, count)
    return [x.position for x in points], end.log_density, [x.gradient for x in points], stats


def _random_walk_move(
    target: Target, tuning: Tuning, step: float, rng: np.random.Generator
) -> _Move:
    position = target.position
    proposal = position + step * (tuning.factors[0] @ rng.standard_normal(len(position)))
    log_density, proposed = target.value(position), target.value(proposal)
    acceptance = math.exp(min(proposed - log_density, 0.0)) if proposed > -math.inf else 0.0
    if rng.random() < acceptance:
        position, log_density = proposal, proposed
    return [position], log_density, [np.zeros(0)], (acceptance,)
