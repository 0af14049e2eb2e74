"""A panel's series with other data: simulated, carried on past its end, or moved in time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.panel import Panel, Series
from datarich.panel.assembly import Parts
from datarich.panel.factors.innovations import InnovationFactors, surprises_of
from datarich.panel.recipe import Block


def with_data(panel: Panel, data: Matrix) -> Panel:
    """`data` starts in the panel's first period, and is taken as already transformed."""
    series, columns = list(panel.series.values()), dict(zip(panel.series, data.T, strict=True))
    return _made(
        panel, series, data, surprises_of(series, columns, panel.name, bool(panel.volatility))
    )


def with_later_periods(panel: Panel, data: Matrix, more: Sequence[Series]) -> Panel:
    """With more periods, and `more` series. The factors stay, and end where they did."""
    surprises = panel._parts.surprises
    series = [*panel.series.values(), *more]
    longer = _made(panel, series, data, surprises and surprises.padded(len(data)))
    imputation_variances = {
        name: np.pad(x, (0, len(data) - len(x)))
        for name, x in panel._parts.imputation_variances.items()
    }
    return Panel(
        panel.name,
        panel.presample,
        replace(longer._parts, imputation_variances=imputation_variances),
    )


def moved(panel: Panel, periods: int) -> Panel:
    """With the information series later by `periods`. What passes the end comes round again."""
    series, data, surprises = list(panel.series.values()), panel.data.copy(), panel._parts.surprises
    names = [one.name for one in series if one.role == "information"]
    data[names] = np.roll(data[names], periods, axis=0)
    if surprises:
        surprises = replace(surprises, factors=np.roll(surprises.factors, periods, axis=0))
    return _made(panel, series, data.to_numpy(), surprises)


def _made(
    panel: Panel, series: list[Series], data: Matrix, surprises: InnovationFactors | None
) -> Panel:
    names, sample = tuple(one.name for one in series), panel._parts.sample
    parts = Parts(
        sample.between(sample.first, sample.first + len(data) - 1),
        series,
        dict(zip(names, np.array(data.T), strict=True)),
        [Block(names, ((),) * len(names), np.array(data), 0)],
        surprises,
        panel.volatility,
        stated=panel._parts.stated,
    )
    return Panel(panel.name, panel.presample, parts)
