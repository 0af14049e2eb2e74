"""Apply one series' fitted transforms to a vintage, and impute an incomplete last period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from datarich.panel.blocks import Block, padded
from datarich.panel.pipeline import Pipeline
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Array, Vector
from datarich.panel.vintages.monthly_imputation import MonthlyModel
from datarich.panel.vintages.vintage import months_of


@dataclass(frozen=True, eq=False)
class Cells:
    """One series' values in a vintage.

    raw : (row,), before any transform, and with the imputed value if there is one
    values : (period,), transformed
    period : the position of the imputed value, or −1
    replayed : (period,), the fitted sample's transformed values, had each been imputed from as
        many months. None if no transformed value is imputed
    """

    raw: Vector
    values: Vector
    period: int = -1
    replayed: Vector | None = None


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
        self.estimated = self.transformed(self._raw)

    @cached_property
    def _months(self) -> Array:
        """The months of the fitted sample, (row, month)."""
        return months_of(self._block, self._length)[..., self.index].copy()

    @cached_property
    def _monthly_model(self) -> MonthlyModel | None:
        return MonthlyModel.fit(self._months.ravel(), self.logged) if self.aggregate else None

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

    def imputed(self, months: Array) -> Array | None:
        """Impute each row's raw value from its first 0, 1, ... months.

        `months` is (row, month), and the result (months known, row). It is None if the fitted
        sample has too few months.
        """
        if self._monthly_model is None:
            return None
        return self._monthly_model.impute(months, self.aggregate)

    def cells(self, raw: Vector, months: Array) -> Cells:
        """Transform a vintage's raw values (row,), with any partial last period imputed."""
        known = ~np.isnan(months)
        row = np.flatnonzero(known.any(axis=1)).max(initial=-1)
        count = int(known[row].argmin())  # of the months that are known, from the period's first
        partial = row >= self.lead and count > 0 and np.isnan(raw[row:]).all()
        imputed = self.imputed(months) if partial else None
        if imputed is None:
            return Cells(raw, self.transformed(raw))
        raw = raw.copy()
        raw[row] = imputed[count, row]
        values = self.transformed(raw)
        period = row - self.lead
        if np.isnan(values[period]):
            return Cells(raw, values, period)
        in_sample = self.imputed(padded(self._months, len(raw)))
        assert in_sample is not None
        return Cells(raw, values, period, self.transformed(self._raw, in_sample[count]))
