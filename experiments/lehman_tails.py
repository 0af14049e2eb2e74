"""Does the Lehman shock survive fat tails? Case B with normal shocks, and with Student's t."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import _lehman_claims as paper
import lehman
from _lehman_report import bank_shock_figure
from _lehman_workbook import chosen_workbook
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich.running.workers import end_kept_workers

NORMAL, STUDENT = "Normal", "Student's t"


def run(
    out: Path,
    data: str | None = None,
    *,
    authors: bool = False,
    accept: Sequence[str] | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> int:
    """Estimate both into `out`, and write report.html. `data` and `authors` are as in lehman."""
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"scheduler": scheduler, "workers": workers, "accept": accept}
    paths = {NORMAL: Path(out) / "normal.nc", STUDENT: Path(out) / "student.nc"}
    estimate = estimator(paths.values(), lehman.SEED, resume, overwrite, **options)
    workbook = chosen_workbook(data, authors)
    panels = {NORMAL: lehman.load_case("b", workbook), STUDENT: with_tails(workbook)}
    fits = {label: estimate("bgg_gk", panel, paths[label]) for label, panel in panels.items()}
    end_kept_workers()  # the report needs their memory
    page = dr.Report(
        "Does the Lehman shock survive fat tails?", "Case B, with two kinds of shocks."
    )
    page.figure(bank_shock_figure(fits), name="bank shock")
    page.verdicts(fits)
    page.section("Main findings")
    points = list(findings(fits))
    page.points(points)
    page.scales(fits)
    page.section("Degrees of freedom")
    table = paper.summary(fits[STUDENT]).filter(like="shock_dof", axis=0)[["mean", "q05", "q95"]]
    page.table(
        table, "The fewer, the fatter the tails. The prior's mean is 6.", name="dof", digits=1
    )
    page.modes(fits)
    verdicts = (f"{label}. {fit.convergence.message}" for label, fit in fits.items())
    report = page.save(Path(out) / "report.html", overwrite=overwrite)
    print(*verdicts, *points, f"The report is {report}", sep="\n")
    return unconverged(fits.values())


def with_tails(workbook: str | None) -> Any:
    """Load Case B, with shocks that follow Student's t."""
    text = f'extends = "{"authors_b" if workbook else "case_b"}"\n[volatility]\nshocks = "student"'
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "student.toml"
        path.write_text(text, encoding="utf-8")
        return dr.load_panel(path, workbook)


def findings(fits: paper.Fits) -> Iterator[str]:
    for label, fit in fits.items():
        path = paper.bank_shock(fit)
        worst = path["mean"].nsmallest(2).index
        loss = paper.band(paper.peak(paper.effect(fit, "I"), -1), 1)
        yield (
            f"{label}: the bank net worth shock is worst in {worst[0]} and next in {worst[1]}. In "
            f"2008Q4 it is {paper.band(path.loc['2008Q4'])}, and from 2008Q3 on it lowers "
            f"investment by up to {loss} percent. Brackets hold 90% bands."
        )
