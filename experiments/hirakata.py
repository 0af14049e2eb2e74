"""Do banking shocks matter? The chained credit contracts of Hirakata, Sudo and Ueda (2011)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import _hirakata_paper as paper
import pandas as pd
from _hirakata_cases import CASES, POLICY_RULES, WITH_SPREADS, Fits, among, choose_cases, load_case
from _hirakata_findings import main_result, other_findings, posterior_table
from _hirakata_shares import investment_table, table_3
from _hirakata_spreads import market_spreads, spread_figure, spread_table
from _saved_fits import estimator, unconverged

import datarich as dr
from datarich import analysis
from datarich.running.workers import end_kept_workers

SEED = 2011
RESPONSES = {
    "100*log(I)": "Investment",
    "100*log(GDP)": "GDP",
    "400*log(infl)": "Inflation",
    "100*log(Q)": "Price of capital",
    "spreadE": paper.FIRM_SPREAD,
    "spreadF": paper.FI_SPREAD,
}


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
    out = Path(out)
    names = choose_cases(cases, data)
    market = market_spreads(data)
    inputs = {name: load_case(name, data) for name in names}
    paths = {name: out / f"{name}.nc" for name in names}
    options: dict[str, Any] = {"draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
    options |= {"sampler": sampler, "scheduler": scheduler, "workers": workers, "accept": accept}
    estimate = estimator(paths.values(), SEED, resume, overwrite, **options)
    fits = {}
    for name, (model, panel) in inputs.items():
        fits[name] = estimate(model, panel, paths[name])
        print(f"{CASES[name].label}. {fits[name].convergence.message}", flush=True)
    main, others = list(main_result(fits)), list(other_findings(fits, market))
    report = _report(fits, market, main, others).save(out / "report.html", overwrite=overwrite)
    if benchmarks := among(fits, POLICY_RULES):
        print(f"\n{posterior_table(benchmarks).to_string(float_format='{:.4f}'.format)}")
    if others:
        print("", *others, sep="\n")
    print("", *main, f"The report is {report}", sep="\n")
    return unconverged(fits.values())


def likelihood_table(fits: Fits) -> pd.DataFrame:
    """Tabulate log marginal likelihoods and Bayes factors, grouped by the set of observables."""
    rows = {}
    compared = dr.analysis.compare_marginal_likelihoods(fits)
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


def _report(fits: Fits, market: pd.DataFrame, main: list[str], others: list[str]) -> Any:
    """Build the page of the paper's Tables 2 to 6 and Figures 2 to 7, from fits named as CASES."""
    end_kept_workers()  # the report needs their memory
    page = dr.Report(
        "Do banking shocks matter for the US economy?",
        "The models of Hirakata, Sudo and Ueda (2011), estimated on public data, 1984Q1 to 2010Q4.",
    )
    labelled = {CASES[name].label: fit for name, fit in fits.items()}
    page.verdicts(labelled)
    page.text(
        "The data are not the paper's: they are a later vintage, and net worth is measured by "
        "total returns on all US stocks and on financial stocks, in place of two S&P price "
        "indices. FI stands for financial intermediary, and firm for entrepreneur."
    )
    for title, findings in (("Main findings", main), ("Other findings", others)):
        if findings:
            page.section(title)
            page.points(findings)
    if not among(fits, WITH_SPREADS):
        page.text(
            "The riskiness estimations with spreads were not run. They are the cases "
            f"{' and '.join(WITH_SPREADS)}, which take the CD rate from --data."
        )
    if benchmarks := among(fits, POLICY_RULES):
        _add_estimates(page, benchmarks)
        _add_histories(page, benchmarks, market)
    _add_shares(page, fits)
    page.section("Table 5: Marginal likelihoods")
    page.table(
        likelihood_table(fits),
        "Logs, by bridge sampling with its Monte Carlo standard error, and by the modified "
        "harmonic mean. Only rows under one heading share their data, and none shares the "
        "paper's. Where a net worth is not observed, its shock's prior holds that shock near "
        "zero. As in Dynare, a marginal likelihood does not renormalise the prior over the "
        "region of determinacy. The Bayes factors, against the best row of each heading, do.",
        name="table_5",
        digits=2,
    )
    page.section("All the posteriors")
    for label, fit in labelled.items():
        digits = dict.fromkeys(["mean", "sd", "q05", "q95"], 4) | {"geweke": 2}
        digits |= {"ess": 0, "ess_tail": 0}
        page.table(fit.summary(), f"{label}.", name=label, digits=digits, folded=True)
    return page


