"""The expression graph, in which a model's equations are simplified and differentiated.

Identical expressions share one node. A node is an index, and its operands have lower indices. So
every traversal is a loop over sorted indices, and no depth of expression can overflow the stack.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from datarich.errors import ModelError
from datarich.kernels import tape as op
from datarich.language import size_limits

# A leaf is (CONSTANT, value, 0), (PARAMETER, name, 0), (VARIABLE, name, lead) or
# (SHOCK, name, lead), and its kind is negative. Any other node is (operation, a, b), with an
# operation of `kernels.tape` or STEADY_STATE. An operation with one operand has b = ZERO.
CONSTANT, PARAMETER, VARIABLE, SHOCK = -1, -2, -3, -4
STEADY_STATE = 100
ZERO, ONE = 0, 1  # the nodes of these constants, in every graph


def _check_size(operations: int) -> None:
    if operations >= size_limits.OPERATIONS:
        raise ModelError(
            "the equations and their derivatives are over the limit of "
            f"{size_limits.OPERATIONS:,} operations. Use a smaller model."
        )


class Graph:
    """A growing list of expressions. A node never changes once it has been added."""

    def __init__(self) -> None:
        self.nodes: list[tuple] = []
        self.moves: list[bool] = []  # whether a node depends on a dated variable or shock
        self._index: dict[tuple, int] = {}
        self._nodes_shifted = 0
        self.constant(0.0)
        self.constant(1.0)

    def copy(self) -> "Graph":
        other = Graph()
        other.nodes = list(self.nodes)
        other.moves = list(self.moves)
        other._index = dict(self._index)
        return other

    def _node(self, key: tuple, moves: bool) -> int:
        """Return the node with this key, adding it if it is new."""
        node = self._index.get(key)
        if node is None:
            node = self._index[key] = len(self.nodes)
            _check_size(node)
            self.nodes.append(key)
            self.moves.append(moves)
        return node

    def constant(self, value: float) -> int:
        return self._node((CONSTANT, float(value), 0), False)

    def leaf(self, kind: int, name: str, lead: int = 0) -> int:
        """Return the node of a parameter, or of a variable or shock at a lead (negative: a lag)."""
        return self._node((kind, name, lead), kind != PARAMETER)

    def value(self, node: int) -> float | None:
        """Return a constant's value, and None for any other node."""
        kind, value, _ = self.nodes[node]
        return value if kind == CONSTANT else None

    def apply(self, operation: int, a: int, b: int = ZERO) -> int:
        """Return the node of an operation on a and b, simplified by rules such as x + 0 = x."""
        first, second = self.nodes[a], self.nodes[b]
        if operation == STEADY_STATE:
            return self._node((operation, a, b), False) if self.moves[a] else a
        if first[0] == CONSTANT and second[0] == CONSTANT:
            return self.constant(op.operate(operation, first[1], second[1]))
        if operation in (op.ADD, op.MULTIPLY):
            a, b = min(a, b), max(a, b)
            if a == ZERO:
                return b if operation == op.ADD else ZERO
            if a == ONE and operation == op.MULTIPLY:
                return b
        elif operation == op.SUBTRACT:
            if a == b:
                return ZERO
            if b == ZERO:
                return a
            if a == ZERO:
                return self.apply(op.NEGATE, b)
        elif operation in (op.DIVIDE, op.PIVOT_DIVIDE):
            if a == ZERO or b == ONE:
                return a
            if a == b and operation == op.DIVIDE:
                return ONE
        elif operation == op.POWER and b in (ZERO, ONE):
            return a if b == ONE else ONE
        elif operation == op.NEGATE and first[0] == op.NEGATE:
            return first[1]
        return self._node((operation, a, b), self.moves[a] or self.moves[b])

    def add(self, a: int, b: int) -> int:
        return self.apply(op.ADD, a, b)

    def subtract(self, a: int, b: int) -> int:
        return self.apply(op.SUBTRACT, a, b)

    def multiply(self, a: int, b: int) -> int:
        return self.apply(op.MULTIPLY, a, b)

    def divide(self, a: int, b: int) -> int:
        return self.apply(op.DIVIDE, a, b)

    def below(self, roots: Iterable[int], moving: bool = False) -> list[int]:
        """Return the roots and all the nodes that they depend on, operands first.

        With `moving`, leave out the nodes that depend on no dated variable or shock.
        """
        seen: set[int] = set()
        stack = list(roots)
        while stack:
            node = stack.pop()
            if node not in seen and (self.moves[node] or not moving):
                seen.add(node)
                kind, a, b = self.nodes[node]
                if kind >= 0:
                    stack += (a, b)
        return sorted(seen)

    def names(self, roots: Iterable[int], kind: int) -> list[str]:
        """Return the names of the leaves of one kind that the roots depend on."""
        leaves = (self.nodes[node] for node in self.below(roots))
        return list(dict.fromkeys(name for found, name, _ in leaves if found == kind))

    def rewrite(
        self,
        roots: Sequence[int],
        replace: Callable[[int, str, int], int | None],
        static: bool = False,
    ) -> list[int]:
        """Substitute for leaves in the roots, and return the new roots.

        `replace(kind, name, lead)` gives a leaf's replacement, or None to keep it. With `static`,
        STEADY_STATE(a) becomes a.
        """
        new: dict[int, int] = {}
        for node in self.below(roots):
            kind, a, b = self.nodes[node]
            if kind < 0:
                replacement = None if kind == CONSTANT else replace(kind, a, b)
                new[node] = node if replacement is None else replacement
            elif kind == STEADY_STATE and static:
                new[node] = new[a]
            elif new[a] == a and new[b] == b:
                new[node] = node
            else:
                new[node] = self.apply(kind, new[a], new[b])
        return [new[root] for root in roots]

    def shift(self, root: int, periods: int) -> int:
        """Return the expression with `periods` added to the lead of every variable and shock."""

        def later(kind: int, name: str, lead: int) -> int | None:
            return None if kind == PARAMETER else self.leaf(kind, name, lead + periods)

        # Nested shifts can take much work without adding nodes, so the limit counts visits too.
        self._nodes_shifted += len(self.below([root]))
        _check_size(self._nodes_shifted)
        return self.rewrite([root], later)[0]

    def derivatives(self, root: int) -> dict[tuple[int, str, int], int]:
        """Differentiate an expression symbolically, in reverse mode.

        Returns the node of each non-zero derivative, by its variable or shock (kind, name, lead).
        """
        adjoints = {root: ONE}
        found = {}
        for node in reversed(self.below([root], moving=True)):
            adjoint = adjoints.get(node, ZERO)
            kind, a, b = self.nodes[node]
            if adjoint == ZERO:
                continue
            if kind < 0:
                found[kind, a, b] = adjoint
                continue
            for operand, is_first in ((a, True), (b, False)):
                if self.moves[operand]:
                    term = self.multiply(adjoint, self._partial_derivative(node, is_first))
                    adjoints[operand] = self.add(adjoints.get(operand, ZERO), term)
        return found

    def _partial_derivative(self, node: int, first: bool) -> int:
        """Return the derivative of a node with respect to its first or second operand."""
        operation, a, b = self.nodes[node]
        apply, number = self.apply, self.constant
        match operation:
            case op.ADD:
                return ONE
            case op.SUBTRACT:
                return ONE if first else number(-1)
            case op.NEGATE:
                return number(-1)
            case op.MULTIPLY:
                return b if first else a
            case op.DIVIDE:
                return self.divide(ONE if first else apply(op.NEGATE, node), b)
            case op.POWER if first:
                return self.multiply(b, apply(op.POWER, a, self.subtract(b, ONE)))
            case op.POWER:
                return self.multiply(node, apply(op.LOG, a))
            case op.EXP:
                return node
            case op.LOG:
                return self.divide(ONE, a)
            case op.SQRT:
                return self.divide(number(0.5), node)
            case op.CBRT:
                return self.divide(node, self.multiply(number(3), a))
            case op.ABS:
                return apply(op.SIGN, a)
            case op.SIN:
                return apply(op.COS, a)
            case op.COS:
                return apply(op.NEGATE, apply(op.SIN, a))
            case op.TAN | op.TANH:
                sign = op.ADD if operation == op.TAN else op.SUBTRACT
                return apply(sign, ONE, self.multiply(node, node))
            case op.ASIN | op.ACOS:
                root = apply(op.SQRT, self.subtract(ONE, self.multiply(a, a)))
                return self.divide(number(1 if operation == op.ASIN else -1), root)
            case op.ATAN:
                return self.divide(ONE, self.add(ONE, self.multiply(a, a)))
            case op.SINH | op.COSH:
                return apply(op.COSH if operation == op.SINH else op.SINH, a)
            case op.ERF | op.ERFC:
                height = number((2 if operation == op.ERF else -2) / math.sqrt(math.pi))
                return self.multiply(height, apply(op.EXP, apply(op.NEGATE, self.multiply(a, a))))
            case op.NORMINV:
                exponent = self.multiply(number(0.5), self.multiply(node, node))
                return self.multiply(number(math.sqrt(2 * math.pi)), apply(op.EXP, exponent))
            case op.MIN | op.MAX:
                # At a tie the second argument counts, as in Dynare.
                wins = apply(op.LESS, a, b) if operation == op.MIN else apply(op.LESS, b, a)
                return wins if first else self.subtract(ONE, wins)
        return ZERO
