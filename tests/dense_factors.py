"""The model with factors as one large Gaussian vector, written from the manual's equations.

It reads the factors' parameters by name, and draws the shocks given z. The package goes the other
way, and observes z as a function of the shocks.
"""

import numpy as np
from scipy import linalg, stats

from datarich.panel.factors.innovations import InnovationFactors
from datarich.panel.panel import factors_in, imputation_variances_in
from tests.dense import space_at
from tests.shared_errors import own_data, scales_by_hand

FLAT = 1e6  # the sd that stands for a flat prior on a unit root's start


def factors_of(panel):
    """A panel that has no factors gets an empty set."""
    none = np.zeros((len(panel.data), 0))
    return factors_in(panel) or InnovationFactors((), none, np.zeros(0), none[:0])


def loadings_by_name(posterior, values):
    """B (shock, factor) and γ (series, factor of s)."""
    found = factors_of(posterior.panel)
    sizes = np.split(found.sizes, [len(found.sizes) - found.leading])

    def block(name, rows, sizes):
        normals = [[values.get(f"{name}[{x},{j + 1}]", 0) for j in range(len(sizes))] for x in rows]
        return values.get(f"{name}[scale]", 0) * np.reshape(normals, (len(rows), -1)) * sizes**0.5

    shocks = posterior.model.shocks
    A = np.hstack([block("signal", shocks, sizes[0]), block("leading", shocks, sizes[1])])
    left, lengths, right = np.linalg.svd(A, full_matrices=False)
    B = left * lengths / np.sqrt(1 + lengths**2) @ right  # which is A (I + A'A)^(−1/2)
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

    later : how many periods follow the panel's
    data : replaces the panel's, and may cover those periods too
    scheduled : by period, the matrix with which `heteroskedastic_shocks` multiplies ε
    conditions : by (period, position of a variable), a value at which it is observed

    The cells are a column for each series, and then one for each factor. `seen` marks those with
    values, which are `rows` times the normals, and exceed their means by `gap`.
    """

    def __init__(
        self, posterior, values, latent=None, later=0, data=None, scheduled=None, conditions=None
    ):
        panel, space = posterior.panel, space_at(posterior, values)
        found, (B, gamma) = factors_of(panel), loadings_by_name(posterior, values)
        sd, correlation = own_covariance(posterior, values)
        periods, count, (k, size) = len(panel.data) + later, len(sd), B.shape
        ks, kh, ar = size - found.leading, found.leading, space.error_ar
        latent = np.ones((periods, len(posterior.scale_names))) if latent is None else latent
        of_shocks, of_errors = scales_by_hand(posterior, values, latent, periods)
        T, R = space.states

        def padded(x, fill):
            return np.pad(x, ((0, periods - len(x)), (0, 0)), constant_values=fill)

        given = found.imputation_variances
        noise = [imputation_variances_in(panel), 0 * found.factors if given is None else given]
        noise = np.nan_to_num(padded(np.hstack(noise), 0))
        total = 3 * len(space.impact) + count + kh + periods * (k + size + count)
        total += np.count_nonzero(noise)
        normals = iter(np.eye(total))

        def normal(covariance):
            roots, vectors = np.linalg.eigh(covariance)
            new = np.reshape([next(normals) for _ in roots], (len(roots), total))
            return vectors * np.sqrt(roots.clip(0)) @ new

        _, vectors, unit_roots = linalg.schur(T, sort=lambda a, b: np.hypot(a, b) > 1 - 1e-6)
        flat, rest = np.hsplit(vectors, [unit_roots])
        stable = linalg.solve_discrete_lyapunov(rest.T @ T @ rest, rest.T @ R @ R.T @ rest)
        state, start = rest @ normal(stable), posterior.model.observation.start
        if start == "diffuse":
            state += FLAT * flat @ normal(np.eye(unit_roots))
        common = gamma @ (np.eye(size) - B.T @ B)[:ks, :ks] @ gamma.T
        error = normal((common + correlation) * np.outer(sd, sd) / (1 - np.outer(ar, ar)))
        h, factors = normal(np.eye(kh)), padded(found.factors, np.nan)
        last = max(np.flatnonzero(np.isfinite(factors[:, ks:]).any(axis=1)), default=periods)
        paths = []
        for t in range(periods):
            s = normal(np.eye(ks))
            shocks = B @ np.vstack([s, h]) + normal(np.eye(k) - B @ B.T)
            own = of_errors[t, :, None] * normal(correlation)
            error = ar[:, None] * error + sd[:, None] * (gamma @ (s - B.T[:ks] @ shocks) + own)
            shocks = (scheduled or {}).get(t, np.eye(k)) @ (of_shocks[t, :, None] * shocks)
            variables = space.transition @ state + space.impact @ shocks
            if t == 0 and start == "wide":
                variables = normal(10 * np.eye(len(variables)))
            state, new = variables[space.lagged], normal(np.eye(kh))
            law = found.dynamics
            h = law.transition @ h + law.impact @ s + law.residual_root @ new if t > last else new
            series = space.loadings @ space.design @ variables + error
            paths.append((shocks, variables, error, series, np.vstack([s, h])))
        self.shocks, self.variables, self.errors, self.series, self.factors = map(
            np.array, zip(*paths, strict=True)
        )
        self.level, self.steady_state = space.loadings @ space.level, space.steady_state

        data = padded(own_data(posterior)[0] if data is None else data, np.nan)
        cells = np.hstack([data - self.level, factors])
        rows, self.seen = np.concatenate([self.series, self.factors], axis=1), np.isfinite(cells)
        rows[noise > 0] += normal(np.diag(noise[noise > 0]))
        self.rows, self.gap = rows[self.seen], cells[self.seen]
        self.periods, columns = np.nonzero(self.seen)
        self.is_factor = columns >= count
        for (t, j), value in (conditions or {}).items():
            self.rows = np.vstack([self.rows, self.variables[t, j]])
            self.gap = np.append(self.gap, value - space.steady_state[j])

    def log_density(self, given):
        """Of the cells with values that are not marked as `given`, given those that are."""
        order, count = np.argsort(~given, kind="stable"), np.count_nonzero(given)
        root = np.linalg.qr(self.rows[order].T, mode="r").T
        white = linalg.solve_triangular(root, self.gap[order], lower=True)
        return (stats.norm.logpdf(white) - np.log(np.abs(np.diag(root))))[count:].sum()

    def log_likelihood(self, presample=0):
        """Of the series after the presample, given all the factors and the presample."""
        return self.log_density(self.is_factor | (self.periods < presample))

    def _regression(self, quantity):
        """The coefficients of an array (..., normal), flattened, on `gap`; and the residuals."""
        flat = quantity.reshape(-1, quantity.shape[-1])
        basis, triangle = np.linalg.qr(self.rows.T)
        along = flat @ basis
        return linalg.solve_triangular(triangle, along.T).T, flat - along @ basis.T

    def conditional(self, quantity):
        """The mean of an array (..., normal) given the data, and its flattened covariance."""
        gain, residuals = self._regression(quantity)
        return (gain @ self.gap).reshape(quantity.shape[:-1]), residuals @ residuals.T

    def weights(self, quantity):
        """The weight of each cell in the mean of one quantity, (period, column)."""
        weights = np.zeros(self.seen.shape)
        weights[self.seen] = self._regression(quantity)[0][0]
        return weights


def assert_normal(draws, mean, covariance):
    """Independent draws (draw, ...) have this covariance about this mean, in every direction."""
    variances, axes = np.linalg.eigh(covariance)
    gaps, free = (draws - mean).reshape(len(draws), -1) @ axes, variances > 1e-9
    white = gaps[:, free] / np.sqrt(variances[free])
    # An entry on the diagonal has twice the variance of the others.
    errors = (white.T @ white / len(draws) - np.eye(free.sum())) / np.sqrt(1 + np.eye(free.sum()))
    assert np.abs(errors).max() < 5 / len(draws) ** 0.5
    assert np.abs(gaps[:, ~free]).max(initial=0) < 1e-3
