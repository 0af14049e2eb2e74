"""A series of a panel: what it measures, and the priors of its measurement equation."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from datarich.errors import PanelError, did_you_mean
from datarich.language.canonical import canonical
from datarich.panel.transforms import periods_lost, removes_mean, removes_trend
from datarich.priors import Prior

# The fields that a stored panel of format 1 lacks.
LATER_KEYS = ("error_group", "errors", "factors", "feedback")
# The error_group whose correlations the model file gives.
FILE_GROUP = "as in the model file"


@dataclass(frozen=True)
class Series:
    """x = loading' concepts + e, where e is an AR(1) with `error_ar` and innovations `error_sd`.

    An anchor has one concept and a fixed loading, and a sensor one concept and a free loading. An
    information series has free loadings on its `concepts`, or on all states if there are none,
    and on `lags` of them. For the three parameters, a number is fixed, and None is free with no
    prior stated. A `demeaned` series is matched to a deviation from the steady state. The last four
    fields are the panel file's keys, with 0 for the default number of `factors`. But `errors` is
    "correlated" only for a series that the factors stand for, and not for one in an `error_group`.
    """

    name: str
    long_name: str
    role: Literal["anchor", "sensor", "information"]
    concepts: tuple[str, ...]
    lags: int
    loading: float | Prior | None
    error_ar: float | Prior | None
    error_sd: float | Prior | None
    demeaned: bool
    transform: tuple[str, ...]
    error_group: str = ""
    errors: Literal["independent", "correlated"] = "independent"
    factors: int = 0
    feedback: bool = True

    @property
    def follows(self) -> bool:
        """Whether its own equation is fitted to the states, and has no say in them."""
        return self.errors == "correlated" or not self.feedback

    @property
    def has_trends(self) -> bool:
        """Whether it loads on its concepts with their `observation_trends`.

        An information series does only if it lists them, and no transform marks it as stationary.
        """
        steps = self.transform
        stationary = "standardize" in steps or periods_lost(steps) or removes_trend(steps)
        return self.role != "information" or (bool(self.concepts) and not stationary)


def declared_series(
    entries: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Any], place: str
) -> list[Series]:
    """Give each [series] entry its role and its priors."""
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
    """Of an information series under [series]. A group of its own already correlates its error."""
    if settings.get("error_sd") == 0 and settings.get("errors") == "correlated":
        raise PanelError(
            f"{where}: its `error_sd` is 0, so it has no error to correlate. Give it one, or "
            "remove `errors`."
        )
    if settings.get("error_sd") == 0 or settings.get("error_group"):
        return "independent"
    return str(settings.get("errors", "correlated"))


def _check_groups(series: list[Series], place: str) -> None:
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
        **{key: settings[key] for key in LATER_KEYS if key in settings},
    )
