"""What `screen` promises for a series, beside what estimating with it does.

    python benchmarks/screen_promises.py out/lehman/case_b.nc

It takes the best three columns of FRED-MD for the bank shock, the best two for the average shock,
and a noisy copy of the panel's own bank leverage.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import datarich as dr
from datarich.bundled import bundled_folder
from datarich.errors import DatarichWarning


def main(path: str, folder: Path) -> None:
    fit, real = dr.load_fit(path), bundled_folder("panels") / "data" / "fred_md.csv"
    own = fit.panel.data["LevF"]
    noise = own.diff().std() * np.random.default_rng(0).standard_normal(len(own))
    (own + noise).rename("copy").to_csv(folder / "copy.csv", index_label="date")
    rows = []
    for file, target, count in ((real, "e_F", 3), (real, None, 2), (folder / "copy.csv", "e_F", 1)):
        best = fit.screen(file, target=target).nlargest(count, "narrowing")
        for name, (promised, lines) in best[["narrowing", "lines"]].iterrows():
            row = {"series": name, "target": target or "average", "promised": promised}
            if lines:
                (panel := folder / "panel.toml").write_text(f'extends = "case_b"\n{lines}', "utf-8")
                more = dr.estimate(fit.model, panel, seed=1, progress=False)
                ratios = dr.compare(fit, more).band_ratios().loc["shock"].iloc[:, 0]
                row["found"] = 1 - (ratios[target] if target else ratios.mean())
                row["converged"] = more.convergence.converged
            rows.append(row)
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", DatarichWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
