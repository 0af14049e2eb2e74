"""A posterior's modes as a mixture, which assigns points to modes and maps one mode to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.mode_shares import DEGREES, log_share

# Two centres that are fewer standard deviations apart than this belong to one mode.
LEAST_MODE_DISTANCE = 3.0
# A mode counts if its log mass is within this of the heaviest's.
LOG_MASS_RANGE = 8.0
# A point is assigned by where it lies in this many directions, so that the cost stays small.
_DIRECTIONS = 32


@dataclass(frozen=True, eq=False)
class Mixture:
    """A mixture with a component for each mode, in the unconstrained coordinates of `block`.

    Mode k is about centres[k] + roots[k] z, for a standard normal z. Points with the same z are
    each other's *images*. Mode k's *share* r_k(x) of a point is the probability that the point came
    from its component; see `kernels.mode_shares`.
    """

    block: Indices  # which parameters it covers
    centres: Matrix  # (mode, parameter)
    roots: np.ndarray  # square roots of the covariances, (mode, parameter, parameter)
    log_masses: Vector  # the masses add up to one

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def whiteners(self) -> np.ndarray:
        """The inverses of the roots."""
        return np.linalg.inv(self.roots)

    @cached_property
    def log_volumes(self) -> Vector:
        """log |det root| by mode. Their difference is the log Jacobian of a map between modes."""
        return np.linalg.slogdet(self.roots).logabsdet

    @cached_property
    def _directions(self) -> Matrix:
        """The directions, as columns, in which the modes differ most from the first one.

        The measure is the symmetric Kullback-Leibler divergence, in both centre and shape.
        """
        gaps = (self.centres - self.centres[0]) @ self.whiteners[0].T
        spreads = self.whiteners[0] @ self.roots
        precisions = (self.whiteners @ self.roots[0]).mT
        shapes = (spreads @ spreads.mT + precisions @ precisions.mT).sum(axis=0) / 2
        directions = np.linalg.eigh(gaps.T @ gaps + shapes).eigenvectors
        return self.whiteners[0].T @ directions[:, -_DIRECTIONS:]

    @cached_property
    def _margins(self) -> tuple[Matrix, np.ndarray, Vector]:
        """The centres, precisions and log scales in those directions, as the kernel takes them."""
        roots = self._directions.T @ self.roots
        precisions = np.linalg.inv(roots @ roots.mT)
        log_scales = self.log_masses + np.linalg.slogdet(precisions).logabsdet / 2
        return self.centres @ self._directions, (precisions + precisions.mT) / 2, log_scales

    def squared_distances(self, positions: Matrix) -> Matrix:
        """Return the squared Mahalanobis distances |z|², (position, mode)."""
        pairs = zip(self.centres, self.whiteners, strict=True)
        return np.array([np.square((positions - at) @ by.T).sum(axis=1) for at, by in pairs]).T

    def log_shares(self, positions: Matrix) -> Matrix:
        """Return the log shares log r_k, (position, mode)."""
        centres, precisions, log_scales = self._margins
        gaps = positions @ self._directions - centres[:, None]
        squares = np.sum(gaps @ precisions * gaps, axis=2).T
        power = (DEGREES + gaps.shape[2]) / 2
        logs = log_scales - power * np.log1p(squares / DEGREES)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def log_share(self, mode: int, position: Vector, gradient: Vector) -> float:
        """Return one mode's log share of one position, and add its gradient to `gradient`.

        Both vectors may be longer than the block, which then comes first.
        """
        if len(self) == 1:
            return 0.0
        size = len(self.block)
        value, slope = log_share(*self._margins, mode, position[:size] @ self._directions)
        gradient[:size] += self._directions @ slope
        return value

    def images(self, mode: int, position: Vector) -> Matrix:
        """Return the image in each mode of a position in `mode`, (mode, parameter)."""
        return self.centres + self.roots @ (self.whiteners[mode] @ (position - self.centres[mode]))

    def take(self, modes: Indices) -> "Mixture":
        """Return these modes, in this order, with the masses that they have here."""
        return Mixture(self.block, self.centres[modes], self.roots[modes], self.log_masses[modes])


def covariance_of(precision: ArrayLike) -> Matrix:
    """Invert a precision matrix, or a stack of them, so that the result has a Cholesky factor.

    Elimination errs in proportion to the condition number. Past about 1e9, its result may be far
    from symmetric, and not positive definite. The eigenvectors' is both.
    """
    roots, vectors = np.linalg.eigh(np.asarray(precision, dtype=float))
    return np.asarray((vectors / roots[..., None, :]) @ vectors.mT)


def mixture_of(
    block: Indices, centres: Matrix, covariances: np.ndarray, log_masses: Vector
) -> Mixture:
    """Build a mixture, with roots that make the map from the first mode to each other symmetric.

    Of all linear maps between two covariances, that one moves points least. So what the modes share
    beyond their covariances, such as a skewed parameter, is carried over. It is symmetric in
    units of the first mode's standard deviations.
    """
    sd = np.sqrt(np.diag(covariances[0]))
    scaled = covariances / np.outer(sd, sd)
    half, inverse = symmetric_power(scaled[0], 0.5), symmetric_power(scaled[0], -0.5)
    roots = [sd[:, None] * (inverse @ symmetric_power(half @ one @ half, 0.5)) for one in scaled]
    return Mixture(block, centres, np.array(roots), log_masses - logsumexp(log_masses))


def symmetric_power(matrix: Matrix, exponent: float) -> Matrix:
    """Raise a symmetric matrix to a power, with its eigenvalues kept above zero."""
    roots, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(roots, 1e-15 * roots.max(initial=0)) ** exponent) @ vectors.T
