"""A series of a panel: what it measures, and the priors of its measurement equation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from datarich.errors import PanelError
from datarich.panel.transforms import removes_mean
from datarich.priors import Prior


@dataclass(frozen=True)
class Series:
    """x = loading' concepts + e, where e is an AR(1) with `error_ar` and innovations `error_sd`.

    An anchor has one concept and a fixed loading, and a sensor one concept and a free loading. An
    information series has free loadings on its `concepts`, or on all states if there are none,
    and on `lags` of them. For the three parameters, a number is fixed, and None is free with no
    prior stated. A `demeaned` series is matched to a deviation from the steady state.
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
        if not isinstance(concept, str):
            # A default loading is meant for one concept in the series' units, not for each of many.
            settings["loading"] = entry.get("loading")
            found.append(information_series(name, settings, where))
            continue
        if entry.get("lags"):
            raise PanelError(
                f'{where}: `lags` is for information series. Write concept = ["{concept}"] for '
                "free loadings on the concept and its lags."
            )
        key = "".join(concept.split())
        if key not in anchored:
            settings["loading"] = entry.get("loading", 1.0)
            anchored.add(key)
        fixed = isinstance(settings.get("loading"), float)
        found.append(_series(name, "anchor" if fixed else "sensor", (concept,), settings))
    return found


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
    )
