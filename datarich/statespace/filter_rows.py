"""How a panel's cells become the rows of the filter's measurement equation.

The sample is cut into *segments*: runs of periods that have the same rows and the same matrices.
A segment has a row for each uncollapsed series that it observes, then a few rows that stand for
all the collapsed series (see `collapse`), and then a row for each factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from datarich.kernels.jit import Indices
from datarich.kernels.system_matrices import (
    COLLAPSED,
    DIFFERENCED,
    FACTOR,
    FIRST,
    IN_STATE,
    INNOVATION,
)
from datarich.kernels.tree_filter import LENGTH, ROW_COUNT, START
from datarich.statespace.layout import FIRST_LOADING, Mask, SystemLayout


def interior_gaps(seen: Mask) -> Mask:
    """Return the missing cells of (series, period) that lie between two observations."""
    before = np.logical_or.accumulate(seen, axis=1)
    after = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    return before & after & ~seen


@dataclass
class RowRequirements:
    """What the stages need of the filter's rows. Each adds its needs before the rows are made."""

    errors_in_state: Mask  # the series whose errors must be states, even if they have no gaps
    separate_periods: Mask  # the periods that must be segments of their own
    forms: Indices  # by period: which form of the state equation holds
    factors: Mask  # (period, factor): where each factor is observed
    started_by_shocks: Mask  # the series whose errors before the sample are added shocks
    added_shocks: int = 0  # how many other shocks the filter needs, for rows to load on directly
    # Where a stage copies forms: the one that each is a copy of, and the first period that has it.
    copied_forms: list[tuple[int, int]] = field(default_factory=list)

    @classmethod
    def none(cls, series: int, periods: int) -> "RowRequirements":
        return cls(
            errors_in_state=np.zeros(series, dtype=bool),
            separate_periods=np.zeros(periods, dtype=bool),
            forms=np.zeros(periods, dtype=np.int64),
            factors=np.zeros((periods, 0), dtype=bool),
            started_by_shocks=np.zeros(series, dtype=bool),
        )


@dataclass(frozen=True)
class CollapsedRows:
    """The rows that stand for one set of collapsed series in one segment."""

    segment: int
    periods: slice
    counted: bool  # False in a presample
    rows: slice  # among all the filter's rows
    rows_in_segment: slice
    series: Indices
    differenced: Mask  # for each of `series`
    columns: Indices  # the columns of the weights that can differ from zero


