"""Step 2 of the sweep: draw each series' loadings, persistence and error size given the states."""

import numpy as np

from datarich.kernels import conjugate, densities
from datarich.kernels.jit import Indices, Matrix, Vector
from datarich.posterior.families import Family
from datarich.posterior.parameters import ParameterLayout
from datarich.sampling.gibbs.group_step import GroupStep
from datarich.statespace.error_groups import fill_errors
from datarich.statespace.layout import ERROR_AR, ERROR_SD, FIRST_LOADING


def _positions(layout: ParameterLayout, pooled: list[Family]) -> Indices:
    """Return the kernel's table of where each series' parameters lie among `layout.cells`.

    Its columns are the places of ψ and of σ (−1 if fixed), the place of the first free loading, the
    number of free loadings, and the series' pooled family, counted from 1 (0 if it has none).
    """
    positions = np.tile(np.array([-1, -1, 0, 0, 0], dtype=np.int64), (len(layout.data), 1))
    for at in reversed(range(len(layout.rows))):
        row, column = layout.rows[at], layout.columns[at]
        positions[row, min(column, 2)] = at
        if column >= 2:
            positions[row, 3] += 1
    for number, family in enumerate(pooled, 1):
        positions[family.series, 4] = number
    return positions


class SeriesStep:
    """Apply the conjugate draws of `kernels.conjugate` and `GroupStep` to the parameter vector.

    `drawn` marks the parameters that it moves. If variances change, groups are left to step 3. So
    are the series whose errors are shared: given the states, their equations are not separate.
    """

    def __init__(self, layout: ParameterLayout) -> None:
        self._layout = layout
        self._priors = layout.prior_table[layout.cells]
        self._pooled = [family for family in layout.families if family.pooled]
        self._positions = _positions(layout, self._pooled)
        self._identities = np.tile(np.eye(len(layout.concepts)), (1 + len(self._pooled), 1, 1))
        self._concepts = layout.columns - FIRST_LOADING
        self._gamma_shapes = np.isfinite(layout.data).sum(axis=1) / 2
        for at in np.flatnonzero(layout.columns == ERROR_SD):
            kind, shape, _, shift = self._priors[at, :4]
            if kind == densities.INV_GAMMA and shift == 0:
                self._gamma_shapes[layout.rows[at]] += shape
        self._scratch = np.empty(layout.data.shape[1], dtype=np.int64)
        self._ones = np.ones(layout.data.shape)
        self._groups = [
            GroupStep(layout, block)
            for block in layout.groups.blocks
            if not (
                layout.volatility.is_estimated or layout.sharing[layout.groups.series[block]].any()
            )
        ]
        correlated = (layout.grouped | layout.sharing)[layout.rows]
        self._correlated = layout.deep + np.flatnonzero(correlated)
        self.drawn = np.zeros(len(layout.names), dtype=bool)
        self.drawn[layout.cells] = layout.used[layout.rows, ERROR_SD] & ~correlated
        for group in self._groups:
            self.drawn[group.drawn] = True

    def draw(
        self,
        values: Vector,
        concepts: Matrix,
        rng: np.random.Generator,
        latent: Matrix | None = None,
    ) -> Vector:
        """Return a new parameter vector, given a draw of the `concepts`, (periods, concepts)."""
        normals = rng.standard_normal((1, len(self._priors)))
        gammas = rng.standard_gamma(self._gamma_shapes)
        log_uniforms = -rng.standard_exponential((len(gammas), 3))
        precisions = self._identities.copy()
        for precision, family in zip(precisions[1:], self._pooled, strict=True):
            size = len(family.concepts)
            precision[:size, :size] = family.draw_precision(values, rng)
        drawn = self._update(values, concepts, latent, precisions, normals, gammas, log_uniforms)
        # The kernel takes every error for independent, so its draws for the others are dropped.
        drawn[self._correlated] = values[self._correlated]
        for group in self._groups:
            drawn = group.draw(drawn, concepts, rng)
        return drawn

    def least_squares(self, values: Vector, concepts: Matrix, latent: Matrix) -> Vector:
        """Regress each series on its concepts, by the same step with no noise and no rejection."""
        normals = np.zeros((1, len(self._priors)))
        always = np.full((len(self._positions), 3), -np.inf)
        return self._update(
            values, concepts, latent, self._identities, normals, self._gamma_shapes, always
        )

    def _update(
        self,
        values: Vector,
        concepts: Matrix,
        latent: Matrix | None,
        precisions: np.ndarray,
        normals: Matrix,
        gammas: Vector,
        log_uniforms: Matrix,
    ) -> Vector:
        """Call the kernel with these random numbers, and return the new parameter vector."""
        layout = self._layout
        table = layout.table(values)
        ar, sd = table[:, ERROR_AR].copy(), table[:, ERROR_SD].copy()
        loadings = table[:, FIRST_LOADING:].copy()
        variances = self._ones
        if layout.volatility.is_estimated:
            variances = np.ascontiguousarray(layout.error_scales(values, latent) ** 2)
        conjugate.draw_series(
            layout.data, variances, concepts, loadings, ar, sd, self._positions, self._concepts,
            self._priors, precisions, normals, gammas, log_uniforms, self._scratch,
        )  # fmt: skip
        table[:, ERROR_AR], table[:, ERROR_SD], table[:, FIRST_LOADING:] = ar, sd, loadings
        values = values.copy()
        values[layout.cells] = table[layout.rows, layout.columns]
        return values

    def fill(
        self,
        values: Vector,
        concepts: Matrix,
        gaps: np.ndarray,
        rng: np.random.Generator,
        latent: Matrix,
    ) -> Vector:
        """Draw the missing cells that `gaps` marks, (series, periods), given the concepts."""
        chosen = gaps.any(axis=1)
        table = self._layout.table(values)[chosen]
        fitted = table[:, FIRST_LOADING:] @ concepts.T
        errors = self._layout.data[chosen] - fitted
        normals = rng.standard_normal(errors.shape)
        scales = self._layout.error_scales(values, latent)[chosen]
        errors = fill_errors(errors, table[:, ERROR_AR], table[:, ERROR_SD], normals, scales)
        return (fitted + errors)[gaps[chosen]]
