"""Compare steady states and impulse responses with Dynare's, on folders of .mod files.

    python benchmarks/dynare_corpus.py FOLDER [FOLDER ...] [--cache DIR]

Needs Dynare on Octave, which RUNS each file's MATLAB code: use it only on files you trust.
Dynare reads a copy of the file, unedited, and is stopped at its first stoch_simul or estimation
to solve at first order. On both sides, a shock with no variance gets a standard deviation of 0.01.
"""

import argparse
import hashlib
import json
import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import datarich as dr

HORIZONS = 20
TOLERANCE = 1e-6
# Dynare's own numerical steady state stops at residuals of 6e-6, so it is asked for more.
DUMP = """function datarich_dump()
global M_ options_ oo_ estim_params_
if isstruct(estim_params_) && isfield(estim_params_, 'param_vals')
  rows = estim_params_.param_vals;
  for k = 1:size(rows, 1)
    if isnan(M_.params(rows(k, 1)))
      M_.params(rows(k, 1)) = merge(isnan(rows(k, 2)), rows(k, 6), rows(k, 2));
    end
  end
end
options_.order = 1; options_.k_order_solver = false; options_.qz_criterium = 1 + 1e-6;
oo_.dr = set_state_space(oo_.dr, M_, options_);
usual = options_.solve_tolf;
if ~options_.steadystate_flag, options_.solve_tolf = 1e-11; end
[dr, info, M_, oo_] = resol(0, M_, options_, oo_);
options_.solve_tolf = usual;
if info(1), [dr, info, M_, oo_] = resol(0, M_, options_, oo_); end
if info(1), error(get_error_message(info, options_)); end
n = M_.orig_endo_nbr; S = M_.Sigma_e;
still = diag(S) == 0;
factor = chol(S + diag(1e-4 * still))';
states = M_.nstatic + (1:M_.nspred);
y = dr.ghu * factor; responses = [];
for h = 1:HORIZONS
  responses = [responses; reshape(y(dr.inv_order_var(1:n), :), [], 1)];
  y = dr.ghx * y(states, :);
end
steady = dr.ys(1:n);
file = fopen('datarich_dump.txt', 'w');
fprintf(file, '%s ', M_.endo_names{1:n}); fprintf(file, '\\n');
fprintf(file, '%.17g ', steady); fprintf(file, '\\n');
fprintf(file, '%.17g ', responses); fprintf(file, '\\n');
fprintf(file, '%s ', M_.exo_names{still}); fprintf(file, '\\n');
fclose(file); exit(0);
end
""".replace("HORIZONS", str(HORIZONS))


def run_dynare(path: Path, dynare: str, seconds: float) -> dict:
    """Return Dynare's steady state and impulse responses for a file, or its error.

    Under "still" are the shocks to which the file gives no variance.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(path.parent, Path(scratch) / "model"))
        (folder / "datarich_dump.m").write_text(DUMP)
        # Files in the working folder take the place of Dynare's own.
        for name in ("stoch_simul", "dynare_estimation", "perfect_foresight_setup"):
            stop = f"function varargout = {name}(varargin)\ndatarich_dump();\nend\n"
            (folder / f"{name}.m").write_text(stop)
        for name in ("dynare_identification", "dynare_sensitivity"):
            skip = f"function varargout = {name}(varargin)\nvarargout = cell(1, nargout);\nend\n"
            (folder / f"{name}.m").write_text(skip)
        script = f"addpath {dynare}; dynare {path.name} nograph nolog; datarich_dump();"
        try:
            done = subprocess.run(
                ["octave-cli", "--no-history", "--eval", script],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                encoding="latin-1",
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            return {"error": "timed out"}
        if not (folder / "datarich_dump.txt").exists():
            lines = (done.stdout + done.stderr).splitlines()
            return {"error": next((x for x in lines if x.lower().startswith("error")), "failed")}
        lines = (folder / "datarich_dump.txt").read_text().splitlines()
        keys = ("variables", "steady", "responses", "still")
        return {key: line.split() for key, line in zip(keys, lines, strict=True)}


def compare(path: Path, theirs: dict) -> tuple[str, str]:
    """Solve a file, and compare with Dynare's results. Return a verdict and its detail."""
    try:
        model = dr.load_model(path)
        # An estimated shock that the file never calibrates has its starting value on our side.
        open_sizes = {*model.priors, *model.without_prior}
        sizes = (f"stderr_{shock}" for shock in theirs.get("still", ()))
        still = [name for name in sizes if name in open_sizes or model.parameters[name] == 0]
        solution = model.with_parameters(dict.fromkeys(still, 0.01)).solve()
    except dr.DatarichError as error:
        verdict = "both refuse" if "error" in theirs else "refused"
        return verdict, str(error).splitlines()[0]
    if "error" in theirs:
        return "only Dynare fails", theirs["error"]
    names = [name for name in theirs["variables"] if name in model.variables]
    chosen = [theirs["variables"].index(name) for name in names]
    steady = np.array(theirs["steady"], dtype=float)[chosen]
    responses = np.array(theirs["responses"], dtype=float)
    responses = responses.reshape(HORIZONS, -1, len(theirs["variables"]))[:, :, chosen]
    ours = solution.irf(HORIZONS).sel(variable=names).transpose("horizon", ...).to_numpy()
    steady_gap = np.abs(solution.steady_state[names] - steady) / np.maximum(np.abs(steady), 1)
    # Each gap is relative to that shock's largest response.
    peaks = np.abs(responses).max(axis=(0, 2), keepdims=True, initial=1e-12)
    gaps = steady_gap.max(), (np.abs(ours - responses) / peaks).max(initial=0)
    detail = f"{len(names)} variables, steady state {gaps[0]:.0e}, responses {gaps[1]:.0e}"
    return "match" if all(gap <= TOLERANCE for gap in gaps) else "DIFFERENT", detail


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--cache", type=Path, help="keep Dynare's results here between runs")
    parser.add_argument("--dynare", default="/usr/lib/dynare/matlab", help="its matlab folder")
    parser.add_argument("--timeout", type=float, default=90, help="seconds for Dynare, per file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    counts: Counter[str] = Counter()
    for path in sorted(path for folder in arguments.folders for path in folder.rglob("*.mod")):
        digest = hashlib.sha256(path.read_bytes() + DUMP.encode()).hexdigest()[:12]
        kept = arguments.cache / f"{path.stem}-{digest}.json" if arguments.cache else None
        if kept and kept.exists():
            theirs = json.loads(kept.read_text())
        else:
            theirs = run_dynare(path, arguments.dynare, arguments.timeout)
            if kept:
                kept.parent.mkdir(parents=True, exist_ok=True)
                kept.write_text(json.dumps(theirs))
        verdict, detail = compare(path, theirs)
        counts[verdict] += 1
        print(f"{verdict:18}{path.name:45}{detail}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in counts.most_common()))


if __name__ == "__main__":
    main()
