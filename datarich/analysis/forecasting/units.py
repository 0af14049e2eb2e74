"""The units that a forecast is in: after the panel's transforms, or before them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from datarich.errors import FitError, PanelError, did_you_mean, some
from datarich.model import Model
from datarich.model.observation_trends import trended_variables
from datarich.panel import Panel
from datarich.panel.original_units import OriginalUnits
from datarich.panel.transforms import periods_lost, removes_trend

UNITS = ("transformed", "original")
Cell = tuple[str, int, float]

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
    if not isinstance(units, str) or units not in UNITS:
        hint = did_you_mean(str(units), UNITS)
        raise FitError(f'units is "transformed" or "original", not {units!r}.{hint}')
    return units == "original"


@contextmanager
def as_fit_errors(place: str = "") -> Iterator[None]:
    try:
        yield
    except PanelError as error:
        raise FitError(f"{place}{error}") from None


def transformed_cells(panel: Panel, cells: Sequence[Cell]) -> list[Cell]:
    """Conditions in original units, as the likelihood takes them. A variable has only its own."""
    given: dict[str, dict[int, float]] = defaultdict(dict)
    for name, t, value in cells:
        given[name][t] = value
    with as_fit_errors("conditions: "):
        for name in filter(panel.series.__contains__, given):
            periods = max(len(panel.data), max(given[name]) + 1)
            given[name] = OriginalUnits(panel, name, periods).transformed(given[name])
    return [(name, t, value) for name, own in given.items() for t, value in own.items()]


def is_differenced(panel: Panel, name: str) -> bool:
    """Such a series may be called "inflation", and in its original units be a price level."""
    return periods_lost(panel.series[name].transform) > 0


def lacks_band(panel: Panel, name: str) -> bool:
    """Whether a series has no band in its original units: the model is silent on a fitted trend.

    Even with the sampling error of its slope, the band of a linear trend covers far too little.
    """
    return removes_trend(panel.series[name].transform) is not None


def variables_in_words(model: Model) -> str:
    words = "Variables are in the model's units, with the steady state included"
    return f"{words}, and no observation trend." if trended_variables(model) else f"{words}."


def units_in_words(panel: Panel, names: Sequence[str], original: bool) -> str:
    """What a forecast's series are, for a reader who has the data file."""
    kinds: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in names:
        if steps := panel.series[name].transform:
            kinds[steps].append(name)
    if not kinds:
        return "Series are in the data's own units."
    if not original:
        parts = [
            f"{some(own, 4)} {'is' if len(own) == 1 else 'are'} "
            + ", then ".join(_DONE.get(step, step) for step in steps)
            for steps, own in list(kinds.items())[:4]
        ]
        return (
            f"Series are in transformed units: {'; '.join(parts)}{'; and so on' * (len(kinds) > 4)}"
            '. For the data\'s own, use --units original (units="original").'
        )
    used = {step for steps in kinds for step in steps}
    parts = ["Series are in the data's own units, with the transforms undone on each path."]
    if levels := [name for name in names if is_differenced(panel, name)]:
        parts.append(f"So {some(levels, 4)} {'is' if len(levels) == 1 else 'are'} in levels.")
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
