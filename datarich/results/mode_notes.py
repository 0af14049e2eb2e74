"""What a search for the mode found, in a table and in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from datarich.modes.maxima import REACH, Found
from datarich.modes.polishing import Top
from datarich.results.wording import listed

HELD, FLAT = "calibrated", "not identified"
LOWER, UPPER, EDGE = "on its lower bound", "on its upper bound", "at an edge"


def remarks_on(top: Top, names: list[str]) -> dict[str, str]:
    """Why a parameter has no standard error."""
    remarks = {names[j]: FLAT for j in np.flatnonzero(top.flat & top.converged)}
    for j in np.flatnonzero(top.pinned):
        remarks[names[j]] = EDGE if top.at_edge[j] else LOWER if top.pinned[j] < 0 else UPPER
    return remarks


def maxima_table(found: Sequence[Found], names: list[str], proper: bool) -> pd.DataFrame:
    """The first top, and other maxima within reach. Only a `proper` prior gives masses."""
    best, rows = found[0].top, []
    for one in found:
        top = one.top
        if top is best or (top.converged and not one.poles and top.height > best.height - REACH):
            spread = np.fmax(np.sqrt(np.diag(best.covariance)), best.scale)
            most = np.argsort(-np.abs(top.x - best.x) / spread)[: 3 * (top is not best)]
            apart = [f"{names[j]} is {top.x[j]:.3g}, not {best.x[j]:.3g}" for j in most]
            mass = top.log_mass if proper and not one.poles else math.nan
            rows.append((top.height, mass, len(one.climbs), "; ".join(apart)))
    columns = ["log_posterior", "log_marginal_likelihood", "climbs", "description"]
    return pd.DataFrame(rows, columns=columns).rename_axis("maximum")


def _is_dated_scale(name: str) -> bool:
    return name.startswith(("shock_scale[", "error_scale["))


def irregularities(
    found: Sequence[Found], remarks: dict[str, str], names: list[str]
) -> Iterator[str]:
    """What keeps the first top from being an ordinary maximum."""

    def those(*words: str) -> str:
        return listed([name for name, remark in remarks.items() if remark in words], 8)

    top = found[0].top
    if not top.converged:
        moving = np.abs(top.newton_step if top.way_out is None else top.way_out)
        yield (
            "The search stopped where the density still rises, most of all with "
            f"{names[moving.argmax()]}, so there are no standard errors. It may have no maximum, "
            "or one at the edge of where the model can be solved. Bound that parameter, or give it "
            "a tighter prior."
        )
    # A dated scale is at least 1, and stays there if its period was an ordinary one.
    on_bounds = [name for name, remark in remarks.items() if remark in (LOWER, UPPER)]
    if bounded := listed([x for x in on_bounds if not _is_dated_scale(x)], 8):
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
            + ("Every climb ran there. " if found[0].poles else "This is the best away from it. ")
            + "Give that prior a smaller standard deviation, or run estimate."
        )


def on_the_search(found: Sequence[Found], climbs: int, table: pd.DataFrame) -> Iterator[str]:
    """How sure it is that this is the highest maximum."""
    best, others = found[0], table.iloc[1:]
    if climbs == 1:
        yield "There was one climb, so other maxima were not looked for."
        return
    text = f"{len(best.climbs)} of {climbs} climbs ended here"
    text += "." if 0 in best.climbs else ", but not the one from the starting values."
    if len(best.climbs) == 1:
        text += " A higher maximum may well have been missed: try more starts, or another seed."
    if others.empty:
        yield f"{text} None found another maximum within {REACH:g} log points."
        return
    second, count = others.iloc[0], len(others)
    there = "is 1 other local maximum" if count == 1 else f"are {count} other local maxima"
    yield (
        f"{text} There {there} within {REACH:g} log points. The next is lower by "
        f"{max(best.top.height - second.log_posterior, 0):.2f}, and there {second.description}."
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
