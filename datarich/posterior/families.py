"""Families: series with free loadings on the same concepts, under normal or pooled priors.

The series of a family see the concepts f only through Λ f, so they fit just as well with Λ M and
M⁻¹ f. That has two consequences when they are many.

Independent priors on their loadings would add up to a strong opinion on M, and so on the states'
size. The *pooled* prior avoids that: each series' scaled loadings are N(0, Ω), and they share an
unknown Ω ~ inverse Wishart(r + 4, 5 I), for r concepts. With Ω integrated out it is a matrix t.

And drawing Λ given f, then f given Λ, hardly moves M. NUTS moves it instead: see
`sampling.rotation`.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import multigammaln

from datarich.errors import EstimationError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.priors import POOLED_DEGREES, Prior, standard_form
from datarich.statespace.layout import FIRST_LOADING


@dataclass(frozen=True)
class Family:
    """Some series whose loadings on the same concepts have normal priors, or the pooled one."""

    series: Indices
    concepts: Indices
    positions: Indices  # (series, concepts), in the parameter vector
    means: Matrix  # of the priors, likewise
    scales: Matrix
    pooled: bool

    @property
    def degrees(self) -> int:
        """The degrees of freedom of Ω's inverse Wishart distribution, given the loadings."""
        return POOLED_DEGREES + len(self.concepts) - 1 + len(self.series)

    def scatter(self, values: Vector) -> Matrix:
        """Return the scale matrix of Ω's inverse Wishart distribution, given the loadings."""
        scaled = values[self.positions] / self.scales
        return POOLED_DEGREES * np.eye(len(self.concepts)) + scaled.T @ scaled

    def log_pooling(self, values: Vector) -> float:
        """Return the log of the matrix t density, less that of independent normals."""
        (count, size), scatter = self.positions.shape, self.scatter(values)
        before = self.degrees - count
        return float(
            multigammaln(self.degrees / 2, size)
            - multigammaln(before / 2, size)
            + 0.5 * size * (before * math.log(POOLED_DEGREES) + count * math.log(2))
            - 0.5 * self.degrees * np.linalg.slogdet(scatter)[1]
            + 0.5 * (np.trace(scatter) - size * POOLED_DEGREES)
        )

    def draw_precision(self, values: Vector, rng: np.random.Generator) -> Matrix:
        """Draw Ω⁻¹ given the loadings, by Bartlett's decomposition."""
        size = len(self.concepts)
        triangle = np.tril(rng.standard_normal((size, size)), -1)
        np.fill_diagonal(triangle, np.sqrt(rng.chisquare(self.degrees - np.arange(size))))
        root = np.linalg.solve(np.linalg.cholesky(self.scatter(values)).T, triangle)
        return root @ root.T


def find_families(
    names: Sequence[str], priors: Sequence[Prior], first: int, rows: Indices, columns: Indices
) -> list[Family]:
    """Return the families. `rows` and `columns` are the cells of the parameters from `first` on."""
    own, members = defaultdict(list), defaultdict(list)
    for j in np.flatnonzero(columns >= FIRST_LOADING).tolist():
        own[int(rows[j])].append(first + j)
    for positions in own.values():
        kinds = {(priors[j].shape, priors[j].support) for j in positions}
        for shape in ("normal", "pooled"):
            centred = shape == "normal" or not any(priors[j].mean for j in positions)
            if kinds == {(shape, (-math.inf, math.inf))} and centred:
                members[shape, *columns[np.subtract(positions, first)].tolist()].append(positions)
    families = []
    for (shape, *cells), listed in members.items():
        at = np.array(listed)
        forms = [[standard_form(priors[j]) for j in row] for row in listed]
        means, scales = np.array([[(x.shift, x.scale) for x in row] for row in forms]).T
        concepts = np.array(cells) - FIRST_LOADING
        families.append(
            Family(rows[at[:, 0] - first], concepts, at, means.T, scales.T, shape == "pooled")
        )
    pooled = {j for family in families if family.pooled for j in family.positions.flat}
    for j, prior in enumerate(priors):
        if prior.shape == "pooled" and j not in pooled:
            raise EstimationError(
                f"{names[j]}: the pooled prior is for all the loadings of an information series "
                "at once. Give each of them another prior."
            )
    return families