class FilterRows:
    """The segments and rows of a panel.

    seen : (series, period), the cells that count as data
    collapse : which series to collapse. They have errors, and no gaps if those are persistent.
    apart : sets of those series that are collapsed separately from the rest

    Attributes:

    segments, plan : as `kernels.tree_filter` and `kernels.system_matrices` describe them
    uncollapsed : the other series. They are the rows of the table that the kernels get.
    in_state : the positions in `uncollapsed` of the series whose errors are states
    seen, differenced : (uncollapsed series, period)
    started_by_shocks : the positions in `uncollapsed` of those of the required that are not states
    added_shocks : how many shocks are added: the required, and then one for each of those series
    measured_shocks : the filter's shocks on which a row can load directly. If any are added, they
        are the model's and the added ones
    width : how many concepts and errors in the state there are. The weights have a column for each
        of them in the current period, then in the period before, and then for each measured shock
    first_shock : the first of those last columns
    collapsed : the rows of each set of collapsed series in each segment
    rows_apart : all the rows of each set in `apart`
    """

    def __init__(
        self,
        layout: SystemLayout,
        seen: Mask,
        collapse: Mask,
        apart: Sequence[Indices],
        required: RowRequirements,
    ) -> None:
        in_state = required.errors_in_state | (layout.persistent & interior_gaps(seen).any(axis=1))
        treatment = np.where(seen, FIRST, 0)
        treatment[:, 1:][seen[:, 1:] & seen[:, :-1] & layout.persistent[:, None]] = DIFFERENCED
        treatment[seen & in_state[:, None]] = IN_STATE
        started = required.started_by_shocks & ~in_state
        treatment[started, 0] = INNOVATION

        self.uncollapsed: Indices = np.flatnonzero(~collapse)
        self.in_state: Indices = np.flatnonzero(in_state[self.uncollapsed])
        self.seen: Mask = seen[self.uncollapsed]
        self.differenced: Mask = treatment[self.uncollapsed] == DIFFERENCED
        self.started_by_shocks: Indices = np.flatnonzero(started[self.uncollapsed])
        self.added_shocks = required.added_shocks + len(self.started_by_shocks)
        added = layout.shocks + len(self.in_state) + np.arange(self.added_shocks)
        self.measured_shocks: Indices = np.r_[: layout.shocks, added] if len(added) else added
        self.width = len(layout.concepts) + len(self.in_state)
        self.first_shock = 2 * self.width
        self.copied_forms = required.copied_forms
        error_columns = len(layout.concepts) + np.cumsum(in_state[self.uncollapsed]) - 1
        loadings = layout.used[:, FIRST_LOADING:]

        sets = [np.isin(np.arange(len(seen)), series) for series in apart]
        sets.append(collapse & ~np.any(sets, axis=0))
        rows_of_sets: list[list[int]] = [[] for _ in sets]
        segments: list[tuple[int, ...]] = []
        plan: list[tuple[int, int, int]] = []
        self.collapsed: list[CollapsedRows] = []
        for start, stop in pairwise(_segment_edges(treatment, required, layout.presample)):
            top, counted = len(plan), start >= layout.presample
            treated = treatment[self.uncollapsed, start]
            plan += [(int(i), treated[i], error_columns[i]) for i in np.flatnonzero(treated)]
            for members, rows_of_set in zip(sets, rows_of_sets, strict=True):
                series = np.flatnonzero(members & seen[:, start])
                if not len(series):
                    continue
                differenced = treatment[series, start] == DIFFERENCED
                now = np.flatnonzero(loadings[series].any(axis=0))
                before = np.flatnonzero(loadings[series[differenced]].any(axis=0))
                columns = np.concatenate([now, self.width + before])
                first, count = len(plan), min(len(series), len(columns))
                self.collapsed.append(
                    CollapsedRows(
                        segment=len(segments),
                        periods=slice(start, stop),
                        counted=counted,
                        rows=slice(first, first + count),
                        rows_in_segment=slice(first - top, first - top + count),
                        series=series,
                        differenced=differenced,
                        columns=columns,
                    )
                )
                plan += [(COLLAPSED, 0, 0)] * count
                rows_of_set += range(first, first + count)
            plan += [(FACTOR, 0, 0)] * int(required.factors[start].sum())
            count = len(plan) - top
            segments.append((start, stop - start, top, count, counted, required.forms[start]))
        self.segments: Indices = np.array(segments, dtype=np.int64)
        self.plan: Indices = np.array(plan, dtype=np.int64).reshape(-1, 3)
        self.rows_apart = [np.array(rows, dtype=np.int64) for rows in rows_of_sets[:-1]]

    @property
    def series_of_rows(self) -> Indices:
        """For each row, its position in `uncollapsed`, or else COLLAPSED or FACTOR."""
        return self.plan[:, 0]

    @property
    def segment_of_rows(self) -> Indices:
        return np.repeat(np.arange(len(self.segments)), self.segments[:, ROW_COUNT])

    @property
    def segment_starts(self) -> Indices:
        return self.segments[:, START]

    @property
    def count_by_period(self) -> Indices:
        """The number of rows in each period."""
        return np.repeat(self.segments[:, ROW_COUNT], self.segments[:, LENGTH])

    @property
    def most_rows(self) -> int:
        """The number of rows in the largest segment."""
        return int(self.segments[:, ROW_COUNT].max())


def _segment_edges(treatment: Indices, required: RowRequirements, presample: int) -> list[int]:
    """Return the first period of each segment, and then the number of periods."""
    by_period = np.vstack([treatment, required.factors.T, required.forms])
    changes = 1 + np.flatnonzero(np.diff(by_period).any(axis=0))
    separate = np.flatnonzero(required.separate_periods)
    inner = np.concatenate([changes, separate, separate + 1]).tolist()
    return sorted({0, presample, treatment.shape[1], *inner})
