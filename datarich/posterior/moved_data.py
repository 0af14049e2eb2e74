"""The smoother on other values of a panel's cells, with no new posterior."""

from copy import copy

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels.jit import Matrix, Vector
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.likelihood import Failure, Path


def smooth_moved(
    posterior: Posterior,
    values: Vector,
    latent: Matrix,
    moves: Matrix | float,
    rng: np.random.Generator | None = None,
) -> Path:
    """As `Posterior.smooth`, with `moves` (series, period) added to the panel's data."""
    if not np.any(moves):
        return posterior.smooth(values, rng, latent)
    layout, likelihood = (
        density_of(posterior).layout,
        copy(density_of(posterior).likelihood_at(values)),
    )
    data = layout.data + np.asarray(moves)[layout.series]
    likelihood._data = data[likelihood.arrangement.explicit]
    collapsed = likelihood.collapse(values, data, density_of(posterior).latent_scales(latent))
    system = likelihood.system(values[likelihood.moving], collapsed)
    path = Failure.UNSOLVED if system is None else likelihood.smooth(system, rng)
    if isinstance(path, Failure):
        raise EstimationError(density_of(posterior).explain(path, values))
    return path
