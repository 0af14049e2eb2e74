"""The model with factors as one large Gaussian vector, written from the manual's equations.

It reads the factors' parameters by name, and draws the shocks given z. The package goes the other
way, and observes z as a function of the shocks.
"""

import numpy as np
from scipy import linalg, stats

from datarich.panel.panel import factors_in, imputation_variances_in
from tests.dense import space_at
from tests.shared_errors import own_data, scales_by_hand


def loadings_by_name(posterior, values):
    """B (shock, factor) and γ (series, factor of s)."""
    found = factors_in(posterior.panel)
    sizes = np.split(found.sizes, [len(found.sizes) - found.leading])

    def block(name, rows, sizes):
        normals = [[values.get(f"{name}[{x},{j + 1}]", 0) for j in range(len(sizes))] for x in rows]
        return values.get(f"{name}[scale]", 0) * np.reshape(normals, (len(rows), -1)) * sizes**0.5

    shocks = posterior.model.shocks
    A = np.hstack([block("signal", shocks, sizes[0]), block("leading", shocks, sizes[1])])
    B = A @ np.linalg.inv(linalg.sqrtm(np.eye(A.shape[1]) + A.T @ A).real)
    return B, block("shared", list(posterior.panel.series), sizes[0])


def own_covariance(posterior, values):
    """σ, and the correlations of the errors' own parts."""
    series = posterior.panel.series
    fixed = {x: one.error_sd if isinstance(one.error_sd, float) else 0 for x, one in series.items()}
    sd = np.array([values.get(f"error_sd[{x}]", fixed[x]) for x in series])
    upper = np.array([[values.get(f"error_corr[{a},{b}]", 0) for b in series] for a in series])
    return sd, np.eye(len(sd)) + upper + upper.T


class DenseFactors:
    """Each array (period, name, normal) gives a quantity in terms of independent standard normals.

    `later` periods follow the panel's. `data` replaces its data, and may cover them too.
    """

    def __init__(self, posterior, values, latent=None, later=0, data=None):
        panel, space = posterior.panel, space_at(posterior, values)
        found, (B, gamma) = factors_in(panel), loadings_by_name(posterior, values)
        sd, correlation = own_covariance(posterior, values)
        periods, count, (k, size) = len(panel.data) + later, len(sd), B.shape
        ks, kh, ar = size - found.leading, found.leading, space.error_ar
        latent = np.ones((periods, len(posterior.scale_names))) if latent is None else latent
        of_shocks, of_errors = scales_by_hand(posterior, values, latent, periods)
        T, R = space.states

        normals = iter(np.eye(len(T) + count + kh + periods * (k + size + count)))

        def normal(covariance):
            roots, vectors = np.linalg.eigh(covariance)
            new = np.reshape([next(normals) for _ in roots], (len(roots), -1)) if len(roots) else 0
            return vectors * np.sqrt(roots.clip(0)) @ new if len(roots) else 0 * state[:0]

        def padded(x, fill):
            return np.pad(x, ((0, periods - len(x)), (0, 0)), constant_values=fill)

        state = normal(linalg.solve_discrete_lyapunov(T, R @ R.T))
        common = gamma @ (np.eye(size) - B.T @ B)[:ks, :ks] @ gamma.T
        error = normal((common + correlation) * np.outer(sd, sd) / (1 - np.outer(ar, ar)))
        h, factors = normal(np.eye(kh)), padded(found.factors, np.nan)
        last = np.flatnonzero(np.isfinite(factors[:, -1]))[-1] if kh else periods
        paths = []
        for t in range(periods):
            s = normal(np.eye(ks))
            shocks = B @ np.vstack([s, h]) + normal(np.eye(k) - B @ B.T)
            own = of_errors[t, :, None] * normal(correlation)
            error = ar[:, None] * error + sd[:, None] * (gamma @ (s - B.T[:ks] @ shocks) + own)
            shocks = of_shocks[t, :, None] * shocks
            variables = space.transition @ state + space.impact @ shocks
            state, new = variables[space.lagged], normal(np.eye(kh))
            law = found.dynamics
            h = law.transition @ h + law.impact @ s + law.residual_root @ new if t > last else new
            series = space.loadings @ space.design @ variables + error
            paths.append((shocks, variables, error, series, np.vstack([s, h])))
        self.shocks, self.variables, self.errors, self.series, self.factors = map(
            np.array, zip(*paths, strict=True)
        )
        self.level = space.loadings @ space.level

        data = padded(own_data(posterior)[0] if data is None else data, np.nan)
        given = found.imputation_variances
        noise = [imputation_variances_in(panel), 0 * found.factors if given is None else given]
        cells = np.hstack([data - self.level, factors])
        seen = np.isfinite(cells)
        self._rows = np.concatenate([self.series, self.factors], axis=1)[seen]
        self._values, self._is_factor = cells[seen], np.nonzero(seen)[1] >= count
        self._periods = np.nonzero(seen)[0]
        noise = padded(np.hstack(noise), 0)[seen]
        self._covariance = self._rows @ self._rows.T + np.diag(noise)

    def _log_density(self, chosen):
        root = np.linalg.cholesky(self._covariance[np.ix_(chosen, chosen)])
        white = linalg.solve_triangular(root, self._values[chosen], lower=True)
        return stats.norm.logpdf(white).sum() - np.log(np.diag(root)).sum()

    def log_likelihood(self, presample=0):
        """Of the series after the presample, given all the factors and the presample."""
        given = self._is_factor | (self._periods < presample)
        return self._log_density(np.ones(len(given), bool)) - self._log_density(given)

    def conditional(self, quantity):
        """The mean of an array (..., normal) given the data, and its flattened covariance."""
        flat = quantity.reshape(-1, quantity.shape[-1])
        gain = np.linalg.solve(self._covariance, self._rows @ flat.T).T
        mean = (gain @ self._values).reshape(quantity.shape[:-1])
        return mean, flat @ flat.T - gain @ self._rows @ flat.T
