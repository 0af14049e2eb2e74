"""What a larger panel changed, in sentences. What they name, and every figure, comes from the fits.

Each function takes two fits by label: the smaller panel's, then the larger one's.
"""

from collections.abc import Sequence
from typing import Any

import _lehman_claims as paper
import numpy as np
import pandas as pd
from _lehman_claims import Fits, band, in_words

import datarich as dr
from datarich.results.wording import listed

NOTABLE_CHANGE = 0.2
_MONTE_CARLO_ERRORS = 3
_BATCHES_PER_CHAIN, _RESAMPLES = 10, 300
_MOST_NAMED = 3
CRITERIA = (
    "Added series are said to move an estimate if its posterior mean changes by more than one "
    "posterior standard deviation of the smaller panel. An interval or a band is called narrower "
    f"or wider if its width changes by {NOTABLE_CHANGE:.0%} or more. For a parameter, the change "
    f"must also exceed {_MONTE_CARLO_ERRORS} Monte Carlo standard errors, from a bootstrap of "
    "batches of draws. A band's width is its mean over the sample, and the main variables are "
    f"those that the paper observes. A sentence names the {_MOST_NAMED} largest changes of each "
    "kind. Another seed changes most of these percentages by a few points, and some by 10 or more."
)


def added_series(pair: Fits) -> str:
    """Say which series the larger panel adds."""
    (small, before), (large, after) = pair.items()
    added = [one for name, one in after.panel.series.items() if name not in before.panel.series]
    sensors = [one.name for one in added if one.role != "information"]
    named = list(in_words(after, "series", sensors).values())
    to_the_others = f"to the {len(before.panel.series)} of {small}"
    if not sensors:
        return f"{large} adds {len(added)} information series {to_the_others}."
    if len(sensors) < len(added):
        named.append(f"{len(added) - len(sensors)} information series")
    return f"{large} adds {len(added)} series {to_the_others}: {listed(named, len(named))}."


def parameter_changes(pair: Fits, names: Sequence[str], group: str) -> str:
    """Say which of these parameters moved, and whose intervals changed."""
    words = in_words(next(iter(pair.values())), "parameters", names)
    before, after = (paper.summary(fit)["mean"] for fit in pair.values())
    moves = []
    for name in _moved(pair, names):
        digits = 3 if abs(before[name]) < 0.1 else 2
        moves.append(f"{words[name]} from {before[name]:.{digits}f} to {after[name]:.{digits}f}")
    text = f"The added series move {len(moves) or 'none'} of the {len(names)} {group}"
    if moves:
        text += ", above all" if len(moves) > _MOST_NAMED else ":"
        text += f" {listed(moves[:_MOST_NAMED])}"
    widths = _narrower_and_wider(_clear_interval_ratios(pair, names), words)
    return f"{text}. The posterior interval {widths}."


def band_changes(pair: Fits) -> str:
    """Say which of the main variables' bands became narrower or wider."""
    words = in_words(next(iter(pair.values())), "variables", paper.OBSERVED)
    widths = _narrower_and_wider(_width_ratios(pair, "variable", paper.OBSERVED), words)
    return f"Among the model's {len(words)} main variables, the smoothed path's band {widths}."


def bank_shock_change(pair: Fits) -> str:
    """Compare the bank net worth shock, in the quarter in which the larger panel finds it worst."""
    paths = {label: paper.bank_shock(fit) for label, fit in pair.items()}
    before, after = paths.values()
    _, large = pair
    when = after["mean"].idxmin()
    draws = next(iter(pair.values())).smoothed()["gamF"].sel(time=when)
    shift = (after["mean"][when] - before["mean"][when]) / float(draws.std())
    if abs(shift) <= 1:
        verdict = "leave the bank net worth shock where it was, within one posterior sd"
    else:
        verdict = f"make the fall in bank net worth {'larger' if shift < 0 else 'smaller'}"
    worst = "both cases" if before["mean"].idxmin() == when else large
    values = [f"{band(path.loc[when])} in {label}" for label, path in paths.items()]
    first, second = (_side_of_zero(path.loc[when]) for path in paths.values())
    zero = f"The first band {first}, and the second {second}"
    if first == second:
        zero = f"Each band {first}"
    ratio = paper.width(after) / paper.width(before)
    return (
        f"The added series {verdict}. The shock's worst quarter in {worst} is {when}. In percent, "
        f"it is then {' and '.join(values)}. {zero}. Over the whole sample, its band is "
        f"{abs(ratio - 1):.0%} {'wider' if ratio > 1 else 'narrower'} in {large}."
    )


