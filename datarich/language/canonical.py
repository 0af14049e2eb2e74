"""One form for all spellings of a concept, so that `4*y`, `y*4` and `y/0.25` compare as equal.

The form is a polynomial, multiplied out and sorted. Its unknowns are names, dated names, and
whatever cannot be multiplied out, such as `exp(y)` or `1/(1 + y)`. It needs no model.
"""

import math
from collections import defaultdict
from functools import lru_cache

from datarich.errors import ModelError
from datarich.language.source import Source, Span, tidy
from datarich.language.syntax import Tree, fold, parse_expression

Monomial = tuple[tuple[str, float], ...]  # each unknown with its power, in the unknowns' order
Polynomial = dict[Monomial, float]  # each monomial's coefficient, none of them zero
_MOST_TERMS = 200  # a larger product is not multiplied out
_HIGHEST_POWER = 8  # nor is a higher power of a sum


@lru_cache(maxsize=4096)
def canonical(concept: str) -> str:
    """Text that is the same for two concepts that differ only in how they are written.

    A concept that cannot be parsed only loses its spaces. It is refused when it meets a model.
    """
    text = tidy(concept)
    try:
        tree = parse_expression(Span(Source("concept", text), 0, text))
    except ModelError:
        return "".join(text.split())
    return _written(fold(tree, _polynomial))


def _polynomial(part: Tree, operands: list[Polynomial]) -> Polynomial:
    match part.kind, part.text.lstrip("."):
        case "number", _:
            return _constant(float(part.text.lower().replace("d", "e")))
        case "name", name:
            return _unknown(name)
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
    return _applied(part.text.lower(), *operands)


def _call(name: str, operands: list[Polynomial]) -> Polynomial:
    """A variable with a lead or a lag, or else a function. Only functions are read in any case."""
    first, function = operands[0], name.lower()
    if len(operands) == 1:
        if (lead := _value(first)) is not None and lead.is_integer():
            return _unknown(f"{name}({lead:g})" if lead else name)
        if function in ("log", "ln"):
            return _logarithm(first)
        if function == "diff" and (variable := _written(first)).isidentifier():
            return _sum(first, {((f"{variable}(-1)", 1.0),): -1.0})
    return _applied(function, *operands)


def _logarithm(x: Polynomial) -> Polynomial:
    """That of a product is a sum, so `log(y/y(-1))` is `log(y) - log(y(-1))`."""
    if len(x) != 1 or not min(x.values()) > 0:
        return _applied("log", x)
    ((monomial, coefficient),) = x.items()
    logs: Polynomial = {((f"log({unknown})", 1.0),): power for unknown, power in monomial}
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
        return _applied("*", *sorted((a, b), key=_written))
    total: Polynomial = defaultdict(float)
    for left, first in a.items():
        for right, second in b.items():
            powers = dict(left)
            for unknown, power in right:
                powers[unknown] = powers.get(unknown, 0.0) + power
            total[tuple(sorted(item for item in powers.items() if item[1]))] += first * second
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def _power(base: Polynomial, exponent: Polynomial) -> Polynomial:
    power = _value(exponent)
    if power is None or not power.is_integer() or abs(power) > _HIGHEST_POWER:
        return _applied("^", base, exponent)
    if power < 0:
        if len(base) != 1:
            return _applied("^", base, exponent)
        ((monomial, coefficient),) = base.items()
        base = {tuple((unknown, -own) for unknown, own in monomial): 1 / coefficient}
    result = _constant(1)
    for _ in range(abs(int(power))):
        result = _product(result, base)
    return result


def _constant(value: float) -> Polynomial:
    return {(): float(value)} if value else {}


def _value(x: Polynomial) -> float | None:
    """The number, if it is one."""
    return x.get((), 0.0) if x.keys() <= {()} else None


def _unknown(text: str) -> Polynomial:
    return {((text, 1.0),): 1.0}


def _applied(function: str, *operands: Polynomial) -> Polynomial:
    return _unknown(f"{function}({','.join(map(_written, operands))})")


def _written(x: Polynomial) -> str:
    """With twelve digits, so that rounding sets no two spellings apart."""
    terms = []
    for monomial, coefficient in sorted(x.items()):
        factors = [name if power == 1 else f"{name}^{power:g}" for name, power in monomial]
        if (number := f"{coefficient:.12g}") != "1" or not factors:
            factors.insert(0, number)
        terms.append("*".join(factors))
    return "+".join(terms) or "0"
