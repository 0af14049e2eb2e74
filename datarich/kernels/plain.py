"""Fallbacks for `simd` and `scratch`, which use only BLAS and numba's documented features."""

import numpy as np

from datarich.kernels.jit import Matrix, Vector, inner, signed

LANES = 1


@signed("void(f8[:, ::1], f8, f8[:, ::1], b1, f8[:, ::1], b1)", _nrt=True)
def multiply(out: Matrix, scale: float, a: Matrix, flip: bool, b: Matrix, add: bool) -> None:
    """Set `out` to scale · a b, or scale · a'b with `flip`. With `add`, add that to `out`."""
    product = np.dot(a.T, b) if flip else np.dot(a, b)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = scale * product[i, j] + (out[i, j] if add else 0.0)


@inner
def pivot(a: Matrix, rows: int, k: int) -> None:
    """Take one step of Gauss-Jordan inversion on entry (k, k), in place, in the first `rows`."""
    reciprocal, a[k, k] = 1 / a[k, k], 1.0
    for j in range(a.shape[1]):
        a[k, j] *= reciprocal
    for i in range(rows):
        if i != k:
            factor, a[i, k] = a[i, k], 0.0
            for j in range(a.shape[1]):
                a[i, j] -= factor * a[k, j]


@inner
def cells(a: Matrix) -> Vector:
    """Return a flat view of a matrix."""
    return a.reshape(a.size)


@inner
def empty(rows: int, columns: int) -> Matrix:
    return np.empty((rows, columns))


@inner
def open_scratch() -> None:
    pass


close_scratch = open_scratch
