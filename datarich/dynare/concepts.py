"""Read a concept: an expression in the model's variables, such as `4*pi`."""

from datarich.dynare.description import Description
from datarich.dynare.equations import expectation
from datarich.dynare.expressions import Scope
from datarich.dynare.graph import PARAMETER, SHOCK, VARIABLE, Graph
from datarich.dynare.language.source import Source, Span, tidy
from datarich.dynare.language.syntax import Tree, fold, parse_expression
from datarich.errors import ModelError


def read_concept(
    text: str, description: Description, graph: Graph, expectations: dict[str, int]
) -> tuple[str, int]:
    """A concept's canonical spelling and its node."""
    kinds = dict.fromkeys(description.values, PARAMETER)
    kinds |= dict.fromkeys(description.shocks, SHOCK)
    kinds |= dict.fromkeys(description.variables, VARIABLE)
    scope = Scope(
        graph,
        lambda name: graph.leaf(kinds[name], name) if name in kinds else None,
        kinds,
        lambda node, lead: expectation(graph, expectations, node, lead),
        f"is not a variable, shock or parameter of {description.file}.",
    )
    span = Span(Source(f'concept "{text}"', tidy(text)), 0, tidy(text))
    tree = parse_expression(span)
    node = scope.build(tree, span)
    if not graph.derivatives(node):
        raise ModelError(
            f'concept "{text}": it moves with none of the model\'s variables. Write an expression '
            f'such as "{description.variables[0]}".'
        )
    return fold(tree, _spell), node


def _spell(part: Tree, inner: list[str]) -> str:
    """The expression without spaces, and with brackets only around an operation's operands."""
    if part.kind in ("binary", "unary"):
        pairs = zip(inner, part.operands, strict=True)
        inner = [f"({text})" if operand.kind == "binary" else text for text, operand in pairs]
    match part.kind:
        case "number":
            return repr(float(part.text.lower().replace("d", "e"))).removesuffix(".0")
        case "binary":
            base = f"({inner[0]})" if part.operands[0].kind == "unary" else inner[0]
            return base + part.text + inner[1]
        case "unary":
            return part.text.strip("+") + inner[0]
        case "call":
            return f"{part.text}({','.join(inner)})"
    return part.text + "".join(f"({operand})" for operand in inner)
