"""Dense linear algebra for small C-contiguous matrices.

`mul(a, b)` is a b, `tmul(a, b)` is a'b and `mult(a, b)` is a b'. The `add_` forms add a multiple
of the product to their first argument. Any dimension may be zero.
"""

import math

import numpy as np

from datarich.kernels.jit import TUNED, Matrix, in_place, inner, signed

if TUNED:
    from datarich.kernels.scratch import close_scratch, empty, open_scratch
    from datarich.kernels.simd import LANES, cells, multiply, pivot
else:
    from datarich.kernels.plain import (
        LANES,
        cells,
        close_scratch,
        empty,
        multiply,
        open_scratch,
        pivot,
    )

__all__ = ["close_scratch", "empty", "multiply", "open_scratch"]


@signed("f8[:, ::1](i8, i8)")
def zeros(rows: int, columns: int) -> Matrix:
    out = empty(rows, columns)
    for i in range(rows * columns):
        cells(out)[i] = 0.0
    return out


@signed("f8[:, ::1](f8[:, ::1], i8, i8, i8, i8)")
def block(a: Matrix, top: int, rows: int, left: int, columns: int) -> Matrix:
    """Return a copy of a[top:top + rows, left:left + columns]."""
    out = empty(rows, columns)
    for i in range(rows):
        for j in range(columns):
            out[i, j] = a[np.uint64(top + i), np.uint64(left + j)]
    return out


