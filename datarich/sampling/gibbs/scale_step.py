"""Student's t: the latent scales and the degrees of freedom ν, given the shocks and the errors.

An innovation of dimension d and squared size q has a weight w = 1 / scale², whose density is

    Gamma(w; ν / 2, rate ν / 2) · w^(d/2) · exp(−w q / 2 + p √w).

p is zero unless signals tell of the shock, and w is then conjugate. A move proposes ν together with
all its weights, from the gamma density with that same mode. With p = 0 this integrates them out.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from datarich.kernels import densities
from datarich.kernels.jit import Matrix, Vector
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.error_groups import fill_errors, fill_together
from datarich.statespace.factors import FactorRows

_STRIDES = (1.2, 0.6)  # of the proposals for log(ν − 2)


class _Conditional:
    """Arrays are (period, unit)."""

    def __init__(self, dimensions: Matrix, squares: Matrix, pulls: Matrix | None = None) -> None:
        self._dimensions, self._squares, self._pulls = dimensions, squares, pulls

    def proposal(self, degrees: Vector) -> tuple[Matrix, Matrix]:
        """Its shapes and rates."""
        shape, rate = (degrees + self._dimensions) / 2, (degrees + self._squares) / 2
        if (pulls := self._pulls) is None:
            return shape, rate
        return (pulls / 2 + np.sqrt(pulls**2 / 4 + 4 * rate * shape)) ** 2 / (4 * rate), rate

    def log_ratios(self, degrees: Vector, shape: Matrix, rate: Matrix, weights: Matrix) -> Matrix:
        """Of the density to the proposal's."""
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
            degrees, weights = np.where(taken, other, degrees), np.where(taken, new, weights)
            ratios = np.where(taken, new_ratios, ratios)
        new, new_ratios = propose(degrees)
        taken = -rng.standard_exponential(new.shape) <= new_ratios - ratios
        return degrees, np.where(taken, new, weights)


def _moments(degrees: Vector) -> tuple[Vector, Vector]:
    """The prior's mean and sd of a log weight."""
    half = degrees / 2
    return special.digamma(half) - np.log(half), np.sqrt(special.zeta(2, half))


def standardised(latent: Matrix, degrees: Vector) -> Matrix:
    """Log weights in units of their prior, which then hardly depends on ν."""
    mean, sd = _moments(degrees)
    return (-2 * np.log(latent) - mean) / sd


def unstandardised(scores: Matrix, degrees: Vector) -> tuple[Matrix, float]:
    """The inverse of `standardised`, and the scores' log prior."""
    (mean, sd), half = _moments(degrees), degrees / 2
    logs = mean + sd * scores
    each = half * (np.log(half) + logs - np.exp(logs)) - special.gammaln(half) + np.log(sd)
    return np.exp(-logs / 2), float(each.sum())


class ScaleStep:
    """A scale that no cell depends on is drawn from its prior, and says nothing of ν."""

    def __init__(self, layout: ParameterLayout, hold_degrees: bool = False) -> None:
        self._strides = () if hold_degrees else _STRIDES
        self._layout, variances, periods = layout, layout.variances, layout.data.shape[1]
        self._shocks, units = variances.shock_units, variances.units[layout.series]
        self._alone = np.flatnonzero((units >= 0) & ~layout.grouped)
        self._groups = [b for b in layout.groups.blocks if units[layout.groups.series[b[0]]] >= 0]
        self._units, self._priors = units, layout.prior_table[layout.degrees]
        ended = ~np.logical_or.accumulate(np.isfinite(layout.data)[:, ::-1], axis=1)[:, ::-1]
        counted = variances.started(layout.series, periods) & ~ended
        self.dimensions = np.ones((periods, len(variances.unit_names)))
        for unit in np.unique(units[units >= 0]):
            self.dimensions[:, unit] = counted[units == unit].any(axis=0) * (units == unit).sum()
        self.dimensions[: layout.presample] = 0

    def draw(
        self,
        values: Vector,
        latent: Matrix,
        concepts: Matrix,
        standard: Matrix,
        factor_equation: FactorRows | None,
        rng: np.random.Generator,
    ) -> tuple[Vector, Matrix]:
        """`concepts` and the `standard` shocks are a draw given `values` and `latent`."""
        values, weights, k = values.copy(), latent**-2.0, self._shocks
        degrees, active = values[self._layout.degrees], self.dimensions > 0
        shocks = standard[:, :k] * np.where(active, latent, 1)[:, :k]
        squares = self.squares(values, latent, concepts, standard, rng)

        def move(own: slice, squares: Matrix, pulls: Matrix | None = None) -> None:
            given = _Conditional(self.dimensions[:, own], squares, pulls)
            degrees[own], weights[:, own] = given.draw(
                self._priors[own], degrees[own], weights[:, own], rng, self._strides
            )

        told = k if factor_equation else 0
        if told < len(degrees):
            move(slice(told, None), squares[:, told:])
        for j in range(told):
            assert factor_equation and self._layout.factor_equation
            A, seen = factor_equation.weights, self._layout.factor_equation.seen
            others = shocks * np.where(active, np.sqrt(weights), 1)[:, :k] * (np.arange(k) != j)
            pulls = np.zeros(len(shocks))
            pulls[seen] = (factor_equation.values - others[seen] @ A) @ A[j]
            own = slice(j, j + 1)
            precision = 1 + seen[:, None] * (A[j] @ A[j])
            move(
                own, squares[:, own] * precision, (pulls[:, None] * shocks[:, own]) * active[:, own]
            )
        return values, weights**-0.5

    def squares(
        self,
        values: Vector,
        latent: Matrix,
        concepts: Matrix,
        standard: Matrix,
        rng: np.random.Generator,
    ) -> Matrix:
        """The innovations' squared sizes q, (period, unit)."""
        shocks = (standard[:, : self._shocks] * latent[:, : self._shocks]) ** 2
        errors = self._error_squares(values, latent, concepts, rng)
        return np.hstack([shocks, errors]) * (self.dimensions > 0)

    def _error_squares(
        self, values: Vector, latent: Matrix, concepts: Matrix, rng: np.random.Generator
    ) -> Matrix:
        """Of the innovations, in units of all but their latent scales. Missing errors are drawn."""
        layout, squares = self._layout, np.zeros(self.dimensions.shape)
        if not (self._units >= 0).any():
            return squares[:, self._shocks :]
        table = layout.table(values)
        ar, sd = table[:, 0], table[:, 1]
        # One period before the sample gives the first an innovation too.
        before = (0, 0), (1, 0)
        errors = np.pad(layout.data - table[:, 2:] @ concepts.T, before, constant_values=np.nan)
        scales = np.pad(layout.error_scales(values, latent), before, constant_values=1.0)
        imputation_variances = np.pad(layout.imputation_variances, before)
        noise, units = (
            rng.standard_normal(errors.shape),
            sd[:, None] * layout.error_scales(values, None),
        )

        def innovations(rows: np.ndarray, whole: Matrix) -> Matrix:
            return (whole[:, 1:] - ar[rows, None] * whole[:, :-1]) / units[rows]

        rows = self._alone
        whole = fill_errors(
            errors[rows], ar[rows], sd[rows], noise[rows], scales[rows], imputation_variances[rows]
        )
        squares[:, self._units[rows]] = innovations(rows, whole).T ** 2
        for block in self._groups:
            rows = layout.groups.series[block]
            correlation = layout.groups.matrix(values[layout.pairs])[np.ix_(block, block)]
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
