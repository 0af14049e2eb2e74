"""The whole state of an estimation, and the order of its phases.

A run searches for modes, starts its chains, warms up window by window, and samples. Before each
check of convergence it searches again, from its own draws, and a new mode may send it back to
warm-up. A phase has one or more stages, and within a stage the pieces of work are independent.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix
from datarich.modes.local_modes import LocalMode, distinct, within
from datarich.modes.mixture import Mixture
from datarich.running import tasks
from datarich.running.rows import Rows
from datarich.sampling import labelling, stopping, warmup
from datarich.sampling.settings import Settings
from datarich.sampling.step_size import wanted_acceptance
from datarich.sampling.strong_sharing import contenders, high_scales, is_strong
from datarich.sampling.sweep import Sweeper, named_stats

# The search: pieces in its first round and in a later one, and the most rounds.
_FIRST_PIECES, _LATER_PIECES, _ROUNDS = 8, 10, 8
# After those, a round may look for a mode with strongly shared errors.
_STRONG_ROUND, _STRONG_PIECES = _ROUNDS, 4
_WORTH_A_ROUND = 6.0  # log points of mass within which a new mode prolongs the search
# A run with so short a warm-up is a trial, and optimises only once for each chain.
_TRIAL_WARMUP = 50
_FIRST_CHECK = {"nuts": 400, "rwmh": 10_000}
_MOST_RESTARTS = 2

Work = dict[int, tuple[Any, ...]]  # by piece or by chain: a task, and then its arguments


class Phase(IntEnum):
    """The phases of a run. Checkpoints store their numbers."""

    SEARCH, START, WARMUP, SAMPLE, SEARCH_AGAIN, ANNEAL = range(6)


class Progress(NamedTuple):
    """What a progress display shows."""

    phase: str
    done: int
    total: int
    worst_rhat: float  # NaN before the first check
    least_ess: float
    left: float = math.nan  # about how much work is left in all, in the units of `done`


class LastCheck(NamedTuple):
    """The result of the last check of convergence. It is NaN before the first."""

    worst_rhat: float = math.nan
    least_ess: float = math.nan
    draws_needed: float = math.nan  # in each chain


@dataclass
class Place:
    """Where a run stands. Checkpoints store the fields in this order."""

    phase: int = Phase.SEARCH
    stage: int = 0  # the round of the search, or the window of warm-up
    misses: int = 0  # rounds in turn that found nothing new, or checks in turn without hope
    restarts: int = 0  # how often it went back to warm-up
    caution: int = 0  # how often it did so for divergences
    target: int = 0  # the draws of a chain at the next check
    promised: int = 0  # 1 if its draws were in a fit or an older checkpoint, and so must stay


@dataclass
class Run:
    """An estimation in progress: all that a checkpoint holds but the posterior.

    starts : for each chain, an earlier fit's draw to start from
    pieces : this stage's finished work other than sweeps. Each is a list of new `LocalMode`s in a
        search, a `ChainStart` at the start, a curvature in warm-up, and bounds in annealing
    adaptation, adaptation_stats : the `Swept.rows` and `Swept.stats` of this window of warm-up
    draws, stats : those of sampling
    scales : the latent scales of some draws; see `rows.scale_stride`
    """

    settings: Settings
    starts: Sequence[Mapping[str, float]] | None = None
    place: Place = field(default_factory=Place)
    checked: LastCheck = field(default_factory=LastCheck)
    local_modes: list[LocalMode] = field(default_factory=list)
    chains: warmup.Chains | None = None
    pieces: dict[int, Any] = field(default_factory=dict)
    adaptation: Rows = field(default_factory=Rows)
    adaptation_stats: Rows = field(default_factory=Rows)
    draws: Rows = field(default_factory=Rows)
    stats: Rows = field(default_factory=Rows)
    scales: Rows = field(default_factory=Rows)

    @property
    def _windows(self) -> list[int]:
        return warmup.windows(self.settings.warmup)

    @property
    def _is_trial(self) -> bool:
        return self.settings.warmup < _TRIAL_WARMUP

    @property
    def _chains_are_held(self) -> bool:
        """Whether this is a window of warm-up but the last."""
        return self.place.phase == Phase.WARMUP and self.place.stage < len(self._windows) - 1

    @property
    def _wanted(self) -> int:
        """The number of sweeps that each chain does in this stage."""
        if self.place.phase == Phase.WARMUP:
            return self._windows[self.place.stage]
        return self.settings.draws or self.place.target

    def _earlier_draws(self, sweeper: Sweeper) -> Sequence[Mapping[str, float]]:
        """Return the draws from which chains start: the run's own last ones, `starts`, or none."""
        if not self.draws:
            return self.starts or []
        last = (parts[-1][-1].tolist() for _, parts in sorted(self.draws.items()))
        return [dict(zip(sweeper.layout.names, row, strict=False)) for row in last]

    def pending(self, sweeper: Sweeper) -> Work:
        """Return the work that is left in this stage."""
        place, chains, known = self.place, self.settings.chains, self.local_modes
        if place.phase in (Phase.WARMUP, Phase.SAMPLE):
            return self._pending_sweeps(sweeper)
        if place.phase == Phase.SEARCH_AGAIN:
            return self._pending_restarts(sweeper)
        earlier = self._earlier_draws(sweeper)
        work: list[tuple[Any, ...]]
        if place.phase == Phase.START:
            origins = warmup.origins(sweeper, chains, known, earlier, go_on=bool(self.draws))
            work = [(tasks.start_chain, c, place.restarts, x) for c, x in enumerate(origins)]
        elif place.phase == Phase.ANNEAL:
            assert self.chains is not None
            held = range(len(self.chains.held))
            work = [(tasks.anneal, c, place.restarts, self.chains) for c in held]
        elif place.stage == _STRONG_ROUND:
            task = tasks.optimise_with_strong_sharing
            work = [(task, place.stage, j, known[0]) for j in range(_STRONG_PIECES)]
        elif place.stage:
            weak, _ = contenders(sweeper.layout, known)
            work = [(tasks.optimise_near_modes, place.stage, j, weak) for j in range(_LATER_PIECES)]
        else:
            count = min(chains, _FIRST_PIECES) if self._is_trial else _FIRST_PIECES
            work = [(tasks.first_optimisation, j, None) for j in range(count)]
            work += [(tasks.first_optimisation, j, x) for j, x in enumerate(earlier[:count], count)]
        return {key: piece for key, piece in enumerate(work) if key not in self.pieces}

    def _pending_restarts(self, sweeper: Sweeper) -> Work:
        mixture = self.mixture(sweeper)
        work: Work = {}
        if self.chains and self.chains.tuning.rugged:
            return work
        for chain, draws in enumerate(self.draws.stacked()):
            if chain not in self.pieces:
                farthest = labelling.farthest_draws(sweeper.layout, mixture, draws)
                work[chain] = (tasks.optimise_from_draws, farthest, self.local_modes)
        return work

    def _pending_sweeps(self, sweeper: Sweeper) -> Work:
        place, chains = self.place, self.chains
        assert chains is not None
        warming = place.phase == Phase.WARMUP
        rows = self.adaptation if warming else self.draws
        # A sweep's number sets its random stream, and is never used twice.
        windows_done = self._windows[: place.stage] if warming else self._windows
        first = (place.restarts << 32) + sum(windows_done)
        acceptance = wanted_acceptance(self.settings.sampler, place.caution)
        work: Work = {}
        for c, point in enumerate(chains.points):
            state = sweeper.unpack(point.copy())
            numbers = range(first + rows.count(c), first + self._wanted)
            if numbers:
                held = int(chains.held[c]) if self._chains_are_held else None
                window = tasks.Window(first, acceptance, held) if warming else None
                work[c] = (tasks.sweeps, c, state, chains.tuning, chains.steps[c], numbers, window)
            elif sweeper.rotating and self._chains_are_held and c not in self.pieces:
                work[c] = (tasks.curvature_at, state)
        return work

    def record(self, key: int, result: Any) -> None:
        """Take in the result of one piece of `pending` work."""
        if not isinstance(result, tasks.Swept):
            self.pieces[key] = result
            return
        assert self.chains is not None
        # A checkpoint that is still to be written may hold the old arrays.
        points, steps = self.chains.points.copy(), self.chains.steps.copy()
        points[key] = result.state.packed()
        steps[key] = result.steps
        self.chains = replace(self.chains, points=points, steps=steps)
        if self.place.phase == Phase.WARMUP:
            self.adaptation.add(key, result.rows)
            self.adaptation_stats.add(key, result.stats)
        else:
            if result.latent.size:
                self.scales.add_thinned(key, result.latent, self.draws.count(key))
            self.draws.add(key, result.rows)
            self.stats.add(key, result.stats)

    def next_stage(self, sweeper: Sweeper) -> bool:
        """Close a stage that has no work left. Return False when the run is over."""
        pieces = [self.pieces[key] for key in sorted(self.pieces)]
        self.pieces = {}
        match self.place.phase:
            case Phase.SEARCH if self.place.stage == _STRONG_ROUND:
                # `_add_modes` keeps only the heaviest modes, and this one's mass is underrated.
                found = self.local_modes + distinct([x for piece in pieces for x in piece])[:1]
                self.local_modes = sorted(found, key=lambda mode: -mode.log_mass)
                self.place.phase = Phase.START
            case Phase.SEARCH:
                self._close_round(sweeper, self._add_modes(pieces))
            case Phase.START:
                self._begin(sweeper, pieces)
            case Phase.WARMUP:
                self._close_window(sweeper, pieces)
            case Phase.ANNEAL:
                assert self.chains is not None
                self.chains = warmup.close_annealing(sweeper, self.chains, np.array(pieces))
                self._open_window(self.place.stage + 1)
            case Phase.SAMPLE:
                self.place.phase = Phase.SEARCH_AGAIN
            case Phase.SEARCH_AGAIN:
                self._add_modes(pieces)
                self.place.phase = Phase.SAMPLE
                if self.draws.count(0) >= self._wanted:
                    return self.settings.draws is None and self._check(sweeper)
        return True

    def _add_modes(self, pieces: list[list[LocalMode]]) -> bool:
        """Add the modes that were found, and return whether any is new and of some weight."""
        before = self.local_modes
        self.local_modes = distinct(before + [mode for piece in pieces for mode in piece])
        weighty = within(self.local_modes, _WORTH_A_ROUND)
        return any(not any(old.holds(mode.position) for old in before) for mode in weighty)

    def _close_round(self, sweeper: Sweeper, fruitful: bool) -> None:
        place = self.place
        place.stage += 1
        place.misses = 0 if fruitful else place.misses + 1
        weak, strong = contenders(sweeper.layout, self.local_modes)
        if self._is_trial and weak and strong:  # it has no window after which to weigh them
            self.local_modes = weak if self.local_modes[0] in weak else strong
        if self._is_trial or (strong and not weak):
            place.phase = Phase.START
        elif place.misses == 2 or place.stage == _ROUNDS:
            self._prepare_warmup(sweeper)

    def _prepare_warmup(self, sweeper: Sweeper) -> None:
        """Go on to start the chains, or first to look for a strong mode if there can be one."""
        if sweeper.sampler == "nuts" and high_scales(sweeper.layout):
            self.place.phase, self.place.stage = Phase.SEARCH, _STRONG_ROUND
        else:
            self.place.phase = Phase.START

    def _begin(self, sweeper: Sweeper, starts: list[warmup.ChainStart]) -> None:
        place, count = self.place, self.settings.chains
        given = count if self._earlier_draws(sweeper) else 0
        self.chains = warmup.begin(sweeper, count, self.local_modes, given, starts)
        chosen = warmup.chosen_modes(sweeper, self.local_modes) if sweeper.sampler == "nuts" else []
        if any(is_strong(sweeper.layout, x.values) for x in chosen):
            chosen += contenders(sweeper.layout, self.local_modes)[1]
        self.local_modes = [replace(mode, tuned=mode in chosen) for mode in self.local_modes]
        first_check = min(_FIRST_CHECK[self.settings.sampler], self.settings.cap)
        place.target = max(first_check, *map(self.draws.count, range(count)))
        place.misses = 0
        self._open_window(0)

    def _close_window(self, sweeper: Sweeper, curvatures: list[Matrix]) -> None:
        assert self.chains is not None
        self.chains = warmup.close_window(
            self.chains,
            self.adaptation.stacked(),
            self.adaptation_stats.stacked(),
            sweeper,
            curvatures if self._chains_are_held else None,
        )
        self.adaptation, self.adaptation_stats = Rows(), Rows()
        is_next_to_last = self.place.stage == len(self._windows) - 2
        if is_next_to_last and warmup.needs_annealing(sweeper, self.chains):
            self.place.phase = Phase.ANNEAL
        else:
            self._open_window(self.place.stage + 1)

    def _open_window(self, number: int) -> None:
        """Go on to a window of warm-up, or after the last to sampling, with the chains it needs."""
        assert self.chains is not None
        self.place.stage = number
        self.place.phase = Phase.WARMUP if number < len(self._windows) else Phase.SAMPLE
        there = len(self.chains.points)
        wanted = self.settings.chains
        if self._chains_are_held:
            wanted = max(there, wanted)
        self.chains = self.chains.take(np.arange(wanted) % there)
        if self.chains.tuning.rugged:  # its one mode stands for them all
            self.local_modes = [replace(mode, tuned=True) for mode in self.local_modes]

    def _check(self, sweeper: Sweeper) -> bool:
        """Check convergence, and return whether to go on.

        If so, the run is set to take about as many draws as it needs, or to warm up again.
        """
        place, settings = self.place, self.settings
        rows = self.draws.stacked()
        length = rows.shape[1]
        mixture = self.mixture(sweeper)
        weights = stopping.weigh(self.labels(sweeper, mixture), np.exp(mixture.log_masses))
        diverging = named_stats(settings.sampler, self.stats.stacked()).get("diverging", 0.0)
        standing = stopping.standing(rows[..., : len(sweeper.layout.names)], weights, diverging)
        least_ess = np.fmin(standing.ess, standing.ess_tail).min()
        self.checked = LastCheck(standing.rhat.max(), least_ess, standing.need * length)
        cap = stopping.most_draws(settings, rows[:, 0].size)
        if standing.converged or length >= cap:
            return False
        may_restart = settings.sampler == "nuts" and not self._is_trial
        untuned = any(not mode.tuned for mode in warmup.chosen_modes(sweeper, self.local_modes))
        if may_restart and place.restarts < _MOST_RESTARTS and (untuned or standing.diverges):
            self._prepare_warmup(sweeper)
            place.restarts += 1
            if standing.diverges:
                place.caution += 1
            if not place.promised:
                self.draws, self.stats, self.scales = Rows(), Rows(), Rows()
            return True
        place.misses = place.misses + 1 if standing.is_hopeless(settings, length) else 0
        if place.misses >= 2:
            return False
        place.target = min(stopping.next_check(length, standing.need), cap)
        return True

    def mixture(self, sweeper: Sweeper) -> Mixture:
        """Return every mode that counts, whether or not the sampler was tuned for it."""
        assert self.chains is not None
        return labelling.every_mode(
            sweeper.likelihood.moving, self.chains.tuning.mixture, self.local_modes
        )

    def labels(self, sweeper: Sweeper, mixture: Mixture) -> Indices:
        """Return the mode of each draw, (chain, draw)."""
        return np.array([labelling.label(sweeper.layout, mixture, x) for x in self.draws.stacked()])

    def progress(self) -> Progress:
        """Return how far the run has come, and an estimate of the work left."""
        place, count = self.place, self.settings.chains
        rhat, ess, needed = self.checked
        if place.phase == Phase.SEARCH and place.stage == _STRONG_ROUND:
            return Progress("trying shared errors", len(self.pieces), _STRONG_PIECES, rhat, ess)
        if place.phase in (Phase.SEARCH, Phase.START):
            rounds = place.stage
            done = _LATER_PIECES * rounds
            if place.phase == Phase.SEARCH:
                done += len(self.pieces)
                # It takes two fruitless rounds to end the search, and the first is never one.
                rounds += 3 if place.stage == 0 else 2 - place.misses
            total = max(_LATER_PIECES * min(rounds, _ROUNDS), done)
            return Progress("looking for modes", done, total, rhat, ess)
        # Most runs need somewhat more than their first check.
        expected = 1.25 * place.target if math.isnan(needed) else max(needed, place.target)
        drawn = sum(map(self.draws.count, range(count)))
        left = count * (self.settings.draws or min(expected, self.settings.cap)) - drawn
        if place.phase == Phase.ANNEAL:
            assert self.chains is not None
            return Progress("weighing modes", len(self.pieces), len(self.chains.held), rhat, ess)
        if place.phase != Phase.WARMUP:
            return Progress("sampling", drawn, count * self._wanted, rhat, ess, left)
        assert self.chains is not None
        there = len(self.chains.points)
        total = count * self.settings.warmup
        done = count * sum(self._windows[: place.stage])
        done += count * sum(map(self.adaptation.count, range(there))) // there
        return Progress("warming up", done, total, rhat, ess, total - done + left * count / there)
