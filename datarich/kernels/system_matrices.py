"""From a solved model and a panel to the filter's matrices, and back for the gradient.

Series i is x = λ'f + e, with e(t) = ψ e(t−1) + σ u(t). Its error is removed by quasi-differencing,
x(t) − ψ x(t−1), except when it is first seen. That fails across a gap, so the error of a series
with gaps is kept in the state. It then counts as one more concept, and the series has no noise.

`table` has a row for each uncollapsed series: ψ, σ and a loading for each concept.
`plan` has a row for each row of the filter: its series, how its error is treated (FIRST,
DIFFERENCED, IN_STATE or INNOVATION), and for an error in the state its column among the concepts.
INNOVATION is a first row whose noise is only that period's innovation: a later stage adds the
earlier ones. A row that belongs to no single series has COLLAPSED or FACTOR in place of the series.
`multipliers` has, for each row of the filter, what multiplies the variance of its innovation.

The last four kernels give the loadings of the factors, and the start of the shared errors.
"""

import math

import numpy as np

from datarich.kernels.derived import derive_adjoint
from datarich.kernels.doubling import (
    OF_DERIVED,
    OF_LEVEL,
    OF_S,
    OF_SIZES,
    OF_V,
    OF_WHOLE_V,
    OF_Z,
    fill,
    fill_adjoint,
    rule,
    rule_adjoint,
)
from datarich.kernels.jit import Indices, Matrix, Vector, inner, kernel
from datarich.kernels.linalg import (
    add,
    add_at,
    add_identity,
    add_mul,
    add_mult,
    add_tmul,
    block,
    close_scratch,
    copy,
    mul,
    mult,
    open_scratch,
    tmul,
    zeros,
)
from datarich.kernels.tree_filter import FIRST_ROW, LENGTH, ROW_COUNT, START

FIRST, DIFFERENCED, IN_STATE, INNOVATION = 1, 2, 3, 4
COLLAPSED, FACTOR = -1, -2


@kernel
def state_space(
    values: Vector,
    cells: Indices,
    shapes: Indices,
    terms: Indices,
    inverse: Matrix,
    has_level: Vector,
    in_state: Indices,
    table: Matrix,
    added_shocks: int,
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Matrix]:
    """Return N, V, Z, T, R and the basis of the concepts f = level + Z y, where y(t) = N w(t).

    The first five arguments are the solved model of `doubling`. The state is w, followed by the
    errors of the series `in_state`. The shocks are the model's, those errors' innovations, and
    `added_shocks` more that move nothing yet. The basis has the concepts and those errors, now and
    then a period ago. If any shocks are added, the model's shocks and the added ones follow.
    """
    open_scratch()
    factors = fill(values, cells, shapes)
    (N, _, VN, _), S, level = rule(factors, terms, inverse), factors[OF_S], factors[OF_LEVEL]
    (m, k), r, extra = S.shape, len(level), len(in_state)
    measured_shocks = k + added_shocks if added_shocks else 0
    n, now, shocks = m + extra, r + extra, k + extra + added_shocks
    ZN = mul(factors[OF_Z], N)
    by_past, by_shocks = mul(ZN, VN), mul(ZN, S)
    close_scratch()
    T, R, basis = zeros(n, n), zeros(n, shocks), zeros(2 * now + measured_shocks, n + shocks + 1)
    add_at(T, 0, 0, 1.0, VN)
    add_at(R, 0, 0, 1.0, S)
    add_at(basis, 0, 0, 1.0, by_past)
    add_at(basis, 0, n, 1.0, by_shocks)
    add_at(basis, now, 0, 1.0, ZN)
    for j in range(r):
        basis[j, -1] = basis[now + j, -1] = has_level[j] * level[j, 0]
    for j in range(extra):
        T[m + j, m + j] = basis[r + j, m + j] = table[in_state[j], 0]
        R[m + j, k + j] = basis[r + j, n + k + j] = table[in_state[j], 1]
        basis[now + r + j, m + j] = 1.0
    for j in range(measured_shocks):
        basis[2 * now + j, n + j + (extra if j >= k else 0)] = 1.0
    return copy(N), copy(factors[OF_WHOLE_V]), copy(factors[OF_Z]), T, R, basis


