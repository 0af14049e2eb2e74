"""Decide what to do about an output file: start afresh, resume, extend its fit, or refuse."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from datarich.errors import EstimationError, FitError, notify, some
from datarich.model import Model
from datarich.outputs import holds_work
from datarich.panel import Panel
from datarich.panel.from_model.options import under_options
from datarich.posterior import Posterior
from datarich.posterior.posterior import density_of, restore_posterior
from datarich.posterior.stored import not_honoured_by, refusal_of
from datarich.running.run import Run
from datarich.sampling.sample import Sample, sampler_state_of
from datarich.sampling.settings import Settings
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint
from datarich.storage.differences import differences
from datarich.storage.run_arrays import reopen

Stored = TypeVar("Stored", bound=Sample)
_FIXED = ("sampler", "chains", "warmup", "seed")
_WAYS_OUT = " Repeat the run as it was, choose another name, or start afresh with --overwrite."
_AFRESH = " Estimate afresh, under another name or with --overwrite."


class Request(NamedTuple):
    """What a call of `estimate` asks for.

    given : the settings that the user stated, by their names in `Settings`
    start : the earlier fit whose draws start the chains
    """

    model: Model
    panel: Panel
    given: Mapping[str, Any]
    start: Sample | None

    def starts(self, posterior: Posterior, chains: int) -> list[dict[str, float]] | None:
        """Give each chain its own starting values, from the later half of the earlier fit."""
        if self.start is None:
            return None
        known = {name: j for j, name in enumerate(self.start.posterior.names)}
        shared = {name: known[name] for name in posterior.names if name in known}
        if not shared:
            raise EstimationError(
                f'the fit "{self.start.name}" to start from has none of the parameters of '
                f"{self.model.name} on {self.panel.name}. Start from another fit, or from none."
            )
        earlier_chains, length, _ = self.start.draws.shape
        stride = max(length // (2 * math.ceil(chains / earlier_chains)), 1)
        rows = []
        for chain in range(chains):
            steps_back, source = divmod(chain, earlier_chains)
            rows.append(self.start.draws[source, (-1 - steps_back * stride) % length])
        return [{name: float(row[j]) for name, j in shared.items()} for row in rows]

    def posterior_of_kept_draws(self) -> Posterior | None:
        """Return the requested posterior, if the earlier fit's draws are draws from it.

        They are if the two differ only in series with no feedback.
        """
        start = self.start
        if start is None or "filled" not in sampler_state_of(start):
            return None
        if any(getattr(start.settings, key) != value for key, value in self.given.items()):
            return None
        if all(one.feedback for one in self.panel.series.values()):
            return None
        if not_honoured_by(start.posterior) or refusal_of(start.posterior):
            return None
        panel = under_options(self.model, self.panel)
        if differences(start.model, _with_feedback(start.panel), self.model, _with_feedback(panel)):
            return None
        states = density_of(start.posterior).states
        posterior = restore_posterior(self.model, panel, start.posterior.priors, states)
        return posterior if posterior.names == start.posterior.names else None


def _with_feedback(panel: Panel) -> Panel:
    """Select the series that have feedback, or all if none has."""
    names = [name for name, one in panel.series.items() if one.feedback]
    return panel.select(names or list(panel.series))


class Plan(NamedTuple):
    """A run to finish. `replaces` says whether its fit may replace a file at the output."""

    posterior: Posterior
    run: Run
    replaces: bool


def plan_for(
    request: Request, path: Path, load: Callable[[Path], Stored], resume: bool, overwrite: bool
) -> Plan | Stored | None:
    """Return the run to go on with, or the fit if it is finished, or None to start afresh."""
    checkpoint = checkpoint_of(path)
    if resume:
        try:
            return _resumed(request, path, load, overwrite)
        except FitError as error:
            if not overwrite:
                raise
            cause = str(error).removesuffix(_WAYS_OUT).removesuffix(_AFRESH)
            notify(f"starting afresh, since overwriting is allowed. {cause}")
    elif checkpoint.exists() and not overwrite:
        raise FitError(
            f"{checkpoint} holds an unfinished run. Go on with it with --resume (resume=True), "
            "discard it with --overwrite (overwrite=True), or choose another name."
        )
    elif holds_work(path) and not overwrite:
        raise FitError(
            f"{path} already exists. Replace it with --overwrite (overwrite=True), or choose "
            "another name. If it is a fit of this run, --resume with more --draws extends it."
        )
    return None


def _resumed(
    request: Request, path: Path, load: Callable[[Path], Stored], overwrite: bool
) -> Plan | Stored | None:
    """Do what `plan_for` does for `resume=True`, and raise a FitError if it is another run."""
    checkpoint = checkpoint_of(path)
    if checkpoint.exists():
        posterior, run, replaces = read_checkpoint(checkpoint)
        _continue(request, posterior, run, checkpoint)
        if holds_work(path) and not (replaces or overwrite):
            # A run killed at its very end leaves both. Any other fit there is not ours to replace.
            other = load(path)
            pinned = {key: getattr(run.settings, key) for key in _FIXED}
            _continue(request._replace(given=pinned), other.posterior, _run_of(other, path), path)
        return Plan(posterior, run, replaces or overwrite or path.exists())
    if not holds_work(path):
        return None
    fit = load(path)
    run = _run_of(fit, path)
    _continue(request, fit.posterior, run, path)
    if run.settings == fit.settings or run.settings.draws == fit.draws.shape[1]:
        return fit
    return Plan(fit.posterior, run, True)


def _run_of(fit: Sample, path: Path) -> Run:
    """Rebuild the finished run of a fit, so that it can be extended."""
    try:
        return reopen(fit)
    except (LookupError, ValueError):
        raise FitError(
            f"cannot resume {path}: it does not hold the sampler's state.{_WAYS_OUT}"
        ) from None


def _continue(request: Request, saved: Posterior, run: Run, place: Path) -> None:
    """Give `run` the length that is asked for, or raise a FitError if it cannot go on."""
    if refusal := refusal_of(saved):
        raise FitError(f"cannot resume {refusal}")
    if not_honoured := not_honoured_by(saved):
        raise FitError(
            f"cannot resume {place}: an earlier release made this run, and did not honour "
            f"{some(not_honoured, 8)}.{_AFRESH}"
        )
    was, given = run.settings, request.given
    panel = under_options(request.model, request.panel)
    causes = differences(saved.model, saved.panel, request.model, panel)
    for key in _FIXED:
        before = getattr(was, key)
        if given.get(key, before) != before:
            causes.append(f"the setting {key} is {given[key]}, and was {before}")
    started = request.start and not request.posterior_of_kept_draws()
    if not causes and started and request.starts(saved, was.chains) != run.starts:
        causes.append("the setting start differs: the run did not start from that fit")
    least = was.draws or max(map(run.draws.count, range(was.chains)))
    if given.get("draws", least) < least:
        causes.append(f"the setting draws is {given['draws']:,}, less than the run's {least:,}")
    elif "draws" not in given and given.get("cap", least) < least:
        causes.append(f"the setting max_draws is {given['cap']:,}, less than the run's {least:,}")
    if causes:
        raise FitError(f"cannot resume {place}: {'; '.join(causes)}.{_WAYS_OUT}")
    run.settings = _lengthened(was, given)
    if run.settings.draws is None and run.settings != was:
        run.place.target = min(max(run.place.target, least), run.settings.cap)


def _lengthened(was: Settings, given: Mapping[str, Any]) -> Settings:
    """Return the settings with the length that is asked for.

    `max_draws` with no `draws` turns a run of fixed length into one that stops by itself.
    """
    draws = given.get("draws", None if "cap" in given else was.draws)
    return replace(was, draws=draws and int(draws), cap=int(given.get("cap", was.cap)))
