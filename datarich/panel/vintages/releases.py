"""Carry the impact of a panel's changed cells back to the releases that changed them.

Impacts go from the factors to their series, from components to their columns, from a cell to the
untransformed values, and from a period to its months, each time by linear weights. Where a step is
not quite linear, what the weights leave over is shared out too, so that the total stays exact.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from datarich.panel.fitted_transforms import Array
from datarich.panel.panel import Panel, factors_in
from datarich.panel.transforms import Vector
from datarich.panel.vintages.monthly_imputation import month_weights
from datarich.panel.vintages.updates import Cells, Column, Fitted
from datarich.panel.vintages.vintage import Vintage, lengthened, months_of


class Stage(NamedTuple):
    """A vintage, and what was made of it."""

    vintage: Vintage
    cells: list[list[Cells]]
    panel: Panel

    @staticmethod
    def of(fitted: Fitted, vintage: Vintage) -> "Stage":
        cells = fitted.cells(vintage)
        return Stage(lengthened(vintage, fitted.periods), cells, fitted.panel(vintage, cells))


class Effects(NamedTuple):
    """The target's `weights` on the later stage's cells and factors, and the cells' `impacts`."""

    weights: Array
    impacts: Array
    factor_weights: Array
    factor_impact: float


def _shared(parts: Array, total: float, changed: np.ndarray) -> Array:
    """Parts that add up to the total."""
    parts = np.nan_to_num(parts) * changed
    sizes = np.abs(parts) if parts.any() else changed
    return parts + (total - parts.sum()) * sizes / max(sizes.sum(), 1e-300)


def _changed(a: Array, b: Array) -> np.ndarray:
    return (a != b) & ~(np.isnan(a) & np.isnan(b))


def releases(fitted: Fitted, a: Stage, b: Stage, effects: Effects, revised: bool) -> pd.DataFrame:
    """A row for each value that was `revised` between two stages, or else is new in the second.

    Its columns are series, date, period (a position), before, value and impact.
    """
    names = list(b.panel.series)
    weights, impacts = (dict(zip(names, x.T.copy(), strict=True)) for x in effects[:2])
    if own := fitted.signalling:
        before, after = (x.panel.data[own].to_numpy() for x in (a, b))
        gains = _gains(b.panel, fitted.factor_map.factors(after, after))
        direct, whole = fitted.factor_map.pullback(after, effects.factor_weights * gains)
        if not revised:
            surprises = (np.nan_to_num(fitted.factor_map.surprises(x, x)) for x in (before, after))
            parts = -direct * np.subtract(*surprises)
        else:
            parts = whole * (after - before)
        parts = _shared(parts, effects.factor_impact, _changed(before, after))
        weights |= zip(own, (whole if revised else direct).T, strict=True)
        impacts |= zip(own, parts.T, strict=True)
    tables = []
    for k, columns in enumerate(fitted.columns):
        before, after = (np.column_stack([x.values for x in stage.cells[k]]) for stage in (a, b))
        if k in fitted.summaries:
            (scaler, components), none = fitted.summaries[k], np.zeros(fitted.periods)
            own = list(fitted.base.blocks[k].components)
            slopes = np.column_stack([weights.get(name, none) for name in own])
            slopes = scaler.pullback(after, 0, components.pullback(scaler.of(after, 0), slopes))
            total = sum(impacts.get(name, none).sum() for name in own)
            parts = _shared(
                slopes * (after - np.nan_to_num(before)), total, _changed(before, after)
            )
        else:
            slopes, parts = (
                np.column_stack([x[c.name] for c in columns]) for x in (weights, impacts)
            )
        months = [months_of(stage.vintage[k], fitted.length) for stage in (a, b)]
        for j, column in enumerate(columns):
            raw = [stage.vintage[k].raw[:, column.index] for stage in (a, b)]
            ends = _Ends(a.cells[k][j], b.cells[k][j], raw, [x[..., column.index] for x in months])
            if _changed(*ends.raw).any() or _changed(*ends.months).any():
                split = _revisions if revised else _new_values
                tables.append(
                    _rows(fitted, column, ends, *split(column, ends, slopes[:, j], parts[:, j]))
                )
    heads = {
        "series": object,
        "date": object,
        "period": int,
        "before": float,
        "value": float,
        "impact": float,
    }
    joined = [np.concatenate(x) for x in zip(*tables, strict=True)] or [np.zeros(0)] * len(heads)
    return pd.DataFrame(dict(zip(heads, joined, strict=True))).astype(heads)


