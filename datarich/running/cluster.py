"""Use a Dask cluster as a pool of workers. All that they need travels with each task."""

import logging
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from datarich.errors import EstimationError, notify
from datarich.running import remote_calls

CONNECT_SECONDS = 10


@contextmanager
def cluster_pool(scheduler: str | None, client: Any) -> Iterator[Executor]:
    """Work on the user's `client`, which stays open, or on the scheduler at an address."""
    try:
        import distributed
    except ImportError:
        raise EstimationError('a cluster needs Dask: pip install "datarich[dask]".') from None
    with ExitStack() as stack:
        if client is None:
            client = _connect(distributed, scheduler)
            stack.callback(_close, client)
        if not isinstance(client, distributed.Client) or client.status != "running":
            raise EstimationError(
                f"client must be a running distributed.Client, not {client!r:.80}. For an "
                "address, use scheduler."
            )
        if not client.nthreads():
            notify(f"the scheduler {client.scheduler.address} has no worker yet. Waiting for one.")
        pool = _Cluster(client)
        stack.callback(pool.shutdown)
        yield pool


def _connect(distributed: Any, address: Any) -> Any:
    fix = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
    if not isinstance(address, str) or not address.strip():
        raise EstimationError(f"{address!r:.80} is not a scheduler's address. {fix}")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise EstimationError(f"no scheduler answers at {address} ({error}). {fix}") from None


def _close(client: Any) -> None:
    """Close quietly, since Dask logs a traceback on giving up a scheduler that is already lost."""
    logger = logging.getLogger("distributed.client")
    was = logger.disabled
    logger.disabled = True
    try:
        client.close()
    finally:
        logger.disabled = was


class _Cluster(Executor):
    """An executor on a Dask client. The scheduler gives a lost worker's task to another."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: dict[Future[Any], Any] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        # As bytes, since Dask would look inside tuples and strings for tasks of its own.
        call = remote_calls.pack(function, args, kwargs)
        future = Future[Any]()
        try:
            remote = self._client.submit(
                remote_calls.answer, call, key=f"datarich-{uuid.uuid4().hex}"
            )
        except Exception as error:
            raise _failure(error) from error
        self._running[future] = remote
        remote.add_done_callback(partial(self._collect, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        running, self._running = self._running, {}
        if running and self._client.status == "running":
            self._client.cancel(list(running.values()))

    def _collect(self, future: Future[Any], remote: Any) -> None:
        try:
            try:
                reply = remote.result()
            except (Exception, CancelledError) as error:
                raise _failure(error) from error
            future.set_result(remote_calls.unpack(reply))
        except BaseException as error:
            future.set_exception(error)
        finally:
            self._running.pop(future, None)


def _failure(error: BaseException) -> EstimationError:
    cause = " ".join(str(error).split())[:300]
    return EstimationError(
        f"the cluster could not do a piece of work ({type(error).__name__}: {cause}). Check that "
        "the scheduler is up, and that its workers have datarich and enough memory."
    )
