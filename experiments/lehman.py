"""How bad was the Lehman shock? Cases A and B of Nishiyama, Iiboshi, Matsumae and Namba (2011).

The paper's numbers and claims are quoted. Ours, and whether the two agree, come from the fits.
"""

import json
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import datarich as dr

SEED = 2011
HERE = Path(__file__).parent
A, B = "Case A", "Case B"
LEHMAN = ["2008Q3", "2008Q4"]
OBSERVED = ["R", "Y", "C", "I", "pi", "W", "L", "RE", "LevF", "LevE", "S"]
UNOBSERVED = ["K", "Q", "NE", "NF", "BE", "RF", "SpreadF", "SpreadT"]
DECOMPOSED = {7: "Y", 8: "I", 9: "RE", 10: "LevE", 11: "LevF"}

Fits = dict[str, Any]


class Claim(NamedTuple):
    figure: int  # 0 stands for Table 3
    paper: str
    ours: str
    holds: bool


def run(
    out: Path,
    data: str | None = None,
    *,
    cases: str | Sequence[str] = "a,b",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: str | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Estimate each case into `out`, print its summary, and write report.html."""
    out, model = Path(out), dr.load_model("bgg_gk")
    panels = {case: load_case(case, data) for case in _cases(cases)}
    paths = {case: out / f"case_{case}.nc" for case in panels}
    for path in paths.values():
        if path.exists() and not (resume or overwrite):
            raise dr.DatarichError(
                f"{path} exists. Pass --resume to use it, --overwrite to replace it, or another --out."
            )
    options = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed, "sampler": sampler}
    options |= {"scheduler": scheduler, "workers": workers}
    given = {name: value for name, value in options.items() if value is not None}
    fits = {}
    for case, panel in panels.items():
        label = f"Case {case.upper()}"
        print(f"{label}: {len(panel.series)} series", file=sys.stderr, flush=True)
        fit = fits[label] = replace(
            dr.estimate(model, panel, **({"seed": SEED} | given)), name=label
        )
        print(f"\n{label}\n{fit.summary().head(100).round(3).to_string()}")
        print(f"{label}. {fit.convergence.message}", flush=True)
    print(f"\nThe report is {write_report(fits, out / 'report.html')}")


def _cases(cases: str | Sequence[str]) -> list[str]:
    names = {c.strip().lower() for c in (cases.split(",") if isinstance(cases, str) else cases)}
    if not names or not names <= set("abc"):
        raise dr.DatarichError(f'the cases are a, b and c, as in "--cases a,b,c", not {cases!r}.')
    return sorted(names)


def load_case(case: str, workbook: str | None = None) -> Any:
    """A case's panel: on the bundled data, or on the authors' workbook."""
    if workbook is None:
        return dr.load_panel(f"case_{case}")
    if case != "c":
        return dr.load_panel(f"authors_{case}", workbook)
    bundled = HERE.parent / "panels"
    table = tomllib.loads((bundled / "case_c.toml").read_text(encoding="utf-8"))["information"]
    table["data"] = str(bundled / table["data"])
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "authors_c.toml"
        path.write_text("\n".join(['extends = "authors_b"', "[information]", *lines]), "utf-8")
        return dr.load_panel(path, workbook)


def write_report(fits: Fits, path: Path, export: Path | None = None) -> Path:
    """The paper's Table 3 and Figures 1 to 12, from fits labelled "Case A", "Case B" and so on."""
    first, claims = next(iter(fits.values())), check_claims(fits)
    source = "the authors' own data" if _on_workbook(first) else "public data"
    page = dr.Report(
        "How bad was the Lehman shock?",
        f"The model of Nishiyama, Iiboshi, Matsumae and Namba (2011), estimated on {source}: "
        + ", ".join(f"{len(fit.panel.series)} series in {label}" for label, fit in fits.items())
        + f", {first.panel.data.index[0]} to {first.panel.data.index[-1]}.",
    )
    page.verdicts(fits)
    page.section("Main findings")
    page.points(list(_findings(fits, claims)))
    if not _on_workbook(first):
        page.text(
            "The public data are not the paper's. They have no corporate leverage, bank leverage "
            "starts in 1988Q1 and has no second series, and the extra indicator of the premium is "
            "nonperforming loans. The option --data runs the authors' own workbook."
        )
    items = {0: ("Posterior estimates", []), **_figures(fits)}
    for number, (title, figures) in items.items():
        name = f"Figure {number}" if number else "Table 3"
        page.section(f"{name}: {title}")
        for figure in figures:
            page.figure(figure, f"{name}.", name=name)
        if own := [(c.paper, c.ours, c.holds) for c in claims if c.figure == number]:
            table = pd.DataFrame(own, columns=["The paper", "Ours", "Agrees"])
            page.table(
                table, f"{name}: the paper's claims beside our results.", name=f"{name} claims"
            )
        for label, fit in fits.items() if number == 0 else ():
            caption = (
                f"Table 3, {label}: means, standard deviations and 90% intervals. Ours have equal "
                "tails. Geweke's statistic is standard normal in a chain that has converged."
            )
            digits = {"ESS": 0, "Geweke": 2}
            page.table(table_3(label, fit), caption, name=f"{name} {label}", digits=digits)
    return page.save(path, export)


def _on_workbook(fit: Any) -> bool:
    return "LevE" in fit.panel.series


def paper_estimates(label: str) -> pd.DataFrame:
    table = pd.read_csv(HERE / "lehman_table_3.csv", comment="#", index_col="parameter")
    return table[table["case"] == label[-1].lower()].drop(columns="case")


def table_3(label: str, fit: Any) -> pd.DataFrame:
    """Our posterior beside the paper's, for the model's parameters and the measurement errors."""
    ours, paper = fit.summary(), paper_estimates(label)
    named = [name for name, series in fit.panel.series.items() if series.role != "information"]
    errors = [f"error_{kind}[{name}]" for kind in ("ar", "sd") for name in named]
    rows = [*fit.model.priors, *errors]
    heads = {"mean": "Mean", "sd": "SD", "q05": "From", "q95": "To", "geweke": "Geweke"}
    heads |= {"ess": "ESS", "rhat": "R-hat"}
    parts = {"The paper": paper, "Ours": ours} if len(paper) else {"Ours": ours}
    parts = {
        key: part.reindex(rows).filter(heads).rename(columns=heads) for key, part in parts.items()
    }
    return pd.concat(parts, axis=1).rename_axis("Parameter")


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
        6: ("The bank net worth shock", [bank_shock_figure(fits)]),
    }
    for number, name in DECOMPOSED.items():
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


