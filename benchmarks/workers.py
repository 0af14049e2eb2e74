"""Four chains of the bundled Case B on one worker and on two, in wall time with start-up.

python benchmarks/workers.py
"""

import time

import numpy as np
from common import warm_up

import datarich as dr

model, panel = dr.load_model("bgg_gk"), dr.load_panel("case_b")
warm_up(model, panel)
seconds, draws = [], []
for workers in (1, 2):
    start = time.perf_counter()
    draws.append(
        dr.estimate(model, panel, draws=1000, seed=1, workers=workers, progress=False).draws
    )
    seconds.append(time.perf_counter() - start)
print(f"one worker {seconds[0]:.1f} s, two {seconds[1]:.1f} s: {seconds[0] / seconds[1]:.2f} times")
print("identical draws:", np.array_equal(draws[0], draws[1]))
