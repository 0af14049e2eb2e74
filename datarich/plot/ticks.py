"""Axes that draw their ticks cheaply, and look as matplotlib's own do.

matplotlib builds three lines and two texts for every tick, which is a quarter of the time that a
report's figures take. Here one tick is drawn at each place in turn.
"""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis, YAxis
from matplotlib.ticker import FuncFormatter, NullLocator


class _MovingTick(Axis):
    def draw(self, renderer: Any) -> None:
        if not self._is_plain():
            super().draw(renderer)
            return
        (tick,), places = self.majorTicks, list(self.get_majorticklocs())
        low, high = sorted(self.get_view_interval())
        slack = 1e-10 * (high - low)
        texts = self.get_major_formatter().format_ticks(places)
        for place, text in zip(places, texts, strict=True):
            if low - slack <= place <= high + slack:
                tick.update_position(place)
                tick.label1.set_text(text)
                tick.label2.set_text(text)
                tick.draw(renderer)
        self.stale = False

    def _is_plain(self) -> bool:
        """Whether there is nothing to draw but ticks that are all alike.

        To style one tick, a user has to ask for them, and matplotlib then builds them all.
        """
        formatter = self.get_major_formatter()
        return (
            len(self.majorTicks) == 1
            and self.get_visible()
            and self.get_scale() == "linear"
            and isinstance(self.get_minor_locator(), NullLocator)
            and isinstance(formatter, FuncFormatter)
            and not (formatter.get_offset() or self.label.get_text())
        )


class _XAxis(_MovingTick, XAxis):
    pass


class _YAxis(_MovingTick, YAxis):
    pass


class QuickAxes(Axes):
    def _init_axis(self) -> None:
        """The hook by which matplotlib's own projections choose their axes."""
        self.xaxis, self.yaxis = _XAxis(self, clear=False), _YAxis(self, clear=False)
        for side in ("bottom", "top"):
            self.spines[side].register_axis(self.xaxis)
        for side in ("left", "right"):
            self.spines[side].register_axis(self.yaxis)
