"""What a span of periods says about the state, how two spans join, and the adjoints of both.

The state and the observations follow, with ε ~ N(0, I) and u ~ N(0, diag(h)),

    α(t) = T α(t−1) + R ε(t)        z(t) = Z α(t−1) + D ε(t) + u(t).

A span is the tuple (A, C, J, b, η). Given the state α before it and its own data, the state after
it is N(A α + b, C), and the log density of those data is a constant + η'α − α'J α / 2. Spans of one
length share A, C and J, so b and η hold one row a span. The filter's own state is a span with
nothing before it: A has no columns. Joining spans is associative (Särkkä and García-Fernández,
2021). A name ending in `_bar` is the gradient of the log-likelihood in that quantity.
"""

import math

from datarich.kernels.jit import Matrix, inner, signed
from datarich.kernels.linalg import (
    add,
    add_identity,
    add_mul,
    add_mult,
    add_tmul,
    copy,
    empty,
    inner_product,
    invert,
    invert_covariance,
    mul,
    mult,
    scaled,
    symmetrise,
    tmul,
    transpose,
    zeros,
)

Span = tuple[Matrix, Matrix, Matrix, Matrix, Matrix]
Equations = tuple[Matrix, Matrix, Matrix, Matrix, Matrix]  # T, R, Z, D and h, a column
Saved = tuple[Matrix, ...]

LOG_2PI = math.log(2 * math.pi)


@inner
def known_state(mean: Matrix, covariance: Matrix) -> Span:
    """Return the filter's state N(mean, covariance) as a span with nothing before it."""
    return empty(len(covariance), 0), covariance, empty(0, 0), mean, empty(1, 0)


@inner
def observe(
    equations: Equations, z: Matrix, state: Span, from_state: bool
) -> tuple[float, Span, Saved]:
    """Take a Kalman step from `state` if `from_state`, or else make a span for each row of z.

    Returns the log density, the new state or the one-period spans, and what the adjoint needs. The
    log density is NaN if the observations' covariance is singular.
    """
    T, R, Z, D, h = equations
    P, a = state[1], state[3]
    D_t, innovation = transpose(D), copy(z)
    F, S = mul(D, D_t), mult(D, R)
    for i in range(len(F)):
        F[i, i] += h[i, 0]
    if from_state:
        Z_t, ZP = transpose(Z), mul(Z, P)
        add_mul(F, 1.0, ZP, Z_t)
        add_mult(S, 1.0, ZP, T)
        add_mul(innovation, -1.0, a, Z_t)
    precision = copy(F)
    # A span has the stricter test of singularity, because the Kalman step can take over.
    log_determinant = invert_covariance(precision, 1e-12 if from_state else 1e-6)
    gain, weighted = mul(precision, S), mul(innovation, precision)
    if from_state:
        # Persistent states make F ill-conditioned, so refine both solutions once.
        add_mul(S, -1.0, F, gain)
        add_mul(gain, 1.0, precision, S)
        residual = copy(innovation)
        add_mul(residual, -1.0, weighted, F)
        add_mul(weighted, 1.0, residual, precision)
    log_density = -0.5 * (
        len(z) * (log_determinant + len(F) * LOG_2PI) + inner_product(innovation, weighted)
    )

    # Joseph's form of the covariance, a sum of squares, loses no digits to cancellation.
    A, M, noisy_gain = copy(T), copy(R), copy(gain)
    add_tmul(A, -1.0, gain, Z)
    add_tmul(M, -1.0, gain, D)
    for i in range(len(gain)):
        for j in range(gain.shape[1]):
            noisy_gain[i, j] *= h[i, 0]
    C, b = mult(M, M), mul(innovation, gain)
    add_tmul(C, 1.0, gain, noisy_gain)
    if from_state:
        add_mult(C, 1.0, mul(A, P), A)
        symmetrise(C)
        add_mult(b, 1.0, a, T)
        return log_density, known_state(b, C), (precision, gain, weighted, Z, a, P)
    FZ = mul(precision, Z)
    span = A, C, tmul(Z, FZ), b, mul(weighted, Z)
    return log_density, span, (precision, gain, weighted, FZ, a, P)


