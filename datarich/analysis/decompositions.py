"""Historical decompositions, into the shocks, the initial condition and the measurement error."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from datarich.analysis.bands import Band, tails
from datarich.analysis.draws import Array, Draws, Source, blocks, joint_draws, once
from datarich.analysis.histories import error_paths, fitted_values
from datarich.analysis.selection import (
    ERROR,
    INITIAL,
    STEADY,
    Names,
    Readout,
    SeriesNames,
    choose,
    grouped,
    read_out,
    read_out_names,
    window_of,
)
from datarich.analysis.shock_groups import groups_for
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.statespace.system import details_of


def contributions(draws: Draws, readout: Readout, weights: Array) -> Iterator[Array]:
    """Yield each period's contributions, (draw, name, component).

    The components are the groups of shocks, and then the initial condition. `weights` is (shock,
    group), and one where the shock is in the group. These are the model's own shocks, which may be
    correlated, so their order does not matter.
    """
    T, R = readout.space.states
    # Rows are scaled first, so that a tiny shock is not mistaken for none.
    size = np.linalg.norm(readout.space.shock_factor, axis=-1, keepdims=True)
    size = np.where(size > 0, size, 1.0)
    to_innovations = np.linalg.pinv(readout.space.shock_factor / size) / size.mT
    weights = np.pad(weights, ((0, 0), (0, 1)))
    # One product takes [s(t−1); shocks(t)] to [s(t); readout(t)].
    step = np.block([[T, R @ to_innovations], [readout.past, readout.now @ to_innovations]])
    step = np.ascontiguousarray(step)
    states = T.shape[1]
    before = np.zeros((len(step), step.shape[2], weights.shape[1]))
    shock, group = np.nonzero(weights)
    initial, _ = draws.history
    by_period = np.moveaxis(draws.shocks, 1, 0)
    if details_of(draws.space).starts_in_period_1:
        # Under an approximate diffuse start, the first period is all initial condition, and has no
        # state before it.
        before[:, :states, -1] = initial[:, draws.space.lagged]
        first = np.zeros((*readout.level.shape, weights.shape[1]))
        first[..., -1] = _in_first_period(draws, readout)
        yield first
        by_period = by_period[1:]
    else:
        before[:, :states, -1] = initial
    for shocks in by_period:
        before[:, states + shock, group] = shocks[:, shock]
        after = step @ before
        before[:, :states] = after[:, :states]
        yield after[:, states:]


def _in_first_period(draws: Draws, readout: Readout) -> Array:
    """Return the first period's values (draw, name), under an approximate diffuse start."""
    initial, _ = draws.history
    values = initial[..., None]
    if readout.dim == "series":
        values = draws.space.loadings @ draws.space.design @ values
    return values[:, readout.positions, 0]


def _trends(draws: Draws, readout: Readout) -> Array:
    """Return the series' `observation_trends`, (period, draw, name), or zeros for variables."""
    periods = len(draws.posterior.panel.data)
    if readout.dim != "series" or not draws.space.slope.any():
        return np.zeros((periods, 1, 1))
    trends = draws.space.trend(periods) @ draws.space.loadings[:, readout.positions].mT
    return trends.swapaxes(0, 1)


def _prepare(source: Source, variables: Names, series: SeriesNames) -> tuple[Draws, Readout]:
    """Return the joint draws and their readout. For series, they are thinned to fit in memory."""
    draws = joint_draws(source)
    readout = read_out(draws, variables, series, history=True)
    if readout.dim == "series":
        fewer = draws.within_budget(len(readout.names) * len(draws.posterior.panel.data))
        return fewer, read_out(fewer, variables, series, history=True)
    return draws, readout


def _others(readout: Readout) -> list[str]:
    """Return the names of the components that come after the groups of shocks."""
    return [INITIAL, ERROR] if readout.dim == "series" else [INITIAL]


def _components(draws: Draws, readout: Readout, weights: Array) -> Iterator[Array]:
    """Yield each period's `contributions`, with a series' measurement error as a last component."""
    steps = contributions(draws, readout, weights)
    if readout.dim != "series":
        return steps
    errors = np.empty((*readout.level.shape, len(draws.posterior.panel.data)))
    for part in blocks(len(readout.names), errors[:, 0].size):
        rows = readout.positions[part]
        # An imputation's error counts as measurement error, so that the parts add up to the data.
        given = draws.posterior.panel.data.to_numpy().T[rows] - fitted_values(draws, rows)
        errors[:, part] = np.where(np.isnan(given), error_paths(draws, rows), given)
    return (np.concatenate([step, errors[..., t, None]], axis=-1) for t, step in enumerate(steps))


