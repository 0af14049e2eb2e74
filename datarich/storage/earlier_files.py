"""Lets a fit be resumed that was saved before its bundled model file gained a parameter.

The old and the new file are the same model when that parameter is zero.
"""

import re

from datarich.model import Model

# By parameter: the expression that uses it, and what stood there before.
_ADDED = {
    "internal_habit": (
        "muc = (-(C - h*C(-1)) + internal_habit*betta*h*(C(+1) - h*C))"
        "/((1 - h)*(1 - internal_habit*betta*h));",
        "muc = -(C - h*C(-1))/(1 - h);",
    ),
    "lagged_inflation": (
        "phi_pi*((1 - lagged_inflation)*infl + lagged_inflation*infl(-1) - 1)",
        "phi_pi*(infl - 1)",
    ),
}


def added_parameters(one: Model, other: Model) -> list[str]:
    """The parameters that only one of two models has, if their texts differ in nothing else.

    The list is empty if they do differ otherwise. The texts are compared, and not their names,
    since a model may be an edited copy of a file.
    """
    names = [name for name in _ADDED if (name in one.parameters) != (name in other.parameters)]
    return names if names and _without(names, one.text) == _without(names, other.text) else []


def _without(names: list[str], text: str) -> str:
    """The text's tokens, without these parameters' use, declaration and value of 0."""
    text = _tokens(text)
    for name in names:
        now, before = map(_tokens, _ADDED[name])
        text = text.replace(now, before)
        text = re.sub(rf" {name} \( long_name = '[^']*' \)|(?<=;) {name} = 0 ;", "", text)
    return text


def _tokens(text: str) -> str:
    return " ".join(re.findall(r"\w+|\S", re.sub("//.*", "", text)))
