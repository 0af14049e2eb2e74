"""How the factors z of `panel.surprises` tell of the shocks ε of the same period.

    z = B'ε + u,   with Var(z) = I,   so that   ε | z ~ N(B z, I − B B')

B = A (I + A'A)^(−1/2) for any A, (shocks, factors). Entry (s, j) of A is τ √sizeⱼ times a standard
normal. So τ² is about the ratio of signal to noise for a shock, and τ = 0 is the smaller panel.

The filter sees y = (I + A'A)^(1/2) z = A'ε + v, where v ~ N(0, I). The likelihood is that of the
other series given z: the filter's, less the log density of y.

ε is the shocks before any scale. A factor that rests on guesses is z plus a noise of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from datarich.kernels.jit import Matrix, Vector
from datarich.priors import Prior

SCALE_PRIOR = Prior("normal", 0.0, 1.0, lower=0.0)
ENTRY_PRIOR = Prior("normal", 0.0, 1.0)


class FactorRows(NamedTuple):
    """The filter's rows at given parameters, and the eigenvectors and roots of (I + A'A)^(1/2)."""

    weights: Matrix  # A
    values: Matrix  # y, in the periods that have factors
    log_constant: float
    vectors: Matrix
    roots: Vector


@dataclass(frozen=True, eq=False)
class FactorEquation:
    """The parameters are τ, and then A's standard normals, a shock at a time."""

    factors: Matrix  # (periods, count), with NaN in a period that has none
    sizes: Vector
    presample: int
    imputation_variances: Matrix | None = None  # the variances of that noise

    def priors(self, shocks: Sequence[str]) -> dict[str, Prior]:
        entries = (f"signal[{s},{j + 1}]" for s in shocks for j in range(len(self.sizes)))
        return {"signal[scale]": SCALE_PRIOR} | dict.fromkeys(entries, ENTRY_PRIOR)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.factors[:, 0])

    @cached_property
    def _known(self) -> tuple[Matrix, Vector, int, float]:
        """z where it is seen; √size; and the periods after the presample, and −log p(z) in them."""
        counted = self.factors[self.presample :][self.seen[self.presample :]]
        constant = 0.5 * (np.sum(counted**2) + counted.size * math.log(math.tau))
        return self.factors[self.seen], np.sqrt(self.sizes), len(counted), float(constant)

    def _weights(self, parameters: np.ndarray) -> np.ndarray:
        entries = parameters[..., 1:].reshape(*parameters.shape[:-1], -1, len(self.sizes))
        return parameters[..., :1, None] * entries * self._known[1]

    def covariances(self, parameters: np.ndarray) -> np.ndarray:
        """B, the covariance of ε and z, for each row of `parameters`."""
        left, sizes, right = np.linalg.svd(self._weights(parameters), full_matrices=False)
        return (left * (sizes / np.hypot(1, sizes))[..., None, :]) @ right

    def log_volume(self, scale: float, shocks: int) -> tuple[float, float]:
        """Roughly how the data shrink the normals' volume at τ = `scale`; and its slope in τ.

        The density alone is highest at a large τ and tiny normals, where it has no mass. With this
        term it peaks where τ's margin does. A period is taken to tell half of a shock's variance.
        """
        information = self.sizes * self._known[2] / 2
        ratios = 1 + scale**2 * information
        return -shocks / 2 * np.log(ratios).sum(), -shocks * scale * np.sum(information / ratios)

    def rows(self, parameters: Vector) -> FactorRows:
        (z, _, periods, constant), A = self._known, self._weights(parameters)
        squares, vectors = np.linalg.eigh(A.T @ A)
        roots = np.sqrt(1 + np.abs(squares))
        y = z @ ((vectors * roots) @ vectors.T)
        return FactorRows(A, y, constant + periods * float(np.log(roots).sum()), vectors, roots)

    @cached_property
    def imputed(self) -> np.ndarray:
        return self.seen & (
            False if self.imputation_variances is None else self.imputation_variances.any(axis=1)
        )

    def of_imputed_period(self, rows: FactorRows, period: int) -> tuple[Matrix, Matrix, float]:
        """For such a period: M = (I + A'A)^(1/2), what whitens its rows, and its log constant."""
        assert self.imputation_variances is not None
        M, z, imputation_variances = (
            (rows.vectors * rows.roots) @ rows.vectors.T,
            self.factors[period],
            self.imputation_variances[period],
        )
        root = np.linalg.cholesky(np.eye(len(M)) + (M * imputation_variances) @ M)
        gain = 0.5 * np.sum(
            np.log1p(imputation_variances)
            - z**2 * imputation_variances / (1 + imputation_variances)
        )
        return M, np.linalg.inv(root), float(gain - np.log(np.diag(root)).sum())

    def pullback(
        self, parameters: Vector, rows: FactorRows, weights_bar: Matrix, values_bar: Matrix
    ) -> Vector:
        """The gradient in the parameters, from the filter's in A and y."""
        (z, sizes, periods, _), (A, _, _, vectors, roots) = self._known, rows
        inner = vectors.T @ (z.T @ values_bar) @ vectors / (roots[:, None] + roots)
        inner = inner + inner.T + np.diag(periods / roots**2)
        slope = ((weights_bar + A @ vectors @ inner @ vectors.T) * sizes).ravel()
        return np.concatenate([[slope @ parameters[1:]], parameters[0] * slope])