def _bank_shock(fit: Any) -> pd.DataFrame:
    return fit.smoothed_variables("gamF")[0].to_pandas().rename(index=str)


def _findings(fits: Fits, claims: list[Claim]) -> Iterator[str]:
    for label, fit in fits.items():
        path = _bank_shock(fit)
        first, second = path["mean"].nsmallest(2).index
        yield (
            f"{label}: the bank net worth shock is worst in {first}, at "
            f"{_band(path.loc[first])}, and next in {second}, at {_band(path.loc[second])}. "
            f"Brackets hold 90% bands, which are {_width(path):.2f} wide on average."
        )
    for label in fits.keys() & {B}:
        effects = _effects(fits[label])
        troughs = [
            f"{name} by {_band(_trough(effects[v], -1))}"
            for v, name in (("I", "investment"), ("Y", "output"))
        ]
        yield f"{label}: at its worst from 2008Q3, this shock lowered {' and '.join(troughs)} percent."
    if claims:
        yield (
            f"Of the {len(claims)} claims of the paper that are checked below, "
            f"{sum(claim.holds for claim in claims)} hold in our estimates."
        )
    for claim in claims:
        if claim.figure == 6 and not claim.holds:
            yield f"Not reproduced: {claim.paper} Ours: {claim.ours}."


def check_claims(fits: Fits) -> list[Claim]:
    """The paper's claims that these cases can test. A quoted size must lie in our 90% band."""
    fits = {label: fit for label, fit in fits.items() if label in (A, B)}
    claims = [claim for label, fit in fits.items() for claim in _claims_of_a_case(label, fit)]
    if len(fits) == 2:
        claims += _claims_of_precision(fits) + _claims_of_history(fits)
    return sorted(claims, key=lambda claim: claim.figure)


