"""The independent route: a panel as one large Gaussian vector, and random small problems."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

import datarich as dr
from datarich.model import parse_model
from datarich.posterior.posterior import density_of, given_no_feedback

SMALL_MODEL = """
var y pi r a g;
varexo e_a e_g e_r;
parameters kappa phi rho_a rho_g rho_r habit drift;
kappa = 0.2; phi = 1.6; rho_a = 0.8; rho_g = 0.5; rho_r = 0.6; habit = 0.4; drift = 0.5;
model(linear);
y = habit*y(-1) + (1-habit)*y(+1) - 0.5*(r - pi(+1)) + g;
pi - drift = 0.98*(pi(+1) - drift) + kappa*(y - a);
r = rho_r*r(-1) + (1-rho_r)*(drift + phi*(pi - drift)) + e_r;
a = rho_a*a(-1) + e_a;
g = rho_g*g(-1) + e_g;
end;
shocks; var e_a; stderr 0.8; var e_g; stderr 0.5; var e_r; stderr 0.3; end;
estimated_params;
kappa, gamma_pdf, 0.2, 0.05;
phi, normal_pdf, 1.6, 0.15;
rho_a, beta_pdf, 0.7, 0.1;
habit, beta_pdf, 0.4, 0.1;
drift, normal_pdf, 0.5, 0.2;
stderr e_a, inv_gamma_pdf, 0.8, 0.2;
stderr e_r, inv_gamma_pdf, 0.3, 0.1;
end;
"""


class Dense:
    """Every cell as a linear function of the initial state and the shocks, plus its error."""

    def __init__(self, system, data, *, errors=1.0, imputation_variances=0.0):
        """`errors` scales the errors' innovations by period.

        `imputation_variances` add to the variances of the cells.
        """
        periods, count = data.shape
        scales = np.broadcast_to(errors, data.shape)
        lagged, (_, k) = system.lagged, system.impact.shape
        T, R, n = system.transition[lagged], system.impact[lagged], len(lagged)
        start = linalg.solve_discrete_lyapunov(T, R @ R.T) if n else np.zeros((0, 0))
        self.prior = linalg.block_diag(start, np.eye(periods * k))
        state, self.variables = np.eye(n, n + periods * k), []
        for t in range(periods):
            now = system.transition @ state
            now[:, n + t * k : n + (t + 1) * k] += system.impact
            self.variables.append(now)
            state = now[lagged]
        rows = np.vstack([system.loadings @ system.design @ now for now in self.variables])
        errors, (new, now) = np.zeros((periods, count, periods, count)), error_covariances(system)
        for s in range(periods):
            now = now * np.outer(system.error_ar, system.error_ar) + new * np.outer(*scales[[s, s]])
            for t in range(s, periods):
                errors[t, :, s] = system.error_ar[:, None] ** (t - s) * now
                errors[s, :, t] = errors[t, :, s].T
        seen = np.isfinite(data).ravel()
        self.rows, self.errors = rows[seen], errors.reshape(periods * count, -1)
        self.every, self.seen = rows, seen
        errors = self.errors[np.ix_(seen, seen)] + np.diag(
            (imputation_variances + 0 * data).ravel()[seen]
        )
        self.covariance = self.rows @ self.prior @ self.rows.T + errors
        self.gap = (data - system.loadings @ system.level).ravel()[seen]

    def log_likelihood(self):
        root = np.linalg.cholesky(self.covariance)
        white = linalg.solve_triangular(root, self.gap, lower=True)
        return stats.norm.logpdf(white).sum() - np.log(np.diag(root)).sum()

    def conditional(self):
        """The mean and covariance of the initial state and the shocks, given the data."""
        gain = np.linalg.solve(self.covariance, self.rows @ self.prior).T
        return gain @ self.gap, self.prior - gain @ self.rows @ self.prior


def space_at(posterior, values):
    """The state space, with the prior's median for any value of `follower_priors` not given."""
    given = given_no_feedback(posterior, values)
    followers = np.where(np.isnan(given), density_of(posterior).no_feedback_medians, given)
    return posterior.state_space(values, followers)


