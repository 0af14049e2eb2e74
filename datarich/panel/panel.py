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
from datarich.panel.assembly import Parts, assemble, with_routes
from datarich.panel.factors.innovations import InnovationFactors, signalling, surprises_of
from datarich.panel.recipe import Block, cook
from datarich.panel.series import Series
from datarich.panel.spec.panel_file import Description, describe, read_description, with_data
from datarich.panel.spec.stated import Stated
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
        self._name, self._presample, self._parts = name, presample, parts
        self._series = {series.name: series for series in parts.series}
        self._values = np.column_stack([parts.columns[name] for name in self._series])
        self._values.flags.writeable = False
        self._varobs_data: Any = None  # what `varobs_panel` read it from
        self._index, self._names = parts.sample.index, pd.Index(list(self._series))

    @property
    def name(self) -> str:
        return self._name

    @property
    def data(self) -> pd.DataFrame:
        """The transformed series, with NaN for missing cells. Copy it to change it."""
        return pd.DataFrame(self._values, self._index.view(), self._names.view(), copy=False)

    @property
    def series(self) -> Mapping[str, Series]:
        """Each column's role, concepts and priors, in the order of the columns."""
        return MappingProxyType(self._series)

    @property
    def presample(self) -> int:
        """How many first periods only condition the likelihood."""
        return self._presample

    @property
    def dated(self) -> bool:
        """False if the data have no dates, and periods are numbered by row."""
        return self._parts.sample.dated

    @property
    def frequency(self) -> str:
        """One of "monthly", "quarterly" and "annual"."""
        return ADJECTIVES[self._parts.sample.frequency]

    @property
    def volatility(self) -> Volatility:
        """Its [volatility] table: the `periods` by number, and the `shocks` and the `errors`.

        `constant` is true if the panel says `volatility = false`.
        """
        return self._parts.volatility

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
        """The panel with only these series, in this order. Each keeps its role and its priors.

        Information series enter as they would if only these were written, unless all that are
        left out have no feedback. Then the likelihood stays as it is.
        """
        names = list(dict.fromkeys([names] if isinstance(names, str) else names))
        for name in names:
            if name not in self._series:
                hint = did_you_mean(str(name), self._series)
                raise PanelError(f'{self.name}: there is no series "{name}".{hint}')
        if not names:
            raise PanelError(f"{self.name}: no series is selected. Name at least one.")
        blocks = [block.only(set(names)) for block in self._parts.blocks]
        blocks = [block for block in blocks if block.names]
        series = [self._series[name] for name in names]
        columns = {name: self._parts.columns[name] for name in names}
        parts = replace(self._parts, series=series, columns=columns, blocks=blocks)
        left_out = [one for one in self._parts.series if one.name not in columns]
        if any(one.feedback for one in left_out) and not is_update(self):
            parts = _routed_again(parts, self.name)
        before, now = ({x.name for x in signalling(own.series)} for own in (self._parts, parts))
        if now != before:
            surprises = surprises_of(parts.series, columns, self.name, bool(self.volatility))
            parts = replace(parts, surprises=surprises)
        return Panel(self.name, self.presample, parts)

    def until(self, last_period: Any) -> "Panel":
        """The panel as known in `last_period`: means, trends and factors are fitted anew.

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
        stated = parts.stated and replace(parts.stated, end=True)
        return Panel(self.name, self.presample, replace(parts, stated=stated))

    def to_json(self) -> str:
        """The whole panel as text, exact to the last bit and free of paths."""
        return storage.dump(self.name, self.presample, self._parts)

    @classmethod
    def from_json(cls, text: str) -> "Panel":
        """The panel that `to_json` wrote."""
        return cls(*storage.load(text))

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
    return Panel(description.name, description.presample or 0, assemble(description))


def with_transforms_refitted(
    panel: Panel, sample: Timeline, series: list[Series], keep_anchors: bool = False
) -> Parts:
    """Its parts on some of its periods, with means, trends and factors fitted anew.

    `series` are its own, whose transforms may have more steps. One with too few values is left
    out, unless `keep_anchors` and it is an anchor or a sensor. Information series enter as they
    would if the panel were written with that sample.
    """
    more = {one.name: one.transform[len(panel.series[one.name].transform) :] for one in series}
    skipped, robust = sample.first - timeline_of(panel).first, bool(panel.volatility)
    blocks = [_later(block, skipped, sample, more) for block in panel._parts.blocks]
    needed = {one.name for one in series if keep_anchors and one.role != "information"}
    columns: dict[str, Vector] = {}
    for block in blocks:
        optional = needed.isdisjoint(block.names) or bool(block.components)
        columns |= cook(block, sample, panel.name, optional=optional, series=series, robust=robust)
    series = [one for one in series if one.name in columns]
    if not series:
        raise PanelError(f"{panel.name}: no series has values from {sample}. End it later.")
    volatility = volatility_from(panel, sample.first)
    parts = Parts(sample, series, columns, blocks, None, volatility, stated=stated_by(panel))
    if sample != timeline_of(panel):
        parts = _routed_again(parts, panel.name)
    return replace(parts, surprises=surprises_of(parts.series, columns, panel.name, robust))


def _routed_again(parts: Parts, place: str) -> Parts:
    """As `with_routes`, whose notices were given already unless some series now goes elsewhere."""
    with warnings.catch_warnings(action="ignore", category=DatarichWarning):
        unchanged = with_routes(parts, place).series == parts.series
    return parts if unchanged else with_routes(parts, place)


def volatility_from(panel: Panel, first: int) -> Volatility:
    """Its [volatility] table, less the periods before the one numbered `first`."""
    periods = tuple(t for t in panel.volatility.periods if t >= first)
    return replace(panel.volatility, periods=periods)


def _later(
    block: Block, skipped: int, sample: Timeline, more: Mapping[str, tuple[str, ...]]
) -> Block:
    """The block on a sample that starts `skipped` periods later, with `more` steps by name."""
    start, months = skipped * sample.months, block.months
    months = None if months is None or len(months) <= start else months[start:]
    steps = tuple(
        own if block.components else own + more.get(name, ())
        for name, own in zip(block.names, block.steps, strict=True)
    )
    return replace(block, steps=steps, raw=block.raw[skipped:], months=months).shortened(sample)


def renamed(panel: Panel, name: str) -> Panel:
    """The same series under another name."""
    return Panel(name, panel.presample, panel._parts)


def changed(panel: Panel, parts: Parts, presample: int) -> Panel:
    """A panel of other parts that came from where this one did."""
    other = Panel(panel.name, presample, parts)
    other._from_file, other._varobs_data = panel._from_file, panel._varobs_data
    return other


def stated_by(panel: Panel) -> Stated | None:
    """What the panel stated, unless an earlier release stored it."""
    return panel._parts.stated


def with_stated(panel: Panel, stated: Stated | None) -> Panel:
    if stated == stated_by(panel):
        return panel
    return changed(panel, replace(panel._parts, stated=stated), panel.presample)


def timeline_of(panel: Panel) -> Timeline:
    """The panel's periods."""
    return panel._parts.sample


