"""The exact diffuse initialisation (Durbin and Koopman, 2012, chapter 5).

Along the unit roots' subspace U the state starts at U C δ, where δ has a flat prior, and the rest
of it is stationary. δ joins the state as a constant: see `kernels.diffuse`.

- δ has only the directions that some observation shows. The others cannot affect the likelihood.
- C scales each direction to the series that first shows it, which keeps the filter accurate.
- A flat prior needs a normalisation. Dynare's makes δ's effects orthonormal in period 1, among the
  variables whose past moves Dynare's states. The Jacobian to it is added to the likelihood.

All of this is worked out in the units of `model.equilibration`, so that neither the order of the
variables nor their units decide what is observed.
"""

from typing import NamedTuple

import numpy as np

from datarich.kernels.doubling import STABLE_RADIUS
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.stationary import LEAST_UNIT_ROOT
from datarich.kernels.tree_filter import COUNTED, FIRST_ROW, LENGTH, ROW_COUNT, START
from datarich.statespace.filter_rows import RowRequirements
from datarich.statespace.layout import Mask, SystemLayout
from datarich.statespace.stages.approximate_diffuse import dynare_states
from datarich.statespace.stages.stacks import Enlargement, Stack
from datarich.statespace.stages.stage import Arrays, Problem, Stage
from datarich.statespace.unit_roots import LEAST_EFFECT, covariance, ordered_schur


class _Identified(NamedTuple):
    """Some directions of U that the data first show in one period."""

    period: int
    counted: bool  # False in a presample
    directions: Matrix  # (unit root, direction), orthonormal
    rows: Indices  # the filter's rows that show them
    loadings: Matrix  # (row, direction)
    still_unseen: Matrix  # the directions that are left, likewise orthonormal


class DiffuseStart(NamedTuple):
    """What the stage worked out. N, T, R and U are for the model's state divided by `units`."""

    enlargement: Enlargement
    units: Vector
    N: Matrix
    T: Matrix
    R: Matrix
    schur: Matrix  # T's real Schur form, with the unit roots first
    U: Matrix  # its vectors for the unit roots, and for the rest
    rest: Matrix
    measured: Indices  # the variables in which the flat prior is normalised
    in_presample: Matrix  # the columns of C that a presample shows
    counted: Matrix  # and the others, whose flat prior counts in the likelihood
    unobserved: Matrix  # the directions of U that no observation shows

    def without_unobserved(self, start: Matrix) -> Matrix:
        """Shift the initial state (1, state) so that an unobserved unit root starts at zero."""
        directions, variables = self.U @ self.unobserved, self.N[self.measured]
        start, m = start.copy(), len(self.units)
        own = start[0, :m] / self.units
        start[0, :m] = self.units * _orthogonal(own[:, None], directions, variables)[:, 0]
        return start


