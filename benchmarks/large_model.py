"""The likelihood of a published estimation, and its gradient, against Dynare's.

    python benchmarks/large_model.py MODEL.mod [DATA] [--dynare-copy PORTED.mod]

Dynare on Octave RUNS the file's MATLAB code, in a copy of its folder's parent: use only files that
you trust. `--dynare-copy` is for a file that it can only run after changes.

MODEL.mod must have the option `mode_file`, which both sides ignore.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
import warnings
from itertools import cycle
from pathlib import Path

import numpy as np
from common import seconds_each
from threadpoolctl import threadpool_limits

import datarich as dr

# In the working folder, this takes the place of Dynare's own estimation.
TIMING = """function dynare_estimation_1(names, folder)
global M_ options_ oo_ estim_params_ bayestopt_
options_.mode_file = ''; options_.plot_priors = 0;
[data, info, x, ~, M_, options_, oo_, estim_params_, b, bounds] = ...
  dynare_estimation_init(names, folder, [], M_, options_, oo_, estim_params_, bayestopt_);
M_ = set_all_parameters(x, estim_params_, M_);
whole = Inf; steady = Inf;
for j = 1:7
  start = cputime;
  f = dsge_likelihood(x, data, info, options_, M_, estim_params_, b, bounds, oo_);
  whole = min(whole, cputime - start); start = cputime;
  evaluate_steady_state(oo_.steady_state, M_, options_, oo_, true);
  steady = min(steady, cputime - start);
end
prior = priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
printf('RESULT %.10f %.6f %.6f\\n', -f - prior, whole, steady); exit(0);
end
"""


def dynare(path: Path) -> list[float]:
    """Run Dynare at the starting values of estimated_params.

    Return its log-likelihood, the seconds that this takes, and the seconds of the steady state
    alone.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(path.parents[1], Path(scratch) / "copy")) / path.parent.name
        (folder / "dynare_estimation_1.m").write_text(TIMING)
        script = f"addpath /usr/lib/dynare/matlab; dynare {path.name} nograph nolog"
        done = subprocess.run(
            ["octave-cli", "--eval", script], cwd=folder, capture_output=True, encoding="latin-1"
        )
    if not (found := re.search(r"RESULT (.*)", done.stdout)):
        raise SystemExit(f"Dynare did not run: {done.stderr.strip()[-600:]}")
    return [float(x) for x in found[1].split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("data", nargs="?")
    parser.add_argument("--dynare-copy", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    model = dr.load_model(arguments.model, ignore=["mode_file"])
    posterior = dr.Posterior(model, dr.varobs_panel(model, arguments.data))
    x = np.array(list(posterior.initial_values.values()))
    # Two points in turn, so that nothing is remembered from the last call.
    points = cycle([x, x * (1 - 1e-9)])
    ours, gradient = seconds_each(
        {
            "value": lambda: posterior.log_likelihood(next(points)),
            "score": lambda: posterior.score(next(points)),
        }
    ).values()
    value, whole, steady = dynare((arguments.dynare_copy or arguments.model).absolute())
    print(f"log-likelihood less Dynare's: {posterior.log_likelihood(x) - value:.1e}")
    for name, seconds in {
        "datarich": ours,
        "datarich, with the gradient": gradient,
        "Dynare": whole,
        "Dynare, less its steady state": whole - steady,
    }.items():
        print(f"{name:32}{1000 * seconds:9.1f} ms {seconds / ours:7.1f} likelihoods")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
