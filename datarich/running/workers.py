"""Pools of workers: this process, other processes on this machine, or a Dask cluster."""

import math
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from numbers import Integral
from pathlib import Path
from typing import Any
from weakref import WeakSet

from datarich.errors import EstimationError, notify
from datarich.running import remote_calls

_TRIES = 3
# A worker is a new interpreter that never loads the user's script, so that needs no main guard.
_SERVE = (
    "import gc, sys; gc.set_threshold(50_000); sys.path[:] = sys.argv[1:]; "
    "from datarich.running.remote_calls import serve; serve()"
)
_ONE_THREAD = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# Inside `keeping_workers`: the idle pool that waits for more work, if there is one.
_kept: ContextVar["list[_Processes] | None"] = ContextVar("kept", default=None)


def usable_cores() -> int:
    """Count the cores that this process may use, under an affinity mask or a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names)
            quota, period = map(int, text.split())
            if quota > 0:
                return min(cores or 1, math.ceil(quota / period))
    return cores or 1


@contextmanager
def open_pool(
    jobs: int, workers: int | None = None, scheduler: str | None = None, client: Any = None
) -> Iterator[Executor]:
    """Open the pool that a user asked for, to do up to `jobs` things at a time."""
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise EstimationError(
            "give only one of workers, scheduler and client. A cluster brings its own workers."
        )
    if scheduler is not None or client is not None:
        from datarich.running.cluster import cluster_pool

        with cluster_pool(scheduler, client) as pool:
            yield pool
        return
    if workers is None:
        workers = 1 if remote_calls.in_task() else usable_cores()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise EstimationError(f"workers must be a whole number of at least 1, not {workers!r}.")
    with local_pool(min(workers, jobs)) as pool:
        yield pool


@contextmanager
def local_pool(workers: int) -> Iterator[Executor]:
    """Open a pool of processes on this machine. With one worker, this process does the work."""
    kept = _kept.get()
    if kept and kept[0].size != workers:
        end_kept_workers()
    if workers <= 1:
        yield _ThisProcess()
        return
    pool = kept.pop() if kept else _Processes(workers)
    try:
        yield pool
        # After an error, or with work still in hand, a pool is never used again.
        if kept == [] and pool.is_idle():
            kept.append(pool)
    finally:
        if pool not in (kept or ()):
            pool.shutdown()


@contextmanager
def keeping_workers() -> Iterator[None]:
    """Reuse local workers from one pool to the next in this context, which saves starting them."""
    token = _kept.set([])
    try:
        yield
    finally:
        end_kept_workers()
        _kept.reset(token)


def end_kept_workers() -> None:
    """Free the memory of the workers that wait for work. A later pool starts new ones."""
    if kept := _kept.get():
        kept.pop().shutdown()


class _ThisProcess(Executor):
    """An executor that makes each call at once."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


class _Processes(Executor):
    """Local worker processes. A thread feeds each, and gives a lost worker's task to a new one.

    loky would not do: its workers outlive a parent that is killed, and one lost worker fails the
    tasks of all the others. tests/running holds this pool to both.
    """

    def __init__(self, workers: int) -> None:
        self.size = workers
        self._threads = ThreadPoolExecutor(workers)
        self._closed = False
        self._futures: WeakSet[Future[Any]] = WeakSet()
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()
        for _ in range(workers):
            self._idle.put(self._start())

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future = self._threads.submit(self._call, remote_calls.pack(function, args, kwargs))
        self._futures.add(future)
        return future

    def is_idle(self) -> bool:
        return all(future.done() for future in self._futures)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._all:
            worker.kill()
        self._threads.shutdown()
        for worker in self._all:
            _reap(worker)

    def _start(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-c", _SERVE, *map(str, sys.path)]
        environment = os.environ | dict.fromkeys(_ONE_THREAD, "1")
        try:
            # In a session of its own, a worker does not hear the terminal's Ctrl-C.
            worker = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise EstimationError(f"a worker cannot be started ({error}). Use fewer.") from None
        self._all.append(worker)
        if self._closed:
            worker.kill()
        return worker

    def _call(self, call: bytes) -> Any:
        worker = self._idle.get()
        try:
            for attempt in range(1, _TRIES + 1):
                if (reply := _exchange(worker, call)) is not None:
                    return remote_calls.unpack(reply)
                status = _reap(worker)
                if self._closed or attempt == _TRIES:
                    break
                notify(f"a worker was lost (exit status {status}). Its work is being done again.")
                worker = self._start()
            raise EstimationError(
                f"{_TRIES} workers in turn died on one piece of work (exit status {status}). The "
                "machine may be out of memory: use fewer workers."
            )
        finally:
            self._idle.put(worker)


def _exchange(worker: subprocess.Popen[bytes], call: bytes) -> bytes | None:
    """Send a call, and return the worker's reply, or None if it has died."""
    assert worker.stdin and worker.stdout
    try:
        pickle.dump(call, worker.stdin)
        worker.stdin.flush()
        return pickle.load(worker.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        return None


def _reap(worker: subprocess.Popen[bytes]) -> int:
    """End a worker, close its pipes, and return its exit status."""
    worker.kill()
    for pipe in filter(None, (worker.stdin, worker.stdout)):
        with suppress(OSError):
            pipe.close()
    return worker.wait()
