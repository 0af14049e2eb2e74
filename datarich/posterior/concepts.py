"""The concepts that a panel's series load on, with their levels and the times of their trends."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from datarich.errors import EstimationError, ModelError
from datarich.kernels.jit import Vector
from datarich.language.canonical import canonical
from datarich.model import Model
from datarich.model.linearisation import Linearisation
from datarich.model.logs import replace_variables
from datarich.model.model import description_of, linearise, linearise_detrended
from datarich.panel import Panel, Series
from datarich.panel.from_model.rows import first_row_of, to_ignore
from datarich.panel.series import loads_on_trends
from datarich.panel.transforms import removes_trend


class Concepts(NamedTuple):
    """The distinct concepts of a panel, which are the columns of its table of loadings.

    linearisation : the model, linearised with these concepts
    of_series : for each series, the column of each of its concepts, by the concept's text
    has_level : (concepts,), 1 if it includes its steady state, and 0 if its series are demeaned
    first_row : the row of the data that period 0 is, as the model file counts them
    trend_origins : (concepts,), the time that multiplies each trend's slope in period 0
    """

    linearisation: Linearisation
    of_series: list[dict[str, int]]
    has_level: Vector
    first_row: int
    trend_origins: Vector


class _Column(NamedTuple):
    """Series share a column if they agree on the concept's level, its trend and its mean."""

    expression: str
    demeaned: bool
    detrended: bool
    centre: float


def find_concepts(
    model: Model, panel: Panel, states: tuple[str, ...], centres: Mapping[str, float]
) -> Concepts:
    """Collect the concepts that the panel's series load on, and linearise the model with them.

    states : the concepts of a series that names none
    centres : for each series, the mean period of the cells over which its mean was taken
    """
    series = list(panel.series.values())
    own = [_own_concepts(one, model, states) for one in series]
    trended = _trended(model, panel, own)
    columns: dict[_Column, int] = {}
    texts: list[str] = []
    of_series: list[dict[str, int]] = [{} for _ in series]
    for one, expressions, positions in zip(series, own, of_series, strict=True):
        for text in expressions:
            kept = loads_on_trends(one)
            centre = centres[one.name] if one.demeaned and kept and text in trended else 0.0
            column = _Column(canonical(text), one.demeaned, text in trended and not kept, centre)
            positions[text] = columns.setdefault(column, len(columns))
            if len(columns) > len(texts):
                texts.append(text)
    first_row = first_row_of(model, panel)
    detrended = {j for column, j in columns.items() if column.detrended}
    return Concepts(
        _linearise(model, panel, texts, own, detrended),
        of_series,
        np.array([not column.demeaned for column in columns], dtype=float),
        first_row,
        np.array([-x.centre if x.demeaned else first_row for x in columns], dtype=float),
    )


def _trended(model: Model, panel: Panel, own: list[list[str]]) -> set[str]:
    """Find the concepts with an observation trend, and refuse a transform that removes it."""
    if not description_of(model).trends:
        return set()
    texts = list(dict.fromkeys(text for expressions in own for text in expressions))
    linearisation = _linearise(model, panel, texts, own)
    trended = {texts[j] for j in linearisation.slopes.entries[:, 0]}
    nonlinear_in_trend = {texts[j] for j in linearisation.nonlinear_in_trend}
    for one, expressions in zip(panel.series.values(), own, strict=True):
        where, way_on = f'{panel.name}, series "{one.name}"', to_ignore(["observation_trends"])
        for text in expressions:
            if text in nonlinear_in_trend:
                raise EstimationError(
                    f'{where}: "{text}" is not linear in a variable to which {model.name}\'s '
                    "observation_trends gives a trend, so its own trend is no straight line. "
                    f"Write a weighted sum of the variables as they are observed. {way_on}"
                )
            step = removes_trend(one.transform)
            if step and text in trended and loads_on_trends(one):
                raise EstimationError(
                    f'{where}: the transform "{step}" takes out the trend that {model.name}\'s '
                    f"observation_trends gives {text}. Drop that step. {way_on}"
                )
    return trended


def _own_concepts(series: Series, model: Model, states: tuple[str, ...]) -> list[str]:
    """List a series' distinct concepts, and then their lags."""
    concepts = series.concepts or states
    if not concepts:
        raise EstimationError(
            f'series "{series.name}" loads on all states, but {model.name} has no stationary '
            "lagged variable. Give the series a list of concepts."
        )
    texts = [_lagged(text, lag, model) for lag in range(series.lags + 1) for text in concepts]
    distinct: dict[str, str] = {}
    for text in texts:
        distinct.setdefault(canonical(text), text)  # the first spelling names the loading
    return list(distinct.values())


def _lagged(concept: str, lag: int, model: Model) -> str:
    """Rewrite an expression with its variables and shocks dated `lag` periods earlier."""
    if not lag:
        return concept
    dated = (*model.variables, *model.shocks)
    return replace_variables(concept, dated, lambda name, lead: f"{name}({lead - lag})")


def _linearise(
    model: Model,
    panel: Panel,
    concepts: list[str],
    own: list[list[str]],
    detrended: Collection[int] = (),
) -> Linearisation:
    free = tuple(model.priors)
    try:
        if detrended:
            return linearise_detrended(model, concepts, detrended)
        return linearise(model, free, concepts)
    except ModelError:
        linearise(model, free)
        # The model is sound, so find the series to blame.
        for name, texts in zip(panel.series, own, strict=True):
            try:
                linearise(model, (), texts)
            except ModelError as error:
                raise EstimationError(f'{panel.name}, series "{name}": {error}') from None
        raise
