"""The report of the Lehman experiment: what more series changed, then the paper's exhibits."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import _lehman_changes as changes
import _lehman_claims as paper
import pandas as pd
from _lehman_claims import OBSERVED, B, Claim, Fits, band
from _lehman_measurement_errors import check_errors_of_table_3

import datarich as dr
from datarich.results.wording import long_names
from datarich.running.workers import end_kept_workers

UNOBSERVED = ["K", "Q", "NE", "NF", "BE", "RF", "SpreadF", "SpreadT"]
HEADS = {"mean": "Mean", "sd": "SD", "q05": "From", "q95": "To", "geweke": "Geweke"}
HEADS |= {"ess": "ESS", "ess_tail": "Tail ESS"}


def main_findings(fits: Fits) -> list[str]:
    """Return the points that open the report and end the command's output."""
    points = [
        f"The chains of {label} have not converged, so what follows is provisional."
        for label, fit in fits.items()
        if not fit.convergence.converged
    ]
    label, largest = list(fits.items())[-1]
    for pair in _pairs(fits):
        others = [
            changes.parameter_changes(pair, paper.STRUCTURAL, "structural parameters"),
            changes.band_changes(pair),
        ]
        shock = changes.bank_shock_change(pair)
        # The paper's own data are run for the paper's question, so its answer comes first.
        ordered = [shock, *others] if paper.on_workbook(largest) else [*others, shock]
        points += [changes.added_series(pair), *ordered]
    if len(fits) == 1:
        points += _worst_quarters(fits)
    return [*points, *_lost_anchors(fits), _noisiest_anchor(label, largest)]


def where_the_papers_result_is(fits: Fits) -> list[str]:
    """Return a line on how to get the paper's result, or none if these are the authors' data."""
    if paper.on_workbook(next(iter(fits.values()))):
        return []
    return [
        "The result of Nishiyama et al. (2011), a larger bank shock in Case B, needs the authors' "
        "own bank series. To download them and get that result, run: datarich run lehman --authors"
    ]


def write_report(
    fits: Fits, path: Path, export: Path | None = None, overwrite: bool = False
) -> Path:
    """Write the report of fits labelled "Case A", "Case B" and so on, and return its path."""
    first = next(iter(fits.values()))
    own_data = paper.on_workbook(first)
    end_kept_workers()  # the report needs their memory
    page = dr.Report(
        "How bad was the Lehman shock?" if own_data else "What more series change in a bank model",
        "The model of the Lehman shock by Nishiyama, Iiboshi, Matsumae and Namba (2011), estimated "
        f"on {'their own' if own_data else 'public'} data: "
        + ", ".join(f"{len(fit.panel.series)} series in {label}" for label, fit in fits.items())
        + f", {first.panel.data.index[0]} to {first.panel.data.index[-1]}. Brackets, intervals and "
        "bands hold 90% of the posterior.",
    )
    page.points(main_findings(fits))
    for line in where_the_papers_result_is(fits):
        page.text(line)
    if own_data or len(fits) == 1:
        page.figure(bank_shock_figure(fits), "The bank net worth shock.", name="bank shock")
    else:
        names = changes.most_changed(_pairs(fits)[0], paper.STRUCTURAL, 4)
        caption = "The structural parameters that change most."
        page.figure(dr.plot.priors(fits, names), caption, name="largest changes")
    page.verdicts(fits)
    _add_changes(page, fits)
    page.measurement_errors(fits)
    page.modes(fits)
    page.information(fits)
    claims = paper.check_claims(fits)
    _add_comparison(page, fits, claims)
    _add_table_3(page, fits, [claim for claim in claims if claim.figure == 0])
    for number, (title, figures) in _figures(fits).items():
        page.section(f"Figure {number}: {title}")
        letters = ["a", "b", "c"] if len(figures) > 1 else [""]
        for letter, figure in zip(letters, figures, strict=False):
            page.figure(figure, f"Figure {number}{letter}.", name=f"figure_{number}{letter}")
        _add_claims(page, f"Figure {number}", [c for c in claims if c.figure == number])
    page.section("How claims are judged")
    page.text(changes.CRITERIA)
    page.text(paper.CRITERIA)
    page.text("For all the priors, traces and forecasts, run datarich report on the fits.")
    return page.save(path, export, overwrite=overwrite)


