"""Convert between a series' transformed values and its original units."""

import numpy as np

from datarich.errors import PanelError
from datarich.panel.blocks import padded
from datarich.panel.panel import Panel, timeline_of
from datarich.panel.parts import Parts
from datarich.panel.transforms import Array


class OriginalUnits:
    """Converts one series of a panel by its fitted transforms, over `periods` periods.

    Positions count from the sample's first period. `values` (periods,) is the series before any
    transform, with NaN where it was not observed.
    """

    def __init__(self, panel: Panel, name: str, periods: int) -> None:
        self._place = f'{panel.name}, series "{name}"'
        self._label = timeline_of(panel).label
        estimated = panel._parts.estimated
        pipelines = estimated.fitted[self._block_of(estimated, name)].pipelines
        if name not in pipelines:
            raise self._refusal("its transforms cannot be fitted to the values that were stored")
        self._pipeline = pipelines[name]
        block = panel._parts.blocks[self._block_of(panel._parts, name)]
        self._lead = block.lead
        self._raw = padded(block.raw[:, block.names.index(name)], block.lead + periods)
        self._transformed = self._pipeline.apply(self._raw)
        self.values = self._raw[block.lead :]

    def _block_of(self, parts: Parts, name: str) -> int:
        """Return the position of the block that holds the series' raw values."""
        steps = next(one.transform for one in parts.series if one.name == name)
        # An earlier block may have a column of this name that was too short to be used.
        for k, block in reversed(list(enumerate(parts.blocks))):
            if name in block.components:
                raise self._refusal("it is a principal component of many series")
            if name in block.names and not block.components:
                if block.steps[block.names.index(name)] == steps:
                    return k
                break
        raise self._refusal(
            "its data were simulated or moved, so the untransformed values are gone"
        )

    def _refusal(self, cause: str) -> PanelError:
        return PanelError(
            f"{self._place}: it has no original units, since {cause}. Leave it out, or ask for "
            "transformed units."
        )

    def first_needed(self, position: int) -> int:
        """Return the position at which paths must begin, to be restored from `position` on."""
        seen = np.flatnonzero(~np.isnan(self._transformed[self._lead :][: position + 1]))
        return min(position, int(seen[-1]) + 1) if len(seen) else 0

    def restore(self, paths: Array, first: int) -> Array:
        """Undo the transforms on paths (draw, period) that run from position `first` to the end.

        A level is cumulated from the last one that was observed.
        """
        paths = self._pipeline.invert(paths, self._raw, self._lead + first)
        if np.isinf(paths).any():
            raise PanelError(
                f"{self._place}: undoing its transforms makes some paths infinite. Check that it "
                "is in the units of its concept, or shorten the horizon."
            )
        return paths

    def transformed(self, given: dict[int, float]) -> dict[int, float]:
        """Transform values that are given in original units, by position.

        The result has every transformed value that they make known, by position.
        """
        raw, lead = self._raw.copy(), self._lead
        for t, value in given.items():
            if not np.isnan(raw[lead + t]):
                raise PanelError(
                    f"{self._place}: it already has a value in {self._label(t)}. Give values only "
                    "for future periods and missing cells."
                )
            raw[lead + t] = value
        stages = self._pipeline.stages(raw)
        for step, x in zip(self._pipeline.steps, stages[1:], strict=True):
            if lost := [t for t in given if not np.isfinite(x[lead + t])]:
                if step.lag and np.isnan(x[lead + lost[0]]):
                    cause = "needs the values just before it. Give those too"
                else:
                    cause = "is undefined there. Give another value"
                raise PanelError(
                    f"{self._place}: {given[lost[0]]:g} in {self._label(lost[0])} cannot be "
                    f'transformed, as "{step.name}" {cause}, or give it in transformed units.'
                )
        result = stages[-1][lead:]
        new = np.flatnonzero(np.isfinite(result) & np.isnan(self._transformed[lead:]))
        return {int(t): float(result[t]) for t in new}
