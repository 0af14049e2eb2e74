"""Pack a run into plain numeric arrays, for checkpoints and fit files, and unpack it.

docs/reference/formats.md describes the arrays.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import Mixture
from datarich.running.run import LastCheck, Phase, Place, Run
from datarich.sampling.sample import RUGGED, Sample, modes_of, sampler_state_of
from datarich.sampling.settings import Settings
from datarich.sampling.sweep import STATS
from datarich.sampling.tuning import Tuning
from datarich.sampling.warmup import Chains, ChainStart

Arrays = dict[str, np.ndarray]
# Stored names, each with the field of `Run` or of `LocalMode` that it holds.
_ROWS = {
    "lessons": "adaptation",
    "lesson_stats": "adaptation_stats",
    "draws": "draws",
    "stats": "stats",
    "scales": "scales",
}
_LOCAL_MODE = {
    "peaks/values": "values",
    "peaks/position": "position",
    "peaks/precision": "precision",
    "peaks/height": "log_density",
    "peaks/log_mass": "log_mass",
    "peaks/tuned": "tuned",
}
_MIXTURE = ("block", "centres", "roots", "log_masses")


def to_arrays(run: Run, names: list[str]) -> Arrays:
    """Pack all of a run but its settings. `names` are those of the parameters."""
    arrays = {"place": np.array(astuple(run.place)), "checked": np.array(run.checked)}
    if run.starts:
        arrays["starts"] = np.array([[x.get(name, np.nan) for name in names] for x in run.starts])
    arrays |= _pack_modes(run.local_modes)
    if (chains := run.chains) is not None:
        arrays |= {"points": chains.points, "steps": chains.steps, "held": chains.held}
        arrays |= {"factors": chains.tuning.factors, "shifts": chains.tuning.shifts}
        arrays |= _mixture_arrays("tuned", chains.tuning.mixture)
        if chains.tuning.rugged:
            arrays[RUGGED] = np.ones(1)
    for key, piece in run.pieces.items():
        # An empty first array says that the piece is done, even if it found nothing.
        parts = [np.zeros(0), *_pack_piece(run.place.phase, piece)]
        arrays |= {f"pieces/{key}/{j}": part for j, part in enumerate(parts)}
    for stored, name in _ROWS.items():
        rows = getattr(run, name)
        for chain, slices in rows.items():
            if len(slices) > 1:
                rows[chain] = [np.concatenate(slices)]
            arrays[f"{stored}/{chain}"] = rows[chain][0]
    return arrays


def from_arrays(settings: Settings, arrays: Mapping[str, np.ndarray], names: list[str]) -> Run:
    """Unpack what `to_arrays` packed. `settings` may ask for more draws than before."""
    arrays = {name: np.array(arrays[name], order="C") for name in arrays}
    run = Run(
        settings,
        place=Place(*arrays["place"].tolist()),
        checked=LastCheck(*arrays["checked"].tolist()),
        local_modes=_unpack_modes([arrays.get(name, ()) for name in _LOCAL_MODE]),
    )
    if "starts" in arrays:
        run.starts = [
            {name: x for name, x in zip(names, row, strict=True) if not math.isnan(x)}
            for row in arrays["starts"].tolist()
        ]
    if (mixture := stored_mixture("tuned", arrays)) is not None:
        tuning = Tuning(mixture, arrays["factors"], arrays["shifts"], RUGGED in arrays)
        run.chains = Chains(tuning, arrays["points"], arrays["steps"], arrays["held"])
    pieces: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for name, array in arrays.items():
        kind, *numbers = name.split("/")
        if kind in _ROWS:
            getattr(run, _ROWS[kind]).add(int(numbers[0]), array)
        elif kind == "pieces":
            key, part = map(int, numbers)
            pieces[key][part] = array
    for key, parts in pieces.items():
        run.pieces[key] = _unpack_piece(run.place.phase, [parts[j] for j in range(1, len(parts))])
    return run


def _pack_modes(modes: list[LocalMode]) -> Arrays:
    """Return an array for each field, with a row for each mode; or nothing, if there is no mode."""
    if not modes:
        return {}
    return {
        stored: np.array([getattr(mode, name) for mode in modes])
        for stored, name in _LOCAL_MODE.items()
    }


def _unpack_modes(columns: Sequence[Any]) -> list[LocalMode]:
    rows = zip(*columns, strict=True)
    return [LocalMode(**dict(zip(_LOCAL_MODE.values(), row, strict=True))) for row in rows]


def _pack_piece(phase: int, piece: Any) -> list[np.ndarray]:
    """Return the arrays of one of `Run.pieces`, whose type depends on the phase."""
    if phase == Phase.START:
        return [piece.point, piece.precision]
    if phase in (Phase.WARMUP, Phase.ANNEAL):
        return [piece]
    return list(_pack_modes(piece).values())


def _unpack_piece(phase: int, parts: list[np.ndarray]) -> Any:
    if phase == Phase.START:
        return ChainStart(*parts)
    if phase in (Phase.WARMUP, Phase.ANNEAL):
        return parts[0]
    return _unpack_modes(parts)


def _mixture_arrays(prefix: str, mixture: Mixture) -> Arrays:
    return {f"{prefix}/{name}": getattr(mixture, name) for name in _MIXTURE}


def stored_mixture(prefix: str, arrays: Mapping[str, np.ndarray]) -> Mixture | None:
    """Return the mixture that is stored under "tuned" or "modes", or None if there is none."""
    if f"{prefix}/block" not in arrays:
        return None
    return Mixture(*(arrays[f"{prefix}/{name}"] for name in _MIXTURE))


def state_beyond(sample: Sample, run: Run) -> Arrays:
    """Pack what a finished run holds beyond its sample's draws: modes, tuning and drawn gaps."""
    names = sample.posterior.names
    arrays = to_arrays(run, names)
    gaps = []
    for chain in range(run.settings.chains):
        del arrays[f"stats/{chain}"]
        gaps.append(arrays.pop(f"draws/{chain}")[:, len(names) :])
    mixture = modes_of(sample).mixture
    assert mixture is not None
    return arrays | {"filled": np.array(gaps)} | _mixture_arrays("modes", mixture)


def reopen(sample: Sample) -> Run:
    """Rebuild the finished run, from a sample whose sampler state is its `state_beyond`."""
    arrays = dict(sampler_state_of(sample))
    # A statistic that the fit did not record is unknown for its draws.
    unknown = np.full(sample.draws.shape[:2], np.nan)
    columns = [sample.stats.get(name, unknown) for name in STATS[sample.settings.sampler]]
    stats = np.stack(columns, axis=2, dtype=float)
    for chain, gaps in enumerate(arrays.pop("filled")):
        arrays[f"draws/{chain}"] = np.hstack([sample.draws[chain], gaps])
        arrays[f"stats/{chain}"] = stats[chain]
    run = from_arrays(sample.settings, arrays, sample.posterior.names)
    run.place.promised = 1
    run.place.misses = 0
    return run
