"""How often a correlation of 0.7 between two errors is found, after estimation.

Each of ten panels of the `measurement_error` study is searched by `error_tests` at the true
parameters and on a fit, and is estimated again with the pair in an `error_group`.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import datarich as dr
from datarich import analysis
from datarich.bundled import bundled_folder
from datarich.errors import DatarichWarning

sys.path.append(str(bundled_folder("experiments")))
import measurement_error as study

PAIRS = {
    "an anchor and its own sensor": ("y", "y2"),
    "two sensors of one concept": ("y2", "y3"),
    "sensors of two concepts": ("y2", "pi2"),
}


def panel_of(data: pd.DataFrame, pair: tuple[str, ...] = ()) -> dr.Panel:
    """Make the study's panel, with the series of `pair` in one error group."""
    series = {
        name: {"concept": concept, "error_group": "pair" if name in pair else False}
        for name, (concept, _, _) in study.NOISY.items()
    }
    return dr.Panel.from_frame(data, series | {"r": {"concept": "r", "error_sd": 0}})


def trial(job: tuple[str, int]) -> dict[str, object]:
    """Simulate a panel for a pair's label and a seed, and record what finds the correlation."""
    warnings.simplefilter("ignore", DatarichWarning)
    label, seed = job
    model = dr.parse_model(study.MODEL)
    pair = PAIRS[label]
    truth = study.true_errors()
    name = "error_corr[{},{}]".format(*pair)
    blank = study.simulate(model, np.random.default_rng(0))
    posterior = dr.Posterior(model, panel_of(blank.data, pair))
    data = analysis.simulate_panel(posterior, truth | {name: 0.7}, seed=seed).data
    plain, grouped = (dr.estimate(model, panel_of(data, x), seed=seed) for x in ((), pair))
    known, estimated = (
        analysis.error_tests(source).pairs.loc[pair, "flagged"]
        for source in (analysis.at(plain.posterior, truth), plain)
    )
    low, high = grouped.summary().loc[name, ["q05", "q95"]]
    evidence = grouped.marginal_likelihood().renormalised - plain.marginal_likelihood().renormalised
    return {
        "pair": label,
        "converged": plain.convergence.converged and grouped.convergence.converged,
        "tests, true values": known,
        "tests, a fit": estimated,
        "group: above 0": low > 0,
        "group: covers": low < 0.7 < high,
        "Bayes factor over 3": evidence > np.log(3),
    }


if __name__ == "__main__":
    rows = pd.DataFrame(dr.parallel_map(trial, [(x, seed) for x in PAIRS for seed in range(10)]))
    print(rows[rows["converged"]].groupby("pair", sort=False).sum().to_string())