def _claims_of_a_case(label: str, fit: Any) -> Iterator[Claim]:
    def claim(figure: int, paper: str, ours: str, holds: Any) -> Claim:
        return Claim(figure, f"{label}: {paper}", ours, bool(holds))

    paper, ours = paper_estimates(label).loc[list(fit.model.priors)], fit.summary()
    inside = paper["mean"].between(ours["q05"][paper.index], ours["q95"][paper.index])
    text = f"{inside.sum()} lie in our 90% intervals; not {', '.join(inside.index[~inside])}"
    yield claim(0, f"the means of {len(paper)} parameters.", text, inside.mean() >= 0.9)

    path = _bank_shock(fit)
    worst = list(path["mean"].nsmallest(2).index)
    text = "the bank net worth shock is worst in 2008Q3 and 2008Q4."
    yield claim(6, text, ", then ".join(worst), sorted(worst) == LEHMAN)
    below, where = path["upper"][LEHMAN] < 0, "covers zero" if label == A else "is below zero"
    bands = "; ".join(f"{when} {_band(path.loc[when])}" for when in LEHMAN)
    yield claim(6, f"its band {where} then.", bands, below.all() if label == B else not below.any())
    when = path["mean"].loc["2009Q1":].idxmax()
    rank = int(path["mean"].rank(ascending=False)[when])
    text = f"{when} ranks {rank} of {len(path)}, at {_band(path.loc[when])}"
    yield claim(
        6, "one of the largest positive shocks follows.", f"{text} (top 5 agrees)", rank <= 5
    )
    sizes = np.abs(_means(fit.smoothed_shocks("e_E")[0]))
    rank = int(sizes.rank(ascending=False)[LEHMAN].min())
    text = f"its larger value then ranks {rank} of {len(sizes)} in size (outside the top 5 agrees)"
    yield claim(5, "the entrepreneurs' shock has no spike in 2008Q3 or 2008Q4.", text, rank > 5)
    parts = _means(fit.historical_decomposition("Y")[0]).loc[list(fit.model.shocks)]
    fall = (parts["2009Q4"] - parts["2008Q2"]).nsmallest(2)
    causes = ", ".join(f"{fit.model.long_names[s]} {_signed(x)}" for s, x in fall.items())
    text = "the labor supply shock is a main cause of the fall in output after Lehman."
    yield claim(7, text, f"the two largest, 2008Q2 to 2009Q4: {causes}", "e_L" in fall.index)

    if label == A:
        responses = fit.impulse_responses(40, variables=["Y", "LevF", "SpreadT"])
        own = {s: _means(responses.sel(shock=s)) for s in ("e_E", "e_F")}
        peaks = [table.loc["Y"].iloc[table.loc["Y"].abs().argmax()] for table in own.values()]
        text = f"peaks of {_signed(peaks[0])} (entrepreneurs) and {_signed(peaks[1])} (banks)"
        yield claim(1, "both net worth shocks raise output.", text, min(peaks) > 0)
        short, long = (int((table.loc["LevF"] < 0).cummin().sum()) for table in own.values())
        text = "bank leverage falls after both, but for longer after the bank shock."
        yield claim(
            1, text, f"below zero for {short} and for {long} of 40 quarters", 0 < short < long
        )
        for shock, quoted in (("e_E", 40), ("e_F", 15)):
            spread = 400 * responses.sel(shock=shock, variable="SpreadT").to_pandas()
            peak = _trough(spread, -1)
            name = fit.model.long_names[shock].lower()
            text = f"the {name} shock cuts the total spread by up to {quoted} basis points."
            holds = peak["lower"] <= quoted <= peak["upper"]
            yield claim(2, text, f"{_band(peak, 0)} at an annual rate", holds)
        return
    effects = _effects(fit)
    for name, what, quoted in (("I", "investment", 10), ("Y", "output", 2)):
        peak, text = _trough(effects[name], -1), f"the shock lowered {what} by up to {quoted}%."
        yield claim(12, text, _band(peak), peak["lower"] <= quoted <= peak["upper"])
    end = effects["Y"].loc["2010Q2"]
    yield claim(
        12, "its effect on output is gone by 2010Q2.", _band(end), end.lower <= 0 <= end.upper
    )
    if _on_workbook(fit):
        useful, useless = ["C2", "I2", "pi3", "L2", "LevF2", "LevF3"], ["pi2", "S2"]
        share = 1 - _means(fit.measurement_errors(useful + useless)["share"])
        text = f"{', '.join(useful)} look informative, and pi2 and S2 do not."
        shares = ", ".join(f"{name} {value:.0%}" for name, value in share.items())
        holds = share[useful].min() > share[useless].max()
        yield claim(3, text, f"share of variance explained: {shares}", holds)


def _larger(figure: int, paper: str, what: str, values: dict[str, float], which: str) -> Claim:
    """A claim that something is larger in the case `which` than in the other."""
    ours = ", ".join(f"{_signed(value, 3)} in {label}" for label, value in values.items())
    return Claim(figure, paper, f"{what}: {ours}", max(values, key=values.__getitem__) == which)


