"""The spreads that the model implies, against market spreads: the paper's Figures 5 and 6."""

from typing import Any

import _hirakata_paper as paper
import pandas as pd
from _hirakata_cases import POLICY_RULES, Fits

import datarich as dr
from datarich import analysis
from datarich.bundled import bundled_folder

TITLES = {"spreadF": paper.FI_SPREAD, "spreadE": paper.FIRM_SPREAD}
MARKET = {"spreadF": "CD rate less the funds rate", "spreadE": "Baa yield less the funds rate"}
CYCLE = (6, 32)  # quarters, as in the paper's footnote 21
FILTERS = ("Christiano-Fitzgerald", "Baxter-King")


def market_spreads(cd_rate: str | None) -> pd.DataFrame:
    """Load the market's spreads, in annual percent, demeaned.

    With no CD rate, there is only the firms' spread.
    """
    if cd_rate is not None:
        return dr.load_panel("hirakata_spreads", cd_rate).data[list(MARKET)]
    series = {"spreadE": {"source": "BAA - FEDFUNDS", "transform": ["demean"]}}
    monthly = bundled_folder("panels") / "data" / "us_monthly.csv"
    return dr.Panel.from_frame(monthly, series, sample=paper.WHOLE_SAMPLE).data


def business_cycle(series: pd.Series, method: str = FILTERS[0]) -> pd.Series:
    """Apply a band-pass filter. Baxter and King's loses 12 quarters at each end."""
    from statsmodels.tsa.filters.bk_filter import bkfilter
    from statsmodels.tsa.filters.cf_filter import cffilter

    if method == FILTERS[0]:
        cycle, _ = cffilter(series, *CYCLE)
        return cycle
    return bkfilter(series, *CYCLE)


def _mean_paths(result: Any) -> pd.DataFrame:
    return result.sel(statistic="mean").to_pandas().T


def _model_spread(fit: Any, name: str) -> pd.Series:
    return _mean_paths(analysis.smoothed_variables(fit, name))[name]


def spread_figure(fits: Fits, market: pd.DataFrame, name: str) -> Any:
    """Plot one spread's business cycle under each policy rule, and in the data if we have them."""
    paths = {POLICY_RULES[case]: _model_spread(fit, name) for case, fit in fits.items()}
    caption = (
        "The model's expected spread, as a posterior mean, in annual percentage points. Each line "
        "keeps the cycles of 6 to 32 quarters, by Christiano and Fitzgerald's filter."
    )
    if name in market:
        paths[MARKET[name]] = market[name]
    else:
        caption += " To draw the data too, give the CD rate with --data."
    cycles = {label: business_cycle(path).to_frame(name) for label, path in paths.items()}
    return dr.plot.lines(cycles, titles=TITLES, caption=caption)


def spread_table(fits: Fits, market: pd.DataFrame) -> pd.DataFrame:
    """Tabulate how the model's spreads and net worth shocks move with the market's spreads."""
    table: dict[str, dict[tuple[str, str], float]] = {"The paper": {}}
    for case, fit in fits.items():
        ours = table[POLICY_RULES[case]] = {}
        for name in market:
            heading = f"{TITLES[name]} and the {MARKET[name]}"
            both = (_model_spread(fit, name), market[name])
            for method in FILTERS:
                model, data = (business_cycle(series, method) for series in both)
                row = heading, f"Correlation, {method} filter"
                ours[row] = model.corr(data)
                table["The paper"][row] = paper.CORRELATIONS[name]
            model, data = map(business_cycle, both)
            ours[heading, "The model's sd over the data's"] = model.std() / data.std()
        shocks = _mean_paths(analysis.smoothed_shocks(fit, ["eps_NF", "eps_NE"]))
        for shock, path in shocks.items():
            row = f"Shocks and the {MARKET['spreadE']}", f"Correlation, {paper.SHOCKS[shock]}"
            ours[row] = path.corr(market["spreadE"])
            table["The paper"][row] = paper.CORRELATIONS[shock]
    return pd.DataFrame(table).reindex(list(ours))
