"""The marginal likelihood, by bridge sampling or the modified harmonic mean.

Both work in unconstrained coordinates, where a mode is nearer to normal. A mixture with a normal
density for each mode is fitted to the first half of each chain and used on the second, since using
the same draws for both biases the estimate.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from datarich.analysis.draws import Array, once, spread
from datarich.analysis.unconverged import marks_unconverged
from datarich.errors import FitError, whole
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.modes.mixture import Mixture
from datarich.panel.panel import is_update
from datarich.posterior.posterior import density_of
from datarich.posterior.prior_mass import determinacy_mass
from datarich.sampling.convergence import standing_of
from datarich.sampling.diagnostics import mean_ess
from datarich.sampling.sample import Sample, modes_of

START = (
    "The filter's start is not stationary, and the level depends on Dynare's scale for it. The "
    "Bayes factors of `compare` do not."
)
MOST_DRAWS = 4000  # at which the posterior is evaluated, and as many again from the mixture
LARGEST_ERROR = 0.5
LEAST_OVERLAP = 20
LEAST_IN_A_MODE = 10  # draws, for it to get a normal density of its own
TRUNCATIONS = np.arange(1, 10) / 10


@dataclass(frozen=True)
class MarginalLikelihood:
    """The log marginal likelihood, which `marginal_likelihood` returns. Print it to read it.

    Take Bayes factors from `compare`, and not from differences of `value`.
    """

    value: float
    """Dynare's figure, which gives zero likelihood where there is no unique stable solution.

    It is NaN if there is no estimate, and `note` then says why.
    """
    error: float
    """The Monte Carlo standard error of `value`."""
    method: str
    """The estimator: "bridge" or "harmonic"."""
    reliable: bool
    """Whether the figures can be trusted. If not, `note` says why."""
    note: str
    """What a reader should know about the figures. It may be empty."""
    determinacy: float = math.nan
    """The prior's mass where the model has a unique stable solution, by simulation."""
    renormalised: float = math.nan
    """The figure under the prior truncated to that region: `value` − log `determinacy`."""
    renormalised_error: float = math.nan
    """The Monte Carlo standard error of `renormalised`, with that of `determinacy` included."""

    def __str__(self) -> str:
        if math.isnan(self.value):
            return f"There is no marginal likelihood. {self.note}"
        return (
            f"The log marginal likelihood is {self.renormalised:.2f} ± "
            f"{self.renormalised_error:.2f}, allowing for the prior's mass on determinacy, "
            f"{self.determinacy:.3g}. Dynare's figure, which does not, is {self.value:.2f} ± "
            f"{self.error:.2f}. {self.note}"
        ).strip()


class _Ratios(NamedTuple):
    """The log importance ratios, log(likelihood × prior / mixture), that both estimators use.

    They are taken at draws from the posterior and at draws from the mixture of normals. The
    distances are squared Mahalanobis distances from the normals' means.
    """

    at_posterior: Matrix  # (chain, draw)
    posterior_distance: Array  # (chain, draw, normal)
    posterior_share: Array  # (chain, draw, normal): each normal's share of the mixture's density
    at_normal: Vector
    normal_distance: Vector  # from the normal that the point was drawn from


class _Estimate(NamedTuple):
    """A log marginal likelihood, its standard error, and its weights' effective sample size."""

    value: float
    error: float
    overlap: float


