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
    """Base class of every notice: something the user should know, though the work goes on."""


class ConvergenceWarning(DatarichWarning):
    """Chains did not converge, or a search for the mode ended at no ordinary maximum."""


class FindingWarning(DatarichWarning):
    """A check found a likely fault. The result keeps it, among its `findings`."""


class OutlierWarning(FindingWarning):
    """The data have extreme periods, which constant variances do not allow for."""


class NearDuplicateWarning(DatarichWarning):
    """Two series nearly repeat each other, and so probably share their measurement error."""


class IncompletePeriodWarning(DatarichWarning):
    """Only some of a period's months or days have data, so the period counts as missing."""


class UnusedDataWarning(DatarichWarning):
    """A series, column or row that was given is left out."""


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
    """List the first `most` names for a message, and count the rest."""
    names = list(names)
    listed = ", ".join(names[:most])
    if len(names) > most:
        listed += f" and {len(names) - most:,} more"
    return listed


def whole(name: str, value: Any, least: int, most: int, error: type[Exception] = FitError) -> int:
    """Return the argument `name` as an int, or raise `error` unless it is one in the range."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise error(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
