"""Gibbs steps for each series' loadings λ, and its error's persistence ψ and standard deviation σ.

Given the concepts f, a series is a regression with AR(1) errors:

    x(t) = λ'f(t) + e(t)        e(t) = ψ e(t−1) + σ u(t),    u(t) ~ N(0, variances(t))

For two observations d periods apart, e(t) | e(t−d) ~ N(ψ^d e(t−d), σ² v), where v is the sum of
ψ^2j variances(t−j) over j < d. For the first observation d is infinite, and the variances before it
are 1. Each parameter is proposed from its conjugate posterior under a reference prior, and a
Metropolis-Hastings step corrects for the actual prior.

The random numbers are arguments, so that the caller's stream alone decides the draws.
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
    """Quasi-difference `columns`, whose rows are observed at `times`, to errors of variance σ².

    Returns the transformed columns, and the sum of log v without the terms that are free of ψ.
    """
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
    """Return the mean and precision of a normal prior. Any other has a flat reference: zeros."""
    return (prior[3], prior[4] ** -2) if prior[0] == NORMAL else (0.0, 0.0)


@inner
def _beyond_normal(prior: Vector, x: float) -> float:
    """Return the log ratio of a prior to its reference prior at x, up to a constant."""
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
    """Draw one series' free loadings λ, (1, count). A rejected proposal returns `current`.

    white : (observations, count + 1), the quasi-differenced concepts, and then the series
    pooled : the prior precision of the loadings, each divided by its prior's scale. It is the
        identity unless they are pooled.
    normals : (1, count), standard normal
    """
    count = current.shape[1]
    moments = tmul(white, white)
    covariance, linear_term = block(moments, 0, count, 0, count), block(moments, count, 1, 0, count)
    for j in range(count):
        mean, precision = _normal_reference(priors[j])
        for k in range(count if precision else 0):
            covariance[j, k] += sd**2 * pooled[j, k] / (priors[j, 4] * priors[k, 4])
        linear_term[0, j] += sd**2 * precision * mean
    if math.isnan(invert_covariance(covariance, 1e-13)):
        return current
    proposal = mul(linear_term, covariance)
    add_mult(proposal, sd, normals, covariance_root(covariance, 0.0))
    log_ratio = 0.0
    for j in range(count):
        log_ratio += _beyond_normal(priors[j], proposal[0, j]) - _beyond_normal(
            priors[j], current[0, j]
        )
    return proposal if log_uniform < log_ratio else current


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
    """Draw ψ given the `errors`, (observations, 1). A rejected proposal returns `ar`.

    The proposal is from the regression of e(t) on e(t−1) over adjacent observations. The acceptance
    ratio corrects for the first observation, the gaps and the prior.
    """
    mean, precision = _normal_reference(prior)
    # A floor keeps the proposal proper for a series with no adjacent pair.
    linear_term, precision = mean * precision, max(precision, 1.0)
    for j in range(1, len(times)):
        if times[j] - times[j - 1] == 1:
            precision += (errors[j - 1, 0] / sd) ** 2 / variances[times[j]]
            linear_term += errors[j - 1, 0] * errors[j, 0] / sd**2 / variances[times[j]]
    proposal = (linear_term + normal * math.sqrt(precision)) / precision
    if not abs(proposal) < 1:
        return ar
    log_ratio = 0.0
    for sign, x in ((1.0, proposal), (-1.0, ar)):
        white, log_variances = _whiten(errors, times, x, variances)
        target = log_kernel(prior, x)[0] - 0.5 * (
            log_variances + inner_product(white, white) / sd**2
        )
        log_ratio += sign * (target + 0.5 * precision * (x - linear_term / precision) ** 2)
    return proposal if log_u < log_ratio else ar


@inner
def _draw_size(squares: float, sd: float, prior: Vector, gamma: float, log_uniform: float) -> float:
    """Draw σ given the innovations' sum of `squares`. A rejected proposal returns `sd`.

    `gamma` is a standard gamma draw with shape (observations + ν) / 2. Here ν is the degrees of
    freedom of an unshifted inverse gamma prior, which is conjugate, and 0 for any other prior.
    """
    conjugate = prior[0] == INV_GAMMA and prior[3] == 0
    shape, rate = (prior[1], prior[4] ** 2) if conjugate else (0.0, 0.0)
    proposal = math.sqrt((rate + 0.5 * squares) / gamma)
    log_ratio = 0.0
    for sign, x in ((1.0, proposal), (-1.0, sd)):
        log_ratio += sign * (log_kernel(prior, x)[0] + (2 * shape + 1) * math.log(x) + rate / x**2)
    return proposal if log_uniform < log_ratio else sd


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
    """Draw the free λ, ψ and σ of every series that has an error, in place.

    data, variances : (series, periods). Missing data are NaN.
    concepts : (periods, r)
    loadings : (series, r)
    error_ar, error_sd : (series,)
    positions : (series, 5). The first three columns are the rows of `priors` for ψ and σ (−1 if
        fixed) and for the first free loading. Then come the number of free loadings, which is all
        or none, and the index into `precisions`.
    loading_concepts : for each row of `priors` that is a loading, its concept
    priors : rows as in `densities`
    precisions : (count, r, r), each a `pooled` of `_draw_loadings`
    normals : (1, rows of `priors`), standard normal
    gammas : (series,), for `_draw_size`
    log_uniforms : (series, 3), to accept or reject λ, ψ and σ
    times : (periods,), working space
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
        observed = times[:count]
        if free:
            columns, current = zeros(count, free + 1), zeros(1, free)
            for c in range(free):
                current[0, c] = loadings[i, loading_concepts[first + c]]
            for j in range(count):
                columns[j, free] = data[i, observed[j]]
                for c in range(free):
                    columns[j, c] = concepts[observed[j], loading_concepts[first + c]]
            drawn = _draw_loadings(
                _whiten(columns, observed, error_ar[i], variances[i])[0],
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
            error = data[i, observed[j]]
            for c in range(concepts.shape[1]):
                error -= loadings[i, c] * concepts[observed[j], c]
            errors[j, 0] = error
        if ar_at >= 0:
            error_ar[i] = _draw_persistence(
                errors,
                observed,
                variances[i],
                error_ar[i],
                error_sd[i],
                priors[ar_at],
                normals[0, ar_at],
                log_uniforms[i, 1],
            )
        if sd_at >= 0:
            white = _whiten(errors, observed, error_ar[i], variances[i])[0]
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
    """Draw the missing AR(1) errors given each series' other errors, in place.

    A missing error is NaN. An error whose imputation variance in `imputed` is positive is observed
    with that much white noise, and is drawn too. The method is a backward filter, then a forward
    draw.

    errors, variances, imputed, normals : (series, periods)
    error_ar, error_sd : (series,)
    """
    periods = errors.shape[1]
    # The data from t on amount to one observation of e(t): y = c e(t) + a noise of variance w.
    y, c, w = np.empty(periods), np.empty(periods), np.empty(periods)
    for i in range(len(errors)):
        ar, sigma_squared = error_ar[i], error_sd[i] ** 2
        for t in range(periods - 1, -1, -1):
            y[t], c[t], w[t] = 0.0, 0.0, 1.0
            if t + 1 < periods:
                y[t], c[t] = y[t + 1], ar * c[t + 1]
                w[t] = w[t + 1] + c[t + 1] ** 2 * sigma_squared * variances[i, t + 1]
            if not math.isnan(errors[i, t]):
                total = w[t] + c[t] ** 2 * imputed[i, t]
                gain = c[t] * imputed[i, t] / total if total > 0 else 0.0
                y[t] = errors[i, t] + gain * (y[t] - c[t] * errors[i, t])
                c[t], w[t] = 1.0, imputed[i, t] * (1 - gain * c[t])
        for t in range(periods):
            if math.isnan(errors[i, t]) or imputed[i, t] > 0:
                mean = ar * errors[i, t - 1] if t else 0.0
                variance = sigma_squared * (variances[i, t] + (0.0 if t else ar**2 / (1 - ar**2)))
                gain = c[t] * variance / (c[t] ** 2 * variance + w[t]) if sigma_squared else 0.0
                mean += gain * (y[t] - c[t] * mean)
                errors[i, t] = mean + math.sqrt(variance * max(1 - gain * c[t], 0)) * normals[i, t]
