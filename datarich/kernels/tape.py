"""Evaluate a model's expressions, and their gradient, from a tape of operations.

A tape is an (n, 4) array of rows (operation, result, a, b). The last three are slots in one
vector of values. The same machine code runs every model.
"""

import math

import numpy as np

from datarich.kernels.jit import Indices, Vector, inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATE, POWER, EXP, LOG, SQRT, ABS, SIGN = range(11)
SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ERF, ERFC, CBRT = range(11, 23)
MIN, MAX, LESS, LESS_EQUAL, EQUAL, FLOOR, NORMINV = range(23, 30)
# The two steps of a Cholesky factorisation that allow a singular correlation matrix.
PIVOT_ROOT, PIVOT_DIVIDE = 30, 31


@inner
def _normal_quantile(p: float) -> float:
    """Return Φ⁻¹(p), by Newton's method on log Φ, which is concave so that it always converges."""
    tail = min(p, 1 - p)
    z = -np.sqrt(-2 * np.log(tail))
    for _ in range(8):
        below = 0.5 * math.erfc(-z / math.sqrt(2))
        z -= np.log(below / tail) * below * math.sqrt(2 * math.pi) * np.exp(z * z / 2)
    return z if p < 0.5 else -z


@kernel
def operate(operation: int, a: float, b: float) -> float:
    """Apply one operation. A NaN operand gives NaN, even in a comparison."""
    if a != a or b != b:
        return math.nan
    if operation == ADD:
        return a + b
    if operation == SUBTRACT:
        return a - b
    if operation == MULTIPLY:
        return a * b
    if operation == DIVIDE:
        return np.divide(a, b)
    if operation == NEGATE:
        return -a
    if operation == POWER:
        return np.power(a, b)
    if operation == EXP:
        return np.exp(a)
    if operation == LOG:
        return np.log(a)
    if operation == SQRT:
        return np.sqrt(a)
    if operation == ABS:
        return abs(a)
    if operation == SIGN:
        return np.sign(a)
    if operation == SIN:
        return np.sin(a)
    if operation == COS:
        return np.cos(a)
    if operation == TAN:
        return np.tan(a)
    if operation == ASIN:
        return np.arcsin(a)
    if operation == ACOS:
        return np.arccos(a)
    if operation == ATAN:
        return np.arctan(a)
    if operation == SINH:
        return np.sinh(a)
    if operation == COSH:
        return np.cosh(a)
    if operation == TANH:
        return np.tanh(a)
    if operation == ERF:
        return math.erf(a)
    if operation == ERFC:
        return math.erfc(a)
    if operation == CBRT:
        return math.copysign(abs(a) ** (1 / 3), a)
    if operation == MIN:
        return a if a < b else b
    if operation == MAX:
        return a if a > b else b
    if operation == LESS:
        return 1.0 if a < b else 0.0
    if operation == LESS_EQUAL:
        return 1.0 if a <= b else 0.0
    if operation == EQUAL:
        return 1.0 if a == b else 0.0
    if operation == FLOOR:
        return np.floor(a)
    if operation == NORMINV:
        return _normal_quantile(a)
    if operation == PIVOT_ROOT:
        return 0.0 if abs(a) < 1e-14 else np.sqrt(a)
    return 0.0 if b == 0 and abs(a) < 1e-7 else np.divide(a, b)


@inner
def _slopes(operation: int, a: float, b: float, result: float) -> tuple[float, float]:
    """Return the derivatives of an operation's result with respect to a and b.

    `backward` itself handles ADD, SUBTRACT and MULTIPLY.
    """
    if operation == NEGATE:
        return -1.0, 0.0
    if operation == DIVIDE or (operation == PIVOT_DIVIDE and b != 0):
        return 1 / b, -result / b
    if operation == POWER:
        by_base = 0.0 if b == 0 else b * np.power(a, b - 1)
        return by_base, 0.0 if result == 0 else result * np.log(a)
    if operation == EXP:
        return result, 0.0
    if operation == LOG:
        return 1 / a, 0.0
    if operation == SQRT or (operation == PIVOT_ROOT and result != 0):
        return 0.5 / result, 0.0
    if operation == ABS:
        return np.sign(a), 0.0
    if operation == SIN:
        return np.cos(a), 0.0
    if operation == COS:
        return -np.sin(a), 0.0
    if operation == TAN:
        return 1 + result * result, 0.0
    if operation == ASIN:
        return 1 / np.sqrt(1 - a * a), 0.0
    if operation == ACOS:
        return -1 / np.sqrt(1 - a * a), 0.0
    if operation == ATAN:
        return 1 / (1 + a * a), 0.0
    if operation == SINH:
        return np.cosh(a), 0.0
    if operation == COSH:
        return np.sinh(a), 0.0
    if operation == TANH:
        return 1 - result * result, 0.0
    if operation == ERF:
        return 2 / math.sqrt(math.pi) * np.exp(-a * a), 0.0
    if operation == ERFC:
        return -2 / math.sqrt(math.pi) * np.exp(-a * a), 0.0
    if operation == CBRT:
        return result / (3 * a), 0.0
    if operation == NORMINV:
        return math.sqrt(2 * math.pi) * np.exp(result * result / 2), 0.0
    if operation == MIN:
        return (1.0, 0.0) if a < b else (0.0, 1.0)
    if operation == MAX:
        return (1.0, 0.0) if a > b else (0.0, 1.0)
    return 0.0, 0.0


@kernel
def forward(tape: Indices, values: Vector) -> None:
    """Run a tape, and write each result into `values`."""
    for row in range(tape.shape[0]):
        operation, a, b = tape[row, 0], values[tape[row, 2]], values[tape[row, 3]]
        if operation == MULTIPLY:
            result = a * b
        elif operation == ADD:
            result = a + b
        elif operation == SUBTRACT:
            result = a - b
        else:
            result = operate(operation, a, b)
        values[tape[row, 1]] = result


@kernel
def backward(tape: Indices, values: Vector, adjoints: Vector) -> None:
    """Differentiate in reverse mode: move the `adjoints` of a tape's results to its inputs.

    `values` are those that `forward` left, and `adjoints` has the same slots. It changes in place.
    """
    for row in range(tape.shape[0] - 1, -1, -1):
        operation, result, a, b = tape[row, 0], tape[row, 1], tape[row, 2], tape[row, 3]
        adjoint = adjoints[result]
        if adjoint == 0:
            continue
        if operation == MULTIPLY:
            by_a, by_b = values[b], values[a]
        elif operation == ADD:
            by_a, by_b = 1.0, 1.0
        elif operation == SUBTRACT:
            by_a, by_b = 1.0, -1.0
        else:
            by_a, by_b = _slopes(operation, values[a], values[b], values[result])
        adjoints[result] = 0.0
        adjoints[a] += adjoint * by_a
        adjoints[b] += adjoint * by_b


@kernel
def all_finite(entries: Indices, values: Vector) -> bool:
    """Return whether values[slot] is finite for each row (position, slot) of `entries`."""
    total = 0.0
    for row in range(entries.shape[0]):
        # Zero times an infinity or a NaN is NaN, so the loop needs no branch.
        total += values[entries[row, 1]] * 0.0
    return total == 0.0
