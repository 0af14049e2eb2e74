"""The units that a forecast is in: after the panel's transforms, or before them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from datarich.errors import FitError, PanelError, did_you_mean, plural, some
from datarich.model import Model
from datarich.model.observation_trends import trended_variables
from datarich.panel import Panel
from datarich.panel.original_units import OriginalUnits
from datarich.panel.transforms import periods_lost, removes_trend

UNITS = ("transformed", "original")
Cell = tuple[str, int, float]  # a name, a period's position, and a value

_DONE = {
    "log": "logged",
    "diff": "differenced",
    "growth": "turned into growth rates",
    "reciprocal": "inverted",
    "percent": "multiplied by 100",
    "annualize": "annualised",
    "demean": "demeaned",
    "linear_trend": "linearly detrended",
    "hp": "HP-filtered",
    "standardize": "standardised",
}


def is_original(units: str) -> bool:
    """Check a user's `units`, and say whether they are the data's own."""
    if not isinstance(units, str) or units not in UNITS:
        hint = did_you_mean(str(units), UNITS)
        raise FitError(f'units is "transformed" or "original", not {units!r}.{hint}')
    return units == "original"


@contextmanager
def as_fit_errors(place: str = "") -> Iterator[None]:
    """Raise any PanelError as a FitError, with `place` before its message."""
    try:
        yield
    except PanelError as error:
        raise FitError(f"{place}{error}") from None


def transformed_cells(panel: Panel, cells: Sequence[Cell]) -> list[Cell]:
    """Transform conditions on series from their original units to the panel's.

    Conditions on variables stay as they are.
    """
    given: dict[str, dict[int, float]] = defaultdict(dict)
    for name, t, value in cells:
        given[name][t] = value
    with as_fit_errors("conditions: "):
        for name in given:
            if name not in panel.series:
                continue
            periods = max(len(panel.data), max(given[name]) + 1)
            given[name] = OriginalUnits(panel, name, periods).transformed(given[name])
    return [(name, t, value) for name, own in given.items() for t, value in own.items()]


def is_differenced(panel: Panel, name: str) -> bool:
    """Say whether a series' transform takes differences or growth rates.

    Such a series may be called "inflation", and in its original units be a price level.
    """
    return periods_lost(panel.series[name].transform) > 0


def lacks_band(panel: Panel, name: str) -> bool:
    """Say whether a series has no band in its original units, because a trend was removed from it.

    The model says nothing about a fitted trend. Even with the sampling error of its slope, the band
    of a linear trend covers far too little.
    """
    return removes_trend(panel.series[name].transform) is not None


def variables_in_words(model: Model) -> str:
    """Describe the units of a forecast's variables, for its note."""
    words = "Variables are in the model's units, with the steady state included"
    return f"{words}, and no observation trend." if trended_variables(model) else f"{words}."


def units_in_words(panel: Panel, names: Sequence[str], original: bool) -> str:
    """Describe the units of a forecast's series, for a reader who has the data file."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in names:
        if steps := panel.series[name].transform:
            kinds[steps].append(name)
    if not kinds:
        return "Series are in the data's own units."
    if not original:
        parts = [
            f"{some(own, 4)} {plural(len(own), 'is', 'are')} "
            + ", then ".join(_DONE.get(step, step) for step in steps)
            for steps, own in list(kinds.items())[:4]
        ]
        if len(kinds) > 4:
            parts.append("and so on")
        return (
            f"Series are in transformed units: {'; '.join(parts)}. "
            'For the data\'s own, use --units original (units="original").'
        )
    used = {step for steps in kinds for step in steps}
    parts = ["Series are in the data's own units, with the transforms undone on each path."]
    if levels := [name for name in names if is_differenced(panel, name)]:
        parts.append(f"So {some(levels, 4)} {plural(len(levels), 'is', 'are')} in levels.")
    if used & {"demean", "standardize"}:
        parts.append("Sample means are added back, and the bands allow for their errors.")
    if "linear_trend" in used:
        parts.append("A linear trend goes on as it was fitted.")
    if "hp" in used:
        parts.append("An HP trend goes on in a straight line, at its last slope.")
    if trended := [name for name in names if lacks_band(panel, name)]:
        parts.append(
            f"There is only a mean, and no band or sd, for {some(trended, 4)}: the model says "
            "nothing of how far a fitted trend may be off. For a band, model the series' growth."
        )
    return " ".join(parts)
