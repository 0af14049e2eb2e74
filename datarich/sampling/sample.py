"""Draws from a posterior: what the sampler hands to the analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix
from datarich.model import Model
from datarich.modes.mixture import Mixture
from datarich.panel import Panel
from datarich.posterior.posterior import Posterior, density_of
from datarich.priors import Prior
from datarich.sampling.settings import Settings
from datarich.statespace.likelihood import Path, System


class StateDraws(NamedTuple):
    """Histories of the model. Each is drawn given the parameter draw at its `chain` and `draw`."""

    chain: Indices  # (count,)
    draw: Indices  # (count,)
    initial: Matrix  # (count, lagged variables): `Path.initial`
    innovations: np.ndarray  # (count, periods, shocks): `Path.innovations`
    variables: np.ndarray  # (count, periods, declared variables), with the steady state
    shocks: np.ndarray  # (count, periods, shocks), in the model's units


@dataclass(frozen=True, eq=False)
class Sample:
    """The draws after warm-up, with about 1,000 state draws spread evenly over them."""

    posterior: Posterior
    settings: Settings
    draws: np.ndarray  # (chain, draw, parameter), in the order of `posterior.names`
    stats: Mapping[str, np.ndarray]  # (chain, draw) each, under ArviZ's names
    states: StateDraws
    name: str = ""
    sampler_state: Mapping[str, np.ndarray] = field(default_factory=dict)
    # For each state draw, a draw of the parameters in `posterior.follower_priors`.
    followers: Matrix = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)
    # For each state draw, the latent scales (period, `posterior.scale_names`) that it was given.
    state_scales: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0)), kw_only=True)
    # The modes that stats["mode"] numbers. A fit of format version 1 has neither.
    _modes: Mixture | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not self.name:
            object.__setattr__(self, "name", self.panel.name)

    @property
    def model(self) -> Model:
        return self.posterior.model

    @property
    def panel(self) -> Panel:
        return self.posterior.panel

    @property
    def state_parameters(self) -> Matrix:
        """The parameters that belong to each state draw, (count, parameter)."""
        return self.draws[self.states.chain, self.states.draw]


def history_of(posterior: Posterior, system: System, path: Path) -> tuple[np.ndarray, ...]:
    """One draw's part of the last four fields of `StateDraws`."""
    model, at = (
        posterior.model,
        density_of(posterior).layout.linearisation.coefficients(system.model[0]),
    )
    steady = at.steady[: len(model.variables)]
    variables = path.variables[:, : len(steady)] + (np.log(steady) if model.loglinear else steady)
    return path.initial, path.innovations, variables, path.innovations @ at.shock_factor.T


def modes_of(sample: Sample) -> tuple[Indices, Mixture | None]:
    """Each draw's mode, (chain, draw); and those modes, if the sample has a record of them."""
    return sample.stats.get("mode", np.zeros(sample.draws.shape[:2], np.int64)), sample._modes


def chains_of(sample: Sample) -> Iterator[tuple[Mapping[str, Prior], np.ndarray]]:
    """The priors and the draws (chain, draw, parameter) of the sampler, then of any followers."""
    yield sample.posterior.priors, sample.draws
    if priors := sample.posterior.follower_priors:
        # An update keeps only some state draws, and so not always as many from each chain.
        each = [sample.followers[sample.states.chain == k] for k in range(len(sample.draws))]
        yield priors, np.stack([own[: min(map(len, each))] for own in each])
