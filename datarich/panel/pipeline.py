"""One series' transforms in order: fitted once to the sample, and then applied to any values.

Arrays run over rows, as in `transforms.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from datarich.errors import PanelError
from datarich.panel.transforms import (
    ROUNDING,
    TRANSFORMS,
    Array,
    Mask,
    Transform,
    Vector,
    rows_needed,
)

_LARGEST = 1e150  # so that squares do not overflow


class TooShortError(PanelError):
    """A series has too few values in the sample."""


@dataclass(frozen=True, eq=False)
class Pipeline:
    """A series' fitted transforms. Its methods give NaN or infinity where one is undefined."""

    steps: tuple[Transform, ...] = ()

    @np.errstate(all="ignore")
    def stages(self, raw: Vector) -> list[Vector]:
        """Return the series before each step, and then after the last."""
        stages = [raw]
        for step in self.steps:
            stages.append(step.apply(stages[-1], stages[-1]))
        return stages

    def apply(self, raw: Vector) -> Vector:
        """Transform raw values (row,)."""
        return self.stages(raw)[-1]

    @np.errstate(all="ignore")
    def apply_to_imputed(self, imputed: Array, raw: Vector) -> Array:
        """Transform each of the values `imputed` (..., row), with the earlier rows as in `raw`."""
        for step, known in zip(self.steps, self.stages(raw)[:-1], strict=True):
            imputed = step.apply(imputed, known)
        return imputed

    @np.errstate(all="ignore")
    def invert(self, paths: Array, raw: Vector, first: int) -> Array:
        """Undo the transforms on paths (draw, period) that run from row `first` to `raw`'s end.

        Wherever `raw` gives a value, that value is used in place of the paths'.
        """
        for step, known in zip(self.steps[::-1], self.stages(raw)[-2::-1], strict=True):
            paths = step.invert(paths, known, first)
            paths = np.where(np.isnan(known[first:]), paths, known[first:])
        return paths

    @np.errstate(all="ignore")
    def pullback(self, a: Vector, b: Vector, weights: Vector) -> Vector:
        """Turn weights on the transformed values into weights on the raw ones.

        The slopes are secants between the raw values `a` and `b`, so the weighted sum of the raw
        changes is exactly the weighted sum of the transformed changes.
        """
        inputs = list(zip(self.steps, self.stages(a)[:-1], self.stages(b)[:-1], strict=True))
        for step, from_a, from_b in reversed(inputs):
            on_current, on_lagged = step.slopes(from_a, from_b)
            through_lag = np.nan_to_num(weights * on_lagged)
            weights = np.nan_to_num(weights * on_current)
            if step.lag:
                weights[: -step.lag] += through_lag[step.lag :]
        return weights


@np.errstate(all="ignore")
def fit_pipeline(
    raw: Vector,
    names: Sequence[str],
    lead: int,
    frequency: str,
    label: Callable[[int], str],
    exact: bool = False,
    hidden: Mask | None = None,
) -> tuple[Pipeline, Vector]:
    """Fit the transforms `names` to a series. Return them, and the transformed sample.

    raw : (lead + periods,), whose first `lead` values precede the sample
    label : names the period of a row, for errors. They give the cause, and the caller the place
    exact : whether the series has no measurement error. If it has gaps it may then be constant,
        which is how a shock is switched off for a time
    hidden : rows that come out as missing, and are left out when a mean or a trend is fitted
    """
    if hidden is None:
        hidden = np.zeros(len(raw), dtype=bool)
    used = ~hidden & (np.arange(len(raw)) >= lead)
    x = np.where(rows_needed(used, names), raw, np.nan)
    constant = exact and set(names) <= {"log", "demean"} and _is_constant_with_gaps(x[lead:])
    steps = []
    for name in names:
        kind, rows = TRANSFORMS[name], used & ~np.isnan(x)
        if constant:
            rows[rows.argmax() + 1 :] = False  # the mean of one value has no rounding error
        elif kind.terms:
            _check_varies(x[rows], kind.terms + 1)
        step = kind.fit(x, rows, frequency)
        _refuse(step.undefined(x), x, label, step.domain)
        x = step.apply(x, x)
        steps.append(step)
    x = np.where(hidden, np.nan, x)
    _refuse(np.abs(x) > _LARGEST, x, label, "the values are too large to work with")
    if not constant:
        _check_varies(x[lead:], 1)
    return Pipeline(tuple(steps)), x[lead:]


def _is_constant_with_gaps(sample: Vector) -> bool:
    seen = sample[~np.isnan(sample)]
    return 0 < len(seen) < len(sample) and not np.ptp(seen)


def _refuse(wrong: Mask, x: Vector, label: Callable[[int], str], cause: str) -> None:
    if wrong.any():
        at = int(wrong.argmax())
        raise PanelError(
            f"{cause}, and the value in {label(at)} is {x[at]:g}. Correct the data, or change the "
            "transform or the sample."
        )


def _check_varies(sample: Vector, needed: int) -> None:
    """Refuse a sample that has fewer than `needed` values, or is constant."""
    seen = sample[~np.isnan(sample)]
    if len(seen) < needed:
        count = f"only {len(seen)} of the {needed} values it needs" if len(seen) else "no values"
        raise TooShortError(f"it has {count} in the sample. Change the sample, or leave it out.")
    if len(seen) > 1 and np.ptp(seen) <= ROUNDING * np.abs(seen).max():
        raise PanelError(
            f"it is constant over the sample, at {seen[0]:g}, so it says nothing of the model. "
            "Check the data and the transform, or leave it out."
        )
