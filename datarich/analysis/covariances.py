"""Exact second moments of a readout, raw or HP-filtered, with or without unit roots.

A filtered series is a moving average of the shocks. Its first terms are summed one by one, until
the filter's own weights have died out. The rest follow the model's dynamics alone, so a Lyapunov
equation sums them exactly.
"""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from datarich.analysis.draws import Array
from datarich.analysis.selection import Readout
from datarich.errors import FitError
from datarich.kernels.jit import Indices, Vector
from datarich.statespace.error_groups import stationary_covariance
from datarich.statespace.unit_roots import covariance, split_off


def filter_weights(hp: float | None) -> Vector:
    """A one-sided filter with the gain of the HP cycle, which gives the same second moments.

    That gain is λ|1−z|⁴ / (1 + λ|1−z|⁴), whose denominator is c|φ(z)|² for a stable φ of degree
    two. So the filter is (λ/c) (1−L)⁴ / φ(L)².
    """
    if hp is None:
        return np.ones(1)
    if isinstance(hp, bool) or not isinstance(hp, Real) or not 1e-2 <= hp <= 1e7:
        raise FitError(f"hp is the filter's λ, from 0.01 to 1e7 (1600 for quarters), not {hp!r}.")
    root = min(np.roots([1, -2 - 1j / math.sqrt(hp), 1]), key=abs)
    length = 1 << math.ceil(math.log2(8 - 36 / math.log(abs(root))))
    z = np.exp(-2j * np.pi * np.arange(2 * length) / (2 * length))
    factor = (1 - z) ** 2 / ((1 - root * z) * (1 - root.conjugate() * z))
    weights = np.fft.ifft(hp * abs(1 - root) ** 4 * factor**2).real
    return weights[: 1 + np.flatnonzero(np.abs(weights) > 1e-14)[-1]]


@dataclass(frozen=True)
class MovingAverage:
    """A readout's response to each filtered shock, for a block of draws."""

    head: Array  # (draw, name, term, shock): the first `terms`, and some lags more
    error_head: Array  # (draw, name, term)
    terms: int
    past: Array  # the rest is past · transitionʲ · state
    transition: Array
    state: Array
    error_ar: Array
    unbounded: Array  # (draw, name, shock): a unit root carries this shock to this name
    tied: Indices  # the names whose errors are in a group
    error_correlation: Array  # (draw, tied, tied)

    def by_shock(self) -> Array:
        """The variance due to each shock, (draw, name, shock)."""
        variances = np.sum(self.head[:, :, : self.terms] ** 2, axis=2)
        for j in range(variances.shape[-1]):
            rest = covariance(self.transition, self.state[..., j, None])
            variances[..., j] += np.sum(self.past @ rest * self.past, axis=-1)
        return np.maximum(variances, 0)

    def error_covariance(self, lag: int = 0) -> Array:
        head, n, ar = self.error_head, self.terms, self.error_ar
        first = np.sum(head[..., :n] * head[..., lag : n + lag], axis=-1)
        return first + head[..., n - 1] ** 2 * ar ** (2 + lag) / (1 - ar**2)

    def covariances(self) -> tuple[Array, Array]:
        """The covariance matrix, and each name's autocovariances from lag 0; errors included."""
        rest = self.past @ covariance(self.transition, self.state)
        flat = self.head.reshape(*self.head.shape[:2], -1)
        shocks = self.head.shape[-1]
        first, ahead, own = flat[..., : self.terms * shocks], self.past, []
        for lag in range(self.head.shape[2] - self.terms + 1):
            later = flat[..., lag * shocks : (self.terms + lag) * shocks]
            own.append(
                np.vecdot(first, later) + np.vecdot(rest, ahead) + self.error_covariance(lag)
            )
            ahead = ahead @ self.transition
        matrix = first @ first.mT + rest @ self.past.mT
        head, ar = self.error_head[:, self.tied, : self.terms], self.error_ar[:, self.tied]
        rest = stationary_covariance(
            ar, (head[..., -1] * ar)[..., None] * (head[..., -1] * ar)[:, None]
        )
        matrix[:, self.tied[:, None], self.tied] += self.error_correlation * (head @ head.mT + rest)
        np.einsum("dii->di", matrix)[:] = own[0]
        return matrix, np.stack(own, axis=-1)


def moving_average(readout: Readout, block: slice, weights: Vector, lags: int = 0) -> MovingAverage:
    T, R = readout.space.take(block).states
    past, now, ar = readout.past[block], readout.now[block], readout.error_ar[block]
    terms = len(weights)
    head = np.empty((*now.shape[:2], terms + lags, now.shape[2]))
    error_head = np.empty(head.shape[:3])
    state, error = np.zeros_like(R), np.zeros_like(ar)
    for j, weight in enumerate(np.concatenate([weights, np.zeros(lags)])):
        head[:, :, j] = past @ state + weight * now
        error = error_head[:, :, j] = ar * error + weight * readout.error_sd[block]
        state = T @ state + weight * R
        if j == terms - 1:
            last = state
    stable, start, unbounded = split_off(T, R, past, last)
    grouped = readout.space.grouped if readout.dim == "series" else readout.positions[:0]
    tied, own = np.nonzero(readout.positions[:, None] == grouped)
    correlation = np.zeros((len(ar), 0, 0))
    if len(tied):
        correlation = readout.space.error_correlation[block][:, own[:, None], own]
    parts = past, stable, start, ar, unbounded, tied, correlation
    return MovingAverage(head, error_head, terms, *parts)
