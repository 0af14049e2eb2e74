"""The worst effective sample size per CPU second: NUTS against the paper's random walk.

    python benchmarks/samplers.py [US_CaseB.xls]

The random walk takes about a quarter of an hour.
"""

import sys
import time

from common import case_b, warm_up

import datarich as dr
from datarich.sampling import choose_settings
from datarich.sampling.convergence import summarise
from datarich.sampling.driver import advance
from datarich.sampling.run import Run, new_run
from datarich.sampling.workers import local_pool


def rates(posterior: dr.Posterior, sampler: str, draws: int) -> tuple[float, float]:
    """After warm-up; and with the search for modes and the warm-up counted."""
    start, clock = time.process_time(), {}

    def note(run: Run) -> None:
        clock[run.progress().phase] = time.process_time() - start

    with local_pool(1) as pool:
        sample = advance(
            posterior, new_run(choose_settings(sampler, draws=draws, seed=1)), pool, note
        )
    table, sampling = summarise(sample), clock["sampling"] - clock["warming up"]
    print(
        f"{sampler}: 4 × {draws:,} draws in {sampling:.0f} s, after {clock['warming up']:.0f} s. "
        f"Least ESS {table.ess.min():.0f} ({table.ess.idxmin()}), R-hat {table.rhat.max():.3f}",
        flush=True,
    )
    return table.ess.min() / sampling, table.ess.min() / clock["sampling"]


if __name__ == "__main__":
    posterior = dr.Posterior(dr.load_model("bgg_gk"), case_b(next(iter(sys.argv[1:]), None)))
    warm_up(posterior.model, posterior.panel)
    nuts, walk = rates(posterior, "nuts", 2_000), rates(posterior, "rwmh", 60_000)
    for name, ours, theirs in zip(("after warm-up", "with warm-up"), nuts, walk, strict=True):
        print(f"{name}: {ours:.2f} against {theirs:.3f} a second, {ours / theirs:.0f} times")
