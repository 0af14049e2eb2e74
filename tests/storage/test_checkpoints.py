import json
import os
import signal
import sys
import warnings
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import datarich as dr
from datarich import files
from datarich.errors import DatarichWarning, FitError
from datarich.estimation import estimate as estimation
from datarich.files import locked
from datarich.model import parse_model
from datarich.running import tasks
from datarich.running.run import Run
from datarich.sampling.sample import sampler_state_of
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint
from tests.cli.problem import (
    MODEL,
    QUICK,
    SERIES,
    frame,
    is_gone,
    launch,
    problem,
    same_draws,
    wait_until,
    write_files,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
AGAIN = {"resume": True, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def fit():
    return dr.estimate(*problem(), **QUICK)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "fit é.nc"


@contextmanager
def interrupted(after):
    """Interrupt a run in the middle of taking in a piece of work, when its state is not sound."""
    record, count = Run.record, iter(range(after))

    def half_done(run, key, result):
        record(run, key, result)
        if next(count, None) is None:
            run.chains, run.place.stage = None, 99
            raise SystemError from KeyboardInterrupt()  # as from inside a kernel

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tasks, "SLICE_SECONDS", 0)
        patch.setattr(Run, "record", half_done)
        yield


def stop(out, after, *model_and_panel, **options):
    with interrupted(after), pytest.raises(KeyboardInterrupt) as caught:
        dr.estimate(*(model_and_panel or problem()), out=out, **QUICK | options)
    assert "--resume" in caught.value.__notes__[0]


def with_gaps():
    """Enough information series to be collapsed, so that their gaps are part of the state."""
    rng = np.random.default_rng(0)
    data = frame().assign(**{f"z{i}": frame()["y"] + rng.standard_normal(40) for i in range(17)})
    data.iloc[[5, 20], 3] = np.nan
    series = SERIES | {f"z{i}": {"concept": ["y"], "errors": "independent"} for i in range(17)}
    return problem()[0], dr.Panel.from_frame(data, series)


def with_tails():
    tails = {"periods": ["1995Q1", "1995Q2"], "shocks": "student", "errors": "student"}
    return problem()[0], dr.Panel.from_frame(frame(), SERIES, volatility=tails)


@pytest.mark.parametrize(
    ("make", "sampler"), [(problem, "rwmh"), (with_gaps, "nuts"), (with_tails, "nuts")]
)
def test_interrupts_in_every_phase_change_no_draw(out, make, sampler):
    both, options, phases = make(), QUICK | {"sampler": sampler}, set()
    for after in [1, *[7] * 100]:
        try:
            with interrupted(after):
                resumed = dr.estimate(*both, out=out, resume=True, **options)
            break
        except KeyboardInterrupt:
            phases.add(read_checkpoint(checkpoint_of(out))[1].progress().phase)
    assert phases == {"looking for modes", "warming up", "sampling"}
    assert same_draws(resumed, dr.estimate(*both, **options))
    assert same_draws(resumed, dr.load_fit(out))
    assert os.listdir(out.parent) == [out.name]


@pytest.mark.parametrize("make", [problem, with_gaps, with_tails])
def test_more_draws_extend_a_finished_fit(out, make):
    short = dr.estimate(*make(), out=out, **QUICK)
    assert sampler_state_of(short)["filled"].shape == (2, 20, 2 * (make is with_gaps))
    stop(out, 5, *make(), draws=35, resume=True)
    assert same_draws(dr.load_fit(out), short)
    longer = dr.estimate(*make(), out=out, **AGAIN)
    assert same_draws(longer, dr.estimate(*make(), **QUICK | {"draws": 35}))
    assert dr.load_fit(out).settings.draws == 35


def test_a_run_that_stops_by_itself(out):
    options = {"draws": None, "max_draws": 30}
    stop(out, 100, **options)
    capped = dr.estimate(*problem(), out=out, **AGAIN)
    assert same_draws(capped, dr.estimate(*problem(), **QUICK | options))
    further = dr.estimate(*problem(), out=out, max_draws=40, **AGAIN)
    assert same_draws(further, dr.estimate(*problem(), **QUICK | {"draws": 40}))


def test_a_finished_fit_is_left_as_it_is(fit, out):
    fit.save(out)
    before = out.stat().st_ino
    assert same_draws(dr.estimate(*problem(), out=out, **AGAIN), fit)
    assert out.stat().st_ino == before


def test_a_fresh_seed_and_the_start_are_remembered(fit, out):
    stop(out, 1, seed=None, start=fit)
    with pytest.raises(FitError, match="setting start"):
        other = dr.estimate(*problem(), **QUICK | {"seed": 1})
        dr.estimate(*problem(), out=out, start=other, **AGAIN)
    resumed = dr.estimate(*problem(), out=out, **AGAIN)
    whole = dr.estimate(*problem(), start=fit, **QUICK | {"seed": resumed.settings.seed})
    assert same_draws(resumed, whole)
    assert same_draws(dr.estimate(*problem(), out=out, start=fit, **AGAIN), whole)


def panel_with(data=None, **series):
    return dr.Panel.from_frame(frame() if data is None else data, SERIES | series)


@pytest.mark.parametrize("finished", [False, True])
def test_a_different_run_is_refused_and_told_why(fit, out, finished):
    fit.save(out) if finished else stop(out, 3)
    model, panel = problem()
    revised = frame()
    revised.loc["1991Q2", "pi"] += 1e-6
    cases = {
        "model differs.*0.35": (parse_model(MODEL.replace("0.3, 0.1", "0.35, 0.1")), panel, {}),
        "model differs: beta is 0.8": (model.with_parameters({"beta": 0.8}), panel, {}),
        'data differ in 1 cell.*"pi" at 1991Q2': (model, panel_with(revised), {}),
        "data differ.*1999Q3": (model, panel_with(frame()[:-1]), {}),
        '"y2" is gone': (model, panel.select(["y", "pi"]), {}),
        '"y2" has changed in error_ar': (model, panel_with(y2=SERIES["y"]), {}),
    }
    for key, value in {"seed": 8, "chains": 3, "warmup": 9, "sampler": "rwmh", "draws": 9}.items():
        cases[f"setting {key} is {value}"] = model, panel, {key: value}
    before = {path: path.read_bytes() for path in out.parent.iterdir()}
    for message, (*both, options) in cases.items():
        with pytest.raises(FitError, match=message):
            dr.estimate(*both, out=out, **AGAIN | options)
    assert {path: path.read_bytes() for path in out.parent.iterdir()} == before


def test_nothing_is_overwritten_unasked(fit, out):
    stop(out, 3)
    with pytest.raises(FitError, match="unfinished run"):
        dr.estimate(*problem(), out=out, **QUICK)
    with pytest.raises(FitError, match="has not finished"):
        dr.load_fit(out)
    dr.estimate(*problem(), **QUICK | {"seed": 1}).save(out)
    with pytest.raises(FitError, match="seed"):
        dr.estimate(*problem(), out=out, **AGAIN)
    checkpoint_of(out).unlink()
    with pytest.raises(FitError, match="already exists"):
        dr.estimate(*problem(), out=out, **QUICK)
    stop(out, 3, overwrite=True)
    assert dr.load_fit(out).settings.seed == 1
    assert same_draws(dr.estimate(*problem(), out=out, **AGAIN), fit)
    with pytest.warns(DatarichWarning, match="starting afresh.*seed is 2"):
        dr.estimate(*problem(), out=out, resume=True, overwrite=True, **QUICK | {"seed": 2})
    assert dr.load_fit(out).settings.seed == 2


def test_a_bad_output_fails_before_sampling(tmp_path, out, monkeypatch):
    monkeypatch.setattr(estimation, "advance", lambda *_: pytest.fail("it began to sample"))
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "a.nc", tmp_path / ("x" * 300)):
        with pytest.raises(FitError, match=r"folder|cannot be written"):
            dr.estimate(*problem(), out=path, overwrite=True, **QUICK)
    with locked(out), pytest.raises(FitError, match="another run"):
        dr.estimate(*problem(), out=out, overwrite=True, **QUICK)


