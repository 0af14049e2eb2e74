"""Prior densities, and the map from unconstrained coordinates u to parameters x.

A prior is a row (kind, a, b, shift, scale, lower, upper, log constant). The standardised value z =
(x − shift) / scale has the density of that kind with the shape parameters a and b, truncated to
lower ≤ x ≤ upper. `priors` is (parameters, 8), and x and u are (parameters,).
"""

import math

import numpy as np

from datarich.kernels.jit import Matrix, Vector, inner, kernel

KINDS = {
    "normal": 0,
    "beta": 1,
    "uniform": 1,
    "gamma": 2,
    "inv_gamma": 3,
    "inv_gamma2": 4,
    "weibull": 5,
    "flat": 6,
}
NORMAL, BETA, GAMMA, INV_GAMMA, INV_GAMMA2, WEIBULL, FLAT = range(7)


@inner
def log_kernel(prior: Vector, x: float) -> tuple[float, float]:
    """Return one prior's log density at x without its constant, and the derivative in x."""
    kind, a, b, scale = prior[0], prior[1], prior[2], prior[4]
    z = (x - prior[3]) / scale
    if not prior[5] <= x <= prior[6]:
        return -math.inf, 0.0
    if kind == FLAT:
        return 0.0, 0.0
    if kind == NORMAL:
        return -0.5 * z * z, -z / scale
    log_z = math.log(z)
    value, slope = (0.0, 0.0) if a == 1 else ((a - 1) * log_z, (a - 1) / z)
    if kind == BETA:
        if b != 1:
            value, slope = value + (b - 1) * math.log1p(-z), slope - (b - 1) / (1 - z)
    elif kind == GAMMA:
        value, slope = value - z, slope - 1
    elif kind == INV_GAMMA:
        value, slope = -(2 * a + 1) * log_z - 1 / (z * z), (2 / (z * z) - 2 * a - 1) / z
    elif kind == INV_GAMMA2:
        value, slope = -(a + 1) * log_z - 1 / z, (1 / z - a - 1) / z
    else:
        power = math.exp(a * log_z)
        value, slope = value - power, slope - a * power / z
    return (value, slope / scale) if math.isfinite(value) else (-math.inf, 0.0)


@kernel
def log_prior(priors: Matrix, x: Vector) -> float:
    """Return the joint log prior density of x."""
    total = 0.0
    for j in range(len(x)):
        total += log_kernel(priors[j], x[j])[0] + priors[j, 7]
    return total


@kernel
def between(limits: Matrix, x: Vector) -> bool:
    """Return whether each x lies strictly between its two `limits`, (parameters, 2)."""
    inside = True
    for j in range(len(x)):
        inside &= limits[j, 0] < x[j] < limits[j, 1]
    return inside


@kernel
def constrain(priors: Matrix, u: Vector) -> tuple[Vector, float, Vector, Vector]:
    """Map u to x: by a logistic function for two bounds, an exponential for one, and else linearly.

    Returns x, the log prior density of u (which includes the Jacobian), that density's gradient in
    u, and dx/du.
    """
    x, gradient, dx_du = np.empty(len(u)), np.empty(len(u)), np.empty(len(u))
    total = 0.0
    for j in range(len(u)):
        lower, upper = priors[j, 5], priors[j, 6]
        if math.isfinite(lower) and math.isfinite(upper):
            share = 1 / (1 + math.exp(-u[j]))
            x[j] = lower + (upper - lower) * share
            dx_du[j], log_jacobian_slope = (upper - lower) * share * (1 - share), 1 - 2 * share
        elif math.isfinite(lower) or math.isfinite(upper):
            dx_du[j], log_jacobian_slope = math.exp(u[j]) * (1 if math.isfinite(lower) else -1), 1.0
            x[j] = (lower if math.isfinite(lower) else upper) + dx_du[j]
        else:
            x[j], dx_du[j], log_jacobian_slope = (
                priors[j, 3] + priors[j, 4] * u[j],
                priors[j, 4],
                0.0,
            )
        value, slope = log_kernel(priors[j], x[j])
        total += value + priors[j, 7] + math.log(abs(dx_du[j]))
        gradient[j] = slope * dx_du[j] + log_jacobian_slope
    return x, total, gradient, dx_du


@kernel
def unconstrain(priors: Matrix, x: Vector) -> Vector:
    """Map x to u, inverting `constrain`. An x on a bound gives a large but finite u."""
    u = np.empty(len(x))
    for j in range(len(x)):
        above, below = max(x[j] - priors[j, 5], 1e-300), max(priors[j, 6] - x[j], 1e-300)
        if math.isfinite(above) and math.isfinite(below):
            u[j] = min(math.log(above / below), 36.0)
        elif math.isfinite(above) or math.isfinite(below):
            u[j] = math.log(min(above, below))
        else:
            u[j] = (x[j] - priors[j, 3]) / priors[j, 4]
    return u
