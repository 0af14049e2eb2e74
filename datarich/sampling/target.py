"""The density that the MH step moves on: states integrated out, coordinates unconstrained."""

import math

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.statespace.filter_rows import Collapsed
from datarich.statespace.likelihood import Failure, Likelihood


class Target:
    """The posterior of the parameters `block`, given the others at their `values`."""

    def __init__(
        self, likelihood: Likelihood, block: Indices, values: Vector, collapsed: Collapsed
    ) -> None:
        self._likelihood, self._block, self.values = likelihood, block, values
        self.collapsed = collapsed
        self._priors = likelihood.layout.prior_table[block]
        self._moving = values[likelihood.moving]
        whole = len(block) == len(self._moving)
        self._within = slice(None) if whole else np.searchsorted(likelihood.moving, block)
        self.position: Vector = densities.unconstrain(self._priors, values[block])

    def values_at(self, position: Vector) -> Vector:
        """The whole parameter vector."""
        values = self.values.copy()
        values[self._block] = densities.constrain(self._priors, position)[0]
        return values

    def log_likelihood(self, position: Vector, log_density: float) -> float:
        """The likelihood's part of a log density already computed."""
        return log_density - densities.constrain(self._priors, position)[1]

    def value(self, position: Vector) -> float:
        self._moving[self._within], log_prior, _, _ = densities.constrain(self._priors, position)
        if not log_prior > -math.inf:
            return -math.inf
        value = self._likelihood.value(self._moving, self.collapsed)
        return -math.inf if isinstance(value, Failure) else value + log_prior

    def move(self, position: Vector, displacement: Vector) -> Vector:
        return position + displacement

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        return self.with_all_gradients(position)[:2]

    def with_all_gradients(self, position: Vector) -> tuple[float, Vector, Matrix]:
        """The log density, and its gradients in the position and in the filter's weights."""
        x, log_prior, gradient, stretch = densities.constrain(self._priors, position)
        self._moving[self._within] = x
        if log_prior > -math.inf:
            result = self._likelihood.with_gradient(self._moving, self.collapsed)
            if not isinstance(result, Failure):
                gradient += result[1][self._within] * stretch
                return result[0] + log_prior, gradient, result[2]
        return -math.inf, gradient, self.collapsed.weights
