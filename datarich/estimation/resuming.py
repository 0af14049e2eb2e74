"""What to do about an output file: start afresh, go on with its run, extend its fit, or refuse."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from datarich.errors import EstimationError, FitError, notify
from datarich.model import Model
from datarich.outputs import holds_work
from datarich.panel import Panel
from datarich.panel.from_model.options import as_a_run_took_it
from datarich.posterior import Posterior
from datarich.posterior.posterior import density_of, restore_posterior
from datarich.running.run import Run
from datarich.sampling import Sample, Settings
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint
from datarich.storage.old_readings import as_saved
from datarich.storage.run_arrays import reopen
from datarich.storage.run_identity import differences

Stored = TypeVar("Stored", bound=Sample)
_FIXED = ("sampler", "chains", "warmup", "seed")
_WAYS_OUT = " Repeat the run as it was, choose another name, or start afresh with --overwrite."


class Request(NamedTuple):
    """`given` holds the settings that the user stated, by their names in `Settings`."""

    model: Model
    panel: Panel
    given: Mapping[str, Any]
    start: Sample | None

    def starts(self, posterior: Posterior, chains: int) -> list[dict[str, float]] | None:
        """A different draw of the earlier fit for each chain, from the later half of its own."""
        if self.start is None:
            return None
        known = {name: j for j, name in enumerate(self.start.posterior.names)}
        shared = {name: known[name] for name in posterior.names if name in known}
        if not shared:
            raise EstimationError(
                f'the fit "{self.start.name}" to start from has none of the parameters of '
                f"{self.model.name} on {self.panel.name}. Start from another fit, or from none."
            )
        had, length, _ = self.start.draws.shape
        stride = max(length // (2 * -(-chains // had)), 1)
        rows = [self.start.draws[c % had, (-1 - c // had * stride) % length] for c in range(chains)]
        return [{name: float(row[j]) for name, j in shared.items()} for row in rows]

    def following(self) -> Posterior | None:
        """The posterior, if the earlier fit's draws are its own: only followers set them apart."""
        start, panels = self.start, []
        if start is None or "filled" not in start.sampler_state:
            return None
        if any(getattr(start.settings, key) != value for key, value in self.given.items()):
            return None
        own = as_a_run_took_it(start.panel, self.model, self.panel)
        for panel in (start.panel, own):
            heard = [name for name, one in panel.series.items() if one.feedback]
            panels.append(panel.select(heard or list(panel.series)))
        unheard = any(not one.feedback for one in self.panel.series.values())
        if not unheard or differences(start.model, panels[0], self.model, panels[1]):
            return None
        states = density_of(start.posterior).states
        posterior = restore_posterior(self.model, own, start.posterior.priors, states)
        return posterior if posterior.names == start.posterior.names else None


class Plan(NamedTuple):
    """A run to take to its end, and whether its fit may replace a file."""

    posterior: Posterior
    run: Run
    replaces: bool


def plan_for(
    request: Request, path: Path, load: Callable[[Path], Stored], resume: bool, overwrite: bool
) -> Plan | Stored | None:
    """The run to go on with, or the fit if it is finished, or None to start afresh."""
    checkpoint = checkpoint_of(path)
    if resume:
        try:
            return _resumed(request, path, load, overwrite)
        except FitError as error:
            if not overwrite:
                raise
            cause = str(error).removesuffix(_WAYS_OUT)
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
    try:
        return reopen(fit)
    except (LookupError, ValueError):
        raise FitError(
            f"cannot resume {path}: it does not hold the sampler's state.{_WAYS_OUT}"
        ) from None


def _continue(request: Request, saved: Posterior, run: Run, place: Path) -> None:
    """Give `run` the length that is now asked for, or say why it is another run."""
    was, given = run.settings, request.given
    model, panel = as_saved(saved.model, *request[:2])
    panel = as_a_run_took_it(saved.panel, model, panel)
    causes = differences(saved.model, saved.panel, model, panel)
    for key in _FIXED:
        if given.get(key, before := getattr(was, key)) != before:
            causes.append(f"the setting {key} is {given[key]}, and was {before}")
    started = request.start and not request.following()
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
    """`max_draws` with no `draws` turns a run of fixed length into one that stops by itself."""
    draws = given.get("draws", None if "cap" in given else was.draws)
    return replace(was, draws=draws and int(draws), cap=int(given.get("cap", was.cap)))
