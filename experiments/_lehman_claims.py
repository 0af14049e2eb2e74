"""The claims of Nishiyama, Iiboshi, Matsumae and Namba (2011), each put to the fits.

The paper's side is typed in. Our side and each verdict are computed.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import datarich as dr
from datarich.errors import ConvergenceWarning
from datarich.results.wording import listed, long_names

A, B = "Case A", "Case B"
LEHMAN = ["2008Q3", "2008Q4"]
OBSERVED = ["R", "Y", "C", "I", "pi", "W", "L", "RE", "LevF", "LevE", "S"]
STRUCTURAL = ["kappa", "h", "sigma_C", "sigma_L", "varphi", "iota_P", "iota_W", "theta_P"]
STRUCTURAL += ["theta_W", "rho_R", "mu_pi", "mu_Y"]
DECOMPOSED = {7: "Y", 8: "I", 9: "RE", 10: "LevE", 11: "LevF"}
CRITERIA = (
    "A size that the paper quotes agrees if it lies in our 90% band, and Table 3 if nine means in "
    "ten do. A spike, or one of the largest shocks, is among the five largest of the sample. Much "
    "smaller means less than half. A claim that one case has more than the other is judged by "
    "posterior means or by mean widths, and is too close to call if they differ by less than 5%."
)

Fits = dict[str, Any]
Finding = tuple[int, str, str, Any]  # the fields of a Claim, before the case is named in it


class Claim(NamedTuple):
    figure: int  # 0 stands for Table 3
    paper: str
    ours: str
    holds: bool | None  # None: too close to call


def check_claims(fits: Fits) -> list[Claim]:
    """Test those of the paper's claims that these cases can, in the order of its figures."""
    fits = {label: fit for label, fit in fits.items() if label in (A, B)}
    claims = []
    for label, fit in fits.items():
        own = list(_of_either_case(label, fit))
        own += _of_case_a(fit) if label == A else _of_case_b(fit)
        claims += [Claim(n, f"In {label}, {text}.", ours, bool(ok)) for n, text, ours, ok in own]
    if len(fits) == 2:
        claims += [*_of_estimates(fits), *_of_precision(fits), *_of_history(fits)]
    return sorted(claims, key=lambda claim: claim.figure)


def _of_either_case(label: str, fit: Any) -> Iterator[Finding]:
    inside = in_our_intervals(label, fit, fit.model.priors)
    outside = "; ".join(in_words(fit, "parameters", inside.index[~inside]).values()) or "none"
    text = f"{inside.sum()} lie in our intervals. Outside: {outside}"
    yield 0, f"the model's {len(inside)} parameters have these means", text, reproduces(inside)
    for kind, what in (("error_sd", "standard deviations"), ("error_ar", "persistences")):
        inside = in_our_intervals(label, fit, [f"{kind}[{name}]" for name in fit.panel.series])
        text = f"our intervals hold {inside.sum()} of the {len(inside)}"
        yield 0, f"the measurement errors have these {what}", text, reproduces(inside)

    path = bank_shock(fit)
    worst = list(path["mean"].nsmallest(2).index)
    text = "the bank net worth shock is worst in 2008Q3 and 2008Q4"
    yield 6, text, ", then ".join(worst), sorted(worst) == LEHMAN
    lower, upper = path["lower"][LEHMAN], path["upper"][LEHMAN]
    if label == A:
        where, holds = "covers", lower * upper <= 0
    else:
        where, holds = "is below", upper < 0
    bands = "; ".join(f"{when} {band(path.loc[when])}" for when in LEHMAN)
    yield 6, f"the shock's band {where} zero in both quarters", bands, holds.all()
    when = path["mean"].loc["1989Q1":"1991Q4"].idxmin()
    ratio = path["mean"][when] / path["mean"][LEHMAN].min()
    text = "the shock around 1990, in the savings and loan crisis, is much smaller than in 2008"
    ours = f"{band(path.loc[when])} in {when}, or {ratio:.2f} times that of late 2008"
    yield 6, text, ours, path["mean"][when] > path["mean"][LEHMAN].min() / 2
    when = path["mean"].loc["2009Q1":].idxmax()
    rank = int(path["mean"].rank(ascending=False)[when])
    text = f"{when} ranks {rank} of {len(path)}, at {band(path.loc[when])}"
    yield 6, "one of the largest positive shocks follows", text, rank <= 5

    sizes = _table(fit.smoothed_shocks("e_E")[0])["mean"].abs()
    rank = int(sizes.rank(ascending=False)[LEHMAN].min())
    text = f"the larger of the two ranks {rank} of {len(sizes)} in size"
    yield 5, "the entrepreneurs' shock has no spike in 2008Q3 or 2008Q4", text, rank > 5
    parts = pd.DataFrame({s: _contribution(fit, s, "Y")["mean"] for s in fit.model.shocks})
    fall = (parts.loc["2009Q4"] - parts.loc["2008Q2"]).nsmallest(2)
    causes = ", ".join(f"{fit.model.long_names[s]} {_signed(x)}" for s, x in fall.items())
    text = "the labor supply shock is a main cause of the fall in output after Lehman"
    yield 7, text, f"the two largest from 2008Q2 to 2009Q4: {causes}", "e_L" in fall.index


