"""Give every lead and lag a column in a system with one lead and one lag."""

from collections.abc import Sequence

from datarich.errors import ModelError
from datarich.language import size_limits
from datarich.language.graph import ONE, SHOCK, VARIABLE

Leaf = tuple[int, str, int]


class Layout:
    """The terms of A y(t−1) + B y(t) + C E y(t+1) + D e(t) = 0, as (row, column, node).

    An auxiliary variable is named for what it holds at t, such as "x(-1)" or "x(+2)".
    """

    def __init__(self, file: str, variables: Sequence[str], shocks: Sequence[str], minus_one: int):
        self.file, self._minus_one = file, minus_one
        self.variables = list(variables)
        self._columns = {(VARIABLE, name, 0): j for j, name in enumerate(variables)}
        self._shocks = {name: j for j, name in enumerate(shocks)}
        self.holds: list[Leaf] = list(self._columns)
        self.terms: dict[str, list[tuple[int, int, int]]] = {name: [] for name in "ABCD"}
        self._check_size()

    def _check_size(self) -> None:
        if len(self.variables) > size_limits.VARIABLES:
            raise ModelError(
                f"{self.file}: with its long leads and lags, the model is over the limit of "
                f"{size_limits.VARIABLES:,} variables. Write long sums as recursions."
            )

    def is_zero(self, leaf: Leaf) -> bool:
        """Future shocks are expected to be zero, and deterministic ones never move."""
        kind, name, lead = leaf
        return kind == SHOCK and (lead > 0 or name not in self._shocks)

    def add(self, row: int, leaf: Leaf, node: int) -> None:
        kind, name, lead = leaf
        if self.is_zero(leaf):
            return
        if kind == SHOCK and lead == 0:
            self.terms["D"].append((row, self._shocks[name], node))
            return
        step = (lead > 0) - (lead < 0)
        column = self.column((kind, name, lead - step))
        self.terms["ABC"[step + 1]].append((row, column, node))

    def column(self, leaf: Leaf) -> int:
        """The variable that holds this leaf at t, which is added if there is none."""
        kind, name, lead = leaf
        if leaf not in self._columns:
            step = 1 if lead > 0 else -1
            for distance in range(0, lead + step, step):
                link = (kind, name, distance)
                if link not in self._columns:
                    row = self._columns[link] = len(self.variables)
                    self.variables.append(f"{name}({distance:+d})" if distance else f"{name}(0)")
                    self.holds.append(link)
                    self._check_size()
                    self.terms["B"].append((row, row, ONE))
                    self.add(row, link, self._minus_one)
        return self._columns[leaf]
