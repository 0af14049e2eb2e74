"""Solve the static model for its steady state, from starting values that may be poor."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.newton import TOLERANCE, newton
from datarich.kernels.tape import forward
from datarich.language.graph import Graph
from datarich.model.flattening import Program, table

Equations = Callable[[Vector], tuple[Vector, Matrix]]  # from a point to residuals and Jacobian


class SearchResult(NamedTuple):
    """How a search for a root ended.

    `point` is a root if the `outcome` is "found", one of a continuum of roots if it is "many", and
    the point with the smallest residuals if it is "none".
    """

    outcome: Literal["found", "many", "none"]
    point: Vector


class StaticSystem(NamedTuple):
    """The static equations on a tape, as the arguments that `kernels.newton` takes."""

    tape: Indices
    unknowns: Indices
    residuals: Indices
    jacobian: Indices

    def evaluate(self, values: Vector, point: Vector) -> tuple[Vector, Matrix]:
        """Return the residuals (n,) and their Jacobian (n, n) at `point`. Overwrites `values`."""
        values[self.unknowns] = point
        forward(self.tape, values)
        jacobian = np.zeros((len(point), len(point)))
        rows, columns, slots = self.jacobian.T
        jacobian[rows, columns] = values[slots]
        return values[self.residuals], jacobian

    def restrict(self, rows: Indices, columns: Indices) -> "StaticSystem":
        """Return the square subsystem of the equations `rows` in the unknowns `columns`."""
        row, column = np.full((2, len(self.unknowns)), -1)
        row[rows] = column[columns] = np.arange(len(rows))
        i, j, slots = self.jacobian.T
        entries = np.column_stack([row[i], column[j], slots])
        kept = entries[(entries >= 0).all(axis=1)]
        return StaticSystem(self.tape, self.unknowns[columns], self.residuals[rows], kept)


def build_system(
    graph: Graph,
    program: Program,
    unknowns: Sequence[int],
    residuals: Sequence[int],
    jacobian: Sequence[tuple[int, int, int]],
) -> StaticSystem:
    """Put equations on a tape, given as nodes of the graph.

    `jacobian` has (equation, unknown, node) for each derivative that is not zero.
    """
    return StaticSystem(
        program.tape(graph.below([*residuals, *(node for _, _, node in jacobian)])),
        program.locate(unknowns),
        program.locate(residuals),
        table(((i, j, program.slots[node]) for i, j, node in jacobian), 3),
    )


class _Search:
    """Several methods of finding a root, which share one budget of `work`."""

    def __init__(self, system: StaticSystem, values: Vector) -> None:
        self.system = system
        self.values = values
        self.equations: Equations = partial(system.evaluate, values)
        # Counted in work and not in seconds, so that the outcome is the same on any machine.
        self.work = 1e10 + min(500 * len(system.unknowns) ** 3, 1e11)

    def error(self, point: Vector, order: float = 2) -> float:
        """Return the norm of the residuals, or a huge number where they are undefined."""
        return float(np.nan_to_num(np.linalg.norm(self.equations(point)[0], order), nan=np.inf))

    def newton_from(self, point: Vector) -> Vector | None:
        """Return the root that Newton's method reaches from `point`, or None."""
        self.values[self.system.unknowns] = point
        return self.values[self.system.unknowns] if newton(*self.system, self.values) else None

    def descend(self, equations: Equations, point: Vector, scaled: bool) -> Vector:
        """Reduce the sum of squared residuals by Powell's dogleg, and return the last point.

        The Gauss-Newton steps have least norm, so a singular Jacobian does no harm. With `scaled`,
        unknowns and equations are measured relative to their sizes at the start.
        """
        residuals, jacobian = equations(point)
        units, weights = np.ones(len(point)), np.ones(len(point))
        if scaled:
            units = np.maximum(np.abs(point), 0.1)
            weights = 1 / np.maximum(np.abs(np.nan_to_num(jacobian)) @ units, 1e-4)
        radius = max(float(np.linalg.norm(point / units)), 1.0)
        # The search stops once about 20 steps have together gained less than 1%.
        squares = [np.inf] * 20
        for _ in range(400):
            r = weights * residuals
            J = weights[:, None] * np.nan_to_num(jacobian, posinf=0, neginf=0) * units
            squares.append(float(r @ r))
            if self.work < 0 or not 1e-28 < squares[-1] < 0.99 * squares[-20]:
                break
            self.work -= len(point) ** 3 + 100 * len(self.system.tape) + 1e6
            gauss = -_least_squares(J, r)
            gradient = J.T @ r
            cauchy = -gradient * (gradient @ gradient) / np.sum((J @ gradient) ** 2)
            for _ in range(40):
                step = _dogleg(gauss, cauchy, radius)
                trial = equations(point + units * step)
                predicted = squares[-1] - np.sum((r + J @ step) ** 2)
                ratio = (squares[-1] - np.sum((weights * trial[0]) ** 2)) / predicted
                length = float(np.linalg.norm(step))
                if ratio > 0.5:
                    radius = max(radius, 2 * length)
                elif not ratio > 0.1:
                    radius = length / 2
                if ratio > 1e-4 or not predicted > 1e-14 * squares[-1]:
                    break
            if not (ratio > 1e-4 and predicted > 0):
                break
            point = point + units * step
            residuals, jacobian = trial
        return point

    def in_logs(self, equations: Equations, point: Vector) -> Vector:
        """Run `descend` in the logs of the unknowns, on residuals relative to their terms' size.

        Unlike the residuals themselves, these do not shrink as all the terms go to zero.
        """

        def relative(logs: Vector) -> tuple[Vector, Matrix]:
            x = point * np.exp(logs)
            residuals, jacobian = equations(x)
            sizes = np.abs(jacobian * x)
            terms = sizes.sum(axis=1) + 1e-300
            errors = residuals / terms
            # The derivative of `terms` treats the equations as linear. At a root it drops out.
            return errors, (jacobian * x - errors[:, None] * sizes) / terms[:, None]

        return point * np.exp(self.descend(relative, np.zeros(len(point)), scaled=False))

    def by_blocks(self, point: Vector, persist: bool) -> Vector:
        """Solve the equations block by block, in the order of their block triangular form.

        With `persist`, each block is tried by two methods and from several starts.
        """
        system = self.system
        point = point.copy()
        for rows, columns in _blocks(system):
            self.values[system.unknowns] = point
            part = partial(system.restrict(rows, columns).evaluate, self.values)
            point[columns] = self._solve_block(part, point[columns], persist)
        return point

    def _solve_block(self, part: Equations, start: Vector, persist: bool) -> Vector:
        """Return a root of one block, or failing that, where the first attempt ended."""
        first = None
        for guess in _guesses(start):
            residuals, jacobian = part(guess)
            if not np.isfinite(residuals).all() or (residuals.any() and not jacobian.any()):
                continue
            if not persist:
                return self.descend(part, guess, scaled=False)
            for method in (partial(self.descend, scaled=True), self.in_logs):
                found = method(part, guess)
                if first is None:
                    first = found
                if _is_genuine_root(part, found) or self.work < 0:
                    return found
        return start if first is None else first

    def by_homotopy(self, point: Vector) -> Vector:
        """Solve r(x) = s r(start) as s falls to 0. Short steps stay where r is defined."""
        first = self.equations(point)[0]
        for share in np.linspace(0.95, 0, 20):

            def shifted(x: Vector, share: float = share) -> tuple[Vector, Matrix]:
                residuals, jacobian = self.equations(x)
                return residuals - share * first, jacobian

            point = self.descend(shifted, point, scaled=True)
        return point

    def candidates(self, start: Vector) -> Iterator[Vector]:
        """Yield points that may be near a root. Dynare's method is first, to find the same root."""
        for number, guess in enumerate(_guesses(start)):
            yield self.by_blocks(guess, persist=False)
            yield self.descend(self.equations, guess, scaled=True)
            yield guess
            if number == 0:
                yield self.by_blocks(guess, persist=True)
            if number < 3:
                yield self.descend(self.equations, guess, scaled=False)
                yield self.by_homotopy(guess)
            if self.work < 0:
                return


