"""The keys of a panel file, and the check on each one's value."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from datarich.datafiles import limits
from datarich.datafiles.choosing import Where, checked_where
from datarich.errors import DatarichError, PanelError, did_you_mean
from datarich.language.canonical import canonical
from datarich.panel.timeline import FREQUENCIES
from datarich.panel.transforms import OTHER_SPELLINGS, TRANSFORMS
from datarich.priors import Prior

Check = Callable[[Any], Any]


class _Invalid(Exception):
    """A key's value is wrong. The message gives the cause, and `checked` adds the place."""


def checked(entry: Any, keys: Mapping[str, Check], place: str) -> dict[str, Any]:
    """Check a table's keys and values, and return the values in their working form."""
    if not isinstance(entry, Mapping):
        raise PanelError(f"{place}: expected a table of keys, not {_show(entry)}.")
    result = {}
    for key, value in entry.items():
        # Keys and keywords are read in any letter case; names and concepts are not touched.
        known = str(key).strip().lower()
        if known not in keys:
            hint = did_you_mean(known, keys) or f" The keys here are {', '.join(keys)}."
            if known in PANEL and keys is not PANEL:
                hint = f" Move `{known}` to the top of the file, above the first [table]."
            raise PanelError(f'{place}: unknown key "{key}".{hint}')
        if known in result:
            raise PanelError(f"{place}: `{known}` is given twice. Keep one.")
        try:
            if value is not None:
                result[known] = keys[known](value)
        except _Invalid as problem:
            raise PanelError(f"{place}: `{known}` {problem}") from None
    return result


def _show(value: Any) -> str:
    return f'"{value[:60]}"' if isinstance(value, str) else str(value)[:60]


def _anything(value: Any) -> Any:
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _Invalid(f"must be some text in quotes, not {_show(value)}.")
    return value.strip()


def _texts(value: Any) -> tuple[str, ...]:
    if isinstance(value, Mapping) or not hasattr(value, "__iter__"):
        raise _Invalid(f'must be a list such as ["a", "b"], not {_show(value)}.')
    return (_text(value),) if isinstance(value, str) else tuple(map(_text, value))


def _choice(*choices: str, **synonyms: str) -> Check:
    """Make the check for one of some words, in any letter case."""

    def check(value: Any) -> str:
        word = _text(value).lower()
        word = synonyms.get(word, word)
        if word not in choices:
            hint = did_you_mean(word, choices)
            raise _Invalid(f"cannot be {_show(value)}.{hint} The choices are {', '.join(choices)}.")
        return word

    return check


