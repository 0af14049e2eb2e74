"""The protocol that fits and modes share, so that no caller has to test which of them it has.

Users see its public members. The private ones serve figures, reports and commands, which read them
through the functions below, and the verdict through `analysis.unconverged.verdict_on`.
"""

from typing import Protocol, cast

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Source, once
from datarich.analysis.measurement import ErrorTests, error_tests
from datarich.analysis.unconverged import Verdict
from datarich.model import Model
from datarich.panel import Panel
from datarich.posterior.posterior import Posterior


class Result(Protocol):
    """What an estimation returns: a `Fit` or a `Mode`. Every analysis takes one as its source."""

    @property
    def name(self) -> str: ...
    @property
    def posterior(self) -> Posterior: ...
    @property
    def model(self) -> Model: ...
    @property
    def panel(self) -> Panel: ...
    @property
    def findings(self) -> tuple[Finding, ...]: ...
    def summary(self) -> pd.DataFrame: ...

    @property
    def _has_draws(self) -> bool: ...
    @property
    def _kind(self) -> str: ...
    @property
    def _verdict(self) -> Verdict: ...
    @property
    def _method(self) -> dict[str, str]: ...
    @property
    def _summary(self) -> pd.DataFrame: ...
    @property
    def _estimates(self) -> dict[str, float]: ...
    @property
    def _shock_paths(self) -> np.ndarray: ...


def has_draws(result: Result) -> bool:
    """Say whether the result holds posterior draws of the parameters, as only a fit does."""
    return result._has_draws


def kind_of(result: Result) -> str:
    """Return "Bayesian estimation", "posterior mode", "maximum likelihood" or "calibration"."""
    return result._kind


def method_of(result: Result) -> dict[str, str]:
    """Describe how the result was computed, as rows of a table: a text under each heading."""
    return result._method


def summary_of(result: Result) -> pd.DataFrame:
    """Return the table of `summary()`, with no notice about convergence. Do not change it."""
    return result._summary


def estimates_of(result: Result) -> dict[str, float]:
    """Return each parameter's point estimate: its posterior mean, or its value at a mode.

    They are in the order of `posterior.names`, and then those of the series with no feedback.
    """
    return result._estimates


def shock_paths(result: Result) -> np.ndarray:
    """Return the smoothed shocks in the model's units, (draw, period, shock).

    A mode has a single draw, which is the smoothed mean.
    """
    return result._shock_paths


def error_tests_of(result: Result) -> ErrorTests:
    """Return `result.error_tests()` at its defaults, computed only once. Do not change it."""
    source = cast(Source, result)
    return once(source, "error tests", lambda: error_tests(source))
