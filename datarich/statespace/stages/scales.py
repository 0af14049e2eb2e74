"""How the changing variances of `statespace.volatility` reach the filter.

The shocks, and the errors that are states, are scaled by segment. The other errors are scaled by
row. So a period that has a scale of its own is a segment of its own.
"""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.system_matrices import COLLAPSED
from datarich.statespace.collapse import Collapsed
from datarich.statespace.filter_rows import FilterRows, RowRequirements
from datarich.statespace.layout import Mask, SystemLayout
from datarich.statespace.stages.stacks import Stack
from datarich.statespace.stages.stage import Arrays, Path, Problem, Stage
from datarich.statespace.volatility import after_one, observed_after_imputation


class _Cells:
    """Picks the filter's entries from arrays that have one for each period."""

    def __init__(self, rows: FilterRows) -> None:
        self._in_state, self._starts = rows.uncollapsed[rows.in_state], rows.segment_starts
        self.periods_of_rows: Indices = self._starts[rows.segment_of_rows]
        self.series_rows: Indices = np.flatnonzero(rows.series_of_rows >= 0)
        series = rows.uncollapsed[rows.series_of_rows[self.series_rows]]
        self.of_series_rows = series, self.periods_of_rows[self.series_rows]  # (series, period)

    def by_segment(self, of_shocks: np.ndarray, of_errors: np.ndarray) -> np.ndarray:
        """Return (segment, column of R), from arrays (period, shock) and (series, period)."""
        return np.hstack([of_shocks, of_errors[self._in_state].T])[self._starts]


class FixedScales:
    """Student's scales and the imputation variances.

    They stay fixed while the parameters move, so they are set before the first stage.
    """

    @staticmethod
    def require(
        layout: SystemLayout, seen: Mask, latent_periods: Mask | bool, required: RowRequirements
    ) -> None:
        imputed = layout.imputation_variances
        required.errors_in_state |= layout.persistent & observed_after_imputation(seen, imputed)
        required.separate_periods |= imputed.any(axis=0)
        if layout.volatility.student.names:
            required.separate_periods |= latent_periods

    def __init__(self, problem: Problem) -> None:
        self._layout, self._cells = problem.layout, _Cells(problem.rows)

    def apply(self, start: Collapsed, latent: Matrix | None) -> tuple[Collapsed, Matrix]:
        """Return `start` with the scales, and the errors' squared scales (series, period)."""
        layout, cells = self._layout, self._cells
        of_shocks = layout.volatility.of_shocks(None, latent, layout.periods)
        of_errors = layout.volatility.of_errors(None, latent, layout.series, layout.periods)
        multipliers, added = start.multipliers.copy(), start.imputation_variances.copy()
        multipliers[cells.series_rows] = of_errors[cells.of_series_rows] ** 2
        added[cells.series_rows] = layout.imputation_variances[cells.of_series_rows]
        scaled = start._replace(
            scales=cells.by_segment(of_shocks, of_errors),
            multipliers=multipliers,
            imputation_variances=added,
        )
        return scaled, of_errors**2


class _Dated(NamedTuple):
    multiples: Vector  # 1, and then the dated scales
    scales: Matrix  # as the stage left them
    multipliers: Vector
    residual_squares: Vector
    residual_counts: Vector