@inner
def observe_adjoint(
    equations: Equations, saved: Saved, bar: Span, weight: float, from_state: bool, out: Equations
) -> tuple[Matrix, Span]:
    """Add to the gradients in `out`; return those in z and, for a Kalman step, in the state."""
    T, R, Z, D, _ = equations
    T_bar, R_bar, Z_bar, D_bar, h_bar = out
    precision, gain, weighted, FZ, a, P = saved
    A_bar, C_bar, J_bar, b_bar, eta_bar = bar

    gain_t = transpose(gain)
    z_bar = scaled(-weight, weighted)
    F_bar = scaled(-0.5 * weight * len(weighted), precision)
    add_tmul(F_bar, 0.5 * weight, weighted, weighted)
    through_gain = tmul(weighted, b_bar)
    if not from_state:
        FZ_t, FZJ = transpose(FZ), mul(FZ, J_bar)
        through_eta = mul(eta_bar, FZ_t)
        add(z_bar, 1.0, through_eta)
        add_tmul(F_bar, -1.0, through_eta, weighted)
        add_mul(F_bar, -1.0, FZJ, FZ_t)
        add_mult(through_gain, -1.0, FZ, A_bar)
        add(T_bar, 1.0, A_bar)
        add(Z_bar, 2.0, FZJ)
        add_mul(Z_bar, -1.0, gain, A_bar)
        add_tmul(Z_bar, 1.0, weighted, eta_bar)
    add_mul(z_bar, 1.0, b_bar, gain_t)

    # C_bar, S_bar and F_bar are the blocks of the gradient in Var(α(t), z(t)).
    S_bar = scaled(0.5, through_gain)
    add_mul(S_bar, -1.0, gain, C_bar)
    add(through_gain, 2.0, S_bar)
    add_mul(F_bar, -0.5, through_gain, gain_t)
    symmetrise(F_bar)
    add_mul(R_bar, 2.0, C_bar, R)
    add_tmul(R_bar, 2.0, S_bar, D)
    add_mul(D_bar, 2.0, S_bar, R)
    add_mul(D_bar, 2.0, F_bar, D)
    for i in range(len(F_bar)):
        h_bar[i, 0] += F_bar[i, i]
    if not from_state:
        return z_bar, bar

    by_T, by_Z = mul(C_bar, T), mul(S_bar, T)
    add_tmul(by_T, 1.0, S_bar, Z)
    add_mul(by_Z, 1.0, F_bar, Z)
    add_mul(T_bar, 2.0, by_T, P)
    add_mul(Z_bar, 2.0, by_Z, P)
    add_tmul(T_bar, 1.0, b_bar, a)
    add_tmul(Z_bar, -1.0, z_bar, a)
    P_bar, a_bar = tmul(T, by_T), mul(b_bar, T)
    add_tmul(P_bar, 1.0, Z, by_Z)
    add_mul(a_bar, -1.0, z_bar, Z)
    return z_bar, known_state(a_bar, P_bar)


@inner
def join(first: Span, second: Span) -> tuple[float, Span, Saved]:
    """Join two spans by integrating out the state between them, row by row.

    Returns the log constant, the joined span, and what the adjoint needs.
    """
    A1, C1, J1, b1, eta1 = first
    A2, C2, J2, b2, eta2 = second
    W = mul(C1, J2)
    add_identity(W)
    log_determinant = invert(W)
    V = mul(W, C1)

    # `mean` is that of the middle state, and `slope` the gradient in b1.
    innovation = copy(eta2)
    add_mul(innovation, -1.0, b1, J2)
    mean = copy(b1)
    add_mul(mean, 1.0, innovation, V)
    slope = mul(innovation, W)
    constant = 0.5 * (inner_product(eta2, b1) + inner_product(innovation, mean))

    A2_t = transpose(A2)
    Y, P = mul(W, A1), mul(A2, V)
    Q = mul(J2, Y)
    C, J, b, eta = copy(C2), copy(J1), copy(b2), copy(eta1)
    add_mul(C, 1.0, P, A2_t)
    add_tmul(J, 1.0, A1, Q)
    symmetrise(C)
    symmetrise(J)
    add_mul(b, 1.0, mean, A2_t)
    add_mul(eta, 1.0, slope, A1)
    saved = (A1, A2, J2, W, V, Y, P, Q, mean, slope)
    return constant - 0.5 * len(b1) * log_determinant, (mul(A2, Y), C, J, b, eta), saved


