"""Principal components of standardised series that may have missing values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError, notify
from datarich.panel.factors.winsorising import DAMPED, WHOLE, Scaler

Matrix = NDArray[np.float64]
_ROUNDS = 200
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Components:
    """Fitted principal components: (x[:, columns] · multipliers − means) @ weights / scales.

    columns, multipliers, means : (used series,)
    weights : (used series, component), with orthonormal columns
    scales : (component,)
    shares : (component,), the share of each one's variance that is not noise. A missing value is
        replaced by what the components predict, each shrunk by its share
    """

    columns: NDArray[np.int64]
    multipliers: Matrix
    means: Matrix
    weights: Matrix
    scales: Matrix
    shares: Matrix

    def _patterns(self, x: Matrix) -> Iterator[tuple[NDArray[np.bool_], Matrix]]:
        """Yield the periods that lack the same series, and their slopes (series, component)."""
        seen, count = ~np.isnan(x), len(self.scales)
        for pattern in {row.tobytes(): row for row in seen}.values():
            if pattern.sum() >= count:
                lacking = self.weights[~pattern]
                inner = np.eye(count) - lacking.T @ lacking * self.shares
                slopes = np.linalg.lstsq(inner, self.weights.T * pattern)[0].T
                yield (seen == pattern).all(axis=1), slopes / self.scales

    def apply(self, x: Matrix) -> Matrix:
        """Return the components (periods, count) of x (periods, series).

        They are NaN in a period that has fewer values than there are components.
        """
        x = x[:, self.columns] * self.multipliers - self.means
        result = np.full((len(x), len(self.scales)), np.nan)
        for rows, slopes in self._patterns(x):
            result[rows] = np.nan_to_num(x[rows]) @ slopes
        return result

    def pullback(self, x: Matrix, weights: Matrix) -> Matrix:
        """Turn weights on the components of x into weights on x (periods, series)."""
        result = np.zeros(x.shape)
        for rows, slopes in self._patterns(x[:, self.columns]):
            result[np.ix_(rows, self.columns)] = weights[rows] @ slopes.T * self.multipliers
        return result


@dataclass(frozen=True, eq=False)
class RobustComponents:
    """Principal components, with the winsorising and standardisation that come before them.

    `power` is as in `Scaler.apply`. Where variances are constant, the scaler winsorises nothing.
    """

    scaler: Scaler
    components: Components

    def apply(self, x: Matrix, power: int) -> Matrix:
        """Return the components (periods, count) of x (periods, series)."""
        return self.components.apply(self.scaler.apply(x, power))

    def pullback(self, x: Matrix, power: int, weights: Matrix) -> Matrix:
        """Turn weights on the components of x into weights on x."""
        on_scaled = self.components.pullback(self.scaler.apply(x, power), weights)
        return self.scaler.pullback(x, power, on_scaled)


def fit_robust_components(
    columns: Sequence[Matrix], count: int, robust: bool
) -> tuple[RobustComponents, Matrix]:
    """Fit a table's `components` to its standardised series. Return the fit and (periods, count).

    If `robust`, outliers do not shape the weights, but one that is common to the series still
    shows in the components.
    """
    x = np.column_stack(columns) if columns else np.empty((0, 0))
    if not (robust and x.size):
        components, scores = principal_components(x, count)
        return RobustComponents(Scaler(), components), scores
    scaler = Scaler.fit(x, robust)
    components, _ = principal_components(scaler.apply(x, DAMPED), count)
    fitted = RobustComponents(scaler, components)
    return fitted, fitted.apply(x, WHOLE)


def weighted_components(x: Matrix, multipliers: Matrix, count: int) -> tuple[Components, Matrix]:
    """As `principal_components`, of x times `multipliers`, less the columns with no values."""
    weighted = x * multipliers
    columns = np.flatnonzero(~np.isnan(weighted).all(axis=0))
    fitted, scores = principal_components(np.ascontiguousarray(weighted[:, columns]), count)
    return replace(fitted, columns=columns, multipliers=multipliers[columns]), scores


def principal_components(x: Matrix, count: int) -> tuple[Components, Matrix]:
    """Fit components to x (periods, series). Return the fit, and their values (periods, count).

    They are standardised, and the largest is first. Each has a positive weight on the series that
    weighs most in it. A period with fewer values than components cannot determine them, and is
    missing.
    """
    usable = (~np.isnan(x)).sum(axis=1) >= count
    if count > x.shape[1] or count >= usable.sum():
        raise PanelError(
            f"{count} components cannot be taken from {x.shape[1]} series with "
            f"{(~np.isnan(x)).any(axis=1).sum()} periods of data. Lower `components`."
        )
    filled = _filled(x[usable], count)
    means = filled.mean(axis=0)
    filled -= means
    weights, variances = _leading(filled, count)
    rank = int((variances > 1e-10 * variances[0]).sum())
    if rank < count:
        raise PanelError(
            f"the series span only {rank} dimensions, as some repeat others. Lower `components` "
            f"from {count} to {rank} or less."
        )
    # Rounded, so that the order of the columns settles a tie and rounding error does not.
    weights *= np.sign(weights[np.abs(weights).round(9).argmax(axis=0), np.arange(count)])
    scores = filled @ weights
    scales = scores.std(axis=0, ddof=1)
    result = np.full((len(x), count), np.nan)
    result[usable] = scores / scales
    noise = max(0.0, float(np.vdot(filled, filled) - variances.sum())) / _spare(filled, count)
    fitted = Components(
        columns=np.arange(x.shape[1]),
        multipliers=np.ones(x.shape[1]),
        means=means,
        weights=np.ascontiguousarray(weights),  # as a stored panel's are, so both round alike
        scales=scales,
        shares=np.maximum(1 - noise / variances, 0),
    )
    return fitted, result


def _spare(x: Matrix, count: int) -> int:
    """Count the dimensions of x that `count` components leave, or return 1 if there are none."""
    return max(1, min(len(x) - 1, x.shape[1]) - count)


def most_components(x: Matrix) -> int:
    """Count the components that x (periods, series) can give in at least half of its periods."""
    seen = (~np.isnan(x)).sum(axis=1)
    if not seen.any():
        return 0
    filled = np.nan_to_num(x[seen > 0])
    sizes = np.linalg.svd(filled - filled.mean(axis=0), compute_uv=False)
    count = min(int((sizes > 1e-4 * sizes[0]).sum()), int(np.median(seen[seen > 0])))
    return min(count, int((seen >= count).sum()) - 1)


def _leading(x: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """Return the leading eigenvectors and eigenvalues of x'x, from the smaller of x'x and xx'."""
    wide = x.shape[1] > x.shape[0]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    if wide:
        return np.linalg.qr(x.T @ vectors).Q, values
    return vectors.copy(), values


