"""What a search for the mode found, in a table and in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from datarich.modes.highest_mode import RIVALS, RefinedMode
from datarich.modes.newton import Expansion
from datarich.results.wording import listed
from datarich.statespace.factors import SCALE_NAMES

HELD, FLAT = "calibrated", "not identified"
LOWER, UPPER, EDGE = "on its lower bound", "on its upper bound", "at an edge"


def remarks_on(point: Expansion, names: list[str]) -> dict[str, str]:
    """Return, for each parameter that has no standard error, the reason."""
    remarks = {}
    if point.converged:
        remarks = {names[j]: FLAT for j in np.flatnonzero(point.flat)}
    for j in np.flatnonzero(point.pinned):
        if point.at_edge[j]:
            remarks[names[j]] = EDGE
        else:
            remarks[names[j]] = LOWER if point.pinned[j] < 0 else UPPER
    return remarks


def maxima_table(found: Sequence[RefinedMode], names: list[str], proper: bool) -> pd.DataFrame:
    """Tabulate the highest mode and the other maxima near its height, as `Mode.maxima`.

    They have marginal likelihoods only if the prior is `proper`.
    """
    best = found[0]
    rows = []
    for mode in found:
        is_maximum = mode.expansion.converged and not mode.poles
        if mode is best or (is_maximum and mode.log_density > best.log_density - RIVALS):
            log_mass = mode.log_mass if proper and not mode.poles else math.nan
            description = "" if mode is best else _differences(mode, best, names)
            rows.append((mode.log_density, log_mass, len(mode.starts), description))
    columns = ["log_posterior", "log_marginal_likelihood", "climbs", "description"]
    return pd.DataFrame(rows, columns=columns).rename_axis("maximum")


def _differences(mode: RefinedMode, best: RefinedMode, names: list[str]) -> str:
    """Name the three parameters that are most standard errors away from the best mode."""
    spread = np.fmax(np.sqrt(np.diag(best.expansion.covariance)), best.expansion.scale)
    here, there = mode.expansion.x, best.expansion.x
    most = np.argsort(-np.abs(here - there) / spread)[:3]
    return "; ".join(f"{names[j]} is {here[j]:.3g}, not {there[j]:.3g}" for j in most)


def _is_dated_scale(name: str) -> bool:
    return name.startswith(("shock_scale[", "error_scale["))


def irregularities(
    found: Sequence[RefinedMode], remarks: dict[str, str], names: list[str]
) -> Iterator[str]:
    """Yield a sentence on each thing that keeps the highest mode from being an ordinary maximum."""

    def those(*words: str) -> str:
        return listed([name for name, remark in remarks.items() if remark in words], 8)

    point = found[0].expansion
    if not point.converged:
        upwards = point.saddle_direction
        moving = np.abs(point.newton_step if upwards is None else upwards)
        yield (
            "The search stopped where the density still rises, most of all with "
            f"{names[moving.argmax()]}, so there are no standard errors. It may have no maximum, "
            "or one at the edge of where the model can be solved. Bound that parameter, or give it "
            "a tighter prior."
        )
    # A dated scale is at least 1, and stays there if its period was an ordinary one.
    # The scale of the factors' loadings stays at 0 if they tell nothing.
    on_bounds = [name for name, remark in remarks.items() if remark in (LOWER, UPPER)]
    if bounded := listed([x for x in on_bounds if not (_is_dated_scale(x) or x in SCALE_NAMES)], 8):
        yield (
            f"The maximum is on a bound of {bounded}. A parameter there has no standard error, and "
            "those of the others take it as fixed. Calibrate it there, or widen the bound if the "
            "model allows."
        )
    if cut := those(EDGE):
        yield (
            f"The density rises with {cut} up to the edge of the region in which the model has a "
            "unique stable solution and a likelihood. The search cannot follow that edge, and a "
            "point further along it may be higher. Standard errors take what is at the edge as "
            "fixed. Bound the parameters away from it, or run estimate, with priors."
        )
    if flat := those(FLAT):
        yield (
            f"The Hessian is not negative definite: the density is flat in {flat}, alone or "
            "together. Other values fit as well, and these have no standard errors. Calibrate one, "
            "or give it a prior."
        )
    if poles := [names[j] for one in found for j in one.poles]:
        yield (
            f"The prior of {listed(list(dict.fromkeys(poles)))} is infinite at a bound, so the "
            "posterior has no highest point. "
            + (
                "Every optimisation ran there. "
                if found[0].poles
                else "This is the best away from it. "
            )
            + "Give that prior a smaller standard deviation, or run estimate."
        )


def on_the_factors(count: int, remarks: dict[str, str]) -> Iterator[str]:
    """Yield sentences on the `count` normals of the factors' loadings, and on any scale of zero."""
    yield (
        f"The factors' {count:,} loadings are integrated out of the posterior kernel and the "
        "standard errors, by Laplace's method. The log-likelihood and all other results take them "
        "at their mode given the rest, so that log-likelihood overstates what the factors add."
    )
    meanings = (
        "the information series' surprises tell nothing of the shocks",
        "the information series' leading components foretell nothing of the shocks",
        "the measurement errors share nothing with the information series",
    )
    for name, meaning in zip(SCALE_NAMES, meanings, strict=True):
        if remarks.get(name) == LOWER:
            yield f"{name} is 0, so at this mode {meaning}."


def on_the_search(found: Sequence[RefinedMode], starts: int, table: pd.DataFrame) -> Iterator[str]:
    """Yield sentences on how sure it is that no higher maximum exists, and on the other maxima."""
    best = found[0]
    others = table.iloc[1:]
    if starts == 1:
        yield "There was one optimisation, so other maxima were not looked for."
        return
    text = f"{len(best.starts)} of {starts} optimisations ended here"
    text += "." if 0 in best.starts else ", but not the one from the starting values."
    if len(best.starts) == 1:
        text += " A higher maximum may well have been missed: try more starts, or another seed."
    if others.empty:
        yield f"{text} None found another maximum within {RIVALS:g} log points."
        return
    second = others.iloc[0]
    count = len(others)
    there = "is 1 other local maximum" if count == 1 else f"are {count} other local maxima"
    yield (
        f"{text} There {there} within {RIVALS:g} log points. The next is lower by "
        f"{max(best.log_density - second.log_posterior, 0):.2f}, and there {second.description}."
    )
    masses = table["log_marginal_likelihood"].to_numpy()
    if np.isfinite(masses[0]):
        total = np.logaddexp.reduce(masses[np.isfinite(masses)])
        if (share := math.exp(masses[0] - total)) < 0.95:
            yield (
                f"By Laplace's approximation this mode holds {share:.0%} of the mass of those "
                f"found, and their sum gives a log marginal likelihood of {total:.2f}. Run "
                "estimate to weigh them."
            )
