"""Parameters that a panel cannot identify, from the information in its mean and its spectrum.

A Gaussian likelihood depends on the parameters only through these. Whittle's approximation to the
information matrix is T/2 times the mean over frequencies of tr(S⁻¹ ∂ᵢS S⁻¹ ∂ⱼS), plus the mean's
part. It is singular exactly where the parameters are not locally identified (Qu and Tkachenko).
"""

from collections import defaultdict
from typing import Any

import numpy as np

from datarich.analysis.checks.findings import Finding
from datarich.analysis.draws import Array, quietly
from datarich.errors import SolutionError, some
from datarich.kernels.jit import Matrix, Vector
from datarich.language.canonical import canonical
from datarich.panel import Panel
from datarich.panel.series import in_likelihood
from datarich.panel.spec.advice import advice
from datarich.posterior.evaluations import no_feedback_medians, variance_parameters
from datarich.posterior.posterior import Posterior, alike
from datarich.statespace.system import StateSpace

MOST_SERIES, MOST_INFORMATION = 40, 5
STEP = 1e-4  # in prior standard deviations
# Of the information matrix scaled to a unit diagonal. Differences put a true zero near 1e-15.
SINGULAR = 1e-11
WEAK = 0.95  # the posterior sd over the prior's


def identification(posterior: Posterior, points: Matrix) -> list[Finding]:
    """What is unidentified, or nearly so, at every one of `points`."""
    whole, posterior = posterior, part_of(posterior, _manageable(posterior.panel))
    if not posterior.names:
        return []
    positions = {name: j for j, name in enumerate(whole.names)}
    points = points[:, [positions[name] for name in posterior.names]]
    spreads = np.array(
        [np.diff(p.quantile([0.16, 0.84]))[0] / 2 for p in posterior.priors.values()]
    )
    matrices = [information(posterior, values, spreads) for values in points]
    names = np.array(posterior.names)
    # The loadings on collinear states need not be told apart: their prior is meant for that.
    sensors = {
        f"loading[{x.name}]" for x in posterior.panel.series.values() if x.role != "information"
    }
    judged = np.array([name in sensors or not name.startswith("loading[") for name in names])
    # The spectrum is that of ordinary periods.
    judged &= ~np.isin(names, variance_parameters(posterior))
    idle = np.all([np.diag(matrix) < 1e-14 for matrix in matrices], axis=0)
    nulls = [_null_projector(matrix) for matrix in matrices]
    tied = np.all([np.diag(null) > 1e-4 for null in nulls], axis=0) & ~idle & judged
    weak = np.all([np.diag(np.linalg.inv(np.eye(len(x)) + x)) > WEAK**2 for x in matrices], axis=0)
    flat = np.array([prior.shape == "flat" for prior in posterior.priors.values()])
    weak &= ~idle & ~tied & ~flat & (np.arange(len(names)) < len(posterior.model.priors))

    findings = []

    def add(severity: str, chosen: Array, message: str) -> None:
        if chosen.any():
            own = tuple(names[chosen].tolist())
            findings.append(Finding("identification", severity, own, message.format(some(own, 12))))  # type: ignore[arg-type]

    more = advice(whole.panel, with_file="add a series", with_varobs="add a variable to varobs")
    for rows, outcome in ((~flat, "the posterior will be the prior"), (flat, "any value will do")):
        add(
            "warning",
            idle & judged & rows,
            f"the likelihood does not depend on {{}}, so {outcome}. Calibrate instead, or {more} "
            "that would tell.",
        )
    for group in _groups(nulls[0], tied):
        add(
            "warning",
            group,
            "these data cannot tell {} apart: a change in one can be undone by the others, and "
            f"{'nothing' if flat[group].all() else 'only the prior'} separates them. Calibrate "
            f"one, or {more} that would tell.",
        )
    add("note", weak, "the data say little about {}. Expect a posterior close to the prior.")
    return findings


