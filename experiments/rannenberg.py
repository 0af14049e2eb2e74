"""Bank leverage cycles: the responses, moments and crisis experiment of Rannenberg (2013)."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import _rannenberg_claims as claims
import pandas as pd
from _rannenberg_claims import Claim
from _rannenberg_results import (
    CHECKS,
    EXTERNAL,
    HABITS,
    INTERNAL,
    PRINTED,
    SAME_LEVERAGE,
    SAME_RISK,
    STICKY_WAGES,
    VARIANTS,
    Results,
    costly_bankruptcy,
    crisis,
    crisis_data,
    gaps,
    responses,
    return_and_leverage,
    solve_variants,
)

import datarich as dr

# Figures 1 to 4.
SHOCKS = {
    "e_i": "A monetary tightening",
    "e_a": "A fall in productivity",
    "e_N": "A loss of 1% of entrepreneurs' net worth",
    "e_z": "A loss of 5% of banks' net worth",
}
TITLES = {
    "GDP": "GDP",
    "CP": "Consumption",
    "I": "Investment",
    "hours": "Hours",
    "Pi": "Inflation",
    "R": "Policy rate",
    "Q": "Price of capital",
    "expected_RK": "Expected return on capital",
    "spread_K": "Excess return on capital",
    "spread": "Cost of external finance",
    "spread_b": "Bank margin",
    "lev_firms": "Firm leverage",
    "N": "Firm net worth",
    "Le": "Loans to entrepreneurs",
    "L": "Loans",
    "cap_ratio": "Bank capital ratio",
    "Nb": "Bank net worth",
    "lev_b": "Bank leverage",
}
TABLES = {
    4: "Standard deviations over that of GDP",
    5: "Correlations with GDP",
    6: "Autocorrelations",
}
# Figure 5's data: our series, and what the paper's text says of its own.
SOURCES = {
    "GDP": ("real GDP", "the same"),
    "CP": ("real consumption", "the same"),
    "I": ("fixed investment, with housing", "without housing: about −30% in 2009Q4"),
    "L": ("banks' business loans", "all credit to firms: 7.5% in 2008Q2"),
    "spread": ("Baa yield less the federal funds rate", "the same: almost 7.5 points in 2008Q4"),
    "cap_ratio": (
        "banks' equity over assets",
        "tangible equity over risk-weighted assets: almost −1 point in 2008Q4",
    ),
}
VERDICTS = {True: "yes", False: "no", None: "cannot tell"}
UNITS = "Percent, or percentage points for rates and ratios. Rates are annual."
BASELINE = "Baseline"

Solved = Mapping[str, Results]


def run(out: Path, *, overwrite: bool = False) -> None:
    """Solve the four variants, print the paper's numbers beside ours, and write report.html."""
    habits = {label: solve_variants(habit) for label, habit in HABITS.items()}
    checks = {BASELINE: habits[INTERNAL]}
    checks |= {label: solve_variants(HABITS[INTERNAL] | own) for label, own in CHECKS.items()}
    data = crisis_data()
    judged = {label: all_claims(results, data) for label, results in habits.items()}
    findings = main_findings(habits, judged[INTERNAL], checks)

    page = dr.Report(
        "Bank leverage cycles and the external finance premium",
        "The four calibrated models of Rannenberg (2013), solved to first order.",
    )
    page.section("Main findings")
    page.points(findings)
    page.text(
        "In the full model, both banks and entrepreneurs face a leverage constraint. In BGG only "
        "entrepreneurs do, as in Bernanke, Gertler and Gilchrist. In GK only banks do, as in "
        "Gertler and Karadi. The cost of external finance is the spread of the loan rate over the "
        "policy rate. With internal habit, households allow for the effect of today's consumption "
        "on tomorrow's habit. Results are for internal habit, unless they say otherwise."
    )
    _add_moments(page, habits)
    _add_claims(page, judged)
    _add_responses(page, habits)
    _add_costly_bankruptcy(page, habits[INTERNAL])
    _add_crisis(page, habits, data)
    _add_checks(page, checks)
    report = page.save(Path(out) / "report.html", overwrite=overwrite)

    for number, title in TABLES.items():
        table = moment_table(habits, number).to_string(float_format="{:.2f}".format, na_rep="")
        print(f"Table {number}. {title}.\n{table}\n")
    print("The paper's claims that do not hold here, with internal habit:")
    for claim in judged[INTERNAL]:
        if not claim.holds:
            print(f"- {claim.paper}. Ours: {claim.ours}.")
    print("", *findings, f"The report is {report}", sep="\n")


def all_claims(results: Results, data: Mapping[str, pd.DataFrame]) -> list[Claim]:
    return [
        *claims.comparisons(results),
        *claims.sizes(results),
        *claims.of_costly_bankruptcy(costly_bankruptcy(results), SAME_RISK),
        *claims.of_crisis(crisis(results), data),
    ]


