"""The summary of a sample, and the verdict on whether its chains have converged."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from datarich.errors import plural, some
from datarich.posterior.posterior import density_of
from datarich.posterior.stored import refusal_of
from datarich.sampling import diagnostics, stopping
from datarich.sampling.diagnostics import LEAST_ESS, MOST_RHAT
from datarich.sampling.sample import RUGGED, Sample, chains_of, modes_of, sampler_state_of
from datarich.sampling.stopping import LEAST_CROSSINGS, MOST_DIVERGING, WEIGHTY, Standing, Weights
from datarich.sampling.strong_sharing import has_both_kinds, strong_modes

NO_MODES = "This fit has no record of its modes. Extending it looks for them."
MANY_MAXIMA = (
    "With errors so strongly shared, the posterior's many local maxima were sampled as one mode. "
    "A separate mode could be missed, so check with a second seed."
)
BOTH_KINDS = (
    "The errors are strongly shared with the factors in one mode, and hardly at all in another. "
    "The chains seldom cross between those, so their draws give them arbitrary weights. This comes "
    "about where the anchors' and sensors' errors are correlated with each other, and the "
    "information series explain little of that."
)
_standings: WeakKeyDictionary[Sample, Standing] = WeakKeyDictionary()


@dataclass(frozen=True)
class Convergence:
    """The verdict on whether a fit's chains have converged."""

    converged: bool
    """Whether the run met every target of the stopping rule."""
    message: str
    """The verdict in words, with what fell short and what to try."""
    short: tuple[str, ...]
    """The parameters that miss a target, worst first."""
    worst_rhat: float
    """The largest R-hat of any parameter."""
    least_ess: float
    """The smallest bulk effective sample size of any parameter."""
    divergences: int
    """The number of NUTS moves that diverged."""

    def __str__(self) -> str:
        return self.message


def standing_of(sample: Sample) -> Standing:
    """Return the sample's diagnostics, which are computed only once."""
    if sample not in _standings:
        labels, mixture = modes_of(sample)
        expected = np.ones(1) if mixture is None else np.exp(mixture.log_masses)
        weights = stopping.weigh(labels, expected)
        diverging = sample.stats.get("diverging", 0.0)
        _standings[sample] = stopping.standing(sample.draws, weights, diverging)
    return _standings[sample]


def summarise(sample: Sample) -> pd.DataFrame:
    """Tabulate each parameter's mean, sd, 90% interval, ESS, R-hat, Geweke's z and tail ESS."""
    tables = []
    for priors, draws in chains_of(sample):
        if draws is sample.draws:
            standing = standing_of(sample)
            rhat, ess, ess_tail = standing.rhat, standing.ess, standing.ess_tail
        else:
            rhat, ess, ess_tail = stopping.by_parameter(draws)
        each = np.moveaxis(draws, 2, 0)
        count = draws.shape[0] * draws.shape[1]
        low, high = np.array([np.quantile(x, [0.05, 0.95]) for x in each]).T
        columns = {
            "mean": draws.mean(axis=(0, 1)),
            "sd": [x.std(ddof=1) if count > 1 else np.nan for x in each],
            "q05": low,
            "q95": high,
            "ess": ess,
            "rhat": rhat,
            "geweke": diagnostics.geweke(draws),
            "ess_tail": ess_tail,
        }
        tables.append(pd.DataFrame(columns, index=pd.Index(list(priors), name="parameter")))
    return pd.concat(tables)


def assess(sample: Sample) -> Convergence:
    """Judge a sample by the targets of `stopping`, and put the verdict in words."""
    standing = standing_of(sample)
    names = sample.posterior.names
    chains, length, _ = sample.draws.shape
    order = np.argsort(-standing.shortfall, kind="stable")
    missed = order[standing.shortfall[order] > 1]
    short = tuple(names[j] for j in missed)
    rhat, ess = float(standing.rhat.max()), float(standing.ess.min())
    divergences = int(np.sum(sample.stats.get("diverging", 0)))
    diverged = f"{divergences:,} of {chains * length:,} NUTS moves diverged"

    size = f"{chains} × {length:,} draws"
    if standing.converged:
        lines = [
            f"Converged: worst R-hat {rhat:.3f}, least ESS {ess:,.0f} "
            f"({standing.ess_tail.min():,.0f} in the tails), from {size}.",
            _masses(standing.weights),
        ]
        if divergences:
            lines.append(f"{diverged}.")
    elif np.isnan(ess):
        lines = [f"NOT CONVERGED: {size} are too few to tell. Leave `draws` unset."]
    else:
        faults = [_parameters(standing, names, missed), *_unweighed(standing.weights)]
        if standing.diverges:
            faults.append(
                f"{diverged}, where {MOST_DIVERGING:.0%} may, so a narrow part of the posterior "
                "may be missed."
            )
        lines = [
            f"NOT CONVERGED after {size}:",
            *faults,
            BOTH_KINDS if _is_split_by_sharing(sample) else _separate_modes(sample, standing),
            _early_stop(sample, standing),
        ]
        if divergences and not standing.diverges:
            lines.append(f"{diverged}.")
        lines.append(_advice(sample, standing, short))
    if modes_of(sample).mixture is None:
        lines.append(NO_MODES)
    elif RUGGED in sampler_state_of(sample):
        lines.append(MANY_MAXIMA)
    elif chains == 1:
        lines.append("One chain cannot show that a mode was missed.")
    message = " ".join(filter(None, lines))
    return Convergence(standing.converged, message, short, rhat, ess, divergences)


