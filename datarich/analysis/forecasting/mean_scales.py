"""Student's scales after the sample, as the mean of a forecast takes them.

Leading components give the future shocks a mean, which their scales multiply. With no conditions, a
forecast's mean is linear in those scales, so it is exact with each scale at its own mean.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from datarich.analysis.draws import Draws
from datarich.statespace.system import scales_of, with_latent_scales


def with_mean_scales(draws: Draws, periods: int) -> Draws:
    """Return the draws with the latent scales of later periods at their means, up to `periods`."""
    if not draws.posterior.scale_names:
        return draws
    scales = scales_of(draws.space)
    half = scales.degrees[:, None] / 2
    means = np.sqrt(half) * special.poch(half, -0.5)  # of 1 / √w, for w ~ Gamma(ν/2, rate ν/2)
    later = means.repeat(max(periods - scales.latent.shape[1], 0), axis=1)
    latent = np.concatenate([scales.latent, later], axis=1)
    return replace(draws, space=with_latent_scales(draws.space, latent))
