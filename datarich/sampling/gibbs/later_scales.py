"""Draw the latent scales of Student's t for the periods that an update adds."""

import numpy as np

from datarich.kernels.jit import Matrix
from datarich.posterior.posterior import Posterior, density_of
from datarich.sampling.gibbs.scale_step import ScaleStep
from datarich.statespace.smoother import smooth_everything
from datarich.statespace.stages.stage import Failure

PASSES = 10  # for each draw
WARM_UP = 100


def draw_later_scales(
    posterior: Posterior, values: Matrix, latent: np.ndarray, first: int, rng: np.random.Generator
) -> np.ndarray:
    """Return `latent` (draw, period, unit), with its periods from `first` on drawn anew.

    Each row of `values` has a draw's parameters, which stay fixed. Its Gibbs passes start from the
    scales at which those of the row before it ended.
    """
    density = density_of(posterior)
    step = ScaleStep(density.layout, hold_degrees=True)
    latent = latent.copy()
    later = np.ones(latent[0, first:].shape)
    for i, (x, scales) in enumerate(zip(np.ascontiguousarray(values), latent, strict=True)):
        likelihood = density.likelihood_with_errors(x)
        scales[first:] = later
        for _ in range(PASSES if i else WARM_UP):
            system = likelihood.system(x[likelihood.moving], likelihood.collapse(x, None, scales))
            drawn = smooth_everything(system, rng)
            if system is None or isinstance(drawn, Failure):
                break  # the caller's own smoothing names the cause
            _, new = step.draw(x, scales, system, drawn, rng)
            scales[first:] = new[first:]
        later = scales[first:]
    return latent
