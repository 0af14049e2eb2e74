"""The path from parameters to the likelihood, its gradient and the smoothed states."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from datarich.kernels import filtering, measurement, smoothing
from datarich.kernels.doubling import solve_adjoint
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.model import Coefficients
from datarich.model.solvers import decision_rule
from datarich.sampling.arrangement import Arrangement, Collapsed, Mask
from datarich.sampling.layout import Layout


class Failure(Enum):
    """Why a likelihood is zero."""

    UNSOLVED = "the model has no unique stable solution"
    UNIT_ROOT = "a unit root reaches an observed series"
    SINGULAR = "the series' covariance is singular"


_FAILURES = {filtering.UNIT_ROOT: Failure.UNIT_ROOT, filtering.SINGULAR: Failure.SINGULAR}


class System(NamedTuple):
    """A solved model and a panel, as the kernels take them."""

    at: Coefficients
    G: Matrix
    H: Matrix
    level: Vector
    series: tuple[Matrix, Matrix, Vector, Vector, Indices, Indices]  # `measure`'s first arguments
    arrays: tuple[Matrix, Matrix, Matrix, Matrix, Matrix, Matrix, Indices]  # the filter's
    log_constant: float


class Path(NamedTuple):
    """One history of the model. Arrays have a row a period."""

    initial: Vector  # the lagged variables in the period before the sample, as deviations
    innovations: Matrix  # the shocks, orthogonal and with unit variance
    variables: Matrix  # deviations from steady state, auxiliary variables included
    concepts: Matrix  # as the series measure them: levels or deviations


class Likelihood:
    """The likelihood as a function of `moving`: θ and the parameters of the uncollapsed series.

    Its cost does not depend on how many series are collapsed.
    """

    def __init__(
        self, layout: Layout, seen: Mask, collapse: Mask, apart: Sequence[Indices] = ()
    ) -> None:
        self.layout = layout
        self.arrangement = Arrangement(seen, layout.used, collapse, layout.presample, apart)
        explicit, linearisation = self.arrangement.explicit, layout.linearisation
        own = np.flatnonzero(~collapse[layout.rows])
        self.moving: Indices = np.concatenate([np.arange(layout.deep), layout.deep + own])

        # The uncollapsed series' ψ, σ and loadings lie end to end in one vector.
        count, concepts = len(explicit), len(layout.concepts)
        rows, columns = np.searchsorted(explicit, layout.rows[own]), layout.columns[own]
        self._slots = np.where(
            columns < 2, columns * count + rows, 2 * count + rows * concepts + columns - 2
        )
        fixed = layout.fixed[explicit]
        self._fixed = np.concatenate([fixed[:, 0], fixed[:, 1], fixed[:, 2:].ravel()])
        self._data = np.ascontiguousarray(layout.data[explicit])

        differenced = np.flatnonzero(layout.used[layout.used[:, 0], 2:].any(axis=0))
        needed = {int(j) for c in differenced for j in linearisation.concept_variables[c]}
        extra = sorted(needed - set(linearisation.lagged.tolist()))
        self._states = np.array([*linearisation.lagged, *extra], dtype=np.int64)

    def collapse(self, values: Vector, data: Matrix | None = None) -> Collapsed:
        """Collapse the other series, at the whole parameter vector `values`."""
        layout = self.layout
        return self.arrangement.collapse(
            layout.table(values), layout.data if data is None else data
        )

    def _split(self, flat: Vector) -> tuple[Matrix, Vector, Vector]:
        count = len(self._data)
        loadings = flat[2 * count :].reshape(count, len(self.layout.concepts))
        return loadings, flat[:count], flat[count : 2 * count]

    def system(self, moving: Vector, collapsed: Collapsed) -> System | None:
        """The state space form, or None if the model has no unique stable solution."""
        layout, arrangement = self.layout, self.arrangement
        at = layout.linearisation.evaluate(moving[: layout.deep])
        rule = None if at is None else decision_rule(at, layout.linearisation)
        if at is None or rule is None:
            return None
        flat = self._fixed.copy()
        flat[self._slots] = moving[layout.deep :]
        loadings, ar, sd = self._split(flat)
        (G, H), level = rule, at.level * layout.has_level
        series = (self._data, loadings, ar, sd, arrangement.segments, arrangement.plan)
        states = measurement.state_space(
            G, H, at.Z, level, self._states, arrangement.carried, ar, sd
        )
        rows = measurement.measure(*series, collapsed.weights, collapsed.values)
        arrays = (*states, *rows, arrangement.segments)
        return System(at, G, H, level, series, arrays, collapsed.log_constant)

    def value(self, moving: Vector, collapsed: Collapsed) -> float | Failure:
        """The log-likelihood."""
        system = self.system(moving, collapsed)
        if system is None:
            return Failure.UNSOLVED
        status, value, _ = filtering.log_likelihood(*system.arrays, False)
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
        status, value, bars = filtering.log_likelihood(*system.arrays, True)
        if status:
            return _FAILURES[status]
        at, G, H = system[:3]
        linearisation, flat_bar = self.layout.linearisation, np.zeros(len(self._fixed))
        loadings_bar, ar_bar, sd_bar = self._split(flat_bar)
        measurement.measure_adjoint(*system.series, *bars[3:], loadings_bar, ar_bar, sd_bar)
        G_bar, H_bar, Z_bar, level_bar = measurement.state_space_adjoint(
            G, H, at.Z, self._states, self.arrangement.carried, *bars[:3], ar_bar, sd_bar
        )
        model_bars = solve_adjoint(
            at.B, at.C, linearisation.lagged, linearisation.forward, G, H, G_bar, H_bar
        )
        deep = linearisation.pullback(at, *model_bars, Z_bar, level_bar * self.layout.has_level)
        return value + system.log_constant, np.concatenate((deep, flat_bar[self._slots])), bars[3]

    def smooth(self, system: System, rng: np.random.Generator | None) -> Path | Failure:
        """A draw of the states and shocks given the data, or their mean if `rng` is None."""
        R, values = system.arrays[1], system.arrays[5]
        if rng is None:
            noise = [np.zeros((0, 0))] * 3
        else:
            shapes = (1, len(R)), (len(values), R.shape[1]), values.shape
            noise = [rng.standard_normal(shape) for shape in shapes]
        status, start, shocks = smoothing.smooth(*system.arrays, *noise)
        if status:
            return _FAILURES[status]
        G, H, lagged = system.G, system.H, self.layout.linearisation.lagged
        initial, innovations = start[:, : len(lagged)].copy(), shocks[:, : H.shape[1]].copy()
        states = smoothing.propagate(G[lagged], H[lagged], initial, innovations)
        variables = states[:-1] @ G.T + innovations @ H.T
        return Path(initial[0], innovations, variables, variables @ system.at.Z.T + system.level)
