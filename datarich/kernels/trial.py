"""Test whether `simd` and `scratch` work on this machine. `jit` runs this in another process."""

import numba
import numpy as np

from datarich.kernels.jit import Matrix, marker
from datarich.kernels.linalg import close_scratch, copy, invert, mul, open_scratch


def _identity(a: Matrix) -> Matrix:
    """Return a⁻¹a, which exercises the inversion, the product and the scratch memory."""
    open_scratch()
    inverse = copy(a)
    invert(inverse)
    close_scratch()
    return mul(inverse, a)


def try_out() -> None:
    """Leave the marker file "tuned" in the cache if the tuned kernels give the right answer."""
    matrix = np.random.default_rng(0).standard_normal((29, 29))
    if np.allclose(numba.njit(_identity)(matrix), np.eye(29)):
        marker("tuned").touch()
