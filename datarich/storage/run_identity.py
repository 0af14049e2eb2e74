"""What defines a run, in the form that fits and checkpoints store; and how two runs differ."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from datarich.errors import notify
from datarich.model import Model
from datarich.model.model import for_estimation, shock_sd_names
from datarich.panel import Panel, Series
from datarich.panel.factors.correlated_errors import GROUP
from datarich.panel.from_model.options import note_earlier_meaning
from datarich.panel.panel import factors_in, stated_by
from datarich.posterior.default_priors import stationary_states
from datarich.posterior.posterior import Posterior, restore_posterior
from datarich.priors import prior_from_document, prior_to_document
from datarich.sampling.settings import Settings, choose_settings
from datarich.storage.earlier_files import added_parameters
from datarich.storage.old_readings import note_old_reading


def define(posterior: Posterior, settings: Settings) -> dict[str, str | int]:
    """Strings and numbers from which `rebuild` makes the posterior and the settings again."""
    named = posterior.priors | posterior.follower_priors
    priors = {name: prior_to_document(prior) for name, prior in named.items()}
    return {
        "sampler": settings.sampler,
        "chains": settings.chains,
        "warmup": settings.warmup,
        "draws": settings.draws or 0,
        "max_draws": settings.cap,
        "seed": settings.seed,
        "model": posterior.model.to_json(),
        "panel": posterior.panel.to_json(),
        "priors": json.dumps(priors, separators=(",", ":")),
    }


def rebuild(stored: Mapping[str, Any]) -> tuple[Posterior, Settings]:
    """The priors are those that were in force, whatever the defaults have since become."""
    priors = {
        name: prior_from_document(entry) for name, entry in json.loads(stored["priors"]).items()
    }
    model, panel = Model.from_json(stored["model"]), Panel.from_json(stored["panel"])
    # Version 1 chose "all states" at the model's own values.
    for own in (False, True):
        states = stationary_states(model, own) if own else None
        posterior = restore_posterior(model, panel, priors, states)
        if [*posterior.names, *posterior.follower_priors] == list(priors):
            break
    else:
        raise ValueError("its parameters are not those of its model and panel")
    if signed := [
        name for name in shock_sd_names(model) if name in priors and priors[name].support[0] < 0
    ]:
        notify(
            f"this run's prior lets {', '.join(signed)} be negative, and the model takes the "
            "absolute value. A new estimation cuts that prior at zero."
        )
    note_old_reading(model)
    note_earlier_meaning(model, panel)
    counts = (stored[key] for key in ("chains", "warmup", "draws", "max_draws", "seed"))
    chains, warmup, draws, cap, seed = counts
    return posterior, choose_settings(stored["sampler"], chains, warmup, draws or None, cap, seed)


def differences(saved_model: Model, saved_panel: Panel, model: Model, panel: Panel) -> list[str]:
    """What would change the draws, in words. Names of files and long names would not."""
    return [*_in_model(saved_model, for_estimation(model)), *_in_panel(saved_panel, panel)]


def _in_model(saved: Model, model: Model) -> Iterator[str]:
    added = dict.fromkeys(added_parameters(saved, model), 0.0)
    lines = [[line.strip() for line in m.text.splitlines() if line.strip()] for m in (saved, model)]
    for before, now in zip_longest(*lines, fillvalue=""):
        if before != now and not added:
            yield f'the model differs: its text has "{now[:80]}" where it had "{before[:80]}"'
            return
    old_values, values = ({**added, **m.parameters} for m in (saved, model))
    for name in old_values | values:
        old, value = old_values.get(name, np.nan), values.get(name, np.nan)
        if not np.isclose(old, value, rtol=1e-13, atol=0, equal_nan=True):
            yield f"the model differs: {name} is {value:.15g}, and was {old:.15g}"
            return
    was, origin = saved._origin, model._origin
    if (was.estimation or 1) != (origin.estimation or 1):
        yield f"the model differs: its estimation command was number {was.estimation or 1}"
    if saved.overridden != model.overridden:
        yield f"the model differs: the run ignored {', '.join(saved.overridden) or 'nothing'}"
    # What a .mat file gives has been compared. A mode file changes whenever Dynare runs.
    for key in sorted(
        x for x in was.folder.kept.keys() | origin.folder.kept.keys() if x[-2:] == ".m"
    ):
        texts = [x.source(key).text if key in x.kept else None for x in (was.folder, origin.folder)]
        if texts[0] != texts[1]:
            kind = "its steady-state file" if key.endswith("_steadystate.m") else key
            yield f"the model differs: {kind} has changed"


def _in_panel(saved: Panel, panel: Panel) -> Iterator[str]:
    before, now = saved.data, panel.data
    if list(before) != list(now):
        changes = [f'"{name}" is new' for name in now if name not in before]
        changes += [f'"{name}" is gone' for name in before if name not in now]
        yield f"the panel's series differ: {', '.join(changes[:5]) or 'their order has changed'}"
        return
    if not before.index.equals(now.index):
        spans = [f"{frame.index[0]} to {frame.index[-1]}" for frame in (now, before)]
        yield f"the data differ: the sample is {spans[0]}, and was {spans[1]}"
    else:
        # Trends fitted on another processor differ in their last bits.
        gap = (before - now).abs() / before.abs().max().clip(lower=1e-300)
        changed = ((gap > 1e-9) | (before.isna() != now.isna())).to_numpy()
        for row, column in np.argwhere(changed)[:1]:
            count = int(changed.sum())
            yield (
                f"the data differ in {count:,} cell{'s' * (count > 1)}, first in series "
                f'"{now.columns[column]}" at {now.index[row]}'
            )
    if saved.presample != panel.presample:
        yield f"the panel differs: presample is {panel.presample}, and was {saved.presample}"
    if saved.volatility != panel.volatility:
        yield "the panel differs: its [volatility] has changed"
    for old, series in zip(_in_effect(saved), _in_effect(panel), strict=True):
        if not stated_by(saved) and factors_in(panel) and series.errors == "correlated":
            # Earlier releases kept a copy of an anchor in the factors, and their runs still do.
            series = replace(series, feedback=old.feedback, factors=series.factors or old.factors)
        keys = [f.name for f in fields(old) if getattr(old, f.name) != getattr(series, f.name)]
        if keys:
            change = f'the panel differs: series "{series.name}" has changed in {", ".join(keys)}'
            yield change + _line_to_add(old, series)
            return


def _in_effect(panel: Panel) -> Iterator[Series]:
    """The series, less what has no bearing on the draws. Earlier releases let such keys pass."""
    sizes = Counter(one.error_group for one in panel.series.values())
    for one in panel.series.values():
        group = one.error_group if sizes[one.error_group] > 1 else ""
        factors = one.factors if one.feedback else 0
        yield replace(one, long_name="", error_group=group, factors=factors)


def _line_to_add(old: Series, series: Series) -> str:
    """Where the panel file may be as it was, and only a default has changed since the run."""
    was_independent = old.errors == "independent" and not old.error_group
    if was_independent and (series.errors == "correlated" or series.error_group == GROUP):
        return (
            ". The run's information series had independent errors, which are no longer the "
            'default. To go on with it, write errors = "independent" under [information], and for '
            "each information series under [series]"
        )
    if (old.role, series.role) == ("anchor", "sensor") and old.concepts == series.concepts:
        return (
            ". The run had it as an anchor, though an earlier series may have the same concept. To "
            f"go on with it, write loading = {old.loading:g} for this series"
        )
    return ""
