"""The stages that let measurement errors load on the filter's shocks, and so on each other."""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.kernels.system_matrices import start_errors, start_errors_adjoint
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import ERROR_AR, ERROR_SD, SystemLayout
from datarich.statespace.stages.stage import Arrays, NoStateSpace, Problem, Stage


class _Shared(NamedTuple):
    parameters: Vector
    gamma: Matrix
    on_v: Matrix  # the part of u that belongs to s, in terms of v


class ShareErrors(Stage[_Shared]):
    """Write γ'u of `statespace.factors` as loadings on the shocks v."""

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool(layout.sharing.any())

    def __init__(self, problem: Problem) -> None:
        layout = problem.layout
        equation = layout.factor_equation
        assert equation
        self._gamma, self._shocks = equation.shared, layout.shocks
        self._parameters = problem.locate(layout.factor_parameters)
        self._of_s = slice(layout.shocks, layout.shocks + equation.surprises)

    def apply(self, arrays: Arrays) -> _Shared:
        parameters, G = arrays.parameters[self._parameters], arrays.factor_loadings
        gamma, on_v = self._gamma.matrix(parameters), G[self._of_s]
        arrays.error_loadings = np.zeros((len(gamma), len(G)))
        arrays.error_loadings[:, self._shocks :] = gamma @ on_v
        return _Shared(parameters, gamma, on_v)

    def pullback(self, saved: _Shared, gradient: Arrays) -> None:
        grad_loadings = gradient.error_loadings[:, self._shocks :]
        score = gradient.parameters[self._parameters]
        self._gamma.pullback(saved.parameters, grad_loadings @ saved.on_v.T, score)
        grad_G = np.zeros((gradient.error_loadings.shape[1], grad_loadings.shape[1]))
        grad_G[self._of_s] = saved.gamma.T @ grad_loadings
        gradient.add("factor_loadings", grad_G)


class _Loaded(NamedTuple):
    sd: Matrix  # σ, as a column
    loadings: Matrix


