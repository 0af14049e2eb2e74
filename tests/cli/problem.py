"""A problem that estimates in a second, as objects and as files; and ways to run commands on it."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil

import datarich as dr
from datarich.model import parse_model

MODEL = """
var y pi;
varexo e u;
parameters rho kappa beta;
rho = 0.7; kappa = 0.3; beta = 0.9;
model(linear);
y = rho*y(-1) + e;
pi = beta*pi(+1) + kappa*y + u;
end;
shocks; var e; stderr 1; var u; stderr 0.5; end;
estimated_params;
rho, beta_pdf, 0.6, 0.15;
kappa, gamma_pdf, 0.3, 0.1;
stderr e, inv_gamma_pdf, 1, 0.3;
end;
varobs y pi;
"""
PANEL = """
data = "data.csv"
[series.y]
concept = "y"
error_ar = 0
[series.pi]
concept = "pi"
error_sd = 0
[series.y2]
concept = "y"
"""
SERIES = {
    "y": {"concept": "y", "error_ar": 0},
    "pi": {"concept": "pi", "error_sd": 0},
    "y2": {"concept": "y"},
}
QUICK = {"draws": 20, "warmup": 30, "chains": 2, "seed": 7, "workers": 1, "progress": False}


def frame(periods=40):
    rng = np.random.default_rng(3)
    y = np.zeros(periods)
    for t in range(1, periods):
        y[t] = 0.7 * y[t - 1] + rng.standard_normal()
    noise = rng.standard_normal((3, periods))
    columns = {"y": y + 0.4 * noise[0], "pi": 0.8 * y + 0.5 * noise[1], "y2": 2 * y + noise[2]}
    return pd.DataFrame(columns, pd.period_range("1990Q1", periods=periods, freq="Q")).round(6)


def problem():
    return parse_model(MODEL, "small"), dr.Panel.from_frame(frame(), SERIES, name="small")


def write_files(folder):
    """Write small.mod, small.toml and data.csv, and return the first two."""
    (folder / "small.mod").write_text(MODEL)
    (folder / "small.toml").write_text(PANEL)
    frame().to_csv(folder / "data.csv", index_label="date")
    return folder / "small.mod", folder / "small.toml"


def same_draws(one, other):
    pairs = [(one.draws, other.draws), *zip(one.states, other.states, strict=True)]
    pairs += [(one.stats[name], other.stats[name]) for name in {*one.stats, *other.stats}]
    return all(a.dtype == b.dtype and np.array_equal(a, b) for a, b in pairs)


def launch(*arguments, environment=None, **options):
    """Start a command as a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    if os.name == "posix":
        # A shell's background job ignores Ctrl-C, and the command would inherit that.
        options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    command = [sys.executable, "-m", "datarich", *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | (environment or {}), text=True, **options)


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
