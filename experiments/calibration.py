"""Simulation-based calibration of the sampler (Talts and others, 2018), on a small model.

Draw parameters from the prior and data from the model, and estimate. If the sampler is right,
the rank of each true value among the posterior draws is uniform.

Dropping the replications whose fit fell short would hide the very ones on which a sampler fails,
and their draws cannot be trusted either. So their ranks count as unknown, and each test is given
as the range over all the ranks that they could have.
"""

import warnings

import _studies
import numpy as np
import pandas as pd
from scipy import stats

import datarich as dr
from datarich.analysis import simulate_panel
from datarich.errors import FindingWarning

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
PERIODS, KEPT, BINS, LEVEL = 40, 99, 10, 0.05
LEAST_A_BIN = 5  # for the χ² distribution to hold


def template(volatility: dict[str, str] | None = None) -> dr.Posterior:
    """Make a posterior on four series of placeholder data, from which to simulate.

    One series has no measurement error, and one has a late start and a gap.
    """
    index = pd.period_range("2000Q1", periods=PERIODS, freq="Q")
    frame = pd.DataFrame(np.random.default_rng(0).random((PERIODS, 4)), index, list(SERIES))
    frame.iloc[[0, 1, 2, 20, 21], 3] = np.nan
    panel = dr.Panel.from_frame(frame, SERIES, DEFAULTS, volatility=volatility)
    return dr.Posterior(dr.parse_model(MODEL), panel)


def ranks(
    estimate: _studies.Estimate,
    seed: int,
    replication: int,
    _: str,
    volatility: dict[str, str] | None = None,
) -> tuple[dr.Fit, _studies.Rows]:
    """Draw parameters and data, estimate, and rank each true value among the draws."""
    rng = np.random.default_rng([seed, replication])
    posterior = template(volatility)
    while True:
        truth = np.array([prior.draw(rng) for prior in posterior.priors.values()])
        if np.isfinite(posterior.log_prior(truth)):
            break
    data_seed, fit_seed = rng.integers(2**32, size=2).tolist()
    with warnings.catch_warnings():
        # Findings are for mistakes in real data, and the simulated ones have none.
        warnings.simplefilter("ignore", FindingWarning)
        panel = simulate_panel(posterior, truth, seed=data_seed).panel
        fit = estimate(posterior.model, panel, seed=fit_seed)
    kept = thinned(fit.draws)
    below = dict(zip(posterior.names, (kept < truth).sum(axis=0), strict=True))
    # A sampler that ignored the data would pass on the parameters, but not on this. Any function
    # of the parameters and the data will do, so latent scales are set to 1.
    ones = np.ones((PERIODS, len(posterior.scale_names))) if volatility else None
    likelihoods = np.array([fit.posterior.log_likelihood(x, ones) for x in (truth, *kept)])
    below["log-likelihood"] = (likelihoods[1:] < likelihoods[0]).sum()
    return fit, {"ranks": [{"name": name, "rank": rank} for name, rank in below.items()]}


