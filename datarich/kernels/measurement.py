"""From a solved model and a panel to the filter's matrices, and back for the gradient.

Series i is x = λ'f + e, with e(t) = ψ e(t−1) + σ u(t). Its error is removed by quasi-differencing,
x(t) − ψ x(t−1), except when it is first seen. That fails across a gap, so the error of a series
with gaps is *carried*: it joins the state and the concepts, and the series is then exact.

`plan` has a row for each row of the filter: its series, how it enters, and for a carried error
its column among the concepts. Rows of collapsed series have the series −1 and are left as given.
"""

from datarich.kernels.jit import Indices, Matrix, Vector, kernel
from datarich.kernels.linalg import (
    add,
    add_at,
    add_mult,
    add_tmul,
    add_to_columns,
    add_to_rows,
    block,
    copy,
    mul,
    take_columns,
    take_rows,
    zeros,
)

FIRST, DIFFERENCED, CARRIED = 1, 2, 3


@kernel
def state_space(
    G: Matrix,
    H: Matrix,
    Z: Matrix,
    level: Vector,
    states: Indices,
    carried: Indices,
    error_ar: Vector,
    error_sd: Vector,
) -> tuple[Matrix, Matrix, Matrix]:
    """T, R and the basis of the concepts f = level + Z y, for y(t) = G x(t−1) + H ε(t).

    The state is y[states], which starts with x and holds every variable of a concept that is
    quasi-differenced, followed by the carried errors.
    """
    m, k, r, extra = len(states), H.shape[1], len(Z), len(carried)
    n, now = m + extra, r + extra
    T, R, basis = zeros(n, n), zeros(n, k + extra), zeros(2 * now, n + k + extra + 1)
    add_at(T, 0, 0, 1.0, take_rows(G, states))
    add_at(R, 0, 0, 1.0, take_rows(H, states))
    add_at(basis, 0, 0, 1.0, mul(Z, G))
    add_at(basis, 0, n, 1.0, mul(Z, H))
    add_at(basis, now, 0, 1.0, take_columns(Z, states))
    for j in range(r):
        basis[j, -1] = basis[now + j, -1] = level[j]
    for j in range(extra):
        T[m + j, m + j] = basis[r + j, m + j] = error_ar[carried[j]]
        R[m + j, k + j] = basis[r + j, n + k + j] = error_sd[carried[j]]
    return T, R, basis


@kernel
def state_space_adjoint(
    G: Matrix,
    H: Matrix,
    Z: Matrix,
    states: Indices,
    carried: Indices,
    T_bar: Matrix,
    R_bar: Matrix,
    basis_bar: Matrix,
    ar_bar: Vector,
    sd_bar: Vector,
) -> tuple[Matrix, Matrix, Matrix, Vector]:
    """The gradients in G, H, Z and level. Those in carried errors add to ar_bar and sd_bar."""
    m, nx, k, r, extra = len(states), G.shape[1], H.shape[1], len(Z), len(carried)
    n, now = m + extra, r + extra
    G_bar, H_bar, Z_bar = zeros(len(G), nx), zeros(len(G), k), zeros(r, len(G))
    add_to_rows(G_bar, states, block(T_bar, 0, m, 0, nx))
    add_to_rows(H_bar, states, block(R_bar, 0, m, 0, k))
    ZG_bar, ZH_bar = block(basis_bar, 0, r, 0, nx), block(basis_bar, 0, r, n, k)
    add_tmul(G_bar, 1.0, Z, ZG_bar)
    add_tmul(H_bar, 1.0, Z, ZH_bar)
    add_mult(Z_bar, 1.0, ZG_bar, G)
    add_mult(Z_bar, 1.0, ZH_bar, H)
    add_to_columns(Z_bar, states, block(basis_bar, now, r, 0, m))
    level_bar = block(basis_bar, 0, r, n + k + extra, 1)
    add(level_bar, 1.0, block(basis_bar, now, r, n + k + extra, 1))
    for j in range(extra):
        ar_bar[carried[j]] += T_bar[m + j, m + j] + basis_bar[r + j, m + j]
        sd_bar[carried[j]] += R_bar[m + j, k + j] + basis_bar[r + j, n + k + j]
    return G_bar, H_bar, Z_bar, level_bar.ravel()


@kernel
def measure(
    data: Matrix,
    loadings: Matrix,
    error_ar: Vector,
    error_sd: Vector,
    segments: Indices,
    plan: Indices,
    given_weights: Matrix,
    given_values: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:
    """The filter's weights, noise and values. data is (series, periods), loadings (series, r)."""
    weights, values = copy(given_weights), copy(given_values)
    noise, now = zeros(len(plan), 1), weights.shape[1] // 2
    for s in range(len(segments)):
        start, top = segments[s, 0], segments[s, 2]
        for row in range(top, top + segments[s, 3]):
            i, how = plan[row, 0], plan[row, 1]
            if i < 0:
                noise[row, 0] = 1.0
                continue
            ar = error_ar[i] if how == DIFFERENCED else 0.0
            for j in range(loadings.shape[1]):
                weights[row, j] = loadings[i, j]
                weights[row, now + j] = -ar * loadings[i, j]
            for t in range(start, start + segments[s, 1]):
                values[t, row - top] = data[i, t]
                if how == DIFFERENCED:
                    values[t, row - top] -= ar * data[i, t - 1]
            if how == CARRIED:
                weights[row, plan[row, 2]] = 1.0
            else:
                noise[row, 0] = error_sd[i] ** 2 / (1 - error_ar[i] ** 2 if how == FIRST else 1.0)
    return weights, noise, values


@kernel
def measure_adjoint(
    data: Matrix,
    loadings: Matrix,
    error_ar: Vector,
    error_sd: Vector,
    segments: Indices,
    plan: Indices,
    weights_bar: Matrix,
    noise_bar: Matrix,
    values_bar: Matrix,
    loadings_bar: Matrix,
    ar_bar: Vector,
    sd_bar: Vector,
) -> None:
    """Add to the gradients in the loadings, persistences and sizes of uncollapsed series."""
    now = weights_bar.shape[1] // 2
    for s in range(len(segments)):
        start, top = segments[s, 0], segments[s, 2]
        for row in range(top, top + segments[s, 3]):
            i, how = plan[row, 0], plan[row, 1]
            if i < 0:
                continue
            ar, sd = error_ar[i], error_sd[i]
            for j in range(loadings.shape[1]):
                loadings_bar[i, j] += weights_bar[row, j]
            if how == FIRST:
                sd_bar[i] += noise_bar[row, 0] * 2 * sd / (1 - ar**2)
                ar_bar[i] += noise_bar[row, 0] * 2 * ar * (sd / (1 - ar**2)) ** 2
            elif how == DIFFERENCED:
                sd_bar[i] += noise_bar[row, 0] * 2 * sd
                total = 0.0
                for j in range(loadings.shape[1]):
                    loadings_bar[i, j] -= ar * weights_bar[row, now + j]
                    total += loadings[i, j] * weights_bar[row, now + j]
                for t in range(start, start + segments[s, 1]):
                    total += data[i, t - 1] * values_bar[t, row - top]
                ar_bar[i] -= total
