"""Estimate a model on a panel: from the user's arguments to a fit."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from datarich.analysis.checks.findings import Finding, accepted_kinds, announce, stop_at_errors
from datarich.analysis.checks.of_results import findings_before
from datarich.analysis.unconverged import warn_of_unconverged
from datarich.errors import DatarichError, EstimationError, FitError, notify, some
from datarich.estimation.resuming import Plan, Request, plan_for
from datarich.files import as_path, check_writable, locked, remove_drafts
from datarich.kernels import prebuild
from datarich.model import Model, load_model
from datarich.outputs import check_result
from datarich.panel import Panel, bundled_panels
from datarich.panel.from_model.varobs import panel_for, varobs_panel
from datarich.panel.panel import is_update
from datarich.posterior import Posterior
from datarich.results.fit import Fit, load_fit
from datarich.running import remote_calls
from datarich.running.driver import add_no_feedback_series, advance
from datarich.running.progress import Show, progress_display
from datarich.running.run import Run
from datarich.running.workers import open_pool
from datarich.sampling.sample import with_sampler_state
from datarich.sampling.settings import Settings, choose_settings
from datarich.storage.checkpoint import Checkpointer, checkpoint_of
from datarich.storage.fit_file import write_fit
from datarich.storage.run_arrays import state_beyond

File = str | os.PathLike[str]
_BRIEF_RUN = 160  # sweeps that take less time than starting workers does


def estimate(
    model: Model | File,
    panel: Any,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: str | None = None,
    max_draws: int | None = None,
    start: Fit | File | None = None,
    accept: str | Iterable[str] = (),
    out: File | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Sample the posterior of a model and a panel.

    model : a Model, a bundled name or the path of a .mod file
    panel : a Panel, a bundled name or the path of a .toml file; or a data file or DataFrame,
        which is read as the model file's `varobs` and `estimation` options say
    draws, warmup : per chain. With no `draws`, the run goes on until it has converged, or
        plainly cannot, or has `max_draws`
    chains, sampler, seed : by default 4, "nuts" (the other is "rwmh") and a fresh seed
    start : an earlier fit or its path, whose draws start the chains. Its series may differ. If it
        lacks only series with `feedback = false`, and no setting differs, its draws are kept
    accept : the kinds of finding to go on with, of "scale", "mean" and "outliers". Otherwise such
        a finding stops a new run. Either way, `fit.findings` has what the checks found
    out : the file for the fit. The run saves itself beside it as it goes
    resume : go on with the run at `out`, or extend its fit. Settings not given are that run's
    overwrite : replace a fit or an unfinished run at `out`
    workers, scheduler, client : local processes (by default one a core, up to one a chain), or
        a Dask scheduler's address, or a Dask client. The draws are the same with any of them
    progress : show progress on standard error; by default yes, except inside `parallel_map`
    """
    stated = {
        "sampler": sampler,
        "chains": chains,
        "warmup": warmup,
        "draws": draws,
        "cap": max_draws,
        "seed": seed,
    }
    given = {key: value for key, value in stated.items() if value is not None}
    settings = choose_settings(**given)  # type: ignore[arg-type]
    if resume and out is None:
        raise EstimationError("resume needs `out`, the file of the run to go on with.")
    if draws is not None and max_draws is not None and draws > max_draws:
        raise EstimationError(
            f"draws is {draws:,}, more than max_draws, {max_draws:,}. Give only one of them: draws "
            "for a run of fixed length, or max_draws for one that stops when it has converged."
        )
    accepted = accepted_kinds(accept)
    path = None if out is None else as_path(out)

    announced: Collection[Finding] = ()
    with ExitStack() as stack:
        if path is not None:
            stack.enter_context(_reserved(path))
        model = model if isinstance(model, Model) else load_model(model)
        refuse_rows_without_priors(model)
        earlier = start if start is None or isinstance(start, Fit) else load_fit(start)
        request = Request(model, _panel(model, panel), given, earlier)
        plan = None if path is None else plan_for(request, path, load_fit, resume, overwrite)
        posterior = request.posterior_of_kept_draws() if plan is None else None
        if earlier and posterior:
            stop_at_errors(findings_before(posterior), accepted)
            notify(f'the new series have no feedback, so the draws of "{earlier.name}" are kept.')
            with open_pool(earlier.settings.chains, workers, scheduler, client) as pool:
                sample = add_no_feedback_series(earlier, posterior, pool)
            fit = replace(Fit(**vars(sample)), _findings=None)
            if path is not None:
                write_fit(fit, path, overwrite)
                checkpoint_of(path).unlink(missing_ok=True)
        elif plan is None or isinstance(plan, Plan):
            if not (prebuild.is_built() or remote_calls.in_task()):
                plan = plan or _fresh(request, settings, overwrite, accepted)
                prebuild.build()
            chosen = settings if plan is None else plan.run.settings
            brief = chosen.chains * (chosen.warmup + (chosen.draws or chosen.cap)) <= _BRIEF_RUN
            jobs = 1 if brief and workers is None else chosen.chains
            # Workers start up while the checks run, and are let go before the fit is written.
            working = stack.enter_context(ExitStack())
            pool = working.enter_context(open_pool(jobs, workers, scheduler, client))
            plan = plan or _fresh(request, settings, overwrite, accepted)
            announced = findings_before(plan.posterior)
            announce(announced)
            shown = not remote_calls.in_task() if progress is None else progress
            show = stack.enter_context(progress_display(request.panel.name, shown))
            fit = _sample(plan, pool, working.close, show, path)
        else:
            fit = plan
    announce(finding for finding in fit.findings if finding not in announced)
    warn_of_unconverged(fit)
    return fit


