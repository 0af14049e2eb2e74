"""Series that repeat another series, or nearly do, and so share its error."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from datarich.errors import NearDuplicateWarning, PanelError, notify, some
from datarich.panel.factors.correlations import LEAST_OVERLAP, Array, pairwise_correlations
from datarich.panel.series import Series, in_factors, in_likelihood

# Two unrelated trends can be close in levels, so the changes have to be close as well.
LEVELS, CHANGES = 0.98, 0.9
_CHUNK = 500  # series whose correlations are held at once
_ROUNDING = 1e-8


def refuse_grouped_copies(
    columns: Mapping[str, Array], series: Sequence[Series], place: str
) -> None:
    """Refuse two exact copies in one error group.

    The correlation of their errors would run to one, where the likelihood has no bound.
    """
    for a, b in combinations([one for one in series if one.error_group], 2):
        if a.error_group != b.error_group:
            continue
        correlation, _ = pairwise_correlations(columns[a.name][:, None], columns[b.name][:, None])
        if 1 - abs(correlation.item()) < _ROUNDING:
            raise PanelError(
                f'{place}: "{a.name}" and "{b.name}" are one series, but for units or rounding, so '
                f'their errors in the error_group "{a.error_group}" have no density. Remove one.'
            )


def settle_duplicates(
    columns: Mapping[str, Array], series: Sequence[Series], components: Collection[str], place: str
) -> list[Series]:
    """Report near-duplicates, and take copies of the likelihood's series out of the factors.

    The factors would hold the original's own innovation, and pass its error off as a shock. A copy
    that is taken out is still fitted to the states, with no feedback.
    """
    plain = [one for one in series if one.name not in components and one.feedback]
    if not plain:
        return list(series)
    found = near_duplicates(np.column_stack([columns[one.name] for one in plain]), plain)
    factor_series = {one.name for one in series if in_factors(one)}
    copies = factor_series.intersection(name for pair in found for name in pair)

    def tell(pairs: list[tuple[str, str]], consequence: str) -> None:
        if pairs:
            listed = some(f"{a} and {b} ({found[a, b]:.3f})" for a, b in pairs)
            notify(
                f"{place}: near-duplicate series, with their correlations: {listed}. {consequence}",
                NearDuplicateWarning,
            )

    tell(
        [pair for pair in found if copies.isdisjoint(pair)],
        "Their errors are taken as independent, so an error that a pair shares counts twice. If it "
        "shares one, leave out the second, give both one `error_group`, or remove any "
        'errors = "independent", so that the errors of information series are correlated.',
    )
    tell(
        [pair for pair in found if not copies.isdisjoint(pair)],
        f"The factors leave out {some(sorted(copies))}, so as not to pass a shared error off as a "
        "shock. A series that is left out is still fitted to the states.",
    )
    return [replace(one, feedback=False) if one.name in copies else one for one in series]


def near_duplicates(values: Array, series: Sequence[Series]) -> Mapping[tuple[str, str], float]:
    """Pair each information series with its nearest duplicate, if it has one.

    `values` is (periods, series). The result has each pair's correlation, the closest pair first.
    Two series that are both outside the likelihood, or in one error group, are no such pair.
    """
    free = np.array([entry.role == "information" for entry in series])
    outside = np.array([not in_likelihood(entry) for entry in series])
    groups = np.array([entry.error_group for entry in series])
    if not free.any() or len(values) <= LEAST_OVERLAP:
        return {}
    # A file of growth rates may hold the very series that an anchor or a sensor has in levels.
    owners = np.concatenate([np.arange(len(series)), np.flatnonzero(~free)])
    others = np.hstack([values, np.diff(values[:, ~free], axis=0, prepend=np.nan)])
    changes = np.diff(others, axis=0)
    pairs = {}
    for start in range(0, free.sum(), _CHUNK):
        rows = np.flatnonzero(free)[start : start + _CHUNK]
        correlation = pairwise_correlations(others[:, rows], others)[0]
        correlation[np.arange(len(rows)), rows] = 0
        correlation[np.ix_(outside[rows], outside[owners])] = 0
        correlation[(groups[rows, None] == groups[owners]) & (groups[owners] != "")] = 0
        suspect = (np.abs(correlation) >= LEVELS).any(axis=1)
        rows, correlation = rows[suspect], correlation[suspect]
        correlation[np.abs(pairwise_correlations(changes[:, rows], changes)[0]) < CHANGES] = 0
        for row, line in zip(rows, correlation, strict=True):
            best = np.abs(line).argmax()
            if abs(line[best]) >= LEVELS:
                first, second = sorted((row, owners[best]))
                pairs[series[first].name, series[second].name] = float(line[best])
    return {pair: pairs[pair] for pair in sorted(pairs, key=lambda pair: -abs(pairs[pair]))}
