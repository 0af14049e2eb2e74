"""Principal components of standardised series that may have missing cells."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.errors import PanelError, notify

Matrix = NDArray[np.float64]
_ROUNDS, _TOLERANCE = 200, 1e-7


def principal_components(columns: Sequence[Matrix], count: int) -> Matrix:
    """Return (periods, count) standardised components, the largest first.

    Each has a positive weight on the series that weighs most in it. A period with fewer values
    than components cannot determine them, and is missing.
    """
    x = np.column_stack(columns) if columns else np.empty((0, 0))
    usable = (~np.isnan(x)).sum(axis=1) >= count
    if count > x.shape[1] or count >= usable.sum():
        raise PanelError(
            f"{count} components cannot be taken from {len(columns)} series with "
            f"{(~np.isnan(x)).any(axis=1).sum()} periods of data. Lower `components`."
        )
    filled = _filled(x[usable], count)
    filled -= filled.mean(axis=0)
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
    result[usable] = scores / scores.std(axis=0, ddof=1)
    return result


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
    spare = max(1, min(len(x) - 1, x.shape[1]) - count)
    for _ in range(_ROUNDS):
        means = x.mean(axis=0)
        centred = x - means
        # One step of subspace iteration a round, in place of a whole decomposition.
        basis = np.linalg.qr(centred.T @ (centred @ weights))[0]
        left, sizes, turn = np.linalg.svd(centred @ basis, full_matrices=False)
        weights = basis @ turn.T
        noise = max(0.0, float(np.vdot(centred, centred) - sizes @ sizes)) / spare
        shrunk = np.maximum(sizes - noise / np.maximum(sizes, 1e-150), 0)
        predicted = ((left * shrunk) @ weights.T)[gaps] + means[gaps[1]]
        change = np.abs(predicted - x[gaps]).max()
        x[gaps] = predicted
        if change < _TOLERANCE:
            break
    if change > 0.01:
        notify(
            "the principal components did not settle, as many cells are missing. Lower "
            "`components`, or exclude the shortest series."
        )
    return x