def _add_estimates(page: Any, fits: Fits) -> None:
    page.section("Table 2: Posterior estimates")
    page.table(
        posterior_table(fits),
        "The chained model, with 90% intervals; ours have equal tails. The net worth shocks are in "
        "goods, and the paper does not give its level of output, so their sizes do not compare.",
        name="table_2",
        digits=4,
    )
    labelled = {POLICY_RULES[name]: fit for name, fit in fits.items()}
    page.figure(dr.plot.priors(labelled), "Figure 2.", name="figure_2")
    page.section("Figure 3: A loss of net worth")
    for label, fit in labelled.items():
        page.figure(loss_figure(fit), f"Figure 3. {label}.", name="figure_3")


def _add_histories(page: Any, fits: Fits, market: pd.DataFrame) -> None:
    labelled = {POLICY_RULES[name]: fit for name, fit in fits.items()}
    page.section("Figure 4: Shocks")
    page.figure(dr.plot.smoothed_shocks(labelled), "Figure 4.", name="figure_4")
    page.section("Figures 5 and 6: The spreads")
    page.text(
        "These estimations observe no spread. The paper finds that the model's spreads "
        "nevertheless move closely with the market's over the business cycle, and that both net "
        "worth shocks are low when the Baa spread is high."
    )
    for number, name in ((5, "spreadF"), (6, "spreadE")):
        page.figure(spread_figure(fits, market, name), f"Figure {number}.", name=f"figure_{number}")
    page.table(
        spread_table(fits, market),
        "The paper does not say which band-pass filter it uses, so two are given. Baxter and "
        "King's leaves out the first and last three years, and with them most of the Great "
        "Recession. The sds are of the cycles in the figures. The shocks are not filtered.",
        name="spreads",
        digits=2,
    )
    page.section("Figure 7: Investment growth")
    # The paper joins these two. The riskiness shocks are zero in this model.
    groups = {"Preference and spending shocks": ["eps_B", "eps_G", "eps_riskF", "eps_riskE"]}
    for label, fit in labelled.items():
        figure = dr.plot.historical_decomposition(fit, "dI_obs", groups=groups)
        page.figure(figure, f"Figure 7. {label}.", name="figure_7")


def _add_shares(page: Any, fits: Fits) -> None:
    page.section("Tables 3, 4 and 6: Variance shares")
    page.text(
        "A share is the in-sample variance of one shock's contribution, over the sum of those of "
        "all shocks. Ours are posterior means, rescaled to leave out the initial condition. The "
        "paper does not say whether it decomposes levels or growth, so both are given."
    )
    if among(fits, POLICY_RULES):
        page.text(
            "The paper defines the FIs' spread as an expected one. The realised spread is the rate "
            "on the loans settled in a quarter, less the real return that the policy rate gave "
            "over that quarter; its shares are taken at the posterior mean. The total variation "
            "distance is half the sum of the absolute gaps from the paper's row: 0 if the shares "
            "are identical, and 100 if they have no overlap."
        )
        page.text(
            "Our scan of the paper lacks part of Table 3 for the whole sample. The 4% for GDP and "
            "inflation is from its text, and the policy shock's share of the firms' spread is what "
            "the other shocks leave."
        )
    for title, names, table in (
        ("Table 3, the chained model", list(POLICY_RULES), table_3),
        ("Table 4, investment with riskiness shocks", [*WITH_SPREADS, "risk"], investment_table),
        ("Table 6, investment in the three models", ["chained", "bgg", "nofa"], investment_table),
    ):
        if some := among(fits, names):
            for window in (paper.WHOLE_SAMPLE, paper.CRISIS):
                caption = f"{title}: {' to '.join(window)}, percent."
                page.table(table(some, window), caption, digits=1)


def loss_figure(fit: Any) -> Any:
    """Plot the responses to a loss of one unit of each kind of net worth.

    The paper compares equal losses, not losses of one standard deviation.
    """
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
