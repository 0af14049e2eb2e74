"""The stages that let measurement errors load on the filter's shocks, and so on each other."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.statespace.error_groups import cholesky_pullback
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
        count = layout.shocks + len(equation.sizes)
        self._columns = slice(rows.first_shock, rows.first_shock + count)
        self._shocks = rows.measured_shocks[:count]

        in_state = np.isin(self._series, rows.in_state)
        is_own = np.equal.outer(rows.series_of_rows, self._series) & ~in_state
        self._is_own = is_own.astype(float)  # (row, sharing series)
        self._in_state = np.flatnonzero(in_state)
        errors = np.searchsorted(rows.in_state, self._series[in_state])[:, None]
        self._R_rows, self._basis_rows = errors - len(rows.in_state), len(layout.concepts) + errors
        self._table_shape = len(rows.uncollapsed), layout.fixed.shape[1]

    def _cells(self, arrays: Arrays) -> tuple[tuple[Indices, Indices], tuple[Indices, Indices]]:
        """Return where R and `basis` have the loadings of the errors in the state."""
        return (self._R_rows, self._shocks), (self._basis_rows, len(arrays.T) + self._shocks)

    def apply(self, arrays: Arrays) -> _Loaded:
        saved = _Loaded(arrays.table[self._series, ERROR_SD, None], arrays.error_loadings)
        loadings = saved.sd * saved.loadings
        arrays.weights = arrays.weights.copy()
        arrays.weights[:, self._columns] += self._is_own @ loadings
        if len(self._in_state):
            arrays.R, arrays.basis = arrays.R.copy(), arrays.basis.copy()
            for matrix, cells in zip((arrays.R, arrays.basis), self._cells(arrays), strict=True):
                matrix[cells] += loadings[self._in_state]
        return saved

    def pullback(self, saved: _Loaded, gradient: Arrays) -> None:
        grad_loadings = self._is_own.T @ gradient.weights[:, self._columns]
        if len(self._in_state):
            in_R, in_basis = self._cells(gradient)
            grad_loadings[self._in_state] += gradient.R[in_R] + gradient.basis[in_basis]
        gradient.add("error_loadings", saved.sd * grad_loadings)
        grad_table = np.zeros(self._table_shape)
        grad_table[self._series, ERROR_SD] = np.vecdot(grad_loadings, saved.loadings)
        gradient.add("table", grad_table)


class _Started(NamedTuple):
    ar: Vector  # of the errors in the state, and then of the others
    sd: Vector  # of the others
    impacts: Matrix  # (error, shock of the filter)
    covariance: Matrix
    root: Matrix
    inverse: Matrix  # of the root
    slopes: Matrix  # of the other errors on those in the state, and then on their own shocks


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
        started = rows.started_by_shocks
        self._series = np.concatenate([rows.in_state, started])  # in `Arrays.table`
        self._table_shape = len(rows.uncollapsed), layout.fixed.shape[1]
        self._known = known = len(rows.in_state)
        self._sharing = np.searchsorted(np.flatnonzero(layout.sharing[rows.uncollapsed]), started)
        equation = layout.factor_equation
        assert equation
        self._shocks = rows.measured_shocks[: layout.shocks + len(equation.sizes)]
        self._loadings_shape = len(equation.sharing), len(self._shocks)
        self._own = np.diag(np.arange(len(self._series)) >= known).astype(float)
        # The first period's rows, and their weights on last period's errors and on those shocks.
        lagged_errors = rows.width + len(layout.concepts) + np.arange(known)
        count = rows.first_shock + len(rows.measured_shocks)
        columns = np.append(lagged_errors, np.arange(count - len(started), count))
        first_rows = np.searchsorted(np.flatnonzero(rows.seen[:, 0]), started)
        self._cells = first_rows[:, None] * count + columns

    def apply(self, arrays: Arrays) -> _Started | None:
        if not self._cells.size:
            return None
        known, table, loadings = self._known, arrays.table[self._series], arrays.error_loadings
        ar, sd = table[:, ERROR_AR], table[known:, ERROR_SD]
        # The other errors are divided by their σ, so that their own innovations have variance 1.
        impacts = np.zeros((len(ar), arrays.R.shape[1]))
        impacts[:known] = arrays.R[len(arrays.R) - known :]
        impacts[known:, self._shocks] = loadings[self._sharing]
        covariance = (impacts @ impacts.T + self._own) / (1 - ar[:, None] * ar)
        if not covariance.diagonal().all():  # an error whose σ is zero says nothing
            covariance += np.diag(covariance.diagonal() == 0)
        root, failed = lapack.dpotrf(covariance, lower=True)
        if failed:
            raise NoStateSpace
        inverse = lapack.dtrtri(root, lower=True)[0]
        slopes = root[known:].copy()
        slopes[:, :known] = slopes[:, :known] @ inverse[:known, :known]
        arrays.weights = arrays.weights.copy()
        arrays.weights.ravel()[self._cells] += (ar[known:] * sd)[:, None] * slopes
        return _Started(ar, sd, impacts, covariance, root, inverse, slopes)

    def pullback(self, saved: _Started | None, gradient: Arrays) -> None:
        if saved is None:
            return
        known, (ar, sd, impacts, covariance, root, inverse, slopes) = self._known, saved
        grad_weights = gradient.weights.take(self._cells)
        grad_product = np.vecdot(grad_weights, slopes)  # in ψ σ
        grad_root = np.zeros(root.shape)
        grad_root[known:] = (ar[known:] * sd)[:, None] * grad_weights
        through = grad_root[known:, :known] @ inverse[:known, :known].T
        grad_root[known:, :known] = through
        grad_root[:known, :known] = -slopes[:, :known].T @ through
        # Twice the gradient in the covariance, and then in that of the errors' innovations.
        grad_innovations = cholesky_pullback(inverse, root.T @ grad_root)
        grad_innovations /= 1 - ar[:, None] * ar
        grad_impacts = grad_innovations @ impacts

        grad_table = np.zeros(self._table_shape)
        grad_table[self._series, ERROR_AR] = (grad_innovations * covariance) @ ar
        grad_table[self._series[known:], ERROR_AR] += grad_product * sd
        grad_table[self._series[known:], ERROR_SD] = grad_product * ar[known:]
        gradient.add("table", grad_table)
        gradient.R[len(gradient.R) - known :] += grad_impacts[:known]
        grad_loadings = np.zeros(self._loadings_shape)
        grad_loadings[self._sharing] = grad_impacts[known:, self._shocks]
        gradient.add("error_loadings", grad_loadings)
