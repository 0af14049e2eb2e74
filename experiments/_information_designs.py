"""Ways to extract factors from a panel, compared at known parameters, where each costs a second.

A design turns the series x into factors z, and the shocks are ε = B z + η. With B's normal prior
integrated out, and Var(η) taken at its prior mean, each shock's path has the prior covariance
ρ z diag(sizes) z' + (1 − ρ) I. The share ρ is the likeliest on a grid. All of it is dense algebra.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

Array = np.ndarray
SHARES = (0.0, 0.1, 0.2, 0.3, 0.45, 0.6, 0.75)


class Design(NamedTuple):
    factors: int
    by_series: bool = True  # forecast each series; or else the components alone, by a VAR(1)
    by_size: bool = True  # a larger factor has a wider prior; or else all have the same
    by_shock: bool = False  # each shock has a share ρ of its own


DEFAULT = "Innovations by series, 12 factors (the default)"
DESIGNS = {
    "VAR(1) of 8 components": Design(8, by_series=False, by_size=False),
    "VAR(1) of 12 components": Design(12, by_series=False, by_size=False),
    "VAR(1) of 16 components": Design(16, by_series=False, by_size=False),
    "Innovations by series, 8 factors": Design(8),
    DEFAULT: Design(12),
    "Innovations by series, 16 factors": Design(16),
    "Innovations by series, 24 factors": Design(24),
    "The default, with one prior for all factors": Design(12, by_size=False),
    "The default, with a share for each shock": Design(12, by_shock=True),
}


def _components(x: Array, count: int, levels: Array) -> tuple[Array, Array]:
    """Find the first `count` principal components of x, counting near-duplicates once.

    Two series are near-duplicates if they are highly correlated in x or in `levels`. Return the
    weights that give components of variance one, (series, count), and the first `count` + 1
    singular values.
    """
    similarity = np.maximum(np.corrcoef(x.T) ** 8, np.corrcoef(levels.T) ** 8)
    shares = np.ones(len(x.T))
    for _ in range(30):  # until near-duplicates count once
        shares /= similarity @ shares
    scale = shares**0.5 / x.std(axis=0)
    _, sizes, right = np.linalg.svd((x - x.mean(axis=0)) * scale, full_matrices=False)
    return scale[:, None] * right[:count].T / sizes[:count] * len(x) ** 0.5, sizes[: count + 1]


def _residuals(y: Array, past: Array, penalty: Array) -> Array:
    """Return the residuals of a ridge regression of y on a constant and `past`."""
    past = past - past.mean(axis=0)
    return y - y.mean(axis=0) - past @ np.linalg.solve(past.T @ past + np.diag(penalty), past.T @ y)


def factors(x: Array, design: Design) -> tuple[Array, Array, Array]:
    """Extract a design's factors from the innovations of x, (periods, series).

    Return the factors z from the second period on, (periods − 1, factors); their relative prior
    variances, which sum to 1; and z's weights on the same period's x, (series, factors).
    """
    weights, sizes = _components(x, 16 if design.by_series else design.factors, x)
    if design.by_series:
        past = (x @ weights * sizes[:-1] / sizes[0])[:-1]
        penalty = np.array([0] + [20] * 16)  # none on the series' own lag
        new = np.column_stack(
            [_residuals(own[1:], np.column_stack([own[:-1], past]), penalty) for own in x.T]
        )
        weights, sizes = _components(new, design.factors, x)
        z = new @ weights
    else:
        new = _residuals(x[1:] @ weights, x[:-1] @ weights, np.zeros(design.factors))
        white = np.linalg.inv(np.linalg.cholesky(new.T @ new / len(new))).T
        z, weights = new @ white, weights @ white
    sizes = sizes[:-1] ** 2 - sizes[-1] ** 2 if design.by_size else np.ones(len(sizes) - 1)
    return z, sizes / sizes.sum(), weights


class Conditional(NamedTuple):
    log_evidence: float
    mean: Array  # (period, shock)


class Shocks:
    """The likelihood of the shocks ε, (period, shock), from a panel with independent errors.

    With ε flattened, its log is `score` ε − ε' `information` ε / 2, plus a constant.
    """

    def __init__(self, space: Any, data: Array) -> None:
        periods = len(data)
        T, R = space.states
        self.shape = periods, R.shape[1]
        count = periods * R.shape[1]
        # Each cell's response to each shock of each period, and then to each state at the start.
        starts = np.vstack([np.zeros((count, len(T))), np.eye(len(T))])
        units = np.eye(count + len(T), count).reshape(-1, *self.shape)
        rows = space.propagate(starts, units) @ (space.loadings @ space.design).T
        seen = ~np.isnan(data.T.ravel())
        rows = rows.mT.reshape(len(rows), -1)[:, seen]
        errors = linalg.block_diag(
            *(
                linalg.toeplitz(ar ** np.arange(periods)) * sd**2 / (1 - ar**2)
                for ar, sd in zip(space.error_ar, space.error_sd, strict=True)
            )
        )[seen][:, seen]
        errors += rows[count:].T @ linalg.solve_discrete_lyapunov(T, R @ R.T) @ rows[count:]
        weighted = linalg.solve(errors, rows[:count].T, assume_a="pos")
        self.information = rows[:count] @ weighted
        self.score = (data - space.loadings @ space.level).T.ravel()[seen] @ weighted

    def given(self, precision: Array, mean: Array | None = None) -> Conditional:
        """Combine the likelihood with a normal prior for ε.

        Return the log marginal likelihood, up to a constant, and the posterior mean. The first is
        valid only if the prior's mean is zero.
        """
        root = linalg.cho_factor(self.information + precision)
        score = self.score if mean is None else self.score + precision @ mean.ravel()
        estimate = linalg.cho_solve(root, score)
        log_determinants = np.log(np.diag(linalg.cholesky(precision)) / np.diag(root[0])).sum()
        evidence = float(log_determinants + score @ estimate / 2)
        return Conditional(evidence, estimate.reshape(self.shape))

    def estimated(self, z: Array, sizes: Array, by_shock: bool) -> Array:
        """Return the posterior mean of ε, with B integrated out and the likeliest share ρ."""
        periods, count = self.shape
        precisions = np.tile(np.eye(periods), (len(SHARES), 1, 1))
        for precision, share in zip(precisions, SHARES, strict=True):
            precision[1:, 1:] = np.linalg.inv(
                share * (z * sizes) @ z.T + (1 - share) * np.eye(len(z))
            )

        def at(shares: list[int]) -> Conditional:
            whole = np.einsum("sab,sr->asbr", precisions[shares], np.eye(count))
            return self.given(whole.reshape(periods * count, -1))

        best = max(([j] * count for j in range(len(SHARES))), key=lambda x: at(x).log_evidence)
        if by_shock:
            for s in range(count):
                tries = ([*best[:s], j, *best[s + 1 :]] for j in range(len(SHARES)))
                best = max(tries, key=lambda x: at(x).log_evidence)
        return at(best).mean

    def known(self, z: Array, covariance: Array) -> Array:
        """Return the posterior mean of ε, with B known to be `covariance`, (shock, factor).

        B is shrunk where needed, so that the factors explain at most 95% of a shock's variance.
        """
        left, sizes, right = np.linalg.svd(covariance, full_matrices=False)
        B = (left * np.minimum(sizes, 0.95**0.5)) @ right
        count = self.shape[1]
        later = np.linalg.inv(np.eye(count) - B @ B.T)
        precision = linalg.block_diag(np.eye(count), *[later] * len(z))
        return self.given(precision, np.vstack([np.zeros(count), z @ B.T])).mean


def compare(space: Any, data: Array, x: Array, impact: Array, truth: Array) -> list[dict[str, Any]]:
    """Return each design's RMSE over that without x, averaged over the shocks.

    `impact` is x's true response to the shocks, (series, shock), and `truth` their true paths.
    """
    shocks = Shocks(space, data)
    rows = []

    def rmse(estimate: Array) -> Array:
        return np.sqrt(np.mean((estimate - truth) ** 2, axis=0))

    base = rmse(shocks.given(np.eye(truth.size)).mean)
    for name, design in DESIGNS.items():
        z, sizes, weights = factors(x, design)
        estimates = {
            "estimated": shocks.estimated(z, sizes, design.by_shock),
            "true": shocks.known(z, impact.T @ weights),
        }
        rows.append({"design": name} | {k: np.mean(rmse(e) / base) for k, e in estimates.items()})
    return rows
