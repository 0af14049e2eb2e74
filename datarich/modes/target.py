"""The log posterior that the search maximises and the Metropolis-Hastings step samples."""

import math

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.parameters import ParameterLayout
from datarich.priors import SCALE, SHIFT, SUPPORT
from datarich.statespace.collapse import Collapsed
from datarich.statespace.likelihood import Likelihood
from datarich.statespace.stages.stage import Failure


class Target:
    """The log posterior kernel of the parameters `block`, given the others at their `values`.

    The states are integrated out. A *position* is the block in unconstrained coordinates (see
    `kernels.densities.constrain`), and `position` is that of `values`. The kernel is −inf wherever
    the prior or the likelihood is zero.

    jacobian : whether this is the density of the position, as a sampler needs. If not, it is that
        of the parameters in their own units, whose mode Dynare reports
    joint_priors : whether to add `ParameterLayout.log_dependence`. That is constant unless the
        block has loadings with a pooled prior
    """

    def __init__(
        self,
        likelihood: Likelihood,
        block: Indices,
        values: Vector,
        collapsed: Collapsed,
        *,
        jacobian: bool = True,
        joint_priors: bool = False,
    ) -> None:
        self.values = values
        self.collapsed = collapsed
        self._likelihood = likelihood
        self._layout: ParameterLayout = likelihood.layout
        self._block = block
        self._jacobian = jacobian
        self.joint_priors = joint_priors
        self._priors = self._layout.prior_table[block]
        # The likelihood's argument, and where the block lies in it.
        self._moving = values[likelihood.moving]
        whole = len(block) == len(self._moving)
        self._within = slice(None) if whole else np.searchsorted(likelihood.moving, block)
        self.position: Vector = densities.unconstrain(self._priors, values[block])

    def values_at(self, position: Vector) -> Vector:
        """Return the whole parameter vector at a position."""
        return self.values_with(densities.constrain(self._priors, position)[0])

    def values_with(self, x: Vector) -> Vector:
        """Return the whole parameter vector, with the block at `x` in its own units."""
        values = self.values.copy()
        values[self._block] = x
        return values

    def move(self, position: Vector, displacement: Vector) -> Vector:
        """Return the position after a step. `RotatedTarget` has steps that are not sums."""
        return position + displacement

    def value(self, position: Vector) -> float:
        """Return the log density."""
        x, log_prior, _, _ = self._prior_at(position)
        if not log_prior > -math.inf:
            return -math.inf
        self._moving[self._within] = x
        value = self._likelihood.value(self._moving, self.collapsed)
        return -math.inf if isinstance(value, Failure) else value + log_prior

    def with_gradient(self, position: Vector) -> tuple[float, Vector]:
        """Return the log density and its exact gradient."""
        value, gradient, _ = self.with_all_gradients(position)
        return value, gradient

    def with_all_gradients(self, position: Vector) -> tuple[float, Vector, Matrix]:
        """Return the log density, and its gradients in the position and in the filter's weights."""
        return self._add_likelihood(*self._prior_at(position))

    def in_own_units(self, x: Vector) -> tuple[float, Vector]:
        """Return the log density with no Jacobian, and its gradient in `x`.

        `x` is the block in its own units. Unlike a position, it can lie on a bound.
        """
        log_prior, slope = self.own_prior(x)
        if self.joint_priors:
            log_dependence, dependence_slope = self.ties(self.values_with(x))
            log_prior += log_dependence
            slope += dependence_slope[self._block]
        value, gradient, _ = self._add_likelihood(x, log_prior, slope, np.ones(len(x)))
        return value, gradient

    def log_likelihood(self, position: Vector, log_density: float) -> float:
        """Return the likelihood's part of a log density that is already computed."""
        _, log_prior, _, _ = self._prior_at(position)
        return log_density - log_prior

    def own_prior(self, x: Vector) -> tuple[float, Vector]:
        """Return the log of the block's independent priors in own units, and its gradient."""
        # With no bounds `constrain` is affine, and so gives the prior's slope.
        unbounded = self._priors.copy()
        unbounded[:, SUPPORT] = -math.inf, math.inf
        shift, scale = self._priors[:, SHIFT], self._priors[:, SCALE]
        _, _, slope, _ = densities.constrain(unbounded, (x - shift) / scale)
        return densities.log_prior(self._priors, x), slope / scale

    def _prior_at(self, position: Vector) -> tuple[Vector, float, Vector, Vector]:
        """Return the block's values x, the log prior, its gradient, and dx / d position."""
        x, log_prior, gradient, stretch = densities.constrain(self._priors, position)
        if not log_prior > -math.inf:
            return x, -math.inf, gradient, stretch
        if not self._jacobian:
            log_prior, slope = self.own_prior(x)
            gradient = slope * stretch
        if self.joint_priors:
            log_dependence, slope = self.ties(self.values_with(x))
            log_prior += log_dependence
            gradient += slope[self._block] * stretch
        return x, log_prior, gradient, stretch

    def ties(self, values: Vector) -> tuple[float, Vector]:
        """Return what the joint priors add to the log prior, and its gradient in `values`."""
        slope = np.zeros(len(values))
        for family in self._layout.families:
            if family.pooled:
                scaled = values[family.positions] / family.scales
                pull = family.degrees * np.linalg.solve(family.scatter(values), scaled.T).T
                slope[family.positions] = (scaled - pull) / family.scales
        return self._layout.log_dependence(values), slope

    def _add_likelihood(
        self, x: Vector, log_prior: float, gradient: Vector, stretch: Vector
    ) -> tuple[float, Vector, Matrix]:
        if log_prior > -math.inf:
            self._moving[self._within] = x
            result = self._likelihood.with_gradient(self._moving, self.collapsed)
            if not isinstance(result, Failure):
                log_likelihood, score = result
                gradient += score.parameters[self._within] * stretch
                return log_likelihood + log_prior, gradient, score.weights
        return -math.inf, gradient, self.collapsed.weights
