"""A series of a panel: what it measures, and the priors of its measurement equation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from datarich.errors import PanelError, did_you_mean
from datarich.language.canonical import canonical
from datarich.panel.transforms import periods_lost, removes_mean, removes_trend
from datarich.priors import Prior

# The keys of a panel file that are fields of a `Series`, and have their default there.
FACTOR_KEYS = ("factors", "leading", "shared")
_OPTIONAL_KEYS = ("error_group", "errors", "feedback", *FACTOR_KEYS)
# The error_group whose correlations the model file gives.
FILE_GROUP = "as in the model file"


@dataclass(frozen=True)
class Series:
    """One series' measurement equation: x = loading' concepts + e, where e is an AR(1).

    Each of `loading`, `error_ar` and `error_sd` is a number if it is fixed, a `Prior` if it is
    estimated under that prior, and None if it is estimated under the default prior.
    """

    name: str
    """The name of its column in `Panel.data`."""
    long_name: str
    """Its label in tables and figures."""
    role: Literal["anchor", "sensor", "information"]
    """An anchor has one concept and a fixed loading, and a sensor one concept and a free loading.
    An information series has a free loading on each of its concepts."""
    concepts: tuple[str, ...]
    """The expressions in the model's variables that it measures. Empty means all the states."""
    lags: int
    """How many lags of its concepts an information series also loads on."""
    loading: float | Prior | None
    """The coefficient on each concept."""
    error_ar: float | Prior | None
    """The autoregressive coefficient of its measurement error."""
    error_sd: float | Prior | None
    """The standard deviation of its measurement error's innovations."""
    demeaned: bool
    """Whether its mean is removed, so that it is matched to a deviation from the steady state."""
    transform: tuple[str, ...]
    """The names of its transforms, in the order in which they are applied."""
    error_group: str = ""
    """The name of the group within which its error is correlated, or "" if it is in none."""
    errors: Literal["independent", "correlated"] = "independent"
    """This is "correlated" if the factors stand for the series. It is "independent" for any series
    in the likelihood, even one in an `error_group`."""
    factors: int | None = None
    """How many factors of the innovations its table asks for, or None if it does not say."""
    feedback: bool = True
    """False if the series is fitted to the states but tells them nothing (a cut posterior)."""
    leading: int | None = None
    """How many leading components its table asks for, or None if it does not say."""
    shared: bool | None = None
    """Whether its table lets the errors of anchors and sensors load on the factors, or None if it
    does not say."""


def in_likelihood(series: Series) -> bool:
    """Say whether a series' own measurement equation is part of the likelihood.

    If it is not, its parameters are drawn given the states, with no feedback to them. That holds
    for `feedback = false`, and for a series that informs the states only through the factors.
    """
    return series.feedback and series.errors != "correlated"


def in_factors(series: Series) -> bool:
    """Say whether a series informs the states through the factors of the innovations."""
    return series.feedback and series.errors == "correlated"


def loads_on_trends(series: Series) -> bool:
    """Say whether a series loads on its concepts with their `observation_trends`.

    An information series does only if it lists its concepts, and no transform marks it as
    stationary.
    """
    if series.role != "information":
        return True
    steps = series.transform
    stationary = "standardize" in steps or periods_lost(steps) or removes_trend(steps)
    return bool(series.concepts) and not stationary


def could_be_varobs(series: Series) -> bool:
    """Say whether a model file's `varobs` and options alone could describe a series."""
    return (
        series.concepts in ((series.name,), (f"log({series.name})",))
        and series.error_ar == 0
        and series.error_sd is not None
        and set(series.transform) <= {"log", "demean"}
    )


def declared_series(
    entries: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Any], place: str
) -> list[Series]:
    """Describe each [series] entry. By default a concept's first series is its anchor."""
    anchored: set[str] = set()
    found = []
    for name, entry in entries.items():
        settings = {**defaults, **entry}
        concept = entry.get("concept", ())
        where = f'{place}, series "{name}"'
        if entry.get("error_group") and entry.get("errors") == "independent":
            raise PanelError(
                f'{where}: errors = "independent" contradicts its `error_group`. Remove `errors`, '
                "or set error_group = false."
            )
        if not isinstance(concept, str):
            # A default loading is meant for one concept in the series' units, not for each of many.
            settings["loading"] = entry.get("loading")
            settings["errors"] = _errors(settings, where)
            found.append(information_series(name, settings, where))
            continue
        if entry.get("errors") == "correlated":
            raise PanelError(
                f'{where}: errors = "correlated" is for information series. To correlate the '
                "errors of anchors and sensors, give them the same `error_group`."
            )
        if entry.get("lags"):
            raise PanelError(
                f'{where}: `lags` is for information series. Write concept = ["{concept}"] for '
                "free loadings on the concept and its lags."
            )
        key = canonical(concept)
        if key not in anchored:
            settings["loading"] = entry.get("loading", 1.0)
            anchored.add(key)
        fixed = isinstance(settings.get("loading"), float)
        found.append(_series(name, "anchor" if fixed else "sensor", (concept,), settings))
    _check_groups(found, place)
    return found


def _errors(settings: Mapping[str, Any], where: str) -> str:
    """Decide the `errors` of an information series under [series].

    They are "independent" if it has no error, or if an `error_group` already correlates it.
    """
    if settings.get("error_sd") == 0 and settings.get("errors") == "correlated":
        raise PanelError(
            f"{where}: its `error_sd` is 0, so it has no error to correlate. Give it one, or "
            "remove `errors`."
        )
    if settings.get("error_sd") == 0 or settings.get("error_group"):
        return "independent"
    return str(settings.get("errors", "correlated"))


def _check_groups(series: list[Series], place: str) -> None:
    """Refuse an error group of one series, and a member with no error."""
    sizes = Counter(one.error_group for one in series)
    for one in series:
        where, group = f'{place}, series "{one.name}"', one.error_group
        if group and one.error_sd == 0:
            raise PanelError(
                f"{where}: its `error_sd` is 0, so it has no error to correlate. Give it one, or "
                "set error_group = false."
            )
        if group and sizes[group] == 1:
            raise PanelError(
                f'{where}: no other series has the error_group "{group}".'
                f"{did_you_mean(group, sizes.keys() - {group, ''})} Put another series in the "
                "group, or set error_group = false."
            )


def information_series(name: str, settings: Mapping[str, Any], where: str) -> Series:
    """Describe an information series from its settings. Its loadings cannot be fixed."""
    if isinstance(settings.get("loading"), float):
        raise PanelError(
            f"{where}: the loadings of an information series are free, so `loading` must be a "
            'prior. To fix them, write one concept, such as "Y + 0.5*C".'
        )
    concept = settings.get("concept", ())
    concepts = (concept,) if isinstance(concept, str) else concept
    return _series(name, "information", concepts, settings)


def _series(
    name: str,
    role: Literal["anchor", "sensor", "information"],
    concepts: tuple[str, ...],
    settings: Mapping[str, Any],
) -> Series:
    steps = settings.get("transform", ())
    return Series(
        name=name,
        long_name=settings.get("long_name") or name,
        role=role,
        concepts=concepts,
        lags=settings.get("lags", 0),
        loading=settings.get("loading"),
        error_ar=settings.get("error_ar"),
        error_sd=settings.get("error_sd"),
        demeaned=removes_mean(steps),
        transform=steps,
        **{key: settings[key] for key in _OPTIONAL_KEYS if key in settings},
    )
