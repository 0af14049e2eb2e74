"""Write and read fit files: netCDF that xarray and ArviZ open. See docs/reference/formats.md."""

import errno
import json
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from datarich import __version__
from datarich.analysis.checks.findings import from_records, to_records
from datarich.analysis.predictive_checks import ByDraw, period_densities, replicated_data
from datarich.errors import DatarichError, FitError
from datarich.files import as_path, replacing
from datarich.kernels import prebuild
from datarich.outputs import check_result
from datarich.panel import Panel
from datarich.sampling.sample import Sample, StateDraws, sampler_state_of, with_sampler_state
from datarich.storage.definition import check_now, define_run, open_posterior, read_run
from datarich.storage.migration import migrate_arrays, migrate_run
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
from datarich.storage.verification import StoredDraw, check_draws

FORMAT, VERSION = "datarich fit", 5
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
    } | define_run(fit.posterior, fit.settings)
    densities, replicas = period_densities(fit), replicated_data(fit)
    with replacing(path) as draft:
        _check_room(draft, fit, attributes, densities.values.nbytes + replicas.values.nbytes)
        with new_dataset(draft) as root:
            root.setncatts(attributes)
            _write_groups(root, fit)
            _write_checks(root, fit.panel, densities, replicas)


def read_fit(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a fit file of any version, and return the fields of a `Fit`.

    Its `lp` is checked at once if the kernels are compiled, and otherwise when the model is first
    solved, so that opening a fit never waits for the compiler.
    """
    import netCDF4

    path = as_path(path)
    content = _content(path)
    try:
        # From memory, so that netCDF neither locks the file nor takes its name for an address.
        with netCDF4.Dataset("fit", memory=content) as root:
            root.set_auto_maskandscale(False)
            attributes = {key: root.getncattr(key) for key in root.ncattrs()}
            _check_format(path, attributes)
            fields = vars(_read_groups(path, root, migrate_run(attributes)))
        if "findings" in attributes:
            fields["_findings"] = from_records(json.loads(attributes["findings"]))
        if prebuild.is_built():
            check_now(fields["posterior"])
        return fields
    except FitError:
        raise
    except (OSError, RuntimeError) as error:
        cause = f"it is cut short or damaged ({getattr(error, 'strerror', error)})"
    except (DatarichError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"it is damaged, or another program has changed it ({error})"
    raise FitError(f"{path}: this fit cannot be read: {cause}. Copy it again, or estimate again.")


def _content(path: Path) -> bytes:
    """Return the bytes of a netCDF-4 file, or say what else the path is."""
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
    """Reserve the file's size, with `more` bytes for the groups that the fit does not hold.

    A full disk then fails here. HDF5 would neither name that cause nor always survive it.
    """
    arrays = [
        fit.draws,
        *fit.stats.values(),
        *fit.states,
        fit.followers,
        fit.state_scales,
        *sampler_state_of(fit).values(),
    ]
    size = sum(array.nbytes for array in arrays) + 2 * sum(len(str(x)) for x in attributes.values())
    series = len(fit.panel.series)
    counts = fit.draws.shape[2], series, series, len(arrays)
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
    if no_feedback := list(fit.posterior.follower_priors):
        put(states, "parameter", ["parameter"], no_feedback)
        put(states, "followers", ["draw", "parameter"], fit.followers)
    if units := list(fit.posterior.scale_names):
        put(states, "unit", ["unit"], units)
        put(states, "scales", ["draw", "time", "unit"], fit.state_scales)

    sampler = root.createGroup("sampler_state")
    for key, array in sampler_state_of(fit).items():
        name = key.replace("/", ".")
        put(sampler, name, [f"{name}_{axis}" for axis in range(array.ndim)], array)


def _write_checks(root: Any, panel: Panel, densities: ByDraw, replicas: ByDraw) -> None:
    """Write the pointwise log-likelihood and the replicated data, which only ArviZ reads."""
    pointwise, predictive = map(root.createGroup, ("log_likelihood", "posterior_predictive"))
    for group, own in ((pointwise, densities), (predictive, replicas)):
        put(group, "chain", ["chain"], own.chains)
        put(group, "draw", ["draw"], own.draws)
    put_time(pointwise, densities.time)
    put(pointwise, "period", ["chain", "draw", "time"], densities.values)
    _write_series(predictive, panel, ["chain", "draw"], replicas.values)


def _write_series(group: Any, panel: Panel, dims: list[str], values: np.ndarray) -> None:
    """Write a variable for each series. The axes of `values` are `dims`, time and series."""
    put_time(group, panel.data.index)
    if len(panel.series) > MOST_VARIABLES:
        put(group, "series", ["series"], list(panel.series))
        put(group, "observed", [*dims, "time", "series"], values)
        return
    names = legal_names(panel.series, {"time", "chain", "draw"})
    for j, (name, series) in enumerate(zip(names, panel.series.values(), strict=True)):
        variable = put(group, name, [*dims, "time"], values[..., j])
        variable.setncatts({"series": series.name, "long_name": series.long_name})


def _read_groups(path: Path, root: Any, attributes: Mapping[str, Any]) -> Sample:
    document, settings = read_run(attributes)
    group, state_group = root["posterior"], root["states"]
    no_feedback, units = _labels(state_group, "parameter"), _labels(state_group, "unit")
    names = list(document["priors"])[: len(document["priors"]) - len(no_feedback)]
    if not names:
        raise ValueError("it names no parameter")
    shape = len(group.dimensions["chain"]), len(group.dimensions["draw"])
    draws = np.empty((*shape, len(names)))
    for variable, members in _places(names).items():
        draws[..., members] = get(group.variables[variable])
    stats = {
        name: get(variable)
        for name, variable in root["sample_stats"].variables.items()
        if name not in ("chain", "draw")
    }
    states = StateDraws(**{key: get(state_group[name]) for key, (name, _) in _STATES.items()})
    count, periods, _ = states.variables.shape
    followers = get(state_group["followers"]) if no_feedback else np.zeros((count, 0))
    scales = get(state_group["scales"]) if units else np.zeros((count, periods, 0))
    stored = root["sampler_state"].variables
    arrays = {name.replace(".", "/"): get(variable) for name, variable in stored.items()}
    arrays = migrate_arrays(arrays, settings.warmup)
    if (
        shape != (settings.chains, settings.draws or shape[1])
        or any(values.shape != shape for values in stats.values())
        or states.draw.max() >= shape[1]
    ):
        raise ValueError("its groups do not agree in size")

    chosen = list(_draws_to_check(draws, stats, states, scales, arrays.get("filled")))
    posterior = open_posterior(
        path,
        document,
        partial(check_draws, list(document["priors"]), chosen),
        no_feedback=set(no_feedback),
        scale_names=units,
        variables=_labels(state_group, "variable"),
        shocks=_labels(state_group, "shock"),
    )
    sizes = len(posterior.panel.data), len(posterior.model.variables)
    if states.variables.shape[1:] != sizes or list(posterior.follower_priors) != no_feedback:
        raise ValueError("its groups do not agree in size")
    name = str(attributes["name"])
    sample = Sample(
        posterior, settings, draws, stats, states, name, followers=followers, state_scales=scales
    )
    return with_sampler_state(sample, arrays, stored_mixture("modes", arrays))


def _labels(group: Any, dimension: str) -> list[str]:
    """Return the labels along a dimension, or none if the group lacks it."""
    return list(group[dimension][...]) if dimension in group.variables else []


def _draws_to_check(
    draws: np.ndarray,
    stats: Mapping[str, np.ndarray],
    states: StateDraws,
    scales: np.ndarray,
    gaps: np.ndarray | None,
) -> Iterator[StoredDraw]:
    """Yield the first, middle and last of the draws that have states, and so have their scales."""
    if "lp" not in stats:
        return
    # Only a sampler that recorded no modes counted the drawn gaps, which an update does not keep.
    lacks_gaps = gaps is None and "mode" not in stats
    count = len(states.draw)
    for k in sorted({0, count // 2, count - 1}):
        at = states.chain[k], states.draw[k]
        point = draws[at] if gaps is None else np.append(draws[at], gaps[at])
        yield StoredDraw(point, stats["lp"][at], scales[k], lacks_gaps)


def _places(names: Sequence[str]) -> dict[str, int | list[int]]:
    """Map each variable of the group `posterior` to the position, or positions, in `names`.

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
