"""The algebra of `statespace.factors` and of the shared errors' start, with its adjoints.

The matrices are small, so in numpy the calls would cost more than the arithmetic.
"""

import math

import numpy as np

from datarich.kernels.jit import Matrix, Vector, inner, kernel
from datarich.kernels.linalg import (
    add_at,
    add_identity,
    add_mul,
    add_tmul,
    block,
    copy,
    mul,
    mult,
    tmul,
    zeros,
)


@inner
def _divide_rows(a: Matrix, divisors: Vector, plus: float) -> Matrix:
    out = copy(a)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] /= divisors[i] + plus
    return out


@kernel
def orthonormal(A: Matrix, squares: Vector, U: Matrix) -> tuple[Matrix, Matrix, Vector]:
    """Return G = [A; I] (I + A'A)^(−1/2), and the C and ρ that its adjoint needs.

    `squares` and the columns of U are the eigenvalues and eigenvectors of A A', which is usually
    smaller than A'A. With ρ = √(1 + squares) and C = U'A, the two blocks of G are

        U diag(1 / ρ) C    and    I − C' diag(1 / (ρ + ρ²)) C
    """
    (k, size), C, rho = A.shape, tmul(U, A), np.empty(len(A))
    for i in range(k):
        rho[i] = math.sqrt(1 + abs(squares[i]))
    G, turned = zeros(k + size, size), _divide_rows(C, rho, 0.0)
    add_mul(G[:k], 1.0, U, turned)
    add_identity(G[k:])
    add_tmul(G[k:], -1.0, turned, _divide_rows(C, rho, 1.0))
    return G, C, rho


@kernel
def orthonormal_adjoint(U: Matrix, C: Matrix, rho: Vector, G_bar: Matrix) -> Matrix:
    """Return the gradient in A.

    The derivative of a function of a symmetric matrix multiplies each entry, in the basis of the
    eigenvectors, by a divided difference of the function (Daleckii and Krein, 1965).
    """
    k = len(U)
    top_bar, through_bottom = tmul(U, G_bar[:k]), mult(C, G_bar[k:])
    add_mul(through_bottom, 1.0, C, G_bar[k:])
    through_bottom = _divide_rows(through_bottom, rho, 1.0)
    of_top, square_bar = mult(top_bar, C), mult(through_bottom, C)
    for i in range(k):
        for j in range(k):
            total = rho[i] + rho[j]
            entry = square_bar[i, j] * (1 + total) / (1 + rho[j]) - of_top[i, j] - of_top[j, i]
            square_bar[i, j] = entry / (rho[i] * rho[j] * total)
    add_at(top_bar, 0, 0, -1.0, through_bottom)
    C_bar = _divide_rows(top_bar, rho, 0.0)
    add_mul(C_bar, 1.0, square_bar, C)
    return mul(U, C_bar)


@kernel
def start_errors(impacts: Matrix, ar: Vector, known: int) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Regress stationary AR(1) errors on the first `known` of them, and factor what is left.

    Their innovations are `impacts` times standard normals. Each but the known has another of its
    own, of variance 1. Returns the errors' covariance S, its Cholesky factor L, the inverse of L,
    and the others' *slopes*: on the known errors, and then on a standard normal for each.
    """
    n = len(ar)
    S, L, inverse = mult(impacts, impacts), zeros(n, n), zeros(n, n)
    for i in range(n):
        if i >= known or S[i, i] == 0:  # a known error that never moves says nothing
            S[i, i] += 1.0
        for j in range(n):
            S[i, j] /= 1 - ar[i] * ar[j]
    for i in range(n):
        for j in range(i + 1):
            rest = S[i, j]
            for c in range(j):
                rest -= L[i, c] * L[j, c]
            L[i, j] = rest / L[j, j] if j < i else math.sqrt(rest) if rest > 0 else math.nan
        inverse[i, i] = 1 / L[i, i]
        for c in range(i):
            for j in range(c + 1):
                inverse[i, j] -= L[i, c] / L[i, i] * inverse[c, j]
    slopes = zeros(n - known, n)
    on_known = mul(block(L, known, n - known, 0, known), block(inverse, 0, known, 0, known))
    add_at(slopes, 0, 0, 1.0, on_known)
    add_at(slopes, 0, known, 1.0, block(L, known, n - known, known, n - known))
    return S, L, inverse, slopes


@kernel
def start_errors_adjoint(
    impacts: Matrix,
    ar: Vector,
    S: Matrix,
    L: Matrix,
    inverse: Matrix,
    slopes: Matrix,
    slopes_bar: Matrix,
) -> tuple[Matrix, Vector]:
    """Return the gradients in `impacts` and in `ar` (Murray, 2016, for the Cholesky factor)."""
    n, others = len(ar), len(slopes)
    known, L_bar = n - others, zeros(n, n)
    through = mult(block(slopes_bar, 0, others, 0, known), block(inverse, 0, known, 0, known))
    add_at(L_bar, 0, 0, -1.0, tmul(block(slopes, 0, others, 0, known), through))
    add_at(L_bar, known, 0, 1.0, through)
    add_at(L_bar, known, known, 1.0, block(slopes_bar, 0, others, known, others))
    product = tmul(L, L_bar)
    for i in range(n):
        for j in range(i):
            product[j, i] = product[i, j]
    # Twice the gradient in S, and then in the covariance of the innovations.
    twice, ar_bar = tmul(inverse, mul(product, inverse)), np.zeros(n)
    for i in range(n):
        for j in range(n):
            twice[i, j] /= 1 - ar[i] * ar[j]
            ar_bar[i] += twice[i, j] * S[i, j] * ar[j]
    return mul(twice, impacts), ar_bar
