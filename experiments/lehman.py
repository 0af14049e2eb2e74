"""How bad was the Lehman shock? Cases A and B of Nishiyama, Iiboshi, Matsumae and Namba (2011)."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import _lehman_claims as paper
import pandas as pd
from _lehman_claims import B, Claim, Fits, band
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich.errors import notify
from datarich.running.checkpoint import checkpoint_of, read_checkpoint

SEED = 2011
OBSERVED = ["R", "Y", "C", "I", "pi", "W", "L", "RE", "LevF", "LevE", "S"]
UNOBSERVED = ["K", "Q", "NE", "NF", "BE", "RF", "SpreadF", "SpreadT"]
HEADS = {"mean": "Mean", "sd": "SD", "q05": "From", "q95": "To", "geweke": "Geweke"}
HEADS |= {"ess": "ESS", "ess_tail": "Tail ESS"}


def run(
    out: Path,
    data: str | None = None,
    *,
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
    """Estimate each case into `out`, print the model's parameters, and write report.html."""
    out, model = Path(out), dr.load_model("bgg_gk")
    paths = {case: out / f"case_{case}.nc" for case in _cases(cases)}
    panels = {case: load_case(case, data) for case in paths}
    if resume and "c" in paths:
        panels["c"] = _stored_components(paths["c"]) or panels["c"]
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"sampler": sampler, "scheduler": scheduler, "workers": workers, "accept": accept}
    estimate, fits = estimator(paths.values(), SEED, resume, overwrite, **options), {}
    for case, panel in panels.items():
        label = f"Case {case.upper()}"
        fits[label] = fit = estimate(model, panel, paths[case])
        print(f"{label}: {len(panel.series)} series\n{_printed(fit)}")
        print(f"{label}. {fit.convergence.message}\n", flush=True)
    report = write_report(fits, out / "report.html", overwrite=overwrite)
    print(*_worst_quarters(fits), f"The report is {report}", sep="\n")
    return unconverged(fits.values())


def _printed(fit: Any) -> str:
    """The model's parameters, and where to find the series'."""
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
    """The panel of the run to go on with, if it has Case C's ten components. If so, say so."""
    panel = None
    with suppress(dr.DatarichError):  # `estimate` explains a missing or damaged file
        saved = checkpoint_of(path)
        panel = (read_checkpoint(saved)[0] if saved.exists() else dr.load_fit(path)).panel
    if panel is None or panel.name not in ("case_c", "authors_c"):
        return None
    notify(
        f"{path} is a run of the panel {panel.name}, which has ten components, and goes on as "
        f"that, with the errors that it had. For {panel.name}_full, choose another --out."
    )
    return panel


def load_case(case: str, workbook: str | None = None) -> Any:
    """A case's panel: on the bundled data, or on the authors' workbook."""
    case = "c_full" if case == "c" else case
    return dr.load_panel(f"case_{case}" if workbook is None else f"authors_{case}", workbook)


def write_report(
    fits: Fits, path: Path, export: Path | None = None, overwrite: bool = False
) -> Path:
    """The paper's Table 3 and Figures 1 to 12, from fits labelled "Case A", "Case B" and so on."""
    first = next(iter(fits.values()))
    source = "the authors' own data" if paper.on_workbook(first) else "public data"
    page = dr.Report(
        "How bad was the Lehman shock?",
        f"The model of Nishiyama, Iiboshi, Matsumae and Namba (2011), estimated on {source}: "
        + ", ".join(f"{len(fit.panel.series)} series in {label}" for label, fit in fits.items())
        + f", {first.panel.data.index[0]} to {first.panel.data.index[-1]}.",
    )
    page.figure(bank_shock_figure(fits), "Figure 6.", name="figure_6")
    page.verdicts(fits)
    claims = paper.check_claims(fits)
    page.section("Main findings")
    page.points(list(_findings(fits, claims)))
    if not paper.on_workbook(first):
        page.text(
            "The public data are not the paper's. They have no corporate leverage, bank leverage "
            "starts in 1988Q1 and has no second series, and the extra indicator of the premium is "
            "nonperforming loans. The option --data runs the authors' own workbook."
        )
    page.section("Table 3: Posterior estimates")
    caption = "Table 3. The paper's posterior means, beside ours with their 90% intervals."
    page.table(table_3(fits), caption, name="table_3", digits=3)
    _add_claims(page, "Table 3", [claim for claim in claims if claim.figure == 0])
    for label, fit in fits.items():
        caption = (
            f"{label} in full, with the measurement errors. Intervals hold 90%, and ours have "
            "equal tails. Geweke's statistic is standard normal in a chain that has converged."
        )
        digits = dict.fromkeys(HEADS.values(), 3) | {"ESS": 0, "Tail ESS": 0, "Geweke": 2}
        table = full_table(label, fit)
        page.table(table, caption, name=f"table_3 {label}", digits=digits, folded=True)
    page.modes(fits)
    page.information(fits)
    for number, (title, figures) in _figures(fits).items():
        page.section(f"Figure {number}: {title}")
        if not figures:
            page.text(f"Figure {number} opens this report.")
        for letter, figure in zip("abc" if len(figures) > 1 else [""], figures, strict=False):
            page.figure(figure, f"Figure {number}{letter}.", name=f"figure_{number}{letter}")
        _add_claims(page, f"Figure {number}", [c for c in claims if c.figure == number])
    page.section("How claims are judged")
    page.text(paper.RULES)
    page.text(
        "For priors, traces, measurement errors and forecasts, run datarich report on the fits."
    )
    return page.save(path, export, overwrite=overwrite)


