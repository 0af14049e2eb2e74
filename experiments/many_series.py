"""Do the states' bands cover the truth, and narrow, with 200 series simulated from bgg_gk?

Each replication simulates the model at its own values, with 11 anchors and 189 information
series whose errors persist. It is estimated on the anchors alone, and on all 200.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import datarich as dr
from datarich.analysis import simulate_panel

ANCHORS = ["4*R", "Y", "C", "I", "4*pi", "W", "L", "4*RE", "LevF", "LevE", "4*S"]
INFORMATION, PERIODS = 189, 101


def simulated(rng: np.random.Generator) -> tuple[dr.Panel, pd.DataFrame]:
    """A panel with the default priors, and the true paths of the states."""
    model = dr.load_model("bgg_gk")
    series = {c.removeprefix("4*"): {"concept": c} for c in ANCHORS}
    series |= {f"x{i}": {} for i in range(INFORMATION)}
    index = pd.period_range("1985Q2", periods=PERIODS, freq="Q")
    noise = pd.DataFrame(rng.standard_normal((PERIODS, len(series))), index, list(series))
    posterior = dr.Posterior(model, dr.Panel.from_frame(noise, series))
    # On series of unit variance, the default prior gives loadings that explain a unit variance.
    truth = {n: float(p.draw(rng)) for n, p in posterior.priors.items() if n.startswith("loading")}
    truth |= {f"error_ar[{name}]": rng.uniform(0, 0.9) for name in series}
    truth |= {f"error_sd[{name}]": rng.uniform(0.4, 1) for name in series}
    made = simulate_panel(posterior, truth, seed=int(rng.integers(2**32)))
    states = [n[len("loading[x0,") : -1] for n in posterior.names if n.startswith("loading[x0,")]
    return dr.Panel.from_frame(made.data, series), made.variables[states]


def replicate(seed: int, draws: int, replication: int) -> pd.DataFrame:
    """By state: the share of periods that each panel's band covers, and its mean width."""
    rng, columns = np.random.default_rng([seed, replication]), {}
    with warnings.catch_warnings():
        # Chains too short for thousands of loadings are long enough for the states' bands.
        warnings.filterwarnings("ignore", ".*(NOT CONVERGED|near-duplicate|as volatile as)")
        panel, truth = simulated(rng)
        for label, part in (("anchors", panel.select(list(panel.series)[:11])), ("all", panel)):
            own = int(rng.integers(2**32))
            fit = dr.estimate("bgg_gk", part, chains=1, warmup=150, draws=draws, seed=own)
            paths = fit.smoothed()[list(truth)]
            low, high = (
                paths.to_dataarray()
                .quantile([0.05, 0.95], "draw")
                .transpose(..., "variable")
                .values
            )
            columns["coverage", label] = ((low <= truth) & (truth <= high)).mean()
            columns["width", label] = pd.Series((high - low).mean(axis=0), truth.columns)
    return pd.DataFrame(columns)


def run(
    out: Path,
    *,
    replications: int = 12,
    draws: int = 300,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Print the coverage and the width of the 90% bands, and write report.html."""
    task = partial(replicate, seed, draws)
    results = dr.parallel_map(task, range(replications), workers=workers, scheduler=scheduler)
    table = pd.concat(results).groupby(level=0, sort=False).mean().sort_index(axis=1)
    table["width", "ratio"] = table["width", "all"] / table["width", "anchors"]
    coverage = pd.DataFrame([result["coverage"].mean() for result in results])
    findings = [
        f"With {name}, the 90% bands cover {coverage[label].mean():.1%} of the states' true "
        f"values (Monte Carlo error {coverage[label].sem():.1%})."
        for label, name in (("anchors", "the 11 anchors"), ("all", "all 200 series"))
    ]
    ratio = table["width", "ratio"]
    findings.append(
        f"The extra series leave the bands {ratio.mean():.0%} as wide on average, from "
        f"{ratio.min():.0%} for {ratio.idxmin()} to {ratio.max():.0%} for {ratio.idxmax()}."
    )
    print(table.round(3).to_string(), *findings, sep="\n")
    page = dr.Report("Two hundred simulated series", f"{replications} replications of bgg_gk.")
    page.section("Main findings")
    page.points(findings)
    page.table(table, "The 90% bands of each state: coverage and mean width.", name="bands")
    page.save(Path(out) / "report.html")
