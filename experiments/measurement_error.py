"""A Monte Carlo study: what ignoring persistent measurement error does to an estimate."""

from functools import partial
from pathlib import Path
from typing import Any

import _studies
import numpy as np
import pandas as pd

import datarich as dr
from datarich import analysis
from datarich.outputs import write_outputs

MODEL = """\
// A three-equation New Keynesian model, in quarterly percent.
// The values below are the truth of the study, and each prior is centred on its true value.
var y (long_name='Output gap') pi (long_name='Inflation') r (long_name='Policy rate')
    d (long_name='Demand') u (long_name='Cost push');
varexo e_d (long_name='Demand shock') e_u (long_name='Cost-push shock')
    e_r (long_name='Policy shock');
parameters beta sigma kappa phi_pi phi_y rho_r rho_d rho_u;
beta = 0.99; sigma = 1; kappa = 0.1; phi_pi = 1.5; phi_y = 0.125;
rho_r = 0.7; rho_d = 0.8; rho_u = 0.5;

model(linear);
y = y(+1) - (r - pi(+1))/sigma + d;
pi = beta*pi(+1) + kappa*y + u;
r = rho_r*r(-1) + (1 - rho_r)*(phi_pi*pi + phi_y*y) + e_r;
d = rho_d*d(-1) + e_d;
u = rho_u*u(-1) + e_u;
end;

shocks;
var e_d; stderr 0.2;
var e_u; stderr 0.15;
var e_r; stderr 0.15;
end;

estimated_params;
kappa, gamma_pdf, 0.1, 0.05;
phi_pi, normal_pdf, 1.5, 0.25;
rho_r, beta_pdf, 0.7, 0.15;
rho_d, beta_pdf, 0.8, 0.1;
rho_u, beta_pdf, 0.5, 0.2;
stderr e_d, inv_gamma_pdf, 0.2, 0.2;
stderr e_u, inv_gamma_pdf, 0.15, 0.15;
stderr e_r, inv_gamma_pdf, 0.15, 0.15;
end;
"""
PERIODS, PERSISTENCE = 120, 0.7
# By series: its concept, its loading and the sd of its error's innovation.
NOISY = {
    "y": ("y", 1.0, 0.45),
    "pi": ("pi", 1.0, 0.2),
    "y2": ("y", 0.8, 0.45),
    "y3": ("y", 1.2, 0.45),
    "pi2": ("pi", 0.8, 0.2),
    "pi3": ("pi", 1.2, 0.2),
}
ANCHORS = ["y", "pi"]
# The last two treatments get the same sample, but for a correlation of the errors' innovations
# between the two sensors of each concept.
SHARED = {"y2": "y", "y3": "y", "pi2": "pi", "pi3": "pi"}
CORRELATION = 0.7
GROUPED = "Shared errors, error_group"
# By treatment: the noisy series that it uses, and what it fixes in their errors.
TREATMENTS: dict[str, tuple[list[str], dict[str, int]]] = {
    "No errors": (ANCHORS, {"error_ar": 0, "error_sd": 0}),
    "White noise": (ANCHORS, {"error_ar": 0}),
    "AR(1)": (ANCHORS, {}),
    "AR(1), sensors": (list(NOISY), {}),
    "Shared errors, ignored": (list(NOISY), {}),
    GROUPED: (list(NOISY), {}),
}


def write_model(out: Path, overwrite: bool = False) -> Any:
    write_outputs({out / "small_nk.mod": MODEL.encode()}, "experiment", overwrite)
    return dr.load_model(out / "small_nk.mod")


def make_panel(data: pd.DataFrame, treatment: str) -> Any:
    """Make a treatment's panel. The policy rate is always measured exactly.

    Errors and loadings have the package's default priors.
    """
    names, fixed = TREATMENTS[treatment]
    series: dict[str, Any] = {name: {"concept": NOISY[name][0], **fixed} for name in names}
    if treatment == GROUPED:
        for name, group in SHARED.items():
            series[name]["error_group"] = group
    series["r"] = {"concept": "r", "error_ar": 0, "error_sd": 0}
    return dr.Panel.from_frame(data, series, name=treatment)


