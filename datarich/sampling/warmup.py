"""The schedule of warm-up: its windows, and which chain adapts the sampler to which mode.

Each mode gets at least one chain, so there may be more chains here than the run has. They are held
in their modes until the last window, in which the run's own chains go free.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.local_modes import LocalMode, laplace_mixture, within
from datarich.modes.mixture import LOG_MASS_RANGE
from datarich.sampling import strong_sharing
from datarich.sampling.step_size import first_step, settled_steps
from datarich.sampling.stopping import WEIGHTY
from datarich.sampling.strong_sharing import has_both_kinds, is_strong
from datarich.sampling.sweep import Outcome, Sweeper, named_stats
from datarich.sampling.tuning import AdaptationDraws, Tuning, first_tuning, points_per_move, refit

MOST_MODES = 12

# Where a chain starts: around a mode, or at an earlier draw, which is given by name.
Origin = LocalMode | Mapping[str, float]


class ChainStart(NamedTuple):
    """A chain's first state, and the curvature from which its mode gets a first metric."""

    point: Vector  # `ChainState.packed`
    precision: Matrix


@dataclass(frozen=True)
class Chains:
    """Where a run's chains stand. Each array has a row for each chain."""

    tuning: Tuning
    points: Matrix  # `ChainState.packed`
    steps: Matrix  # the step sizes, with a column for each mode
    held: Indices  # the mode that a chain stays in until the last window

    def take(self, chains: Indices) -> "Chains":
        """Return these chains, in this order. One may be taken twice."""
        return Chains(self.tuning, self.points[chains], self.steps[chains], self.held[chains])

    def in_modes(self, kept: Indices, tuning: Tuning) -> "Chains":
        """Return the chains that are held in the modes `kept`, with the `tuning` of just those."""
        renumbered = np.argmax(self.held[:, None] == kept, axis=1)
        every = Chains(tuning, self.points, self.steps[:, kept], renumbered)
        return every.take(np.flatnonzero(np.isin(self.held, kept)))


def windows(warmup: int) -> list[int]:
    """Return the lengths of the windows. The metric is refitted after all but the last."""
    shares = (0, 0.1, 0.3, 0.87, 1) if warmup >= 50 else (0, 1)
    edges = [round(share * warmup) for share in shares]
    return [stop - start for start, stop in pairwise(edges) if stop > start]


def chosen_modes(sweeper: Sweeper, local_modes: list[LocalMode]) -> list[LocalMode]:
    """Return the modes that the sampler should be tuned for.

    Beside weak modes, the heaviest strong one stands for all of its kind.
    """
    weak, strong = strong_sharing.contenders(sweeper.layout, local_modes)
    if weak and strong and sweeper.sampler == "nuts":
        heaviest, *others = within(weak)
        return [heaviest, strong[0], *others][:MOST_MODES]
    return within(local_modes)[:MOST_MODES]


def is_rugged(sweeper: Sweeper, local_modes: list[LocalMode]) -> bool:
    """Return whether the only maxima that count have strongly shared errors.

    The posterior is then sampled as one mode, by chains that start at different maxima.
    """
    weak, strong = strong_sharing.contenders(sweeper.layout, local_modes)
    return bool(strong and not weak)


def _has_jumps(sweeper: Sweeper, local_modes: list[LocalMode]) -> bool:
    return sweeper.sampler == "nuts" and not is_rugged(sweeper, local_modes)


