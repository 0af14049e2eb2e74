"""Local workers, and a real Dask scheduler and workers that these tests start on loopback."""

import importlib
import os
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

import datarich as dr
from datarich.errors import DatarichWarning, EstimationError, ModelError, notify
from datarich.running import cluster, remote_calls
from datarich.running.run import Run
from tests.cli.problem import QUICK, is_gone, launch, problem, same_draws, wait_until, write_files

LONGER = QUICK | {"draws": 6000, "sampler": "rwmh", "workers": None}


@pytest.fixture(scope="module")
def fit():
    return dr.estimate(*problem(), **LONGER | {"workers": 1})


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """Two workers in a folder of their own, where they can import nothing of the tests."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(
            n_workers=0, scheduler_kwargs={"dashboard": False}, **local
        ) as hub,
        distributed.Client(hub, set_as_default=False) as client,
        ExitStack() as stack,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", hub.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address=127.0.0.1:0"]
        folder, workers = tmp_path_factory.mktemp("elsewhere"), []
        for name in "ab":
            arguments = [*command, f"--name={name}"]
            workers.append(subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(workers[-1].wait)
            stack.callback(workers[-1].kill)
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(client=client, hub=hub, workers=workers, folder=folder)


def listening(*processes):
    """The hosts of these processes' listening sockets, one for each socket."""
    sockets = (one for process in processes for one in process.net_connections())
    return [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]


def test_the_tests_cluster_listens_only_on_loopback(dask):
    alive = [psutil.Process(worker.pid) for worker in dask.workers if worker.poll() is None]
    assert set(listening(psutil.Process(), *alive)) == {"127.0.0.1"}


def test_the_manual_s_cluster_listens_only_on_loopback(tmp_path):
    distributed = pytest.importorskip("distributed")
    page = (Path(__file__).parents[2] / "docs/how-to/clusters.md").read_text(encoding="utf-8")
    scheduler, worker = re.findall(r"^ +(dask .*)", page, re.MULTILINE)
    # Commands that would open a port to the network are not even started.
    for line in (scheduler, worker):
        assert "--host 127.0.0.1 --dashboard-address 127.0.0.1:0" in line
    file = tmp_path / "scheduler.json"
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", *words]
            process = psutil.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        hub = start(*scheduler.split(), "--port=0", f"--scheduler-file={file}")
        wait_until(file.exists, 120)
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            nanny = start(*worker.replace("tcp://127.0.0.1:8786", client.scheduler.address).split())
            client.wait_for_workers(2, timeout=120)
            assert dr.parallel_map(abs, [-1, -2], client=client) == [1, 2]
        hosts = listening(hub, nanny, *nanny.children(recursive=True))
    # Two for the scheduler, and for each worker two and its nanny's.
    assert hosts == ["127.0.0.1"] * 8


def when_sampling(monkeypatch, act):
    """Call `act` once, in a thread, when the run takes in its first draws."""
    record, thread = Run.record, threading.Thread(target=act)

    def watched(run, *arguments):
        if run.progress().phase == "sampling" and thread.ident is None:
            thread.start()
        record(run, *arguments)

    monkeypatch.setattr(Run, "record", watched)
    return thread


def test_a_killed_local_worker_s_work_is_done_again(fit, monkeypatch):
    others = psutil.Process().children()

    def ours():
        return [child for child in psutil.Process().children() if child not in others]

    when_sampling(monkeypatch, lambda: [worker.kill() for worker in ours()])
    with pytest.warns(DatarichWarning, match="a worker was lost"):
        assert same_draws(dr.estimate(*problem(), **LONGER | {"workers": 2}), fit)
    assert not ours()


def test_work_that_kills_every_worker_is_given_up():
    with pytest.raises(EstimationError, match="3 workers in turn died"):
        dr.parallel_map(os._exit, [3, 3], workers=2)


def test_a_busy_worker_does_not_outlive_a_killed_parent(tmp_path):
    script = (
        "import time, datarich as dr\n"
        "dr.parallel_map(lambda x: (open(x, 'w'), time.sleep(999)), 'ab', workers=2)"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as parent:
        try:
            wait_until(lambda: len(os.listdir(tmp_path)) == 2)
            workers = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(is_gone, workers)), 30)


@pytest.fixture(params=["one", "two", "dask"])
def where(request):
    if request.param == "dask":
        return {"client": request.getfixturevalue("dask").client}
    return {"workers": {"one": 1, "two": 2}[request.param]}


def test_parallel_map_keeps_order_notices_and_errors(where):
    def slow_first(x):
        time.sleep(0.3 * (x == 0))
        notify(f"item {x}")
        if x < 0:
            raise ModelError("no negative items")
        return x * x, remote_calls.in_task()

    with pytest.warns(DatarichWarning, match="item 3"):
        assert dr.parallel_map(slow_first, range(4), **where) == [(x * x, True) for x in range(4)]
    with pytest.raises(ModelError, match="no negative"):
        dr.parallel_map(slow_first, [1, -1], **where)
    assert dr.parallel_map(slow_first, [], **where) == []


def test_whole_estimations_from_a_script_s_function(dask, tmp_path, monkeypatch):
    (tmp_path / "study_helper.py").write_text("def seed_of(x):\n    return 7 + x\n")
    (tmp_path / "study.py").write_text(
        "import datarich as dr, study_helper\n"
        "def replicate(both, options, x):\n"
        "    return dr.estimate(*both, **options | {'seed': study_helper.seed_of(x)})\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    function = partial(importlib.import_module("study").replicate, problem(), QUICK)
    fits = dr.parallel_map(function, [0, 1], client=dask.client)
    assert same_draws(fits[0], dr.estimate(*problem(), **QUICK))
    assert fits[1].settings.seed == 8


def test_the_command_on_a_scheduler(dask, tmp_path):
    flags = [f"--{key}={QUICK[key]}" for key in ("draws", "warmup", "chains", "seed")]
    flags += ["--scheduler", dask.hub.scheduler_address, "--out", tmp_path / "a.nc"]
    run = launch("estimate", *write_files(tmp_path), *flags)
    _, err = run.communicate(timeout=300)
    assert run.returncode == 0, err
    assert same_draws(dr.load_fit(tmp_path / "a.nc"), dr.estimate(*problem(), **QUICK))
    assert not os.listdir(dask.folder)


def test_a_cluster_worker_killed_in_mid_task(dask, fit, monkeypatch):
    def kill():
        victim = next(w for w in dask.hub.scheduler.workers.values() if w.name == "a")
        wait_until(lambda: victim.processing, 60)
        dask.workers[0].kill()

    thread = when_sampling(monkeypatch, kill)
    result = dr.estimate(*problem(), client=dask.client, **LONGER)
    assert dask.workers[0].poll() is not None and len(dask.client.nthreads()) == 1
    thread.join()
    assert same_draws(result, fit)


def test_no_scheduler_at_the_address(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held, pytest.raises(EstimationError, match="no scheduler answers"):
        held.bind(("127.0.0.1", 0))
        dr.parallel_map(abs, [1], scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
    with pytest.raises(EstimationError, match=r"running distributed\.Client"):
        dr.parallel_map(abs, [1], client=object())


def test_a_worker_with_another_version_refuses(monkeypatch):
    call = remote_calls.pack(abs, (-1,), {})
    monkeypatch.setattr(remote_calls, "__version__", "0.0")
    with pytest.raises(EstimationError, match="same version"):
        remote_calls.unpack(remote_calls.answer(call))
