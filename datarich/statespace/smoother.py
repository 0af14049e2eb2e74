"""What the state space says beyond the likelihood: smoothed paths, predictions, and weights."""

from typing import NamedTuple

import numpy as np

from datarich.kernels import kalman, smoothing
from datarich.kernels.jit import Matrix, Vector
from datarich.kernels.tree_filter import COUNTED
from datarich.statespace.collapse import data_gradient
from datarich.statespace.diffuse_start import estimate_start, without_start_path
from datarich.statespace.likelihood import (
    FAILURES,
    Likelihood,
    System,
    log_likelihood_with_gradient,
)
from datarich.statespace.stages.exact_diffuse import ExactDiffuseStart
from datarich.statespace.stages.factor_rows import MeasureFactors
from datarich.statespace.stages.leading_state import ProjectLeadingComponents
from datarich.statespace.stages.measurement import MeasureSeries
from datarich.statespace.stages.stage import Failure, Path


class Smoothed(NamedTuple):
    """A smoothed path, with all else that the filter holds. Each array has a row for each period."""

    path: Path
    shocks: Matrix  # all of the filter's, before any scale multiplies them
    errors: Matrix  # the measurement errors that are states
    factors: Matrix  # z of `statespace.factors`. It has no columns if there are none


def smooth(system: System | None, rng: np.random.Generator | None) -> Path | Failure:
    """Draw the states and shocks given the data, or return their mean if `rng` is None."""
    result = smooth_everything(system, rng)
    return result if isinstance(result, Failure) else result.path


def smooth_everything(system: System | None, rng: np.random.Generator | None) -> Smoothed | Failure:
    """As `smooth`, with the rest of the filter's states and shocks."""
    if system is None:
        return Failure.UNSOLVED
    inputs, layout = system.inputs, system.problem.layout
    periods = len(inputs.values)
    diffuse = estimate_start(system, periods)
    if rng is None:
        noise = [np.zeros((0, 0))] * 3
        centre = diffuse.mean if diffuse else None
    else:
        shapes = (1, inputs.T.shape[1]), (periods, inputs.R.shape[1]), inputs.values.shape
        noise = [rng.standard_normal(shape) for shape in shapes]
        centre = diffuse.draw(rng) if diffuse else None
    status, start, unscaled = smoothing.smooth(*without_start_path(inputs, centre), *noise)
    if status:
        return FAILURES[status]
    if centre is not None:
        start += centre
    if unit_roots := system.saved_by(ExactDiffuseStart):
        start = unit_roots.without_unobserved(start)

    shocks = smoothing.scaled_shocks(unscaled, inputs.scales, inputs.segments)
    states = smoothing.propagate(inputs.T, inputs.R, inputs.segments, start, shocks)
    for stage, saved in system.steps:
        if isinstance(stage, ProjectLeadingComponents):
            unscaled = stage.true_shocks(saved, unscaled, states)
            shocks = smoothing.scaled_shocks(unscaled, inputs.scales, inputs.segments)
    N, rows = system.arrays.N, system.problem.rows
    variables = states[:, : N.shape[1]] @ N.T  # from the period before the sample
    levels = inputs.basis[: len(layout.concepts), -1]
    path = Path(
        initial=variables[0, layout.linearisation.lagged],
        innovations=shocks[:, : layout.shocks],
        variables=variables[1:],
        concepts=variables[1:] @ system.arrays.Z.T + levels,
    )
    for stage, saved in reversed(system.steps):
        path = stage.adjust_path(saved, path, shocks)
    G = system.arrays.factor_loadings if layout.factor_equation else np.zeros((0, 0))
    errors = states[1:, N.shape[1] : N.shape[1] + len(rows.in_state)]
    return Smoothed(path, unscaled, errors, unscaled[:, rows.measured_shocks[: len(G)]] @ G)


class Prediction(NamedTuple):
    errors: Matrix  # (period, row): the filter's values less their forecasts
    covariances: np.ndarray  # (period, row, row)


def predict(system: System | None, known: int) -> Prediction | Failure:
    """Forecast the filter's rows in every period after the first `known`, given those."""
    if system is None:
        return Failure.UNSOLVED
    inputs, diffuse = system.inputs, estimate_start(system, known)

    def from_start(start: Matrix | None) -> tuple[int, Prediction]:
        status, periods = kalman.predict(*without_start_path(inputs, start), known)
        errors = np.vstack([error for error, _ in periods] or [np.zeros(0)])
        return status, Prediction(errors, np.array([covariance for _, covariance in periods]))

    status, prediction = from_start(diffuse.mean if diffuse else None)
    if status:
        return FAILURES[status]
    if diffuse:
        # The forecasts are linear in the start, whose uncertainty so adds to theirs.
        for direction in diffuse.root:
            change = from_start(diffuse.mean + direction)[1].errors - prediction.errors
            prediction.covariances[:] += change[:, :, None] * change[:, None, :]
    return prediction


class DataGradient(NamedTuple):
    series: Matrix  # (series, period)
    factors: Matrix  # (period, factor)


def centred_data_gradient(
    likelihood: Likelihood, values: Vector, latent: Matrix | None, deviations: Matrix
) -> DataGradient | Failure:
    """Return −Σ⁻¹ times `deviations` (series, period), where Σ is the covariance of all the data.

    It is the gradient of the log density in the data, at a point where the series exceed their
    means by `deviations` and the factors are zero. A presample counts here as any period does.
    """
    shifted = likelihood.with_data(deviations)
    collapsed = shifted.collapse(values, latent=latent)
    system = likelihood.system(values[likelihood.moving], collapsed)
    if system is None:
        return Failure.UNSOLVED
    # Keep the matrices, but take out the means, and fill the values from the deviations alone.
    arrays, rows = system.arrays, likelihood.rows
    arrays.basis[:, -1] = 0.0
    measured = shifted.first_arrays(values[likelihood.moving], collapsed)
    measured.table = arrays.table
    MeasureSeries(system.problem).apply(measured)
    arrays.values = measured.values
    segments = rows.segments.copy()
    segments[:, COUNTED] = 1

    result = log_likelihood_with_gradient(arrays, segments)
    if isinstance(result, Failure):
        return result
    grad_values = result[1].values
    grad_factors = np.zeros((deviations.shape[1], 0))
    for stage, _ in system.steps:
        if isinstance(stage, MeasureFactors):
            grad_factors = stage.factor_gradient(grad_values)
    series = shifted.series_values(values, latent)
    return DataGradient(data_gradient(rows, series, arrays.multipliers, grad_values), grad_factors)
