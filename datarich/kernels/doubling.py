"""Solve a linear rational expectations model by doubling, and differentiate the solution.

The model is in the factored form of `model.factoring`, with as few states w as its zeros allow:

    B y(t) + U w(t) + P Q E y(t+1) = 0        w(t) = V y(t−1) + S ε(t)

    B (n, n), U (n, m), V (m, n), S (m, k), P (n, q), Q (q, n)

Its decision rule is y(t) = N w(t). With X = Q N, expectations add P X V to B, so that

    N = inverse · U,        inverse = −(B + P X V)⁻¹.

These equations and variables are the model's core. `derived` adds the other variables.
"""

import math

from datarich.kernels.derived import derive, has_pivots
from datarich.kernels.jit import Indices, Matrix, Vector, inner, kernel
from datarich.kernels.linalg import (
    add,
    add_identity,
    add_mul,
    add_tmul,
    block,
    close_scratch,
    copy,
    invert,
    mul,
    mult,
    norm,
    open_scratch,
    scaled,
    tmul,
    transpose,
    zeros,
)

STABLE_RADIUS = 1 + 1e-6

# The matrices of a factored model, and the position of each. The core's equations come first.
Factors = list[Matrix]
OF_B, OF_U, OF_V, OF_S, OF_P, OF_Q = range(6)
OF_Z, OF_LEVEL = 6, 7  # the concepts are level + Z y
OF_WHOLE_V = 8  # V with a column for every variable, in the core or not
OF_DERIVED = 9  # the coefficients of `derived`
OF_SIZES = 10  # (2, equations): each equation's largest absolute coefficient, and its reciprocal


@inner
def fill(values: Vector, cells: Indices, shapes: Indices) -> Factors:
    """Build the factors from a tape's values, scaling each equation to a largest coefficient of 1.

    cells : rows (factor, row, column, slot, equation), sorted by factor. The slot −1 is the number
        one, and the equation −1 means no scaling.
    shapes : (factors, 2)
    """
    sizes = zeros(2, shapes[OF_WHOLE_V, 1])
    for c in range(len(cells)):
        if cells[c, 4] >= 0:
            sizes[0, cells[c, 4]] = max(sizes[0, cells[c, 4]], abs(values[cells[c, 3]]))
    for i in range(sizes.shape[1]):
        sizes[0, i] = max(sizes[0, i], 1e-300)
        sizes[1, i] = 1 / sizes[0, i]
    factors, c = [sizes] * (len(shapes) + 1), 0
    for j in range(len(shapes)):
        factors[j] = factor = zeros(shapes[j, 0], shapes[j, 1])
        while c < len(cells) and cells[c, 0] == j:
            value = 1.0 if cells[c, 3] < 0 else values[cells[c, 3]]
            scale = 1.0 if cells[c, 4] < 0 else sizes[1, cells[c, 4]]
            factor[cells[c, 1], cells[c, 2]] = scale * value
            c += 1
    return factors


@inner
def fill_adjoint(bars: Factors, cells: Indices, adjoints: Vector) -> None:
    """Add the gradients in the factors to the tape's `adjoints`.

    The last of `bars` is the equations' sizes, from `fill`. The solution does not depend on that
    scaling, so it counts as constant.
    """
    sizes, c = bars[-1], 0
    for j in range(len(bars) - 1):
        bar = bars[j]
        while c < len(cells) and cells[c, 0] == j:
            if cells[c, 3] >= 0:
                scale = 1.0 if cells[c, 4] < 0 else sizes[1, cells[c, 4]]
                adjoints[cells[c, 3]] += scale * bar[cells[c, 1], cells[c, 2]]
            c += 1


@inner
def _double(E: Matrix, Y: Matrix, X: Matrix, F: Matrix) -> bool:
    """Run the doubling algorithm, updating X and Y in place, and return whether it converged.

        x(t) = E x(t−1) + Y f(t+1)        f(t) = X x(t−1) + F f(t+1)

    Each round eliminates every other period, so after j rounds the equations span 2^j periods. X
    has converged once E or F has vanished. That needs Y to converge too, which it may not do even
    if the model has a unique stable solution. So a failure says nothing about the model.
    """
    for _ in range(40):
        past, future = norm(E), norm(F)
        if past * future < 1e-15:
            return True
        W = scaled(-1.0, mul(X, Y))
        add_identity(W)
        if not past + future < 1e100 or math.isnan(invert(W)):
            return False
        WXE, WF, EY = mul(W, mul(X, E)), mul(W, F), mul(E, Y)
        add_mul(X, 1.0, F, WXE)
        add_mul(Y, 1.0, EY, WF)
        E, F = mul(E, E), mul(F, WF)
        add_mul(E, 1.0, EY, WXE)
    return False


@inner
def _vanishes(a: Matrix) -> bool:
    """Return whether the powers of `a` go to zero: whether its spectral radius is below 1."""
    for _ in range(36):
        if not 0.5 < norm(a) < 1e100:
            break
        a = mul(a, a)
    return norm(a) <= 0.5


