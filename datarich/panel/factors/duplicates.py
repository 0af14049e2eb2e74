"""Series that repeat another series, or nearly do, and so share its error."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from datarich.errors import NearDuplicateWarning, PanelError, notify, some
from datarich.panel.factors.correlations import LEAST_OVERLAP, Array, pairwise_correlations
from datarich.panel.series import Series, in_factors, in_likelihood

# Two unrelated trends can be close in levels, so the changes have to be close as well.
LEVELS, CHANGES = 0.98, 0.9
_CHUNK = 500  # series whose correlations are held at once
_ROUNDING = 1e-8
_FALSE_ALARM = 0.001  # the probability that any pair of unrelated series is beyond chance
_LISTED = 10  # the closest series that a notice names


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

    The factors would hold the original's own innovation, and could pass its error off as a shock.
    A copy that is taken out is still fitted to the states, with no feedback.
    """
    plain = [one for one in series if one.name not in components and one.feedback]
    if not plain:
        return list(series)
    values = np.column_stack([columns[one.name] for one in plain])
    found = near_duplicates(values, plain)
    factor_series = {one.name for one in series if in_factors(one)}
    copies = factor_series.intersection(name for pair in found for name in pair)
    information = {one.name for one in plain if one.role == "information"}
    within = [pair for pair in found if information.issuperset(pair)]

    def tell(pairs: list[tuple[str, str]], consequence: str) -> None:
        if pairs:
            listed = some(f"{a} and {b} ({found[a, b]:.3f})" for a, b in pairs)
            notify(
                f"{place}: near-duplicate series, with their correlations: {listed}. {consequence}",
                NearDuplicateWarning,
            )

    tell(
        [pair for pair in within if copies.isdisjoint(pair)],
        "Their errors are taken as independent, so an error that a pair shares counts twice. If it "
        "shares one, leave out the second, give both one `error_group`, or remove any "
        'errors = "independent", so that the errors of information series are correlated.',
    )
    left_out = sorted(copies.intersection(name for pair in within for name in pair))
    tell(
        [pair for pair in within if not copies.isdisjoint(pair)],
        f"The factors leave out {some(left_out)}, so as not to pass a shared error off as a "
        "shock. A series that is left out is still fitted to the states.",
    )
    repeating = {name for pair in found.keys() - within for name in pair}
    _report_closest(closest_series(values, plain), repeating, factor_series, copies, place)
    return [replace(one, feedback=False) if one.name in copies else one for one in series]


def _report_closest(
    ranking: pd.DataFrame,
    repeating: set[str],
    factor_series: set[str],
    copies: set[str],
    place: str,
) -> None:
    """Name the series at the top of the ranking, and any others that are `repeating` an anchor.

    Information series are meant to be related to the anchors. So the ranking is worth a notice only
    if some series is beyond chance, and also explains most of an anchor's or a sensor's variance.
    """
    if ranking.empty:
        return
    explained = ranking[["correlation", "of changes"]].abs().max(axis=1) ** 2
    repeats = ranking.index.isin(repeating)
    if not (repeats | (ranking["beyond chance"] & (explained > 0.5))).any():
        return
    shown = ranking[repeats | (ranking["beyond chance"] & (np.arange(len(ranking)) < _LISTED))]
    kept = factor_series.intersection(shown.index) - copies
    fates = dict.fromkeys(kept, "kept") | dict.fromkeys(copies, "left out")
    listed = [
        f"{name} with {closest} ({levels:.3f}, {changes:.3f}; "
        f"{fates.get(name, 'in the likelihood')})"
        for name, closest, levels, changes, _ in shown.itertuples()
    ]
    sentences = [
        f"{place}: possible near-duplicates of an anchor or a sensor, closest first, with the "
        f"correlation and that of the changes: {some(listed, 2 * _LISTED)}."
    ]
    if left_out := sorted(copies.intersection(shown.index)):
        sentences.append(
            f"The factors leave out {some(left_out)}. Such a series is still fitted to the states."
        )
    if kept:
        sentences.append(
            "A series that is kept in the factors can pass a shared error off as a shock unless "
            "shared = true and the anchor or sensor has an error."
        )
    if not factor_series.issuperset(shown.index):
        sentences.append(
            "An error that a series in the likelihood shares counts twice, unless one "
            "`error_group` makes the pair's errors correlated."
        )
    sentences.append(
        "To drop a series, add it to `exclude` or remove it from [series]. `datarich panel` ranks "
        "them all."
    )
    notify(" ".join(sentences), NearDuplicateWarning)