@inner
def join_adjoint(saved: Saved, bar: Span, weight: float) -> tuple[Span, Span]:
    """Return the gradients in both spans. Only the symmetric parts of C1's and J2's are right."""
    A1, A2, J2, W, V, Y, P, Q, mean, slope = saved
    A_bar, C_bar, J_bar, b_bar, eta_bar = bar
    X, U, Y_t = mul(A2, W), mul(J2, W), transpose(Y)

    mean_bar = mul(b_bar, A2)
    b1_bar, eta2_bar = mul(b_bar, X), mul(mean_bar, V)
    if A1.shape[1]:
        add_mult(b1_bar, -1.0, eta_bar, Q)
        add_mul(eta2_bar, 1.0, eta_bar, Y_t)
    C1_bar, J2_bar = scaled(-0.5 * weight * len(mean), U), scaled(-0.5 * weight * len(mean), V)
    add(b1_bar, 0.5 * weight, slope)
    add(eta2_bar, 0.5 * weight, mean)
    add_tmul(C1_bar, 1.0, b1_bar, slope)
    add_tmul(J2_bar, -1.0, eta2_bar, mean)
    add(b1_bar, 0.5 * weight, slope)
    add(eta2_bar, 0.5 * weight, mean)

    add_tmul(C1_bar, 1.0, X, mul(C_bar, X))
    CP = mul(C_bar, P)
    A1_bar, A2_bar = tmul(X, A_bar), copy(CP)
    if A1.shape[1]:
        QJ = mul(Q, J_bar)
        add(A1_bar, 1.0, QJ)
        add_mult(C1_bar, -1.0, A1_bar, Q)
        add(A1_bar, 1.0, QJ)
        add_tmul(A1_bar, 1.0, slope, eta_bar)
        add_mul(A2_bar, 1.0, A_bar, Y_t)
        add_mul(J2_bar, 1.0, mul(Y, J_bar), Y_t)
    add_tmul(J2_bar, -1.0, P, A2_bar)
    add(A2_bar, 1.0, CP)
    add_tmul(A2_bar, 1.0, b_bar, mean)
    return (A1_bar, C1_bar, J_bar, b1_bar, eta_bar), (A2_bar, C_bar, J2_bar, b_bar, eta2_bar)


@inner
def _every_other(a: Matrix, start: int, count: int) -> Matrix:
    out = empty(count, a.shape[1])
    for i in range(count):
        for j in range(a.shape[1]):
            out[i, j] = a[start + 2 * i, j]
    return out


@signed("UniTuple(f8[:, ::1], 5)(UniTuple(f8[:, ::1], 5), i8, i8)")
def pick(spans: Span, start: int, count: int) -> Span:
    """Return `count` spans, taking every other one from `start` on."""
    A, C, J, b, eta = spans
    return A, C, J, _every_other(b, start, count), _every_other(eta, start, count)


@inner
def pick_adjoint(out: Span, start: int, bar: Span) -> None:
    """Put `bar`, the gradient in the spans that `pick` took from `start` on, into `out`."""
    add(out[0], 1.0, bar[0])
    add(out[1], 1.0, bar[1])
    add(out[2], 1.0, bar[2])
    b_out, eta_out, b_bar, eta_bar = out[3], out[4], bar[3], bar[4]
    for i in range(len(b_bar)):
        for j in range(b_bar.shape[1]):
            b_out[start + 2 * i, j] = b_bar[i, j]
            eta_out[start + 2 * i, j] = eta_bar[i, j]


@inner
def zero_spans(count: int, states: int) -> Span:
    n = states
    return zeros(n, n), zeros(n, n), zeros(n, n), zeros(count, n), zeros(count, n)
