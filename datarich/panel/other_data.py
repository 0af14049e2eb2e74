"""A panel's series with other data: simulated, or carried on past the sample's end."""

from collections.abc import Sequence

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.panel import Panel, Series
from datarich.panel.assembly import Parts
from datarich.panel.recipe import Block


def with_data(panel: Panel, data: Matrix, more: Sequence[Series] = ()) -> Panel:
    """`data` starts in the panel's first period, and is taken as already transformed."""
    series = [*panel.series.values(), *more]
    names, sample = tuple(one.name for one in series), panel._parts.sample
    parts = Parts(
        sample.between(sample.first, sample.first + len(data) - 1),
        series,
        dict(zip(names, np.array(data.T), strict=True)),
        [Block(names, ((),) * len(names), np.array(data), 0)],
    )
    return Panel(panel.name, panel.presample, parts)