@signed("void(f8[:, ::1], i8, i8, f8, f8[:, ::1])", _nrt=False)
def add_at(out: Matrix, top: int, left: int, scale: float, a: Matrix) -> None:
    """Add scale · a to the block of `out` whose corner is (top, left)."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[np.uint64(top + i), np.uint64(left + j)] += scale * a[i, j]


@in_place
def add(out: Matrix, scale: float, a: Matrix) -> None:
    """Add scale · a to `out`."""
    target, source = cells(out), cells(a)
    for i in range(a.size):
        target[i] += scale * source[i]


@in_place
def _scale_into(out: Matrix, scale: float, a: Matrix) -> None:
    target, source = cells(out), cells(a)
    for i in range(a.size):
        target[i] = scale * source[i]


@inner
def scaled(scale: float, a: Matrix) -> Matrix:
    out = empty(a.shape[0], a.shape[1])
    _scale_into(out, scale, a)
    return out


@inner
def copy(a: Matrix) -> Matrix:
    return scaled(1.0, a)


@inner
def transpose(a: Matrix) -> Matrix:
    out = empty(a.shape[1], a.shape[0])
    for j in range(a.shape[1]):
        for i in range(a.shape[0]):
            out[j, i] = a[i, j]
    return out


@in_place
def symmetrise(a: Matrix) -> None:
    for i in range(a.shape[0]):
        for j in range(i):
            a[i, j] = a[j, i] = 0.5 * (a[i, j] + a[j, i])


@in_place
def add_identity(a: Matrix) -> None:
    for i in range(a.shape[0]):
        a[i, i] += 1.0


@signed("f8(f8[:, ::1], f8[:, ::1])", _nrt=False, fastmath={"reassoc", "contract"})
def inner_product(a: Matrix, b: Matrix) -> float:
    """Return the sum of the elementwise product."""
    x, y = cells(a), cells(b)
    total = 0.0
    for i in range(a.size):
        total += x[i] * y[i]
    return total


@in_place
def norm(a: Matrix) -> float:
    """Return the Frobenius norm, which bounds the modulus of every eigenvalue."""
    return math.sqrt(inner_product(a, a))


@inner
def mul(a: Matrix, b: Matrix) -> Matrix:
    out = empty(a.shape[0], b.shape[1])
    multiply(out, 1.0, a, False, b, False)
    return out


@inner
def tmul(a: Matrix, b: Matrix) -> Matrix:
    out = empty(a.shape[1], b.shape[1])
    multiply(out, 1.0, a, True, b, False)
    return out


@inner
def mult(a: Matrix, b: Matrix) -> Matrix:
    return mul(a, transpose(b))


@in_place
def add_mul(out: Matrix, scale: float, a: Matrix, b: Matrix) -> None:
    multiply(out, scale, a, False, b, True)


@in_place
def add_tmul(out: Matrix, scale: float, a: Matrix, b: Matrix) -> None:
    multiply(out, scale, a, True, b, True)


@inner
def add_mult(out: Matrix, scale: float, a: Matrix, b: Matrix) -> None:
    add_mul(out, scale, a, transpose(b))


@signed("f8(f8[:, ::1], f8[:, ::1], f8)", _nrt=False)
def _eliminate(matrix: Matrix, work: Matrix, least_share: float) -> float:
    """Invert in place by Gauss-Jordan elimination; return log |det|, or NaN on failure.

    With `least_share` > 0 the matrix is a covariance: no rows are swapped, and each pivot, a
    conditional variance, must keep that share of its diagonal entry. `work` is zero. It has one
    more row than the matrix, for the swaps, and is padded to whole vectors.
    """
    n, width, a = len(matrix), work.shape[1], cells(work)
    for i in range(n):
        for j in range(n):
            work[i, j] = matrix[i, j]
    log_determinant, determinant = 0.0, 1.0
    for k in range(n):
        best, largest = k, abs(a[k * width + k])
        if least_share > 0:
            if not a[k * width + k] > least_share * matrix[k, k]:
                return math.nan
        else:
            for i in range(k + 1, n):
                if abs(a[i * width + k]) > largest:
                    best, largest = i, abs(a[i * width + k])
        if not 1e-150 < largest < 1e150:
            return math.nan
        a[n * width + k] = best
        determinant *= largest
        if not 1e-150 < determinant < 1e150:
            log_determinant, determinant = log_determinant + math.log(determinant), 1.0
        for j in range(width if best != k else 0):
            a[best * width + j], a[k * width + j] = a[k * width + j], a[best * width + j]
        pivot(work, n, k)
    for k in range(n - 1, -1, -1):
        other = int(a[n * width + k])
        for i in range(0, n * width if other != k else 0, width):
            a[i + k], a[i + other] = a[i + other], a[i + k]
    for i in range(n):
        for j in range(n):
            matrix[i, j] = work[i, j]
    return log_determinant + math.log(determinant)


@inner
def _padded(a: Matrix) -> Matrix:
    """Return the zero `work` matrix that `_eliminate` needs for `a`."""
    return zeros(len(a) + 1, (len(a) + LANES - 1) & -LANES)


@inner
def invert(a: Matrix) -> float:
    """Invert in place, with partial pivoting. Return log |det|, or NaN if singular."""
    return _eliminate(a, _padded(a), 0.0)


@inner
def invert_covariance(a: Matrix, least_share: float) -> float:
    """Invert a covariance matrix in place. Return log det, or NaN if it is nearly singular.

    That is when a variable's variance given the earlier ones is below `least_share` of its own.
    """
    log_determinant = _eliminate(a, _padded(a), least_share)
    symmetrise(a)
    return log_determinant


@inner
def covariance_root(a: Matrix, least_share: float) -> Matrix:
    """Return L with L L' = a, for a positive semi-definite a, by Cholesky's method with pivoting.

    It stops, and leaves the other columns zero, once every remaining conditional variance is below
    `least_share` of the unconditional one.
    """
    n = a.shape[0]
    rest, root, column = copy(a), zeros(n, n), empty(1, n)
    for k in range(n):
        best, share = -1, least_share
        for i in range(n):
            if a[i, i] > 0 and rest[i, i] > share * a[i, i]:
                best, share = i, rest[i, i] / a[i, i]
        if best < 0:
            break
        scale = 1.0 / math.sqrt(rest[best, best])
        for i in range(n):
            root[i, k] = column[0, i] = scale * rest[best, i]
        add_tmul(rest, -1.0, column, column)
        for i in range(n):
            rest[best, i] = rest[i, best] = 0.0
    return root
