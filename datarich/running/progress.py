"""Progress on standard error: a bar in a terminal or a notebook, and plain lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from datarich.running.run import Progress

Show = Callable[[Progress], None]
_LOG_SECONDS = 30.0
_SETTLING = 1.0  # seconds before a phase's pace is taken seriously


@contextmanager
def progress_display(label: str, wanted: bool) -> Iterator[Show]:
    """Yield a function to call with each new state of the work. Unless `wanted`, it is silent."""
    if not wanted or sys.stderr is None:
        yield lambda _: None
        return
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)
    # Notebooks and CI services set FORCE_COLOR, which rich takes for a terminal.
    if console.is_interactive and sys.stderr.isatty():
        with _bar(label, console) as show:
            yield show
    else:
        # A notebook redraws a line after a carriage return, and needs no widget for it.
        lines = _Lines(label, redraw="ipykernel" in type(sys.stderr).__module__)
        try:
            yield lines
        finally:
            lines.close()


def _checked(progress: Progress) -> str:
    if math.isnan(progress.worst_rhat):
        return ""
    return f"worst R-hat {progress.worst_rhat:.3f}, least ESS {progress.least_ess:,.0f}"


class _TimeLeft:
    """Estimate the time left, in words, from the pace of this phase so far."""

    def __init__(self) -> None:
        # The phase, and the work done and the time when it was first seen.
        self._phase = ""
        self._done = 0
        self._began = 0.0

    def __call__(self, progress: Progress) -> str:
        now = time.monotonic()
        if progress.phase != self._phase or progress.done < self._done:
            self._phase = progress.phase
            self._done = progress.done
            self._began = now
        if progress.done == self._done or now < self._began + _SETTLING or not progress.left > 0:
            return ""
        seconds = progress.left * (now - self._began) / (progress.done - self._done)
        if seconds < 55:
            return f"about {5 * math.ceil(seconds / 5)} s left"
        if seconds < 5400:
            return f"about {seconds / 60:.0f} min left"
        return f"about {seconds / 3600:.1f} h left"


@contextmanager
def _bar(label: str, console: Any) -> Iterator[Show]:
    from rich import progress as bars

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(20),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[checked]}"),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=2,
    )
    with display:
        task = display.add_task(f"{label}: starting", total=None, checked="")
        time_left = _TimeLeft()

        def show(now: Progress) -> None:
            text = f"{label}: {now.phase}"
            checked = ", ".join(filter(None, [time_left(now), _checked(now)]))
            display.update(
                task, description=text, completed=now.done, total=now.total, checked=checked
            )
            # rich stops the clock at the first total that is reached.
            display.tasks[0].finished_time = None

        yield show


class _Lines:
    """Write a line when a phase begins, gets a time estimate or ends, and every half minute.

    With `redraw`, each update replaces the line before it.
    """

    def __init__(self, label: str, redraw: bool) -> None:
        self._label = label
        self._redraw = redraw
        self._began = self._last = time.monotonic()
        self._stage = "", False, False, ""  # a change in this is worth a new line
        self._width = 0
        self._time_left = _TimeLeft()

    def __call__(self, progress: Progress) -> None:
        now = time.monotonic()
        left = self._time_left(progress)
        stage = progress.phase, bool(left), progress.done == progress.total, _checked(progress)
        if not self._redraw and stage == self._stage and now < self._last + _LOG_SECONDS:
            return
        self._stage = stage
        self._last = now
        minutes, seconds = divmod(int(now - self._began), 60)
        parts = (
            f"{progress.done:,}/{progress.total:,}",
            f"{minutes}:{seconds:02}",
            left,
            _checked(progress),
        )
        line = f"{self._label}: {progress.phase} {', '.join(filter(None, parts))}"
        self._width = max(self._width, len(line))
        _write(f"\r{line:{self._width}}" if self._redraw else f"{line}\n")

    def close(self) -> None:
        if self._redraw and self._width:
            _write(f"\r{'':{self._width}}\r")


def _write(text: str) -> None:
    # A log that can no longer be written is no reason to lose a run.
    with suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()
