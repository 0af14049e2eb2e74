"""Do banking shocks matter? The chained credit contracts of Hirakata, Sudo and Ueda (2011)."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import _hirakata_paper as paper
import pandas as pd
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich import analysis


class Case(NamedTuple):
    label: str
    model: str
    panel: str
    series: int


CASES = {
    "chained": Case("Chained", "hsu_chained", "hirakata", 7),
    "bgg": Case("BGG", "hsu_bgg", "hirakata_common", 6),
    "nofa": Case("No accelerator", "hsu_nofa", "hirakata", 5),
    "chained_6": Case("Chained, 6 series", "hsu_chained", "hirakata_common", 6),
    "chained_5": Case("Chained, 5 series", "hsu_chained", "hirakata", 5),
    "bgg_5": Case("BGG, 5 series", "hsu_bgg", "hirakata", 5),
    "risk_spreads": Case("Riskiness, with spreads", "hsu_chained", "hirakata_spreads", 9),
    "risk": Case("Riskiness", "hsu_chained", "hirakata", 7),
}
SEED, CRISIS = 2011, ("2007Q1", "2010Q4")
RESPONSES = {
    "100*log(I)": "Investment",
    "100*log(GDP)": "GDP",
    "400*log(infl)": "Inflation",
    "100*log(Q)": "Price of capital",
    "spreadE": "Firms' spread",
    "spreadF": "FIs' spread",
}
SKIPPED = (
    "The riskiness estimation with spreads is skipped: it needs the 3-month CD rate, which is not "
    "bundled. Download IR3TCD01USM156N from FRED as a CSV file, and give it with --data."
)
# The paper gives no priors for the riskiness shocks. These are the ones of its other shocks.
RISK_PRIORS = """estimated_params;
    rho_riskF, beta_pdf, 0.5, 0.2;
    rho_riskE, beta_pdf, 0.5, 0.2;
    stderr eps_riskF, inv_gamma_pdf, 0.01, inf;
    stderr eps_riskE, inv_gamma_pdf, 0.01, inf;"""

Fits = dict[str, Any]


def run(
    out: Path,
    data: str | None = None,
    *,
    cases: str | Sequence[str] | None = None,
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
    """Estimate each case into `out`, print the main tables, and write report.html."""
    out, names = Path(out), _cases(cases, data)
    inputs = {name: load_case(name, data) for name in names}
    paths = {name: out / f"{name}.nc" for name in names}
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"sampler": sampler, "scheduler": scheduler, "workers": workers, "accept": accept}
    estimate, fits = estimator(paths.values(), SEED, resume, overwrite, **options), {}
    for name, (model, panel) in inputs.items():
        fits[name] = estimate(model, panel, paths[name])
        print(f"{CASES[name].label}. {fits[name].convergence.message}", flush=True)
    report = write_report(fits, out / "report.html", overwrite)
    if "chained" in fits:
        print(f"\n{posterior_table(fits['chained']).to_string(float_format='{:.4f}'.format)}\n")
    print(*_findings(fits), f"The report is {report}", sep="\n")
    return unconverged(fits.values())


def _cases(cases: str | Sequence[str] | None, data: str | None) -> list[str]:
    asked = CASES if cases is None else cases.split(",") if isinstance(cases, str) else cases
    names = {name.strip().lower() for name in asked}
    if not names or not names <= set(CASES):
        raise dr.DatarichError(f"the cases are {', '.join(CASES)}, not {cases!r}.")
    if data is not None and "risk_spreads" not in names:
        raise dr.DatarichError("only the case risk_spreads uses --data. Add it to --cases.")
    if data is None and "risk_spreads" in names:
        if len(names) == 1:
            raise dr.DatarichError(SKIPPED)
        print(SKIPPED, file=sys.stderr)
        names.remove("risk_spreads")
    return [name for name in CASES if name in names]


def load_case(name: str, cd_rate: str | None = None) -> tuple[Any, Any]:
    """A case's model and panel."""
    case = CASES[name]
    model = dr.load_model(case.model)
    panel = dr.load_panel(case.panel, cd_rate if name == "risk_spreads" else None)
    if name.startswith("risk"):
        model = dr.parse_model(
            model.text.replace("estimated_params;", RISK_PRIORS), "hsu_riskiness"
        )
        model = model.with_parameters({"stderr_eps_riskF": 0.01, "stderr_eps_riskE": 0.01})
    return model, panel.select(list(panel.series)[: case.series])


def posterior_table(fit: Any) -> pd.DataFrame:
    ours = fit.summary()[["mean", "q05", "q95"]].set_axis(paper.POSTERIOR.columns, axis=1)
    return pd.concat({"The paper": paper.POSTERIOR, "Ours": ours}, axis=1).rename_axis("Parameter")


