"""The search for modes under Student's t.

Every climb is under one set of scales, from which chains start too. It marks the few plain outliers
and leaves the other periods at 1, so that a climb keeps the speed of the tree filter. But those
favour the mode that they came from, so each peak is weighed with the scales integrated out.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import special, stats

from datarich.kernels.jit import Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.search import Search
from datarich.sampling.sweep import Sweeper
from datarich.statespace.likelihood import Failure, Likelihood

_ROUNDS, _PASSES, _MOST_PERIODS, _OUTLYING = 3, 12, 8, 1.8
_WEIGHING_PASSES = (12, 12, 12, 12, 40)
_GRID = (np.arange(24) + 0.5) / 24  # of the quantiles of ν
_found: "WeakKeyDictionary[Sweeper, Matrix]" = WeakKeyDictionary()


def search_for(sweeper: Sweeper) -> Search:
    if not sweeper.scales:
        return Search(sweeper)
    if sweeper not in _found:
        _found[sweeper] = _first_scales(sweeper)
    return ScaledSearch(sweeper, _found[sweeper])


class ScaledSearch(Search):
    """Its peaks have the heights of the common scales, and masses of their own."""

    def climb(
        self, values: Vector, guide: LocalMode | None, known: list[LocalMode]
    ) -> LocalMode | None:
        if (peak := super().climb(values, guide, known)) is None:
            return None
        # Every peak gets the same random numbers, so that much of their noise cancels.
        rng, values, latent = np.random.default_rng(0), peak.values, self.latent
        for number, passes in enumerate(_WEIGHING_PASSES):
            if number:
                values = Search(self._sweeper, latent).ascend(values, peak.precision)
            values, latent, height = self.integrated(values, latent, passes, rng)
        return peak._replace(log_mass=peak.log_mass - peak.height + height)

    def integrated(
        self, values: Vector, latent: Matrix, passes: int, rng: np.random.Generator
    ) -> tuple[Vector, Matrix, float]:
        """Values with each ν at its mean, the mean weights' scales, and the density without either.

        That is Chib's (1995) identity at those scales, as if they were independent given the data.
        """
        sweeper, layout, step = self._sweeper, self._layout, self._sweeper.scales
        assert step
        seen = np.isfinite(layout.data) & ~sweeper.collapse[:, None]
        likelihood, half = Likelihood(layout, seen, sweeper.collapse), values[layout.degrees] / 2
        units = layout.variances.units[layout.series]
        counted = (step.dimensions > 0) & ~np.isin(np.arange(len(half)), units[sweeper.collapse])
        shape, rates = half + counted * step.dimensions / 2, []
        for _ in range(passes):
            collapsed = likelihood.collapse(values, latent=latent)
            system = likelihood.system(values[likelihood.moving], collapsed)
            drawn = likelihood.smooth_standard(system, rng) if system else Failure.UNSOLVED
            squares = np.ones(latent.shape)
            if not isinstance(drawn, Failure):
                squares = step.squares(values, latent, drawn[0].concepts, drawn[1], rng)
            rates.append(half + np.where(counted, squares, 0) / 2)
            latent = np.sqrt(rates[-1] / rng.standard_gamma(shape))
        scale = 1 / np.array(rates[passes // 4 :])
        weights = shape * scale.mean(axis=0)
        given_data = special.logsumexp(stats.gamma.logpdf(weights, shape, scale=scale), axis=0)
        ratios = stats.gamma.logpdf(weights, half, scale=1 / half) - given_data + np.log(len(scale))
        target = Search(sweeper, weights**-0.5).target(values)
        priors, values = layout.priors[layout.degrees], values.copy()
        grid = np.array([prior.quantile(_GRID) for prior in priors]).T / 2
        squares = 2 * (1 / scale - half)
        here, *others = (_log_t(squares, 2 * (shape - half), x) for x in (half, *grid))
        gains = (special.logsumexp(others - here, axis=1) - np.log(len(scale))).sum(axis=1)
        values[layout.degrees] = 2 * (special.softmax(gains, axis=0) * grid).sum(axis=0)
        over_degrees = (special.logsumexp(gains, axis=0) - np.log(len(grid))).sum()
        return values, weights**-0.5, target.value(target.position) + ratios.sum() + over_degrees


def _log_t(squares: np.ndarray, dimensions: Matrix, half: Vector) -> np.ndarray:
    """Student's log density with ν = 2 `half`, up to a constant."""
    shape = half + dimensions / 2
    constant = special.gammaln(shape) - special.gammaln(half) + half * np.log(half)
    return constant - shape * np.log(half + squares / 2)


def _first_scales(sweeper: Sweeper) -> Matrix:
    """In turns, climb under the scales and average some draws of their weights."""
    search, rng = Search(sweeper), np.random.default_rng(0)
    values = search.from_prior(0.0, rng)
    for _ in range(_ROUNDS):
        values = search.ascend(values)
        point, filled = search.with_collapsed(values, rng), sweeper.first_filled(search.latent)
        weights = []
        for _ in range(_PASSES):
            point, filled = sweeper.draw_series(point, filled, rng)
            weights.append(sweeper.split(filled)[1] ** -2.0)
        scales = np.mean(weights[_PASSES // 3 :], axis=0) ** -0.5
        largest = scales.max(axis=1)
        least = max(_OUTLYING, np.sort(largest)[-_MOST_PERIODS:][0])
        outlying = (largest >= least)[:, None] & (scales > _OUTLYING)
        search = Search(sweeper, np.where(outlying, scales, 1.0))
    return search.latent
