"""Put a concept in a canonical form, so that `4*y`, `y*4` and `y/0.25` compare as equal.

The form is a polynomial, expanded and sorted. Its symbols are names, names with a lead or lag, and
whatever cannot be expanded, such as `exp(y)` or `1/(1 + y)`. No model is needed.
"""

import math
from collections import defaultdict
from functools import lru_cache

from datarich.errors import ModelError
from datarich.language.source import Source, Span, tidy
from datarich.language.syntax import Tree, fold, parse_expression

Monomial = tuple[tuple[str, float], ...]  # (symbol, power), sorted by symbol
Polynomial = dict[Monomial, float]  # each monomial's coefficient, none of them zero
_MOST_TERMS = 200  # a larger product is not multiplied out
_HIGHEST_POWER = 8  # nor is a higher power of a sum


@lru_cache(maxsize=4096)
def canonical(concept: str) -> str:
    """Return a text that is the same for two concepts that differ only in how they are written.

    A concept that cannot be parsed just loses its spaces. The error comes when a model reads it.
    """
    text = tidy(concept)
    try:
        tree = parse_expression(Span(Source("concept", text), 0, text))
    except ModelError:
        return "".join(text.split())
    return _to_text(fold(tree, _polynomial))


def _polynomial(part: Tree, operands: list[Polynomial]) -> Polynomial:
    """Return the polynomial of one node of a syntax tree, given those of its operands."""
    match part.kind, part.text.lstrip("."):
        case "number", _:
            return _constant(float(part.text.lower().replace("d", "e")))
        case "name", name:
            return _symbol(name)
        case "call", name:
            return _call(name, operands)
        case "unary", "+":
            return operands[0]
        case "unary", "-":
            return _product(_constant(-1), operands[0])
        case "binary", "+":
            return _sum(*operands)
        case "binary", "-":
            return _sum(operands[0], _product(_constant(-1), operands[1]))
        case "binary", "*":
            return _product(*operands)
        case "binary", "/":
            return _product(operands[0], _power(operands[1], _constant(-1)))
        case "binary", "^":
            return _power(*operands)
    return _opaque_call(part.text.lower(), *operands)


def _call(name: str, operands: list[Polynomial]) -> Polynomial:
    """Expand `name(...)`, which is a lead or lag of a variable, or else a function.

    The case of a function's name is ignored, and that of a variable's is not.
    """
    first = operands[0]
    function = name.lower()
    if len(operands) == 1:
        if (lead := _as_number(first)) is not None and lead.is_integer():
            return _symbol(f"{name}({lead:g})" if lead else name)
        if function in ("log", "ln"):
            return _logarithm(first)
        if function == "diff" and (variable := _to_text(first)).isidentifier():
            return _sum(first, {((f"{variable}(-1)", 1.0),): -1.0})
    return _opaque_call(function, *operands)


def _logarithm(x: Polynomial) -> Polynomial:
    """Expand the log of a product to a sum, so that `log(y/y(-1))` is `log(y) - log(y(-1))`."""
    if len(x) != 1 or not min(x.values()) > 0:
        return _opaque_call("log", x)
    ((monomial, coefficient),) = x.items()
    logs: Polynomial = {((f"log({symbol})", 1.0),): power for symbol, power in monomial}
    return _sum(_constant(math.log(coefficient)), logs)


def _sum(a: Polynomial, b: Polynomial) -> Polynomial:
    total = dict(a)
    for monomial, coefficient in b.items():
        total[monomial] = total.get(monomial, 0.0) + coefficient
        if not total[monomial]:
            del total[monomial]
    return total


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MOST_TERMS:
        return _opaque_call("*", *sorted((a, b), key=_to_text))
    total: Polynomial = defaultdict(float)
    for left, first in a.items():
        for right, second in b.items():
            powers = dict(left)
            for symbol, power in right:
                powers[symbol] = powers.get(symbol, 0.0) + power
            total[tuple(sorted(item for item in powers.items() if item[1]))] += first * second
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _power(base: Polynomial, exponent: Polynomial) -> Polynomial:
    power = _as_number(exponent)
    if power is None or not power.is_integer() or abs(power) > _HIGHEST_POWER:
        return _opaque_call("^", base, exponent)
    if power < 0:
        if len(base) != 1:
            return _opaque_call("^", base, exponent)
        ((monomial, coefficient),) = base.items()
        base = {tuple((symbol, -degree) for symbol, degree in monomial): 1 / coefficient}
    result = _constant(1)
    for _ in range(abs(int(power))):
        result = _product(result, base)
    return result


def _constant(value: float) -> Polynomial:
    return {(): float(value)} if value else {}


def _as_number(x: Polynomial) -> float | None:
    """Return the value of a constant polynomial, and None for any other."""
    return x.get((), 0.0) if x.keys() <= {()} else None


def _symbol(text: str) -> Polynomial:
    return {((text, 1.0),): 1.0}


def _opaque_call(function: str, *operands: Polynomial) -> Polynomial:
    """Treat an operation that cannot be expanded as a symbol of its own."""
    return _symbol(f"{function}({','.join(map(_to_text, operands))})")


def _to_text(x: Polynomial) -> str:
    """Write a polynomial out, to twelve digits so that rounding errors do not show."""
    terms = []
    for monomial, coefficient in sorted(x.items()):
        factors = [name if power == 1 else f"{name}^{power:g}" for name, power in monomial]
        if (number := f"{coefficient:.12g}") != "1" or not factors:
            factors.insert(0, number)
        terms.append("*".join(factors))
    return "+".join(terms) or "0"
