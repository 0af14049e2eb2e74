"""Draws of each series' loadings λ, error persistence ψ and error size σ, given the concepts.

Between two observations d periods apart, the error is e(t) | e(t−d) ~ N(ψ^d e(t−d), σ² v) with
v = (1 − ψ^2d) / (1 − ψ²), and d is infinite for the first. `variances` multiplies each period's
term of that sum, from the first observation on. Each draw is conjugate under a reference
prior, and a Metropolis-Hastings correction turns that into the stated prior.

The random numbers are passed in, so that the caller's stream alone decides the draws.
"""

import math

import numpy as np

from datarich.kernels.densities import INV_GAMMA, NORMAL, log_kernel
from datarich.kernels.jit import Indices, Matrix, Vector, inner, kernel
from datarich.kernels.linalg import (
    add_mult,
    block,
    covariance_root,
    inner_product,
    invert_covariance,
    mul,
    tmul,
    zeros,
)


@inner
def _whiten(columns: Matrix, times: Indices, ar: float, variances: Vector) -> tuple[Matrix, float]:
    """Rows seen at `times`, filtered to have variance σ²; and the sum of log v, less a constant."""
    out = zeros(len(times), columns.shape[1])
    log_variances = 0.0
    for j in range(len(times)):
        decay, variance = ar, variances[times[j]]
        if j == 0:
            decay, variance = 0.0, variance + ar**2 / (1 - ar**2)
        else:
            for t in range(times[j] - 1, times[j - 1], -1):
                decay, variance = decay * ar, variance + decay**2 * variances[t]
        if j == 0 or times[j] - times[j - 1] > 1:
            log_variances += math.log(variance)
        scale = 1 / math.sqrt(variance)
        for c in range(columns.shape[1]):
            out[j, c] = scale * (columns[j, c] - decay * columns[max(j - 1, 0), c])
    return out, log_variances


@inner
def _normal_reference(prior: Vector) -> tuple[float, float]:
    """The mean and precision of a normal prior. Any other prior has a flat reference."""
    return (prior[3], prior[4] ** -2) if prior[0] == NORMAL else (0.0, 0.0)


@inner
def _beyond_normal(prior: Vector, x: float) -> float:
    mean, precision = _normal_reference(prior)
    return log_kernel(prior, x)[0] + 0.5 * precision * (x - mean) ** 2


@inner
def _draw_loadings(
    white: Matrix,
    sd: float,
    priors: Matrix,
    pooled: Matrix,
    current: Matrix,
    normals: Matrix,
    log_uniform: float,
) -> Matrix:
    """`white` holds the whitened concepts, then the series. Returns λ as (1, count).

    `pooled` is the precision of the loadings over their priors' scales: I unless they are pooled.
    """
    count = current.shape[1]
    moments = tmul(white, white)
    covariance, pull = block(moments, 0, count, 0, count), block(moments, count, 1, 0, count)
    for j in range(count):
        mean, precision = _normal_reference(priors[j])
        for k in range(count if precision else 0):
            covariance[j, k] += sd**2 * pooled[j, k] / (priors[j, 4] * priors[k, 4])
        pull[0, j] += sd**2 * precision * mean
    if math.isnan(invert_covariance(covariance, 1e-13)):
        return current
    proposal = mul(pull, covariance)
    add_mult(proposal, sd, normals, covariance_root(covariance, 0.0))
    ratio = 0.0
    for j in range(count):
        ratio += _beyond_normal(priors[j], proposal[0, j]) - _beyond_normal(
            priors[j], current[0, j]
        )
    return proposal if log_uniform < ratio else current


@inner
def _draw_persistence(
    errors: Matrix,
    times: Indices,
    variances: Vector,
    ar: float,
    sd: float,
    prior: Vector,
    normal: float,
    log_u: float,
) -> float:
    """Propose from the regression on adjacent pairs; correct for the start and the gaps."""
    mean, precision = _normal_reference(prior)
    # A floor keeps the proposal proper for a series with no adjacent pair.
    pull, precision = mean * precision, max(precision, 1.0)
    for j in range(1, len(times)):
        if times[j] - times[j - 1] == 1:
            precision += (errors[j - 1, 0] / sd) ** 2 / variances[times[j]]
            pull += errors[j - 1, 0] * errors[j, 0] / sd**2 / variances[times[j]]
    proposal = (pull + normal * math.sqrt(precision)) / precision
    if not abs(proposal) < 1:
        return ar
    ratio = 0.0
    for sign, x in ((1.0, proposal), (-1.0, ar)):
        white, log_variances = _whiten(errors, times, x, variances)
        target = log_kernel(prior, x)[0] - 0.5 * (
            log_variances + inner_product(white, white) / sd**2
        )
        ratio += sign * (target + 0.5 * precision * (x - pull / precision) ** 2)
    return proposal if log_u < ratio else ar