def find_root(system: StaticSystem, values: Vector, start: Vector, copies: Vector) -> SearchResult:
    """Search for a root from `start`, using the tape's `values` as working space.

    `copies` counts the variables that stand for each unknown once long leads and lags are replaced.
    """
    search = _Search(system, values)
    with np.errstate(all="ignore"):
        start_solves = search.error(start, np.inf) < TOLERANCE
        if start_solves and np.isfinite(search.equations(start)[1]).all():
            # Dynare would stop here. A unit root lets Newton's method drift, so with a singular
            # Jacobian its result is taken only if it is close to the start.
            root = search.newton_from(start)
            if root is None:
                return SearchResult("found", start)
            singular = _is_singular(search.equations(root)[1])
            drifted = singular and not np.allclose(root, start, rtol=1e-4, atol=1e-4)
            return SearchResult("found", start if drifted else root)
        if (root := _solve_if_linear(search, start, copies)) is not None:
            return SearchResult("found", root)
        best = start
        for candidate in search.candidates(start):
            root = search.newton_from(candidate)
            if root is not None and _is_genuine_root(search.equations, root):
                singular = _is_singular(search.equations(root)[1])
                return SearchResult("many" if singular else "found", root)
            best = min(best, candidate, key=search.error)
    return SearchResult("found", start) if start_solves else SearchResult("none", best)


