"""Bayes factors among fits of the same data.

Each is a ratio of marginal likelihoods under the priors in force, which have mass one where the
model has a unique stable solution. If a fit's start is not stationary, they are densities of the
later periods given the first, for every fit alike (see `posterior.presamples`). With L the fit's
own likelihood and Lₖ that given k periods,

    ∫ Lₖ prior = ∫ L prior × E[Lₖ / L]

where the mean is over the fit's own draws. Where that fails, variants of one model are compared
under the start that they share.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from datarich.analysis.draws import once, spread
from datarich.analysis.marginal_likelihoods import (
    LARGEST_ERROR,
    LEAST_OVERLAP,
    MOST_DRAWS,
    START,
    MarginalLikelihood,
    effective_count,
    marginal_likelihood,
    relative_variance,
)
from datarich.errors import some
from datarich.posterior.presamples import log_likelihoods, presample_needed, same_start
from datarich.sampling.sample import Sample

_DRAWS_FOR_START = 8  # draws at which the likelihood's dependence on the start is measured
_NEVER_FORGOTTEN = (
    "There is no Bayes factor: even given half of the sample, the likelihood depends on the scale "
    "of the filter's start, which is arbitrary. Estimate with lik_init=1 if the model is "
    "stationary, or else begin the sample where every series has begun."
)
_SHARED = "The fits have the same equations, and are compared under the start that they share."


class _Evidence(NamedTuple):
    """A log marginal likelihood that can be compared between fits, or NaN if there is none."""

    value: float
    error: float
    note: str = ""


def bayes_factors(fits: Mapping[str, Sample], method: str) -> dict[str, dict[str, Any]]:
    """Return each fit's row of `compare_marginal_likelihoods`, against the best of these fits."""
    results = {label: marginal_likelihood(fit, method) for label, fit in fits.items()}
    usable = {label: fits[label] for label, x in results.items() if math.isfinite(x.renormalised)}
    evidence = dict.fromkeys(fits, _Evidence(math.nan, math.nan)) | _comparable(usable, results)
    ranked = [label for label, x in evidence.items() if math.isfinite(x.value)]
    best = max(ranked, key=lambda label: evidence[label].value, default="")
    rows = {}
    for label, result in results.items():
        own = evidence[label]
        factor = error = math.nan
        notes = [result.note.removesuffix(START).strip(), own.note]
        if label in ranked and len(ranked) == 1 and len(fits) > 1:
            notes.append("No other fit of these data has a figure to compare it with.")
        elif label in ranked:
            factor = own.value - evidence[best].value
            error = 0.0 if label == best else math.hypot(own.error, evidence[best].error)
        rows[label] = {
            "log_marginal_likelihood": result.value,
            "error": result.error,
            "determinacy": result.determinacy,
            "log_bayes_factor": factor,
            "bayes_factor_error": error,
            "reliable": math.isfinite(factor) and result.reliable and results[best].reliable,
            "note": " ".join(filter(None, notes)),
        }
    return rows


def _comparable(
    fits: Mapping[str, Sample], results: Mapping[str, MarginalLikelihood]
) -> dict[str, _Evidence]:
    """Condition all the fits' marginal likelihoods on the same first periods."""
    needed = {label: _presample(fit) for label, fit in fits.items()}
    presample = max((x for x in needed.values() if x is not None), default=0)
    causes = [label for label, periods in needed.items() if periods == presample]
    evidence = {}
    for label, periods in needed.items():
        if periods is None:
            evidence[label] = _Evidence(math.nan, math.nan, _NEVER_FORGOTTEN)
        else:
            evidence[label] = _evidence(fits[label], results[label], presample, causes)
    models = [fit.posterior.model for fit in fits.values()]
    failed = any(math.isnan(x.value) for x in evidence.values())
    if failed and all(same_start(models[0], model) for model in models[1:]):
        return {
            label: _Evidence(
                results[label].renormalised, results[label].renormalised_error, _SHARED
            )
            for label in fits
        }
    return evidence


def _presample(fit: Sample) -> int | None:
    """Return how many periods the fit's likelihood needs to forget its start. None if too many."""
    draws = np.concatenate(fit.draws)
    values = draws[spread(len(draws), _DRAWS_FOR_START)]
    return once(fit, "presample", lambda: presample_needed(fit.posterior, values))


def _evidence(
    fit: Sample, result: MarginalLikelihood, presample: int, causes: list[str]
) -> _Evidence:
    """Return the marginal likelihood given the first `presample` periods.

    `causes` are the labels of the fits that need so many, which the note names.
    """
    if presample == fit.posterior.panel.presample:
        return _Evidence(result.renormalised, result.renormalised_error)
    gain, error, overlap = once(fit, ("given", presample), lambda: _reweighted(fit, presample))
    first = "period" if presample == 1 else f"{presample} periods"
    why = f"since the scale of the start of {some(causes)} is arbitrary"
    if not (error <= LARGEST_ERROR and overlap >= LEAST_OVERLAP):
        note = (
            f"There is no Bayes factor. It must take the first {first} as given, {why}, and these "
            f"draws are too far from that posterior. Estimate every fit with presample={presample}."
        )
        return _Evidence(math.nan, math.nan, note)
    note = f"The Bayes factor takes the first {first} as given, {why}."
    return _Evidence(result.renormalised + gain, math.hypot(result.renormalised_error, error), note)


def _reweighted(fit: Sample, presample: int) -> tuple[float, float, float]:
    """Return log E[Lₖ / L], its standard error, and the effective sample size of its weights."""
    posterior = fit.posterior
    chains, length, count = fit.draws.shape
    kept = spread(length, max(MOST_DRAWS // chains, 10)) if count else np.zeros(1, dtype=int)
    values = np.concatenate(fit.draws[:, kept])
    logs = log_likelihoods(posterior, values, presample)
    logs -= log_likelihoods(posterior, values, posterior.panel.presample)
    if not count:
        return float(logs[0]), 0.0, math.inf
    gain = float(special.logsumexp(logs)) - math.log(len(logs))
    weights = np.exp(logs - gain).reshape(chains, -1)
    return gain, math.sqrt(relative_variance(weights)), effective_count(weights)
