"""Each period's density given all the others, for leave-one-out comparisons of fits.

With Q the precision of all the cells and g = Q (x − Ex), a period's cells given the rest are normal
with precision Q(t, t), and miss their mean by Q(t, t)⁻¹ g(t) (Bürkner, Gabry and Vehtari, 2021).
A cell is in the filter's rows of its own period and, if it is differenced, of the next.
"""

import math
from collections.abc import Iterator

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.precisions import normal_terms, precisions
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.diffuse_start import less_path
from datarich.statespace.filter_rows import RowMap
from datarich.statespace.likelihood import System

_LOG_TAU = math.log(math.tau)


def counted_periods(posterior: Posterior) -> Indices:
    """Those after the presample in which the likelihood has a cell."""
    periods = np.flatnonzero(np.isfinite(density_of(posterior).layout.data).any(axis=0))
    return periods[periods >= density_of(posterior).layout.presample]


def left_out_densities(posterior: Posterior, values: Vector, latent: Matrix | None) -> Vector:
    """log p(x(t) | the other periods) for the `counted_periods`; NaN where there is none."""
    layout, likelihood = density_of(posterior).layout, density_of(posterior).likelihood_at(values)
    at, result = likelihood.arrangement, np.full(layout.data.shape[1], np.nan)
    collapsed = likelihood.collapse(values, latent=latent)
    system = likelihood.system(values[likelihood.moving], collapsed)
    if system is not None and (found := _row_precisions(system, len(result))):
        given = (
            layout.table(values),
            layout.data,
            likelihood._given(latent)[1],
            layout.imputation_variances,
        )
        slopes = at.data_gradient(*given, -found[0], system.series[4])
        maps = at.row_maps(*given, system.series[4])
        for periods, now, later in _stretches(at.segments, maps):
            if len(seen := np.flatnonzero(np.isfinite(layout.data[:, periods.start]))):
                *terms, rest = _reduced(now, later, seen, slopes[seen, periods].T)
                terms = list(map(np.ascontiguousarray, terms))
                result[periods] = (rest + normal_terms(*found[1:], periods.start, *terms)) / 2
    return result[counted_periods(posterior)]


def _row_precisions(system: System, periods: int) -> tuple[Matrix, Matrix, Matrix] | None:
    """As `precisions` gives them. Under a diffuse start, less what goes to finding the start."""
    flat = system.flat_start(periods)
    status, u, own, cross = precisions(*less_path(system.arrays, flat.mean if flat else None))
    if status:
        return None
    most = u.shape[1]
    for start in flat.mean + flat.spreads if flat else ():
        moved = precisions(*less_path(system.arrays, start[None]))[1] - u
        own[:-most] -= (moved[:, :, None] * moved[:, None]).reshape(-1, most)
        cross[:-most] -= (moved[1:, :, None] * moved[:-1, None]).reshape(-1, most)
    return u, own, cross


def _stretches(segments: Indices, maps: list[RowMap]) -> Iterator[tuple[slice, RowMap, RowMap]]:
    """Runs of periods, with the map of each one's own rows and that of the next period's."""
    after = [*maps[1:], RowMap(*(0 * part for part in maps[-1]))]
    for (start, length), now, later in zip(segments[:, :2].tolist(), maps, after, strict=True):
        if length > 1:
            yield slice(start, start + length - 1), now, now
        yield slice(start + length - 1, start + length), now, later


def _reduced(
    now: RowMap, later: RowMap, seen: Indices, slopes: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, Vector | float]:
    """The last four arguments of `normal_terms`, and the rest of twice the log density."""
    J = np.concatenate([now.weights, -later.weights * later.ar])[:, seen]
    c = np.concatenate([now.by_row, later.by_row])
    d, rest = (now.by_series + later.by_series * later.ar**2)[seen], -len(seen) * _LOG_TAU
    if np.count_nonzero(many := d > 0) > np.count_nonzero(c):
        # Beyond what the rows span, the collapsed cells are independent.
        root = np.sqrt(d[many])
        basis = np.linalg.qr((J[np.ix_(c > 0, many)] / root).T)[0]
        white = slopes[:, many] / root
        rest += np.log(d[many]).sum() - ((white - white @ basis @ basis.T) ** 2).sum(axis=1)
        J = np.hstack([J[:, ~many], J[:, many] / root @ basis])
        slopes = np.hstack([slopes[:, ~many], white @ basis])
        d = np.r_[d[~many], np.ones(basis.shape[1])]
    return J[: len(J) // 2], J[len(J) // 2 :], np.diag(d) - J.T * c @ J, slopes, rest
