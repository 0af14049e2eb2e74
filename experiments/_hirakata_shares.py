"""Variance shares, as the paper's footnote 24 defines them: its Tables 3, 4 and 6."""

from collections.abc import Sequence
from typing import Any

import _hirakata_paper as paper
import pandas as pd
from _hirakata_cases import CASES, POLICY_RULES, Fits

from datarich import analysis

Window = tuple[str, str]
REALISED_SPREAD = "400*(ZF - Rn(-1)/infl)"
# Each row of Table 3, and the model's variables that it may mean.
CANDIDATES = {
    paper.FI_SPREAD: {"expected": "spreadF", "realised": REALISED_SPREAD},
    paper.FIRM_SPREAD: {"expected": "spreadE"},
    "GDP": {"level": "GDP", "growth": "dGDP_obs"},
    "Investment": {"level": "I", "growth": "dI_obs"},
    "Inflation": {"level": "infl"},
}


def shares(fit: Any, variables: Sequence[str], window: Window) -> pd.DataFrame:
    """Return each shock's percentage of each variable's variance, as posterior means.

    The initial state's contribution is left out.
    """
    parts = analysis.variance_shares(fit, variables, window=window, method="variance")
    parts = parts.sel(statistic="mean") if "statistic" in parts.dims else parts
    return _percent(parts.to_pandas()[_estimated_shocks(fit)])


def shares_at_the_mean(fit: Any, expression: str, window: Window) -> pd.DataFrame:
    """Compute `shares` for an expression, at the posterior mean of the parameters.

    `variance_shares` takes only declared variables, so each shock's contribution is simulated.
    """
    point = analysis.at(fit.posterior, fit.summary()["mean"].to_dict())
    shocks = analysis.smoothed_shocks(point).to_pandas().T[_estimated_shocks(fit)]
    alone = {s: analysis.simulate(point, shocks[[s]], variables=expression)[0] for s in shocks}
    variances = pd.DataFrame(alone, index=shocks.index).loc[slice(*window)].var()
    return _percent(variances.to_frame(expression).T)


def _estimated_shocks(fit: Any) -> list[str]:
    return [shock for shock in paper.SHOCKS if f"stderr_{shock}" in fit.posterior.names]


def _percent(parts: pd.DataFrame) -> pd.DataFrame:
    return 100 * parts.div(parts.sum(axis=1), axis=0).rename(columns=paper.SHOCKS)


def _printed(row: Sequence[float]) -> dict[str, float]:
    return dict(zip(paper.SHOCKS.values(), row, strict=False))


def investment_table(fits: Fits, window: Window) -> pd.DataFrame:
    """Make Tables 4 and 6: the paper's shares and ours, under a heading for each case."""
    tables = {}
    printed = paper.INVESTMENT[window]
    for name, fit in fits.items():
        ours = shares(fit, ["I", "dI_obs"], window).set_axis(["Ours, level", "Ours, growth"])
        theirs = {"The paper": _printed(printed[name])} if name in printed else {}
        tables[CASES[name].label] = pd.concat([pd.DataFrame(theirs).T, ours])
    return pd.concat(tables).filter(list(paper.SHOCKS.values())).rename_axis([None, None], axis=0)


def table_3(fits: Fits, window: Window) -> pd.DataFrame:
    """Make Table 3: the paper's shares and each policy rule's, under a heading for each variable.

    The total variation distance is half the sum of the absolute gaps from the paper's row.
    """
    declared = [x for row in CANDIDATES.values() for x in row.values() if x != REALISED_SPREAD]
    ours = {
        POLICY_RULES[name]: pd.concat(
            [shares(fit, declared, window), shares_at_the_mean(fit, REALISED_SPREAD, window)]
        )
        for name, fit in fits.items()
    }
    tables = {}
    for title, candidates in CANDIDATES.items():
        theirs = pd.Series(_printed(paper.TABLE_3[window][title]))
        rows = {
            f"{rule}, {meaning}" if len(candidates) > 1 else rule: table.loc[variable]
            for meaning, variable in candidates.items()
            for rule, table in ours.items()
        }
        gaps = {label: (row - theirs).abs().sum(skipna=False) / 2 for label, row in rows.items()}
        tables[title] = pd.DataFrame({"The paper": theirs} | rows).T.assign(Distance=gaps)
    return pd.concat(tables)
