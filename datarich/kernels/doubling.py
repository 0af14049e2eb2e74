"""The model's stable solution by doubling, and its derivative.

The model is A x(t−1) + B y(t) + C E f(t+1) + D ε(t) = 0, where x = y[lagged], f = y[forward].
Its solution is y(t) = G x(t−1) + H ε(t). Shapes: A (N, nx), B (N, N), C (N, nf), D (N, k).
"""

import math

from datarich.kernels.jit import Indices, Matrix, inner, kernel
from datarich.kernels.linalg import (
    add,
    add_identity,
    add_mul,
    add_mult,
    add_tmul,
    add_to_columns,
    add_to_rows,
    copy,
    invert,
    mul,
    mult,
    norm,
    scaled,
    take_columns,
    take_rows,
    tmul,
    zeros,
)

UNIQUE, REJECTED, UNDECIDED = 0, 1, 2
STABLE_RADIUS = 1 + 1e-6


@inner
def _double(E: Matrix, Y: Matrix, X: Matrix, F: Matrix) -> int:
    """Square x(t) = E x(t−1) + Y f(t+1), f(t) = X x(t−1) + F f(t+1); update X and Y in place.

    After j rounds the equations span 2^j periods. E vanishes if the past is forgotten (the
    solution is stable) and F vanishes if the far future is (it is unique). Both must.
    """
    doubtful = False
    for _ in range(40):
        past, future = norm(E), norm(F)
        if max(past, future) < 1e-3 and past * future < 1e-15:
            return UNIQUE
        if not past + future < 1e40:
            return UNDECIDED if doubtful or math.isnan(past + future) else REJECTED
        W = scaled(-1.0, mul(X, Y))
        add_identity(W)
        log_determinant = invert(W)
        if math.isnan(log_determinant):
            return UNDECIDED
        doubtful |= log_determinant < -18
        WXE, WF, EY = mul(W, mul(X, E)), mul(W, F), mul(E, Y)
        add_mul(X, 1.0, F, WXE)
        add_mul(Y, 1.0, EY, WF)
        E, F = mul(E, E), mul(F, WF)
        add_mul(E, 1.0, EY, WXE)
    return UNDECIDED


@inner
def _inverse_given_rule(B: Matrix, C: Matrix, X: Matrix, lagged: Indices) -> tuple[Matrix, bool]:
    """−M⁻¹, where M multiplies y(t) once E f(t+1) = X x(t) is substituted."""
    M = copy(B)
    add_to_columns(M, lagged, mul(C, X))
    regular = not math.isnan(invert(M))
    return scaled(-1.0, M), regular


@kernel
def solve(
    A: Matrix, B: Matrix, C: Matrix, D: Matrix, lagged: Indices, forward: Indices
) -> tuple[int, Matrix, Matrix]:
    """Return the status, G (N, nx) and H (N, k). Only QZ can settle an UNDECIDED model."""
    guess = zeros(len(forward), len(lagged))
    for attempt in range(2):
        if attempt:
            # B may be singular though the model is sound. Solving for the distance from an
            # arbitrary rule leaves the roots unchanged and makes it regular.
            for i in range(len(forward)):
                for j in range(len(lagged)):
                    guess[i, j] = 0.1 * math.sin((1.0 + i) * (2.0 + j) + i * i)
        inverse, regular = _inverse_given_rule(B, C, guess, lagged)
        if not regular:
            continue
        # Rescaling time moves the edge of stability from 1 to STABLE_RADIUS.
        past, future = mul(inverse, A), scaled(STABLE_RADIUS, mul(inverse, C))
        X = take_rows(past, forward)
        add(X, -1.0, guess)
        X = scaled(1 / STABLE_RADIUS, X)
        E = scaled(1 / STABLE_RADIUS, take_rows(past, lagged))
        status = _double(E, take_rows(future, lagged), X, take_rows(future, forward))
        if status == REJECTED and norm(inverse) * norm(B) < 1e9:
            return REJECTED, A, D
        if status == UNIQUE:
            X = scaled(STABLE_RADIUS, X)
            add(X, 1.0, guess)
            inverse, regular = _inverse_given_rule(B, C, X, lagged)
            G = mul(inverse, A)
            add(X, -1.0, take_rows(G, forward))
            if regular and norm(X) <= 1e-11 * norm(G) and norm(inverse) * norm(B) < 1e14:
                return UNIQUE, G, mul(inverse, D)
    return UNDECIDED, A, D


@kernel
def solve_adjoint(
    B: Matrix,
    C: Matrix,
    lagged: Indices,
    forward: Indices,
    G: Matrix,
    H: Matrix,
    G_bar: Matrix,
    H_bar: Matrix,
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Carry a gradient in G and H back to A, B, C and D, by the implicit function theorem."""
    X, T = take_rows(G, forward), take_rows(G, lagged)
    inverse, _ = _inverse_given_rule(B, C, X, lagged)
    D_bar = tmul(inverse, H_bar)
    future = mul(inverse, C)

    # The gradient in X solves X̄ = X̄₀ + K' X̄ T'.
    X_bar = mult(tmul(C, D_bar), take_rows(H, lagged))
    add_mult(X_bar, 1.0, tmul(future, G_bar), T)
    K = take_rows(future, forward)
    for _ in range(45):
        if norm(K) * norm(T) < 1e-13:
            break
        add_tmul(X_bar, 1.0, K, mult(X_bar, T))
        K, T = mul(K, K), mul(T, T)

    total = copy(G_bar)
    add_to_rows(total, forward, X_bar)
    A_bar = tmul(inverse, total)
    B_bar = mult(D_bar, H)
    add_mult(B_bar, 1.0, A_bar, G)
    return A_bar, B_bar, mult(take_columns(B_bar, lagged), X), D_bar
