"""A mode: one value for each parameter, and the questions that it answers."""

import math
import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Point
from datarich.analysis.unconverged import marks_unconverged
from datarich.model import Model
from datarich.panel import Panel
from datarich.panel.panel import is_update
from datarich.results.methods import Analyses
from datarich.storage.mode_file import Kind, read_mode, write_mode


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode(Point, Analyses):
    """What `find_mode` and `load_mode` return.

    kind : "posterior mode", "maximum likelihood" or "calibration"
    values : by name, in the order of `posterior.names`
    covariance : the inverse of minus the Hessian. It is NaN for a parameter that is held, on a
        bound or not identified, and `remarks` then says which, by name
    log_marginal_likelihood : Laplace's approximation, as Dynare's. None if it does not apply
    maxima : a row for each local maximum, this one first: its `log_posterior`, its
        `log_marginal_likelihood`, how many `climbs` ended there, and what sets it apart
    converged : whether the search ended at a maximum, inside the bounds or on them
    notes : what a reader should know, such as why a figure is missing

    The methods that it shares with `Fit` give results at `values`, with no band. Forecasts allow
    for the unknown states and shocks, but take the parameters as known.
    """

    values: pd.Series  # type: ignore[assignment]
    followers: np.ndarray
    kind: Kind
    name: str
    covariance: pd.DataFrame
    remarks: dict[str, str]
    log_marginal_likelihood: float | None
    maxima: pd.DataFrame
    converged: bool
    notes: tuple[str, ...]
    _findings: tuple[Finding, ...] | None = None

    def __repr__(self) -> str:
        return (
            f'<Mode "{self.name}" of {self.model.name} on {len(self.panel.series)} series: '
            f"{self.kind}, {len(self.values)} parameters{', NOT CONVERGED' * (not self.converged)}>"
        )

    @property
    def model(self) -> Model:
        """The model as it was given. Its parameters are not set to `values`."""
        return self.posterior.model

    @property
    def panel(self) -> Panel:
        return self.posterior.panel

    @property
    def standard_errors(self) -> pd.Series:
        """The roots of the diagonal of `covariance`."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.values.index, name="se")

    @cached_property
    def log_likelihood(self) -> float:
        return self.posterior.log_likelihood(self.values.to_numpy())

    @cached_property
    def log_posterior(self) -> float:
        """The log of likelihood times prior. A row with no prior adds nothing."""
        return self.log_likelihood + self.posterior.log_prior(self.values.to_numpy())

    @property
    def message(self) -> str:
        """The main figures, and then the `notes`, a line each."""
        if is_update(self.panel):
            return f"{'NOT CONVERGED. ' * (not self.converged)}The {self.kind} of older data."
        figures = {"log-likelihood": self.log_likelihood}
        if self.kind == "posterior mode":
            figures["log posterior kernel"] = self.log_posterior
        if self.log_marginal_likelihood is not None:
            figures["log marginal likelihood (Laplace)"] = self.log_marginal_likelihood
        told = ", ".join(f"{name} {value:.4f}" for name, value in figures.items())
        head = f"{'NOT CONVERGED. ' * (not self.converged)}{self.kind.capitalize()}: {told}."
        return "\n".join([head, *self.notes])

    @marks_unconverged
    def summary(self) -> pd.DataFrame:
        """By parameter: value, se, the prior's shape, mean and sd, and why any se is missing."""
        rows = [
            (p.shape, p.mean, p.sd) if p.shape != "flat" else ("", math.nan, math.nan)
            for p in self.posterior.priors.values()
        ]
        table = pd.DataFrame(rows, self.values.index, ["prior", "prior_mean", "prior_sd"])
        table.insert(0, "value", self.values)
        table.insert(1, "se", self.standard_errors)
        table["remark"] = [self.remarks.get(name, "") for name in table.index]
        return table.astype({"prior_mean": float, "prior_sd": float})

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a JSON file that `load_mode`, `datarich report` and `datarich forecast` read."""
        write_mode(self, path, overwrite)


def load_mode(path: str | os.PathLike[str]) -> Mode:
    """Read a file that `Mode.save` or `datarich mode` wrote. It needs no other file."""
    return Mode(**read_mode(path))
