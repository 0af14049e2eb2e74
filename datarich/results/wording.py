"""Display labels for parameters, variables and series, in a sentence, a table or a figure."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

from datarich.errors import FitError, did_you_mean
from datarich.model import Solution

Fits = Mapping[str, Any]  # fits, modes or solutions, by label
Names = str | Iterable[str] | None

SERIES_PARAMETER = re.compile(
    r"(error_ar|error_sd|error_corr|loading|signal|leading|shared)\[(.*)\]", re.DOTALL
)
_VOLATILITY = re.compile(r"(shock|error)_(scale|dof)\[(.*)\]", re.DOTALL)
_PARAMETER_WORDS = {
    "error_ar": "Error persistence",
    "error_sd": "Error innovation sd",
    "loading": "Loading",
}
_SCALE_WORDS = {
    "signal": "Signal scale: how much the factors reveal of the shocks",
    "leading": "Leading scale: how much the leading components foretell of the shocks",
    "shared": "Shared scale: how much of the errors is common with the factors",
}


def own_names(fit: Any, kind: str, names: Iterable[str] | None = None) -> list[str]:
    """Return a fit's "variables", "shocks", "series" or "parameters", or those among `names`."""
    if kind == "series":
        own = list(fit.panel.series)
    elif kind == "parameters":
        own = [*fit.posterior.names, *fit.posterior.follower_priors]
    else:
        own = list(getattr(fit.model, kind))
    present = set(own)
    return own if names is None else [name for name in names if name in present]


def known(fits: Mapping[str, Any], kind: str, names: Names = None) -> list[str]:
    """Check that each of `names` is in some fit, and return them as a list. None gives all."""
    every = dict.fromkeys(name for fit in fits.values() for name in own_names(fit, kind))
    if names is None:
        return list(every)
    asked = list(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in asked:
        if name not in every:
            hint = did_you_mean(str(name), every)
            raise FitError(f'"{name}" is not among the {kind} of {" or ".join(fits)}.{hint}')
    if not asked:
        raise FitError(f"the list of {kind} is empty. Name at least one, or leave it out.")
    return asked


def long_names(fits: Fits, kind: str, names: Iterable[str] | None = None) -> dict[str, str]:
    """Return a label for each of the "variables", "shocks", "series" or "parameters", by name.

    Where the fits' long names differ, the first's are used. Where two labels would be the
    same, each gets its short name too.
    """
    of_model: dict[str, str] = {}
    of_series: dict[str, str] = {}
    for fit in reversed(list(fits.values())):
        of_model |= {name: text for name, text in fit.model.long_names.items() if text != name}
        if not isinstance(fit, Solution):
            of_series |= {name: series.long_name for name, series in fit.panel.series.items()}

    if names is None:
        names = known(fits, kind)
    if kind == "shocks":
        labels = {name: _shock_label(name, of_model) for name in names}
    elif kind == "parameters":
        labels = {name: _parameter_label(name, of_model, of_series) for name in names}
    elif kind == "series":
        labels = {name: of_series.get(name, name) for name in names}
    else:
        labels = {name: of_model.get(name, name) for name in names}
    uses = Counter(labels.values())
    return {name: f"{text} ({name})" if uses[text] > 1 else text for name, text in labels.items()}


def _shock_label(name: str, of_model: Mapping[str, str]) -> str:
    """Return a shock's long name, with "shock" added unless it says so already."""
    text = of_model.get(name, name)
    if text == name or re.search("shock|innovation", text, re.IGNORECASE):
        return text
    return f"{text} shock"


def _parameter_label(name: str, of_model: Mapping[str, str], of_series: Mapping[str, str]) -> str:
    """Describe a parameter, from the long names of the model's symbols and of the series."""
    if match := SERIES_PARAMETER.fullmatch(name):
        kind, inside = match.groups()
        if kind in _SCALE_WORDS:
            row, _, column = inside.rpartition(",")
            if not row:
                return _SCALE_WORDS[kind]
            if kind == "shared":
                return f"Shared: factor {column} on the error in {of_series.get(row, row)}"
            source = "Signal: factor" if kind == "signal" else "Leading: component"
            return f"{source} {column} on {_shock_label(row, of_model)}"
        series, other = _split_series(inside, of_series)
        title = of_series.get(series, series)
        if kind == "error_corr":
            return f"Error correlation: {title} and {of_series.get(other, other)}"
        on = f" on {other}" if other else ""
        return f"{_PARAMETER_WORDS[kind]}{on}: {title}"
    if match := _VOLATILITY.fullmatch(name):
        owner, kind, inside = match.groups()
        if kind == "scale":
            return f"Scale of the {owner}s in {inside}"
        if owner == "shock":
            return f"Degrees of freedom: {_shock_label(inside, of_model)}"
        return f"Degrees of freedom, error: {of_series.get(inside, inside)}"
    shock = name.removeprefix("stderr_")
    if name not in of_model and shock in of_model:
        return f"{_shock_label(shock, of_model)}, sd"
    return of_model.get(name, name)


def _split_series(text: str, series: Container[str]) -> tuple[str, str]:
    """Split "series,rest" after the series' name, which may itself hold commas."""
    if text not in series:
        for i, character in enumerate(text):
            if character == "," and text[:i] in series:
                return text[:i], text[i + 1 :]
    return text, ""


def parameter_group(name: str) -> str:
    """Return the heading that a parameter stands under in a table."""
    if match := SERIES_PARAMETER.fullmatch(name):
        return {
            "error_ar": "Persistence of the measurement errors",
            "error_sd": "Size of the measurement errors' innovations",
            "error_corr": "Correlations of the measurement errors' innovations",
            "loading": "Loadings",
            "signal": "What the information series' factors signal",
            "leading": "What their leading components foretell",
            "shared": "What the errors share with the factors",
        }[match[1]]
    if match := _VOLATILITY.fullmatch(name):
        owner, kind, _ = match.groups()
        return "Dated scales" if kind == "scale" else f"Degrees of freedom of the {owner}s"
    return "Shocks" if name.startswith(("stderr_", "corr_")) else "Model"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Join names as in "a, b and c". After `most` of them, the rest are only counted."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most else list(names)
    glue = "; " if any("," in name for name in names[:most]) else ", "
    if len(shown) < 2:
        return "".join(shown)
    return f"{glue.join(shown[:-1])} and {shown[-1]}"


def sentences(*parts: str) -> str:
    """Join the parts that are not empty, with spaces."""
    return " ".join(part for part in parts if part)
