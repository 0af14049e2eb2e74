"""Print results and notices safely on any console, and handle the signals that stop a command."""

import codecs
import errno
import io
import os
import re
import signal
import sys
import threading
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from datarich.errors import DatarichWarning

_PLAIN = {"×": "x", "−": "-", "≤": "<=", "≥": ">=", "→": "->", "∞": "inf", "±": "+/-", "–": "-"}


class Stream:
    """A standard stream on which no write fails. After an error, the rest is thrown away."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._error: OSError | None = None
        self.reconfigure(errors="datarich")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def reconfigure(self, **settings: Any) -> None:
        if isinstance(self._stream, io.TextIOWrapper):
            self.flush()
            self._stream.reconfigure(**settings)

    def write(self, text: str) -> int:
        with self._surviving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._surviving():
            self._stream.flush()

    def check_delivered(self) -> None:
        """Raise if output was lost, as on a full disk. A pipe closed by `head` is no loss."""
        self.flush()
        if self._error and not _is_closed_pipe(self._error):
            raise self._error

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error
            # Otherwise Python tries to write it again on its way out, and exits with 120.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return on_windows or isinstance(error, BrokenPipeError | ConnectionResetError)


@contextmanager
def safe_streams() -> Iterator[Stream]:
    """Wrap both standard streams, so that no closed pipe or encoding stops the work.

    Yield the wrapped standard output.
    """
    codecs.register_error("datarich", _spell_out)
    _fill_closed_descriptors()
    out, err = (Stream(stream or io.StringIO()) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, err)):
        try:
            yield out
        finally:
            out.flush()
            err.flush()


def _fill_closed_descriptors() -> None:
    """Open the null device on any standard descriptor that is closed, as after `2>&-`.

    Otherwise a result's file would take that number, and workers could not start.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write a character that the console lacks as its nearest ASCII, or else as an escape."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _PLAIN.get(character) or bare or ascii(character)[1:-1], error.start + 1


def _harmless(text: str) -> str:
    """Replace control characters, so that text from a user's file cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def show(text: object = "") -> None:
    """Print a result on standard output."""
    print(_harmless(str(text)))


def say(text: str) -> None:
    """Print progress, a notice or an error on standard error."""
    print(_harmless(text), file=sys.stderr, flush=True)


def show_table(table: Any, digits: Any = None) -> None:
    """Print a whole DataFrame in aligned columns, with numbers that another program can read."""
    from rich.console import Console
    from rich.table import Table

    from datarich.results.tables import lay_out

    grid = lay_out(table, digits)
    columns = Table(box=None, pad_edge=False)
    for name, numeric in zip(grid.header, grid.numeric, strict=True):
        columns.add_column(name, justify="right" if numeric else "left", no_wrap=True)
    for row in grid.rows:
        cells = zip(row, grid.numeric, strict=True)
        columns.add_row(*(text.replace("−", "-") if numeric else text for text, numeric in cells))
    # Plain text, however narrow the terminal is, in which "[bold]" or ":smile:" is just a name.
    console = Console(
        file=io.StringIO(), width=sys.maxsize, height=1, markup=False, emoji=False, highlight=False
    )
    for line in console.render_lines(columns, pad=False):
        show("".join(segment.text for segment in line).rstrip())


def show_csv(table: Any) -> None:
    """Print a DataFrame as CSV. In a file or a pipe it is UTF-8, whatever the locale."""
    from datarich.results.tables import to_csv

    if isinstance(sys.stdout, Stream) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="datarich")
    sys.stdout.write(to_csv(table))


@contextmanager
def notices_as_lines() -> Iterator[None]:
    """Print each of datarich's warnings once, as one line."""
    said: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def announce(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, DatarichWarning):
                usual(message, category, *place, **more)
            elif (line := " ".join(str(message).split())) not in said:
                said.add(line)
                say(f"notice: {line}")

        warnings.simplefilter("always", DatarichWarning)
        warnings.showwarning = announce  # type: ignore[assignment]
        yield


class Interrupts:
    """Treat a request to end, such as a job's time limit, like Ctrl-C, so that a run is saved."""

    def __init__(self) -> None:
        self.received = 0
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        self._hook = sys.unraisablehook
        sys.unraisablehook = self._swallowed
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                number = getattr(signal, name, None)
                if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._handlers[number] = signal.signal(number, self._stop)
        return self

    def __exit__(self, *_: object) -> None:
        sys.unraisablehook = self._hook
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def ignore(self) -> None:
        """Ignore further signals, while the command reports the first and ends."""
        for number in self._handlers:
            signal.signal(number, signal.SIG_IGN)

    def _stop(self, number: int, _: object) -> None:
        self.received = number
        raise KeyboardInterrupt

    def _swallowed(self, event: Any) -> None:
        """Send an interrupt again if it was lost in a finaliser or in a callback from LLVM."""
        if event.exc_type is KeyboardInterrupt and self.received:
            threading.Timer(0.05, signal.raise_signal, [self.received]).start()
        else:
            self._hook(event)