@contextmanager
def _reserved(path: Path) -> Iterator[None]:
    """Check that the fit and its checkpoint can be written, and lock them against other runs."""
    check_result(path, overwrite=True)  # whether a fit may be replaced is for `plan_for` to say
    check_writable(checkpoint_of(path))
    with locked(path):
        remove_drafts(path)
        remove_drafts(checkpoint_of(path))
        yield


def refuse_rows_without_priors(model: Model) -> None:
    """Refuse a model whose `estimated_params` are written for maximum likelihood."""
    if rows := model.without_prior:
        raise EstimationError(
            f"{model.name}: estimated_params gives no prior for {some(rows, 8)}, as "
            "for maximum likelihood. For that, run `datarich mode` (find_mode). To sample a "
            'posterior, add a prior to each row, as in "rho, beta_pdf, 0.5, 0.2;".'
        )


def _panel(model: Model, source: Any) -> Panel:
    """Load the user's `panel` argument: a Panel, a panel file, or data for the model's `varobs`."""
    if isinstance(source, str | os.PathLike) and (
        source in bundled_panels() or Path(source).suffix.lower() in ("", ".toml")
    ):
        source = panel_for(model, source)
    if not isinstance(source, Panel):
        return varobs_panel(model, source)
    if is_update(source):
        raise EstimationError(
            f"{source.name} is the panel of an update, with guesses and with an earlier sample's "
            "means and trends. To estimate again, give the newer panel itself."
        )
    return source


def _fresh(request: Request, settings: Settings, replaces: bool, accepted: Collection[str]) -> Plan:
    """Plan a new run, unless the checks find an error that is not among the `accepted` kinds."""
    posterior = Posterior(request.model, request.panel)
    stop_at_errors(findings_before(posterior), accepted)
    if not request.model.priors:
        notify(
            f"{request.model.name} has no priors in estimated_params, so its parameters stay "
            "fixed, and only the series' loadings and errors are estimated."
        )
    return Plan(posterior, Run(settings, request.starts(posterior, settings.chains)), replaces)


def _sample(
    plan: Plan, pool: Executor, release: Callable[[], None], show: Show, path: Path | None
) -> Fit:
    """Finish a run, saving checkpoints beside `path`, and write its fit there.

    `release` lets the workers go, which frees their memory before the fit is written.
    """
    posterior, run, replaces = plan
    _refuse_what_cannot_fit(posterior, run)
    keep = None if path is None else Checkpointer(checkpoint_of(path), *plan)

    def on_progress(run: Run) -> None:
        if keep is not None:
            keep(run)
        show(run.progress())

    try:
        with _plain_interrupts():
            sample = advance(posterior, run, pool, on_progress)
        release()
        fit = with_sampler_state(Fit(**vars(sample)), state_beyond(sample, run))
        if path is not None:
            write_fit(fit, path, replaces)
    except BaseException as error:
        if keep is not None:
            _salvage(keep, run, error)
        raise
    if keep is not None:
        with suppress(OSError):
            keep.path.unlink()
    return fit


@contextmanager
def _plain_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt for a Ctrl-C in a kernel, which numba reports as a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


def _salvage(keep: Checkpointer, run: Run, error: BaseException) -> None:
    """Save the last of the work, and add to the error how to go on."""
    if (
        isinstance(error, EstimationError)
        and keep.written
        and not (run.pieces or run.local_modes or run.draws)
    ):
        keep.path.unlink(missing_ok=True)  # it holds nothing, and would block the next try
        return
    with suppress(FitError):
        keep.flush()
    if keep.path.exists():
        saved = "The run" if keep.is_current else "An earlier state of the run"
        advice = (
            f"{saved} is saved in {keep.path}. To go on, repeat it with --resume (resume=True)."
        )
        if isinstance(error, DatarichError):
            error.args = (f"{error} {advice}",)
        else:
            error.add_note(advice)


def _refuse_what_cannot_fit(posterior: Posterior, run: Run) -> None:
    """Refuse a run whose draws would not fit in this machine's memory."""
    settings = run.settings
    needed = 8 * settings.chains * (settings.draws or 0) * (len(posterior.names) + 4)
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise EstimationError(
            f"{settings.chains} × {settings.draws:,} draws of {len(posterior.names):,} parameters "
            f"take {needed / 1e9:,.0f} GB, more than this machine's memory. Ask for fewer draws."
        )
