"""How often a lost anchor is found after estimation, and how often a sound one is blamed.

    python benchmarks/lost_anchors.py [SAMPLES]

The concept is an AR(1), with an anchor and four precise sensors. The sensors measure the concept,
or an unrelated process of the same kind. Then Case A gets five series as sensors of its policy
rate, which they are not: first term spreads, and then housing starts.
"""

import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import datarich as dr
from datarich.bundled import bundled_folder

MODEL = """var y; varexo e; parameters rho; rho = 0.7;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; stderr e, inv_gamma_pdf, 1, 2; end;"""
PERIODS = 160
# Whether the sensors measure the concept, its persistence, and the sd of the anchor's error.
DESIGNS = [(False, 0.7, 0.3), (False, 0.95, 0.3), (True, 0.7, 0.3), (True, 0.7, 3), (True, 0.95, 6)]
FALSE_SENSORS = {
    "term spreads": (("TB3SMFFM", "TB6SMFFM", "T1YFFM", "T5YFFM", "T10YFFM"), ["demean"]),
    "housing starts": (("HOUST", "HOUSTNE", "HOUSTMW", "HOUSTS", "HOUSTW"), ["standardize"]),
}


def is_lost(seed: int, sound: bool, persistence: float, noise: float) -> bool:
    """Simulate one of DESIGNS, and return whether its mode has a finding of a lost anchor."""
    rng = np.random.default_rng([2027, seed])
    y, other = signal.lfilter([1], [1, -persistence], rng.standard_normal((2, 500)))[:, -PERIODS:]
    columns = {"anchor": y + noise * rng.standard_normal(PERIODS)}
    measured = y if sound else other
    columns |= {name: measured + 0.3 * rng.standard_normal(PERIODS) for name in "abcd"}
    series = {name: {"concept": "y", "transform": ["demean"]} for name in columns}
    panel = dr.Panel.from_frame(pd.DataFrame(columns), series)
    mode = dr.find_mode(dr.parse_model(MODEL), panel, starts=6, progress=False)
    return any(finding.kind == "lost anchor" for finding in mode.findings)


def case_a_with(sensors: tuple[str, ...], transform: list[str]) -> dr.Panel:
    """Load Case A, with these series of FRED-MD as sensors of the policy rate."""
    data = (bundled_folder("panels") / "data" / "fred_md.csv").as_posix()
    keys = f'data = "{data}"\nconcept = "4*R"\ntransform = {transform}\n'
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "more.toml")
        path.write_text('extends = "case_a"\n' + "".join(f"[series.{x}]\n{keys}" for x in sensors))
        return dr.load_panel(path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if sys.argv[1:] else 20
    for sound, persistence, noise in DESIGNS:
        count = sum(is_lost(seed, sound, persistence, noise) for seed in range(samples))
        sensors = "sound" if sound else "unrelated"
        print(f"{sensors} sensors, persistence {persistence}, anchor's error {noise}:", end=" ")
        print(f"lost in {count} of {samples}", flush=True)
    for (name, entry), seed in product(FALSE_SENSORS.items(), (1, 2)):
        fit = dr.estimate("bgg_gk", case_a_with(*entry), seed=seed, progress=False)
        path = fit.fitted_series("R")["fitted"].sel(series="R", statistic="mean").to_series()
        correlation = path.corr(fit.panel.data["R"], method="spearman")
        lost = [finding.names[0] for finding in fit.findings if finding.kind == "lost anchor"]
        print(f"{name}, seed {seed}: {fit!r}", end=" ")
        print(f"The rate's rank correlation is {correlation:.2f}. Lost: {lost}", flush=True)
