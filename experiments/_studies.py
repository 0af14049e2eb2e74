"""What the studies share: many fits that are saved as they go, and used only if they converge.

A study has units, such as simulated samples, and fits each unit once for each of its arms, such
as treatments. A fit's random numbers depend only on the seed, the unit and the arm, so the fits
can be made in any order and over any number of resumed runs.
"""

import json
import math
import os
import platform
import textwrap
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from _study_store import Rows, Store, choose_store

import datarich as dr
from datarich import outputs
from datarich.analysis.checks.findings import ACCEPTABLE
from datarich.errors import ConvergenceWarning, DatarichWarning, notify
from datarich.running.workers import end_kept_workers

Estimate = Callable[..., dr.Fit]
# Takes `estimate`, the study's seed, a unit and an arm. Returns the fit and its rows of results.
Work = Callable[[Estimate, int, Any, str], tuple[dr.Fit, Rows]]
Tables = dict[str, pd.DataFrame]

FIT_OPTIONS = ("draws", "warmup", "chains", "sampler")
LEAST_USED = 2  # for a standard error
MOST_PRINTED = 10
FITS_A_ROUND = 4  # for each worker that cannot save its own results


@dataclass(frozen=True)
class Setup:
    """What a study's `prepare` needs of the command, to write a file or make a fit of its own."""

    out: Path
    overwrite: bool = False
    workers: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True, kw_only=True)
