"""What the fits of `run hirakata` say of the paper's claims, in sentences."""

from collections.abc import Iterator
from typing import Any

import _hirakata_paper as paper
import pandas as pd
from _hirakata_cases import POLICY_RULES, WITH_SPREADS, Fits, among
from _hirakata_shares import Window, investment_table, table_3
from _hirakata_spreads import FILTERS, TITLES, spread_table

FI, FIRM = paper.SHOCKS["eps_NF"], paper.SHOCKS["eps_NE"]
SELECTED = (
    "The paper prints current inflation in its rule. Lagged inflation was the best of about twenty "
    "interpretations that were tried, and was selected for its agreement with the paper. The "
    "agreement is therefore no independent confirmation."
)
_UNRELIABLE = "These chains give no reliable marginal likelihoods to compare {}."
_OPENINGS = {
    "chained": "With the policy rule as printed",
    "lagged": "With lagged inflation in the rule",
    "risk": "With riskiness shocks",
    "risk_spreads": "With riskiness shocks and both spreads observed",
    "risk_realised": "With the FIs' realised spread observed in place of the expected one",
}


def posterior_table(fits: Fits) -> pd.DataFrame:
    """Set the paper's Table 2 beside our means and 90% intervals under each policy rule."""
    tables = {"The paper": paper.POSTERIOR}
    for name, fit in fits.items():
        ours = fit.summary()[["mean", "q05", "q95"]]
        tables[POLICY_RULES[name]] = ours.set_axis(paper.POSTERIOR.columns, axis=1)
    words = dict(fit.model.long_names)
    words |= {f"stderr_{shock}": f"{words[shock]}, sd" for shock in paper.SHOCKS}
    return pd.concat(tables, axis=1).rename(words).rename_axis("Parameter")


def _inside(name: str, fit: Any) -> pd.Series:
    """Return, for each parameter, whether the paper's mean lies in our interval."""
    table = posterior_table({name: fit})
    return table["The paper", "Mean"].between(
        table[POLICY_RULES[name], "From"], table[POLICY_RULES[name], "To"]
    )


def _investment(name: str, fit: Any, window: Window) -> pd.DataFrame:
    """Return three rows of variance shares: the paper's, and ours of the level and of growth."""
    return investment_table({name: fit}, window).droplevel(0)


def main_result(fits: Fits) -> Iterator[str]:
    """Say whether the estimates agree, and whether shocks to FIs lead in the Great Recession."""
    for name, fit in among(fits, POLICY_RULES).items():
        inside = _inside(name, fit)
        crisis = _investment(name, fit, paper.CRISIS)
        theirs, level, growth = (
            f"{_in_a_sentence(row.idxmax())} ({row.max():.0f}%)" for _, row in crisis.iterrows()
        )
        yield (
            f"{_OPENINGS[name]}, {inside.sum()} of the paper's {len(inside)} posterior means lie "
            f"in our 90% intervals. In 2007-2010, shocks to {level} rank first for investment, and "
            f"shocks to {growth} for its growth. The paper ranks {theirs} first."
        )
    if set(POLICY_RULES) <= set(fits):
        yield f"{SELECTED} {compare_rules(*(fits[x].marginal_likelihood() for x in POLICY_RULES))}"
    elif "lagged" in fits:
        yield SELECTED


def compare_rules(printed: Any, lagged: Any) -> str:
    """Compare the marginal likelihoods under the two policy rules, in a sentence."""
    if not (printed.reliable and lagged.reliable):
        return _UNRELIABLE.format("the two policy rules")
    change = "lowers" if lagged.value < printed.value else "raises"
    gap = abs(lagged.value - printed.value)
    return f"Lagged inflation {change} the log marginal likelihood by {gap:.1f}."


