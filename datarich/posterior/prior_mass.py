"""The prior's mass on the region with a unique stable solution and valid correlations."""

import math

import numpy as np

from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.error_groups import CORRELATION_PRIOR
from datarich.statespace.system import solved

BATCH, MOST_DRAWS = 2000, 40_000
WANTED_ERROR = 0.02  # of the share's log


def determinacy_mass(posterior: Posterior, rng: np.random.Generator) -> tuple[float, float]:
    """Return the prior probability of a unique stable solution, and the standard error of its log.

    Priors that a user states for the errors' correlations are truncated too, to where those make a
    correlation matrix. Their default prior already allows for that.
    """
    layout = density_of(posterior).layout
    groups = layout.groups
    deep, correlations = layout.priors[: layout.deep], layout.priors[layout.correlations]
    if set(correlations) == {CORRELATION_PRIOR} and not groups.stated:
        correlations = ()
    if not deep and not correlations:
        return 1.0, 0.0
    allowed, error = 0, math.inf
    for count in range(BATCH, MOST_DRAWS + 1, BATCH):
        for x in np.column_stack([prior.draw(rng, BATCH) for prior in deep + correlations]):
            if correlations and groups.root(x[len(deep) :]) is None:
                continue
            allowed += solved(layout.linearisation, x[: len(deep)]) is not None
        if allowed:
            # No failure among the draws does not show that there is none in the prior.
            error = math.sqrt(max(count - allowed, 1) / (count * allowed))
        if error <= WANTED_ERROR:
            break
    return allowed / count, error