def _gains(panel: Panel, plain: Array) -> Array:
    """By how much the imputed factors were scaled up."""
    found = factors_in(panel)
    assert found and found.imputation_variances is not None
    scaled = (found.imputation_variances > 0) & (plain != 0)
    return np.divide(found.factors, plain, out=np.ones(plain.shape), where=scaled)


class _Ends(NamedTuple):
    """One series in two stages."""

    before: Cells
    after: Cells
    raw: list[Vector]
    months: list[Array]


# By row of the raw values: its impact, its months' parts in that, and which of them are releases.
_Split = tuple[Vector, Array, np.ndarray]


def _revisions(column: Column, ends: _Ends, slopes: Vector, impacts: Vector) -> _Split:
    change = np.nan_to_num(ends.after.values - ends.before.values)
    slopes = np.divide(impacts, change, out=slopes.copy(), where=change != 0)
    slopes = column.transform.pullback(ends.before.raw, ends.after.raw, slopes)
    steps = np.nan_to_num(ends.months[1] - ends.months[0])
    parts = slopes[:, None] * steps * month_weights(column.how, steps.shape[1])
    return slopes * np.nan_to_num(ends.after.raw - ends.before.raw), parts, steps != 0


def _new_values(column: Column, ends: _Ends, slopes: Vector, impacts: Vector) -> _Split:
    """A month's part is what it changes in the guess at its period."""
    lead, months = column.transform.lead, ends.months[1]
    new = _changed(*ends.months) & np.isnan(ends.raw[0])[:, None]
    parts = np.zeros(months.shape)
    if (new.sum(axis=1) > 1).any() and (guesses := column.guesses(months)) is not None:
        path = np.vstack([column.transform.cells(ends.after.raw, guesses), ends.after.values])
        parts[lead:] = np.nan_to_num(np.diff(path, axis=0) * slopes).T * new[lead:]
    return np.append(np.zeros(lead), impacts), parts, new


def _rows(
    fitted: Fitted, column: Column, ends: _Ends, impacts: Vector, parts: Array, monthly: np.ndarray
) -> tuple[np.ndarray, ...]:
    whole = _changed(*ends.raw) & ~monthly.any(axis=1)
    released = np.flatnonzero(whole | monthly.any(axis=1))
    if not len(released):
        return (np.zeros(0),) * 6
    # A period with no release of its own changed through the last one before it.
    owners = released[np.maximum(np.searchsorted(released, np.arange(len(whole)), "right") - 1, 0)]
    impacts = np.bincount(owners, impacts, len(whole)).astype(float)
    parts = parts + ((impacts - parts.sum(axis=1)) / np.maximum(monthly.sum(axis=1), 1))[:, None]
    (row, month), rows = np.nonzero(monthly), np.flatnonzero(whole)
    sample = fitted.base.sample
    window = sample.between(sample.first - column.transform.lead, sample.last)
    dates = [*map(window.label, rows.tolist()), *window.month_labels(row * sample.months + month)]
    periods = np.append(rows, row) - column.transform.lead
    order = np.argsort(periods, kind="stable")
    values = (
        np.append(raw[whole], months[monthly])
        for raw, months in zip(ends.raw, ends.months, strict=True)
    )
    fields = (
        np.array(dates, dtype=object),
        periods,
        *values,
        np.append(impacts[whole], parts[monthly]),
    )
    return np.full(len(order), column.name, dtype=object), *(x[order] for x in fields)
