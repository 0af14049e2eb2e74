"""A whole nowcast, as the command and its report give it: the update, the forecast and the news."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from datarich.analysis.draws import quietly
from datarich.analysis.forecasting.revisions import revision
from datarich.analysis.forecasting.updating import as_of, read_newer, update
from datarich.errors import FitError, plural
from datarich.panel.panel import Panel, estimated_panel, last_month_of
from datarich.results.tables import number
from datarich.results.wording import listed, long_names


@dataclass(frozen=True, eq=False)
class Nowcast:
    """The fit on the newer data (`later`), its forecast, and both tables of `news`."""

    later: Any
    forecast: xr.Dataset
    releases: pd.DataFrame
    shocks: pd.DataFrame

    @property
    def titles(self) -> dict[str, str]:
        """The long names of the variables, shocks and series. A series' wins over a variable's."""
        fits = {"": self.later}
        kinds = (long_names(fits, kind) for kind in ("variables", "shocks", "series"))
        return {name: title for own in kinds for name, title in own.items()}

    def largest(self, count: int) -> pd.DataFrame:
        """Return the `count` releases with the greatest absolute impacts."""
        order = self.releases["impact"].abs().sort_values(ascending=False, kind="stable").index
        return self.releases.loc[order[:count]]

    def headlines(self) -> list[str]:
        """Return a few sentences on the nowcast, its revision and the revision's main causes."""
        about, table = self.releases.attrs, self.releases
        before, after, target = about["before"], about["after"], about["target"]
        units = "the panel's" if target in self.later.panel.series else "the model's"
        lead = f"{self.titles[target]} in {about['period']}: {number(after, 3)} in {units} units"
        if not len(table):
            return [f"{lead}. No value is new or revised."]
        kinds = table.groupby("kind", sort=False)["impact"].agg(["size", "sum"])
        parts = []
        for kind, count, impact in kinds.itertuples():
            part = f"{count:,} {kind} {plural(count, 'value')}"
            parts.append(f"{part} ({_signed(impact)})" if len(kinds) > 1 else part)
        top = self.largest(1).iloc[0]
        shock = self.shocks["impact"].abs().idxmax()
        return [
            f"{lead}, from {number(before, 3)} on the older data.",
            f"The change of {_signed(after - before)} comes from {listed(parts)}.",
            f"The largest release is {self.titles.get(top['series'], top['series'])} for "
            f"{top['date']}, with {_signed(top['impact'])}. By cause, the largest part is "
            f"{_signed(self.shocks['impact'][shock])}: {self.titles.get(shock, shock)}.",
        ]


def _signed(value: float) -> str:
    """Format a change with three decimals, and a plus sign if it is positive."""
    text = number(value, 3)
    return f"+{text}" if value > 0 else text


def nowcast(
    fit: Any,
    newer: Any,
    since: Any = None,
    target: str | None = None,
    period: Any = None,
    horizon: int = 4,
    **options: Any,
) -> Nowcast:
    """Update a fit on `newer` data, forecast from it, and decompose the target's revision.

    With no `newer` data, the fit's own are used. `since` is older data to compare with, in place of
    the fit's. `options` are those of `forecast`.
    """
    seed = options.get("seed", 0)
    newer = fit.panel if newer is None else newer
    if since is None:
        earlier, later = fit, update(fit, newer, seed=seed)
    else:
        earlier = as_of(fit, since, seed)
        with quietly():
            both, (_, alone) = update(fit, since, seed=seed), read_newer(fit, newer)
        later = update(both, newer, seed=seed)
        if last_month_of(both.panel) > alone.last_month and not later.panel.changes["new"].any():
            raise FitError(
                "the data to compare with (--since) run further than the newer data. Swap the two, "
                "or give the newer data with --data."
            )
    with quietly():  # the notices on the data have been given
        found = revision(earlier, newer if since is None else later.panel, target, period)
    return Nowcast(later, later.forecast(horizon, **options), found.releases, found.shocks)


def describe_changes(panel: Panel) -> str:
    """Say in a sentence what an update took from its newer data, and how far it runs."""
    new, revised, withdrawn = panel.changes[["new", "revised", "withdrawn"]].sum()
    estimated, now = (x.data.index[-1] for x in (estimated_panel(panel), panel))
    return (
        f"In all, {new:,} new, {revised:,} revised and {withdrawn:,} withdrawn. The data now run "
        f"to {now}, and the parameters are those estimated on the data to {estimated}."
    )
