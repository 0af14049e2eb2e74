"""A model whose posterior and marginal likelihood have closed forms."""

import numpy as np
from scipy import special, stats

import datarich as dr
from datarich.model import parse_model
from tests.analysis.samples import sample_of
from tests.dense import frame_of

# x has a normal mean and y an inverse gamma sd, so both are conjugate. The data say nothing about
# `forward`, and the model is indeterminate above 1, which is a fifth of its prior.
CONJUGATE = """
var x y z; varexo e u;
parameters mu forward;
mu = 0; forward = 0.5;
model(linear); x = mu + e; y = u; z = forward*z(+1) + 0.5*e; end;
shocks; var e; stderr 1; var u; stderr 1; end;
estimated_params;
mu, normal_pdf, 0, 2;
stderr u, inv_gamma_pdf, 1, inf;
forward, uniform_pdf, , , 0, 1.25;
end;
"""
DATA = np.random.default_rng(0).normal([1, 0], [1, 2], (12, 2))
SHAPE, RATE = 1 + 6, 1 / np.pi + np.sum(DATA[:, 1] ** 2) / 2
EXACT = (
    stats.multivariate_normal.logpdf(DATA[:, 0], cov=np.eye(12) + 4)
    + special.gammaln(SHAPE)
    - np.log(np.pi * RATE**SHAPE * (2 * np.pi) ** 6)
    + np.log(0.8)
)


def conjugate_sample(seed, length, persistence=0.0):
    """Exact posterior draws, made autocorrelated through a normal copula."""
    panel = dr.Panel.from_frame(frame_of(DATA, "xy"), defaults={"error_sd": 0})
    normal = np.random.default_rng(seed).standard_normal((2, length, 3))
    for t in range(1, length):
        normal[:, t] = persistence * normal[:, t - 1] + np.sqrt(1 - persistence**2) * normal[:, t]
    uniform = special.ndtr(normal)
    mean = DATA[:, 0].sum() / 12.25 + normal[..., 0] / 3.5
    sd = np.sqrt(RATE / special.gammaincinv(SHAPE, uniform[..., 1]))
    draws = np.stack([mean, sd, uniform[..., 2]], axis=-1)
    return sample_of(dr.Posterior(parse_model(CONJUGATE), panel), draws, states=2)
