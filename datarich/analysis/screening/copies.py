"""Candidates that repeat a series of the panel, exactly or with noise.

A noisy copy tracks the model's concept as well as a new measure would, but brings nothing. It gives
itself away by also tracking the series' own error.
"""

import numpy as np
import pandas as pd

from datarich.analysis.draws import Draws
from datarich.kernels.jit import Matrix
from datarich.panel import Panel
from datarich.panel.factors.correlations import pairwise_correlations
from datarich.panel.series import in_likelihood

SAME_SERIES = 0.98  # the correlation of changes from which a candidate repeats a panel's series


def originals(draws: Draws) -> tuple[Matrix, list[str]]:
    """Return what a candidate may be a copy of, (period, column), and each column's series.

    The columns are the series in the likelihood and then their changes, from the second period.
    Gaps hold the mean fitted values.
    """
    panel = draws.posterior.panel
    rows = np.flatnonzero([in_likelihood(one) for one in panel.series.values()])
    fitted = np.einsum("dic,dtc->ti", draws.space.loadings[:, rows], draws.concepts, optimize=True)
    data = panel.data.to_numpy()[:, rows]
    data = np.where(np.isnan(data), fitted / len(draws), data)
    names = panel.data.columns[rows]
    return np.hstack([data[1:], np.diff(data, axis=0)]), [*names, *names]


def repeated(frame: pd.DataFrame, panel: Panel) -> pd.Series:
    """Name, for each column, the panel's series of which it is a multiple, the change or the sum.

    The name is empty if there is none.
    """

    def changes(values: Matrix, times: int) -> Matrix:
        return np.diff(values, times, axis=0, prepend=np.full((times, values.shape[1]), np.nan))

    own, theirs = frame.to_numpy(), panel.data.to_numpy()
    closest = np.max(
        [
            np.abs(pairwise_correlations(changes(own, a), changes(theirs, b))[0])
            for a, b in ((1, 1), (1, 2), (2, 1))
        ],
        axis=0,
    )
    names = panel.data.columns[closest.argmax(axis=1)]
    return pd.Series(np.where(closest.max(axis=1) >= SAME_SERIES, names, ""), frame.columns)
