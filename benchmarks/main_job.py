"""The main job as a user meets it: compiling, starting, converging, and its memory.

python benchmarks/main_job.py [US_CaseB.xls]
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil


def run(*arguments: str, cache: str) -> tuple[float, float, str]:
    """Wall seconds, the peak megabytes of the command and its workers together, and its output."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(
            [sys.executable, "-m", "datarich", *arguments],
            env=os.environ | {"DATARICH_CACHE": cache},
            stdout=output,
            stderr=subprocess.STDOUT,
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                process.wait(0.2)
        seconds = time.perf_counter() - start
        output.seek(0)
        return seconds, peak / 1e6, output.read()


with tempfile.TemporaryDirectory() as folder:
    print(f"--help: {run('--help', cache=folder)[0]:.2f} s")
    least = "estimate", "bgg_gk", "case_b", "--draws=1", "--warmup=0", "--overwrite"
    cold, warm = (run(*least, f"--out={folder}/least.nc", cache=folder) for _ in range(2))
    print(f"compiling: {cold[0] - warm[0]:.0f} s, {cold[1]:.0f} MB")
    print(f"start-up, the search for modes and one draw: {warm[0]:.1f} s")
    jobs = {"run lehman": ["run", "lehman"], "case_c": ["run", "lehman", "--cases=c"]}
    if sys.argv[1:]:
        jobs["run lehman --data"] = ["run", "lehman", "--data", sys.argv[1]]
    for number, (name, arguments) in enumerate(jobs.items()):
        seconds, peak, text = run(*arguments, f"--out={folder}/{number}", cache=folder)
        print(f"{name}: {seconds:.0f} s, {peak:.0f} MB", flush=True)
        print(*(f"  {line}" for line in text.splitlines() if line.startswith("Case ")), sep="\n")
