"""Each stage's pullback alone, against finite differences of its forward step.

A stage's outputs are reduced to one number by random weights. Those weights are then the gradient
in its outputs, which the pullback must turn into the gradient in each of its inputs.
"""

from copy import copy
from functools import cache

import numpy as np
import pytest

from datarich.posterior.posterior import density_of
from datarich.statespace.likelihood import log_likelihood, log_likelihood_with_gradient
from datarich.statespace.stages import STAGES
from datarich.statespace.stages.exact_diffuse import ExactDiffuseStart
from datarich.statespace.stages.solution import Linearise, SolveModel
from datarich.statespace.stages.stage import Arrays
from tests.statespace.problems import made, scaled_problem, varying_problem

# The other arrays are data, and have no gradient.
DIFFERENTIATED = ("parameters", "tape", "table", "multipliers", "N", "V", "Z")
DIFFERENTIATED += ("T", "R", "basis", "weights", "noise", "values", "scales")
DIFFERENTIATED += ("factor_loadings", "error_loadings")
PROBLEMS = {
    "groups and gaps": lambda: scaled_problem(1, "all"),
    "factors": lambda: scaled_problem(2, "all", presample=2),
    "factors that end early": lambda: made("scales", "both", 5),
    "collapsed series": lambda: scaled_problem(3, "dated"),
    "trends, scheduled scales and lik_init=2": lambda: (*varying_problem("all"), None),
    "trends, scheduled scales and a diffuse start": lambda: (
        *varying_problem("diffuse and more"),
        None,
    ),
}


@cache
def prepared(problem):
    """The likelihood, and the arrays before each stage and after the last."""
    posterior, values, latent = PROBLEMS[problem]()
    x = np.array([values[name] for name in posterior.names]) if isinstance(values, dict) else values
    likelihood = density_of(posterior).likelihood_at(x)
    arrays = [likelihood.first_arrays(x[likelihood.moving], likelihood.collapse(x, latent=latent))]
    for stage in likelihood.stages:
        arrays.append(copy(arrays[-1]))
        stage.apply(arrays[-1])
    return likelihood, arrays


def uses(kind):
    """Each stage of this kind in the problems, with its inputs and the filter's segments."""
    for problem in PROBLEMS:
        likelihood, arrays = prepared(problem)
        for stage, before in zip(likelihood.stages, arrays, strict=False):
            if type(stage) is kind:
                yield stage, before, likelihood.rows.segments


def differentiated(arrays):
    return {name: x for name, x in vars(arrays).items() if name in DIFFERENTIATED}


def slope(function, arrays, name, direction, step):
    """A directional derivative in one array, by differences of the fourth order."""

    def at(distance):
        moved = copy(arrays)
        setattr(moved, name, getattr(arrays, name) + distance * direction)
        return function(moved)

    return (8 * (at(step) - at(-step)) - (at(2 * step) - at(-2 * step))) / (12 * step)


def assert_gradient(function, arrays, gradient, names, rng, step=1e-4):
    for name in names:
        # An entry that is zero by construction stays so.
        direction = getattr(arrays, name) * rng.standard_normal(getattr(arrays, name).shape)
        found = np.sum(getattr(gradient, name, 0.0) * direction)
        expected = slope(function, arrays, name, direction, step)
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-6), name


def assert_pullback(stage, before, rng):
    after = copy(before)
    saved = stage.apply(after)
    weights = {name: rng.standard_normal(x.shape) for name, x in differentiated(after).items()}
    if isinstance(stage, Linearise):
        # Besides the coefficients, the tape has the working values of Newton's method.
        weights["tape"] *= np.isin(np.arange(len(after.tape)), stage._model._entries[:, 1])

    def weighted_sum(arrays):
        stage.apply(arrays)
        return arrays.log_constant + sum(np.sum(w * getattr(arrays, x)) for x, w in weights.items())

    gradient = Arrays()
    vars(gradient).update({name: x.copy() for name, x in weights.items()})
    stage.pullback(saved, gradient)
    assert_gradient(weighted_sum, before, gradient, differentiated(before), rng)


@pytest.mark.parametrize("kind", [x for x in STAGES if x not in (SolveModel, ExactDiffuseStart)])
def test_a_stage_s_pullback_matches_differences(kind):
    found = list(uses(kind))
    assert found, f"add a problem that needs {kind.__name__}"
    for stage, before, _ in found:
        assert_pullback(stage, before, np.random.default_rng(0))


