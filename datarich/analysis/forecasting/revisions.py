"""News: how newer data revised a forecast, by release and by structural shock."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from datarich.analysis.decompositions import contributions
from datarich.analysis.draws import Array, Source, joint_draws
from datarich.analysis.forecasting.conditions import LONGEST, single_period
from datarich.analysis.forecasting.impacts import View
from datarich.analysis.forecasting.updating import forecast_draws, read_newer, scales_on
from datarich.analysis.selection import ERROR, INITIAL, choose, grouped, read_out
from datarich.analysis.shock_groups import groups_for
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.series import in_likelihood
from datarich.panel.vintages.releases import Effects, Stage, releases
from datarich.panel.vintages.updates import stages_between
from datarich.panel.vintages.vintage import Vintage, lengthened, vintage_of

COLUMNS = ["series", "date", "kind", "before", "value", "expected", "actual", "impact"]


@dataclass(frozen=True, eq=False)
class Revision:
    """Both of the tables that `news` gives."""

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
    """Split the change that newer data make in a forecast's mean. `impact` adds up to it.

    newer : as for `update`
    target : an anchor, a sensor or a model variable. By default it is the first series
    period : by default the target's first that the newer data do not fully give
    by : "release" gives a row for each value that is new to the fit, revised or withdrawn, with its
        own `date`, and its `before` and `value` as the data file has them. `expected` and `actual`
        are those of its period's cell, in the panel's units. "shock" gives a row for each shock

    `attrs` has the `target`, the `period`, and the forecast's mean `before` and `after`.
    """
    if by not in ("release", "shock"):
        raise FitError(f'by is "release" or "shock", not {by!r}.')
    found = revision(source, newer, target, period)
    return found.releases if by == "release" else found.shocks


def revision(source: Source, newer: Any, target: str | None = None, period: Any = None) -> Revision:
    joint_draws(source)  # which refuses a point with no scales
    known, shares = forecast_draws(source)
    panel = known.posterior.panel
    target = _target(panel, known.model.variables, target)
    position = None if period is None else single_period(panel, period, "period")
    if position is not None and not 0 <= position < len(panel.data) + LONGEST:
        raise FitError(f"period {period} is out of reach. The sample is {timeline_of(panel)}.")
    fitted, new = read_newer(known.posterior, newer)
    earlier = known
    if known.posterior.scale_names:
        latent = scales_on(source, known, fitted.panel(new))
        known = replace(known, space=replace(known.space, latent=latent))
    if position is None:
        position = _first_unknown(new, target, fitted.periods)
    fitted = fitted.for_periods(position + 1)
    old, new = (lengthened(x, fitted.periods) for x in (vintage_of(panel), new))
    stages, views = list[Stage](), list[View]()
    for vintage in (old, *stages_between(old, new, fitted.length), new):
        same = bool(stages) and _same(vintage, stages[-1].vintage)
        stages.append(stages[-1] if same else Stage.of(fitted, vintage))
        views.append(views[-1] if same else View(known, shares, stages[-1].panel, target, position))

    tables = []
    for kind, (i, j) in {"new": (2, 3), "revised": (1, 2), "withdrawn": (1, 0)}.items():
        effects, expected = _between(views[i], views[j])
        table = releases(fitted, stages[i], stages[j], effects, kind == "revised").assign(kind=kind)
        if kind == "withdrawn":
            table = table.assign(before=table["value"], value=np.nan, impact=-table["impact"])
        tables.append(_with_cells(table, views[j].panel, expected, kind == "new"))
    table = pd.concat(tables, ignore_index=True)[COLUMNS]
    first = views[0] if earlier is known else replace(views[0], known=earlier)
    # Newer data also revise the scales of an update's own periods. That part is shared out.
    rescaled, sizes = shares @ (views[0].means - first.means), table["impact"].abs()
    table["impact"] += rescaled * sizes / (sizes.sum() or 1.0)
    shocks = _by_shock(first, views[-1])
    before, after = (float(shares @ view.means) for view in (first, views[-1]))
    label = timeline_of(panel).label(position).removeprefix("row ")
    table.attrs = shocks.attrs = {
        "target": target,
        "period": label,
        "before": before,
        "after": after,
    }
    return Revision(table, shocks)


def _target(panel: Panel, variables: tuple[str, ...], target: str | None) -> str:
    own = [name for name, one in panel.series.items() if in_likelihood(one)]
    if target in panel.series and target not in own:
        raise FitError(
            f'"{target}" only follows the states. Choose an anchor, a sensor or a variable.'
        )
    return choose(
        own[0] if target is None else [target],
        dict.fromkeys([*own, *variables]),
        "series or variable",
    )[0][0]


def _first_unknown(vintage: Vintage, target: str, periods: int) -> int:
    for block in vintage:
        if target in block.names and not block.components:
            seen = ~np.isnan(block.raw[block.lead :, block.names.index(target)])
            return int(np.flatnonzero(seen).max(initial=-1)) + 1
    return periods - 1


def _same(a: Vintage, b: Vintage) -> bool:
    return all(
        np.array_equal(x.raw, y.raw, equal_nan=True)
        and np.array_equal(x.months, y.months, equal_nan=True)  # type: ignore[arg-type]
        for x, y in zip(a, b, strict=True)
    )


def _between(first: View, second: View) -> tuple[Effects, Array]:
    """An imputation variance may also grow, so each is compared with what both know."""
    shared = first.shared_with(second)
    gained, expected = second.effects_since(shared)
    lost = first.effects_since(shared)[0]
    factors = gained.factor_impact - lost.factor_impact
    return gained._replace(impacts=gained.impacts - lost.impacts, factor_impact=factors), expected


def _with_cells(table: pd.DataFrame, panel: Panel, expected: Array, new: bool) -> pd.DataFrame:
    columns, rows = panel.data.columns.get_indexer(table["series"]), table["period"].to_numpy()
    known = new & (columns >= 0) & (rows >= 0)
    cells = np.where(known, expected[rows, columns], np.nan)
    return table.assign(expected=cells, actual=panel.data.to_numpy()[rows, columns] + 0 * cells)


def _by_shock(first: View, last: View) -> pd.DataFrame:
    """The change in the smoothed history, decomposed."""
    (start, shocks), (new_start, new_shocks) = first.smoothed.history, last.smoothed.history
    change = replace(last.smoothed, initial=new_start - start, innovations=new_shocks - shocks)
    is_series = last.target in last.panel.series
    asked = (None, last.target) if is_series else (last.target, None)
    readout = read_out(change, *asked, history=True)
    names, weights = grouped(change.model.shocks, groups_for(change.model, None))
    steps = zip(range(last.period + 1), contributions(change, readout, weights), strict=False)
    *_, (_, parts) = steps
    impacts = dict(zip([*names, INITIAL], last.shares @ parts[:, 0], strict=True))
    if is_series:
        impacts[ERROR] = last.shares @ (last.means - first.means) - sum(impacts.values())
    return pd.DataFrame({"impact": impacts}).rename_axis("component")
