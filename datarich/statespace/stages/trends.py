"""The stage for Dynare's `observation_trends`: a concept's mean grows by its slope each period."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.statespace.layout import SystemLayout
from datarich.statespace.stages.stage import Arrays, Path, Problem, Stage


class _Segment(NamedTuple):
    """One segment's part of the filter's arrays, for this period's concepts and the last's."""

    values: tuple[slice, slice]
    weights: tuple[slice, Indices]
    times: Matrix  # (period, concept): what multiplies each slope


class _Detrended(NamedTuple):
    tape: Vector
    weights: Matrix
    slopes: Vector


class RemoveTrends(Stage[_Detrended]):
    """Subtract from the filter's values what the concepts' linear trends add to each row."""

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return len(layout.linearisation.slopes.entries) > 0

    def __init__(self, problem: Problem) -> None:
        self._slopes = problem.layout.linearisation.slopes
        self._origins = origins = problem.layout.trend_origins
        concepts = np.arange(len(origins))
        columns = np.concatenate([concepts, problem.rows.width + concepts])
        first_times = np.concatenate([origins, origins - 1])
        self._segments = [
            _Segment(
                values=(slice(start, start + length), slice(count)),
                weights=(slice(first_row, first_row + count), columns),
                times=first_times + np.arange(start, start + length)[:, None],
            )
            for start, length, first_row, count, *_ in problem.rows.segments.tolist()
        ]

    def apply(self, arrays: Arrays) -> _Detrended:
        slopes = self._slopes.of(arrays.tape)[:, 0]
        both, values = np.tile(slopes, 2), arrays.values.copy()
        for segment in self._segments:
            values[segment.values] -= (segment.times * both) @ arrays.weights[segment.weights].T
        arrays.values = values
        return _Detrended(arrays.tape, arrays.weights, slopes)

    def pullback(self, saved: _Detrended, gradient: Arrays) -> None:
        both = np.tile(saved.slopes, 2)
        grad_both = np.zeros(len(both))
        for segment in self._segments:
            weighted = gradient.values[segment.values].T @ segment.times
            gradient.weights[segment.weights] -= weighted * both
            grad_both -= (weighted * saved.weights[segment.weights]).sum(axis=0)
        grad_tape = np.zeros(len(saved.tape))
        self._slopes.add_to(grad_tape, grad_both.reshape(2, -1).sum(axis=0))
        gradient.add("tape", grad_tape)

    def adjust_path(self, saved: _Detrended, path: Path, shocks: Matrix) -> Path:
        times = self._origins + np.arange(len(path.concepts))[:, None]
        return path._replace(concepts=path.concepts + saved.slopes * times)
