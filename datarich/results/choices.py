"""What to show when there is not room for everything, and what to call it."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from datarich import analysis
from datarich.results.comparison import Names, known
from datarich.results.fit import Fit

Fits = Mapping[str, Any]  # fits or solutions, by label

_SERIES_PARAMETER = re.compile(r"(error_ar|error_sd|loading)\[(.*)\]", re.DOTALL)
_PARAMETER_WORDS = {"error_ar": "Error persistence", "error_sd": "Error size", "loading": "Loading"}
_REASONS = {
    "variables": "those that the data measure come first",
    "shocks": "those that matter most for the measured variables",
    "series": "anchors, sensors, then the information series that the model fits best",
    "parameters": "the model's come first",
}


def choose(fits: Fits, kind: str, asked: Names, most: int) -> tuple[list[str], str]:
    """The names asked for, or else the `most` important, with a sentence on what is left out."""
    names = known(fits, kind, asked)
    if asked is not None:
        return names, ""
    if kind == "shocks":
        idle = idle_shocks(fits)
        names = [name for name in names if name not in idle] or names
    if kind == "shocks" and len(names) > most:
        kept = set(ranked_shocks(fits)[:most])
        ranked = [name for name in names if name in kept]
    elif kind == "variables":
        ranked = list(dict.fromkeys([*measured_variables(fits), *names]))
    elif kind == "series" and len(names) > most:
        ranked = ranked_series(fits)
    elif kind == "parameters":
        ranked = sorted(names, key=lambda name: bool(_SERIES_PARAMETER.fullmatch(name)))
    else:
        ranked = names
    if len(names) <= most:
        return ranked, ""
    return ranked[:most], (
        f"Shown: {most} of {len(names):,} {kind} ({_REASONS[kind]}). "
        f"In Python, the argument {kind}= picks others."
    )


def measured_variables(fits: Fits) -> list[str]:
    """The variables in the concepts of anchors and sensors, in the panels' order."""
    found = []
    for fit in fits.values():
        for series in fit.panel.series.values() if isinstance(fit, Fit) else ():
            if series.role != "information":
                words = re.findall(r"[A-Za-z_]\w*", series.concepts[0])
                found += [word for word in words if word in fit.model.variables]
    return list(dict.fromkeys(found))


def idle_shocks(fits: Fits) -> set[str]:
    """The shocks whose size is fixed at zero in every fit that has them."""
    idle = set(known(fits, "shocks"))
    for fit in fits.values():
        sizes = fit.states.shocks.T if isinstance(fit, Fit) else fit.shock_factor
        idle -= {name for name, size in zip(fit.model.shocks, sizes, strict=True) if size.any()}
    return idle


def ranked_shocks(fits: Fits) -> list[str]:
    """Shocks by their mean share in the five-year forecast errors of the leading variables."""
    weight: Counter[str] = Counter()
    for label, fit in fits.items():
        variables = choose({label: fit}, "variables", None, 8)[0]
        shares = point(analysis.variance_decomposition(fit, [20], variables=variables))
        weight.update(shares.fillna(0).mean(["variable", "horizon"]).to_series().to_dict())
    idle = idle_shocks(fits)
    return sorted(known(fits, "shocks"), key=lambda name: (name in idle, -weight[name]))


def is_large(fits: Fits) -> bool:
    """Whether a model has so many states that work in their cube, for each draw, takes minutes."""
    return any(len(f.model.shocks) * f.states.initial.shape[1] ** 3 > 2e6 for f in fits.values())


def long_run(fits: Fits) -> float:
    """The longest horizon of a report's variance decompositions."""
    return 40 if is_large(fits) else math.inf


def point(result: Any) -> Any:
    """The posterior mean of a result, which is the result itself at fixed parameters."""
    return result.sel(statistic="mean", drop=True) if "statistic" in result.dims else result


def ranked_series(fits: Fits) -> list[str]:
    """Anchors, sensors, then information series by the share of error at the posterior means."""
    rank: dict[str, tuple[int, float]] = {}
    for fit in fits.values():
        means = dict(zip(fit.posterior.names, fit.draws.mean(axis=(0, 1)), strict=True))
        spreads = np.nanvar(fit.panel.data.to_numpy(), axis=0)
        for (name, series), spread in zip(fit.panel.series.items(), spreads, strict=True):
            order, share = ("anchor", "sensor", "information").index(series.role), 0.0
            if series.role == "information" and series.error_sd != 0:
                ar = means.get(f"error_ar[{name}]", series.error_ar)
                share = means.get(f"error_sd[{name}]", series.error_sd) ** 2 / (1 - ar**2) / spread
            rank.setdefault(name, (order, share))
    return sorted(rank, key=rank.__getitem__)


def long_names(fits: Fits, kind: str, names: Iterable[str] | None = None) -> dict[str, str]:
    """Labels for "variables", "shocks", "series" or "parameters". No two are the same."""
    of_model: dict[str, str] = {}
    of_series: dict[str, str] = {}
    for fit in reversed(list(fits.values())):
        of_model |= {name: text for name, text in fit.model.long_names.items() if text != name}
        if isinstance(fit, Fit):
            of_series |= {name: series.long_name for name, series in fit.panel.series.items()}

    def shock(name: str) -> str:
        text = of_model.get(name, name)
        said = text == name or re.search("shock|innovation", text, re.IGNORECASE)
        return text if said else f"{text} shock"

    def parameter(name: str) -> str:
        if match := _SERIES_PARAMETER.fullmatch(name):
            series, _, concept = (match[2], "", "") if match[2] in of_series else _split(match[2])
            on = f" on {concept}" if concept else ""
            return f"{_PARAMETER_WORDS[match[1]]}{on}: {of_series.get(series, series)}"
        if name not in of_model and name.startswith("stderr_") and name[7:] in of_model:
            return f"{shock(name[7:])}, sd"
        return of_model.get(name, name)

    def _split(text: str) -> tuple[str, str, str]:
        commas = [i for i, character in enumerate(text) if character == ","]
        at = next((i for i in commas if text[:i] in of_series), len(text))
        return text[:at], ",", text[at + 1 :]

    def plain(name: str) -> str:
        return (of_series if kind == "series" else of_model).get(name, name)

    describe = {"shocks": shock, "parameters": parameter}.get(kind, plain)
    labels = {name: describe(name) for name in (known(fits, kind) if names is None else names)}
    uses = Counter(labels.values())
    return {name: f"{text} ({name})" if uses[text] > 1 else text for name, text in labels.items()}


def parameter_group(name: str) -> str:
    """The heading that a parameter stands under in a table."""
    if match := _SERIES_PARAMETER.fullmatch(name):
        return {
            "error_ar": "Persistence of the measurement errors",
            "error_sd": "Size of the measurement errors' innovations",
            "loading": "Loadings",
        }[match[1]]
    return "Shocks" if name.startswith(("stderr_", "corr_")) else "Model"


def listed(names: Sequence[str], most: int = 5) -> str:
    """As in: a, b and c. It is cut short after `most`."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    glue = "; " if any("," in name for name in names[:most]) else ", "
    return " and ".join([glue.join(shown[:-1]), shown[-1]] if len(shown) > 1 else shown)


def sentences(*parts: str) -> str:
    return " ".join(part for part in parts if part)
