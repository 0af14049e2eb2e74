"""Errors whose innovations are correlated: e(t) = ψ e(t−1) + σ w(t), with w ~ N(0, C).

C has a block for each `error_group`. Its correlations are parameters, and their default prior is
uniform over all correlation matrices. In the group `FILE_GROUP`, they are as the model file says.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from datarich.kernels import conjugate
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.panel import Series
from datarich.panel.series import FILE_GROUP
from datarich.priors import CORRELATION, Prior

CORRELATION_PRIOR = Prior("uniform", None, None, *CORRELATION)


@dataclass(frozen=True, eq=False)
class ErrorGroups:
    """The series whose errors are correlated, and their correlation matrix C.

    series : the series in each row of C, one group after another
    blocks : the rows of each group
    stated : the number or the prior that the model file gives for a pair of rows
    """

    series: Indices
    blocks: tuple[range, ...]
    stated: Mapping[tuple[int, int], float | Prior] = field(default_factory=dict)

    @cached_property
    def pairs(self) -> Indices:
        """The row and the column in C of each parameter, (2, parameters)."""
        pairs = [pair for block in self.blocks for pair in combinations(block, 2)]
        free = [x for x in pairs if isinstance(self.stated.get(x, CORRELATION_PRIOR), Prior)]
        return np.array(free, dtype=np.int64).reshape(-1, 2).T

    @cached_property
    def _fixed(self) -> Matrix:
        matrix = np.eye(len(self.series))
        for (i, j), value in self.stated.items():
            matrix[i, j] = matrix[j, i] = 0.0 if isinstance(value, Prior) else value
        return matrix

    def priors(self, names: Sequence[str]) -> dict[str, Prior]:
        own = [names[i] for i in self.series]
        priors = ((i, j, self.stated.get((i, j), CORRELATION_PRIOR)) for i, j in self.pairs.T)
        return {f"error_corr[{own[i]},{own[j]}]": x for i, j, x in priors if isinstance(x, Prior)}

    def matrix(self, correlations: np.ndarray) -> np.ndarray:
        """Return C for each row of `correlations`."""
        i, j = self.pairs
        matrix = np.tile(self._fixed, (*correlations.shape[:-1], 1, 1))
        matrix[..., i, j] = matrix[..., j, i] = correlations
        return matrix

    def root(self, correlations: Vector) -> Matrix | None:
        """Return C's Cholesky factor, or None if no errors can have these correlations."""
        try:
            return np.linalg.cholesky(self.matrix(correlations))
        except np.linalg.LinAlgError:
            return None

    def pullback(self, root: Matrix, product: Matrix) -> Vector:
        """Return the gradient in the correlations (Murray, 2016).

        `product` is root' times the gradient in `root`.
        """
        inverse = np.linalg.inv(root)
        grad_matrix = inverse.T @ (np.tril(product) - np.diag(np.diag(product)) / 2) @ inverse
        i, j = self.pairs
        return grad_matrix[i, j] + grad_matrix[j, i]

    @cached_property
    def log_share(self) -> float:
        """The log probability that uniform correlations make a valid matrix (Joe, 2006)."""
        return sum(
            k * (k * math.log(2) + float(special.betaln((k + 1) / 2, (k + 1) / 2)) - math.log(2))
            for block in self.blocks
            for k in range(1, len(block))
        )


def find_groups(
    series: Sequence[Series], in_file: Mapping[tuple[str, str], float | Prior]
) -> ErrorGroups:
    """Return the groups among `series`. `in_file` has the model file's correlations, by names."""
    members = defaultdict(list)
    for i, one in enumerate(series):
        if one.error_group:
            members[one.error_group].append(i)
    rows, blocks = list[int](), []
    for own in members.values():
        if len(own) > 1:
            blocks.append(range(len(rows), len(rows) + len(own)))
            rows += own
    named = [(k, series[i].name) for k, i in enumerate(rows) if series[i].error_group == FILE_GROUP]
    stated = {
        (i, j): in_file.get((a, b), in_file.get((b, a), 0.0))
        for (i, a), (j, b) in combinations(named, 2)
    }
    return ErrorGroups(np.array(rows, dtype=np.int64), tuple(blocks), stated)


