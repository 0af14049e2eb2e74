"""A state equation that differs between periods, and the two starts that are not stationary.

The kernels take a stack of regimes. The first gives the start: the stationary distribution of its
own T and R. Each function here makes a stack, and returns the function that carries gradients back.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector

# Dynare's rule, with its default qz_criterium.
_UNIT_ROOT = 1 - 1e-6


class Form(NamedTuple):
    """T, R and `basis` as `tree_filter` takes them, but with a first axis for the regime."""

    T: np.ndarray
    R: np.ndarray
    basis: np.ndarray


class Factors(NamedTuple):
    """y(t) = N w(t), w(t) = V y(t−1) + S ε(t), and the concepts are their level + Z y(t)."""

    N: Matrix
    V: Matrix
    Z: Matrix


# From the gradient in a result to that in the argument. It adds to the gradient in `Factors`.
Pullback = Callable[[Form, Factors], Form]


def with_mixes(
    form: Form, mixes: np.ndarray, concepts: int, bar: np.ndarray
) -> tuple[Form, Pullback]:
    """One more regime for each mix (count, k, k) of the shocks. Their gradient goes to `bar`."""
    n, k = form.T.shape[1], mixes.shape[1]
    new = Form(*(x.repeat(1 + len(mixes), axis=0) for x in form))
    parts = np.s_[..., :k], np.s_[..., :concepts, n : n + k]
    for array, part in zip(new[1:], parts, strict=True):
        array[1:][part] = array[0][part] @ mixes

    def pullback(new_bar: Form, _: Factors) -> Form:
        for array, array_bar, part in zip(form[1:], new_bar[1:], parts, strict=True):
            bar[:] += array[0][part].T @ array_bar[1:][part]
            array_bar[1:][part] = array_bar[1:][part] @ mixes.mT
        return Form(*(x.sum(axis=0, keepdims=True) for x in new_bar))

    return new, pullback


def _grown(
    form: Form, regimes: list[int], states: int, shocks: int
) -> tuple[Form, Callable[[Form], Form]]:
    """These regimes, with more states and shocks that do nothing; and the way back."""
    (n, k), count = form.R.shape[1:], len(regimes)
    columns = np.r_[:n, n + states : n + states + k, -1]
    T, R = np.zeros((count, n + states, n + states)), np.zeros((count, n + states, k + shocks))
    basis = np.zeros((count, form.basis.shape[1], n + states + k + shocks + 1))
    T[:, :n, :n], R[:, :n, :k], basis[..., columns] = (x[regimes] for x in form)

    def shrink(bar: Form) -> Form:
        chosen = np.equal.outer(np.arange(len(form.T)), regimes)
        parts = bar.T[:, :n, :n], bar.R[:, :n, :k], bar.basis[..., columns]
        return Form(*(np.tensordot(chosen, x, 1) for x in parts))

    return Form(T, R, basis), shrink


def with_wide_start(
    form: Form, factors: Factors, free: Indices, sd: float, second: int
) -> tuple[Form, Pullback]:
    """lik_init=2: in the first period, the variables `free` are independent with this sd.

    They are further shocks, and the state after that period is V y. The regimes are the start's,
    those given, the first period's, and the second's, which would otherwise be regime `second`.
    """
    (N, V, Z), (n, k) = factors, form.R.shape[1:]
    m, r = len(V), len(Z)
    new, shrink = _grown(form, [0, *range(len(form.T)), 0, second], 0, len(free))

    def clear(stack: Form) -> None:
        stack.T[-2:, :m] = stack.R[-2, :m] = 0.0
        stack.basis[-2, :r, :-1] = stack.basis[-1, :r, :m] = 0.0

    clear(new)
    # No period uses the model's state before the first. It only tells the filter how large one is.
    new.T[0, :m] *= 0.9
    new.R[-2, :m, k:], new.basis[-2, :r, n + k : -1] = sd * V[:, free], sd * Z[:, free]
    new.T[-1, :m, :m], new.basis[-1, :r, :m] = np.eye(m), Z @ N

    def pullback(bar: Form, out: Factors) -> Form:
        out.V[:, free] += sd * bar.R[-2, :m, k:]
        out.Z[:, free] += sd * bar.basis[-2, :r, n + k : -1]
        out.Z[:] += bar.basis[-1, :r, :m] @ N.T
        out.N[:] += Z.T @ bar.basis[-1, :r, :m]
        clear(bar)
        return shrink(bar)

    return new, pullback


def with_diffuse_start(
    form: Form, factors: Factors, watched: Indices, size: Callable[[Matrix, Vector], float]
) -> tuple[Form, Pullback, tuple[int, float]]:
    """The start's regime, and those given. Also the count and log scale of `kernels.diffuse`.

    The unit roots' subspace U starts at K δ, and the rest is stationary. As in Dynare, a unit of
    the flat prior is an orthonormal basis of that subspace in the first period, among the variables
    whose past moves those `watched`. `size` gives a scale for δ from its effect on the concepts.
    """
    from scipy import linalg

    (N, V, Z), (n, k), m = factors, form.R.shape[1:], len(factors.V)
    T, R = form.T[0, :m, :m], form.R[0, :m]
    schur, vectors, d = linalg.schur(
        T, sort=lambda a, b: math.hypot(a, b) > _UNIT_ROOT, check_finite=False
    )
    U, rest, roots = vectors[:, :d], vectors[:, d:], schur[:d, :d]
    Q, dynamic = rest @ rest.T, np.abs(N[watched] @ V).max(axis=0, initial=0) >= 1e-10
    # A root that moves nothing watched has no length among those variables, and any will do.
    first = N[dynamic] @ U @ roots
    lengths, axes = np.linalg.eigh(first.T @ first)
    lengths = np.where(
        lengths > 1e-14 * lengths.max(initial=0), lengths, lengths.max(initial=0) or 1.0
    )
    A, inverse = (axes / np.sqrt(lengths)) @ axes.T, (axes / lengths) @ axes.T
    scale = size(Z @ N @ U @ A, np.linalg.norm(Z @ N @ R, axis=1))
    new, shrink = _grown(form, [0, *range(len(form.T))], d, d)
    new.T[1:, n:, n:] = new.R[0, n:, k:] = np.eye(d)
    new.T[0, :m, :m], new.R[0, :m, :k], new.R[0, :m, k:] = Q @ T @ Q, Q @ R, scale * U @ A

    def pullback(bar: Form, out: Factors) -> Form:
        # Q = I − U W', with W held at U: the likelihood does not depend on the complement.
        T_bar, R_bar, K_bar = bar.T[0, :m, :m], bar.R[0, :m, :k], scale * bar.R[0, :m, k:]
        gram_bar = -0.5 * inverse @ U.T @ K_bar @ A
        first_bar = first @ (gram_bar + gram_bar.T)
        out.N[dynamic] += first_bar @ (U @ roots).T
        moved_bar = N[dynamic].T @ first_bar  # in T U
        U_bar = (
            K_bar @ A + T.T @ moved_bar - (T_bar @ (T @ Q).T + (Q @ T).T @ T_bar + R_bar @ R.T) @ U
        )
        # T U = U Λ, so the subspace turns by X, where T₂₂ X − X Λ = −rest' dT U.
        Y = np.zeros((m - d, d))
        if Y.size:
            Y = linalg.lapack.dtrsyl(schur[d:, d:], roots, rest.T @ U_bar, "T", "T", -1)[0]
        T_bar[:], R_bar[:] = Q @ T_bar @ Q + (moved_bar - rest @ Y) @ U.T, Q @ R_bar
        return shrink(bar)

    return new, pullback, (d, math.log(scale))