def _pairs(fits: Fits) -> list[Fits]:
    """Pair each case with the next larger one."""
    return [dict(pair) for pair in pairwise(fits.items())]


def _lost_anchors(fits: Fits) -> Iterator[str]:
    for label, fit in fits.items():
        for finding in fit.findings:
            if finding.kind == "lost anchor":
                series = fit.panel.series[finding.names[0]]
                yield (
                    f"In {label}, the model's {_measured(fit, series).lower()} no longer follows "
                    f'the series that defines it, "{series.long_name}". So the cases need not mean '
                    "the same things by their variables and shocks, and a narrower band is no gain."
                )


def _measured(fit: Any, series: Any) -> str:
    """Name the variable that an anchor or a sensor measures. Rates are annual, as 4*R."""
    return fit.model.long_names[series.concepts[0].removeprefix("4*")]


def _noisiest_anchor(label: str, fit: Any) -> str:
    anchors = [name for name, series in fit.panel.series.items() if series.role == "anchor"]
    shares = fit.measurement_errors(anchors)["share"].sel(statistic="mean").to_series()
    most, least = (fit.panel.series[name].long_name for name in (shares.idxmax(), shares.idxmin()))
    return (
        f"In {label}, measurement error accounts for {shares.max():.0%} of the variance of "
        f'"{most}". That is the highest share among the {len(anchors)} series of Case A. The '
        f'lowest is {shares.min():.0%}, for "{least}".'
    )


def _worst_quarters(fits: Fits) -> Iterator[str]:
    for label, fit in fits.items():
        path = paper.bank_shock(fit)
        first, second = path["mean"].nsmallest(2).index
        yield (
            f"{label}: the bank net worth shock is worst in {first}, at {band(path.loc[first])}, "
            f"and next in {second}, at {band(path.loc[second])}."
        )


def _add_changes(page: Any, fits: Fits) -> None:
    page.section("The series, and what the added ones change" if len(fits) > 1 else "The series")
    caption = "The observed series, and the model's variable that each measures."
    page.table(_series_table(fits), caption, name="series")
    for pair in _pairs(fits):
        small, large = pair
        names = [name for name in pair[small].model.priors if name not in paper.STRUCTURAL]
        others = changes.parameter_changes(pair, names, "parameters of the shocks")
        page.text(f"From {small} to {large}: {others[0].lower()}{others[1:]}")
    if len(fits) > 1:
        page.figure(dr.plot.posteriors(fits), "The model's parameters.", name="posteriors")
        page.figure(dr.plot.band_ratios(fits), "The widths of the bands.", name="band ratios")


def _series_table(fits: Fits) -> pd.DataFrame:
    """List each anchor and sensor under the first case that has it."""
    rows: dict[str, tuple[str, str, str]] = {}
    for position, (label, fit) in enumerate(fits.items()):
        heading = f"Added in {label}" if position else label
        for name, series in fit.panel.series.items():
            if series.role != "information":
                rows.setdefault(name, (heading, series.long_name, _measured(fit, series)))
    table = pd.DataFrame(rows.values(), columns=["case", "Series", "What it measures"])
    table["Name in the panel"] = list(rows)
    return table.set_index(["case", "Series"]).rename_axis([None, "Series"])


