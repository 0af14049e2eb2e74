"""The stage that adds the factors of the information series as rows of the filter."""

from typing import NamedTuple

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Matrix, Vector
from datarich.kernels.system_matrices import FACTOR
from datarich.kernels.tree_filter import FIRST_ROW, LENGTH
from datarich.statespace.factors import FactorRows
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import SystemLayout
from datarich.statespace.stages.stage import Arrays, Problem, Stage


class MeasuredFactors(NamedTuple):
    parameters: Vector
    rows: FactorRows
    weights: np.ndarray  # (segment, factor, shock), as the filter has them
    scales: np.ndarray | None  # (segment, 1, shock)


class MeasureFactors(Stage[MeasuredFactors]):
    """Add the rows y = A'ε + v of `statespace.factors`, in the periods that have factors.

    The factors load on the shocks before any scale, so their weights are divided by the scales.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return layout.factor_equation is not None

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        assert layout.factor_equation
        required.factors = np.isfinite(layout.factor_equation.factors)
        required.measured_shocks = layout.shocks
        required.separate_periods |= layout.factor_equation.imputed

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.rows
        assert layout.factor_equation
        self._equation, self._shocks = layout.factor_equation, layout.shocks
        self._parameters = problem.locate(layout.factor_parameters)

        # The filter's row for each (segment that has factors, factor).
        own = np.flatnonzero(rows.series_of_rows == FACTOR).reshape(-1, len(self._equation.sizes))
        self._segments = rows.segment_of_rows[own[:, 0]]
        self._starts = rows.segment_starts[self._segments]
        # Positions in the flattened weights (segment, factor, shock) and values (period, factor).
        shock_columns = np.arange(rows.width - layout.shocks, rows.width)
        self._weight_cells = own[..., None] * 2 * rows.width + shock_columns
        segments = rows.segments[self._segments]
        columns = np.repeat(own - segments[:, FIRST_ROW, None], segments[:, LENGTH], axis=0)
        self._periods = np.flatnonzero(self._equation.seen)
        self._value_cells = self._periods[:, None] * rows.most_rows + columns
        self._imputed = np.flatnonzero(self._equation.imputed).tolist()

    def apply(self, arrays: Arrays) -> MeasuredFactors:
        parameters = arrays.parameters[self._parameters]
        rows = self._equation.rows(parameters)
        weights = np.empty(self._weight_cells.shape)
        weights[:] = rows.weights.T
        scales = None
        if len(arrays.scales):
            scales = arrays.scales[self._segments, None, : self._shocks]
            weights /= scales
        values, log_constant = rows.values.copy(), rows.log_constant
        for period in self._imputed:
            whitener, log_density = self._equation.whiten_imputed(rows, period)
            segment = np.searchsorted(self._starts, period)
            position = np.searchsorted(self._periods, period)
            weights[segment] = whitener @ weights[segment]
            values[position] = whitener @ values[position]
            log_constant += log_density
        arrays.weights = _added(arrays.weights, self._weight_cells, weights)
        arrays.values = _added(arrays.values, self._value_cells, values)
        arrays.log_constant += log_constant
        return MeasuredFactors(parameters, rows, weights, scales)

    def pullback(self, saved: MeasuredFactors, gradient: Arrays) -> None:
        if self._imputed:
            raise EstimationError("there is no score where the factors rest on parts of a period.")
        grad_weights = gradient.weights.take(self._weight_cells)
        if saved.scales is not None:
            grad_weights /= saved.scales
            grad_scales = (grad_weights * saved.weights).sum(axis=1)
            gradient.scales[self._segments, : self._shocks] -= grad_scales
        grad_values = gradient.values.take(self._value_cells)
        gradient.parameters[self._parameters] += self._equation.pullback(
            saved.parameters, saved.rows, grad_weights.sum(axis=0).T, grad_values
        )

    def factor_gradient(self, saved: MeasuredFactors, values_gradient: Matrix) -> Matrix:
        """Return the gradient in the factors (period, factor), from that in the filter's values."""
        gradient = np.zeros(self._equation.factors.shape)
        gradient[self._periods] = values_gradient.take(self._value_cells)
        for period in self._imputed:
            whitener, _ = self._equation.whiten_imputed(saved.rows, period)
            gradient[period] = gradient[period] @ whitener
        return gradient @ saved.rows.root


def _added(matrix: Matrix, cells: np.ndarray, amounts: np.ndarray) -> Matrix:
    result = matrix.copy()
    result.ravel()[cells] += amounts
    return result
