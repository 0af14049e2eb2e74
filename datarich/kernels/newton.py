"""Newton's method for a steady state r(x, θ) = 0, and the gradient of its solution.

tape : computes r and its Jacobian among `values`, as in `tape`
unknowns, residuals : (n,), the slots of x and r
jacobian : (m, 3), rows (equation, unknown, slot) of the non-zero derivatives

A unit root makes the Jacobian singular. The unknowns that are then undetermined keep their starting
values.
"""

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector, inner, kernel
from datarich.kernels.tape import backward, forward

# Dynare's tolerance on the residuals of a steady state that the file supplies.
TOLERANCE = 1e-5


@inner
def _size(value: float) -> float:
    """Return the scale in which an unknown is measured."""
    return max(abs(value), 1e-2)


@inner
def _weigh(unknowns: Indices, jacobian: Indices, values: Vector, weights: Vector) -> None:
    """Set each equation's weight to 1 over the size of its terms, so that units do not matter."""
    for i in range(len(weights)):
        weights[i] = 1e-4
    for k in range(len(jacobian)):
        weights[jacobian[k, 0]] += abs(values[jacobian[k, 2]]) * _size(
            values[unknowns[jacobian[k, 1]]]
        )
    for i in range(len(weights)):
        weights[i] = 1 / weights[i] if weights[i] < np.inf else np.nan


@inner
def _distance(residuals: Indices, values: Vector, weights: Vector) -> float:
    """Return the Euclidean norm of the weighted residuals."""
    total = 0.0
    for i in range(len(residuals)):
        total += (values[residuals[i]] * weights[i]) ** 2
    return np.sqrt(total)


@inner
def _factor(
    unknowns: Indices,
    jacobian: Indices,
    values: Vector,
    weights: Vector,
    lu: Matrix,
    rows: Indices,
    columns: Indices,
) -> int:
    """Put the LU decomposition of the scaled Jacobian in `lu`, and return its rank.

    Pivot k is lu[rows[k], columns[k]]. A column with no pivot is passed over.
    """
    n = len(unknowns)
    for i in range(n):
        rows[i] = i
        for j in range(n):
            lu[i, j] = 0.0
    for k in range(len(jacobian)):
        i, j = jacobian[k, 0], jacobian[k, 1]
        lu[i, j] = values[jacobian[k, 2]] * weights[i] * _size(values[unknowns[j]])
    rank = 0
    for j in range(n):
        best = rank
        for k in range(rank, n):
            if abs(lu[rows[k], j]) > abs(lu[rows[best], j]):
                best = k
        pivot = rows[best]
        if not abs(lu[pivot, j]) > 1e-12:
            continue
        rows[best], rows[rank], columns[rank] = rows[rank], pivot, j
        rank += 1
        for k in range(rank, n):
            i = rows[k]
            if lu[i, j] != 0:
                factor = lu[i, j] = lu[i, j] / lu[pivot, j]
                for later in range(j + 1, n):
                    lu[i, later] -= factor * lu[pivot, later]
    return rank


@kernel
def newton(
    tape: Indices, unknowns: Indices, residuals: Indices, jacobian: Indices, values: Vector
) -> bool:
    """Solve for x in place, from its start in `values`, and return whether that succeeded.

    Each step is halved until it reduces the weighted residuals.
    """
    n = len(unknowns)
    lu, weights, step, start = np.empty((n, n)), np.empty(n), np.empty(n), np.empty(n)
    rows, columns = np.empty(n, np.int64), np.empty(n, np.int64)
    rank = n
    forward(tape, values)
    for _ in range(60):
        _weigh(unknowns, jacobian, values, weights)
        distance = _distance(residuals, values, weights)
        if not distance > 1e-14:
            return distance == distance
        rank = _factor(unknowns, jacobian, values, weights, lu, rows, columns)
        for k in range(rank):
            total = -values[residuals[rows[k]]] * weights[rows[k]]
            for earlier in range(k):
                total -= lu[rows[k], columns[earlier]] * step[earlier]
            step[k] = total
        for k in range(rank - 1, -1, -1):
            total = step[k]
            for later in range(k + 1, rank):
                total -= lu[rows[k], columns[later]] * step[later]
            step[k] = total / lu[rows[k], columns[k]]
            start[k] = values[unknowns[columns[k]]]
        # Within rounding of the solution, a shorter step is no better than a full one.
        length, shortest = 1.0, 1.0 if distance < 1e-11 else 1e-6
        while length > 0:
            if length < shortest:
                length = 0.0
            for k in range(rank):
                values[unknowns[columns[k]]] = start[k] + length * step[k] * _size(start[k])
            forward(tape, values)
            if _distance(residuals, values, weights) < (1 - 0.1 * length) * distance:
                break
            length /= 2
        if length == 0:
            break
    for i in range(n):
        error = abs(values[residuals[i]])
        if not (error * weights[i] < 1e-10 or (rank < n and error < TOLERANCE)):
            return False
    return True


@kernel
def through_steady_state(
    tape: Indices,
    unknowns: Indices,
    residuals: Indices,
    jacobian: Indices,
    values: Vector,
    adjoints: Vector,
) -> None:
    """Pull a gradient x̄ in the steady state back to θ, by the implicit function theorem.

    This adds −(∂r/∂θ)' (∂r/∂x)'⁻¹ x̄ to the `adjoints` of the tape's other inputs.
    """
    n = len(unknowns)
    lu, weights, multipliers = np.empty((n, n)), np.empty(n), np.empty(n)
    rows, columns = np.empty(n, np.int64), np.empty(n, np.int64)
    _weigh(unknowns, jacobian, values, weights)
    rank = _factor(unknowns, jacobian, values, weights, lu, rows, columns)
    for k in range(rank):
        slot = unknowns[columns[k]]
        total = adjoints[slot] * _size(values[slot])
        for earlier in range(k):
            total -= lu[rows[earlier], columns[k]] * multipliers[earlier]
        multipliers[k] = total / lu[rows[k], columns[k]]
    for k in range(rank - 1, -1, -1):
        for later in range(k + 1, rank):
            multipliers[k] -= lu[rows[later], columns[k]] * multipliers[later]
        adjoints[residuals[rows[k]]] -= multipliers[k] * weights[rows[k]]
    backward(tape, values, adjoints)
