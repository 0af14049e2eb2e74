"""Do the extra series forecast better? Recursive forecasts of Case A, Case B and an AR(1)."""

import json
import math
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import _studies
import numpy as np
import pandas as pd
from scipy import stats

import datarich as dr
from datarich import analysis

A, B, AR, JOINT = "Case A", "Case B", "AR(1)", "All together"
ORIGINS = pd.period_range("1999Q4", "2009Q2", freq="Q")
HORIZON, SHOWN = 4, (1, 4)
TRENDS = ("demean", "linear_trend", "hp")
SHORT = {"chains": 2, "warmup": 150, "draws": 200}


def run(
    out: Path,
    *,
    replications: int = 20,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 2011,
    sampler: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> None:
    """Forecast from `replications` evenly spread origins, and write CSV files and report.html."""
    _studies.check(replications, 2, len(ORIGINS), seed)
    options = _studies.settings(SHORT, draws=draws, warmup=warmup, chains=chains, sampler=sampler)
    out, panels = Path(out), {A: dr.load_panel("case_a"), B: dr.load_panel("case_b")}
    origins = ORIGINS[np.linspace(0, len(ORIGINS) - 1, replications).round().astype(int)]
    work = partial(race, dr.load_model("bgg_gk"), panels, with_trends("case_a"), options, seed)
    parts = dr.parallel_map(work, list(origins), workers=workers, scheduler=scheduler)
    scores, fits = (pd.concat(tables, ignore_index=True) for tables in zip(*parts, strict=True))
    out.mkdir(parents=True, exist_ok=True)
    dr.to_csv(scores.set_index("origin"), out / "forecasts.csv")
    dr.to_csv(fits.set_index("origin"), out / "fits.csv")
    report = write_report(panels[A], scores, fits, options, out / "report.html")
    for horizon in SHOWN:
        tables = [rmse_table(scores, horizon), score_table(scores, horizon)]
        table = pd.concat(tables, axis=1, keys=["RMSE", "Log score"])
        print(f"Horizon {horizon}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}\n")
    print(_studies.verdict(fits, options), f"The report is {report}", sep="\n")


def with_trends(name: str) -> pd.DataFrame:
    """A bundled panel's series in the same units, with their means and trends left in."""
    lines = [f'extends = "{name}"']
    for label, series in dr.load_panel(name).series.items():
        kept = [step for step in series.transform if step not in TRENDS]
        lines += [f"[series.{label}]", f"transform = {json.dumps(kept)}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "with_trends.toml"
        path.write_text("\n".join(lines), encoding="utf-8")
        return dr.load_panel(path).data


def outcomes_after(known: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    """What came next, less the origin's own trend carried on in a straight line.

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
    options: dict[str, Any],
    seed: int,
    origin: pd.Period,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores of one origin's forecasts, and how well its fits converged."""
    known = {label: panel.until(origin) for label, panel in panels.items()}
    outcomes = outcomes_after(known[A].data, whole)
    rng, results, fits = np.random.default_rng([seed, origin.ordinal]), {}, []
    for label, panel in known.items():
        with warnings.catch_warnings():
            # The report gives the convergence of all the fits in one table.
            warnings.filterwarnings("ignore", ".*(NOT CONVERGED|not converged)")
            fit = dr.estimate(model, panel, seed=int(rng.integers(2**32)), **options)
            scores = analysis.log_scores(fit, outcomes).sel(series=list(outcomes))
        results[label] = [scores[x].values.T for x in ("error", "log_score", "joint_log_score")]
        state = fit.convergence
        quality = {"rhat": state.worst_rhat, "ess": state.least_ess}
        counts = {"converged": state.converged, "divergences": state.divergences}
        fits.append({"origin": str(origin), "case": label} | quality | counts)
    results[AR] = autoregressions(known[A].data[outcomes.columns], outcomes)
    rows = [
        (str(origin), label, h + 1, *cell)
        for label, (errors, each, joint) in results.items()
        for h in range(len(outcomes))
        for cell in [*zip(outcomes, errors[h], each[h], strict=True), (JOINT, np.nan, joint[h])]
    ]
    columns = ["origin", "forecaster", "horizon", "series", "error", "log_score"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(fits)


def autoregressions(known: pd.DataFrame, outcomes: pd.DataFrame) -> list[np.ndarray]:
    """Errors, log scores and joint log scores of least-squares AR(1)s with correlated residuals."""
    pairs = [pd.concat([known[x].shift(), known[x]], axis=1).dropna().to_numpy() for x in known]
    slope, constant = np.array([np.polyfit(x[:, 0], x[:, 1], 1) for x in pairs]).T
    noise = (known - constant - slope * known.shift()).dropna().cov().to_numpy()
    mean, covariance, steps = known.iloc[-1].to_numpy(), 0 * noise, []
    for outcome in outcomes.to_numpy():
        mean, covariance = constant + slope * mean, np.outer(slope, slope) * covariance + noise
        each = stats.norm.logpdf(outcome, mean, np.sqrt(np.diag(covariance)))
        joint = stats.multivariate_normal.logpdf(outcome, mean, covariance)
        steps.append((outcome - mean, each, joint))
    return [np.array(part) for part in zip(*steps, strict=True)]


def _by_origin(scores: pd.DataFrame, horizon: int, measure: str) -> dict[str, pd.DataFrame]:
    """For each series, a row an origin and a column a forecaster."""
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
    """Mean log scores, and Case B's lead with its Newey-West standard error."""
    rows = {}
    for name, own in _by_origin(scores, horizon, "log_score").items():
        lead, gap = own[B] - own[A], np.diff(pd.PeriodIndex(own.index, freq="Q").asi8).min()
        error = newey_west(lead.to_numpy(), math.ceil(horizon / gap))
        rows[name] = own.mean().to_dict() | {"B − A": lead.mean(), "SE": error}
    return pd.DataFrame(rows).T


def newey_west(values: np.ndarray, lags: int) -> float:
    """The standard error of a mean, with Bartlett's weights."""
    centred, n = values - values.mean(), len(values)
    weights = np.maximum(1 - np.abs(np.subtract.outer(range(n), range(n))) / (lags + 1), 0)
    return float(np.sqrt(centred @ weights @ centred / (n * (n - 1))))


def write_report(
    panel: Any, scores: pd.DataFrame, fits: pd.DataFrame, options: dict[str, Any], path: Path
) -> Path:
    origins, names = fits["origin"].unique(), {k: x.long_name for k, x in panel.series.items()}
    page = dr.Report(
        "Do the extra series forecast better?",
        f"Case A, Case B and an AR(1), estimated anew at {len(origins)} origins from {origins[0]} "
        f"to {origins[-1]}, and scored on Case A's {len(names)} series.",
    )
    page.section("Main findings")
    page.points([_studies.verdict(fits, options), *(_finding(scores, h) for h in SHOWN)])
    page.section("What is forecast")
    page.text(
        f"Each fit sees the data from {panel.data.index[0]} to its origin, with means and trends "
        "fitted on those data alone. Its target is the later value of a series, less the origin's "
        "trend carried on in a straight line. An error is therefore the error in the series "
        "itself, trend included, and all three forecasters have the same target. The trend is "
        "taken as certain, so every density is too narrow at long horizons. The data are revised "
        "ones, and the model and its priors date from 2011: this is not a real-time test. The "
        "AR(1)s are fitted by least squares, and their densities ignore parameter uncertainty."
    )
    for horizon in range(1, HORIZON + 1):
        rmse = rmse_table(scores, horizon).rename(index=names)
        page.section(_ahead(horizon))
        if horizon in SHOWN:
            ratios = rmse[[A, B]].div(rmse[AR], axis=0)
            figure = dr.plot.bars(ratios, xlabel="RMSE over that of the AR(1)")
            figure.axes[0].axvline(1, color="0.2", linewidth=0.8, linestyle="--")
            page.figure(figure, "Left of the dashed line, the model beats the AR(1).")
        captions = {
            "rmse": "RMSE, in percent or annual percentage points.",
            "log_score": "mean log predictive density; higher is better. SE is the Newey-West "
            "standard error of Case B's lead, over origins.",
        }
        tables = rmse, score_table(scores, horizon).rename(index=names)
        for (name, caption), table in zip(captions.items(), tables, strict=True):
            caption, folded = f"{_ahead(horizon)}: {caption}", horizon not in SHOWN
            page.table(table, caption, name=f"{name}_{horizon}", digits=2, folded=folded)
    page.section("When the lead arose")
    joint = {_ahead(h): _by_origin(scores, h, "log_score")[JOINT] for h in SHOWN}
    leads = {
        label: pd.DataFrame({k: (x[label] - x[A]).cumsum() for k, x in joint.items()}).set_axis(
            pd.PeriodIndex(origins, freq="Q")
        )
        for label in (B, AR)
    }
    caption = "The joint log score less that of Case A, summed over the origins so far."
    # Case A has no line, but keeps its place so that colours hold across figures.
    figure = dr.plot.lines({A: pd.DataFrame()} | leads, xlabel="Origin")
    page.figure(figure, caption, name="leads")
    _studies.add_convergence(page, fits, "case")
    return page.save(path)


def _ahead(horizon: int) -> str:
    return f"{horizon} quarter{'s' * (horizon > 1)} ahead"


def _finding(scores: pd.DataFrame, horizon: int) -> str:
    rmse, joint = rmse_table(scores, horizon), score_table(scores, horizon).loc[JOINT]
    return (
        f"{_ahead(horizon)}, Case B has a lower RMSE than Case A in {(rmse[B] < rmse[A]).sum()} of "
        f"{len(rmse)} series. Case A beats the AR(1) in {(rmse[A] < rmse[AR]).sum()} and Case B in "
        f"{(rmse[B] < rmse[AR]).sum()}. Mean joint log scores are {joint[A]:.2f} for Case A, "
        f"{joint[B]:.2f} for Case B and {joint[AR]:.2f} for the AR(1). Case B less Case A is "
        f"{joint['B − A']:+.2f}, with a standard error of {joint['SE']:.2f}."
    ).replace(" -", " −")
