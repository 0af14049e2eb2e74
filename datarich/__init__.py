"""Bayesian estimation of DSGE models in a data-rich environment."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from datarich import analysis as analysis
    from datarich.analysis import check as check
    from datarich.errors import DatarichError as DatarichError
    from datarich.estimation import estimate as estimate
    from datarich.model import Model as Model
    from datarich.model import load_model as load_model
    from datarich.model import parse_model as parse_model
    from datarich.panel import Panel as Panel
    from datarich.panel import load_panel as load_panel
    from datarich.panel.varobs import varobs_panel as varobs_panel
    from datarich.posterior import Posterior as Posterior
    from datarich.priors import Prior as Prior
    from datarich.results import plot as plot
    from datarich.results.comparison import compare as compare
    from datarich.results.fit import Fit as Fit
    from datarich.results.fit import load_fit as load_fit
    from datarich.results.report.document import Report as Report
    from datarich.results.report.document import report as report
    from datarich.results.tables import to_csv as to_csv
    from datarich.results.tables import to_latex as to_latex
    from datarich.running.parallel import parallel_map as parallel_map

__version__ = "0.1.0"

# Names load on first use, so that `datarich --help` does not wait for numba and pandas.
_HOMES = {
    "DatarichError": "errors",
    "Fit": "results",
    "Model": "model",
    "Panel": "panel",
    "Posterior": "posterior",
    "Prior": "priors",
    "Report": "results.report.document",
    "analysis": "analysis",
    "check": "analysis",
    "compare": "results.comparison",
    "estimate": "estimation",
    "load_fit": "results.fit",
    "load_model": "model",
    "load_panel": "panel",
    "parallel_map": "running.parallel",
    "parse_model": "model",
    "plot": "results",
    "report": "results.report.document",
    "to_csv": "results.tables",
    "to_latex": "results.tables",
    "varobs_panel": "panel.varobs",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'datarich' has no attribute {name!r}")
    home = import_module(f"datarich.{_HOMES[name]}")
    return home if name == _HOMES[name] else getattr(home, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
