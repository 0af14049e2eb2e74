"""Checkpoints: a run's whole state in one file. docs/reference/formats.md describes it."""

import json
import math
import os
import time
import zipfile
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from datarich.errors import DatarichError, EstimationError, FitError, notify
from datarich.files import replacing
from datarich.posterior.posterior import Posterior
from datarich.running.run import Run
from datarich.storage.run_arrays import from_arrays, to_arrays
from datarich.storage.run_identity import define, rebuild

FORMAT, VERSION = "datarich checkpoint", 4
_SECONDS = 15.0


def checkpoint_of(fit: Path) -> Path:
    return fit.with_name(f"{fit.name}.checkpoint")


class Checkpointer:
    """Save a run at intervals, and hold on to its last sound state for an interrupt.

    `replaces` records whether the run may replace a fit that is already at its output.
    """

    def __init__(self, path: Path, posterior: Posterior, run: Run, replaces: bool) -> None:
        self.path, self.written, self._seconds = path, False, _interval()
        header = {"format": FORMAT, "format_version": VERSION, "replaces": replaces}
        text = json.dumps(header | define(posterior, run.settings))
        self._fixed = {"header": np.frombuffer(text.encode("ascii"), np.uint8)}
        self._names = posterior.names
        self._due, self._missing = -math.inf, False
        self._unsaved: Run | None = None

    def __call__(self, run: Run) -> None:
        self._unsaved = _snapshot(run)
        if time.monotonic() >= self._due:
            try:
                self.flush()
            except FitError as error:
                if not self._missing:
                    notify(f"{error} The run goes on, and will try again to save itself.")
            self._missing = self._unsaved is not None

    @property
    def is_current(self) -> bool:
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
    """A copy that shares the draws, which a run adds to but never changes."""
    twin = copy(run)
    for name, value in vars(run).items():
        setattr(twin, name, copy(value))
    return twin


def read_checkpoint(path: Path) -> tuple[Posterior, Run, bool]:
    """What a `Checkpointer` was given."""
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
        posterior, settings = rebuild(header)
        run = from_arrays(settings, arrays, posterior.names)
        return posterior, run, bool(header["replaces"])
    except FitError:
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise FitError(f"{path}: cannot be read ({error.strerror}).") from None
    except (
        *(zipfile.BadZipFile, EOFError, OSError, RuntimeError, DatarichError),
        *(AttributeError, LookupError, TypeError, ValueError),
    ) as error:
        raise FitError(
            f"{path}: this checkpoint is cut short or damaged ({error}). {afresh}"
        ) from None


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
