"""The choice of variables, shocks, series and parameters, where there is no room to show all."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from datarich import analysis
from datarich.model import Solution
from datarich.results.protocol import estimates_of, has_draws, shock_paths
from datarich.results.wording import SERIES_PARAMETER, Fits, Names, known

_REASONS = {
    "variables": "those that the data measure come first",
    "shocks": "those that matter most for the measured variables",
    "series": "anchors, sensors, then the information series that the model fits best",
    "parameters": "the model's come first",
}


def choose(fits: Fits, kind: str, asked: Names, most: int) -> tuple[list[str], str]:
    """Return the names asked for, or else the `most` important, and a sentence on any left out."""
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
        ranked = sorted(names, key=lambda name: bool(SERIES_PARAMETER.fullmatch(name)))
    else:
        ranked = names
    if len(names) <= most:
        return ranked, ""
    return ranked[:most], (
        f"Shown: {most} of {len(names):,} {kind} ({_REASONS[kind]}). "
        f"In Python, the argument {kind}= picks others."
    )


def measured_variables(fits: Fits) -> list[str]:
    """Return the variables in the concepts of anchors and sensors, in the panels' order."""
    found = []
    for fit in fits.values():
        if isinstance(fit, Solution):
            continue
        for series in fit.panel.series.values():
            if series.role != "information":
                words = re.findall(r"[A-Za-z_]\w*", series.concepts[0])
                found += [word for word in words if word in fit.model.variables]
    return list(dict.fromkeys(found))


def idle_shocks(fits: Fits) -> set[str]:
    """Return the shocks whose size is fixed at zero in every fit that has them."""
    idle = set(known(fits, "shocks"))
    for fit in fits.values():
        sizes = fit.shock_factor if isinstance(fit, Solution) else shock_paths(fit).T
        idle -= {name for name, size in zip(fit.model.shocks, sizes, strict=True) if size.any()}
    return idle


def ranked_shocks(fits: Fits) -> list[str]:
    """Rank the shocks by their mean share in the leading variables' 20-period forecast errors."""
    weight: Counter[str] = Counter()
    for label, fit in fits.items():
        variables, _ = choose({label: fit}, "variables", None, 8)
        shares = point(analysis.variance_decomposition(fit, [20], variables=variables))
        weight.update(shares.fillna(0).mean(["variable", "horizon"]).to_series().to_dict())
    idle = idle_shocks(fits)
    return sorted(known(fits, "shocks"), key=lambda name: (name in idle, -weight[name]))


def is_large(fits: Fits) -> bool:
    """Say whether a fit has so many states that unconditional variances would take minutes.

    Their cost at each draw grows with the cube of the number of states.
    """
    sampled = [fit for fit in fits.values() if has_draws(fit)]
    return any(len(f.model.shocks) * f.states.initial.shape[1] ** 3 > 2e6 for f in sampled)


def long_run(fits: Fits) -> float:
    """Return the longest horizon of a report's variance decompositions."""
    return 40 if is_large(fits) else math.inf


def point(result: Any) -> Any:
    """Return the posterior mean of an analysis' output, or the output itself if it has no band."""
    return result.sel(statistic="mean", drop=True) if "statistic" in result.dims else result


def ranked_series(fits: Fits) -> list[str]:
    """Rank the series: anchors, sensors, and then information series, the best fitted first.

    The fit is the measurement error's share of the series' variance, at the point estimates.
    """
    rank: dict[str, tuple[int, float]] = {}
    for fit in fits.values():
        means = estimates_of(fit)
        spreads = np.nanvar(fit.panel.data.to_numpy(), axis=0)
        for (name, series), spread in zip(fit.panel.series.items(), spreads, strict=True):
            order = ("anchor", "sensor", "information").index(series.role)
            share = 0.0
            if series.role == "information" and series.error_sd != 0:
                ar = means.get(f"error_ar[{name}]", series.error_ar)
                share = means.get(f"error_sd[{name}]", series.error_sd) ** 2 / (1 - ar**2) / spread
            rank.setdefault(name, (order, share))
    return sorted(rank, key=rank.__getitem__)
