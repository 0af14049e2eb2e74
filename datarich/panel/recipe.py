"""A panel's untransformed values and what is done to them, kept so that it can be done again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datarich.datafiles.numbering import Numbering
from datarich.errors import PanelError, notify, some
from datarich.panel.factors.components import summarise
from datarich.panel.series import Series
from datarich.panel.timeline import Spans, Timeline
from datarich.panel.transforms import TooShortError, Vector, transform

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Origin:
    """How a series comes from data files' columns: a program of `sources`, and `aggregate`."""

    program: tuple[tuple[str, str], ...]
    aggregate: str


@dataclass(frozen=True, eq=False)
class Block:
    """Series that enter a panel together: as they are, or as their principal `components`.

    raw : (lead + periods, names), starting `lead` periods before the sample
    missing, origins : for each name, or else empty
    months : the same values by month, with NaN where there are none. They may go on past `raw`
    numbering : of the panel's first table, if it has no dates. Later data are placed by it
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
        """The block, less what the series `names` do not need."""
        if names.intersection(self.components):
            return self
        kept = [] if self.components else [i for i, n in enumerate(self.names) if n in names]

        def chosen(items: Sequence) -> tuple:  # type: ignore[type-arg]
            return tuple(items[i] for i in kept if items)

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
        rows = self.lead + len(sample)
        months = None if self.months is None else self.months[: rows * sample.months]
        return replace(self, raw=self.raw[:rows], months=months)

    def hidden(self, column: int, first: int, periods: int) -> NDArray[np.bool_]:
        """Which rows a series' `missing` spans cover, in a sample that begins at `first`."""
        return hidden_rows(self.missing[column] if self.missing else (), first, periods, self.lead)


def hidden_rows(missing: Spans, first: int, periods: int, lead: int) -> NDArray[np.bool_]:
    """Of `lead` rows and then a sample's: those of the sample that some spans cover."""
    numbers = np.arange(first - lead, first + periods)
    hidden = np.zeros(len(numbers), dtype=bool)
    for start, last in missing:
        hidden |= (start <= numbers) & (numbers <= last)
    return hidden & (numbers >= first)


def cook(
    block: Block,
    sample: Timeline,
    place: str,
    *,
    optional: bool,
    series: Iterable[Series] = (),
    robust: bool = False,
) -> dict[str, Vector]:
    """Transform a block over the sample. `optional` series are left out if they are too short."""
    label = sample.between(sample.first - block.lead, sample.last).label
    columns, short, exact = {}, [], {one.name for one in series if one.error_sd == 0}
    for j, (name, steps) in enumerate(zip(block.names, block.steps, strict=True)):
        hidden = block.hidden(j, sample.first, len(sample))
        try:
            columns[name] = transform(
                block.raw[:, j], steps, block.lead, sample.frequency, label, name in exact, hidden
            )
        except PanelError as error:
            if not (optional and isinstance(error, TooShortError)):
                raise PanelError(f'{place}, series "{name}": {error}') from None
            short.append(name)
    if short:
        notify(f"{place}: left out {some(short)}, with too few values from {sample}.")
    if not block.components:
        return columns
    try:
        scores = summarise(list(columns.values()), len(block.components), robust)[0]
    except PanelError as error:
        raise PanelError(f"{place}: {error}") from None
    return dict(zip(block.components, scores.T, strict=True))
