"""The whole state of an estimation, and the order of its stages.

A run searches for modes, starts its chains, warms up window by window, and samples. Within a
stage the pieces of work are independent. Between stages the chains pool what they have learnt.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.sampling import adaptation, diagnostics, tasks
from datarich.sampling.jumps import NO_JUMPS, Jumps, fit_jumps
from datarich.sampling.search import Mode, Search, distinct_modes
from datarich.sampling.settings import Settings
from datarich.sampling.sweep import STATS, Sweeper, Tuning

# The climbs done by the end of each round of the search.
_CLIMBS = (12, 18, 24, 30, 36, 42, 48, 54, 60)
# A run with so short a warm-up is a trial, and climbs once for each chain.
_TRIAL_WARMUP = 50
_STARTING = len(_CLIMBS)
_FIRST_WINDOW = _STARTING + 1
_FIRST_CHECK = {"nuts": 400, "rwmh": 10_000}
_MOST_NUMBERS = 50_000_000  # stored by a run that stops by itself: 400 MB
_STEP_SIZE = list(STATS).index("step_size")


class Progress(NamedTuple):
    phase: str
    done: int
    total: int
    worst_rhat: float  # NaN before the first check
    least_ess: float


@dataclass
class Run:
    """`pieces` holds the finished climbs, starts and curvatures of this stage, by name."""

    settings: Settings
    starts: Sequence[Mapping[str, float]] | None = None
    stage: int = 0
    target: int = 0  # the draws of a chain at the next check
    checked: tuple[float, float] = (math.nan, math.nan)
    tuning: Tuning = field(default_factory=lambda: Tuning(np.zeros((0, 0))))
    pieces: dict[str, np.ndarray] = field(default_factory=dict)
    points: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    steps: Matrix = field(default_factory=lambda: np.zeros(0))
    rows: list[list[Matrix]] = field(default_factory=list)  # of this window, or the draws
    stats: list[list[Matrix]] = field(default_factory=list)

    @property
    def _windows(self) -> list[int]:
        return adaptation.windows(self.settings.warmup)

    @property
    def _trial(self) -> bool:
        return self.settings.warmup < _TRIAL_WARMUP

    @property
    def _sampling(self) -> bool:
        return self.stage >= _FIRST_WINDOW + len(self._windows)

    @property
    def _windows_left(self) -> int:
        return _FIRST_WINDOW + len(self._windows) - 1 - self.stage

    def _done(self, chain: int) -> int:
        return sum(len(part) for part in self.stats[chain])

    def _wanted(self) -> int:
        """The sweeps that each chain does in this stage."""
        if not self._sampling:
            return self._windows[self.stage - _FIRST_WINDOW]
        return self.settings.draws or self.target

    def _climbs(self, count: int) -> list[Mode]:
        found = [self.pieces.get(f"climb/{index}") for index in range(count)]
        return [Mode(row[:-1], row[-1]) for row in found if row is not None]

    def pending(self, sweeper: Sweeper) -> dict[int, tuple[Any, ...]]:
        """The work left in this stage: a task and its arguments, by climb or by chain."""
        chains = range(self.settings.chains)
        if self.stage < _STARTING:
            first = _CLIMBS[self.stage - 1] if self.stage else 0
            best = max(self._climbs(first), key=lambda mode: mode.log_density, default=None)
            last = self.settings.chains if self._trial else _CLIMBS[self.stage]
            left = (
                j for j in range(first, min(last, _CLIMBS[-1])) if f"climb/{j}" not in self.pieces
            )
            return {j: (tasks.climb, j, best and best.values) for j in left}
        if self.stage == _STARTING:
            # Chains start in different modes, so that R-hat tells if they cannot mix.
            modes = distinct_modes(Search(sweeper), self._climbs(_CLIMBS[-1]))
            origins: Sequence[Any] = self.starts or [mode.values for mode in modes]
            left = (c for c in chains if f"start/{c}" not in self.pieces)
            return {c: (tasks.start, c, origins[c % len(origins)]) for c in left}
        before = sum(self._windows[: self.stage - _FIRST_WINDOW])
        window_start = None if self._sampling else before
        work: dict[int, tuple[Any, ...]] = {}
        for c in chains:
            if numbers := range(before + self._done(c), before + self._wanted()):
                state = self.points[c].copy(), self.tuning, float(self.steps[c])
                work[c] = (tasks.sweeps, c, *state, numbers, window_start)
            elif (
                sweeper.rotating and self._windows_left > 0 and f"curvature/{c}" not in self.pieces
            ):
                work[c] = (tasks.survey, self.points[c].copy())
        return work

    def record(self, key: int, result: Any) -> None:
        """Take in the result of one piece of `pending` work."""
        if self.stage < _STARTING:
            self.pieces[f"climb/{key}"] = result
        elif self.stage == _STARTING:
            self.pieces[f"start/{key}"], self.pieces[f"curvature/{key}"] = result
        elif self._done(key) == self._wanted():
            self.pieces[f"curvature/{key}"] = result
        else:
            self.points[key], self.steps[key], rows, stats = result
            self.rows[key].append(rows)
            self.stats[key].append(stats)

    def next_stage(self, sweeper: Sweeper) -> bool:
        """Close a stage that has no work left. Return False when the run is over."""
        if self._sampling:
            return self.settings.draws is None and self._raise_target(len(sweeper.layout.names))
        if self.stage < _STARTING:
            self.stage = _STARTING - 1 if self._searched_enough() else self.stage
        elif self.stage == _STARTING:
            self._begin()
        elif self.stage > _STARTING:
            self._adapt()
        self.stage += 1
        return True

    def _searched_enough(self) -> bool:
        """If the first round finds one mode only, or two rounds in turn find none better."""
        heights = [mode.log_density for mode in self._climbs(_CLIMBS[self.stage])]
        if self.stage == 0:
            return self._trial or max(heights) - min(heights) < 0.1
        return self.stage >= 2 and max(heights) < max(heights[: _CLIMBS[self.stage - 2]]) + 1

    def _begin(self) -> None:
        chains = range(self.settings.chains)
        self.points = np.array([self.pieces[f"start/{c}"] for c in chains])
        self._take_curvature([])
        self.steps = np.full(
            len(chains), adaptation.first_step(self.settings.sampler, len(self.tuning.factor))
        )
        self.rows, self.stats = [[] for _ in chains], [[] for _ in chains]
        self.target = min(_FIRST_CHECK[self.settings.sampler], self.settings.cap)

    def _take_curvature(self, others: list[np.ndarray]) -> None:
        """Make the metric from the mean of the chains' curvatures and `others`."""
        own = [self.pieces[f"curvature/{c}"] for c in range(self.settings.chains)]
        covariance = np.linalg.inv(np.mean(own + others, axis=0))
        self.tuning, self.pieces = Tuning(np.ascontiguousarray(np.linalg.cholesky(covariance))), {}

    def _adapt(self) -> None:
        rows, stats = self.collected()
        self.steps[:] = adaptation.settled_steps(stats[..., _STEP_SIZE])
        if self.pieces:
            earlier = np.linalg.inv(self.tuning.factor @ self.tuning.factor.T)
            self._take_curvature([earlier] * 2)
        elif self._windows_left and len(self.tuning.factor):
            positions, gradients = np.split(rows, [len(self.tuning.factor)], axis=2)
            factor = adaptation.refit_metric(self.tuning.factor, positions, gradients)
            jumping = self._windows_left == 1 and gradients.size
            jumps = fit_jumps(positions, gradients, factor) if jumping else NO_JUMPS
            self.tuning = Tuning(np.ascontiguousarray(factor), jumps)
        self.rows, self.stats = [[] for _ in rows], [[] for _ in rows]

    def _raise_target(self, parameters: int) -> bool:
        """Check convergence, and if it is not reached ask for about as many draws as it needs."""
        draws = self.collected()[0][..., :parameters]
        rhat = float(np.nan_to_num(diagnostics.rhat(draws), nan=2.0, posinf=2.0).max(initial=1))
        ess = float(np.nan_to_num(diagnostics.bulk_ess(draws), nan=1.0).min(initial=np.inf))
        self.checked, done = (rhat, ess), draws.shape[1]
        shortfall = max((rhat - 1) / (diagnostics.MOST_RHAT - 1), diagnostics.LEAST_ESS / ess)
        cap = min(self.settings.cap, max(_MOST_NUMBERS // self.points.size, 500))
        if (rhat <= diagnostics.MOST_RHAT and ess >= diagnostics.LEAST_ESS) or done >= cap:
            return False
        self.target = min(math.ceil(done * min(max(shortfall, 1.15), 1.5)), cap)
        return True

    def collected(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the statistics, (chain, sweep, column), once every chain has as many."""
        whole = []
        for parts in (self.rows, self.stats):
            joined = np.empty((len(parts), self._done(0), parts[0][0].shape[1]))
            for chain, pieces in enumerate(parts):
                np.concatenate(pieces, out=joined[chain])
                parts[chain] = [joined[chain]]
            whole.append(joined)
        return whole[0], whole[1]

    def progress(self) -> Progress:
        chains = self.settings.chains
        if self.stage < _FIRST_WINDOW:
            done = len(self._climbs(_CLIMBS[-1]))
            planned = max(done, 1) if self.stage == _STARTING else _CLIMBS[max(self.stage, 2)]
            return Progress("looking for modes", done, planned, *self.checked)
        done = sum(self._done(chain) for chain in range(chains))
        if self._sampling:
            return Progress("sampling", done, chains * self._wanted(), *self.checked)
        done += chains * sum(self._windows[: self.stage - _FIRST_WINDOW])
        return Progress("warming up", done, chains * self.settings.warmup, *self.checked)

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Everything but the settings and `starts`, as plain numeric arrays."""
        arrays = {
            "stage": np.array([self.stage, self.target]),
            "checked": np.array(self.checked),
            "points": self.points,
            "steps": self.steps,
            "factor": self.tuning.factor,
        }
        arrays |= {f"jumps/{name}": part for name, part in self.tuning.jumps._asdict().items()}
        for name, parts in (("draws", self.rows), ("stats", self.stats)):
            for chain, pieces in enumerate(parts):
                if len(pieces) > 1:
                    pieces[:] = [np.concatenate(pieces)]
                arrays |= {f"{name}/{chain}": whole for whole in pieces}
        return arrays | self.pieces

    @staticmethod
    def from_arrays(
        settings: Settings,
        arrays: Mapping[str, np.ndarray],
        starts: Sequence[Mapping[str, float]] | None = None,
    ) -> "Run":
        """The inverse of `to_arrays`. `settings` may ask for more draws than before."""
        arrays = {name: np.array(arrays[name], order="C") for name in arrays}
        stage, target = arrays["stage"].tolist()
        jumps = Jumps(*(arrays[f"jumps/{name}"] for name in Jumps._fields))
        pieces = {
            n: a for n, a in arrays.items() if n.startswith(("climb/", "start/", "curvature/"))
        }
        rows, stats = (
            [
                [arrays[key]] if (key := f"{name}/{c}") in arrays else []
                for c in range(settings.chains)
            ]
            for name in ("draws", "stats")
        )
        checked, tuning = tuple(arrays["checked"].tolist()), Tuning(arrays["factor"], jumps)
        points, steps = arrays["points"], arrays["steps"]
        return Run(
            settings, starts, stage, target, checked, tuning, pieces, points, steps, rows, stats
        )


def new_run(settings: Settings, starts: Sequence[Mapping[str, float]] | None = None) -> Run:
    """A run at its beginning. `starts` gives chains their first values, and skips the search."""
    return Run(settings, starts, _STARTING if starts else 0)
