"""The stage that correlates the measurement errors of a group."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import SystemLayout
from datarich.statespace.stages.stage import Arrays, NoStateSpace, Problem, Stage


class _Correlated(NamedTuple):
    root: Matrix
    R: Matrix  # as the stage left them
    basis: Matrix


class CorrelateErrors(Stage[_Correlated]):
    """Multiply the grouped errors' innovations by the Cholesky factor of their correlations."""

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return bool(layout.groups.blocks)

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        required.errors_in_state |= layout.grouped

    def __init__(self, problem: Problem) -> None:
        self._groups = problem.layout.groups
        self._parameters = problem.locate(problem.layout.correlations)
        # R ends with the errors' innovations and any added shocks. In `basis` the constant follows.
        in_state = problem.rows.uncollapsed[problem.rows.in_state]
        last = len(in_state) + problem.rows.added_shocks
        self._R_columns = np.searchsorted(in_state, self._groups.series) - last
        self._basis_columns = self._R_columns - 1

    def apply(self, arrays: Arrays) -> _Correlated:
        root = self._groups.root(arrays.parameters[self._parameters])
        if root is None:
            raise NoStateSpace
        R, basis = arrays.R.copy(), arrays.basis.copy()
        R[:, self._R_columns] = R[:, self._R_columns] @ root
        basis[:, self._basis_columns] = basis[:, self._basis_columns] @ root
        arrays.R, arrays.basis = R, basis
        return _Correlated(root, R, basis)

    def pullback(self, saved: _Correlated, gradient: Arrays) -> None:
        grad_R, grad_basis = gradient.R[:, self._R_columns], gradient.basis[:, self._basis_columns]
        # This is root' times the gradient in the root.
        product = (
            saved.R[:, self._R_columns].T @ grad_R
            + saved.basis[:, self._basis_columns].T @ grad_basis
        )
        gradient.parameters[self._parameters] += self._groups.pullback(saved.root, product)
        gradient.R[:, self._R_columns] = grad_R @ saved.root.T
        gradient.basis[:, self._basis_columns] = grad_basis @ saved.root.T
