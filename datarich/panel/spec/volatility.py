"""What a panel's [volatility] table says."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from datarich.datafiles import limits
from datarich.errors import PanelError, notify
from datarich.panel.timeline import Timeline, locate_spans


@dataclass(frozen=True)
class Volatility:
    """How a panel's variances change over time. It is false if they are all constant.

    periods : those with scales of their own, numbered as a `Timeline` numbers them
    shocks, errors : the distribution of the shocks, and of the measurement errors' innovations
    constant : whether the panel says `volatility = false`. That changes no number, so comparisons
        leave it out
    """

    periods: tuple[int, ...] = ()
    shocks: Literal["normal", "student"] = "normal"
    errors: Literal["normal", "student"] = "normal"
    constant: bool = field(default=False, compare=False)

    def __bool__(self) -> bool:
        return self != Volatility()


def volatility_of(
    entry: Mapping[str, Any] | Literal[False], sample: Timeline, place: str
) -> Volatility:
    """Read a [volatility] table. A period after the sample is kept, for forecasts and updates."""
    if entry is False:
        return Volatility(constant=True)
    where = f"{place}, [volatility]"
    spans = locate_spans(entry.get("periods", ()), sample, f"{where}: `periods`")
    if sum(last + 1 - first for first, last in spans) > limits.SCALED_PERIODS:
        raise PanelError(
            f"{where}: `periods` names more than {limits.SCALED_PERIODS} periods, each with scales "
            'of its own. Name only the extreme ones, or use shocks = "student".'
        )
    periods = sorted({t for first, last in spans for t in range(first, last + 1)})
    if periods and periods[0] < sample.first:
        notify(f"{where}: the `periods` before the sample, {sample}, are not used.")
    if periods and periods[-1] > sample.last + limits.PERIODS_AHEAD:
        raise PanelError(f"{where}: `periods` lie far beyond the sample, {sample}. Correct them.")
    kept = tuple(t for t in periods if t >= sample.first)
    return Volatility(kept, entry.get("shocks", "normal"), entry.get("errors", "normal"))
