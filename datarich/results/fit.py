"""A fit: the draws from a posterior, and the questions they answer."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import Finding
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, notify
from datarich.results.methods import Analyses, FromAnalysis
from datarich.results.mode_table import describe_modes
from datarich.sampling import Sample
from datarich.sampling.convergence import Convergence, assess, summarise
from datarich.sampling.sample import chains_of
from datarich.storage.fit_file import read_fit, write_fit
from datarich.storage.mode_file import is_mode_file

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Sample, Analyses):
    """What `estimate` and `load_fit` return.

    `name` labels the fit in tables and figures, and is the panel's unless another is given.
    `sampler_state` is what a resumed run needs to draw more. The methods from `impulse_responses`
    to `screen` are the functions of `datarich.analysis`, with the fit as their first argument.
    """

    # None until the checks are made: the files of earlier releases do not hold them.
    _findings: tuple[Finding, ...] | None = field(default=None, kw_only=True)

    marginal_likelihood = FromAnalysis()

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

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self)

    @marks_unconverged
    def summary(self) -> pd.DataFrame:
        """By parameter: mean, sd, q05, q95, ess, rhat, geweke, ess_tail. Warns if not converged."""
        return self._summary.copy()

    @marks_unconverged
    def modes(self) -> pd.DataFrame:
        """A row for each mode of the posterior, heaviest first, as `stats["mode"]` numbers them.

        mass, mass_error : its share of the draws, and the Monte Carlo standard error of that
        expected_mass : its share as estimated before sampling, from its height and width
        crossings : how often the chains entered or left it
        description : what sets it apart
        """
        return describe_modes(self)

    @marks_unconverged
    def prior_posterior(self) -> pd.DataFrame:
        """By parameter, the prior's shape, median and 90% interval beside the posterior's.

        The prior's are those of the density within its bounds, before determinacy is imposed.
        `narrowing` is the share of the prior's interval width that the data removed.
        """
        named = self.posterior.priors | self.posterior.follower_priors
        priors, points = list(named.values()), [0.5, 0.05, 0.95]
        each = [x for _, draws in chains_of(self) for x in np.moveaxis(draws, 2, 0)]
        quantiles = {prior: prior.quantile(points) for prior in set(priors)}
        before = np.reshape([quantiles[prior] for prior in priors], (-1, 3))
        after = np.reshape([np.quantile(x, points) for x in each], (-1, 3))
        columns = ["prior_median", "prior_q05", "prior_q95", "median", "q05", "q95"]
        index = pd.Index(list(named), name="parameter")
        table = pd.DataFrame(np.hstack([before, after]), index, columns)
        table.insert(0, "prior", [prior.shape for prior in priors])
        table["narrowing"] = 1 - (after[:, 2] - after[:, 1]) / (before[:, 2] - before[:, 1])
        return table

    @marks_unconverged
    def smoothed(self) -> "xr.Dataset":
        """Draws of every variable, steady state included, and of every shock, on (draw, time).

        One that is itself called `draw` or `time` gets an underscore after its name.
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


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read a file that `estimate` or `Fit.save` wrote. It needs no other file."""
    if is_mode_file(path):
        raise FitError(
            f"{path}: this is a mode, which has no draws. Give a fit that `estimate` wrote, or "
            "open this with load_mode."
        )
    return Fit(**read_fit(path))
