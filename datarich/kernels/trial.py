"""Build the tuned kernels' building blocks, and leave a mark if they give the right answer."""

import numba
import numpy as np

from datarich.kernels.jit import Matrix, marker
from datarich.kernels.linalg import close_scratch, copy, invert, mul, open_scratch


def _identity(a: Matrix) -> Matrix:
    open_scratch()
    inverse = copy(a)
    invert(inverse)
    close_scratch()
    return mul(inverse, a)


def try_out() -> None:
    matrix = np.random.default_rng(0).standard_normal((29, 29))
    if np.allclose(numba.njit(_identity)(matrix), np.eye(29)):
        marker("tuned").touch()