@kernel
def state_space_adjoint(
    values: Vector,
    cells: Indices,
    shapes: Indices,
    terms: Indices,
    inverse: Matrix,
    has_level: Vector,
    in_state: Indices,
    table_bar: Matrix,
    T_bar: Matrix,
    R_bar: Matrix,
    basis_bar: Matrix,
    own_N_bar: Matrix,
    own_V_bar: Matrix,
    Z_bar: Matrix,
) -> Vector:
    """Return the gradient in the tape's values, and add that in the errors' ψ and σ to `table_bar`.

    The last three arguments are the gradients in N, V and Z. One with no rows stands for zero.
    """
    open_scratch()
    factors = fill(values, cells, shapes)
    N, core, VN, inverse = rule(factors, terms, inverse)
    V, S, Z = factors[OF_V], factors[OF_S], factors[OF_Z]
    (m, k), r, extra = S.shape, len(Z), len(in_state)
    n, now = m + extra, r + extra
    by_past, by_shocks, ZN = block(basis_bar, 0, r, 0, m), block(basis_bar, 0, r, n, k), mul(Z, N)
    VN_bar, S_bar = block(T_bar, 0, m, 0, m), block(R_bar, 0, m, 0, k)
    add_tmul(VN_bar, 1.0, ZN, by_past)
    add_tmul(S_bar, 1.0, ZN, by_shocks)
    ZN_bar = block(basis_bar, now, r, 0, m)
    add_mult(ZN_bar, 1.0, by_past, VN)
    add_mult(ZN_bar, 1.0, by_shocks, S)
    N_bar, core_bar = tmul(Z, ZN_bar), zeros(len(core), m)
    add(N_bar, 1.0, own_N_bar)
    derived_bar = derive_adjoint(terms, factors[OF_DERIVED], N, VN, N_bar, core_bar, VN_bar)
    add_tmul(core_bar, 1.0, V, VN_bar)
    B_bar, U_bar, V_bar, P_bar, Q_bar = rule_adjoint(factors, core, inverse, core_bar)
    add_mult(V_bar, 1.0, VN_bar, core)
    whole_V_bar, whole_Z_bar = zeros(m, len(N)), mult(ZN_bar, N)
    add(whole_V_bar, 1.0, own_V_bar)
    add(whole_Z_bar, 1.0, Z_bar)
    level_bar = zeros(r, 1)
    for j in range(r):
        level_bar[j, 0] = has_level[j] * (basis_bar[j, -1] + basis_bar[now + j, -1])
    for j in range(extra):
        table_bar[in_state[j], 0] += T_bar[m + j, m + j] + basis_bar[r + j, m + j]
        table_bar[in_state[j], 1] += R_bar[m + j, k + j] + basis_bar[r + j, n + k + j]
    adjoints = np.zeros(len(values))
    bars = [B_bar, U_bar, V_bar, S_bar, P_bar, Q_bar, whole_Z_bar, level_bar]
    bars += [whole_V_bar, derived_bar, factors[OF_SIZES]]
    fill_adjoint(bars, cells, adjoints)
    close_scratch()
    return adjoints


@kernel
def measure(
    data: Matrix,
    table: Matrix,
    multipliers: Vector,
    segments: Indices,
    plan: Indices,
    now: int,
    imputation_variances: Vector,
    given_weights: Matrix,
    given_values: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:
    """Return the filter's weights, noise and values. `data` is (series, period).

    The series' rows are added to the given weights and values, which hold the collapsed rows. The
    first `now` columns of the weights are for this period, and as many again for the last.
    """
    weights, values = copy(given_weights), copy(given_values)
    noise = zeros(len(plan), 1)
    for s in range(len(segments)):
        start, top = segments[s, START], segments[s, FIRST_ROW]
        for row in range(top, top + segments[s, ROW_COUNT]):
            i, how = plan[row, 0], plan[row, 1]
            noise[row, 0] = multipliers[row] if i == COLLAPSED else imputation_variances[row]
            if i < 0:
                continue
            ar = table[i, 0] if how == DIFFERENCED else 0.0
            for j in range(table.shape[1] - 2):
                weights[row, j] += table[i, 2 + j]
                weights[row, now + j] -= ar * table[i, 2 + j]
            stop = start + segments[s, LENGTH]
            column, own = values[start:stop, row - top], data[i, start:stop]
            if how == DIFFERENCED:
                before = data[i, start - 1 : stop - 1]
                for t in range(len(own)):
                    column[t] += own[t] - ar * before[t]
            else:
                for t in range(len(own)):
                    column[t] += own[t]
            if how == IN_STATE:
                weights[row, plan[row, 2]] += 1.0
            else:
                earlier = table[i, 0] ** 2 / (1 - table[i, 0] ** 2) if how == FIRST else 0.0
                noise[row, 0] += table[i, 1] ** 2 * (multipliers[row] + earlier)
    return weights, noise, values


@kernel
def measure_adjoint(
    data: Matrix,
    table: Matrix,
    multipliers: Vector,
    segments: Indices,
    plan: Indices,
    now: int,
    weights_bar: Matrix,
    noise_bar: Matrix,
    values_bar: Matrix,
) -> tuple[Matrix, Vector]:
    """Return the gradients in `table` and in `multipliers`."""
    table_bar = zeros(len(table), table.shape[1])
    multipliers_bar = np.empty(len(plan))
    for s in range(len(segments)):
        start, top = segments[s, START], segments[s, FIRST_ROW]
        for row in range(top, top + segments[s, ROW_COUNT]):
            i, how = plan[row, 0], plan[row, 1]
            multipliers_bar[row] = 0.0 if i == FACTOR else noise_bar[row, 0]
            if i < 0:
                continue
            ar, sd = table[i, 0], table[i, 1]
            multipliers_bar[row] *= 0.0 if how == IN_STATE else sd**2
            for j in range(table.shape[1] - 2):
                table_bar[i, 2 + j] += weights_bar[row, j]
            if how == FIRST:
                table_bar[i, 1] += (
                    noise_bar[row, 0] * 2 * sd * (multipliers[row] + ar**2 / (1 - ar**2))
                )
                table_bar[i, 0] += noise_bar[row, 0] * 2 * ar * (sd / (1 - ar**2)) ** 2
            elif how != IN_STATE:
                table_bar[i, 1] += noise_bar[row, 0] * 2 * sd * multipliers[row]
            if how == DIFFERENCED:
                total = 0.0
                for j in range(table.shape[1] - 2):
                    table_bar[i, 2 + j] -= ar * weights_bar[row, now + j]
                    total += table[i, 2 + j] * weights_bar[row, now + j]
                for t in range(start, start + segments[s, LENGTH]):
                    total += data[i, t - 1] * values_bar[t, row - top]
                table_bar[i, 0] -= total
    return table_bar, multipliers_bar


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
