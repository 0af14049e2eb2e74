"""The stages that make the filter's rows for the uncollapsed series."""

from typing import NamedTuple

import numpy as np

from datarich.kernels import system_matrices
from datarich.kernels.jit import Matrix, Vector
from datarich.statespace.stages.stage import Arrays, Problem, Stage


class FillSeriesTable(Stage[None]):
    """Put the free values of ψ, σ and the loadings into the series' table, beside the fixed."""

    def __init__(self, problem: Problem) -> None:
        layout, series = problem.layout, problem.rows.uncollapsed
        self._fixed = layout.fixed[series]
        self._parameters = problem.locate(layout.cells)
        free = problem.moving[self._parameters] - layout.cells.start
        rows = np.searchsorted(series, layout.rows[free])
        self._cells = rows * self._fixed.shape[1] + layout.columns[free]

    def apply(self, arrays: Arrays) -> None:
        arrays.table = self._fixed.copy()
        arrays.table.put(self._cells, arrays.parameters[self._parameters])

    def pullback(self, saved: None, gradient: Arrays) -> None:
        gradient.parameters[self._parameters] += gradient.table.take(self._cells)


class _Measured(NamedTuple):
    data: Matrix
    table: Matrix
    multipliers: Vector


class MeasureSeries(Stage[_Measured]):
    """Add a row for each uncollapsed series. Quasi-differencing makes its AR(1) error white."""

    def __init__(self, problem: Problem) -> None:
        self._rows = problem.rows.segments, problem.rows.plan, problem.rows.width

    def apply(self, arrays: Arrays) -> _Measured:
        saved = _Measured(arrays.data, arrays.table, arrays.multipliers)
        arrays.weights, arrays.noise, arrays.values = system_matrices.measure(
            *saved,
            *self._rows,
            arrays.imputation_variances,
            arrays.weights,
            arrays.values,
        )
        return saved

    def pullback(self, saved: _Measured, gradient: Arrays) -> None:
        grad_table, grad_multipliers = system_matrices.measure_adjoint(
            *saved, *self._rows, gradient.weights, gradient.noise, gradient.values
        )
        gradient.add("table", grad_table)
        gradient.add("multipliers", grad_multipliers)
