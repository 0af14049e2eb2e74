"""The concepts that a panel's series load on, with their levels and the times of their trends."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from datarich.errors import EstimationError, ModelError
from datarich.kernels.jit import Vector
from datarich.language.canonical import canonical
from datarich.model import Linearisation, Model
from datarich.model.logs import respelt
from datarich.model.model import description_of, linearise_with_trends
from datarich.panel import Panel, Series
from datarich.panel.from_model.rows import to_ignore
from datarich.panel.panel import stated_by, timeline_of
from datarich.panel.transforms import removes_trend


class Concepts(NamedTuple):
    """`of_series` has each series' concepts, with their positions."""

    linearisation: Linearisation
    of_series: list[dict[str, int]]
    has_level: Vector
    first_row: int
    clock: Vector


class _Column(NamedTuple):
    """Series share a concept if they agree on its level, its trend, and the mean of that trend."""

    expression: str
    demeaned: bool
    detrended: bool
    centre: float


def find_concepts(
    model: Model, panel: Panel, states: tuple[str, ...], centres: Mapping[str, float]
) -> Concepts:
    """`states` and `centres` are as in `build_layouts`."""
    series = list(panel.series.values())
    own = [_own_concepts(one, model, panel, states) for one in series]
    trended = _trended(model, panel, own)
    columns: dict[_Column, int] = {}
    texts: list[str] = []
    of_series: list[dict[str, int]] = [{} for _ in series]
    for one, expressions, positions in zip(series, own, of_series, strict=True):
        for text in expressions:
            kept = _has_trends(one, panel)
            centre = centres[one.name] if one.demeaned and kept and text in trended else 0.0
            column = _Column(_key(text, panel), one.demeaned, text in trended and not kept, centre)
            positions[text] = columns.setdefault(column, len(columns))
            if len(columns) > len(texts):
                texts.append(text)
    first_row = _first_row(model, panel)
    detrended = {j for column, j in columns.items() if column.detrended}
    return Concepts(
        _linearise(model, panel, texts, own, detrended),
        of_series,
        np.array([not column.demeaned for column in columns], dtype=float),
        first_row,
        np.array([-x.centre if x.demeaned else first_row for x in columns], dtype=float),
    )


def _first_row(model: Model, panel: Panel) -> int:
    """Earlier releases took the panel's first period for `first_obs`, and their fits still do."""
    stated = stated_by(panel)
    if stated and stated.rows:
        return timeline_of(panel).first - stated.rows[0] + 1
    return model.observation.first_obs


def _has_trends(series: Series, panel: Panel) -> bool:
    """Earlier releases gave every series its concepts' trends, and their fits still do."""
    return series.has_trends or not stated_by(panel)


def _trended(model: Model, panel: Panel, own: list[list[str]]) -> set[str]:
    """The concepts whose means grow. A series that has that trend must not take it out."""
    if not description_of(model).trends:
        return set()
    texts = list(dict.fromkeys(text for expressions in own for text in expressions))
    linearisation = _linearise(model, panel, texts, own)
    trended = {texts[j] for j in linearisation.slopes.entries[:, 0]}
    curved = {texts[j] for j in linearisation.curved}
    for one, expressions in zip(panel.series.values(), own, strict=True):
        where, way_on = f'{panel.name}, series "{one.name}"', to_ignore(["observation_trends"])
        for text in expressions:
            if text in curved:
                raise EstimationError(
                    f'{where}: "{text}" is not linear in a variable to which {model.name}\'s '
                    "observation_trends gives a trend, so its own trend is no straight line. "
                    f"Write a weighted sum of the variables as they are observed. {way_on}"
                )
            step = removes_trend(one.transform)
            if step and text in trended and _has_trends(one, panel):
                raise EstimationError(
                    f'{where}: the transform "{step}" takes out the trend that {model.name}\'s '
                    f"observation_trends gives {text}. Drop that step. {way_on}"
                )
    return trended


def _key(concept: str, panel: Panel) -> str:
    """Earlier releases compared concepts as text, and their fits still do."""
    return canonical(concept) if stated_by(panel) else "".join(concept.split())


def _own_concepts(series: Series, model: Model, panel: Panel, states: tuple[str, ...]) -> list[str]:
    concepts = series.concepts or states
    if not concepts:
        raise EstimationError(
            f'series "{series.name}" loads on all states, but {model.name} has no stationary '
            "lagged variable. Give the series a list of concepts."
        )
    texts = [_lagged(text, lag, model) for lag in range(series.lags + 1) for text in concepts]
    distinct = {_key(text, panel): text for text in texts}
    if stated_by(panel):  # the first spelling names a loading; in earlier releases, the last did
        distinct |= {_key(text, panel): text for text in reversed(texts)}
    return list(distinct.values())


def _lagged(concept: str, lag: int, model: Model) -> str:
    """The expression `concept`, `lag` periods earlier."""
    if not lag:
        return concept
    dated = (*model.variables, *model.shocks)
    return respelt(concept, dated, lambda name, lead: f"{name}({lead - lag})")


def _linearise(
    model: Model,
    panel: Panel,
    concepts: list[str],
    own: list[list[str]],
    detrended: Collection[int] = (),
) -> Linearisation:
    free = tuple(model.priors)
    try:
        if detrended or (description_of(model).trends and not stated_by(panel)):
            return linearise_with_trends(model, concepts, bool(stated_by(panel)), detrended)
        return model.linearise(free, concepts)
    except ModelError:
        model.linearise(free)
        # The model is sound, so find the series to blame.
        for name, texts in zip(panel.series, own, strict=True):
            try:
                model.linearise((), texts)
            except ModelError as error:
                raise EstimationError(f'{panel.name}, series "{name}": {error}') from None
        raise
