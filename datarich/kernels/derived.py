"""The decision rule of the variables outside the model's core, by substitution, and its adjoint.

These variables do not feed back into the core (see `model.factoring`). Each has one equation, in
itself (OWN), other variables at t (NOW) or expected at t+1 (NEXT), and the states w (STATE). With
y(t) = N w(t) and E w(t+1) = T w(t), that equation gives its row of N from rows already known.

terms : (count, 3), rows (variable, kind, column) in the order of solving. A variable's terms end
    with its OWN. A CORE term copies that row of the core's decision rule.
coefficients : (count, 1), one for each term
"""

from datarich.kernels.jit import Indices, Matrix, inner
from datarich.kernels.linalg import add, add_mul, add_tmul, copy, multiply, transpose, zeros

CORE, NOW, NEXT, STATE, OWN = range(5)


@inner
def has_pivots(terms: Indices, coefficients: Matrix) -> bool:
    """Return whether each equation, scaled to a largest coefficient of 1, has its own variable."""
    found = True
    for c in range(len(terms)):
        found &= terms[c, 1] != OWN or abs(coefficients[c, 0]) > 1e-12
    return found


@inner
def derive(terms: Indices, coefficients: Matrix, core: Matrix, T: Matrix, n: int) -> Matrix:
    """Return N, (n, m), for all n variables, given the `core`'s rows of it and T, (m, m)."""
    N = zeros(n, len(T))
    for c in range(len(terms)):
        i, kind, j, value = terms[c, 0], terms[c, 1], terms[c, 2], coefficients[c, 0]
        row = N[i : i + 1]
        if kind == CORE:
            add(row, 1.0, core[j : j + 1])
        elif kind == NOW:
            add(row, value, N[j : j + 1])
        elif kind == NEXT:
            add_mul(row, value, N[j : j + 1], T)
        elif kind == STATE:
            row[0, j] += value
        else:
            for k in range(len(T)):
                row[0, k] /= -value
    return N


@inner
def derive_adjoint(
    terms: Indices,
    coefficients: Matrix,
    N: Matrix,
    T: Matrix,
    N_bar: Matrix,
    core_bar: Matrix,
    T_bar: Matrix,
) -> Matrix:
    """Given `N_bar`, return the gradient in the coefficients, and add to `core_bar` and `T_bar`."""
    total, out, T_t, moved = copy(N_bar), zeros(len(terms), 1), transpose(T), zeros(1, len(T))
    for c in range(len(terms) - 1, -1, -1):
        i, kind, j, value = terms[c, 0], terms[c, 1], terms[c, 2], coefficients[c, 0]
        bar = total[i : i + 1]
        if kind == CORE:
            add(core_bar[j : j + 1], 1.0, bar)
            continue
        if kind == STATE:
            out[c, 0] = bar[0, j]
            continue
        if kind == OWN:
            # From here on, this row is the gradient in the equation's residual.
            for k in range(len(T)):
                bar[0, k] /= -value
        elif kind == NEXT:
            add_tmul(T_bar, value, N[j : j + 1], bar)
            multiply(moved, 1.0, bar, False, T_t, False)
            bar = moved
        for k in range(len(T)):
            out[c, 0] += bar[0, k] * N[j, k]
        if kind != OWN:
            add(total[j : j + 1], value, bar)
    return out
