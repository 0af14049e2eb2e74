"""The likelihood conditional on the first periods, in which the start's scale no longer matters.

A diffuse start has no natural unit, and the variance of lik_init=2 is in whatever units the states
have. Either one shifts the log-likelihood by an amount that says nothing of the model. The density
of the later periods, given enough of the first, is free of it.
"""

from dataclasses import replace

import numpy as np

from datarich.kernels import tape, tree_filter
from datarich.kernels.jit import Matrix, Vector
from datarich.model import Model
from datarich.model.model import description_of
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.likelihood import Likelihood

# A start is forgotten if making it this much wider moves the log-likelihood by less than that.
WIDER, NEGLIGIBLE = 100.0, 0.1


def log_likelihoods(
    posterior: Posterior, values: Matrix, presample: int, width: float = 1.0
) -> Vector:
    """At each row of `values`, given `presample` periods, with the start's sd times `width`."""
    layout = density_of(posterior).layout
    variance = layout.observation.start_variance * width**2
    layout = replace(
        layout,
        presample=presample,
        factor_equation=layout.factor_equation
        and replace(layout.factor_equation, presample=presample),
        observation=replace(layout.observation, start_variance=variance),
    )
    collapsed = density_of(posterior).likelihood_at(np.abs(values).min(axis=0)).collapsed
    likelihood = Likelihood(layout, np.isfinite(layout.data), collapsed)
    results = np.full(len(values), np.nan)
    for i, x in enumerate(np.ascontiguousarray(values)):
        if system := likelihood.system(x[likelihood.moving], likelihood.collapse(x)):
            roots, log_scale = system.diffuse
            status, value, _ = tree_filter.log_likelihood(
                *system.arrays, roots, log_scale + float(np.log(width)), False
            )
            results[i] = np.nan if status else value + system.log_constant
    return results


def presample_needed(posterior: Posterior, values: Matrix) -> int | None:
    """The least presample, from the panel's own up, that forgets the start at these `values`.

    It is None if half of the sample is not enough.
    """
    own = posterior.panel.presample
    if density_of(posterior).layout.start == "stationary":
        return own
    for periods in range(own, max(own, len(posterior.panel.data) // 2) + 1):
        usual, wider = (log_likelihoods(posterior, values, periods, x) for x in (1.0, WIDER))
        if np.abs(wider - usual).mean() < NEGLIGIBLE:
            return periods
    return None


def same_start(one: Model, other: Model) -> bool:
    """Whether they put one prior on the same first states, as variants of one model do."""
    starts = {(x.observation.start, x.observation.start_variance) for x in (one, other)}
    return len(starts) == 1 and _equations(one) == _equations(other)


def _equations(model: Model) -> set[int]:
    """A hash of each equation, whatever the parameters' values and the order of the file."""
    graph, roots = description_of(model).graph, [x.node for x in description_of(model).dynamic]
    hashes: dict[int, int] = {}
    for node in graph.below(roots):
        kind, a, b = graph.nodes[node]
        if kind < 0:
            hashes[node] = hash(repr((kind, a, b)))
        elif kind in (tape.ADD, tape.MULTIPLY):
            hashes[node] = hash((kind, *sorted([hashes[a], hashes[b]])))
        else:
            hashes[node] = hash((kind, hashes[a], hashes[b]))
    return {hashes[root] for root in roots}