@marks_unconverged
def historical_decomposition(
    source: Source,
    variables: Names = None,
    *,
    series: SeriesNames = None,
    groups: Mapping[str, Names] | None = None,
    level: float = 0.9,
) -> xr.DataArray:
    """Decompose the history of each variable or series into its causes.

    Returns a DataArray (variable or series, component, time, statistic), with no `statistic` at
    fixed parameters. The components are the steady state with any trend, each shock or group of
    shocks, the initial condition and, for a series, its measurement error. Their means add up
    exactly.

    `groups` maps a name to its shocks. By default they are the model file's, and {} gives single
    shocks.
    """
    draws, readout = _prepare(source, variables, series)
    band = Band(draws, level, history=True)
    index = draws.posterior.panel.data.index
    names, weights = grouped(draws.model.shocks, groups_for(draws.model, groups))
    # Figures and text ask for the same names again, so each name's result is kept.
    key = "decomposition", readout.dim, len(draws), tails(level), weights.tobytes()
    kept: dict[str, Array] = once(source, key, dict)
    if new := [name for name in readout.names if name not in kept]:
        part = read_out_names(draws, readout.dim, new)
        steady = band.of(part.level[..., None])
        periods = []
        for trend, step in zip(
            _trends(draws, part), _components(draws, part, weights), strict=True
        ):
            baseline = band.of((part.level + trend)[..., None]) if trend.any() else steady
            periods.append(np.concatenate([baseline, band.of(step)], axis=1))
        kept.update(zip(new, np.stack(periods, axis=2), strict=True))
    components = [STEADY, *names, *_others(readout)]
    coords = {readout.dim: readout.names, "component": components, "time": index}
    return band.label(np.stack([kept[name] for name in readout.names]), coords, "contribution")


@marks_unconverged
def shock_contribution(
    source: Source,
    shock: str | Sequence[str],
    variables: Names = None,
    *,
    series: SeriesNames = None,
    level: float = 0.9,
) -> xr.DataArray:
    """Compute what one shock, or several together, added to each variable or series over time.

    Returns a DataArray (variable or series, time, statistic), with no `statistic` at fixed
    parameters.
    """
    draws, readout = _prepare(source, variables, series)
    band = Band(draws, level, history=True)
    index = draws.posterior.panel.data.index
    weights = np.zeros((len(draws.model.shocks), 1))
    _, chosen = choose(shock, draws.model.shocks, "shock")
    weights[chosen] = 1.0
    summary = np.stack([band.of(x[..., 0]) for x in contributions(draws, readout, weights)], axis=1)
    return band.label(summary, {readout.dim: readout.names, "time": index}, "contribution")


@marks_unconverged
def variance_shares(
    source: Source,
    variables: Names = None,
    *,
    series: SeriesNames = None,
    window: Sequence[Any] | None = None,
    groups: Mapping[str, Names] | None = None,
    method: str = "covariance",
    level: float = 0.9,
) -> xr.DataArray:
    """Compute each component's share of the variance in the sample, or in a `window` of it.

    Returns a DataArray (variable or series, component, statistic), with no `statistic` at fixed
    parameters. The components and `groups` are those of `historical_decomposition`, less the steady
    state.

    Components are correlated within a sample, so a share is a convention. The `method` "covariance"
    is the component's covariance with the total over the total's variance, and can be negative.
    "variance" is its variance over the sum of all the components' variances. Both add up to one.
    """
    if method not in ("covariance", "variance"):
        raise FitError(f'the method is "covariance" or "variance", not {method!r}.')
    draws, readout = _prepare(source, variables, series)
    band = Band(draws, level, history=True)
    periods = window_of(draws.posterior.panel, window)
    names, weights = grouped(draws.model.shocks, groups_for(draws.model, groups))
    names = [*names, *_others(readout)]
    steps = _components(draws, readout, weights)
    sums, products = np.zeros((2, *readout.level.shape, len(names)))

    def partner(parts: Array) -> Array:
        """Return what each component's covariance is taken with: the total, or itself."""
        return parts.sum(axis=-1, keepdims=True) if method == "covariance" else parts

    for t, step in zip(range(periods.stop), steps, strict=False):
        if t in periods:
            sums += step
            products += step * partner(step)
    parts = products - sums * partner(sums) / len(periods)
    total = parts.sum(axis=-1, keepdims=True)
    shares = parts / np.where(total > 1e-24, total, np.nan)
    return band(shares, {readout.dim: readout.names, "component": names}, "variance_share")
