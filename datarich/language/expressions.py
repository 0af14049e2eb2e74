"""Translate the syntax tree of a Dynare expression into a node of the expression graph."""

import math
from collections.abc import Callable, Collection

from datarich.errors import did_you_mean
from datarich.kernels import tape as op
from datarich.language import size_limits
from datarich.language.graph import ONE, STEADY_STATE, ZERO, Graph
from datarich.language.source import Span
from datarich.language.syntax import Tree, fold

_BINARY = {"+": op.ADD, "-": op.SUBTRACT, "*": op.MULTIPLY, "/": op.DIVIDE, "^": op.POWER}
_UNARY = {
    "exp": op.EXP, "log": op.LOG, "ln": op.LOG, "sqrt": op.SQRT, "cbrt": op.CBRT, "abs": op.ABS,
    "sign": op.SIGN, "sin": op.SIN, "cos": op.COS, "tan": op.TAN, "asin": op.ASIN,
    "acos": op.ACOS, "atan": op.ATAN, "sinh": op.SINH, "cosh": op.COSH, "tanh": op.TANH,
    "erf": op.ERF, "erfc": op.ERFC, "floor": op.FLOOR, "steady_state": STEADY_STATE,
}  # fmt: skip
_PAIRS = {"min": op.MIN, "max": op.MAX, "power": op.POWER}
# Each function, and how many arguments it may have.
FUNCTIONS = {
    **dict.fromkeys([*_UNARY, "log10", "log2", "asinh", "acosh", "atanh", "ceil", "diff"], (1,)),
    **dict.fromkeys(_PAIRS, (2,)),
    **dict.fromkeys(["normcdf", "normpdf", "norminv", "logncdf", "lognpdf"], (1, 3)),
}
# MATLAB's functions that calibrations use. They have no derivative here, so take only constants.
_ON_NUMBERS = {
    "gamma": (1,),
    "gammaln": (1,),
    "round": (1,),
    "real": (1,),
    "inv": (1,),
    "mod": (2,),
}


class Scope:
    """Builds nodes from expressions, with the meaning that names have in one part of a file.

    resolve : gives a name's node, or None if the name means nothing here
    known : the declared names. They hide functions of the same name, and are suggested for typos.
    expect : gives the node of EXPECTATION(lead)(node) from (node, lead). None where not allowed.
    unknown : the rest of the error message for a name that `resolve` does not know
    """

    def __init__(
        self,
        graph: Graph,
        resolve: Callable[[str], int | None],
        known: Collection[str],
        expect: Callable[[int, int], int] | None = None,
        unknown: str = "is not declared. Add it to var, varexo or parameters.",
    ) -> None:
        self.graph = graph
        self.resolve = resolve
        self.known = known
        self.expect = expect
        self.unknown = unknown

    def build(self, tree: Tree, span: Span) -> int:
        """Return the node of an expression. `span` is its text, which error messages quote."""
        return fold(tree, lambda part, operands: self._node(part, operands, span))

    def _node(self, tree: Tree, operands: list[int], span: Span) -> int:
        graph, text = self.graph, tree.text
        match tree.kind:
            case "number":
                return graph.constant(float(text.lower().replace("d", "e")))
            case "binary":
                return binary_node(graph, text.lstrip("."), *operands)
            case "unary" if text == "+":
                return operands[0]
            case "unary":
                return graph.apply(op.NEGATE if text == "-" else op.EQUAL, operands[0])
            case "name":
                node = self.resolve(text)
                if node is None and text.lower() in ("inf", "nan"):
                    return graph.constant(float(text))
                if node is None:
                    hint = did_you_mean(text, self.known)
                    raise span.error(f'"{text}" {self.unknown}{hint}', tree.at)
                return node
            case "operator":
                if text.lower() != "expectation" or self.expect is None:
                    raise span.error(f'"{text}(...)(...)" cannot be used here.', tree.at)
                return self.expect(operands[1], self._lead(tree, operands[:1], span))
        return self._call(tree, operands, span)

    def _call(self, tree: Tree, operands: list[int], span: Span) -> int:
        """Return the node of `name(...)`, which is a lead or lag, or else a function's call."""
        graph, name = self.graph, tree.text.lower()
        node = self.resolve(tree.text)
        numbers = [value for value in map(graph.value, operands) if value is not None]
        is_function = name in FUNCTIONS or (name in _ON_NUMBERS and len(numbers) == len(operands))
        if node is not None and (tree.text in self.known or not is_function):
            lead = self._lead(tree, operands, span)
            return graph.shift(node, lead) if graph.moves[node] else node
        if not is_function:
            hint = did_you_mean(tree.text, [*self.known, *FUNCTIONS])
            raise span.error(
                f'"{tree.text}" is neither a declared name nor one of Dynare\'s functions. '
                f"External functions are never run: write the formula out.{hint}",
                tree.at,
            )
        counts = FUNCTIONS.get(name) or _ON_NUMBERS[name]
        if len(operands) not in counts:
            wanted = " or ".join(map(str, counts))
            raise span.error(f"{name} takes {wanted} argument(s), not {len(operands)}.", tree.at)
        if name in _ON_NUMBERS:
            return graph.constant(_on_numbers(name, *numbers))
        return function_node(graph, name, *operands)

    def _lead(self, tree: Tree, operands: list[int], span: Span) -> int:
        """Return the whole number of periods in `x(+1)` or `EXPECTATION(-1)`, or raise an error."""
        lead = self.graph.value(operands[0]) if len(operands) == 1 else None
        if lead is not None and abs(lead) > size_limits.LAG:
            raise span.error(
                f"a lead or lag of {abs(lead):.0f} is over the limit of {size_limits.LAG} periods. "
                "Write a long sum as a recursion.",
                tree.at,
            )
        if lead is None or not lead.is_integer():
            raise span.error(
                f'"{tree.text}(...)" needs a whole number of periods, such as {tree.text}(-1). '
                f'To multiply, write "{tree.text}*(...)".',
                tree.at,
            )
        return int(lead)


