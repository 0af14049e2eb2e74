"""The command line. Each command imports its libraries when it runs, so `--help` is quick."""

import argparse
import atexit
import gc
import os
import signal
from collections.abc import Sequence

from datarich import __version__
from datarich.cli import (
    check,
    estimate,
    fetch,
    forecast,
    mode,
    nowcast,
    panel,
    placebo,
    report,
    run,
    screen,
    solve,
    update,
)
from datarich.cli.console import Interrupts, Stream, notices_as_lines, safe_streams, say
from datarich.errors import DatarichError

_COMMANDS = (
    *(run, solve, panel, check, estimate, mode, report),
    *(placebo, screen, update, forecast, nowcast, fetch),
)


class _Parser(argparse.ArgumentParser):
    """A parser that takes a command's options and arguments in any order, as subparsers do not."""

    def parse_known_args(self, args=None, namespace=None):  # type: ignore[no-untyped-def]
        if getattr(self, "_inside", False):
            return super().parse_known_args(args, namespace)
        self._inside = True
        try:
            return self.parse_known_intermixed_args(args, namespace)
        finally:
            self._inside = False


def build_parser() -> argparse.ArgumentParser:
    """Build the parser. Each command's name and help come from its module and its docstring."""
    parser = argparse.ArgumentParser(
        prog="datarich",
        description="Bayesian estimation of DSGE models in a data-rich environment.",
        epilog="To start: datarich run lehman. For a command's options: datarich COMMAND --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"datarich {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", parser_class=_Parser)
    for module in _COMMANDS:
        text = module.__doc__ or ""
        name, summary = module.__name__.rpartition(".")[2], text.partition("\n")[0].rstrip(".")
        command = commands.add_parser(
            name, help=summary[:1].lower() + summary[1:], description=text, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    That is 0 when it is done, 2 for bad input, or 128 plus the signal that stopped it. A command's
    `execute` may return another status, as for a run that did not converge. A closed pipe changes
    neither the work nor the status.
    """
    # Arrow's own allocator sets aside 1 GB of addresses, which counts under a cluster's cap.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Each full collection walks all of numba's objects: make them rare, and skip the last one.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    with safe_streams() as output:
        return _execute(arguments, output)


def _execute(arguments: Sequence[str] | None, output: Stream) -> int:
    """Run the command, and turn an interrupt or an expected error into a message and a status."""
    parser = build_parser()
    options = parser.parse_args(arguments)
    if "execute" not in options:
        parser.print_help()
        return 0
    with Interrupts() as interrupts, notices_as_lines():
        try:
            status = options.execute(options) or 0
            output.check_delivered()
        except BaseException as error:
            # Compiled code may turn an interrupt into another error.
            if interrupts.received or isinstance(error, KeyboardInterrupt):
                interrupts.ignore()
                advice = []
                if "resume" in options:
                    advice.append("To go on, repeat the command with --resume.")
                say(" ".join(["Interrupted.", *getattr(error, "__notes__", advice)]))
                return 128 + (interrupts.received or signal.SIGINT)
            if not isinstance(error, DatarichError | OSError | MemoryError):
                raise
            output.flush()
            return _fail(error)
    return status


def _fail(error: Exception) -> int:
    """Print an error on one line, and return the exit status for bad input."""
    if isinstance(error, MemoryError):
        message = "out of memory. Use fewer draws, series or workers, or a larger machine."
    elif isinstance(error, OSError):
        message = f"{error.filename or 'output'}: {error.strerror or error}."
    else:
        message = str(error)
    say(" ".join([f"error: {message}", *getattr(error, "__notes__", ())]))
    return 2
