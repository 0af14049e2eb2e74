"""Warm-up as a run does it: which chain learns about which mode, and what each window teaches.

Each mode gets at least one chain, so there may be more chains here than the run has. They are held
in their modes until the last window, in which the run's own chains go free.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix
from datarich.modes.local_modes import LocalMode, laplace_mixture, within
from datarich.sampling import adaptation
from datarich.sampling.sweep import STATS, Sweeper
from datarich.sampling.tuning import Lessons, Tuning, first_tuning, refit

MOST_MODES = 12
_STEP_SIZE = list(STATS).index("step_size")

Origin = LocalMode | Mapping[str, float]


@dataclass(frozen=True)
class Chains:
    """Each array has a row a chain."""

    tuning: Tuning
    points: Matrix  # the parameters, followed by the filled gaps and any latent scales
    steps: Matrix  # a column a mode
    held: Indices  # the mode that a chain stays in until the last window

    def take(self, chains: Indices) -> "Chains":
        return Chains(self.tuning, self.points[chains], self.steps[chains], self.held[chains])


def chosen_peaks(local_modes: list[LocalMode]) -> list[LocalMode]:
    return within(local_modes)[:MOST_MODES]


def _chains_a_mode(sweeper: Sweeper, modes: int) -> int:
    """Jumps among many parameters need each mode's shape more exactly than one chain tells it."""
    wanted = adaptation.glimpses(sweeper.sampler, len(sweeper.block))
    return min(wanted, MOST_MODES // modes) if modes > 1 else 1


def origins(
    sweeper: Sweeper,
    chains: int,
    local_modes: list[LocalMode],
    earlier: Sequence[Mapping[str, float]],
) -> list[Origin]:
    """Where chains start: in different modes, so that R-hat tells if they cannot mix."""
    chosen = chosen_peaks(local_modes)
    extra = chosen * _chains_a_mode(sweeper, len(chosen)) if sweeper.sampler == "nuts" else []
    if earlier:
        return [*(earlier[c % len(earlier)] for c in range(chains)), *extra]
    return [chosen[c % len(chosen)] for c in range(max(chains, len(extra)))]


def begin(
    sweeper: Sweeper,
    chains: int,
    local_modes: list[LocalMode],
    given: int,
    points: Matrix,
    curvatures: np.ndarray,
) -> Chains:
    """From the starts at `origins`, of which the first `given` are earlier draws."""
    chosen, block = chosen_peaks(local_modes), sweeper.block
    priors = sweeper.layout.prior_table[block]
    if sweeper.sampler == "rwmh":
        chosen, held = chosen[:1], np.zeros(len(points), dtype=np.int64)
    else:
        held = (np.arange(len(points)) - given) % len(chosen)
        for c in range(given):
            position = densities.unconstrain(priors, points[c, block])
            held[c] = np.argmax(laplace_mixture(block, chosen).log_shares(position[None]))
    modes = np.arange(len(chosen))
    # The curvature at a peak is a better guide than that at a draw.
    guides = np.arange(len(points)) >= (given if len(points) > given else 0)
    tuning = first_tuning(
        block,
        np.array([densities.unconstrain(priors, peak.values[block]) for peak in chosen]),
        np.array([curvatures[guides & (held == k)].mean(axis=0) for k in modes]),
        np.array([peak.log_mass for peak in chosen]),
        sweeper.carried,
    )
    step = adaptation.first_step(sweeper.sampler, tuning.factors.shape[1])
    every = Chains(tuning, points, np.full((len(points), len(modes)), step), held)
    needed = np.tril(held[:, None] == held).sum(axis=1) <= _chains_a_mode(sweeper, len(modes))
    return every.take(np.flatnonzero((np.arange(len(held)) < chains) | needed))


def close_window(
    before: Chains,
    rows: np.ndarray,
    stats: np.ndarray,
    sweeper: Sweeper,
    curvatures: list[Matrix] | None,
) -> Chains:
    """Learn from a window's rows and statistics. The last has no `curvatures`, and only sets steps.

    The chains of a mode that is left out end here.
    """
    tuning, held, sampler = before.tuning, before.held, sweeper.sampler
    steps = adaptation.settled_steps(before.steps, rows[..., 0], stats[..., _STEP_SIZE])
    size = len(tuning.mixture.block)
    if curvatures is None or not tuning.factors.size:
        return Chains(tuning, before.points, steps, held)
    lessons, surveys, count = [], [], adaptation.glimpses(sampler, size)
    for k in range(len(tuning.mixture)):
        own = rows[held == k]
        width = size * count
        *along, others = np.split(own[..., 2:], [width, width * (1 + (sampler == "nuts"))], axis=2)
        positions, gradients = (x.reshape(len(own), count * own.shape[1], -1) for x in along)
        lessons.append(Lessons(own[..., 1], positions, gradients, others))
        surveys.append([x for x, mode in zip(curvatures, held, strict=False) if mode == k])
    tuning, kept = refit(tuning, lessons, surveys, sweeper.carried - len(sweeper.others))
    renumbered = np.argmax(held[:, None] == kept, axis=1)
    every = Chains(tuning, before.points, steps[:, kept], renumbered)
    return every.take(np.flatnonzero(np.isin(held, kept)))