def true_errors() -> dict[str, float]:
    truth = {f"error_ar[{name}]": PERSISTENCE for name in NOISY}
    truth |= {f"error_sd[{name}]": sd for name, (_, _, sd) in NOISY.items()}
    return truth | {f"loading[{name}]": NOISY[name][1] for name in NOISY if name not in ANCHORS}


def simulate(
    model: Any, rng: np.random.Generator, periods: int = PERIODS, correlation: float = 0
) -> Any:
    truth = true_errors()
    truth |= {"error_corr[y2,y3]": correlation, "error_corr[pi2,pi3]": correlation}
    # A posterior needs some data, which the simulation then replaces.
    blank = pd.DataFrame(rng.standard_normal((PERIODS, len(NOISY) + 1)), columns=[*NOISY, "r"])
    posterior = dr.Posterior(model, make_panel(blank, GROUPED))
    return analysis.simulate_panel(posterior, truth, periods, seed=rng)


def treat(
    model: Any, estimate: _studies.Estimate, seed: int, number: int, treatment: str
) -> tuple[dr.Fit, _studies.Rows]:
    """Estimate one treatment on a simulated sample, which is the same for every treatment."""
    rng = np.random.default_rng([seed, number])
    correlation = CORRELATION if treatment.startswith("Shared") else 0.0
    world = simulate(model, rng, correlation=correlation)
    seeds = {name: int(rng.integers(2**32)) for name in TREATMENTS}
    fit = estimate(model, make_panel(world.data, treatment), seed=seeds[treatment])
    summary = fit.summary()[["mean", "q05", "q95"]]
    paths = fit.smoothed_shocks()
    parameters = [
        {"treatment": treatment, "name": name, "truth": model.parameters[name]}
        | summary.loc[name].to_dict()
        for name in model.priors
    ]
    shocks = [
        {"treatment": treatment, "name": name}
        | shock_accuracy(paths.sel(shock=name).to_pandas(), world.shocks[name])
        for name in model.shocks
    ]
    return fit, {"parameters": parameters, "shocks": shocks}


def shock_accuracy(path: pd.DataFrame, truth: pd.Series) -> dict[str, float]:
    """Measure how well a smoothed shock tracks the true one.

    The RMSE is relative to that of an estimate of zero, so 1 means that nothing was learnt.
    """
    return {
        "rmse": float(np.sqrt(((path["mean"] - truth) ** 2).mean() / (truth**2).mean())),
        "correlation": path["mean"].corr(truth),
        "coverage": truth.between(path["lower"], path["upper"]).mean(),
    }


def scored(parameters: pd.DataFrame) -> pd.DataFrame:
    """Add each estimate's bias and width, in percent of the truth, and whether it covers that."""
    truth = parameters["truth"]
    return parameters.assign(
        bias=100 * (parameters["mean"] / truth - 1),
        coverage=truth.between(parameters["q05"], parameters["q95"]).astype(float),
        width=100 * (parameters["q95"] - parameters["q05"]) / truth,
    )


