"""Draws from a posterior, as the sampler hands them to the analysis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Model
from datarich.modes.mixture import Mixture
from datarich.panel import Panel
from datarich.posterior.posterior import Posterior, density_of
from datarich.priors import Prior
from datarich.sampling.settings import Settings
from datarich.statespace.likelihood import System
from datarich.statespace.stages.stage import Path

# A sampler's state has this array if its one mode stands for many maxima: see `strong_sharing`.
RUGGED = "modes/rugged"


class StateDraws(NamedTuple):
    """Draws of the states and shocks from the simulation smoother.

    Each is drawn given one draw of the parameters. The first axis of every array counts them.
    """

    chain: Indices
    """The chain of the parameter draw that each state draw is given, (count,)."""
    draw: Indices
    """The number of that parameter draw in its chain, (count,)."""
    initial: Matrix
    """The lagged variables before the sample, as deviations, (count, lagged variables).

    With `lik_init=2` it holds all the variables in the first period.
    """
    innovations: np.ndarray
    """The shocks, orthogonal and of unit variance before any scaling, (count, periods, shocks)."""
    variables: np.ndarray
    """The declared variables, steady state included, (count, periods, variables)."""
    shocks: np.ndarray
    """The shocks in the model's units, (count, periods, shocks)."""


class History(NamedTuple):
    """One draw of the states and shocks: a row of the `StateDraws` fields of the same names."""

    initial: Vector
    innovations: Matrix
    variables: Matrix
    shocks: Matrix


@dataclass(frozen=True, eq=False)
class Sample:
    """The draws after warm-up, with about 1,000 state draws spread evenly over them."""

    posterior: Posterior
    """The posterior that was sampled."""
    settings: Settings
    """The sampler, the length of the run and its seed."""
    draws: np.ndarray
    """The parameters, (chain, draw, parameter), in the order of `posterior.names`."""
    stats: Mapping[str, np.ndarray]
    """The sampler's statistics, such as `lp` and `diverging`, each (chain, draw).

    They have ArviZ's names. `mode` gives each draw's row in `fit.modes()`.
    """
    states: StateDraws
    """The draws of the states and shocks."""
    name: str = ""
    """The label in tables and figures. By default it is the panel's name."""
    followers: Matrix = field(default_factory=lambda: np.zeros((0, 0)), kw_only=True)
    """The parameters of the series that are drawn given the states, (state draw, parameter).

    They are in the order of `posterior.follower_priors`.
    """
    state_scales: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0)), kw_only=True)
    """Under Student's t, the latent scales that each state draw is given.

    The axes are (state draw, period, `posterior.scale_names`).
    """
    # What a resumed run needs; see `sampler_state_of`.
    _sampler_state: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    # The modes that stats["mode"] numbers. A fit of format version 1 has neither.
    _modes: Mixture | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not self.name:
            object.__setattr__(self, "name", self.panel.name)

    @property
    def model(self) -> Model:
        """The model that was estimated."""
        return self.posterior.model

    @property
    def panel(self) -> Panel:
        """The panel that it was estimated on, under the model file's options."""
        return self.posterior.panel

    @property
    def state_parameters(self) -> Matrix:
        """The parameters that each state draw is given, (state draw, parameter)."""
        return self.draws[self.states.chain, self.states.draw]


AnySample = TypeVar("AnySample", bound=Sample)


def sampler_state_of(sample: Sample) -> Mapping[str, np.ndarray]:
    """Return the arrays that a resumed run needs, under the names of `storage.run_arrays`."""
    return sample._sampler_state


def with_sampler_state(
    sample: AnySample, arrays: Mapping[str, np.ndarray], modes: Mixture | None = None
) -> AnySample:
    """Return a copy that holds these arrays, and `modes` in place of its own if they are given."""
    if modes is None:
        modes = sample._modes
    return replace(sample, _sampler_state=arrays, _modes=modes)


class SampleModes(NamedTuple):
    """The modes that a sample's draws lie in."""

    labels: Indices  # each draw's mode, (chain, draw)
    mixture: Mixture | None  # None if the sample has no record of its modes


def modes_of(sample: Sample) -> SampleModes:
    """Return the sample's modes. With no record of them, every draw is labelled 0."""
    labels = sample.stats.get("mode", np.zeros(sample.draws.shape[:2], np.int64))
    return SampleModes(labels, sample._modes)


def history_of(posterior: Posterior, system: System, path: Path) -> History:
    """Put a smoothed path in the model's units: add the steady state, and size the shocks."""
    model = posterior.model
    coefficients = density_of(posterior).layout.linearisation.coefficients(system.arrays.tape)
    steady = coefficients.steady[: len(model.variables)]
    if model.loglinear:
        steady = np.log(steady)
    variables = path.variables[:, : len(steady)] + steady
    shocks = path.innovations @ coefficients.shock_factor.T
    return History(path.initial, path.innovations, variables, shocks)


def chains_of(sample: Sample) -> Iterator[tuple[Mapping[str, Prior], np.ndarray]]:
    """Yield the priors and the draws (chain, draw, parameter) of each set of parameters.

    The sampler's own come first, and then those of any series with no feedback.
    """
    yield sample.posterior.priors, sample.draws
    priors = sample.posterior.follower_priors
    if priors:
        # An update keeps only some state draws, and so not always as many from each chain.
        by_chain = [sample.followers[sample.states.chain == k] for k in range(len(sample.draws))]
        length = min(map(len, by_chain))
        yield priors, np.stack([draws[:length] for draws in by_chain])
