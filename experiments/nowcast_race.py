"""Nowcasts of US GDP growth after each month of the quarter, in pseudo real time, 2005-2019."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import _studies
import numpy as np
import pandas as pd
import today
import tomlkit

import datarich as dr
from datarich.errors import IncompletePeriodWarning, NearDuplicateWarning, OutlierWarning
from datarich.panel import read_table
from datarich.panel.transforms import FRED_CODES

FULL, SENSORS, QUARTERLY, AR = "All series", "No FRED-MD", "No monthly data", "AR(1)"
FACTOR_MODELS: dict[str, dict[str, int]] = {
    "DFM, defaults": {},
    "DFM, 4 factors": {"factors": 4, "factor_orders": 2},
}
ORIGINS = ["2004Q4", "2009Q4", "2014Q4"]
QUARTERS = 20
FIRST = "1985Q1"
CRISIS = ["2008Q4", "2009Q2"]
# The factor models are updated on this many months, since older ones have no effect.
WINDOW = 60
Vintage = tuple[pd.DataFrame, pd.DataFrame]


def vintages(origin: str) -> Iterator[tuple[pd.Period, int, Vintage]]:
    """Yield each later quarter and month, with GDP and the monthly data as then known."""
    gdp, monthly = (read_table(path).frame for path in today.data_files(None))
    delays = monthly[::-1].isna().cummin().sum()
    for quarter in pd.period_range(origin, periods=QUARTERS + 1, freq="Q")[1:]:
        for month in (1, 2, 3):
            known = monthly[: quarter.asfreq("M", "start") + month - 1]
            late = np.arange(len(known))[::-1, None] < delays.to_numpy()
            yield quarter, month, (gdp[: quarter - 1], known.mask(late))


def growth(gdp: pd.DataFrame) -> pd.Series:
    return 400 * np.log(gdp["GDPC1"]).diff()


def panel_at(origin: str, arm: str) -> Any:
    """Cut the panel `today` at the origin. The crisis has dated scales only once it is past."""
    document: dict[str, Any] = {"extends": "today", "sample": [FIRST, origin]}
    if arm != FULL:
        document["information"] = False
    document["volatility"] = False if origin < CRISIS[1] else {"periods": CRISIS}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "today.toml"
        path.write_text(tomlkit.dumps(document), encoding="utf-8")
        panel = dr.load_panel(path)
    return panel.select(today.ANCHORS) if arm == QUARTERLY else panel


def model_nowcasts(fit: dr.Fit, origin: str, monthly: bool) -> Iterator[float]:
    """Yield the fit's nowcast for each vintage. Unless `monthly`, it changes once a quarter."""
    for quarter, month, (gdp, months) in vintages(origin):
        if monthly or month == 1:
            if not monthly:
                months = months[: quarter.asfreq("M", "start") - 1]
            forecast = fit.update([gdp, months]).forecast(1, series="GDP", variables="dy")
            value = forecast["series_mean"].sel(series="GDP", time=quarter).item()
        yield value


def ar_nowcasts(origin: str) -> Iterator[float]:
    """Yield an AR(1)'s nowcast for each vintage. It is estimated on the first."""
    for k, (_, _, (gdp, _)) in enumerate(vintages(origin)):
        known = growth(gdp)[FIRST:].to_numpy()
        if k == 0:
            slope, constant = np.polyfit(known[:-1], known[1:], 1)
        yield constant + slope * known[-1]


def stationary(months: pd.DataFrame, origin: str) -> pd.DataFrame:
    """Transform the series by FRED-MD's codes, and drop their outliers.

    An outlier lies ten interquartile ranges from the median, both measured up to the origin.
    """
    _, monthly_file = today.data_files(None)
    codes = read_table(monthly_file).codes
    columns = {}
    steps = {"log": np.log, "diff": pd.Series.diff, "growth": lambda x: x / x.shift() - 1}
    for name, x in months.items():
        for step in FRED_CODES[codes[name]]:
            x = steps[step](x)
        columns[name] = x
    table = pd.DataFrame(columns)[pd.Period(FIRST).asfreq("M", "start") :]
    low, middle, high = table[: pd.Period(origin).asfreq("M")].quantile([0.25, 0.5, 0.75]).values
    return table.mask((table - middle).abs() > 10 * (high - low))


