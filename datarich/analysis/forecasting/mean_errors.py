"""The sampling error of a mean that a transform removed, for bands in the data's own units.

A series is μ + z, where the model describes z. The panel holds the demeaned series, which is
z − d, where d is the sample mean of z. So the true z are the panel's cells plus d, and a path of
the series is its sample mean, less d, plus the model's path from those cells. Each path draws its
d as the mean of a sample that the model simulates.
"""

import numpy as np

from datarich.analysis.draws import Array, Draws
from datarich.kernels.jit import Indices
from datarich.panel.panel import estimated_panel
from datarich.panel.transforms import removes_mean
from datarich.posterior.filtering import smooth_shifted
from datarich.posterior.posterior import Posterior
from datarich.statespace.system import scales_of, shared_loadings


def mean_error_effects(
    draws: Draws, longer: Posterior, rows: Indices, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw one d for each draw, and return what it adds to the series `rows` of `longer`.

    Wherever a series has a value, its measurement error takes up the rest of d. The second result
    is what d adds to the `errors` of a `PanelPath`. Both are (draw, series, period).
    """
    space, panel = draws.space, draws.posterior.panel
    errors = np.zeros((len(draws), len(longer.panel.series), 1))
    effects = np.zeros((len(draws), len(rows), len(longer.panel.data)))
    shared = len(space.grouped) if shared_loadings(space).size else 0
    on_errors = np.zeros((len(draws), shared, len(longer.panel.data)))
    demeaned = np.array([removes_mean(one.transform) for one in panel.series.values()])
    if not demeaned.any():
        return effects, on_errors
    seen = estimated_panel(panel).data.notna().to_numpy()
    sample = space.simulate(len(seen), rng)
    deviations = sample.variables @ space.design.mT @ space.loadings.mT + sample.errors
    errors[:, : len(demeaned), 0] = demeaned * (deviations * seen).sum(axis=1) / seen.sum(axis=0)
    for i, (values, latent) in enumerate(zip(draws.values, scales_of(space).latent, strict=True)):
        moved, plain = (smooth_shifted(longer, values, latent, x) for x in (errors[i], 0.0))
        loadings = space.loadings[i, rows]
        change = moved.path.concepts - plain.path.concepts
        effects[i] = loadings @ change[:, : loadings.shape[1]].T
        on_errors[i] = moved.errors - plain.errors
    return effects - errors[:, rows], on_errors
