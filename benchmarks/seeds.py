"""A command on several seeds: its time and memory, each fit's verdict, and how far the fits differ.

    python benchmarks/seeds.py --seeds 1 2 3 [--workbook US_CaseB.xls] -- run lehman
    python benchmarks/seeds.py --seeds 1 2 3 -- estimate MODEL.mod --data DATA.csv

Times are also counted in passes of statsmodels' filter over Case B, which is timed before and after
each run: the authors' Case B if the workbook is given, and otherwise the bundled one.
"""

import argparse
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import pandas as pd
from common import case_b, command, seconds_each, warm_up
from likelihood import statsmodels_filter, values_for
from threadpoolctl import threadpool_limits

import datarich as dr

CASE_A = Path(__file__).parents[1] / "tests" / "reference" / "case_a_posterior.csv"


def describe(fit: dr.Fit) -> str:
    """Summarise a fit's convergence and modes, and for Case A its distance from the reference."""
    table = fit.summary()
    verdict = fit.convergence
    masses = "/".join(f"{100 * mass:.0f}" for mass in fit.modes()["mass"] if mass >= 0.01)
    text = (
        f"{'converged' if verdict.converged else 'NOT CONVERGED'}, {fit.draws.shape[1]} draws, "
        f"R-hat {verdict.worst_rhat:.3f}, ESS {verdict.least_ess:.0f}, "
        f"tail {table['ess_tail'].min():.0f}, {verdict.divergences} divergences, modes {masses}%"
    )
    if fit.panel.name == "case_a":
        reference = pd.read_csv(CASE_A, index_col=0)
        gap = ((table["mean"] - reference["mean"]) / reference["sd"]).abs().max(skipna=False)
        flexible = (fit.draws[..., fit.posterior.names.index("theta_W")] < 0.7).mean()
        text += f"; within {gap:.2f} sd of the reference; theta_W < 0.7 in {flexible:.1%}"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", required=True)
    parser.add_argument("--workbook")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()
    posterior = dr.Posterior(dr.load_model("bgg_gk"), case_b(options.workbook))
    warm_up(posterior.model, posterior.panel)
    peer = statsmodels_filter(posterior, values_for(posterior))

    def one_pass() -> float:
        with threadpool_limits(1):
            return seconds_each({"peer": peer})["peer"]

    summaries = defaultdict(list)
    for seed in options.seeds:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder)
            if options.command[0] == "estimate":
                out /= "fit.nc"
            unit = one_pass()
            seconds, peak = command(*options.command, f"--seed={seed}", f"--out={out}")
            unit = min(unit, one_pass())
            print(
                f"seed {seed}: {seconds:.1f} s, or {seconds / unit:,.0f} passes of "
                f"{1000 * unit:.2f} ms; {peak}"
            )
            for path in sorted(Path(folder).glob("*.nc")):
                fit = dr.load_fit(path)
                summaries[path.stem].append(fit.summary())
                print(f"  {path.stem}: {describe(fit)}", flush=True)
    for name, tables in summaries.items():
        by_parameter = pd.concat(tables).groupby(level=0)
        means = by_parameter["mean"]
        gaps = (means.max() - means.min()) / by_parameter["sd"].mean()
        print(f"{name}: two seeds' means differ by at most {gaps.max():.2f} sd ({gaps.idxmax()})")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main()