def _flag(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _Invalid(f"must be true or false, with no quotes, not {_show(value)}.")
    return bool(value)


def _group(value: Any) -> str:
    return "" if value is False else _text(value)


def _count(most: int, least: int = 0) -> Check:
    """Make the check for a whole number in a range."""

    def check(value: Any) -> int:
        whole = value is not True and isinstance(value, numbers.Integral)
        if not whole or not least <= int(value) <= most:
            raise _Invalid(f"must be a whole number from {least} to {most:,}, not {_show(value)}.")
        return int(value)

    return check


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise _Invalid(f"must be a number, not {_show(value)}.")
    try:
        return float(value)
    except OverflowError:
        raise _Invalid("is too large. Use a smaller number.") from None


def _transform(value: Any) -> tuple[str, ...]:
    step = _choice(*TRANSFORMS, **OTHER_SPELLINGS)
    return tuple(map(step, _texts(value)))


def _concept(value: Any) -> str | tuple[str, ...]:
    if isinstance(value, str):
        return _text(value)
    concepts = _texts(value)
    if len(set(map(canonical, concepts))) < len(concepts):
        raise _Invalid("lists a concept twice. Keep one.")
    return concepts


def _sample(value: Any) -> tuple[Any, Any]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise _Invalid(f'must be two periods, such as ["1985Q2", "2010Q2"], not {_show(value)}.')
    return value[0], value[1]


def _spans(value: Any) -> tuple[tuple[Any, Any], ...]:
    """Read one period, a first and a last, or a list of such spans, as (first, last) pairs."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if items and not any(isinstance(x, list | tuple) for x in items):
        items = [items]
    pairs = [x if isinstance(x, list | tuple) else [x] for x in items]
    if any(len(x) not in (1, 2) for x in pairs):
        raise _Invalid(
            'must be a first and a last period, such as ["2020Q1", "2020Q4"], or a list of such '
            f"spans, not {_show(value)}."
        )
    return tuple((x[0], x[-1]) for x in pairs)


def _where(value: Any) -> Where:
    try:
        return checked_where(value)
    except DatarichError as error:
        raise _Invalid(str(error).removeprefix("`where` ")) from None


_PRIOR = {"prior": _text} | dict.fromkeys(("mean", "sd", "p3", "p4", "lower", "upper"), _number)


def _parameter(lower: float, upper: float, allowed: str) -> Check:
    """Make the check for a number, a prior, or "free", which becomes None.

    A prior is cut to (lower, upper). A number must lie there or be 0, as `allowed` says in words.
    """

    def check(value: Any) -> float | Prior | None:
        if isinstance(value, str) and value.strip().lower() == "free":
            return None
        if isinstance(value, Mapping | Prior):
            try:
                prior = value if isinstance(value, Prior) else _prior(value)
                return replace(prior, lower=max(prior.lower, lower), upper=min(prior.upper, upper))
            except DatarichError as error:
                raise _Invalid(f"has a wrong prior: {str(error).removeprefix(': ')}") from None
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _Invalid(
                'must be a number, "free" or a prior such as { prior = "normal", mean = 0, '
                f"sd = 1 }}, not {_show(value)}."
            )
        number = _number(value)
        if not (lower < number < upper or number == 0):
            raise _Invalid(f"must be {allowed}, not {number:g}.")
        return number

    return check


def _prior(entry: Mapping[str, Any]) -> Prior:
    fields = checked(entry, _PRIOR, "")
    if "prior" not in fields:
        raise PanelError('it names no shape. Add one, such as prior = "normal".')
    shape = fields.pop("prior")
    if shape.lower().startswith("uniform") and set(fields) == {"lower", "upper"}:
        fields = {"p3": fields["lower"], "p4": fields["upper"]}
    return Prior(shape, **fields)


_MEASUREMENT = {
    "loading": _parameter(-math.inf, math.inf, "finite"),
    "error_ar": _parameter(-1.0, 1.0, "between -1 and 1, so that the error is stationary"),
    "error_sd": _parameter(0.0, math.inf, "zero or positive, and finite"),
}
DEFAULTS = _MEASUREMENT | {
    "transform": _transform,
    "aggregate": _choice("mean", "sum", "last", average="mean"),
}
_LOADS_ON = {"concept": _concept, "lags": _count(limits.LAGS)}
_ERRORS = _choice("independent", "correlated")
SERIES = (
    {"data": _anything, "source": _text, "long_name": _text, "error_group": _group}
    | {"errors": _ERRORS, "missing": _spans}
    | _LOADS_ON
    | DEFAULTS
)
INFORMATION = (
    {"data": _anything, "exclude": _texts, "components": _count(limits.SERIES), "prefix": _text}
    | {"errors": _ERRORS, "feedback": _flag}
    | {"factors": _count(limits.FACTORS), "leading": _count(limits.FACTORS), "shared": _flag}
    | {"missing": _spans}
    | _LOADS_ON
    | DEFAULTS
)
_TAILS = _choice("normal", "student", gaussian="normal", t="student")
VOLATILITY = {"periods": _spans, "shocks": _TAILS, "errors": _TAILS}
FILE: dict[str, Check] = {
    "path": _anything,
    "sheet": _text,
    "range": _text,
    "where": _where,
    "decimal": _choice(".", ","),
    "encoding": _text,
    "dash": _choice("zero", "missing"),
    "start": str,
    "dates": lambda value: tuple(map(str, _sample(value))),
    "note": _text,
}
PANEL: dict[str, Check] = {
    "extends": _anything,
    "data": _anything,
    "sample": _sample,
    "frequency": _choice(*FREQUENCIES, m="monthly", q="quarterly", y="annual", yearly="annual"),
    "presample": _count(limits.PERIODS),
    "drop": _texts,
    "defaults": _anything,
    "series": _anything,
    "information": _anything,
    "volatility": _anything,
}
