"""Panels whose data are replaced: by simulated values, a longer sample, or a shift in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datarich.panel.blocks import Block, FittedBlock
from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.panel import Panel
from datarich.panel.parts import Parts
from datarich.panel.pipeline import Pipeline
from datarich.panel.series import Series
from datarich.panel.transforms import Array


def with_data(panel: Panel, data: Array) -> Panel:
    """Return the panel with other transformed data, and with factors that are fitted to those.

    `data` is (periods, series), and starts in the panel's first period.
    """
    series = list(panel.series.values())
    columns = dict(zip(panel.series, data.T, strict=True))
    factors = replace(panel._parts, columns=columns).fit_factors(panel.name)
    return Panel(panel.name, panel.presample, _parts_with(panel, series, data, factors))


def with_later_periods(panel: Panel, data: Array, more: Sequence[Series]) -> Panel:
    """Return the panel on a longer sample, and with the series `more` after its own.

    `data` is (periods, series) for them all. The factors stay, and are missing in the new periods.
    """
    factors = panel._parts.factors
    if factors:
        factors = factors.padded(len(data))
    parts = _parts_with(panel, [*panel.series.values(), *more], data, factors)
    variances = {
        name: np.pad(x, (0, len(data) - len(x)))
        for name, x in panel._parts.imputation_variances.items()
    }
    return Panel(panel.name, panel.presample, replace(parts, imputation_variances=variances))


def with_shifted_information(panel: Panel, periods: int) -> Panel:
    """Shift the information series and their factors later by `periods`, circularly."""
    series = list(panel.series.values())
    names = [one.name for one in series if one.role == "information"]
    data = panel.data.copy()
    data[names] = np.roll(data[names], periods, axis=0)
    factors = panel._parts.factors
    if factors:
        # The fitted weights do not give these factors where the sample wraps round.
        factors = replace(factors, factors=np.roll(factors.factors, periods, axis=0), fitted=None)
    return Panel(panel.name, panel.presample, _parts_with(panel, series, data.to_numpy(), factors))


def _parts_with(
    panel: Panel, series: list[Series], data: Array, factors: InnovationFactors | None
) -> Parts:
    """Make parts whose raw values are the transformed `data` themselves."""
    names = tuple(one.name for one in series)
    sample = panel._parts.sample
    return Parts(
        sample=sample.between(sample.first, sample.first + len(data) - 1),
        series=series,
        columns=dict(zip(names, np.array(data.T), strict=True)),
        blocks=[Block(names, ((),) * len(names), np.array(data), 0)],
        fitted=[FittedBlock(dict.fromkeys(names, Pipeline()))],
        factors=factors,
        volatility=panel.volatility,
        stated=panel._parts.stated,
    )
