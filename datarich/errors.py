"""Errors and notices. Each message names the place, the cause and the fix."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any


class DatarichError(Exception):
    """Base class of every error that bad input causes."""


class ModelError(DatarichError):
    """A model file, an expression or a parameter value cannot be used."""


class SolutionError(ModelError):
    """The model has no steady state, or no unique stable solution."""


class DataError(DatarichError):
    """A data file cannot be read, or is ambiguous."""


class PanelError(DataError):
    """A panel's description is wrong, or does not suit its data."""


class EstimationError(DatarichError):
    """A model, a panel and settings cannot be estimated together."""


class FitError(DatarichError):
    """A fit or checkpoint cannot be read, written or used as asked."""


class DatarichWarning(UserWarning):
    """Something the user should know, though the work goes on."""


class ConvergenceWarning(DatarichWarning):
    """Chains did not converge, or a search for the mode ended at no ordinary maximum."""


class FindingWarning(DatarichWarning):
    """A check found a likely fault. The result keeps it, among its `findings`."""


def notify(message: str, category: type[DatarichWarning] = DatarichWarning) -> None:
    """Warn the user. The command line prints this as one line on standard error."""
    warnings.warn(message, category, stacklevel=3)


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "x"?' for the nearest known name, or nothing."""
    by_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower(), by_case, n=1)
    return f' Did you mean "{by_case[nearest[0]]}"?' if nearest else ""


def plural(count: int, word: str, words: str | None = None) -> str:
    """Return `word` if `count` is 1, and otherwise its plural: `words`, or `word` with an s."""
    if count == 1:
        return word
    return word + "s" if words is None else words


def some(names: Iterable[str], most: int = 5) -> str:
    """List a few names for a message."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def whole(name: str, value: Any, least: int, most: int, error: type[Exception] = FitError) -> int:
    """A user's count, checked."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise error(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
