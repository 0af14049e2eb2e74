"""Fits made without a sampler: parameters jittered about known values, with exact state draws."""

from functools import cache

import numpy as np
import pandas as pd

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of
from datarich.sampling import StateDraws
from datarich.sampling.settings import choose_settings
from tests.dense import SMALL_MODEL, simulate, space_at


def central_values(posterior):
    rng, values = np.random.default_rng(0), {}
    for name in posterior.names:
        kind = name.split("[")[0]
        usual = {
            "error_ar": 0.5,
            "error_sd": 0.4,
            "loading": rng.normal(0, 0.3) if "," in name else 0.9,
        }
        values[name] = usual[kind] if kind in usual else posterior.model.parameters[name]
    return np.array(list(values.values()))


def jittered(posterior, chains=2, draws=1000, states=40, seed=0, name="", centre=None):
    rng = np.random.default_rng(seed)
    centre = central_values(posterior) if centre is None else centre
    sample = centre * (1 + rng.uniform(-0.008, 0.008, (chains, draws, len(centre))))
    chain, draw = np.divmod(np.linspace(0, chains * draws - 1, states).astype(int), draws)
    count, histories = len(posterior.model.variables), []
    for x in sample[chain, draw]:
        path, system = posterior.smooth(x, rng), space_at(posterior, x)
        variables = (path.variables + system.steady_state)[:, :count]
        histories.append((*path[:2], variables, path.innovations @ system.shock_factor.T))
    stats = {"lp": rng.normal(size=(chains, draws))}
    # Opening a file checks `lp` at some of the draws that have states.
    stats["lp"][chain, draw] = [
        posterior.log_likelihood(x) + posterior.log_prior(x) for x in sample[chain, draw]
    ]
    settings = choose_settings(chains=chains, draws=draws, seed=seed)
    states = StateDraws(chain, draw, *map(np.stack, zip(*histories, strict=True)))
    followers = np.tile(density_of(posterior).no_feedback_medians, (len(chain), 1))
    return dr.Fit(posterior, settings, sample, stats, states, name=name, followers=followers)


def fit_at(posterior, values, **options):
    """A fit about `values`, which has the parameters by name."""
    return jittered(posterior, centre=np.array([values[x] for x in posterior.names]), **options)


def simulated(series, model=SMALL_MODEL, index=None, ragged=False, name="panel", **options):
    """A fit to data that are drawn from the model."""
    index = pd.period_range("1990Q1", periods=40, freq="Q") if index is None else index
    rng, model = np.random.default_rng(1), parse_model(model)

    frequency = "monthly" if getattr(index, "freqstr", "") == "M" else None

    def posterior_on(data):
        frame = pd.DataFrame(data, index, [f"c{i}" for i in range(len(series))])
        entries = {
            name: {"source": f"c{i}", **entry} for i, (name, entry) in enumerate(series.items())
        }
        return dr.Posterior(
            model, dr.Panel.from_frame(frame, entries, name=name, frequency=frequency)
        )

    posterior = posterior_on(rng.standard_normal((len(index), len(series))))
    data = simulate(space_at(posterior, central_values(posterior)), len(index), rng)
    if ragged:
        data[-2:, 0] = data[:5, 1] = data[[10, 12], 2] = np.nan
    return jittered(posterior_on(data), **options)


ANCHORS = {
    "gdp": {"concept": "y", "long_name": "Real GDP"},
    "prices": {"concept": "4*pi", "long_name": "Inflation"},
    "rate": {"concept": "r", "long_name": "Policy rate"},
}
SENSORS = {"sales": {"concept": "y"}, "cpi": {"concept": "4*pi"}}


@cache
def small_fit():
    return simulated(ANCHORS, name="small", ragged=True)


@cache
def rich_fit():
    information = {f"z{i}": {"concept": ["y", "r"], "errors": "independent"} for i in range(2)}
    return simulated(ANCHORS | SENSORS | information, name="rich")
