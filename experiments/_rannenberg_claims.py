"""The claims in the text of Rannenberg (2013). Our side and each verdict are computed."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd
from _rannenberg_results import PRINTED, Results, responses, return_and_leverage

import datarich as dr

CRITERIA = (
    "A size that the paper gives roughly agrees if ours is within 10% of it, and an exact one if "
    "ours rounds to it. That 10% was chosen after we had seen the results, so read the figures and "
    "not only the count. Where the paper says that its model misses a movement in the data, we "
    "agree if ours gives less than half of that movement."
)
VOLATILE_PREMIUM = "The volatility of the cost of external finance is nearest the data's in Full"
PROCYCLICAL_LEVERAGE = "Bank leverage is procyclical in Full, and countercyclical in GK"


class Claim(NamedTuple):
    paper: str
    ours: str
    holds: bool | None  # None: it depends on a choice that the paper leaves open


def comparisons(results: Results) -> Iterator[Claim]:
    """Test the claims that rank the variants or give a sign. The robustness checks repeat these."""
    yield from _of_moments(results.moments)
    yield from _of_tightening(results.responses["e_i"])
    yield from _of_productivity(results.responses["e_a"])
    yield from _of_net_worth(results.responses["e_N"], results.responses["e_z"])


def _of_moments(moments: pd.DataFrame) -> Iterator[Claim]:
    for name, text in {
        "spread": VOLATILE_PREMIUM,
        "cap_ratio": "The volatility of the bank capital ratio is nearest the data's in Full",
    }.items():
        ours = moments.loc[4, name]
        data = PRINTED.loc[(4, name), "Data"]
        figures = f"over GDP's: {_listed(ours)}; data {data:.2f}"
        yield Claim(text, figures, (ours - data).abs().idxmin() == "Full")
    ours = moments.loc[5, "cap_ratio"]
    figures = f"correlation of the capital ratio with GDP: {_listed(ours)}"
    yield Claim(PROCYCLICAL_LEVERAGE, figures, ours["Full"] < 0 < ours["GK"])
    ours = moments.loc[4, "I"]
    text = "Investment is more volatile in Full than in BGG"
    yield Claim(text, f"over GDP's: {_listed(ours)}", ours["Full"] > ours["BGG"])


def _of_tightening(paths: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    gdp = _across(paths, "GDP")
    impact = gdp.loc[1]
    text = "Tightening: GDP falls most in Full on impact, and least with no friction"
    holds = (impact.idxmin(), impact.idxmax()) == ("Full", "No friction")
    yield Claim(text, _listed(impact, "%"), holds)
    text = "Tightening: GDP falls about as much in GK as in BGG on impact"
    yield Claim(text, _listed(impact[["BGG", "GK"]], "%"), _about(impact["GK"], impact["BGG"]))
    left = (gdp.loc[20] / gdp.min()).drop("No friction")
    text = "Tightening: the fall in GDP is most persistent in GK"
    figures = f"share of the trough left in quarter 20: {_listed(left)}"
    yield Claim(text, figures, left.idxmax() == "GK")
    peaks = _across(paths, "spread_K").max()[["Full", "BGG"]]
    text = "Tightening: the excess return on capital rises over twice as much in Full as in BGG"
    yield Claim(text, _listed(peaks, " points"), peaks["Full"] > 2 * peaks["BGG"])
    loans = _across(paths, "L").loc[1, ["Full", "GK"]]
    text = "Tightening: on impact, loans rise in Full and fall in GK"
    figures = f"{_listed(loans, '%')}. Full's peak is {peak(paths['Full']['L'])}"
    yield Claim(text, figures, loans["GK"] < 0 < loans["Full"])


def _of_productivity(paths: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    gdp = _across(paths, "GDP")
    impact, troughs = gdp.loc[1], gdp.min()
    text = "Productivity: GDP falls most in Full on impact"
    yield Claim(text, _listed(impact, "%"), impact.idxmin() == "Full")
    text = "Productivity: GDP's trough is deeper in GK than in Full"
    yield Claim(text, _listed(troughs[["Full", "GK"]], "%"), troughs["GK"] < troughs["Full"])
    own = troughs[["BGG", "No friction"]]
    text = "Productivity: GDP's trough is shallower in BGG than with no friction"
    yield Claim(text, _listed(own, "%"), own["BGG"] > own["No friction"])


def _of_net_worth(
    firms: Mapping[str, pd.DataFrame], banks: Mapping[str, pd.DataFrame]
) -> Iterator[Claim]:
    troughs = _across(firms, "GDP").min()
    text = "Entrepreneurs' loss: GDP's trough is deeper in Full than in BGG"
    yield Claim(text, _listed(troughs, "%"), troughs["Full"] < troughs["BGG"])
    troughs = _across(banks, "GDP").min()
    text = "Banks' loss: GDP's trough is deeper in GK than in Full"
    yield Claim(text, _listed(troughs, "%"), troughs["GK"] < troughs["Full"])
    gdp, inflation = banks["Full"].loc[1, ["GDP", "Pi"]]
    text = "Banks' loss: both GDP and inflation fall in Full"
    figures = f"on impact, GDP {_number(gdp)}%, inflation {_number(inflation)} points"
    yield Claim(text, figures, gdp < 0 and inflation < 0)


def sizes(results: Results) -> Iterator[Claim]:
    """Test the numbers that the text reads off Figures 1 to 4."""
    tight = results.responses["e_i"]
    count = (tight["Full"]["spread_b"] > 0).cumprod().sum()
    text = "Tightening: the bank margin stays up for 10 quarters in Full"
    yield Claim(text, f"{count} quarters", count == 10)
    leverage = tight["BGG"]["lev_b"]
    text = "Tightening: bank leverage is down about 0.5% by quarter 23 in BGG"
    figures = f"{_number(leverage[23])}%. Its trough is {trough(leverage)}"
    yield Claim(text, figures, _about(leverage[23], -0.5))
    troughs = _across(results.responses["e_N"], "GDP").min()
    ratio = troughs["Full"] / troughs["BGG"]
    text = "Entrepreneurs' loss: GDP falls {} twice as much in Full as in BGG ({})"
    figures = f"{ratio:.2f} times"
    yield Claim(text.format("almost", "section 6"), figures, ratio < 2 and _about(ratio, 2))
    yield Claim(text.format("more than", "introduction"), figures, ratio > 2)


def of_costly_bankruptcy(models: Mapping[str, dr.Model], label: str) -> Iterator[Claim]:
    """Test section 4.2's claims, on the model with μ = 1 that has this label."""

    def troughs(shock: str, other: str) -> tuple[float, float]:
        own, others = (responses(models[key], shock)["GDP"].min() for key in (label, other))
        return own, others

    own, full = troughs("e_i", "Full")
    text = "With μ = 1, a tightening lowers GDP about as much in BGG as in Full"
    yield Claim(text, f"{_number(own)}%, against {_number(full)}% in Full", _about(own, full))
    own, usual = troughs("e_a", "BGG")
    text = "With μ = 1, a fall in productivity lowers GDP in BGG by less than before"
    yield Claim(text, f"{_number(own, 3)}%, against {_number(usual, 3)}% before", own > usual)
    quarterly, _ = return_and_leverage(models[label])
    annual, simple = 100 * (quarterly**4 - 1), 400 * (quarterly - 1)
    text = "With μ = 1, the steady-state real return on capital is 17.6% a year"
    figures = f"{annual:.1f}% compounded, or {simple:.1f}% as four times the quarterly rate"
    yield Claim(text, figures, 17.6 in (round(annual, 1), round(simple, 1)))


