"""Give a panel's anchors the measurement errors that the model file declares."""

from collections.abc import Collection
from dataclasses import replace

from datarich.errors import EstimationError
from datarich.language.canonical import canonical
from datarich.model import Model
from datarich.model.logs import variables_in
from datarich.panel.from_model.rows import to_ignore
from datarich.panel.series import FILE_GROUP, Series
from datarich.panel.spec import keys
from datarich.panel.spec.stated_settings import StatedSettings
from datarich.priors import Prior


def observers(model: Model, series: Collection[Series]) -> dict[str, str]:
    """Map each variable with an error in the model file to the anchor that measures exactly it."""
    found = {}
    for variable in model.observation.errors:
        concept = f"log({variable})" if model.loglinear else variable
        names = [
            one.name
            for one in series
            if one.loading == 1 and canonical(one.concepts[0]) == canonical(concept)
        ]
        if names:
            found[variable] = variable if variable in names else names[0]
    return found


def with_errors(
    model: Model, series: list[Series], stated: StatedSettings, place: str
) -> list[Series]:
    """Give the model file's error to each anchor that states none. Refuse a conflicting one."""
    observed = model.observation
    by_name = {one.name: one for one in series}
    anchors = observers(model, series)
    for variable, name in anchors.items():
        by_name[name] = _with_error(model, variable, by_name[name], stated, place)
    for variable in [x for x in observed.errors if x not in anchors]:
        _refuse_unplaced_error(model, variable, list(by_name.values()), stated, place)
    for a, b in observed.correlations:
        if a not in anchors or b not in anchors:
            continue
        for one in (by_name[anchors[a]], by_name[anchors[b]]):
            if one.error_group not in ("", FILE_GROUP):
                raise EstimationError(
                    f'{place}, series "{one.name}": {model.name} gives the correlation of the '
                    f"errors of {a} and {b}, and so does its `error_group`. Remove that key. "
                    f"{to_ignore([f'corr_{a}_{b}'])}"
                )
            by_name[one.name] = replace(one, error_group=FILE_GROUP)
    return list(by_name.values())


def _with_error(
    model: Model, variable: str, one: Series, stated: StatedSettings, place: str
) -> Series:
    entry = {"error_sd": model.observation.errors[variable]}
    size = keys.checked(entry, keys.SERIES, model.name)["error_sd"]
    free = f"error_sd[{one.name}]" in stated.free
    if one.error_sd not in (None, size) or (free and not isinstance(size, Prior)):
        raise EstimationError(
            f'{place}, series "{one.name}": its `error_sd` is not the measurement error that '
            f"{model.name} gives {variable}. Remove that key, also from [defaults]. "
            f"{to_ignore([f'stderr_{variable}'])}"
        )
    # The file's error is white noise.
    unstated = one.error_ar is None and f"error_ar[{one.name}]" not in stated.free
    return replace(one, error_sd=size, error_ar=0.0 if unstated else one.error_ar)


def _refuse_unplaced_error(
    model: Model, variable: str, series: list[Series], stated: StatedSettings, place: str
) -> None:
    """Refuse a series of, say, 4*y that states no error, if the model file gives y one.

    It cannot take the error of y, and must not get the default prior in its place.
    """
    for one in series:
        unstated = one.error_sd is None and f"error_sd[{one.name}]" not in stated.free
        measures = one.role != "information" and variable in variables_in(one.concepts[0], model)
        if unstated and measures:
            raise EstimationError(
                f'{place}, series "{one.name}": {model.name} gives {variable} a measurement error, '
                f'and this series of "{one.concepts[0]}" is not {variable} itself. Give it an '
                f"`error_sd` in its own units. {to_ignore([f'stderr_{variable}'])}"
            )
