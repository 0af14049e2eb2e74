"""Say how a requested run differs from a stored one, and so whether it may go on with it."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import fields, replace
from itertools import zip_longest

import numpy as np

from datarich.errors import DatarichWarning, ModelError, plural
from datarich.model import Model
from datarich.model.model import (
    code_files,
    description_of,
    estimation_number,
    for_estimation,
    with_values,
)
from datarich.panel import Panel, Series
from datarich.panel.factors.correlated_errors import GROUP
from datarich.panel.factors.request import request_of
from datarich.panel.from_model.options import options_counting_rows
from datarich.panel.from_model.rows import first_row_of
from datarich.panel.panel import factors_in, stated_by
from datarich.panel.series import FACTOR_KEYS, in_factors

# Two models are compared at this many parameter values, which are sought among so many draws.
_SOLUTIONS, _PRIOR_DRAWS = 4, 100


def differences(saved_model: Model, saved_panel: Panel, model: Model, panel: Panel) -> list[str]:
    """List what would change the draws, in words. Names of files and long names would not."""
    model = for_estimation(model)
    found = [*_in_model(saved_model, model), *_in_panel(saved_panel, panel)]
    if found:
        return found
    was, now = first_row_of(saved_model, saved_panel), first_row_of(model, panel)
    if was != now and (options := options_counting_rows(model, list(panel.series.values()))):
        return [
            f"the sample starts in row {now} of the data, and the run took that for row {was} in "
            + " and ".join(options)
        ]
    return []


def _in_model(saved: Model, model: Model) -> Iterator[str]:
    # A file may gain a parameter, as bundled ones have, if the model is the same while that is 0.
    added = saved.parameters.keys() ^ model.parameters.keys()
    if not (added and _same_at_zero(saved, model, added)):
        added = set()
        for before, now in zip_longest(_lines(saved), _lines(model), fillvalue=""):
            if before != now:
                yield f'the model differs: its text has "{now[:80]}" where it had "{before[:80]}"'
                return
    zeros = dict.fromkeys(sorted(added), 0.0)
    old_values = {**zeros, **saved.parameters}
    values = {**zeros, **model.parameters}
    for name in old_values | values:
        old, value = old_values.get(name, np.nan), values.get(name, np.nan)
        if not np.isclose(old, value, rtol=1e-13, atol=0, equal_nan=True):
            yield f"the model differs: {name} is {value:.15g}, and was {old:.15g}"
            return
    if estimation_number(saved) != estimation_number(model):
        yield f"the model differs: its estimation command was number {estimation_number(saved)}"
    if saved.overridden != model.overridden:
        yield f"the model differs: the run ignored {', '.join(saved.overridden) or 'nothing'}"
    # What a .mat file gives has been compared. A mode file changes whenever Dynare runs.
    old_code, code = code_files(saved), code_files(model)
    for key in sorted(old_code.keys() | code.keys()):
        if old_code.get(key) != code.get(key):
            kind = "its steady-state file" if key.endswith("_steadystate.m") else key
            yield f"the model differs: {kind} has changed"


def _lines(model: Model) -> list[str]:
    return [line.strip() for line in model.text.splitlines() if line.strip()]


def _same_at_zero(saved: Model, model: Model, added: Collection[str]) -> bool:
    """Say whether two models are the same when the parameters that only one has are zero.

    They must declare the same estimation, and have the same solution at the saved model's values
    and at a few draws from its prior. Observation trends are not compared, so neither may have any.
    """
    old, new = description_of(saved), description_of(model)
    declared = ("variables", "shocks", "observation", "scales", "refusals", "loglinear")
    if any(getattr(old, key) != getattr(new, key) for key in declared):
        return False
    if old.trends or new.trends or list(saved.priors.items()) != list(model.priors.items()):
        return False
    shared = [name for name in saved.parameters if name not in added]
    values = {name: saved.parameters[name] for name in shared}
    rng, solved = np.random.default_rng(0), 0
    for _ in range(_PRIOR_DRAWS):
        before, now = (_solution(one, values, added) for one in (saved, model))
        if before is not None and now is not None:
            if not np.allclose(before, now, rtol=1e-7, atol=1e-9, equal_nan=True):
                return False
            solved += 1
        elif before is not None or now is not None:
            return False
        if solved == _SOLUTIONS:
            return True
        values |= {name: float(prior.draw(rng)) for name, prior in saved.priors.items()}
    return False


def _solution(model: Model, values: dict[str, float], added: Collection[str]) -> np.ndarray | None:
    """Stack the parameters, steady state and impulse responses. None if there is no solution."""
    model = with_values(model, values | {name: 0.0 for name in added if name in model.parameters})
    try:
        with warnings.catch_warnings(action="ignore", category=DatarichWarning):
            solution = model.solve()
    except ModelError:
        return None
    parameters = [model.parameters[name] for name in values]
    return np.concatenate([parameters, solution.steady_state, solution.irf().values.ravel()])


def _in_panel(saved: Panel, panel: Panel) -> Iterator[str]:
    before, now = saved.data, panel.data
    if list(before) != list(now):
        changes = [f'"{name}" is new' for name in now if name not in before]
        changes += [f'"{name}" is gone' for name in before if name not in now]
        yield f"the panel's series differ: {', '.join(changes[:5]) or 'their order has changed'}"
        return
    if not before.index.equals(now.index):
        span, old_span = (f"{frame.index[0]} to {frame.index[-1]}" for frame in (now, before))
        yield f"the data differ: the sample is {span}, and was {old_span}"
    else:
        # Trends fitted on another processor differ in their last bits.
        gap = (before - now).abs() / before.abs().max().clip(lower=1e-300)
        changed = ((gap > 1e-9) | (before.isna() != now.isna())).to_numpy()
        if changed.any():
            row, column = np.argwhere(changed)[0]
            count = int(changed.sum())
            yield (
                f"the data differ in {count:,} {plural(count, 'cell')}, first in series "
                f'"{now.columns[column]}" at {now.index[row]}'
            )
    if saved.presample != panel.presample:
        yield f"the panel differs: presample is {panel.presample}, and was {saved.presample}"
    if saved.volatility != panel.volatility:
        yield "the panel differs: its [volatility] has changed"
    # A panel with no record of its routing may have kept a copy of an anchor in its factors.
    keeps_its_factors = factors_in(panel) and stated_by(saved).routing is None
    for old, series in zip(_in_effect(saved), _in_effect(panel), strict=True):
        if keeps_its_factors and series.errors == "correlated":
            if series.feedback != old.feedback:
                series = replace(series, **{x: getattr(old, x) for x in ("feedback", *FACTOR_KEYS)})
            elif series.factors is None:
                series = replace(series, factors=old.factors)
        keys = [f.name for f in fields(old) if getattr(old, f.name) != getattr(series, f.name)]
        if "feedback" in keys or "errors" in keys:  # the others follow from that
            keys = [key for key in keys if key not in FACTOR_KEYS]
        if keys:
            change = f'the panel differs: series "{series.name}" has changed in {", ".join(keys)}'
            yield change + _line_to_add(old, series)
            return


def _in_effect(panel: Panel) -> Iterator[Series]:
    """Yield the series without the keys that have no bearing on the draws.

    The tables share their factors, so what one states of them holds for all their series.
    """
    sizes = Counter(one.error_group for one in panel.series.values())
    request = request_of([one for one in panel.series.values() if in_factors(one)], panel.name)
    leading = request.leading if request.factors == 0 else request.leading or 0
    stated = request._replace(leading=leading, shared=bool(request.shared))
    for one in panel.series.values():
        group = one.error_group if sizes[one.error_group] > 1 else ""
        keys = stated._asdict() if in_factors(one) else dict.fromkeys(FACTOR_KEYS)
        yield replace(one, long_name="", error_group=group, **keys)


def _line_to_add(old: Series, series: Series) -> str:
    """Give the line to add to the panel file, if only a default may have changed since the run."""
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
