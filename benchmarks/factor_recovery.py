"""What shared errors and leading components gain and cost, after estimation on simulated samples.

python benchmarks/factor_recovery.py CASE_B.nc CASE_C.nc FOLDER [SAMPLES] [DRAWS]

The two files are fits of bgg_gk on case_b, and on case_c_full with shared = true and
leading = 8. The model is estimated to 2010Q2, and then forecasts the simulated series up to 2019
with the same draws. FOLDER keeps each result, so that a run can go on. There are four truths:

shared : Case B's series are drawn given the real FRED-MD's factors, at a draw of Case C's
    parameters, with nothing foretold
foretold : likewise, at Case B's medians. The leading components foretell a fifth of one shock. They
    hardly move after 2010, so the forecasts are of a second sample, given the same FRED-MD again
neither : Case B is drawn at its medians. Half of an information series is a random combination of
    the states, and half is a series of FRED-MD, moved in time
unrelated : as "shared", but given factors that nobody observes. So the errors are correlated with
    each other, and FRED-MD says nothing of them or of the shocks
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import datarich as dr
from datarich.analysis.checks.findings import ACCEPTABLE
from datarich.bundled import bundled_folder
from datarich.panel.panel import factors_in, with_cells
from datarich.panel.replaced_data import with_later_periods
from datarich.posterior.filtering import predictions
from datarich.posterior.posterior import density_of, with_data
from datarich.statespace.system import common_correlation, leading_loadings, shared_loadings

KNOWN = "true values"  # an arm with no estimation, which shows the most that foretelling can gain
TABLES: dict[str, dict[str, Any] | None] = {
    "Case B": None,
    "default": {},
    "sharing": {"shared": True},
    "both": {"shared": True, "leading": 8},
    KNOWN: {"shared": True, "leading": 8},
}
# Each truth, with the panels that are estimated. The others are compared with the first.
TRUTHS = {
    "shared": ("Case B", "sharing", "default"),
    "foretold": ("default", "both"),
    "neither": ("default", "both", "sharing"),
    "unrelated": ("Case B", "sharing"),
}
FORETOLD, SHARE = "e_A", 0.2
LAST, HORIZON, BURN_IN, FORECAST_DRAWS = "2019Q4", 4, 1000, 30
CHAINS, WARMUP = 2, 150


def panel_of(like: dr.Panel, data: pd.DataFrame, table: pd.DataFrame, keys: Any) -> dr.Panel:
    """Return a panel of `data` with the series of `like`, and any information table."""
    fields = ("loading", "error_ar", "error_sd")
    series = {
        name: {"concept": one.concepts[0]} | {key: getattr(one, key) for key in fields}
        for name, one in like.series.items()
    }
    information = None if keys is None else {"data": table.loc[data.index]} | keys
    return dr.Panel.from_frame(data, series, information=information)


def factors_of(panel: dr.Panel, table: pd.DataFrame) -> np.ndarray:
    """Return the panel's factors over the whole of `table`, by the formulas fitted to the panel."""
    found = factors_in(panel)
    assert found and found.fitted
    own, table = panel.data[list(found.fitted.series)], table[list(found.fitted.series)]
    sample = table.loc[own.index]
    values = ((table - sample.mean()) / sample.std() * own.std() + own.mean()).to_numpy()
    return found.fitted.factors(values, values)


def true_values(
    truth: str, posterior: dr.Posterior, small: dr.Fit, large: dr.Fit, rng: np.random.Generator
) -> dict[str, float]:
    """Return a draw of Case C with nothing foretold, or else Case B's medians."""
    if truth in ("shared", "unrelated"):
        drawn = rng.choice(np.concatenate(large.draws))
        return dict(zip(large.posterior.names, drawn, strict=True)) | {"leading[scale]": 0.0}
    medians = np.median(small.draws[small.stats["mode"] == 0], axis=0)
    values = dict.fromkeys(posterior.names, 0.0)
    values |= dict(zip(small.posterior.names, medians, strict=True))
    if truth == "foretold":
        found = factors_in(posterior.panel)
        assert found
        row = rng.standard_normal(found.leading)
        values |= {f"leading[{FORETOLD},{j}]": x for j, x in enumerate(row.tolist(), 1)}
        squares = row**2 @ found.sizes[-found.leading :]
        values["leading[scale]"] = float(np.sqrt(SHARE / (1 - SHARE) / squares))
    return values