def most_changed(pair: Fits, names: Sequence[str], count: int) -> list[str]:
    """Choose parameters for a figure: first those that moved, then by their intervals' change."""
    ratios = _width_ratios(pair, "parameter", names)
    by_width = (ratios - 1).abs().sort_values(ascending=False).index
    return list(dict.fromkeys([*_moved(pair, names), *by_width]))[:count]


def _moved(pair: Fits, names: Sequence[str]) -> list[str]:
    """Return the parameters whose means moved by over one sd of the first fit, largest first."""
    before, after = (paper.summary(fit).loc[list(names)] for fit in pair.values())
    shifts = (after["mean"] - before["mean"]).abs() / before["sd"]
    return list(shifts[shifts > 1].sort_values(ascending=False).index)


def _width_ratios(pair: Fits, kind: str, names: Sequence[str]) -> pd.Series:
    return dr.compare(pair).band_ratios().iloc[:, 0][kind].reindex(names).dropna()


def _clear_interval_ratios(pair: Fits, names: Sequence[str]) -> pd.Series:
    """Return those ratios of the intervals' widths that Monte Carlo error cannot explain."""
    ratios = _width_ratios(pair, "parameter", names)
    errors = np.hypot(*(log_width_errors(fit, list(ratios.index)) for fit in pair.values()))
    return ratios[np.abs(np.log(ratios)) > _MONTE_CARLO_ERRORS * errors]


def log_width_errors(fit: Any, names: Sequence[str]) -> np.ndarray:
    """Return the Monte Carlo standard errors of the logs of the 90% intervals' widths.

    They come from a bootstrap of batches of consecutive draws. An error is large where about 5%
    of the posterior lies in a separate mode, since the interval then ends near a gap.
    """
    draws = fit.draws[..., [fit.posterior.names.index(name) for name in names]]
    size = max(draws.shape[1] // _BATCHES_PER_CHAIN, 1)
    batches = draws[:, draws.shape[1] % size :].reshape(-1, size, len(names))
    resamples = np.random.default_rng(0).integers(len(batches), size=(_RESAMPLES, len(batches)))
    ends = np.array([np.quantile(batches[some], [0.05, 0.95], axis=(0, 1)) for some in resamples])
    with np.errstate(divide="ignore", invalid="ignore"):  # a chain that is stuck has no width
        return np.log(ends[:, 1] - ends[:, 0]).std(axis=0)


def _narrower_and_wider(ratios: pd.Series, words: dict[str, str]) -> str:
    """Describe ratios of widths, to follow the subject of a sentence.

    For example: "is narrower for consumption (by 31%). It is clearly wider for none".
    """
    parts = []
    for word, change in (("narrower", 1 - ratios), ("wider", ratios - 1)):
        notable = change[change >= NOTABLE_CHANGE].sort_values(ascending=False)
        each = [f"{words[name]} (by {size:.0%})" for name, size in notable.items()]
        some = f"{word} for {listed(each, _MOST_NAMED)}" if each else f"clearly {word} for none"
        parts.append(f"is {some}")
    return ". It ".join(parts)


def _side_of_zero(row: Any) -> str:
    if row["lower"] <= 0 <= row["upper"]:
        return "covers zero"
    return "is below zero" if row["upper"] < 0 else "is above zero"
