"""Which series are collapsed to a few rows of the filter, and drawn by their Gibbs step alone."""

import numpy as np

from datarich.panel import Panel
from datarich.posterior.default_priors import FEW_INFORMATION_SERIES
from datarich.statespace.layout import ERROR_SD, Mask, SystemLayout
from datarich.statespace.volatility import observed_after_imputation

# Beyond this many series with rows of their own, the rest are collapsed whatever their role.
MOST_EXPLICIT_SERIES = 64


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
        & ~partly_scaled[:, layout.dated_periods].any(axis=1)
        & ~observed_after_imputation(seen, layout.imputation_variances)
    )
