"""Attribute the impact of a panel's changed values to the data releases that changed them.

Impacts pass from the factors to their series, from components to their columns, from a transformed
value to the raw values, and from a period to its months, each time by linear weights. Where a step
is not quite linear, the remainder is shared out too, so that the total stays exact.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from datarich.panel.factors.innovations import FactorMap
from datarich.panel.factors.winsorising import WHOLE
from datarich.panel.panel import Panel
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Array, Mask, Vector
from datarich.panel.vintages.fitted_series import Cells, FittedSeries
from datarich.panel.vintages.imputed_factors import ImputedFactors
from datarich.panel.vintages.monthly_imputation import month_weights
from datarich.panel.vintages.updates import Updater
from datarich.panel.vintages.vintage import Vintage, lengthened, months_of

_COLUMNS = {
    "series": object,
    "date": object,
    "period": int,
    "before": float,
    "value": float,
    "impact": float,
}


class Snapshot(NamedTuple):
    """A vintage, with its transformed values by block and series, and the panel built on it."""

    vintage: Vintage
    cells: list[list[Cells]]
    panel: Panel
    factors: ImputedFactors | None

    @staticmethod
    def of(fitted: Updater, vintage: Vintage) -> "Snapshot":
        """Apply what was fitted to a vintage."""
        cells = fitted.cells(vintage)
        return Snapshot(lengthened(vintage, fitted.periods), cells, *fitted.apply(vintage, cells))


class Effects(NamedTuple):
    """How the change from one panel to a later one moves the forecast of a target.

    weights : (period, series), the forecast's weights on the later panel's values
    impacts : (period, series), what each value adds to the forecast
    factor_weights : (period, factor), its weights on the later panel's factors and leading
        components, each in its own period
    factor_impact : what all the factors add
    """

    weights: Array
    impacts: Array
    factor_weights: Array
    factor_impact: float


class _Observed(NamedTuple):
    """One series in one vintage. Only its `cells` include an imputed value."""

    cells: Cells
    raw: Vector  # (row,)
    months: Array  # (row, month)


class _Split(NamedTuple):
    """One series' impacts by row of the raw values, and by month."""

    by_row: Vector
    by_month: Array  # (row, month)
    released: Mask  # (row, month), the months that are releases


def releases(
    fitted: Updater, a: Snapshot, b: Snapshot, effects: Effects, revised: bool
) -> pd.DataFrame:
    """List the raw values that differ from `a` to `b`, each with its impact on the forecast.

    The two differ only by revisions if `revised`, and otherwise only by values that are new in `b`.
    The columns are series, date, period (a position), before, value and impact.
    """
    names = list(b.panel.series)
    weights = dict(zip(names, effects.weights.T, strict=True))
    impacts = dict(zip(names, effects.impacts.T, strict=True))
    if factor_map := fitted.factor_map:
        slopes, parts = _through_factors(factor_map, a, b, effects, revised)
        weights.update(zip(factor_map.series, slopes.T, strict=True))
        impacts.update(zip(factor_map.series, parts.T, strict=True))
    split = _split_revisions if revised else _split_new_values
    tables = []
    for k, block_series in enumerate(fitted.series):
        if not block_series:
            continue
        if fitted.base.blocks[k].components:
            slopes, parts = _through_components(fitted, k, a, b, weights, impacts)
        else:
            slopes = np.column_stack([weights[one.name] for one in block_series])
            parts = np.column_stack([impacts[one.name] for one in block_series])
        earlier, later = _observed(fitted, k, a), _observed(fitted, k, b)
        for j, (series, old, new) in enumerate(zip(block_series, earlier, later, strict=True)):
            if _changed(old.raw, new.raw).any() or _changed(old.months, new.months).any():
                shares = split(series, old, new, slopes[:, j], parts[:, j])
                tables.append(_rows(fitted.base.sample, series, old, new, shares))
    tables = [table for table in tables if table]
    if not tables:
        return pd.DataFrame(columns=list(_COLUMNS), index=range(0)).astype(_COLUMNS)
    joined = {key: np.concatenate([x[key] for x in tables]) for key in _COLUMNS}
    return pd.DataFrame(joined).astype(_COLUMNS)


def _observed(fitted: Updater, k: int, snapshot: Snapshot) -> list[_Observed]:
    """Return each series of block k in a vintage."""
    block = snapshot.vintage[k]
    months = months_of(block, fitted.length)
    return [
        _Observed(cells, block.raw[:, series.index], months[..., series.index])
        for series, cells in zip(fitted.series[k], snapshot.cells[k], strict=True)
    ]


def _changed(a: Array, b: Array) -> Mask:
    return np.not_equal(a, b) & ~(np.isnan(a) & np.isnan(b))


def _adding_up(parts: Array, total: float, changed: Mask) -> Array:
    """Adjust the `changed` values' parts, in proportion to their sizes, to add up to `total`."""
    parts = np.where(changed, np.nan_to_num(parts), 0.0)
    sizes = np.abs(parts) if parts.any() else changed.astype(float)
    return parts + (total - parts.sum()) * sizes / max(sizes.sum(), 1e-300)


