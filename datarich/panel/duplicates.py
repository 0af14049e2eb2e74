"""Information series that nearly repeat another series, and so share its error."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from datarich.errors import notify
from datarich.panel.catalog import some
from datarich.panel.series import Series

Matrix = NDArray[np.float64]

# Two unrelated trends can be close in levels, so the changes have to be close as well.
LEVELS, CHANGES = 0.98, 0.9
_LEAST_OVERLAP = 12
_CHUNK = 500


def warn_of_duplicates(values: Matrix, series: Sequence[Series], place: str) -> None:
    pairs = near_duplicates(values, series)
    if pairs:
        listed = some(f"{a} and {b} ({r:.3f})" for (a, b), r in pairs.items())
        notify(
            f"{place}: near-duplicate series, with their correlations: {listed}. Their errors are "
            "not independent, so they count twice and can capture a state. Set `components` under "
            "[information], or `exclude` one of each pair."
        )


def near_duplicates(values: Matrix, series: Sequence[Series]) -> Mapping[tuple[str, str], float]:
    """Pair each information series with its nearest duplicate, if any; the closest pairs first."""
    free = np.array([entry.role == "information" for entry in series])
    if not free.any() or len(values) <= _LEAST_OVERLAP:
        return {}
    # A file of growth rates may hold the very series that an anchor or a sensor has in levels.
    owners = np.concatenate([np.arange(len(series)), np.flatnonzero(~free)])
    others = np.hstack([values, np.diff(values[:, ~free], axis=0, prepend=np.nan)])
    levels, changes = _Centred(others), _Centred(np.diff(others, axis=0))
    pairs = {}
    for start in range(0, free.sum(), _CHUNK):
        rows = np.flatnonzero(free)[start : start + _CHUNK]
        correlation = levels.correlations(rows)
        correlation[np.arange(len(rows)), rows] = 0
        suspect = (np.abs(correlation) >= LEVELS).any(axis=1)
        rows, correlation = rows[suspect], correlation[suspect]
        correlation[np.abs(changes.correlations(rows)) < CHANGES] = 0
        for row, line in zip(rows, correlation, strict=True):
            best = np.abs(line).argmax()
            if abs(line[best]) >= LEVELS:
                first, second = sorted((row, owners[best]))
                pairs[series[first].name, series[second].name] = float(line[best])
    return dict(sorted(pairs.items(), key=lambda item: -abs(item[1])))


class _Centred:
    """Columns made ready for correlations over the periods that each pair shares."""

    def __init__(self, values: Matrix) -> None:
        self.seen = (~np.isnan(values)).astype(float)
        means = np.nansum(values, axis=0) / np.maximum(self.seen.sum(axis=0), 1)
        self.x = np.nan_to_num(values - means)

    def correlations(self, rows: NDArray[np.intp]) -> Matrix:
        """Of the columns `rows` with all columns; 0 where too few periods are shared."""
        x, own = self.x, self.x[:, rows]
        count = self._shared(self.seen[:, rows], slice(None))
        sums, squares = self._shared(own, slice(None)), self._shared(own**2, slice(None))
        other_sums, other_squares = self._shared(x, rows).T, self._shared(x**2, rows).T
        with np.errstate(all="ignore"):
            spread = (squares - sums**2 / count) * (other_squares - other_sums**2 / count)
            result = (own.T @ x - sums * other_sums / count) / np.sqrt(spread)
        return np.where((count >= _LEAST_OVERLAP) & (np.abs(result) < 1.001), result, 0)

    def _shared(self, terms: Matrix, columns: slice | NDArray[np.intp]) -> Matrix:
        """Sum each column of `terms` over the periods in which each of `columns` is seen."""
        seen = self.seen[:, columns]
        gappy = ~seen.all(axis=0)
        result = np.repeat(terms.sum(axis=0)[:, None], seen.shape[1], axis=1)
        result[:, gappy] = terms.T @ seen[:, gappy]
        return result
