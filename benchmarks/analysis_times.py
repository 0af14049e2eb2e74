"""Time each result of `datarich.analysis` on a saved fit, in processor seconds.

python benchmarks/analysis_times.py FIT.nc [CANDIDATES]
"""

import argparse
import math
import time
from collections.abc import Callable

import datarich as dr
from datarich import analysis


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fit")
    parser.add_argument("candidates", nargs="?")
    options = parser.parse_args()
    fit = dr.load_fit(options.fit)
    # The first call also solves the model at each draw, which the others then share.
    calls: dict[str, Callable[[], object]] = {
        "smoothed_variables": lambda: analysis.smoothed_variables(fit),
        "impulse_responses": lambda: analysis.impulse_responses(fit),
        "moments, HP-filtered": lambda: analysis.moments(fit, hp=1600),
        "variance_decomposition": lambda: analysis.variance_decomposition(fit, [4, math.inf]),
        "historical_decomposition": lambda: analysis.historical_decomposition(fit),
        "measurement_errors": lambda: analysis.measurement_errors(fit),
        "error_tests": lambda: analysis.error_tests(fit),
        "forecast": lambda: analysis.forecast(fit),
        "marginal_likelihood": lambda: analysis.marginal_likelihood(fit),
        "check": lambda: dr.check(fit.model, fit.panel),
        "check, cheap": lambda: dr.check(fit.model, fit.panel, cheap=True),
    }
    if options.candidates:
        calls["screen"] = lambda: analysis.screen(fit, options.candidates)
    print(f"{len(fit.panel.series)} series, {len(fit.states.chain)} state draws")
    for name, call in calls.items():
        start = time.process_time()
        call()
        print(f"{name:26} {time.process_time() - start:5.2f} s")


if __name__ == "__main__":
    main()
