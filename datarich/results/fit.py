"""A fit: the draws from a posterior, with their summaries and analyses."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import Finding
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, notify
from datarich.results.methods import Analyses, FromAnalysis
from datarich.results.mode_table import describe_modes
from datarich.sampling.convergence import Convergence, assess, summarise
from datarich.sampling.sample import Sample, chains_of
from datarich.storage.fit_file import read_fit, write_fit
from datarich.storage.mode_file import is_mode_file

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Sample, Analyses):
    """Draws from a posterior, as `estimate` and `load_fit` return them.

    The methods from `impulse_responses` to `screen` are the functions of `datarich.analysis`, with
    the fit as their first argument.
    """

    # None until the checks are made: the files of earlier releases do not hold them.
    _findings: tuple[Finding, ...] | None = field(default=None, kw_only=True)

    marginal_likelihood = FromAnalysis()
    """Estimate the log marginal likelihood. See `analysis.marginal_likelihood`."""

    def __repr__(self) -> str:
        chains, draws, parameters = self.draws.shape
        verdict = "converged" if self.convergence.converged else "NOT CONVERGED"
        return (
            f'<Fit "{self.name}" of {self.model.name} on {len(self.panel.series)} series: '
            f"{parameters} parameters, {chains} × {draws:,} draws, {verdict}>"
        )

    @cached_property
    def convergence(self) -> Convergence:
        """The verdict: `converged`, and a `message` that says what fell short and what to try."""
        return assess(self)

    @marks_unconverged
    def summary(self) -> pd.DataFrame:
        """Summarise the posterior of each parameter. It warns if the chains have not converged.

        mean, sd, q05, q95 : the posterior mean, standard deviation, and 5% and 95% quantiles
        ess, ess_tail : the effective sample sizes of the bulk and of the tails
        rhat, geweke : the R-hat statistic across chains, and Geweke's z
        """
        return self._summary.copy()

    @marks_unconverged
    def modes(self) -> pd.DataFrame:
        """Describe the posterior's modes, heaviest first, as `stats["mode"]` numbers them.

        mass, mass_error : its share of the draws, and the Monte Carlo standard error of that
        expected_mass : its share as estimated before sampling, from its density and curvature
        crossings : how often the chains entered or left it
        description : what sets it apart
        """
        return describe_modes(self)

    @marks_unconverged
    def prior_posterior(self) -> pd.DataFrame:
        """Compare each parameter's prior with its posterior: the medians and 90% intervals.

        The prior's are those of the density within its bounds, before determinacy is imposed.
        `narrowing` is the share of the prior's interval width that the data removed.
        """
        priors = self.posterior.priors | self.posterior.follower_priors
        levels = [0.5, 0.05, 0.95]
        quantiles = {prior: prior.quantile(levels) for prior in set(priors.values())}
        before = [quantiles[prior] for prior in priors.values()]
        after = [
            np.quantile(draws[..., j], levels)
            for _, draws in chains_of(self)
            for j in range(draws.shape[2])
        ]
        columns = ["prior_median", "prior_q05", "prior_q95", "median", "q05", "q95"]
        index = pd.Index(list(priors), name="parameter")
        table = pd.DataFrame(np.hstack([before, after]), index, columns)
        table.insert(0, "prior", [prior.shape for prior in priors.values()])
        prior_width = table["prior_q95"] - table["prior_q05"]
        table["narrowing"] = 1 - (table["q95"] - table["q05"]) / prior_width
        return table

    @marks_unconverged
    def smoothed(self) -> "xr.Dataset":
        """Return the draws of every variable and every shock, on (draw, time).

        The variables include their steady state. A variable or shock that is itself called `draw`
        or `time` gets an underscore after its name.
        """
        import xarray as xr

        model, states = self.model, self.states
        paths = {name: states.variables[:, :, i] for i, name in enumerate(model.variables)}
        paths |= {name: states.shocks[:, :, i] for i, name in enumerate(model.shocks)}
        keys = {name: name for name in paths}
        for name in sorted(keys.keys() & {"draw", "time"}):
            while keys[name] in paths:
                keys[name] += "_"
            notify(f'"{name}" is the name of a dimension, so the model\'s is "{keys[name]}" here.')
        return xr.Dataset(
            {
                keys[name]: (("draw", "time"), path.copy(), {"long_name": model.long_names[name]})
                for name, path in paths.items()
            },
            {"draw": np.arange(len(states.chain)), "time": self.panel.data.index.rename("time")},
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit`, xarray and ArviZ read."""
        write_fit(self, path, overwrite)

    # What `results.protocol.Result` asks of a fit.
    _has_draws: ClassVar[bool] = True
    _kind: ClassVar[str] = "Bayesian estimation"

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self)

    @property
    def _verdict(self) -> Convergence:
        return self.convergence

    @property
    def _method(self) -> dict[str, str]:
        chains, draws, _ = self.draws.shape
        return {
            "Sampler": f"{self.settings.sampler}, seed {self.settings.seed}",
            "Draws": f"{chains} × {draws:,}, after {self.settings.warmup:,} of warm-up each",
            "State draws": f"{len(self.states.chain):,}",
        }

    @property
    def _estimates(self) -> dict[str, float]:
        means: dict[str, float] = {}
        for priors, draws in chains_of(self):
            means.update(zip(priors, draws.mean(axis=(0, 1)), strict=True))
        return means

    @property
    def _shock_paths(self) -> np.ndarray:
        return self.states.shocks


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a file that `estimate` or `Fit.save` wrote, in any release. It needs no other file.

    The log posterior is computed again at a few draws. If it differs from the stored one, the
    draws, states, panel and summary still open, and whatever would solve the model is refused.
    """
    if is_mode_file(path):
        raise FitError(
            f"{path}: this is a mode, which has no draws. Give a fit that `estimate` wrote, or "
            "open this with load_mode."
        )
    return Fit(**read_fit(path))
