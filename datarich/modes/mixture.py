"""A posterior's modes as a mixture, which shares out each point and maps one mode to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.mode_shares import DEGREES, log_share

# Two centres that are fewer standard deviations apart than this belong to one mode.
APART = 3.0
# A mode counts if its log mass is within this of the heaviest's.
REACH = 8.0
# A point is shared out by where it lies in this many directions, so that the cost stays small.
_DIRECTIONS = 32


@dataclass(frozen=True, eq=False)
class Mixture:
    """In the unconstrained coordinates of the parameters `block`. See `kernels.mode_shares`.

    Mode k is about centres[k] + roots[k] z, for a standard normal z. Points with the same z are
    each other's images.
    """

    block: Indices
    centres: Matrix
    roots: np.ndarray
    log_masses: Vector  # as shares of the whole

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def whiteners(self) -> np.ndarray:
        return np.linalg.inv(self.roots)

    @cached_property
    def log_volumes(self) -> Vector:
        """log |det root|. The map from mode k to mode j multiplies volumes by their ratio."""
        return np.linalg.slogdet(self.roots)[1]

    @cached_property
    def _view(self) -> Matrix:
        """As columns, the directions in which the modes differ most from the first one.

        The measure is the symmetric Kullback-Leibler divergence, in both centre and shape.
        """
        gaps = (self.centres - self.centres[0]) @ self.whiteners[0].T
        spreads, precisions = self.whiteners[0] @ self.roots, (self.whiteners @ self.roots[0]).mT
        shapes = (spreads @ spreads.mT + precisions @ precisions.mT).sum(axis=0) / 2
        return self.whiteners[0].T @ np.linalg.eigh(gaps.T @ gaps + shapes)[1][:, -_DIRECTIONS:]

    @cached_property
    def _margins(self) -> tuple[Matrix, np.ndarray, Vector]:
        """The modes in that view, as `kernels.mode_shares` takes them."""
        roots = self._view.T @ self.roots
        precisions = np.linalg.inv(roots @ roots.mT)
        log_scales = self.log_masses + np.linalg.slogdet(precisions)[1] / 2
        return self.centres @ self._view, (precisions + precisions.mT) / 2, log_scales

    def squared_distances(self, positions: Matrix) -> Matrix:
        """|z|² at each position, (position, mode)."""
        pairs = zip(self.centres, self.whiteners, strict=True)
        return np.array([np.square((positions - at) @ by.T).sum(axis=1) for at, by in pairs]).T

    def log_shares(self, positions: Matrix) -> Matrix:
        """log r_k at each position, (position, mode)."""
        centres, precisions, log_scales = self._margins
        gaps = positions @ self._view - centres[:, None]
        squares, power = np.sum(gaps @ precisions * gaps, axis=2).T, (DEGREES + gaps.shape[2]) / 2
        logs = log_scales - power * np.log1p(squares / DEGREES)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def log_share(self, mode: int, position: Vector, gradient: Vector) -> float:
        """One mode's log r at one position. Its gradient is added to `gradient`.

        Both vectors may go on beyond the block.
        """
        if len(self) == 1:
            return 0.0
        view, size = self._view, len(self.block)
        value, slope = log_share(*self._margins, mode, position[:size] @ view)
        gradient[:size] += view @ slope
        return value

    def images(self, mode: int, position: Vector) -> Matrix:
        """Where a position in one mode lies in each."""
        return self.centres + self.roots @ (self.whiteners[mode] @ (position - self.centres[mode]))

    def take(self, modes: Indices) -> "Mixture":
        return Mixture(self.block, self.centres[modes], self.roots[modes], self.log_masses[modes])


def mixture_of(
    block: Indices, centres: Matrix, covariances: np.ndarray, log_masses: Vector
) -> Mixture:
    """Choose the roots so that the map from the first mode to each other one is symmetric.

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
    roots, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(roots, 1e-15 * roots.max(initial=0)) ** exponent) @ vectors.T