def robustness(checks: Solved) -> pd.DataFrame:
    """Tabulate whether each comparison of the variants holds, with a column for each check."""
    return pd.DataFrame(
        {
            label: {claim.paper: claim.holds for claim in claims.comparisons(results)}
            for label, results in checks.items()
        }
    )


def main_findings(habits: Solved, judged: list[Claim], checks: Solved) -> list[str]:
    internal, external = gaps(habits[INTERNAL]), gaps(habits[EXTERNAL])
    holds = robustness(checks)
    kept = holds[holds[BASELINE]].all(axis=1)
    argument = holds.loc[[claims.VOLATILE_PREMIUM, claims.PROCYCLICAL_LEVERAGE]].all()
    return [
        "The paper's equations have external habit, but its tables match internal habit. We found "
        "that by trying alternatives, so the match is no independent confirmation. "
        f"With internal habit, the largest gap from the paper's {len(internal)} moments is "
        f"{internal.max():.3f}, and {(internal < 0.005).sum()} agree in both decimals. With "
        f"external habit, the largest is {external.max():.2f}, and "
        f"{(external < 0.005).sum()} agree.",
        "The paper's main result is that the full model best matches the volatility of the cost of "
        "external finance, and that its bank leverage is procyclical, unlike GK's. That "
        f"{'holds' if argument[BASELINE] else 'does not hold'} here, and holds in "
        f"{argument.drop(BASELINE).sum()} of the {len(CHECKS)} robustness checks.",
        claims.crisis_summary(crisis(habits[INTERNAL])),
        f"Of the {len(judged)} claims in the paper's text, "
        f"{sum(bool(claim.holds) for claim in judged)} hold here. Of those, {len(kept)} are "
        f"rankings or signs, and {kept.sum()} of these hold in all the robustness checks.",
    ]


def moment_table(habits: Solved, number: int) -> pd.DataFrame:
    columns = {("", "Data"): PRINTED["Data"]}
    for variant in habits[INTERNAL].moments:
        columns[variant, "Paper"] = PRINTED[variant]
        for label, results in habits.items():
            columns[variant, label.removesuffix(" habit")] = results.moments[variant]
    return pd.DataFrame(columns).loc[number].rename(index=TITLES).rename_axis(None)


def _claim_table(judged: Iterable[Claim]) -> pd.DataFrame:
    rows = [(claim.paper, claim.ours, VERDICTS[claim.holds]) for claim in judged]
    return pd.DataFrame(rows, columns=["The paper", "Ours", "Agrees"]).set_index("The paper")


def _add_moments(page: dr.Report, habits: Solved) -> None:
    page.section("Tables 4 to 6: Moments")
    page.text(
        "Ours, with internal and with external habit, are theoretical moments after the HP filter "
        "(1,600), with the policy and productivity shocks only. The data column is the paper's."
    )
    for number, title in TABLES.items():
        caption = f"Table {number}. {title}."
        page.table(moment_table(habits, number), caption, name=f"table_{number}", digits=2)


def _add_claims(page: dr.Report, judged: Mapping[str, list[Claim]]) -> None:
    page.section("The claims of the text")
    page.text(claims.CRITERIA)
    page.table(_claim_table(judged[INTERNAL]), "With internal habit.", name="claims")
    caption = "With external habit, as printed."
    page.table(_claim_table(judged[EXTERNAL]), caption, name="claims_external", folded=True)


def _add_responses(page: dr.Report, habits: Solved) -> None:
    caption = f"{UNITS} The excess return is the expected return less the policy rate."
    for number, (shock, title) in enumerate(SHOCKS.items(), 1):
        page.section(f"Figure {number}: {title}")
        own = habits[INTERNAL].responses[shock]
        # A variant without the shock keeps its place, so that colours hold across figures.
        paths = {label: own.get(label, pd.DataFrame()).filter(list(TITLES)) for label in VARIANTS}
        figure = dr.plot.lines(paths, titles=TITLES, xlabel="Quarter", caption=caption)
        page.figure(figure, f"Figure {number}.", name=f"figure_{number}")
        paths = {x: habits[x].responses[shock]["Full"][["GDP", "CP", "I"]] for x in HABITS}
        figure = dr.plot.lines(paths, titles=TITLES, xlabel="Quarter", caption="Percent.")
        page.figure(figure, "The full model with each habit.", name=f"figure_{number}_habits")


