"""The scales of the shocks and the measurement errors over time, where their variances change."""

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band
from datarich.analysis.draws import Source, joint_draws
from datarich.analysis.selection import SeriesNames, choose
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.statespace.system import scales_of


@marks_unconverged
def scales(source: Source, series: SeriesNames = None, *, level: float = 0.9) -> xr.Dataset:
    """Estimate what multiplied each innovation's sd in each period, under a panel's [volatility].

    Returns a Dataset of `shock_scale` (shock, time, statistic) and `error_scale` (series, time,
    statistic), with no `statistic` at fixed parameters. Each is a dated scale times any latent
    scale from Student's t. By default the series are those that have scales.
    """
    draws = joint_draws(source)
    panel, space = draws.posterior.panel, draws.space
    if not scales_of(space).volatility.is_estimated:
        raise FitError(f"{panel.name} has constant variances. Add a [volatility] table to it.")
    periods = len(panel.data)
    band = Band(draws, level, history=True)
    names, rows = choose(series, panel.series, "series")
    kept = np.arange(len(rows))
    if series is None:
        kept = np.flatnonzero(scales_of(space).volatility.is_scaled(rows, periods)[:, -1])
    errors = [band.of(scales_of(space).of_errors(rows[[i]], periods))[0] for i in kept]
    shocks = band.of(scales_of(space).of_shocks(periods).mT)
    time = {"time": panel.data.index}
    results = [
        band.label(shocks, {"shock": list(draws.model.shocks)} | time, "shock_scale"),
        band.label(
            np.reshape(errors, (len(kept), *shocks.shape[1:])),
            {"series": [names[i] for i in kept]} | time,
            "error_scale",
        ),
    ]
    return xr.Dataset({result.name: result for result in results}, attrs=band.attrs)
