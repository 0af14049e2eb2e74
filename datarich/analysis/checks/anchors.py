"""Lost anchors: concepts whose smoothed paths do not move with the series that define them.

An anchor's error is free to be large and persistent. So other series can take its concept over, and
leave the whole anchor to the error. The test looks at the paths, since a large error alone is
common, and harmless while the concept still moves with its anchor.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import LOST_ANCHOR, Finding
from datarich.analysis.draws import Source, fewer_draws, once
from datarich.analysis.histories import fitted_values, single_concepts
from datarich.errors import some
from datarich.language.canonical import canonical

# Limits on the rank correlation of a concept's path with its series. An anchor below UNRELATED is
# lost. One below WEAK is lost if its correlation is insignificant, and a sensor's is above CLOSE.
UNRELATED, WEAK, CLOSE = 0.2, 0.5, 0.8
STANDARD_ERRORS = 3.0
LEAST_PERIODS = 20
_DRAWS = 200


def lost_anchors(source: Source) -> tuple[Finding, ...]:
    """Return a finding for each anchor that its concept's smoothed mean does not track."""
    return once(source, LOST_ANCHOR, lambda: tuple(_lost_anchors(source)))


def lost_anchor_caveat(fits: Mapping[str, Source]) -> str:
    """Say why these fits' bands cannot be compared, if one has lost an anchor. Else return ""."""
    lost = [
        f'{label} has lost its anchor "{finding.names[0]}"'
        for label, fit in fits.items()
        for finding in lost_anchors(fit)
    ]
    if not lost:
        return ""
    return (
        f"{some(lost)}. So the fits' variables and shocks need not mean the same things, and a "
        "narrower band is no gain."
    )


def _lost_anchors(source: Source) -> Iterator[Finding]:
    """Judge each anchor by its rank correlation with its fitted values."""
    panel = source.posterior.panel  # type: ignore[union-attr]
    series = list(panel.series.values())
    if not any(one.role == "anchor" and one.error_sd != 0 for one in series):
        return
    draws = fewer_draws(source, _DRAWS)
    # Series of one concept may measure its level or its deviation, which have the same path.
    concepts = [canonical(text) for text in draws.posterior.concepts]
    concept_of = {i: concepts[j] for i, j in single_concepts(draws).items()}
    pairs = {}
    for i in concept_of:
        path = fitted_values(draws, np.array([i]))[:, 0].mean(axis=0)
        pair = pd.DataFrame({"data": panel.data.iloc[:, i].to_numpy(), "path": path}).dropna()
        if len(pair) >= LEAST_PERIODS and (pair.nunique() > 1).all():
            # Ranks keep a few extreme periods from deciding the matter.
            pairs[i] = pair.rank()
    correlations = {i: pair["data"].corr(pair["path"]) for i, pair in pairs.items()}
    for i, correlation in correlations.items():
        if series[i].role != "anchor" or correlation >= WEAK:
            continue
        rivals = {
            series[j].name: other
            for j, other in correlations.items()
            if concept_of[j] == concept_of[i] and other > CLOSE
        }
        if correlation < UNRELATED or (rivals and _could_be_chance(correlation, pairs[i])):
            yield _finding(series[i].name, series[i].concepts[0], correlation, rivals)


def _could_be_chance(correlation: float, pair: pd.DataFrame) -> bool:
    """Say whether a correlation is insignificant, by Bartlett's variance for unrelated AR(1)s."""
    persistence = max(pair["data"].autocorr() * pair["path"].autocorr(), 0.0)
    variance = (1 + persistence) / max(1 - persistence, 1e-9) / len(pair)
    return math.atanh(correlation) < STANDARD_ERRORS * math.sqrt(variance)


def _finding(anchor: str, concept: str, correlation: float, rivals: dict[str, float]) -> Finding:
    """Word the finding. `rivals` has the correlation of each sensor that the concept tracks."""
    if rivals:
        closest = max(rivals, key=rivals.__getitem__)
        cause = f'It follows "{closest}" instead ({rivals[closest]:.2f}).'
        remedy = "Drop the sensors that measure something else, or give them one error_group"
    else:
        cause = "The other series and the model's equations have set its path."
        remedy = "Check the concept and the transform"
    message = (
        f'the concept "{concept}" has lost its anchor "{anchor}": the rank correlation of its '
        f"smoothed path with that series is {correlation:.2f}. {cause} So it no longer means what "
        "the anchor measures, nor do the shocks that drive it, and a narrower band for them is no "
        f'gain. {remedy}. If "{anchor}" is measured exactly, write error_sd = 0 for it.'
    )
    return Finding(LOST_ANCHOR, "warning", (anchor,), message)