def thinned(draws: np.ndarray) -> np.ndarray:
    """Keep KEPT draws, evenly spaced over all the chains.

    A converged fit has four effective draws for each one kept.
    """
    pooled = draws.reshape(-1, draws.shape[-1])
    return pooled[(2 * np.arange(KEPT) + 1) * len(pooled) // (2 * KEPT)]


def binned(rows: pd.DataFrame) -> pd.DataFrame:
    """Count the ranks, with a row for each bin and a column for each quantity."""
    counts = {
        name: np.bincount(own * BINS // (KEPT + 1), minlength=BINS)
        for name, own in rows.groupby("name", sort=False)["rank"]
    }
    return pd.DataFrame(counts, pd.Index(range(1, BINS + 1)))


def chi_squared_range(counts: np.ndarray, unknown: int) -> tuple[float, float]:
    """Return the least and the most that χ² can be, once `unknown` more ranks are added."""
    even, uneven = counts.copy(), counts.copy()
    for _ in range(unknown):
        even[even.argmin()] += 1
    uneven[uneven.argmax()] += unknown
    return stats.chisquare(even).statistic, stats.chisquare(uneven).statistic


def uniformity(rows: pd.DataFrame, unknown: int) -> pd.DataFrame:
    """Tabulate, for each quantity, the least and the most of the coverage, χ² and its p-value."""
    table = {}
    for name, counts in binned(rows).items():
        inside = rows.loc[rows["name"] == name, "rank"].between(5, 94).sum()
        coverage = np.array([inside, inside + unknown]) / (counts.sum() + unknown)
        statistic = chi_squared_range(counts.to_numpy(), unknown)
        table[name] = [*coverage, *statistic, *stats.chi2.sf(statistic[::-1], BINS - 1)]
    columns = pd.MultiIndex.from_product([["90% coverage", "χ²", "p"], ["least", "most"]])
    return pd.DataFrame(table, columns).T


def findings(results: _studies.Tables, left_out: int) -> list[str]:
    table = uniformity(results["ranks"], left_out)
    count = len(results["fits"]) + left_out
    least = table["p"].min().to_numpy()
    corrected = np.minimum(least * len(table), 1)

    def span(ends: np.ndarray) -> str:
        low, high = (f"{end:.3f}" for end in ends)
        return low if low == high else f"between {low} and {high}"

    if count < LEAST_A_BIN * BINS:
        verdict = f"The test needs {LEAST_A_BIN * BINS} replications, so it decides nothing here."
    elif corrected[0] >= LEVEL:
        verdict = f"At the {LEVEL:.0%} level, the ranks show no fault in the sampler."
    elif corrected[1] < LEVEL:
        worst = table["p", "most"].idxmin()
        verdict = f"At the {LEVEL:.0%} level, the ranks of {worst} are not uniform."
    else:
        verdict = f"At the {LEVEL:.0%} level the test is undecided: it turns on the unknown ranks."
    return [
        f"Over {count:,} replications the least of {len(table)} p-values is {span(least)}, or "
        f"{span(corrected)} after Bonferroni's correction.",
        verdict,
    ]


def details(page: dr.Report, results: _studies.Tables, left_out: int) -> str:
    table = uniformity(results["ranks"], left_out)
    counts = binned(results["ranks"])
    caption = f"Tests that the ranks are uniform, in {BINS} bins."
    if left_out:
        caption += " Least and most are over all the ranks that the short fits could have."
    else:
        table = table.xs("least", axis=1, level=1)
    page.section("Ranks")
    page.table(table, caption, name="tests", digits=3)
    expected = pd.DataFrame(len(results["fits"]) / BINS, counts.index, counts.columns)
    figure = dr.plot.lines({"Found": counts, "Uniform": expected}, xlabel="Decile of the draws")
    caption = "How often the true value fell in each decile, in the fits that converged."
    page.figure(figure, caption, name="ranks")
    return table.round(3).to_string()


STUDY = _studies.Study(
    name="calibration",
    title="Simulation-based calibration",
    subtitle="{count} replications of a three-equation model.",
    design=f"Each replication draws parameters from the prior and {PERIODS} quarters of data from "
    "the model, and estimates. If the sampler is right, the rank of each true value among "
    f"{KEPT} draws, taken evenly from all the chains, is uniform. No replication is dropped from "
    "the tests: the ranks of a fit that fell short count as unknown, and each test is then the "
    "range over all the ranks that it could have.",
    arm="model",
    arms=["Three equations"],
    replications=400,
    least=1,
    tables=["ranks"],
    prepare=lambda _: ranks,
    findings=findings,
    details=details,
    caveat="Leaving the others out would select, as they are where a sampler is most likely to "
    "be wrong. So their ranks count as unknown, and each test is the range that they allow.",
)
run = STUDY.run