def shares(fit: Any, window: tuple[str, str] | None = None) -> pd.DataFrame:
    """Percent of the variance of investment, by shock, as in the paper's footnote 24."""
    parts = analysis.variance_shares(fit, ["I", "dI_obs"], window=window, method="variance")
    parts = parts.sel(statistic="mean") if "statistic" in parts.dims else parts
    table = parts.to_pandas().drop(columns=["steady state", "initial condition"], errors="ignore")
    return 100 * table.div(table.sum(axis=1), axis=0).set_axis(["Ours, level", "Ours, growth"])


def _active(fit: Any) -> list[str]:
    return [shock for shock in paper.SHOCKS if f"stderr_{shock}" in fit.model.priors]


def share_table(fits: Fits, window: tuple[str, str] | None = None) -> pd.DataFrame:
    tables, printed = {}, paper.CRISIS if window else paper.WHOLE_SAMPLE
    for name, fit in fits.items():
        theirs = [dict(zip(paper.SHOCKS, printed[name], strict=False))] if name in printed else []
        rows = [pd.DataFrame(theirs, index=["The paper"])] if theirs else []
        tables[CASES[name].label] = pd.concat([*rows, shares(fit, window)[_active(fit)]])
    table = pd.concat(tables).filter(list(paper.SHOCKS))
    return table.rename(columns=paper.SHOCKS).rename_axis([None, None], axis=0)


def likelihood_table(fits: Fits) -> pd.DataFrame:
    """Log marginal likelihoods and Bayes factors, under a heading for each set of observables."""
    rows, compared = {}, dr.analysis.compare_marginal_likelihoods(fits)
    for name in sorted(fits, key=lambda name: -CASES[name].series):
        bridge, harmonic = (fits[name].marginal_likelihood(m) for m in ("bridge", "harmonic"))
        rows[f"{CASES[name].series} series", CASES[name].label] = {
            "The paper": paper.LOG_MARGINAL_LIKELIHOOD.get(name, float("nan")),
            "Ours": bridge.value,
            "SE": bridge.error,
            "Harmonic mean": harmonic.value,
            "Reliable": bridge.reliable,
            "Mass on determinacy": bridge.determinacy,
            "Log Bayes factor": compared.loc[name, "log_bayes_factor"],
        }
    return pd.DataFrame(list(rows.values()), index=pd.MultiIndex.from_tuples(rows))


def write_report(fits: Fits, path: Path, overwrite: bool = False) -> Path:
    """The paper's Tables 2 to 6 and Figures 2 to 4 and 7, from fits by the names of CASES."""
    page = dr.Report(
        "Do banking shocks matter for the US economy?",
        "The models of Hirakata, Sudo and Ueda (2011), estimated on public data, 1984Q1 to 2010Q4.",
    )
    labelled = {CASES[name].label: fit for name, fit in fits.items()}
    page.verdicts(labelled)
    page.section("Main findings")
    page.points(list(_findings(fits)))
    page.text(
        "The data are not the paper's: they are a later vintage, and net worth is measured by "
        "total returns on all US stocks and on financial stocks, in place of two S&P price "
        "indices. FI stands for financial intermediary, and firm for entrepreneur."
    )
    if "risk_spreads" not in fits:
        page.text(
            "The riskiness estimation with spreads was not run. It needs the CD rate (--data)."
        )
    if "chained" in fits:
        _add_benchmark(page, fits["chained"])
    page.section("The variance of investment")
    page.text(
        "A share is the in-sample variance of one shock's contribution, over the sum of those of "
        "all shocks. Ours are posterior means, rescaled to leave out the initial condition. The "
        "paper does not say whether it decomposes investment or its growth, so both are given."
    )
    for title, names in (
        ("Tables 3 and 6, the three models", ["chained", "bgg", "nofa"]),
        ("Table 4, riskiness shocks", ["risk_spreads", "risk"]),
    ):
        some = {name: fits[name] for name in names if name in fits}
        for window in (None, CRISIS) if some else ():
            caption = f"{title}: {' to '.join(window or ('1984Q1', '2010Q4'))}, percent."
            page.table(share_table(some, window), caption, digits=1)
    page.section("Table 5: Marginal likelihoods")
    page.table(
        likelihood_table(fits),
        "Logs, by bridge sampling with its Monte Carlo standard error, and by the modified "
        "harmonic mean. Only rows under one heading share their data, and none shares the "
        "paper's. Where a net worth is not observed, its shock's prior holds that shock near "
        "zero. The marginal likelihoods are Dynare's figure. The Bayes factors, against the best "
        "row of each heading, also allow for each prior's mass on determinacy.",
        name="table_5",
        digits=2,
    )
    page.section("All the posteriors")
    for label, fit in labelled.items():
        digits = dict.fromkeys(["mean", "sd", "q05", "q95"], 4) | {"geweke": 2}
        digits |= {"ess": 0, "ess_tail": 0}
        page.table(fit.summary(), f"{label}.", name=label, digits=digits, folded=True)
    return page.save(path, overwrite=overwrite)


