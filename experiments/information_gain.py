"""Do information series with real, correlated errors bring the shocks nearer to the truth?"""

import warnings
from functools import partial
from typing import Any

import _information_designs as designs
import _studies
import numpy as np
import pandas as pd

import datarich as dr
from datarich.analysis import simulate_panel
from datarich.errors import FindingWarning, IncompletePeriodWarning

WITHOUT, WITH = "Case B", "With information series"


def true_values(setup: _studies.Setup) -> dict[str, float]:
    """Estimate Case B's posterior medians in its heaviest mode, on the real data."""
    fit = dr.estimate(
        "bgg_gk",
        "case_b",
        seed=1,
        out=setup.out / "truth.nc",
        resume=True,
        overwrite=setup.overwrite,
        workers=setup.workers,
        scheduler=setup.scheduler,
    )
    medians = np.median(fit.draws[fit.stats["mode"] == 0], axis=0)
    return dict(zip(fit.posterior.names, medians.tolist(), strict=True))


def simulated(truth: dict[str, float], rng: np.random.Generator) -> tuple[Any, pd.DataFrame, Any]:
    """Return a simulated Case B, standardised information series, and their response to ε."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IncompletePeriodWarning)
        model, full = dr.load_model("bgg_gk"), dr.load_panel("case_c_full")
    posterior = dr.Posterior(model, dr.load_panel("case_b"))
    world = simulate_panel(posterior, truth, seed=rng)
    space = posterior.state_space(truth)
    real = full.data.drop(columns=list(world.data)).fillna(0)
    errors = np.roll(real, rng.integers(len(real)), axis=0)
    lagged = [j for j in space.lagged if j < len(model.variables)]
    states = world.variables.to_numpy()[:, lagged]
    loadings = rng.standard_normal((real.shape[1], len(lagged))) / states.std(axis=0)
    loadings /= (states @ loadings.T).std(axis=0)[:, None]
    x = pd.DataFrame(states @ loadings.T + errors, real.index, real.columns)
    impact = (loadings / x.std().to_numpy()[:, None]) @ space.impact[lagged]
    return world, (x - x.mean()) / x.std(), impact


def with_information(panel: Any, data: Any) -> Any:
    """Add the series of `data` to a panel, as information series with correlated errors."""
    keys = ("loading", "error_ar", "error_sd")
    series = {
        name: {"concept": one.concepts[0]} | {key: getattr(one, key) for key in keys}
        for name, one in panel.series.items()
    }
    information = {"data": data, "errors": "correlated"}
    return dr.Panel.from_frame(panel.data, series, name="case_c", information=information)


def accuracy(
    truth: dict[str, float], estimate: _studies.Estimate, seed: int, number: int, arm: str
) -> tuple[dr.Fit, _studies.Rows]:
    """Estimate one arm on a simulated sample, and measure how well it recovers the shocks."""
    rng = np.random.default_rng([seed, number])
    world, x, impact = simulated(truth, rng)
    with warnings.catch_warnings():
        # Findings are for mistakes in real data.
        warnings.simplefilter("ignore", FindingWarning)
        panel = world.panel if arm == WITHOUT else with_information(world.panel, x)
        fit = estimate("bgg_gk", panel, seed=int(rng.integers(2**32)))
    paths = fit.smoothed_shocks()
    rows = {"shocks": list[dict[str, Any]]()}
    for name, true in world.shocks.items():
        path = paths.sel(shock=name).to_pandas()
        rmse = np.sqrt(np.mean((path["mean"] - true) ** 2))
        coverage = true.between(path["lower"], path["upper"]).mean()
        rows["shocks"].append({"panel": arm, "shock": name, "rmse": rmse, "coverage": coverage})
    if arm == WITHOUT:
        space = fit.posterior.state_space(truth)
        innovations = np.linalg.solve(space.shock_factor, world.shocks.T).T
        rows["designs"] = designs.compare(space, world.data.values, x.values, impact, innovations)
    return fit, rows


def by(shocks: pd.DataFrame, label: str) -> pd.DataFrame:
    """Average the results by "shock" or by "replication"."""
    wide = shocks.pivot_table(["rmse", "coverage"], ["replication", "shock"], "panel")
    columns = {
        "RMSE, with over without": wide["rmse", WITH] / wide["rmse", WITHOUT],
        "Coverage without": wide["coverage", WITHOUT],
        "Coverage with": wide["coverage", WITH],
    }
    return pd.DataFrame(columns).groupby(label).mean()


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    table = by(results["shocks"], "replication")
    ratio, before, after = table.mean()
    error, _, _ = table.sem()
    return [
        f"The information series leave the shocks' RMSE at {ratio:.3f} times Case B's (Monte Carlo "
        f"error {error:.3f}). The 90% bands cover {after:.1%} of the true values, and Case B's "
        f"{before:.1%}."
    ]


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    heads = {"estimated": "Loadings estimated", "true": "True loadings"}
    compared = results["designs"].groupby("design", sort=False)[list(heads)].mean()
    tables = {
        "By sample": (by(results["shocks"], "replication"), "Means over the shocks."),
        "By shock": (by(results["shocks"], "shock"), "Means over the samples."),
        "Other designs": (
            compared.rename(columns=heads),
            "The shocks' RMSE over Case B's, with the model's parameters at their true values. The "
            "loadings are those of the design's factors on the shocks.",
        ),
    }
    for title, (table, caption) in tables.items():
        page.section(title)
        page.table(table, caption, name=title, digits=3)
    return "\n\n".join(table.round(3).to_string() for table, _ in tables.values())


STUDY = _studies.Study(
    name="information_gain",
    title="What information series gain",
    subtitle="{count} simulated samples of Case B, each estimated with and without 114 of them.",
    design="Each sample is drawn from bgg_gk at Case B's posterior medians. Half of an information "
    "series' variance is a random combination of the states. The other half is a real series of "
    "FRED-MD, all moved by the same random number of quarters, so the errors are as correlated and "
    "as fat-tailed as real ones. They enter with correlated errors.",
    arm="panel",
    arms=[WITHOUT, WITH],
    replications=10,
    tables=["shocks", "designs"],
    prepare=lambda setup: partial(accuracy, true_values(setup)),
    findings=findings,
    details=details,
)
run = STUDY.run
