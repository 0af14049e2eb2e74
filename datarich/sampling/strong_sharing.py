"""Which modes have strongly shared errors, and which of them the sampler must allow for.

Where errors share much with the factors, a factor can move a series through a shock or through its
error. Those trade off along curved ridges, with many maxima. A chain passes freely between most of
them, but no linear map takes one to another. So they are sampled as one *strong* mode.

The two routes can also cancel in the series' means, and leave only a correlation between the
errors. If the errors are correlated, a strong mode then exists whatever the factors say, beside the
*weak* modes that share little. Chains seldom cross between the two kinds of mode, and Laplace's
approximation cannot weigh them. Warm-up does that by `annealing`.
"""

import math

import numpy as np
from scipy.special import logsumexp

from datarich.kernels import densities
from datarich.kernels.jit import Matrix, Vector
from datarich.modes.local_modes import LocalMode
from datarich.modes.mixture import LOG_MASS_RANGE, Mixture
from datarich.posterior.parameters import ParameterLayout
from datarich.sampling.stopping import WEIGHTY
from datarich.statespace.factors import SCALE_PRIOR

_MOST_DETERMINED = 60  # loadings of errors on the factors, beyond which sharing is strong
_HIGH_QUANTILE = 0.9  # of the scales' prior, at which the search looks for a strong mode
# How far Laplace's approximation may misjudge a strong mode, in log points for each of the factors'
# loadings. On the bundled data it is too low by 0.07.
_LAPLACE_ERROR = 0.15


def is_strong(layout: ParameterLayout, values: Vector) -> bool:
    """Return whether the data determine many of the errors' loadings, at these parameters."""
    equation = layout.factor_equation
    if not (equation and layout.sharing.any()):
        return False
    scale = values[layout.factor_parameters][equation.shared.start]
    return equation.determined(equation.shared, scale) > _MOST_DETERMINED


def strong_modes(layout: ParameterLayout, mixture: Mixture) -> np.ndarray:
    """Return whether each mode of a mixture is strong at its centre."""
    priors, values = layout.prior_table[mixture.block], np.zeros((len(mixture), len(layout.names)))
    values[:, mixture.block] = [densities.constrain(priors, x)[0] for x in mixture.centres]
    return np.array([is_strong(layout, x) for x in values])


def has_both_kinds(strong: np.ndarray) -> bool:
    """Return whether there are both strong and weak modes, given which are strong."""
    return bool(strong.any() and not strong.all())


def high_scales(layout: ParameterLayout) -> dict[int, float]:
    """Return high values of τ and κ by position, or nothing if no mode can be strong."""
    equation = layout.factor_equation
    if not equation:
        return {}
    first, high = layout.factor_parameters.start, float(SCALE_PRIOR.quantile(_HIGH_QUANTILE))
    if not is_strong(layout, np.full(len(layout.names), high)):
        return {}
    return {first + equation.signal.start: high, first + equation.shared.start: high}


def contenders(
    layout: ParameterLayout, modes: list[LocalMode]
) -> tuple[list[LocalMode], list[LocalMode]]:
    """Split modes, which come heaviest first, into the weak and the strong.

    One list is left empty if its first mode is too light for Laplace's error to explain.
    """
    strong = [mode for mode in modes if is_strong(layout, mode.values)]
    weak = [mode for mode in modes if mode not in strong]
    if not (weak and strong):
        return weak, strong
    reach = _LAPLACE_ERROR * len(layout.names[layout.factor_parameters])
    lead = strong[0].log_mass - weak[0].log_mass
    return weak if lead < reach else [], strong if -lead < reach else []


def weigh(strong: np.ndarray, bounds: Matrix) -> Vector:
    """Return the modes' log masses, from a lower and an upper bound on each. Some may be −inf.

    A kind of mode gets no mass if the bounds leave it less than 1%. Otherwise it gets enough for
    the stopping rule to require that the chains visit it.
    """
    lower, upper = np.sort(bounds, axis=1).T
    log_masses = np.where(upper >= lower.max() - LOG_MASS_RANGE, lower, -math.inf)
    for kind in (strong, ~strong):
        others = logsumexp(lower[~kind])
        if logsumexp(upper[kind]) - others < math.log(WEIGHTY):
            log_masses[kind] = -math.inf
        else:
            first = np.argmax(np.where(kind, upper, -math.inf))
            log_masses[first] = max(lower[first], others + math.log(2 * WEIGHTY))
    return log_masses
