"""What the benchmarks share: timers, the panel of Case B, and Dynare's likelihood."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

import datarich as dr


def seconds_each(calls: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Return the least CPU time of each call. The calls take turns, so noise hits all alike."""
    repeats = {}
    best = dict.fromkeys(calls, float("inf"))
    for name, call in calls.items():
        call()
        start = time.perf_counter()
        call()
        repeats[name] = max(1, round(0.05 / (time.perf_counter() - start)))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.process_time()
            for _ in range(repeats[name]):
                call()
            best[name] = min(best[name], (time.process_time() - start) / repeats[name])
    return best


def command(*arguments: str, cache: str | None = None) -> tuple[float, str]:
    """Run a datarich command. Return its wall seconds, and its peak memory as text.

    The memory is that of the command and its workers together. On Linux it is also given as the
    proportional set size (PSS), which counts shared pages once.
    """
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        peak_rss = peak_pss = 0
        pss_due = 0.0
        start = time.perf_counter()
        process = psutil.Popen(
            [sys.executable, "-m", "datarich", *arguments],
            env=os.environ | ({"DATARICH_CACHE": cache} if cache else {}),
            stdout=output,
            stderr=subprocess.STDOUT,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak_rss = max(peak_rss, sum(member.memory_info().rss for member in family))
                # The PSS is slow to read, so it is read once a second.
                if sys.platform == "linux" and time.perf_counter() > pss_due:
                    pss = sum(member.memory_full_info().pss for member in family)
                    peak_pss = max(peak_pss, pss)
                    pss_due = time.perf_counter() + 1
                process.wait(0.2)
        seconds = time.perf_counter() - start
        output.seek(0)
        if process.returncode:
            sys.exit(output.read())
        memory = f"{peak_rss / 1e6:.0f} MB"
        if peak_pss:
            memory += f" ({peak_pss / 1e6:.0f} as PSS)"
        return seconds, memory


def warm_up(model: dr.Model, panel: dr.Panel) -> None:
    """Compile or load the kernels, so that this is not timed."""
    with warnings.catch_warnings(action="ignore"):
        dr.estimate(model, panel, draws=1, warmup=0, workers=1, progress=False)


def case_b(workbook: str | None) -> dr.Panel:
    """Load the authors' Case B if their workbook is given, and otherwise the bundled one."""
    return dr.load_panel("authors_b", data=workbook) if workbook else dr.load_panel("case_b")


_DYNARE_SCRIPT = """
for folder = {'/usr/lib/dynare/matlab', getenv('DYNARE_MATLAB')}
  if exist(folder{1}, 'dir'), addpath(folder{1}); end
end
dynare peer noclearall nolog
x = set_prior(estim_params_, M_, options_); bounds = prior_bounds(bayestopt_, 0);
options_.qz_criterium = 1 - 1e-6;
at = @(o) dsge_likelihood(x, dataset_, dataset_info, o, M_, estim_params_, bayestopt_, bounds, oo_);
exact = options_; exact.riccati_tol = 0;
prior = priordens(x, bayestopt_.pshape, bayestopt_.p6, bayestopt_.p7, bayestopt_.p3, bayestopt_.p4);
best = Inf;
for j = 1:20, start = cputime; at(options_); best = min(best, cputime - start); end
printf('RESULT %.10f %.6f\\n', -at(exact) - prior, best);
"""


def dynare_likelihood(
    text: str, data: pd.DataFrame, presample: int = 0
) -> tuple[float, float] | None:
    """Return Dynare's log-likelihood at the starting values, and the seconds that it takes.

    `text` is a model file with varobs and estimated_params, and no estimation command. The result
    is None if Dynare is not installed, or fails.
    """
    if not shutil.which("octave-cli"):
        return None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        columns = (f"{c} = [{';'.join(map(repr, data[c].tolist()))}];" for c in data)
        (folder / "peer_data.m").write_text("\n".join(columns).replace("nan", "NaN"))
        options = f"datafile=peer_data, presample={presample}, mode_compute=0, mh_replic=0"
        (folder / "peer.mod").write_text(
            f"{text}\nestimation({options}, plot_priors=0, nograph);\n"
        )
        (folder / "timing.m").write_text(_DYNARE_SCRIPT)
        done = subprocess.run(
            ["octave-cli", "timing.m"], cwd=folder, capture_output=True, text=True
        )
    if found := re.search(r"RESULT (\S+) (\S+)", done.stdout):
        return float(found[1]), float(found[2])
    print(f"Dynare did not run: {done.stderr.strip()[-400:]}")
    return None