def stationary_covariance(ar: Vector, covariance: Matrix) -> Matrix:
    """Return the covariance of AR(1) errors, given that of their innovations."""
    return covariance / (1 - ar[..., :, None] * ar[..., None, :])


def fill_together(
    errors: Matrix,
    ar: Vector,
    covariance: Matrix,
    noise: Matrix,
    scales: Matrix | None = None,
    imputation_variances: Matrix | None = None,
) -> Matrix:
    """Return one group's errors (series, period), with each NaN drawn given all the other cells.

    `noise` is standard normal for a draw, and zero for the mean. `scales` multiply the innovations,
    and `imputation_variances` add noise to the cells that were imputed. The paths' precision is
    block tridiagonal in time, so that of the missing cells is banded.
    """
    from scipy import linalg

    if imputation_variances is None:
        imputation_variances = np.zeros(errors.shape)
    imputation_variances = np.where(np.isnan(errors), 0, imputation_variances)
    t, i = np.nonzero(np.isnan(errors.T) | (imputation_variances.T > 0))
    if not len(t):
        return errors
    scales = np.ones(errors.T.shape) if scales is None else scales.T
    both, known = scales[:, :, None] * scales[:, None], np.nan_to_num(errors)
    precision = np.divide(
        1, imputation_variances[i, t], out=np.zeros(len(t)), where=imputation_variances[i, t] > 0
    )
    imputed = known[i, t]
    known[i, t] = 0.0
    diagonal = np.linalg.inv(covariance) / both
    below = -diagonal * ar  # between a period and the one before
    diagonal[0] = np.linalg.inv(stationary_covariance(ar, covariance) + covariance * (both[0] - 1))
    diagonal[:-1] -= ar[:, None] * below[1:]
    pull = (diagonal @ known.T[..., None])[..., 0]
    pull[1:] += (below[1:] @ known.T[:-1, :, None])[..., 0]
    pull[:-1] += (below[1:].mT @ known.T[1:, :, None])[..., 0]
    bands = np.zeros((min(2 * len(ar), len(t)), len(t)))
    for d, band in enumerate(bands):
        # Each missing cell (series a, period early), and the one d places after it.
        early, a = t[: len(t) - d], i[: len(t) - d]
        late, b = t[d:], i[d:]
        band[: len(a)] = np.where(late == early, diagonal[early, b, a], 0.0)
        band[: len(a)] += np.where(late == early + 1, below[late, b, a], 0.0)
    bands[0] += precision
    root = linalg.cholesky_banded(bands, lower=True, check_finite=False)
    half = linalg.lapack.dtbtrs(root, precision * imputed - pull[t, i], uplo="L")[0]
    known[i, t] = linalg.lapack.dtbtrs(root, half + noise[i, t], uplo="L", trans="T")[0]
    return known


def fill_errors(
    errors: np.ndarray,
    ar: np.ndarray,
    sd: np.ndarray,
    noise: np.ndarray,
    scales: np.ndarray | float = 1.0,
    imputation_variances: np.ndarray | float = 0.0,
) -> np.ndarray:
    """As `fill_together`, for independent errors (..., series, periods)."""
    filled, shape = np.array(errors, order="C"), (ar.size, errors.shape[-1])
    given = (
        np.broadcast_to(x, errors.shape).reshape(shape)
        for x in (scales**2, imputation_variances, noise)
    )
    arrays = (np.array(x, dtype=float, order="C") for x in given)
    conjugate.fill_errors(filled.reshape(shape), ar.flatten(), sd.flatten(), *arrays)
    return filled