def _through_factors(
    factor_map: FactorMap, a: Snapshot, b: Snapshot, effects: Effects, revised: bool
) -> tuple[Array, Array]:
    """Pass the factors' effects to their series. Return weights and impacts (period, series)."""
    before = a.panel.data[list(factor_map.series)].to_numpy()
    after = b.panel.data[list(factor_map.series)].to_numpy()
    assert b.factors
    on_innovations, on_values = factor_map.pullback(
        after, b.factors.pullback(effects.factor_weights)
    )
    if revised:
        weights, change = on_values, after - before
    else:
        old, new = (np.nan_to_num(factor_map.innovations(x)) for x in (before, after))
        weights, change = on_innovations, new - old
    return weights, _adding_up(weights * change, effects.factor_impact, _changed(before, after))


def _through_components(
    fitted: Updater,
    k: int,
    a: Snapshot,
    b: Snapshot,
    weights: dict[str, Vector],
    impacts: dict[str, Vector],
) -> tuple[Array, Array]:
    """Pass the effects of block k's components to its columns. Return weights and impacts."""
    names, components = fitted.base.blocks[k].components, fitted.base.fitted[k].components
    assert components
    before = np.column_stack([one.values for one in a.cells[k]])
    after = np.column_stack([one.values for one in b.cells[k]])
    unused = np.zeros(fitted.periods)  # for a component that `Panel.select` left out
    on_components = np.column_stack([weights.get(name, unused) for name in names])
    slopes = components.pullback(after, WHOLE, on_components)
    total = sum(impacts.get(name, unused).sum() for name in names)
    parts = slopes * (after - np.nan_to_num(before))
    return slopes, _adding_up(parts, total, _changed(before, after))


def _split_revisions(
    series: FittedSeries, old: _Observed, new: _Observed, slopes: Vector, impacts: Vector
) -> _Split:
    """Split the impacts of revised values in proportion to the revisions of the raw values."""
    change = np.nan_to_num(new.cells.values - old.cells.values)
    slopes = np.divide(impacts, change, out=slopes.copy(), where=change != 0)
    slopes = series.pullback(old.cells.raw, new.cells.raw, slopes)
    revisions = np.nan_to_num(new.months - old.months)
    by_month = slopes[:, None] * revisions * month_weights(series.aggregate, revisions.shape[1])
    return _Split(slopes * np.nan_to_num(new.cells.raw - old.cells.raw), by_month, revisions != 0)


def _split_new_values(
    series: FittedSeries, old: _Observed, new: _Observed, slopes: Vector, impacts: Vector
) -> _Split:
    """Split the impacts of new values. A month's part is how it moves its period's imputation."""
    lead = series.lead
    released = _changed(old.months, new.months) & np.isnan(old.raw)[:, None]
    by_month = np.zeros(new.months.shape)
    several = np.flatnonzero(released.sum(axis=1) > 1).tolist()
    if several:
        # (month, row): each row's value just before that month was released.
        imputed = np.full(new.months.T.shape, np.nan)
        order = np.arange(new.months.size).reshape(new.months.shape)
        for row, month in product(several, range(len(imputed))):
            so_far = np.where(released & (order >= order[row, month]), np.nan, new.months)
            imputed[month, row] = series.imputed(so_far, row)
        path = np.vstack([series.transformed(new.cells.raw, imputed), new.cells.values])
        moves = np.nan_to_num(np.diff(path, axis=0) * slopes).T
        by_month[lead:] = np.where(released[lead:], moves, 0.0)
    return _Split(np.append(np.zeros(lead), impacts), by_month, released)


def _rows(
    sample: Timeline, series: FittedSeries, old: _Observed, new: _Observed, split: _Split
) -> dict[str, np.ndarray]:
    """Return one series' part of the table by column, or nothing if it has no release."""
    monthly = split.released
    whole = _changed(old.raw, new.raw) & ~monthly.any(axis=1)  # released as a whole period
    released = np.flatnonzero(whole | monthly.any(axis=1))
    if not len(released):
        return {}
    # A period with no release of its own changed through the last one before it.
    latest = np.searchsorted(released, np.arange(len(whole)), "right") - 1
    by_row = np.bincount(released[np.maximum(latest, 0)], split.by_row, len(whole)).astype(float)
    remainder = (by_row - split.by_month.sum(axis=1)) / np.maximum(monthly.sum(axis=1), 1)
    by_month = split.by_month + remainder[:, None]

    whole_rows = np.flatnonzero(whole)
    month_rows, months = np.nonzero(monthly)
    window = sample.between(sample.first - series.lead, sample.last)
    dates = [window.label(row) for row in whole_rows.tolist()]
    dates += window.month_labels(month_rows * sample.months + months)
    table = {
        "series": np.full(len(dates), series.name, dtype=object),
        "date": np.array(dates, dtype=object),
        "period": np.append(whole_rows, month_rows) - series.lead,
        "before": np.append(old.raw[whole], old.months[monthly]),
        "value": np.append(new.raw[whole], new.months[monthly]),
        "impact": np.append(by_row[whole], by_month[monthly]),
    }
    order = np.argsort(table["period"], kind="stable")
    return {key: values[order] for key, values in table.items()}
