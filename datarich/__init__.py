"""Bayesian estimation of DSGE models in a data-rich environment."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `datarich --help` does not wait for numba and pandas.
_HOMES = {
    "DatarichError": "errors",
    "Fit": "results",
    "Model": "model",
    "Panel": "panel",
    "Posterior": "sampling",
    "Prior": "model.priors",
    "Report": "results.page",
    "analysis": "analysis",
    "check": "analysis",
    "compare": "results.comparison",
    "estimate": "estimation",
    "load_fit": "results.fit_file",
    "load_model": "model",
    "load_panel": "panel",
    "parallel_map": "sampling.parallel",
    "parse_model": "model",
    "plot": "results",
    "report": "results.standard",
    "to_csv": "results.tables",
    "to_latex": "results.tables",
    "varobs_panel": "sampling.varobs",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'datarich' has no attribute {name!r}")
    home = import_module(f"datarich.{_HOMES[name]}")
    return home if name == _HOMES[name] else getattr(home, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