class ApplyDatedScales(Stage[_Dated]):
    """Multiply the shocks and the errors' innovations of each named period by its scales."""

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool(layout.dated_periods.any())

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        required.separate_periods |= layout.dated_periods

    def __init__(self, problem: Problem) -> None:
        layout, rows, cells = problem.layout, problem.rows, _Cells(problem.rows)
        self._parameters = problem.locate(layout.dated_scales)
        # Each array below has positions in `_Dated.multiples`.
        volatility = layout.volatility
        of_shocks = volatility.dated.shock_positions(layout.periods)
        of_errors = volatility.dated.error_positions(layout.periods)
        of_series = np.where(volatility.is_scaled(layout.series, layout.periods), of_errors, 0)
        self._of_scales = cells.by_segment(np.tile(of_shocks[:, None], layout.shocks), of_series)
        collapsed = rows.series_of_rows == COLLAPSED
        self._of_rows = np.where(collapsed, of_errors[cells.periods_of_rows], 0)
        self._of_rows[cells.series_rows] = of_series[cells.of_series_rows]
        self._of_residuals = of_errors[rows.segment_starts]

    def apply(self, arrays: Arrays) -> _Dated:
        multiples = after_one(arrays.parameters[self._parameters])
        arrays.scales = arrays.scales * multiples[self._of_scales]
        arrays.multipliers = arrays.multipliers * multiples[self._of_rows] ** 2
        # The residual of the collapse is scaled too, and its density is in the constant.
        squares, counts = arrays.residual_squares, arrays.residual_counts
        scale = multiples[self._of_residuals]
        arrays.log_constant += 0.5 * squares @ (1 - scale**-2) - counts @ np.log(scale)
        return _Dated(multiples, arrays.scales, arrays.multipliers, squares, counts)

    def pullback(self, saved: _Dated, gradient: Arrays) -> None:
        multiples, count = saved.multiples, len(saved.multiples)
        # The gradient in the multiples' logs has a term from each thing that they multiply.
        by_scale = gradient.scales * saved.scales
        by_row = 2 * gradient.multipliers * saved.multipliers
        by_residual = saved.residual_squares / multiples[self._of_residuals] ** 2
        by_residual -= saved.residual_counts
        grad_logs = np.bincount(self._of_scales.ravel(), by_scale.ravel(), count)
        grad_logs += np.bincount(self._of_rows, by_row, count)
        grad_logs += np.bincount(self._of_residuals, by_residual, count)
        gradient.parameters[self._parameters] += grad_logs[1:] / multiples[1:]
        gradient.scales *= multiples[self._of_scales]
        gradient.multipliers *= multiples[self._of_rows] ** 2


class _Scheduled(NamedTuple):
    tape: Vector
    matrices: np.ndarray  # (matrix, shock, shock)
    unscaled: Stack


class ApplyScheduledScales(Stage[_Scheduled]):
    """Stack one more state equation for each matrix of `ScheduledScales`, below the usual one."""

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return layout.volatility.scheduled.count > 0

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        required.forms = 1 + layout.volatility.scheduled.by_period(layout.periods)

    def __init__(self, problem: Problem) -> None:
        layout = problem.layout
        self._model, self._scheduled = layout.linearisation, layout.volatility.scheduled
        self._shocks, self._concepts = layout.shocks, len(layout.concepts)

    def _on_shocks(self, stack: Stack) -> tuple[np.ndarray, np.ndarray]:
        """Return views of the parts of R and of `basis` that multiply the model's shocks."""
        states, shocks = stack.T.shape[1], self._shocks
        return stack.R[..., :shocks], stack.basis[:, : self._concepts, states : states + shocks]

    def apply(self, arrays: Arrays) -> _Scheduled:
        matrices, unscaled = self._model.shock_scalings_at(arrays.tape), Stack.of(arrays)
        stack = Stack(*(x.repeat(1 + len(matrices), axis=0) for x in unscaled))
        for part in self._on_shocks(stack):
            part[1:] = part[0] @ matrices
        stack.put(arrays)
        return _Scheduled(arrays.tape, matrices, unscaled)

    def pullback(self, saved: _Scheduled, gradient: Arrays) -> None:
        grad_stack, grad_matrices = Stack.of(gradient), np.zeros_like(saved.matrices)
        parts = zip(self._on_shocks(saved.unscaled), self._on_shocks(grad_stack), strict=True)
        for part, grad_part in parts:
            grad_matrices += part[0].T @ grad_part[1:]
            grad_part[1:] = grad_part[1:] @ saved.matrices.mT
        Stack(*(x.sum(axis=0, keepdims=True) for x in grad_stack)).put(gradient)
        grad_tape = np.zeros(len(saved.tape))
        self._model.shock_scalings.add_to(grad_tape, grad_matrices)
        gradient.add("tape", grad_tape)

    def adjust_path(self, saved: _Scheduled, path: Path, shocks: Matrix) -> Path:
        return path._replace(innovations=self._scheduled.apply(saved.matrices, path.innovations))
