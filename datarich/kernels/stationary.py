"""The stationary covariance of the state, its adjoint, and what counts as a unit root."""

import numpy as np

from datarich.kernels.jit import Matrix, inner, kernel
from datarich.kernels.linalg import add_at, add_mul, copy, mul, mult, norm, symmetrise, tmul

_PATIENCE = 13  # doublings after which an unobserved root of 0.998 has died away
_MOST, _DIED_AWAY = 26, 1e-8
# The package's one limit for a unit root: a root that has not died away after 2^25 periods. It is
# about 1 − 5.5e-7, so that a calibrated 0.999999 is clearly stationary. Dynare's is 1 − 1e-6.
LEAST_UNIT_ROOT = _DIED_AWAY ** (0.5 ** (_MOST - 1))


@inner
def stationary_covariance(
    T: Matrix, R: Matrix, observed: Matrix
) -> tuple[bool, Matrix, list[Matrix]]:
    """Solve P = T P T' + R R' by doubling. Also return T, T², T⁴, ..., ending with the limit.

    A unit root has no stationary variance, but does not matter if it never reaches the rows of
    `observed`: P then holds a large, arbitrary variance in its direction. If it does reach them,
    the first result is False.
    """
    P, power = mult(R, R), T
    powers = [power]
    for doubling in range(_MOST):
        size = norm(power)
        if size < _DIED_AWAY or (
            doubling >= _PATIENCE and norm(mul(observed, power)) < 1e-9 * norm(observed) + 1e-300
        ):
            symmetrise(P)
            return True, P, powers
        add_mul(P, 1.0, power, mult(P, power))
        power = mul(power, power)
        powers.append(power)
    return False, P, powers


@kernel
def stationary_covariances(T: np.ndarray, R: np.ndarray) -> np.ndarray:
    """Return P for each of a stack of stable T (count, n, n), with R (count, n, k)."""
    P = np.zeros(T.shape)
    for i in range(len(T)):
        add_at(P[i], 0, 0, 1.0, stationary_covariance(T[i], R[i], T[i])[1])
    return P


@inner
def stationary_adjoint(
    R: Matrix, P: Matrix, powers: list[Matrix], P_bar: Matrix, T_bar: Matrix, R_bar: Matrix
) -> None:
    """Add to T_bar and R_bar the effect through P, by solving Λ = T'Λ T + P_bar."""
    total = copy(P_bar)
    for j in range(len(powers) - 1):
        add_mul(total, 1.0, tmul(powers[j], total), powers[j])
    add_mul(R_bar, 2.0, total, R)
    add_mul(T_bar, 2.0, mul(total, powers[0]), P)
