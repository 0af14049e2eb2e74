"""Principal components of standardised series that may have missing cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError, notify
from datarich.panel.factors.winsorising import Scaler

Matrix = NDArray[np.float64]
_ROUNDS, _TOLERANCE = 200, 1e-7


@dataclass(frozen=True, eq=False)
class Components:
    """Principal components as they were fitted, to take of other data.

    Of the series at `columns`, times `stretch`, they are (x − means) · weights / scales. A missing
    cell is what the components predict, each shrunk to its `shares`.
    """

    means: Matrix
    weights: Matrix
    shares: Matrix
    scales: Matrix
    columns: NDArray[np.int64] | slice
    stretch: Matrix | float = 1.0

    def _patterns(self, x: Matrix) -> Iterator[tuple[NDArray[np.bool_], Matrix]]:
        """Periods that lack the same cells, and the slopes (series, component) that they share."""
        seen, count = ~np.isnan(x), len(self.scales)
        for pattern in {row.tobytes(): row for row in seen}.values():
            if pattern.sum() >= count:
                lacking = self.weights[~pattern]
                inner = np.eye(count) - lacking.T @ lacking * self.shares
                slopes = np.linalg.lstsq(inner, self.weights.T * pattern)[0].T
                yield (seen == pattern).all(axis=1), slopes / self.scales

    def of(self, x: Matrix) -> Matrix:
        """(periods, count), with NaN where a period has fewer values than that."""
        x = x[:, self.columns] * self.stretch - self.means
        result = np.full((len(x), len(self.scales)), np.nan)
        for rows, slopes in self._patterns(x):
            result[rows] = np.nan_to_num(x[rows]) @ slopes
        return result

    def pullback(self, x: Matrix, weights: Matrix) -> Matrix:
        """From weights on the components of x to weights on x."""
        result, own = np.zeros(x.shape), np.zeros(x[:, self.columns].shape)
        for rows, slopes in self._patterns(x[:, self.columns]):
            own[rows] = weights[rows] @ slopes.T * self.stretch
        result[:, self.columns] = own
        return result


def summarise(
    columns: Sequence[Matrix], count: int, robust: bool
) -> tuple[Matrix, Scaler, Components]:
    """A panel's `components`. If `robust`, outliers do not shape them, but common ones show."""
    x = np.column_stack(columns) if columns else np.empty((0, 0))
    if not (robust and x.size):
        scores, fitted = principal_components(x, count)
        return scores, Scaler(), fitted
    scaler = Scaler.fit(x, robust)
    fitted = principal_components(scaler.of(x, 2), count)[1]
    return fitted.of(scaler.of(x, 0)), scaler, fitted


def weighted_components(x: Matrix, stretch: Matrix, count: int) -> tuple[Matrix, Components]:
    """Of the columns of x times `stretch`, but for those with no values."""
    columns = np.flatnonzero(~np.isnan(x * stretch).all(axis=0))
    scores, fitted = principal_components(np.ascontiguousarray((x * stretch)[:, columns]), count)
    return scores, replace(fitted, columns=columns, stretch=stretch[columns])


def principal_components(x: Matrix, count: int) -> tuple[Matrix, Components]:
    """Return (periods, count) standardised components of (periods, series), the largest first.

    Each has a positive weight on the series that weighs most in it. A period with fewer values
    than components cannot determine them, and is missing.
    """
    usable = (~np.isnan(x)).sum(axis=1) >= count
    if count > x.shape[1] or count >= usable.sum():
        raise PanelError(
            f"{count} components cannot be taken from {x.shape[1]} series with "
            f"{(~np.isnan(x)).any(axis=1).sum()} periods of data. Lower `components`."
        )
    filled = _filled(x[usable], count)
    filled -= (means := filled.mean(axis=0))
    weights, variances = _leading(filled, count)
    if (rank := int((variances > 1e-10 * variances[0]).sum())) < count:
        raise PanelError(
            f"the series span only {rank} dimensions, as some repeat others. Lower `components` "
            f"from {count} to {rank} or less."
        )
    # Rounded, so that the order of the columns settles a tie and rounding error does not.
    weights *= np.sign(weights[np.abs(weights).round(9).argmax(axis=0), np.arange(count)])
    scores = filled @ weights
    result = np.full((len(x), count), np.nan)
    result[usable] = scores / (scales := scores.std(axis=0, ddof=1))
    noise = max(0.0, float(np.vdot(filled, filled) - variances.sum())) / _spare(filled, count)
    shares = np.maximum(1 - noise / variances, 0)
    return result, Components(means, weights, shares, scales, slice(None))


def _spare(x: Matrix, count: int) -> int:
    """The dimensions that the components leave."""
    return max(1, min(len(x) - 1, x.shape[1]) - count)


def most_components(x: Matrix) -> int:
    """How many components (periods, series) gives, for at least half of its periods."""
    seen = (~np.isnan(x)).sum(axis=1)
    if not seen.any():
        return 0
    filled = np.nan_to_num(x[seen > 0])
    sizes = np.linalg.svd(filled - filled.mean(axis=0), compute_uv=False)
    count = min(int((sizes > 1e-4 * sizes[0]).sum()), int(np.median(seen[seen > 0])))
    return min(count, int((seen >= count).sum()) - 1)


def _leading(x: Matrix, count: int) -> tuple[Matrix, Matrix]:
    """The leading eigenvectors and eigenvalues of x'x, through the smaller of x'x and xx'."""
    wide = x.shape[1] > x.shape[0]
    values, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    return (np.linalg.qr(x.T @ vectors)[0] if wide else vectors.copy()), values


def _filled(x: Matrix, count: int) -> Matrix:
    """Fill missing cells with what the components predict, round after round.

    This is the EM method of Stock and Watson, with each component shrunk by its share of noise,
    without which a series with few values can be fitted ever more wildly.
    """
    gaps = np.nonzero(np.isnan(x))
    x = np.nan_to_num(x)
    if not gaps[0].size:
        return x
    weights, _ = _leading(x - x.mean(axis=0), count)
    for _ in range(_ROUNDS):
        means = x.mean(axis=0)
        centred = x - means
        # One step of subspace iteration a round, in place of a whole decomposition.
        basis = np.linalg.qr(centred.T @ (centred @ weights))[0]
        left, sizes, turn = np.linalg.svd(centred @ basis, full_matrices=False)
        weights = basis @ turn.T
        noise = max(0.0, float(np.vdot(centred, centred) - sizes @ sizes)) / _spare(x, count)
        shrunk = np.maximum(sizes - noise / np.maximum(sizes, 1e-150), 0)
        predicted = ((left * shrunk) @ weights.T)[gaps] + means[gaps[1]]
        change = np.abs(predicted - x[gaps]).max()
        x[gaps] = predicted
        if change < _TOLERANCE:
            break
    if change > 0.01:
        notify(
            "the principal components did not settle, as many cells are missing, so they may sum "
            "up the series less well. Lower `components` or `factors`, or leave out the shortest "
            "series."
        )
    return x