def _add_claims(page: Any, name: str, claims: list[Claim]) -> None:
    if claims:
        words = {True: "yes", False: "no", None: "too close"}
        rows = [(claim.paper, claim.ours, words[claim.holds]) for claim in claims]
        table = pd.DataFrame(rows, columns=["The paper", "Ours", "Agrees"])
        page.table(table, f"{name}: the paper's claims beside our results.", name=f"{name} claims")


def full_table(label: str, fit: Any) -> pd.DataFrame:
    """Our posterior beside the paper's, for the model's parameters and the measurement errors."""
    named = [name for name, series in fit.panel.series.items() if series.role != "information"]
    rows = [*fit.model.priors, *(f"error_{kind}[{n}]" for kind in ("ar", "sd") for n in named)]
    parts = {"The paper": paper.estimates(label), "Ours": paper.summary(fit)}
    parts = {key: part.reindex(rows).filter(HEADS) for key, part in parts.items() if len(part)}
    return pd.concat(parts, axis=1).rename(columns=HEADS).rename_axis("Parameter")


def table_3(fits: Fits) -> pd.DataFrame:
    columns: dict[tuple[str, str], pd.Series] = {}
    for label, fit in fits.items():
        full = full_table(label, fit).loc[list(fit.model.priors)]
        columns |= {(label, side): full[side, "Mean"] for side in full.columns.unique(0)}
        columns |= {(label, end): full["Ours", end] for end in ("From", "To")}
    return pd.DataFrame(columns)


def _figures(fits: Fits) -> dict[int, tuple[str, list[Any]]]:
    plot, (label, first) = dr.plot, next(iter(fits.items()))
    one = [plot.impulse_responses(first, ["e_E", "e_F"], some) for some in (OBSERVED, UNOBSERVED)]
    figures = {
        1: (f"The two net worth shocks, in {label}", one),
        2: (
            "Responses by case",
            [plot.impulse_responses(fits, s, OBSERVED) for s in ("e_E", "e_F")],
        ),
        3: ("The model and the data", [plot.fitted_series({k: fit}) for k, fit in fits.items()]),
        4: ("Smoothed series by case", [plot.fitted_series(fits, list(first.panel.series)[:11])]),
        5: ("Shocks", [plot.smoothed_shocks(fits)]),
        6: ("The bank net worth shock", []),
    }
    for number, name in paper.DECOMPOSED.items():
        figures[number] = (
            first.model.long_names[name],
            [plot.historical_decomposition(fits, name)],
        )
    effects = plot.shock_contribution(fits, "e_F", ["Y", "I", "RE", "LevF"])
    return figures | {12: ("What the bank net worth shock did", [effects])}


def bank_shock_figure(fits: Fits) -> Any:
    paths = {label: fit.smoothed_variables("gamF") for label, fit in fits.items()}
    bands = " ".join(dict.fromkeys(path.attrs["band"] for path in paths.values()))
    figure = dr.plot.lines(
        paths,
        titles={"gamF": "Bank net worth shock (the bankers' survival rate), percent"},
        caption=f"The smoothed state gamF. The grey bar is 2008Q3 and 2008Q4. {bands}",
    )
    figure.axes[0].axvspan(2008.375, 2008.875, color="0.9", linewidth=0, zorder=0)
    return figure


def _worst_quarters(fits: Fits) -> Iterator[str]:
    for label, fit in fits.items():
        path = paper.bank_shock(fit)
        first, second = path["mean"].nsmallest(2).index
        yield (
            f"{label}: the bank net worth shock is worst in {first}, at {band(path.loc[first])}, "
            f"and next in {second}, at {band(path.loc[second])}. Brackets hold 90% bands, which "
            f"are {paper.width(path):.2f} wide on average."
        )


def _findings(fits: Fits, claims: list[Claim]) -> Iterator[str]:
    yield from _worst_quarters(fits)
    if B in fits:
        falls = {name: band(paper.peak(paper.effect(fits[B], name), -1), 1) for name in "IY"}
        yield (
            f"In {B}, from 2008Q3 on, this shock lowered investment by up to {falls['I']} percent "
            f"and output by up to {falls['Y']} percent."
        )
    if claims:
        count = Counter(claim.holds for claim in claims)
        yield (
            f"Of the paper's claims that are checked below, {count[True]} hold in our estimates, "
            f"{count[False]} do not and {count[None]} are too close to call."
        )
    for claim in claims:
        if claim.figure == 6 and claim.holds is False:
            yield f"We do not find that {claim.paper[0].lower()}{claim.paper[1:-1]} ({claim.ours})."
