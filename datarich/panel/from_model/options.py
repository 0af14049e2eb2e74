"""A panel under a model file's options: each is honoured, or else refused."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

from datarich.errors import DatarichError, DatarichWarning, EstimationError, ModelError, notify
from datarich.language.canonical import canonical
from datarich.model import Model
from datarich.model.logs import with_logs
from datarich.model.model import description_of, for_estimation
from datarich.panel.factors.correlations import TRENDING, trend_share
from datarich.panel.from_model.measurement_errors import with_errors
from datarich.panel.from_model.rows import (
    sample_for,
    sample_options,
    to_ignore,
    unplaced,
    with_rows,
)
from datarich.panel.panel import (
    Panel,
    changed,
    is_update,
    stated_by,
    timeline_of,
    with_stated,
    with_transforms_refitted,
)
from datarich.panel.series import Series
from datarich.panel.spec.advice import looks_like_varobs
from datarich.panel.spec.stated_settings import StatedSettings
from datarich.panel.timeline import Timeline
from datarich.panel.transforms import periods_lost

# What concerns only the model file's own data file, for which a panel has its own.
_OF_THE_DATA_FILE = ("datafile", "file", "series", "xls_sheet", "xls_range")


def under_options(model: Model, panel: Panel) -> Panel:
    """The panel with the model file's sample, presample, prefilter, logs and measurement errors.

    It is the same panel if the file has none of these, and doing this twice changes nothing.
    """
    if is_update(panel):
        return panel
    model = for_estimation(model)
    _refuse_unread_options(model)
    stated = stated_by(panel)
    if sample_options(model) or description_of(model).scales or description_of(model).trends:
        stated = with_rows(model, panel, stated)
    series = list(panel.series.values())
    _refuse_missing_concepts(model, series, stated, panel.name)
    if model.observation.prefilter:
        series = [_demeaned(one) for one in series]
    series = with_errors(model, _with_logs(model, series, panel.name), stated, panel.name)
    _refuse_standardised_trends(model, panel, series)
    if stated.rows is None and (counting := _counting_rows(model, series)):
        raise unplaced(model, panel, counting)
    sample, presample = sample_for(model, panel, stated), _presample(model, panel, stated)
    parts = panel._parts
    before = parts.sample, parts.series, parts.stated, panel.presample
    if (sample, series, stated, presample) == before:
        return panel
    _say_what_applies(model, panel, sample, series, presample)
    steps = [[one.transform for one in each] for each in (series, parts.series)]
    if sample == parts.sample and steps[0] == steps[1]:
        return changed(panel, replace(parts, series=series, stated=stated), presample)
    parts = with_transforms_refitted(with_stated(panel, stated), sample, series, keep_anchors=True)
    return changed(panel, parts, presample)


def as_a_run_took_it(saved: Panel, model: Model, panel: Panel) -> Panel:
    """A request's panel, as the run that stored `saved` would have taken it.

    Earlier releases left the model file's options out, and their runs keep that likelihood.
    """
    return under_options(model, panel)


def has_earlier_meaning(model: Model, panel: Panel) -> bool:
    """Whether a stored run may have another likelihood than a new one on its model and panel."""
    if stated_by(panel):
        return False
    try:
        with warnings.catch_warnings(action="ignore", category=DatarichWarning):
            now = under_options(model, panel)
    except DatarichError:
        return True
    same = now.series == panel.series and now.presample == panel.presample
    other_states = model.loglinear and not all(one.concepts for one in panel.series.values())
    over_time = description_of(model).trends or description_of(model).scales
    return not same or other_states or bool(over_time and not looks_like_varobs(panel))


def note_earlier_meaning(model: Model, panel: Panel) -> None:
    """On opening a stored result, say if a new estimation might have another likelihood."""
    if has_earlier_meaning(model, panel):
        notify(
            f"this result keeps the likelihood of an earlier release, which did not apply all the "
            f"options of {model.name} to the panel {panel.name}. A new estimation applies them, "
            "and may differ."
        )


def _say_what_applies(
    model: Model, panel: Panel, sample: Timeline, series: list[Series], presample: int
) -> None:
    """Someone who reads only the panel file would not know of these."""
    pairs, changes = list(zip(panel.series.values(), series, strict=True)), []
    if sample != timeline_of(panel):
        changes.append(f"the sample is {sample}")
    if presample != panel.presample:
        changes.append(f"the presample is {presample} periods")
    if any(was.demeaned != now.demeaned for was, now in pairs):
        changes.append("every series is demeaned (prefilter)")
    if names := [now.name for was, now in pairs if was.error_sd != now.error_sd]:
        changes.append(f"the measurement error of {', '.join(names)} is the model file's")
    if changes:
        notify(f"the options of {model.name} apply to {panel.name}: {'; '.join(changes)}.")


def _counting_rows(model: Model, series: list[Series]) -> list[str]:
    """What needs to know where the rows begin. The origin of a demeaned trend does not matter."""
    description = description_of(model)
    options = ["heteroskedastic_filter"] if description.scales else []
    if description.trends:
        levels = [x for one in series if one.has_trends and not one.demeaned for x in one.concepts]
        if _any_trend(model, levels):
            options.append("observation_trends")
    return options


def _any_trend(model: Model, concepts: Sequence[str]) -> bool:
    return len(model.linearise(tuple(model.priors), concepts).slopes.entries) > 0


def _refuse_standardised_trends(model: Model, panel: Panel, series: list[Series]) -> None:
    """A standardised information series is taken to have no trend, which its data may belie."""
    for one in series if description_of(model).trends else ():
        if one.has_trends or not one.concepts or periods_lost(one.transform):
            continue
        share = trend_share(panel.data[one.name].to_numpy())
        if share > TRENDING and _any_trend(model, one.concepts):
            raise EstimationError(
                f'{panel.name}, series "{one.name}": a trend is {share:.0%} of its variance, and a '
                "standardised information series loads on its concepts without the trends that "
                f"{model.name} gives them. To give it those, list it under [series] with "
                '"demean" in place of "standardize". Or add "linear_trend" to its transform.'
            )


def _refuse_unread_options(model: Model) -> None:
    description = description_of(model)
    for refusal in description.refusals:
        if refusal.job == "sample" and refusal.name not in _OF_THE_DATA_FILE:
            raise EstimationError(refusal.message(description.file))


def _refuse_missing_concepts(
    model: Model, series: list[Series], stated: StatedSettings, place: str
) -> None:
    for one in series:
        if not one.concepts and one.name in stated.series and one.name in model.variables:
            raise EstimationError(
                f'{place}, series "{one.name}": it has no `concept`, and {one.name} is a variable '
                f'of {model.name}. To measure that variable, write concept = "{one.name}". For an '
                f'information series, give it another name, with source = "{one.name}".'
            )


def _presample(model: Model, panel: Panel, stated: StatedSettings) -> int:
    asked = model.observation.presample
    if asked and stated.presample and panel.presample != asked:
        raise EstimationError(
            f"{panel.name} has presample = {panel.presample}, and {model.name} has "
            f"presample={asked}. Remove the panel's. {to_ignore(['presample'])}"
        )
    return asked or panel.presample


def _demeaned(one: Series) -> Series:
    if one.demeaned:
        return one
    return replace(one, transform=(*one.transform, "demean"), demeaned=True)


def _with_logs(model: Model, series: list[Series], place: str) -> list[Series]:
    """With the logs in their concepts written out."""
    if not model.loglinear:
        return series
    result, anchored = [], dict[str, str]()
    for one in series:
        where = f'{place}, series "{one.name}"'
        try:
            concepts = tuple(with_logs(text, model) for text in one.concepts)
        except ModelError as error:
            raise EstimationError(f"{where}: {error}") from None
        if concepts != one.concepts and not _suits_logs(one, model):
            text, logs = next(x for x in zip(one.concepts, concepts, strict=True) if x[0] != x[1])
            raise EstimationError(
                f'{where}: {model.name} says loglinear, so "{text}" means "{logs}", and the series '
                'is not logged. Add "log" to its transform. If its data are in logs already, write '
                f'the concept as "{logs}".'
            )
        if one.role == "anchor":
            text, logs = one.concepts[0], concepts[0]
            other = anchored.setdefault(canonical(logs), text)
            if canonical(other) != canonical(text):
                raise EstimationError(
                    f'{where}: in {model.name}, which says loglinear, "{text}" is the same concept '
                    f'as another series\' "{other}". Write both as "{logs}".'
                )
        result.append(replace(one, concepts=concepts))
    return result


def _suits_logs(one: Series, model: Model) -> bool:
    """Its data are logs. Or a free loading on a deviation makes up for their units."""
    logged = model.observation.logdata or not {"log", "growth"}.isdisjoint(one.transform)
    return logged or (one.demeaned and one.role != "anchor")
