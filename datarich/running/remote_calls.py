"""How a call travels to a worker and back. Both ends are the user's own processes."""

import os
import pickle
import queue
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO

import cloudpickle

from datarich import __version__
from datarich.errors import DatarichError, DatarichWarning, EstimationError, notify

_in_task = ContextVar("in_task", default=False)
# BLAS's thread limit and the warning filters belong to the process, so its tasks take turns.
_turn = threading.RLock()


def in_task() -> bool:
    """Return whether this code runs inside a worker's task or an item of `parallel_map`."""
    return _in_task.get()


@contextmanager
def as_task() -> Iterator[None]:
    """Make `in_task` true within this context."""
    token = _in_task.set(True)
    try:
        yield
    finally:
        _in_task.reset(token)


def pack(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> bytes:
    """Serialise a call, with this package's version."""
    try:
        return pickle.dumps((__version__, cloudpickle.dumps((function, args, kwargs))))
    except (pickle.PicklingError, TypeError, ValueError) as error:
        raise EstimationError(
            f"the function or its item cannot be sent to a worker ({error}). Open files and "
            "connections inside the function, or pass workers=1."
        ) from None


def answer(call: bytes) -> bytes:
    """Make a packed call. The reply holds its result or its error, and its notices."""
    with _turn, as_task(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DatarichWarning)
        try:
            version, content = pickle.loads(call)
            if version != __version__:
                raise EstimationError(
                    f"a worker has datarich {__version__}, and this machine {version}. Install "
                    "the same version on both."
                )
            function, args, kwargs = pickle.loads(content)
            failed, result = False, cloudpickle.dumps(function(*args, **kwargs))
        except (Exception, SystemExit) as error:
            failed, result = True, _portable(error)
    notices = [
        (str(w.message), w.category) for w in caught if issubclass(w.category, DatarichWarning)
    ]
    for other in caught:
        if not issubclass(other.category, DatarichWarning):
            warnings.showwarning(other.message, other.category, other.filename, other.lineno)
    return pickle.dumps((failed, result, notices))


def _portable(error: BaseException) -> bytes:
    """Serialise an error with its traceback, or only the traceback if it would not load again."""
    trace = "".join(traceback.format_exception(error))
    if not isinstance(error, DatarichError):
        error.add_note(f"On the worker:\n{trace}")
    try:
        pickle.loads(packed := cloudpickle.dumps(error))
    except Exception:
        return pickle.dumps(RuntimeError(f"On the worker:\n{trace}"))
    return packed


def unpack(reply: bytes) -> Any:
    """Repeat a reply's notices here, and return its result or raise its error."""
    failed, content, notices = pickle.loads(reply)
    for message, category in notices:
        notify(message, category)
    if failed:
        raise pickle.loads(content)
    return pickle.loads(content)


def serve() -> None:
    """Run a local worker: answer the calls on standard input until it closes."""
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    # What a task prints must not mix with the replies, nor what it reads with the calls.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()
    import datarich.running.tasks  # noqa: F401  (while the parent is still getting ready)

    while True:
        reply = answer(waiting.get())
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)


def _listen(requests: BinaryIO, waiting: "queue.SimpleQueue[bytes]") -> None:
    """Queue the calls, and exit when their pipe closes.

    It closes however the parent ends, so no worker outlives the parent, even in mid-task.
    """
    try:
        while True:
            waiting.put(pickle.load(requests))
    finally:
        os._exit(0)
