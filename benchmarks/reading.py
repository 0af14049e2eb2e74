"""Time and memory to read each layout: a usual file, ten times that, and one at the limits.

python benchmarks/reading.py [LAYOUT ...]

Each file is read by a process of its own, under a cap of 2 GB. The peer is pandas, which only
splits it into cells.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from datarich.datafiles import limits
from datarich.errors import DataError
from datarich.panel import read_table

CAP = 2 * 1024**3
SERIES, MONTHS = 100, 240


def long_form(frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.T.stack().rename_axis(["geo", "TIME_PERIOD"]).rename("OBS_VALUE")
    return values.reset_index().assign(
        DATAFLOW="ESTAT:X(1.0)", freq="M", unit="I15", s_adj="SCA", OBS_FLAG=""
    )


def side_by_side(frame: pd.DataFrame) -> pd.DataFrame:
    parts = (frame[x].iloc[i % 5 :].reset_index() for i, x in enumerate(frame))
    return pd.concat(parts, axis=1)


def stacked(frame: pd.DataFrame, path: Path) -> None:
    path.write_text("\n".join(frame[[name]].to_csv() for name in frame))


def year_grid(frame: pd.DataFrame) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([frame.columns, range(1900, 1900 + len(frame) // 12)])
    months = pd.period_range("2000-01", periods=12, freq="M").strftime("%b")
    return pd.DataFrame(frame.T.to_numpy().reshape(-1, 12), index, months).rename_axis(
        ["name", "year"]
    )


LONG = (limits.ROWS - 1) // MONTHS
# Each layout has a suffix, a writer, and the most series of MONTHS that the limits allow.
LAYOUTS: dict[str, tuple[str, Callable[[pd.DataFrame, Path], object], int]] = {
    "down": (".csv", pd.DataFrame.to_csv, 10_000),
    "across": (".csv", lambda x, path: x.T.to_csv(path), 10_000),
    "flags": (".csv", lambda x, path: (x.T.astype(str) + " p").to_csv(path), 10_000),
    "long": (".csv", lambda x, path: long_form(x).to_csv(path, index=False), LONG),
    "side": (".csv", lambda x, path: side_by_side(x).to_csv(path, index=False), 5_000),
    "stacked": (".csv", stacked, (limits.ROWS - 1) // (MONTHS + 2)),
    "years": (".csv", lambda x, path: year_grid(x).to_csv(path), 10_000),
    "xlsx": (".xlsx", lambda x, path: x.T.to_excel(path), 10_000),
    "stata": (".dta", lambda x, path: long_form(x).to_stata(path, write_index=False), LONG),
    "parquet": (".parquet", lambda x, path: long_form(x).to_parquet(path), LONG),
}
PEERS = {".xlsx": pd.read_excel, ".dta": pd.read_stata, ".parquet": pd.read_parquet}


def measure(path: Path) -> None:
    """Print the count of series read, CPU seconds, their ratio to pandas', and megabytes added."""
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    try:
        count = len(read_table(path).frame.columns)
    except DataError as error:
        sys.exit(f"refused: {error}")
    ours = time.process_time() - start
    added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1000
    start = time.process_time()
    PEERS.get(path.suffix, pd.read_csv)(path)
    peer = time.process_time() - start
    print(f"{count:6,} series, {ours:6.2f} s, {ours / peer:5.1f} times pandas, {added:5.0f} MB")


def write(layout: str, count: int, path: Path) -> None:
    months = pd.period_range("2000-01", periods=MONTHS, freq="M").astype(str).rename("date")
    values = (100 + np.random.default_rng(0).normal(size=(MONTHS, count)).cumsum(0)).round(3)
    _, writer, _ = LAYOUTS[layout]
    writer(pd.DataFrame(values, months, [f"S{i:05}X" for i in range(count)]), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", default=list(LAYOUTS))
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    match options.one:
        case [path]:
            return measure(Path(path))
        case [path, layout, count]:
            return write(layout, int(count), Path(path))
    # Files are written by other processes too, since a child inherits its parent's peak memory.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    with tempfile.TemporaryDirectory() as folder:
        for layout in options.layouts:
            suffix, _, most = LAYOUTS[layout]
            again = [sys.executable, __file__, "--one", str(Path(folder, f"data{suffix}"))]
            usual = min(SERIES, most // 10)
            for count in (usual, 10 * usual, most):
                subprocess.run([*again, layout, str(count)], check=True)
                print(f"{layout:8}", end="", flush=True)
                subprocess.run(again, env=environment)


if __name__ == "__main__":
    main()
