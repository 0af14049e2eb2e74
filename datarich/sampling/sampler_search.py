"""The search for modes as the sampler runs it, and the points from which its chains start."""

from collections.abc import Mapping

import numpy as np

from datarich.errors import EstimationError, SolutionError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import covariance_of
from datarich.modes.search import NoStart, Search
from datarich.posterior.default_priors import file_starts, innovation_sd, never_solved
from datarich.posterior.posterior import Posterior, density_of
from datarich.priors import SUPPORT
from datarich.sampling.sweep import Sweeper, pooled_loadings
from datarich.statespace.likelihood import Likelihood
from datarich.statespace.smoother import smooth
from datarich.statespace.stages.stage import Failure

_ERROR_AR, _ERROR_SD = 0, 1  # columns of the series' table
_FIRST_TAIL = 0.1  # first starts stay out of this much of each tail of a prior


class SamplerSearch(Search):
    """Search with the Jacobian, on the series that are not collapsed.

    The parameters of the collapsed series are fitted afterwards, by least squares. The `latent`
    scales of Student's t, (period, unit), stay fixed: by default at 1.
    """

    def __init__(
        self, posterior: Posterior, sweeper: Sweeper, latent: Matrix | None = None
    ) -> None:
        layout = sweeper.layout
        if latent is None:
            latent = np.ones((layout.data.shape[1], len(layout.volatility.student.names)))
        seen = np.isfinite(layout.data) & ~sweeper.collapse[:, None]
        likelihood = Likelihood(
            layout, seen, sweeper.collapse, latent_periods=(latent != 1).any(axis=1)
        )
        collapsed = likelihood.collapse(np.zeros(len(layout.names)), latent=latent)
        # A pooled prior needs all its loadings. With some left out, the rest count as independent.
        pooled = np.isin(pooled_loadings(layout), likelihood.moving)
        joint_priors = bool(len(pooled) and pooled.all())
        super().__init__(likelihood, likelihood.moving, collapsed, joint_priors=joint_priors)
        self.latent = latent
        self._posterior = posterior
        self._sweeper = sweeper
        self._layout = layout

    def centre(self) -> Vector:
        """Return the model file's starting values, with moderate measurement errors.

        Other parameters, and any whose value lies outside its prior, are at their prior medians.
        """
        layout = self._layout
        medians = np.array([prior.quantile(0.5) for prior in layout.priors], dtype=float)
        values = medians.copy()
        for j, (row, column) in enumerate(
            zip(layout.rows, layout.columns, strict=True), layout.deep
        ):
            if column == _ERROR_AR:
                values[j] = 0.5
            elif column == _ERROR_SD:
                values[j] = 0.5 * innovation_sd(layout.data[row])
            elif not layout.used[row, _ERROR_SD] and medians[j] == 0:
                # With no loading, an error-free series would be singular.
                values[j] = layout.priors[j].quantile(0.7)
        starts = file_starts(self._posterior.model)
        for j, name in enumerate(layout.names):
            values[j] = starts.get(name, values[j])
        return np.where(self._inside_priors(values), values, medians)

    def first_start(self, around: Vector, share: float, rng: np.random.Generator) -> Vector:
        """Return a `dispersed` point, or raise the error that tells the user why there is none."""
        try:
            return self.dispersed(around, share, rng, _FIRST_TAIL)
        except NoStart as error:
            examples = error.examples
        for failure in (Failure.SINGULAR, Failure.UNIT_ROOT):
            if failure in examples:
                density = density_of(self._posterior)
                raise EstimationError(density.explain(failure, examples[failure]))
        theta = around[: self._layout.deep]
        raise SolutionError(never_solved(self._posterior.model, self._layout.linearisation, theta))

    def from_prior(self, share: float, rng: np.random.Generator) -> Vector:
        """Return the centre with a `share` drawn from the prior, and the series fitted to that."""
        return self._fit_series(self.first_start(self.centre(), share, rng), self.block, rng)

    def from_earlier(self, draw: Mapping[str, float], rng: np.random.Generator) -> Vector:
        """Return a start at an earlier fit's draw. Series that it lacks are fitted to the rest."""
        earlier = np.array([draw.get(name, np.nan) for name in self._layout.names])
        usable = self._inside_priors(earlier)
        values = self.first_start(np.where(usable, earlier, self.centre()), 0.0, rng)
        return self._fit_series(values, np.flatnonzero(~usable), rng)

    def overdispersed(self, mode: LocalMode, rng: np.random.Generator) -> Vector:
        """Return a chain's start around a mode, farther out than a posterior draw would be."""
        values = mode.values
        target = self.target(values)
        centre = target.position
        least = target.value(centre) - 10 - 2 * len(centre)
        factor = np.linalg.cholesky(covariance_of(mode.precision))
        for spread in 1.5 * 0.9 ** np.arange(60):
            position = centre + spread * (factor @ rng.standard_normal(len(centre)))
            if target.value(position) > least:
                values = target.values_at(position)
                break
        return self.fit_collapsed(values, rng)

    def fit_collapsed(self, values: Vector, rng: np.random.Generator) -> Vector:
        """Return `values` with the collapsed series fitted by least squares."""
        return self._fit_series(values, self._sweeper.collapsed_parameters, rng)

    def _fit_series(self, values: Vector, chosen: Indices, rng: np.random.Generator) -> Vector:
        """Set the series' parameters among `chosen` by least squares on draws of the states.

        Eight draws are averaged. With one, a weakly measured state could give its loadings the
        wrong sign, and a chain would never leave that.
        """
        if not len(chosen):
            return values
        likelihood, series = self.likelihood, self._sweeper.series
        for _ in range(2):
            system = likelihood.system(values[likelihood.moving], self.collapsed)
            if system is None:
                break
            paths = [smooth(system, rng) for _ in range(8)]
            fitted = [
                series.least_squares(values, path.concepts, self.latent)
                for path in paths
                if not isinstance(path, Failure)
            ]
            if fitted:
                values = values.copy()
                values[chosen] = np.mean(fitted, axis=0)[chosen]
        return values

    def _inside_priors(self, values: Vector) -> np.ndarray:
        low, high = self._layout.prior_table[:, SUPPORT].T
        return (low < values) & (values < high)
