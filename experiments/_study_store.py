"""A study's saved work, and whether a run may go on with it, replace it, or must refuse."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import datarich as dr
from datarich import outputs
from datarich.errors import notify
from datarich.files import replacing

Rows = dict[str, list[dict[str, Any]]]  # by the name of their table

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Store:
    """A study's saved work: study.json, and a subfolder with a JSON file for each finished fit.

    The subfolder has a random name. So a worker that sees it shares this disk, and a cluster's
    task that outlives its study cannot write into the next one.
    """

    folder: Path
    name: str
    settings: dict[str, Any]

    @property
    def writer(self) -> str:
        """The name under which its tables are recorded, so that no other writer replaces them."""
        return f"study {self.name}"

    def is_here(self) -> bool:
        """Return whether this process can write to the store, which a remote worker may not."""
        return os.access(self.folder / self.name, os.W_OK)

    def holds_work(self) -> bool:
        return any((self.folder / self.name).glob("[!.]*"))

    def file(self, job: tuple[Any, str], suffix: str) -> Path:
        stem = re.sub(r"\W+", "_", f"{job[0]} {job[1]}".lower()).strip("_")
        return self.folder / self.name / f"{stem}{suffix}"

    def begin(self) -> None:
        """If this store is a new one, discard whatever its folder held."""
        if self.folder.exists() and not (self.folder / self.name).exists():
            (self.folder / "study.json").unlink(missing_ok=True)
            shutil.rmtree(self.folder)
        self.describe(finished=False)

    def describe(self, finished: bool) -> None:
        (self.folder / self.name).mkdir(parents=True, exist_ok=True)
        header = {"format_version": FORMAT_VERSION, "datarich": dr.__version__, "name": self.name}
        state = {"settings": self.settings, "finished": finished, "checksums": True}
        _write(self.folder / "study.json", header | state)

    def save(self, job: tuple[Any, str], rows: Rows) -> None:
        _write(self.file(job, ".json"), rows)
        self.file(job, ".nc").unlink(missing_ok=True)

    def load(self, job: tuple[Any, str]) -> Rows | None:
        """Return a fit's results, or None if it has to be made, as when their file is damaged."""
        try:
            rows = json.loads(self.file(job, ".json").read_bytes())
            (_,) = rows["fits"]
        except (FileNotFoundError, LookupError, TypeError, ValueError):
            return None
        self.file(job, ".nc").unlink(missing_ok=True)  # left by a kill in the middle of `save`
        return rows


def _write(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON file whole or not at all. JSON keeps every digit of a float."""
    with replacing(path) as draft:
        draft.write_text(json.dumps(content), encoding="ascii")


def choose_store(
    folder: Path,
    tables: Sequence[Path],
    defaults: dict[str, Any],
    given: dict[str, Any],
    resume: bool,
    overwrite: bool,
) -> Store:
    """Return the study saved in `folder` or a new one, or refuse. This discards nothing.

    `tables` are the files that the study will write.
    """
    folder = folder.absolute()
    store = None
    if any(path.is_file() for path in folder.rglob("[!.]*")) and (resume or not overwrite):
        try:
            store = _reopened(folder, tables, given, resume)
        except dr.DatarichError as error:
            if not overwrite:
                raise
            notify(
                f"starting afresh, since overwriting is allowed. {error}".partition(_WAYS_OUT)[0]
            )
    is_own = None if store is None else outputs.written_by(store.writer)
    outputs.check_outputs(tables, overwrite, is_own)
    return store or Store(folder, secrets.token_hex(8), defaults | given)


_WAYS_OUT = " Start afresh with --overwrite, or choose another --out."


def _reopened(
    folder: Path, tables: Sequence[Path], given: dict[str, Any], resume: bool
) -> Store | None:
    """Return the saved study, or None if it may be replaced.

    Its saved settings apply wherever `given` has none.
    """
    try:
        saved = json.loads((folder / "study.json").read_bytes())
        was = dict(saved["settings"])
        finished = saved["finished"]
        version = saved["datarich"]
        store = Store(folder, saved["name"], was | given)
        known = saved["format_version"] == FORMAT_VERSION and store.name.isalnum()
    except (AttributeError, FileNotFoundError, LookupError, TypeError, ValueError):
        known = False
    if not (known and {"seed", "replications"} <= set(was)):
        raise dr.DatarichError(
            f"{folder / 'study.json'} is missing, damaged, or from a newer datarich.{_WAYS_OUT}"
        )
    if not resume:
        if not store.holds_work():
            return None
        if finished:
            raise dr.DatarichError(
                f"{folder.parent} holds a finished study. Report it again or extend it with "
                "--resume, replace it with --overwrite, or choose another --out."
            )
        raise dr.DatarichError(
            f"{folder} holds an unfinished study. Go on with it with --resume, discard it with "
            "--overwrite, or choose another --out."
        )
    causes = [
        f"--{name} is {value}, and was {was.get(name, 'not given')}"
        for name, value in given.items()
        if name != "replications" and value != was.get(name)
    ]
    fix = " To go on with it, leave out what differs." if causes else ""
    if version != dr.__version__:
        causes.append(f"this is datarich {dr.__version__}, and its fits are from {version}")
    if causes and store.holds_work():
        raise dr.DatarichError(f"cannot resume {folder}: {'; '.join(causes)}.{_WAYS_OUT}{fix}")
    if causes:
        return None
    if not saved.get("checksums") and store.holds_work():
        # Earlier releases kept no checksums, so the tables beside their study are taken as its own.
        for path in filter(Path.is_file, tables):
            outputs.record(path, path.read_bytes(), store.writer)
    return store
