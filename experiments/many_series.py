"""Do the states' bands cover the truth, and narrow, with 200 series simulated from bgg_gk?

Each replication simulates the model at its own values, with 11 anchors and 189 information
series whose errors persist. It is estimated on the anchors alone, and on all 200.
"""

import warnings

import _studies
import numpy as np
import pandas as pd

import datarich as dr
from datarich.analysis import simulate_panel
from datarich.errors import FindingWarning, NearDuplicateWarning

ANCHORS = ["4*R", "Y", "C", "I", "4*pi", "W", "L", "4*RE", "LevF", "LevE", "4*S"]
INFORMATION, PERIODS = 189, 101
PANELS = {"anchors": "the 11 anchors", "all": "all 200 series"}


def simulated(rng: np.random.Generator) -> tuple[dr.Panel, pd.DataFrame]:
    """Simulate a panel with the default priors. Return it, and the true paths of the states."""
    model = dr.load_model("bgg_gk")
    series = {c.removeprefix("4*"): {"concept": c} for c in ANCHORS}
    series |= {f"x{i}": {"errors": "independent"} for i in range(INFORMATION)}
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


def bands(
    estimate: _studies.Estimate, seed: int, replication: int, label: str
) -> tuple[dr.Fit, _studies.Rows]:
    """Fit one panel, and measure by state how often its band covers the truth, and its width."""
    rng = np.random.default_rng([seed, replication])
    with warnings.catch_warnings():
        # These notices are for mistakes in real data, and the simulated series have none.
        warnings.simplefilter("ignore", FindingWarning)
        warnings.simplefilter("ignore", NearDuplicateWarning)
        panel, truth = simulated(rng)
        seeds = {name: int(rng.integers(2**32)) for name in PANELS}
        if label == "anchors":
            panel = panel.select(list(panel.series)[: len(ANCHORS)])
        fit = estimate("bgg_gk", panel, seed=seeds[label])
    paths = fit.smoothed()[list(truth)].to_dataarray()
    low, high = paths.quantile([0.05, 0.95], "draw").transpose(..., "variable").values
    coverage = ((low <= truth) & (truth <= high)).mean()
    widths = (high - low).mean(axis=0)
    rows = [
        {"panel": label, "state": state, "coverage": coverage[state], "width": width}
        for state, width in zip(truth, widths, strict=True)
    ]
    return fit, {"bands": rows}


def by_state(rows: pd.DataFrame) -> pd.DataFrame:
    table = rows.pivot_table(["coverage", "width"], "state", "panel").loc[rows["state"].unique()]
    table["width", "ratio"] = table["width", "all"] / table["width", "anchors"]
    return table.rename_axis(index=None, columns=[None, None])


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    coverage = results["bands"].pivot_table("coverage", "replication", "panel")
    ratio = by_state(results["bands"])["width", "ratio"]
    return [
        *(
            f"With {name}, the 90% bands cover {coverage[label].mean():.1%} of the states' true "
            f"values (Monte Carlo error {coverage[label].sem():.1%})."
            for label, name in PANELS.items()
        ),
        f"The extra series leave the bands {ratio.mean():.0%} as wide on average, from "
        f"{ratio.min():.0%} for {ratio.idxmin()} to {ratio.max():.0%} for {ratio.idxmax()}.",
    ]


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    table = by_state(results["bands"])
    page.section("Bands")
    page.table(table, "The 90% bands of each state: coverage and mean width.", name="bands")
    return table.round(3).to_string()


STUDY = _studies.Study(
    name="many_series",
    title="Two hundred simulated series",
    subtitle="{count} replications of bgg_gk.",
    design=f"Each replication simulates {PERIODS} quarters of bgg_gk at its own values, with "
    f"{len(ANCHORS)} anchors and {INFORMATION} information series whose errors persist. It is "
    "estimated on the anchors alone, and on all the series. The truth is fixed, not drawn from "
    "the prior, so coverage need not be 90% for each state.",
    arm="panel",
    arms=list(PANELS),
    replications=6,
    least=1,
    tables=["bands"],
    prepare=lambda _: bands,
    findings=findings,
    details=details,
)
run = STUDY.run
