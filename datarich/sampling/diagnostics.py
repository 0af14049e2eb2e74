"""Convergence diagnostics. Draws are (chain, draw, parameter).

R-hat and the bulk and tail effective sample sizes are those of Vehtari, Gelman, Simpson, Carpenter
and Bürkner (2021), and the tests hold them to ArviZ's. They are computed here, for all parameters
at once, because the stopping rule asks for thousands of them every few seconds.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from datarich.kernels.jit import Vector

MOST_RHAT = 1.01
LEAST_ESS = 400
_BLOCK = 1_000_000  # numbers handled at a time, to bound memory


def _by_block(statistic: Callable[[np.ndarray], Vector], draws: np.ndarray) -> Vector:
    """Apply a statistic that takes (parameter, chain, draw). It is NaN with fewer than 8 draws."""
    chains, length, count = draws.shape
    out = np.full(count, np.nan)
    if length < 8:
        return out
    size = max(1, _BLOCK // max(chains * length, 1))
    for start in range(0, count, size):
        block = np.ascontiguousarray(np.moveaxis(draws[..., start : start + size], 2, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            out[start : start + size] = statistic(block)
    return out


def _split(x: np.ndarray) -> np.ndarray:
    """Split each chain into two."""
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: np.ndarray) -> np.ndarray:
    """Replace each parameter's draws with the normal quantiles of their ranks, ties averaged."""
    flat = x.reshape(len(x), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    places = np.arange(size)
    # The first and the last rank of each run of ties.
    new = np.diff(ordered, axis=1, prepend=np.nan, append=np.nan) != 0
    first = np.maximum.accumulate(np.where(new[:, :-1], places, 0), axis=1)
    last = np.minimum.accumulate(np.where(new[:, 1:], places, size)[:, ::-1], axis=1)[:, ::-1]
    quantiles = special.ndtri((np.arange(2 * size - 1) / 2 + 0.625) / (size + 0.25))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, quantiles[first + last], axis=1)
    return scores.reshape(x.shape)


def _scale_reduction(x: np.ndarray) -> Vector:
    """Return Gelman and Rubin's potential scale reduction factor."""
    within = x.var(axis=2, ddof=1).mean(axis=1)
    between = x.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + (x.shape[2] - 1) / x.shape[2])


def _effective_size(x: np.ndarray) -> Vector:
    """Return the effective sample size, by Geyer's initial monotone sequence."""
    _, chains, length = x.shape
    padded = fft.next_fast_len(2 * length, real=True)
    power = np.abs(fft.rfft(x - x.mean(axis=2, keepdims=True), padded)) ** 2
    covariance = fft.irfft(power.mean(axis=1), padded)[:, :length] / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + (x.mean(axis=2).var(axis=1, ddof=1)[:, None] if chains > 1 else 0)
    correlation = 1 - (within - covariance) / total
    correlation[:, 0] = 1
    count = max((length - 1) // 2, 1)
    even, odd = correlation[:, 0 : 2 * count : 2], correlation[:, 1 : 2 * count : 2]
    kept = np.logical_and.accumulate(even + odd > 0, axis=1)
    kept[:, -1] = False
    pairs = np.minimum.accumulate(even + odd, axis=1)
    following = even[np.arange(len(x)), kept.sum(axis=1)]
    time = 2 * np.where(kept, pairs, 0).sum(axis=1) - 1 + np.maximum(following, 0)
    size = chains * length / np.maximum(time, 1 / np.log10(chains * length))
    return np.where(np.ptp(x, axis=(1, 2)) > 0, size, 1.0)


def rhat(draws: np.ndarray) -> Vector:
    """Return the split R-hat on ranks: the larger of those for location and for scale."""

    def statistic(x: np.ndarray) -> Vector:
        x = _split(x)
        folded = np.abs(x - np.median(x, axis=(1, 2), keepdims=True))
        return np.fmax(*(_scale_reduction(_normal_scores(part)) for part in (x, folded)))

    return _by_block(statistic, draws)


def bulk_ess(draws: np.ndarray) -> Vector:
    """Return the effective sample size of the ranks."""
    return _by_block(lambda x: _effective_size(_normal_scores(_split(x))), draws)


def tail_ess(draws: np.ndarray) -> Vector:
    """Return the smaller of the effective sample sizes of the 5% and the 95% quantile."""

    def statistic(x: np.ndarray) -> Vector:
        edges = np.quantile(x, [0.05, 0.95], axis=(1, 2), keepdims=True)
        return np.fmin(*(_effective_size(_split((x <= edge).astype(float))) for edge in edges))

    return _by_block(statistic, draws)


def mean_ess(draws: np.ndarray) -> Vector:
    """Return the effective sample size that gives a mean's Monte Carlo error."""
    return _by_block(lambda x: _effective_size(_split(x)), draws)


def geweke(draws: np.ndarray) -> Vector:
    """Return Geweke's z: the mean of the chains' first tenth against that of their last half.

    The chains are pooled, so that it is standard normal at convergence however many there are.
    """

    def statistic(x: np.ndarray) -> Vector:
        early, late = x[..., : max(x.shape[2] // 10, 4)], x[..., x.shape[2] // 2 :]
        variance = sum(p.var(axis=(1, 2), ddof=1) / _effective_size(p) for p in (early, late))
        return (early.mean(axis=(1, 2)) - late.mean(axis=(1, 2))) / np.sqrt(variance)

    return _by_block(statistic, draws)