def compare_models(chained: Any, bgg: Any) -> str:
    """Compare the two models' marginal likelihoods on their six common series, in a sentence."""
    if not (chained.reliable and bgg.reliable):
        return _UNRELIABLE.format("the chained model with BGG")
    error = (chained.renormalised_error**2 + bgg.renormalised_error**2) ** 0.5
    lead = paper.LOG_MARGINAL_LIKELIHOOD["chained_6"] - paper.LOG_MARGINAL_LIKELIHOOD["bgg"]
    return (
        "On six common series, the log Bayes factor of the chained model against BGG is "
        f"{chained.renormalised - bgg.renormalised:+.2f}, with a Monte Carlo error of "
        f"{error:.2f} (the paper: {lead:+.2f})."
    )


def other_findings(fits: Fits, market: pd.DataFrame) -> Iterator[str]:
    for name, fit in among(fits, POLICY_RULES).items():
        yield from _of_the_benchmark(name, fit, market)
    for name, fit in among(fits, ["risk", *WITH_SPREADS]).items():
        sentence = _explained(_OPENINGS[name], name, fit)
        if name in WITH_SPREADS:
            cost, lower, upper = fit.summary().loc["mu_F", ["mean", "q05", "q95"]]
            sentence += (
                f" The cost of monitoring FIs is {cost:.4f} ({lower:.4f} to {upper:.4f}), and its "
                f"prior mean is {fit.model.priors['mu_F'].mean:g}."
            )
        yield sentence
    if {"chained_6", "bgg"} <= set(fits):
        yield compare_models(*(fits[name].marginal_likelihood() for name in ("chained_6", "bgg")))


def _of_the_benchmark(name: str, fit: Any, market: pd.DataFrame) -> Iterator[str]:
    opening = _OPENINGS[name]
    inside = _inside(name, fit)
    outside = "; ".join(inside.index[~inside]) or "none"
    yield f"{opening}, these of the paper's means lie outside our intervals: {outside}."
    worst = fit.smoothed_shocks("eps_NF").sel(statistic="mean")[0].to_pandas().nsmallest(3)
    yield (
        f"{_explained(f'{opening}, over the whole sample', name, fit)} The shock to FI net worth "
        f"is worst in {', '.join(map(str, worst.index))}."
    )
    yield f"{opening}, {_of_the_spreads(name, fit, market)}"


def _of_the_spreads(name: str, fit: Any, market: pd.DataFrame) -> str:
    table = spread_table({name: fit}, market).xs(f"Correlation, {FILTERS[0]} filter", level=1)
    correlations = " and ".join(
        f"{ours:.2f} for the {_in_a_sentence(TITLES[spread])} (the paper: {theirs:.2f})"
        for spread, (theirs, ours) in zip(market, table.to_numpy(), strict=True)
    )
    whole, crisis = (table_3({name: fit}, window) for window in (paper.WHOLE_SAMPLE, paper.CRISIS))
    theirs, ours = crisis.loc[paper.FIRM_SPREAD, FI]
    expected, realised = whole.loc[paper.FI_SPREAD, "Distance"].drop("The paper")
    return (
        f"the business-cycle correlation of the model with the data is {correlations}. In "
        f"2007-2010, shocks to FI net worth explain {ours:.1f}% of the variance of the firms' "
        f"spread (the paper: {theirs:.1f}%). Over the whole sample, our variance shares differ "
        f"from the paper's Table 3 by {expected:.0f} points for the FIs' expected spread, and by "
        f"{realised:.0f} for their realised spread (0 is identical, and 100 is no overlap)."
    )


def _explained(opening: str, name: str, fit: Any) -> str:
    """Say how much of investment's variance the two net worth shocks explain."""
    table = _investment(name, fit, paper.WHOLE_SAMPLE)
    printed, level, growth = table[FI]
    firm_printed, firm_level, firm_growth = table[FIRM]
    return (
        f"{opening}, shocks to FI net worth explain {level:.1f}% of the variance of investment and "
        f"{growth:.1f}% of that of its growth (the paper: {printed:.1f}%). Shocks to firm net "
        f"worth explain {firm_level:.1f}% and {firm_growth:.1f}% (the paper: {firm_printed:.1f}%)."
    )


def _in_a_sentence(label: str) -> str:
    return label if label.startswith("FI") else label.lower()
