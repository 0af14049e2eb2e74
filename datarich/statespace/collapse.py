"""The collapse of many series into a few rows of the filter (Jungbacker and Koopman, 2015).

The series are quasi-differenced and divided by their errors' sds, so that their noise is white.
They are then projected on their loadings. The residual of that projection does not depend on the
states, so it adds only a constant to the log-likelihood.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.statespace.filter_rows import CollapsedRows, FilterRows
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING


class Collapsed(NamedTuple):
    """What the first stage starts from: all that stays fixed while the moving parameters move.

    That is the collapsed rows, Student's scales and the imputation variances. The arrays are
    those of `stages.stage.Arrays`.
    """

    weights: Matrix
    values: Matrix
    log_constant: float
    scales: Matrix
    multipliers: Vector
    imputation_variances: Vector
    residual_squares: Vector
    residual_counts: Vector


class SeriesValues(NamedTuple):
    """The parameters and data of all the series. Each array has a row for each series."""

    table: Matrix
    data: Matrix
    multipliers: Matrix | None  # of the variance of the error's innovation, by period
    imputation_variances: Matrix


class RowMap(NamedTuple):
    """One segment's rows, as the linear map weights · (x(t) − ar x(t−1)) of all the series.

    `weights` has as many rows as the largest segment. The residual of the collapse has the
    precision diag(by_series) − weights' diag(by_row) weights.
    """

    weights: Matrix
    ar: Vector
    by_series: Vector
    by_row: Vector


class _Whitened(NamedTuple):
    """Collapsed series in one segment, with white noise of unit variance."""

    rows: CollapsedRows
    ar: Matrix  # ψ as a column, or 0 where a series is not differenced
    sd: Matrix  # that of the noise before whitening, as a column
    basis: Matrix  # Q and R of the whitened loadings
    triangle: Matrix
    data: Matrix  # (series, period)


def nothing_collapsed(rows: FilterRows) -> Collapsed:
    """Return the arrays with zeros in the collapsed rows, and with no scales."""
    count = len(rows.plan)
    return Collapsed(
        weights=np.zeros((count, rows.first_shock + len(rows.measured_shocks))),
        values=np.zeros((rows.seen.shape[1], rows.most_rows)),
        log_constant=0.0,
        scales=np.zeros((0, 0)),
        multipliers=np.ones(count),
        imputation_variances=np.zeros(count),
        residual_squares=np.zeros(len(rows.segments)),
        residual_counts=np.zeros(len(rows.segments)),
    )


def _whiten(rows: FilterRows, series: SeriesValues) -> Iterator[_Whitened]:
    for own in rows.collapsed:
        table, first = series.table[own.series], own.periods.start
        persistence, loadings = table[:, ERROR_AR], table[:, FIRST_LOADING:]
        ar = np.where(own.differenced, persistence, 0.0)[:, None]
        # An error that is not differenced has the variance of all its earlier innovations too.
        earlier = np.where(own.differenced, 0.0, persistence**2 / (1 - persistence**2))
        now = 1.0 if series.multipliers is None else series.multipliers[own.series, first]
        imputation = series.imputation_variances[own.series, first]
        sd = np.sqrt(table[:, ERROR_SD] ** 2 * (now + earlier) + imputation)[:, None]
        weights, concepts = np.zeros((len(table), 2 * rows.width)), loadings.shape[1]
        weights[:, :concepts] = loadings
        weights[:, rows.width : rows.width + concepts] = -ar * loadings
        data = series.data[own.series, own.periods]
        if own.differenced.any():
            data -= ar * np.nan_to_num(series.data[own.series, _a_period_earlier(own.periods)])
        # A QR decomposition gives the projection even if the loadings are collinear.
        basis, triangle = np.linalg.qr(weights[:, own.columns] / sd)
        yield _Whitened(own, ar, sd, basis, triangle, data / sd)


def _a_period_earlier(periods: slice) -> slice:
    return slice(periods.start - 1, periods.stop - 1)


def collapse_series(rows: FilterRows, series: SeriesValues, start: Collapsed) -> Collapsed:
    """Return `start` with the collapsed rows filled in, and with their residual's log density."""
    weights, values = start.weights.copy(), start.values.copy()
    residuals = np.zeros((len(rows.segments), 2))  # the sum of squares and the count
    log_sds = 0.0
    for white in _whiten(rows, series):
        own, projected = white.rows, white.basis.T @ white.data
        weights[own.rows, own.columns] = white.triangle
        values[own.periods, own.rows_in_segment] = projected.T
        if own.counted:
            squares = np.sum((white.data - white.basis @ projected) ** 2)
            residuals[own.segment] += squares, white.data.size - projected.size
            log_sds += white.data.shape[1] * np.log(white.sd).sum()
    log_constant = float(-0.5 * residuals.sum(axis=0) @ [1, np.log(2 * np.pi)] - log_sds)
    return start._replace(
        weights=weights,
        values=values,
        log_constant=log_constant,
        residual_squares=residuals[:, 0],
        residual_counts=residuals[:, 1],
    )


def row_maps(rows: FilterRows, series: SeriesValues, multipliers: Vector) -> list[RowMap]:
    """Return each segment's `RowMap`. `multipliers` are those of the filter's rows."""
    maps, most, count = [], rows.most_rows, len(series.data)
    persistence = series.table[rows.uncollapsed, ERROR_AR]
    for start in rows.segment_starts:
        row_map = RowMap(np.zeros((most, count)), np.zeros(count), np.zeros(count), np.zeros(most))
        seen = rows.uncollapsed[rows.seen[:, start]]
        row_map.weights[np.arange(len(seen)), seen] = 1.0
        row_map.ar[rows.uncollapsed] = np.where(rows.differenced[:, start], persistence, 0.0)
        maps.append(row_map)
    for white in _whiten(rows, series):
        own = white.rows
        row_map, precision = maps[own.segment], 1 / multipliers[own.rows.start]
        row_map.weights[own.rows_in_segment, own.series] = (white.basis / white.sd).T
        row_map.ar[own.series] = white.ar[:, 0]
        row_map.by_series[own.series] = precision / white.sd[:, 0] ** 2
        row_map.by_row[own.rows_in_segment] = precision
    return maps


def data_gradient(
    rows: FilterRows, series: SeriesValues, multipliers: Vector, values_gradient: Matrix
) -> Matrix:
    """Return the log-likelihood's gradient in the data, (series, period).

    `values_gradient` is its gradient in the filter's values, and `multipliers` are those of the
    filter's rows. This undoes the quasi-differencing and the collapse.
    """
    uncollapsed = np.zeros(rows.seen.shape)
    periods, columns = np.nonzero(rows.seen)[1], np.cumsum(rows.seen, axis=0) - 1
    uncollapsed[rows.seen] = values_gradient[periods, columns[rows.seen]]
    persistence = series.table[rows.uncollapsed, ERROR_AR, None]
    uncollapsed[:, :-1] -= np.where(rows.differenced, persistence * uncollapsed, 0.0)[:, 1:]
    gradient = np.zeros(series.data.shape)
    gradient[rows.uncollapsed] = uncollapsed
    for white in _whiten(rows, series):
        own, basis = white.rows, white.basis
        residual = (white.data - basis @ (basis.T @ white.data)) / multipliers[own.rows.start]
        through_rows = basis @ values_gradient[own.periods, own.rows_in_segment].T
        part = (through_rows - residual) / white.sd
        gradient[own.series, own.periods] += part
        if own.differenced.any():
            gradient[own.series, _a_period_earlier(own.periods)] -= white.ar * part
    return gradient
