"""The factors' loadings on the shocks.

The factors z are principal components of the information series' innovations: see
`panel.factors.innovations`. They are correlated with the shocks ε of the same period:

    z = B'ε + u,   with Var(z) = I,   so that   ε | z ~ N(B z, I − B B')

B = A (I + A'A)^(−1/2) for any matrix A, (shock, factor). Entry (s, j) of A is τ √sizeⱼ times a
standard normal. So τ² is about the signal-to-noise ratio for a shock, and at τ = 0 the factors say
nothing.

The filter observes y = (I + A'A)^(1/2) z = A'ε + v, where v ~ N(0, I). The likelihood is that of
the other series given z: the filter's, less the log density of y.

Here ε is the shocks before any scale. A factor that rests on imputed values is z plus noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.priors import Prior

SCALE_PRIOR = Prior("normal", 0.0, 1.0, lower=0.0)
ENTRY_PRIOR = Prior("normal", 0.0, 1.0)


class FactorRows(NamedTuple):
    """The filter's rows for the factors, at given parameters."""

    weights: Matrix  # A
    values: Matrix  # y, in the periods that have factors
    log_constant: float  # minus the log density of y
    root: Matrix  # (I + A'A)^(1/2), with its eigenvectors and eigenvalues
    eigenvectors: Matrix
    eigenvalues: Vector


@dataclass(frozen=True, eq=False)
class FactorEquation:
    """The equation z = B'ε + u. Its parameters are τ, and then A's standard normals by rows."""

    factors: Matrix  # (period, factor), with NaN in a period that has none
    sizes: Vector
    presample: int
    imputation_variances: Matrix | None = None  # like `factors`: the variances of their noise

    def priors(self, shocks: Sequence[str]) -> dict[str, Prior]:
        entries = (f"signal[{s},{j + 1}]" for s in shocks for j in range(len(self.sizes)))
        return {"signal[scale]": SCALE_PRIOR} | dict.fromkeys(entries, ENTRY_PRIOR)

    def parameter_count(self, shocks: int) -> int:
        return 1 + shocks * len(self.sizes)

    def with_later_periods(self, count: int) -> "FactorEquation":
        """Return the equation with `count` more periods, which have no factors."""
        padding = (0, count), (0, 0)
        longer = replace(self, factors=np.pad(self.factors, padding, constant_values=np.nan))
        if self.imputation_variances is None:
            return longer
        return replace(longer, imputation_variances=np.pad(self.imputation_variances, padding))

    @cached_property
    def seen(self) -> np.ndarray:
        """Which periods have factors."""
        return ~np.isnan(self.factors[:, 0])

    @cached_property
    def imputed(self) -> np.ndarray:
        """Which periods have factors that rest on imputed values."""
        if self.imputation_variances is None:
            return np.zeros(len(self.factors), dtype=bool)
        return self.seen & self.imputation_variances.any(axis=1)

    @cached_property
    def _observed(self) -> Matrix:
        return self.factors[self.seen]

    @cached_property
    def _counted_periods(self) -> int:
        """How many periods after the presample have factors."""
        return int(self.seen[self.presample :].sum())

    @cached_property
    def _minus_log_density(self) -> float:
        """Minus the log density of z in those periods."""
        counted = self.factors[self.presample :][self.seen[self.presample :]]
        return float(0.5 * (np.sum(counted**2) + counted.size * math.log(math.tau)))

    @cached_property
    def _root_sizes(self) -> Vector:
        return np.sqrt(self.sizes)

    def _weights(self, parameters: np.ndarray) -> np.ndarray:
        """Return A, for each row of `parameters`."""
        entries = parameters[..., 1:].reshape(*parameters.shape[:-1], -1, len(self.sizes))
        return parameters[..., :1, None] * entries * self._root_sizes

    def covariances(self, parameters: np.ndarray) -> np.ndarray:
        """Return B, the covariance of ε and z, for each row of `parameters`."""
        left, singular, right = np.linalg.svd(self._weights(parameters), full_matrices=False)
        return (left * (singular / np.hypot(1, singular))[..., None, :]) @ right

    def log_volume(self, scale: float, shocks: int) -> tuple[float, float]:
        """Return the term that integrates A's normals out at τ = `scale`, and its derivative in τ.

        The joint mode of τ and the normals is degenerate: it has a large τ and tiny normals. With
        this term from Laplace's method added, the mode is near that of τ's marginal posterior. The
        term is approximate, since it assumes that a period reveals half of a shock's variance.
        """
        information = self.sizes * self._counted_periods / 2
        ratios = 1 + scale**2 * information
        return -shocks / 2 * np.log(ratios).sum(), -shocks * scale * np.sum(information / ratios)

    def rows(self, parameters: Vector) -> FactorRows:
        A = self._weights(parameters)
        squares, vectors = np.linalg.eigh(A.T @ A)
        eigenvalues = np.sqrt(1 + np.abs(squares))
        root = (vectors * eigenvalues) @ vectors.T
        log_jacobian = self._counted_periods * float(np.log(eigenvalues).sum())
        log_constant = self._minus_log_density + log_jacobian
        return FactorRows(A, self._observed @ root, log_constant, root, vectors, eigenvalues)

    def whiten_imputed(self, rows: FactorRows, period: int) -> tuple[Matrix, float]:
        """Return what whitens an imputed period's noise, and the change in the constant."""
        assert self.imputation_variances is not None
        z, variances = self.factors[period], self.imputation_variances[period]
        cholesky = np.linalg.cholesky(np.eye(len(z)) + (rows.root * variances) @ rows.root)
        change = 0.5 * np.sum(np.log1p(variances) - z**2 * variances / (1 + variances))
        return np.linalg.inv(cholesky), float(change - np.log(np.diag(cholesky)).sum())

    def pullback(
        self, parameters: Vector, rows: FactorRows, grad_weights: Matrix, grad_values: Matrix
    ) -> Vector:
        """Return the gradient in the parameters, from the gradients in A and in y."""
        vectors, eigenvalues = rows.eigenvectors, rows.eigenvalues
        # The gradient in A'A, in the basis of its eigenvectors: through the root and the constant.
        grad_root = vectors.T @ (self._observed.T @ grad_values) @ vectors
        half = grad_root / (eigenvalues[:, None] + eigenvalues)
        grad_square = half + half.T + np.diag(self._counted_periods / eigenvalues**2)
        grad_A = grad_weights + rows.weights @ vectors @ grad_square @ vectors.T
        grad_entries = (grad_A * self._root_sizes).ravel()
        return np.concatenate([[grad_entries @ parameters[1:]], parameters[0] * grad_entries])
