"""Smets and Wouters (2007): the likelihood beside Dynare's.

python benchmarks/smets_wouters.py Smets_Wouters_2007.mod smets_wouters_2007.csv
"""

import re
import sys

from common import dynare_likelihood, seconds_each
from threadpoolctl import threadpool_limits

import datarich as dr

model = dr.load_model(sys.argv[1])
panel = dr.varobs_panel(model, sys.argv[2])
posterior = dr.Posterior(model, panel)
x = [model.initial_values[name] for name in posterior.names]
with threadpool_limits(1):
    value = posterior.log_likelihood(x)
    times = seconds_each(
        {"value": lambda: posterior.log_likelihood(x), "score": lambda: posterior.score(x)}
    )
print(f"datarich: {value:.8f} in {1000 * times['value']:.3f} ms")
print(f"          with its gradient, {1000 * times['score']:.3f} ms")

text = re.split(r"^\s*estimation\s*\(", model.text, flags=re.MULTILINE)[0]
if dynare := dynare_likelihood(text, panel.data, panel.presample):
    theirs, seconds = dynare
    ratio = seconds / times["value"]
    print(f"Dynare:   {theirs:.8f} in {1000 * seconds:.1f} ms, {ratio:.0f} times as long")
