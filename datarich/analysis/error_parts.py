"""The two parts of a measurement error: that which is common with the factors, and its own.

See `statespace.factors`. Scales, dated or Student's, multiply only the own part.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from datarich.analysis.draws import Array, Draws
from datarich.errors import some
from datarich.kernels.jit import Indices
from datarich.panel import Panel
from datarich.panel.panel import factors_in
from datarich.posterior.collapsing import sharing_series
from datarich.statespace.system import StateSpace, common_correlation, scales_of, shared_loadings


class ErrorMoments(NamedTuple):
    """The moments of the errors' whole innovations, with the variances of any Student's t."""

    sd: Array  # (draw, series)
    common_share: Array  # (draw, series)
    correlation: Array  # (draw, grouped series, grouped series)


def error_moments(space: StateSpace) -> ErrorMoments:
    """Return the moments at each draw. `space` itself has those at a scale of one."""
    grouped, common = space.grouped, common_correlation(space)
    ratios = np.broadcast_to(scales_of(space).error_sd_ratios(), space.error_sd.shape).copy()
    # Own parts are correlated only within an error group, which has one scale.
    covariance = common + (space.error_correlation - common) * _outer(ratios[:, grouped])
    variances = np.einsum("dii->di", covariance)
    ratios[:, grouped] = np.sqrt(variances)
    shares = np.zeros(ratios.shape)
    shares[:, grouped] = np.einsum("dii->di", common) / variances
    return ErrorMoments(space.error_sd * ratios, shares, covariance / _outer(ratios[:, grouped]))


def _outer(x: Array) -> Array:
    return x[:, :, None] * x[:, None]


def names_sharing(panel: Panel) -> list[str]:
    """Name the series whose errors load on the factors, in the panel's order."""
    factors, series = factors_in(panel), list(panel.series.values())
    return [series[i].name for i in sharing_series(series)] if factors and factors.shared else []


def names_not_sharing(panel: Panel) -> list[str]:
    """Name the other anchors and sensors, whose errors are taken as unrelated to the factors."""
    sharing = set(names_sharing(panel))
    return [x for x, one in panel.series.items() if one.role != "information" and x not in sharing]


def own_parts_note(panels: Mapping[str, Panel]) -> str:
    """Return a caption's sentence on what `error_sd` means where errors are shared, or else ""."""
    labels = [label for label, panel in panels.items() if names_sharing(panel)]
    if not labels:
        return ""
    return (
        f"In {some(labels)}, the error_sd of an anchor or sensor is that of its error's own part, "
        "without the part that is common with the factors."
    )


def separable_cells(panel: Panel) -> Array:
    """Mark the cells (series, period) in which `common_innovations` are known, given the shocks.

    For a series that shares, that takes the period's factors, with no imputed value behind them.
    """
    known = np.ones(panel.data.shape[::-1], dtype=bool)
    if (factors := factors_in(panel)) and factors.shared:
        exact = np.isfinite(factors.factors)
        if factors.imputation_variances is not None:
            exact &= factors.imputation_variances == 0
        surprises = exact.shape[1] - factors.leading
        known[panel.data.columns.isin(names_sharing(panel))] = exact[:, :surprises].all(axis=1)
    return known


def common_innovations(draws: Draws, rows: Indices) -> Array:
    """Return σγ'u, the common part of the errors' innovations, as (draw, series, period).

    It is zero for a series that does not share, and meaningless outside the `separable_cells`.
    """
    space, panel = draws.space, draws.posterior.panel
    common = np.zeros((len(draws), len(rows), len(panel.data)))
    loadings, factors = shared_loadings(space), factors_in(panel)
    asked, places = np.nonzero(rows[:, None] == space.grouped)
    if factors and loadings.size and len(asked):
        shocks = scales_of(space).unscaled(draws.history[1])
        remainder = np.nan_to_num(factors.factors[:, : loadings.shape[-1]]) - shocks @ space.signal
        common[:, asked] = space.error_sd[:, rows[asked], None] * loadings[:, places] @ remainder.mT
    return common