def _chains_per_mode(sweeper: Sweeper, modes: int) -> int:
    """Return how many chains adapt to each mode.

    Jumps among many parameters need each mode's covariance more exactly than one chain gives it.
    """
    if modes == 1:
        return 1
    return min(points_per_move(sweeper.sampler, len(sweeper.block)), 4, MOST_MODES // modes)


def origins(
    sweeper: Sweeper,
    chains: int,
    local_modes: list[LocalMode],
    earlier: Sequence[Mapping[str, float]],
    go_on: bool,
) -> list[Origin]:
    """Return where each chain of warm-up starts.

    The run's own chains start at any `earlier` draws. Otherwise they start in different modes, so
    that R-hat shows it if they cannot mix. On a rugged posterior nothing else would show that. So
    there half of them start at the maxima in any case, unless they `go_on` from their own draws.
    """
    chosen = chosen_modes(sweeper, local_modes)
    adapting = chosen * _chains_per_mode(sweeper, len(chosen))
    if not _has_jumps(sweeper, local_modes):
        adapting = []
    # With no jumps, a chain might never leave a maximum that has no mass.
    _, strong = strong_sharing.contenders(sweeper.layout, local_modes)
    strong = [x for x in strong if x.log_mass >= strong[0].log_mass - LOG_MASS_RANGE]
    if is_rugged(sweeper, local_modes):
        chosen = strong[:MOST_MODES]
        if earlier and not go_on:
            given = [earlier[c % len(earlier)] for c in range((chains + 1) // 2)]
            return [*given, *(chosen[c % len(chosen)] for c in range(chains // 2))]
    own: list[Origin] = [earlier[c % len(earlier)] for c in range(chains)] if earlier else []
    count = len(adapting) if earlier else max(chains, len(adapting))
    # The chains of a strong mode beside weak ones start at different maxima too.
    maxima = cycle(strong)
    modes = (chosen[c % len(chosen)] for c in range(count))
    return own + [next(maxima) if mode in strong else mode for mode in modes]


def begin(
    sweeper: Sweeper,
    chains: int,
    local_modes: list[LocalMode],
    given: int,
    starts: Sequence[ChainStart],
) -> Chains:
    """Assign each chain to a mode, and tune the sampler for the first window.

    `starts` are at the `origins`, of which the first `given` are earlier draws. A chain beyond the
    run's own is kept only if its mode needs it.
    """
    block = sweeper.block
    priors = sweeper.layout.prior_table[block]
    points = np.array([start.point for start in starts])
    precisions = np.array([start.precision for start in starts])
    numbers = np.arange(len(starts))
    chosen = chosen_modes(sweeper, local_modes)
    if not _has_jumps(sweeper, local_modes):
        chosen = chosen[:1]
        held = np.zeros(len(starts), dtype=np.int64)
    else:
        # Until it is weighed, a strong mode counts as much as the heaviest weak one.
        chosen = [
            replace(x, log_mass=chosen[0].log_mass) if is_strong(sweeper.layout, x.values) else x
            for x in chosen
        ]
        held = (numbers - given) % len(chosen)
        for c in range(given):
            position = densities.unconstrain(priors, points[c, block])
            held[c] = np.argmax(laplace_mixture(block, chosen).log_shares(position[None]))
    # The curvature at a mode is a better guide than that at an earlier draw.
    guides = numbers >= (given if len(starts) > given else 0)
    tuning = first_tuning(
        block,
        np.array([densities.unconstrain(priors, mode.values[block]) for mode in chosen]),
        np.array([precisions[guides & (held == k)].mean(axis=0) for k in range(len(chosen))]),
        np.array([mode.log_mass for mode in chosen]),
        sweeper.shifted_size,
    )
    tuning = replace(tuning, rugged=is_rugged(sweeper, local_modes))
    step = first_step(sweeper.sampler, tuning.factors.shape[1])
    every = Chains(tuning, points, np.full((len(starts), len(chosen)), step), held)
    rank_in_mode = np.tril(held[:, None] == held).sum(axis=1)
    needed = rank_in_mode <= _chains_per_mode(sweeper, len(chosen))
    return every.take(np.flatnonzero((numbers < chains) | needed))


def adaptation_row(sweeper: Sweeper, outcome: Outcome, modes: int) -> Vector:
    """Pack a sweep of warm-up in one row: its mode, and then its part of `AdaptationDraws`."""
    parts = [
        np.array([outcome.mode, outcome.log_density]),
        outcome.positions.ravel(),
        outcome.gradients.ravel(),
    ]
    if modes > 1:
        parts.append(sweeper.shifted_position(outcome.state))
    return np.concatenate(parts)


def _adaptation_draws(sweeper: Sweeper, rows: np.ndarray) -> AdaptationDraws:
    """Unpack the `adaptation_row`s, (chain, sweep, column), of chains that were held in a mode."""
    chains, sweeps, _ = rows.shape
    size = len(sweeper.block)
    points = points_per_move(sweeper.sampler, size)
    width = points * size
    ends = np.cumsum([1, 1, width, width if sweeper.sampler == "nuts" else 0])
    _, log_density, positions, gradients, shifted = np.split(rows, ends, axis=2)
    shape = chains, sweeps * points, -1
    return AdaptationDraws(
        log_density[..., 0], positions.reshape(shape), gradients.reshape(shape), shifted
    )


def close_window(
    before: Chains,
    rows: np.ndarray,
    stats: np.ndarray,
    sweeper: Sweeper,
    curvatures: list[Matrix] | None,
) -> Chains:
    """Adapt the sampler to a window's `adaptation_row`s and `stats`, each (chain, sweep, column).

    `curvatures` has one for each chain if there are rotations. It is None for the last window,
    which only sets the step sizes. The chains of a mode that is dropped end here.
    """
    tuning, held = before.tuning, before.held
    visited = rows[..., 0]
    steps = settled_steps(before.steps, visited, named_stats(sweeper.sampler, stats)["step_size"])
    if curvatures is None or not tuning.factors.size:
        return Chains(tuning, before.points, steps, held)
    modes = range(len(tuning.mixture))
    draws = [_adaptation_draws(sweeper, rows[held == k]) for k in modes]
    by_mode = [[x for chain, x in enumerate(curvatures) if held[chain] == k] for k in modes]
    latent = sweeper.shifted_size - len(sweeper.collapsed_parameters)
    was_strong = strong_sharing.strong_modes(sweeper.layout, tuning.mixture)
    both_kinds = has_both_kinds(was_strong)
    tuning, kept = refit(tuning, draws, by_mode, latent, reweigh=not both_kinds)
    if both_kinds:
        # A strong mode that proves weak loses the mass that `begin` lent it.
        mixture = tuning.mixture
        weakened = was_strong[kept] & ~strong_sharing.strong_modes(sweeper.layout, mixture)
        log_masses = log_softmax(mixture.log_masses + weakened * math.log(WEIGHTY / 2))
        tuning = replace(tuning, mixture=replace(mixture, log_masses=log_masses))
    return _with_one_strong_mode(sweeper, replace(before, steps=steps).in_modes(kept, tuning))


def _with_one_strong_mode(sweeper: Sweeper, chains: Chains) -> Chains:
    """Let the heaviest strong mode take over the chains of any others.

    A mode that the search found weak may prove strong, once its chains have settled.
    """
    tuning = chains.tuning
    strong = strong_sharing.strong_modes(sweeper.layout, tuning.mixture)
    if sweeper.sampler != "nuts" or not strong.any():
        return chains
    first = int(np.argmax(strong))
    kept = np.union1d(first, np.flatnonzero(~strong))
    merged = replace(chains, held=np.where(strong[chains.held], first, chains.held))
    return merged.in_modes(kept, replace(tuning.take(kept), rugged=bool(strong.all())))


def needs_annealing(sweeper: Sweeper, chains: Chains) -> bool:
    """Return whether a strong mode must be weighed against weak ones, and can be.

    Annealing moves only the block of step 3, and so cannot integrate out collapsed series or the
    scales of Student's t. Both kinds of mode then stay.
    """
    if sweeper.collapse.any() or sweeper.scales:
        return False
    return has_both_kinds(strong_sharing.strong_modes(sweeper.layout, chains.tuning.mixture))


def close_annealing(sweeper: Sweeper, before: Chains, bounds: Matrix) -> Chains:
    """Weigh the modes by each chain's `log_mass_bounds`, and drop a kind that has no weight."""
    tuning, mixture = before.tuning, before.tuning.mixture
    if not np.isfinite(bounds).all():
        return before
    # A chain may have strayed into another mode, and its upper bound is then far too high.
    by_mode = np.array([np.median(bounds[before.held == k], axis=0) for k in range(len(mixture))])
    log_masses = strong_sharing.weigh(strong_sharing.strong_modes(sweeper.layout, mixture), by_mode)
    kept = np.flatnonzero(np.isfinite(log_masses))
    tuning = replace(tuning, mixture=replace(mixture, log_masses=log_masses)).take(kept)
    return _with_one_strong_mode(sweeper, before.in_modes(kept, tuning))
