"""Simulations: the model's path under given shocks, and whole panels under random ones."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from datarich.analysis.bands import Band
from datarich.analysis.draws import Draws, Source, at, parameter_draws, quietly, solve_at
from datarich.analysis.selection import Names, choose, read_out
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, whole
from datarich.kernels.jit import Matrix
from datarich.panel import Panel
from datarich.panel.replaced_data import with_data
from datarich.posterior.posterior import INVALID_ERROR_PARAMETERS, Posterior, Values
from datarich.statespace.system import common_correlation

LONGEST = 1_000_000


@marks_unconverged
def simulate(
    source: Source,
    shocks: pd.DataFrame | Mapping[str, Any],
    periods: int | None = None,
    *,
    variables: Names = None,
    level: float = 0.9,
) -> xr.DataArray:
    """Simulate the variables under a given path of shocks, starting from the steady state.

    Returns a DataArray (variable, time, statistic), with the steady state included, and with no
    `statistic` at fixed parameters.

    `shocks` gives each shock's values in the model's units. A shock is zero if it is left out, and
    after its path ends. Each value is unanticipated. A DataFrame's index labels the periods.
    """
    draws = _with_unit_shocks(parameter_draws(source))
    path, index = _shock_path(shocks, draws.model.shocks, periods)
    band = Band(draws, level)
    readout = read_out(draws, variables, None, history=False)
    T, R = readout.space.states
    state = np.zeros((*T.shape[:2], 1))
    steps = []
    for now in path[..., None]:
        steps.append(band.of(readout.level + (readout.past @ state + readout.now @ now)[..., 0]))
        state = T @ state + R @ now
    coords = {"variable": readout.names, "time": index}
    return band.label(np.stack(steps, axis=1), coords, "simulation")


def _with_unit_shocks(draws: Draws) -> Draws:
    """Solve the model again with independent shocks of unit variance.

    The innovations are then the shocks themselves, so one with no variance can be simulated too.
    """
    model = draws.model
    unit = {f"stderr_{shock}": 1.0 for shock in model.shocks}
    pairs = {f"corr_{a}_{b}" for a in model.shocks for b in model.shocks}
    unit |= dict.fromkeys(pairs & {*model.parameters, *draws.free}, 0.0)
    kept = [j for j, name in enumerate(draws.free) if name not in unit]
    free = tuple(draws.free[j] for j in kept)
    thetas = draws.values[:, kept]
    with quietly():
        model = model.with_parameters(unit)
    return replace(
        draws, model=model, free=free, values=thetas, space=solve_at(model, free, thetas)
    )


def _shock_path(
    shocks: Any, known: tuple[str, ...], periods: int | None
) -> tuple[Matrix, pd.Index]:
    """Check a user's shocks, and return them as a matrix (period, shock), with its time index."""
    if not isinstance(shocks, pd.DataFrame | Mapping):
        raise FitError('`shocks` is a DataFrame, or a mapping such as {"e_R": [0.25, 0.25]}.')
    names, columns = choose(list(shocks), known, "shock")
    if isinstance(shocks, Mapping) and any(isinstance(x, pd.Series) for x in shocks.values()):
        shocks = _aligned(shocks)
    given = []
    for name in names:
        try:
            values = np.atleast_1d(np.asarray(shocks[name], dtype=float))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if values.ndim != 1 or not np.isfinite(values).all():
            raise FitError(f'the path of "{name}" must be finite numbers. Write 0 for no shock.')
        given.append(values)
    longest = max(map(len, given))
    count = whole("periods", longest if periods is None else periods, max(longest, 1), LONGEST)
    path = np.zeros((count, len(known)))
    for column, values in zip(columns, given, strict=True):
        path[: len(values), column] = values
    index = shocks.index if isinstance(shocks, pd.DataFrame) else None
    counted = isinstance(index, pd.PeriodIndex) or pd.api.types.is_integer_dtype(index)
    if index is not None and counted and (np.diff(index.astype("int64")) != 1).any():
        raise FitError("the periods of `shocks` must follow one another. Fill gaps with 0.")
    if isinstance(index, pd.PeriodIndex) and longest:
        return path, pd.period_range(index[0], periods=count)
    labelled = index is not None and len(index) == count and not isinstance(index, pd.RangeIndex)
    return path, index if labelled else pd.RangeIndex(1, count + 1)


def _aligned(shocks: Mapping[str, Any]) -> pd.DataFrame:
    """Put the paths on one index. A shock is zero in the periods that its own path lacks."""
    paths = {x: own if isinstance(own, pd.Series) else pd.Series(own) for x, own in shocks.items()}
    if len({str(path.index.dtype) for path in paths.values()}) > 1:
        raise FitError("the paths of `shocks` have different kinds of index. Give all the same.")
    index = pd.concat(paths, axis=1).sort_index().index
    return pd.DataFrame({x: path.reindex(index, fill_value=0.0) for x, path in paths.items()})


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel and the true values behind it, which `simulate_panel` returns."""

    panel: Panel
    """The panel of simulated data, ready to estimate."""
    variables: pd.DataFrame
    """The model's variables (period, variable), with the steady state included."""
    shocks: pd.DataFrame
    """The shocks (period, shock), in the model's units."""
    errors: pd.DataFrame
    """The measurement errors (period, series)."""

    @property
    def data(self) -> pd.DataFrame:
        """The simulated data (period, series), which are `panel.data`."""
        return self.panel.data


def simulate_panel(
    posterior: Posterior,
    values: Values,
    periods: int | None = None,
    *,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulate data for a posterior's panel, with states and errors stationary from the start.

    Returns a `Simulation`: the new `panel`, and the true `variables`, `shocks` and `errors`.

    The new panel has the same series. With no `periods`, it has the same missing cells too. Errors
    are correlated as an `error_group` or their loadings on the factors say. But information series
    are drawn from their own equations, with independent errors, and their factors are estimated
    again. So in the new panel they share no error, and foretell no shock.
    """
    space = parameter_draws(at(posterior, values)).space.take(0)
    panel, model = posterior.panel, posterior.model
    count = len(panel.data) if periods is None else whole("periods", periods, 1, LONGEST)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        whole("seed", seed, 0, 2**63 - 1)
    possible = (np.linalg.eigvalsh(space.error_correlation - common_correlation(space)) > 0).all()
    if not possible or (np.abs(space.error_ar) >= 1).any() or (space.error_sd < 0).any():
        raise FitError(INVALID_ERROR_PARAMETERS)
    innovations, paths, errors, data = space.simulate(count, np.random.default_rng(seed))
    if periods is None:
        data[panel.data.isna().to_numpy()] = np.nan

    simulated = with_data(panel, data)
    index = simulated.data.index
    declared = len(model.variables)
    return Simulation(
        simulated,
        pd.DataFrame((space.origin + paths)[:, :declared], index, list(model.variables)),
        pd.DataFrame(innovations @ space.shock_factor.T, index, list(model.shocks)),
        pd.DataFrame(errors, index, list(panel.series)),
    )
