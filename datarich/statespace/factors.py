"""The equations that tie the information series' factors to the shocks and the measurement errors.

z(t) is s(t), the factors of the series' innovations, followed by h(t−1) if the panel has leading
components: see `panel.factors`. Here "the factors" are all of z. They are correlated with the
shocks ε, taken before any scale:

    z = B'ε + u,   with Var(z) = I,   so that   ε | z ~ N(B z, I − B B')

B = A (I + A'A)^(−1/2) for any matrix A, (shock, factor). The remainder is u = (I + A'A)^(−1/2) v,
where v ~ N(0, I) are further shocks of the filter. So z = G'(ε, v) for a G with orthonormal
columns, and the filter observes z as it does any series. The likelihood is that of the other series
given z: the filter's, less the log density of z. A factor that rests on imputed values is z plus
noise.

The error of each series that *shares* loads on the part of u that belongs to s:

    e(t) = ψ e(t−1) + σ (γ'u(t) + w(t)),   where w is the series' own

Each of A's two blocks, and the matrix of the γ, is a `Loadings`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from datarich.kernels import system_matrices
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.panel.factors.leading import LeadingDynamics
from datarich.priors import Prior

SCALE_PRIOR = Prior("normal", 0.0, 1.0, lower=0.0)
ENTRY_PRIOR = Prior("normal", 0.0, 1.0)
SCALE_NAMES = "signal[scale]", "leading[scale]", "shared[scale]"
MISSING = -1


@dataclass(frozen=True, eq=False)
class Loadings:
    """A matrix whose entry (i, j) is a scale τ, times √sizeⱼ, times a standard normal.

    So τ² is about the ratio of signal to noise in a row, and at τ = 0 the factors say nothing. Its
    parameters are τ and then the normals by rows, from position `start` of the equation's. A matrix
    with no entries has none.
    """

    name: str
    rows: int
    sizes: Vector
    start: int

    @cached_property
    def stop(self) -> int:
        entries = self.rows * len(self.sizes)
        return self.start + (1 + entries if entries else 0)

    @property
    def is_empty(self) -> bool:
        return self.stop == self.start

    @cached_property
    def _root_sizes(self) -> Vector:
        return np.sqrt(self.sizes)

    def priors(self, labels: Sequence[str]) -> dict[str, Prior]:
        entries = [f"{self.name}[{x},{j + 1}]" for x in labels for j in range(len(self.sizes))]
        if not entries:
            return {}
        return {f"{self.name}[scale]": SCALE_PRIOR} | dict.fromkeys(entries, ENTRY_PRIOR)

    def matrix(self, parameters: np.ndarray) -> np.ndarray:
        """Return the matrix for each row of the equation's `parameters`."""
        shape = *parameters.shape[:-1], self.rows, len(self.sizes)
        if self.is_empty:
            return np.zeros(shape)
        normals = parameters[..., self.start + 1 : self.stop].reshape(shape)
        return normals * (parameters[..., self.start, None, None] * self._root_sizes)

    def pullback(self, parameters: Vector, grad_matrix: Matrix, gradient: Vector) -> None:
        """Add to `gradient`, which is in the equation's parameters."""
        if not self.is_empty:
            normals = slice(self.start + 1, self.stop)
            by_entry = (grad_matrix * self._root_sizes).ravel()
            gradient[self.start] += by_entry @ parameters[normals]
            gradient[normals] += parameters[self.start] * by_entry


class Orthonormal(NamedTuple):
    """G = [A; I] (I + A'A)^(−1/2), and what its derivative needs: see `kernels.system_matrices`."""

    U: Matrix
    G: Matrix  # (shock + factor, factor)
    C: Matrix
    rho: Vector

    @classmethod
    def of(cls, A: Matrix) -> "Orthonormal":
        squares, vectors, _ = lapack.dsyev(A @ A.T)
        U = np.ascontiguousarray(vectors)
        return cls(U, *system_matrices.orthonormal(A, squares, U))

    def pullback(self, grad_G: Matrix) -> Matrix:
        """Return the gradient in A."""
        return system_matrices.orthonormal_adjoint(self.U, self.C, self.rho, grad_G)