class Study:
    """A study's design. `findings` and `details` see only the rows that may be used.

    unit, arm : the names of the columns that label a fit
    units : takes the number of replications, and returns their labels
    tables : the names of the tables that the work gives rows for, beside "fits"
    prepare : takes a `Setup`, and returns the function that makes one fit
    findings, details : take the tables, and the number of units that were left out of them.
        `details` adds sections to the page, and returns the text for the terminal
    caveat : what leaving units out does to the findings
    """

    name: str
    title: str
    subtitle: str
    design: str
    unit: str = "replication"
    arm: str
    arms: Sequence[str]
    units: Callable[[int], Sequence[Any]] = range
    replications: int
    least: int = 2
    most: int = 100_000
    seed: int = 1
    tables: Sequence[str]
    prepare: Callable[[Setup], Work]
    findings: Callable[[Tables, int], list[str]]
    details: Callable[[dr.Report, Tables, int], str]
    caveat: str = (
        "Leaving them out can select: a sample that is hard to fit may also be one on which the "
        "estimates are poor."
    )

    def run(
        self,
        out: Path,
        *,
        replications: int | None = None,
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
        """Make the fits, write their results as CSV files, and write report.html.

        Return how many fits gave up short of convergence. With `draws`, none does.
        """
        given = {"replications": replications, "seed": seed, "sampler": sampler}
        given |= {"draws": draws, "warmup": warmup, "chains": chains}
        given = {name: value for name, value in given.items() if value is not None}
        self._check(given, workers)
        out = Path(out)
        defaults = {"replications": self.replications, "seed": self.seed}
        paths = {name: out / f"{name}.csv" for name in ("fits", *self.tables)}
        folder, report = out / f"{self.name}.checkpoint", out / "report.html"
        store = choose_store(folder, list(paths.values()), defaults, given, resume, overwrite)
        outputs.check_outputs([report], overwrite, outputs.is_report)
        work = self.prepare(Setup(out, overwrite, workers, scheduler))
        store.begin()
        jobs = [(u, arm) for u in self.units(store.settings["replications"]) for arm in self.arms]
        tables = self._tables(jobs, gather(work, store, jobs, workers, scheduler))
        texts = {paths[name]: dr.to_csv(t.set_index(self.unit)) for name, t in tables.items()}
        outputs.write_outputs(
            {p: text.encode() for p, text in texts.items()}, store.writer, overwrite
        )
        text = self._report(tables, store.settings, report, overwrite)
        store.describe(finished=True)
        print(text)
        return 0 if "draws" in store.settings else int((~tables["fits"]["converged"]).sum())

    def _check(self, given: dict[str, Any], workers: int | None) -> None:
        """Refuse a mistyped option before it can cost the saved results."""
        if workers is not None and workers < 1:
            raise dr.DatarichError(f"--workers must be 1 or more, not {workers}.")
        count = given.get("replications", self.least)
        if not self.least <= count <= self.most:
            raise dr.DatarichError(
                f"--replications must be from {self.least} to {self.most:,}, not {count}."
            )
        for name, least in {"seed": 0, "warmup": 0, "draws": 1, "chains": 1}.items():
            if given.get(name, least) < least:
                raise dr.DatarichError(f"--{name} must be {least} or more, not {given[name]}.")

    def _tables(self, jobs: list[tuple[Any, str]], results: list[Rows]) -> Tables:
        """Collect the jobs' rows into tables.

        Each row says whether its fit `converged`, and whether the findings have `used` it.
        """
        rows: Rows = {}
        for (unit, arm), result in zip(jobs, results, strict=True):
            (fit,) = result["fits"]
            for name, own in (result | {"fits": [{self.arm: arm} | fit]}).items():
                rows.setdefault(name, []).extend(
                    {self.unit: unit} | row | {"converged": row.get("converged", fit["converged"])}
                    for row in own
                )
        tables = {name: pd.DataFrame(own) for name, own in rows.items()}
        # Arms are compared on the same units, so one short fit takes its whole unit out.
        whole = tables["fits"].groupby(self.unit)["converged"].all()
        used = whole & (whole.sum() >= _needed(len(whole)))
        return {name: t.assign(used=t[self.unit].map(used)) for name, t in tables.items()}

    def _report(self, tables: Tables, settings: dict[str, Any], path: Path, overwrite: bool) -> str:
        """Write the page, and return the text for the terminal."""
        fits = tables["fits"]
        used = {name: t[t["used"]] for name, t in tables.items()}
        count = fits[self.unit].nunique()
        concludes = fits["used"].any()
        left_out = count - used["fits"][self.unit].nunique()
        verdict = self._verdict(fits, settings)
        findings = self.findings(used, left_out) if concludes else []
        end_kept_workers()  # the report needs their memory
        page = dr.Report(self.title, self.subtitle.format(count=f"{count:,}"))
        page.section("Main findings")
        page.points([*verdict, *findings])
        page.section("Design")
        page.text(self.design)
        printed = [self.details(page, used, left_out), *findings, ""] if concludes else []
        page.section("Convergence")
        table = convergence_table(fits, self.arm)
        caption = "Each fit's worst R-hat and least effective sample size, over all its parameters."
        digits = {name: 3 if "R-hat" in name else 0 for name in table}
        page.table(table, caption, name="convergence", digits=digits)
        if short := self._shortfalls(fits):
            page.text("These fits fell short. fits.csv, beside this page, has a row for every fit.")
            page.points(short)
        printed += [verdict[0], *(f"  {textwrap.shorten(x, 200)}" for x in short[:MOST_PRINTED])]
        if len(short) > MOST_PRINTED:
            printed.append(f"  ... and {len(short) - MOST_PRINTED:,} more, which the report lists.")
        page.save(path, overwrite=overwrite)
        return "\n".join([*printed, *verdict[1:], f"The report is {path}"])

    def _verdict(self, fits: pd.DataFrame, settings: dict[str, Any]) -> list[str]:
        """Say how many fits converged, and which units the findings therefore use."""
        whole = fits.groupby(self.unit)["converged"].all()
        short = (~fits["converged"]).sum()
        share = f"{whole.sum():,} of the {len(whole):,} {self.unit}s"
        lines = [
            f"{len(fits) - short:,} of the {len(fits):,} fits meet the convergence targets"
            + (f", and {short:,} fell short." if short else ".")
        ]
        if not fits["used"].any():
            lines.append(
                f"No conclusion is drawn. Every fit converged in {share}, and findings need at "
                f"least {_needed(len(whole)):,}: half of them, and no fewer than {LEAST_USED}."
            )
        elif short:
            text = f"The findings use the {share} in which every fit converged."
            if len(self.arms) > 1:
                text += (
                    f" The others are left out whole, so that each {self.arm} has the same ones."
                )
            lines.append(f"{text} {self.caveat}")
        flags = [f"--{name}" for name in FIT_OPTIONS if name in settings]
        if short and flags:
            lines.append(
                f"The fits were set by {', '.join(flags)}. By default each runs until it "
                "converges: start the study afresh, leaving those options out."
            )
        return lines

    def _shortfalls(self, fits: pd.DataFrame) -> list[str]:
        """Say which fits fell short, and why, without their advice, which does not suit a study."""
        return [
            f"{self.unit.capitalize()} {fit[self.unit]}, {fit[self.arm]}: "
            + fit["message"].partition(" To try:")[0]
            for fit in fits[~fits["converged"]].to_dict("records")
        ]


def _needed(units: int) -> int:
    """Return how many units must converge for a study to have findings.

    Findings from a minority of the units would describe the easy ones, not the design.
    """
    return max(LEAST_USED, math.ceil(units / 2))


def convergence_table(fits: pd.DataFrame, by: str) -> pd.DataFrame:
    """Summarise the fits' convergence, for each value of the column `by`.

    `fits` has a row for each fit, with the columns converged, used, rhat, ess and divergences.
    """
    groups = fits.groupby(by, sort=False)
    columns = {
        "Fits": groups.size(),
        "Converged": groups["converged"].sum(),
        "Used": groups["used"].sum(),
        "Worst R-hat, median": groups["rhat"].median(),
        "Worst R-hat, largest": groups["rhat"].max(),
        "Least ESS, median": groups["ess"].median(),
        "Least ESS, smallest": groups["ess"].min(),
        "Divergences": groups["divergences"].sum(),
    }
    return pd.DataFrame(columns).rename_axis(by.capitalize())


def gather(
    work: Work,
    store: Store,
    jobs: list[tuple[Any, str]],
    workers: int | None,
    scheduler: str | None,
) -> list[Rows]:
    """Return the results of every job, making the fits that the store lacks."""
    results = {job: rows for job in jobs if (rows := store.load(job)) is not None}
    if results:
        notify(f"going on from {len(results):,} finished fits of {len(jobs):,}.")
    spread = partial(dr.parallel_map, workers=workers, scheduler=scheduler)
    while waiting := [job for job in jobs if job not in results]:
        if scheduler is not None:
            # Results come back when a map ends, so workers that cannot save them get short maps.
            seen = dict(spread(partial(_look, store), waiting, progress=False))
            if not all(seen.values()):
                waiting = waiting[: FITS_A_ROUND * len(seen)]
        for job, rows in zip(waiting, spread(partial(fits, work, store), waiting), strict=True):
            if store.load(job) is None:
                store.save(job, rows)
            results[job] = rows
    return [results[job] for job in jobs]


def _look(store: Store, _: object) -> tuple[tuple[str, int], bool]:
    """Return which worker this is, by its host and process, and whether it can write to `store`."""
    return (platform.node(), os.getpid()), store.is_here()


def fits(work: Work, store: Store, job: tuple[Any, str]) -> Rows:
    """Make one of the fits, on a worker. The progress display takes this function's name."""
    options: dict[str, Any] = {name: store.settings.get(name) for name in FIT_OPTIONS}
    # The design chose these data. To stop at a finding would select among the samples.
    options["accept"] = ACCEPTABLE
    if shared := store.is_here():
        # With both flags, a damaged checkpoint costs its fit and not the study.
        options |= {"out": store.file(job, ".nc"), "resume": True, "overwrite": True}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DatarichWarning)
        fit, rows = work(partial(dr.estimate, **options), store.settings["seed"], *job)
    state = fit.convergence
    for other in caught:
        # The fit's verdict goes into its row, and is counted. Any other warning is passed on.
        if not issubclass(other.category, ConvergenceWarning):
            warnings.warn(other.message, other.category, stacklevel=2)
    row = {"rhat": float(state.worst_rhat), "ess": float(state.least_ess)}
    counts = {"converged": bool(state.converged), "divergences": int(state.divergences)}
    rows = rows | {"fits": [row | counts | {"message": state.message}]}
    rows = json.loads(json.dumps(rows, default=lambda number: number.item()))
    if shared:
        store.save(job, rows)
    return rows
