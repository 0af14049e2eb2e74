"""The United States from 1985 to today: the pandemic's shocks, a nowcast, and last month's news."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich.bundled import bundled_folder
from datarich.panel import read_table
from datarich.running.workers import end_kept_workers

SEED = 2020
ANCHORS = ["GDP", "inflation", "rate", "unemployment"]
EPISODES = {"GDP": ("growth", "2020Q2", "2020Q2"), "inflation": ("inflation", "2021Q2", "2022Q4")}
FIRST_SHOWN = 2018
# FRED-MD's slowest series are this many months behind its last row.
LONGEST_DELAY = 3


def run(
    out: Path,
    data: str | Sequence[str] | None = None,
    *,
    accept: Sequence[str] | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> int:
    """Estimate into `out`, print the nowcast, and write report.html.

    `data` is a newer FRED-MD file, a newer file of GDPC1, or both.
    """
    path = Path(out) / "today.nc"
    gdp, monthly = data_files(data)
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"sampler": sampler, "scheduler": scheduler, "workers": workers, "accept": accept}
    estimate = estimator([path], SEED, resume, overwrite, **options)
    fit = estimate("small_nk", dr.load_panel("today", [gdp, monthly]), path)
    print(f"{fit.convergence.message}\n", flush=True)
    report, points = write_report(fit, gdp, monthly, path.with_name("report.html"), overwrite)
    print(*points, f"The report is {report}", sep="\n")
    return unconverged([fit])


def data_files(data: str | Sequence[str] | None) -> tuple[Path, Path]:
    """Return the file of GDP and the monthly file. Each is bundled unless another is given."""
    folder = bundled_folder("panels") / "data"
    files = [data] if isinstance(data, str | Path) else data
    given: dict[str, Path] = {}
    for file in map(Path, files or ()):
        columns = read_table(file).frame.columns
        kind = "GDP" if list(columns) == ["GDPC1"] else "FRED-MD"
        if kind in given or (kind == "FRED-MD" and ("PAYEMS" not in columns or "GDPC1" in columns)):
            raise dr.DatarichError(
                f"{file}: today takes one FRED-MD file, one file with the single column GDPC1, or "
                "one of each. For other data, write a panel file that extends the panel today."
            )
        given[kind] = file
    return given.get("GDP", folder / "us_gdp.csv"), given.get("FRED-MD", folder / "fred_md.csv")


def a_month_earlier(monthly: pd.DataFrame) -> pd.DataFrame:
    """Return the table without the last value of each series that is still published."""
    older = monthly.copy()
    for name, column in monthly.items():
        last = column.last_valid_index()
        if last in monthly.index[-1 - LONGEST_DELAY :]:
            older.loc[last, name] = None
    return older


def write_report(
    fit: Any, gdp: Path, monthly: Path, path: Path, overwrite: bool = False
) -> tuple[Path, list[str]]:
    """Write the report. Return its path and its main points."""
    index = fit.panel.data.index
    plot = dr.plot
    months = read_table(monthly).frame
    end_kept_workers()  # the report needs their memory
    page = dr.Report(
        "The United States, to today",
        f"A small New Keynesian model, estimated on {len(fit.panel.series)} series from {index[0]} "
        f"to {index[-1]}. Growth and inflation are quarterly, in percent at an annual rate.",
    )
    page.verdicts(fit)
    older = [gdp, a_month_earlier(months)]
    points = page.nowcast(fit, [gdp, monthly], since=older, series=ANCHORS)
    page.text(
        f"The newer data run to {months.index[-1]}. The older ones are the same, less the last "
        "value of each monthly series. So they show no data revisions, for which datarich nowcast "
        "--since takes an earlier month's file. Both use one estimation, on the newer data."
    )

    page.text(
        "In pseudo real time the sensors carry this nowcast, and FRED-MD's other series make it a "
        "little worse. datarich run nowcast_race gives the figures."
    )

    page.section("The pandemic, and the inflation after it")
    findings = list(_findings(fit))
    page.points(findings)
    page.figure(_zoomed(plot.smoothed_shocks(fit), index), name="recent shocks")
    for name in ("inflation", "GDP", "unemployment"):
        figure = plot.historical_decomposition(fit, series=name)
        page.figure(_zoomed(figure, index), name=f"recent {name}")
    page.text(
        "The federal funds rate is left out while it was at its lower bound. The model's rate is "
        "then what its rule would have set, and it knows nothing of the bound, of asset purchases "
        "or of fiscal policy. Those fall to the demand and the policy shock."
    )
    page.figure(plot.fitted_series(fit, ANCHORS), name="anchors")
    page.scales(fit)
    page.section("Parameters")
    table = fit.summary().loc[list(fit.model.priors), ["mean", "sd", "q05", "q95", "ess", "rhat"]]
    caption = "The model's parameters. For all the other results, run datarich report on the fit."
    page.table(table, caption, name="parameters", digits=dict.fromkeys(table, 3) | {"ess": 0})
    page.modes(fit)
    page.information(fit)
    return page.save(path, overwrite=overwrite), [*findings, *points]


def _zoomed(figure: Any, index: pd.Index) -> Any:
    step = 2 if len(figure.axes) > 2 else 1
    for ax in figure.axes:
        ax.set_xlim(FIRST_SHOWN - 0.2, index[-1].year + index[-1].quarter / 4)
        ax.set_xticks(range(FIRST_SHOWN, index[-1].year + 1, step))
    return figure


def _findings(fit: Any) -> Iterator[str]:
    titles = fit.model.long_names
    for name, (words, first, last) in EPISODES.items():
        parts = fit.historical_decomposition(series=name).sel(statistic="mean").squeeze(drop=True)
        parts = parts.transpose("time", ...).to_pandas()[first:last].mean()
        shocks = parts[list(fit.model.shocks)].sort_values(key=abs, ascending=False)
        told = ", ".join(f"{titles[x].lower()} {value:+.1f}" for x, value in shocks.items())
        when = f"In {first}" if first == last else f"From {first} to {last}, on average"
        yield (
            f"{when}, {words} was {fit.panel.data[name][first:last].mean():.1f}. The shocks' parts "
            f"in its gap from the mean: {told}."
        ).replace(" -", " −")