def _manageable(panel: Panel) -> list[str]:
    """The anchors, then sensors, then a few information series. More of a kind add no rank.

    Kinds take turns, and within one the series go by name, so the columns' order does not matter.
    """
    kinds: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for name, one in sorted(panel.series.items()):
        if in_likelihood(one):
            kinds[one.role, tuple(map(canonical, one.concepts)), one.lags, one.demeaned].append(
                name
            )
    turns = sorted((turn, name) for names in kinds.values() for turn, name in enumerate(names))
    anchors, sensors, information = (
        [name for _, name in turns if panel.series[name].role == role]
        for role in ("anchor", "sensor", "information")
    )
    room = max(MOST_SERIES - len(anchors), MOST_INFORMATION)
    return [*anchors, *sensors[:room], *information[:MOST_INFORMATION]]


def part_of(posterior: Posterior, series: list[str]) -> Posterior:
    """The posterior on some series, under the same priors."""
    with quietly():
        return alike(posterior, panel=posterior.panel.select(series))


def _spectrum(system: StateSpace, z: Array) -> tuple[Array, Vector]:
    """2π times the series' spectral density at each z = e^(iω), and their mean."""
    response = system.transfer(z)
    density = response @ response.conj().mT
    covariance, gain = np.diag(system.error_sd**2), 1 / (1 - system.error_ar / z[:, None])
    covariance[np.ix_(system.grouped, system.grouped)] = system.error_covariance
    density += covariance * gain[:, :, None] * gain.conj()[:, None]
    return density, system.loadings @ system.level


def information(posterior: Posterior, values: Vector, units: Vector) -> Matrix:
    """The information matrix at `values`, for parameters measured in `units`."""
    periods, count = posterior.panel.data.shape
    frequencies = max(24, 4 * len(values) // count**2)
    z = np.exp(1j * np.pi * (np.arange(frequencies) + 0.5) / frequencies)
    # The sample mean's variance is about the density at the lowest frequency that a sample shows.
    z = np.append(z, np.exp(1j / periods))
    followers = no_feedback_medians(posterior)
    centre = _spectrum(posterior.state_space(values, followers), z)
    scale = np.sqrt(np.einsum("wii->wi", centre[0]).real)
    roots, vectors = np.linalg.eigh(centre[0] / scale[:, :, None] / scale[:, None])
    white = (vectors.conj().mT / scale[:, None]) / np.sqrt(np.maximum(roots, 1e-8))[..., None]

    def moved(step: Vector) -> tuple[tuple[Array, Vector], int]:
        try:
            return _spectrum(posterior.state_space(values + step, followers), z), 1
        except SolutionError:
            return centre, 0

    slopes = np.empty((len(values), frequencies * count**2 + count))
    for j, step in enumerate(np.diag(STEP * units)):
        (above, up), (below, down) = moved(step), moved(-step)
        density = white[:-1] @ (above[0] - below[0])[:-1] @ white[:-1].conj().mT
        mean = white[-1] @ (above[1] - below[1])
        # A Hermitian matrix's real and imaginary parts are orthogonal, so their sum loses nothing.
        parts = (
            (density.real + density.imag).ravel() / np.sqrt(2 * frequencies),
            mean.real + mean.imag,
        )
        slopes[j] = np.concatenate(parts) / (STEP * max(up + down, 1))
    return periods * slopes @ slopes.T


def _null_projector(matrix: Matrix) -> Matrix:
    size = np.sqrt(np.diag(matrix))
    size = np.where(size >= 1e-7, size, np.inf)
    roots, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    null = vectors[:, roots < SINGULAR]
    return null @ null.T


def _groups(projector: Matrix, tied: Array) -> list[Array]:
    """The sets of parameters that trade off against each other."""
    from scipy.sparse.csgraph import connected_components

    labels = connected_components(np.abs(projector) > 1e-5, directed=False)[1]
    return [tied & (labels == label) for label in np.unique(labels[tied])]
