"""Updates of a fit on newer data: the same parameter draws, with the states drawn again."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from datarich.analysis.draws import (
    Array,
    Draws,
    Point,
    Source,
    cache_of,
    once,
    parameter_draws,
    quietly,
    spread,
)
from datarich.analysis.forecasting.paths import draws_for, usual_paths
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import whole
from datarich.kernels.jit import Indices
from datarich.panel.panel import Panel, estimated_panel, imputation_variances_in
from datarich.panel.vintages.newer import PanelMerge, merge_newer
from datarich.panel.vintages.updates import Updater
from datarich.posterior.filtering import drawn_path
from datarich.posterior.posterior import Posterior, with_later_data
from datarich.sampling.gibbs.later_scales import draw_later_scales
from datarich.sampling.sample import (
    Sample,
    StateDraws,
    history_of,
    sampler_state_of,
    with_sampler_state,
)
from datarich.statespace.system import scales_of

Updated = TypeVar("Updated", Sample, Point)


def _forecast_choice(draws: Draws) -> tuple[Indices, Array]:
    """Return the positions of the draws that a default forecast uses, and their shares in it."""
    pairs = usual_paths(draws.posterior.panel) // 2
    chosen, counts = np.unique(draws_for(len(draws), pairs), return_counts=True)
    return chosen, counts / pairs


def forecast_draws(source: Source) -> tuple[Draws, Array]:
    """Return the draws behind a forecast's mean, and each one's share in that mean."""
    draws = parameter_draws(source)
    chosen, shares = _forecast_choice(draws)
    return draws.take(chosen), shares


def read_newer(source: Source, newer: Any, truncate: bool = False) -> tuple[Updater, PanelMerge]:
    """Read a user's newer data. Return the panel's fitted transforms, and the merged raw values."""
    posterior = parameter_draws(source).posterior
    merger = merge_newer(posterior.panel, newer, posterior.model.observation, truncate)
    return Updater(posterior.panel, merger.periods), merger


def on_panel(posterior: Posterior, panel: Panel) -> Posterior:
    """Return the same model and priors on a panel with newer data."""
    with quietly():
        return with_later_data(posterior, panel)


def scales_on(source: Source, draws: Draws, panel: Panel) -> Array:
    """Return the latent scales (draw, period, scale) of the `forecast_draws` on a newer panel.

    A fit's are drawn for all periods after its estimation, from a stream of their own, so that
    `update` and `news` agree however the data arrived. At fixed parameters they are given, or else
    are 1.
    """
    latent = scales_of(draws.space).latent
    padding = (0, 0), (0, len(panel.data) - latent.shape[1]), (0, 0)
    latent = np.pad(latent, padding, constant_values=1.0)
    first = len(estimated_panel(panel).data)
    if draws.kind != "joint" or not latent[:, first:].size:
        return latent

    def draw() -> Array:
        posterior = on_panel(draws.posterior, panel)
        return draw_later_scales(posterior, draws.values, latent, first, np.random.default_rng(0))

    key = "scales", panel.data.to_numpy().tobytes(), imputation_variances_in(panel).tobytes()
    return once(source, key, draw)


@marks_unconverged
def update(source: Updated, newer: Any, *, seed: int = 0) -> Updated:
    """Bring a fit or a mode up to date with newer data, with no new estimation.

    Returns a result of the same kind, with the same parameters and the newer panel. A fit's states
    are drawn again.

    `newer` is a panel, a panel file, or one or more data files or DataFrames with columns that the
    fit's panel read. A value that they give is new or revised. A blank or absent cell changes
    nothing, unless it is blank between values of its series, which withdraws the old one. The
    result's `panel.changes` counts each kind by series.

    Means, trends, components and factors stay as they were fitted. A period of which only some
    months are known counts, with an error variance of its own. Latent scales stay too, and a fit
    draws those of the new periods given their data.
    """
    cache_of(source)  # which refuses what is no source
    fitted, merger = read_newer(source, newer)
    return on_other_data(source, fitted.updated(merger), seed)


def as_of(source: Updated, older: Any, seed: int) -> Updated:
    """Return a result on `older` data. Unlike an update, it drops any values after theirs."""
    fitted, merger = read_newer(source, older, truncate=True)
    return on_other_data(source, fitted.updated(merger), seed)


def on_other_data(source: Updated, panel: Panel, seed: int) -> Updated:
    """Return a result with the same parameters, on an update of its panel."""
    rng = np.random.default_rng(whole("seed", seed, 0, 2**63 - 1))
    draws, _ = forecast_draws(source)
    posterior = on_panel(draws.posterior, panel)
    latent = scales_on(source, draws, posterior.panel)
    if isinstance(source, Point):
        scales = None if source.latent is None else latent[0]
        return replace(source, posterior=posterior, latent=scales)

    histories = [
        history_of(posterior, *drawn_path(posterior, values, scales, rng))
        for values, scales in zip(draws.values, latent, strict=True)
    ]
    every = parameter_draws(source)
    chosen, _ = _forecast_choice(every)
    kept = spread(len(source.states.chain), len(every))[chosen]
    parts = map(np.array, zip(*histories, strict=True))
    updated = replace(
        source,
        posterior=posterior,
        states=StateDraws(source.states.chain[kept], source.states.draw[kept], *parts),
        followers=source.followers[kept] if posterior.follower_priors else np.zeros((len(kept), 0)),
        state_scales=latent,
    )
    # An update cannot be resumed, so of the sampler's state it keeps only the modes.
    modes = {key: x for key, x in sampler_state_of(source).items() if key.startswith("modes/")}
    return with_sampler_state(updated, modes)
