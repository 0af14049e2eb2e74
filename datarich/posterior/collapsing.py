"""Which series are collapsed to a few rows of the filter, and drawn by their Gibbs step alone."""

import numpy as np

from datarich.panel import Panel
from datarich.posterior.default_priors import FEW_INFORMATION_SERIES
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.filter_rows import followed_guesses

# Beyond this many, the series after them are collapsed.
MOST_EXPLICIT_SERIES = 64


def collapsible(layout: ParameterLayout, panel: Panel) -> np.ndarray:
    """For each series of the layout, whether the MH step leaves its parameters alone."""
    roles = np.array([series.role for series in panel.series.values()])
    roles, alone = roles[layout.series], ~layout.grouped
    chosen = roles == "information"
    if chosen.sum() <= FEW_INFORMATION_SERIES:
        chosen[:] = False
    # Anchors come first, since they tie down the concepts' scales.
    order = np.argsort(roles != "anchor", kind="stable")
    chosen[order[~chosen[order]][MOST_EXPLICIT_SERIES:]] = True
    # A dated scale must multiply the whole noise of a collapsed cell.
    seen = np.isfinite(layout.data)
    first = seen & (seen.cumsum(axis=1) == 1)
    alone &= ~(first | (layout.imputation_variances > 0))[:, layout.named].any(axis=1)
    alone &= ~followed_guesses(seen, layout.imputation_variances)
    return chosen & layout.used[:, 1] & alone & (layout.start != "wide")
