"""Draws from a posterior: what the sampler hands to the analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Indices, Matrix
from datarich.sampling.mixture import Mixture
from datarich.sampling.posterior import Posterior
from datarich.sampling.settings import Settings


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
    # The modes that stats["mode"] numbers. A fit of format version 1 has neither.
    _modes: Mixture | None = field(default=None, kw_only=True)

    @property
    def _labels(self) -> Indices:
        """Each draw's mode, (chain, draw)."""
        return self.stats.get("mode", np.zeros(self.draws.shape[:2], dtype=np.int64))

    @property
    def state_parameters(self) -> Matrix:
        """The parameters that belong to each state draw, (count, parameter)."""
        return self.draws[self.states.chain, self.states.draw]
