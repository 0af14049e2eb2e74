"""How bad was the Lehman shock? Cases A and B of Nishiyama, Iiboshi, Matsumae and Namba (2011)."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import _lehman_claims as paper
from _lehman_report import main_findings, where_the_papers_result_is, write_report
from _lehman_workbook import chosen_workbook
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich.errors import notify
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint

SEED = 2011


def run(
    out: Path,
    data: str | None = None,
    *,
    authors: bool = False,
    cases: str | Sequence[str] = "a,b",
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
    """Estimate each case into `out`, print the parameters and the findings, and write report.html.

    The data are the bundled ones, unless `data` is the authors' workbook or `authors` asks for it
    to be downloaded.
    """
    out = Path(out)
    model = dr.load_model("bgg_gk")
    paths = {case: out / f"case_{case}.nc" for case in _cases(cases)}
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"sampler": sampler, "scheduler": scheduler, "workers": workers, "accept": accept}
    estimate = estimator(paths.values(), SEED, resume, overwrite, **options)
    fits = {}
    workbook = chosen_workbook(data, authors)
    panels = {case: load_case(case, workbook) for case in paths}
    if resume and "c" in paths:
        panels["c"] = _stored_components(paths["c"]) or panels["c"]
    for case, panel in panels.items():
        label = f"Case {case.upper()}"
        fits[label] = fit = estimate(model, panel, paths[case])
        print(f"{label}: {len(panel.series)} series\n{_printed(fit)}")
        print(f"{label}. {fit.convergence.message}\n", flush=True)
    report = write_report(fits, out / "report.html", overwrite=overwrite)
    print("Main findings. Brackets, intervals and bands hold 90% of the posterior.")
    print(*(f"- {point}" for point in main_findings(fits)), sep="\n")
    print(*where_the_papers_result_is(fits), f"The report is {report}", sep="\n")
    return unconverged(fits.values())


def _printed(fit: Any) -> str:
    """Format the table of the model's parameters, and say where to find the series' parameters."""
    table = paper.summary(fit)
    shown = table.loc[list(fit.model.priors)].rename_axis(None)
    digits = {"ess": "{:.0f}".format, "ess_tail": "{:.0f}".format, "geweke": "{:.2f}".format}
    return (
        f"{shown.to_string(float_format='{:.3f}'.format, formatters=digits)}\n"
        f"Not shown: {len(table) - len(shown):,} of the series' parameters. They are in "
        "fit.summary(), and the measurement errors' in the report."
    )


def _cases(cases: str | Sequence[str]) -> list[str]:
    names = {c.strip().lower() for c in (cases.split(",") if isinstance(cases, str) else cases)}
    if not names or not names <= set("abc"):
        raise dr.DatarichError(f'the cases are a, b and c, as in "--cases a,b,c", not {cases!r}.')
    return sorted(names)


def _stored_components(path: Path) -> dr.Panel | None:
    """Return the panel of the run saved at `path`, if it is Case C with ten components.

    A resumed run keeps that panel, and a notice says so. For any other run, return None.
    """
    panel = None
    with suppress(dr.DatarichError):  # `estimate` explains a missing or damaged file
        saved = checkpoint_of(path)
        if saved.exists():
            posterior, _, _ = read_checkpoint(saved)
            panel = posterior.panel
        else:
            panel = dr.load_fit(path).panel
    if panel is None or panel.name not in ("case_c", "authors_c"):
        return None
    notify(
        f"{path} is a run of the panel {panel.name}, which has ten components, and goes on as "
        f"that, with the errors that it had. For {panel.name}_full, choose another --out."
    )
    return panel


def load_case(case: str, workbook: str | None = None) -> Any:
    """Load a case's panel, on the bundled data or on the authors' workbook."""
    case = "c_full" if case == "c" else case
    return dr.load_panel(f"case_{case}" if workbook is None else f"authors_{case}", workbook)