@marks_unconverged
def marginal_likelihood(
    sample: Sample, method: str = "bridge", *, seed: int = 0
) -> MarginalLikelihood:
    """Estimate log p(data) by "bridge" sampling, or by Geweke's modified "harmonic" mean.

    Returns a `MarginalLikelihood`, with the `value`, its Monte Carlo `error`, whether it is
    `reliable`, and a `note`. The value is NaN under Student's t, for an update, and with too few
    draws. Dynare's estimator is the harmonic mean.
    """
    if not isinstance(sample, Sample):
        raise FitError("a marginal likelihood needs a fit. Estimate the model first.")
    if method not in ("bridge", "harmonic"):
        raise FitError(f'the method is "bridge" or "harmonic", not {method!r}.')
    seed = whole("seed", seed, 0, 2**63 - 1)
    chains, length, count = sample.draws.shape
    if is_update(sample.panel):
        note = "The draws of an update are not from the posterior given its data."
        return MarginalLikelihood(math.nan, math.nan, method, False, note)
    if sample.posterior.scale_names:
        note = "Under Student's t the likelihood has no closed form, so there is none."
        return MarginalLikelihood(math.nan, math.nan, method, False, note)
    if not count:
        value = sample.posterior.log_likelihood(np.zeros(0))
        note = "Nothing is estimated, so it is exact."
        return MarginalLikelihood(value, 0.0, method, True, note, 1.0, value, 0.0)
    needed = max(4 * count, 20 * chains)
    if chains * length < needed:
        note = (
            f"{count} parameters need at least {needed:,} draws, and there are {chains * length:,}."
        )
        return MarginalLikelihood(math.nan, math.nan, method, False, note)
    rng = np.random.default_rng(seed)
    prior_rng = np.random.default_rng([seed, 1])
    ratios = once(sample, ("marginal", seed), lambda: _ratios(sample, rng))
    if ratios is None:
        note = "Some parameters did not move in the chains. Draw more."
        return MarginalLikelihood(math.nan, math.nan, method, False, note)
    value, error, overlap = _bridge(ratios) if method == "bridge" else _harmonic(ratios, count)
    problems = []
    if not (error <= LARGEST_ERROR and overlap >= LEAST_OVERLAP):
        problems.append("Too few draws carry the estimate, so its error may be larger. Draw more.")
    if method == "harmonic":
        other, other_error, _ = _bridge(ratios)
        if abs(value - other) > 4 * math.hypot(error, other_error):
            problems.append(f"Bridge sampling, which is less biased, gives {other:.2f}.")
            error = math.hypot(error, value - other)
    mass, mass_error = once(
        sample, ("determinacy", seed), lambda: determinacy_mass(sample.posterior, prior_rng)
    )
    if mass_error > LARGEST_ERROR:
        problems.append(
            "Too little of the prior has a unique stable solution for its mass to be measured. "
            "Move the priors, or bound them."
        )
    standing = standing_of(sample)
    if not standing.rhat.max() <= 1.05:
        problems.append("The chains disagree (R-hat is above 1.05). Draw more.")
    if standing.weights.shortfall.max() > 1:
        problems.append("The chains have not weighed every mode of fit.modes(). Draw more.")
    renormalised = renormalised_error = math.nan
    if mass:
        renormalised = value - math.log(mass)
        renormalised_error = math.hypot(error, mass_error)
    notes = list(problems)
    if sample.posterior.model.observation.start != "stationary":
        notes.append(START)
    return MarginalLikelihood(
        value, error, method, not problems, " ".join(notes), mass, renormalised, renormalised_error
    )


def _normals(points: Matrix, labels: Indices, tuned: Mixture | None) -> Mixture:
    """Fit a mixture with a normal density for each mode, to `points` with these mode `labels`.

    A mode of little mass has too few draws for a covariance. So each covariance is shrunk toward
    the one that warm-up found, in `tuned`, or else toward the modes' pooled one.
    """
    count = points.shape[1]
    sizes = np.bincount(labels)
    modes = np.flatnonzero(sizes >= min(LEAST_IN_A_MODE, sizes.max()))
    groups = [points[labels == k] for k in modes]
    sizes = sizes[modes]
    covariances = np.array([np.atleast_2d(np.cov(group.T)) for group in groups])
    if len(modes) > 1:
        guides = np.average(covariances, axis=0, weights=sizes)
        if tuned is not None and len(tuned.block) == count:
            guides = tuned.roots[modes] @ tuned.roots[modes].mT
        covariances += (guides - covariances) * (1 / (1 + sizes / (4 * count)))[:, None, None]
    centres = np.array([group.mean(axis=0) for group in groups])
    roots = np.linalg.cholesky(covariances)
    return Mixture(np.arange(count), centres, roots, np.log(sizes / sizes.sum()))


