"""Factor the linearised model so that it has as few states as its pattern of zeros allows.

Lagged variables and shocks enter the equations only through A y(t−1) + D ε(t), which is written as
U w(t). Each state in w is either one lagged variable or shock (a column of [A D]), or the whole sum
of them in one equation (a row). König's theorem gives the fewest columns and rows that cover every
non-zero entry. Expectations are factored in the same way, as C = P Q. The resulting equations are
in `kernels.doubling`.

Only the *core* of the model is solved simultaneously. Variables that do not feed back into it, such
as a yield curve and the long leads that it needs, are *derived* from the core's decision rule by
substitution, in `kernels.derived`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from datarich.kernels.derived import CORE, NEXT, NOW, OWN, STATE
from datarich.kernels.jit import Indices
from datarich.model.flattening import table

Entries = list[tuple[int, int, int]]  # (row, column, slot among the tape's values)
# The matrices, in the order of `kernels.doubling.Factors`.
_B, _U, _V, _S, _P, _Q, _Z, _LEVEL, _WHOLE_V, _DERIVED = range(10)
_ONE = -1  # in place of a slot: the number one
_NO_EQUATION = -1  # in place of an equation: the entry is not scaled


class _Cell(NamedTuple):
    """One entry of a matrix: the tape's value at `slot`, divided by the size of `equation`."""

    matrix: int
    row: int
    column: int
    slot: int
    equation: int


class Core(NamedTuple):
    """The positions of the variables and equations that are solved simultaneously."""

    variables: list[int]
    equations: list[int]


class Factoring(NamedTuple):
    """Index tables that build the factored model from a tape's values.

    cells : (entries, 5), rows (matrix, row, column, slot, equation), for `kernels.doubling.fill`
    shapes : (matrices, 2), the shape of each matrix
    terms : (terms, 3), rows (variable, kind, column), for `kernels.derived`
    """

    cells: Indices
    shapes: Indices
    terms: Indices


def least_cover(entries: Entries, height: int, width: int) -> tuple[list[int], list[int]]:
    """Return the fewest rows and columns that together hold every entry, preferring columns."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = np.zeros((height, width), dtype=bool)
    for row, column, _ in entries:
        pattern[row, column] = True
    matched_rows = maximum_bipartite_matching(csr_array(pattern)) if entries else np.full(width, -1)
    # Follow alternating paths from the columns that the largest matching leaves out.
    left_out = matched_rows < 0
    while True:
        rows = np.count_nonzero(pattern[:, left_out], axis=1) > 0
        reached = left_out | ((matched_rows >= 0) & rows[matched_rows])
        if (reached == left_out).all():
            return np.flatnonzero(rows).tolist(), np.flatnonzero(~left_out).tolist()
        left_out = reached


def _factor(
    entries: Entries, height: int, width: int, left: int, right: int
) -> tuple[list[_Cell], int]:
    """Write a sparse (height, width) matrix as the product of the matrices `left` and `right`.

    Returns the cells of both, and the inner dimension of the product.
    """
    rows, columns = least_cover(entries, height, width)
    of_column = {column: state for state, column in enumerate(columns)}
    of_row = {row: state for state, row in enumerate(rows, len(columns))}
    cells = [_Cell(right, state, column, _ONE, _NO_EQUATION) for column, state in of_column.items()]
    cells += [_Cell(left, row, state, _ONE, _NO_EQUATION) for row, state in of_row.items()]
    for row, column, slot in entries:
        if column in of_column:
            cells.append(_Cell(left, row, of_column[column], slot, row))
        else:
            cells.append(_Cell(right, of_row[row], column, slot, row))
    return cells, len(rows) + len(columns)


def _derived(entries: Mapping[str, Entries], n: int) -> list[tuple[int, int]]:
    """Return (variable, equation) for each variable outside the core, in an order of solving.

    A variable can be set aside with its equation if it is never lagged, appears in only one of the
    remaining equations, and has no lead in that one.
    """
    equations: list[set[int]] = [set() for _ in range(n)]
    variables: list[set[int]] = [set() for _ in range(n)]
    for row, column, _ in (*entries["B"], *entries["C"]):
        equations[column].add(row)
        variables[row].add(column)
    lagged = {column for _, column, _ in entries["A"]}
    leads = {(row, column) for row, column, _ in entries["C"]}
    found = []
    waiting = list(range(n))
    while waiting:
        variable = waiting.pop()
        if variable in lagged or len(equations[variable]) != 1:
            continue
        (row,) = equations[variable]
        if (row, variable) not in leads:
            found.append((variable, row))
            for other in sorted(variables[row]):
                equations[other].remove(row)
                waiting.append(other)
    return found[::-1]


def factor_model(
    entries: Mapping[str, Entries], n: int, shocks: int, concepts: int
) -> tuple[Factoring, Core]:
    """Factor a model of n variables, and find its core.

    `entries` holds the non-zero entries of A, B, C, D, Z and level. Here A and C have a column for
    every variable.
    """
    derived = _derived(entries, n)
    core = Core(
        variables=sorted(set(range(n)) - {variable for variable, _ in derived}),
        equations=sorted(set(range(n)) - {row for _, row in derived}),
    )
    c = len(core.variables)
    in_core = {variable: k for k, variable in enumerate(core.variables)}
    # The core's equations become the first c rows.
    order = {row: k for k, row in enumerate([*core.equations, *(row for _, row in derived)])}
    A, B, C, D = ([(order[i], j, slot) for i, j, slot in entries[name]] for name in "ABCD")

    past, m = _factor([*A, *((i, n + j, slot) for i, j, slot in D)], n, n + shocks, _U, _V)
    cells, q = _factor([(i, in_core[j], slot) for i, j, slot in C if i < c], c, c, _P, _Q)
    cells += [_Cell(_B, i, in_core[j], slot, i) for i, j, slot in B if i < c]

    # For each derived equation, its terms as (kind, column, slot, scaling equation).
    terms_of: list[list[tuple[int, int, int, int]]] = [[] for _ in range(n)]
    for matrix, i, j, slot, equation in past:
        if matrix == _V and j >= n:
            cells.append(_Cell(_S, i, j - n, slot, equation))
        elif matrix == _V:
            cells.append(_Cell(_V, i, in_core[j], slot, equation))
            cells.append(_Cell(_WHOLE_V, i, j, slot, equation))
        elif i < c:
            cells.append(_Cell(_U, i, j, slot, equation))
        else:
            terms_of[i].append((STATE, j, slot, equation))
    for kind, block in ((NOW, B), (NEXT, C)):
        for i, j, slot in block:
            if i >= c:
                variable, _ = derived[i - c]
                terms_of[i].append((OWN if j == variable else kind, j, slot, i))
    terms = [(variable, CORE, k) for variable, k in in_core.items()]
    for i, (variable, _) in enumerate(derived, c):
        for kind, j, slot, equation in sorted(terms_of[i]):
            cells.append(_Cell(_DERIVED, len(terms), 0, slot, equation))
            terms.append((variable, kind, j))

    for matrix, name in ((_Z, "Z"), (_LEVEL, "level")):
        cells += [_Cell(matrix, i, j, slot, _NO_EQUATION) for i, j, slot in entries[name]]
    shapes = {
        _B: (c, c),
        _U: (c, m),
        _V: (m, c),
        _S: (m, shocks),
        _P: (c, q),
        _Q: (q, c),
        _Z: (concepts, n),
        _LEVEL: (concepts, 1),
        _WHOLE_V: (m, n),
        _DERIVED: (len(terms), 1),
    }
    return Factoring(table(sorted(cells), 5), table(shapes.values(), 2), table(terms, 3)), core