def _of_case_a(fit: Any) -> Iterator[Finding]:
    responses = fit.impulse_responses(40, variables=["Y", "LevF", "SpreadT"], shocks=["e_E", "e_F"])
    output, leverage, spread = (
        [_table(response) for response in responses.sel(variable=name)]
        for name in ("Y", "LevF", "SpreadT")
    )
    peaks = [max(path["mean"], key=abs) for path in output]
    text = f"peaks of {_signed(peaks[0])} (entrepreneurs) and {_signed(peaks[1])} (banks)"
    yield 1, "both net worth shocks raise output", text, min(peaks) > 0
    short, long = (int((path["mean"] < 0).cummin().sum()) for path in leverage)
    text = "bank leverage falls after both, but for longer after the bank shock"
    yield 1, text, f"below zero for {short} and for {long} quarters", 0 < short < long
    for path, whose, quoted in zip(spread, ("corporate", "bank"), (40, 15), strict=True):
        fall = peak(400 * path, -1)
        text = f"a rise in {whose} net worth cuts the total spread by up to {quoted} basis points"
        yield 2, text, f"{band(fall, 0)} at an annual rate", fall.lower <= quoted <= fall.upper


def _of_case_b(fit: Any) -> Iterator[Finding]:
    for name, what, quoted in (("I", "investment", 10), ("Y", "output", 2)):
        fall = peak(effect(fit, name), -1)
        text = f"the shock lowered {what} by up to {quoted}%"
        yield 12, text, band(fall), fall.lower <= quoted <= fall.upper
    worst = [_contribution(fit, "e_F", name)["mean"].idxmin() for name in ("Y", "I")]
    text = "its effects on output and investment are the worst of the sample"
    yield 12, text, f"worst in {worst[0]} and {worst[1]}", min(worst) >= LEHMAN[0]
    end = effect(fit, "Y").loc["2010Q2"]
    yield 12, "its effect on output is gone by 2010Q2", band(end), end.lower <= 0 <= end.upper
    if on_workbook(fit):
        useful = ["C2", "I2", "pi3", "L2", "LevF2", "LevF3"]
        useless = ["pi2", "S2"]
        share = 1 - _table(fit.measurement_errors(useful + useless)["share"])["mean"]
        words = in_words(fit, "series", share.index)
        good, bad = (listed([words[x] for x in some], len(some)) for some in (useful, useless))
        text = f"these series look informative: {good}. These do not: {bad}"
        shares = "; ".join(f"{words[name]} {value:.0%}" for name, value in share.items())
        holds = share[useful].min() > share[useless].max()
        yield 3, text, f"share of variance explained: {shares}", holds


def _larger(figure: int, paper: str, what: str, values: dict[str, float], which: str) -> Claim:
    """Test a claim that something is larger in the case `which` than in the other."""
    ours = ", ".join(f"{_signed(value, 3)} in {label[-1]}" for label, value in values.items())
    close = math.isclose(values[A], values[B], rel_tol=0.05)
    holds = None if close else max(values, key=values.__getitem__) == which
    return Claim(figure, paper, f"{what}: {ours}", holds)


def _of_estimates(fits: Fits) -> Iterator[Claim]:
    quoted = [("varphi", "mean"), ("rho_F", "mean"), ("stderr_e_F", "mean"), ("stderr_e_F", "sd")]
    for name, statistic in quoted:
        a, b = (estimates(label)[statistic][name] for label in (A, B))
        subject = f"The posterior {statistic} of {in_words(fits[A], 'parameters', [name])[name]}"
        paper = f"{subject} is {'higher' if b > a else 'lower'} in Case B"
        values = {label: summary(fit)[statistic][name] for label, fit in fits.items()}
        yield _larger(0, f"{paper}: {b:.3f} against {a:.3f}.", statistic, values, B if b > a else A)
    both = dr.compare(fits).impulse_responses(variables=["Y", "I", "RE"], shocks=["e_E", "e_F"])
    peaks = abs(both.sel(statistic="mean")).max("horizon")
    count = int((peaks.sel(fit=B) > peaks.sel(fit=A)).sum())
    paper = "Output, investment and the borrowing rate respond more to both shocks in Case B."
    yield Claim(2, paper, f"{count} of the 6 peaks are larger in B", count == 6)


def _of_precision(fits: Fits) -> Iterator[Claim]:
    for figure, name, subject in (
        (4, "C", "consumption"),
        (4, "R", "the interest rate"),
        (4, "S", "the external finance premium"),
        (4, "LevE", "corporate leverage"),
        (4, "LevF", "bank leverage"),
        (5, "e_E", "the entrepreneurs' shock"),
        (5, "e_F", "the bank shock"),
        (6, "gamF", "the bank net worth shock"),
    ):
        smooth = dr.analysis.smoothed_shocks if figure == 5 else dr.analysis.smoothed_variables
        widths = {label: width(_table(smooth(fit, name)[0])) for label, fit in fits.items()}
        paper = f"The band of {subject} is narrower in Case B."
        yield _larger(figure, paper, "mean width", widths, A)


