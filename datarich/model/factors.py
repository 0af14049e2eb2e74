"""The linearised model, factored so that it has as few states as its zeros allow.

All that the past and the shocks do to the equations is A y(t−1) + D ε(t) = U w(t). A state in w is
either one lagged variable or shock, or one equation's whole sum of them. The fewest such columns
and rows that cover the non-zero entries are found by König's theorem. Expectations are factored in
the same way, as C = P Q. `kernels.doubling` has the resulting equations.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices
from datarich.model.flattening import table

Entries = list[tuple[int, int, int]]  # (row, column, slot among the tape's values)
_B, _U, _V, _S, _P, _Q, _Z, _LEVEL = range(8)
_ONE = _NO_EQUATION = -1


class Factoring(NamedTuple):
    """Where a tape's values go, as `kernels.doubling.fill` takes it."""

    cells: Indices
    shapes: Indices


def least_cover(entries: Entries, height: int, width: int) -> tuple[list[int], list[int]]:
    """The fewest rows and columns that hold every entry. Columns are preferred."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = np.zeros((height, width), dtype=bool)
    for row, column, _ in entries:
        pattern[row, column] = True
    partners = maximum_bipartite_matching(csr_array(pattern)) if entries else np.full(width, -1)
    # Follow alternating paths from the columns that the largest matching leaves out.
    left_out = partners < 0
    while True:
        rows = np.count_nonzero(pattern[:, left_out], axis=1) > 0
        reached = left_out | ((partners >= 0) & rows[partners])
        if (reached == left_out).all():
            return np.flatnonzero(rows).tolist(), np.flatnonzero(~left_out).tolist()
        left_out = reached


def _factor(
    entries: Entries, height: int, width: int, left: int, right: int
) -> tuple[list[tuple[int, int, int, int, int]], int]:
    """The cells of two factors whose product has these entries, and their inner size."""
    rows, columns = least_cover(entries, height, width)
    of_column = {column: state for state, column in enumerate(columns)}
    of_row = {row: state for state, row in enumerate(rows, len(columns))}
    cells = [(right, state, column, _ONE, _NO_EQUATION) for column, state in of_column.items()]
    cells += [(left, row, state, _ONE, _NO_EQUATION) for row, state in of_row.items()]
    for row, column, slot in entries:
        if column in of_column:
            cells.append((left, row, of_column[column], slot, row))
        else:
            cells.append((right, of_row[row], column, slot, row))
    return cells, len(rows) + len(columns)


def factor_model(entries: Mapping[str, Entries], n: int, shocks: int, concepts: int) -> Factoring:
    """`entries` holds those of A, B, C, D, Z and level. A and C have a column for each variable."""
    given = [*entries["A"], *((row, n + column, slot) for row, column, slot in entries["D"])]
    past, m = _factor(given, n, n + shocks, _U, _V)
    future, q = _factor(entries["C"], n, n, _P, _Q)
    cells = [
        (_S, row, column - n, *rest) if which == _V and column >= n else (which, row, column, *rest)
        for which, row, column, *rest in past
    ]
    cells += [*future, *((_B, row, column, slot, row) for row, column, slot in entries["B"])]
    for which, name in ((_Z, "Z"), (_LEVEL, "level")):
        cells += [(which, *entry, _NO_EQUATION) for entry in entries[name]]
    shapes = [(n, n), (n, m), (m, n), (m, shocks), (n, q), (q, n), (concepts, n), (concepts, 1)]
    return Factoring(table(sorted(cells), 5), table(shapes, 2))