def closest_series(values: Array, series: Sequence[Series]) -> pd.DataFrame:
    """Rank the information series by how close each comes to an anchor or a sensor.

    `values` is (periods, series). The result names the `closest`, and has their `correlation`, that
    `of changes`, and whether the latter is `beyond chance`. A pair is as close as the larger of the
    two in size. But unrelated trends are correlated too, so the first counts only if the second is
    beyond chance. Two series of one error group are no pair.
    """
    own = [k for k, one in enumerate(series) if one.role == "information"]
    others = [k for k, one in enumerate(series) if one.role != "information"]
    headings = ["closest", "correlation", "of changes", "beyond chance"]
    if not own or not others:
        return pd.DataFrame(columns=headings)
    x, y = values[:, own], values[:, others]
    # Either series may be the growth rate of the other.
    forms = {
        "{}": (x, y),
        "the change in {}": (x, _changes(y)),
        "{} as its change": (_changes(x), y),
    }
    labels = np.array([form.format(series[k].name) for form in forms for k in others])
    compared = [_compare(a, b) for a, b in forms.values()]
    levels, changes, scores = (np.hstack(part) for part in zip(*compared, strict=True))
    beyond = scores > -ndtri(_FALSE_ALARM / 2 / scores.size)  # Bonferroni's bound
    closeness = np.maximum(np.abs(changes), np.where(beyond, np.abs(levels), 0))
    groups = np.array([one.error_group for one in series])
    grouped = (groups[own, None] == groups[others]) & (groups[others] != "")
    closeness[np.tile(grouped, len(forms))] = 0
    nearest = closeness.max(axis=1)
    rows = np.argsort(-nearest, kind="stable")[: np.count_nonzero(nearest)]
    best = closeness[rows].argmax(axis=1)
    table = [labels[best], levels[rows, best], changes[rows, best], beyond[rows, best]]
    index = pd.Index([series[own[row]].name for row in rows], name="series")
    return pd.DataFrame(dict(zip(headings, table, strict=True)), index)


def _compare(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Return the columns' correlations, those of their changes, and the size of the latter in sds.

    The sd is that of Fisher's z for unrelated series. By Bartlett's formula, n periods of two AR(1)
    series with coefficients a and b count as n (1 - ab) / (1 + ab), and here as no more than n.
    """
    dx, dy = _changes(first), _changes(second)
    changes, count = pairwise_correlations(dx, dy)
    product = np.outer(_autocorrelations(dx), _autocorrelations(dy)).clip(0, 1)
    effective = count * (1 - product) / (1 + product)
    fisher = np.arctanh(np.abs(changes).clip(max=1 - _ROUNDING))
    scores = fisher * np.sqrt(np.maximum(effective - 3, 0))
    return pairwise_correlations(first, second)[0], changes, scores


def _changes(values: Array) -> Array:
    return np.diff(values, axis=0, prepend=np.nan)


def _autocorrelations(values: Array) -> Array:
    """Return each column's first autocorrelation, or 0 if it does not vary."""
    centred = np.ma.masked_invalid(values).anom(axis=0)
    ratio = (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0)
    return np.asarray(ratio.filled(0))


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
    others = np.hstack([values, _changes(values[:, ~free])])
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