def error_covariances(system):
    """Of the errors' innovations, and of the errors."""
    correlation = np.eye(len(system.error_sd))
    correlation[np.ix_(system.grouped, system.grouped)] = system.error_correlation
    new = correlation * np.outer(system.error_sd, system.error_sd)
    return new, new / (1 - np.outer(system.error_ar, system.error_ar))


def simulate(system, periods, rng):
    """A panel's data drawn from the model, written out plainly."""
    lagged = system.lagged
    T, R = system.transition[lagged], system.impact[lagged]
    start = linalg.solve_discrete_lyapunov(T, R @ R.T)
    state = rng.multivariate_normal(np.zeros(len(T)), start, method="eigh", check_valid="ignore")
    count = len(system.error_ar)
    # A series with no error gets a root of all but zero.
    new, first = (np.linalg.cholesky(x + 1e-300 * np.eye(count)) for x in error_covariances(system))
    error = first @ rng.standard_normal(count)
    data = np.empty((periods, count))
    for t in range(periods):
        shocks = rng.standard_normal(R.shape[1])
        now = system.transition @ state + system.impact @ shocks
        error = system.error_ar * error + new @ rng.standard_normal(count)
        data[t], state = system.loadings @ (system.level + system.design @ now) + error, now[lagged]
    return data


def differences(posterior, x, share=1e-3, scales=None):
    """The score by differences of the fourth order, whose long steps keep rounding out."""
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    sums = [
        sum(w * posterior.log_likelihood(x + k * step, scales) for k, w in weights.items())
        for step in share * np.diag(x)
    ]
    return sums / (12 * share * x)


def frame_of(data, names):
    index = pd.period_range("1990Q1", periods=len(data), freq="Q")
    return pd.DataFrame(data, index=index, columns=list(names))


FEATURES = ["complete", "gaps", "late", "ragged", "white", "exact", "lags", "root", "information"]


def random_problem(seed, features, periods=None):
    """A posterior on simulated data with the named difficulties, and parameter values."""
    rng = np.random.default_rng(seed)
    periods = periods or int(rng.integers(12, 45))
    concepts = ["y", "4*pi", "r", "y", "4*pi"]
    if "lags" in features:
        concepts += ["y - y(-1)", "kappa*a(-2) + r"]
    series = {f"x{i}": {"concept": concept} for i, concept in enumerate(concepts)}
    if "white" in features:
        series["x0"]["error_ar"] = series["x4"]["error_ar"] = 0
    if "exact" in features:
        series["x2"]["error_sd"] = series["x3"]["error_sd"] = 0
    if "information" in features:
        series |= {
            f"z{i}": {"concept": ["y", "r", "a"], "errors": "independent"} for i in range(12)
        }
        series |= {f"w{i}": {"lags": i % 2, "errors": "independent"} for i in range(8)}

    def posterior_on(data):
        panel = dr.Panel.from_frame(frame_of(data, series), series)
        return dr.Posterior(parse_model(SMALL_MODEL), panel)

    posterior = posterior_on(rng.standard_normal((periods, len(series))))
    values = {}
    for name, prior in posterior.priors.items():
        low, high = {"error_ar": (-0.8, 0.95), "error_sd": (0.2, 1), "loading": (0.3, 1.5)}.get(
            name.split("[")[0], prior.quantile([0.1, 0.9])
        )
        values[name] = rng.uniform(low, high)
    if "root" in features:
        values["rho_a"] = values["error_ar[x1]"] = 0.999
    data = simulate(posterior.state_space(values), periods, rng)
    for i in range(len(series)):
        if "gaps" in features and i % 3 != 1:
            data[rng.choice(periods, size=1 + periods // 8, replace=False), i] = np.nan
        if "late" in features and rng.random() < 0.5:
            data[: rng.integers(1, periods // 3), i] = np.nan
        if "ragged" in features and rng.random() < 0.5:
            data[-rng.integers(1, 4) :, i] = np.nan
    if "gaps" in features:
        data[periods // 2] = np.nan
    return posterior_on(data), values
