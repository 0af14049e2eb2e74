"""Step 2 for the series of one `error_group`: seemingly unrelated regressions with AR(1) errors.

Each draw is conjugate under a reference prior, and a Metropolis-Hastings correction brings in the
stated prior and the errors' stationary start. Missing errors are drawn first, and then forgotten.
"""

import math

import numpy as np

from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.error_groups import fill_together, stationary_covariance


class GroupStep:
    """`drawn` lists the parameters that it moves.

    A covariance with a fixed part has no conjugate draw, and is left to step 3.
    """

    def __init__(self, layout: ParameterLayout, block: range) -> None:
        self._layout, self._block = layout, np.ix_(block, block)
        self._series, self._upper = layout.groups.series[block], np.triu_indices(len(block), 1)
        own = np.isin(layout.rows, self._series)
        self._ar, self._sd, self._loadings = (
            layout.deep + np.flatnonzero(own & (np.minimum(layout.columns, 2) == kind))
            for kind in range(3)
        )
        pairs = layout.pairs.start + np.flatnonzero(np.isin(layout.groups.pairs[0], block))
        whole = len(self._sd) == len(block) < layout.data.shape[1] - 1
        whole = whole and len(pairs) == len(self._upper[0])
        self._spread = np.concatenate([self._sd, pairs]) if whole else pairs[:0]
        self.drawn: Indices = np.concatenate([self._ar, self._loadings, self._spread])

    def draw(self, values: Vector, concepts: Matrix, rng: np.random.Generator) -> Vector:
        """A new parameter vector. `concepts` is a draw of the concepts, (periods, concepts)."""
        loadings, ar, covariance = self._parts(values)
        errors = self._layout.data[self._series] - loadings @ concepts.T
        errors = fill_together(errors, ar, covariance, rng.standard_normal(errors.shape))
        data = errors + loadings @ concepts.T
        if len(self._loadings):
            values = self._draw_loadings(values, errors, concepts, rng)
            errors = data - self._parts(values)[0] @ concepts.T
        if len(self._ar):
            values = self._draw_persistence(values, errors, rng)
        return self._draw_covariance(values, errors, rng) if len(self._spread) else values

    def _parts(self, values: Vector) -> tuple[Matrix, Vector, Matrix]:
        layout = self._layout
        table = layout.table(values)[self._series]
        correlation = layout.groups.matrix(values[layout.pairs])[self._block]
        return table[:, 2:], table[:, 0], correlation * np.outer(table[:, 1], table[:, 1])

    def _members(self, at: Indices) -> Indices:
        return np.searchsorted(self._series, self._layout.rows[at - self._layout.deep])

    def _draw_loadings(
        self, values: Vector, errors: Matrix, concepts: Matrix, rng: np.random.Generator
    ) -> Vector:
        (_, ar, covariance), at = self._parts(values), self._loadings
        own, paths = self._members(at), concepts.T[self._layout.columns[at - self._layout.deep] - 2]
        now, first = map(np.linalg.inv, (covariance, stationary_covariance(ar, covariance)))
        new = paths[:, 1:] - ar[own, None] * paths[:, :-1]
        information = new @ new.T * now[own][:, own]
        information += np.outer(paths[:, 0], paths[:, 0]) * first[own][:, own]
        slope = np.vecdot(new, now[own] @ (errors[:, 1:] - ar[:, None] * errors[:, :-1]))
        slope += paths[:, 0] * (first[own] @ errors[:, 0])
        proposal, ratio = self._regress(values, at, information, slope, rng)
        return _accepted(values, proposal, ratio, rng)

    def _draw_persistence(self, values: Vector, errors: Matrix, rng: np.random.Generator) -> Vector:
        (_, ar, covariance), own = self._parts(values), self._members(self._ar)
        now, past = np.linalg.inv(covariance)[own], errors[own, :-1]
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
        """A draw under normal priors like the stated ones, and the log ratio that corrects it.

        `information` and `slope` are those of a quadratic log-likelihood, at `values`.
        """
        priors, proposal = self._layout.prior_table[at], values.copy()
        normal = priors[:, 0] == densities.NORMAL
        means, precisions = priors[:, 3], np.where(normal, 1, 1e-6) / priors[:, 4] ** 2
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
        new = errors[:, 1:] - self._parts(values)[1][:, None] * errors[:, :-1]
        size, periods = new.shape
        root = np.linalg.cholesky(new @ new.T)
        noise = rng.standard_normal((size, periods))
        covariance = root @ np.linalg.solve(noise @ noise.T, root.T)
        sd, proposal = np.sqrt(np.diag(covariance)), values.copy()
        proposal[self._spread] = np.append(sd, (covariance / np.outer(sd, sd))[self._upper])

        def beyond(x: Vector) -> float:
            prior = densities.log_prior(self._layout.prior_table[self._spread], x[self._spread])
            # Σ's volume is that of the sizes and correlations, times the sizes' product to the g.
            volume = size * np.log(x[self._sd]).sum()
            reference = -(size + 1) / 2 * np.linalg.slogdet(self._parts(x)[2])[1]
            return float(prior - volume - reference + self._log_start(x, errors))

        return _accepted(values, proposal, beyond(proposal) - beyond(values), rng)

    def _log_start(self, values: Vector, errors: Matrix) -> float:
        start, first = stationary_covariance(*self._parts(values)[1:]), errors[:, 0]
        return float(-0.5 * (np.linalg.slogdet(start)[1] + first @ np.linalg.solve(start, first)))


def _accepted(values: Vector, proposal: Vector, ratio: float, rng: np.random.Generator) -> Vector:
    return proposal if math.log1p(-rng.random()) < ratio else values
