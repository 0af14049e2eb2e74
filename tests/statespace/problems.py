"""Small problems with scales, trends, and starts that are not stationary."""

import numpy as np
import pytest

import datarich as dr
from tests.dense import SMALL_MODEL, frame_of
from tests.shared_errors import TABLES, problem

DATED = {"periods": [["1990Q2", "1990Q2"], ["1993Q1", "1993Q3"], ["1996Q2", "1997Q2"]]}
STUDENT = {"shocks": "student", "errors": "student"}
VOLATILITY = {"dated": DATED, "shocks": {"shocks": "student"}, "all": DATED | STUDENT}
FACTORS = {"information": {"errors": "correlated", "factors": 3}}
SCALED_PANELS = [
    ((), {}),
    (("gaps", "late", "ragged"), {"groups": True}),
    (("white", "exact", "lags", "late"), FACTORS),
    (("information", "late"), {}),
]
every_scaled_problem = pytest.mark.parametrize(
    ("seed", "kind"), [(seed, kind) for seed in range(len(SCALED_PANELS)) for kind in VOLATILITY]
)


def scaled_problem(seed, kind, presample=0):
    features, options = SCALED_PANELS[seed]
    posterior, values = problem(
        seed, features, periods=28, presample=presample, volatility=VOLATILITY[kind], **options
    )
    latent = np.exp(
        0.7 * np.random.default_rng(seed).standard_normal((28, len(posterior.scale_names)))
    )
    return posterior, values, latent


AT_BOTH_ENDS = [["1990Q1", "1990Q3"], ["1997Q2", "1997Q4"]]  # two lie past a sample of 30
PANELS = {
    "complete": ((), {}),
    "holes": (("gaps", "late", "ragged"), {}),
    "late starts and groups": (("late", "lags"), {"groups": True}),
    "white and exact": (("white", "exact", "ragged"), {"presample": 3}),
    "collapsed series": (("information", "late"), {"groups": True}),
    "scales": (("gaps", "white"), {"volatility": DATED | STUDENT}),
    "dated": (("late", "ragged"), {"groups": True, "volatility": {"periods": AT_BOTH_ENDS}}),
}


def made(panel, table, ends_early, periods=30):
    """A posterior whose information series end so many periods early, values and latent scales."""
    seed, (features, options) = list(PANELS).index(panel), PANELS[panel]
    posterior, values = problem(
        seed, features, information=TABLES[table], periods=periods, ends_early=ends_early, **options
    )
    normals = np.random.default_rng(seed).standard_normal((periods, len(posterior.scale_names)))
    return posterior, values, np.exp(0.5 * normals)


TRENDS = "observation_trends; y (drift/10); r (0.02*kappa); end;"
SCALES = """
shocks; corr e_a, e_r = 0.4; end;
heteroskedastic_shocks;
var e_a; periods 1:6, 12; scales 3, 0; var e_r; periods 6:9; values 1.5; end;
"""
# A cointegrated pair, whose common trend has a drift that wanders, and a price that is never seen.
LEVELS = """
var y c g gap p; varexo e u v w; parameters rho share pull;
rho = 0.6; share = 0.8; pull = 0.3;
model(linear);
y = y(-1) + g(-1) + 0.5*gap(-1) + e;
g = g(-1) + w;
gap = rho*gap(-1) + u;
c = c(-1) + pull*(share*y(-1) - c(-1)) + gap + v;
p = p(-1) + gap;
end;
shocks; var e; stderr 0.5; var u; stderr 0.3; var v; stderr 0.2; var w; stderr 0.05; end;
estimated_params;
rho, beta_pdf, 0.6, 0.1; share, normal_pdf, 0.8, 0.1; pull, beta_pdf, 0.3, 0.1;
stderr e, inv_gamma_pdf, 0.5, 0.2; stderr w, inv_gamma_pdf, 0.05, 0.02;
end;
"""
SERIES = {"x0": "y", "x1": "4*pi", "x2": {"concept": "r", "error_sd": 0}, "x3": "y"}
PAIR = {"x0": {"concept": "y", "error_sd": 0}, "x1": "c", "x2": "y - y(-1)"}
PROBLEMS = {
    "trends": (f"{SMALL_MODEL}{TRENDS}estimation(first_obs=3);", SERIES),
    "scales": (f"{SMALL_MODEL}{SCALES}estimation(first_obs=3, heteroskedastic_filter);", SERIES),
    "wide": (f"{SMALL_MODEL}estimation(lik_init=2);", SERIES),
    "all": (
        f"{SMALL_MODEL}{TRENDS}{SCALES}estimation(lik_init=2, heteroskedastic_filter);",
        SERIES,
    ),
    "diffuse": (f"{LEVELS}estimation(diffuse_filter);", PAIR),
    "diffuse and more": (
        f"{LEVELS}observation_trends; c (share); end;"
        "heteroskedastic_shocks; var u; periods 4:7; scales 2; end;"
        "estimation(diffuse_filter, heteroskedastic_filter);",
        PAIR,
    ),
}


def varying_problem(kind, seed=0, periods=20, presample=0, series=None, gaps=True):
    rng, (text, usual) = np.random.default_rng(seed), PROBLEMS[kind]
    series = series or usual
    data = rng.standard_normal((periods, len(series)))
    if "diffuse" in kind:
        data[:, :2] = 300 + data[:, :2].cumsum(axis=0)
    if gaps:
        data[[0, 7], 1] = data[-2:, 0] = data[3] = np.nan
    model = dr.parse_model(text)
    data = np.pad(data, ((model.observation.first_obs - 1, 0), (0, 0)))
    panel = dr.Panel.from_frame(frame_of(data, series), series, presample=presample)
    posterior = dr.Posterior(model, panel)
    return posterior, np.array(
        [p.quantile(rng.uniform(0.55, 0.8)) for p in posterior.priors.values()]
    )
