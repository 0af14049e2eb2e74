"""The stationary covariance of the state, and its adjoint."""

from datarich.kernels.jit import Matrix, inner
from datarich.kernels.linalg import (
    add_mul,
    copy,
    mul,
    mult,
    norm,
    symmetrise,
    tmul,
)

_PATIENCE = 13  # doublings after which an unobserved root of 0.998 has died away
_MOST = 26  # 2^26 periods tell a root of 1 − 1e-6 from a unit root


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
        if size < 1e-8 or (
            doubling >= _PATIENCE and norm(mul(observed, power)) < 1e-9 * norm(observed) + 1e-300
        ):
            symmetrise(P)
            return True, P, powers
        add_mul(P, 1.0, power, mult(P, power))
        power = mul(power, power)
        powers.append(power)
    return False, P, powers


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