def _solve_if_linear(search: _Search, start: Vector, copies: Vector) -> Vector | None:
    """Solve a linear model in one step. Return None if the model is not linear.

    Among many solutions this takes the nearest to `start`, as Dynare does. Dynare's distance counts
    a variable once for each of its `copies`, which it makes for long leads and lags.
    """
    residuals, jacobian = search.equations(start)
    if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
        return None
    point = start - _least_squares(jacobian / np.sqrt(copies), residuals) / np.sqrt(copies)
    is_linear = np.array_equal(search.equations(point)[1], jacobian)
    return search.newton_from(point) if is_linear else None


def _is_genuine_root(equations: Equations, root: Vector) -> bool:
    """Return whether a point is a root, and not just a limit in which the residuals vanish.

    Residuals also become small where a search diverges, or drives all of an equation's terms to 0.
    """
    residuals, jacobian = equations(root)
    if not np.isfinite(jacobian).all() or np.abs(root).max() > 1e15:
        return False
    balanced = np.abs(residuals) <= 1e-13 * (np.abs(jacobian) @ np.abs(root))
    if balanced.all():
        return True
    # If an equation's terms all vanish, it must hold at exactly zero, with finite derivatives.
    residuals, jacobian = equations(np.where(np.abs(root) < 1e-7, 0.0, root))
    if not np.isfinite(jacobian).all():
        return False
    terms = np.abs(jacobian) @ np.maximum(np.abs(root), 1)
    allowed = TOLERANCE * np.where(terms > 0, np.minimum(terms, 1), 1)
    return bool((balanced | (np.abs(residuals) < allowed)).all())


def _is_singular(jacobian: Matrix) -> bool:
    """Return whether a Jacobian is ill-conditioned even with its rows and columns scaled."""
    if not np.isfinite(jacobian).all():
        return True
    scaled = jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-8)
    return bool(np.linalg.cond(scaled / np.maximum(np.abs(scaled).max(axis=0), 1e-8)) > 1e10)


def _least_squares(matrix: Matrix, right: Vector) -> Vector:
    from scipy.linalg import lstsq

    return lstsq(matrix, right, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]


def _dogleg(gauss: Vector, cauchy: Vector, radius: float) -> Vector:
    """Return the step of length up to `radius` on the path 0 → Cauchy point → Gauss-Newton step."""
    if np.linalg.norm(gauss) <= radius:
        return gauss
    if not np.linalg.norm(cauchy) < radius:
        return cauchy * radius / np.linalg.norm(cauchy)
    leg = gauss - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius**2
    return cauchy + leg * (np.sqrt(b * b - a * c) - b) / a


def _guesses(start: Vector) -> Iterator[Vector]:
    """Yield the start, then variations of it, chiefly in the variables that initval leaves at 0."""
    yield start
    if not start.all():
        yield from (np.where(start == 0, filler, start) for filler in (1.0, 0.3))
    rng = np.random.default_rng(0)
    for _ in range(8):
        yield np.where(start == 0, 0.5, start) * rng.lognormal(0, 0.4, len(start))


def _blocks(system: StaticSystem) -> Iterator[tuple[Indices, Indices]]:
    """Yield (equations, unknowns) for each Dulmage-Mendelsohn block, in the order of solving."""
    from graphlib import TopologicalSorter

    from scipy import sparse
    from scipy.sparse import csgraph

    n = len(system.unknowns)
    rows, columns = system.jacobian[:, :2].T.astype(np.int32)
    pattern = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    equation_of = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    # An equation such as p = p(-1) + 0 has no unknown, and is paired with one that is left over.
    equation_of[equation_of < 0] = np.setdiff1d(np.arange(n), equation_of)
    needs = pattern[equation_of]
    count, labels = csgraph.connected_components(needs, connection="strong")
    earlier: dict[int, set[int]] = {label: set() for label in range(count)}
    for block, other in zip(*(labels[side] for side in needs.nonzero()), strict=True):
        if block != other:
            earlier[block].add(other)
    for label in TopologicalSorter(earlier).static_order():
        members = np.flatnonzero(labels == label)
        yield equation_of[members], members