@inner
def _draw_size(squares: float, sd: float, prior: Vector, gamma: float, log_uniform: float) -> float:
    """`gamma` has the shape (observations + ν) / 2, where ν is 0 unless the prior is conjugate."""
    conjugate = prior[0] == INV_GAMMA and prior[3] == 0
    shape, rate = (prior[1], prior[4] ** 2) if conjugate else (0.0, 0.0)
    proposal = math.sqrt((rate + 0.5 * squares) / gamma)
    ratio = 0.0
    for sign, x in ((1.0, proposal), (-1.0, sd)):
        ratio += sign * (log_kernel(prior, x)[0] + (2 * shape + 1) * math.log(x) + rate / x**2)
    return proposal if log_uniform < ratio else sd


@kernel
def draw_series(
    data: Matrix,
    variances: Matrix,
    concepts: Matrix,
    loadings: Matrix,
    error_ar: Vector,
    error_sd: Vector,
    positions: Indices,
    loading_concepts: Indices,
    priors: Matrix,
    precisions: Matrix,
    normals: Matrix,
    gammas: Vector,
    log_uniforms: Matrix,
    times: Indices,
) -> None:
    """Update the free parameters of every series that has an error, in place.

    data, variances : (series, periods); concepts : (periods, r); loadings : (series, r)
    positions : (series, 5), the rows of `priors` for ψ, σ (−1 if fixed) and the first free
        loading; the number of free loadings, which is all or none; and which of `precisions`
    precisions : (count, r, r), for `_draw_loadings`
    loading_concepts : for each row of `priors` that is a loading, its concept
    normals : (1, rows of `priors`); gammas : (series,); log_uniforms : (series, 3)
    times : scratch space, (periods,)
    """
    for i in range(len(data)):
        if error_sd[i] == 0:
            continue
        ar_at, sd_at, first, free = (
            positions[i, 0],
            positions[i, 1],
            positions[i, 2],
            positions[i, 3],
        )
        count = 0
        for t in range(data.shape[1]):
            if not math.isnan(data[i, t]):
                times[count] = t
                count += 1
        seen = times[:count]
        if free:
            columns, current = zeros(count, free + 1), zeros(1, free)
            for c in range(free):
                current[0, c] = loadings[i, loading_concepts[first + c]]
            for j in range(count):
                columns[j, free] = data[i, seen[j]]
                for c in range(free):
                    columns[j, c] = concepts[seen[j], loading_concepts[first + c]]
            drawn = _draw_loadings(
                _whiten(columns, seen, error_ar[i], variances[i])[0],
                error_sd[i],
                priors[first : first + free],
                precisions[positions[i, 4]],
                current,
                block(normals, 0, 1, first, free),
                log_uniforms[i, 0],
            )
            for c in range(free):
                loadings[i, loading_concepts[first + c]] = drawn[0, c]
        errors = zeros(count, 1)
        for j in range(count):
            error = data[i, seen[j]]
            for c in range(concepts.shape[1]):
                error -= loadings[i, c] * concepts[seen[j], c]
            errors[j, 0] = error
        if ar_at >= 0:
            error_ar[i] = _draw_persistence(
                errors,
                seen,
                variances[i],
                error_ar[i],
                error_sd[i],
                priors[ar_at],
                normals[0, ar_at],
                log_uniforms[i, 1],
            )
        if sd_at >= 0:
            white = _whiten(errors, seen, error_ar[i], variances[i])[0]
            error_sd[i] = _draw_size(
                inner_product(white, white),
                error_sd[i],
                priors[sd_at],
                gammas[i],
                log_uniforms[i, 2],
            )


@kernel
def fill_errors(
    errors: Matrix,
    error_ar: Vector,
    error_sd: Vector,
    variances: Matrix,
    imputed: Matrix,
    normals: Matrix,
) -> None:
    """Replace each NaN of errors (series, periods) with a draw given that series' other errors.

    So too each cell whose variance in `imputed` is not zero: it has that much more white noise.
    """
    periods = errors.shape[1]
    # What all later cells say of an error e: that y = c e + a noise of variance w.
    y, c, w = np.empty(periods), np.empty(periods), np.empty(periods)
    for i in range(len(errors)):
        ar, size = error_ar[i], error_sd[i] ** 2
        for t in range(periods - 1, -1, -1):
            y[t], c[t], w[t] = 0.0, 0.0, 1.0
            if t + 1 < periods:
                y[t], c[t] = y[t + 1], ar * c[t + 1]
                w[t] = w[t + 1] + c[t + 1] ** 2 * size * variances[i, t + 1]
            if not math.isnan(errors[i, t]):
                total = w[t] + c[t] ** 2 * imputed[i, t]
                gain = c[t] * imputed[i, t] / total if total > 0 else 0.0
                y[t] = errors[i, t] + gain * (y[t] - c[t] * errors[i, t])
                c[t], w[t] = 1.0, imputed[i, t] * (1 - gain * c[t])
        for t in range(periods):
            if math.isnan(errors[i, t]) or imputed[i, t] > 0:
                mean = ar * errors[i, t - 1] if t else 0.0
                variance = size * (variances[i, t] + (0.0 if t else ar**2 / (1 - ar**2)))
                gain = c[t] * variance / (c[t] ** 2 * variance + w[t]) if size else 0.0
                mean += gain * (y[t] - c[t] * mean)
                errors[i, t] = mean + math.sqrt(variance * max(1 - gain * c[t], 0)) * normals[i, t]
