"""The path from parameters to the likelihood, its gradient and the smoothed states."""

from collections.abc import Sequence
from copy import copy
from enum import Enum
from typing import NamedTuple

import numpy as np

from datarich.errors import EstimationError
from datarich.kernels import kalman, smoothing, system_matrices, tree_filter
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model.solvers import rule_inverse
from datarich.posterior.parameters import ParameterLayout
from datarich.statespace.diffuse_start import Arrays, FlatStart, find_start, less_path
from datarich.statespace.factors import FactorRows
from datarich.statespace.filter_rows import Arrangement, Collapsed, Mask, followed_guesses
from datarich.statespace.scaling import Scaled, Scaling
from datarich.statespace.variation import Variation, Varied


class Failure(Enum):
    """Why a likelihood is zero."""

    UNSOLVED = "the model has no unique stable solution"
    UNIT_ROOT = "a unit root reaches an observed series"
    SINGULAR = "the series' covariance is singular"


_FAILURES = {tree_filter.UNIT_ROOT: Failure.UNIT_ROOT, tree_filter.SINGULAR: Failure.SINGULAR}
_NONE = (np.zeros((0, 0)),) * 3


class System(NamedTuple):
    """A solved model and a panel, as the kernels take them."""

    model: tuple[Vector, Indices, Indices, Indices, Matrix, Vector, Indices]  # for `state_space`
    rule: Matrix  # the variables, in terms of the model's states
    series: tuple[Matrix, Matrix, Indices, Indices, Matrix]  # `measure`'s first arguments
    arrays: Arrays
    log_constant: float
    error_root: Matrix | None  # of the grouped errors' correlations
    factor_rows: FactorRows | None
    plain: tuple[Matrix, Matrix, Matrix]  # T, R and the basis, before any `variation`
    varied: Varied | None
    scaled: Scaled | None

    @property
    def diffuse(self) -> tuple[int, float]:
        return self.varied.diffuse if self.varied else (0, 0.0)

    def flat_start(self, periods: int) -> FlatStart | None:
        return find_start(self.arrays, self.diffuse, periods) if self.diffuse[0] else None


class Path(NamedTuple):
    """One history of the model. Arrays have a row a period."""

    # The lagged variables before the sample, as deviations. With lik_init=2, y in period 1.
    initial: Vector
    innovations: Matrix  # the shocks, orthogonal and of unit variance where they are not scaled
    variables: Matrix  # deviations from steady state, auxiliary variables included
    concepts: Matrix  # as the series measure them: levels or deviations


