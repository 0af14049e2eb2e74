"""Do the extra series forecast better? Recursive forecasts of Case A, Case B and an AR(1)."""

import json
import math
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import _studies
import numpy as np
import pandas as pd
from scipy import stats

import datarich as dr
from datarich import analysis
from datarich.errors import plural

A, B, AR, JOINT = "Case A", "Case B", "AR(1)", "All together"
ORIGINS = pd.period_range("1999Q4", "2009Q2", freq="Q")
HORIZON = 4
SHOWN = (1, 4)
TRENDS = ("demean", "linear_trend", "hp")


def origins(count: int) -> list[str]:
    """Return `count` forecast origins, evenly spread from the first to the last."""
    return [str(x) for x in ORIGINS[np.linspace(0, len(ORIGINS) - 1, count).round().astype(int)]]


def prepare(_: _studies.Setup) -> _studies.Work:
    panels = {A: dr.load_panel("case_a"), B: dr.load_panel("case_b")}
    return partial(race, dr.load_model("bgg_gk"), panels, with_trends("case_a"))


def with_trends(name: str) -> pd.DataFrame:
    """Load a bundled panel's series in the same units, with their means and trends left in."""
    lines = [f'extends = "{name}"']
    for label, series in dr.load_panel(name).series.items():
        kept = [step for step in series.transform if step not in TRENDS]
        lines += [f"[series.{label}]", f"transform = {json.dumps(kept)}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "with_trends.toml"
        path.write_text("\n".join(lines), encoding="utf-8")
        return dr.load_panel(path).data


def outcomes_after(known: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    """Return the values after the origin, less the origin's trend continued in a straight line.

    `known` is detrended at the origin, and `whole` not at all. The line is exact for a mean or a
    linear trend, and is how the HP trend continues where there are no data. As it is known at the
    origin, an error in forecasting this outcome is the error in forecasting the series itself.
    """
    trend = (whole.loc[known.index] - known[whole.columns]).to_numpy()
    future = whole.loc[known.index[-1] + 1 :].head(HORIZON)
    return future - (trend[-1] + np.outer(np.arange(1, len(future) + 1), trend[-1] - trend[-2]))


def race(
    model: Any,
    panels: dict[str, Any],
    whole: pd.DataFrame,
    estimate: _studies.Estimate,
    seed: int,
    origin: str,
    case: str,
) -> tuple[dr.Fit, _studies.Rows]:
    """Estimate one case at one origin, and score its forecasts. The AR(1) is scored with Case B."""
    date = pd.Period(origin, "Q")
    known = {label: panels[label].until(date) for label in (A, case)}
    outcomes = outcomes_after(known[A].data, whole)
    rng = np.random.default_rng([seed, date.ordinal])
    seeds = {label: int(rng.integers(2**32)) for label in panels}
    fit = estimate(model, known[case], seed=seeds[case])
    scores = analysis.log_scores(fit, outcomes).sel(series=list(outcomes))
    results = [scores[x].values.T for x in ("error", "log_score", "joint_log_score")]
    rows = _rows(case, outcomes, *results)
    if case == B:
        benchmark = _rows(AR, outcomes, *autoregressions(known[A].data[outcomes.columns], outcomes))
        rows += [row | {"converged": True} for row in benchmark]  # least squares has no chains
    return fit, {"forecasts": rows}


def _rows(
    forecaster: str, outcomes: pd.DataFrame, errors: np.ndarray, each: np.ndarray, joint: np.ndarray
) -> list[dict[str, Any]]:
    columns = ["forecaster", "horizon", "series", "error", "log_score"]
    return [
        dict(zip(columns, (forecaster, h + 1, *cell), strict=True))
        for h in range(len(outcomes))
        for cell in [*zip(outcomes, errors[h], each[h], strict=True), (JOINT, np.nan, joint[h])]
    ]


def autoregressions(known: pd.DataFrame, outcomes: pd.DataFrame) -> list[np.ndarray]:
    """Forecast with least-squares AR(1)s whose residuals are correlated.

    Return the errors and the log scores, each (horizon, series), and the joint log scores,
    (horizon,).
    """
    pairs = [pd.concat([known[x].shift(), known[x]], axis=1).dropna().to_numpy() for x in known]
    slope, constant = np.array([np.polyfit(x[:, 0], x[:, 1], 1) for x in pairs]).T
    noise = (known - constant - slope * known.shift()).dropna().cov().to_numpy()
    mean, covariance = known.iloc[-1].to_numpy(), np.zeros_like(noise)
    steps = []
    for outcome in outcomes.to_numpy():
        mean, covariance = constant + slope * mean, np.outer(slope, slope) * covariance + noise
        each = stats.norm.logpdf(outcome, mean, np.sqrt(np.diag(covariance)))
        joint = stats.multivariate_normal.logpdf(outcome, mean, covariance)
        steps.append((outcome - mean, each, joint))
    return [np.array(part) for part in zip(*steps, strict=True)]


def _by_origin(scores: pd.DataFrame, horizon: int, measure: str) -> dict[str, pd.DataFrame]:
    """Return a table for each series, with origins as rows and forecasters as columns."""
    rows = scores[scores["horizon"] == horizon].dropna(subset=measure)
    return {
        str(name): own.pivot(index="origin", columns="forecaster", values=measure)[[A, B, AR]]
        for name, own in rows.groupby("series", sort=False)
    }


def rmse_table(scores: pd.DataFrame, horizon: int) -> pd.DataFrame:
    errors = _by_origin(scores, horizon, "error")
    table = pd.DataFrame({name: (own**2).mean() ** 0.5 for name, own in errors.items()}).T
    return table.assign(**{"B / A": table[B] / table[A]}).rename_axis(columns=None)


def score_table(scores: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Tabulate the mean log scores, and Case B's lead with its Newey-West standard error."""
    rows = {}
    for name, own in _by_origin(scores, horizon, "log_score").items():
        lead = own[B] - own[A]
        dates = pd.PeriodIndex(own.index, freq="Q").asi8
        gap = np.diff(dates).min()
        error = newey_west(lead.to_numpy(), gap * (math.ceil(horizon / gap) + 1) - 1, dates)
        rows[name] = own.mean().to_dict() | {"B − A": lead.mean(), "SE": error}
    return pd.DataFrame(rows).T


def newey_west(values: np.ndarray, lags: int, times: np.ndarray | None = None) -> float:
    """Return the Newey-West standard error of a mean, with Bartlett's weights.

    `times` places the values, so that two with a left-out origin between are not neighbours.
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    count = len(values)
    places = np.arange(count) if times is None else times - times.min()
    centred = np.bincount(places, values - values.mean())
    return math.sqrt(S_hac_simple(centred, lags).item() / (count * (count - 1)))


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    scores = results["forecasts"]
    printed = []
    names = {name: x.long_name for name, x in dr.load_panel("case_a").series.items()}
    for horizon in range(1, HORIZON + 1):
        rmse = rmse_table(scores, horizon).rename(index=names)
        page.section(_ahead(horizon))
        if horizon in SHOWN:
            ratios = rmse[[A, B]].div(rmse[AR], axis=0)
            figure = dr.plot.bars(ratios, xlabel="RMSE over that of the AR(1)")
            figure.axes[0].axvline(1, color="0.2", linewidth=0.8, linestyle="--")
            page.figure(figure, "Left of the dashed line, the model beats the AR(1).")
            both = {"RMSE": rmse_table(scores, horizon), "Log score": score_table(scores, horizon)}
            text = pd.concat(both, axis=1).to_string(float_format="{:.2f}".format, na_rep="")
            printed.append(f"Horizon {horizon}\n{text}\n")
        captions = {
            "rmse": "RMSE, in percent or annual percentage points.",
            "log_score": "mean log predictive density; higher is better. SE is the Newey-West "
            "standard error of Case B's lead, over origins.",
        }
        tables = rmse, score_table(scores, horizon).rename(index=names)
        for (name, caption), table in zip(captions.items(), tables, strict=True):
            caption = f"{_ahead(horizon)}: {caption}"
            folded = horizon not in SHOWN
            page.table(table, caption, name=f"{name}_{horizon}", digits=2, folded=folded)
    page.section("When the lead arose")
    joint = {_ahead(h): _by_origin(scores, h, "log_score")[JOINT] for h in SHOWN}
    leads = {
        label: pd.DataFrame({k: (x[label] - x[A]).cumsum() for k, x in joint.items()}).set_axis(
            pd.PeriodIndex(scores["origin"].unique(), freq="Q")
        )
        for label in (B, AR)
    }
    caption = "The joint log score less that of Case A, summed over the origins used so far."
    # Case A has no line, but keeps its place so that colours hold across figures.
    figure = dr.plot.lines({A: pd.DataFrame()} | leads, xlabel="Origin")
    page.figure(figure, caption, name="leads")
    return "\n".join(printed)


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    return [_finding(results["forecasts"], horizon) for horizon in SHOWN]


def _ahead(horizon: int) -> str:
    return f"{horizon} {plural(horizon, 'quarter')} ahead"


def _finding(scores: pd.DataFrame, horizon: int) -> str:
    rmse = rmse_table(scores, horizon)
    joint = score_table(scores, horizon).loc[JOINT]
    return (
        f"{_ahead(horizon)}, Case B has a lower RMSE than Case A in {(rmse[B] < rmse[A]).sum()} of "
        f"{len(rmse)} series. Case A beats the AR(1) in {(rmse[A] < rmse[AR]).sum()} and Case B in "
        f"{(rmse[B] < rmse[AR]).sum()}. Mean joint log scores are {joint[A]:.2f} for Case A, "
        f"{joint[B]:.2f} for Case B and {joint[AR]:.2f} for the AR(1). Case B less Case A is "
        f"{joint['B − A']:+.2f}, with a standard error of {joint['SE']:.2f}."
    ).replace(" -", " −")


STUDY = _studies.Study(
    name="forecast_race",
    title="Do the extra series forecast better?",
    subtitle=f"Case A, Case B and an AR(1), estimated anew at {{count}} origins from {ORIGINS[0]} "
    f"to {ORIGINS[-1]}, and scored on Case A's series.",
    design="Each fit sees the data from 1985Q2 to its origin, with means and trends "
    "fitted on those data alone. Its target is the later value of a series, less the origin's "
    "trend carried on in a straight line. An error is therefore the error in the series "
    "itself, trend included, and all three forecasters have the same target. The trend is "
    "taken as certain, so every density is too narrow at long horizons. The data are revised "
    "ones, and the model and its priors date from 2011: this is not a real-time test. The "
    "AR(1)s are fitted by least squares, and their densities ignore parameter uncertainty.",
    unit="origin",
    arm="case",
    arms=[A, B],
    units=origins,
    replications=len(ORIGINS),
    most=len(ORIGINS),
    seed=2011,
    tables=["forecasts"],
    prepare=prepare,
    findings=findings,
    details=details,
    caveat="Leaving them out can select: an origin that is hard to fit, as in a crisis, may also "
    "be one from which the models forecast badly.",
)
run = STUDY.run
