"""The modes of a posterior as a mixture, which shares out each point and maps one mode to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.kernels.mixture import DEGREES, log_share

# Two centres that are fewer standard deviations apart than this belong to one mode.
APART = 3.0
# A mode counts if its log mass is within this of the heaviest's.
REACH = 8.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """In the unconstrained coordinates of the parameters `block`. See `kernels.mixture`.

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
    def _arrays(self) -> tuple[Matrix, np.ndarray, Vector]:
        precisions = self.whiteners.mT @ self.whiteners
        log_scales = self.log_masses - self.log_volumes
        return np.ascontiguousarray(self.centres), precisions, log_scales

    def squared_distances(self, positions: Matrix) -> Matrix:
        """|z|² at each position, (position, mode)."""
        pairs = zip(self.centres, self.whiteners, strict=True)
        return np.array([np.square((positions - at) @ by.T).sum(axis=1) for at, by in pairs]).T

    def log_densities(self, positions: Matrix) -> Matrix:
        """log w_k q_k at each position, (position, mode), up to one constant."""
        power = (DEGREES + len(self.block)) / 2
        return self._arrays[2] - power * np.log1p(self.squared_distances(positions) / DEGREES)

    def log_shares(self, positions: Matrix) -> Matrix:
        """log r_k at each position, (position, mode)."""
        logs = self.log_densities(positions)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def log_share(self, mode: int, position: Vector, gradient: Vector) -> float:
        """One mode's log r at one position. Its gradient is added to `gradient`."""
        return log_share(*self._arrays, mode, position, gradient) if len(self) > 1 else 0.0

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
