"""What changing variances cost beside constant ones, and an update beside its estimation.

python benchmarks/changing_variances.py --seeds 1 2 3 [--keep FOLDER]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

from common import command, warm_up

import datarich as dr
from datarich.bundled import bundled_folder
from datarich.panel import read_table

TABLES = {
    "constant": "",
    "dated": 'periods = ["2008Q3", "2009Q2"]',
    "student": 'shocks = "student"',
}


def variances(folder: Path, seed: int) -> None:
    """Time `datarich estimate` on the bundled Case B, with each kind of variance."""
    times = {}
    for name, table in TABLES.items():
        panel, out = folder / f"{name}.toml", folder / f"{name}_{seed}.nc"
        panel.write_text(f'extends = "case_b"\n[volatility]\n{table}\n', encoding="utf-8")
        options = f"--seed={seed}", f"--out={out}", "--overwrite"
        times[name], peak = command("estimate", "bgg_gk", str(panel), *options)
        print(
            f"seed {seed}, {name}: {times[name]:.0f} s, {times[name] / times['constant']:.1f} "
            f"times, {peak}. {dr.load_fit(out).convergence.message}",
            flush=True,
        )


def updates(seed: int) -> None:
    """Time an estimation of the panel `today`, and an update with its news, in this process.

    The newer data have a revision and a new month in every series.
    """
    folder = bundled_folder("panels") / "data"
    start = time.perf_counter()
    fit = dr.estimate("small_nk", "today", seed=seed, progress=False)
    estimation = time.perf_counter() - start
    monthly = read_table(folder / "fred_md.csv").frame.copy()
    monthly.iloc[-3] *= 1.001
    newer = [folder / "us_gdp.csv", monthly]
    start = time.perf_counter()
    fit.update(newer)
    rows = len(fit.news(newer))
    seconds = time.perf_counter() - start
    print(
        f"seed {seed}: an update and its news of {rows} releases take {seconds:.1f} s, "
        f"{seconds / estimation:.2f} of the estimation's {estimation:.0f} s",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", required=True)
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    options = parser.parse_args()
    warm_up(dr.load_model("bgg_gk"), dr.load_panel("case_b"))
    with tempfile.TemporaryDirectory() as folder:
        for seed in options.seeds:
            variances(options.keep or Path(folder), seed)
            updates(seed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main()
