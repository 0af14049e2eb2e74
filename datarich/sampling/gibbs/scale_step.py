"""Draw the latent scales and the degrees of freedom ν of Student's t, given shocks and errors.

A *unit* is a shock, an error or a group of errors that has its own scale in each period.

An innovation of dimension d and squared size q has a weight w = 1 / scale², whose density is

    Gamma(w; ν / 2, rate ν / 2) · w^(d/2) · exp(−w q / 2 + p √w).

p is zero unless the factors load on the shock. A move proposes ν together with all its weights,
from the gamma density with the same mode. With p = 0 that is exact, and integrates the weights out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from datarich.kernels import densities
from datarich.kernels.jit import Matrix, Vector
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.error_groups import fill_errors, fill_together
from datarich.statespace.factors import FactorRows
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING

_STRIDES = (1.2, 0.6)  # of the proposals for log(ν − 2)


class _Conditional:
    """The conditional density above. `dimensions`, `squares` and `pulls` are its d, q and p.

    Arrays are (period, unit).
    """

    def __init__(self, dimensions: Matrix, squares: Matrix, pulls: Matrix | None = None) -> None:
        self._dimensions = dimensions
        self._squares = squares
        self._pulls = pulls

    def proposal(self, degrees: Vector) -> tuple[Matrix, Matrix]:
        """Return the shapes and the rates of the gamma proposal for the weights."""
        shape, rate = (degrees + self._dimensions) / 2, (degrees + self._squares) / 2
        if (pulls := self._pulls) is None:
            return shape, rate
        return (pulls / 2 + np.sqrt(pulls**2 / 4 + 4 * rate * shape)) ** 2 / (4 * rate), rate

    def log_ratios(self, degrees: Vector, shape: Matrix, rate: Matrix, weights: Matrix) -> Matrix:
        """Return the log of the conditional density over the proposal's, for each weight."""
        half = degrees / 2
        ratios = half * np.log(half) - special.gammaln(half)
        ratios = ratios + special.gammaln(shape) - shape * np.log(rate)
        if self._pulls is not None:
            ratios += (half + self._dimensions / 2 - shape) * np.log(weights)
            ratios += self._pulls * np.sqrt(weights)
        return ratios

    def draw(
        self,
        priors: Matrix,
        degrees: Vector,
        weights: Matrix,
        rng: np.random.Generator,
        strides: Sequence[float],
    ) -> tuple[Vector, Matrix]:
        """Return new ν and weights, after a joint move for each stride and one of the weights."""

        def propose(degrees: Vector) -> tuple[Matrix, Matrix]:
            shape, rate = self.proposal(degrees)
            new = rng.standard_gamma(shape) / rate
            return new, self.log_ratios(degrees, shape, rate, new)

        def log_prior(degrees: Vector) -> Vector:
            each = [densities.log_prior(priors[[j]], degrees[[j]]) for j in range(len(degrees))]
            return each + np.log(degrees - 2)

        ratios = self.log_ratios(degrees, *self.proposal(degrees), weights)
        for stride in strides:
            other = 2 + (degrees - 2) * np.exp(stride * rng.standard_normal(len(degrees)))
            new, new_ratios = propose(other)
            gain = (new_ratios - ratios).sum(axis=0) + log_prior(other) - log_prior(degrees)
            taken = -rng.standard_exponential(len(degrees)) < gain
            degrees = np.where(taken, other, degrees)
            weights = np.where(taken, new, weights)
            ratios = np.where(taken, new_ratios, ratios)
        new, new_ratios = propose(degrees)
        taken = -rng.standard_exponential(new.shape) <= new_ratios - ratios
        return degrees, np.where(taken, new, weights)


def _moments(degrees: Vector) -> tuple[Vector, Vector]:
    """Return the prior's mean and sd of a log weight."""
    half = degrees / 2
    return special.digamma(half) - np.log(half), np.sqrt(special.zeta(2, half))


def standardised(latent: Matrix, degrees: Vector) -> Matrix:
    """Return the log weights standardised by their prior, so that it hardly depends on ν."""
    mean, sd = _moments(degrees)
    return (-2 * np.log(latent) - mean) / sd


def unstandardised(scores: Matrix, degrees: Vector) -> tuple[Matrix, float]:
    """Invert `standardised`. Return the latent scales, and the log prior of the scores."""
    mean, sd = _moments(degrees)
    half = degrees / 2
    logs = mean + sd * scores
    each = half * (np.log(half) + logs - np.exp(logs)) - special.gammaln(half) + np.log(sd)
    return np.exp(-logs / 2), float(each.sum())


