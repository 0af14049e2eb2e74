"""A vintage: the raw values of a panel's series, as they were known at some time.

It is a list of blocks like the panel's own. A period whose months are all known has its value.
"""

from dataclasses import replace

import numpy as np

from datarich.panel.blocks import Block, missing_like, padded
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import Array

Vintage = list[Block]


def months_of(block: Block, length: int) -> Array:
    """Arrange a block's months as (row of `raw`, month, series). A period has `length` months."""
    months = np.empty((0, len(block.names))) if block.months is None else block.months
    return padded(months, len(block.raw) * length).reshape(len(block.raw), length, -1)


def with_months(block: Block, months: Array) -> Block:
    """Give a block other months, arranged as `months_of` returns them."""
    return replace(block, months=months.reshape(-1, len(block.names)))


def lengthened(vintage: Vintage, periods: int) -> Vintage:
    """Extend a vintage's raw values with NaN, to a sample of `periods` periods."""
    return [replace(block, raw=padded(block.raw, block.lead + periods)) for block in vintage]


def counted(blocks: Vintage, sample: Timeline, last_month: int | None) -> Vintage:
    """Return the raw values that count, among those that a panel keeps for a later update.

    The months after a series' last complete period count up to the one numbered `last_month`, and
    not at all if that is None.
    """
    vintage = []
    for block in blocks:
        months = months_of(block, sample.months)
        unfinished = ~np.logical_or.accumulate(~np.isnan(block.raw[::-1]), axis=0)[::-1, None]
        if last_month is not None:
            numbers = (sample.first - block.lead) * sample.months + np.arange(months[..., 0].size)
            unfinished = unfinished & (numbers > last_month).reshape(len(months), -1, 1)
        vintage.append(with_months(block, np.where(unfinished, np.nan, months)))
    return vintage


def vintage_of(panel: Panel) -> Vintage:
    """Return the raw values on which a panel's likelihood rests."""
    return counted(panel._parts.blocks, timeline_of(panel), panel._parts.last_month)


def masked(vintage: Vintage, like: Vintage, length: int) -> Vintage:
    """Keep only those values of `vintage` that `like` has too. The two must be equally long."""
    result = []
    for block, other in zip(vintage, like, strict=True):
        months = missing_like(months_of(block, length), months_of(other, length))
        result.append(with_months(replace(block, raw=missing_like(block.raw, other.raw)), months))
    return result


def vintages_between(old: Vintage, new: Vintage, length: int) -> tuple[Vintage, Vintage]:
    """Return two vintages on the way from `old` to `new`, with the values that both have.

    The first has them as in `old`, and the second as revised. A period has `length` months.
    """
    return masked(old, new, length), masked(new, old, length)
