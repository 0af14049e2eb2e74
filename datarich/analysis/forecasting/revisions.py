"""News: how newer data revised a forecast, by release and by structural shock."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from datarich.analysis.decompositions import contributions
from datarich.analysis.draws import Array, Source, joint_draws
from datarich.analysis.forecasting.conditions import LONGEST, single_period
from datarich.analysis.forecasting.impacts import InformationSet
from datarich.analysis.forecasting.mean_scales import with_mean_scales
from datarich.analysis.forecasting.updating import forecast_draws, read_newer, scales_on
from datarich.analysis.selection import ERROR, INITIAL, choose, grouped, read_out_names
from datarich.analysis.shock_groups import groups_for
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.series import in_likelihood
from datarich.panel.vintages.releases import Effects, Snapshot, releases
from datarich.panel.vintages.vintage import Vintage, lengthened, vintages_between
from datarich.statespace.system import with_latent_scales

COLUMNS = ["series", "date", "kind", "before", "value", "expected", "actual", "impact"]
# The four vintages: the old one, that less what was withdrawn, that with revisions, and the new.
_OLD, _KEPT, _REVISED, _NEW = range(4)
_SPACED_BY = 6  # a target's last values, which show how often it has one


@dataclass(frozen=True, eq=False)
class Revision:
    """Both tables that `news` can give: a forecast's revision by release, and by shock."""

    releases: pd.DataFrame
    shocks: pd.DataFrame


@marks_unconverged
def news(
    source: Source,
    newer: Any,
    *,
    target: str | None = None,
    period: Any = None,
    by: str = "release",
) -> pd.DataFrame:
    """Decompose the revision that newer data make to a forecast's mean.

    Returns a DataFrame whose column `impact` adds up to the revision. Its `attrs` has the `target`,
    the `period`, and the forecast's mean `before` and `after`.

    newer : as for `update`
    target : an anchor, a sensor or a model variable. By default it is the first series
    period : by default the target's first that the newer data do not fully give
    by : "release" gives a row for each value that is new to the fit, revised or withdrawn, with its
        own `date`, and its `before` and `value` as the data file has them. `expected` and `actual`
        are those of its period's cell, in the panel's units. "shock" gives a row for each shock
    """
    if by not in ("release", "shock"):
        raise FitError(f'by is "release" or "shock", not {by!r}.')
    found = revision(source, newer, target, period)
    return found.releases if by == "release" else found.shocks


def revision(source: Source, newer: Any, target: str | None = None, period: Any = None) -> Revision:
    """Compute both tables of `news` at once.

    The data pass from the old vintage to the new in three steps: values are withdrawn, then
    revised, then added. Each step's impacts are found from the information sets on either side of
    it.
    """
    joint_draws(source)  # which refuses a point with no scales
    draws, shares = forecast_draws(source)
    panel = draws.posterior.panel
    target = _target(panel, draws.model.variables, target)
    position = None if period is None else single_period(panel, period, "period")
    if position is not None and not 0 <= position < len(panel.data) + LONGEST:
        raise FitError(f"period {period} is out of reach. The sample is {timeline_of(panel)}.")
    fitted, merger = read_newer(source, newer)
    later, new = fitted.updated(merger), merger.after
    earlier = draws
    if draws.posterior.scale_names:
        latent = scales_on(source, draws, later)
        draws = replace(draws, space=with_latent_scales(draws.space, latent))
    if position is None:
        position = _first_unknown(new, target, fitted.periods)
    fitted = fitted.for_periods(position + 1)
    earlier, draws = (with_mean_scales(x, fitted.periods) for x in (earlier, draws))
    old, new = (lengthened(x, fitted.periods) for x in (merger.before, new))
    snapshots: list[Snapshot] = []
    sets: list[InformationSet] = []
    for vintage in (old, *vintages_between(old, new, fitted.length), new):
        if snapshots and _same(vintage, snapshots[-1].vintage):
            snapshots.append(snapshots[-1])
            sets.append(sets[-1])
        else:
            snapshots.append(Snapshot.of(fitted, vintage))
            sets.append(InformationSet(draws, shares, snapshots[-1].panel, target, position))

    tables = []
    # A withdrawal is a release in reverse, so its step is taken backwards and its sign changed.
    steps = {"new": (_REVISED, _NEW), "revised": (_KEPT, _REVISED), "withdrawn": (_KEPT, _OLD)}
    for kind, (i, j) in steps.items():
        effects, expected = _between(sets[i], sets[j])
        table = releases(fitted, snapshots[i], snapshots[j], effects, kind == "revised").assign(
            kind=kind
        )
        if kind == "withdrawn":
            table = table.assign(before=table["value"], value=np.nan, impact=-table["impact"])
        tables.append(_with_cells(table, sets[j].panel, expected, kind == "new"))
    table = pd.concat(tables, ignore_index=True)[COLUMNS]
    first = sets[_OLD] if earlier is draws else replace(sets[_OLD], draws=earlier)
    # Newer data also revise the scales of the periods after the estimation. That is shared out.
    rescaled = shares @ (sets[_OLD].means - first.means)
    sizes = table["impact"].abs()
    table["impact"] += rescaled * sizes / (sizes.sum() or 1.0)
    shocks = _by_shock(first, sets[_NEW])
    before, after = (float(shares @ one.means) for one in (first, sets[_NEW]))
    label = timeline_of(panel).label(position).removeprefix("row ")
    table.attrs = shocks.attrs = {
        "target": target,
        "period": label,
        "before": before,
        "after": after,
    }
    return Revision(table, shocks)


