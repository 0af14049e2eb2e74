"""Regressions of a candidate series on the model's smoothed history, with AR(1) errors."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from datarich.analysis.draws import Array
from datarich.kernels.jit import Matrix, Vector

PERSISTENCES = np.concatenate([np.arange(-8, 9) / 10, [0.85, 0.9, 0.93, 0.96, 0.98, 0.995]])
# The ridge's prior variance of the fitted values, as a ratio to that of the error's innovations.
SIGNAL_TO_NOISE = np.logspace(-2, 4, 19)
OWN_LAGS = 4


@dataclass(frozen=True)
class Regression:
    """The best of some regressions of a series, with AR(1) errors of persistence `error_ar`.

    `position` says which regression it is. `share` is how much it explains, by leave-one-out
    prediction, of the variance that the series' own lag leaves.
    """

    position: int
    loadings: Vector
    error_ar: float
    share: float
    log_evidence: float


def _quasi_differenced(values: Array, rows: Array, weights: Matrix) -> Array:
    """Return values(t) − Σ weights[k] values(t−1−k) at `rows`, less its mean.

    Each row of `weights` is a filter, and the result is (filter, row, ...).
    """
    lagged = np.stack([values[rows - 1 - k] for k in range(weights.shape[1])])
    result = values[rows] - np.tensordot(weights, lagged, 1)
    return result - result.mean(axis=1, keepdims=True)


def usable_rows(seen: Array, lags: int) -> Array:
    """Return the periods that have a value, and one in each of the `lags` periods before."""
    whole = np.convolve(seen, np.ones(lags + 1), "full")[: len(seen)] == lags + 1
    return np.flatnonzero(whole)


class Regressors:
    """Regressors (period, column), factorised once for all series `seen` in the same periods.

    Without `draws`, each column is a regression of its own. With some draws of the columns, (draw,
    period, column), all enter one ridge regression, whose prior is scaled by the draws' sizes. The
    mean's size would not do: a state that the panel hardly sees has a flat mean, and could then
    take any loading.
    """

    def __init__(self, values: Matrix, seen: Array, draws: Array | None = None) -> None:
        self.values = values
        self.seen = seen
        self.alone = draws is None
        self.rows = usable_rows(seen, 1)
        white = _quasi_differenced(values, self.rows, PERSISTENCES[:, None])
        whole = white[..., None, :]
        if draws is not None:
            whole = _quasi_differenced(draws.swapaxes(0, 1), self.rows, PERSISTENCES[:, None])
        self.scale = np.maximum(np.sqrt(np.sum(whole**2, axis=1).mean(axis=1)), 1e-300)
        # (ψ, regression, row, column)
        white = white / self.scale[:, None]
        white = white.mT[..., None] if self.alone else white[:, None]
        self.left, self.sizes, self.right = np.linalg.svd(white, full_matrices=False)

    def fit(self, series: Vector, favoured: int = 0) -> Regression:
        """Return the regression with the highest marginal likelihood, at its best ψ and ridge.

        Half of the prior goes to the first `favoured` regressions, which then win a near tie.
        """
        white = _quasi_differenced(series, self.rows, PERSISTENCES[:, None])
        count = len(self.rows)
        columns = self.right.shape[-1]
        along = (white[:, None, None] @ self.left)[:, :, 0]
        prior = (SIGNAL_TO_NOISE * count / columns)[:, None, None, None]
        kept = prior * self.sizes**2 / (1 + prior * self.sizes**2)
        total = np.sum(white**2, axis=1)
        left_over = np.maximum(
            total[:, None] - np.sum(kept * along**2, axis=-1), 1e-14 * total.min()
        )
        evidence = 0.5 * np.log1p(-kept).sum(axis=-1) - (count - 1) / 2 * np.log(left_over)
        odds = np.full(evidence.shape[-1], 1 / evidence.shape[-1])
        odds[:favoured] += 1 / max(favoured, 1)
        evidence += np.log(odds / odds.sum())
        # The positions of the best ridge, persistence and regression.
        g, p, best = np.unravel_index(evidence.argmax(), evidence.shape)

        left, right, weight = self.left[p, best], self.right[p, best], kept[g, p, best]
        residuals = white[p] - left @ (weight * along[p, best])
        unseen = residuals / (1 - 1 / count - left**2 @ weight)
        # The series' own lag is judged the same way, with its mean left out one period at a time.
        share = 1 - np.sum(unseen**2) / (total.min() / (1 - 1 / count) ** 2)
        scale = self.scale[p, [best]] if self.alone else self.scale[p]
        signal = prior[g, 0, 0, 0]
        loadings = right.T @ (signal * (1 - weight) * self.sizes[p, best] * along[p, best]) / scale
        return Regression(
            int(best),
            loadings,
            float(PERSISTENCES[p]),
            max(float(share), 0.0),
            float(evidence[g, p, best]),
        )

    def p_value(self, series: Vector) -> float:
        """Test that the series is an autoregression that is unrelated to the regressors.

        Both sides are filtered by the series' own autoregression, which is right under that
        hypothesis however persistent they are. Columns tried `alone` get a Bonferroni correction.
        """
        lags = next((k for k in (OWN_LAGS, 2) if self._keeps_most(k)), 1)
        rows = usable_rows(self.seen, lags)
        own = np.column_stack([*(series[rows - 1 - k] for k in range(lags)), np.ones(len(rows))])
        weights = np.linalg.lstsq(own, series[rows])[0]
        # Normal scores keep one wild period, such as a crisis, from deciding the test.
        ranks = np.argsort(np.argsort(series[rows] - own @ weights))
        innovations = special.ndtri((ranks + 0.5) / len(rows))
        innovations -= own @ np.linalg.lstsq(own, innovations)[0]
        white = _quasi_differenced(self.values, rows, weights[None, :lags])[0]
        white -= own @ np.linalg.lstsq(own, white)[0]
        white /= np.maximum(np.linalg.norm(white, axis=0), 1e-300)
        freedom = len(rows) - lags - 1
        if self.alone:
            used = 1
            tries = white.shape[1]
            explained = np.max((innovations @ white) ** 2)
        else:
            left, sizes, _ = np.linalg.svd(white, full_matrices=False)
            used = max(min(int(np.sum(sizes > 1e-3)), freedom // 3), 1)
            tries = 1
            explained = np.sum((innovations @ left[:, :used]) ** 2)
        left_over = max(1 - explained / max(innovations @ innovations, 1e-300), 0.0)
        return min(1.0, tries * float(special.betainc((freedom - used) / 2, used / 2, left_over)))

    def _keeps_most(self, lags: int) -> bool:
        """Say whether so many lags leave three quarters of the usable periods."""
        return len(usable_rows(self.seen, lags)) >= 0.75 * len(self.rows)