class LoadErrorsOnShocks(Stage[_Loaded]):
    """Add σ times `error_loadings` times the shocks to the innovation of each sharing error.

    That is a loading of the series' quasi-differenced row, and adds no state. An error that is in
    the state gets it in its own equation. Scales multiply only the rest of the innovation.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool(layout.sharing.any())

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        # Before a late start, the error would take in shocks that other rows observe.
        required.errors_in_state |= layout.sharing & layout.persistent & np.isnan(layout.data[:, 0])

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.rows
        equation = layout.factor_equation
        assert equation
        self._series = np.flatnonzero(layout.sharing[rows.uncollapsed])  # in `Arrays.table`
        shocks = rows.measured_shocks[: layout.shocks + len(equation.sizes)]
        self._table_shape = len(rows.uncollapsed), layout.fixed.shape[1]
        self._sd_cells = self._series[:, None] * layout.fixed.shape[1] + ERROR_SD
        self._columns = slice(rows.first_shock, rows.first_shock + len(shocks))

        in_state = np.isin(self._series, rows.in_state)
        is_own = np.equal.outer(rows.series_of_rows, self._series) & ~in_state
        self._is_own = is_own.astype(float)  # (row, sharing series)
        # The errors end the state, and follow the concepts in `basis`. Columns count from the end.
        self._in_state = np.flatnonzero(in_state)
        errors = np.searchsorted(rows.in_state, self._series[in_state])[:, None]
        columns = shocks - rows.measured_shocks[-1] - 1
        self._R_cells = errors - len(rows.in_state), columns
        self._basis_cells = len(layout.concepts) + errors, columns - 1

    def apply(self, arrays: Arrays) -> _Loaded:
        saved = _Loaded(arrays.table.take(self._sd_cells), arrays.error_loadings)
        loadings = saved.sd * saved.loadings
        arrays.weights = arrays.weights.copy()
        arrays.weights[:, self._columns] += self._is_own @ loadings
        if len(self._in_state):
            arrays.R, arrays.basis = arrays.R.copy(), arrays.basis.copy()
            own = loadings.take(self._in_state, axis=0)
            arrays.R[self._R_cells] += own
            arrays.basis[self._basis_cells] += own
        return saved

    def pullback(self, saved: _Loaded, gradient: Arrays) -> None:
        grad_loadings = self._is_own.T @ gradient.weights[:, self._columns]
        if len(self._in_state):
            grad_own = gradient.R[self._R_cells] + gradient.basis[self._basis_cells]
            grad_loadings[self._in_state] = grad_own
        grad_table = np.zeros(self._table_shape)
        grad_table.put(self._sd_cells, np.vecdot(grad_loadings, saved.loadings))
        gradient.add("table", grad_table)
        gradient.add("error_loadings", saved.sd * grad_loadings)


class _Started(NamedTuple):
    impacts: Matrix  # of the errors in the state and then of the others, (error, filter's shock)
    ar: Vector
    sd: Vector  # of the others
    factored: tuple[Matrix, Matrix, Matrix, Matrix]  # the result of `start_errors`


class StartSharedErrors(Stage[_Started | None]):
    """Start the sharing errors from their joint stationary distribution.

    The filter does that for the errors in the state. The first row of each of the others has the
    term ψ e(0), where e(0) is its error before the sample. That is written as a regression on the
    errors in the state, plus the Cholesky factor of what is left times the last added shocks.

    The others must be independent of the model's states. So an error that loads on the model's own
    shocks has to be in the state, and then all must be.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool((layout.sharing & layout.persistent).any())

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        required.started_by_shocks = layout.sharing & layout.persistent

    def __init__(self, problem: Problem) -> None:
        layout, rows = problem.layout, problem.rows
        equation, started = layout.factor_equation, rows.started_by_shocks
        assert equation
        self._known = known = len(rows.in_state)
        shocks = rows.measured_shocks[: layout.shocks + len(equation.sizes)]
        self._table_shape = len(rows.uncollapsed), layout.fixed.shape[1]
        self._loadings_shape = len(equation.sharing), len(shocks)

        # All the cells below are positions in flattened arrays.
        self._ar_cells = np.append(rows.in_state, started) * layout.fixed.shape[1] + ERROR_AR
        self._sd_cells = started * layout.fixed.shape[1] + ERROR_SD
        sharing = np.searchsorted(np.flatnonzero(layout.sharing[rows.uncollapsed]), started)
        self._loading_cells = sharing[:, None] * len(shocks) + np.arange(len(shocks))
        others = known + np.arange(len(started))
        self._impact_cells = others[:, None] * (rows.measured_shocks[-1] + 1) + shocks
        # The first period's rows, and their weights on last period's errors and on those shocks.
        lagged_errors = rows.width + len(layout.concepts) + np.arange(known)
        count = rows.first_shock + len(rows.measured_shocks)
        columns = np.append(lagged_errors, np.arange(count - len(started), count))
        first_rows = np.searchsorted(np.flatnonzero(rows.seen[:, 0]), started)
        self._cells = first_rows[:, None] * count + columns

    def apply(self, arrays: Arrays) -> _Started | None:
        if not self._cells.size:
            return None
        known = self._known
        ar, sd = arrays.table.take(self._ar_cells), arrays.table.take(self._sd_cells)
        # The other errors are divided by their σ, so that their own innovations have variance 1.
        impacts = np.zeros((len(ar), arrays.R.shape[1]))
        impacts[:known] = arrays.R[len(arrays.R) - known :]
        impacts.put(self._impact_cells, arrays.error_loadings.take(self._loading_cells))
        factored = start_errors(impacts, ar, known)
        slopes = factored[-1]
        if math.isnan(slopes[-1, -1]):
            raise NoStateSpace
        arrays.weights = arrays.weights.copy()
        arrays.weights.ravel()[self._cells] += (ar[known:] * sd)[:, None] * slopes
        return _Started(impacts, ar, sd, factored)

    def pullback(self, saved: _Started | None, gradient: Arrays) -> None:
        if saved is None:
            return
        known, (impacts, ar, sd, factored) = self._known, saved
        grad_weights = gradient.weights.take(self._cells)
        grad_product = np.vecdot(grad_weights, factored[-1])  # in ψ σ
        grad_slopes = (ar[known:] * sd)[:, None] * grad_weights
        grad_impacts, grad_ar = start_errors_adjoint(impacts, ar, *factored, grad_slopes)
        grad_ar[known:] += grad_product * sd

        grad_table, grad_loadings = np.zeros(self._table_shape), np.zeros(self._loadings_shape)
        grad_table.put(self._ar_cells, grad_ar)
        grad_table.put(self._sd_cells, grad_product * ar[known:])
        grad_loadings.put(self._loading_cells, grad_impacts.take(self._impact_cells))
        gradient.add("table", grad_table)
        gradient.add("error_loadings", grad_loadings)
        gradient.R[len(gradient.R) - known :] += grad_impacts[:known]