def of_sticky_wages(baseline: Results, sticky: Results) -> Claim:
    before, after = (results.moments.loc[5, "hours"] for results in (baseline, sticky))
    data = PRINTED.loc[(5, "hours"), "Data"]
    text = f"Sticky wages bring the correlation of hours with GDP nearer the data's {data:.2f}"
    figures = ", ".join(
        f"{x} from {_number(before[x])} to {_number(after[x])}" for x in after.index
    )
    return Claim(text, figures, ((after - data).abs() < (before - data).abs()).all())


def of_crisis(path: pd.DataFrame, data: Mapping[str, pd.DataFrame]) -> Iterator[Claim]:
    """Test the claims about the crisis experiment.

    The data are the paper's where its text gives a number, and otherwise ours, under each trend.
    """
    share = path["I"].min() / -30
    text = "Crisis: investment falls by about two thirds of the data's 30%"
    yield Claim(text, f"{trough(path['I'])}, or {share:.2f} of it", _about(share, 2 / 3))
    share = path["spread"].max() / 7.5
    text = "Crisis: the cost of external finance rises by about 3/4 of the data's 7.5 points"
    figures = f"{peak(path['spread'], ' points')}, or {share:.2f} of it"
    yield Claim(text, figures, _about(share, 3 / 4))

    def against_each_trend(name: str) -> tuple[pd.Series, str]:
        shares = path[name].min() / _across(data, name).min()
        span = f"{shares.min():.2f} to {shares.max():.2f}"
        return shares, f"{trough(path[name])}, or {span} of our data's, depending on the trend"

    shares, figures = against_each_trend("GDP")
    text = "Crisis: GDP falls by about half as much as in the data"
    yield Claim(text, figures, _unanimous(shares.map(lambda share: _about(share, 1 / 2))))
    shares, figures = against_each_trend("CP")
    text = "Crisis: the model misses the data's fall in consumption"
    yield Claim(text, figures, _unanimous(shares < 1 / 2))
    loans = path.loc["2008Q2", "L"]
    text = "Crisis: the model misses the data's rise in loans, of 7.5% by 2008Q2"
    yield Claim(text, f"{_number(loans)}%", loans < 7.5 / 2)
    ratio = path["cap_ratio"]
    text = "Crisis: the bank capital ratio follows the data's, down about 1 point by 2008Q4"
    figures = (
        f"{_number(ratio['2008Q4'])} points then. Its trough is {trough(ratio, ' points')}, and "
        f"its peak {peak(ratio, ' points')}"
    )
    yield Claim(text, figures, _about(ratio["2008Q4"], -1))


