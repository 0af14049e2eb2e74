"""How a panel's cells become the filter's rows, and the collapse of many series into a few."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.system_matrices import CARRIED, COLLAPSED, DIFFERENCED, FACTOR, FIRST

Mask = np.ndarray


def interior_gaps(seen: Mask) -> Mask:
    """The missing cells of (series, periods) that lie between two observations."""
    before = np.logical_or.accumulate(seen, axis=1)
    after = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    return before & after & ~seen


def followed_guesses(seen: Mask, imputation_variances: Matrix) -> Mask:
    """The series that are seen again after an imputed cell."""
    return (seen[:, 1:] & np.logical_or.accumulate(imputation_variances > 0, axis=1)[:, :-1]).any(
        axis=1
    )


class Collapsed(NamedTuple):
    """The filter's weights and values with the collapsed rows filled, and what they leave out.

    `scales` and `spread` are the kernels', before any dated scale. `leftover` has, by segment, the
    sum of squares and the count that are in `log_constant`; or no rows, if nothing is collapsed.
    """

    weights: Matrix
    values: Matrix
    log_constant: float
    scales: Matrix
    spread: Matrix
    leftover: Matrix


class RowMap(NamedTuple):
    """A segment's rows are weights · (x(t) − ar x(t−1)), with a row for each that any period has.

    What a collapse leaves out has the precision diag(by_series) − weights' diag(by_row) weights.
    """

    weights: Matrix
    ar: Vector
    by_series: Vector
    by_row: Vector


@dataclass(frozen=True)
class _Group:
    """The collapsed series of one segment."""

    periods: slice
    rows: slice  # among all the filter's rows
    packed: slice  # among the segment's
    series: Indices
    differenced: Mask
    concepts: Indices  # the columns of the weights that can differ from zero
    counts: int
    segment: int


class Arrangement:
    """The segments and rows of a panel; see `kernels.tree_filter` and `kernels.system_matrices`.

    seen : (series, periods); used : the cells of the series' table that can differ from zero
    collapse : which series to collapse. They have errors, and no gaps if those are persistent.
    apart : sets of those series to collapse on their own. `rows_apart` has each one's rows.
    carry : series whose errors join the state even though they have no gaps
    factors : (periods, count), where each factor of `factor_equation` is seen
    shocks : how many shocks those factors tell of
    regimes : each period's
    apart_in_time : the periods that must be segments of their own
    """

    def __init__(
        self,
        seen: Mask,
        used: Mask,
        collapse: Mask,
        presample: int,
        apart: Sequence[Indices],
        carry: Mask,
        factors: Mask,
        shocks: int,
        regimes: Indices,
        apart_in_time: Mask,
    ) -> None:
        persistent, concepts = used[:, 0], used.shape[1] - 2
        carried = persistent & interior_gaps(seen).any(axis=1) | carry
        how = np.where(seen, FIRST, 0)
        how[:, 1:][seen[:, 1:] & seen[:, :-1] & persistent[:, None]] = DIFFERENCED
        how[seen & carried[:, None]] = CARRIED

        self.explicit: Indices = np.flatnonzero(~collapse)
        self.carried: Indices = np.flatnonzero(carried[self.explicit])
        self._now = concepts + len(self.carried) + shocks
        error_column = concepts + np.cumsum(carried[self.explicit]) - 1

        periods = seen.shape[1]
        changes = 1 + np.flatnonzero(np.diff(np.vstack([how, factors.T, regimes])).any(axis=0))
        alone = np.flatnonzero(apart_in_time)
        edges = sorted({0, presample, periods, *np.r_[changes, alone, alone + 1].tolist()})
        sets = [np.isin(np.arange(len(seen)), series) for series in apart]
        sets.append(collapse & ~np.any(sets, axis=0))
        segments, own_rows = list[Any](), [list[int]() for _ in sets]
        plan: list[tuple[int, int, int]] = []
        self._groups: list[_Group] = []
        factor_rows, factor_columns = list[int](), np.zeros(factors.shape, dtype=np.int64)
        for start, stop in pairwise(edges):
            top, counts = len(plan), int(start >= presample)
            modes = how[self.explicit, start]
            plan += [(int(i), modes[i], error_column[i]) for i in np.flatnonzero(modes)]
            for number, members in enumerate(sets):
                series = np.flatnonzero(members & seen[:, start])
                if not len(series):
                    continue
                differenced = how[series, start] == DIFFERENCED
                now = np.flatnonzero(used[series, 2:].any(axis=0))
                before = np.flatnonzero(used[series[differenced], 2:].any(axis=0))
                columns = np.concatenate([now, self._now + before])
                first, size = len(plan), min(len(series), len(columns))
                rows, packed = slice(first, first + size), slice(first - top, first - top + size)
                parts = rows, packed, series, differenced, columns, counts, len(segments)
                self._groups.append(_Group(slice(start, stop), *parts))
                plan += [(COLLAPSED, 0, 0)] * size
                own_rows[number] += range(first, first + size)
            if count := int(factors[start].sum()):
                factor_rows += range(len(plan), len(plan) + count)
                factor_columns[start:stop] = len(plan) - top + np.arange(count)
                plan += [(FACTOR, 0, 0)] * count
            segments.append((start, stop - start, top, len(plan) - top, counts, regimes[start]))
        self.rows_apart = [np.array(rows, dtype=np.int64) for rows in own_rows[:-1]]
        self.segments: Indices = np.array(segments, dtype=np.int64)
        self.plan: Indices = np.array(plan, dtype=np.int64).reshape(-1, 3)
        self.blank = Collapsed(
            np.zeros((len(plan), 2 * self._now)),
            np.zeros((periods, self.segments[:, 3].max())),
            0.0,
            np.zeros((0, 0)),
            np.tile([1.0, 0.0], (len(plan), 1)),
            np.zeros((0, 2)),
        )
        # The factors' cells in the flattened weights, (segment and factor, shock), and values.
        starts = np.array(factor_rows, dtype=np.int64) * 2 * self._now
        self.factor_weights: Indices = starts[:, None] + np.arange(self._now - shocks, self._now)
        cells = factor_columns + np.arange(periods)[:, None] * self.blank.values.shape[1]
        self.factor_values: Indices = cells[factors.any(axis=1)]
        of_row = np.repeat(np.arange(len(segments)), self.segments[:, 3])
        self.factor_segments: Indices = of_row[np.array(factor_rows, dtype=np.int64)]
        self._differenced = (how == DIFFERENCED)[self.explicit]
        self._seen = seen[self.explicit]

    def _whitened(
        self, table: Matrix, data: Matrix, variances: Matrix | None, imputation_variances: Matrix
    ) -> Iterator[tuple[_Group, Matrix, Matrix, Matrix, Matrix, Matrix]]:
        """For each group: ψ and the noise's sd as columns, its rows' Q and R, and its data."""
        concepts = table.shape[1] - 2
        for group in self._groups:
            own, periods, first = table[group.series], group.periods, group.periods.start
            ar = np.where(group.differenced, own[:, 0], 0.0)[:, None]
            earlier = np.where(group.differenced, 0.0, own[:, 0] ** 2 / (1 - own[:, 0] ** 2))
            now = 1.0 if variances is None else variances[group.series, first]
            sd = np.sqrt(
                own[:, 1] ** 2 * (now + earlier) + imputation_variances[group.series, first]
            )[:, None]
            rows = np.zeros((len(own), 2 * self._now))
            rows[:, :concepts] = own[:, 2:]
            rows[:, self._now : self._now + concepts] = -ar * own[:, 2:]
            white = data[group.series, periods]
            if group.differenced.any():
                white -= ar * np.nan_to_num(data[group.series, first - 1 : periods.stop - 1])
            yield group, ar, sd, *np.linalg.qr(rows[:, group.concepts] / sd), white / sd

    def collapse(
        self,
        blank: Collapsed,
        table: Matrix,
        data: Matrix,
        variances: Matrix | None,
        imputation_variances: Matrix,
    ) -> Collapsed:
        """Quasi-difference the collapsed series, and project them on their loadings.

        What is left over does not depend on θ (Jungbacker and Koopman, 2015). A QR decomposition
        does this even if the loadings are collinear.
        """
        weights, values = blank.weights.copy(), blank.values.copy()
        log_sds, leftover = 0.0, np.zeros((len(self.segments), 2))
        for group, _, sd, basis, triangle, white in self._whitened(
            table, data, variances, imputation_variances
        ):
            projected = basis.T @ white
            weights[group.rows, group.concepts] = triangle
            values[group.periods, group.packed] = projected.T
            if group.counts:
                squares = np.sum((white - basis @ projected) ** 2)
                leftover[group.segment] += squares, white.size - projected.size
                log_sds += white.shape[1] * np.log(sd).sum()
        constant = float(-0.5 * leftover.sum(axis=0) @ [1, np.log(2 * np.pi)] - log_sds)
        return blank._replace(
            weights=weights, values=values, log_constant=constant, leftover=leftover
        )

    def row_maps(
        self,
        table: Matrix,
        data: Matrix,
        variances: Matrix | None,
        imputation_variances: Matrix,
        spread: Matrix,
    ) -> list[RowMap]:
        maps, most, count = [], self.blank.values.shape[1], len(data)
        for start in self.segments[:, 0]:
            own = RowMap(np.zeros((most, count)), np.zeros(count), np.zeros(count), np.zeros(most))
            seen = self.explicit[self._seen[:, start]]
            own.weights[np.arange(len(seen)), seen] = 1.0
            own.ar[self.explicit] = table[self.explicit, 0] * self._differenced[:, start]
            maps.append(own)
        for group, ar, sd, basis, _, _ in self._whitened(
            table, data, variances, imputation_variances
        ):
            own, precision = maps[group.segment], 1 / spread[group.rows.start, 0]
            own.weights[group.packed, group.series] = (basis / sd).T
            own.ar[group.series], own.by_series[group.series] = ar[:, 0], precision / sd[:, 0] ** 2
            own.by_row[group.packed] = precision
        return maps

    def data_gradient(
        self,
        table: Matrix,
        data: Matrix,
        variances: Matrix | None,
        imputation_variances: Matrix,
        values_bar: Matrix,
        spread: Matrix,
    ) -> Matrix:
        """The gradient in the data (series, periods), from the filter's in its values."""
        own, columns = np.zeros(self._seen.shape), np.cumsum(self._seen, axis=0) - 1
        own[self._seen] = values_bar[np.nonzero(self._seen)[1], columns[self._seen]]
        own[:, :-1] -= (table[self.explicit, :1] * own * self._differenced)[:, 1:]
        result = np.zeros(data.shape)
        result[self.explicit] = own
        for group, ar, sd, basis, _, white in self._whitened(
            table, data, variances, imputation_variances
        ):
            left = (white - basis @ (basis.T @ white)) / spread[group.rows.start, 0]
            bar = (basis @ values_bar[group.periods, group.packed].T - left) / sd
            result[group.series, group.periods] += bar
            if group.differenced.any():
                result[group.series, group.periods.start - 1 : group.periods.stop - 1] -= ar * bar
        return result
