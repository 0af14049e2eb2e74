"""The time that find_mode takes on Smets and Wouters (2007), with FRED-QD and without.

python benchmarks/mode_with_factors.py Smets_Wouters_2007.mod smets_wouters_2007.csv FRED-QD.csv

The second file has the paper's seven series from 1947Q3. The sample is 1965Q1 to 2004Q4. Any
further arguments are seeds.
"""

import sys
import time
import warnings
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import datarich as dr
from datarich.errors import DatarichWarning

warnings.simplefilter("ignore", DatarichWarning)
model = dr.load_model(sys.argv[1])
data = pd.read_csv(sys.argv[2])
data.index = pd.period_range("1947Q3", periods=len(data), freq="Q")
seeds = [int(seed) for seed in sys.argv[4:]] or [0]
sample = ["1965Q1", "2004Q4"]

with threadpool_limits(1):
    for label, exact in ("exact series", list(data)), ("measurement errors", ["robs"]):
        series = {x: {"concept": x} | ({"error_sd": 0} if x in exact else {}) for x in data}
        without = dr.Panel.from_frame(data, series, sample=sample)
        tables: dict[str, dict[str, Any]] = {
            "with": {"data": sys.argv[3]},
            "with leading = 8 and": {"data": sys.argv[3], "leading": 8},
        }
        rich = {
            name: dr.Panel.from_frame(data, series, sample=sample, information=table)
            for name, table in tables.items()
        }
        # This loads the kernels, which should not be timed.
        dr.find_mode(model, rich["with"], calibration=True, starts=1, progress=False)
        for seed in seeds:
            seconds = []
            for name, panel in [("without", without), *rich.items()]:
                start = time.process_time()
                mode = dr.find_mode(model, panel, seed=seed, progress=False)
                seconds.append(time.process_time() - start)
                print(
                    f"{label}, seed {seed}, {name} FRED-QD: {seconds[-1]:.1f} CPU seconds, log "
                    f"posterior {mode.log_posterior:.2f}, {len(mode.maxima)} maxima, "
                    f"{seconds[-1] / seconds[0]:.1f} times as long",
                    flush=True,
                )