def crisis_summary(path: pd.DataFrame) -> str:
    return (
        f"In the crisis experiment, our trough of investment is {trough(path['I'])}, against the "
        "paper's of about −20%. Our peak of the cost of external finance is "
        f"{peak(path['spread'], ' points')}, against about 5.6."
    )


def trough(path: pd.Series, unit: str = "%") -> str:
    return _dated(path, path.idxmin(), unit)


def peak(path: pd.Series, unit: str = "%") -> str:
    return _dated(path, path.idxmax(), unit)


def _dated(path: pd.Series, when: pd.Period | int, unit: str) -> str:
    place = when if isinstance(when, pd.Period) else f"quarter {when}"
    return f"{_number(path[when])}{unit} in {place}"


def _across(paths: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    """Tabulate one variable, with a column for each of the `paths` that has it."""
    return pd.DataFrame({label: own[name] for label, own in paths.items() if name in own})


def _about(ours: float, paper: float) -> bool:
    return abs(ours / paper - 1) <= 0.1


def _unanimous(verdicts: pd.Series) -> bool | None:
    return verdicts.all() if verdicts.nunique() == 1 else None


def _listed(values: pd.Series, unit: str = "") -> str:
    return ", ".join(f"{label} {_number(value)}{unit}" for label, value in values.items())


def _number(value: float, digits: int = 2) -> str:
    return format(value, f"z.{digits}f").replace("-", "−")
