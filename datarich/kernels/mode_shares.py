"""The probability that a point belongs to each mode, under a mixture of Student's t densities.

Mode k has a weight w_k, a centre μ_k and a precision matrix W_k'W_k. In d dimensions, its density
and its *share* of the point x are (Pompe, Holmes and Łatuszyński, 2020)

    q_k(x) ∝ |det W_k| (1 + |W_k (x − μ_k)|² / ν)^(−(ν + d) / 2)
    r_k(x) = w_k q_k(x) / Σ w_j q_j(x)
"""

import math

import numpy as np

from datarich.kernels.jit import Matrix, Vector, kernel
from datarich.kernels.linalg import add_mul, empty, inner_product, mul, zeros

DEGREES = 30.0  # ν


@kernel
def log_share(
    centres: Matrix, precisions: np.ndarray, log_scales: Vector, mode: int, x: Vector
) -> tuple[float, Vector]:
    """Return log r_mode(x), and its gradient in x, (d,).

    centres : (modes, d)
    precisions : (modes, d, d), each W'W
    log_scales : (modes,), each log(w |det W|)
    """
    count, d = centres.shape
    logs, gradients, deviation = empty(1, count), empty(count, d), empty(1, d)
    largest = -math.inf
    for k in range(count):
        for j in range(d):
            deviation[0, j] = x[j] - centres[k, j]
        weighted = mul(deviation, precisions[k])
        squares = inner_product(deviation, weighted)
        logs[0, k] = log_scales[k] - 0.5 * (DEGREES + d) * math.log1p(squares / DEGREES)
        largest = max(largest, logs[0, k])
        for j in range(d):
            gradients[k, j] = -(DEGREES + d) / (DEGREES + squares) * weighted[0, j]
    total, own = 0.0, logs[0, mode] - largest
    for k in range(count):
        logs[0, k] = math.exp(logs[0, k] - largest)
        total += logs[0, k]
    logs[0, mode] -= total
    gradient = zeros(1, d)
    add_mul(gradient, -1 / total, logs, gradients)
    return own - math.log(total), gradient[0]
