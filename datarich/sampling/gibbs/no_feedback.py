"""Draw the parameters of the series that have no feedback, given the states.

Theirs is a *cut* posterior: for each draw of the states, a draw from their posterior given those
states. One Gibbs pass for each would lag behind the states (Plummer, 2015), so each gets a
short chain of its own, which starts where the one before it ended.
"""

from collections.abc import Iterable

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.posterior.posterior import Posterior, density_of
from datarich.sampling.gibbs.series_step import SeriesStep

PASSES, FIRST_PASSES = 6, 30


def draw_no_feedback(
    posterior: Posterior, concepts: Iterable[Matrix], rng: np.random.Generator
) -> Matrix:
    """Return a row of parameters for each draw of the concepts, which is (periods, concepts)."""
    density = density_of(posterior)
    step = SeriesStep(density.no_feedback)
    values = density.no_feedback_medians
    rows: list[Vector] = []
    for paths in concepts:
        if len(values):
            for _ in range(PASSES if rows else FIRST_PASSES):
                values = step.draw(values, paths, rng)
        rows.append(values)
    return np.array(rows)
