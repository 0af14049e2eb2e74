"""Reduce a model to one lead and one lag, by adding auxiliary variables as Dynare does."""

from collections.abc import Sequence

from datarich.errors import ModelError
from datarich.language import size_limits
from datarich.language.graph import ONE, SHOCK, VARIABLE

Leaf = tuple[int, str, int]  # a dated variable or shock: (VARIABLE or SHOCK, name, lead)


class CompanionForm:
    """Collects the coefficients of A y(t−1) + B y(t) + C E y(t+1) + D e(t) = 0.

    `terms` has the non-zero entries of each matrix, as (row, column, node). Longer leads and lags,
    and lagged shocks, get auxiliary variables. Each is named for its value at t, such as "x(-1)" or
    "x(+2)", and `leaves` has that dated variable or shock for every element of y. `minus_one` is
    the graph's node for the constant −1.
    """

    def __init__(self, file: str, variables: Sequence[str], shocks: Sequence[str], minus_one: int):
        self.file = file
        self._minus_one = minus_one
        self.variables = list(variables)
        self._columns = {(VARIABLE, name, 0): j for j, name in enumerate(variables)}
        self._shocks = {name: j for j, name in enumerate(shocks)}
        self.leaves: list[Leaf] = list(self._columns)
        self.terms: dict[str, list[tuple[int, int, int]]] = {name: [] for name in "ABCD"}
        self._check_size()

    def _check_size(self) -> None:
        if len(self.variables) > size_limits.VARIABLES:
            raise ModelError(
                f"{self.file}: with its long leads and lags, the model is over the limit of "
                f"{size_limits.VARIABLES:,} variables. Write long sums as recursions."
            )

    def is_zero(self, leaf: Leaf) -> bool:
        """Return whether a leaf drops out, as future shocks and deterministic shocks do."""
        kind, name, lead = leaf
        return kind == SHOCK and (lead > 0 or name not in self._shocks)

    def add(self, row: int, leaf: Leaf, node: int) -> None:
        """Add the term `node` × `leaf` to the equation in `row`."""
        kind, name, lead = leaf
        if self.is_zero(leaf):
            return
        if kind == SHOCK and lead == 0:
            self.terms["D"].append((row, self._shocks[name], node))
            return
        if lead < 0:
            self.terms["A"].append((row, self.column((kind, name, lead + 1)), node))
        elif lead == 0:
            self.terms["B"].append((row, self.column(leaf), node))
        else:
            self.terms["C"].append((row, self.column((kind, name, lead - 1)), node))

    def column(self, leaf: Leaf) -> int:
        """Return the position in y(t) of a leaf, adding auxiliary variables up to it if needed."""
        kind, name, lead = leaf
        if leaf not in self._columns:
            step = 1 if lead > 0 else -1
            for distance in range(0, lead + step, step):
                link = (kind, name, distance)
                if link not in self._columns:
                    row = self._columns[link] = len(self.variables)
                    self.variables.append(f"{name}({distance:+d})" if distance else f"{name}(0)")
                    self.leaves.append(link)
                    self._check_size()
                    self.terms["B"].append((row, row, ONE))
                    self.add(row, link, self._minus_one)
        return self._columns[leaf]