def binary_node(graph: Graph, sign: str, a: int, b: int) -> int:
    """Return the node of `a sign b`. A comparison or a logical operator gives 0 or 1."""
    if sign in _BINARY:
        return graph.apply(_BINARY[sign], a, b)
    if sign in ("<", "<="):
        return graph.apply(op.LESS if sign == "<" else op.LESS_EQUAL, a, b)
    if sign in (">", ">="):
        return graph.apply(op.LESS if sign == ">" else op.LESS_EQUAL, b, a)
    if sign[0] in "&|":
        sizes = graph.apply(op.ABS, a), graph.apply(op.ABS, b)
        return graph.apply(op.LESS, ZERO, graph.apply(op.MIN if "&" in sign else op.MAX, *sizes))
    equal = graph.apply(op.EQUAL, a, b)
    return equal if sign == "==" else graph.subtract(ONE, equal)


def function_node(graph: Graph, name: str, x: int, second: int = ZERO, third: int = ONE) -> int:
    """Return the node of one of `FUNCTIONS`, written in the operations that a tape has.

    For a normal or lognormal distribution, `second` and `third` are the parameters μ and σ.
    """
    apply, number = graph.apply, graph.constant
    match name:
        case "log10" | "log2":
            return graph.divide(apply(op.LOG, x), number(math.log(int(name[3:]))))
        case "ceil":
            return apply(op.NEGATE, apply(op.FLOOR, apply(op.NEGATE, x)))
        case "diff":
            return graph.subtract(x, graph.shift(x, -1))
        case "asinh" | "acosh":
            square = apply(op.ADD if name == "asinh" else op.SUBTRACT, graph.multiply(x, x), ONE)
            return apply(op.LOG, graph.add(x, apply(op.SQRT, square)))
        case "atanh":
            odds = graph.divide(graph.add(ONE, x), graph.subtract(ONE, x))
            return graph.multiply(number(0.5), apply(op.LOG, odds))
        case "norminv":
            return graph.add(second, graph.multiply(third, apply(op.NORMINV, x)))
        case "logncdf":
            return function_node(graph, "normcdf", apply(op.LOG, x), second, third)
        case "lognpdf":
            return graph.divide(function_node(graph, "normpdf", apply(op.LOG, x), second, third), x)
        case "normcdf":
            z = graph.divide(graph.subtract(x, second), third)
            tail = apply(op.ERFC, graph.multiply(z, number(-math.sqrt(0.5))))
            return graph.multiply(number(0.5), tail)
        case "normpdf":
            z = graph.divide(graph.subtract(x, second), third)
            height = apply(op.EXP, graph.multiply(number(-0.5), graph.multiply(z, z)))
            return graph.divide(height, graph.multiply(number(math.sqrt(2 * math.pi)), third))
    return apply(_PAIRS[name], x, second) if name in _PAIRS else apply(_UNARY[name], x)


def _on_numbers(name: str, x: float, second: float = 0.0) -> float:
    """Evaluate one of `_ON_NUMBERS`. The result is NaN outside the function's domain."""
    try:
        match name:
            case "gamma":
                return math.gamma(x)
            case "gammaln":
                return math.lgamma(x)
            case "round":
                return math.copysign(math.floor(abs(x) + 0.5), x)
            case "inv":
                return 1 / x
            case "mod":
                return x % second
    except (ArithmeticError, ValueError):
        return math.nan
    return x
