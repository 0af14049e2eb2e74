"""The leading components h: principal components of the information series themselves.

Their values of last period may foretell this period's shocks. They stand beside the factors s of
the innovations, in z(t) = (s(t), h(t−1)), whose sample second moments are made to be I.
"""

from dataclasses import dataclass

import numpy as np

from datarich.panel.factors.components import (
    Matrix,
    RobustComponents,
    most_components,
    weighted_components,
)
from datarich.panel.factors.weights import duplicate_weights, sizes_of
from datarich.panel.factors.winsorising import DAMPED, DIRECTION, Scaler
from datarich.panel.transforms import Mask, Vector

CAP = 4.0  # on each standardised series
RIDGE = 3.0  # in periods, on each coefficient of the dynamics
LARGEST_ROOT = 0.99
# Factors of unit variance are collinear if some combination of them has a variance below this.
_LEAST_VARIANCE = 1e-3


@dataclass(frozen=True, eq=False)
class LeadingDynamics:
    """How the leading components go on past the data, given the innovations' factors s.

        h(t) = transition h(t−1) + impact s(t) + residual_root r(t),    r(t) ~ N(0, I)

    transition, residual_root : (component, component)
    impact : (component, factor)
    """

    transition: Matrix
    impact: Matrix
    residual_root: Matrix


@dataclass(frozen=True, eq=False)
class LeadingMap:
    """The fitted map from the series to h, and from the innovations' principal components p to s.

        h(t) = (the components of the capped series in t) @ whitening
        s(t) = (p(t) − h(t−1) @ slopes) @ residual_whitening

    whitening : (component, component)
    slopes : (component, factor). A missing h(t−1) counts as zero
    residual_whitening : (factor, factor)
    """

    components: RobustComponents
    whitening: Matrix
    slopes: Matrix
    residual_whitening: Matrix

    def apply(self, values: Matrix) -> Matrix:
        """Return h (periods, component) of `values` (periods, series)."""
        return _scores(self.components, values) @ self.whitening

    def residuals(self, principal: Matrix, leading: Matrix) -> Matrix:
        """Return s (periods, factor), from p and h of the same periods."""
        return (principal - np.nan_to_num(lagged(leading)) @ self.slopes) @ self.residual_whitening

    def pullback(self, values: Matrix, weights: Matrix) -> tuple[Matrix, Matrix]:
        """Turn weights on h into weights on `values`, for a new value and for a small change.

        The two differ beyond the cap. There a new value counts as far as the cap, and a small
        change does not count.
        """
        scaler = self.components.scaler
        scaled = scaler.apply(values, DIRECTION)
        on_capped = self.components.components.pullback(scaled, weights @ self.whitening.T)
        on_values = scaler.pullback(values, DIRECTION, on_capped)
        kept = CAP / np.fmax(np.abs(scaled), CAP)
        return on_values * kept, np.where(kept < 1, 0.0, on_values)


class LeadingFitter:
    """Fits leading components to the `usable` columns of `values` (periods, series).

    A table's `components` are uncorrelated and standardised, so their own principal components
    would be tied, and arbitrary. `sds` gives each its size back, and is 1 for any other series.

    most : how many components the series can give
    """

    def __init__(self, values: Matrix, scaler: Scaler, usable: Mask, sds: Vector) -> None:
        self._values, self._scaler, self._usable = values, scaler, usable
        self._capped = np.where(usable, scaler.apply(values, DAMPED).clip(-CAP, CAP), np.nan)
        self._multipliers = sds.copy()
        self._multipliers[usable] *= duplicate_weights(self._capped[:, usable])
        self.most = most_components((self._capped * self._multipliers)[:, usable])

    def fit(self, count: int, principal: Matrix) -> tuple[LeadingMap, Vector] | None:
        """Fit `count` components beside p (periods, factor). Return their map and their sizes.

        Return None if p(t) and h(t−1) are collinear, as when they outnumber the periods.
        """
        components, scores = weighted_components(self._capped, self._multipliers, count)
        fitted = RobustComponents(self._scaler, components)
        past = lagged(_scores(fitted, self._values))
        whitening = _whitening(past)
        if whitening is None:
            return None
        past = past @ whitening
        both = present(past) & present(principal)
        slopes = np.linalg.lstsq(past[both], principal[both])[0]
        residual_whitening = _whitening(principal - np.nan_to_num(past) @ slopes)
        if residual_whitening is None:
            return None
        sizes = sizes_of(self._capped[:, self._usable], self._multipliers[self._usable], scores)
        slopes = np.ascontiguousarray(slopes, np.float64)  # so that a stored panel rounds alike
        return LeadingMap(fitted, whitening, slopes, residual_whitening), sizes


def fit_dynamics(factors: Matrix, leading: Matrix) -> LeadingDynamics:
    """Regress h(t) on h(t−1) and s(t) with a ridge, and keep the transition stable."""
    count = leading.shape[1]
    regressors = np.hstack([lagged(leading), factors])
    rows = present(regressors) & present(leading)
    x, y = regressors[rows], leading[rows]
    coefficients = np.linalg.solve(x.T @ x + RIDGE * np.eye(x.shape[1]), x.T @ y)
    radius = np.abs(np.linalg.eigvals(coefficients[:count])).max()
    coefficients[:count] *= LARGEST_ROOT / max(radius, LARGEST_ROOT)
    residuals = y - x @ coefficients
    covariance = residuals.T @ residuals / len(y) if len(y) else np.eye(count)
    variances, vectors = np.linalg.eigh(covariance)
    return LeadingDynamics(
        transition=coefficients[:count].T.copy(),
        impact=coefficients[count:].T.copy(),
        residual_root=vectors * np.sqrt(variances.clip(0)) @ vectors.T,
    )


def lagged(x: Matrix) -> Matrix:
    """Return x (periods, count) one period later, with NaN in the first."""
    return np.vstack([np.full((1, x.shape[1]), np.nan), x[:-1]])


def present(x: Matrix) -> Mask:
    """Mark the periods in which x (periods, count) lacks nothing."""
    return np.asarray(~np.isnan(x).any(axis=1))


def _scores(fitted: RobustComponents, values: Matrix) -> Matrix:
    return fitted.components.apply(fitted.scaler.apply(values, DIRECTION).clip(-CAP, CAP))


def _whitening(x: Matrix) -> Matrix | None:
    """Return the inverse symmetric root of x's second moments, or None if x is collinear.

    Of all whitenings, this one leaves each column nearest to what it was (Löwdin, 1950).
    """
    x = x[present(x)]
    variances, vectors = np.linalg.eigh(x.T @ x / max(len(x), 1))
    if (variances < _LEAST_VARIANCE).any():
        return None
    return vectors / np.sqrt(variances) @ vectors.T
