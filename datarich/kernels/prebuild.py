"""Compile the largest kernels in two other processes, before a first estimation.

That halves the wait, and the compiler's memory goes when they end. It is only a shortcut: whatever
they miss is compiled on first use.
"""

import hashlib
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numba
from numba.core.sigutils import normalize_signature

from datarich.kernels import conjugate, doubling, jit, smoothing, system_matrices, tree_filter

_M, _V, _I, _J = "f8[:, ::1],", "f8[::1],", "i8[::1],", "i8[:, ::1],"
_PARTS = (
    {tree_filter.log_likelihood: 6 * _M + _J + "b1"},
    {
        smoothing.smooth: 6 * _M + _J + 3 * _M,
        conjugate.draw_series: f"{3 * _M}{2 * _V}{_J}{_I}{_M}f8[:, :, ::1],{_M}{_V}{_M}{_I}",
        doubling.solve: _V + 2 * _J,
        system_matrices.state_space_adjoint: _V + 2 * _J + _M + _V + _I + 4 * _M,
    },
)
_COMMAND = (
    "import sys; part = int(sys.argv[1]); sys.path[:] = sys.argv[2:]; "
    "from datarich.kernels.prebuild import build_part; build_part(part)"
)


def _marker() -> Path:
    """A file named after what numba's own cache depends on."""
    files = [
        (str(file), file.stat().st_mtime) for file in sorted(Path(__file__).parent.glob("*.py"))
    ]
    key = hashlib.sha256(repr((files, sys.version, numba.__version__)).encode()).hexdigest()
    return jit.cache_root() / f"built-{key[:16]}"


def is_built() -> bool:
    return _marker().exists()


def build_part(part: int) -> None:
    for function, signature in _PARTS[part].items():
        # The cache knows a call by its arguments' types, not by their spelling.
        function.compile(normalize_signature(f"({signature})")[0])  # type: ignore[attr-defined]


def build() -> None:
    jit.NOTICE.say()
    builders = []
    try:
        with suppress(OSError):
            for part in range(len(_PARTS)):
                command = [sys.executable, "-c", _COMMAND, str(part), *map(str, sys.path)]
                builders.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            for builder in builders:
                builder.wait()
            _marker().touch()
    finally:
        for builder in builders:
            builder.kill()
            builder.wait()
