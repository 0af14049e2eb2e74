"""Can information series be trusted? Case C under placebos, and with copies of some series.

With --data, a file such as FRED-QD takes the place of the bundled FRED-MD.
"""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _saved_fits import check_free, unconverged
from information_gain import with_information

import datarich as dr
from datarich import outputs
from datarich.errors import ConvergenceWarning
from datarich.running.workers import end_kept_workers

SEED = 1
TESTS = ("placebo", "copies")
TENTHS, COPIES, NOISE = 3, 4, 0.1  # a copy's noise is this share of its series' sd
MOST_SHIFT = 0.4


def run(
    out: Path,
    data: str | None = None,
    *,
    cases: str | Sequence[str] = TESTS,
    accept: Sequence[str] | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = SEED,
    scheduler: str | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> int:
    """Estimate each panel into `out`, and write report.html."""
    chosen = cases.split(",") if isinstance(cases, str) else cases
    if not chosen or not set(chosen) <= set(TESTS):
        raise dr.DatarichError(f"the cases are {' and '.join(TESTS)}, not {cases!r}.")
    if isinstance(data, list):
        raise dr.DatarichError(f"information takes one --data file, not {len(data)}.")
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"scheduler": scheduler, "workers": workers, "accept": accept}
    options = {name: value for name, value in options.items() if value is not None}
    options |= {"resume": resume, "overwrite": overwrite}
    out = Path(out)
    copies = [out / f"copies_{n}.nc" for n in range(1, TENTHS + 1)] if "copies" in chosen else []
    placebos = list(out.glob("moved_*.nc*")) if "placebo" in chosen else []
    check_free([out / "case_b.nc", out / "case_c.nc", *placebos, *copies], resume, overwrite)
    if data is not None and not resume:
        outputs.check_outputs([out / "case_c.toml"], overwrite, outputs.written_by("experiment"))
    small = dr.estimate("bgg_gk", "case_b", out=out / "case_b.nc", **options)
    panel = full_panel(small, data, out, overwrite)
    large = dr.estimate("bgg_gk", panel, out=out / "case_c.nc", **options)
    made = {small, large}
    end_kept_workers()  # the report needs their memory
    page = dr.Report("Can information series be trusted?", f"{large.panel!r}".strip("<>"))
    if "placebo" in chosen:
        result = dr.placebo(large, without=small, out=out, **options)
        made.update(result.fits.values())
        result.add_to(page)
        print(result, end="\n\n", flush=True)
    if "copies" in chosen:
        fits = {"Case C": large}
        rng = np.random.default_rng(seed)
        for number, path in enumerate(copies, start=1):
            panel = with_copies(small.panel, large.panel, rng)
            fits[f"Copies {number}"] = dr.estimate("bgg_gk", panel, out=path, **options)
        made.update(fits.values())
        print(_add_copies(page, fits), end="\n\n")
    print(f"The report is {page.save(out / 'report.html', overwrite=overwrite)}")
    return unconverged(made)


def full_panel(small: dr.Fit, data: str | None, out: Path, overwrite: bool) -> Any:
    """Return Case B, with every column of the file that does not repeat one of its series."""
    if data is None:
        return dr.load_panel("case_c_full")
    repeats = small.screen(data)["in_panel"]
    table = {"data": Path(data).expanduser().absolute().as_posix(), "errors": "correlated"}
    keys = table | {"prefix": "x_", "exclude": list(repeats.index[repeats != ""])}
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items()]
    path = out / "case_c.toml"
    text = "".join(['extends = "case_b"\n\n[information]\n', *lines])
    outputs.write_outputs({path: text.encode()}, "experiment", overwrite)
    return dr.load_panel(path)


def with_copies(small: Any, large: Any, rng: np.random.Generator) -> Any:
    """Return the large panel, with noisy copies of a random tenth of its information series."""
    x = large.data.drop(columns=list(small.series))
    tenth = x.sample(frac=0.1, axis=1, random_state=rng)
    copies = [
        (tenth + NOISE * rng.standard_normal(tenth.shape)).add_suffix(f"_{number}")
        for number in range(COPIES)
    ]
    return with_information(small, pd.concat([x, *copies], axis=1))


def _add_copies(page: dr.Report, fits: dict[str, dr.Fit]) -> str:
    """Add the test of the copies to the page, and return its text for the terminal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the verdicts below say so
        tables = {label: fit.summary().loc[list(fit.model.priors)] for label, fit in fits.items()}
    base = tables.pop("Case C")
    shifts = pd.DataFrame({k: (x["mean"] - base["mean"]) / base["sd"] for k, x in tables.items()})
    worst = shifts.abs().max(axis=1)
    verdict = "NO VERDICT: some chains have not converged."
    if all(fit.convergence.converged for fit in fits.values()):
        verdict = (
            f"{'Passed' if worst.max() < MOST_SHIFT else 'FAILED'}: copies move {worst.idxmax()} "
            f"most, by {worst.max():.2f} sd, where {MOST_SHIFT} may."
        )
    page.section("Copies")
    page.text(verdict)
    page.verdicts(fits)
    caption = (
        f"How far each posterior mean moves, in Case C's sds, when a random tenth of the series is "
        f"entered {COPIES} more times, with noise of {NOISE:.0%} of its sd."
    )
    page.table(shifts, caption, name="copies", digits=2)
    return f"{caption}\n{shifts.round(2).to_string()}\n\n{verdict}"