def averaged(rows: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return the mean over replications and its Monte Carlo error, by name and treatment."""
    columns: dict[tuple[Any, str], pd.Series] = {}
    for treatment, own in rows.groupby("treatment", sort=False):
        values = own.groupby("name", sort=False)[measure]
        columns |= {(treatment, "Mean"): values.mean(), (treatment, "SE"): values.sem()}
    return pd.DataFrame(columns).rename_axis(None)


def overview(results: _studies.Tables) -> pd.DataFrame:
    """Average the main measures over the parameters or the shocks, for each treatment.

    Averages are taken within a replication first, since only replications are independent.
    """
    parameters = scored(results["parameters"])
    shocks = results["shocks"]
    parameters["miss"] = parameters["bias"].abs()
    measures = {
        "Parameters: absolute error, percent": (parameters, "miss"),
        "Parameters: coverage of 90% intervals": (parameters, "coverage"),
        "Shocks: relative RMSE": (shocks, "rmse"),
        "Shocks: coverage of 90% bands": (shocks, "coverage"),
    }
    means = {
        label: rows.groupby(["treatment", "replication"], sort=False)[measure].mean()
        for label, (rows, measure) in measures.items()
    }
    return averaged(pd.concat(means, names=["name"]).rename("value").reset_index(), "value")


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    model = dr.parse_model(MODEL)
    parameters = scored(results["parameters"])
    main = overview(results)
    errors = "SE is the Monte Carlo standard error."
    page.section("Overview")
    page.table(main, f"Averages over parameters or shocks. {errors}", name="overview", digits=3)
    tables = {
        "Bias": (parameters, "bias", 1, "The posterior mean's bias, in percent of the truth"),
        "Coverage": (parameters, "coverage", 2, "How often the 90% interval holds the truth"),
        "Width": (parameters, "width", 1, "The 90% interval's width, in percent of the truth"),
    }
    shocks = results["shocks"].replace({"name": {s: model.long_names[s] for s in model.shocks}})
    tables |= {
        "Error of the shocks": (shocks, "rmse", 2, "RMSE, relative to that of a guess of zero"),
        "Correlation of the shocks": (shocks, "correlation", 2, "Correlation with the true shock"),
        "Coverage of the shocks": (shocks, "coverage", 2, "How often the 90% band holds the shock"),
    }
    for title, (rows, measure, digits, label) in tables.items():
        table = averaged(rows, measure)
        page.section(title)
        if title in ("Bias", "Coverage", "Error of the shocks"):
            figure = dr.plot.bars(table.xs("Mean", axis=1, level=1), xlabel=label)
            caption = "Means over the replications."
            if measure == "coverage":
                caption += " The dashed line is the nominal 90%."
                figure.axes[0].axvline(0.9, color="0.2", linewidth=0.8, linestyle="--")
            page.figure(figure, caption, name=title)
        page.table(table, f"{label}. {errors}", name=title, digits=digits)
    return main.to_string(float_format="{:.3f}".format)


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    main = overview(results)
    return [_finding(main, treatment) for treatment in TREATMENTS]


def _finding(main: pd.DataFrame, treatment: str) -> str:
    miss, covered, rmse, banded = main[treatment, "Mean"]
    return (
        f"{treatment}: posterior means miss the truth by {miss:.0f}% on average, and 90% intervals "
        f"hold it {covered:.0%} of the time. The recovered shocks have a relative RMSE of "
        f"{rmse:.2f}, and their 90% bands hold the true shock {banded:.0%} of the time."
    )


STUDY = _studies.Study(
    name="measurement_error",
    title="What measurement error does to an estimate",
    subtitle=f"{{count}} simulated samples of {PERIODS} quarters with persistent errors, each "
    "estimated in six ways.",
    design="A three-equation New Keynesian model makes the data; small_nk.mod, beside this page, "
    "holds it. Output and inflation are each measured by an anchor and two sensors, all with "
    f"independent AR(1) errors of persistence {PERSISTENCE}. The policy rate is exact. The "
    "first three treatments see only the anchors and the policy rate. The third and fourth are "
    "correctly specified. In the last two, the innovations of each concept's two sensors have a "
    f"correlation of {CORRELATION}, which one ignores and one estimates. The model's priors are "
    "centred on the truth, which lowers the bias and raises the coverage of every treatment.",
    arm="treatment",
    arms=list(TREATMENTS),
    replications=120,
    tables=["parameters", "shocks"],
    prepare=lambda setup: partial(treat, write_model(setup.out, setup.overwrite)),
    findings=findings,
    details=details,
)
run = STUDY.run
