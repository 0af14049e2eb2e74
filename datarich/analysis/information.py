"""What the information series say of each shock, in its own period and in the one before."""

import numpy as np
import xarray as xr
from scipy import special

from datarich.analysis.bands import Band
from datarich.analysis.draws import Array, Draws, Source, blocks, parameter_draws
from datarich.analysis.measurement import holm
from datarich.analysis.selection import read_out
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.kernels.jit import Matrix
from datarich.panel import Panel
from datarich.panel.factors.leading import lagged, present
from datarich.panel.panel import factors_in
from datarich.panel.series import in_likelihood
from datarich.statespace.system import leading_loadings, scales_of


@marks_unconverged
def information_sources(source: Source, *, level: float = 0.9) -> xr.Dataset:
    """Compute the correlation of each information series' innovation with each shock.

    Returns a Dataset, whose arrays have no `statistic` at fixed parameters:

    correlation : (shock, series, statistic). With independent errors, the innovation is what last
        period's states and error do not predict. With correlated errors, the correlation is the
        part that runs through the factors
    revealed : (shock, statistic), only with correlated errors. It is the share of each shock's
        variance that the factors alone explain

    Under `factors = 0`, series with correlated errors tell nothing of their own period, and are
    left out. Correlated shocks are made orthogonal in the order of their declaration.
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
    factors = factors_in(panel)
    signal = draws.space.signal  # the factors' loadings on the shocks
    if factors and signal.size:
        names += factors.names
        for part in blocks(len(factors.names), signal[..., 0].size):
            parts.append(band.of(signal @ factors.correlations[part].T))
        results["revealed"] = band(np.sum(signal**2, axis=-1), shocks, "revealed")
    if factors and not names:
        raise FitError(
            f"{panel.name} has factors = 0, so its information series say nothing of the shocks of "
            "their own period. shock_predictability gives what they foretell. For both, remove "
            "factors = 0."
        )
    if not names:
        raise FitError(
            f"{panel.name} has no information series that tell the states anything. Add an "
            "[information] table, or remove its feedback = false."
        )
    correlation = band.label(
        np.concatenate(parts, axis=1), shocks | {"series": names}, "correlation"
    )
    return xr.Dataset({"correlation": correlation} | results, attrs=band.attrs)


def has_leading_components(panel: Panel) -> bool:
    factors = factors_in(panel)
    return bool(factors and factors.leading)


@marks_unconverged
def shock_predictability(source: Source, *, level: float = 0.9) -> xr.DataArray:
    """Compute the share of each shock's variance that last period's leading components foretold.

    Returns a DataArray (shock, statistic), with no `statistic` at fixed parameters.

    A share is never negative, and chance alone puts it above zero. So a band that excludes zero is
    no evidence. For a fit, the coordinate `adjusted_p` tests that the shock is uncorrelated with
    the components (Forni and Gambetti, 2014), with Holm's correction for the number of shocks.

    Correlated shocks are made orthogonal in the order of their declaration.
    """
    draws = parameter_draws(source)
    panel = draws.posterior.panel
    band = Band(draws, level)
    if not has_leading_components(panel):
        remedy = "Add an [information] table with leading = 8"
        if factors_in(panel):
            remedy = "Write leading = 8, or another count, in its [information] table"
        raise FitError(
            f"{panel.name} has no leading components, so nothing in it foretells the shocks. "
            f"{remedy}, and estimate again."
        )
    shares = np.sum(leading_loadings(draws.space) ** 2, axis=-1)
    result = band(shares, {"shock": list(draws.model.shocks)}, "shock_predictability")
    if draws.kind != "joint":
        return result
    return result.assign_coords(adjusted_p=("shock", _adjusted_p_values(draws)))


def _adjusted_p_values(draws: Draws) -> Array:
    """Test each shock for correlation with last period's leading components.

    The score is Σ h(t−1) ε(t), with White's variance. The shocks are known only through draws, so
    by Rubin's rule the score's mean over them is judged against that variance plus its variance
    between them. The statistic is the mean's squared length, with each component weighted by its
    size, as in the prior. A shock that is zero throughout has NaN.

    The posterior of the loadings would overstate the evidence. It takes the factors as given,
    though any chance correlation with h was regressed out of them, and not out of the shocks.
    """
    panel = draws.posterior.panel
    factors = factors_in(panel)
    assert factors
    past = lagged(factors.factors[:, -factors.leading :])
    counted = present(past) & (np.arange(len(past)) >= panel.presample)
    past = past[counted] * np.sqrt(factors.sizes[-factors.leading :])
    shocks = scales_of(draws.space).unscaled(draws.history[1])[:, counted]
    p_values = np.full(shocks.shape[-1], np.nan)
    tested = shocks.any(axis=(0, 1))
    for j in np.flatnonzero(tested):
        scores = shocks[..., j] @ past
        mean = scores.mean(axis=0)
        within = past.T * np.mean(shocks[..., j] ** 2, axis=0) @ past
        between = (scores - mean).T @ (scores - mean) / len(scores)
        p_values[j] = _tail_of_squared_length(mean @ mean, within + between)
    p_values[tested] = holm(p_values[tested])
    return p_values


def _tail_of_squared_length(value: float, variance: Matrix) -> float:
    """Return P(x'x > value) for x ~ N(0, variance), by Pearson's χ² with the same three moments."""
    first, second, third = (np.trace(np.linalg.matrix_power(variance, k)) for k in (1, 2, 3))
    degrees = second**3 / third**2
    return float(special.chdtrc(degrees, max(degrees + (value - first) * second / third, 0)))
