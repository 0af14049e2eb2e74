"""Search for a root of the static model from a start that may be poor."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.newton import TOLERANCE, newton
from datarich.kernels.tape import forward
from datarich.language.graph import Graph
from datarich.model.flattening import Program, table

Equations = Callable[[Vector], tuple[Vector, Matrix]]


class System(NamedTuple):
    """The static equations on a tape, in the form that `kernels.steady` takes."""

    tape: Indices
    unknowns: Indices
    residuals: Indices
    jacobian: Indices

    def evaluate(self, values: Vector, point: Vector) -> tuple[Vector, Matrix]:
        """The residuals and their Jacobian."""
        values[self.unknowns] = point
        forward(self.tape, values)
        jacobian = np.zeros((len(point), len(point)))
        jacobian[self.jacobian[:, 0], self.jacobian[:, 1]] = values[self.jacobian[:, 2]]
        return values[self.residuals], jacobian

    def restrict(self, rows: Indices, columns: Indices) -> "System":
        """Some of the equations, in as many of the unknowns."""
        row, column = np.full((2, len(self.unknowns)), -1)
        row[rows] = column[columns] = np.arange(len(rows))
        i, j, slots = self.jacobian.T
        entries = np.column_stack([row[i], column[j], slots])
        kept = entries[(entries >= 0).all(axis=1)]
        return System(self.tape, self.unknowns[columns], self.residuals[rows], kept)


def build_system(
    graph: Graph,
    program: Program,
    unknowns: Sequence[int],
    residuals: Sequence[int],
    jacobian: Sequence[tuple[int, int, int]],
) -> System:
    """From nodes. `jacobian` has (equation, unknown, node) for each derivative that is not zero."""
    return System(
        program.tape(graph.below([*residuals, *(node for _, _, node in jacobian)])),
        program.locate(unknowns),
        program.locate(residuals),
        table(((i, j, program.slots[node]) for i, j, node in jacobian), 3),
    )


class _Search:
    """The system, and how many more steps the search may take."""

    def __init__(self, system: System, values: Vector) -> None:
        self.system, self.values = system, values
        self.equations: Equations = partial(system.evaluate, values)
        # Counted in work and not in seconds, so that the outcome is the same on any machine.
        self.work = 1e10 + min(500 * len(system.unknowns) ** 3, 1e11)

    def error(self, point: Vector, order: float = 2) -> float:
        return float(np.nan_to_num(np.linalg.norm(self.equations(point)[0], order), nan=np.inf))

    def polish(self, point: Vector) -> Vector | None:
        self.values[self.system.unknowns] = point
        return self.values[self.system.unknowns] if newton(*self.system, self.values) else None

    def descend(self, equations: Equations, point: Vector, scaled: bool) -> Vector:
        """Powell's dogleg. Its steps have least norm, so a singular Jacobian does no harm."""
        residuals, jacobian = equations(point)
        units, weights = np.ones(len(point)), np.ones(len(point))
        if scaled:
            units = np.maximum(np.abs(point), 0.1)
            weights = 1 / np.maximum(np.abs(np.nan_to_num(jacobian)) @ units, 1e-4)
        radius = max(float(np.linalg.norm(point / units)), 1.0)
        recent = [np.inf] * 20
        for _ in range(400):
            r = weights * residuals
            J = weights[:, None] * np.nan_to_num(jacobian, posinf=0, neginf=0) * units
            recent.append(float(r @ r))
            if self.work < 0 or not 1e-28 < recent[-1] < 0.99 * recent[-20]:
                break
            self.work -= len(point) ** 3 + 100 * len(self.system.tape) + 1e6
            gauss, gradient = -_least_squares(J, r), J.T @ r
            cauchy = -gradient * (gradient @ gradient) / np.sum((J @ gradient) ** 2)
            for _ in range(40):
                step = _dogleg(gauss, cauchy, radius)
                trial = equations(point + units * step)
                promised = recent[-1] - np.sum((r + J @ step) ** 2)
                gain = (recent[-1] - np.sum((weights * trial[0]) ** 2)) / promised
                length = float(np.linalg.norm(step))
                radius = max(radius, 2 * length) if gain > 0.5 else radius
                radius = radius if gain > 0.1 else length / 2
                if gain > 1e-4 or not promised > 1e-14 * recent[-1]:
                    break
            if not (gain > 1e-4 and promised > 0):
                break
            point, (residuals, jacobian) = point + units * step, trial
        return point

    def in_logs(self, equations: Equations, point: Vector) -> Vector:
        """Descend on errors relative to each equation's terms, which no collapse can shrink."""

        def relative(logs: Vector) -> tuple[Vector, Matrix]:
            x = point * np.exp(logs)
            residuals, jacobian = equations(x)
            sizes = np.abs(jacobian * x)
            terms = sizes.sum(axis=1) + 1e-300
            errors = residuals / terms
            # The terms' own slope is taken as if they were linear. At a root it drops out.
            return errors, (jacobian * x - errors[:, None] * sizes) / terms[:, None]

        return point * np.exp(self.descend(relative, np.zeros(len(point)), scaled=False))

    def by_blocks(self, point: Vector, persist: bool) -> Vector:
        """Solve the smallest groups of equations that can be solved one after another."""
        system, point = self.system, point.copy()
        for rows, columns in _blocks(system):
            self.values[system.unknowns] = point
            part = partial(system.restrict(rows, columns).evaluate, self.values)
            point[columns] = self._solve_block(part, point[columns], persist)
        return point

    def _solve_block(self, part: Equations, start: Vector, persist: bool) -> Vector:
        first = None
        for guess in _guesses(start):
            residuals, jacobian = part(guess)
            if not np.isfinite(residuals).all() or (residuals.any() and not jacobian.any()):
                continue
            if not persist:
                return self.descend(part, guess, scaled=False)
            for method in (partial(self.descend, scaled=True), self.in_logs):
                found = method(part, guess)
                first = found if first is None else first
                if _is_proper(part, found) or self.work < 0:
                    return found
        return start if first is None else first

    def by_homotopy(self, point: Vector) -> Vector:
        """Shrink the start's residuals to zero by degrees, which keeps inside the domain."""
        first = self.equations(point)[0]
        for share in np.linspace(0.95, 0, 20):

            def eased(x: Vector, share: float = share) -> tuple[Vector, Matrix]:
                residuals, jacobian = self.equations(x)
                return residuals - share * first, jacobian

            point = self.descend(eased, point, scaled=True)
        return point

    def candidates(self, start: Vector) -> Iterator[Vector]:
        """Points that may be near a root. Dynare's own route is first, to find the same root."""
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


