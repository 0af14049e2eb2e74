"""Which series are collapsed to a few rows of the filter, and drawn by their Gibbs step alone."""

from collections.abc import Sequence

import numpy as np

from datarich.kernels.jit import Indices
from datarich.panel import Panel, Series
from datarich.posterior.default_priors import FEW_INFORMATION_SERIES
from datarich.statespace.layout import ERROR_SD, Mask, SystemLayout
from datarich.statespace.volatility import observed_after_imputation

# Beyond this many series with rows of their own, the rest are collapsed whatever their role.
MOST_EXPLICIT_SERIES = 64


def sharing_series(series: Sequence[Series]) -> Indices:
    """Return the positions of the series whose errors load on the factors, if errors are shared.

    They are the anchors and sensors that have errors. Each needs a row of its own, so there are at
    most `MOST_EXPLICIT_SERIES`: the anchors first, and then the sensors in order.
    """
    noisy = [i for i, one in enumerate(series) if one.role != "information" and one.error_sd != 0]
    noisy.sort(key=lambda i: series[i].role != "anchor")
    return np.array(sorted(noisy[:MOST_EXPLICIT_SERIES]), dtype=np.int64)


def collapsible(layout: SystemLayout, panel: Panel) -> Mask:
    """Return which series of the layout to collapse.

    Their parameters are drawn by the Gibbs step, and otherwise move only in rotations and jumps.
    """
    if layout.start == "wide":  # which keeps every persistent error in the state
        return np.zeros(len(layout.series), dtype=bool)
    roles = np.array([series.role for series in panel.series.values()])[layout.series]
    wanted = roles == "information"
    if wanted.sum() <= FEW_INFORMATION_SERIES:
        wanted[:] = False
    # Anchors are the last to be collapsed, since they tie down the concepts' scales.
    order = np.argsort(roles != "anchor", kind="stable")
    wanted[order[~wanted[order]][MOST_EXPLICIT_SERIES:]] = True

    seen = np.isfinite(layout.data)
    # A dated scale must multiply the whole noise of a collapsed cell. It multiplies only a part in
    # a series' first period, and in an imputed one.
    partly_scaled = (seen & (seen.cumsum(axis=1) == 1)) | (layout.imputation_variances > 0)
    return (
        wanted
        & layout.used[:, ERROR_SD]
        & ~layout.grouped
        & ~layout.sharing
        & ~partly_scaled[:, layout.dated_periods].any(axis=1)
        & ~observed_after_imputation(seen, layout.imputation_variances)
    )