class ScaleStep:
    """Draw the latent scales and, unless `hold_degrees`, the degrees of freedom.

    `dimensions` is d, by (period, unit). It is zero for a scale that no observation depends on,
    which is drawn from its prior and says nothing of ν.
    """

    def __init__(self, layout: ParameterLayout, hold_degrees: bool = False) -> None:
        self._strides = () if hold_degrees else _STRIDES
        self._layout = layout
        volatility = layout.volatility
        periods = layout.data.shape[1]
        self._shocks = volatility.student.shocks  # how many units are shocks; those come first
        units = volatility.student.of_series[layout.series]
        self._alone = np.flatnonzero((units >= 0) & ~layout.grouped)
        self._groups = [b for b in layout.groups.blocks if units[layout.groups.series[b[0]]] >= 0]
        self._units = units
        self._priors = layout.prior_table[layout.degrees]
        ended = ~np.logical_or.accumulate(np.isfinite(layout.data)[:, ::-1], axis=1)[:, ::-1]
        counted = volatility.is_scaled(layout.series, periods) & ~ended
        self.dimensions = np.ones((periods, len(volatility.student.names)))
        for unit in np.unique(units[units >= 0]):
            members = units == unit
            self.dimensions[:, unit] = np.where(counted[members].any(axis=0), members.sum(), 0)
        self.dimensions[: layout.presample] = 0

    def draw(
        self,
        values: Vector,
        latent: Matrix,
        concepts: Matrix,
        standard: Matrix,
        factor_rows: FactorRows | None,
        rng: np.random.Generator,
    ) -> tuple[Vector, Matrix]:
        """Return the parameters with new degrees of freedom, and new latent scales.

        `concepts` and the unscaled shocks `standard` are a draw given `values` and `latent`.
        """
        values = values.copy()
        degrees = values[self._layout.degrees]  # a view, which `move` writes to
        weights = latent**-2.0
        k = self._shocks
        active = self.dimensions > 0
        shocks = standard[:, :k] * np.where(active, latent, 1)[:, :k]
        squares = self.squares(values, latent, concepts, standard, rng)

        def move(own: slice, squares: Matrix, pulls: Matrix | None = None) -> None:
            given = _Conditional(self.dimensions[:, own], squares, pulls)
            degrees[own], weights[:, own] = given.draw(
                self._priors[own], degrees[own], weights[:, own], rng, self._strides
            )

        # The factors tie the shocks' weights together, so those are then drawn one by one.
        tied = k if factor_rows else 0
        if tied < len(degrees):
            move(slice(tied, None), squares[:, tied:])
        for j in range(tied):
            assert factor_rows and self._layout.factor_equation
            A = factor_rows.weights
            seen = self._layout.factor_equation.seen
            others = shocks * np.where(active, np.sqrt(weights), 1)[:, :k]
            others[:, j] = 0
            pulls = np.zeros(len(shocks))
            pulls[seen] = (factor_rows.values - others[seen] @ A) @ A[j]
            own = slice(j, j + 1)
            precision = np.where(seen[:, None], 1 + A[j] @ A[j], 1)
            pulls = np.where(active[:, j], pulls * shocks[:, j], 0)
            move(own, squares[:, own] * precision, pulls[:, None])
        return values, weights**-0.5

    def squares(
        self,
        values: Vector,
        latent: Matrix,
        concepts: Matrix,
        standard: Matrix,
        rng: np.random.Generator,
    ) -> Matrix:
        """Return the innovations' squared sizes q, (period, unit)."""
        shocks = (standard[:, : self._shocks] * latent[:, : self._shocks]) ** 2
        errors = self._error_squares(values, latent, concepts, rng)
        return np.where(self.dimensions > 0, np.hstack([shocks, errors]), 0)

    def _error_squares(
        self, values: Vector, latent: Matrix, concepts: Matrix, rng: np.random.Generator
    ) -> Matrix:
        """Return q for the errors, whose innovations are divided by all but their latent scales.

        Missing errors are drawn first.
        """
        layout = self._layout
        squares = np.zeros(self.dimensions.shape)
        if not (self._units >= 0).any():
            return squares[:, self._shocks :]
        table = layout.table(values)
        ar, sd = table[:, ERROR_AR], table[:, ERROR_SD]
        # One period before the sample gives the first an innovation too.
        before = (0, 0), (1, 0)
        errors = np.pad(
            layout.data - table[:, FIRST_LOADING:] @ concepts.T, before, constant_values=np.nan
        )
        scales = np.pad(layout.error_scales(values, latent), before, constant_values=1.0)
        imputation_variances = np.pad(layout.imputation_variances, before)
        noise = rng.standard_normal(errors.shape)
        sizes = sd[:, None] * layout.error_scales(values, None)

        def innovations(rows: np.ndarray, whole: Matrix) -> Matrix:
            return (whole[:, 1:] - ar[rows, None] * whole[:, :-1]) / sizes[rows]

        rows = self._alone
        whole = fill_errors(
            errors[rows], ar[rows], sd[rows], noise[rows], scales[rows], imputation_variances[rows]
        )
        squares[:, self._units[rows]] = innovations(rows, whole).T ** 2
        for block in self._groups:
            rows = layout.groups.series[block]
            correlation = layout.groups.matrix(values[layout.correlations])[np.ix_(block, block)]
            covariance = correlation * np.outer(sd[rows], sd[rows])
            whole = fill_together(
                errors[rows],
                ar[rows],
                covariance,
                noise[rows],
                scales[rows],
                imputation_variances[rows],
            )
            new = innovations(rows, whole)
            squares[:, self._units[rows[0]]] = np.sum(
                new * np.linalg.solve(correlation, new), axis=0
            )
        return squares[:, self._shocks :]
