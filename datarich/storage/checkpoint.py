"""Write and read checkpoints, which hold a run's whole state. See docs/reference/formats.md."""

import json
import math
import os
import time
import zipfile
from collections.abc import Iterator, Mapping
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from datarich.errors import DatarichError, EstimationError, FitError, notify
from datarich.files import replacing
from datarich.posterior.posterior import Posterior
from datarich.posterior.stored import refusal_of
from datarich.running.run import Run
from datarich.storage.definition import define_run, open_posterior, read_run
from datarich.storage.migration import migrate_arrays, migrate_run
from datarich.storage.run_arrays import from_arrays, to_arrays
from datarich.storage.verification import StoredDraw, check_draws

FORMAT, VERSION = "datarich checkpoint", 5
_SECONDS = 15.0
_DAMAGE = (
    *(zipfile.BadZipFile, EOFError, OSError, RuntimeError, DatarichError),
    *(AttributeError, LookupError, TypeError, ValueError),
)


def checkpoint_of(fit: Path) -> Path:
    """Return the path of the checkpoint that belongs to a fit's path."""
    return fit.with_name(f"{fit.name}.checkpoint")


class Checkpointer:
    """Save a run at intervals, and hold on to its last sound state for an interrupt.

    `replaces` records whether the run may replace a fit that is already at its output.
    """

    def __init__(self, path: Path, posterior: Posterior, run: Run, replaces: bool) -> None:
        self.path = path
        self.written = False
        self._seconds = _interval()
        header = {"format": FORMAT, "format_version": VERSION, "replaces": replaces}
        text = json.dumps(header | define_run(posterior, run.settings))
        self._fixed = {"header": np.frombuffer(text.encode("ascii"), np.uint8)}
        self._names = posterior.names
        self._due = -math.inf
        self._last_failed = False
        self._unsaved: Run | None = None

    def __call__(self, run: Run) -> None:
        """Take a copy of the run, and save it if the interval has passed."""
        self._unsaved = _snapshot(run)
        if time.monotonic() >= self._due:
            try:
                self.flush()
            except FitError as error:
                if not self._last_failed:
                    notify(f"{error} The run goes on, and will try again to save itself.")
            self._last_failed = self._unsaved is not None

    @property
    def is_current(self) -> bool:
        """Whether the file holds the last state that was handed in."""
        return self._unsaved is None

    def flush(self) -> None:
        """Save what has been done since the last time."""
        if self._unsaved is not None:
            self._write(self._unsaved)
            self._unsaved = None

    def _write(self, run: Run) -> None:
        self._due = time.monotonic() + self._seconds
        arrays: dict[str, Any] = self._fixed | to_arrays(run, self._names)
        # It holds the fit's data, so it is as private as a fit that is already there.
        with (
            replacing(self.path, like=self.path.with_suffix("")) as draft,
            open(draft, "wb") as file,
        ):
            np.savez(file, **arrays)
        self.written = True


def _interval() -> float:
    text = os.environ.get("DATARICH_CHECKPOINT_SECONDS") or str(_SECONDS)
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise EstimationError(f'DATARICH_CHECKPOINT_SECONDS must be a number of seconds, not "{text}".')


def _snapshot(run: Run) -> Run:
    """Copy a run. The copy shares the draws, which a run adds to but never changes."""
    twin = copy(run)
    for name, value in vars(run).items():
        setattr(twin, name, copy(value))
    return twin


def read_checkpoint(path: Path) -> tuple[Posterior, Run, bool]:
    """Return the posterior, the run, and whether the run may replace a fit at its output.

    The posterior has been checked against the run's draws: see `refusal_of`.
    """
    afresh = "Remove it to start afresh."
    foreign = FitError(f"{path}: this is not a datarich checkpoint. {afresh}")
    try:
        with open(path, "rb") as file:
            if not b"PK\x03\x04".startswith(file.read(4)):
                raise foreign
        with zipfile.ZipFile(path) as archive:
            if "header.npy" not in archive.namelist():
                raise foreign
            header = json.loads(_member(archive, "header.npy").tobytes())
            if header.get("format") != FORMAT:
                raise foreign
            if header["format_version"] not in range(1, VERSION + 1):
                raise FitError(
                    f"{path}: this checkpoint has format version {header['format_version']}, from "
                    f"a newer datarich. This one reads up to {VERSION}. Upgrade datarich."
                )
            arrays = {n.removesuffix(".npy"): _member(archive, n) for n in archive.namelist()}
        return *_open_run(path, migrate_run(header), arrays), bool(header["replaces"])
    except FitError:
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise FitError(f"{path}: cannot be read ({error.strerror}).") from None
    except _DAMAGE as error:
        raise FitError(
            f"{path}: this checkpoint is cut short or damaged ({error}). {afresh}"
        ) from None


def _open_run(
    path: Path, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> tuple[Posterior, Run]:
    document, settings = read_run(header)
    arrays = migrate_arrays(arrays, settings.warmup)
    names = list(document["priors"])
    draws = list(_draws_to_check(arrays, settings.chains))
    posterior = open_posterior(path, document, partial(check_draws, names, draws))
    if not refusal_of(posterior):
        names = posterior.names
    elif "starts" in arrays:
        names = names[: arrays["starts"].shape[1]]
    return posterior, from_arrays(settings, arrays, names)


def _draws_to_check(arrays: Mapping[str, np.ndarray], chains: int) -> Iterator[StoredDraw]:
    """Yield each chain's first draw, which is the one that always has its latent scales."""
    for chain in range(chains):
        points = arrays.get(f"draws/{chain}", np.zeros(0))
        if len(points):
            scales = arrays.get(f"scales/{chain}", np.zeros((1, 0)))
            yield StoredDraw(points[0], arrays[f"stats/{chain}"][0, 0], scales[0])


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
