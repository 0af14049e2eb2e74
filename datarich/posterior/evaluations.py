"""What analysis needs of a posterior beyond its state space: its density and its filter."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from datarich.errors import EstimationError, FitError
from datarich.kernels import densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.posterior import Posterior, density_of
from datarich.statespace.likelihood import Failure, Likelihood, Path, System


def to_positions(posterior: Posterior, values: Matrix) -> Matrix:
    """Each row of `values` in unconstrained coordinates."""
    priors = density_of(posterior).layout.prior_table
    return np.array([densities.unconstrain(priors, x) for x in np.ascontiguousarray(values)])


def log_density(posterior: Posterior, position: Vector) -> float:
    """Likelihood times prior, in unconstrained coordinates."""
    values, log_prior, _, _ = densities.constrain(
        density_of(posterior).layout.prior_table, position
    )
    if not log_prior > -math.inf:
        return -math.inf
    return (
        log_prior + density_of(posterior).layout.log_ties(values) + posterior.log_likelihood(values)
    )


def latent_scales(posterior: Posterior, scales: ArrayLike) -> Matrix | None:
    """A user's scales, checked."""
    return density_of(posterior).latent_scales(scales)


def no_feedback_medians(posterior: Posterior) -> Vector:
    """The medians of `follower_priors`, as `followers` for work that does not rest on them."""
    return density_of(posterior).no_feedback_medians


def variance_parameters(posterior: Posterior) -> list[str]:
    """The names of those that [volatility] adds."""
    return list(density_of(posterior).layout.variances.priors())


def drawn_path(
    posterior: Posterior, values: Vector, latent: Matrix, rng: np.random.Generator
) -> tuple[System, Path]:
    likelihood = density_of(posterior).likelihood_at(values)
    system = likelihood.system(values[likelihood.moving], likelihood.collapse(values, None, latent))
    path = Failure.UNSOLVED if system is None else likelihood.smooth(system, rng)
    if system is None or isinstance(path, Failure):
        raise _unfit(posterior, Failure.SINGULAR, values)
    return system, path


def slopes_at(
    posterior: Posterior, values: Vector, latent: Matrix, cells: Matrix
) -> tuple[Matrix, Matrix]:
    """`Likelihood.slopes`, with `cells` and their slopes as the panel has its data."""
    order, slopes = density_of(posterior).layout.series, np.zeros(cells.shape)
    own = np.ascontiguousarray(cells.T[order])
    if isinstance(
        found := density_of(posterior).likelihood_at(values).slopes(values, latent, own), Failure
    ):
        raise _unfit(posterior, found, values)
    slopes[:, order] = found[0].T
    return slopes, found[1]


def _unfit(posterior: Posterior, failure: Failure, values: Vector) -> FitError:
    return FitError(
        f"the fit cannot take these data. {density_of(posterior).explain(failure, values)}"
    )


def predictions(
    posterior: Posterior, values: Matrix, latent: np.ndarray, series: Indices, horizon: int
) -> Iterator[tuple[Matrix, np.ndarray]]:
    """For each row of `values` and of `latent`, the means and covariances of `series` ahead."""
    layout, end, order = (
        density_of(posterior).layout,
        len(posterior.panel.data),
        series.argsort().argsort(),
    )
    series, factor_equation = np.searchsorted(layout.series, series), layout.factor_equation
    if factor_equation:
        factors = np.pad(factor_equation.factors, ((0, horizon), (0, 0)), constant_values=np.nan)
        imputation_variances = (
            None
            if factor_equation.imputation_variances is None
            else np.pad(factor_equation.imputation_variances, ((0, horizon), (0, 0)))
        )
        factor_equation = replace(
            factor_equation, factors=factors, imputation_variances=imputation_variances
        )
    data = np.pad(layout.data, ((0, 0), (0, horizon)), constant_values=np.nan)
    data[series, end:] = 0.0
    # A series that is predicted has no past value to difference with, so its error is a state.
    seen, wanted = np.isfinite(data), np.isin(np.arange(len(data)), series)
    collapse = density_of(posterior).likelihood_at(np.abs(values).min(axis=0)).collapsed & ~wanted
    imputation_variances = np.pad(layout.imputation_variances, ((0, 0), (0, horizon)))
    longer = replace(
        layout,
        data=data,
        factor_equation=factor_equation,
        imputation_variances=imputation_variances,
    )
    likelihood = Likelihood(longer, seen, collapse, carry=wanted)
    for x, scales in zip(np.ascontiguousarray(values), latent, strict=True):
        result = likelihood.predict(x, scales, end)
        if isinstance(result, Failure):
            raise EstimationError(density_of(posterior).explain(result, x))
        yield -result[0][:, order], result[1][:, order][..., order]
