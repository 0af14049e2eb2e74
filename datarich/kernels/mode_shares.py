"""How much of a point belongs to each mode.

Mode k has a weight w_k, a centre μ_k and a whitener W_k, which make Student's t density
q_k(x) ∝ |det W_k| (1 + |W_k (x − μ_k)|² / ν)^(−(ν + d) / 2). Its share of x is
r_k(x) = w_k q_k(x) / Σ w_j q_j(x) (Pompe, Holmes and Łatuszyński, 2020).
"""

import math

import numpy as np

from datarich.kernels.jit import Matrix, Vector, kernel
from datarich.kernels.linalg import add_mul, empty, inner_product, mul, zeros

DEGREES = 30.0


@kernel
def log_share(
    centres: Matrix, precisions: np.ndarray, log_scales: Vector, mode: int, x: Vector
) -> tuple[float, Vector]:
    """log r_mode(x), and its gradient.

    precisions : (modes, d, d), each W'W; log_scales : (modes,), each log(w |det W|)
    """
    count, d = centres.shape
    logs, pulls, gap = empty(1, count), empty(count, d), empty(1, d)
    top = -math.inf
    for k in range(count):
        for j in range(d):
            gap[0, j] = x[j] - centres[k, j]
        pull = mul(gap, precisions[k])
        squares = inner_product(gap, pull)
        logs[0, k] = log_scales[k] - 0.5 * (DEGREES + d) * math.log1p(squares / DEGREES)
        top = max(top, logs[0, k])
        for j in range(d):
            pulls[k, j] = -(DEGREES + d) / (DEGREES + squares) * pull[0, j]
    total, own = 0.0, logs[0, mode] - top
    for k in range(count):
        logs[0, k] = math.exp(logs[0, k] - top)
        total += logs[0, k]
    logs[0, mode] -= total
    change = zeros(1, d)
    add_mul(change, -1 / total, logs, pulls)
    return own - math.log(total), change[0]
