"""Paths of the model under given shocks, and whole panels under random ones."""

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
from datarich.panel.other_data import with_data
from datarich.posterior.posterior import IMPROPER, Posterior, Values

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
    """The variables under a path of shocks, from the steady state and with it included.

    `shocks` gives each shock's values in the model's units; those left out, and those after a
    path's end, are zero. Each comes as a surprise. A DataFrame's index labels the periods.
    """
    draws = _with_unit_shocks(parameter_draws(source))
    path, index = _shock_path(shocks, draws.model.shocks, periods)
    band, readout = Band(draws, level), read_out(draws, variables, None, history=False)
    T, R = readout.space.states
    state, steps = np.zeros((*T.shape[:2], 1)), []
    for now in path[..., None]:
        steps.append(band.of(readout.level + (readout.past @ state + readout.now @ now)[..., 0]))
        state = T @ state + R @ now
    coords = {"variable": readout.names, "time": index}
    return band.label(np.stack(steps, axis=1), coords, "simulation")


def _with_unit_shocks(draws: Draws) -> Draws:
    """Independent shocks of size one. A shock with no variance can then be simulated too."""
    model = draws.model
    unit = {f"stderr_{shock}": 1.0 for shock in model.shocks}
    pairs = {f"corr_{a}_{b}" for a in model.shocks for b in model.shocks}
    unit |= dict.fromkeys(pairs & {*model.parameters, *draws.free}, 0.0)
    kept = [j for j, name in enumerate(draws.free) if name not in unit]
    free, thetas = tuple(draws.free[j] for j in kept), draws.values[:, kept]
    with quietly():
        model = model.with_parameters(unit)
    return replace(
        draws, model=model, free=free, values=thetas, space=solve_at(model, free, thetas)
    )


def _shock_path(
    shocks: Any, known: tuple[str, ...], periods: int | None
) -> tuple[Matrix, pd.Index]:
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
    """Paths on one index. A shock is zero in the periods that its own path lacks."""
    paths = {x: own if isinstance(own, pd.Series) else pd.Series(own) for x, own in shocks.items()}
    if len({str(path.index.dtype) for path in paths.values()}) > 1:
        raise FitError("the paths of `shocks` have different kinds of index. Give all the same.")
    index = pd.concat(paths, axis=1).sort_index().index
    return pd.DataFrame({x: path.reindex(index, fill_value=0.0) for x, path in paths.items()})


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel, ready to estimate, and the truth behind it. Frames have a row a period."""

    panel: Panel
    variables: pd.DataFrame
    shocks: pd.DataFrame
    errors: pd.DataFrame

    @property
    def data(self) -> pd.DataFrame:
        return self.panel.data


def simulate_panel(
    posterior: Posterior,
    values: Values,
    periods: int | None = None,
    *,
    seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw data for a posterior's panel, with states and AR(1) errors stationary from the start.

    The new panel has the same series. With no `periods`, it has the same missing cells too.
    Only the errors of an `error_group` are correlated, and any factors are found anew.
    """
    space, panel, model = (
        parameter_draws(at(posterior, values)).space.take(0),
        posterior.panel,
        posterior.model,
    )
    count = len(panel.data) if periods is None else whole("periods", periods, 1, LONGEST)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        whole("seed", seed, 0, 2**63 - 1)
    possible = (np.linalg.eigvalsh(space.error_correlation) > 0).all()
    if not possible or (np.abs(space.error_ar) >= 1).any() or (space.error_sd < 0).any():
        raise FitError(IMPROPER)
    innovations, paths, errors, data = space.simulate(count, np.random.default_rng(seed))
    if periods is None:
        data[panel.data.isna().to_numpy()] = np.nan

    simulated = with_data(panel, data)
    index, declared = simulated.data.index, len(model.variables)
    return Simulation(
        simulated,
        pd.DataFrame((space.origin + paths)[:, :declared], index, list(model.variables)),
        pd.DataFrame(innovations @ space.shock_factor.T, index, list(model.shocks)),
        pd.DataFrame(errors, index, list(panel.series)),
    )
