"""`observation_trends`: a concept's mean grows by its slope each period."""

from dataclasses import dataclass

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Trends:
    """Takes the trends out of the filter's values. `clock` has each concept's time in period 0."""

    clock: Vector
    segments: Indices

    def _parts(
        self, weights: Matrix
    ) -> list[tuple[tuple[slice, slice], tuple[slice, Indices], Matrix]]:
        """Each segment's values, its weights on the concepts now and before, and their times."""
        r, now = len(self.clock), weights.shape[1] // 2
        columns, first = np.r_[:r, now : now + r], np.r_[self.clock, self.clock - 1]
        return [
            (
                np.s_[start : start + length, :count],
                (slice(top, top + count), columns),
                first + np.arange(start, start + length)[:, None],
            )
            for start, length, top, count, *_ in self.segments.tolist()
        ]

    def remove(self, slopes: Vector, weights: Matrix, values: Matrix) -> None:
        for cells, rows, times in self._parts(weights):
            values[cells] -= (times * np.tile(slopes, 2)) @ weights[rows].T

    def pullback(
        self, slopes: Vector, weights: Matrix, weights_bar: Matrix, values_bar: Matrix
    ) -> Vector:
        """The gradient in the slopes. That in the weights is added to."""
        total = np.zeros(2 * len(slopes))
        for cells, rows, times in self._parts(weights):
            both = values_bar[cells].T @ times
            weights_bar[rows] -= both * np.tile(slopes, 2)
            total -= (both * weights[rows]).sum(axis=0)
        return total.reshape(2, -1).sum(axis=0)