def simulate(
    posterior: dr.Posterior, values: dict[str, float], factors: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw the anchors and sensors, the shocks and the states by period, given the factors."""
    space = posterior.state_space(values, density_of(posterior).no_feedback_medians)
    rows, count = space.grouped, space.signal.shape[1]
    B = np.hstack([space.signal, leading_loadings(space)])
    z = np.hstack([factors[:, :count], np.roll(factors[:, count:], 1, axis=0)])
    z = np.vstack([np.full((BURN_IN + 1, z.shape[1]), np.nan), z[1:]])
    z = np.where(np.isnan(z), rng.standard_normal(z.shape), z)
    shocks = z @ B.T + rng.multivariate_normal(np.zeros(len(B)), np.eye(len(B)) - B @ B.T, len(z))
    own_sd = np.sqrt(1 - np.diag(common_correlation(space)))
    errors = (z[:, :count] - shocks @ space.signal) @ shared_loadings(space).T
    errors = (errors + own_sd * rng.standard_normal(errors.shape)) * space.error_sd[rows]
    for t in range(1, len(errors)):
        errors[t] += space.error_ar[rows] * errors[t - 1]
    paths = space.propagate(np.zeros(len(space.lagged)), shocks)
    data = space.concepts(paths) @ space.loadings[rows].T + errors
    states = paths[:, [j for j in space.lagged if j < len(posterior.model.variables)]]
    return data[BURN_IN:], shocks[BURN_IN:] @ space.shock_factor.T, states[BURN_IN:]


def with_states(table: pd.DataFrame, states: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Return the table moved in time, plus as much of random combinations of the states."""
    mixed = states / states.std(axis=0) @ rng.standard_normal((states.shape[1], table.shape[1]))
    moved = np.roll(table.fillna(0), rng.integers(len(table)), axis=0)
    return pd.DataFrame(mixed / mixed.std(axis=0) + moved, table.index, table.columns)


def forecasts(
    posterior: dr.Posterior, draws: np.ndarray, data: pd.DataFrame, table: pd.DataFrame
) -> dict[str, Any]:
    """Return the RMSEs (horizon, series) from every later origin, and the 90% bands' coverage."""
    panel, rows = posterior.panel, np.arange(data.shape[1])
    factors = factors_of(panel, table) if factors_in(panel) else None
    cells = data.reindex(columns=panel.data.columns).to_numpy().copy()
    cells[: len(panel.data)] = panel.data
    errors, levels = [], []
    for end in range(len(panel.data), len(data) - HORIZON + 1):
        later = with_later_periods(panel, cells[:end], [])
        if factors is not None:
            known = factors[:end], np.zeros(factors[:end].shape)
            later = with_cells(later, cells[:end], np.zeros(cells[:end].shape), factors=known)
        no_scales = np.zeros((len(draws), 0, 0))
        ahead = predictions(with_data(posterior, later), draws, no_scales, rows, HORIZON)
        means, covariances = map(np.array, zip(*ahead, strict=True))
        gaps = data.to_numpy()[end : end + HORIZON] - means
        errors.append(gaps.mean(axis=0))
        levels.append(special.ndtr(gaps / np.einsum("dhii->dhi", covariances) ** 0.5).mean(axis=0))
    return {
        "forecast_rmse": np.sqrt(np.mean(np.square(errors), axis=0)).tolist(),
        "forecast_coverage": np.mean(np.abs(np.array(levels) - 0.5) < 0.45),
    }


def sample_of(
    small: dr.Fit, large: dr.Fit, number: int, truth: str, arm: str
) -> tuple[dr.Panel, dict[str, float], np.ndarray, pd.DataFrame, pd.DataFrame]:
    """Return a simulated panel, its true parameters and shocks, and both tables up to `LAST`."""
    found = factors_in(large.panel)
    assert found
    table = dr.Panel.from_frame(
        bundled_folder("panels") / "data/fred_md.csv",
        information={},
        sample=[str(small.panel.data.index[0]), LAST],
        frequency="quarterly",
    ).data[list(found.names)]
    if truth == "foretold":
        own = table.loc[small.panel.data.index]
        table = pd.concat([own, own]).set_axis(pd.period_range(own.index[0], periods=2 * len(own)))

    rng = np.random.default_rng([number, list(TRUTHS).index(truth)])
    values = true_values(truth, large.posterior, small, large, rng)
    factors = factors_of(large.panel, table)
    if truth == "unrelated":
        factors = rng.standard_normal(factors.shape)
    cells, shocks, states = simulate(large.posterior, values, factors, rng)
    if truth == "neither":
        table = with_states(table, states, rng)
    data, real = pd.DataFrame(cells, table.index, small.panel.data.columns), small.panel.data
    panel = panel_of(small.panel, data.loc[real.index].where(real.notna()), table, TABLES[arm])
    return panel, values, shocks[: len(real)], data, table


def result(files: list[str], folder: Path, draws: int, job: tuple[int, str, str]) -> dict[str, Any]:
    """Simulate one sample, estimate one panel on it, and measure the fit against the truth."""
    number, truth, arm = job
    path = folder / f"{truth}_{number}_{arm}.json"
    if path.exists():
        return dict(json.loads(path.read_text(encoding="utf-8")))
    warnings.simplefilter("ignore")
    small, large = map(dr.load_fit, files)
    panel, values, shocks, data, table = sample_of(small, large, *job)
    if arm == KNOWN:
        posterior = dr.Posterior(large.model, panel)
        with_and_without = [values, values | {"leading[scale]": 0.0}]
        points = [np.array([[x[name] for name in posterior.names]]) for x in with_and_without]
        a, b = (forecasts(posterior, x, data, table)["forecast_rmse"] for x in points)
        return {"ratios": np.divide(a, b).mean(axis=1)}
    fit = dr.estimate(
        "bgg_gk", panel, accept=ACCEPTABLE, chains=CHAINS, warmup=WARMUP, draws=draws, seed=number
    )

    paths, shocks = fit.smoothed_shocks(), shocks.T
    mean, lower, upper = (paths.sel(statistic=x).to_numpy() for x in ("mean", "lower", "upper"))
    kept = np.concatenate(fit.draws)[np.linspace(0, CHAINS * draws - 1, FORECAST_DRAWS).astype(int)]
    row = forecasts(fit.posterior, kept, data, table) | {
        "shock_rmse": np.sqrt(np.mean((mean - shocks) ** 2, axis=1)).tolist(),
        "shock_coverage": np.mean((lower < shocks) & (shocks < upper)),
        "rhat": fit.convergence.worst_rhat,
    }
    names = list(large.model.priors)
    found, true = fit.summary().loc[names], pd.Series(values)[names]
    errors = (found["mean"] - true) / large.summary()["sd"][names]
    row["parameter_error"] = np.sqrt(np.mean(errors**2))
    row["parameter_coverage"] = true.between(found["q05"], found["q95"]).mean()
    if arm == "both":
        shares = fit.shock_predictability().to_pandas()
        row |= {f"share_{x}": shares.loc[FORETOLD, x] for x in ("mean", "lower", "upper")}
        row["called foretold"] = float(fit.shock_predictability().adjusted_p.min() < 0.05)
        row["other_shares"] = shares["mean"].drop(FORETOLD).mean()
    path.write_text(json.dumps(row), encoding="utf-8")
    return row


def compared(own: dict[str, Any], other: dict[str, Any]) -> dict[str, float]:
    """Return one sample's figures. A ratio of RMSEs is a mean over the shocks or the series."""
    ratios = np.divide(own["forecast_rmse"], other["forecast_rmse"]).mean(axis=1)
    return {
        "shock RMSE": np.divide(own["shock_rmse"], other["shock_rmse"]).mean(),
        "forecast RMSE, 1": ratios[0],
        f"forecast RMSE, {HORIZON}": ratios[-1],
        **{key: x for key, x in own.items() if not key.endswith("rmse")},
        **{f"other's {key}": x for key, x in other.items() if not key.endswith("rmse")},
    }


def main(small: str, large: str, folder: str, samples: str = "10", draws: str = "250") -> None:
    Path(folder).mkdir(exist_ok=True)
    numbers = range(int(samples))
    jobs = [(n, x, arm) for x in reversed(TRUTHS) for n in numbers for arm in TRUTHS[x]]
    jobs += [(n, "foretold", KNOWN) for n in numbers]
    work = partial(result, [small, large], Path(folder), int(draws))
    rows = dict(zip(jobs, dr.parallel_map(work, jobs), strict=True))
    for truth, (other, *arms) in TRUTHS.items():
        for arm in arms:
            by_sample = [compared(rows[n, truth, arm], rows[n, truth, other]) for n in numbers]
            table = pd.DataFrame(by_sample)
            table = pd.concat([table, table.agg(["mean", "sem"])])
            print(f'\nTruth "{truth}": {arm}, against {other}\n{table.T.round(3).to_string()}')
    best = np.mean([rows[n, "foretold", KNOWN]["ratios"] for n in numbers], axis=0)
    print(f"\nAt the true values, foretelling leaves the forecasts' RMSE at {best.round(3)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
