"""Four quarters of shocks twelve times their size: what they do to estimates, and what helps."""

import warnings
from typing import Any

import _studies
import numpy as np
import pandas as pd

import datarich as dr
from datarich.analysis import simulate_panel
from datarich.errors import FindingWarning, NearDuplicateWarning

SIZE = 12
QUARTERS = pd.period_range("2020Q1", "2020Q4", freq="Q")
DATED = {"periods": [str(QUARTERS[0]), str(QUARTERS[-1])]}
CALM = "No outliers"
ARMS: dict[str, Any] = {CALM: None, "Ignored": False, "Dated scales": DATED}
SERIES = {"growth": "4*dy", "growth2": "4*dy", "pi": "4*pi", "pi2": "4*pi", "R": "4*R", "u": "u"}
ERRORS = {"loading": 1.0, "error_ar": 0.3, "error_sd": 0.25, "error_scale": 1.0}


def sample(seed: int, size: float) -> pd.DataFrame:
    """Simulate data. A seed gives the same shocks, but for their `size` in the four quarters."""
    index = pd.period_range("1985Q1", "2025Q4", freq="Q")
    blank = pd.DataFrame(np.random.default_rng(0).random((len(index), 6)), index, list(SERIES))
    panel = dr.Panel.from_frame(blank, SERIES, volatility=DATED)
    posterior = dr.Posterior(dr.load_model("small_nk"), panel)
    given = ERRORS | {"shock_scale": size}
    values = {x: given[x.split("[")[0]] for x in posterior.names if "[" in x}
    return simulate_panel(posterior, values, seed=seed).data


def sizes(
    estimate: _studies.Estimate, seed: int, replication: int, arm: str
) -> tuple[dr.Fit, _studies.Rows]:
    """Estimate one arm on a simulated sample, and record the shocks' standard deviations."""
    data_seed, fit_seed = (
        np.random.default_rng([seed, replication]).integers(2**32, size=2).tolist()
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FindingWarning)  # the outliers are the design
        warnings.simplefilter("ignore", NearDuplicateWarning)
        data = sample(data_seed, 1 if arm == CALM else SIZE)
        panel = dr.Panel.from_frame(data, SERIES, volatility=ARMS[arm])
        fit = estimate("small_nk", panel, seed=fit_seed)
        table = fit.summary().filter(like="stderr_", axis=0)
    rows = [{"arm": arm, "name": x, "mean": r["mean"], "sd": r["sd"]} for x, r in table.iterrows()]
    return fit, {"sizes": rows}


def gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each arm's mean less the calm fit's, in that fit's sds, by replication and shock."""
    table = rows.pivot(index=["replication", "name"], columns="arm", values=["mean", "sd"])
    found = table["mean"].sub(table["mean", CALM], axis=0).div(table["sd", CALM], axis=0)
    return found[list(ARMS)[1:]].rename_axis(columns=None)


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    return [
        f"{arm}: {(own.abs() <= 1).sum()} of {len(own)} sizes are within 1 sd of the fit with no "
        f"outliers. The mean gap is {own.mean():+.2f} sds, and the largest {own.abs().max():.2f}."
        for arm, own in gaps(results["sizes"]).items()
    ]


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    table = gaps(results["sizes"])
    page.section("The shocks' sizes")
    caption = "Posterior means less those of the fit with no outliers, in that fit's posterior sds."
    page.table(table, caption, name="gaps", digits=2)
    return table.round(2).to_string()


STUDY = _studies.Study(
    name="outliers",
    title="Four quarters out of the ordinary",
    subtitle="{count} samples of 164 quarters from the model small_nk.",
    design=f"Each sample is drawn twice from the same innovations: as it is, and with every shock "
    f"{SIZE} times as large in {QUARTERS[0]} to {QUARTERS[-1]}. The second is fitted with constant "
    "variances, and with dated scales.",
    arm="arm",
    arms=list(ARMS),
    replications=10,
    tables=["sizes"],
    prepare=lambda _: sizes,
    findings=findings,
    details=details,
)
run = STUDY.run
