"""Faults in a model and a panel that can be found before estimating."""

import numpy as np

from datarich.analysis.covariances import moving_average
from datarich.analysis.draws import Draws, draws_at, whole
from datarich.analysis.findings import SEVERITIES, Checks, Finding
from datarich.analysis.identification import identification
from datarich.analysis.plausibility import means_and_scales, signs
from datarich.analysis.selection import read_out
from datarich.errors import EstimationError, SolutionError
from datarich.kernels.jit import Matrix, Vector
from datarich.model import Model
from datarich.model.solvers import decision_rule
from datarich.panel import Panel
from datarich.sampling.defaults import central_values, prior_medians, why_unsolved
from datarich.sampling.likelihood import Failure
from datarich.sampling.posterior import Posterior
from datarich.sampling.refusals import explain, singular_series

LEAST_DETERMINATE = 0.5


def check(model: Model, panel: Panel, *, cheap: bool = False, seed: int = 0) -> Checks:
    """Look for faults before estimating. Print the result to read it.

    The `cheap` checks, which `estimate` makes, are for unit roots, stochastic singularity, and
    series of the wrong scale, mean or sign. The others are determinacy and identification.
    """
    if not isinstance(model, Model) or not isinstance(panel, Panel):
        raise EstimationError("check takes a model and a panel, from load_model and load_panel.")
    try:
        posterior = Posterior(model, panel)
    except SolutionError as error:
        finding = Finding("determinacy", "error", (), str(error))
        return Checks(f"{model.name} on {panel.name}", (finding,), ("determinacy",), 0.0)
    return check_posterior(posterior, cheap=cheap, seed=seed)


def check_posterior(posterior: Posterior, *, cheap: bool = False, seed: int = 0) -> Checks:
    """As `check`, with the posterior's own priors."""
    model, linearisation = posterior.model, posterior._layout.linearisation
    rng = np.random.default_rng(whole("seed", seed, 0, 2**63 - 1))
    title = f"{model.name} on {posterior.panel.name}"
    # A solution's cost grows with the cube of the model's size.
    count = int(np.clip(2e9 / len(linearisation.variables) ** 3, 50, 2000))
    thetas = _prior_draws(posterior, max(count // 10, 20) if cheap else count, rng)
    centres = [x for x in (central_values(model), prior_medians(model)) if _solves(posterior, x)]
    findings, made, share = [], [], None
    if not cheap or not centres:
        solved = np.array([_solves(posterior, theta) for theta in thetas])
        centres = centres or list(thetas[solved][:2])
        share, made = float(solved.mean()), ["determinacy"]
        if not centres:
            message = why_unsolved(model, linearisation, central_values(model))
            # A few draws may miss a small region, which the sampler's own search then looks for.
            finding = Finding("determinacy", "warning" if cheap else "error", (), message)
            return Checks(title, (finding,), tuple(made), share)
        findings.append(_determinacy(posterior, thetas, solved))

    references = draws_at(posterior, np.array([_completed(posterior, x) for x in centres]), "fixed")
    # A calibration may sit on a special value, such as a shock of size zero, that no draw does.
    generic = [x for x in thetas[:20] if _solves(posterior, x)][:2] or centres
    points = np.array([_completed(posterior, theta, rng) for theta in generic])
    findings += _refusals(posterior, draws_at(posterior, points, "fixed"))
    made += ["unit root", "singularity"]
    if not any(finding.severity == "error" for finding in findings):
        findings += [*means_and_scales(references, thetas, rng), *signs(posterior)]
        made += ["scale", "mean", "sign"]
        if not cheap:
            findings += identification(posterior, points)
            made.append("identification")
    findings.sort(key=lambda finding: SEVERITIES.index(finding.severity))
    return Checks(title, tuple(findings), tuple(made), share)


def _prior_draws(posterior: Posterior, count: int, rng: np.random.Generator) -> Matrix:
    priors = [posterior.priors[name] for name in posterior.model.priors]
    if not priors:
        return np.zeros((1, 0))
    return np.column_stack([prior.draw(rng, count) for prior in priors])


def _solves(posterior: Posterior, theta: Vector) -> bool:
    linearisation = posterior._layout.linearisation
    at = linearisation.evaluate(theta)
    return at is not None and decision_rule(at, linearisation) is not None


def _completed(
    posterior: Posterior, theta: Vector, rng: np.random.Generator | None = None
) -> Vector:
    """θ, with the series' parameters at their medians, or drawn from above those."""
    priors = list(posterior.priors.values())[len(theta) :]
    places = np.full(len(priors), 0.5) if rng is None else rng.uniform(0.55, 0.9, len(priors))
    return np.concatenate([theta, [p.quantile(u) for p, u in zip(priors, places, strict=True)]])


def _determinacy(posterior: Posterior, thetas: Matrix, solved: np.ndarray) -> Finding:
    share, model = solved.mean(), posterior.model
    if not thetas.size:
        message = (
            "the model has a unique stable solution. It has no priors in estimated_params, so its "
            "parameters stay fixed, and only the series' loadings and errors are estimated."
        )
        return Finding("determinacy", "note", (), message)
    message = (
        f"{100 * share:.1f}% of the prior has a unique stable solution "
        f"({solved.sum():,} of {len(solved):,} draws)."
    )
    names: list[str] = []
    if min(solved.sum(), (~solved).sum()) >= 10:
        ranks = thetas.argsort(axis=0).argsort(axis=0) / len(thetas)
        gaps = ranks[~solved].mean(axis=0) - ranks[solved].mean(axis=0)
        z = gaps * np.sqrt(12 * len(thetas) * share * (1 - share))
        worst = [j for j in np.argsort(-np.abs(z))[:4] if abs(z[j]) > 4]
        names = [posterior.names[j] for j in worst]
        sides = [f"{posterior.names[j]} is {'high' if z[j] > 0 else 'low'}" for j in worst]
        message += f" It fails mostly where {' or '.join(sides)}." if sides else ""
    if share >= LEAST_DETERMINATE:
        return Finding("determinacy", "note", tuple(names), message)
    message += (
        " The rest is cut off, so the prior in force is not the one written. Move the priors in "
        f"{model.name}, or bound them."
    )
    return Finding("determinacy", "warning", tuple(names), message)


def _refusals(posterior: Posterior, draws: Draws) -> list[Finding]:
    """A unit root or a singularity that holds at every one of these points."""
    panel, found = posterior.panel, []
    readout = read_out(draws, None, True, history=True)
    reached = moving_average(readout, slice(None), np.ones(1)).unbounded.any(axis=-1).all(axis=0)
    systems = [posterior.state_space(values) for values in draws.values]
    singular = np.all([singular_series(system) for system in systems], axis=0)
    # Series that are singular together do no harm if they are never observed together.
    if singular.any() and not reached.any() and _has_likelihood(posterior, draws.values[0]):
        singular[:] = False
    for kind, failure, which in (
        ("unit root", Failure.UNIT_ROOT, reached),
        ("singularity", Failure.SINGULAR, singular),
    ):
        if which.any():
            message = explain(failure, systems[0], posterior.model.name, panel)
            found.append(Finding(kind, "error", tuple(panel.data.columns[which]), message))
    return found


def _has_likelihood(posterior: Posterior, values: Vector) -> bool:
    likelihood = posterior._likelihood_for(values)
    result = likelihood.value(values[likelihood.moving], likelihood.collapse(values))
    return not isinstance(result, Failure)
