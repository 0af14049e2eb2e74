"""One sweep of the Metropolis-within-Gibbs sampler.

1. Draw the states and shocks with the simulation smoother.
2. Draw each series' loadings, persistence and error size given them. Under Student's t, first
   draw the latent scales and the degrees of freedom, and take these two steps several times.
3. With the states integrated out, take a Metropolis-Hastings step: a jump between modes and then
   NUTS, or else a random walk on θ.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.target import Target
from datarich.posterior.parameters import ParameterLayout
from datarich.posterior.posterior import Posterior, density_of
from datarich.sampling.gibbs.scale_step import ScaleStep, standardised, unstandardised
from datarich.sampling.gibbs.series_step import SeriesStep
from datarich.sampling.jumps import draw_mode, jump
from datarich.sampling.moves import hamiltonian_move, long_move, random_walk_move
from datarich.sampling.rotation import RotatedTarget, rotating
from datarich.sampling.state import ChainState
from datarich.sampling.tuning import Tuning, points_per_move
from datarich.statespace.collapse import Collapsed
from datarich.statespace.filter_rows import interior_gaps
from datarich.statespace.likelihood import Likelihood, System
from datarich.statespace.smoother import smooth_everything
from datarich.statespace.stages.stage import Failure

# Scales and their shocks are strongly dependent, so they mix slowly. A pass costs far less than
# step 3.
_STUDENT_PASSES = 3

_COMMON_STATS: dict[str, type] = dict.fromkeys(
    ["lp", "log_likelihood", "acceptance_rate", "step_size"], float
)
_NUTS_STATS: dict[str, type] = {
    "diverging": bool,
    "left_support": bool,
    "n_steps": int,
    "tree_depth": int,
    "jumps": int,
    "energy": float,
}
# By sampler: the statistics of a sweep with their types, in the order of a run's columns.
STATS = {"nuts": _COMMON_STATS | _NUTS_STATS, "rwmh": _COMMON_STATS}


def named_stats(sampler: str, table: np.ndarray) -> dict[str, np.ndarray]:
    """Split a table whose last axis runs over `STATS` into an array for each statistic."""
    columns = enumerate(STATS[sampler].items())
    return {name: table[..., j].astype(kind) for j, (name, kind) in columns}


class Outcome(NamedTuple):
    """The result of a sweep. Warm-up adapts the sampler to the last three fields."""

    state: ChainState
    mode: int
    stats: dict[str, float]  # see `STATS`. Their densities count the drawn gaps as data
    log_density: float  # of the posterior times the mode's responsibility, unconstrained
    positions: Matrix  # of step 3's block, (point, parameter): the draw, then its trajectory's
    gradients: Matrix  # at those positions. The random walk's has no columns


class Sweeper:
    """The steps of the sampler "nuts" or "rwmh" on one posterior.

    collapse : which series are collapsed, out of those that are `collapsible`
    gaps : the missing cells inside collapsed series, (series, period). Keeping their errors in the
        state would undo the collapse. So they are drawn after step 2, and are data in steps 3 and 1
    block : the parameters that step 3 moves
    collapsed_parameters : those of the collapsed series
    rotating : the families of collapsed series whose loadings NUTS rotates
    """

    def __init__(self, layout: ParameterLayout, collapsible: np.ndarray, sampler: str) -> None:
        self.layout = layout
        self.sampler = sampler
        # A likelihood that conditions on a presample has no conjugate step.
        no_presample = layout.presample == 0
        self.collapse = collapsible & no_presample
        seen = np.isfinite(layout.data)
        self.gaps = interior_gaps(seen) & self.collapse[:, None]
        self.rotating = rotating(layout.families, self.collapse) if sampler == "nuts" else []
        apart = [family.series for family in self.rotating]
        self.likelihood = Likelihood(layout, seen | self.gaps, self.collapse, apart)
        self._build_gibbs_steps()
        conjugate = self.series.drawn & no_presample
        self._any_conjugate = conjugate.any()

        moving = self.likelihood.moving
        self.block: Indices = moving[~conjugate[moving]] if sampler == "rwmh" else moving
        # A pooled prior is constant in step 3, unless some of its series could not be collapsed.
        self._joint_priors = bool(np.isin(pooled_loadings(layout), self.block).any())
        self.collapsed_parameters: Indices = np.setdiff1d(np.r_[layout.cells], moving)
        # Beside the block, a jump shifts these parameters and the latent scales.
        self._shifted: Indices = np.r_[self.collapsed_parameters, layout.degrees]
        self._shifted_priors = layout.prior_table[self._shifted]
        self.shifted_size = len(self._shifted) + seen.shape[1] * len(
            layout.volatility.student.names
        )
        # Step 1 asks for the collapse that the last step 3 used.
        self._last_state: ChainState | None = None
        self._last_collapsed: Collapsed

    def _build_gibbs_steps(self) -> None:
        self.series = SeriesStep(self.layout)
        layout = self.layout
        self.scales = ScaleStep(layout) if layout.volatility.student.names else None
        # The draw of the scales needs the shared errors' own parts, so those must be states.
        self._with_errors: Likelihood | None = None
        if self.scales and layout.sharing.any():
            seen = np.isfinite(layout.data) | self.gaps
            self._with_errors = Likelihood(
                layout, seen, self.collapse, errors_in_state=layout.sharing
            )

    def with_data(self, data: Matrix) -> "Sweeper":
        """Return the same sampler on other data, (series, period), without arranging them again.

        Cells that are missing here stay missing, whatever `data` has in them.
        """
        other = copy(self)
        seen = np.isfinite(self.layout.data)
        other.likelihood = self.likelihood.with_data(np.where(seen, data, np.nan))
        other.layout = other.likelihood.layout
        other._build_gibbs_steps()
        other._last_state = None
        return other

    def first_state(self, values: Vector, latent: Matrix | None = None) -> ChainState:
        """Return a state with each gap at its series' mean. The scales are 1 unless given."""
        if latent is None:
            latent = np.ones((self.gaps.shape[1], len(self.layout.volatility.student.names)))
        series, _ = np.nonzero(self.gaps)
        return ChainState(values, np.nanmean(self.layout.data, axis=1)[series], latent)

    def unpack(self, packed: Vector) -> ChainState:
        """Return the state that `ChainState.packed` put in one vector."""
        ends = np.cumsum([len(self.layout.names), np.count_nonzero(self.gaps)])
        values, gaps, latent = np.split(packed, ends)
        return ChainState(values, gaps, latent.reshape(self.gaps.shape[1], -1))

    def collapsed(self, state: ChainState) -> Collapsed:
        """Collapse the series to the filter's rows, with the state's gaps taken as data."""
        if state is self._last_state:
            return self._last_collapsed
        return self.likelihood.collapse(state.values, self._with_gaps(state), state.latent)

    def _with_gaps(self, state: ChainState) -> Matrix:
        data = self.layout.data
        if len(state.gaps):
            data = data.copy()
            data[self.gaps] = state.gaps
        return data

    def system_for_states(self, state: ChainState) -> System | None:
        """Return the state space from which step 1 draws."""
        if (likelihood := self._with_errors) is None:
            likelihood, collapsed = self.likelihood, self.collapsed(state)
        else:
            collapsed = likelihood.collapse(state.values, self._with_gaps(state), state.latent)
        return likelihood.system(state.values[likelihood.moving], collapsed)

    def draw_series(self, state: ChainState, rng: np.random.Generator) -> ChainState:
        """Take steps 1 and 2, and draw the gaps. If the smoother fails, the state stays."""
        values, gaps, latent = state
        if not (self._any_conjugate or gaps.size or latent.size):
            return state
        system = self.system_for_states(state)
        drawn = smooth_everything(system, rng)
        if system is None or isinstance(drawn, Failure):
            return state
        path = drawn.path
        if self.scales:
            values, latent = self.scales.draw(values, latent, system, drawn, rng)
        if self._any_conjugate:
            values = self.series.draw(values, path.concepts, rng, latent)
        if len(gaps):
            gaps = self.series.fill(values, path.concepts, self.gaps, rng, latent)
        return ChainState(values, gaps, latent)

    def sweep(
        self,
        state: ChainState,
        tuning: Tuning,
        steps: Vector,
        rng: np.random.Generator,
        held: int | None = None,
    ) -> Outcome:
        """Take one sweep. `steps` has each mode's step size.

        In warm-up a chain can be `held` in a mode. It then makes no jump, and samples that mode's
        share of the posterior.
        """
        passes = _STUDENT_PASSES if self.scales and self.sampler == "nuts" else 1
        for _ in range(passes):
            state = self.draw_series(state, rng)

        plain = self._plain_target(state)
        mode = 0 if held is None else held
        jumped = False
        if held is None and len(tuning.mixture) > 1:
            before = draw_mode(tuning.mixture, plain.position, rng)
            mode, plain, state = self._jump(plain, state, tuning, before, rng)
            jumped = mode != before

        target = self._rotated(plain)
        size = len(self.block)
        points = 1 if held is None else points_per_move(self.sampler, size)
        if self.sampler == "rwmh":
            move = random_walk_move(plain, tuning, steps[mode], rng)
        elif tuning.rugged:
            move = long_move(target, tuning, steps[mode], points, rng)
        else:
            move = hamiltonian_move(target, tuning, mode, steps[mode], points, rng)
        end = move.positions[0]
        state = state._replace(values=target.values_at(end))
        if target is plain:
            self._last_state, self._last_collapsed = state, plain.collapsed

        log_share = tuning.mixture.log_share(mode, end, np.zeros(size))
        log_likelihood = target.log_likelihood(end, move.log_density - log_share)
        log_density = log_likelihood + log_share + self._unconstrained_log_prior(state.values)
        stats = {
            "lp": log_likelihood + self.layout.log_prior(state.values),
            "log_likelihood": log_likelihood,
            "acceptance_rate": move.acceptance_rate,
            "step_size": steps[mode],
        }
        if self.sampler == "nuts":
            stats |= {
                "diverging": move.diverging,
                "left_support": move.left_support,
                "n_steps": move.n_steps,
                "tree_depth": move.tree_depth,
                "jumps": jumped,
                "energy": move.kinetic_energy - log_density,
            }
        positions = np.array(move.positions)[:, :size]
        gradients = np.array(move.gradients)[:, :size]
        return Outcome(state, mode, stats, log_density, positions, gradients)

    def target(self, state: ChainState) -> Target | RotatedTarget:
        """Return the density that step 3 samples, given the rest of the state."""
        return self._rotated(self._plain_target(state))

    def shifted_position(self, state: ChainState) -> Vector:
        """Return what a jump shifts beside the block, unconstrained, (`shifted_size`,).

        That is the collapsed series' parameters, the degrees of freedom, and the latent scales.
        """
        parameters = densities.unconstrain(self._shifted_priors, state.values[self._shifted])
        scores = standardised(state.latent, state.values[self.layout.degrees])
        return np.concatenate([parameters, scores.ravel()])

    def _at_shifted(self, state: ChainState, position: Vector) -> tuple[ChainState, float]:
        """Return the state at another `shifted_position`, and its log prior in those terms."""
        parameters, scores = np.split(position, [len(self._shifted)])
        x, log_prior, _, _ = densities.constrain(self._shifted_priors, parameters)
        if log_prior == -math.inf:
            return state, log_prior
        values = state.values.copy()
        values[self._shifted] = x
        scores = scores.reshape(state.latent.shape)
        latent, log_prior = unstandardised(scores, values[self.layout.degrees])
        log_prior += self._unconstrained_log_prior(values)
        if self._joint_priors:
            log_prior -= self.layout.log_dependence(values)  # the target has it
        return ChainState(values, state.gaps, latent), log_prior

    def _plain_target(self, state: ChainState) -> Target:
        return Target(
            self.likelihood,
            self.block,
            state.values,
            self.collapsed(state),
            joint_priors=self._joint_priors,
        )

    def _rotated(self, target: Target) -> Target | RotatedTarget:
        if not self.rotating:
            return target
        return RotatedTarget(target, self.rotating, self.likelihood.rows)

    def _unconstrained_log_prior(self, values: Vector) -> float:
        """Return the log prior of all the parameters, with the Jacobian of their transforms."""
        priors = self.layout.prior_table
        _, log_prior, _, _ = densities.constrain(priors, densities.unconstrain(priors, values))
        return log_prior + self.layout.log_dependence(values)

    def _jump(
        self, target: Target, state: ChainState, tuning: Tuning, mode: int, rng: np.random.Generator
    ) -> tuple[int, Target, ChainState]:
        """Propose a jump to another mode, which also adds `tuning.shifts` to the shifted position.

        Return the mode after it, a target whose `position` is the block's there, and a state that
        has the rest.
        """
        count = len(tuning.mixture)
        targets = [target] * count
        states = [state] * count
        log_prior_ratios = np.zeros(count)
        differing = np.flatnonzero((tuning.shifts != tuning.shifts[mode]).any(axis=1))
        if len(differing):
            here = self.shifted_position(state)
            _, log_prior_here = self._at_shifted(state, here)
            for j in differing:
                there = here + tuning.shifts[j] - tuning.shifts[mode]
                states[j], log_prior = self._at_shifted(state, there)
                log_prior_ratios[j] = log_prior - log_prior_here
                if log_prior_ratios[j] > -math.inf:
                    targets[j] = self._plain_target(states[j])

        def log_density(j: int, position: Vector) -> float:
            return targets[j].value(position) + log_prior_ratios[j]

        mode, position = jump(log_density, tuning.mixture, mode, target.position, rng)
        targets[mode].position = position
        return mode, targets[mode], states[mode]


def pooled_loadings(layout: ParameterLayout) -> list[int]:
    """Return the places of the loadings that have a pooled prior."""
    return [int(j) for family in layout.families if family.pooled for j in family.positions.flat]


def sweeper_for(posterior: Posterior, sampler: str) -> Sweeper:
    """Return the sweeper that `estimate` uses on a posterior."""
    density = density_of(posterior)
    return Sweeper(density.layout, density.collapsible, sampler)
