"""The conditions of a forecast, written into a longer panel as if they were data."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from datarich.analysis.draws import Array, quietly
from datarich.analysis.forecasting.units import transformed_cells
from datarich.analysis.selection import choose, position_of
from datarich.errors import FitError, some
from datarich.model import Model
from datarich.model.observation_trends import trended_variables
from datarich.panel import Panel, Series
from datarich.panel.panel import timeline_of
from datarich.panel.replaced_data import with_later_periods
from datarich.panel.series import in_likelihood
from datarich.posterior.posterior import (
    Posterior,
    density_of,
    with_later_data,
)

LONGEST = 400


def extended(
    posterior: Posterior, horizon: int, conditions: Any, original: bool = False
) -> Posterior:
    """Return the posterior on a panel with `horizon` more periods, which hold only the conditions.

    A condition on a model variable adds a series that measures it with no error. Conditions on
    series may be in their `original` units.
    """
    panel, model = posterior.panel, posterior.model
    cells = list(read_cells(panel, {} if conditions is None else conditions, "conditions"))
    if conditions is not None and len(conditions.keys()):
        known = dict.fromkeys([*panel.series, *model.variables])
        choose(list(conditions), known, "series or variable")
    if original:
        cells = transformed_cells(panel, cells)
    named = dict.fromkeys(name for name, _, _ in cells)
    if outside := [
        name for name in named if name in panel.series and not in_likelihood(panel.series[name])
    ]:
        raise FitError(
            f"conditions: {some(outside)} cannot move the forecast. An information series with "
            "correlated errors or no feedback is not itself in the likelihood. Put the condition "
            "on an anchor, a sensor or a variable, or estimate with that series as a sensor."
        )
    variables = [name for name in named if name not in panel.series]
    columns = [*panel.series, *variables]
    periods = max([len(panel.data) + horizon, *(t + 1 for _, t, _ in cells)])
    data = np.full((periods, len(columns)), np.nan)
    data[: len(panel.data), : len(panel.series)] = panel.data
    for name, t, value in cells:
        if not np.isnan(data[t, columns.index(name)]):
            raise FitError(
                f'conditions: "{name}" already has a value in {timeline_of(panel).label(t)}. '
                "Give values only for future periods and missing cells."
            )
        data[t, columns.index(name)] = value
    exact = [exact_series(model, name) for name in variables]
    with quietly():
        return with_later_data(posterior, with_later_periods(panel, data, exact))


def exact_series(model: Model, variable: str) -> Series:
    """Return a series that measures a model variable with no error, under the variable's name."""
    return Series(
        name=variable,
        long_name=variable,
        role="anchor",
        concepts=(f"log({variable})" if model.loglinear else variable,),
        lags=0,
        loading=1.0,
        error_ar=0.0,
        error_sd=0.0,
        demeaned=False,
        transform=(),
    )


def trends_of_conditions(posterior: Posterior, longer: Posterior, values: Array) -> Array:
    """Return the observation trends to add to the `extended` data, at each row of `values`.

    The result broadcasts to (draw, series, period). A variable is reported without its observation
    trend, and a condition on it is meant so too. But the series that imposes the condition has the
    trend, as any series does.
    """
    own = len(posterior.panel.series)
    periods = len(longer.panel.data)
    if len(longer.panel.series) == own or not trended_variables(posterior.model):
        return np.zeros((len(values), 1, 1))
    space = longer.state_space(values, density_of(longer).no_feedback_medians)
    trends = space.loadings @ space.trend(periods).mT
    trends[:, :own] = 0.0
    return trends


def read_cells(panel: Panel, given: Any, what: str) -> Iterator[tuple[str, int, float]]:
    """Check a user's dated values, and yield (name, position, value) for each that is not missing.

    Positions count from the panel's first period. A plain list, or a pandas object with the default
    index, starts after the panel's last period. `what` names the argument in messages.
    """
    if not isinstance(given, pd.DataFrame | Mapping):
        raise FitError(
            f'{what} must be a DataFrame, or a mapping such as {{"R": {{"2010Q3": 0.1}}}} or '
            '{"R": [0.1, 0.1]}.'
        )
    end = len(panel.data)
    timeline = timeline_of(panel)
    for name, path in given.items():
        is_undated = isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path)))
        if isinstance(path, pd.Series | Mapping) and not is_undated:
            dated = [(single_period(panel, when, what), value) for when, value in path.items()]
        else:
            dated = list(enumerate(path if np.ndim(path) else [path], end))
        if len({t for t, _ in dated}) < len(dated):
            raise FitError(f'{what}: "{name}" has two values in one period. Keep one.')
        for t, value in dated:
            if value is None or value is pd.NA:
                continue
            where = f'{what}: "{name}" in {timeline.label(t)}'
            if isinstance(value, bool) or not isinstance(value, int | float | np.number):
                raise FitError(f"{where} is {value!r}. Give a number, or None to leave it free.")
            if np.isinf(value) or not 0 <= t < end + LONGEST:
                raise FitError(
                    f"{where} is out of reach. Give a finite value, from the sample's start to "
                    f"{LONGEST} periods after its end."
                )
            if not np.isnan(value):
                yield str(name), t, float(value)


def single_period(panel: Panel, when: Any, what: str) -> int:
    """Return the position of a date, which must name exactly one of the panel's periods."""
    first = position_of(panel, when)
    if first != position_of(panel, when, last=True):
        raise FitError(
            f"{what}: {when} spans several periods of a {panel.frequency} panel. Name one."
        )
    return first
