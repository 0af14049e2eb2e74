"""Write a panel file of Case B and 1,000 information series, for `seeds.py` to time.

    python benchmarks/thousand_series.py FOLDER

They are FRED-MD's 114, and random sums of three of those with as much noise of their own.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import datarich as dr

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    folder = Path(sys.argv[1])
    rng = np.random.default_rng(0)
    real = dr.load_panel("case_c_full").data.drop(columns=list(dr.load_panel("case_b").series))
    sums = {
        f"sum{j}": real.sample(3, axis=1, random_state=rng) @ rng.standard_normal(3)
        + 3**0.5 * rng.standard_normal(len(real))
        for j in range(1000 - real.shape[1])
    }
    folder.mkdir(parents=True, exist_ok=True)
    real.join(pd.DataFrame(sums)).to_csv(folder / "thousand.csv", index_label="date")
    text = 'extends = "case_b"\n\n[information]\ndata = "thousand.csv"\n'
    (folder / "thousand.toml").write_text(text, encoding="utf-8")