@dataclass(frozen=True, eq=False)
class FactorEquation:
    """The factors' values, and the parameters of `signal`, `leading` and `shared`, in that order.

    factors : (period, factor), s(t) and then h(t), with NaN in a period that lacks either
    shocks : how many shocks the model has
    imputation_variances : like `factors`, the variances of their noise
    dynamics : how h goes on after its last value. None if there are no leading components
    sharing : the series whose errors load on u, as rows of the series' table
    """

    factors: Matrix
    sizes: Vector
    presample: int
    shocks: int
    imputation_variances: Matrix | None = None
    dynamics: LeadingDynamics | None = None
    sharing: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @cached_property
    def surprises(self) -> int:
        """How many factors s has."""
        return len(self.sizes) - (len(self.dynamics.transition) if self.dynamics else 0)

    @cached_property
    def signal(self) -> Loadings:
        """The block of A that belongs to s."""
        return Loadings("signal", self.shocks, self.sizes[: self.surprises], 0)

    @cached_property
    def leading(self) -> Loadings:
        """The block of A that belongs to h."""
        return Loadings("leading", self.shocks, self.sizes[self.surprises :], self.signal.stop)

    @cached_property
    def shared(self) -> Loadings:
        """The γ of the `sharing` series."""
        return Loadings("shared", len(self.sharing), self.signal.sizes, self.leading.stop)

    @cached_property
    def blocks(self) -> list[Loadings]:
        """Those of the three that have parameters."""
        return [x for x in (self.signal, self.leading, self.shared) if not x.is_empty]

    def priors(self, shocks: Sequence[str], series: Sequence[str]) -> dict[str, Prior]:
        """Return each parameter's prior. `series` names the rows of the series' table."""
        on_shocks = self.signal.priors(shocks) | self.leading.priors(shocks)
        return on_shocks | self.shared.priors([series[i] for i in self.sharing])

    def orthonormal(self, parameters: Vector) -> Orthonormal:
        """Return G at the equation's parameters."""
        blocks = self.signal.matrix(parameters), self.leading.matrix(parameters)
        return Orthonormal.of(np.concatenate(blocks, axis=-1))

    def with_later_periods(self, count: int) -> "FactorEquation":
        """Return the equation with `count` more periods, which have no factors."""
        padding = (0, count), (0, 0)
        longer = replace(self, factors=np.pad(self.factors, padding, constant_values=np.nan))
        if self.imputation_variances is None:
            return longer
        return replace(longer, imputation_variances=np.pad(self.imputation_variances, padding))

    @cached_property
    def first_projected(self) -> int | None:
        """The period after the last that has h, from which h follows its `dynamics` as a state.

        It is None if there is no such period. Before it, an h that is missing counts as white.
        """
        seen = np.flatnonzero(np.isfinite(self.factors[:, self.surprises :]).any(axis=1))
        return int(seen[-1]) + 1 if len(seen) and seen[-1] + 1 < len(self.factors) else None

    @cached_property
    def observed_cells(self) -> Indices:
        """Where in the flattened `factors` each period's observations are, or else MISSING.

        The columns are those of z. If h becomes a state, there are more for that state, which is
        observed in the last period that has h.
        """
        cells = np.arange(self.factors.size).reshape(self.factors.shape)
        cells[np.isnan(self.factors)] = MISSING
        of_s, of_h = np.hsplit(cells, [self.surprises])
        lagged = np.vstack([np.full_like(of_h[:1], MISSING), of_h[:-1]])
        if (first := self.first_projected) is None:
            return np.hstack([of_s, lagged])
        of_state = np.full_like(of_h, MISSING)
        of_state[first - 1], lagged[first] = of_h[first - 1], MISSING
        return np.hstack([of_s, lagged, of_state])

    def observed(self, by_factor: Matrix | None) -> Matrix:
        """Arrange an array like `factors` as `observed_cells` is, with zeros for the missing."""
        cells = self.observed_cells
        if by_factor is None:
            return np.zeros(cells.shape)
        return np.where(cells == MISSING, 0.0, by_factor.take(cells))

    @cached_property
    def log_density(self) -> float:
        """The log density of the factors that are observed after the presample."""
        counted = self.observed_cells != MISSING
        counted[: self.presample] = False
        variances = 1 + self.observed(self.imputation_variances)[counted]
        squares = self.observed(self.factors)[counted] ** 2
        return float(-0.5 * np.sum(squares / variances + np.log(math.tau * variances)))

    def log_volume(self, block: Loadings, scale: float) -> tuple[float, float]:
        """Return the term that integrates a block's normals out at τ = `scale`, and its slope in τ.

        The joint mode of τ and the normals is degenerate: it has a large τ and tiny normals. With
        this term from Laplace's method added, the mode is near that of τ's marginal posterior. The
        term is approximate, since it assumes that a period reveals half of the variance of a shock,
        or of an error's innovation.
        """
        information = block.sizes * self._counted_periods / 2
        ratios = 1 + scale**2 * information
        return (
            -block.rows / 2 * np.log(ratios).sum(),
            -block.rows * scale * np.sum(information / ratios),
        )

    def determined(self, block: Loadings, scale: float) -> float:
        """Return about how many of a block's normals the data determine, at τ = `scale`.

        It is MacKay's (1992) effective number of parameters, on the assumption of `log_volume`.
        """
        return -scale * self.log_volume(block, scale)[1]

    @cached_property
    def _counted_periods(self) -> int:
        """How many periods after the presample have factors."""
        return int((self.observed_cells[self.presample :] != MISSING).any(axis=1).sum())
