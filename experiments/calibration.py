"""Simulation-based calibration of the sampler (Talts and others, 2018), on a small model.

Draw parameters from the prior and data from the model, and estimate. If the sampler is right,
the rank of each true value among the posterior draws is uniform.
"""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import datarich as dr
from datarich.analysis import simulate_panel

MODEL = """
var y pi r g; varexo e_g e_r; parameters kappa phi rho;
kappa = 0.2; phi = 1.6; rho = 0.7;
model(linear);
y = y(+1) - (r - pi(+1)) + g;
pi = 0.99*pi(+1) + kappa*y;
r = 0.6*r(-1) + 0.4*phi*pi + e_r;
g = rho*g(-1) + e_g;
end;
shocks; var e_g; stderr 0.5; var e_r; stderr 0.3; end;
estimated_params;
kappa, gamma_pdf, 0.2, 0.1;
phi, normal_pdf, 1.5, 0.4;  // a tenth of this prior is indeterminate
rho, beta_pdf, 0.6, 0.15;
stderr e_g, inv_gamma_pdf, 0.5, 0.2;
end;
"""
SERIES = {"y": "y", "pi": "pi", "r": {"concept": "r", "error_sd": 0}, "y2": "y"}
DEFAULTS = {
    "loading": {"prior": "normal", "mean": 1, "sd": 0.5},
    "error_ar": {"prior": "normal", "mean": 0.3, "sd": 0.5},
    "error_sd": {"prior": "inv_gamma", "mean": 0.5, "sd": 0.25},
}
PERIODS, KEPT, THINNING, BINS = 40, 99, 4, 10


def template() -> dr.Posterior:
    """Four series, of which one has no error, and one a late start and a gap."""
    index = pd.period_range("2000Q1", periods=PERIODS, freq="Q")
    frame = pd.DataFrame(np.random.default_rng(0).random((PERIODS, 4)), index, list(SERIES))
    frame.iloc[[0, 1, 2, 20, 21], 3] = np.nan
    return dr.Posterior(dr.parse_model(MODEL), dr.Panel.from_frame(frame, SERIES, DEFAULTS))


def ranks(seed: int, replication: int) -> pd.Series:
    rng, posterior = np.random.default_rng([seed, replication]), template()
    while True:
        truth = np.array([prior.draw(rng) for prior in posterior.priors.values()])
        if np.isfinite(posterior.log_prior(truth)):
            break
    data_seed, fit_seed = rng.integers(2**32, size=2).tolist()
    panel = simulate_panel(posterior, truth, seed=data_seed).panel
    fit = dr.estimate(
        posterior.model, panel, chains=1, warmup=120, draws=KEPT * THINNING, seed=fit_seed
    )
    below = pd.Series((fit.draws[0, ::THINNING] < truth).sum(axis=0), posterior.names)
    # A sampler that ignored the data would pass on the parameters, but not on this.
    likelihoods = fit.stats["log_likelihood"][0, ::THINNING]
    below["log-likelihood"] = (likelihoods < fit.posterior.log_likelihood(truth)).sum()
    return below


def run(
    out: Path,
    *,
    replications: int = 200,
    seed: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Print a χ² test of each quantity's ranks, and write report.html."""
    task = partial(replicate, seed)
    found = pd.DataFrame(
        dr.parallel_map(task, range(replications), workers=workers, scheduler=scheduler)
    )
    counts = found.apply(lambda r: np.bincount(r * BINS // (KEPT + 1), minlength=BINS))
    test = stats.chisquare(counts)
    table = pd.DataFrame(
        {
            "90% coverage": found.apply(lambda r: r.between(5, 94).mean()),
            "χ²": test[0],
            "p": test[1],
        }
    )
    least = table.p.min()
    verdict = (
        f"Over {replications} replications the least of {len(table)} p-values is {least:.3f}, or "
        f"{min(least * len(table), 1):.2f} after Bonferroni's correction."
    )
    print(table.round(3).to_string(), verdict, sep="\n")

    page = dr.Report("Simulation-based calibration", verdict)
    page.section("Ranks")
    page.table(table, f"Tests that the ranks are uniform, in {BINS} bins.", name="tests")
    counts.index = pd.Index(range(1, BINS + 1))
    expected = pd.DataFrame(replications / BINS, counts.index, counts.columns)
    figure = dr.plot.lines({"Found": counts, "Uniform": expected}, xlabel="Decile of the draws")
    page.figure(figure, "How often the true value fell in each decile.", name="ranks")
    page.save(Path(out) / "report.html")


def replicate(seed: int, replication: int) -> pd.Series:
    """One short chain need not meet the convergence targets, and the units are right."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(NOT CONVERGED|as volatile as|has a mean)")
        return ranks(seed, replication)
