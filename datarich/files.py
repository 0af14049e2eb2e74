"""Find a file's encoding, write a file whole or not at all, and keep two runs off one file."""

import errno
import glob
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from datarich.errors import FitError

_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"),
    *("utf-32", "utf-32-le", "utf-32-be", "cp1252"),
)
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0)  # seconds


def find_encoding(content: bytes) -> tuple[str, bool]:
    """Return a file's encoding, and whether that is a guess, as any but Unicode is.

    A file in neither Unicode nor Windows-1252 is taken as Latin-1, which decodes any bytes and
    leaves its numbers intact.
    """
    import chardet  # here, since it is slow to import and many commands read no text

    found = chardet.detect(
        content.removesuffix(b"\x1a"),  # DOS's end-of-file mark would pass for binary data
        # All of it but a padding of zero bytes, which would pass for UTF-16. Up to three of them
        # belong to the last character.
        max_bytes=len(content.rstrip(b"\0")) + 3,
        include_encodings=_ENCODINGS,
        no_match_encoding=None,
        prefer_superset=False,
        compat_names=False,
    )
    encoding = found["encoding"] or "latin-1"
    return encoding, not encoding.startswith("utf")


def as_path(path: str | os.PathLike[str]) -> Path:
    """Check that a user's argument is a path, and expand any leading ~."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fspath(path):
        raise FitError(f"expected the path of a file, not {path!r:.80}.")
    return Path(os.path.expanduser(path))


def cannot_write(path: Path, error: OSError) -> FitError:
    """Return the error that tells the user why `path` cannot be written, and what to do."""
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    fix = "Free some space." if full else "Choose a folder that you may write to."
    cause = os.strerror(errno.ENOTDIR) if isinstance(error, FileExistsError) else error.strerror
    return FitError(f"{path}: cannot be written ({cause or error}). {fix}")


def check_writable(path: Path) -> None:
    """Make the folder of `path`, and refuse if a file of that name could not be put there."""
    if os.path.exists(path) and not os.path.isfile(path):
        kind = "a folder" if os.path.isdir(path) else "not an ordinary file"
        raise FitError(f"{path}: this is {kind}. Give the name of a file.")
    try:
        draft = _draft(path)
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        draft.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def replacing(path: Path, like: Path | None = None) -> Iterator[Path]:
    """Give a draft to write, which takes the place of `path` once it is whole and on the disk.

    The file keeps its permissions. If it is new, it takes those of the file `like`, if any.
    """
    draft = _draft(path)
    earlier = next((file for file in (path, like) if file and os.path.isfile(file)), None)
    try:
        if earlier:
            _start_draft(draft, earlier)
        yield draft
        with open(draft, "rb+") as file:
            os.fsync(file.fileno())
        if earlier:
            with suppress(OSError):
                shutil.copymode(earlier, draft)
        _replace_file(draft, os.path.realpath(path))
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _start_draft(draft: Path, earlier: Path) -> None:
    """Make an empty draft that is open to no more people than the earlier file is.

    Some file systems have no owners or modes, and only the superuser can give a file away.
    """
    draft.touch(0o600)
    status = earlier.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        shutil.copystat(earlier, draft)  # on Linux, with its access control list
        draft.chmod(stat.S_IMODE(status.st_mode) | stat.S_IRUSR | stat.S_IWUSR)
        os.utime(draft)


def _replace_file(draft: Path, path: str | Path) -> None:
    """Rename the draft to `path`, retrying while a virus scanner on Windows has either open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    os.replace(draft, path)


def remove_drafts(path: Path) -> None:
    """Delete the drafts of `path` that a killed process left half written."""
    real = Path(os.path.realpath(path))
    for draft in real.parent.glob(f".{glob.escape(real.name)}.{'?' * 8}.part"):
        with suppress(OSError):
            draft.unlink()


def _draft(path: Path) -> Path:
    """Return a new, hidden name beside `path`, or beside its target if it is a link."""
    real = Path(os.path.realpath(path))
    return real.with_name(f".{real.name}.{secrets.token_hex(4)}.part")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Lock `path`, or refuse if another run has. The system frees the lock however a run ends."""
    real = Path(os.path.realpath(path))
    name = real.with_name(f".{real.name}.lock")
    lock = FileLock(name, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise FitError(
            f"{path}: another run is writing this file. Wait for it, or choose another name."
        ) from None
    except OSError as error:
        # Some cluster file systems have no locks, and a run must still be possible there.
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise cannot_write(path, error) from None
    try:
        yield
    finally:
        # It must go while it is still locked. Windows refuses that, and filelock removes it there.
        with suppress(OSError):
            name.unlink()
        lock.release()