class ExactDiffuseStart(Stage[DiffuseStart]):
    """Give the unit roots that the data show a flat prior.

    The likelihood does not depend on C, on the units, or on the complement of U. The pullback
    relies on that, so it is the derivative only when the filter follows.
    """

    @staticmethod
    def is_needed(layout: SystemLayout) -> bool:
        return layout.start == "diffuse"

    @staticmethod
    def require(layout: SystemLayout, required: RowRequirements) -> None:
        required.forms += 1

    def __init__(self, problem: Problem) -> None:
        self._model, self._rows = problem.layout.linearisation, problem.rows
        self._dynare_states = dynare_states(self._model)
        # As in Dynare, a `qz_criterium` of 1 + x makes the roots above 1 − x diffuse.
        radius = self._model.stable_radius
        self._least_root = LEAST_UNIT_ROOT if radius == STABLE_RADIUS else 2 - radius

    def apply(self, arrays: Arrays) -> DiffuseStart:
        given, m = Stack.of(arrays), len(arrays.V)
        count, n, k = given.R.shape
        variable_units = self._model.units(arrays.tape)
        units = _state_units(arrays.N, variable_units)
        ratios = units[:, None] / units
        N, T, R = arrays.N * units, given.T[0, :m, :m] / ratios, given.R[0, :m] / units[:, None]
        schur, vectors, d = ordered_schur(T, self._least_root)
        U, rest, roots = vectors[:, :d], vectors[:, d:], schur[:d, :d]
        Q = rest @ rest.T
        first_T, first_R = given.T[0].copy(), given.R[0].copy()
        first_T[:m, :m], first_R[:m] = Q @ T @ Q * ratios, units[:, None] * (Q @ R)

        rows = arrays.weights @ given.basis[0]
        row_sizes = self._row_sizes(arrays, variable_units)
        identified = _identified_directions(
            rows[:, :m] * units @ U, row_sizes, roots, self._rows.segments
        )
        columns: dict[bool, list[Matrix]] = {False: [np.zeros((d, 0))], True: [np.zeros((d, 0))]}
        after_presample = unobserved = np.eye(d)
        start_covariance = covariance(first_T, first_R) if identified else first_T
        for one in identified:
            columns[one.counted].append(self._scaled(one, arrays, rows, start_covariance))
            unobserved = one.still_unseen
            after_presample = after_presample if one.counted else unobserved

        # The Jacobian and its derivative are simplest if each part is orthogonal to the later ones.
        measured = self._measured(arrays, variable_units)
        effects = N[measured] @ U @ roots
        in_presample = _orthogonal(np.hstack(columns[False]), after_presample, effects)
        counted = _orthogonal(np.hstack(columns[True]), unobserved, effects)
        lengths = np.abs(np.diag(np.linalg.qr(effects @ counted, mode="r")))
        arrays.log_constant += float(np.log(lengths).sum())

        C = np.hstack([in_presample, counted])
        arrays.diffuse_states = seen = C.shape[1]
        enlargement = Enlargement(given, [0, *range(count)], states=seen, shocks=seen)
        stack = enlargement.apply(given)
        stack.T[1:, n:, n:] = stack.R[0, n:, k:] = np.eye(seen)
        stack.T[0, :n, :n], stack.R[0, :n, :k] = first_T, first_R
        stack.R[0, :m, k:] = units[:, None] * (U @ C)
        stack.put(arrays)
        return DiffuseStart(
            enlargement, units, N, T, R, schur, U, rest, measured, in_presample, counted, unobserved
        )

    def _row_sizes(self, arrays: Arrays, variable_units: Vector) -> Vector:
        """Return the sum of the sizes of each row's terms, with each variable at its unit."""
        sizes = np.zeros(self._rows.width)
        sizes[: len(arrays.Z)] = np.abs(arrays.Z) @ variable_units
        return np.abs(arrays.weights[:, : self._rows.first_shock]) @ np.tile(sizes, 2)

    def _measured(self, arrays: Arrays, variable_units: Vector) -> Indices:
        """Return the variables whose past moves Dynare's states.

        The largest come first, as a QR decomposition needs for its accuracy.
        """
        states = self._dynare_states
        rule = arrays.N[states] @ arrays.V * variable_units / variable_units[states, None]
        moves: Mask = np.abs(rule).max(axis=0, initial=0) >= 1e-10
        order = np.argsort(-variable_units, kind="stable")
        return order[moves[order]]

    def _scaled(self, one: _Identified, arrays: Arrays, rows: Matrix, P: Matrix) -> Matrix:
        """Return the columns of C for some directions. P is the stationary start's covariance.

        The likelihood is the same at any scale, but for rounding. That is least if δ moves a row
        by an amount between the row's standard deviation and the size of its data.
        """
        T, R, _ = (x[0] for x in Stack.of(arrays))
        P, periods = P + R @ R.T, 1
        while periods <= one.period + len(one.directions):
            P, T, periods = P + T @ P @ T.T, T @ T, 2 * periods
        past, now = np.hsplit(rows[one.rows, :-1], [len(T)])
        variances = np.vecdot(past @ P, past) + np.vecdot(now, now) + arrays.noise[one.rows, 0]
        first_row = self._rows.segments[self._rows.segment_of_rows[one.rows[0]], FIRST_ROW]
        levels = np.abs(arrays.values[one.period, one.rows - first_row] - rows[one.rows, -1])
        sds = np.maximum(np.sqrt(np.abs(variances)), 1e-4 * levels)
        sds[sds == 0] = 1.0
        loadings = one.loadings / np.sqrt(sds * (sds + levels))[:, None]
        largest_first = np.argsort(-np.abs(loadings).max(axis=1), kind="stable")
        return one.directions @ np.linalg.inv(np.linalg.qr(loadings[largest_first], mode="r"))

    def pullback(self, saved: DiffuseStart, gradient: Arrays) -> None:
        from scipy import linalg

        T, R, U, rest, stack = saved.T, saved.R, saved.U, saved.rest, Stack.of(gradient)
        (m, k), d, units = R.shape, U.shape[1], saved.units[:, None]
        roots, Q, ratios = saved.schur[:d, :d], rest @ rest.T, units / units.T
        grad_T, grad_R = stack.T[0, :m, :m] * ratios, stack.R[0, :m, :k] * units
        grad_U = units * stack.R[0, :m, k:] @ np.hstack([saved.in_presample, saved.counted]).T

        # Through the Jacobian, log det(E'E) / 2, where E is the effect N T U C of counted columns.
        N = saved.N[saved.measured]
        basis, triangle = np.linalg.qr(N @ U @ roots @ saved.counted)
        grad_effects = basis @ (saved.counted @ np.linalg.inv(triangle)).T
        grad_N = np.zeros(saved.N.shape)
        grad_N[saved.measured] = grad_effects @ (U @ roots).T
        gradient.add("N", grad_N * units.T)
        grad_TU = N.T @ grad_effects

        # Through Q = I − U W', with W held at U.
        grad_Q = grad_T @ (T @ Q).T + (Q @ T).T @ grad_T + grad_R @ R.T
        grad_U += T.T @ grad_TU - grad_Q @ U
        # T U = U Λ, so a change dT turns the subspace by X, where T₂₂ X − X Λ = −rest' dT U.
        turn = rest.T @ grad_U
        if turn.size:
            turn, _, _ = linalg.lapack.dtrsyl(saved.schur[d:, d:], roots, turn, "T", "T", -1)
        stack.T[0, :m, :m] = (Q @ grad_T @ Q + (grad_TU - rest @ turn) @ U.T) / ratios
        stack.R[0, :m, :k] = Q @ grad_R / units
        saved.enlargement.pullback(stack).put(gradient)