class Likelihood:
    """The likelihood as a function of `moving`: θ and the parameters of the uncollapsed series.

    Its cost does not depend on how many series are collapsed. `moving` goes on with the errors'
    correlations, the dated scales and the signals' parameters. Latent scales are given, and may
    differ from 1 only in the periods `latent_in`, by default all.
    """

    def __init__(
        self,
        layout: ParameterLayout,
        seen: Mask,
        collapse: Mask,
        apart: Sequence[Indices] = (),
        carry: Mask | bool = False,
        latent_in: Mask | bool = True,
    ) -> None:
        self.layout, self.collapsed = layout, collapse
        self._signals = factor_equation = layout.factor_equation
        self._shocks = layout.shocks if factor_equation else 0
        factors = np.isfinite(
            factor_equation.factors if factor_equation else np.zeros((seen.shape[1], 0))
        )
        self._variation = variation = Variation.of(layout, seen.shape[1])
        # A wide start has no period before the first, nor a first in terms of the state.
        carry = layout.grouped | layout.used[:, 0] & (carry | (layout.start == "wide"))
        # Nor can a later cell be differenced with a guess.
        carry |= layout.used[:, 0] & followed_guesses(seen, layout.imputation_variances)
        alone = (
            layout.named
            | layout.imputation_variances.any(axis=0)
            | (factor_equation.imputed if factor_equation else False)
        )
        alone |= latent_in & bool(layout.variances.unit_names)
        regimes = variation.regimes if variation else np.zeros(seen.shape[1], dtype=np.int64)
        self.arrangement = Arrangement(
            seen,
            layout.used,
            collapse,
            layout.presample,
            apart,
            carry,
            factors,
            self._shocks,
            regimes,
            alone,
        )
        self._scaling = Scaling(layout, self.arrangement) if alone.any() else None
        explicit = self.arrangement.explicit
        own = np.flatnonzero(~collapse[layout.rows])
        rest = np.r_[layout.pairs, layout.dated, layout.factor_loadings]
        self.moving: Indices = np.concatenate([np.arange(layout.deep), layout.deep + own, rest])
        self._own = slice(layout.deep, layout.deep + len(own))
        self._pairs = slice(self._own.stop, self._own.stop + layout.groups.pairs.shape[1])
        self._dated = slice(self._pairs.stop, self._pairs.stop + len(layout.variances.dated_names))
        # The columns of the grouped errors' innovations, counted from the end of the shocks.
        carried = explicit[self.arrangement.carried]
        self._mixed = np.searchsorted(carried, layout.groups.series) - len(carried)

        self._fixed = layout.fixed[explicit]
        rows = np.searchsorted(explicit, layout.rows[own])
        self._cells = rows * self._fixed.shape[1] + layout.columns[own]
        self._data = np.ascontiguousarray(layout.data[explicit])

    def with_data(self, data: Matrix) -> "Likelihood":
        """The same likelihood on other values in the same cells. `data` is (series, period)."""
        other = copy(self)
        other.layout = self.layout.with_data(data)
        other._data = np.ascontiguousarray(data[self.arrangement.explicit])
        return other

    def collapse(
        self, values: Vector, data: Matrix | None = None, latent: Matrix | None = None
    ) -> Collapsed:
        """Collapse the other series, at the whole parameter vector `values`."""
        layout, arrangement = self.layout, self.arrangement
        blank, variances = self._given(latent)
        if len(arrangement.explicit) == len(layout.data):
            return blank
        data = layout.data if data is None else data
        return arrangement.collapse(
            blank, layout.table(values), data, variances, layout.imputation_variances
        )

    def _given(self, latent: Matrix | None) -> tuple[Collapsed, Matrix | None]:
        blank = self.arrangement.blank
        return self._scaling.given(blank, latent) if self._scaling else (blank, None)

    def system(self, moving: Vector, collapsed: Collapsed) -> System | None:
        """The state space form, or None if the model has no unique stable solution."""
        layout, arrangement = self.layout, self.arrangement
        linearisation = layout.linearisation
        values = linearisation.tape_values(moving[: layout.deep])
        inverse = None if values is None else rule_inverse(values, linearisation)
        if values is None or inverse is None:
            return None
        table = self._fixed.copy()
        table.put(self._cells, moving[self._own])
        model = (values, *linearisation.factoring, inverse, layout.has_level, arrangement.carried)
        scaled = self._scaling.apply(collapsed, moving[self._dated]) if self._scaling else None
        given = scaled or collapsed
        series = (self._data, table, arrangement.segments, arrangement.plan, given.spread)
        factors, T, R, basis = system_matrices.state_space(*model, table, self._shocks)
        weights, noise, data = system_matrices.measure(*series, collapsed.weights, collapsed.values)
        log_constant, root, rows = given.log_constant, None, None
        if len(mixed := self._mixed):
            if (root := layout.groups.root(moving[self._pairs])) is None:
                return None
            R[:, mixed], basis[:, mixed - 1] = R[:, mixed] @ root, basis[:, mixed - 1] @ root
        if self._signals:
            rows = self._signals.rows(moving[self._dated.stop :])
            log_constant += self._put_signals(rows, given.scales, weights, data)
        arrays: Arrays = (T, R, basis, weights, noise, data, given.scales, arrangement.segments)
        varied = None
        if self._variation:
            varied = self._variation.apply(values, factors, arrays)
            arrays = (*varied.stacks, *arrays[3:])
        return System(
            model,
            factors[0],
            series,
            arrays,
            log_constant,
            root,
            rows,
            (T, R, basis),
            varied,
            scaled,
        )

    def _put_signals(
        self, rows: FactorRows, scales: Matrix, weights: Matrix, data: Matrix
    ) -> float:
        """Fill in their rows, and return their log constant."""
        at, factor_equation, constant = self.arrangement, self._signals, rows.log_constant
        weights.put(at.factor_weights, rows.weights.T)  # repeated for each segment
        data.put(at.factor_values, rows.values)
        if len(scales):
            assert factor_equation
            own = weights.take(at.factor_weights) / scales[at.factor_segments, : self._shocks]
            for t in np.flatnonzero(factor_equation.imputed):
                _, whitener, gain = factor_equation.of_imputed_period(rows, int(t))
                cells = at.factor_values[factor_equation.seen[:t].sum()]
                chosen = at.segments[at.factor_segments, 0] == t
                own[chosen], constant = whitener @ own[chosen], constant + gain
                data.put(cells, whitener @ data.take(cells))
            weights.put(at.factor_weights, own)
        return constant

    def value(self, moving: Vector, collapsed: Collapsed) -> float | Failure:
        """The log-likelihood."""
        system = self.system(moving, collapsed)
        if system is None:
            return Failure.UNSOLVED
        status, value, _ = tree_filter.log_likelihood(*system.arrays, *system.diffuse, False)
        return _FAILURES[status] if status else value + system.log_constant

    def with_gradient(
        self, moving: Vector, collapsed: Collapsed
    ) -> tuple[float, Vector, Matrix] | Failure:
        """The log-likelihood and its gradient, by one reverse pass through every stage.

        The last result is the gradient in the filter's weights, for moves of the collapsed rows.
        """
        system = self.system(moving, collapsed)
        if system is None:
            return Failure.UNSOLVED
        status, value, bars = tree_filter.log_likelihood(*system.arrays, *system.diffuse, True)
        if status:
            return _FAILURES[status]
        rest, direct, on_tape = [], _NONE, None
        if system.varied:
            bars, direct, on_tape = system.varied.pullback(bars)
        if (root := system.error_root) is not None:
            turned = np.zeros_like(root)
            for j, columns in ((1, self._mixed), (2, self._mixed - 1)):
                turned += system.plain[j][:, columns].T @ bars[j][:, columns]
                bars[j][:, columns] = bars[j][:, columns] @ root.T
            rest.append(self.layout.groups.pullback(root, turned))
        table_bar, spread_bar = system_matrices.measure_adjoint(*system.series, *bars[3:6])
        signals_bar = self._signals_gradient(system, moving, bars)
        if self._scaling and system.scaled:
            rest.append(self._scaling.pullback(collapsed, system.scaled, bars[6], spread_bar))
        else:
            rest.append(np.zeros(self._dated.stop - self._dated.start))
        adjoints = system_matrices.state_space_adjoint(
            *system.model, table_bar, *(*bars[:3], *direct)
        )
        if on_tape is not None:
            adjoints += on_tape
        deep = self.layout.linearisation.tape_pullback(system.model[0], adjoints)
        gradient = np.concatenate((deep, table_bar.take(self._cells), *rest, signals_bar))
        return value + system.log_constant, gradient, bars[3]

    def _signals_gradient(self, system: System, moving: Vector, bars: Sequence[Matrix]) -> Vector:
        """It adds to the gradient in the scales."""
        if not (self._signals and (rows := system.factor_rows)):
            return moving[:0]
        if self._signals.imputed.any():
            raise EstimationError("there is no score where the factors rest on parts of a period.")
        at = self.arrangement
        weights_bar = bars[3].take(at.factor_weights)
        if system.scaled:
            weights_bar /= system.scaled.scales[at.factor_segments, : self._shocks]
            through = weights_bar * system.arrays[3].take(at.factor_weights)
            through = through.reshape(-1, *rows.weights.T.shape).sum(axis=1)
            bars[6][at.factor_segments[:: len(rows.roots)], : self._shocks] -= through
        weights_bar = weights_bar.reshape(-1, *rows.weights.T.shape).sum(axis=0).T
        own, values_bar = moving[self._dated.stop :], bars[5].take(at.factor_values)
        return self._signals.pullback(own, rows, weights_bar, values_bar)

    def slopes(
        self, values: Vector, latent: Matrix | None, cells: Matrix
    ) -> tuple[Matrix, Matrix] | Failure:
        """Minus the precision of all that is seen, times `cells` (series, periods).

        The results are by those cells, and by (period, factor).
        """
        layout, at, factor_equation = self.layout, self.arrangement, self._signals
        collapsed = self.collapse(values, cells, latent)
        if (system := self.system(values[self.moving], collapsed)) is None:
            return Failure.UNSOLVED
        T, R, basis, weights, noise, _, scales, segments = system.arrays
        basis[:, -1], segments = 0.0, segments.copy()
        segments[:, 4] = 1  # a presample says as much of the states as any period
        own = np.ascontiguousarray(cells[at.explicit])
        data = system_matrices.measure(own, *system.series[1:], weights, collapsed.values)[2]
        arrays = T, R, basis, weights, noise, data, scales, segments
        status, _, bars = tree_filter.log_likelihood(*arrays, *system.diffuse, True)
        if status:
            return _FAILURES[status]
        given = layout.table(values), cells, self._given(latent)[1], layout.imputation_variances
        by_factor = np.zeros(
            factor_equation.factors.shape if factor_equation else (cells.shape[1], 0)
        )
        if factor_equation and (rows := system.factor_rows):
            by_factor[factor_equation.seen] = bars[5].take(at.factor_values)
            for t in np.flatnonzero(factor_equation.imputed):
                by_factor[t] = by_factor[t] @ factor_equation.of_imputed_period(rows, int(t))[1]
            by_factor = by_factor @ (rows.vectors * rows.roots) @ rows.vectors.T
        return at.data_gradient(*given, bars[5], system.series[4]), by_factor

    def predict(
        self, values: Vector, latent: Matrix | None, known: int
    ) -> tuple[Matrix, np.ndarray] | Failure:
        """The forecast errors of the periods after the first `known`, and their covariances."""
        collapsed = self.collapse(values, latent=latent)
        if (system := self.system(values[self.moving], collapsed)) is None:
            return Failure.UNSOLVED
        flat = system.flat_start(known)

        def given(start: Matrix | None) -> tuple[int, Matrix, np.ndarray]:
            status, periods = kalman.predict(*less_path(system.arrays, start), known)
            errors = np.vstack([error for error, _ in periods] or [np.zeros(0)])
            return status, errors, np.array([F for _, F in periods])

        status, errors, covariances = given(None if flat is None else flat.mean)
        if status:
            return _FAILURES[status]
        for spread in () if flat is None else flat.spreads:
            moved = given(flat.mean + spread)[1] - errors  # type: ignore[union-attr]
            covariances += moved[:, :, None] * moved[:, None, :]
        return errors, covariances

    def smooth(self, system: System, rng: np.random.Generator | None) -> Path | Failure:
        """A draw of the states and shocks given the data, or their mean if `rng` is None."""
        drawn = self.smooth_standard(system, rng)
        return drawn if isinstance(drawn, Failure) else drawn[0]

    def smooth_standard(
        self, system: System, rng: np.random.Generator | None
    ) -> tuple[Path, Matrix] | Failure:
        """As `smooth`; and the shocks (periods, shock) before they are scaled or mixed."""
        T, R, *_, values, scales, segments = system.arrays
        flat = system.flat_start(len(values))
        centre = None if flat is None else flat.mean
        if rng is None:
            noise = [np.zeros((0, 0))] * 3
        else:
            shapes = (1, T.shape[1]), (len(values), R.shape[1]), values.shape
            noise = [rng.standard_normal(shape) for shape in shapes]
            centre = flat.draw(rng) if flat else None
        status, start, standard = smoothing.smooth(*less_path(system.arrays, centre), *noise)
        if status:
            return _FAILURES[status]
        if flat and centre is not None:
            # As under a stationary start, a unit root that no series shows starts at zero.
            start += centre - start[:, -len(flat.unseen) :] @ flat.unseen
        shocks = smoothing.scaled_shocks(standard, scales, segments)
        linearisation, rule = self.layout.linearisation, system.rule
        at = linearisation.coefficients(system.model[0])
        variables = smoothing.propagate(T, R, segments, start, shocks)[:, : rule.shape[1]] @ rule.T
        concepts = variables[1:] @ at.Z.T + at.level * self.layout.has_level
        innovations = shocks[:, : at.D.shape[1]]
        path = Path(variables[0, linearisation.lagged], innovations, variables[1:], concepts)
        path = Path(*self._variation.finish(*path, at, shocks)) if self._variation else path
        return path, standard[:, : at.D.shape[1]]
