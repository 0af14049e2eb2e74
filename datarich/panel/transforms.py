"""Transforms of one series, in the order a panel file lists them."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError

Vector = NDArray[np.float64]

TRANSFORMS = (
    *("log", "diff", "growth", "reciprocal", "percent", "annualize"),
    *("demean", "linear_trend", "hp", "standardize"),
)
FRED_CODES: dict[int | str, tuple[str, ...]] = {
    1: (),
    2: ("diff",),
    3: ("diff", "diff"),
    4: ("log",),
    5: ("log", "diff"),
    6: ("log", "diff", "diff"),
    7: ("growth", "diff"),
}
PERIODS_A_YEAR = {"M": 12, "Q": 4, "Y": 1}
# How many terms of a polynomial in time each fitted transform takes out.
_TERMS = {"demean": 1, "standardize": 1, "linear_trend": 2, "hp": 2}
FITTED = frozenset(_TERMS)
_ROUNDING = 1e-11


class TooShortError(PanelError):
    """A series has too few values in the sample."""


def periods_lost(steps: Sequence[str]) -> int:
    """How many periods before the sample the transforms reach for."""
    return sum(step in ("diff", "growth") for step in steps)


def reached(used: NDArray[np.bool_], steps: Sequence[str]) -> NDArray[np.bool_]:
    """The periods whose values the transforms need, to give those that are `used`."""
    needed = used.copy()
    for _ in range(periods_lost(steps)):
        needed[:-1] |= needed[1:]
    return needed


def removes_mean(steps: Sequence[str]) -> bool:
    """Whether the result is a deviation. Differencing a demeaned series brings its drift back."""
    terms = 0
    for step in steps:
        if step in ("log", "reciprocal", "growth"):
            terms = 0
        terms = max(terms - (step == "diff"), _TERMS.get(step, 0))
    return terms > 0


def removes_trend(steps: Sequence[str]) -> str | None:
    """The first step that takes out a linear trend."""
    return next((step for step in steps if _TERMS.get(step, 0) > 1), None)


def transform(
    raw: Vector,
    steps: Sequence[str],
    lead: int,
    frequency: str,
    label: Callable[[int], str],
    exact: bool = False,
    hidden: NDArray[np.bool_] | None = None,
) -> Vector:
    """Transform a series whose first `lead` values precede the sample, and return the sample.

    `label` names the period at a position of `raw`. Errors give the cause, and no place. An `exact`
    series with gaps may be constant, which is how a shock is switched off for a time. `hidden`
    periods come out as missing, and have no say in means and trends.
    """
    hidden = np.zeros(len(raw), dtype=bool) if hidden is None else hidden
    used = ~hidden & (np.arange(len(raw)) >= lead)
    raw = np.where(reached(used, steps), raw, np.nan)
    seen = raw[lead:][~np.isnan(raw[lead:])]
    if (
        exact
        and 0 < len(seen) < len(raw[lead:])
        and not np.ptp(seen)
        and set(steps) <= {"log", "demean"}
    ):
        x = transform(seen[:1], [step for step in steps if step == "log"], 0, frequency, label)
        return np.where(np.isnan(raw[lead:]), np.nan, x * ("demean" not in steps))
    x = raw
    for step in steps:
        if step == "log":
            _refuse(x <= 0, x, label, "the log needs positive values")
            x = np.log(x)
        elif step == "reciprocal":
            _refuse(x == 0, x, label, "the reciprocal of zero is undefined")
            x = 1 / x
        elif step == "diff":
            x = np.diff(x, prepend=np.nan)
        elif step == "growth":
            _refuse(x[:-1] == 0, x, label, "growth from zero is undefined")
            x = np.append(np.nan, x[1:] / x[:-1] - 1)
        elif step in ("percent", "annualize"):
            x = x * (100 if step == "percent" else PERIODS_A_YEAR[frequency])
        else:
            x = less_fitted(x, step, used, frequency)
    x = np.where(hidden, np.nan, x)
    _refuse(np.abs(x) > 1e150, x, label, "the values are too large to work with")
    _check_varies(x[lead:], 1)
    return x[lead:]


def _refuse(wrong: NDArray[np.bool_], x: Vector, label: Callable[[int], str], cause: str) -> None:
    if wrong.any():
        at = int(wrong.argmax())
        raise PanelError(
            f"{cause}, and the value in {label(at)} is {x[at]:g}. Correct the data, or change the "
            "transform or the sample."
        )


def _check_varies(sample: Vector, needed: int) -> None:
    seen = sample[~np.isnan(sample)]
    if len(seen) < needed:
        count = f"only {len(seen)} of the {needed} values it needs" if len(seen) else "no values"
        raise TooShortError(f"it has {count} in the sample. Change the sample, or leave it out.")
    if len(seen) > 1 and np.ptp(seen) <= _ROUNDING * np.abs(seen).max():
        raise PanelError(
            f"it is constant over the sample, at {seen[0]:g}, so it says nothing of the model. "
            "Check the data and the transform, or leave it out."
        )


def less_fitted(x: Vector, step: str, used: NDArray[np.bool_], frequency: str) -> Vector:
    """Take out a mean or a trend that is fitted to the `used` values alone."""
    _check_varies(x[used], _TERMS[step] + 1)
    used = used & ~np.isnan(x)
    rest = x - x[used].mean()
    if step == "standardize":
        return rest / rest[used].std(ddof=1)
    if step == "demean":
        return rest
    time = np.arange(len(x)) - np.flatnonzero(used).mean()
    rest = rest - time * (time[used] @ rest[used]) / (time[used] @ time[used])
    if np.abs(rest[used]).max() <= _ROUNDING * np.abs(x[used]).max():
        raise PanelError(
            "it is a straight line, so it is constant once its trend is removed. Check the data "
            "and the transform, or leave it out."
        )
    if step == "linear_trend":
        return rest
    # The filter leaves a line as it is, so taking that out first only improves the rounding.
    return rest - _hp_trend(rest, used, 1600 * (PERIODS_A_YEAR[frequency] / 4) ** 4)


def _hp_trend(x: Vector, used: NDArray[np.bool_], smoothing: float) -> Vector:
    """Minimise Σ (x − τ)² over the used values + smoothing · Σ (Δ²τ)² over all periods."""
    from scipy.sparse import diags, linalg
    from statsmodels.tsa.filters.hp_filter import hpfilter

    first, last = np.flatnonzero(used)[[0, -1]]
    span, trend = slice(first, last + 1), np.full(len(x), np.nan)
    if used[span].all():
        trend[span] = hpfilter(x[span], smoothing)[1]
    else:
        # statsmodels' filter takes no gaps.
        second = diags([1.0, -2.0, 1.0], [0, 1, 2], (last - first - 1, last - first + 1))
        matrix = diags(1.0 * used[span]) + smoothing * second.T @ second
        trend[span] = linalg.spsolve(matrix.tocsc(), np.where(used, x, 0)[span])
    # Before the first used value the minimum is a straight line.
    trend[:first] = trend[first] - (trend[first + 1] - trend[first]) * np.arange(first, 0, -1)
    return trend