def _add_costly_bankruptcy(page: dr.Report, results: Results) -> None:
    models = costly_bankruptcy(results)
    _, before = return_and_leverage(models["BGG"])
    _, after = return_and_leverage(models[SAME_RISK])
    page.section("BGG with the highest bankruptcy cost")
    page.text(
        "Can a stronger accelerator in BGG stand in for the banks' constraint? Section 4.2 raises "
        "the bankruptcy cost μ to 1, and names no other change. Firms' leverage then goes from "
        f"{before:.2f} to {after:.2f}. We also try keeping that leverage, with an idiosyncratic "
        f"risk σ of {models[SAME_LEVERAGE].parameters['sigma_omega']:.3f}. In both, the "
        "entrepreneurs' probability of default is unchanged."
    )
    paths = {
        label: pd.DataFrame({shock: responses(model, shock)["GDP"] for shock in ("e_i", "e_a")})
        for label, model in models.items()
    }
    figure = dr.plot.lines(paths, titles=SHOCKS, xlabel="Quarter", caption="Percent.")
    page.figure(figure, "The response of GDP.", name="figure_mu")
    for label, caption in {
        SAME_RISK: "With σ as before.",
        SAME_LEVERAGE: "With leverage as before.",
    }.items():
        page.table(_claim_table(claims.of_costly_bankruptcy(models, label)), caption, name="mu")


def _add_crisis(page: dr.Report, habits: Solved, data: Mapping[str, pd.DataFrame]) -> None:
    page.section("Figure 5: The crisis experiment")
    page.text(
        "The full model with sticky wages and variable utilisation. From 2007Q2, banks lose 7% of "
        "their loans in 15 equal surprises. Entrepreneurs meet 11 equal surprises, sized so that "
        "their net worth is down 20% in 2009Q4."
    )
    sample, shown = next(iter(data.items()))
    paths = {x: crisis(own)[[*SOURCES, "N", "Nb", "Pi"]] for x, own in habits.items()}
    caption = (
        f"{UNITS} The data are changes since 2007Q1. Quantities are real, per person, in logs, and "
        f"net of a quadratic trend fitted from {sample}. Investment, loans and the capital ratio "
        "are stand-ins for the paper's series. The last row has no data."
    )
    figure = dr.plot.lines(paths | {"Data": shown}, titles=TITLES, caption=caption)
    page.figure(figure, "Figure 5.", name="figure_5")
    rows = {}
    for name, (ours, theirs) in SOURCES.items():
        extreme = claims.peak if name in ("L", "spread") else claims.trough
        unit = " points" if name in ("spread", "cap_ratio") else "%"
        rows[TITLES[name]] = {"Our series": ours, "The paper's": theirs} | {
            f"Trend of {span}": extreme(own[name], unit) for span, own in data.items()
        }
    caption = (
        "The data's troughs and peaks. The paper does not say on which quarters it fits its "
        "trends. The last two series have none."
    )
    page.table(pd.DataFrame(rows).T, caption, name="crisis_data")


def _add_checks(page: dr.Report, checks: Solved) -> None:
    page.section("Robustness checks")
    page.text(
        "Section 3 says that the models' properties broadly survive seven changes, and prints no "
        "results. Each change is made alone, in every variant that has the parameter. The shocks "
        "keep their sizes. With no working capital, banks keep their leverage and not their "
        "capital ratio, which would need a negative transfer to new bankers. The policy rule's "
        "output gap is measured by marginal cost."
    )
    holds = robustness(checks)
    names = checks[BASELINE].models["Full"].long_names
    rows = {}
    for label, changes in CHECKS.items():
        lost = holds.index[holds[BASELINE] & ~holds[label]]
        rows[label] = {
            "Change": "; ".join(f"{names[key]}: {round(x, 3):g}" for key, x in changes.items()),
            "Claims kept": f"{holds[BASELINE].sum() - len(lost)} of {holds[BASELINE].sum()}",
            "Claims lost": "; ".join(lost) or "none",
        }
    caption = "What each check does to the claims that hold in the baseline."
    page.table(pd.DataFrame(rows).T, caption, name="checks")
    shown = {
        "Cost of external finance: sd over GDP's": (4, "spread"),
        "Bank capital ratio: sd over GDP's": (4, "cap_ratio"),
        "Bank capital ratio: correlation with GDP": (5, "cap_ratio"),
    }
    moments = {
        label: pd.concat({title: own.moments.loc[row] for title, row in shown.items()})
        for label, own in checks.items()
    }
    caption = "The moments behind the paper's main result."
    page.table(pd.DataFrame(moments).T, caption, name="checks_moments", digits=2)
    hours = claims.of_sticky_wages(checks[BASELINE], checks[STICKY_WAGES])
    page.table(_claim_table([hours]), "The paper's footnote 15.", name="checks_hours")
    for label in CHECKS:
        table = _claim_table(claims.comparisons(checks[label]))
        page.table(
            table, f"{label}: each ranking and sign, even if it fails in the baseline.", folded=True
        )
