"""Small problems with error groups, and with information series whose errors are correlated."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

import datarich as dr
from datarich.model import parse_model
from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.factors.leading import LeadingDynamics
from datarich.panel.panel import factors_in
from datarich.panel.series import in_likelihood
from tests.dense import SMALL_MODEL, frame_of, random_problem

MODEL = parse_model(SMALL_MODEL)
GROUPS = {"x0": "one", "x1": "two", "x3": "one", "x4": "two", "z0": "one"}
BOTH = {"factors": 3, "leading": 2, "shared": True}
TABLES = {
    "both": BOTH,
    "shared errors": {"factors": 3, "shared": True},
    "leading alone": {"factors": 0, "leading": 2},
    "neither": {"factors": 3},
}


def noisy_panel(index, count, rng, holes=True):
    """Series that share two persistent factors; with gaps, late starts and ragged ends."""
    common = pd.DataFrame(rng.standard_normal((len(index), 2))).ewm(alpha=0.4).mean().to_numpy()
    x = 3 * common @ rng.standard_normal((2, count)) + rng.standard_normal((len(index), count))
    if holes:
        x[:4, 0] = x[-2:, 1] = x[[9, 14], 2] = x[len(x) // 3] = np.nan
    return pd.DataFrame(x, index, [f"i{j}" for j in range(count)])


def problem(
    seed,
    features=(),
    *,
    groups=False,
    information=None,
    presample=0,
    periods=36,
    volatility=None,
    ends_early=0,
):
    """As `random_problem`, with groups and an [information] table, which may end early."""
    rng = np.random.default_rng(seed)
    plain, values = random_problem(seed, features, periods)
    grouped = [x for x in GROUPS if x in plain.panel.series and plain.panel.series[x].error_sd != 0]
    sizes, series = Counter(GROUPS[name] for name in grouped), {}
    for name, one in plain.panel.series.items():
        concept = list(one.concepts) if one.role == "information" else one.concepts[0]
        series[name] = {"concept": concept, "lags": one.lags, "error_ar": one.error_ar}
        group = groups and name in grouped and sizes[GROUPS[name]] > 1 and GROUPS[name]
        series[name] |= {"error_sd": one.error_sd, "error_group": group}
        series[name]["errors"] = None if group else "independent"
        if presample and one.role == "information":  # which rules out the pooled prior
            series[name]["loading"] = dr.Prior("normal", 0, 1)
    data = plain.panel.data
    if information is not None:
        table = noisy_panel(data.index, 7, rng)
        information = {"data": table[: periods - ends_early]} | information
    panel = dr.Panel.from_frame(
        data, series, information=information, presample=presample, volatility=volatility
    )
    posterior = dr.Posterior(MODEL, panel)
    for name in posterior.names[len(values) :]:
        wide = name.startswith(("signal", "leading", "shared")) and "[scale]" not in name
        values[name] = rng.standard_normal() if wide else rng.uniform(0.2, 0.7)
        values[name] *= 8 if "_scale[" in name else 12 if "_dof[" in name else 1
    return posterior, values


def values_for(posterior, rng):
    """By name. Those of the model are likely ones, and the factors' loadings are far from zero."""
    values = {
        x: prior.quantile(rng.uniform(0.55, 0.8)) for x, prior in posterior.model.priors.items()
    }
    for name in posterior.names[len(values) :]:
        wide = name.startswith(("signal", "leading", "shared")) and "[scale]" not in name
        values[name] = rng.standard_normal() if wide else rng.uniform(0.4, 0.8)
        values[name] *= 8 if "_scale[" in name or "_dof[" in name else 1
    return values


def with_factors(panel, s, h=None, shared=True, imputation_variances=None):
    """The panel with these s and h, each (period, count), in place of any that could be fitted."""
    h = s[:, :0] if h is None else h
    ks, kh = s.shape[1], h.shape[1]
    sizes = np.concatenate([np.arange(n, 0, -1) / (n * (n + 1) / 2) for n in (ks, kh)])
    dynamics = LeadingDynamics(
        0.8 * np.eye(kh) - 0.3 * np.eye(kh, k=1), np.tri(kh, ks) / 2, np.tri(kh) / 4
    )
    factors = InnovationFactors(
        names=(),
        factors=np.hstack([s, h]),
        sizes=sizes,
        correlations=s[:0],
        imputation_variances=imputation_variances,
        shared=shared,
        dynamics=dynamics if kh else None,
    )
    return dr.Panel(panel.name, panel.presample, replace(panel._parts, factors=factors))


def own_data(posterior):
    """The data of the likelihood, with the other series blanked, and the factors."""
    panel, factors = posterior.panel, factors_in(posterior.panel)
    data = np.where([in_likelihood(one) for one in panel.series.values()], panel.data, np.nan)
    return data, factors and factors.factors


def informative(seed, periods=120, count=30, **information):
    """Three noisy anchors, and series that see the shock e_a through errors that they share."""
    rng = np.random.default_rng(seed)
    series = {"y": "y", "pi": "pi", "r": "r"}
    fixed = {"error_ar": 0, "error_sd": 0.7}
    blank = dr.Panel.from_frame(frame_of(rng.random((periods, 3)), series), series, fixed)
    world = dr.analysis.simulate_panel(dr.Posterior(MODEL, blank), {}, seed=rng)
    x = noisy_panel(world.data.index, count, rng, holes=False)
    x.iloc[:, : count // 3] += 2 * world.variables[["a"]].to_numpy()
    table = {"data": x, "errors": "correlated"} | information
    return dr.Panel.from_frame(world.data, series, fixed, information=table), world


def scales_by_hand(posterior, values, latent, periods):
    """Those of the shocks and of the errors, (periods, each), as the manual defines them."""
    panel, model, names = posterior.panel, posterior.model, list(posterior.scale_names)
    if not panel.volatility:
        return np.ones((periods, len(model.shocks))), np.ones((periods, len(panel.series)))
    labels = pd.period_range(panel.data.index[0], periods=periods).astype(str)

    def column(kind, unit):
        scales = np.array([values.get(f"{kind}_scale[{label}]", 1.0) for label in labels])
        if unit in names:
            scales[panel.presample : len(latent)] *= latent[panel.presample :, names.index(unit)]
        return scales

    errors, first = (
        [],
        dict(zip(panel.series, np.isnan(panel.data.to_numpy()).argmin(axis=0), strict=True)),
    )
    for name, one in panel.series.items():
        group = [x for x, other in panel.series.items() if other.error_group == one.error_group]
        group = group if one.error_group else [name]
        errors.append(column("error", "+".join(group)))
        errors[-1][: min(first[x] for x in group)] = 1
    return np.array([column("shock", x) for x in model.shocks]).T, np.array(errors).T