def _filled(x: Matrix, count: int) -> Matrix:
    """Fill missing values with what the components predict, and repeat until they converge.

    This is the EM method of Stock and Watson, with each component shrunk by its share of noise,
    without which a series with few values can be fitted ever more wildly.
    """
    rows, columns = np.nonzero(np.isnan(x))
    x = np.nan_to_num(x)
    if not rows.size:
        return x
    weights, _ = _leading(x - x.mean(axis=0), count)
    for _ in range(_ROUNDS):
        means = x.mean(axis=0)
        centred = x - means
        # One step of subspace iteration a round, in place of a whole decomposition.
        basis = np.linalg.qr(centred.T @ (centred @ weights)).Q
        left, sizes, rotation = np.linalg.svd(centred @ basis, full_matrices=False)
        weights = basis @ rotation.T
        noise = max(0.0, float(np.vdot(centred, centred) - sizes @ sizes)) / _spare(x, count)
        shrunk = np.maximum(sizes - noise / np.maximum(sizes, 1e-150), 0)
        predicted = ((left * shrunk) @ weights.T)[rows, columns] + means[columns]
        change = np.abs(predicted - x[rows, columns]).max()
        x[rows, columns] = predicted
        if change < _TOLERANCE:
            break
    if change > 0.01:
        notify(
            "the principal components did not settle, as many cells are missing, so they may sum "
            "up the series less well. Lower `components` or `factors`, or leave out the shortest "
            "series."
        )
    return x
