"""How often a forecast's 90% band in the data's own units holds the outcome, after estimation.

python benchmarks/band_coverage.py [REPEATS]

The model is an AR(1) for the transformed series. Its posterior is drawn exactly, on a grid.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import datarich as dr
from datarich import analysis
from datarich.panel import read_table

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.analysis.samples import sample_of

MODEL = dr.parse_model("""var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, uniform_pdf, , , -0.999, 0.999; stderr e, uniform_pdf, , , 0, 1000; end;
""")
PERIODS = 120
HORIZONS = np.array([1, 4, 8, 20])
DRAWS = 100
GROWTH = ["diff", "demean"]
MEAN = ["demean"]
# Each design has a transform, what follows an AR(1) (the level or its growth), and its persistence.
SIMULATED = [
    (GROWTH, "growth", 0.0),
    (GROWTH, "growth", 0.5),
    (GROWTH, "growth", 0.9),
    (MEAN, "level", 0.5),
    (MEAN, "level", 0.9),
    (MEAN, "level", 0.97),
]


def posterior_draws(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw ρ from its marginal posterior, then σ given ρ. Return (chain, draw, parameter)."""
    grid = np.linspace(-0.998, 0.998, 2000)
    squares = (1 - grid**2) * x[0] ** 2 + np.sum((x[1:] - grid[:, None] * x[:-1]) ** 2, axis=1)
    masses = special.softmax(np.log(1 - grid**2) / 2 - (len(x) - 1) / 2 * np.log(squares))
    at = rng.choice(len(grid), DRAWS, p=masses)
    sd = np.sqrt(squares[at] / rng.chisquare(len(x) - 1, DRAWS))
    return np.column_stack([grid[at], sd])[None]


def hits(values: np.ndarray, steps: list[str], rng: np.random.Generator) -> np.ndarray:
    """Return whether the band holds the outcome, at each of HORIZONS."""
    past, future = values[: -HORIZONS[-1]], values[-HORIZONS[-1] :]
    frame = pd.DataFrame({"x": past}, pd.period_range("1950Q1", periods=len(past), freq="Q"))
    panel = dr.Panel.from_frame(frame, {"x": {"concept": "y", "transform": steps, "error_sd": 0}})
    draws = posterior_draws(panel.data["x"].dropna().to_numpy(), rng)
    fit = sample_of(dr.Posterior(MODEL, panel), draws, states=DRAWS)
    seed = int(rng.integers(2**31))
    result = analysis.forecast(
        fit, len(future), units="original", levels=[0.9], draws=2 * DRAWS, seed=seed
    )
    low, _, high = result["series_quantiles"].sel(series="x").to_numpy().T
    return ((low <= future) & (future <= high))[HORIZONS - 1]


def simulated(kind: str, rho: float, repeats: int, rng: np.random.Generator) -> Iterator:
    """Yield series whose growth or level, as `kind` says, is an AR(1) with persistence `rho`."""
    for _ in range(repeats):
        x = signal.lfilter([1], [1, -rho], rng.standard_normal(200 + PERIODS + HORIZONS[-1]))[200:]
        yield np.cumsum(0.5 + x) if kind == "growth" else 10 + x


def real(columns: pd.DataFrame) -> Iterator:
    """Yield samples of each column that end two years apart.

    Each has 120 quarters to estimate on, or at least 80, and then the quarters to forecast.
    """
    for _, column in columns.items():
        x = column.loc[:"2019Q4"].dropna().to_numpy()
        for end in range(len(x), 80 + HORIZONS[-1] - 1, -8):
            yield x[max(end - PERIODS - HORIZONS[-1], 0) : end]


repeats = int(sys.argv[1]) if sys.argv[1:] else 100
cases = {
    (" ".join(steps), f"{kind} is AR({rho})"): (
        steps,
        simulated(kind, rho, repeats, np.random.default_rng(seed)),
    )
    for seed, (steps, kind, rho) in enumerate(SIMULATED)
}
data = read_table(Path(dr.__file__).parents[1] / "panels/data/us_quarterly.csv").frame
logs = 100 * np.log(data)
growing = logs[["GDPC1", "PCECC96", "FPI", "HOANBS", "COMPRNFB"]]
levels = pd.concat([logs["PRS85006023"], logs["PCECTPI"].diff(), data["CHARGEOFFS"]], axis=1)
for steps, columns in ((GROWTH, growing), (MEAN, levels)):
    cases[" ".join(steps), "US data"] = steps, real(columns)
rows = {}
for label, (steps, samples) in cases.items():
    rng = np.random.default_rng(100)
    found = np.array([hits(x, steps, rng) for x in samples])
    rows[label] = [len(found), *found.mean(axis=0)]
print(pd.DataFrame(rows, ["forecasts", *HORIZONS]).T.round(2).to_string())