def test_the_solver_s_pullback_matches_differences():
    """It is the derivative of whatever is free of the state's units, such as responses."""
    for stage, before, _ in uses(SolveModel):
        assert_solver_pullback(stage, before, np.random.default_rng(0))


def assert_solver_pullback(stage, before, rng):
    def invariants(x):
        on_state, on_rest = np.hsplit(x.basis, [len(x.T)])
        return x.N @ x.V, x.Z, on_state @ x.T @ x.R, on_rest

    after = copy(before)
    saved = stage.apply(after)
    weights = [rng.standard_normal(x.shape) for x in invariants(after)]

    def weighted_sum(arrays):
        stage.apply(arrays)
        return sum(np.sum(w * x) for w, x in zip(weights, invariants(arrays), strict=True))

    of_rule, of_Z, of_responses, of_rest = weights
    gradient, on_state = Arrays(), after.basis[:, : len(after.T)]
    gradient.N, gradient.V, gradient.Z = of_rule @ after.V.T, after.N.T @ of_rule, of_Z
    gradient.T = on_state.T @ of_responses @ after.R.T
    gradient.R = (on_state @ after.T).T @ of_responses
    gradient.basis = np.hstack([of_responses @ (after.T @ after.R).T, of_rest])
    gradient.table = np.zeros_like(before.table)
    stage.pullback(saved, gradient)
    # A step that moved a unit root by more than 1e-6 would leave no stable solution.
    has_unit_root = np.abs(np.linalg.eigvals(after.T)).max() > 0.999
    if not has_unit_root:
        assert_gradient(weighted_sum, before, gradient, ["tape"], rng)
    assert_gradient(weighted_sum, before, gradient, ["table"], rng)


def test_the_exact_diffuse_start_s_pullback_matches_differences():
    """It is the derivative only under the filter, and only along paths that keep the unit roots."""
    ((stage, before, segments),) = uses(ExactDiffuseStart)

    def filtered(arrays):
        stage.apply(arrays)
        return log_likelihood(arrays, segments)

    after, rng = copy(before), np.random.default_rng(0)
    saved = stage.apply(after)
    _, gradient = log_likelihood_with_gradient(after, segments)
    stage.pullback(saved, gradient)
    assert after.diffuse_states == 2  # the price is never seen
    assert_gradient(filtered, before, gradient, ["N", "V", "Z", "R", "basis"], rng, step=1e-3)

    # The model's parameters move T in a way that turns the unit roots' subspace, and keeps them.
    likelihood, (first, *_) = prepared("trends, scheduled scales and a diffuse start")
    other = copy(first)
    other.parameters = 1.1 * first.parameters
    for earlier in likelihood.stages[:-1]:
        earlier.apply(other)
    direction = other.T - before.T
    expected = slope(filtered, before, "T", direction, step=1e-3)
    assert abs(expected) > 1
    assert np.sum(gradient.T * direction) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("problem", list(PROBLEMS)[:5])
def test_the_filter_s_gradient_matches_differences(problem):
    likelihood, (*_, arrays) = prepared(problem)
    segments, rng = likelihood.rows.segments, np.random.default_rng(0)
    _, gradient = log_likelihood_with_gradient(arrays, segments)
    assert_gradient(lambda x: log_likelihood(x, segments), arrays, gradient, vars(gradient), rng)


@pytest.mark.parametrize("kind", STAGES)
def test_a_stage_writes_into_none_of_its_inputs(kind):
    for stage, before, _ in uses(kind):
        originals = {name: np.copy(x) for name, x in vars(before).items()}
        stage.apply(copy(before))
        for name, original in originals.items():
            np.testing.assert_array_equal(getattr(before, name), original, name)


def test_a_wrong_pullback_would_be_seen(monkeypatch):
    stage, before, _ = next(uses(Linearise))
    right = stage.pullback

    def wrong(saved, gradient):
        gradient.tape *= 1.001
        right(saved, gradient)

    monkeypatch.setattr(stage, "pullback", wrong)
    with pytest.raises(AssertionError, match="parameters"):
        assert_pullback(stage, before, np.random.default_rng(0))