@inner
def _inverse_given_rule(factors: Factors, X: Matrix) -> tuple[Matrix, bool]:
    """Return −(B + P X V)⁻¹, and whether it exists."""
    M = scaled(-1.0, factors[OF_B])
    add_mul(M, -1.0, factors[OF_P], mul(X, factors[OF_V]))
    return M, not math.isnan(invert(M))


@inner
def _solve(factors: Factors) -> tuple[bool, Matrix]:
    """Return whether a unique stable solution was found, and `inverse` for the scaled equations.

    The result is verified without relying on the iteration. A rule that solves the equations splits
    the model's roots into the eigenvalues of V N, and the reciprocals of those of Q · inverse · P.
    It is the only stable rule if the powers of both matrices go to zero.
    """
    B, U, V, P, Q = factors[OF_B], factors[OF_U], factors[OF_V], factors[OF_P], factors[OF_Q]
    guess = zeros(len(Q), len(V))
    for attempt in range(3):
        # Solve for X − guess. That leaves the roots unchanged, and can avoid a singular B.
        inverse, converged = _inverse_given_rule(factors, guess)
        if converged:
            past, future = mul(inverse, U), mul(inverse, P)
            X = mul(Q, past)
            add(X, -1.0, guess)
            converged = _double(mul(V, past), mul(V, future), X, mul(Q, future))
            add(guess, 1.0, X)
        if converged:
            inverse, converged = _inverse_given_rule(factors, guess)
        if not (converged and norm(inverse) * norm(B) < 1e12):
            for i in range(len(Q)):
                for j in range(len(V)):
                    guess[i, j] = 0.1 * math.sin((1.0 + i + attempt) * (2.0 + j) + i * i)
            continue
        N = mul(inverse, U)
        residual = mul(Q, N)
        add(residual, -1.0, guess)
        # A rule that is not yet accurate is the next attempt's guess.
        if norm(residual) <= 1e-12 * norm(N):
            stable = _vanishes(scaled(1 / STABLE_RADIUS, mul(V, N)))
            return stable and _vanishes(scaled(STABLE_RADIUS, mul(Q, mul(inverse, P)))), inverse
    return False, B


@inner
def _times_columns(a: Matrix, row: Matrix) -> Matrix:
    """Return `a` with each column j multiplied by row[0, j]."""
    out = copy(a)
    for i in range(len(a)):
        for j in range(a.shape[1]):
            out[i, j] *= row[0, j]
    return out


@kernel
def solve(values: Vector, cells: Indices, shapes: Indices, terms: Indices) -> tuple[bool, Matrix]:
    """Return whether a unique stable solution was found, and the core's `inverse`.

    The arguments are a tape's values and a `model.factoring.Factoring`. False does not show that
    there is no such solution: only the QZ method can.
    """
    open_scratch()
    factors = fill(values, cells, shapes)
    found, inverse = _solve(factors)
    close_scratch()
    inverse = _times_columns(inverse, block(factors[OF_SIZES], 1, 1, 0, len(inverse)))
    return found and has_pivots(terms, factors[OF_DERIVED]), inverse


@inner
def rule(
    factors: Factors, terms: Indices, inverse: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Return N for all the variables, N for the core, V N, and `inverse` for the scaled equations.

    V N is the transition matrix of the states w.
    """
    scaled_inverse = _times_columns(inverse, factors[OF_SIZES])
    core = mul(scaled_inverse, factors[OF_U])
    T = mul(factors[OF_V], core)
    return (
        derive(terms, factors[OF_DERIVED], core, T, factors[OF_WHOLE_V].shape[1]),
        core,
        T,
        scaled_inverse,
    )


@kernel
def responses(
    values: Vector, cells: Indices, shapes: Indices, terms: Indices, inverse: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """Return N, V and S for all the variables: y(t) = N w(t) and w(t) = V y(t−1) + S ε(t)."""
    factors = fill(values, cells, shapes)
    return rule(factors, terms, inverse)[0], factors[OF_WHOLE_V], factors[OF_S]


@inner
def rule_adjoint(
    factors: Factors, N: Matrix, inverse: Matrix, N_bar: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
    """Turn a gradient in the core's N into gradients in B, U, V, P and Q, in that order.

    By the implicit function theorem this takes one Sylvester equation, which is solved by doubling.
    """
    V, P, Q = factors[OF_V], factors[OF_P], factors[OF_Q]
    X, T, future = mul(Q, N), mul(V, N), mul(inverse, P)

    # L = P'Ū solves L = future' N̄ + K' L T'.
    T_t = transpose(T)
    L, K, power = tmul(future, N_bar), mul(Q, future), T_t
    for _ in range(45):
        if norm(K) * norm(power) < 1e-13:
            break
        add_tmul(L, 1.0, K, mul(L, power))
        K, power = mul(K, K), mul(power, power)

    total, LT, N_t = copy(N_bar), mul(L, T_t), transpose(N)
    add_tmul(total, 1.0, Q, LT)
    U_bar = tmul(inverse, total)
    return mul(U_bar, N_t), U_bar, mul(tmul(X, L), N_t), mult(U_bar, mul(X, T)), mul(LT, N_t)
