"""What `screen` promises for a series, beside what estimating with it does.

    python benchmarks/screen_promises.py out/lehman/case_b.nc FRED-QD.csv

It takes the file's best three columns for each of two weakly measured shocks and for the average
shock, and a noisy copy of the panel's own bank leverage.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import datarich as dr
from datarich.errors import DatarichWarning


def main(path: str, real: str, folder: Path) -> None:
    fit, rows = dr.load_fit(path), []
    own = fit.panel.data["LevF"]
    noise = own.diff().std() / 2 * np.random.default_rng(0).standard_normal(len(own))
    (own + noise).rename("copy").to_csv(copy := folder / "copy.csv", index_label="date")
    for file, target in ((real, "e_F"), (real, "e_E"), (real, None), (copy, "e_F")):
        best = fit.screen(file, target=target).nlargest(3, "narrowing")
        for name, (promised, lines) in best[["narrowing", "lines"]].iterrows():
            row = {"series": name, "target": target or "average", "promised": promised}
            if lines:
                (panel := folder / "panel.toml").write_text(f'extends = "case_b"\n{lines}', "utf-8")
                more = dr.estimate(fit.model, panel, seed=1, progress=False)
                ratios = dr.compare(fit, more).band_ratios().loc["shock"].iloc[:, 0]
                row["found"] = 1 - (ratios[target] if target else ratios.mean())
                if target:
                    before, after = (
                        x.summary().loc[f"stderr_{target}", "mean"] for x in (fit, more)
                    )
                    row["change in its size"] = after / before - 1
                row["converged"] = more.convergence.converged
            rows.append(row)
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", DatarichWarning)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], sys.argv[2], Path(scratch))
