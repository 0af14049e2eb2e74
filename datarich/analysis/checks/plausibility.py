"""Series that do not look like their concepts: the wrong units, mean or sign."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Array, Draws
from datarich.analysis.histories import single_concepts
from datarich.analysis.screening.regressions import TRENDING, pairwise_correlations, trend_share
from datarich.panel import Series
from datarich.priors import Prior

LEAST_PERIODS = 12
# A series is compared with this central share of the samples that the prior gives, and flagged if
# it lies beyond them by more than this factor.
CENTRAL, SLACK = 0.9, 2.0


def against_the_prior(prior: Draws, rng: np.random.Generator) -> Iterator[Finding]:
    """Compare each series' volatility, trend and mean with those of a sample at each draw."""
    panel, space = prior.posterior.panel, prior.space
    series = list(panel.series.values())
    # A default prior is taken from the data, so it would excuse any units.
    errors = space.error_sd * [one.error_sd is not None for one in series]
    samples = replace(space, error_sd=errors).simulate(len(panel.data), rng).data
    for i, one in enumerate(series):
        data, fake = panel.data[one.name].to_numpy(), samples[..., i]
        if np.isfinite(np.diff(data)).sum() < LEAST_PERIODS:
            continue
        fake = np.where(np.isnan(data), np.nan, fake)
        levels = np.vecdot(space.level, space.loadings[:, i])
        if trend_share(data) > max(TRENDING, _ends([trend_share(x) for x in fake])[1]):
            yield _trend(one, data)
        else:
            yield from _scale(one, data, fake) if one.loading is not None else ()
            yield from _mean(one, data, fake, float(np.median(levels)))


def information_means(draws: Draws) -> Iterator[Finding]:
    """Information series that have a mean, though their concepts have none."""
    panel, space = draws.posterior.panel, draws.space
    for one, loaded in zip(panel.series.values(), space.loaded, strict=True):
        if one.role == "information" and np.abs(space.level[:, loaded]).max(initial=0) < 1e-10:
            yield from _mean(one, panel.data[one.name].to_numpy(), np.zeros((1, 1)), 0.0)


def _ends(statistics: Array | list[float]) -> Array:
    return np.quantile(statistics, [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2])


def _scale(series: Series, data: Array, samples: Array) -> Iterator[Finding]:
    """Changes are measured, since a level's volatility depends much on how it was detrended."""
    size, sizes = np.nanstd(np.diff(data)), np.nanstd(np.diff(samples), axis=1)
    (low, high), concept = _ends(sizes), series.concepts[0]
    if low / SLACK <= size <= high * SLACK:
        return
    message = (
        f'series "{series.name}" measures "{concept}", which no shock moves. Check the concept.'
    )
    if high > 1e-8 * size:
        ratio = size / np.median(sizes)
        units = (
            ("percent", "fractions")
            if abs(math.log(ratio)) > math.log(20)
            else ("an annual rate", "a rate per period")
        )
        message = (
            f'series "{series.name}" changes by {size:.3g} a period (sd), where the prior expects '
            f"{low:.3g} to {high:.3g}. Is it {' against '.join(units[:: 1 if ratio > 1 else -1])}? "
            f'If so, change the transform, or multiply the concept "{concept}". If not, review '
            "the priors of the shocks' sizes."
        )
    yield Finding("scale", "warning", (series.name,), message)


def _trend(series: Series, data: Array) -> Finding:
    message = (
        f'series "{series.name}" has a trend, which is {trend_share(data):.0%} of its variance, and '
        f'its concept "{series.concepts[0]}" has none. Add "hp" or "linear_trend" to its '
        'transform, or add "diff" and match it to a growth rate.'
    )
    return Finding("mean", "warning", (series.name,), message)


def _mean(series: Series, data: Array, samples: Array, level: float) -> Iterator[Finding]:
    mean, (low, high) = np.nanmean(data), _ends(np.nanmean(samples, axis=1))
    if not series.demeaned and max(low - mean, mean - high) > SLACK * np.nanstd(data):
        fix = "Check the units (annual rates, percent), or add" if abs(level) > 1e-10 else "Add"
        message = (
            f'series "{series.name}" has a mean of {mean:.3g}, where the prior expects {low:.3g} '
            f'to {high:.3g}. {fix} "demean" to its transform.'
        )
        yield Finding("mean", "warning", (series.name,), message)


def signs(draws: Draws) -> Iterator[Finding]:
    """Sensors that move against their anchors, unless their loadings are stated to be negative.

    Changes are tested, since two persistent series can be correlated in levels by chance.
    """
    panel = draws.posterior.panel
    series, data = list(panel.series.values()), panel.data.to_numpy().T
    anchors: dict[str, int] = {}
    for i in sorted(single_concepts(draws), key=lambda i: series[i].role != "anchor"):
        concept = "".join(series[i].concepts[0].split())
        j = anchors.setdefault(concept, i)
        if j == i or series[j].role != "anchor":
            continue
        expected = _stated_sign(series[i]) * _stated_sign(series[j])
        pair = data[[i, j]].T
        levels = pairwise_correlations(pair[:, :1], pair[:, 1:])[0].item()
        steps = np.diff(pair, axis=0)
        changes, count = (x.item() for x in pairwise_correlations(steps[:, :1], steps[:, 1:]))
        significant = expected * changes * math.sqrt(count) < -2.5 or expected * levels < -0.7
        if significant and expected * levels < 0:
            message = (
                f'series "{series[i].name}" moves {"against" if expected > 0 else "with"} its '
                f'anchor "{series[j].name}": their correlation is {levels:.2f}, and {changes:.2f} '
                "in changes. Check its sign, or whether it needs the transform `reciprocal`. If "
                "that is intended, centre its loading's prior on the other side of zero."
            )
            yield Finding("sign", "warning", (series[i].name, series[j].name), message)


def _stated_sign(series: Series) -> int:
    loading = series.loading
    centre = loading.quantile(0.5) if isinstance(loading, Prior) else loading or 0.0
    return -1 if centre < 0 else 1
