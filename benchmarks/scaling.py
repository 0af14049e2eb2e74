"""How a θ step and a whole sweep grow with the number of information series and of periods.

python benchmarks/scaling.py
"""

import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import seconds_each
from threadpoolctl import threadpool_limits

import datarich as dr
from datarich.sampling.sampler_search import SamplerSearch
from datarich.sampling.sweep import sweeper_for
from datarich.sampling.tuning import first_tuning


def steps(count: int, periods: int) -> tuple[Callable[[], object], Callable[[], object], float]:
    """A NUTS gradient; a sweep with the random walk, whose work is fixed; and their megabytes."""
    rng = np.random.default_rng(0)
    series = {
        name: {"concept": s.concepts[0]} for name, s in dr.load_panel("case_a").series.items()
    }
    series |= {f"x{i}": {"errors": "independent"} for i in range(count)}
    index = pd.period_range("1750Q1", periods=periods, freq="Q")
    frame = pd.DataFrame(rng.standard_normal((periods, len(series))), index, list(series))
    posterior = dr.Posterior(dr.load_model("bgg_gk"), dr.Panel.from_frame(frame, series))

    def prepare() -> tuple[Callable[[], object], Callable[[], object]]:
        sweeper = sweeper_for(posterior, "rwmh")
        centre = SamplerSearch(posterior, sweeper).centre()
        state = sweeper.draw_series(sweeper.first_state(centre), rng)
        size, step = len(sweeper.block), np.array([0.01])
        tuning = first_tuning(
            sweeper.block, np.zeros((1, size)), np.eye(size)[None], np.zeros(1), 0
        )
        target = sweeper_for(posterior, "nuts").target(state)
        return (
            lambda: target.with_gradient(target.position),
            lambda: sweeper.sweep(state, tuning, step, rng),
        )

    gradient, sweep = prepare()
    sweep()
    tracemalloc.start()
    prepare()[1]()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return gradient, sweep, peak


def table(title: str, sizes: list[tuple[int, int]]) -> None:
    made = [steps(*size) for size in sizes]
    calls = {f"{j}.0": parts[0] for j, parts in enumerate(made)}
    times = seconds_each(calls | {f"{j}.1": parts[1] for j, parts in enumerate(made)}, 8)
    print(f"\n{title}\nseries periods    θ step (ms)     sweep (ms)    memory (MB)")
    for j, (count, periods) in enumerate(sizes):
        now = 1000 * times[f"{j}.0"], 1000 * times[f"{j}.1"], made[j][2]
        first = 1000 * times["0.0"], 1000 * times["0.1"], made[0][2]
        cells = "".join(f"{a:8.2f} ×{a / b:5.2f}" for a, b in zip(now, first, strict=True))
        print(f"{count:6} {periods:7}{cells}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        table("More series", [(count, 100) for count in (100, 250, 500, 1000, 2000)])
        table("More periods", [(100, periods) for periods in (100, 250, 500, 1000)])
