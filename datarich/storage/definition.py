"""Store and open what defines a result: its model, panel and priors, and a run's settings."""

import json
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from datarich.errors import DatarichError, DatarichWarning, FitError, ModelError, notify
from datarich.model import Model
from datarich.model.model import for_estimation, shock_sd_names
from datarich.model.unreadable import UnreadableModel
from datarich.panel import Panel
from datarich.posterior.posterior import Posterior, restore_posterior
from datarich.posterior.stored import (
    StoredPosterior,
    describe_not_honoured,
    not_honoured_by,
    refusal_of,
)
from datarich.priors import Prior, prior_from_document, prior_to_document
from datarich.sampling.settings import Settings, choose_settings

# Says what differs between a posterior and the densities that were stored: see `verification`.
Check = Callable[[Posterior], str]
_STATE = re.compile(r"(\w+)|log\((\w+)\)")


def posterior_to_document(posterior: Posterior) -> dict[str, Any]:
    """Describe a posterior for `open_posterior`. Default priors are written out too."""
    priors = posterior.priors | posterior.follower_priors
    return {
        "model": posterior.model.to_json(),
        "panel": posterior.panel.to_json(),
        "priors": {name: prior_to_document(prior) for name, prior in priors.items()},
        "not_honoured": list(not_honoured_by(posterior)),
    }


def define_run(posterior: Posterior, settings: Settings) -> dict[str, str | int]:
    """Describe a run in strings and numbers, as a fit's attributes must be."""
    document = posterior_to_document(posterior)
    return {
        "sampler": settings.sampler,
        "chains": settings.chains,
        "warmup": settings.warmup,
        "draws": settings.draws or 0,
        "max_draws": settings.cap,
        "seed": settings.seed,
        "model": document["model"],
        "panel": document["panel"],
        "priors": json.dumps(document["priors"], separators=(",", ":")),
        "not_honoured": json.dumps(document["not_honoured"]),
    }


def read_run(definition: Mapping[str, Any]) -> tuple[dict[str, Any], Settings]:
    """Undo `define_run`. Return the posterior's document, and the settings."""
    document = {key: definition[key] for key in ("model", "panel")}
    document |= {key: json.loads(definition[key]) for key in ("priors", "not_honoured")}
    settings = choose_settings(
        definition["sampler"],
        definition["chains"],
        definition["warmup"],
        definition["draws"] or None,
        definition["max_draws"],
        definition["seed"],
    )
    return document, settings


def open_posterior(
    path: Path,
    document: Mapping[str, Any],
    check: Check,
    *,
    no_feedback: Collection[str] = (),
    scale_names: Sequence[str] = (),
    variables: Sequence[str] = (),
    shocks: Sequence[str] = (),
) -> Posterior:
    """Open the posterior that `posterior_to_document` described, without solving its model.

    It must pass `check` before its model is solved. The other arguments are the names that the file
    holds, which stand in until then, and for good if it fails. `no_feedback` names the parameters
    of the series that are drawn given the states.
    """
    priors = {name: prior_from_document(entry) for name, entry in document["priors"].items()}
    panel = Panel.from_json(document["panel"])
    try:
        model = for_estimation(Model.from_json(document["model"]))
    except ModelError as error:
        refusal = _refusal(path, f"its model is refused today ({_first_line(error)})")
        model = UnreadableModel(document["model"], refusal, variables, shocks)

    if not_honoured := document["not_honoured"]:
        notify(f"{path}: {describe_not_honoured(not_honoured)}")
    sizes = [name for name in shock_sd_names(model) if name in priors]
    if signed := [name for name in sizes if priors[name].support[0] < 0]:
        notify(
            f"this run's prior lets {', '.join(signed)} be negative, and the model takes the "
            "absolute value. A new estimation cuts that prior at zero."
        )
    return StoredPosterior(
        model,
        panel,
        {name: prior for name, prior in priors.items() if name not in no_feedback},
        {name: prior for name, prior in priors.items() if name in no_feedback},
        scale_names,
        partial(_rebuild, path, model, panel, priors, check),
        not_honoured,
    )


def check_now(posterior: Posterior) -> None:
    """Check a posterior that was just opened, and give a notice if it fails."""
    if refusal := refusal_of(posterior):
        notify(refusal)


def _rebuild(
    path: Path, model: Model, panel: Panel, priors: Mapping[str, Prior], check: Check
) -> Posterior:
    """Build the posterior under the stored priors, or raise a FitError if it is another one."""
    try:
        posterior = restore_posterior(model, panel, priors, _all_states(model, panel, priors))
        if {*posterior.names, *posterior.follower_priors} != priors.keys():
            cause = "its parameters are not those that its model and panel have today"
        else:
            with warnings.catch_warnings(action="ignore", category=DatarichWarning):
                cause = check(posterior)
    except FitError:
        raise
    except DatarichError as error:
        cause = f"its model and panel are refused today ({_first_line(error)})"
    if cause:
        raise FitError(_refusal(path, cause))
    return posterior


def _all_states(model: Model, panel: Panel, names: Collection[str]) -> tuple[str, ...] | None:
    """Return what "all states" meant in the run, as the names of its loadings tell, if they do."""
    for series in panel.series.values():
        if series.concepts:
            continue
        prefix = f"loading[{series.name},"
        concepts = (name[len(prefix) : -1] for name in names if name.startswith(prefix))
        by_variable = {x[1] or x[2]: x[0] for x in map(_STATE.fullmatch, concepts) if x}
        if by_variable:
            return tuple(by_variable[name] for name in model.variables if name in by_variable)
    return None


def _refusal(path: Path, cause: str) -> str:
    return (
        f"{path}: {cause}. Either the file has changed, or this release reads its model "
        "differently. What it stores can be used, but nothing that solves the model again. For "
        "that, estimate afresh."
    )


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")
