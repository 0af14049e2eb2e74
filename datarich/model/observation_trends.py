"""Which variables have an observation trend. Their series have it, and their own paths do not."""

from datarich.model.model import Model


def trended_variables(model: Model) -> tuple[str, ...]:
    return tuple(model._description.trends)
