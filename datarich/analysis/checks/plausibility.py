"""Series that do not look like their concepts: the wrong units, mean or sign."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from datarich.analysis.checks.findings import Finding
from datarich.analysis.checks.outliers import outlier_findings, outlying
from datarich.analysis.draws import Array, Draws
from datarich.analysis.histories import single_concepts
from datarich.dynare.canonical import canonical
from datarich.errors import some
from datarich.panel import Panel, Series
from datarich.panel.correlations import TRENDING, pairwise_correlations, trend_share
from datarich.panel.panel import named_periods
from datarich.panel.routes import advice
from datarich.posterior.failures import unit_root_series
from datarich.priors import Prior

LEAST_PERIODS = 12
# Beyond a factor of 10, a series would be nearer to the model if it were rescaled by 100.
WRONG_UNITS, WORTH_A_LOOK = 10.0, 3.0


def against_the_model(
    draws: Draws, panel: Panel, rng: np.random.Generator, at_estimates: bool
) -> Iterator[Finding]:
    """Compare each series' trend, volatility and mean with those of a sample at each draw.

    A third of the draws are at the model's own values, a third where an estimation starts, and the
    rest from the prior, unless all are `at_estimates`.
    `panel` is the user's, of which the draws have some series. Outliers are named, and left out.
    A finding is a warning, and no error, if the prior is wide enough to reach the data: if some
    sample has such a trend or mean, or one sample in twenty has such a volatility.
    """
    space, series = draws.space, list(draws.posterior.panel.series.values())
    samples = _samples(draws, rng)
    # Under a diffuse start, the data set the level of a series that a unit root reaches.
    level_is_free = unit_root_series(space.take(0))
    odd, outliers, named = {}, {}, named_periods(panel)
    for i, one in enumerate(series):
        data = panel.data[one.name].to_numpy()
        outliers[one.name] = outlying(data, samples[..., i])
        data = np.where((outliers[one.name] > 0) | named, np.nan, data)
        if np.isfinite(np.diff(data)).sum() < LEAST_PERIODS or _is_constant(data):
            continue
        fake, share = np.where(np.isnan(data), np.nan, samples[..., i]), trend_share(data)
        if share > TRENDING and share > _ends(shares := [trend_share(x) for x in fake])[1]:
            yield _trend(panel, one, data, share > max(shares) and not level_is_free[i])
            continue
        # Changes are measured, since a level's volatility depends much on how it was detrended.
        own, simulated = np.nanstd(np.diff(data)), np.nanstd(np.diff(fake), axis=1)
        ratios = own / np.maximum(np.median(simulated.reshape(3, -1), axis=1), 1e-100)
        if one.loading is not None:
            if ratios.min() > WRONG_UNITS or ratios.max() < 1 / WRONG_UNITS:
                low, high = _ends(simulated)
                yield _scale(panel, one, ratios, not low <= own <= high, at_estimates)
            elif one.role == "anchor" and not 1 / WORTH_A_LOOK < ratios[0] < WORTH_A_LOOK:
                odd[one.name] = f'"{one.name}" is {_times(ratios[0])}'
        if not level_is_free[i]:
            yield from _mean(panel, one, data, fake)
    yield from outlier_findings(panel, outliers)
    if odd:
        message = (
            f"at the model's own values, {some(odd.values(), 12)} as volatile as its concept. "
            "If those values are close, look for an annual rate against a rate per period."
        )
        yield Finding("scale", "note", tuple(odd), message)


def _samples(draws: Draws, rng: np.random.Generator) -> Array:
    """A simulated sample at each draw, (draw, period, series).

    An exact series that is constant switches a shock off, in the periods in which it is observed.
    """
    space, panel = draws.space, draws.posterior.panel
    # A default prior is taken from the data, so it would excuse any units.
    errors = space.error_sd * [one.error_sd is not None for one in panel.series.values()]
    space = replace(space, error_sd=errors, volatility=None, wide=False)
    history = space.simulate(len(panel.data), rng)
    rows, kept = space.loadings @ space.design, history.innovations
    for i, data in enumerate(panel.data.to_numpy().T):
        if _is_constant(data):
            impact = rows[:, i : i + 1] @ space.impact
            direction = impact / np.maximum(np.linalg.norm(impact, axis=-1, keepdims=True), 1e-100)
            kept = kept - np.isfinite(data)[:, None] * (kept @ direction.mT) * direction
    start = np.zeros((len(draws), len(space.lagged)))
    return history.data + space.propagate(start, kept - history.innovations) @ rows.mT


def _is_constant(data: Array) -> bool:
    return len(np.unique(data[np.isfinite(data)])) == 1


def information_means(draws: Draws) -> Iterator[Finding]:
    """Information series that have a mean, though their concepts have none."""
    panel, space = draws.posterior.panel, draws.space
    for one, loaded in zip(panel.series.values(), space.loaded, strict=True):
        if one.role == "information" and np.abs(space.level[:, loaded]).max(initial=0) < 1e-10:
            yield from _mean(panel, one, panel.data[one.name].to_numpy(), np.zeros((1, 1)))


def _ends(statistics: Array | list[float]) -> Array:
    return np.quantile(statistics, [0.05, 0.95])


def _times(ratio: float) -> str:
    return f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g}"


def _finding(kind: str, stops: bool, series: Series, text: str) -> Finding:
    message = f'series "{series.name}" {text}'
    return Finding(kind, "error" if stops else "warning", (series.name,), message)


def _write_transform(steps: Iterable[str]) -> str:
    return f"write transform = {json.dumps(list(steps))} for it"


def _scale(panel: Panel, series: Series, ratios: Array, stops: bool, at_estimates: bool) -> Finding:
    own, _, prior = ratios
    concept, steps = series.concepts[0], series.transform
    if min(own, prior) > 1e8:
        fix = advice(
            panel,
            with_file="Check the concept.",
            with_varobs="Check its equation, and the sizes in the shocks block.",
        )
        return _finding(
            "scale", stops, series, f'measures "{concept}", which no shock moves. {fix}'
        )
    factor = concept if concept.isidentifier() else f"({concept})"
    if own > 1 and "percent" in steps:
        line = _write_transform(step for step in steps if step != "percent")
    elif own < 1 and not {"percent", "standardize"} & set(steps):
        line = _write_transform([*steps, "percent"])
    else:
        scaled = f"100*{factor}" if own > 1 else f"{factor}/100"
        line = f'write concept = "{scaled}" for it, and for any other series of that concept'
    fix = advice(
        panel,
        with_file=line,
        with_varobs="rescale its column in the data file, or its observation equation",
    )
    units = "percent against fractions" if own > 1 else "fractions against percent"
    where = (
        "the estimates" if at_estimates else f"its calibration ({_times(prior)} under its prior)"
    )
    text = f"is {_times(own)} as volatile as the model makes it at {where}."
    return _finding("scale", stops, series, f"{text} Is it {units}? If so, {fix}.")


def _trend(panel: Panel, series: Series, data: Array, stops: bool) -> Finding:
    fix = advice(
        panel,
        with_file=f"To remove it, {_write_transform([*series.transform, 'linear_trend'])}. Or use "
        '"hp" there, or use "diff" and match the series to a growth rate.',
        with_varobs="Detrend it in the data file, or observe its growth rate.",
    )
    text = (
        f"has a trend, which is {trend_share(data):.0%} of its variance, and its concept "
        f'"{series.concepts[0]}" has none. {fix}'
    )
    return _finding("mean", stops, series, text)


def _mean(panel: Panel, series: Series, data: Array, samples: Array) -> Iterator[Finding]:
    mean, margin, means = np.nanmean(data), 2 * np.nanstd(data), np.nanmean(samples, axis=1)
    low, high = _ends(means)
    if not series.demeaned and not low - margin <= mean <= high + margin:
        fix = advice(
            panel,
            with_file=f"or {_write_transform([*series.transform, 'demean'])}",
            with_varobs="add a constant to its observation equation, or demean all the series with "
            "prefilter=1",
        )
        text = (
            f"has a mean of {mean:.3g}, where the model gives {low:.3g} to {high:.3g}. Check its "
            f"units, {fix}."
        )
        beyond_all = not means.min() - margin <= mean <= means.max() + margin
        yield _finding("mean", beyond_all, series, text)


def signs(draws: Draws) -> Iterator[Finding]:
    """Sensors that move against their anchors, unless their loadings are stated to be negative.

    Changes are tested, since two persistent series can be correlated in levels by chance.
    """
    panel = draws.posterior.panel
    series, data = list(panel.series.values()), panel.data.to_numpy().T
    anchors: dict[str, int] = {}
    for i in sorted(single_concepts(draws), key=lambda i: series[i].role != "anchor"):
        concept = canonical(series[i].concepts[0])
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
