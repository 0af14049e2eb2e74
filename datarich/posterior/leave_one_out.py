"""Each period's density given all the others, for leave-one-out comparisons of fits.

With Q the precision of all the cells and g = Q (x − Ex), a period's cells given the rest are normal
with precision Q(t, t), and miss their mean by Q(t, t)⁻¹ g(t) (Bürkner, Gabry and Vehtari, 2021).
A cell is in the filter's rows of its own period and, if it is differenced, of the next.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.precisions import normal_terms, precisions
from datarich.kernels.tree_filter import LENGTH, START
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.collapse import RowMap, data_gradient, row_maps
from datarich.statespace.diffuse_start import estimate_start, without_start_path
from datarich.statespace.likelihood import System

_LOG_TAU = math.log(math.tau)


class _RowPrecision(NamedTuple):
    """The precision of all the filter's rows, as `kernels.precisions` gives it."""

    weighted: Matrix  # the precision times the values less their means, (period, row)
    diagonal: Matrix  # its block for each period, one below another
    below: Matrix  # its block between each period and the one before


def counted_periods(posterior: Posterior) -> Indices:
    """Return the periods after the presample in which the likelihood has a cell."""
    layout = density_of(posterior).layout
    periods = np.flatnonzero(np.isfinite(layout.data).any(axis=0))
    return periods[periods >= layout.presample]


def left_out_densities(posterior: Posterior, values: Vector, latent: Matrix | None) -> Vector:
    """Return log p(x(t) | the other periods) for the `counted_periods`, or NaN if there is none.

    Under Student's t the densities are also conditional on the `latent` scales.
    """
    likelihood = density_of(posterior).likelihood_at(values)
    layout, rows = likelihood.layout, likelihood.rows
    densities = np.full(layout.periods, np.nan)
    system = likelihood.system_at(values, latent)
    precision = None if system is None else _row_precision(system)
    if system is None or precision is None:
        return densities[counted_periods(posterior)]
    series, multipliers = likelihood.series_values(values, latent), system.arrays.multipliers
    gradient = data_gradient(rows, series, multipliers, -precision.weighted)
    for periods, now, later in _runs(rows.segments, row_maps(rows, series, multipliers)):
        seen = np.flatnonzero(np.isfinite(layout.data[:, periods.start]))
        if len(seen):
            terms, rest = _reduced(now, later, seen, gradient[seen, periods].T)
            twice = rest + normal_terms(precision.diagonal, precision.below, periods.start, *terms)
            densities[periods] = twice / 2
    return densities[counted_periods(posterior)]


def _row_precision(system: System) -> _RowPrecision | None:
    """Return the precision, less the information that goes to estimating a diffuse start."""
    inputs = system.inputs
    start = estimate_start(system, len(inputs.values))
    status, weighted, diagonal, below = precisions(
        *without_start_path(inputs, start.mean if start else None)
    )
    if status:
        return None
    if start:
        most = weighted.shape[1]
        for other in start.mean + start.root:
            change = precisions(*without_start_path(inputs, other[None]))[1] - weighted
            diagonal[:-most] -= (change[:, :, None] * change[:, None]).reshape(-1, most)
            below[:-most] -= (change[1:, :, None] * change[:-1, None]).reshape(-1, most)
    return _RowPrecision(weighted, diagonal, below)


def _runs(segments: Indices, maps: list[RowMap]) -> Iterator[tuple[slice, RowMap, RowMap]]:
    """Yield runs of periods that share the map of their own rows, and that of the next period's."""
    past_the_end = RowMap(*map(np.zeros_like, maps[-1]))
    for segment, now, later in zip(segments.tolist(), maps, [*maps[1:], past_the_end], strict=True):
        last = segment[START] + segment[LENGTH] - 1
        if segment[START] < last:
            yield slice(segment[START], last), now, now
        yield slice(last, last + 1), now, later


def _reduced(
    now: RowMap, later: RowMap, seen: Indices, gradient: Matrix
) -> tuple[list[Matrix], Vector | float]:
    """Return the last four arguments of `normal_terms`, and the rest of twice the log density.

    J maps a period's cells to its own rows and the next period's. The residual of the collapse
    has the precision diag(by_series) − J' diag(by_row) J.
    """
    J = np.concatenate([now.weights, -later.weights * later.ar])[:, seen]
    by_row = np.concatenate([now.by_row, later.by_row])
    by_series = (now.by_series + later.by_series * later.ar**2)[seen]
    rest, collapsed = -len(seen) * _LOG_TAU, by_series > 0
    if np.count_nonzero(collapsed) > np.count_nonzero(by_row):
        # Beyond what the rows span, the collapsed cells are independent.
        root = np.sqrt(by_series[collapsed])
        basis = np.linalg.qr((J[np.ix_(by_row > 0, collapsed)] / root).T)[0]
        white = gradient[:, collapsed] / root
        squares = ((white - white @ basis @ basis.T) ** 2).sum(axis=1)
        rest += np.log(by_series[collapsed]).sum() - squares
        J = np.hstack([J[:, ~collapsed], J[:, collapsed] / root @ basis])
        gradient = np.hstack([gradient[:, ~collapsed], white @ basis])
        by_series = np.r_[by_series[~collapsed], np.ones(basis.shape[1])]
    own, following = np.split(J, 2)
    terms = own, following, np.diag(by_series) - J.T * by_row @ J, gradient
    return [np.ascontiguousarray(term) for term in terms], rest