def find_root(system: System, values: Vector, start: Vector, copies: Vector) -> tuple[str, Vector]:
    """ "found" and a root, "none" and the best point, or "many" and one root of a continuum."""
    search = _Search(system, values)
    with np.errstate(all="ignore"):
        settled = search.error(start, np.inf) < TOLERANCE
        if settled and np.isfinite(search.equations(start)[1]).all():
            # Dynare would stop here. A unit root lets Newton's method wander, so it only refines.
            root = search.polish(start)
            singular = root is None or _is_singular(search.equations(root)[1])
            near = root is not None and np.allclose(root, start, rtol=1e-4, atol=1e-4)
            return "found", start if root is None or (singular and not near) else root
        best = start
        if (root := _if_linear(search, start, copies)) is not None:
            return "found", root
        for candidate in search.candidates(start):
            root = search.polish(candidate)
            if root is not None and _is_proper(search.equations, root):
                return "many" if _is_singular(search.equations(root)[1]) else "found", root
            best = min(best, candidate, key=search.error)
    return ("found", start) if settled else ("none", best)


def _if_linear(search: _Search, start: Vector, copies: Vector) -> Vector | None:
    """One step solves a linear model. Of many solutions it takes the nearest, as Dynare does.

    Dynare's distance counts a variable once for each of its `copies`, made for long leads and lags.
    """
    residuals, jacobian = search.equations(start)
    if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
        return None
    point = start - _least_squares(jacobian / np.sqrt(copies), residuals) / np.sqrt(copies)
    return search.polish(point) if np.array_equal(search.equations(point)[1], jacobian) else None