def factors_in(panel: Panel) -> InnovationFactors | None:
    """What its series with correlated errors have to say, if it has any."""
    return panel._parts.surprises


def imputation_variances_in(panel: Panel) -> NDArray[np.float64]:
    """The variance of each cell that is a guess from a part of its period, (periods, series)."""
    none, imputation_variances = np.zeros(len(panel.data)), panel._parts.imputation_variances
    return np.column_stack([imputation_variances.get(name, none) for name in panel.series])


def with_cells(
    panel: Panel,
    data: NDArray[np.float64],
    imputation_variances: NDArray[np.float64],
    more: Sequence[Series] = (),
    factors: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None,
) -> Panel:
    """With other data, for its series and `more`, and other factors.

    Each comes with its imputation variances.
    """
    series, surprises = [*panel.series.values(), *more], panel._parts.surprises
    columns, unsure = (
        {x.name: own for x, own in zip(series, a.T, strict=True)}
        for a in (data, imputation_variances)
    )
    if surprises and factors:
        surprises = replace(surprises, factors=factors[0], imputation_variances=factors[1])
    parts = replace(
        panel._parts,
        series=series,
        columns=columns,
        imputation_variances=unsure,
        surprises=surprises,
    )
    return Panel(panel.name, panel.presample, parts)


def named_periods(panel: Panel) -> NDArray[np.bool_]:
    """Which periods have dated scales."""
    return np.isin(timeline_of(panel).first + np.arange(len(panel.data)), panel.volatility.periods)


def mean_periods(panel: Panel) -> dict[str, float]:
    """For each series, the mean position of the cells to which its mean was fitted.

    Earlier releases took the middle of the sample, whatever cells were missing.
    """
    parts = panel._parts.base or panel._parts
    if panel._parts.stated is None:
        return dict.fromkeys(parts.columns, (len(parts.sample) - 1) / 2)
    cells = {name: np.flatnonzero(~np.isnan(x)) for name, x in parts.columns.items()}
    return {name: float(seen.sum() / max(len(seen), 1)) for name, seen in cells.items()}


def estimated_panel(panel: Panel) -> Panel:
    """The panel itself, or the one of which it is an update."""
    base = panel._parts.base
    return panel if base is None else Panel(panel.name, panel.presample, base)


def is_update(panel: Panel) -> bool:
    return panel._parts.base is not None


def independent_information(panel: Panel) -> pd.DataFrame:
    """The information series whose errors count as independent, or what their components sum up."""
    parts = panel._parts
    chosen = {
        x.name for x in parts.series if x.role == "information" and not (x.follows or x.error_group)
    }
    columns = {name: values for name, values in parts.columns.items() if name in chosen}
    for block in parts.blocks:
        if chosen.intersection(block.components):
            columns = {name: x for name, x in columns.items() if name not in block.components}
            columns |= cook(replace(block, components=()), parts.sample, panel.name, optional=True)
    return pd.DataFrame(columns)
