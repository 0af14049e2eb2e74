"""Read a concept: an expression in the model's variables, such as `4*pi`."""

from datarich.dynare.description import Description
from datarich.dynare.equations import expectation
from datarich.errors import ModelError
from datarich.language.expressions import Scope
from datarich.language.graph import PARAMETER, SHOCK, VARIABLE, Graph
from datarich.language.source import Source, Span, tidy
from datarich.language.syntax import parse_expression


def read_concept(
    text: str, description: Description, graph: Graph, expectations: dict[str, int]
) -> int:
    """Add a concept to `graph`, and return its node. Any EXPECTATION is added to `expectations`."""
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
    return node
