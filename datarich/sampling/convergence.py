"""The summary of a sample, and the verdict on whether its chains have converged."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from datarich.sampling import diagnostics
from datarich.sampling.diagnostics import LEAST_ESS, MOST_RHAT
from datarich.sampling.sample import Sample

_summaries: WeakKeyDictionary[Sample, pd.DataFrame] = WeakKeyDictionary()


@dataclass(frozen=True)
class Convergence:
    """`short` names the parameters that miss a target, worst first."""

    converged: bool
    message: str
    short: tuple[str, ...]
    worst_rhat: float
    least_ess: float
    divergences: int

    def __str__(self) -> str:
        return self.message


def summarise(sample: Sample) -> pd.DataFrame:
    """By parameter: mean, sd, the 90% interval, bulk ESS, R-hat and Geweke's z."""
    if sample not in _summaries:
        draws, count = sample.draws, sample.draws[..., 0].size
        low, high = np.array([np.quantile(x, [0.05, 0.95]) for x in np.moveaxis(draws, 2, 0)]).T
        columns = {
            "mean": draws.mean(axis=(0, 1)),
            "sd": [x.std(ddof=1) if count > 1 else np.nan for x in np.moveaxis(draws, 2, 0)],
            "q05": low,
            "q95": high,
            "ess": diagnostics.bulk_ess(draws),
            "rhat": diagnostics.rhat(draws),
            "geweke": diagnostics.geweke(draws),
        }
        index = pd.Index(sample.posterior.names, name="parameter")
        _summaries[sample] = pd.DataFrame(columns, index=index)
    return _summaries[sample].copy()


def assess(sample: Sample) -> Convergence:
    """Converged means that every R-hat is at most 1.01 and every bulk ESS at least 400."""
    table, (chains, length, count) = summarise(sample), sample.draws.shape
    shortfall = np.maximum((table.rhat - 1) / (MOST_RHAT - 1), LEAST_ESS / table.ess).fillna(np.inf)
    missed = ~((table.rhat <= MOST_RHAT) & (table.ess >= LEAST_ESS))
    short = tuple(shortfall[missed].sort_values(ascending=False, kind="stable").index)
    rhat, ess = float(table.rhat.max()), float(table.ess.min())
    divergences = int(np.sum(sample.stats.get("diverging", 0)))

    size = f"{chains} × {length:,} draws"
    if not short:
        lines = [f"Converged: worst R-hat {rhat:.3f}, least ESS {ess:,.0f}, from {size}."]
    elif np.isnan(ess):
        lines = [f"NOT CONVERGED: {size} are too few to tell. Leave `draws` unset."]
    else:
        worst = [f"{n} (R-hat {table.rhat[n]:.3f}, ESS {table.ess[n]:.0f})" for n in short[:6]]
        more = f" and {len(short) - 6:,} more" if len(short) > 6 else ""
        lines = [
            f"NOT CONVERGED after {size}: {len(short):,} of {count:,} parameters miss R-hat ≤ "
            f"{MOST_RHAT} or ESS ≥ {LEAST_ESS}: {', '.join(worst)}{more}.",
            _separate_modes(sample, table),
            _advice(sample, short),
        ]
    if divergences:
        lines.append(f"{divergences:,} of {chains * length:,} NUTS moves diverged.")
    if divergences > 0.01 * chains * length:
        lines.append(
            "A narrow part of the posterior may be missed: try a longer warm-up, or priors that "
            "keep error sizes from zero and roots from one."
        )
    if chains == 1:
        lines.append("One chain cannot show that a mode was missed.")
    return Convergence(not short, " ".join(filter(None, lines)), short, rhat, ess, divergences)


def _separate_modes(sample: Sample, table: pd.DataFrame) -> str:
    """Say so if the chains fall into two groups that have each settled, far apart."""
    chains, length, _ = sample.draws.shape
    suspects = (
        table.rhat[table.rhat > 1.2].nlargest(50).index if chains > 1 and length >= 50 else []
    )
    for name in suspects:
        draws = sample.draws[..., table.index.get_loc(name)]
        means, spreads = draws.mean(axis=1), draws.std(axis=1)
        order = np.argsort(means)
        cut = 1 + int(np.argmax(np.diff(means[order])))
        near = order[cut - 1 : cut + 1]
        settled = all(diagnostics.bulk_ess(draws[c][None, :, None])[0] > 10 for c in near)
        if settled and np.ptp(means[near]) > 1.5 * spreads[near].sum():
            break
    else:
        return ""
    low, high = (
        f"{draws[group].mean():.3g} in chain{'s' * (len(group) > 1)} "
        f"{', '.join(map(str, sorted(group)))} "
        f"(mean log posterior {sample.stats['lp'][group].mean():.1f})"
        for group in (order[:cut], order[cut:])
    )
    return (
        f"The chains have settled in different modes: {name} is near {low} but "
        f"{high}. Pooling them gives the modes arbitrary weights. A prior that rules one out "
        "helps more than a longer run."
    )


def _advice(sample: Sample, short: tuple[str, ...]) -> str:
    settings, tips = sample.settings, []
    if settings.sampler == "rwmh":
        tips.append('use the sampler "nuts"')
    if settings.draws is None:
        tips.append("go past the cap by resuming with a larger `draws`")
    else:
        tips.append("leave `draws` unset in a new run, or resume this one with more")
    if sum(name.startswith("loading[") and "," in name for name in short) > 100:
        tips.append("set `components` under [information]")
    if np.mean(sample.stats.get("left_support", 0)) > 0.3:
        tips.append("bound the priors at the edge of determinacy, which many NUTS moves ran into")
    tips.append("tighten the priors of these parameters")
    return f"To try: {'; '.join(tips)}."
