"""The smoother and the filter as forecasts and news use them, in the panel's order of series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from datarich.errors import EstimationError, FitError
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.density import INVALID_ERROR_PARAMETERS
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.likelihood import Likelihood, System
from datarich.statespace.smoother import centred_data_gradient, predict, smooth, smooth_everything
from datarich.statespace.stages.stage import Failure, Path


def drawn_path(
    posterior: Posterior, values: Vector, latent: Matrix, rng: np.random.Generator
) -> tuple[System, Path]:
    """Return the state space at `values`, and a draw of the states and shocks given the data."""
    system = density_of(posterior).likelihood_at(values).system_at(values, latent)
    path = smooth(system, rng)
    if system is None or isinstance(path, Failure):
        raise _refusal(posterior, Failure.SINGULAR, values)
    return system, path


class PanelPath(NamedTuple):
    """A smoothed path, with the errors and the factors that go with it.

    errors : (series, period), for a `StateSpace`'s `grouped` series if any errors are shared. Those
        depend on each other through the factors, so only the smoother can fill their gaps.
        Otherwise it has no rows
    factors : (period, factor), dated as the panel has them. No period uses the last leading
        components, which are left at zero
    """

    path: Path
    errors: Matrix
    factors: Matrix


def smooth_shifted(
    posterior: Posterior,
    values: Vector,
    latent: Matrix,
    shifts: Matrix | float = 0.0,
    rng: np.random.Generator | None = None,
) -> PanelPath:
    """As `Posterior.smooth`, with `shifts` (series, period) added to the panel's data."""
    density = density_of(posterior)
    layout, values = density.layout, np.ascontiguousarray(values)
    if not density.error_parameters_are_valid(values):
        raise EstimationError(INVALID_ERROR_PARAMETERS)
    likelihood = density.likelihood_with_errors(values)
    if np.any(shifts):
        likelihood = likelihood.with_data(layout.data + np.asarray(shifts)[layout.series])
    result = smooth_everything(likelihood.system_at(values, density.latent_scales(latent)), rng)
    if isinstance(result, Failure):
        raise EstimationError(density.explain(result, values))
    wanted = layout.correlated if layout.sharing.any() else layout.correlated[:0]
    in_state = likelihood.rows.uncollapsed[likelihood.rows.in_state]
    errors = result.errors.T[np.searchsorted(in_state, wanted)]
    factors = result.factors
    if equation := layout.factor_equation:
        of_s, lagged = np.hsplit(factors, [equation.surprises])
        factors = np.hstack([of_s, np.vstack([lagged[1:], 0 * lagged[:1]])])
    return PanelPath(result.path, errors, factors)


def data_gradient_at(
    posterior: Posterior, values: Vector, latent: Matrix, deviations: Matrix
) -> tuple[Matrix, Matrix]:
    """Return `centred_data_gradient` in the series (period, series) and in the factors.

    `deviations` is (period, series), with a column for every series of the panel.
    """
    density = density_of(posterior)
    own = np.ascontiguousarray(deviations.T[density.layout.series])
    gradient = centred_data_gradient(density.likelihood_at(values), values, latent, own)
    if isinstance(gradient, Failure):
        raise _refusal(posterior, gradient, values)
    grad_series = np.zeros(deviations.shape)
    grad_series[:, density.layout.series] = gradient.series.T
    return grad_series, gradient.factors


def _refusal(posterior: Posterior, failure: Failure, values: Vector) -> FitError:
    cause = density_of(posterior).explain(failure, values)
    return FitError(f"the fit cannot take these data. {cause}")


def predictions(
    posterior: Posterior, values: Matrix, latent: np.ndarray, series: Indices, horizon: int
) -> Iterator[tuple[Matrix, np.ndarray]]:
    """Yield the forecast of some series at each row of `values` and of `latent`.

    It is their means (horizon, series) and their covariances (horizon, series, series).
    """
    density = density_of(posterior)
    layout, end = density.layout, density.layout.periods
    wanted = np.isin(layout.series, series)
    # The filter's rows are in the panel's order. With data of zero, an error is minus a forecast.
    order, later = series.argsort().argsort(), ((0, 0), (0, horizon))
    data = np.pad(layout.data, later, constant_values=np.nan)
    data[wanted, end:] = 0.0
    equation = layout.factor_equation
    longer = replace(
        layout,
        data=data,
        imputation_variances=np.pad(layout.imputation_variances, later),
        factor_equation=equation.with_later_periods(horizon) if equation else None,
    )
    collapse = density.likelihood_at(np.abs(values).min(axis=0)).is_collapsed & ~wanted
    # A series that is predicted has no past value to difference with, so its error is a state.
    likelihood = Likelihood(longer, np.isfinite(data), collapse, errors_in_state=wanted)
    for x, scales in zip(np.ascontiguousarray(values), latent, strict=True):
        prediction = predict(likelihood.system_at(x, scales), end)
        if isinstance(prediction, Failure):
            raise EstimationError(density.explain(prediction, x))
        yield -prediction.errors[:, order], prediction.covariances[:, order][..., order]
