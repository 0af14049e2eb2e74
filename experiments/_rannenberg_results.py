"""What the models of Rannenberg (2013) give: responses, moments, and the crisis with its data."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import datarich as dr
from datarich import analysis

VARIANTS = {"Full": "full", "BGG": "bgg", "GK": "gk", "No friction": "nofriction"}
INTERNAL, EXTERNAL = "Internal habit", "External habit"
HABITS = {INTERNAL: {"internal_habit": 1}, EXTERNAL: {"internal_habit": 0}}
# The sign that makes each shock contractionary.
SIGNS = {"e_i": 1, "e_a": -1, "e_N": -1, "e_z": -1}
# Tables 4 to 6, by (table, variable), with a column for the data and one for each variant.
PRINTED = pd.read_csv(Path(__file__).with_name("_rannenberg_moments.csv"), index_col=[0, 1])

UTILISATION, STICKY_WAGES = "Variable utilisation", "Sticky wages"
# Section 3 and its footnote 10.
CHECKS: dict[str, dict[str, float]] = {
    "No habit": {"h": 0},
    "Lower adjustment cost": {"eta_i": 2},
    UTILISATION: {"inv_cU": 1 / 1.5},
    STICKY_WAGES: {"xi_w": 0.75, "varphi": 1.5},
    # Loans of exactly zero have no log deviation. Banks keep their leverage, since at their old
    # capital ratio new bankers would need a negative transfer, which appendix C.4 rules out.
    "No working capital": {"psi_L": 1e-6, "psi_K": 1e-6, "cap_ratio_ss": 1 / 7.996},
    "Lower bankruptcy cost": {"mu": 0.2},
    "No output response": {"psi_y": 0},
}
SAME_RISK, SAME_LEVERAGE = "BGG, μ = 1", "BGG, μ = 1, same leverage"

CRISIS_DATES = pd.period_range("2007Q2", "2011Q4", freq="Q")
# The paper does not say on which quarters its trends are fitted. Figure 5 uses the first span.
TREND_SAMPLES = (("1990Q1", "2011Q4"), ("1990Q1", "2007Q1"), ("1960Q1", "2011Q4"))


@dataclass(frozen=True)
class Results:
    """The four variants under one calibration."""

    models: dict[str, dr.Model]
    responses: dict[str, dict[str, pd.DataFrame]]  # by shock, then by each variant that has it
    moments: pd.DataFrame  # laid out as PRINTED, without the data


def solve_variants(changes: Mapping[str, float]) -> Results:
    """Solve the four variants. Each takes those `changes` for which it has a parameter."""
    models = {}
    for label, name in VARIANTS.items():
        model = dr.load_model(f"rannenberg_{name}")
        own = {key: value for key, value in changes.items() if key in model.parameters}
        models[label] = model.with_parameters(own)
    paths = {
        shock: {label: responses(m, shock) for label, m in models.items() if shock in m.shocks}
        for shock in SIGNS
    }
    tables = {label: _moments(models[label], label) for label in PRINTED.columns.drop("Data")}
    return Results(models, paths, pd.DataFrame(tables).reindex(PRINTED.index))


def responses(model: dr.Model, shock: str) -> pd.DataFrame:
    """Return the responses to a contractionary shock over 40 quarters, in percent."""
    return _in_percent(SIGNS[shock] * model.solve().irf(40).sel(shock=shock))


def _in_percent(paths: Any) -> pd.DataFrame:
    """Convert paths to percent, with rates at an annual rate.

    This adds the variables that a variant's file leaves out because they equal others.
    """
    frame = 100 * paths.to_pandas().T
    frame[["Pi", "R"]] *= 4
    if "spread" not in frame:
        # With no friction, households do all the consuming, and capital earns the policy rate.
        frame = frame.assign(CP=frame["C"], spread_K=0.0)
    elif "spread_K" not in frame:
        # In GK, banks hold the capital, so the three spreads are one.
        frame = frame.assign(spread_K=frame["spread"], spread_b=frame["spread"])
    return frame.assign(expected_RK=frame["R"] + frame["spread_K"])


def _moments(model: dr.Model, label: str) -> pd.Series:
    off = {f"stderr_{shock}": 0 for shock in model.shocks if shock not in ("e_i", "e_a")}
    names = list(PRINTED.loc[4, label].dropna().index)
    moments = analysis.moments(model.with_parameters(off).solve(), names, hp=1600)
    tables = {
        4: moments["sd"] / moments["sd"].sel(variable="GDP"),
        5: moments["correlation"].sel(other="GDP"),
        6: moments["autocorrelation"].sel(lag=1),
    }
    return pd.concat({number: values.to_pandas() for number, values in tables.items()})


def gaps(results: Results) -> pd.Series:
    """Return each moment's distance from the paper's, except those that are 1 by definition."""
    distances = (results.moments - PRINTED).drop([(4, "GDP"), (5, "GDP")]).abs()
    return distances.stack().dropna()


def return_and_leverage(model: dr.Model) -> tuple[float, float]:
    """Return the gross quarterly real return on capital r, and the leverage of firms.

    The files are linear, so these levels appear only as coefficients. Any response reveals them:
    on impact, RK − Pi = rk + (1 − δ)(Q − rk) / r, and lev_firms = (1 − 1 / leverage)(L − N).
    """
    x = model.solve().irf(1).sel(shock="e_i", horizon=1).to_pandas()
    real_return = (1 - model.parameters["delta"]) * (x.Q - x.rk) / (x.RK - x.Pi - x.rk)
    return real_return, 1 / (1 - x.lev_firms / (x.L - x.N))


def with_same_leverage(model: dr.Model, changes: Mapping[str, float]) -> dr.Model:
    """Change a model, and set its idiosyncratic risk to keep firms' leverage, as in section 3."""
    _, target = return_and_leverage(model)

    def with_risk(sigma: float) -> dr.Model:
        return model.with_parameters({**changes, "sigma_omega": sigma})

    def excess_leverage(sigma: float) -> float:
        _, leverage = return_and_leverage(with_risk(sigma))
        return leverage - target

    return with_risk(brentq(excess_leverage, 0.25, 0.5))


