"""Compute a stored result's densities again, to see that its model still means what it did.

Each check returns a clause that says what differs, or nothing if all agrees.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Vector
from datarich.panel.panel import estimated_panel, is_update, with_cells
from datarich.posterior.posterior import Posterior, density_of, with_data
from datarich.statespace.filter_rows import interior_gaps


class StoredDraw(NamedTuple):
    """A draw of the parameters, with the log posterior density that was stored for it.

    point : the parameters, followed by the values drawn for the gaps of collapsed series
    scales : under Student's t, the latent scales that `lp` is given, by period and then by unit
    lacks_gaps : whether `lp` may count drawn values of gaps that `point` does not have
    """

    point: Vector
    lp: float
    scales: np.ndarray
    lacks_gaps: bool = False


def check_draws(names: Sequence[str], draws: Sequence[StoredDraw], posterior: Posterior) -> str:
    """Compare `lp` at each draw. `names` are the stored parameters, in their order.

    An update is checked on the panel that was estimated.

    Version 1's `lp` counts the drawn values of gaps as data. Such draws stay when a fit is extended
    or saved again, so a file of any version may have either kind.
    """
    if [*posterior.names, *posterior.follower_priors] != list(names):
        return "its parameters are in another order today"
    if is_update(posterior.panel):
        posterior = with_data(posterior, estimated_panel(posterior.panel))
    periods = len(posterior.panel.data)
    for draw in draws:
        values, drawn_gaps = np.split(draw.point, [len(posterior.names)])
        scales = None
        if posterior.scale_names:
            scales = draw.scales.reshape(-1, len(posterior.scale_names))[:periods]
        log_prior = posterior.log_prior(values)
        lp = posterior.log_likelihood(values, scales) + log_prior
        if _agree(lp, draw.lp):
            continue
        series, times = _gaps(posterior)
        if len(series) and draw.lacks_gaps:
            continue
        if len(series) and len(series) == len(drawn_gaps):
            data = posterior.panel.data.to_numpy().copy()
            data[times, series] = drawn_gaps
            panel = with_cells(posterior.panel, data, np.zeros_like(data))
            filled = with_data(posterior, panel)
            if _agree(filled.log_likelihood(values, scales) + log_prior, draw.lp):
                continue
        return _difference("the log posterior at one of its draws", lp, draw.lp)
    return ""


def check_mode(values: Mapping[str, float], log_likelihood: float, posterior: Posterior) -> str:
    """Compare the log-likelihood at a mode's values."""
    today = posterior.log_likelihood([values[name] for name in posterior.names])
    if _agree(today, log_likelihood):
        return ""
    return _difference("the log-likelihood at its values", today, log_likelihood)


def _gaps(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """Return the panel's column and the period of each gap that the sampler draws, in its order."""
    density = density_of(posterior)
    gaps = interior_gaps(np.isfinite(density.layout.data)) & density.collapsible[:, None]
    rows, times = np.nonzero(gaps)
    return density.layout.series[rows], times


def _agree(today: float, stored: float) -> bool:
    """Allow for another processor's rounding, and for scales stored in single precision."""
    return math.isclose(today, stored, rel_tol=1e-7, abs_tol=1e-4)


def _difference(density: str, today: float, stored: float) -> str:
    return f"{density} is {today:.4f}, and was {stored:.4f} when it was written"