def _of_history(fits: Fits) -> Iterator[Claim]:
    dips = {label: -bank_shock(fit)["mean"][LEHMAN].min() for label, fit in fits.items()}
    yield _larger(6, "The Lehman shock is larger in Case B.", "depth", dips, B)
    for figure, shock, first, last, which in (
        (7, "e_E", "1990Q1", "1993Q4", A),
        (8, "e_E", "1990Q1", "1993Q4", A),
        (9, "e_E", "1985Q2", "2010Q2", A),
        (9, "e_F", "1985Q2", "2010Q2", B),
        (10, "e_E", "1985Q2", "2010Q2", A),
        (11, "e_K", "1995Q1", "1999Q4", B),
    ):
        paths = {k: _contribution(fit, shock, DECOMPOSED[figure]) for k, fit in fits.items()}
        sizes = {label: path["mean"].loc[first:last].abs().mean() for label, path in paths.items()}
        paper = f"The {fits[A].model.long_names[shock].lower()} shock matters more in {which}."
        yield _larger(figure, paper, f"mean size, {first} to {last}", sizes, which)
    for name, sign in (("Y", -1), ("I", -1), ("RE", 1), ("LevF", 1)):
        peaks = {label: peak(effect(fit, name), sign)["mean"] for label, fit in fits.items()}
        paper = f"The effect on {fits[A].model.long_names[name].lower()} is larger in Case B."
        yield _larger(12, paper, "peak", peaks, B)


def estimates(label: str) -> pd.DataFrame:
    """Return one case of the paper's Table 3. The table is empty for Case C."""
    table = pd.read_csv(Path(__file__).with_name("_lehman_table_3.csv"), comment="#", index_col=0)
    return table[table["case"] == label[-1].lower()].drop(columns="case")


def in_our_intervals(label: str, fit: Any, names: Iterable[str]) -> pd.Series:
    """Return, for each parameter that the paper has, whether its mean lies in our 90% interval."""
    theirs = estimates(label)["mean"].filter(list(names))
    ours = summary(fit).loc[theirs.index]
    return theirs.between(ours["q05"], ours["q95"])


def reproduces(inside: pd.Series) -> bool:
    return bool(inside.mean() >= 0.9)


def in_words(fit: Any, kind: str, names: Iterable[str]) -> dict[str, str]:
    """Describe these "series", "variables" or "parameters" for the middle of a sentence."""
    words = {}
    for name, text in long_names({"": fit}, kind, names).items():
        if not text.startswith(("TFP", "Baa")):
            text = text[0].lower() + text[1:]
        if text.endswith(", sd"):
            text = f"the sd of the {text.removesuffix(', sd')}"
        first, comma, detail = text.partition(", ")  # a comma would confuse a list
        words[name] = f"{first} ({detail})" if comma else text
    return words


def on_workbook(fit: Any) -> bool:
    """Return whether a fit is on the authors' data, which alone have corporate leverage."""
    return "LevE" in fit.panel.series


def summary(fit: Any) -> pd.DataFrame:
    """Return the fit's summary with no warning on convergence, which is reported once elsewhere."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return fit.summary()


def bank_shock(fit: Any) -> pd.DataFrame:
    return _table(fit.smoothed_variables("gamF")[0])


def effect(fit: Any, variable: str) -> pd.DataFrame:
    """Return the bank net worth shock's contribution to a variable, from 2008Q3 on."""
    return _contribution(fit, "e_F", variable).loc[LEHMAN[0] :]


def _contribution(fit: Any, shock: str, variable: str) -> pd.DataFrame:
    return _table(_decomposition(fit).sel(variable=variable, component=shock))


@lru_cache(maxsize=2)
def _decomposition(fit: Any) -> Any:
    return fit.historical_decomposition(list(DECOMPOSED.values()))


def _table(result: Any) -> pd.DataFrame:
    """Convert a result to a table with a column for each statistic, and periods as text."""
    return result.to_pandas().rename(index=str)


def peak(path: pd.DataFrame, sign: int) -> pd.Series:
    """Return the mean and the band where the path goes furthest in the direction `sign`.

    They are multiplied by `sign`, so that a fall is positive.
    """
    row = sign * path.iloc[int((sign * path["mean"]).argmax())]
    lower, upper = sorted([row["lower"], row["upper"]])
    return pd.Series({"mean": row["mean"], "lower": lower, "upper": upper})


def width(path: pd.DataFrame) -> float:
    return float((path["upper"] - path["lower"]).mean())


def band(row: pd.Series, digits: int = 2) -> str:
    mean, lower, upper = (_signed(row[name], digits) for name in ("mean", "lower", "upper"))
    return f"{mean} [{lower}, {upper}]"


def _signed(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}".replace("-", "−")
