"""Step 2 for the series of one `error_group`: seemingly unrelated regressions with AR(1) errors.

Each draw is conjugate under a reference prior, and a Metropolis-Hastings correction brings in the
stated prior and the errors' stationary start. Missing errors are drawn first, and then forgotten.
"""

import math
from typing import NamedTuple

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.parameters import ParameterLayout
from datarich.priors import FAMILY, SCALE, SHIFT
from datarich.statespace.error_groups import fill_together, stationary_covariance
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING


class _Parts(NamedTuple):
    """The measurement equations of a group's series."""

    loadings: Matrix  # (series, concepts)
    ar: Vector
    covariance: Matrix  # of the errors' innovations


class GroupStep:
    """Draw the loadings, persistences and covariance of the group `block` of `layout.groups`.

    `drawn` lists the parameters that it moves. A covariance with a fixed part has no conjugate
    draw, and is left to step 3.
    """

    def __init__(self, layout: ParameterLayout, block: range) -> None:
        self._layout = layout
        self._block = np.ix_(block, block)
        self._series = layout.groups.series[block]
        self._upper = np.triu_indices(len(block), 1)
        own = np.isin(layout.rows, self._series)
        self._ar, self._sd, self._loadings = (
            layout.deep + np.flatnonzero(own & (np.minimum(layout.columns, FIRST_LOADING) == kind))
            for kind in (ERROR_AR, ERROR_SD, FIRST_LOADING)
        )
        pairs = layout.correlations.start + np.flatnonzero(np.isin(layout.groups.pairs[0], block))
        all_free = len(self._sd) == len(block) and len(pairs) == len(self._upper[0])
        # The parameters of the covariance, if there are enough periods for its inverse Wishart.
        self._spread = np.zeros(0, dtype=np.int64)
        if all_free and len(block) < layout.data.shape[1] - 1:
            self._spread = np.concatenate([self._sd, pairs])
        self.drawn: Indices = np.concatenate([self._ar, self._loadings, self._spread])

    def draw(self, values: Vector, concepts: Matrix, rng: np.random.Generator) -> Vector:
        """Return a new parameter vector, given a draw of the `concepts`, (periods, concepts)."""
        loadings, ar, covariance = self._parts(values)
        errors = self._layout.data[self._series] - loadings @ concepts.T
        errors = fill_together(errors, ar, covariance, rng.standard_normal(errors.shape))
        data = errors + loadings @ concepts.T
        if len(self._loadings):
            values = self._draw_loadings(values, errors, concepts, rng)
            errors = data - self._parts(values).loadings @ concepts.T
        if len(self._ar):
            values = self._draw_persistence(values, errors, rng)
        if len(self._spread):
            values = self._draw_covariance(values, errors, rng)
        return values

    def _parts(self, values: Vector) -> _Parts:
        layout = self._layout
        table = layout.table(values)[self._series]
        correlation = layout.groups.matrix(values[layout.correlations])[self._block]
        ar, sd, loadings = table[:, ERROR_AR], table[:, ERROR_SD], table[:, FIRST_LOADING:]
        return _Parts(loadings, ar, correlation * np.outer(sd, sd))

    def _members(self, at: Indices) -> Indices:
        """Return the member of the group that each of the parameters `at` belongs to."""
        return np.searchsorted(self._series, self._layout.rows[at - self._layout.deep])

    def _draw_loadings(
        self, values: Vector, errors: Matrix, concepts: Matrix, rng: np.random.Generator
    ) -> Vector:
        """Draw the loadings by generalised least squares on the quasi-differenced equations."""
        _, ar, covariance = self._parts(values)
        at = self._loadings
        own = self._members(at)
        paths = concepts.T[self._layout.columns[at - self._layout.deep] - FIRST_LOADING]
        now = np.linalg.inv(covariance)
        first = np.linalg.inv(stationary_covariance(ar, covariance))
        new = paths[:, 1:] - ar[own, None] * paths[:, :-1]
        information = new @ new.T * now[own][:, own]
        information += np.outer(paths[:, 0], paths[:, 0]) * first[own][:, own]
        slope = np.vecdot(new, now[own] @ (errors[:, 1:] - ar[:, None] * errors[:, :-1]))
        slope += paths[:, 0] * (first[own] @ errors[:, 0])
        proposal, ratio = self._regress(values, at, information, slope, rng)
        return _accepted(values, proposal, ratio, rng)

    def _draw_persistence(self, values: Vector, errors: Matrix, rng: np.random.Generator) -> Vector:
        """Draw the persistences by regressing the errors on their lags."""
        _, ar, covariance = self._parts(values)
        own = self._members(self._ar)
        now = np.linalg.inv(covariance)[own]
        past = errors[own, :-1]
        slope = np.vecdot(past, now @ (errors[:, 1:] - ar[:, None] * errors[:, :-1]))
        proposal, ratio = self._regress(values, self._ar, past @ past.T * now[:, own], slope, rng)
        if not np.abs(proposal[self._ar]).max() < 1:
            return values
        ratio += self._log_start(proposal, errors) - self._log_start(values, errors)
        return _accepted(values, proposal, ratio, rng)

    def _regress(
        self,
        values: Vector,
        at: Indices,
        information: Matrix,
        slope: Vector,
        rng: np.random.Generator,
    ) -> tuple[Vector, float]:
        """Propose the parameters `at` under normal priors like the stated ones.

        Return the proposal, and the log acceptance ratio that brings in the stated priors.
        `information` and `slope` are those of a quadratic log-likelihood, at `values`.
        """
        priors = self._layout.prior_table[at]
        proposal = values.copy()
        normal = priors[:, FAMILY] == densities.NORMAL
        means = priors[:, SHIFT]
        precisions = np.where(normal, 1, 1e-6) / priors[:, SCALE] ** 2
        root = np.linalg.cholesky(information + np.diag(precisions))
        pull = np.linalg.solve(root, slope + precisions * (means - values[at]))
        proposal[at] += np.linalg.solve(root.T, pull + rng.standard_normal(len(at)))
        after, before = (
            densities.log_prior(priors, x) + 0.5 * precisions @ (x - means) ** 2
            for x in (proposal[at], values[at])
        )
        return proposal, float(after - before)

    def _draw_covariance(self, values: Vector, errors: Matrix, rng: np.random.Generator) -> Vector:
        """Propose from the inverse Wishart that the prior |Σ|^(−(g+1)/2) would give."""
        new = errors[:, 1:] - self._parts(values).ar[:, None] * errors[:, :-1]
        size, periods = new.shape
        root = np.linalg.cholesky(new @ new.T)
        noise = rng.standard_normal((size, periods))
        covariance = root @ np.linalg.solve(noise @ noise.T, root.T)
        sd = np.sqrt(np.diag(covariance))
        proposal = values.copy()
        proposal[self._spread] = np.append(sd, (covariance / np.outer(sd, sd))[self._upper])

        def log_weight(x: Vector) -> float:
            """Return the log of the conditional posterior over the proposal's density."""
            prior = densities.log_prior(self._layout.prior_table[self._spread], x[self._spread])
            # The Jacobian from the sizes and correlations to Σ is the sizes' product to the g.
            volume = size * np.log(x[self._sd]).sum()
            reference = -(size + 1) / 2 * np.linalg.slogdet(self._parts(x).covariance)[1]
            return float(prior - volume - reference + self._log_start(x, errors))

        return _accepted(values, proposal, log_weight(proposal) - log_weight(values), rng)

    def _log_start(self, values: Vector, errors: Matrix) -> float:
        """Return the log density of the first period's errors, up to a constant."""
        _, ar, covariance = self._parts(values)
        start = stationary_covariance(ar, covariance)
        first = errors[:, 0]
        return float(-0.5 * (np.linalg.slogdet(start)[1] + first @ np.linalg.solve(start, first)))


def _accepted(values: Vector, proposal: Vector, ratio: float, rng: np.random.Generator) -> Vector:
    """Return the proposal with probability exp(`ratio`), and otherwise `values`."""
    return proposal if math.log1p(-rng.random()) < ratio else values