def _is_proper(equations: Equations, root: Vector) -> bool:
    """Rule out a search that ran off to infinity or collapsed to zero, where residuals fade."""
    residuals, jacobian = equations(root)
    if not np.isfinite(jacobian).all() or np.abs(root).max() > 1e15:
        return False
    balanced = np.abs(residuals) <= 1e-13 * (np.abs(jacobian) @ np.abs(root))
    if balanced.all():
        return True
    # Where an equation's terms all vanish, it must be regular at exactly zero.
    residuals, jacobian = equations(np.where(np.abs(root) < 1e-7, 0.0, root))
    if not np.isfinite(jacobian).all():
        return False
    terms = np.abs(jacobian) @ np.maximum(np.abs(root), 1)
    allowed = TOLERANCE * np.where(terms > 0, np.minimum(terms, 1), 1)
    return bool((balanced | (np.abs(residuals) < allowed)).all())


def _is_singular(jacobian: Matrix) -> bool:
    if not np.isfinite(jacobian).all():
        return True
    scaled = jacobian / np.maximum(np.abs(jacobian).max(axis=1, keepdims=True), 1e-8)
    return bool(np.linalg.cond(scaled / np.maximum(np.abs(scaled).max(axis=0), 1e-8)) > 1e10)


def _least_squares(matrix: Matrix, right: Vector) -> Vector:
    from scipy.linalg import lstsq

    return lstsq(matrix, right, cond=1e-13, lapack_driver="gelsy", check_finite=False)[0]


def _dogleg(gauss: Vector, cauchy: Vector, radius: float) -> Vector:
    if np.linalg.norm(gauss) <= radius:
        return gauss
    if not np.linalg.norm(cauchy) < radius:
        return cauchy * radius / np.linalg.norm(cauchy)
    leg = gauss - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius**2
    return cauchy + leg * (np.sqrt(b * b - a * c) - b) / a


def _guesses(start: Vector) -> Iterator[Vector]:
    """The start, then others, chiefly for the variables that initval leaves at zero."""
    yield start
    if not start.all():
        yield from (np.where(start == 0, filler, start) for filler in (1.0, 0.3))
    rng = np.random.default_rng(0)
    for _ in range(8):
        yield np.where(start == 0, 0.5, start) * rng.lognormal(0, 0.4, len(start))


def _blocks(system: System) -> Iterator[tuple[Indices, Indices]]:
    """Dulmage and Mendelsohn's blocks of equations and unknowns, in the order of solving."""
    from graphlib import TopologicalSorter

    from scipy import sparse
    from scipy.sparse import csgraph

    n = len(system.unknowns)
    rows, columns = system.jacobian[:, :2].T.astype(np.int32)
    pattern = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    owner = csgraph.maximum_bipartite_matching(pattern, perm_type="row")
    # An equation such as p = p(-1) + 0 holds no unknown, and pairs with one that is left over.
    owner[owner < 0] = np.setdiff1d(np.arange(n), owner)
    needs = pattern[owner]
    count, labels = csgraph.connected_components(needs, connection="strong")
    earlier: dict[int, set[int]] = {label: set() for label in range(count)}
    for block, other in zip(*(labels[side] for side in needs.nonzero()), strict=True):
        if block != other:
            earlier[block].add(other)
    for label in TopologicalSorter(earlier).static_order():
        members = np.flatnonzero(labels == label)
        yield owner[members], members
