"""Outliers: a few periods so extreme that they would set the shocks' sizes, as those of 2020 do.

A value is judged by its innovation in an AR(1). The AR(1) and the sd of its innovations are both
estimated robustly, so that the outliers do not mask each other.
"""

import json
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Array
from datarich.errors import some
from datarich.panel import Panel
from datarich.panel.panel import named_periods, timeline_of
from datarich.panel.spec.advice import advice

# In robust sds. A series is suspect if an innovation is EXTREME. Each LARGE one is then an outlier.
EXTREME, LARGE = 12.0, 6.0
LEAST_INNOVATIONS = 20
_USUAL = 0.8  # the quantile behind the robust sd. A policy rate may stand still half the time


def innovations(values: Array) -> Array:
    """Return a series' AR(1) innovations in robust standard deviations, NaN where there is none."""
    now = values
    before = np.append(np.nan, values[:-1])
    seen = np.isfinite(before + now)
    if seen.sum() < LEAST_INNOVATIONS:
        return np.full(len(values), np.nan)
    errors = now - before
    for _ in range(3):
        sizes = np.abs(errors - np.nanmedian(errors))
        used = sizes <= np.nanquantile(sizes, 0.9)
        # The period after an outlier would have all the leverage.
        used &= np.append(True, (used | ~seen)[:-1])
        x, y = before[used] - before[used].mean(), now[used]
        errors = now - np.clip(x @ y / max(x @ x, 1e-300), -1, 1) * before
    errors = errors - np.nanmedian(errors)
    usual = np.nanquantile(np.abs(errors), _USUAL) / special.ndtri((1 + _USUAL) / 2)
    return errors / usual if usual > 1e-9 * np.nanstd(values) else np.full(len(values), np.nan)


def outlying(values: Array, samples: Array) -> Array:
    """Return the size of each outlier of a series, in robust sds, and zero in other periods.

    A period in which the model's `samples` (draw, period) are far more volatile than usual is
    judged by that volatility.
    """
    seen = np.isfinite(values)
    if (
        LEAST_INNOVATIONS < seen.sum() < len(values)
        and (seen[1:] & seen[:-1]).sum() < LEAST_INNOVATIONS
    ):
        # A series of a lower frequency than the panel is judged from one of its values to the next.
        sizes = np.zeros(len(values))
        sizes[seen] = outlying(values[seen], samples[:, seen])
        return sizes
    spread = np.median(np.abs(np.diff(samples, prepend=samples[:, 1:2])), axis=0)
    allowed = spread / max(np.median(spread), 1e-300)
    sizes = np.nan_to_num(np.abs(innovations(values))) / np.where(allowed > 2, allowed, 1)
    if sizes.max() <= EXTREME:
        return np.zeros(len(values))
    return np.where(sizes > LARGE, sizes, 0)


def outlier_findings(panel: Panel, sizes: Mapping[str, Array]) -> Iterator[Finding]:
    """Yield at most one finding for all the series, from the `sizes` that `outlying` gave.

    Outliers that [volatility] allows for are left out. So is the period after one that it names, in
    which the series comes back.
    """
    volatility = panel.volatility
    named = named_periods(panel)
    free = ~(named | np.append(False, named[:-1]))
    own = {
        name: np.where(free, size, 0.0)
        for name, size in sizes.items()
        if size[free].any()
        and not (volatility.errors == "student" and panel.series[name].error_sd != 0)
    }
    if not own or volatility.shocks == "student":
        return
    timeline = timeline_of(panel)
    worst = max(own, key=lambda name: own[name].max())
    largest = np.max(list(own.values()), axis=0)
    periods = some(map(timeline.label, np.flatnonzero(largest).tolist()), 8)
    names = some((f'"{name}"' for name in own), 8)
    message = (
        f'there are outliers in {periods}, in the series {names}: "{worst}" moves by '
        f"{largest.max():.0f} times its usual innovation in "
        f"{timeline.label(int(largest.argmax()))}. "
    )
    if volatility.constant:
        message += (
            "The variances are constant, as the panel states, so these periods weigh heavily."
        )
    else:
        message += _remedies(panel, np.flatnonzero(named | (largest > 0)).tolist())
    stops = _dominate(panel, own) and not volatility.constant
    yield Finding("outliers", "error" if stops else "warning", tuple(own), message)


def _dominate(panel: Panel, sizes: Mapping[str, Array]) -> bool:
    """Say whether outliers make up most of the innovation variance of an anchor or two sensors.

    An ordinary period adds 1 to the sum of squares. One sensor's outliers go into its own error.
    """
    roles = [
        panel.series[name].role
        for name, size in sizes.items()
        if size @ size > panel.data[name].count()
    ]
    return "anchor" in roles or len(roles) > 1


def _remedies(panel: Panel, outlying: list[int]) -> str:
    """Word the remedies for outliers at these positions, which include any that are named."""
    timeline = timeline_of(panel)
    spans: list[list[int]] = []  # the first and last position of each spell
    for t in outlying:
        # An ordinary period between two outliers belongs to the same spell.
        if spans and t - spans[-1][1] <= 2:
            spans[-1][1] = t
        else:
            spans.append([t, t])
    ends = [[timeline.label(t).removeprefix("row ") for t in span] for span in spans]
    periods = json.dumps(ends if len(ends) > 1 else ends[0])
    where = advice(panel, with_file="the panel file", with_varobs="a panel file of their own")
    drop = advice(
        panel,
        with_file=f"leave them out, with missing = {periods} under each of those series",
        with_varobs="leave their cells empty",
    )
    return (
        "With constant variances, these periods will dominate the estimates. If the data are "
        f"right, give these periods scales of their own, with these two lines in {where}:\n"
        "    [volatility]\n"
        f"    periods = {periods}    # first and last\n"
        f'Or {drop}. Or, for `estimate` only, allow for fat tails with shocks = "student" in that '
        "table. If you do mean constant variances, write volatility = false at the top of the "
        "panel file, above any [table]."
    )
