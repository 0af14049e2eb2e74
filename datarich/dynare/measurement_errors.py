"""Read the measurement errors that a model file gives its observed variables."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from datarich.dynare.calibration import Calibration
from datarich.dynare.description import Observation, Refusal
from datarich.dynare.options import Options
from datarich.dynare.shocks import sizes_and_correlations
from datarich.priors import Prior


def with_errors(
    observation: Observation,
    calibration: Calibration,
    priors: Mapping[str, Prior],
    options: Options,
) -> Observation:
    """Add the errors' standard deviations and correlations, each a number or a prior.

    One that has no value, or is a fixed covariance of errors with estimated standard deviations, is
    added to `options.refusals` instead.
    """
    names = calibration.declared("var")
    noisy = [
        x for x in names if f"stderr_{x}" in priors or calibration.covariance(x, x).number != 0
    ]
    pairs = {f"corr_{a}_{b}": (a, b) for a in noisy for b in noisy if a != b}
    rescaled = any(f"stderr_{x}" in priors for x in noisy) or not pairs.keys().isdisjoint(priors)
    values, held = sizes_and_correlations(calibration, noisy, priors, rescaled=rescaled)
    stated: dict[str, Any] = {x: value.number for x, value in values.items()} | dict(priors)
    for name, value in values.items():
        if name in priors or not (value.reason or name in held):
            continue
        if name in held:
            cause = "errors with estimated sizes cannot keep a fixed covariance. Give a `corr`"
        else:
            cause = f"it has no value, as {value.reason}"
        options.refusals.append(Refusal(name, "sample", f"the measurement errors' {name}", cause))
        del stated[name]
    errors = {x: stated[f"stderr_{x}"] for x in noisy if f"stderr_{x}" in stated}
    correlations = {pair: stated[name] for name, pair in pairs.items() if name in stated}
    return replace(observation, errors=errors, correlations=correlations)


def less_ignored_errors(
    observation: Observation, ignore: Collection[str]
) -> tuple[Observation, dict[str, str]]:
    """Remove the errors and correlations in `ignore`, for a panel that states its own.

    The second result has the spelling of each that was removed, by its name.
    """
    sizes = {f"stderr_{x}": x for x in observation.errors}
    pairs = {f"corr_{a}_{b}": (a, b) for a, b in observation.correlations}
    ignored = (sizes.keys() | pairs.keys()) & set(ignore)
    overridden = {name: f"the measurement errors' {name}" for name in sorted(ignored)}
    errors = {x: observation.errors[x] for name, x in sizes.items() if name not in ignored}
    correlations = {
        pair: observation.correlations[pair]
        for name, pair in pairs.items()
        if ignored.isdisjoint([name, *(f"stderr_{x}" for x in pair)])
    }
    return replace(observation, errors=errors, correlations=correlations), overridden
