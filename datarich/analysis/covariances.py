"""Exact second moments of variables or series, raw or HP-filtered, with or without unit roots.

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
from datarich.statespace.system import reached_for_ever, state_units
from datarich.statespace.unit_roots import covariance, split_off


def filter_weights(hp: float | None) -> Vector:
    """Return the weights of a one-sided filter that has the gain of the HP cycle with λ = `hp`.

    Equal gains give equal second moments. That gain is λ|1−z|⁴ / (1 + λ|1−z|⁴), whose denominator
    is c|φ(z)|² for a stable φ of degree two. So the filter is (λ/c) (1−L)⁴ / φ(L)². With no `hp`
    there is no filter, and the one weight is 1.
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
    """The moving-average form of some filtered variables or series, for a block of draws.

    The first `terms` coefficients are listed in `head`. The later ones are past · transitionʲ ·
    state, for j = 0, 1, and so on, with any unit roots taken out of the transition.
    """

    head: Array  # (draw, name, term, shock): the first `terms`, and one more for each lag
    error_head: Array  # (draw, name, term): the same for the measurement error
    terms: int
    past: Array
    transition: Array
    state: Array
    error_ar: Array
    unbounded: Array  # (draw, name, shock): this shock reaches this name through a unit root
    correlated: Indices  # the positions of the names whose errors are correlated
    error_correlation: Array  # (draw, correlated, correlated)

    def by_shock(self) -> Array:
        """Return the variance that is due to each shock, (draw, name, shock)."""
        variances = np.sum(self.head[:, :, : self.terms] ** 2, axis=2)
        for j in range(variances.shape[-1]):
            rest = covariance(self.transition, self.state[..., j, None])
            variances[..., j] += np.sum(self.past @ rest * self.past, axis=-1)
        return np.maximum(variances, 0)

    def error_covariance(self, lag: int = 0) -> Array:
        """Return each filtered measurement error's autocovariance at `lag`, (draw, name)."""
        head, n, ar = self.error_head, self.terms, self.error_ar
        first = np.sum(head[..., :n] * head[..., lag : n + lag], axis=-1)
        return first + head[..., n - 1] ** 2 * ar ** (2 + lag) / (1 - ar**2)

    def covariances(self) -> tuple[Array, Array]:
        """Return the covariances (draw, name, name) and the autocovariances (draw, name, lag).

        The lags start at 0. Both include the measurement errors.
        """
        rest = self.past @ covariance(self.transition, self.state)
        flat = self.head.reshape(*self.head.shape[:2], -1)
        shocks = self.head.shape[-1]
        first = flat[..., : self.terms * shocks]
        ahead = self.past
        own = []
        for lag in range(self.head.shape[2] - self.terms + 1):
            later = flat[..., lag * shocks : (self.terms + lag) * shocks]
            own.append(
                np.vecdot(first, later) + np.vecdot(rest, ahead) + self.error_covariance(lag)
            )
            ahead = ahead @ self.transition
        matrix = first @ first.mT + rest @ self.past.mT
        rows = self.correlated
        head = self.error_head[:, rows, : self.terms]
        ar = self.error_ar[:, rows]
        next_term = head[..., -1] * ar
        rest = stationary_covariance(ar, next_term[..., None] * next_term[:, None])
        matrix[:, rows[:, None], rows] += self.error_correlation * (head @ head.mT + rest)
        np.einsum("dii->di", matrix)[:] = own[0]
        return matrix, np.stack(own, axis=-1)


def moving_average(readout: Readout, block: slice, weights: Vector, lags: int = 0) -> MovingAverage:
    """Filter a `block` of a readout's draws by `weights`, for autocovariances up to `lags`."""
    space = readout.space.take(block)
    T, R = space.states
    past, now, ar = readout.past[block], readout.now[block], readout.error_ar[block]
    terms = len(weights)
    head = np.empty((*now.shape[:2], terms + lags, now.shape[2]))
    error_head = np.empty(head.shape[:3])
    state, error = np.zeros_like(R), np.zeros_like(ar)
    for j, weight in enumerate(np.concatenate([weights, np.zeros(lags)])):
        head[:, :, j] = past @ state + weight * now
        error = ar * error + weight * readout.error_sd[block]
        error_head[:, :, j] = error
        state = T @ state + weight * R
        if j == terms - 1:
            last = state
    stable, start = split_off(T, last, state_units(space))
    unbounded = reached_for_ever(space, past, readout.term_sizes[block], last, R)
    grouped = readout.space.grouped if readout.dim == "series" else readout.positions[:0]
    correlated, own = np.nonzero(readout.positions[:, None] == grouped)
    correlation = np.zeros((len(ar), 0, 0))
    if len(correlated):
        correlation = readout.space.error_correlation[block][:, own[:, None], own]
    return MovingAverage(
        head=head,
        error_head=error_head,
        terms=terms,
        past=past,
        transition=stable,
        state=start,
        error_ar=ar,
        unbounded=unbounded,
        correlated=correlated,
        error_correlation=correlation,
    )
