"""How a θ step and a whole sweep grow with the number of information series and of periods.

python benchmarks/scaling.py
"""

import tracemalloc
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import seconds_each
from threadpoolctl import threadpool_limits

import datarich as dr
from datarich.sampling.sampler_search import SamplerSearch
from datarich.sampling.sweep import sweeper_for
from datarich.sampling.tuning import first_tuning


class Steps(NamedTuple):
    gradient: Callable[[], object]  # evaluates one gradient, as NUTS does
    sweep: Callable[[], object]
    megabytes: float  # the peak, in setting up a sweep and making it


def steps(count: int, periods: int) -> Steps:
    """Set up a sampler on `count` information series and `periods` quarters.

    The sweep uses the random walk, whose work is fixed.
    """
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
        size = len(sweeper.block)
        step = np.array([0.01])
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
    _, traced_sweep = prepare()
    traced_sweep()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Steps(gradient, sweep, peak / 1e6)


def table(title: str, sizes: list[tuple[int, int]]) -> None:
    """Print the costs at each (series, periods) of `sizes`, and their ratios to the first's."""
    made = [steps(*size) for size in sizes]
    calls = {f"gradient {j}": one.gradient for j, one in enumerate(made)}
    calls |= {f"sweep {j}": one.sweep for j, one in enumerate(made)}
    times = seconds_each(calls, rounds=8)
    costs = [
        (1000 * times[f"gradient {j}"], 1000 * times[f"sweep {j}"], one.megabytes)
        for j, one in enumerate(made)
    ]
    print(f"\n{title}\nseries periods    θ step (ms)     sweep (ms)    memory (MB)")
    for (count, periods), own in zip(sizes, costs, strict=True):
        cells = "".join(f"{a:8.2f} ×{a / b:5.2f}" for a, b in zip(own, costs[0], strict=True))
        print(f"{count:6} {periods:7}{cells}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        table("More series", [(count, 100) for count in (100, 250, 500, 1000, 2000)])
        table("More periods", [(100, periods) for periods in (100, 250, 500, 1000)])
