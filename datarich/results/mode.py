"""A mode: one value for each parameter, with its standard errors and analyses."""

import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Point, joint_draws
from datarich.analysis.unconverged import marks_unconverged
from datarich.model import Model
from datarich.modes.laplace import log_integral, not_integrated
from datarich.panel import Panel
from datarich.panel.panel import is_update
from datarich.posterior.posterior import density_of
from datarich.results.methods import Analyses
from datarich.storage.mode_file import Kind, read_mode, write_mode


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Mode(Point, Analyses):
    """A posterior mode, a maximum of the likelihood or a calibration: see `find_mode`.

    The methods that it shares with `Fit` give results at `values`, with no band. Forecasts allow
    for the unknown states and shocks, but take the parameters as known.
    """

    values: pd.Series  # type: ignore[assignment]
    """The parameters by name, in the order of `posterior.names`.

    The loadings of any factors are at their mode given the rest.
    """
    followers: np.ndarray
    """The parameters in `posterior.follower_priors`, at their means given the states."""
    kind: Kind
    """Which it is: "posterior mode", "maximum likelihood" or "calibration"."""
    name: str
    """The label in tables and figures."""
    covariance: pd.DataFrame
    """The inverse of minus the Hessian. It is NaN for `remarks`, and for factors' loadings."""
    remarks: dict[str, str]
    """By parameter, why it has no standard error: it is held, on a bound or not identified."""
    log_marginal_likelihood: float | None
    """Laplace's approximation, as Dynare computes it. None if it does not apply."""
    maxima: pd.DataFrame
    """A row for each local maximum that was found, this one first.

    The columns are its `log_posterior` and `log_marginal_likelihood`, the number of optimisations
    that ended there (`climbs`), and a `description` of what sets it apart.
    """
    converged: bool
    """Whether the search ended at a maximum, inside the bounds or on them."""
    notes: tuple[str, ...]
    """What a reader should know, such as why a figure is missing."""
    _findings: tuple[Finding, ...] | None = None

    def __post_init__(self) -> None:
        # The values of an update are not the mode given its data, so Laplace's does not apply.
        if is_update(self.panel):
            object.__setattr__(self, "log_marginal_likelihood", None)
            object.__setattr__(self, "maxima", self.maxima.assign(log_marginal_likelihood=np.nan))

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", NOT CONVERGED"
        return (
            f'<Mode "{self.name}" of {self.model.name} on {len(self.panel.series)} series: '
            f"{self.kind}, {len(self.values)} parameters{verdict}>"
        )

    @property
    def model(self) -> Model:
        """The model as it was given. Its parameters are not set to `values`."""
        return self.posterior.model

    @property
    def panel(self) -> Panel:
        """The panel, under the model file's options."""
        return self.posterior.panel

    @property
    def standard_errors(self) -> pd.Series:
        """The square roots of the diagonal of `covariance`."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.values.index, name="se")

    @cached_property
    def log_likelihood(self) -> float:
        """The log-likelihood at `values`, with no parameter integrated out."""
        return self.posterior.log_likelihood(self.values.to_numpy())

    @cached_property
    def log_posterior(self) -> float:
        """The log posterior kernel at `values`. A parameter with no prior adds nothing to it.

        The loadings of any factors are integrated out, all but their scales, by Laplace's method.
        """
        values = self.values.to_numpy()
        joint = self.log_likelihood + self.posterior.log_prior(values)
        return joint + log_integral(density_of(self.posterior), values)

    @property
    def message(self) -> str:
        """A line with the log densities, and then a line for each of the `notes`."""
        verdict = "" if self.converged else "NOT CONVERGED. "
        if is_update(self.panel):
            return f"{verdict}The {self.kind} of older data."
        figures = {"log-likelihood": self.log_likelihood}
        if self.kind == "posterior mode":
            figures["log posterior kernel"] = self.log_posterior
        if self.log_marginal_likelihood is not None:
            figures["log marginal likelihood (Laplace)"] = self.log_marginal_likelihood
        told = ", ".join(f"{name} {value:.4f}" for name, value in figures.items())
        head = f"{verdict}{self.kind.capitalize()}: {told}."
        return "\n".join([head, *self.notes])

    @marks_unconverged
    def summary(self) -> pd.DataFrame:
        """Tabulate each parameter's value and standard error, and its prior's shape, mean and sd.

        The column `remark` says why a standard error is missing. Of the factors' loadings only the
        scales are listed, and `values` has the rest.
        """
        return self._summary.copy()

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a JSON file that `load_mode`, `datarich report` and `datarich forecast` read."""
        write_mode(self, path, overwrite)

    # What `results.protocol.Result` asks of a mode.
    _has_draws: ClassVar[bool] = False

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = [
            (p.shape, p.mean, p.sd) if p.shape != "flat" else ("", math.nan, math.nan)
            for p in self.posterior.priors.values()
        ]
        table = pd.DataFrame(rows, self.values.index, ["prior", "prior_mean", "prior_sd"])
        table.insert(0, "value", self.values)
        table.insert(1, "se", self.standard_errors)
        table["remark"] = [self.remarks.get(name, "") for name in table.index]
        table = table.loc[not_integrated(list(table.index))]
        return table.astype({"prior_mean": float, "prior_sd": float})

    @property
    def _kind(self) -> str:
        return self.kind

    @property
    def _verdict(self) -> "Mode":
        return self

    @property
    def _method(self) -> dict[str, str]:
        if self.kind == "calibration":
            return {"Values": self.kind}
        return {"Values": f"{self.kind}, seed {self.seed}"}

    @property
    def _estimates(self) -> dict[str, float]:
        no_feedback = zip(self.posterior.follower_priors, self.followers, strict=True)
        return {**self.values, **dict(no_feedback)}

    @property
    def _shock_paths(self) -> np.ndarray:
        return joint_draws(self).shocks


def load_mode(path: str | os.PathLike[str]) -> Mode:
    """Read a file that `Mode.save` or `datarich mode` wrote. It needs no other file.

    The log-likelihood is computed again. If it differs from the stored one, the values, panel and
    summary still open, and whatever would solve the model is refused.
    """
    fields, densities = read_mode(path)
    mode = Mode(**fields)
    vars(mode).update(densities)  # the values of its cached properties
    return mode