def costly_bankruptcy(results: Results) -> dict[str, dr.Model]:
    """Return section 4.2's BGG model with μ = 1, both with σ unchanged and with σ recalibrated.

    The full model and the usual BGG model come first, for comparison.
    """
    bgg = results.models["BGG"]
    return {
        "Full": results.models["Full"],
        "BGG": bgg,
        SAME_RISK: bgg.with_parameters({"mu": 1}),
        SAME_LEVERAGE: with_same_leverage(bgg, {"mu": 1}),
    }


def crisis(results: Results) -> pd.DataFrame:
    """Simulate the full model's paths in the crisis experiment of section 6."""
    model = results.models["Full"].with_parameters(CHECKS[STICKY_WAGES] | CHECKS[UTILISATION])
    solution = model.solve()

    def paths(shock: str, size: float, count: int) -> pd.DataFrame:
        path = analysis.simulate(solution, {shock: [size] * count}, len(CRISIS_DATES))
        return _in_percent(path).set_axis(CRISIS_DATES)

    banks = paths("e_z", -0.07 / model.parameters["cap_ratio_ss"] / 15, 15)
    firms = paths("e_N", 1.0, 11)
    # The model is linear, so the size that meets the target follows from any one size.
    return banks + firms * (-20 - banks.loc["2009Q4", "N"]) / firms.loc["2009Q4", "N"]


def crisis_data() -> dict[str, pd.DataFrame]:
    """Return the data's changes since 2007Q1, for each of TREND_SAMPLES.

    Quantities are net of a quadratic trend that is fitted on that sample.
    """
    levels = dr.load_panel(Path(__file__).with_name("_rannenberg_data.toml")).data
    time = pd.Series(range(len(levels)), levels.index)
    found = {}
    for first, last in TREND_SAMPLES:
        cycles = levels.copy()
        for name in ("GDP", "CP", "I", "L"):
            trend = np.polynomial.Polynomial.fit(time[first:last], levels[name][first:last], 2)
            cycles[name] -= trend(time.to_numpy())
        found[f"{first} to {last}"] = cycles.loc[CRISIS_DATES] - cycles.loc["2007Q1"]
    return found
