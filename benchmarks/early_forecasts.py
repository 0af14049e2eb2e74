"""Do FRED-QD's factors help Smets and Wouters (2007) to forecast, on the data before 1990?

python benchmarks/early_forecasts.py Smets_Wouters_2007.mod smets_wouters_2007.csv FRED-QD.csv

The second file has the paper's seven series from 1947Q3. The mode is found on the data from 1960Q1
to the end of 1974, 1979 and 1984, and forecasts from each quarter of the next five years. No later
data are used, so that they remain a fair test of any setting that was chosen here.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from factor_recovery import HORIZON, forecasts
from threadpoolctl import threadpool_limits

import datarich as dr
from datarich.errors import DatarichWarning

TABLES: dict[str, dict[str, Any]] = {
    "factors": {},
    "factors and leading components": {"leading": 8},
    "leading components": {"leading": 8, "factors": 0},
}
FIRST, REFITS, LAST = "1960Q1", ("1974Q4", "1979Q4", "1984Q4"), "1989Q4"

warnings.simplefilter("ignore", DatarichWarning)
model = dr.load_model(sys.argv[1])
data = pd.read_csv(sys.argv[2])
data = data.set_axis(pd.period_range("1947Q3", periods=len(data), freq="Q")).loc[FIRST:LAST]
table = dr.Panel.from_frame(sys.argv[3], information={}, sample=[FIRST, LAST]).data.dropna(axis=1)
table = table.add_prefix("x_")
series = {name: {"concept": name, "error_sd": 0} for name in data}


def squared_errors(keys: dict[str, Any] | None, end: str) -> np.ndarray:
    """Return the sum over the origins of the squared errors, (horizon, series)."""
    information = None if keys is None else {"data": table.loc[:end]} | keys
    panel = dr.Panel.from_frame(data, series, sample=[FIRST, end], information=information)
    mode = dr.find_mode(model, panel, starts=4, accept=["mean", "outliers"], progress=False)
    later = data.iloc[: len(panel.data) + 19 + HORIZON]
    rmse = forecasts(mode.posterior, np.array([mode.values]), later, table.loc[later.index])
    return np.square(rmse["forecast_rmse"]) * (len(later) - len(panel.data) - HORIZON + 1)


with threadpool_limits(1):
    without = np.array([squared_errors(None, end) for end in REFITS])
    for label, keys in TABLES.items():
        own = np.array([squared_errors(keys, end) for end in REFITS])
        ratios = pd.DataFrame(np.sqrt(own.sum(axis=0) / without.sum(axis=0)), columns=data.columns)
        ratios = ratios.assign(mean=ratios.mean(axis=1)).set_axis(range(1, HORIZON + 1))
        by_refit = np.sqrt(own / without)[:, -1].mean(axis=1)
        print(f"\n{label}: RMSE over that without FRED-QD, by horizon\n{ratios.round(3)}")
        print(f"the last mean, by refit: {by_refit.round(3)}", flush=True)