def _state_units(N: Matrix, variable_units: Vector) -> Vector:
    """Return for each state the power of two at which it moves some variable by about its unit."""
    largest = np.abs(N / variable_units[:, None]).max(axis=0, initial=0)
    return np.ldexp(1.0, -np.frexp(largest)[1])


def _identified_directions(
    loadings: Matrix, row_sizes: Vector, roots: Matrix, segments: Indices
) -> list[_Identified]:
    """Find the period in which the data first show each direction of the unit roots' subspace.

    `loadings` (row, unit root) are the rows' on the state before their period. The initial state
    has the effect `loadings` · Λᵗ in period t, where Λ is `roots`.
    """
    d, found = len(roots), []
    # By the Cayley-Hamilton theorem, a segment shows nothing new after its first d periods.
    segment, offset = np.nonzero(np.arange(d) < segments[:, LENGTH, None])
    counts = segments[segment, ROW_COUNT]
    visit, place = np.nonzero(np.arange(counts.max(initial=0)) < counts[:, None])
    segment = segment[visit]
    periods, rows = segments[segment, START] + offset[visit], segments[segment, FIRST_ROW] + place
    powers = np.eye(d)[None]
    while len(powers) <= periods.max(initial=0):
        powers = np.concatenate([powers, powers @ (powers[-1] @ roots)])

    unseen = np.eye(d)
    while unseen.size:
        paths = powers @ unseen
        effects = np.einsum("ri,rij->rj", loadings[rows], paths[periods])
        sizes = row_sizes[rows] * np.linalg.norm(paths, axis=(1, 2))[periods]
        shows = np.linalg.norm(effects, axis=1) > LEAST_EFFECT * sizes
        if not shows.any():
            break
        first = int(shows.argmax())
        now = shows & (periods == periods[first])
        _, lengths, axes = np.linalg.svd(effects[now] / sizes[now, None])
        rank = max(int((lengths > LEAST_EFFECT).sum()), 1)
        directions, unseen = unseen @ axes[:rank].T, unseen @ axes[rank:].T
        counted, own = bool(segments[segment[first], COUNTED]), effects[now] @ axes[:rank].T
        found.append(_Identified(int(periods[first]), counted, directions, rows[now], own, unseen))
        later = periods > periods[first]
        segment, periods, rows = segment[later], periods[later], rows[later]
    return found


def _orthogonal(columns: Matrix, others: Matrix, effects: Matrix) -> Matrix:
    """Subtract multiples of `others` from `columns`, so that the two's `effects` are orthogonal."""
    if not (columns.size and others.size):
        return columns
    return columns - others @ np.linalg.lstsq(effects @ others, effects @ columns)[0]