def factor_nowcasts(origin: str, options: dict[str, int]) -> Iterator[float]:
    """Yield a dynamic factor model's nowcast for each vintage. It is estimated at the origin."""
    from statsmodels.tsa.api import DynamicFactorMQ

    fitted = None
    for quarter, _, (gdp, months) in vintages(origin):
        table = stationary(months, origin)
        rates = growth(gdp)[FIRST:]
        if fitted is None:
            past = table[: pd.Period(origin).asfreq("M")]
            model = DynamicFactorMQ(past, endog_quarterly=rates, **options)
            fitted = model.fit(maxiter=200, tolerance=1e-5, disp=False)
        index = pd.period_range(end=quarter.asfreq("M"), periods=WINDOW)
        recent = rates[index[0].asfreq("Q") :]
        later = fitted.apply(table.reindex(index), endog_quarterly=recent)
        yield later.predict(index[-1], information_set="smoothed")["GDPC1"].item()


def race(
    estimate: _studies.Estimate, seed: int, origin: str, arm: str
) -> tuple[dr.Fit, _studies.Rows]:
    """Estimate one model at an origin, and nowcast. The benchmarks run with the smallest model."""
    own_seed = int(np.random.default_rng([seed, int(origin[:4])]).integers(2**32))
    with warnings.catch_warnings():
        for category in (IncompletePeriodWarning, OutlierWarning, NearDuplicateWarning):
            warnings.simplefilter("ignore", category)
        fit = estimate("small_nk", panel_at(origin, arm), seed=own_seed)
        found = {arm: list(model_nowcasts(fit, origin, arm != QUARTERLY))}
    if arm == QUARTERLY:
        found[AR] = list(ar_nowcasts(origin))
        found |= {name: list(factor_nowcasts(origin, x)) for name, x in FACTOR_MODELS.items()}
    gdp_file, _ = today.data_files(None)
    outcomes = growth(read_table(gdp_file).frame)
    rows = [
        {"forecaster": name, "quarter": str(quarter), "month": month}
        | {"nowcast": own[k], "outcome": outcomes[quarter]}
        for k, (quarter, month, _) in enumerate(vintages(origin))
        for name, own in found.items()
    ]
    return fit, {"nowcasts": rows}


def rmse_table(rows: pd.DataFrame) -> pd.DataFrame:
    squares = rows.assign(square=(rows["nowcast"] - rows["outcome"]) ** 2)
    table = squares.pivot_table("square", "forecaster", "month", sort=False) ** 0.5
    return table.rename(columns="After month {}".format).rename_axis(None, axis=1).rename_axis(None)


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    table = rmse_table(results["nowcasts"])
    return [
        f"After one, two and three months, the RMSE with all series is "
        f"{', '.join(f'{x:.2f}' for x in table.loc[FULL] / table.loc[peer])} times that of: {peer}."
        for peer in table.index.drop(FULL)
    ]


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    rows = results["nowcasts"]
    table = rmse_table(rows)
    page.section("Errors")
    page.table(table, "RMSE of GDP growth, in percent at an annual rate.", name="rmse", digits=2)
    last = rows[rows["month"] == 3].assign(quarter=lambda x: pd.PeriodIndex(x["quarter"], freq="Q"))
    paths = last.pivot(index="quarter", columns="forecaster", values="nowcast")
    shown = {"Outcome": last.groupby("quarter")["outcome"].first()}
    shown |= {name: paths[name] for name in (FULL, *FACTOR_MODELS)}
    figure = dr.plot.lines({name: x.rename("GDP growth") for name, x in shown.items()})
    page.figure(figure, "The nowcasts after three months.", name="nowcasts")
    return table.round(2).to_string()


STUDY = _studies.Study(
    name="nowcast_race",
    title="How good is the nowcast?",
    subtitle="US GDP growth, from {count} estimations that each serve for five years.",
    design="Each model is estimated on data from 1985 to the end of 2004, 2009 and 2014. A nowcast "
    "knows GDP to the quarter before, and the monthly series to its month, with the delays that "
    f'they have at the end of the file. "{FULL}" is small_nk on the panel today, and "{SENSORS}" '
    f'has only its anchors and sensors. "{QUARTERLY}" has the four anchors, to the quarter before. '
    "The DFMs are statsmodels' DynamicFactorMQ on GDP and all the monthly series: with its "
    "defaults, which give one factor, and with four factors in a VAR(2). The data are revised "
    "ones, and the model was written later: this is not a real-time test.",
    unit="origin",
    arm="panel",
    arms=[FULL, SENSORS, QUARTERLY],
    units=lambda count: ORIGINS[:count],
    replications=len(ORIGINS),
    most=len(ORIGINS),
    seed=2020,
    tables=["nowcasts"],
    prepare=lambda _: race,
    findings=findings,
    details=details,
)
run = STUDY.run
