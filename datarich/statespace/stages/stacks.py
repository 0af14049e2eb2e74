"""Time-varying system matrices: the forms that the state equation takes, as one stack."""

from typing import NamedTuple

import numpy as np

from datarich.statespace.stages.stage import Arrays


class Stack(NamedTuple):
    """T, R and `basis` of `Arrays`, each with a first axis for the form of the state equation."""

    T: np.ndarray
    R: np.ndarray
    basis: np.ndarray

    @classmethod
    def of(cls, arrays: Arrays) -> "Stack":
        """Return views of the three arrays."""
        states, height = arrays.T.shape[1], arrays.weights.shape[1]
        count = len(arrays.basis) // height
        return cls(
            arrays.T.reshape(count, states, states),
            arrays.R.reshape(count, states, arrays.R.shape[1]),
            arrays.basis.reshape(count, height, arrays.basis.shape[1]),
        )

    def put(self, arrays: Arrays) -> None:
        """Replace the three arrays, with each form below the one before."""
        arrays.T, arrays.R, arrays.basis = (
            np.ascontiguousarray(x.reshape(x.shape[0] * x.shape[1], x.shape[2])) for x in self
        )


class Enlargement:
    """A linear map that picks forms from a stack, and pads them with more states and shocks."""

    def __init__(self, stack: Stack, forms: list[int], states: int, shocks: int) -> None:
        self._count, self._n, self._k = stack.R.shape
        self._forms, self.states_before = forms, self._n
        self._states, self._shocks = self._n + states, self._k + shocks
        # Where the old states, the old shocks and the constant go among the columns of `basis`.
        self._columns = np.r_[: self._n, self._states : self._states + self._k, -1]

    def apply(self, stack: Stack) -> Stack:
        count, n, k = len(self._forms), self._n, self._k
        T = np.zeros((count, self._states, self._states))
        R = np.zeros((count, self._states, self._shocks))
        basis = np.zeros((count, stack.basis.shape[1], self._states + self._shocks + 1))
        T[:, :n, :n] = stack.T[self._forms]
        R[:, :n, :k] = stack.R[self._forms]
        basis[..., self._columns] = stack.basis[self._forms]
        return Stack(T, R, basis)

    def pullback(self, gradient: Stack) -> Stack:
        n, k = self._n, self._k
        is_copy = np.equal.outer(np.arange(self._count), self._forms)
        parts = gradient.T[:, :n, :n], gradient.R[:, :n, :k], gradient.basis[..., self._columns]
        return Stack(*(np.tensordot(is_copy, part, 1) for part in parts))
