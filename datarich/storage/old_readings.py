"""A stored run keeps the reading of its model file: see `Source.reading`."""

import math
import warnings
from collections.abc import Iterator

from datarich.errors import DatarichError, DatarichWarning, notify, some
from datarich.language.source import Source
from datarich.model import Model
from datarich.model.model import description_of, for_estimation, read_as
from datarich.panel import Panel
from datarich.panel.from_model.varobs import varobs_panel


def as_saved(saved: Model, model: Model, panel: Panel) -> tuple[Model, Panel]:
    """A request's model, and a panel from its varobs, read as the saved run read its own."""
    if saved._origin.source.reading == model._origin.source.reading:
        return model, panel
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DatarichWarning)
        model = read_as(model, saved._origin.source.reading)
        return model, panel if panel._varobs_data is None else varobs_panel(
            model, panel._varobs_data
        )


def note_old_reading(model: Model) -> None:
    if (reading := model._origin.source.reading) == Source.reading:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DatarichWarning)
        try:
            new = for_estimation(read_as(model, Source.reading))
            options = _options_not_honoured(model, new) if reading == 1 else ()
            causes = list(dict.fromkeys([*options, *_values_not_honoured(model, new)]))
        except DatarichError as error:
            causes = [f"what now stops it from being read ({str(error).splitlines()[0]})"]
    if causes:
        notify(
            f"this run keeps the reading of {model.name} that made it, which does not honour "
            f"{some(causes, 8)}. A new estimation honours or refuses each."
        )


def _options_not_honoured(old: Model, new: Model) -> Iterator[str]:
    was, now = old.observation, new.observation
    yield from now.not_honoured
    asked = {
        "observation_trends": description_of(new).trends,
        "heteroskedastic_shocks": description_of(new).scales,
        "the diffuse filter": now.start == "diffuse",
        "lik_init=2": now.start == "wide",
        "the measurement errors in force at `estimation`": now.errors != was.errors,
        "the correlation of measurement errors": now.correlations,
        "xls_sheet": now.sheet,
        "xls_range": now.range,
        "the sample's dates": now.first_date or now.last_date,
        "first_obs and nobs": (now.first_obs, now.nobs) != (was.first_obs, was.nobs),
        "presample": now.presample != was.presample,
        "prefilter": now.prefilter != was.prefilter,
    }
    yield from (name for name, present in asked.items() if present)


def _values_not_honoured(old: Model, new: Model) -> Iterator[str]:
    yield from (
        f"the prior of {x}" for x, prior in new.priors.items() if old.priors.get(x) != prior
    )
    for name, value in new.parameters.items():
        fixed = name in description_of(new).formulas and name not in description_of(old).formulas
        before = old.parameters.get(name, 0.0)
        lost = math.isnan(value) and not math.isnan(before)
        if name not in new.priors and (fixed or lost or abs(value - before) > 1e-12 * abs(value)):
            yield f"the value of {name}"