def _is_split_by_sharing(sample: Sample) -> bool:
    """Return whether there are a strong mode and a weak one, which the chains seldom cross."""
    labels, mixture = modes_of(sample)
    if mixture is None or "shared[scale]" not in sample.posterior.names:
        return False
    if refusal_of(sample.posterior):  # its verdict must still open
        return False
    strong = strong_modes(density_of(sample.posterior).layout, mixture)
    crossings = np.count_nonzero(np.diff(strong[labels], axis=1))
    return has_both_kinds(strong) and bool(crossings < LEAST_CROSSINGS)


def _masses(weights: Weights) -> str:
    """Give the masses of the modes, if there are several."""
    shares = [f"{mass:.0%}" for mass in weights.mass if mass >= WEIGHTY]
    if len(shares) < 2:
        return ""
    listed = f"{', '.join(shares[:-1])} and {shares[-1]}"
    return f"The posterior has {len(shares)} modes, with {listed} of its mass."


def _parameters(standing: Standing, names: list[str], missed: np.ndarray) -> str:
    """Name the parameters that miss a target, if any do."""
    if not len(missed):
        return ""
    worst = [
        f"{names[j]} (R-hat {standing.rhat[j]:.3f}, ESS {standing.ess[j]:.0f}, "
        f"{standing.ess_tail[j]:.0f} in the tails)"
        for j in missed
    ]
    return (
        f"{len(missed):,} of {len(names):,} parameters miss R-hat ≤ {MOST_RHAT} or ESS ≥ "
        f"{LEAST_ESS}: {some(worst, 6)}."
    )


def _unweighed(weights: Weights) -> Iterator[str]:
    """Yield a sentence on each mode whose mass is still uncertain, for the worst three."""
    worst = np.argsort(-weights.shortfall, kind="stable")[:3]
    for k in worst[weights.shortfall[worst] > 1]:
        if weights.mass[k] < WEIGHTY:
            yield (
                f"The chains {'hardly' if weights.mass[k] else 'never'} visited mode {k} of "
                f"fit.modes(), which may hold {weights.expected[k]:.0%} of the posterior."
            )
        else:
            crossings = int(weights.crossings[k])
            yield (
                f"The mass of mode {k} of fit.modes(), {weights.mass[k]:.1%} of the draws, is "
                f"still uncertain: the chains entered or left it {crossings:,} "
                f"{plural(crossings, 'time')} ({LEAST_CROSSINGS} needed), and its effective sample "
                f"size is {weights.ess[k]:.0f} ({LEAST_ESS} needed)."
            )


def _early_stop(sample: Sample, standing: Standing) -> str:
    """Say why the run stopped before its cap without converging, if it did."""
    settings = sample.settings
    length = sample.draws.shape[1]
    if settings.draws or length >= settings.cap or not standing.is_hopeless(settings, length):
        return ""
    if standing.diverges:
        return "The run stopped early, since more draws would not mend that."
    needed = float(f"{min(standing.need * length, 1e9):.2g}")
    return f"The run stopped early, since at this rate it would need {needed:,.0f} draws a chain."


def _separate_modes(sample: Sample, standing: Standing) -> str:
    """Say so if the chains fall into two groups that have each settled, far apart."""
    chains, length, _ = sample.draws.shape
    if chains == 1 or length < 50:
        return ""
    suspects = np.argsort(-standing.rhat)[:50]
    for j in suspects[standing.rhat[suspects] > 1.2]:
        name = sample.posterior.names[j]
        draws = sample.draws[..., j]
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
        f"{draws[group].mean():.3g} in {plural(len(group), 'chain')} "
        f"{', '.join(map(str, sorted(group)))} "
        f"(mean log posterior {sample.stats['lp'][group].mean():.1f})"
        for group in (order[:cut], order[cut:])
    )
    return (
        f"The chains have settled in different modes: {name} is near {low} but "
        f"{high}. Pooling them gives the modes arbitrary weights. A prior that rules one out "
        "helps more than a longer run."
    )


def _advice(sample: Sample, standing: Standing, short: tuple[str, ...]) -> str:
    """List what the user might try."""
    settings = sample.settings
    tips = []
    if settings.sampler == "rwmh":
        tips.append('use the sampler "nuts"')
    if settings.draws:
        tips.append("leave `draws` unset in a new run, or resume this one with more")
    elif not _early_stop(sample, standing):
        tips.append("go on with --resume and a larger --max-draws (resume=True, max_draws=...)")
    if sum(name.startswith("loading[") and "," in name for name in short) > 100:
        tips.append('remove errors = "independent", so that those errors are correlated')
    if _is_split_by_sharing(sample):
        tips.append(
            "allow for those correlations with `error_group`, such as one group for the series of "
            "each concept; or remove shared = true"
        )
    elif any(name.startswith("shared[") for name in short[:5]):
        tips.append(
            "lower `factors`, or remove shared = true, since the data leave "
            "open whether the factors move the series through the shocks or through their errors"
        )
    if np.mean(sample.stats.get("left_support", 0)) > 0.3:
        tips.append("bound the priors at the edge of determinacy, which many NUTS moves ran into")
    if standing.diverges:
        tips.append("choose priors that keep error sizes from zero and roots from one")
    tips.append(
        f"tighten the priors of {'these parameters' if short else 'the parameters at fault'}"
    )
    return f"To try: {'; '.join(tips)}."
