"""The stages that solve the model: from θ to the state equation."""

from typing import NamedTuple

import numpy as np

from datarich.kernels import system_matrices
from datarich.kernels.jit import Matrix, Vector
from datarich.model.solvers import rule_inverse
from datarich.statespace.stages.stage import Arrays, NoStateSpace, Problem, Stage

_ZERO = np.zeros((0, 0))  # the kernel takes an array with no rows for a gradient of zero


class Linearise(Stage[Vector]):
    """Compute the steady state, and the coefficients of the model linearised around it."""

    def __init__(self, problem: Problem) -> None:
        self._model, self._theta = problem.layout.linearisation, slice(problem.layout.deep)

    def apply(self, arrays: Arrays) -> Vector:
        tape = self._model.tape_values(arrays.parameters[self._theta])
        if tape is None:
            raise NoStateSpace
        arrays.tape = tape
        return tape

    def pullback(self, tape: Vector, gradient: Arrays) -> None:
        gradient.parameters[self._theta] += self._model.tape_pullback(tape, gradient.tape)


class _Solved(NamedTuple):
    tape: Vector
    inverse: Matrix  # from which the kernels get the decision rule: see `kernels.doubling`


class SolveModel(Stage[_Solved]):
    """Find the model's stable solution, and write it as the state equation.

    The state is the model's own, followed by the measurement errors that are kept in the state.

    The state's units depend on how the solver scales each equation. The pullback holds that scaling
    fixed, which is exact for the likelihood, since it does not depend on those units.
    """

    def __init__(self, problem: Problem) -> None:
        self._model, self._has_level = problem.layout.linearisation, problem.layout.has_level
        self._in_state, self._added = problem.rows.in_state, problem.rows.added_shocks

    def apply(self, arrays: Arrays) -> _Solved:
        inverse = rule_inverse(arrays.tape, self._model)
        if inverse is None:
            raise NoStateSpace
        arrays.N, arrays.V, arrays.Z, arrays.T, arrays.R, arrays.basis = (
            system_matrices.state_space(
                arrays.tape,
                *self._model.factoring,
                inverse,
                self._has_level,
                self._in_state,
                arrays.table,
                self._added,
            )
        )
        return _Solved(arrays.tape, inverse)

    def pullback(self, saved: _Solved, gradient: Arrays) -> None:
        grad_tape = system_matrices.state_space_adjoint(
            saved.tape,
            *self._model.factoring,
            saved.inverse,
            self._has_level,
            self._in_state,
            gradient.table,
            gradient.T,
            gradient.R,
            gradient.basis,
            getattr(gradient, "N", _ZERO),
            getattr(gradient, "V", _ZERO),
            getattr(gradient, "Z", _ZERO),
        )
        gradient.add("tape", grad_tape)
