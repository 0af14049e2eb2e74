"""A run as plain numeric arrays, for checkpoints and fit files. See docs/reference/formats.md."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import astuple

import numpy as np

from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import Mixture
from datarich.running.run import Place, Run
from datarich.sampling.sample import Sample, sampler_state_of
from datarich.sampling.settings import Settings
from datarich.sampling.sweep import STATS
from datarich.sampling.tuning import Tuning
from datarich.sampling.warmup import Chains

Arrays = dict[str, np.ndarray]
_ROWS = ("lessons", "lesson_stats", "draws", "stats", "scales")
_MIXTURE = ("block", "centres", "roots", "log_masses")


def to_arrays(run: Run, names: list[str]) -> Arrays:
    """Everything but the settings. `names` are the parameters'."""
    arrays = {"place": np.array(astuple(run.place)), "checked": np.array(run.checked)}
    if run.starts:
        arrays["starts"] = np.array([[x.get(name, np.nan) for name in names] for x in run.starts])
    for name, column in zip(LocalMode._fields, zip(*run.local_modes, strict=True), strict=False):
        arrays[f"peaks/{name}"] = np.array(column)
    if (chains := run.chains) is not None:
        arrays |= {"points": chains.points, "steps": chains.steps, "held": chains.held}
        arrays |= {"factors": chains.tuning.factors, "shifts": chains.tuning.shifts}
        arrays |= _mixture_arrays("tuned", chains.tuning.mixture)
    for key, piece in run.pieces.items():
        # The first array says that the piece is done, even if it found nothing.
        arrays |= {f"pieces/{key}/{j}": part for j, part in enumerate((np.zeros(0), *piece))}
    for name in _ROWS:
        rows = getattr(run, name)
        for chain, parts in rows.items():
            rows[chain] = parts = [np.concatenate(parts)] if len(parts) > 1 else parts
            arrays[f"{name}/{chain}"] = parts[0]
    return arrays


def from_arrays(settings: Settings, arrays: Mapping[str, np.ndarray], names: list[str]) -> Run:
    """The inverse of `to_arrays`. `settings` may ask for more draws than before."""
    arrays = {name: np.array(arrays[name], order="C") for name in arrays}
    rows = (zip(names, row.tolist(), strict=True) for row in arrays.get("starts", ()))
    run = Run(settings, [{name: x for name, x in row if not math.isnan(x)} for row in rows] or None)
    pieces: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for key, array in arrays.items():
        kind, *numbers = key.split("/")
        if kind in _ROWS:
            getattr(run, kind)[int(numbers[0])] = [array]
        elif kind == "pieces":
            pieces[int(numbers[0])][int(numbers[1])] = array
    run.place, run.checked = Place(*arrays["place"].tolist()), tuple(arrays["checked"].tolist())
    run.pieces = {key: tuple(x[j] for j in range(1, len(x))) for key, x in pieces.items()}
    columns = (arrays.get(f"peaks/{name}", ()) for name in LocalMode._fields)
    run.local_modes = [LocalMode(*fields) for fields in zip(*columns, strict=True)]
    if (mixture := stored_mixture("tuned", arrays)) is not None:
        tuning = Tuning(mixture, arrays["factors"], arrays["shifts"])
        run.chains = Chains(tuning, arrays["points"], arrays["steps"], arrays["held"])
    return run


def _mixture_arrays(prefix: str, mixture: Mixture) -> Arrays:
    return {f"{prefix}/{name}": getattr(mixture, name) for name in _MIXTURE}


def stored_mixture(prefix: str, arrays: Mapping[str, np.ndarray]) -> Mixture | None:
    if f"{prefix}/block" not in arrays:
        return None
    return Mixture(*(arrays[f"{prefix}/{name}"] for name in _MIXTURE))


def state_beyond(sample: Sample, run: Run) -> Arrays:
    """What a finished run holds that its draws do not: its modes, tuning and filled gaps."""
    arrays, chains = to_arrays(run, sample.posterior.names), range(run.settings.chains)
    for chain in chains:
        del arrays[f"stats/{chain}"]
    filled = [arrays.pop(f"draws/{chain}")[:, sample.draws.shape[2] :] for chain in chains]
    assert sample._modes is not None
    return arrays | {"filled": np.array(filled)} | _mixture_arrays("modes", sample._modes)


def reopen(sample: Sample) -> Run:
    """The finished run again, from a sample that holds `state_beyond`."""
    arrays = dict(sampler_state_of(sample))
    names = list(STATS)[: None if sample.settings.sampler == "nuts" else 4]
    for chain, filled in enumerate(arrays.pop("filled")):
        arrays[f"draws/{chain}"] = np.hstack([sample.draws[chain], filled])
        # A statistic that the fit did not record is unknown for its draws.
        unknown = np.full(sample.draws.shape[:2], np.nan)
        columns = [sample.stats.get(name, unknown)[chain] for name in names]
        arrays[f"stats/{chain}"] = np.column_stack(columns).astype(float)
    run = from_arrays(sample.settings, arrays, sample.posterior.names)
    run.place.promised, run.place.misses = 1, 0
    return run
