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
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING
from datarich.statespace.likelihood import System
from datarich.statespace.smoother import Smoothed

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
        self._shared_units = set(units[layout.sharing & (units >= 0)].tolist())
        separate = (units >= 0) & ~np.isin(units, list(self._shared_units))
        self._alone = np.flatnonzero(separate & ~layout.grouped)
        self._groups = [b for b in layout.groups.blocks if separate[layout.groups.series[b[0]]]]
        self._units = units
        self._priors = layout.prior_table[layout.degrees]
        ended = ~np.logical_or.accumulate(np.isfinite(layout.data)[:, ::-1], axis=1)[:, ::-1]
        scaled = volatility.is_scaled(layout.series, periods)
        self.dimensions = np.ones((periods, len(volatility.student.names)))
        for unit in np.unique(units[units >= 0]):
            members = units == unit
            # A shared error's own part is drawn after its last value too, and then held.
            counted = (scaled if unit in self._shared_units else scaled & ~ended)[members]
            self.dimensions[:, unit] = np.where(counted.any(axis=0), members.sum(), 0)
        self.dimensions[: layout.presample] = 0

    def draw(
        self,
        values: Vector,
        latent: Matrix,
        system: System,
        drawn: Smoothed,
        rng: np.random.Generator,
    ) -> tuple[Vector, Matrix]:
        """Return the parameters with new degrees of freedom, and new latent scales.

        `system` is at `values` and `latent`, with any shared errors in its state. `drawn` is a draw
        from its smoother.
        """
        values = values.copy()
        degrees = values[self._layout.degrees]  # a view, which `move` writes to
        weights = latent**-2.0
        k = self._shocks
        active = self.dimensions > 0
        squares = self.squares(values, latent, system, drawn, rng)

        def move(own: slice, squares: Matrix, pulls: Matrix | None = None) -> None:
            given = _Conditional(self.dimensions[:, own], squares, pulls)
            degrees[own], weights[:, own] = given.draw(
                self._priors[own], degrees[own], weights[:, own], rng, self._strides
            )

        # The factors tie the shocks' weights together, so those are then drawn one by one.
        tied = k if self._layout.factor_equation else 0
        if tied < len(degrees):
            move(slice(tied, None), squares[:, tied:])
        if tied:
            residuals, slopes = self._given_shocks(values, latent, weights**-0.5, system, drawn)
        for j in range(tied):
            before, own = drawn.shocks[:, j], slice(j, j + 1)
            scaled = np.where(active[:, j], before * latent[:, j], 0)
            residuals += slopes[..., j] * before[:, None]
            precision = 1 + np.sum(slopes[..., j] ** 2, axis=1, keepdims=True)
            pulls = np.vecdot(residuals, slopes[..., j]) * scaled
            move(own, squares[:, own] * precision, pulls[:, None])
            after = np.where(active[:, j], scaled * np.sqrt(weights[:, j]), before)
            residuals -= slopes[..., j] * after[:, None]
        return values, weights**-0.5

    def _given_shocks(
        self, values: Vector, latent: Matrix, new_latent: Matrix, system: System, drawn: Smoothed
    ) -> tuple[Matrix, np.ndarray]:
        """Return the standard normals that change with the unscaled shocks, and how they do.

        The factors z and the errors stay as they were drawn. So a change in ε changes u = z − B'ε,
        and with it the shocks v and the own part of each error in the state. The first result has
        those, (period, normal). They fall by the second, (period, normal, shock), times the change.
        """
        layout, rows, arrays = self._layout, system.problem.rows, system.arrays
        k, G = layout.shocks, arrays.factor_loadings
        A = np.linalg.solve(G[k:], G[:k].T)
        v = drawn.shocks[:, rows.measured_shocks[k : len(G)]]
        slopes = np.broadcast_to(A, (len(v), *A.shape))
        if not layout.sharing.any():
            return v, slopes
        series = rows.uncollapsed[rows.in_state]
        before, after = (layout.error_scales(values, x)[series].T for x in (latent, new_latent))
        own = drawn.shocks[:, k : k + len(series)] * before / after
        effects = np.zeros((len(layout.series), k))
        effects[layout.sharing] = -arrays.error_loadings[:, k:] @ A
        if (root := layout.groups.root(values[layout.correlations])) is not None:
            effects[layout.groups.series] = np.linalg.solve(root, effects[layout.groups.series])
        slopes = np.concatenate([slopes, effects[series] / after[..., None]], axis=1)
        return np.hstack([v, own]), slopes

    def squares(
        self,
        values: Vector,
        latent: Matrix,
        system: System,
        drawn: Smoothed,
        rng: np.random.Generator,
    ) -> Matrix:
        """Return the innovations' squared sizes q, (period, unit)."""
        k, rows = self._shocks, system.problem.rows
        shocks = (drawn.shocks[:, :k] * latent[:, :k]) ** 2
        squares = np.hstack([shocks, self._error_squares(values, latent, drawn.path.concepts, rng)])
        # The smoother has drawn the own part of each shared error.
        for column, i in enumerate(rows.uncollapsed[rows.in_state], self._layout.shocks):
            if (unit := self._units[i]) in self._shared_units:
                squares[:, unit] += (drawn.shocks[:, column] * latent[:, unit]) ** 2
        return np.where(self.dimensions > 0, squares, 0)

    def _error_squares(
        self, values: Vector, latent: Matrix, concepts: Matrix, rng: np.random.Generator
    ) -> Matrix:
        """Return q for the errors, whose innovations are divided by all but their latent scales.

        Missing errors are drawn first. The result is zero for the errors that are shared.
        """
        layout = self._layout
        squares = np.zeros(self.dimensions.shape)
        if not (len(self._alone) or self._groups):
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
