"""Series that do not look like their concepts: the wrong units, mean or sign."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from datarich.analysis.covariances import stationary_states
from datarich.analysis.draws import Array, Draws
from datarich.analysis.findings import Finding
from datarich.analysis.histories import single_concepts
from datarich.analysis.regressions import TRENDING, pairwise_correlations, trend_share
from datarich.kernels.jit import Matrix, Vector
from datarich.model.priors import Prior
from datarich.panel import Series
from datarich.sampling.posterior import Posterior

LEAST_PERIODS = 12
REPLICATIONS = 100
# Ratios of a series' sd to its concept's. A calibration is rough, so it is believed to within
# NEAR only if it suits the other anchors. FAR is between that and the 4 of an annual rate.
NEAR, FAR, ABSURD = 2.0, 2.8, 10.0
MOST = 0.8  # of the other anchors, that a close calibration suits
PERIODS_A_YEAR = {"monthly": 12, "quarterly": 4, "annual": 1}


class _Anchor(NamedTuple):
    series: Series
    data: Vector
    concept: int
    ratios: Matrix  # (reference point, levels and changes): the data's sd over the model's
    mean_sd: float  # of the sample mean, in the model, scaled up to the data's volatility


def means_and_scales(
    references: Draws, thetas: Matrix, rng: np.random.Generator
) -> Iterator[Finding]:
    """Compare the data with samples simulated at `references`, the model's own values first.

    `thetas` are draws from the prior, which say how far the steady state may move.
    """
    posterior = references.posterior
    panel, layout, owner = posterior.panel, posterior._layout, single_concepts(posterior)
    series = list(panel.series.values())
    long = np.isfinite(np.diff(layout.data)).sum(axis=1) >= LEAST_PERIODS
    rows = [i for i in owner if series[i].role == "anchor" and long[i]]
    simulated = _simulate(references, [owner[i] for i in rows], rng)
    anchors = [
        _anchor(references, i, owner[i], simulated[:, :, k], rng) for k, i in enumerate(rows)
    ]
    found = [layout.linearisation.evaluate(theta) for theta in thetas[:200]]
    levels = np.array(
        [*references.rules.level, *(at.level * layout.has_level for at in found if at is not None)]
    )
    first: dict[int, _Anchor] = {}
    for anchor in anchors:
        others = [np.log(x.ratios[0]).mean() for x in anchors if x is not anchor]
        if trend := list(_anchor_trend(anchor)):
            yield from trend
            continue
        scale = list(_anchor_scale(anchor, others, PERIODS_A_YEAR[panel.frequency]))
        # An anchor in the wrong units is no yardstick for its sensors.
        if not scale:
            first.setdefault(anchor.concept, anchor)
        yield from scale
        yield from _anchor_mean(anchor, levels[:, anchor.concept])
    for i in np.flatnonzero(long).tolist():
        one, data = series[i], layout.data[i]
        if one.role == "sensor" and owner[i] in first:
            yield from _sensor_scale(one, data, first[owner[i]])
        no_level = np.abs(levels[:, layout.used[i, 2:]]).max(initial=0) < 1e-10
        if one.role != "anchor" and no_level and abs(np.nanmean(data)) > 2 * np.nanstd(data):
            yield _mean_finding(one, data, 0.0)


def _simulate(references: Draws, concepts: list[int], rng: np.random.Generator) -> Array:
    """The concepts' deviations, (reference point, replication, concept, period)."""
    rules, periods = references.rules, len(references.posterior.panel.data)
    T, R = rules.states
    past, now = (rules.design[:, concepts] @ x for x in (rules.transition, rules.impact))
    roots, vectors = np.linalg.eigh(stationary_states(T, R))
    count = max(10, min(REPLICATIONS, 2_000_000 // (periods * max(len(concepts), 1))))
    state = (
        vectors * np.sqrt(np.maximum(roots, 0))[:, None] @ rng.standard_normal((T.shape[1], count))
    )
    paths = np.empty((len(T), count, len(concepts), periods))
    for t in range(periods):
        shocks = rng.standard_normal((R.shape[2], count))
        paths[..., t] = (past @ state + now @ shocks).mT
        state = T @ state + R @ shocks
    return paths


def _anchor(
    references: Draws, row: int, concept: int, paths: Array, rng: np.random.Generator
) -> _Anchor:
    posterior = references.posterior
    series, data = list(posterior.panel.series.values())[row], posterior._layout.data[row]
    loadings, ar, sd = (array[0, row] for array in references.measurement)
    paths = paths * loadings[concept]
    # A default error size is taken from the data, so it would excuse any units.
    if series.error_sd is not None:
        errors = sd * rng.standard_normal(paths.shape[1:])
        for t in range(1, errors.shape[1]):
            errors[:, t] += ar * errors[:, t - 1]
        paths += errors
    ratios = []
    for real, fake in ((data, paths), (np.diff(data), np.diff(paths))):
        typical = np.median(fake.std(axis=-1, where=~np.isnan(real)), axis=1)
        ratios.append(np.nanstd(real) / np.maximum(typical, 1e-100))
    means = paths.mean(axis=-1, where=~np.isnan(data)).std(axis=1) * np.maximum(ratios[0], 1)
    return _Anchor(
        series, data, concept, np.maximum(np.column_stack(ratios), 1e-100), float(means.max())
    )


def _likely_cause(ratio: float, a_year: int) -> str:
    large = ratio > 1
    if max(ratio, 1 / ratio) > 20:
        return "percent against fractions" if large else "fractions against percent"
    if a_year == 1:
        return "other units"
    rates = "an annual rate", "a rate per period"
    return " against ".join(rates if large else rates[::-1])


def _anchor_scale(anchor: _Anchor, others: list[float], a_year: int) -> Iterator[Finding]:
    """`others` are the other anchors' log ratios at the model's own values."""
    series, logs = anchor.series, np.log(anchor.ratios)
    size = logs.mean(axis=1)
    direction = np.sign(size[0])
    multiplied = re.search(rf"(?<![\w.]){a_year}(00)?(\.0*)?(?![\w.])", series.concepts[0])
    # The transform and the concept may themselves disagree on whether this is an annual rate.
    annual = "annualize" in series.transform
    spelled = a_year > 1 and (
        (annual and not multiplied)
        if direction > 0
        else (multiplied and "diff" in series.transform and not annual)
    )
    suited = np.mean(np.abs(others) < math.log(NEAR)) if len(others) >= 2 else 0.0
    # A rougher calibration may just have the wrong shock sizes. It counts only if the prior
    # agrees, and only against a rate that came from the file: a difference has a known period.
    agreed = (direction * size).min() > math.log(NEAR) and "diff" not in series.transform
    believed = suited >= MOST or (suited >= 0.5 and agreed)
    both = (direction * logs[0]).min() > math.log(NEAR)
    if not (
        (direction * size).min() > math.log(ABSURD)
        or (believed and both and abs(size[0]) > math.log(FAR))
        or (spelled and abs(size[0]) > math.log(NEAR))
    ):
        return
    ratio, concept = math.exp(size[0]), series.concepts[0]
    if ratio > 1e8:
        message = (
            f'series "{series.name}" measures "{concept}", which no shock moves. Check the concept.'
        )
    else:
        times = f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g}"
        message = (
            f'series "{series.name}" is {times} as volatile as its concept "{concept}" is at the '
            f"model's own values. Is it {_likely_cause(ratio, a_year)}? If so, change the "
            "transform or multiply the concept."
        )
    yield Finding("scale", "warning", (series.name,), message)


def _anchor_trend(anchor: _Anchor) -> Iterator[Finding]:
    """A series close to a line, which strays much further, for its steps, than its concept does."""
    share = trend_share(anchor.data)
    if share > TRENDING and (anchor.ratios[:, 0] / anchor.ratios[:, 1]).min() > 2 * NEAR:
        message = (
            f'series "{anchor.series.name}" has a trend, which is {share:.0%} of its variance, and '
            f'its concept "{anchor.series.concepts[0]}" has none. Add "hp" or "linear_trend" to '
            'its transform, or add "diff" and match it to a growth rate.'
        )
        yield Finding("mean", "warning", (anchor.series.name,), message)


def _sensor_scale(series: Series, data: Vector, anchor: _Anchor) -> Iterator[Finding]:
    """A default prior on a loading follows the series' units. A stated one does not."""
    if not isinstance(series.loading, Prior) or not isinstance(anchor.series.loading, float):
        return
    needed = abs(anchor.series.loading) * np.nanstd(data) / np.nanstd(anchor.data)
    low, middle, high = np.abs(series.loading.quantile([0.005, 0.5, 0.995]))
    if needed > max(low, high, FAR * middle) or needed < middle / (2 * ABSURD):
        message = (
            f'series "{series.name}" would need a loading of about {needed:.3g} to be as volatile '
            f'as its anchor "{anchor.series.name}" implies, and its prior is centred on '
            f"{middle:.3g}. Put the two in the same units, or change the prior."
        )
        yield Finding("scale", "warning", (series.name,), message)


def _anchor_mean(anchor: _Anchor, levels: Vector) -> Iterator[Finding]:
    if anchor.series.demeaned or not isinstance(anchor.series.loading, float):
        return
    levels, mean = levels * anchor.series.loading, np.nanmean(anchor.data)
    low, high = np.quantile(levels, [0.025, 0.975])
    gap = max(min(low, levels[0]) - mean, mean - max(high, levels[0]))
    if gap > max(4 * anchor.mean_sd, 0.5 * np.nanstd(anchor.data)):
        yield _mean_finding(anchor.series, anchor.data, levels[0])


def _mean_finding(series: Series, data: Vector, level: float) -> Finding:
    fix = "Check the units (annual rates, percent), or add" if abs(level) > 1e-10 else "Add"
    message = (
        f'series "{series.name}" has a mean of {np.nanmean(data):.3g}, far from its steady state '
        f'of {level + 0:.3g}. {fix} "demean" to its transform.'
    )
    return Finding("mean", "warning", (series.name,), message)


def signs(posterior: Posterior) -> Iterator[Finding]:
    """Sensors that move against their anchors, unless their loadings are stated to be negative.

    Changes are tested, since two persistent series can be correlated in levels by chance.
    """
    series, data = list(posterior.panel.series.values()), posterior._layout.data
    anchors: dict[str, int] = {}
    for i in sorted(single_concepts(posterior), key=lambda i: series[i].role != "anchor"):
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