def _ratios(sample: Sample, rng: np.random.Generator) -> _Ratios | None:
    """Fit the mixture and evaluate the ratios. Return None if the draws' covariance is singular."""
    chains, length, count = sample.draws.shape
    half = length // 2
    labels, tuned = modes_of(sample)

    def unconstrained(kept: Indices) -> Matrix:
        return density_of(sample.posterior).unconstrained(sample.draws[:, kept].reshape(-1, count))

    early = spread(half, max(5 * MOST_DRAWS // chains, 10))
    second = unconstrained(half + spread(length - half, max(MOST_DRAWS // chains, 10)))
    try:
        normals = _normals(unconstrained(early), labels[:, early].ravel(), tuned)
    except np.linalg.LinAlgError:
        return None
    constants = normals.log_masses - normals.log_volumes - count / 2 * math.log(2 * math.pi)

    def at(points: Matrix) -> tuple[Vector, Matrix, Matrix]:
        """Return the log ratios, and each normal's squared distance and share of the density."""
        distances = normals.squared_distances(points)
        logs = constants - distances / 2
        kernel = np.array([density_of(sample.posterior).log_density(x) for x in points])
        ratios = kernel - special.logsumexp(logs, axis=1)
        return ratios, distances, special.softmax(logs, axis=1)

    noise = rng.standard_normal((max(len(second), 1000), count))
    origins = rng.choice(len(normals), len(noise), p=np.exp(normals.log_masses))
    proposals = np.empty_like(noise)
    for k, (centre, root) in enumerate(zip(normals.centres, normals.roots, strict=True)):
        proposals[origins == k] = centre + noise[origins == k] @ root.T
    at_posterior, distances, shares = at(second)
    at_normal, _, _ = at(proposals)
    return _Ratios(
        at_posterior=at_posterior.reshape(chains, -1),
        posterior_distance=distances.reshape(chains, -1, len(normals)),
        posterior_share=shares.reshape(chains, -1, len(normals)),
        at_normal=at_normal,
        normal_distance=np.sum(noise**2, axis=1),
    )


def relative_variance(terms: Matrix) -> float:
    """Return var(mean) / mean² of `terms` (chain, draw), allowing for their autocorrelation."""
    size = np.nan_to_num(mean_ess(terms[..., None])[0], nan=terms.size)
    return float(terms.var() / terms.mean() ** 2 / size)


def effective_count(terms: Array) -> float:
    """Return Kish's effective sample size of some weights, (Σw)² / Σw²."""
    return float(terms.sum() ** 2 / np.sum(terms**2))


def _bridge(ratios: _Ratios) -> _Estimate:
    """Estimate by Meng and Wong's optimal bridge, with Frühwirth-Schnatter's standard error."""
    from scipy.optimize import brentq

    own, other = ratios.at_posterior, ratios.at_normal
    if not np.isfinite(other).any() or not np.isfinite(own).all():
        return _Estimate(math.nan, math.nan, 0.0)
    size = min(np.nan_to_num(mean_ess(own[..., None])[0], nan=own.size), own.size)
    odds = math.log(size / len(other))

    def terms(value: float) -> tuple[Matrix, Vector]:
        return special.expit(value - own - odds), special.expit(other - value + odds)

    def gap(value: float) -> float:
        from_posterior, from_normal = terms(value)
        return float(size * from_posterior.mean() - from_normal.sum())

    low, high = min(own.min(), other.max()) - 50, max(own.max(), other.max()) + 50
    value = float(brentq(gap, low, high))
    from_posterior, from_normal = terms(value)
    variance = relative_variance(from_posterior) + 1 / effective_count(from_normal) - 1 / len(other)
    overlap = min(effective_count(from_posterior), effective_count(from_normal))
    return _Estimate(value, math.sqrt(max(variance, 0)), overlap)


def _harmonic(ratios: _Ratios, count: int) -> _Estimate:
    """Estimate by the modified harmonic mean, for `count` parameters.

    The log estimates are averaged over truncations of each normal to 10%, 20%, ..., 90% of its
    mass. The part of a normal where the posterior is zero, as beyond determinacy, is cut off too.
    """
    edges = special.chdtri(count, 1 - TRUNCATIONS)
    near = ratios.posterior_distance[..., None] <= edges
    inside = np.sum(ratios.posterior_share[..., None] * near, axis=2)
    proposed = ratios.normal_distance[:, None] <= edges
    allowed = proposed & np.isfinite(ratios.at_normal)[:, None]
    kept = inside.any(axis=(0, 1)) & allowed.any(axis=0)
    if not kept.any() or not np.isfinite(ratios.at_posterior).all():
        return _Estimate(math.nan, math.nan, 0.0)
    inside, proposed, allowed = inside[..., kept], proposed[:, kept], allowed[:, kept]
    with np.errstate(divide="ignore"):
        logs = np.log(inside) - ratios.at_posterior[..., None]
    log_means = special.logsumexp(logs, axis=(0, 1)) - math.log(ratios.at_posterior.size)
    share = allowed.sum(axis=0) / proposed.sum(axis=0)
    value = float(np.mean(np.log(TRUNCATIONS[kept] * share) - log_means))
    terms = np.exp(logs - log_means).mean(axis=-1)
    mass_terms = np.mean(allowed / allowed.mean(axis=0) - proposed / proposed.mean(axis=0), axis=1)
    variance = relative_variance(terms) + mass_terms.var() / len(mass_terms)
    return _Estimate(value, math.sqrt(variance), effective_count(terms))
