"""A small economy with a quarterly and a monthly data file, as it was known at different times."""

import numpy as np
import pandas as pd

import datarich as dr
from datarich.analysis.draws import unscaled
from tests.shared_errors import MODEL, noisy_panel

MONTHS = pd.period_range("1994-01", "2012-12", freq="M")
SERIES = {
    "gdp": {"transform": ["log", "linear_trend", "percent"], "concept": "y"},
    "cpi": {"transform": ["log", "diff", "percent"], "concept": "pi"},
    "rate": {"transform": ["demean"], "concept": "r", "aggregate": "last"},
    "jobs": {"transform": ["log", "hp", "percent"], "concept": "y"},
    "sales": {"transform": ["growth", "standardize"], "concept": "y - y(-1)", "aggregate": "sum"},
}
KINDS = {
    "plain": {},
    "groups": {"groups": ["jobs", "sales"]},
    "independent": {"information": {"errors": "independent"}},
    "components": {"information": {"components": 2, "errors": "independent"}},
    "factors": {
        "information": {"errors": "correlated", "factors": 2, "leading": 4, "shared": True}
    },
    "factors of components": {"information": {"components": 2, "leading": 2}},
    "listed": {"listed": ["i0", "i1", "i2", "i3"]},
    "followers": {"information": {"feedback": False}},
    "scaled": {
        "information": {"errors": "correlated", "factors": 2, "leading": 4, "shared": True},
        "volatility": {"periods": ["2001Q1", "2001Q2"], "shocks": "student", "errors": "student"},
    },
}


def truth(seed=0):
    """The quarterly file and the monthly one."""
    rng = np.random.default_rng(seed)
    monthly = noisy_panel(MONTHS, 14, rng, holes=False)
    cycle = monthly.pop("i13").ewm(alpha=0.2).mean()

    def noise():
        return rng.standard_normal(len(MONTHS))

    trend = np.arange(len(MONTHS)) / 6
    monthly["cpi"] = 100 * np.exp((0.17 + 0.1 * cycle + 0.1 * noise()).cumsum() / 100)
    monthly["rate"] = 1 + 0.5 * cycle + 0.1 * noise()
    monthly["jobs"] = 5000 * np.exp((trend + 2 * cycle + 0.2 * noise()) / 100)
    monthly["sales"] = 80 * np.exp((trend + 3 * cycle + noise()) / 100)
    gdp = (900 * np.exp((trend + 2 * cycle + 0.5 * noise()) / 100)).rename("gdp")
    return gdp.groupby(MONTHS.asfreq("Q")).mean().to_frame(), monthly


def known_in(month, seed=0):
    """GDP is a quarter behind, and `sales` and two others a month."""
    quarterly, monthly = truth(seed)
    monthly = monthly[:month].copy()
    monthly.loc[month, ["sales", "i1", "i2"]] = np.nan
    return [quarterly[: pd.Period(month, "Q") - 1].copy(), monthly]


def panel_of(files, kind="plain", last="2010Q4"):
    options = dict(KINDS[kind])
    groups = options.pop("groups", ())
    series = {x: own | {"error_group": x in groups and "real"} for x, own in SERIES.items()}
    series |= {x: {"transform": ["demean"]} for x in options.pop("listed", ())}
    if "information" in options:
        options["information"] = options["information"] | {"data": files[1].filter(regex=r"^i\d")}
    return dr.Panel.from_frame(files, series, sample=["1995Q1", last], **options)


def point_on(panel, seed=0):
    """At values that are far from the priors' middles."""
    posterior, rng = dr.Posterior(MODEL, panel), np.random.default_rng(seed)
    values = {}
    for name in posterior.names[len(MODEL.priors) :]:
        wide = name.startswith(("signal", "leading", "shared", "loading")) and "[scale]" not in name
        values[name] = rng.standard_normal() if wide else rng.uniform(0.3, 0.7)
        values[name] *= 8 if "_scale[" in name or "_dof[" in name else 1
    scales = np.exp(0.5 * rng.standard_normal(unscaled(posterior).shape))
    return dr.analysis.at(posterior, values, scales=scales if posterior.scale_names else None)