def _add_comparison(page: Any, fits: Fits, claims: list[Claim]) -> None:
    page.section("Comparison with the paper")
    page.text("From here on, tables and figures have the numbers that they have in the paper.")
    if not paper.on_workbook(next(iter(fits.values()))):
        page.text(
            "The public data are not the paper's. They lack its two extra series for bank leverage "
            "and its two extra charge-off rates, and have nonperforming loans in their place. They "
            "have no corporate leverage, and their bank leverage starts in 1988Q1."
        )
    points = list(_worst_quarters(fits))
    if B in fits:
        falls = {name: band(paper.peak(paper.effect(fits[B], name), -1), 1) for name in "IY"}
        points.append(
            f"In {B}, from 2008Q3 on, this shock lowered investment by up to {falls['I']} percent "
            f"and output by up to {falls['Y']} percent."
        )
    if claims:
        count = Counter(claim.holds for claim in claims)
        points.append(
            f"Of the paper's claims that are checked below, {count[True]} hold in our estimates, "
            f"and {count[False]} do not. That leaves {count[None]} too close to call. Each is "
            "listed under its table or figure."
        )
    page.points(points)


def _add_table_3(page: Any, fits: Fits, claims: list[Claim]) -> None:
    page.section("Table 3: Posterior estimates")
    caption = "Table 3. The paper's posterior means, beside ours with their 90% intervals."
    page.table(table_3(fits), caption, name="table_3", digits=3)
    _add_claims(page, "Table 3", claims)
    if points := check_errors_of_table_3(fits):
        page.section("Table 3: Measurement errors")
        page.points(points)
    for label, fit in fits.items():
        caption = (
            f"{label} in full, with the measurement errors. Intervals hold 90%, and ours have "
            "equal tails. Geweke's statistic is standard normal in a chain that has converged."
        )
        digits = dict.fromkeys(HEADS.values(), 3) | {"ESS": 0, "Tail ESS": 0, "Geweke": 2}
        table = _described(fit, full_table(label, fit))
        page.table(table, caption, name=f"table_3 {label}", digits=digits, folded=True)


def _described(fit: Any, table: pd.DataFrame) -> pd.DataFrame:
    """Label each row of a table of parameters with its description, before its name."""
    words = long_names({"": fit}, "parameters", table.index)
    rows = [list(words.values()), list(words)]
    return table.set_axis(pd.MultiIndex.from_arrays(rows, names=["Parameter", "Name"]))


def _add_claims(page: Any, name: str, claims: list[Claim]) -> None:
    if claims:
        words = {True: "yes", False: "no", None: "too close"}
        rows = [(claim.paper, claim.ours, words[claim.holds]) for claim in claims]
        table = pd.DataFrame(rows, columns=["The paper", "Ours", "Agrees"])
        page.table(table, f"{name}: the paper's claims beside our results.", name=f"{name} claims")


def full_table(label: str, fit: Any) -> pd.DataFrame:
    """Set our posterior beside the paper's, for the model's and the errors' parameters."""
    named = [name for name, series in fit.panel.series.items() if series.role != "information"]
    rows = [*fit.model.priors, *(f"error_{kind}[{n}]" for kind in ("ar", "sd") for n in named)]
    parts = {"The paper": paper.estimates(label), "Ours": paper.summary(fit)}
    parts = {key: part.reindex(rows).filter(HEADS) for key, part in parts.items() if len(part)}
    return pd.concat(parts, axis=1).rename(columns=HEADS)


def table_3(fits: Fits) -> pd.DataFrame:
    columns: dict[tuple[str, str], pd.Series] = {}
    for label, fit in fits.items():
        full = full_table(label, fit).loc[list(fit.model.priors)]
        columns |= {(label, side): full[side, "Mean"] for side in full.columns.unique(0)}
        columns |= {(label, end): full["Ours", end] for end in ("From", "To")}
    return _described(fit, pd.DataFrame(columns))


def _figures(fits: Fits) -> dict[int, tuple[str, list[Any]]]:
    """Draw the paper's figures. Return the title and the parts of each, by its number."""
    plot = dr.plot
    label, first = next(iter(fits.items()))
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
        6: ("The bank net worth shock", [bank_shock_figure(fits)]),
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
        caption="The model's variable gamF, given all the data. The grey bar is 2008Q3 and 2008Q4. "
        + bands,
    )
    figure.axes[0].axvspan(2008.375, 2008.875, color="0.9", linewidth=0, zorder=0)
    return figure