def test_a_damaged_foreign_or_newer_checkpoint(out):
    stop(out, 3)
    path = checkpoint_of(out)
    content = path.read_bytes()
    with np.load(path) as stored:
        arrays = dict(stored)
    at = content.index(arrays["pieces/0/1"].tobytes())
    flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
    for bad in (b"", content[:2], content[: len(content) // 2], content[:-5], flipped):
        path.write_bytes(bad)
        with pytest.raises(FitError, match="cut short or damaged"):
            dr.estimate(*problem(), out=out, **AGAIN)
    path.write_text("some notes")
    with pytest.raises(FitError, match="not a datarich checkpoint"):
        dr.estimate(*problem(), out=out, **AGAIN)
    header = json.loads(arrays["header"].tobytes()) | {"format_version": 6}
    with open(path, "wb") as file:
        np.savez(file, **arrays | {"header": np.frombuffer(json.dumps(header).encode(), "u1")})
    with pytest.raises(FitError, match=r"version 6.*Upgrade"):
        dr.estimate(*problem(), out=out, **AGAIN)


def blocked(monkeypatch, when):
    """Refuse a replace as Windows does while a virus scanner has the file open."""
    calls, usual = [], os.replace

    def replace(draft, path):
        if str(path).endswith((".checkpoint", ".nc")):
            calls.append(str(path))
            if when(calls):
                raise PermissionError(13, "Access is denied")
        usual(draft, path)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    monkeypatch.setenv("DATARICH_CHECKPOINT_SECONDS", "0")
    return calls


def test_a_replace_that_is_blocked_for_a_moment_is_tried_again(fit, out, monkeypatch):
    calls = blocked(monkeypatch, lambda calls: len(calls) % 3)
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        dr.estimate(*problem(), out=out, **QUICK)
    assert calls.count(str(out)) == 3 and not [x for x in notices if "denied" in str(x.message)]
    assert same_draws(dr.load_fit(out), fit)


def test_missed_checkpoints_do_not_end_a_run(fit, out, monkeypatch):
    blocked(monkeypatch, lambda calls: calls[-1].endswith(".checkpoint"))
    with pytest.warns(DatarichWarning, match="The run goes on") as notices:
        dr.estimate(*problem(), out=out, **QUICK)
    assert sum("goes on" in str(x.message) for x in notices) == 1
    assert same_draws(dr.load_fit(out), fit) and os.listdir(out.parent) == [out.name]


@posix
@pytest.mark.parametrize("room", [14_000, 100_000])
def test_a_full_disk(fit, out, monkeypatch, room):
    """The smaller room fails the later checkpoints as well as the fit."""
    import resource

    monkeypatch.setenv("DATARICH_CHECKPOINT_SECONDS", "0")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(FitError, match=r"Free some space.*--resume") as caught:
            dr.estimate(*problem(), out=out, **QUICK)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert str(caught.value).startswith(f"{out}:")
    assert os.listdir(out.parent) == [checkpoint_of(out).name]
    assert same_draws(dr.estimate(*problem(), out=out, **AGAIN), fit)


@posix
def test_signals_to_a_real_run(out):
    options = QUICK | {"draws": 9000, "sampler": "rwmh", "workers": 2}
    flags = [f"--{key}={value}" for key, value in options.items() if key != "progress"]
    command = ["estimate", *write_files(out.parent), "--out", out, "--resume", *flags]
    path = checkpoint_of(out)

    def state():
        return path.exists() and read_checkpoint(path)[1].progress()[:2]

    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        before = state()
        run = launch(*command, environment={"DATARICH_CHECKPOINT_SECONDS": "0"}, process_group=0)
        try:
            wait_until(lambda before=before: (now := state()) and now[1] and now != before)
            workers = psutil.Process(run.pid).children(recursive=True)
            os.killpg(run.pid, number)
            _, err = run.communicate(timeout=60)
        finally:
            run.kill()
        assert len(workers) == 2
        wait_until(lambda workers=workers: all(map(is_gone, workers)), 30)
        if number != signal.SIGKILL:
            assert run.returncode == 128 + number
            assert "--resume" in err and "Traceback" not in err
    resumed = dr.estimate(*problem(), out=out, **AGAIN)
    assert same_draws(resumed, dr.estimate(*problem(), **options | {"workers": 1}))
    assert sorted(os.listdir(out.parent)) == ["data.csv", out.name, "small.mod", "small.toml"]
