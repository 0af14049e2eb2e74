"""Kill runs at random moments, resume them, and compare their draws with an unbroken run's.

    python benchmarks/kills.py [--kills 20] [--signal KILL|INT] [--seed 0]

Each trial starts `datarich estimate` afresh, signals it once, and resumes it with another number of
workers. The moment is uniform over the time from an unbroken run's first checkpoint to its end.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))

import datarich as dr
from datarich.storage.checkpoint import checkpoint_of, read_checkpoint
from tests.cli.problem import is_gone, launch, same_draws, wait_until, write_files

SETTINGS = ["--draws=150", "--warmup=150", "--chains=4", "--seed=1"]


def start(out: Path, workers: int) -> subprocess.Popen[str]:
    return launch(
        *("estimate", *write_files(out.parent), "--out", out, "--resume", *SETTINGS),
        f"--workers={workers}",
        environment={"DATARICH_CHECKPOINT_SECONDS": "0"},
    )


def finish(run: subprocess.Popen[str]) -> None:
    _, err = run.communicate()
    if run.returncode:
        sys.exit(err)


def trial(out: Path, delay: float, number: int, workers: int) -> str | None:
    """Send a run the signal `number` after `delay` seconds, and resume it.

    Return where it stopped, or None if it ended first.
    """
    run = start(out, workers)
    checkpoint = checkpoint_of(out)
    wait_until(checkpoint.exists)
    children = psutil.Process(run.pid).children(recursive=True)
    time.sleep(delay)
    run.send_signal(number)
    sent = time.monotonic()
    _, err = run.communicate()
    wait_until(lambda: all(map(is_gone, children)), 10)
    seconds = time.monotonic() - sent
    if not checkpoint.exists():
        return None
    if "Traceback" in err:
        sys.exit(err)
    _, stopped, _ = read_checkpoint(checkpoint)
    progress = stopped.progress()
    finish(start(out, 2 if workers == 1 else 1))
    return (
        f"{progress.phase} {progress.done}/{progress.total}, {workers} worker(s), "
        f"all gone in {seconds:.2f} s"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--signal", choices=["KILL", "INT"], default="KILL")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    number = signal.Signals[f"SIG{options.signal}"]
    # A shell's background job ignores Ctrl-C, and the runs would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "fit.nc"
        run = start(out, 2)
        wait_until(lambda: checkpoint_of(out).exists() or run.poll() is not None)
        began = time.monotonic()
        finish(run)
        length = time.monotonic() - began
        unbroken = dr.load_fit(out)
        same: list[bool] = []
        while len(same) < options.kills:
            os.remove(out)
            delay = rng.uniform(0, length)
            if place := trial(out, delay, number, 1 + len(same) % 2):
                same.append(same_draws(dr.load_fit(out), unbroken))
                verdict = "identical" if same[-1] else "DIFFERENT"
                print(f"{len(same):2}  at {delay:5.2f} s  {verdict}  {place}", flush=True)
    print(f"{sum(same)} of {len(same)} resumed to identical draws.")
    sys.exit(not all(same))


if __name__ == "__main__":
    main()
