"""Second moments of s(t) = T s(t−1) + R ε(t), where T may have unit roots.

Each array may have leading axes, such as one for the draw.
"""

import math

import numpy as np

from datarich.kernels.stationary import LEAST_UNIT_ROOT, stationary_covariances

Array = np.ndarray


def covariance(T: Array, R: Array) -> Array:
    """Return the stationary covariance of s, for a T with no unit root."""
    count = math.prod(T.shape[:-2])
    stacks = (np.ascontiguousarray(x).reshape(count, *x.shape[-2:]) for x in (T, R))
    return stationary_covariances(*stacks).reshape(T.shape)


def _projector(T: Array) -> Array:
    """Return the projection on the unit roots' subspace, along that of the stable roots."""
    projector, moduli = np.zeros_like(T), np.abs(np.linalg.eigvals(T))
    for at in map(tuple, np.argwhere(moduli.max(axis=-1, initial=0) >= LEAST_UNIT_ROOT)):
        from scipy import linalg

        form, basis, n = linalg.schur(T[at], sort=lambda a, b: math.hypot(a, b) >= LEAST_UNIT_ROOT)
        rows = np.eye(n, len(form))
        if 0 < n < len(form):
            rows[:, n:] = linalg.solve_sylvester(form[:n, :n], -form[n:, n:], form[:n, n:])
        projector[at] = basis[:, :n] @ rows @ basis.T
    return projector


def split_off(T: Array, R: Array, rows: Array, state: Array) -> tuple[Array, Array, Array]:
    """Remove the unit roots. Return T and `state` without them, and which `rows` they reach.

    state : (n, shock), a response of s to each shock, such as R itself
    rows : (row, n), linear combinations of s. The last result is (row, shock).
    """
    projector = _projector(T)
    response, reach = projector @ state, np.zeros((*rows.shape[:-1], R.shape[-1]))
    for _ in range(round(np.trace(projector, axis1=-2, axis2=-1).max())):
        reach, response = np.maximum(reach, np.abs(rows @ response)), T @ response
    size = np.abs(rows).sum(axis=-1)[..., None] * np.abs(R).max(axis=-2, initial=0, keepdims=True)
    reached = reach > 1e-8 * size + 1e-13 * size.max(axis=-2, initial=0, keepdims=True)
    return T - projector @ T, state - projector @ state, reached
