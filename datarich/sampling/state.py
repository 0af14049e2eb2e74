"""The state of one Markov chain."""

from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector


class ChainState(NamedTuple):
    """All that a sweep takes over from the sweep before it.

    The model's states and the chain's mode are not here, since each sweep draws them afresh.
    """

    values: Vector  # the parameters, in the order of `ParameterLayout.names`
    gaps: Vector  # the drawn values of the missing cells `Sweeper.gaps`, by series and then period
    latent: Matrix  # the latent scales of Student's t, (period, unit). No columns without it

    def packed(self) -> Vector:
        """Return the parts end to end, as a run stores them. `Sweeper.unpack` is the inverse."""
        return np.concatenate([self.values, self.gaps, self.latent.ravel()])
