"""The panel: transformed series, and what each of them measures."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from datarich.errors import DatarichWarning, PanelError, did_you_mean
from datarich.panel import storage
from datarich.panel.blocks import Block, FittedBlock, fit_block
from datarich.panel.build import build_parts, with_routes
from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.migration import read_panel
from datarich.panel.parts import Changes, Parts
from datarich.panel.series import Series, in_factors, in_likelihood
from datarich.panel.spec.panel_file import Description, describe, read_description, with_data
from datarich.panel.spec.stated_settings import StatedSettings
from datarich.panel.spec.volatility import Volatility
from datarich.panel.timeline import ADJECTIVES, Timeline
from datarich.panel.transforms import Vector


class Panel:
    """Transformed series on one sample. Make one with `load_panel` or `Panel.from_frame`."""

    _from_file = False  # only for the wording of advice, so it is not stored

    def __init__(self, name: str, presample: int, parts: Parts) -> None:
        if presample >= len(parts.sample):
            raise PanelError(
                f"{name}: `presample` is {presample}, which leaves none of the "
                f"{len(parts.sample)} periods. Lower it, or lengthen the sample."
            )
        self._name = name
        self._presample = presample
        self._parts = parts
        self._series = {series.name: series for series in parts.series}
        self._values = np.column_stack([parts.columns[name] for name in self._series])
        self._values.flags.writeable = False
        self._index = parts.sample.index
        self._names = pd.Index(list(self._series))

    @property
    def name(self) -> str:
        """The name by which messages and reports call it: by default, its file's."""
        return self._name

    @property
    def data(self) -> pd.DataFrame:
        """The transformed series by period, with NaN for missing values. Copy it to change it."""
        return pd.DataFrame(self._values, self._index.view(), self._names.view(), copy=False)

    @property
    def series(self) -> Mapping[str, Series]:
        """Each series' role, concepts and priors, by name and in the order of `data`'s columns."""
        return MappingProxyType(self._series)

    @property
    def presample(self) -> int:
        """The number of first periods on which the likelihood is only conditioned."""
        return self._presample

    @property
    def dated(self) -> bool:
        """False if the data have no dates, and periods are numbered by row."""
        return self._parts.sample.dated

    @property
    def frequency(self) -> str:
        """The length of a period: "monthly", "quarterly" or "annual"."""
        return ADJECTIVES[self._parts.sample.frequency]

    @property
    def volatility(self) -> Volatility:
        """Its [volatility] table: the `periods` by number, and the `shocks` and the `errors`.

        `constant` is true if the panel says `volatility = false`.
        """
        return self._parts.volatility

    @property
    def changes(self) -> pd.DataFrame:
        """What an update took from its newer data, by series. Any other panel's table is empty.

        The columns count the values that were `new`, `revised` and `withdrawn`, and `latest` is the
        date of the series' last value. A value is a cell of a data file, such as one month's.
        """
        changes = self._parts.changes
        index = pd.Index(list(changes), name="series")
        return pd.DataFrame(list(changes.values()), index, list(Changes._fields))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        series: Mapping[str, Any] | None = None,
        defaults: Mapping[str, Any] | None = None,
        sample: Sequence[Any] | None = None,
        name: str = "panel",
        *,
        information: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        frequency: str | None = None,
        presample: int | None = None,
        volatility: Mapping[str, Any] | Literal[False] | None = None,
    ) -> "Panel":
        """Make a panel from a DataFrame, or from anything else that a panel file's `data` takes.

        The arguments are a panel file's keys. `series` may map a name to just its concept. With
        neither `series` nor `information`, each column is the anchor of the variable of its name.
        """
        document = {
            "data": frame,
            "series": series,
            "defaults": defaults,
            "sample": sample,
            "information": information,
            "frequency": frequency,
            "presample": presample,
            "volatility": volatility,
        }
        return _build(describe(document, name, name, Path()))

    def select(self, names: Iterable[str]) -> "Panel":
        """Return the panel with only these series, in this order.

        Each keeps its role and its priors. Information series enter as they would if only these
        were written, unless all that are left out have no feedback. Then the likelihood stays as
        it is.
        """
        names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        for name in names:
            if name not in self._series:
                hint = did_you_mean(str(name), self._series)
                raise PanelError(f'{self.name}: there is no series "{name}".{hint}')
        if not names:
            raise PanelError(f"{self.name}: no series is selected. Name at least one.")
        whole = self._parts
        blocks = [block.only(set(names)) for block in whole.blocks]
        kept = [k for k, block in enumerate(blocks) if block.names]
        parts = replace(
            whole,
            series=[self._series[name] for name in names],
            columns={name: whole.columns[name] for name in names},
            blocks=[blocks[k] for k in kept],
            changes={
                x: own for x, own in whole.changes.items() if any(x in b.names for b in blocks)
            },
            fitted=[] if is_update(self) else [whole.fitted[k] for k in kept],
        )
        left_out = [one for one in whole.series if one.name not in parts.columns]
        if any(one.feedback for one in left_out) and not is_update(self):
            parts = _routed_again(parts, self.name)
        before = {one.name for one in whole.series if in_factors(one)}
        if {one.name for one in parts.series if in_factors(one)} != before:
            parts = replace(parts, factors=parts.fit_factors(self.name))
        return Panel(self.name, self.presample, parts)

    def until(self, last_period: Any) -> "Panel":
        """Return the panel up to `last_period`, with means, trends and factors fitted anew.

        A series that has too few values by then is left out, with a notice.
        """
        whole = self._parts.sample
        try:
            last = whole.locate(last_period, last=True)
        except PanelError as error:
            raise PanelError(f"{self.name}: {error}") from None
        if not whole.first <= last <= whole.last:
            raise PanelError(
                f"{self.name}: {last_period} is outside the sample. Choose from {whole}."
            )
        parts = with_transforms_refitted(self, whole.between(whole.first, last), self._parts.series)
        stated = replace(parts.stated, end=True)
        return Panel(self.name, self.presample, replace(parts, stated=stated))

    def to_json(self) -> str:
        """Write the panel and all that was fitted to it as text, exactly and with no paths."""
        return storage.dump(self.name, self.presample, self._parts)

    @classmethod
    def from_json(cls, text: str) -> "Panel":
        """Read a panel that `to_json` wrote, in this release or an earlier one."""
        return cls(*read_panel(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return Panel, (self.name, self.presample, self._parts)

    def __repr__(self) -> str:
        roles = Counter(series.role for series in self._parts.series)
        counts = ", ".join(f"{count} {role}" for role, count in roles.items())
        return f'<Panel "{self.name}": {len(self._series)} series ({counts}), {self._parts.sample}>'


def load_panel(name_or_path: str | os.PathLike[str], data: Any = None) -> Panel:
    """Load a bundled panel by name, or a panel file.

    `data` replaces the panel's data files, though not those of its [information] table. It is a
    path, a mapping such as {"path": ..., "sheet": ...}, a DataFrame, or a list of these.
    """
    description = read_description(name_or_path)
    panel = _build(description if data is None else with_data(description, data))
    panel._from_file = True
    return panel


def _build(description: Description) -> Panel:
    return Panel(description.name, description.presample or 0, build_parts(description))


def with_transforms_refitted(
    panel: Panel, sample: Timeline, series: list[Series], keep_anchors: bool = False
) -> Parts:
    """Return the panel's parts on some of its periods, with everything fitted anew.

    `series` are its own, whose transforms may have more steps. One with too few values is left
    out, unless `keep_anchors` and it is an anchor or a sensor. Information series enter as they
    would if the panel were written with that sample.
    """
    more = {one.name: one.transform[len(panel.series[one.name].transform) :] for one in series}
    skipped = sample.first - timeline_of(panel).first
    robust = bool(panel.volatility)
    blocks = [_on_sample(block, skipped, sample, more) for block in panel._parts.blocks]
    needed = {one.name for one in series if keep_anchors and one.role != "information"}
    fitted: list[FittedBlock] = []
    columns: dict[str, Vector] = {}
    for block in blocks:
        optional = needed.isdisjoint(block.names) or bool(block.components)
        own_fit, own_columns = fit_block(
            block, sample, panel.name, optional=optional, series=series, robust=robust
        )
        fitted.append(own_fit)
        columns |= own_columns
    series = [one for one in series if one.name in columns]
    if not series:
        raise PanelError(f"{panel.name}: no series has values from {sample}. End it later.")
    volatility = volatility_from(panel, sample.first)
    parts = Parts(sample, series, columns, blocks, fitted, stated_by(panel), volatility=volatility)
    if sample != timeline_of(panel):
        parts = _routed_again(parts, panel.name)
    return replace(parts, factors=parts.fit_factors(panel.name))


def _routed_again(parts: Parts, place: str) -> Parts:
    """Call `with_routes`, but repeat its notices only if some series changes its route."""
    with warnings.catch_warnings(action="ignore", category=DatarichWarning):
        unchanged = with_routes(parts, place).series == parts.series
    return parts if unchanged else with_routes(parts, place)


def volatility_from(panel: Panel, first: int) -> Volatility:
    """Return the panel's [volatility] table, less the periods before the one numbered `first`."""
    periods = tuple(t for t in panel.volatility.periods if t >= first)
    return replace(panel.volatility, periods=periods)


def _on_sample(
    block: Block, skipped: int, sample: Timeline, more: Mapping[str, tuple[str, ...]]
) -> Block:
    """Cut a block to a sample that starts `skipped` periods later, and add `more` steps by name."""
    start = skipped * sample.months
    months = None
    if block.months is not None and len(block.months) > start:
        months = block.months[start:]
    steps = block.steps
    if not block.components:
        pairs = zip(block.names, steps, strict=True)
        steps = tuple(own + more.get(name, ()) for name, own in pairs)
    return replace(block, steps=steps, raw=block.raw[skipped:], months=months).shortened(sample)


def renamed(panel: Panel, name: str) -> Panel:
    """Return the same panel under another name."""
    return Panel(name, panel.presample, panel._parts)


def changed(panel: Panel, parts: Parts, presample: int) -> Panel:
    """Return a panel of other parts, which keeps this one's name and how it was made."""
    other = Panel(panel.name, presample, parts)
    other._from_file = panel._from_file
    return other


def with_descriptions(panel: Panel, series: list[Series]) -> Panel:
    """Return the panel with other keys for its factors, which are fitted again."""
    parts = replace(panel._parts, series=series)
    return changed(panel, replace(parts, factors=parts.fit_factors(panel.name)), panel.presample)


def stated_by(panel: Panel) -> StatedSettings:
    """Return what the panel's author stated, as against what a model file may set."""
    return panel._parts.stated


def with_stated(panel: Panel, stated: StatedSettings) -> Panel:
    """Return the panel with another record of what was stated."""
    if stated == stated_by(panel):
        return panel
    return changed(panel, replace(panel._parts, stated=stated), panel.presample)


def timeline_of(panel: Panel) -> Timeline:
    """Return the panel's periods."""
    return panel._parts.sample


def factors_in(panel: Panel) -> InnovationFactors | None:
    """Return the factors of the panel's series with correlated errors, or None if it has none."""
    return panel._parts.factors


def imputation_variances_in(panel: Panel) -> NDArray[np.float64]:
    """Return the error variance of each imputed value, and 0 for the others: (periods, series)."""
    zeros = np.zeros(len(panel.data))
    variances = panel._parts.imputation_variances
    return np.column_stack([variances.get(name, zeros) for name in panel.series])


def with_cells(
    panel: Panel,
    data: NDArray[np.float64],
    imputation_variances: NDArray[np.float64],
    more: Sequence[Series] = (),
    factors: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None,
) -> Panel:
    """Return the panel with other values on the same sample, and the series `more` after its own.

    data, imputation_variances : (periods, series), for its series and `more`
    factors : other factors and their imputation variances, each (periods, count)
    """
    series = [*panel.series.values(), *more]
    names = [one.name for one in series]
    own = panel._parts.factors
    if own and factors:
        values, variances = factors
        own = replace(own, factors=values, imputation_variances=variances)
    parts = replace(
        panel._parts,
        series=series,
        columns=dict(zip(names, data.T, strict=True)),
        imputation_variances=dict(zip(names, imputation_variances.T, strict=True)),
        factors=own,
    )
    return Panel(panel.name, panel.presample, parts)


def named_periods(panel: Panel) -> NDArray[np.bool_]:
    """Mark the periods that [volatility] names, which have scales of their own."""
    return np.isin(timeline_of(panel).first + np.arange(len(panel.data)), panel.volatility.periods)


def mean_periods(panel: Panel) -> dict[str, float]:
    """Return each series' mean position in time, over the values to which its mean was fitted."""
    columns = panel._parts.estimated.columns
    positions = {name: np.flatnonzero(~np.isnan(x)) for name, x in columns.items()}
    return {name: float(seen.sum() / max(len(seen), 1)) for name, seen in positions.items()}


def estimated_panel(panel: Panel) -> Panel:
    """Return the panel of which this is an update, or else the panel itself."""
    base = panel._parts.base
    return panel if base is None else Panel(panel.name, panel.presample, base)


def last_month_of(update: Panel) -> int:
    """Return the number of the last month that an update's newer data have reached."""
    assert update._parts.last_month is not None
    return update._parts.last_month


def is_update(panel: Panel) -> bool:
    """Say whether the panel holds newer data under the transforms of an earlier one."""
    return panel._parts.base is not None


def independent_information(panel: Panel) -> pd.DataFrame:
    """Return the information series whose errors count as independent.

    Principal components are replaced by the transformed series from which they were taken.
    """
    parts, estimated = panel._parts, panel._parts.estimated
    chosen = {
        one.name
        for one in parts.series
        if one.role == "information" and in_likelihood(one) and not one.error_group
    }
    columns = {name: values for name, values in parts.columns.items() if name in chosen}
    pairs = zip(estimated.blocks, estimated.fitted, strict=True)
    fitted = {block.components: own for block, own in pairs}
    for block in parts.blocks:
        if chosen.intersection(block.components):
            columns = {name: x for name, x in columns.items() if name not in block.components}
            columns |= fitted[block.components].transformed(block, parts.sample)
    return pd.DataFrame(columns)
