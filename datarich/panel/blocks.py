"""Blocks of raw series, and the transforms and principal components that are fitted to them.

A panel has one block for its [series] entries, and one for each [information] table.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from datarich.datafiles.dialect import Numbering
from datarich.errors import PanelError, UnusedDataWarning, notify, some
from datarich.panel.factors.components import RobustComponents, fit_robust_components
from datarich.panel.origins import Origin
from datarich.panel.pipeline import Pipeline, TooShortError, fit_pipeline
from datarich.panel.series import Series
from datarich.panel.timeline import Spans, Timeline
from datarich.panel.transforms import Array, Mask, Vector

Item = TypeVar("Item")


@dataclass(frozen=True, eq=False)
class Block:
    """The values of some series before any transform.

    steps : the names of each series' transforms
    raw : (lead + periods, series), starting `lead` periods before the sample
    components : the names of the principal components that replace the series, if any do
    missing : each series' spans that count as not observed. Empty if no series has any
    origins : how each series was read. Empty if that is not known
    months : (month, series), the same values by month, or NaN. They may go on past `raw`
    numbering : the row numbers of the panel's first table, if it has no dates. Other tables are
        placed by them
    """

    names: tuple[str, ...]
    steps: tuple[tuple[str, ...], ...]
    raw: Array
    lead: int
    components: tuple[str, ...] = ()
    missing: tuple[Spans, ...] = ()
    origins: tuple[Origin, ...] = ()
    months: Array | None = None
    numbering: Numbering | None = None

    def only(self, names: set[str]) -> "Block":
        """Keep the columns that the panel's series `names` need. A component needs them all."""
        if names.intersection(self.components):
            return self
        kept = [] if self.components else [i for i, n in enumerate(self.names) if n in names]

        def chosen(items: tuple[Item, ...]) -> tuple[Item, ...]:
            return tuple(items[i] for i in kept) if items else ()

        return Block(
            chosen(self.names),
            chosen(self.steps),
            self.raw[:, kept],
            self.lead,
            missing=chosen(self.missing),
            origins=chosen(self.origins),
            months=None if self.months is None else self.months[:, kept],
            numbering=self.numbering,
        )

    def shortened(self, sample: Timeline) -> "Block":
        """Cut the block at the end of `sample`, which starts where the block's sample does."""
        rows = self.lead + len(sample)
        months = None if self.months is None else self.months[: rows * sample.months]
        span = sample.between(sample.first - self.lead, sample.last)
        origins = tuple(
            origin.with_values({name: x.within(span) for name, x in origin.values.items()})
            for origin in self.origins
        )
        return replace(self, raw=self.raw[:rows], months=months, origins=origins)

    def hidden(self, column: int, first: int, periods: int) -> Mask:
        """Mark the rows in a column's `missing` spans. The sample starts in period `first`."""
        return hidden_rows(self.missing[column] if self.missing else (), first, periods, self.lead)


@dataclass(frozen=True, eq=False)
class FittedBlock:
    """What was fitted to a block on the panel's sample.

    pipelines : each series' transforms, by name. A series with too few values has none
    components : the principal components of the series that have a pipeline, if the block takes any
    """

    pipelines: Mapping[str, Pipeline]
    components: RobustComponents | None = None

    def transformed(self, block: Block, sample: Timeline) -> dict[str, Vector]:
        """Apply the pipelines to a block's raw values. Return each series over the sample."""
        columns = {}
        for j, name in enumerate(block.names):
            if name in self.pipelines:
                values = self.pipelines[name].apply(block.raw[:, j])
                hidden = block.hidden(j, sample.first, len(sample))
                columns[name] = np.where(hidden, np.nan, values)[block.lead :]
        return columns


def hidden_rows(missing: Spans, first: int, periods: int, lead: int) -> Mask:
    """Mark the sample's rows that lie in the spans `missing`, among (lead + periods,) rows."""
    numbers = np.arange(first - lead, first + periods)
    hidden = np.zeros(len(numbers), dtype=bool)
    for start, last in missing:
        hidden |= (start <= numbers) & (numbers <= last)
    return hidden & (numbers >= first)


def padded(x: Array, length: int) -> Array:
    """Cut x to `length` rows, or lengthen it with rows of NaN."""
    more = np.full((max(length - len(x), 0), *x.shape[1:]), np.nan)
    return np.concatenate([x[:length], more])


def missing_like(x: Array, other: Array | float) -> Array:
    """Return x with NaN wherever `other` is NaN. The two are broadcast together."""
    return np.where(np.isnan(other), np.nan, x)


def fit_column(block: Block, column: int, sample: Timeline, exact: bool) -> tuple[Pipeline, Vector]:
    """Fit one series' transforms. Return them, and the transformed sample."""
    label = sample.between(sample.first - block.lead, sample.last).label
    hidden = block.hidden(column, sample.first, len(sample))
    raw, steps = block.raw[:, column], block.steps[column]
    return fit_pipeline(raw, steps, block.lead, sample.frequency, label, exact, hidden)


def fit_block(
    block: Block,
    sample: Timeline,
    place: str,
    *,
    optional: bool,
    series: Iterable[Series] = (),
    robust: bool = False,
) -> tuple[FittedBlock, dict[str, Vector]]:
    """Fit a block's transforms and components. Return them, and the panel's columns by name.

    optional : whether a series with too few values is left out with a notice, or else refused
    series : descriptions, which tell which of the series have no measurement error
    robust : whether the components are fitted to winsorised data
    """
    exact = {one.name for one in series if one.error_sd == 0}
    pipelines: dict[str, Pipeline] = {}
    columns: dict[str, Vector] = {}
    short = []
    for j, name in enumerate(block.names):
        try:
            pipelines[name], columns[name] = fit_column(block, j, sample, name in exact)
        except PanelError as error:
            if not (optional and isinstance(error, TooShortError)):
                raise PanelError(f'{place}, series "{name}": {error}') from None
            short.append(name)
    if short:
        notify(
            f"{place}: left out {some(short)}, with too few values from {sample}.",
            UnusedDataWarning,
        )
    if not block.components:
        return FittedBlock(pipelines), columns
    try:
        components, scores = fit_robust_components(
            list(columns.values()), len(block.components), robust
        )
    except PanelError as error:
        raise PanelError(f"{place}: {error}") from None
    return FittedBlock(pipelines, components), dict(zip(block.components, scores.T, strict=True))