def _target(panel: Panel, variables: tuple[str, ...], target: str | None) -> str:
    """Check the target of `news`, and return its name. By default it is the first series."""
    own = [name for name, one in panel.series.items() if in_likelihood(one)]
    if target in panel.series and target not in own:
        raise FitError(
            f'"{target}" is not itself in the likelihood. Choose an anchor, a sensor or a variable.'
        )
    if target is None:
        return own[0]
    (name,), _ = choose([target], dict.fromkeys([*own, *variables]), "series or variable")
    return name


def _first_unknown(vintage: Vintage, target: str, periods: int) -> int:
    """Return the position of the first period after the target's last value in which it is due.

    That is the next, unless it has a value only every so many periods, as quarterly GDP has in a
    monthly panel. For a target with no values of its own, such as a variable, it is the last of the
    `periods`.
    """
    for block in vintage:
        if target in block.names and not block.components:
            seen = ~np.isnan(block.raw[block.lead :, block.names.index(target)])
            latest = np.flatnonzero(seen)[-_SPACED_BY:]
            spacing = np.gcd.reduce(np.diff(latest)) if len(latest) > 2 else 1
            return int(latest.max(initial=-1) + spacing)
    return periods - 1


def _same(a: Vintage, b: Vintage) -> bool:
    """Say whether two vintages hold the same values."""
    return all(
        np.array_equal(x.raw, y.raw, equal_nan=True)
        and np.array_equal(x.months, y.months, equal_nan=True)  # type: ignore[arg-type]
        for x, y in zip(a, b, strict=True)
    )


def _between(first: InformationSet, second: InformationSet) -> tuple[Effects, Array]:
    """Return the effects of moving from `first` to `second`, and what was expected of each cell.

    An imputation variance may grow as well as shrink, so each set is compared with what both know.
    """
    shared = first.shared_with(second)
    gained, expected = second.effects_since(shared)
    lost, _ = first.effects_since(shared)
    factors = gained.factor_impact - lost.factor_impact
    return gained._replace(impacts=gained.impacts - lost.impacts, factor_impact=factors), expected


def _with_cells(table: pd.DataFrame, panel: Panel, expected: Array, new: bool) -> pd.DataFrame:
    """Add the columns `expected` and `actual` to a table of releases. Only `new` ones have them."""
    columns = panel.data.columns.get_indexer(table["series"])
    rows = table["period"].to_numpy()
    has_cell = new & (columns >= 0) & (rows >= 0)
    cells = np.where(has_cell, expected[rows, columns], np.nan)
    actual = np.where(np.isnan(cells), np.nan, panel.data.to_numpy()[rows, columns])
    return table.assign(expected=cells, actual=actual)


def _by_shock(first: InformationSet, last: InformationSet) -> pd.DataFrame:
    """Decompose the target's revision by shock, from the change in the smoothed history."""
    start, shocks = first.smoothed.history
    new_start, new_shocks = last.smoothed.history
    change = replace(last.smoothed, initial=new_start - start, innovations=new_shocks - shocks)
    is_series = last.target in last.panel.series
    readout = read_out_names(change, "series" if is_series else "variable", last.target)
    names, weights = grouped(change.model.shocks, groups_for(change.model, None))
    parts = next(islice(contributions(change, readout, weights), last.period, None))
    impacts = dict(zip([*names, INITIAL], last.shares @ parts[:, 0], strict=True))
    if is_series:
        impacts[ERROR] = last.shares @ (last.means - first.means) - sum(impacts.values())
    return pd.DataFrame({"impact": impacts}).rename_axis("component")