def _claims_of_precision(fits: Fits) -> list[Claim]:
    claims, long_names = [], fits[A].model.long_names
    summaries = {label: fit.summary() for label, fit in fits.items()}
    for name, statistic in (
        ("varphi", "mean"),
        ("rho_F", "mean"),
        ("stderr_e_F", "mean"),
        ("stderr_e_F", "sd"),
    ):
        a, b = (paper_estimates(label)[statistic][name] for label in (A, B))
        paper = f"The {statistic} of {name} {'rises' if b > a else 'falls'} from {a:.3f} to {b:.3f} in Case B."
        values = {label: table[statistic][name] for label, table in summaries.items()}
        claims.append(_larger(0, paper, statistic, values, B if b > a else A))
    peaks = abs(
        dr.compare(fits).impulse_responses(variables=["Y", "I", "RE"], shocks=["e_E", "e_F"])
    )
    peaks = peaks.sel(statistic="mean").max("horizon")
    count = int((peaks.sel(fit=B) > peaks.sel(fit=A)).sum())
    paper = "Output, investment and the borrowing rate respond more to both shocks in Case B."
    claims.append(Claim(2, paper, f"{count} of the 6 peaks are larger in Case B", count == 6))
    for figure, name in [
        *((4, name) for name in ("C", "R", "S", "LevE", "LevF")),
        (5, "e_E"),
        (5, "e_F"),
        (6, "gamF"),
    ]:
        smooth = dr.analysis.smoothed_shocks if figure == 5 else dr.analysis.smoothed_variables
        widths = {label: _width(smooth(fit, name)[0].to_pandas()) for label, fit in fits.items()}
        subject = "the bank net worth shock" if figure == 6 else long_names[name].lower()
        paper = f"The band of {subject}{' innovations' * (figure == 5)} is narrower in Case B."
        claims.append(_larger(figure, paper, "mean width", widths, A))
    return claims


def _claims_of_history(fits: Fits) -> list[Claim]:
    dips = {label: -_bank_shock(fit)["mean"][LEHMAN].min() for label, fit in fits.items()}
    claims = [_larger(6, "The Lehman shock is larger in Case B.", "depth", dips, B)]
    for figure, shock, first, last, which in (
        (7, "e_E", "1990Q1", "1993Q4", A),
        (8, "e_E", "1990Q1", "1993Q4", A),
        (9, "e_E", "1985Q2", "2010Q2", A),
        (9, "e_F", "1985Q2", "2010Q2", B),
        (10, "e_E", "1985Q2", "2010Q2", A),
        (11, "e_K", "1995Q1", "1999Q4", B),
    ):
        sizes = {
            label: _means(fit.shock_contribution(shock, DECOMPOSED[figure])[0])[first:last]
            .abs()
            .mean()
            for label, fit in fits.items()
        }
        name = fits[A].model.long_names[shock].lower()
        paper = f"The {name} shock plays a larger part in {which}."
        claims.append(_larger(figure, paper, f"mean size, {first} to {last}", sizes, which))
    effects = {label: _effects(fit) for label, fit in fits.items()}
    for name, what, sign in (
        ("Y", "output", -1),
        ("I", "investment", -1),
        ("RE", "the borrowing rate", 1),
        ("LevF", "bank leverage", 1),
    ):
        peaks = {label: _trough(own[name], sign)["mean"] for label, own in effects.items()}
        claims.append(_larger(12, f"The effect on {what} is larger in Case B.", "peak", peaks, B))
    return claims


def _effects(fit: Any) -> dict[str, pd.DataFrame]:
    """The bank net worth shock's contributions from 2008Q3 on."""
    names = ["Y", "I", "RE", "LevF"]
    result = fit.shock_contribution("e_F", names)
    return {n: result.sel(variable=n).to_pandas().rename(index=str).loc["2008Q3":] for n in names}


def _means(result: Any) -> Any:
    """The posterior mean as a pandas object, with periods as text."""
    mean = result.sel(statistic="mean", drop=True)
    if "time" in mean.dims:
        mean = mean.assign_coords(time=[str(period) for period in mean.indexes["time"]])
    return mean.to_pandas()


def _trough(path: pd.DataFrame, sign: int) -> pd.Series:
    """The mean and the band where the path goes furthest in the direction `sign`, as sizes."""
    row = sign * path.iloc[int((sign * path["mean"]).argmax())]
    lower, upper = sorted([row["lower"], row["upper"]])
    return pd.Series({"mean": row["mean"], "lower": lower, "upper": upper})


def _width(path: pd.DataFrame) -> float:
    return float((path["upper"] - path["lower"]).mean())


def _signed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}".replace("-", "−")


def _band(row: pd.Series, digits: int = 2) -> str:
    mean, lower, upper = (_signed(row[name], digits) for name in ("mean", "lower", "upper"))
    return f"{mean} [{lower}, {upper}]"
