"""The whole state of an estimation, and the order of its phases.

A run searches for modes, starts its chains, warms up window by window, and samples. Before each
check it scouts for modes that the chains came upon, and if it finds one it may warm up again.
Within a stage the pieces of work are independent. Between stages the chains pool what they learnt.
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
from datarich.sampling import adaptation, labelling, stopping, warmup
from datarich.sampling.settings import Settings
from datarich.sampling.sweep import STATS, Sweeper

# The search: pieces in its first round and in a later one, and the most rounds.
_FIRST_PIECES, _LATER_PIECES, _ROUNDS = 8, 10, 8
_WORTH_A_ROUND = 6.0  # log points of mass within which a new peak prolongs the search
# A run with so short a warm-up is a trial, and climbs once for each chain.
_TRIAL_WARMUP = 50
_FIRST_CHECK = {"nuts": 400, "rwmh": 10_000}
_MOST_RESTARTS = 2
_LEAST_SCALES = 250  # draws of the latent scales that a chain keeps, and at most twice as many
_DIVERGING = list(STATS).index("diverging")


def scale_stride(draws: int) -> int:
    """A chain of this length has the latent scales of its first draw and of every such one."""
    return 1 << max(draws // _LEAST_SCALES, 1).bit_length() - 1


class Phase(IntEnum):
    SEARCH, START, WARMUP, SAMPLE, SCOUT = range(5)


class Progress(NamedTuple):
    phase: str
    done: int
    total: int
    worst_rhat: float  # NaN before the first check
    least_ess: float
    left: float = math.nan  # about how much work is left in all, in the units of `done`


@dataclass
class Place:
    """Where a run stands."""

    phase: int = Phase.SEARCH
    stage: int = 0  # the round of the search, or the window of warm-up
    misses: int = 0  # rounds in turn that found nothing new, or checks in turn without hope
    restarts: int = 0  # how often it went back to warm-up
    caution: int = 0  # how often it did so for divergences
    target: int = 0  # the draws of a chain at the next check
    promised: int = 0  # 1 if its draws were in a fit or an older checkpoint, and so must stay


class Rows(dict[int, list[Matrix]]):
    """By chain, the slices of rows that its pieces of work have returned."""

    def count(self, chain: int) -> int:
        return sum(map(len, self.get(chain, ())))

    def stacked(self) -> np.ndarray:
        """(chain, sweep, column), once every chain has as many."""
        whole = np.empty((len(self), self.count(0), self[0][0].shape[1]))
        for chain in range(len(self)):
            np.concatenate(self[chain], out=whole[chain])
            self[chain] = [whole[chain]]
        return whole


@dataclass
class Run:
    """`pieces` holds this stage's finished climbs, starts or curvatures, as tuples of arrays."""

    settings: Settings
    starts: Sequence[Mapping[str, float]] | None = None
    place: Place = field(default_factory=Place)
    checked: tuple[float, ...] = (math.nan,) * 3  # the worst R-hat, least ESS and draws needed
    local_modes: list[LocalMode] = field(default_factory=list)
    chains: warmup.Chains | None = None
    pieces: dict[int, tuple[np.ndarray, ...]] = field(default_factory=dict)
    lessons: Rows = field(default_factory=Rows)  # of this window, and their statistics
    lesson_stats: Rows = field(default_factory=Rows)
    draws: Rows = field(default_factory=Rows)
    stats: Rows = field(default_factory=Rows)
    scales: Rows = field(default_factory=Rows)  # of some draws: see `scale_stride`

    @property
    def _windows(self) -> list[int]:
        return adaptation.windows(self.settings.warmup)

    @property
    def _held(self) -> bool:
        """Whether this is a window of warm-up but the last."""
        return self.place.phase == Phase.WARMUP and self.place.stage < len(self._windows) - 1

    @property
    def _wanted(self) -> int:
        """The sweeps that each chain does in this stage."""
        if self.place.phase == Phase.WARMUP:
            return self._windows[self.place.stage]
        return self.settings.draws or self.place.target

    def _earlier(self, sweeper: Sweeper) -> Sequence[Mapping[str, float]]:
        """The draws from which chains start, if they do not start at peaks."""
        names = sweeper.layout.names
        last = (parts[-1][-1].tolist() for _, parts in sorted(self.draws.items()))
        return [dict(zip(names, row, strict=False)) for row in last] or self.starts or []

    def pending(self, sweeper: Sweeper) -> dict[int, tuple[Any, ...]]:
        """The work left in this stage: a task and its arguments, by piece or by chain."""
        place, settings = self.place, self.settings
        work: list[tuple[Any, ...]]
        if place.phase in (Phase.WARMUP, Phase.SAMPLE):
            return self._pending_sweeps(sweeper)
        if place.phase == Phase.SCOUT:
            draws, mixture = self.draws.stacked(), self.mixture(sweeper)
            left = (c for c in range(settings.chains) if c not in self.pieces)
            strays = {c: labelling.strays(sweeper.layout, mixture, draws[c]) for c in left}
            return {c: (tasks.scout, rows, self.local_modes) for c, rows in strays.items()}
        if place.phase == Phase.START:
            origins = warmup.origins(
                sweeper, settings.chains, self.local_modes, self._earlier(sweeper)
            )
            work = [(tasks.start, c, place.restarts, x) for c, x in enumerate(origins)]
        elif place.stage:
            work = [
                (tasks.later_climbs, place.stage, j, self.local_modes) for j in range(_LATER_PIECES)
            ]
        else:
            count = min(settings.chains, _FIRST_PIECES) if self._trial else _FIRST_PIECES
            firsts = [*[None] * count, *self._earlier(sweeper)[:count]]
            work = [(tasks.first_climb, j, x) for j, x in enumerate(firsts)]
        return {key: piece for key, piece in enumerate(work) if key not in self.pieces}

    @property
    def _trial(self) -> bool:
        return self.settings.warmup < _TRIAL_WARMUP

    def _pending_sweeps(self, sweeper: Sweeper) -> dict[int, tuple[Any, ...]]:
        place, chains, work = self.place, self.chains, dict[int, tuple[Any, ...]]()
        assert chains is not None
        warming = place.phase == Phase.WARMUP
        first = (place.restarts << 32) + sum(self._windows[: place.stage if warming else None])
        acceptance = adaptation.wanted_acceptance(self.settings.sampler, place.caution)
        for c, point in enumerate(chains.points):
            done = (self.lessons if warming else self.draws).count(c)
            if numbers := range(first + done, first + self._wanted):
                held = int(chains.held[c]) if self._held else None
                window = tasks.Window(first, acceptance, held) if warming else None
                state = point.copy(), chains.tuning, chains.steps[c].copy()
                work[c] = (tasks.sweeps, c, *state, numbers, window)
            elif sweeper.rotating and self._held and c not in self.pieces:
                work[c] = (tasks.survey, point.copy())
        return work

    def record(self, key: int, result: Any) -> None:
        """Take in the result of one piece of `pending` work."""
        phase, chains = self.place.phase, self.chains
        if phase in (Phase.SEARCH, Phase.SCOUT):
            self.pieces[key] = tuple(map(np.array, zip(*result, strict=True)))
        elif phase == Phase.START:
            self.pieces[key] = result
        elif phase == Phase.WARMUP and self.lessons.count(key) == self._wanted:
            self.pieces[key] = (result,)
        else:
            assert chains is not None
            # A checkpoint that is still to be written may hold the old arrays.
            points, steps = chains.points.copy(), chains.steps.copy()
            points[key], steps[key], *parts, scales = result
            self.chains = replace(chains, points=points, steps=steps)
            warming = phase == Phase.WARMUP
            if scales.size:
                self._keep_scales(key, scales)
            kept = (self.lessons, self.lesson_stats) if warming else (self.draws, self.stats)
            for rows, part in zip(kept, parts, strict=True):
                rows[key] = [*rows.get(key, ()), part]

    def _keep_scales(self, chain: int, new: Matrix) -> None:
        done = self.draws.count(chain)
        stride = scale_stride(done + len(new))
        old = [np.concatenate(self.scales[chain])[:: stride // scale_stride(done)]] if done else []
        self.scales[chain] = [np.concatenate([*old, new[-done % stride :: stride]])]

    def next_stage(self, sweeper: Sweeper) -> bool:
        """Close a stage that has no work left. Return False when the run is over."""
        pieces, self.pieces = [self.pieces[key] for key in sorted(self.pieces)], {}
        match self.place.phase:
            case Phase.SEARCH:
                self._close_round(self._add_peaks(pieces))
            case Phase.START:
                self._begin(sweeper, *map(np.array, zip(*pieces, strict=True)))
            case Phase.WARMUP:
                self._close_window(sweeper, [curvature for (curvature,) in pieces])
            case Phase.SAMPLE:
                self.place.phase = Phase.SCOUT
            case Phase.SCOUT:
                self._add_peaks(pieces)
                self.place.phase = Phase.SAMPLE
                if self.draws.count(0) >= self._wanted:
                    return self.settings.draws is None and self._check(sweeper)
        return True

    def _add_peaks(self, pieces: list[tuple[np.ndarray, ...]]) -> bool:
        """Return whether any of them is new and of some weight."""
        before = self.local_modes
        found = [LocalMode(*fields) for piece in pieces for fields in zip(*piece, strict=True)]
        self.local_modes = distinct(before + found)
        weighty = within(self.local_modes, _WORTH_A_ROUND)
        return any(not any(old.holds(peak.position) for old in before) for peak in weighty)

    def _close_round(self, fruitful: bool) -> None:
        place = self.place
        place.stage, place.misses = place.stage + 1, 0 if fruitful else place.misses + 1
        if self._trial or place.misses == 2 or place.stage == _ROUNDS:
            place.phase = Phase.START

    def _begin(self, sweeper: Sweeper, points: Matrix, curvatures: np.ndarray) -> None:
        count, place = self.settings.chains, self.place
        given = count if self._earlier(sweeper) else 0
        self.chains = warmup.begin(sweeper, count, self.local_modes, given, points, curvatures)
        chosen = len(warmup.chosen_peaks(self.local_modes)) if sweeper.sampler == "nuts" else 0
        self.local_modes = [
            peak._replace(tuned=j < chosen) for j, peak in enumerate(self.local_modes)
        ]
        first_check = min(_FIRST_CHECK[self.settings.sampler], self.settings.cap)
        place.target = max(first_check, *map(self.draws.count, range(count)))
        place.phase, place.stage, place.misses = Phase.WARMUP, -1, 0
        self._open_window()

    def _close_window(self, sweeper: Sweeper, curvatures: list[Matrix]) -> None:
        assert self.chains is not None
        window = self.lessons.stacked(), self.lesson_stats.stacked(), sweeper
        self.chains = warmup.close_window(self.chains, *window, curvatures if self._held else None)
        self.lessons, self.lesson_stats = Rows(), Rows()
        self._open_window()

    def _open_window(self) -> None:
        assert self.chains is not None
        self.place.stage += 1
        if self.place.stage == len(self._windows):
            self.place.phase = Phase.SAMPLE
        there = len(self.chains.points)
        wanted = max(there if self._held else 0, self.settings.chains)
        self.chains = self.chains.take(np.arange(wanted) % there)

    def _check(self, sweeper: Sweeper) -> bool:
        """Whether to go on: with about as many draws as are needed, or from a new warm-up."""
        place, settings, mixture = self.place, self.settings, self.mixture(sweeper)
        points, stats = self.draws.stacked(), self.stats.stacked()
        draws, length = points[..., : len(sweeper.layout.names)], points.shape[1]
        weights = stopping.weigh(self.labels(sweeper, mixture), np.exp(mixture.log_masses))
        standing = stopping.standing(draws, weights, stats[..., _DIVERGING : _DIVERGING + 1].sum(2))
        least_ess = np.fmin(standing.ess, standing.ess_tail).min()
        self.checked = standing.rhat.max(), least_ess, standing.need * length
        cap = stopping.most_draws(settings, points[:, 0].size)
        if standing.converged or length >= cap:
            return False
        may_restart = settings.sampler == "nuts" and not self._trial
        unknown = any(not peak.tuned for peak in warmup.chosen_peaks(self.local_modes))
        if may_restart and place.restarts < _MOST_RESTARTS and (unknown or standing.diverges):
            place.phase, place.restarts = Phase.START, place.restarts + 1
            place.caution += standing.diverges
            if not place.promised:
                self.draws, self.stats, self.scales = Rows(), Rows(), Rows()
            return True
        place.misses = place.misses + 1 if standing.is_hopeless(settings, length) else 0
        if place.misses >= 2:
            return False
        place.target = min(stopping.next_check(length, standing.need), cap)
        return True

    def mixture(self, sweeper: Sweeper) -> Mixture:
        """Every mode that counts, whether or not the sampler was tuned for it."""
        assert self.chains is not None
        return labelling.every_mode(
            sweeper.likelihood.moving, self.chains.tuning.mixture, self.local_modes
        )

    def labels(self, sweeper: Sweeper, mixture: Mixture) -> Indices:
        """The mode of each draw, (chain, draw)."""
        return np.array([labelling.label(sweeper.layout, mixture, x) for x in self.draws.stacked()])

    def progress(self) -> Progress:
        place, count, (rhat, ess, needed) = self.place, self.settings.chains, self.checked
        if place.phase in (Phase.SEARCH, Phase.START):
            searching = place.phase == Phase.SEARCH
            done = _LATER_PIECES * place.stage + len(self.pieces) * searching
            rounds = min(place.stage + (2 - place.misses + (not place.stage)) * searching, _ROUNDS)
            total = max(_LATER_PIECES * rounds, done)
            return Progress("looking for modes", done, total, rhat, ess)
        # Most runs need somewhat more than their first check.
        guess = 1.25 * place.target if math.isnan(needed) else max(needed, place.target)
        drawn = sum(map(self.draws.count, range(count)))
        left = count * (self.settings.draws or min(guess, self.settings.cap)) - drawn
        if place.phase != Phase.WARMUP:
            return Progress("sampling", drawn, count * self._wanted, rhat, ess, left)
        assert self.chains is not None
        there, total = len(self.chains.points), count * self.settings.warmup
        done = count * sum(self._windows[: place.stage])
        done += count * sum(map(self.lessons.count, range(there))) // there
        return Progress("warming up", done, total, rhat, ess, total - done + left * count / there)


def new_run(settings: Settings, starts: Sequence[Mapping[str, float]] | None = None) -> Run:
    """A run at its beginning. `starts` gives chains their first values."""
    return Run(settings, starts)
