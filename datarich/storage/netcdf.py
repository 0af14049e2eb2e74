"""Read and write netCDF variables, and make names and paths that netCDF accepts."""

import errno
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# netCDF takes time quadratic in the number of variables, so more than this many are stacked.
MOST_VARIABLES = 400
_WINDOWS = os.name == "nt"


@contextmanager
def new_dataset(path: Path) -> Iterator[Any]:
    """Create a netCDF file, and yield its root group. The library's errors become an OSError."""
    import netCDF4

    try:
        if _WINDOWS and not str(path).isascii():
            # On Windows netCDF cannot open a path that is not ASCII, so Python writes the file.
            root = netCDF4.Dataset("fit", "w", memory=0)
            try:
                yield root
            finally:
                content = root.close()
            path.write_bytes(content)
        else:
            # latin-1 passes the path's own bytes through, whatever the locale.
            spelling = os.fsencode(path).decode("latin-1")
            with netCDF4.Dataset(spelling, "w", encoding="latin-1") as root:
                yield root
    except RuntimeError as error:
        raise OSError(errno.ENOSPC, f"{error}, as when a disk is full") from None


def legal(name: str) -> str:
    """Return the nearest name that netCDF allows."""
    name = unicodedata.normalize("NFC", name).encode(errors="replace")[:200].decode(errors="ignore")
    name = re.sub(r"[/\x00-\x1f\x7f]| $", "_", name)
    return name if re.match(r"\w", name) else f"_{name}"


def legal_names(names: Iterable[str], reserved: set[str]) -> list[str]:
    """Return distinct legal names. One that is legal already, and not reserved, stays as it is."""
    names = list(names)
    kept = {name for name in names if legal(name) == name} - reserved
    taken = kept | reserved
    chosen = []
    for name in names:
        candidate, count = legal(name), 0
        while name not in kept and candidate in taken:
            count += 1
            candidate = f"{legal(name)}_{count}"
        taken.add(candidate)
        chosen.append(candidate)
    return chosen


def put(group: Any, name: str, dims: Sequence[str], values: np.ndarray | list[str]) -> Any:
    """Write a variable, and any dimension that is new. Numbers get a checksum, but not labels."""
    array = np.array(values, dtype=object) if isinstance(values, list) else values
    for dim, size in zip(dims, array.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    kind = {"O": str, "b": np.int8}.get(array.dtype.kind, array.dtype)
    checked = kind is not str and name not in dims and array.size > 0
    chunks = None
    if checked and array.ndim > 1:
        # A checksum is made for a chunk at a time, so small ones keep the memory down.
        chunks = min(len(array), max(2**20 // array[0].nbytes, 1)), *array.shape[1:]
    variable = group.createVariable(
        name, kind, dims, fletcher32=checked, chunksizes=chunks, fill_value=False
    )
    if array.dtype == bool:
        variable.setncattr("dtype", "bool")  # as xarray marks it
        array = array.astype(np.int8)
    if checked:
        variable.set_var_chunk_cache(1)
    if array.size:
        variable[...] = array
    return variable


def get(variable: Any) -> np.ndarray:
    """Read a variable that `put` wrote."""
    if variable.chunking() != "contiguous":
        variable.set_var_chunk_cache(1)
    array = np.ascontiguousarray(variable[...])
    return array.astype(bool) if "dtype" in variable.ncattrs() else array


def put_time(group: Any, index: pd.Index) -> None:
    """Write the coordinate `time`: each period's first day, or the row number of undated data."""
    if isinstance(index, pd.PeriodIndex):
        days = put(group, "time", ["time"], index.asfreq("D", "start").asi8)
        days.setncatts({"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"})
    else:
        put(group, "time", ["time"], np.asarray(index, dtype=np.int64))
