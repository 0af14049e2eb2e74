"""Which information series carry the news about each shock."""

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
    """By (shock, series), the `correlation` of an information series' surprise with the shock.

    With correlated errors, that is the part that runs through the factors, and `revealed` is the
    share of each shock's variance that the factors alone tell. With independent errors, a surprise
    is what last period's states and error do not foretell. Correlated shocks are made orthogonal in
    the order of their declaration.
    """
    draws = parameter_draws(source)
    panel, band, signal = draws.posterior.panel, Band(draws, level), draws.space.signal
    names = [
        x for x, one in panel.series.items() if one.role == "information" and in_likelihood(one)
    ]
    shocks, parts, results = {"shock": list(draws.model.shocks)}, [], {}
    if names:
        readout = read_out(draws, None, names, history=True)
        size = np.sqrt(np.sum(readout.now**2, axis=-1) + readout.error_sd**2)
        parts.append(band.of(readout.now.mT / np.maximum(size, 1e-300)[:, None]))
    if surprises := factors_in(panel):
        names += surprises.names
        for part in blocks(len(surprises.names), signal[..., 0].size):
            parts.append(band.of(signal @ surprises.correlations[part].T))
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
