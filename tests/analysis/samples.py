"""Samples made by hand, and the same model in statsmodels as the independent route."""

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import datarich as dr
from datarich.model import parse_model
from datarich.sampling.sample import Sample, StateDraws
from datarich.sampling.settings import choose_settings
from tests.dense import SMALL_MODEL, frame_of, space_at


def sample_of(posterior, draws, states=200, seed=0):
    """A Sample with these (chain, draw, parameter) draws, and a history for some of them."""
    rng, (chains, length, _) = np.random.default_rng(seed), draws.shape
    chain, draw = np.divmod(np.arange(states) * chains * length // states, length)
    paths = [posterior.smooth(x, rng) for x in draws[chain, draw]]
    systems = [space_at(posterior, x) for x in draws[chain, draw]]
    both, declared = list(zip(paths, systems, strict=True)), len(posterior.model.variables)
    drawn = StateDraws(
        chain,
        draw,
        np.array([path.initial for path in paths]),
        np.array([path.innovations for path in paths]),
        np.array([(path.variables + at.steady_state)[:, :declared] for path, at in both]),
        np.array([path.innovations @ at.shock_factor.T for path, at in both]),
    )
    return Sample(
        posterior, choose_settings(chains=chains, draws=length, seed=seed), draws, {}, drawn
    )


def sample_near(posterior, values, count=200, spread=0.03, seed=0):
    """Parameters scattered about `values`, which is enough to tell one draw's from another's."""
    centre = np.array([values[name] for name in posterior.names])
    noise = np.random.default_rng(seed).uniform(-1, 1, (2, count // 2, len(centre)))
    return sample_of(posterior, centre * (1 + spread * noise), count, seed)


def small_posterior(series, periods=100, text=SMALL_MODEL, **changes):
    """A posterior on placeholder data, and values at which to simulate from it."""
    data = np.random.default_rng(0).standard_normal((periods, len(series)))
    model = parse_model(text)
    posterior = dr.Posterior(model, dr.Panel.from_frame(frame_of(data, series), series))
    usual = {"error_ar": 0.5, "error_sd": 0.4, "loading": 0.8}
    values = {x: usual.get(x.split("[")[0], model.parameters.get(x)) for x in posterior.names}
    return posterior, values | changes


def statsmodels_smoother(system, data):
    """Smooth with the state (all variables, the errors, the innovations)."""
    (n, k), m = system.impact.shape, len(system.error_ar)
    transition = np.zeros((n + m + k, n + m + k))
    transition[:n, system.lagged] = system.transition
    transition[n : n + m, n : n + m] = np.diag(system.error_ar)
    selection = np.block(
        [
            [system.impact, np.zeros((n, m))],
            [np.zeros((m, k)), np.diag(system.error_sd)],
            [np.eye(k), np.zeros((k, m))],
        ]
    )
    smoother = KalmanSmoother(m, n + m + k, k + m, tolerance=0)
    smoother.bind(np.ascontiguousarray(data))
    smoother["design"] = np.hstack([system.loadings @ system.design, np.eye(m), np.zeros((m, k))])
    smoother["obs_intercept"] = system.loadings @ system.level
    smoother["transition"], smoother["selection"] = transition, selection
    smoother["state_cov"] = np.eye(k + m)
    smoother.initialize_stationary()
    result = smoother.smooth()
    return result, np.split(result.smoothed_state, [n, n + m])
