"""Find the posterior mode or the maximum likelihood estimate of a model on a panel."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from datarich.analysis.checks.findings import accepted_kinds, announce, stop_at_errors
from datarich.analysis.checks.of_results import findings_before
from datarich.analysis.draws import at
from datarich.analysis.error_parts import own_parts_note
from datarich.errors import ConvergenceWarning, EstimationError, notify, whole
from datarich.estimation.estimate import File, _panel, _plain_interrupts
from datarich.kernels.jit import Vector
from datarich.model import Model, load_model
from datarich.modes.highest_mode import find_highest
from datarich.modes.laplace import scales_and_normals
from datarich.posterior import Posterior
from datarich.posterior.posterior import density_of
from datarich.results import mode_notes
from datarich.results.mode import Mode
from datarich.results.wording import listed
from datarich.running import remote_calls
from datarich.running.progress import progress_display
from datarich.running.run import Progress
from datarich.storage.mode_file import Kind

# A Hessian costs two gradients a parameter, and with so many the mode is far from typical draws.
MOST_PARAMETERS = 400


def find_mode(
    model: Model | File,
    panel: Any = None,
    *,
    calibration: bool = False,
    starts: int | None = None,
    seed: int = 0,
    accept: str | Iterable[str] = (),
    progress: bool | None = None,
) -> Mode:
    """Find the posterior mode or, for rows with no priors, the maximum of the likelihood.

    As in Dynare, the density is that of the parameters in their own units. The loadings of
    information series' factors are integrated out by Laplace's method, all but their scales.

    model, panel : as for `estimate`. With no panel, the data are those that the model file names
    calibration : hold the model's parameters at the file's values. Any free loadings and errors of
        the series have no such values, and are still searched for
    starts : how many optimisations. The first is from `Posterior.initial_values`, and the others
        from dispersed points. By default, they go on until many in turn find nothing higher
    seed : for those points
    accept : the kinds of finding to go on with, as for `estimate`
    progress : show progress on standard error; by default yes, except inside `parallel_map`
    """
    seed = whole("seed", seed, 0, 2**63 - 1, EstimationError)
    starts = None if starts is None else whole("starts", starts, 1, 10_000, EstimationError)
    accepted = accepted_kinds(accept)
    model = model if isinstance(model, Model) else load_model(model)
    posterior = Posterior(model, _panel(model, panel))
    held = len(posterior.model.priors) if calibration else 0
    free = np.arange(held, len(posterior.names))
    _, normals = scales_and_normals(density_of(posterior).layout)
    outer = np.setdiff1d(free, normals)
    names = [posterior.names[j] for j in outer]
    _refuse_large_panels(posterior, len(names))
    # A calibration makes no use of the priors, so its units and means are judged further down.
    stop_at_errors(findings_before(posterior), accepted | {"scale", "mean"} if held else accepted)
    start = _start(posterior, held)
    flat = [name for name in names if posterior.priors[name].shape == "flat"]
    kind: Kind
    if calibration or not posterior.names:
        kind = "calibration"
    elif flat == names:
        kind = "maximum likelihood"
    else:
        kind = "posterior mode"

    shown = not remote_calls.in_task() if progress is None else progress
    if not names:
        shown, starts = False, 1
    with _plain_interrupts(), progress_display(posterior.panel.name, shown) as display:

        def show(done: int, total: int) -> None:
            display(Progress("optimisations", done, total, math.nan, math.nan, total - done))

        found, starts = find_highest(posterior, start, free, starts, seed, show)
    best = found[0]
    remarks = mode_notes.remarks_on(best.expansion, names)
    maxima = mode_notes.maxima_table(found, names, kind == "posterior mode" and not flat)
    laplace = float(maxima["log_marginal_likelihood"].iloc[0])
    notes = list(mode_notes.irregularities(found, remarks, names))
    unusual = " ".join(notes)
    notes += _on_what_it_is(kind, names, flat, math.isnan(laplace))
    if len(normals):
        notes += mode_notes.on_the_factors(len(normals), remarks)
        notes += filter(None, [own_parts_note({posterior.panel.name: posterior.panel})])
    if names:
        notes += mode_notes.on_the_search(found, starts, maxima)

    values = best.values.copy()
    values[outer] = best.expansion.x
    point = at(posterior, values)
    index = pd.Index(posterior.names, name="parameter")
    is_maximum = best.expansion.converged
    covariance = pd.DataFrame(best.expansion.covariance if is_maximum else np.nan, names, names)
    mode = Mode(
        posterior=posterior,
        values=pd.Series(point.values, index, name="value"),
        followers=np.asarray(point.followers),
        seed=seed,
        kind=kind,
        name=posterior.panel.name,
        covariance=covariance.reindex(index=index, columns=index).astype(float),
        remarks=dict.fromkeys(posterior.names[:held], mode_notes.HELD) | remarks,
        log_marginal_likelihood=None if math.isnan(laplace) else laplace,
        maxima=maxima,
        converged=best.is_regular,
        notes=tuple(notes),
    )
    # For maximum likelihood and a calibration, the series' units and means are judged only now.
    stop_at_errors(mode.findings, accepted)
    announce(mode.findings)
    if unusual:
        notify(f"{mode.name}: this is no ordinary maximum. {unusual}", ConvergenceWarning)
    return mode


def _refuse_large_panels(posterior: Posterior, count: int) -> None:
    """Raise for Student's t, and for too large a `count` of free parameters."""
    name = posterior.panel.name
    if posterior.scale_names:
        raise EstimationError(
            f"{name}: under Student's t the likelihood has no closed form to maximise. Use "
            "estimate, or name the outlying `periods` under [volatility] in its place."
        )
    if count > MOST_PARAMETERS:
        raise EstimationError(
            f"{name}: there are {count:,} parameters, and a mode is found for at most "
            f"{MOST_PARAMETERS}. Use estimate, or set feedback = false under [information]."
        )


def _start(posterior: Posterior, held: int) -> Vector:
    """Return the starting values, with the first `held` parameters at the file's calibration."""
    model = posterior.model
    start = dict(posterior.initial_values)
    own = {name: model.parameters.get(name, math.nan) for name in posterior.names[:held]}
    if unset := [name for name, value in own.items() if math.isnan(value)]:
        notify(
            f"{model.name} does not calibrate {listed(unset, 8)}, so the starting values of "
            "estimated_params stand in."
        )
    start |= {name: value for name, value in own.items() if name not in unset}
    return np.array([start[name] for name in posterior.names], dtype=float)


def _on_what_it_is(kind: Kind, free: list[str], flat: list[str], no_laplace: bool) -> Iterator[str]:
    """Yield the notes that say what was held fixed, or why there is no marginal likelihood."""
    if kind == "calibration":
        yield "The model's parameters are the file's own, and none is estimated."
        if free:
            yield f"Given them, these are at their mode: {listed(free)}."
    elif flat:
        which = (
            "the parameters have" if flat == free else f"{listed(flat)} can take any value, with"
        )
        yield (
            "There is no marginal likelihood, since that is an average over the prior, and "
            f"{which} no prior."
        )
    elif no_laplace:
        yield (
            "There is no marginal likelihood, since Laplace's approximation needs a mode that "
            "curves down on every side. Run estimate for one."
        )
