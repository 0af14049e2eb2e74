"""The stage that adds the factors of the information series as rows of the filter."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.kernels.system_matrices import FACTOR
from datarich.statespace.factors import MISSING, Orthonormal
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import SystemLayout
from datarich.statespace.stages.stage import Arrays, Problem, Stage


class _Measured(NamedTuple):
    parameters: Vector
    orthonormal: Orthonormal
    weights: Matrix  # (row of z, shock + factor)
    scales: Matrix | None  # (row of z, shock)


class MeasureFactors(Stage[_Measured]):
    """Add the rows z = G'(ε, v) of `statespace.factors`, in the periods that have factors.

    The factors load on the shocks before any scale, so their weights are divided by the scales.

    The added shocks are v, and then one for each leading component if h becomes a state. Before
    `first_projected` that state equals these shocks, and is observed in the last period that has h.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return layout.factor_equation is not None

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        equation = layout.factor_equation
        assert equation
        required.factors = equation.observed_cells != MISSING
        required.added_shocks += required.factors.shape[1]
        required.separate_periods |= equation.observed(equation.imputation_variances).any(axis=1)

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.rows
        equation = layout.factor_equation
        assert equation
        self._equation, self._shocks = equation, layout.shocks
        self._parameters = problem.locate(layout.factor_parameters)
        count, seen = len(equation.sizes), equation.observed_cells != MISSING

        own = np.flatnonzero(rows.series_of_rows == FACTOR)
        segments, columns = np.nonzero(seen[rows.segment_starts])  # of each of those rows
        of_z = columns < count
        self._segments, self._factors = segments[of_z], columns[of_z]
        self._is_factor = np.equal.outer(self._factors, np.arange(count)).astype(float)
        # Positions in the flattened weights.
        firsts = own * (rows.first_shock + len(rows.measured_shocks)) + rows.first_shock
        self._weight_cells = firsts[of_z, None] + np.arange(layout.shocks + count)
        self._state_cells = (firsts + layout.shocks + columns)[~of_z]

        # A period's rows end with its factors.
        periods = np.nonzero(seen)[0]
        after = (seen[:, ::-1].cumsum(axis=1)[:, ::-1])[seen]
        self._value_cells = periods, rows.count_by_period[periods] - after
        self._data_cells = equation.observed_cells[seen]
        self._values = np.zeros((layout.periods, rows.most_rows))
        self._values[self._value_cells] = equation.factors.take(self._data_cells)
        self._noise = np.zeros((len(rows.plan), 1))
        variances = equation.observed(equation.imputation_variances)
        self._noise[own, 0] = variances[rows.segment_starts[segments], columns]

    def apply(self, arrays: Arrays) -> _Measured:
        parameters = arrays.parameters[self._parameters]
        orthonormal = self._equation.orthonormal(parameters)
        own, scales = orthonormal.G.T.take(self._factors, axis=0), None
        if len(arrays.scales):
            scales = arrays.scales[self._segments, : self._shocks]
            own[:, : self._shocks] /= scales
        weights = arrays.weights.copy()
        weights.put(self._weight_cells, own)
        weights.put(self._state_cells, 1.0)
        arrays.weights, arrays.factor_loadings = weights, orthonormal.G
        arrays.values = arrays.values + self._values
        arrays.noise = arrays.noise + self._noise
        arrays.log_constant -= self._equation.log_density
        return _Measured(parameters, orthonormal, own, scales)

    def pullback(self, saved: _Measured, gradient: Arrays) -> None:
        equation, shocks = self._equation, slice(self._shocks)
        grad_own = gradient.weights.take(self._weight_cells)
        gradient.weights.put(self._weight_cells, 0.0)
        gradient.weights.put(self._state_cells, 0.0)
        if saved.scales is not None:
            grad_own[:, shocks] /= saved.scales
            by_row = (grad_own * saved.weights)[:, shocks]
            np.subtract.at(gradient.scales[:, shocks], self._segments, by_row)
        gradient.add("factor_loadings", grad_own.T @ self._is_factor)
        grad_A = saved.orthonormal.pullback(gradient.factor_loadings)
        score = gradient.parameters[self._parameters]
        equation.signal.pullback(saved.parameters, grad_A[:, : equation.surprises], score)
        equation.leading.pullback(saved.parameters, grad_A[:, equation.surprises :], score)

    def factor_gradient(self, values_gradient: Matrix) -> Matrix:
        """Return the gradient in the factors (period, factor), from that in the filter's values."""
        gradient = np.zeros(self._equation.factors.shape)
        gradient.put(self._data_cells, values_gradient[self._value_cells])
        return gradient
