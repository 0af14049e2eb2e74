"""The decorators that compile kernels, and the cache that keeps them."""

import atexit
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray
from platformdirs import user_cache_path

from datarich.errors import DatarichError, notify

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


@cache
def _fingerprint(module: str) -> str:
    """Hash a kernel module and the kernel modules that it imports.

    numba checks only a function's own file, and would run a stale copy of its callees.
    """
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    imported = re.findall(r"^ *from datarich\.kernels\.(\w+) import", source, flags=re.MULTILINE)
    text = source + "".join(_fingerprint(name) for name in imported)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def cache_root() -> Path:
    chosen = os.environ.get("DATARICH_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    root = Path(chosen) if chosen else user_cache_path("datarich", appauthor=False)
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        root = Path(tempfile.mkdtemp(prefix="datarich-"))
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        notify(
            "there is no folder in which to keep compiled kernels, so each run compiles them "
            "again. Set DATARICH_CACHE to a folder that you can write to."
        )
        # Worker processes inherit this, and so do not compile again.
        os.environ["DATARICH_CACHE"] = str(root)
    return root


def marker(kind: str) -> Path:
    """A file in the cache that is named after what compiled code depends on."""
    files = [(str(file), file.stat().st_mtime) for file in sorted(_FOLDER.glob("*.py"))]
    key = files, sys.version, numba.__version__, llvmlite.__version__, platform.machine()
    return cache_root() / f"{kind}-{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"


def elsewhere(module: str, call: str) -> list[str]:
    """The command that makes a call of a kernel module in another process."""
    code = (
        f"import sys; sys.path[:] = sys.argv[1:]; from datarich.kernels.{module} import *; {call}"
    )
    return [sys.executable, "-c", code, *map(str, sys.path)]


def _can_tune() -> bool:
    """Whether the code that rests on numba's internals works here.

    It is tried once, in another process, since LLVM ends a process on code that it cannot build.
    """
    if chosen := os.environ.get("DATARICH_KERNELS"):
        if chosen not in ("tuned", "plain"):
            raise DatarichError(f'DATARICH_KERNELS is "{chosen}". Set it to "tuned" or "plain".')
        return chosen == "tuned"
    if marker("tuned").exists():
        return True
    environment = os.environ | {"DATARICH_KERNELS": "tuned"}
    with suppress(OSError):
        subprocess.run(elsewhere("trial", "try_out()"), env=environment, capture_output=True)
    if marker("tuned").exists():
        return True
    notify("the tuned kernels do not work here, so slower ones on BLAS take their place.")
    os.environ["DATARICH_KERNELS"] = "plain"  # for worker processes
    return False


TUNED = _can_tune()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code between runs."""
    module = function.__module__.rpartition(".")[2]
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(
        cache_root() / f"{module}-{_fingerprint(module)}{'-plain' * (not TUNED)}"
    )
    try:
        return numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def inner(function: Function) -> Function:
    """Compile a function that only other kernels call. Python must not: it has no wrapper."""
    return numba.njit(**_INNER)(function)


def in_place(function: Function) -> Function:
    """Like `inner`, for a function that makes no array and so need count no references."""
    return numba.njit(**_INNER, _nrt=False)(function) if TUNED else inner(function)


def signed(signature: str, **options: Any) -> Callable[[Function], Function]:
    """Like `inner`, but compiled once, on first use, for the given argument types.

    numba would otherwise compile a copy for each constant that a caller passes.
    """

    def decorate(function: Function) -> Function:
        from numba.core.sigutils import normalize_signature

        dispatcher = numba.njit(**_INNER, **options)(function)
        arguments = normalize_signature(signature)[0]
        find_template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda *_: find_template(arguments, {})
        return dispatcher

    return decorate if TUNED else inner


class _CompileNotice(event.Listener):
    """Say once why the first run is slow."""

    said = False

    def say(self) -> None:
        if not self.said:
            self.said = True
            notice = "Compiling datarich's kernels. This takes under a minute, once."
            print(notice, file=sys.stderr, flush=True)

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("datarich."):
            self.say()

    def on_end(self, ended: Any) -> None:
        pass


NOTICE = _CompileNotice()
event.register("numba:compile", NOTICE)
