"""The search for modes under Student's t.

Every optimisation is given the same latent scales, from which the chains start too. Those mark the
few plain outliers and leave the other periods at 1, which keeps the speed of the tree filter. But
they favour the mode that they came from, so each mode is weighed with the scales integrated out.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from datarich.kernels.jit import Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import LEAST_MODE_DISTANCE
from datarich.posterior.posterior import Posterior
from datarich.sampling.sampler_search import SamplerSearch
from datarich.sampling.sweep import Sweeper
from datarich.statespace.likelihood import Likelihood
from datarich.statespace.smoother import smooth_everything
from datarich.statespace.stages.stage import Failure

# To find the outliers: the optimisations, and the Gibbs passes after each.
_ROUNDS, _PASSES = 3, 12
_MOST_PERIODS = 8  # that are marked as outlying
_OUTLYING = 1.8  # the least scale of an outlier
_WEIGHING_PASSES = (12, 12, 12, 12, 40)  # in each round of weighing a mode
_GRID = (np.arange(24) + 0.5) / 24  # the quantiles of its prior over which ν is integrated


def search_for(posterior: Posterior, sweeper: Sweeper) -> SamplerSearch:
    """Return the search that suits the posterior, with or without Student's t."""
    if sweeper.scales:
        return StudentSearch(posterior, sweeper, _outlying_scales(posterior, sweeper))
    return SamplerSearch(posterior, sweeper)


class Integrated(NamedTuple):
    """A point's density with the latent scales and the degrees of freedom ν integrated out."""

    values: Vector  # the parameters, with each ν at its conditional mean
    latent: Matrix  # the scales at the conditional means of the weights 1 / scale², (period, unit)
    log_density: float


class StudentSearch(SamplerSearch):
    """A mode's `log_density` is given the common scales, and its `log_mass` is not."""

    def optimise(
        self,
        values: Vector,
        guide: LocalMode | None = None,
        known: Sequence[LocalMode] = (),
        radius: float = LEAST_MODE_DISTANCE,
    ) -> LocalMode | None:
        mode = super().optimise(values, guide, known, radius)
        if mode is None or mode in known:
            return mode
        # Every mode gets the same random numbers, so that much of their noise cancels.
        rng = np.random.default_rng(0)
        point = self.integrated(mode.values, self.latent, _WEIGHING_PASSES[0], rng)
        for passes in _WEIGHING_PASSES[1:]:
            values = self._given(point.latent).improve(point.values, mode.precision)
            point = self.integrated(values, point.latent, passes, rng)
        return replace(mode, log_mass=mode.log_mass - mode.log_density + point.log_density)

    def integrated(
        self, values: Vector, latent: Matrix, passes: int, rng: np.random.Generator
    ) -> Integrated:
        """Integrate the scales and ν out at `values`, by Gibbs passes that start at `latent`.

        The scales go by Chib's (1995) identity at their mean weights, as if they were independent
        given the data. Each ν goes by quadrature over its prior.
        """
        layout = self._layout
        half = values[layout.degrees] / 2
        shape, rates = self._weight_conditionals(values, latent, passes, rng)
        scale = 1 / rates[passes // 4 :]
        log_count = np.log(len(scale))

        weights = shape * scale.mean(axis=0)
        latent = weights**-0.5
        given_data = special.logsumexp(stats.gamma.logpdf(weights, shape, scale=scale), axis=0)
        ratios = stats.gamma.logpdf(weights, half, scale=1 / half) - given_data + log_count
        target = self._given(latent).target(values)

        grid = np.array([prior.quantile(_GRID) for prior in layout.priors[layout.degrees]]).T / 2
        squares, dimensions = 2 * (1 / scale - half), 2 * (shape - half)
        here, *on_grid = (_log_t(squares, dimensions, x) for x in (half, *grid))
        gains = (special.logsumexp(on_grid - here, axis=1) - log_count).sum(axis=1)
        over_degrees = (special.logsumexp(gains, axis=0) - np.log(len(grid))).sum()
        values = values.copy()
        values[layout.degrees] = 2 * (special.softmax(gains, axis=0) * grid).sum(axis=0)
        log_density = target.value(target.position) + ratios.sum() + over_degrees
        return Integrated(values, latent, log_density)

    def _weight_conditionals(
        self, values: Vector, latent: Matrix, passes: int, rng: np.random.Generator
    ) -> tuple[Matrix, np.ndarray]:
        """Draw the states and the weights in turn, with the parameters fixed.

        Return the shapes (period, unit) and the rates (pass, period, unit) of the weights' gamma
        conditionals. The errors of collapsed series are left out, as in the rest of the search.
        """
        layout, collapse, step = self._layout, self._sweeper.collapse, self._sweeper.scales
        assert step
        seen = np.isfinite(layout.data) & ~collapse[:, None]
        likelihood = Likelihood(layout, seen, collapse, errors_in_state=layout.sharing)
        half = values[layout.degrees] / 2
        units = layout.volatility.student.of_series[layout.series]
        counted = (step.dimensions > 0) & ~np.isin(np.arange(len(half)), units[collapse])
        shape = half + np.where(counted, step.dimensions, 0) / 2
        rates = []
        for _ in range(passes):
            collapsed = likelihood.collapse(values, latent=latent)
            system = likelihood.system(values[likelihood.moving], collapsed)
            drawn = smooth_everything(system, rng)
            if system is None or isinstance(drawn, Failure):
                squares = np.ones(latent.shape)
            else:
                squares = step.squares(values, latent, system, drawn, rng)
            rates.append(half + np.where(counted, squares, 0) / 2)
            latent = np.sqrt(rates[-1] / rng.standard_gamma(shape))
        return shape, np.array(rates)

    def _given(self, latent: Matrix) -> SamplerSearch:
        search = SamplerSearch(self._posterior, self._sweeper, latent)
        search.block = self.block
        return search


def _log_t(squares: np.ndarray, dimensions: Matrix, half: Vector) -> np.ndarray:
    """Return Student's log density with ν = 2 `half`, up to a constant."""
    shape = half + dimensions / 2
    constant = special.gammaln(shape) - special.gammaln(half) + half * np.log(half)
    return constant - shape * np.log(half + squares / 2)


def _outlying_scales(posterior: Posterior, sweeper: Sweeper) -> Matrix:
    """Return latent scales (period, unit) that are 1 but for the plain outliers.

    Each round optimises given the scales, and then averages some Gibbs draws of their weights.
    """
    search = SamplerSearch(posterior, sweeper)
    rng = np.random.default_rng(0)
    values = search.from_prior(0.0, rng)
    for _ in range(_ROUNDS):
        values = search.improve(values)
        state = sweeper.first_state(search.fit_collapsed(values, rng), search.latent)
        weights = []
        for _ in range(_PASSES):
            state = sweeper.draw_series(state, rng)
            weights.append(state.latent**-2.0)
        scales = np.mean(weights[_PASSES // 3 :], axis=0) ** -0.5
        largest = scales.max(axis=1)
        least = max(_OUTLYING, np.sort(largest)[-_MOST_PERIODS:][0])
        outlying = (largest >= least)[:, None] & (scales > _OUTLYING)
        search = SamplerSearch(posterior, sweeper, np.where(outlying, scales, 1.0))
    return search.latent
