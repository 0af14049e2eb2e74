"""Which information series are informative about each shock."""

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band
from datarich.analysis.draws import Source, blocks, parameter_draws
from datarich.analysis.selection import read_out
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.panel.panel import factors_in
from datarich.panel.series import in_likelihood


@marks_unconverged
def information_sources(source: Source, *, level: float = 0.9) -> xr.Dataset:
    """Compute the correlation of each information series' innovation with each shock.

    Returns a Dataset, whose arrays have no `statistic` at fixed parameters:

    correlation : (shock, series, statistic). With independent errors, the innovation is what last
        period's states and error do not predict. With correlated errors, the correlation is the
        part that runs through the factors
    revealed : (shock, statistic), only with correlated errors. It is the share of each shock's
        variance that the factors alone explain

    Correlated shocks are made orthogonal in the order of their declaration.
    """
    draws = parameter_draws(source)
    panel = draws.posterior.panel
    band = Band(draws, level)
    names = [
        x for x, one in panel.series.items() if one.role == "information" and in_likelihood(one)
    ]
    shocks = {"shock": list(draws.model.shocks)}
    parts, results = [], {}
    if names:
        readout = read_out(draws, None, names, history=True)
        size = np.sqrt(np.sum(readout.now**2, axis=-1) + readout.error_sd**2)
        parts.append(band.of(readout.now.mT / np.maximum(size, 1e-300)[:, None]))
    if factors := factors_in(panel):
        signal = draws.space.signal  # the factors' loadings on the shocks
        names += factors.names
        for part in blocks(len(factors.names), signal[..., 0].size):
            parts.append(band.of(signal @ factors.correlations[part].T))
        results["revealed"] = band(np.sum(signal**2, axis=-1), shocks, "revealed")
    if not names:
        raise FitError(
            f"{panel.name} has no information series that tell the states anything. Add an "
            "[information] table, or remove its feedback = false."
        )
    correlation = band.label(
        np.concatenate(parts, axis=1), shocks | {"series": names}, "correlation"
    )
    return xr.Dataset({"correlation": correlation} | results, attrs=band.attrs)