def _add_benchmark(page: Any, fit: Any) -> None:
    page.section("Table 2: Posterior estimates")
    page.table(
        posterior_table(fit),
        "The chained model, with 90% intervals; ours have equal tails. The net worth shocks are in "
        "goods, and the paper does not give its level of output, so their sizes do not compare.",
        name="table_2",
        digits=4,
    )
    page.figure(dr.plot.priors({"chained model": fit}), "Figure 2.", name="figure_2")
    page.section("Figure 3: A loss of net worth")
    page.figure(loss_figure(fit), "Figure 3.", name="figure_3")
    page.section("Figure 4: Shocks")
    page.figure(dr.plot.smoothed_shocks(fit), "Figure 4.", name="figure_4")
    page.section("Figure 7: Investment growth")
    # The paper joins these two. The riskiness shocks are zero in this model.
    groups = {"Preference and spending shocks": ["eps_B", "eps_G", "eps_riskF", "eps_riskE"]}
    figure = dr.plot.historical_decomposition(fit, "dI_obs", groups=groups)
    page.figure(figure, "Figure 7.", name="figure_7")


def loss_figure(fit: Any) -> Any:
    """The paper compares equal losses, not losses of one standard deviation."""
    model = fit.model.with_parameters(fit.summary()["mean"].to_dict())
    paths = {}
    for shock in ("eps_NF", "eps_NE"):
        solution = model.with_parameters({f"stderr_{shock}": 1}).solve()
        responses = analysis.impulse_responses(solution, 20, variables=list(RESPONSES))
        paths[paper.SHOCKS[shock]] = -responses.sel(shock=shock)
    caption = (
        "A loss of one unit of goods, at the posterior mean. Percent; inflation and spreads are in "
        "annual percentage points. The paper finds that the FIs' loss does more harm."
    )
    return dr.plot.lines(paths, titles=RESPONSES, xlabel="Quarter", caption=caption)


def _findings(fits: Fits) -> Iterator[str]:
    if "chained" in fits:
        fit, table = fits["chained"], posterior_table(fits["chained"])
        inside = table["The paper", "Mean"].between(table["Ours", "From"], table["Ours", "To"])
        yield (
            f"{inside.sum()} of the paper's {len(inside)} posterior means lie in our 90% "
            f"intervals. Outside: {', '.join(inside.index[~inside]) or 'none'}."
        )
        worst = fit.smoothed_shocks("eps_NF").sel(statistic="mean")[0].to_pandas().nsmallest(3)
        yield f"The shock to FI net worth is worst in {', '.join(map(str, worst.index))}."
        yield _explained("In the whole sample", fit, "chained")
        yield _explained("From 2007 to 2010", fit, "chained", CRISIS)
    for name, opening in (("risk", "With riskiness shocks"), ("risk_spreads", "With spreads too")):
        if name in fits:
            yield _explained(opening, fits[name], name)
    if {"chained_6", "bgg"} <= set(fits):
        chained, bgg = (fits[name].marginal_likelihood() for name in ("chained_6", "bgg"))
        error = (chained.renormalised_error**2 + bgg.renormalised_error**2) ** 0.5
        lead = paper.LOG_MARGINAL_LIKELIHOOD["chained_6"] - paper.LOG_MARGINAL_LIKELIHOOD["bgg"]
        yield (
            "On six common series, the log Bayes factor of the chained model against BGG is "
            f"{chained.renormalised - bgg.renormalised:+.2f}, with a Monte Carlo error of "
            f"{error:.2f} (the paper: {lead:+.2f})."
        )


def _explained(lead: str, fit: Any, name: str, window: tuple[str, str] | None = None) -> str:
    table = share_table({name: fit}, window)
    (printed, level, growth), firms = table["FI net worth"], list(table["Firm net worth"])
    return (
        f"{lead}, shocks to FI net worth explain {level:.0f}% of the variance of investment and "
        f"{growth:.0f}% of that of its growth (the paper: {printed:.0f}%). Shocks to firm net "
        f"worth explain {firms[1]:.0f}% and {firms[2]:.0f}% (the paper: {firms[0]:.0f}%)."
    )
