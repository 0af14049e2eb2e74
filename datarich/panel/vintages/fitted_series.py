"""Apply one series' fitted transforms to a vintage, and impute its incomplete periods."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from datarich.panel.blocks import Block, padded
from datarich.panel.pipeline import Pipeline
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Array, Mask, Vector, periods_lost
from datarich.panel.vintages.monthly_imputation import MonthlyModel, Window, month_weights
from datarich.panel.vintages.vintage import months_of


@dataclass(frozen=True, eq=False)
class Cells:
    """One series' values in a vintage.

    raw : (row,), before any transform, and with any imputed values
    values : (period,), transformed
    replayed : for each period whose value rests on an imputed one, the fitted sample's transformed
        values (period,), had each rested on the same months
    """

    raw: Vector
    values: Vector
    replayed: Mapping[int, Vector] = field(default_factory=dict)


class FittedSeries:
    """Column `index` of an estimated panel's block, for vintages of `periods` periods.

    `estimated` (period,) has its transformed values in the fitted sample, and NaN after it.
    """

    def __init__(
        self, block: Block, index: int, pipeline: Pipeline, sample: Timeline, periods: int
    ) -> None:
        self.index = index
        self.name = block.names[index]
        self.lead = block.lead
        self.aggregate = block.origins[index].aggregate if block.origins else ""
        self.logged = block.steps[index][:1] == ("log",)
        self._block = block
        self._pipeline = pipeline
        self._length = sample.months
        self._hidden = block.hidden(index, sample.first, periods)
        self._raw = padded(block.raw[:, index], block.lead + periods)
        self._models: dict[bool, MonthlyModel | None] = {}
        self.estimated = self.transformed(self._raw)

    @cached_property
    def _months(self) -> Array:
        """The months of the fitted sample, (row, month)."""
        return months_of(self._block, self._length)[..., self.index].copy()

    def _monthly_model(self, months: Array) -> MonthlyModel | None:
        """Return the model that imputes a vintage's `months`, as fitted to the sample's.

        It is in logs where the transforms allow, so that it holds on any base.
        """
        in_logs = self._block.steps[self.index][:1] in (("log",), ("growth",))
        in_logs = in_logs and not (months <= 0).any()
        if self.aggregate and in_logs not in self._models:
            self._models[in_logs] = MonthlyModel.fit(self._months.ravel(), in_logs)
        return self._models.get(in_logs)

    def transformed(self, raw: Vector, imputed: Array | None = None) -> Array:
        """Transform raw values (row,) into the panel's (period,).

        Given `imputed` (..., row), transform each of those instead, with earlier rows as in `raw`.
        """
        if imputed is None:
            values = self._pipeline.apply(raw)
        else:
            values = self._pipeline.apply_to_imputed(imputed, raw)
        return np.where(self._hidden, np.nan, values)[..., self.lead :]

    def pullback(self, a: Vector, b: Vector, weights: Vector) -> Vector:
        """Turn weights (period,) on the panel's values into weights (row,) on the raw ones.

        They are exact for the change from the raw values `a` to `b`.
        """
        return self._pipeline.pullback(a, b, np.append(np.zeros(self.lead), weights))

    def incomplete(self, raw: Vector, months: Array) -> Mask:
        """Mark the rows of a vintage that have some months but no value, and are to be imputed.

        A gap within the fitted sample stays missing, as in estimation, until its months change.
        """
        known = ~np.isnan(months)
        before_last_value = np.logical_or.accumulate(~np.isnan(self._raw[::-1]))[::-1]
        as_estimated = (known == ~np.isnan(padded(self._months, len(raw)))).all(axis=1)
        return np.asarray(np.isnan(raw) & known.any(axis=1) & ~(before_last_value & as_estimated))

    def imputed(self, months: Array, row: int) -> float:
        """Return a row's raw value, given a vintage's months (row, month). It may be NaN."""
        if not np.isnan(months[row]).any():
            return float(months[row] @ month_weights(self.aggregate, self._length))
        model, window = self._monthly_model(months), Window.around(months, row)
        if model is None or window is None:
            return np.nan
        return model.impute(months, np.array([row]), window, self.aggregate).item()

    def cells(self, raw: Vector, months: Array) -> Cells:
        """Transform a vintage's raw values (row,), with its `incomplete` rows imputed."""
        exact = self.transformed(raw)
        rows = np.flatnonzero(self.incomplete(raw, months)).tolist()
        if not rows or not (model := self._monthly_model(months)):
            return Cells(raw, exact)
        raw = raw.copy()
        in_sample = {}
        for row in rows:
            if np.isnan(months[row]).any() and (window := Window.around(months, row)):
                raw[row] = self.imputed(months, row)
                in_sample[row] = model.impute(
                    padded(self._months, len(raw)), np.arange(len(raw)), window, self.aggregate
                )
        values = self.transformed(raw)
        periods = np.flatnonzero(np.isnan(exact) & ~np.isnan(values)).tolist()
        return Cells(raw, values, {t: self._replay(t + self.lead, in_sample) for t in periods})

    def _replay(self, row: int, in_sample: Mapping[int, Vector]) -> Vector:
        """Transform the fitted sample, had each value rested on the months that `row`'s does.

        For each imputed row, `in_sample` has every row of that sample imputed from the same months.
        A transformed value needs `span` rows in turn, so values that far apart are done together.
        """
        span = 1 + periods_lost(self._block.steps[self.index])
        replayed = np.full(len(self._raw), np.nan)
        for first in range(span):
            raw = self._raw.copy()
            for lag in range(span):
                if row - lag in in_sample:
                    lagged = slice((first - lag) % span, None, span)
                    raw[lagged] = in_sample[row - lag][lagged]
            replayed[first::span] = self._pipeline.apply(raw)[first::span]
        return np.where(self._hidden, np.nan, replayed)[self.lead :]
