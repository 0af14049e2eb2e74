"""Series that repeat another series, or nearly do, and so share its error."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from datarich.errors import PanelError, notify, some
from datarich.panel.correlations import LEAST_OVERLAP, Array, pairwise_correlations
from datarich.panel.series import Series

# Two unrelated trends can be close in levels, so the changes have to be close as well.
LEVELS, CHANGES = 0.98, 0.9
_CHUNK, _ROUNDING = 500, 1e-8
_HARMS = {
    False: "Their errors are taken as independent, so an error that a pair shares counts twice. "
    "If it shares one, leave out the second, give both one `error_group`, or remove errors = "
    '"independent" so that the errors of information series are correlated.',
    True: "The factors may pass a little of the error that a pair shares off as a shock. To see "
    "whether that matters, leave out the second of each pair.",
}


def refuse_grouped_copies(
    columns: Mapping[str, Array], series: Sequence[Series], place: str
) -> None:
    """The correlation of two copies' errors would run to one, where the likelihood has no bound."""
    for a, b in combinations([one for one in series if one.error_group], 2):
        pair = columns[a.name][:, None], columns[b.name][:, None]
        if a.error_group == b.error_group and 1 - abs(pairwise_correlations(*pair)[0]) < _ROUNDING:
            raise PanelError(
                f'{place}: "{a.name}" and "{b.name}" are one series, but for units or rounding, so '
                f'their errors in the error_group "{a.error_group}" have no density. Remove one.'
            )


def warn_of_duplicates(values: Array, series: Sequence[Series], place: str) -> None:
    """Series with correlated errors may repeat each other, though not one of the others."""
    found, following = near_duplicates(values, series), {x.name for x in series if x.follows}
    for through_factors, harm in _HARMS.items():
        pairs = [pair for pair in found if following.isdisjoint(pair) != through_factors]
        if pairs:
            listed = some(f"{a} and {b} ({found[a, b]:.3f})" for a, b in pairs)
            notify(f"{place}: near-duplicate series, with their correlations: {listed}. {harm}")


def near_duplicates(values: Array, series: Sequence[Series]) -> Mapping[tuple[str, str], float]:
    """Pair each information series with its nearest duplicate, if any; the closest pairs first."""
    free = np.array([entry.role == "information" for entry in series])
    follows = np.array([entry.follows for entry in series])
    groups = np.array([entry.error_group for entry in series])
    if not free.any() or len(values) <= LEAST_OVERLAP:
        return {}
    # A file of growth rates may hold the very series that an anchor or a sensor has in levels.
    owners = np.concatenate([np.arange(len(series)), np.flatnonzero(~free)])
    others = np.hstack([values, np.diff(values[:, ~free], axis=0, prepend=np.nan)])
    changes, pairs = np.diff(others, axis=0), {}
    for start in range(0, free.sum(), _CHUNK):
        rows = np.flatnonzero(free)[start : start + _CHUNK]
        correlation = pairwise_correlations(others[:, rows], others)[0]
        correlation[np.arange(len(rows)), rows] = 0
        correlation[np.ix_(follows[rows], follows[owners])] = 0
        correlation[(groups[rows, None] == groups[owners]) & (groups[owners] != "")] = 0
        suspect = (np.abs(correlation) >= LEVELS).any(axis=1)
        rows, correlation = rows[suspect], correlation[suspect]
        correlation[np.abs(pairwise_correlations(changes[:, rows], changes)[0]) < CHANGES] = 0
        for row, line in zip(rows, correlation, strict=True):
            best = np.abs(line).argmax()
            if abs(line[best]) >= LEVELS:
                first, second = sorted((row, owners[best]))
                pairs[series[first].name, series[second].name] = float(line[best])
    return dict(sorted(pairs.items(), key=lambda item: -abs(item[1])))
