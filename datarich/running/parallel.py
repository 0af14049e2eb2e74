"""Spread whole estimations, or any other calls, over local cores or a cluster."""

import math
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, as_completed
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from datarich.running import remote_calls, tasks
from datarich.running.progress import progress_display
from datarich.running.run import Progress
from datarich.running.workers import open_pool

Item = TypeVar("Item")
Result = TypeVar("Result")


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> list[Result]:
    """Return `[function(item) for item in items]`, computed on local cores or a Dask cluster.

    The function may come from a script or a notebook. Inside it, `estimate` runs its chains in
    turn and shows no progress. Notices come back to the caller, and the first error is raised.
    """
    items = list(items)
    inner = function
    while isinstance(inner, partial):
        inner = inner.func
    label = getattr(inner, "__name__", "").strip("_<>").replace("lambda", "") or "items"
    shown = not remote_calls.in_task() if progress is None else progress
    futures: list[Future[Result]] = []
    with (
        open_pool(len(items), workers, scheduler, client) as pool,
        progress_display(label, shown) as show,
        _by_value(inner),
    ):

        def update() -> None:
            done = sum(future.done() for future in futures)
            show(Progress("done", done, len(items), math.nan, math.nan, len(items) - done))

        update()
        for item in items:
            futures.append(pool.submit(_apply, function, item))
            if futures[-1].done():
                update()
        for future in as_completed(futures):
            future.result()
            update()
    return [future.result() for future in futures]


def _apply(function: Callable[[Item], Result], item: Item) -> Result:
    with remote_calls.as_task(), tasks.one_thread():
        return function(item)


@contextmanager
def _by_value(function: Any) -> Iterator[None]:
    """Send the code of the user's own modules, which a worker on another machine lacks."""
    source = getattr(function, "__globals__", {}).get("__file__")
    registered = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in _beside(source) if module.__name__ not in registered]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _beside(source: str | None) -> list[ModuleType]:
    """Return the loaded modules in the folder of a script, or else in the working directory."""
    folder = Path(source).absolute().parent if source else Path.cwd()
    if str(folder) in sysconfig.get_paths().values() or (folder / "__init__.py").exists():
        return []
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and (file := vars(module).get("__file__"))
        and name == module.__name__
        and file.endswith(".py")
        and Path(file).absolute().parent == folder
    ]
