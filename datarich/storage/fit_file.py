"""Fit files: netCDF that xarray and ArviZ open as it is. See docs/reference/formats.md."""

import errno
import json
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datarich import __version__
from datarich.analysis.checks.findings import from_records, to_records
from datarich.analysis.predictive_checks import ByDraw, period_densities, replicated_data
from datarich.errors import DatarichError, FitError
from datarich.files import as_path, replacing
from datarich.outputs import check_result
from datarich.panel import Panel
from datarich.sampling import Sample, StateDraws
from datarich.storage.netcdf import (
    MOST_VARIABLES,
    get,
    legal,
    legal_names,
    new_dataset,
    put,
    put_time,
)
from datarich.storage.run_arrays import stored_mixture
from datarich.storage.run_identity import define, rebuild

FORMAT, VERSION = "datarich fit", 4
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STATES = {
    "chain": ("posterior_chain", ("draw",)),
    "draw": ("posterior_draw", ("draw",)),
    "initial": ("initial_state", ("draw", "state")),
    "innovations": ("innovation_path", ("draw", "time", "shock")),
    "variables": ("variable_path", ("draw", "time", "variable")),
    "shocks": ("shock_path", ("draw", "time", "shock")),
}


def write_fit(fit: Any, path: str | os.PathLike[str], overwrite: bool = False) -> None:
    """Write a `Fit` whole or not at all."""
    path = as_path(path)
    check_result(path, overwrite)
    attributes = {
        "format": FORMAT,
        "format_version": VERSION,
        "inference_library": "datarich",
        "inference_library_version": __version__,
        "name": fit.name.encode(errors="replace").decode(),
        "findings": json.dumps(to_records(fit.findings)),
    } | define(fit.posterior, fit.settings)
    densities, replicas = period_densities(fit), replicated_data(fit)
    with replacing(path) as draft:
        _check_room(draft, fit, attributes, densities.values.nbytes + replicas.values.nbytes)
        with new_dataset(draft) as root:
            root.setncatts(attributes)
            _write_groups(root, fit)
            _write_checks(root, fit.panel, densities, replicas)


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a `Fit`."""
    import netCDF4

    path = as_path(path)
    content = _content(path)
    try:
        # From memory, so that netCDF neither locks the file nor takes its name for an address.
        with netCDF4.Dataset("fit", memory=content) as root:
            root.set_auto_maskandscale(False)
            attributes = {key: root.getncattr(key) for key in root.ncattrs()}
            _check_format(path, attributes)
            fields = vars(_read_groups(root, attributes))
        if "findings" in attributes:
            fields["_findings"] = from_records(json.loads(attributes["findings"]))
        return fields
    except FitError:
        raise
    except (OSError, RuntimeError) as error:
        cause = f"it is cut short or damaged ({getattr(error, 'strerror', error)})"
    except (DatarichError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it is damaged, or another program has changed it ({error})"
    raise FitError(f"{path}: this fit cannot be read: {cause}. Copy it again, or estimate again.")


def _content(path: Path) -> bytes:
    if not os.path.isfile(path):
        unfinished = os.path.isfile(f"{path}.checkpoint")
        fix = "Its run has not finished: resume it." if unfinished else "Give a fit's .nc file."
        raise FitError(f"{path}: there is no such file. {fix}")
    try:
        with open(path, "rb") as file:
            start = file.read(len(_SIGNATURE))
        if start == _SIGNATURE:
            return path.read_bytes()
    except OSError as error:
        raise FitError(f"{path}: cannot be read ({error.strerror}).") from None
    if _SIGNATURE.startswith(start):
        raise FitError(f"{path}: this file is empty or cut short. Copy it again.")
    if path.suffix == ".checkpoint":
        raise FitError(f"{path}: this is a checkpoint, not a fit. Resume its run to get the fit.")
    raise _foreign(path)


def _foreign(path: Path) -> FitError:
    return FitError(f"{path}: this is not a datarich fit. Give a file that `estimate` wrote.")


def _check_format(path: Path, attributes: Mapping[str, Any]) -> None:
    if str(attributes.get("format")) != FORMAT:
        raise _foreign(path)
    if (version := int(attributes["format_version"])) not in range(1, VERSION + 1):
        raise FitError(
            f"{path}: this fit has format version {version}, from a newer datarich. This one "
            f"reads up to {VERSION}. Upgrade datarich."
        )


def _check_room(draft: Path, fit: Sample, attributes: Mapping[str, Any], more: int) -> None:
    """Meet a full disk here: HDF5 neither names it nor always survives it."""
    arrays = [
        fit.draws,
        *fit.stats.values(),
        *fit.states,
        fit.followers,
        fit.state_scales,
        *fit.sampler_state.values(),
    ]
    size = sum(array.nbytes for array in arrays) + 2 * sum(len(str(x)) for x in attributes.values())
    counts = fit.draws.shape[2], *2 * [len(fit.panel.series)], len(arrays)
    variables = sum(min(count, MOST_VARIABLES) for count in counts)
    with open(draft, "wb") as file:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size + more + 8000 * variables + 100_000)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                    raise


def _write_groups(root: Any, fit: Sample) -> None:
    chains, length, _ = fit.draws.shape
    posterior, stats = root.createGroup("posterior"), root.createGroup("sample_stats")
    for group in (posterior, stats):
        put(group, "chain", ["chain"], np.arange(chains))
        put(group, "draw", ["draw"], np.arange(length))
    names = fit.posterior.names
    for variable, members in _places(names).items():
        if isinstance(members, int):
            put(posterior, variable, ["chain", "draw"], fit.draws[..., members])
        else:
            labels = [names[j][names[j].index("[") + 1 : -1] for j in members]
            put(posterior, f"{variable}_of", [f"{variable}_of"], labels)
            put(posterior, variable, ["chain", "draw", f"{variable}_of"], fit.draws[..., members])
    for name, values in fit.stats.items():
        put(stats, name, ["chain", "draw"], values)

    data = fit.panel.data
    _write_series(root.createGroup("observed_data"), fit.panel, [], data.to_numpy())

    states = root.createGroup("states")
    put_time(states, data.index)
    put(states, "draw", ["draw"], np.arange(len(fit.states.chain)))
    put(states, "variable", ["variable"], list(fit.model.variables))
    put(states, "shock", ["shock"], list(fit.model.shocks))
    for field, (name, dims) in _STATES.items():
        put(states, name, dims, getattr(fit.states, field))
    if following := list(fit.posterior.follower_priors):
        put(states, "parameter", ["parameter"], following)
        put(states, "followers", ["draw", "parameter"], fit.followers)
    if units := list(fit.posterior.scale_names):
        put(states, "unit", ["unit"], units)
        put(states, "scales", ["draw", "time", "unit"], fit.state_scales)

    sampler = root.createGroup("sampler_state")
    for key, array in fit.sampler_state.items():
        name = key.replace("/", ".")
        put(sampler, name, [f"{name}_{axis}" for axis in range(array.ndim)], array)


def _write_checks(root: Any, panel: Panel, densities: ByDraw, replicas: ByDraw) -> None:
    """The groups that only ArviZ reads."""
    pointwise, predictive = map(root.createGroup, ("log_likelihood", "posterior_predictive"))
    for group, own in ((pointwise, densities), (predictive, replicas)):
        put(group, "chain", ["chain"], own.chains)
        put(group, "draw", ["draw"], own.draws)
    put_time(pointwise, densities.time)
    put(pointwise, "period", ["chain", "draw", "time"], densities.values)
    _write_series(predictive, panel, ["chain", "draw"], replicas.values)


def _write_series(group: Any, panel: Panel, dims: list[str], values: np.ndarray) -> None:
    """`values` are on `dims`, and then (time, series)."""
    put_time(group, panel.data.index)
    if len(panel.series) > MOST_VARIABLES:
        put(group, "series", ["series"], list(panel.series))
        put(group, "observed", [*dims, "time", "series"], values)
        return
    names = legal_names(panel.series, {"time", "chain", "draw"})
    for j, (name, series) in enumerate(zip(names, panel.series.values(), strict=True)):
        variable = put(group, name, [*dims, "time"], values[..., j])
        variable.setncatts({"series": series.name, "long_name": series.long_name})


def _read_groups(root: Any, attributes: Mapping[str, Any]) -> Sample:
    posterior, settings = rebuild(attributes)
    group = root["posterior"]
    shape = len(group.dimensions["chain"]), len(group.dimensions["draw"])
    draws = np.empty((*shape, len(posterior.names)))
    for variable, members in _places(posterior.names).items():
        draws[..., members] = get(group.variables[variable])
    stats = {
        name: get(variable)
        for name, variable in root["sample_stats"].variables.items()
        if name not in ("chain", "draw")
    }
    states = StateDraws(**{key: get(root["states"][name]) for key, (name, _) in _STATES.items()})
    periods, model = len(posterior.panel.data), posterior.model
    wanted = len(states.draw), len(posterior.follower_priors)
    followers = get(root["states"]["followers"]) if wanted[1] else np.zeros(wanted)
    cells = len(states.draw), periods, len(posterior.scale_names)
    scales = get(root["states"]["scales"]) if cells[2] else np.zeros(cells)
    if (
        followers.shape != wanted
        or scales.shape != cells
        or shape[0] != settings.chains
        or shape[1] != (settings.draws or shape[1])
        or any(values.shape != shape for values in stats.values())
        or states.draw.max() >= shape[1]
        or states.variables.shape[1:] != (periods, len(model.variables))
    ):
        raise ValueError("its groups do not agree in size")
    state = {n.replace(".", "/"): get(v) for n, v in root["sampler_state"].variables.items()}
    name, modes = str(attributes["name"]), stored_mixture("modes", state)
    later: dict[str, Any] = {"followers": followers, "state_scales": scales, "_modes": modes}
    return Sample(posterior, settings, draws, stats, states, name, state, **later)


def _places(names: Sequence[str]) -> dict[str, int | list[int]]:
    """The variables of `posterior`, each with the position of its parameter, or of several.

    A series' parameter that cannot have a variable of its own is stacked under `loading`,
    `error_ar` or `error_sd`. ArviZ then shows its name all the same.
    """
    single: dict[str, int] = {}
    stacked: dict[str, list[int]] = defaultdict(list)
    for j, name in enumerate(names):
        if "[" in name and (len(names) > MOST_VARIABLES or legal(name) != name):
            stacked[name.partition("[")[0]].append(j)
        else:
            single[name] = j
    taken = {"chain", "draw", *stacked, *(f"{kind}_of" for kind in stacked)}
    return {**dict(zip(legal_names(single, taken), single.values(), strict=True)), **stacked}
