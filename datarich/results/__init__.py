"""Fits, their files, their figures and the report."""

from importlib import import_module
from typing import Any

from datarich.results.fit import Fit

__all__ = ["Fit"]


def __getattr__(name: str) -> Any:
    # `dr.plot` loads on first use, so that an estimation does not wait for matplotlib.
    if name != "plot":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.plot")
