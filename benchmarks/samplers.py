"""How long each sampler takes to converge: NUTS against the random walk.

    python benchmarks/samplers.py [SEED]

Each gets the bundled Case B and its default settings, in one process. An ESS from chains that have
not converged means little, so such a run gives only a bound on the ratio.
"""

import sys
import time

from common import case_b, warm_up

import datarich as dr

model = dr.load_model("bgg_gk")
panel = case_b(None)
warm_up(model, panel)
seed = int(sys.argv[1]) if sys.argv[1:] else 1
seconds, converged = {}, {}
for sampler in ("nuts", "rwmh"):
    start = time.process_time()
    fit = dr.estimate(model, panel, sampler=sampler, seed=seed, workers=1, progress=False)
    seconds[sampler] = time.process_time() - start
    converged[sampler] = fit.convergence.converged
    print(f"{sampler}, {seconds[sampler]:.0f} CPU seconds. {fit.convergence}", flush=True)
if converged["nuts"]:
    bound = "" if converged["rwmh"] else "more than "
    print(f"The random walk takes {bound}{seconds['rwmh'] / seconds['nuts']:.1f} times as long.")
